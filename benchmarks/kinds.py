"""Every kind at its defaults, in process on one core, at a usual input and at ten times that."""

import argparse
import functools
import statistics
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks import inputs
from benchmarks.peers import machine
from benchmarks.timing import figure, publish, rate_figure, timed
from benchmarks.variants import Variant, variants
from benchmarks.workloads import BATCH_ROWS
from scripts.markdown import human_bytes, table
from sketchd.sketches import Batch, EdgeBatch, KeyBatch, Keys, Model, ValueBatch, VectorBatch

ENOUGH_SECONDS, REPEATS = 5, 5
TRIPLE_VERTICES = 256
LONG = 2048  # the dimension for `jl_projection`, which shortens no other input here

Stream = Callable[[np.random.Generator, int], Batch]


def text(numbers: np.ndarray) -> Keys:
    distinct, places = np.unique(numbers, return_inverse=True)
    return Keys.of(inputs.key_names(distinct)).take(places)


def zipf_keys(rng, rows):
    return KeyBatch.of(text(inputs.zipf_ranks(rng, rows)))


def churned_keys(rng, rows):
    numbers, counts = inputs.churned(rng.choice(2**30, rows // 2 + 250, replace=False), 500)
    return KeyBatch.of(text(numbers), counts)


def values(rng, rows):
    return ValueBatch.of(inputs.latencies(rng, rows))


def named_edges(rng, rows):
    u, v = inputs.simple_graph(rng, rows // 10, rows).T
    return EdgeBatch(np.ones(rows, np.int64), text(u), text(v), inputs.latencies(rng, rows))


def churned_edges(rng, rows):
    edges, counts = inputs.churned(inputs.simple_graph(rng, rows // 10, rows // 2 + 2500), 5000)
    return EdgeBatch(counts, text(edges[:, 0]), text(edges[:, 1]))


def numbered_edges(rng, rows):
    return EdgeBatch.of(inputs.simple_graph(rng, TRIPLE_VERTICES, rows))


def clustered_points(rng, rows):
    return VectorBatch.of(inputs.clustered_points(rng, rows))


def named_points(rng, rows, metric="euclidean"):
    ids = text(rng.choice(2**30, rows, replace=False))
    return VectorBatch.of(inputs.scattered_points(rng, rows, metric), ids=ids)


def long_points(rng, rows):
    ids = text(rng.choice(2**30, rows, replace=False))
    return VectorBatch.of(rng.normal(size=(rows, LONG)), ids=ids)


@dataclass(frozen=True)
class Job:
    stream: Stream
    query: str
    arguments: dict[str, Any] = field(default_factory=dict)
    rows: int = 100_000
    params: dict[str, Any] = field(default_factory=dict)


ITEM, POINT = {"item": "key-0"}, {"vector": [0, 1] * (inputs.DIMENSION // 2)}
TRIPLES = Job(numbered_edges, "triangles", rows=2000, params={"vertices": TRIPLE_VERTICES})

# By kind, or by kind and choice where that needs another input.
JOBS = {
    "count_min": Job(zipf_keys, "frequency", ITEM),
    "count_sketch": Job(zipf_keys, "frequency", ITEM),
    "heavy_hitters": Job(zipf_keys, "top"),
    "misra_gries": Job(zipf_keys, "top"),
    "ams_f2": Job(zipf_keys, "f2"),
    "ams_fk": Job(zipf_keys, "moment"),
    "l1_norm": Job(zipf_keys, "l1"),
    "morris": Job(zipf_keys, "total"),
    "bloom": Job(zipf_keys, "contains", ITEM),
    "hyperloglog": Job(zipf_keys, "distinct"),
    "kmv": Job(zipf_keys, "distinct"),
    "theta": Job(zipf_keys, "distinct"),
    "l0_norm": Job(zipf_keys, "distinct"),
    "tidemark": Job(zipf_keys, "distinct"),
    "l0_sampler": Job(zipf_keys, "sample"),
    "lp_sampler": Job(zipf_keys, "sample"),
    "one_sparse": Job(zipf_keys, "recover"),
    "reservoir": Job(zipf_keys, "sample"),
    "sparse_recovery": Job(churned_keys, "recover"),
    "ddsketch": Job(values, "quantile"),
    "kll": Job(values, "quantile"),
    "median": Job(values, "quantile"),
    "connectivity": Job(named_edges, "components"),
    "graph_recovery": Job(churned_edges, "edges"),
    "matching": Job(named_edges, "matching"),
    "spanner": Job(named_edges, "distance", {"u": "key-0", "v": "key-1"}),
    "spanning_forest": Job(named_edges, "components"),
    "triangles": Job(named_edges, "triangles"),
    ("triangles", "moments"): TRIPLES,
    ("triangles", "triples"): TRIPLES,
    ("triangles", "l0"): TRIPLES,
    "weighted_matching": Job(named_edges, "matching"),
    "jl_projection": Job(long_points, "nearest", {"vector": [1] * LONG}, 200, {"dimension": LONG}),
    "k_median": Job(clustered_points, "centers", rows=5000),
    ("k_median", "lp_blocks"): Job(clustered_points, "centers", rows=300),
    "lsh": Job(named_points, "nearest", POINT, rows=2000),
    ("lsh", "hamming"): Job(
        functools.partial(named_points, metric="hamming"), "nearest", POINT, rows=2000
    ),
}


class Costs(NamedTuple):
    rate: float
    query: float
    merge: float | None
    nbytes: int


@functools.lru_cache(maxsize=8)
def batches(stream: Stream, rows: int, shard: int) -> list[Batch]:
    whole = stream(np.random.default_rng(shard), rows)
    places = np.arange(len(whole))
    starts = range(0, len(whole), BATCH_ROWS)
    return [with_own_text(whole.take(places[at : at + BATCH_ROWS])) for at in starts]


def with_own_text(batch: Batch) -> Batch:
    """As a request's body is: its keys do not point into the text of the whole stream."""
    columns = {column.name: getattr(batch, column.name) for column in fields(batch)}
    packed = {name: Keys.packed(*c.pack()) for name, c in columns.items() if type(c) is Keys}
    return replace(batch, **packed)


def repeats(sample: Callable[[], float]) -> Iterator[float]:
    """Large work is repeated too, as its first use of new memory can cost more than the rest."""
    spent = 0.0
    for _ in range(REPEATS):
        yield (seconds := sample())
        if (spent := spent + seconds) > ENOUGH_SECONDS:
            return


def measure(variant: Variant, job: Job, rows: int) -> Costs:
    shards, rates = {}, []

    def feed(shard: int) -> float:
        sketch = shards[shard] = variant.empty(nonce=shard, **job.params)
        given = batches(job.stream, rows, shard)
        seconds, _ = timed(lambda: [sketch.update(batch) for batch in given])
        rates.append(sum(map(len, given)) / seconds)
        return seconds

    def query() -> float:
        """On a copy that was never asked anything, so that no answer is remembered."""
        return timed(functools.partial(getattr(shards[0].copy(), job.query), **job.arguments))[0]

    def merge() -> float:
        return timed(shards[0].copy().merge, shards[1])[0]

    list(repeats(lambda: feed(0)))
    if merges := shards[0].model is not Model.ORDERED:
        feed(1)
    return Costs(
        statistics.median(rates),
        statistics.median(repeats(query)),
        statistics.median(repeats(merge)) if merges else None,
        shards[0].nbytes,
    )


def row_of(variant: Variant) -> list[str]:
    job = JOBS.get((variant.kind, variant.choice), JOBS[variant.kind])
    measure(variant, job, job.rows)  # loads kernels and imports, and is not counted
    both = [measure(variant, job, rows) for rows in (job.rows, 10 * job.rows)]
    row = [
        variant.label,
        f"{job.rows:,}",
        " / ".join(rate_figure(costs.rate) for costs in both),
        f"`{job.query}`",
        " / ".join(figure(1e3 * costs.query) for costs in both),
        "" if both[0].merge is None else " / ".join(figure(1e3 * costs.merge) for costs in both),
        " / ".join(dict.fromkeys(human_bytes(costs.nbytes) for costs in both)),
    ]
    print(*row, sep="  ", file=sys.stderr)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    group = parser.add_mutually_exclusive_group()
    kinds = [kind for kind in JOBS if isinstance(kind, str)]
    group.add_argument("--only", nargs="+", choices=kinds, metavar="KIND")
    group.add_argument("--write", action="store_true", help="put the results in docs/speed.md")
    given = parser.parse_args()
    rows = [row_of(variant) for variant in variants(JOBS, given.only)]
    heads = ["kind", "input rows", "rows/s", "query", "query, ms", "merge, ms", "memory"]
    method = (
        f"Measured on {machine()}, in CPU time of one core; medians of up to {REPEATS} runs. "
        "Each pair is at the input shown / at "
        f"ten times that, in batches of up to {BATCH_ROWS:,} rows. A query is the first after a "
        "write, and a merge adds a second shard of the same length. Keys are Zipf text; graphs are "
        f"random, with named vertices of degree 20 ({TRIPLE_VERTICES} declared vertices for the "
        "triangle methods that need them); the two recovery kinds end half full after deletions; "
        f"vectors have {inputs.DIMENSION} coordinates ({LONG:,} for `jl_projection`), and "
        "`k_median` finds 10 centres."
    )
    publish("kinds", f"{method}\n\n{table(heads, rows)}", given.write)


if __name__ == "__main__":
    main()
