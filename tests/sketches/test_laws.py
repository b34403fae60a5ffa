"""Laws that hold for every registered kind, with and without groups, chosen by its capabilities."""

import contextlib
import copy
import dataclasses
import gc
import json
import weakref

import msgspec
import numpy as np
import pytest

from sketchd.sketches import Model, all_kinds, define, dumps, loads
from sketchd.sketches.errors import (
    BadExportError,
    CountOverflowError,
    IncompatibleError,
    InvalidError,
    NotMergeableError,
    RowError,
    TooLargeError,
)
from sketchd.sketches.rows import concat_rows, decode_rows, encode_rows
from tests.support.examples import (
    ask_everything,
    example_batch,
    fed,
    grouped_variants,
    single_rows,
    variants,
)


def every(wanted=lambda kind: True, grouped=True):
    found = variants(wanted) + (grouped_variants(wanted) if grouped else [])
    return pytest.mark.parametrize("definition", found)


def linear(kind):
    return kind.model is Model.LINEAR


def mergeable(kind):
    return kind.model is not Model.ORDERED


def recounted(batch, counts):
    return dataclasses.replace(batch, counts=np.asarray(counts, np.int64))


def logged(definition, batch):
    """The rows of a batch as they come back from the log."""
    rows = definition.kind.reduce(definition.params, definition.seed, definition.admit(batch)[1])
    return decode_rows(msgspec.msgpack.decode(msgspec.msgpack.encode(encode_rows(rows))))


@every(lambda kind: kind.exact_merge)
@pytest.mark.parametrize("seed", range(3))
def test_split_streams_merge_to_the_whole(definition, seed):
    whole = example_batch(definition, seed, rows=300)
    shard_of = np.random.default_rng(seed).choice(3, len(whole), p=[0.7, 0.25, 0.05])
    shards = [definition.empty().update(whole.take(shard_of == i)) for i in range(3)]
    merged = definition.empty().merge(shards[2]).merge(shards[0]).merge(shards[1])
    assert dumps(merged) == dumps(definition.empty().update(whole))


@every(mergeable)
def test_a_merge_is_repeatable_and_leaves_its_source_alone(definition):
    source = fed(definition, 1, nonce=6)
    before = dumps(source)
    targets = [fed(definition, 2), loads(dumps(fed(definition, 2))), definition.empty(5)]
    for target, given in zip(targets, [source, loads(before), source], strict=True):
        target.merge(given).update(example_batch(definition, 3))
        assert ask_everything(loads(dumps(target))) == ask_everything(target)
    assert dumps(targets[0]) == dumps(targets[1])
    assert dumps(source) == before


@every(lambda kind: not mergeable(kind))
def test_an_order_dependent_kind_refuses_to_merge_with_its_reason(definition):
    with pytest.raises(NotMergeableError) as refusal:
        fed(definition, 1).merge(fed(definition, 2))
    assert definition.kind.why_no_merge
    assert definition.kind.why_no_merge in str(refusal.value)


@every(mergeable)
def test_another_seed_is_refused_by_name(definition):
    with pytest.raises(IncompatibleError, match="seed"):
        fed(definition, 1).merge(dataclasses.replace(definition, seed=12).empty())


@every(lambda kind: linear(kind) and kind.exact_merge)
def test_deletion_cancels(definition):
    batch = example_batch(definition, 2)
    sketch = definition.empty().update(batch).update(example_batch(definition, 1))
    sketch.update(recounted(batch, -batch.counts))
    assert dumps(sketch) == dumps(fed(definition, 1))


@every(lambda kind: linear(kind) and kind.exact_merge)
def test_weights_scale_the_stream(definition):
    a, b = example_batch(definition, 1), example_batch(definition, 2)
    direct = definition.empty().update(recounted(a, 3 * a.counts)).update(recounted(b, -b.counts))
    merged = definition.empty().merge(fed(definition, 1), 3).merge(fed(definition, 2), -1)
    assert dumps(merged) == dumps(direct)
    assert json.dumps(ask_everything(merged), allow_nan=False)


@every(lambda kind: not linear(kind) and not kind.removals)
def test_deletions_are_refused_with_their_row(definition):
    sketch = fed(definition, 1)
    before = dumps(sketch)
    with pytest.raises(RowError, match=r"row 3.*no deletions"):
        sketch.update(recounted(example_batch(definition, 2, rows=4), [1, 1, -1, 1]))
    assert dumps(sketch) == before


