"""State that was altered and given a matching checksum is refused, or is safe to use."""

import hashlib
import json

import msgpack
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sketchd.sketches import Model, SketchError, dumps, loads
from tests.support.examples import ask_everything, example_batch, fed, grouped_variants, variants

EDGE_VALUES = [0, 1, -1, 2, 63, 64, 255, 1000, 2**31, 2**61 - 1, 2**63 - 1, -(2**63), 2**64 - 1]
SAMPLE = ("hyperloglog", "kmv", "theta", "ddsketch", "count_min", "reservoir", "connectivity")
GROUPED = grouped_variants(lambda kind: kind.kind in SAMPLE)
EDGE_FLOATS = [0.0, -1.0, 1e308, -1e308, 5e-324, float("inf"), float("nan")]
JUNK = st.sampled_from([*EDGE_VALUES, None, True, 0.5, "x", b"x", [], {}, [1, 1], {"a": 1}])


def resealed(document):
    body = msgpack.packb({**document, "checksum": bytes(32)})[:-43]
    return body + msgpack.packb("checksum") + msgpack.packb(hashlib.sha256(body).digest())


def altered_array(field, draw):
    kind, shape, pieces = field
    array = np.frombuffer(b"".join(pieces), kind).reshape(shape).copy()
    change = draw(st.sampled_from(["cell", "cell", "copy", "copy", "fill", "shorter", "longer"]))
    place = st.integers(0, max(array.size - 1, 0))
    if array.dtype.kind == "f":
        with np.errstate(over="ignore"):
            value = np.array(draw(st.sampled_from(EDGE_FLOATS))).astype(kind)
    else:
        value = np.array(draw(st.sampled_from(EDGE_VALUES)) % 2**64, np.uint64).astype(kind)
    if change == "fill" or not array.size or not array.ndim:
        array[...] = value
    elif change == "cell":
        array.flat[draw(place)] = value
    elif change == "copy":
        array.flat[draw(place)] = array.flat[draw(place)]
    else:
        array = array[:-1] if change == "shorter" else np.concatenate([array, array[-1:]])
    data = array.tobytes()
    return [kind, array.shape, [data[at : at + 2**20] for at in range(0, len(data), 2**20)]]


def alter(document, draw):
    state = document["state"]
    where = draw(st.sampled_from([state] * 8 + [document["params"], document]))
    if not where:
        return
    name = draw(st.sampled_from(sorted(where)))
    if where is state and isinstance(state[name], list) and draw(st.integers(0, 9)):
        state[name] = altered_array(state[name], draw)
    else:
        where[name] = draw(JUNK)


def check_altered_exports(definition, examples):
    export = dumps(fed(definition, 1, 2))
    assert resealed(msgpack.unpackb(export)) == export

    @settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(st.data())
    def run(data):
        document = msgpack.unpackb(export)
        alter(document, data.draw)
        try:
            sketch = loads(resealed(document), max_bytes=2**24)
            assert json.dumps(ask_everything(sketch), allow_nan=False)
            sketch.update(example_batch(definition, 3))
            if definition.kind.model is not Model.ORDERED:
                sketch.merge(fed(definition, 4).merge(sketch))
        except SketchError:
            return
        # What was accepted must stay loadable, or a checkpoint of it would be lost.
        assert json.dumps(ask_everything(loads(dumps(sketch))), allow_nan=False)

    run()


@pytest.mark.parametrize("definition", variants() + GROUPED)
def test_altered_state_is_refused_or_safe(definition):
    check_altered_exports(definition, examples=30)


@pytest.mark.slow
@pytest.mark.parametrize("definition", variants() + GROUPED)
def test_altered_state_is_refused_or_safe_at_length(definition):
    check_altered_exports(definition, examples=400)
