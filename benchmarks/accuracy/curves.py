"""Error against stored bytes, for sketchd, Apache DataSketches and RedisBloom on the same streams.

A design is a function of a size setting and a sample. It merges the sample's shards, and returns
its bytes and its answer. Every side's bytes are compressed alike, as the service does it.
"""

import functools
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import datasketches as ds
import numpy as np
from redis import Redis

from benchmarks import inputs
from benchmarks.workloads import BATCH_ROWS, NAME
from sketchd.api.codings import Deflater
from sketchd.sketches import Keys, create, dumps

OURS, APACHE, REDIS = "sketchd", "DataSketches", "Redis"
ROWS, SHARDS, TOP, DEPTH = 100_000, 4, 100, 5
SHARES = [*(np.arange(1, 100) / 100).tolist(), 0.999]


class Forms(NamedTuple):
    raw: bytes
    to_compress: bytes


class Sample:
    """A stream, and what the designs are asked about it."""

    def __init__(self, seed: int, rows: Any, asked: Any = None) -> None:
        self.seed, self.rows, self.asked = seed, rows, asked

    @functools.cached_property
    def totals(self) -> Counter:
        return Counter(self.rows)

    @functools.cached_property
    def ordered(self) -> np.ndarray:
        return np.sort(self.rows)

    @functools.cached_property
    def shards(self) -> list[Any]:
        length = len(self.rows) // SHARDS
        return [self.rows[at : at + length] for at in range(0, len(self.rows), length)]

    @functools.cached_property
    def _columns(self) -> list[Any]:
        return [rows if isinstance(rows, np.ndarray) else Keys.of(rows) for rows in self.shards]

    def ours(self, kind: str, dtype: Any = None, **params: Any) -> tuple[Forms, Any]:
        total, *shards = (
            create(kind, seed=self.seed, nonce=self.seed << 8 | n, **params)
            for n in range(SHARDS + 1)
        )
        for shard, rows in zip(shards, self._columns, strict=True):
            total.merge(shard.update(rows.astype(dtype) if dtype else rows))
        return Forms(dumps(total), dumps(total, compact=True)), total

    def apache(self, make: Callable[[], Any], union: Any = None, dtype: Any = None) -> Any:
        """The merge of the shards, in `union` for the families that have one."""
        total = make() if union is None else union
        for rows in self.shards:
            shard = make()
            deque(map(shard.update, [rows.astype(dtype)] if dtype else rows), maxlen=0)
            (total.merge if union is None else total.update)(shard)
        return total

    def redis(
        self,
        client: Redis,
        start: tuple,
        add: str,
        query: tuple,
        merge: tuple = (),
        spelled: Callable[[Any], list] = list,
    ) -> tuple[bytes, Any]:
        """The bytes of DUMP, and the answer to `query`. Without `merge`, there is one stream."""
        names = [f"{NAME}-{n}" for n in range(SHARDS * bool(merge))]
        client.delete(NAME, *names)
        for name in (NAME, *names):
            client.execute_command(start[0], name, *start[1:])
        for name, rows in zip(names or [NAME] * SHARDS, map(spelled, self.shards), strict=True):
            for at in range(0, len(rows), BATCH_ROWS):
                client.execute_command(add, name, *rows[at : at + BATCH_ROWS])
        if merge:
            client.execute_command(merge[0], NAME, *merge[1:], *names)
        answer = client.execute_command(query[0], NAME, *query[1:])
        return client.dump(NAME), answer


class Design(NamedTuple):
    maker: str
    name: str
    sizes: Sequence[Any]
    run: Callable[[Any, Sample], tuple[bytes | Forms, Any]]


class Contest(NamedTuple):
    sample: Callable[[int], Sample]
    seeds: int
    designs: list[Design]
    errors: dict[str, Callable[[Any, Sample], float]]  # by the title of their plot
    typical_bytes: tuple[int, int]  # raw and compressed: where the tables compare the designs


class Curve(NamedTuple):
    design: Design
    sizes: np.ndarray  # a row of raw bytes, and one of compressed bytes
    errors: np.ndarray


class Plot(NamedTuple):
    title: str
    typical_bytes: tuple[int, int]
    curves: list[Curve]


def plots(client: Redis) -> Iterator[Plot]:
    contests = [make(client) for make in (count_min, top_k, distinct, sets, bloom)]
    for contest in [*contests, *quantiles(client)]:
        found = [[[] for _ in design.sizes] for design in contest.designs]
        for sample in map(contest.sample, range(contest.seeds)):
            for design, points in zip(contest.designs, found, strict=True):
                for size, point in zip(design.sizes, points, strict=True):
                    stored, answer = design.run(size, sample)
                    errors = [error(answer, sample) for error in contest.errors.values()]
                    raw, sent = stored if isinstance(stored, Forms) else (stored, stored)
                    point.append([len(raw), len(Deflater("zstd").feed(sent, False)), *errors])
        means = [np.mean(points, axis=1).T for points in found]
        for place, title in enumerate(contest.errors, 2):
            curves = [
                Curve(d, m[:2], m[place]) for d, m in zip(contest.designs, means, strict=True)
            ]
            yield Plot(title, contest.typical_bytes, curves)


