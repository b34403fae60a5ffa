import collections
import dataclasses

import numpy as np
import pytest

from sketchd.sketches import Keys, create, dumps, loads
from sketchd.sketches.grouping.token_table import _sorted_runs
from sketchd.sketches.grouping.tokens import RANK_BITS, TokenRule
from sketchd.sketches.rows import concat_rows


def plain_runs(rule, groups, tokens, counts):
    held = collections.defaultdict(collections.Counter)
    for group, token, count in zip(groups.tolist(), tokens.tolist(), counts.tolist(), strict=True):
        held[group][token] += count if rule.counted else 1
    shift, runs = RANK_BITS * bool(rule.registers), {}
    for group, sums in sorted(held.items()):
        largest = {token >> shift: token for token in sorted(sums) if sums[token]}
        runs[group] = [(t, sums[t] * rule.counted) for t in largest.values()][: rule.keep]
    return runs


@pytest.mark.parametrize(
    "more", [{}, {"keep": 3}, {"counted": True}, {"registers": 2**30}], ids=str
)
@pytest.mark.parametrize(
    ("token_bits", "dtype"), [(1, "i4"), (31, "i4"), (9, "i8"), (45, "i8"), (63, "i8")]
)
@pytest.mark.parametrize("group_bits", [1, 12, 32])
def test_rows_become_runs_whether_or_not_they_fit_in_a_word(more, token_bits, dtype, group_bits):
    rng, widest = np.random.default_rng(0), np.iinfo(dtype)
    rule = TokenRule(widest.min, widest.max, **more)
    groups = rng.choice(rng.integers(0, 2**group_bits, 9), 500)
    tokens = rng.choice(rng.integers(-(2**token_bits), 2**token_bits, 20), 500)
    tokens ^= rng.integers(0, 2, 500)
    counts = rng.choice([-1, 1], 500)
    numbers, (offsets, kept, sums) = _sorted_runs(rule, groups, tokens.astype(dtype), counts)
    pairs = list(zip(kept.tolist(), sums.tolist() or [0] * len(kept), strict=True))
    found = {group: pairs[offsets[n] : offsets[n + 1]] for n, group in enumerate(numbers.tolist())}
    assert list(found.items()) == list(plain_runs(rule, groups, tokens, counts).items())


@pytest.mark.parametrize(
    ("kind", "params"),
    [("hyperloglog", {"precision": 8}), ("kmv", {"k": 32}), ("theta", {"k": 32}), ("ddsketch", {})],
)
@pytest.mark.parametrize("together", [1, 7])
@pytest.mark.parametrize("most_groups", [3, 50])  # the rows of a few are sorted when reduced
def test_each_group_equals_a_plain_sketch_of_its_rows(kind, params, together, most_groups):
    rng = np.random.default_rng(1)
    grouped = create(kind, by=["g"], **params)
    plain = collections.defaultdict(lambda: create(kind, **params))
    waiting = []
    for _ in range(70):
        rows = int(rng.integers(1, 300))
        groups, items = rng.zipf(1.4, rows) % most_groups, rng.integers(0, 400, rows)
        counts = rng.choice([-1, 1] if kind == "ddsketch" else [1, 2], rows)
        for group in set(groups.tolist()):
            plain[str(group)].update(items[groups == group], counts[groups == group])
        batch = dataclasses.replace(grouped.as_batch(items, counts), groups=Keys.of(groups))
        waiting.append(grouped.reduce(grouped.params, grouped.seed, batch))
        if len(waiting) == together:
            grouped.apply(concat_rows(waiting))
            waiting = []
    for group, sketch in plain.items():
        assert dumps(grouped.part({"g": group}).sketch) == dumps(sketch)


@pytest.mark.parametrize("precision", [4, 25, 26])  # the last has tokens of 32 bits and a sign
def test_registers_of_any_number_survive_writes_exports_and_coarser_merges(precision):
    items = np.arange(3000)
    grouped = create("hyperloglog", by=["g"], precision=precision)
    for part in np.split(items, 3):
        grouped.update(part, by={"g": part % 100})
    coarse = create("hyperloglog", by=["g"], precision=4).merge(loads(dumps(grouped)))
    for sketch, own in ((grouped, precision), (coarse, 4)):
        plain = create("hyperloglog", precision=own).update(items[7::100])
        assert np.array_equal(sketch.part({"g": "7"}).sketch.registers, plain.registers)


def test_a_register_in_use_takes_four_bytes():
    items = np.arange(200_000)
    sketch = loads(dumps(create("hyperloglog", by=["g"]).update(items, by={"g": items % 400})))
    assert 3.5 * len(items) < sketch.nbytes < 4.5 * len(items)