@every()
def test_exports_round_trip(definition):
    for sketch in (definition.empty(), fed(definition, 1, 2)):
        for twin in (loads(dumps(sketch)), loads(dumps(sketch, compact=True))):
            assert dumps(twin) == dumps(sketch)
            assert ask_everything(twin) == ask_everything(sketch)


@every()
def test_replay_does_not_depend_on_grouping(definition):
    sizes = [1, 90, 2, 1, 40, 300, 7]
    log = [logged(definition, example_batch(definition, n, rows)) for n, rows in enumerate(sizes)]
    at_once, one_by_one, restarted = (definition.empty(5) for _ in range(3))
    at_once.apply(concat_rows(log))
    for rows in log:
        one_by_one.apply(rows)
        ask_everything(one_by_one)
        restarted = loads(dumps(restarted))
        restarted.apply(rows)
    assert dumps(at_once) == dumps(one_by_one) == dumps(restarted)
    assert ask_everything(at_once) == ask_everything(one_by_one)


def added(definition, seed):
    """As `fed`, a row at a time."""
    sketch = definition.empty(5)
    for row in single_rows(definition, seed):
        sketch.add(**row)
    return sketch


@every()
def test_whatever_looks_at_a_sketch_sees_the_rows_that_were_added(definition):
    looks = [
        dumps,
        ask_everything,
        lambda sketch: (sketch.nbytes, sketch.least_mass()),
        lambda sketch: dumps(sketch.copy()),
        lambda sketch: dumps(copy.copy(sketch)),
        lambda sketch: dumps(sketch.update(example_batch(definition, 2))),
    ]
    if mergeable(definition.kind):
        looks.append(lambda sketch: dumps(definition.empty(6).merge(sketch)))
        looks.append(lambda sketch: dumps(sketch.merge(fed(definition, 2, nonce=6))))
    for look in looks:
        assert look(added(definition, 1)) == look(fed(definition, 1))


@every(lambda kind: kind.exact_merge)
def test_rows_added_between_queries_give_the_bytes_of_one_update(definition):
    sketch = definition.empty(5)
    for number, row in enumerate(single_rows(definition, 1)):
        sketch.add(**row)
        if number in (0, 7, 30):
            ask_everything(sketch)
    assert dumps(sketch) == dumps(fed(definition, 1))


@every()
def test_a_bad_row_is_refused_by_the_call_that_adds_it(definition):
    sketch, good = added(definition, 1), single_rows(definition, 2)[0]
    bad_rows = [None, True, b"a", "\ud800", float("nan"), ("a", None), [float("inf")]]
    faults = [{"row": row} for row in bad_rows] + [{"count": n} for n in (1.0, True, 2**63, "1")]
    faults += [{"by": {"nothing": "a"}}, {"weight": -1.0}, {"id": 1.5}]
    faults += [] if definition.kind.takes_deletions() else [{"count": -1}]
    if definition.by:
        faults += [{"by": None}]
        faults += [{"by": good["by"] | {"page": page}} for page in (1.5, "é" * 3000, "\ud800")]
    for fault in faults:
        with pytest.raises(InvalidError):
            sketch.add(**good | fault)
    with pytest.raises(CountOverflowError):
        sketch.add(**good | {"count": definition.kind.mass_limit(definition.params)})
    sketch.add(**good | {"count": 0})
    assert dumps(sketch) == dumps(fed(definition, 1))


@every()
def test_a_copy_is_independent(definition):
    sketch = fed(definition, 1)
    twin = sketch.copy().update(example_batch(definition, 2))
    assert dumps(sketch) == dumps(fed(definition, 1))
    assert dumps(twin) == dumps(fed(definition, 1, 2))


@every()
def test_rows_of_count_zero_and_empty_batches_change_nothing(definition):
    sketch = fed(definition, 1)
    batch = example_batch(definition, 2)
    sketch.update(recounted(batch, 0 * batch.counts)).update(batch.take(np.arange(0)))
    assert dumps(sketch) == dumps(fed(definition, 1))


@every()
@pytest.mark.parametrize("compact", [False, True])
def test_truncated_or_altered_exports_are_refused(definition, compact):
    export = dumps(fed(definition, 1), compact)
    for at in {0, 1, len(export) - 1, *np.random.default_rng(0).integers(0, len(export), 25)}:
        with pytest.raises(BadExportError):
            loads(export[:at])
        with pytest.raises(BadExportError):
            loads(export[:at] + bytes([export[at] ^ 0x10]) + export[at + 1 :])
    with pytest.raises(BadExportError):
        loads(export + b"\0")


