"""A grouped sketch against one plain sketch for each group, and against exact truth."""

import dataclasses
import datetime
import io
from collections import Counter, defaultdict

import numpy as np
import pytest

from sketchd.sketches import create, define, dumps, loads
from sketchd.sketches.errors import IncompatibleError, InvalidError, RowError
from sketchd.sketches.grouping.conditions import Where
from sketchd.sketches.rows import concat_rows
from sketchd.sketches.wire import Export, read_export, write_export
from tests.support.examples import example_batch, example_groups, fed, grouped_variants


def listed(answer, field="estimate"):
    return [(*each.group.values(), getattr(each, field)) for each in answer.groups]


def through_the_store(sketch):
    file = io.BytesIO()
    write_export(Export.of(sketch), file, canonical=False)
    return read_export(file, trusted=True).buckets[0]


@pytest.mark.parametrize("definition", grouped_variants(lambda kind: kind.exact_merge))
def test_groups_and_roll_ups_equal_plain_sketches_of_their_rows(definition):
    sketch, plain = definition.empty(), defaultdict(definition.plain.empty)
    for seed, rows in enumerate([3, 400, 1, 40, 900]):
        batch, by = (
            example_batch(definition.plain, seed, rows),
            example_groups(definition, seed, rows),
        )
        sketch = through_the_store(sketch.update(batch, by=by))
        for page, country in set(zip(*by.values(), strict=True)):
            rows = np.array([pair == (page, country) for pair in zip(*by.values(), strict=True)])
            for key in (("page", page, "country", country), ("country", country), ()):
                plain[key].update(batch.take(rows))
    for key, expected in plain.items():
        group = dict(zip(key[::2], key[1::2], strict=True))
        assert dumps(sketch.narrowed(Where(), list(group)).part(group).sketch) == dumps(expected)


@pytest.mark.parametrize("definition", grouped_variants())
def test_the_stored_form_goes_on_as_the_sketch_does(definition):
    sketch = fed(definition, 1, 2)
    twin = through_the_store(sketch)
    for each in (sketch, twin):
        each.update(example_batch(definition, 3)).merge(fed(definition, 4))
    assert dumps(twin) == dumps(sketch)
    assert dumps(twin.whole()) == dumps(sketch.whole()) == dumps(loads(dumps(sketch)).whole())


@pytest.mark.parametrize(
    ("kind", "params"),
    [
        ("hyperloglog", {"precision": 4}),
        ("hyperloglog", {"precision": 11}),
        ("kmv", {"k": 2}),
        ("kmv", {"k": 3000}),
        ("ddsketch", {}),
        ("ddsketch", {"resolution": 300_000}),
    ],
)
def test_shared_arrays_hold_skewed_groups_exactly(kind, params):
    rng = np.random.default_rng(5)
    groups = rng.zipf(1.3, 60_000) % 9000
    data = rng.integers(0, 30_000, len(groups))
    counts = np.ones(len(groups), int)
    if kind == "ddsketch":
        data, counts = data - 500.0, rng.integers(-2, 4, len(groups))
    sketch = create(kind, by="g", **params)
    for rows in np.split(np.arange(len(groups)), [1, 5, 100, 101, 3000, 20_000, 20_010]):
        sketch.update(data[rows], counts[rows], by={"g": groups[rows]})
    at_once = create(kind, by="g", **params).update(
        data[::-1], counts[::-1], by={"g": groups[::-1]}
    )
    assert dumps(sketch) == dumps(at_once) == dumps(loads(dumps(sketch)))
    assert dumps(sketch.whole()) == dumps(create(kind, **params).update(data, counts))
    for group in [*range(1, 40), 500, 8999]:
        expected = create(kind, **params).update(data[groups == group], counts[groups == group])
        assert dumps(sketch.part({"g": str(group)}).sketch) == dumps(expected)


@pytest.mark.parametrize(
    ("kind", "params", "query", "arguments", "first"),
    [
        ("hyperloglog", {"precision": 6}, "distinct", {}, lambda a: a.estimate),
        ("kmv", {"k": 16}, "distinct", {}, lambda a: a.estimate),
        ("tidemark", {}, "distinct", {}, lambda a: a.estimate),
        ("ddsketch", {}, "quantile", {"q": [0.07, 0.9]}, lambda a: a.quantiles[0].estimate),
        ("ddsketch", {"relative_error": 0.1}, "rank", {"value": 333}, lambda a: a.estimate),
        ("ddsketch", {}, "total", {}, lambda a: a.estimate),
        ("ddsketch", {}, "histogram", {}, lambda a: a.events),
        ("count_min", {"width": 50}, "frequency", {"item": ["7"]}, lambda a: a.items[0].estimate),
    ],
)
def test_pages_follow_the_first_estimate_and_then_the_name(kind, params, query, arguments, first):
    rng = np.random.default_rng(2)
    sketch = create(kind, by="g", **params)
    sketch.update(rng.integers(0, 900, 8000), by={"g": rng.zipf(1.4, 8000) % 60})

    def ask(**more):
        return getattr(sketch, query)(by="g", **arguments, **more)

    by_name = ask(order="name").groups
    assert [each.group["g"] for each in by_name] == sorted(map(str, range(60)))
    assert ask().groups == sorted(by_name, key=lambda each: -first(each))
    assert ask(order="estimate", top=7, skip=5).groups == sorted(by_name, key=first)[5:12]
    assert ask(order="-events", top=3).groups == sorted(by_name, key=lambda e: -e.events)[:3]
    assert (ask(skip=60).groups, ask(skip=60).group_count) == ([], 60)