def zipf_sample(seed):
    rows = inputs.key_names(inputs.zipf_ranks(np.random.default_rng(seed), ROWS))
    return Sample(seed, rows, list(dict.fromkeys(rows))[::20])


def distinct_sample(seed):
    return Sample(seed, inputs.key_names(seed * ROWS + np.arange(ROWS)))


def count_min(client):
    def ours(width, sample):
        stored, sketch = sample.ours("count_min", width=width, depth=DEPTH)
        return stored, [item.estimate for item in sketch.frequency(sample.asked).items]

    def apache(width, sample):
        sketch = sample.apache(lambda: ds.count_min_sketch(DEPTH, width))
        return sketch.serialize(), list(map(sketch.get_estimate, sample.asked))

    def pairs(rows):
        return [part for pair in Counter(rows).items() for part in pair]

    def redis(width, sample):
        start, query = ("CMS.INITBYDIM", width, DEPTH), ("CMS.QUERY", *sample.asked)
        return sample.redis(client, start, "CMS.INCRBY", query, ("CMS.MERGE", SHARDS), pairs)

    def overcount(answer, sample):
        return np.mean(np.subtract(answer, [sample.totals[key] for key in sample.asked])) / ROWS

    widths = [170, 680, 2719, 10_876]
    designs = [
        Design(OURS, "count_min", widths, ours),
        Design(APACHE, "Count-Min", widths, apache),
        Design(REDIS, "CMS", widths, redis),
    ]
    errors = {"Count-Min: overcount, of F1": overcount}
    return Contest(zipf_sample, 5, designs, errors, (100_000, 15_000))


def top_k(client):
    def ours(kind, setting, size, sample, **params):
        stored, sketch = sample.ours(kind, **{setting: size}, **params)
        return stored, {item.item: item.estimate for item in sketch.top(TOP).items}

    def apache(lg_size, sample):
        sketch = sample.apache(lambda: ds.frequent_strings_sketch(lg_size))
        found = sketch.get_frequent_items(ds.frequent_items_error_type.NO_FALSE_NEGATIVES, 1)
        return sketch.serialize(), {key: estimate for key, estimate, *_ in found[:TOP]}

    def redis(width, sample):
        start = ("TOPK.RESERVE", TOP, width, 3, 0.9)
        stored, flat = sample.redis(client, start, "TOPK.ADD", ("TOPK.LIST", "WITHCOUNT"))
        return stored, dict(zip(map(bytes.decode, flat[::2]), flat[1::2], strict=True))

    def missed(answer, sample):
        least = sample.totals.most_common(TOP)[-1][1]
        return 1 - sum(sample.totals[key] >= least for key in answer) / TOP

    def miscount(answer, sample):
        return np.mean([abs(answer.get(k, 0) / n - 1) for k, n in sample.totals.most_common(TOP)])

    linear = functools.partial(ours, "heavy_hitters", "epsilon", max_key_bytes=12)
    designs = [
        Design(
            OURS,
            "misra_gries",
            [100, 200, 400, 1000, 2000],
            functools.partial(ours, "misra_gries", "k"),
        ),
        Design(OURS, "heavy_hitters", [0.02, 0.01, 0.005, 0.002], linear),
        Design(APACHE, "frequent items", [8, 9, 10, 11], apache),
        Design(REDIS, "TOPK", [50, 100, 200, 400, 1000], redis),
    ]
    errors = {f"Top {TOP}: keys missed": missed, f"Top {TOP}: error of a count": miscount}
    return Contest(zipf_sample, 15, designs, errors, (12_000, 3000))


def miscounted(answer, _):
    return abs(answer / ROWS - 1)


def our_count(kind, setting, size, sample):
    stored, sketch = sample.ours(kind, **{setting: size})
    return stored, sketch.distinct().estimate


def distinct(client):
    def hll(lg_size, sample):
        union = sample.apache(lambda: ds.hll_sketch(lg_size, ds.HLL_4), ds.hll_union(lg_size))
        sketch = union.get_result(ds.HLL_4)
        return sketch.serialize_compact(), sketch.get_estimate()

    def cpc(lg_size, sample):
        sketch = sample.apache(lambda: ds.cpc_sketch(lg_size), ds.cpc_union(lg_size)).get_result()
        return sketch.serialize(), sketch.get_estimate()

    def redis(_, sample):
        return sample.redis(client, ("PFADD",), "PFADD", ("PFCOUNT",), ("PFMERGE",))

    sizes = [10, 12, 14]
    designs = [
        Design(
            OURS, "hyperloglog", sizes, functools.partial(our_count, "hyperloglog", "precision")
        ),
        Design(APACHE, "HLL_4", sizes, hll),
        Design(APACHE, "CPC", sizes, cpc),
        Design(REDIS, "PFADD", [14], redis),
    ]
    return Contest(
        distinct_sample, 100, designs, {"Distinct count: error": miscounted}, (8000, 4000)
    )