@every()
def test_every_query_answers_in_json_and_changes_nothing(definition):
    for sketch in (definition.empty(), fed(definition, 1)):
        before = dumps(sketch)
        answers = ask_everything(sketch)
        assert json.loads(json.dumps(answers, allow_nan=False)).keys() == sketch.queries.keys()
        assert dumps(sketch) == before
    assert any("refused" not in answer for answer in answers.values())


@every()
def test_counts_up_to_the_limit_are_quick_and_one_more_is_refused(definition):
    limit = definition.kind.mass_limit(definition.params)
    batch = example_batch(definition, 1, rows=3)
    sketch = definition.empty().update(recounted(batch, [limit - 2, 1, 1]))
    before = dumps(sketch)
    with pytest.raises(CountOverflowError):
        sketch.update(batch)
    assert dumps(sketch) == before == dumps(loads(before))
    assert json.dumps(ask_everything(sketch), allow_nan=False)


@every(mergeable)
def test_merges_up_to_the_limit_stay_loadable(definition):
    """Each state is read back first, so only `least_mass` stands between it and an overflow."""
    limit = definition.kind.mass_limit(definition.params)
    signs = [1, -1, 1] if linear(definition.kind) else [1, 1, 1]
    batch = recounted(example_batch(definition, 1, rows=3), np.multiply(signs, limit // 50))
    sketch = definition.empty(5).update(batch)
    weights = [-1, 0, 3, -(2**20), limit, 1, -2] if linear(definition.kind) else [1] * 6
    for weight in weights:
        with contextlib.suppress(CountOverflowError):
            sketch.merge(sketch if weight == 1 else definition.empty().update(batch), weight)
        export = dumps(sketch)
        sketch = loads(export)
        assert dumps(sketch) == export
    assert json.dumps(ask_everything(sketch), allow_nan=False)


@every()
def test_the_stated_size_is_true(definition):
    sketch = definition.empty()
    assert sketch.nbytes <= 2 * definition.kind.size(definition.params) + 4096
    rows = logged(definition, example_batch(definition, 1, rows=500))
    promised = sketch.nbytes + definition.kind.growth(definition.params, rows)
    sketch.apply(rows)
    assert len(dumps(sketch)) <= sketch.nbytes + 2048
    assert sketch.nbytes <= (2 * promised + 4096 if definition.kind.grows else promised)


@every(grouped=False)
def test_resolved_parameters_define_the_same_sketch(definition):
    given = json.loads(definition.params.model_dump_json())
    assert define(definition.kind.kind, given, definition.seed) == definition


@every(grouped=False)
def test_absurd_parameters_are_refused_without_allocating(definition):
    given = next(
        e for e in definition.kind.examples if define(definition.kind.kind, e, 11) == definition
    )
    with pytest.raises(InvalidError, match="epsilom"):
        define(definition.kind.kind, {**given, "epsilom": 0.1})
    for name in definition.kind.params_type.model_fields:
        for value in (10**18, 10**400, 1e-12, 5e-324, 1e308, 0, -1, 1, 1 - 1e-16, None, "x"):
            try:
                odd = define(definition.kind.kind, {**given, name: value})
                size = odd.check_size(2**22)
            except (InvalidError, TooLargeError):
                continue
            assert odd.kind.guarantee(odd.params)
            assert len(dumps(loads(dumps(odd.empty())))) <= size + 2048


@pytest.mark.parametrize("kind", all_kinds().values(), ids=all_kinds())
def test_a_kind_describes_itself(kind):
    assert kind.__module__.endswith(f".{kind.kind}")
    assert kind.summary
    assert kind.space
    assert kind.queries
    assert all(field.description for field in kind.params_type.model_fields.values())
    for query in kind.queries.values():
        assert query.summary
        assert all(field.description for field in query.arguments.model_fields.values())


@every()
def test_a_sketch_that_is_dropped_is_freed_without_the_collector(definition):
    ask_everything(fed(definition, 1))  # loads kernels, whose garbage holds their arguments
    gc.disable()
    try:
        sketch = fed(definition, 1)
        ask_everything(sketch)
        dropped = weakref.ref(sketch)
        del sketch
        assert dropped() is None
    finally:
        gc.enable()
