"""The columns of a log entry, against `docs/formats.md`."""

import msgspec
import numpy as np
import pytest

from sketchd.sketches import Keys
from sketchd.sketches.rows import decode_rows, encode_rows
from tests.support.examples import example_batch, variants


def logged(rows):
    return msgspec.msgpack.decode(msgspec.msgpack.encode(encode_rows(rows)))


@pytest.mark.parametrize(
    ("kind", "low", "high", "stored"),
    [
        ("<i4", -128, 127, "|i1"),
        ("<i4", 0, 2**16 - 1, "<u2"),
        ("<i4", 0, 2**16, "<u3"),
        ("<i4", 0, 2**24 - 1, "<u3"),
        ("<i4", -1, 2**16, "<i4"),
        ("<i4", 0, 2**24, "<i4"),
        ("<i8", 0, 2**16, "<i4"),
        ("<i8", 0, 2**31, "<i8"),
    ],
)
@pytest.mark.parametrize("shape", [(33,), (20, 2)], ids=str)
def test_integers_are_stored_narrow_and_come_back(kind, low, high, stored, shape):
    column = np.random.default_rng(0).integers(low, high, shape).astype(kind)
    column.flat[[0, 1, -1]] = high, low, high
    data = b"".join(
        n.to_bytes(int(stored[2]), "little", signed="i" in stored) for n in column.ravel().tolist()
    )
    encoded = logged({"column": column})
    assert encoded == {"column": [kind, list(shape), stored, data]}
    np.testing.assert_array_equal(decode_rows(encoded)["column"], column, strict=True)


@pytest.mark.parametrize("definition", variants())
def test_no_kind_without_groups_has_a_column_that_may_take_three_bytes(definition):
    """A process that reads only format 1 could not replay it."""
    rows = definition.kind.reduce(definition.params, definition.seed, example_batch(definition, 0))
    assert "<i4" not in [column[0] for column in logged(rows).values()]


@pytest.mark.parametrize("longest", [0, 5, 16, 17, 40])
def test_keys_are_stored_end_to_end_wherever_they_lay(longest):
    rng = np.random.default_rng(longest)
    texts = ["".join(rng.choice([*"abcdef"], n % (longest + 1))) for n in range(50)]
    order = rng.permutation(50)
    encoded = logged({"keys": Keys.of(texts).take(order)})
    wanted = [texts[row] for row in order]
    assert encoded["keys"][2] == "".join(wanted).encode()
    assert decode_rows(encoded)["keys"].tolist() == wanted