def test_values_are_text_by_their_usual_spelling_and_null_is_a_group():
    values = [200, "200", 200.0, True, None, float("nan"), "", datetime.date(2026, 1, 2), "é", "z"]
    sketch = create("kmv", by=["a", "b"]).update(range(10), by={"a": values, "b": "x"})
    assert listed(sketch.distinct(by="a", order="name")) == [
        ("", 1), ("200", 3), ("2026-01-02", 1), ("true", 1), ("z", 1), ("é", 1), (None, 2),
    ]  # fmt: skip


def test_names_order_by_each_dimension_in_turn():
    pairs = [("a", "z"), ("a\0", "a"), ("ab", None), ("ab", ""), ("", "b"), (None, "a")]
    sketch = create("kmv", by="x,y").update(
        range(6), by=dict(zip("xy", zip(*pairs, strict=True), strict=True))
    )
    assert [each[:2] for each in listed(sketch.distinct(by="x,y", order="name"))] == [
        ("", "b"), ("a", "z"), ("a\0", "a"), ("ab", ""), ("ab", None), (None, "a"),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("attempt", "error", "words"),
    [
        (lambda s: s.update(["a"]), InvalidError, "a value for page"),
        (lambda s: s.update(["a"], by={"pgae": "x"}), InvalidError, "exactly the dimensions page"),
        (lambda s: s.update(["a"], by={"page": ["x", "y"]}), InvalidError, "2 values for 1 rows"),
        (lambda s: s.update(["a", "b"], by={"page": ["x", 1.5]}), RowError, "row 2: 1.5 cannot"),
        (lambda s: s.update(["a"], by={"page": "x" * 4097}), RowError, "dimension 'page' is 4096"),
        (lambda s: s.distinct(by="country"), InvalidError, "no dimension 'country': it has page"),
        (lambda s: s.distinct(where="country=DE"), InvalidError, "no dimension 'country'"),
        (lambda s: s.distinct(top=3), InvalidError, "needs by"),
        (lambda s: s.distinct(by="page", top=10_001), InvalidError, "top"),
        (lambda s: s.merge(create("kmv")), IncompatibleError, r"by \(page and none\)"),
        (lambda _: create("kmv", by=list("abcdefghi")), InvalidError, "1 to 8"),
        (lambda _: create("kmv", by="a,a"), InvalidError, "twice"),
        (lambda _: create("kmv", by="a=b"), InvalidError, "cannot name"),
        (lambda _: create("kmv", max_groups=5), InvalidError, "name its dimensions"),
        (lambda _: create("matching", by="a"), InvalidError, "matching cannot be merged"),
    ],
)
def test_refusals_name_their_cause_and_change_nothing(attempt, error, words):
    sketch = create("kmv", by="page")
    with pytest.raises(error, match=words):
        attempt(sketch)
    assert dumps(sketch) == dumps(create("kmv", by="page"))


def test_a_second_sketch_is_met_group_by_group_as_far_as_it_has_the_dimensions():
    seen = create("kmv", by="page,day")
    seen.update([1, 2, 3, 4], by={"page": list("aabb"), "day": [1, 1, 1, 2]})
    paid = create("kmv", by="page").update([1, 3, 4], by={"page": list("aab")})
    assert listed(seen.intersection(paid, by="page")) == [("a", 1), ("b", 1)]
    assert listed(seen.intersection(paid, by="day")) == [("1", 2), ("2", 1)]
    assert listed(seen.intersection(paid.whole(), by="page")) == [("b", 2), ("a", 1)]


def test_a_group_that_cannot_answer_says_so_and_the_others_do():
    sketch = create("jl_projection", by="g", dimension=2)
    sketch.update([[0, 0], [3, 4], [1, 1]], ids=["a", "b", "a"], by={"g": ["x", "x", "y"]})
    first, second = sketch.distance("a", "b", by="g").groups
    assert first.lower <= 5 <= first.upper
    assert (second.group, second.events) == ({"g": "y"}, 1)
    assert second.warnings


@pytest.mark.parametrize("kind", ["hyperloglog", "kmv"])
def test_intervals_hold_for_small_and_large_groups_alike(kind):
    """Each size has 150 groups. Past 7 misses at 99%, a false alarm has a chance of 2 in 10,000."""
    sizes = np.repeat([1, 3, 30, 200, 3000], 150)
    groups = np.repeat(np.arange(len(sizes)), sizes)
    sketch = create(kind, by="g", epsilon=0.05).update(np.arange(len(groups)), by={"g": groups})
    answer = sketch.distinct(by="g", top=1000)
    missed = Counter(e.events for e in answer.groups if not e.lower <= e.events <= e.upper)
    assert len(answer.groups) == len(sizes)
    assert max(missed.values(), default=0) <= 7