def sets(_):
    def theta(k, sample):
        lg_k = k.bit_length() - 1
        union = sample.apache(lambda: ds.update_theta_sketch(lg_k), ds.theta_union(lg_k))
        sketch = union.get_result()
        return sketch.serialize(compress=True), sketch.get_estimate()

    sizes = [256, 1024, 4096]
    designs = [
        Design(OURS, "kmv", sizes, functools.partial(our_count, "kmv", "k")),
        Design(OURS, "theta", sizes, functools.partial(our_count, "theta", "k")),
        Design(APACHE, "theta", sizes, theta),
    ]
    errors = {"Set sketch: error of size": miscounted}
    return Contest(distinct_sample, 100, designs, errors, (16_000, 16_000))


def bloom(client):
    absent = inputs.key_names(-1 - np.arange(ROWS))

    def ours(error_rate, sample):
        stored, sketch = sample.ours("bloom", capacity=ROWS, error_rate=error_rate)
        pages = (absent[at : at + BATCH_ROWS] for at in range(0, len(absent), BATCH_ROWS))
        return stored, [item.present for page in pages for item in sketch.contains(page).items]

    def redis(error_rate, sample):
        start = ("BF.RESERVE", error_rate, ROWS, "NONSCALING")
        return sample.redis(client, start, "BF.MADD", ("BF.MEXISTS", *absent))

    rates = [0.1, 0.01, 0.001]
    designs = [Design(OURS, "bloom", rates, ours), Design(REDIS, "BF", rates, redis)]
    errors = {"Bloom filter: false positives": lambda answer, _: np.mean(answer)}
    return Contest(distinct_sample, 3, designs, errors, (120_000, 120_000))


def quantiles(client):
    def smooth(seed):
        return Sample(seed, inputs.latencies(np.random.default_rng(seed), ROWS))

    def peaked(seed):
        """Five narrow peaks of random weight, a factor of ten apart, as tiers of caches give."""
        rng = np.random.default_rng(seed)
        peaks = rng.choice(10.0 ** np.arange(5), ROWS, p=rng.dirichlet(np.ones(5)))
        return Sample(seed, peaks * rng.lognormal(0, 0.2, ROWS))

    def ours(kind, setting, size, sample, dtype=None):
        stored, sketch = sample.ours(kind, dtype, **{setting: size})
        return stored, [found.estimate for found in sketch.quantile(SHARES).quantiles]

    def apache(kind, dtype, k, sample):
        sketch = sample.apache(lambda: kind(k), dtype=dtype)
        answer = list(map(sketch.get_quantile, SHARES))
        return sketch.serialize(), answer

    def redis(compression, sample):
        start, query = ("TDIGEST.CREATE", "COMPRESSION", compression), ("TDIGEST.QUANTILE", *SHARES)
        merge = ("TDIGEST.MERGE", SHARDS)
        stored, answer = sample.redis(client, start, "TDIGEST.ADD", query, merge, np.ndarray.tolist)
        return stored, list(map(float, answer))

    def rank_error(answer, sample):
        return np.abs(sample.ordered.searchsorted(answer, "right") / ROWS - SHARES).max()

    def value_error(answer, sample):
        return np.abs(answer / np.quantile(sample.ordered, SHARES, method="inverted_cdf") - 1).max()

    ddsketch = functools.partial(ours, "ddsketch", "relative_error")
    our_kll = functools.partial(ours, "kll", "k")
    our_kll_floats = functools.partial(our_kll, dtype=np.float32)
    median = functools.partial(ours, "median", "size")
    kll = functools.partial(apache, ds.kll_doubles_sketch, np.float64)
    kll_floats = functools.partial(apache, ds.kll_floats_sketch, np.float32)
    req = functools.partial(apache, ds.req_floats_sketch, np.float32)
    tdigest = functools.partial(apache, ds.tdigest_double, np.float64)
    designs = [
        Design(OURS, "ddsketch", [0.05, 0.02, 0.01, 0.003, 0.001], ddsketch),
        Design(OURS, "kll", [100, 400, 1600, 6400], our_kll),
        Design(OURS, "kll of floats", [100, 400, 1600, 6400], our_kll_floats),
        Design(OURS, "median", [400, 1600, 6400, 26_492], median),
        Design(APACHE, "KLL", [100, 400, 1600, 6400], kll),
        Design(APACHE, "KLL of floats", [100, 400, 1600, 6400], kll_floats),
        Design(APACHE, "REQ", [6, 12, 50, 200], req),
        Design(APACHE, "t-digest", [50, 200, 800, 3200], tdigest),
        Design(REDIS, "TDIGEST", [100, 400, 1600], redis),
    ]
    errors = {"Quantiles: error in rank": rank_error, "Quantiles: error in value": value_error}
    yield Contest(smooth, 40, designs, errors, (8000, 8000))
    errors = {"Quantiles, five peaks: error in value": value_error}
    yield Contest(peaked, 10, designs, errors, (8000, 8000))
