"""HyperLogLog: the number of distinct keys, in very little space. Insertions only.

The first `precision` bits of a key's hash pick one of m registers, which keeps the largest position
of the first 1 among the other bits. Ertl's estimator reads only how many registers hold each value,
so it has no bump between small and large counts and does not depend on the order of merges. Its
standard error is 1.04 / sqrt(m), and less for small counts. The analysis treats the hash as random.

While at most half the registers are in use, the interval comes from how many keys may have shared
one, which keeps it honest for a handful of keys. Past that it comes from the gamma distribution.

Flajolet, Fusy, Gandouet and Meunier, "HyperLogLog: the analysis of a near-optimal cardinality
estimation algorithm", 2007; Ertl, "New cardinality estimation algorithms for HyperLogLog sketches",
2017.
"""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.answers import Estimate, percent
from sketchd.sketches.arithmetic.arrays import count_bytes
from sketchd.sketches.arithmetic.bits import leading_zeros
from sketchd.sketches.arithmetic.tail_intervals import USUAL_CONFIDENCE, Confidence, least_count
from sketchd.sketches.batches import KeyBatch
from sketchd.sketches.contract import Model, Sketch
from sketchd.sketches.grouping.tokens import RANK_BITS, Integers, Runs, Tokenized, TokenRule
from sketchd.sketches.jit import U64, In, Out, device, kernel, u64
from sketchd.sketches.params import Params, Sizing, accuracy, dimension
from sketchd.sketches.queries import query
from sketchd.sketches.registry import register
from sketchd.sketches.rows import Rows
from sketchd.sketches.state import State, StateReader

# Rows are thinned to one a register when they number at least this share of the registers.
_WORTH_THINNING = 1 / 16
_RANK = (1 << RANK_BITS) - 1
_POWERS = 0.5 ** np.arange(_RANK + 1)


def _standard_error(precision: int) -> float:
    return 1.04 / math.sqrt(2**precision)


class HyperLogLogParams(Params):
    epsilon: float = accuracy(_standard_error(14), "The relative standard error.")
    precision: int = dimension("There are 2^precision registers: 14 by default, and at least 4.")

    sizing = (Sizing("epsilon", "precision", lambda _, p: _standard_error(p), least=4, most=128),)


@register
class HyperLogLog(Sketch[HyperLogLogParams, KeyBatch], Tokenized):
    kind = "hyperloglog"
    summary = "How many distinct keys are there?"
    space = "2^precision bytes, about 1.08 / epsilon^2"
    model = Model.MERGEABLE
    exact_merge = True
    may_be_lower = ("precision",)
    examples = ({"precision": 6},)

    @classmethod
    def size(cls, params: HyperLogLogParams) -> int:
        return 1 << params.precision

    @classmethod
    def guarantee(cls, params: HyperLogLogParams) -> str:
        error = _standard_error(params.precision)
        return (
            f"The number of distinct keys is estimated with a standard error of {percent(error)}, "
            f"so to within {percent(2.58 * error)} about 99% of the time."
        )

    @classmethod
    def reduce(cls, params: HyperLogLogParams, seed: int, batch: KeyBatch) -> Rows:
        thin = len(batch) >= _WORTH_THINNING * cls.size(params)
        registers, ranks = (_largest if thin else _split)(
            batch.items.hashes(seed), params.precision
        )
        return {"registers": registers, "ranks": ranks}

    def setup(self) -> None:
        self.registers = np.zeros(self.size(self.params), np.uint8)

    def apply(self, rows: Rows) -> None:
        _raise(self.registers, rows["registers"], rows["ranks"])

    def combine(self, other: Self, weight: int) -> None:
        if other.params.precision == self.params.precision:
            np.maximum(self.registers, other.registers, out=self.registers)
        else:
            tokens = self.coarsened(self.params, other.params, other.to_tokens()[0])
            _raise(self.registers, tokens >> RANK_BITS, (tokens & _RANK).astype(np.uint8))

    def dump(self) -> State:
        return {"registers": self.registers}

    def restore(self, state: StateReader) -> None:
        most = 65 - self.params.precision
        self.registers = state.array("registers", np.uint8, self.registers.shape, high=most)

    @classmethod
    def token_rule(cls, params: HyperLogLogParams) -> TokenRule:
        registers = cls.size(params)
        most = (registers - 1) << RANK_BITS | 65 - params.precision
        return TokenRule(0, most, registers=registers)

    @classmethod
    def tokenize(cls, params: HyperLogLogParams, seed: int, batch: KeyBatch) -> Integers:
        return _as_tokens(batch.items.hashes(seed), params.precision)

    @classmethod
    def coarsened(
        cls, params: HyperLogLogParams, finer: HyperLogLogParams, tokens: Integers
    ) -> Integers:
        """The last bits of a register's number become the first of those that give the rank."""
        bits = finer.precision - params.precision
        registers, freed = np.divmod(tokens >> RANK_BITS, 1 << bits)
        ranks = np.where(freed, bits + 1 - np.frexp(freed)[1], bits + (tokens & _RANK))
        coarse: Integers = registers << RANK_BITS | ranks
        return coarse

    def add_tokens(self, tokens: Integers, counts: Integers) -> None:
        self.registers[tokens >> RANK_BITS] = tokens & _RANK

    def to_tokens(self) -> tuple[Integers, Integers]:
        used = np.flatnonzero(self.registers)
        return used << RANK_BITS | self.registers[used], used[:0]

    @classmethod
    def scores(
        cls, params: HyperLogLogParams, runs: Runs, query: str, arguments: Mapping[str, Any]
    ) -> NDArray[np.float64]:
        return _estimates(runs.offsets, runs.tokens, cls.size(params)).round()

    @query()
    def distinct(self, confidence: Confidence = USUAL_CONFIDENCE) -> Estimate:
        """The number of distinct keys."""
        holding, m = count_bytes(self.registers), len(self.registers)
        used, tail = m - int(holding[0]), (1 - confidence) / 2
        if not used:
            return Estimate.exact(0)
        estimate = _estimate(holding, m)
        if 2 * used <= m:
            lower, upper = collision_interval(used, m, tail)
        else:
            lower, upper = _gamma_interval(estimate, m, tail)
        lower = max(lower, used)
        inside = min(max(round(estimate), lower), upper)
        return Estimate(estimate=inside, lower=lower, upper=upper, confidence=confidence)


