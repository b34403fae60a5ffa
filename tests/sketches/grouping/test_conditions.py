import pytest

from sketchd.sketches.errors import InvalidError
from sketchd.sketches.grouping.conditions import Where
from sketchd.sketches.grouping.labels import Texts

VALUES = ["200", "500", "499.5", "-1", "5e2", "/docs/é", "/docs", "", "a=b", None, str(2**63 + 1)]


def matches(conditions):
    return Where.parse(conditions).matches(lambda _: Texts.of(VALUES), len(VALUES))


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        ("f=500", ["500"]),
        ("f = 500", ["500"]),
        ("f=", [""]),
        ("f=a=b", ["a=b"]),
        ("!f", [None]),
        ("f", [value for value in VALUES if value is not None]),
        ("f!=500", [value for value in VALUES if value != "500"]),
        ("f^=/docs/", ["/docs/é"]),
        ("f$=00", ["200", "500"]),
        (["f^=/docs", "f!$=é"], ["/docs"]),
        (["f=200", "f^=/docs/", "f$=b"], ["200", "/docs/é", "a=b"]),
        ([f"f={n}" for n in range(100, 700, 100)], ["200", "500"]),
        (["f>=500", "f<=500"], ["500", "5e2"]),
        (["f>199.5", "f<499.6"], ["200", "499.5"]),
        ("f<0", ["-1"]),
        (f"f>{2**63}", [str(2**63 + 1)]),
        ("f<1e-999", ["-1"]),
    ],
)
def test_what_passes(conditions, expected):
    mask = matches(conditions).mask
    assert [value for value, passed in zip(VALUES, mask, strict=True) if passed] == expected


def test_a_value_may_start_with_the_operator_if_that_is_spaced():
    assert Where.parse("f = =A1").only_values("f") == ["=A1"]


def test_comparing_what_is_no_number_warns():
    assert "not numbers" in matches("f>1").warnings[0]
    assert matches("f=1").warnings == []


@pytest.mark.parametrize(
    "text", ["", "=5", "!", "f>x", "f>", "f==5", "f=\ud800", 5, "!f=5", "f<>1"]
)
def test_what_is_no_condition_is_refused(text):
    with pytest.raises(InvalidError, match="condition"):
        Where.parse([text])


@pytest.mark.parametrize("text", ["f", "!f", "f!^=a b", "a.b>=5", "f="])
def test_a_condition_prints_as_it_parses(text):
    assert str(Where.parse(text).conditions[0]) == text