class TestOverflow:
    def test_totals_stay_right_and_only_bounds_that_it_could_break_give_way(self):
        sketch = create("kmv", by="page,day", max_groups=2)
        sketch.update(range(7), by={"page": list("abcadac"), "day": 1})
        total = sketch.distinct()
        assert (total.lower, total.upper) == (7, 7)
        assert "3 events went to the overflow" in total.warnings[0]
        for answer in (sketch.distinct(by="page,day"), sketch.distinct(by="page", where="day=1")):
            assert [each[-1] for each in listed(answer, "upper")] == [3, 1]
            assert (answer.overflow_events, answer.group_count) == (3, 2)
        assert listed(sketch.distinct(by="page"), "upper") == [("a", 6), ("b", 4)]
        absent = sketch.distinct(where=["page=c", "day=1"])
        assert (absent.lower, absent.upper) == (0, 3)

    def test_a_total_that_deletions_empty_keeps_its_bounds(self):
        sketch = create("count_min", by="g", max_groups=1)
        for group, count in zip("abab", [1, 1, -1, -1], strict=True):
            sketch.update(["x"], [count], by={"g": group})
        total = sketch.total()
        assert (total.lower, total.upper) == (0, 0)
        assert [text[:25] for text in total.warnings] == ["Rows went to the overflow"]
        assert sketch.total(where="g=b").upper is None
        other = create("count_min", by="g", max_groups=1).update(["x", "x"], by={"g": ["a", "b"]})
        assert sum("Rows went" in text for text in sketch.inner_product(other).warnings) == 1

    def test_a_merge_knows_which_groups_the_other_side_may_have_turned_away(self):
        full = create("ddsketch", by="g", max_groups=1).update([1, 500], by={"g": ["a", "b"]})
        target = create("ddsketch", by="g").update([2, 3], by={"g": ["a", "b"]})
        a, b = loads(dumps(target.merge(full))).quantile(1, by="g", order="name").groups
        assert (a.confidence, a.warnings) == (1, [])
        assert (b.confidence, b.quantiles[0].upper, len(b.warnings)) == (None, None, 1)

    @pytest.mark.parametrize("kind", ["hyperloglog", "ddsketch", "count_min", "reservoir"])
    @pytest.mark.parametrize("seed", range(4))
    def test_replicas_agree_and_whole_groups_are_right(self, kind, seed):
        rng = np.random.default_rng(seed)
        definition = define(kind, {}, by="g", max_groups=4)
        signs = [-1, 1] if definition.kind.takes_deletions() else [1]
        steady, restarted, log, truth = definition.empty(1), definition.empty(1), [], Counter()
        for _ in range(40):
            groups, counts = rng.integers(0, 7, 2), rng.choice(signs, 2)
            batch = definition.kind.as_batch([1, 1], counts)
            steady.update(batch, by={"g": groups})
            restarted = loads(dumps(restarted)).update(batch, by={"g": groups})
            labelled = dataclasses.replace(batch, groups=create("kmv").as_batch(groups).items)
            log.append(definition.kind.reduce(definition.params, 0, labelled))
            for group, count in zip(groups, counts, strict=True):
                truth[str(group)] += count
            parts = {group: steady.part({"g": group}) for group in truth}
            assert (
                sum(p.events for p in parts.values()) + (steady.overflow_events or 0)
                == truth.total()
            )
            assert all(p.partial or p.events == truth[group] for group, p in parts.items())
            assert len(steady.select(Where())[0]) <= 4
        at_once = definition.empty(1)
        at_once.apply(concat_rows(log))
        assert dumps(at_once) == dumps(steady) == dumps(restarted)


@pytest.mark.parametrize("kind", ["ddsketch", "count_min"])
def test_groups_that_come_and_go_leave_nothing_behind(kind):
    sketch = create(kind, by="session", **({"width": 8} if kind == "count_min" else {}))
    for wave in range(40):
        for count in (1, -1):
            sketch.update([1] * 300, [count] * 300, by={"session": np.arange(300) + 300 * wave})
    assert sketch.total(by="session").group_count == 0
    assert sketch.nbytes < 300_000


@pytest.mark.parametrize("kind", ["hyperloglog", "kmv", "ddsketch", "count_min"])
def test_a_group_of_three_rows_takes_under_200_bytes_and_exports_under_100(kind):
    groups = 3000 if kind == "count_min" else 200_000
    rows = np.arange(3 * groups)
    sketch = create(kind, by="page").update(rows * 1000 % 7919, by={"page": rows % groups})
    assert sketch.nbytes < 200 * groups
    assert len(dumps(sketch)) < 100 * groups