def _gamma_interval(estimate: float, m: int, tail: float) -> tuple[int, int]:
    """Truth / estimate is the mean of m nearly exponential terms, of variance 1.08 each.

    They are a little more skewed than a gamma variable; taking 1.12 makes up for that.
    """
    from scipy.special import gammaincinv

    shape = m / 1.12
    low, high = (estimate * float(gammaincinv(shape, p)) / shape for p in (tail, 1 - tail))
    return math.floor(low), math.ceil(high)


def collision_interval(used: int, m: int, tail: float) -> tuple[int, int]:
    """The keys were enough to fill `used` of m registers, and too few to fill one more."""
    return used + _collisions(used, m, tail), used + _collisions(used + 1, m, 1 - tail)


def _collisions(filled: int, m: int, share: float) -> int:
    """A quantile of the number of keys that hit a used register before `filled` are in use.

    That is a sum of geometric variables, taken as the negative binomial with the same two moments.
    """
    from scipy.special import betainc

    if filled == 1:
        return 0
    mean, excess = _collision_moments(filled, m)
    successes, chance = mean * mean / excess, mean / (mean + excess)
    return least_count(0, lambda count: bool(betainc(successes, count + 1, chance) >= share))


@kernel
def _split(hashes: In[np.uint64], precision: int) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    registers = np.empty(len(hashes), np.int64)
    ranks = np.empty(len(hashes), np.uint8)
    for i in range(len(hashes)):
        registers[i], ranks[i] = _register_and_rank(hashes[i], precision)
    return registers, ranks


@kernel
def _as_tokens(hashes: Out[np.uint64], precision: int) -> Integers:
    """In their place."""
    for i in range(len(hashes)):
        register, rank = _register_and_rank(hashes[i], precision)
        hashes[i] = register << u64(RANK_BITS) | u64(rank)
    return hashes.view(np.int64)


@kernel
def _largest(hashes: In[np.uint64], precision: int) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    """`_split`, with only the largest rank of each register."""
    ranks = np.zeros(1 << precision, np.uint8)
    for i in range(len(hashes)):
        register, rank = _register_and_rank(hashes[i], precision)
        ranks[register] = max(ranks[register], rank)
    registers, found = np.empty(min(len(ranks), len(hashes)) + 1, np.int64), u64(0)
    for at in range(len(ranks)):  # moves the ranks in use to the front, without a branch
        rank = ranks[at]
        registers[found], ranks[found] = at, rank
        found += u64(rank != 0)
    return registers[:found], ranks[:found]


@device
def _register_and_rank(word: U64, precision: int) -> tuple[U64, Any]:
    rank = min(leading_zeros(word << u64(precision)), 64 - precision) + 1
    return word >> u64(64 - precision), rank


@kernel
def _raise(state: Out[np.uint8], registers: In[np.int64], ranks: In[np.uint8]) -> None:
    for i in range(len(registers)):
        state[u64(registers[i])] = max(state[u64(registers[i])], ranks[i])


@kernel
def _collision_moments(filled: int, m: int) -> tuple[float, float]:
    """The mean number of collisions, and how far their variance exceeds it."""
    mean, excess = 0.0, 0.0
    for used in range(filled):
        odds = used / (m - used)
        mean += odds
        excess += odds * odds
    return mean, excess


@device
def _ertl(used: int, powers: float, m: int) -> float:
    """The harmonic mean, from the sum of 2^-rank over the `used` registers, with Ertl's series
    sigma in place of the empty ones. His other series matters only as the count nears 2^64."""
    if not used:
        return 0.0
    power = sigma = (m - used) / m
    weight, before = 1.0, -1.0
    while sigma != before:
        power *= power
        before, sigma, weight = sigma, sigma + power * weight, 2 * weight
    return m / (2 * math.log(2)) * m / (m * sigma + powers)


@kernel
def _estimate(holding: In[np.int64], m: int) -> float:
    """From how many registers hold each rank."""
    powers = 0.0
    for rank in range(1, _RANK + 1):
        powers += holding[rank] * _POWERS[rank]
    return _ertl(m - holding[0], powers, m)


@kernel
def _estimates(offsets: In[np.int64], tokens: In[np.int64], m: int) -> NDArray[np.float64]:
    found = np.empty(len(offsets) - 1)
    for run in range(len(found)):
        powers = 0.0
        for at in range(u64(offsets[run]), u64(offsets[run + 1])):
            powers += _POWERS[u64(tokens[at] & _RANK)]
        found[run] = _ertl(offsets[run + 1] - offsets[run], powers, m)
    return found
