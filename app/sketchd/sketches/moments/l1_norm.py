"""Indyk's Cauchy sketch: the sum of the keys' absolute totals, which may be negative.

Each of `width` counters sums every key's count times a Cauchy variable of its own. Such a sum is
the L1 norm times one Cauchy variable, whose absolute value has median 1, so the median of the
absolute counters estimates the norm. Of the difference of two sketches, it is the L1 distance.

A variable is a fixed-point number that SplitMix64 draws from the key's hash, and a counter has 128
bits, so deletion cancels exactly and no count overflows. Variables are cut off at 2^46, which shows
only past 10^11 keys. A distinct key in a batch costs `width` additions.

Indyk, "Stable distributions, pseudorandom generators, embeddings, and data stream computation",
2006.
"""

import functools
import math
from statistics import NormalDist
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sketchd.sketches.answers import Estimate, percent
from sketchd.sketches.arithmetic.bits import trailing_zeros
from sketchd.sketches.arithmetic.byte_blocks import BLOCK, find_in_block
from sketchd.sketches.arithmetic.words128 import plus_product
from sketchd.sketches.batches import KeyBatch
from sketchd.sketches.contract import Model, Sketch
from sketchd.sketches.hashing import GOLDEN, mix, unit
from sketchd.sketches.jit import U64, In, In2, Out, Out2, device, i64, kernel, u64
from sketchd.sketches.params import Params, Sizing, accuracy, dimension
from sketchd.sketches.queries import query
from sketchd.sketches.registry import register
from sketchd.sketches.rows import Rows, hashed_totals
from sketchd.sketches.state import State, StateReader

_ONE = 2**16  # in fixed point
_LARGEST = 2**62  # of a variable, in fixed point
_CELLS = 2**15  # a 16-bit code is a sign and one of these equally likely ranges of magnitude
_TAIL = 2**8  # the first ranges, too wide for one value to stand for each
_HIGH_HALVES = u64(0xAAAA_AAAA_AAAA_AAAA)  # of the codes in a block of bytes
_NARROW_MASS = 2**40  # times a value from the table, this fits in 64 bits
_ROUNDING = 2**-12  # allowance for the table's steps, as a probability


def _relative_error(params: "L1NormParams", width: int) -> float:
    """The median of 2j + 1 uniform variables has lighter tails than a normal of variance 1 / 8j."""
    pairs = (width - 1) // 2
    shift = -NormalDist().inv_cdf(params.delta / 2) / math.sqrt(8 * pairs) + _ROUNDING
    return math.tan(math.pi / 2 * min(0.5 + shift, 1)) - 1


class L1NormParams(Params):
    epsilon: float = accuracy(0.1, "The most error, as a share of the norm.")
    delta: float = Field(default=0.05, ge=1e-15, lt=1, description="The chance of a larger error.")
    width: int = dimension("Counters: O(log(1 / delta) / epsilon^2).")

    sizing = (Sizing("epsilon", "width", _relative_error, least=3, most=2**24, odd=True),)


@register
class L1Norm(Sketch[L1NormParams, KeyBatch]):
    kind = "l1_norm"
    summary = "What do the absolute totals sum to, or how far apart are two streams' counts?"
    space = "16 bytes a counter, which is O(log(1 / delta) / epsilon^2)"
    model = Model.LINEAR
    exact_merge = True
    examples = ({"epsilon": 0.5},)

    @classmethod
    def size(cls, params: L1NormParams) -> int:
        return 16 * params.width

    @classmethod
    def row_seconds(cls, params: L1NormParams) -> float:
        return 1.6e-9 * params.width

    @classmethod
    def guarantee(cls, params: L1NormParams) -> str:
        return (
            f"With probability {percent(1 - params.delta)}, the estimate is within "
            f"{percent(_relative_error(params, params.width))} of the sum of absolute totals."
        )

    @classmethod
    def reduce(cls, params: L1NormParams, seed: int, batch: KeyBatch) -> Rows:
        return hashed_totals(batch, seed)

    def setup(self) -> None:
        self.counters = np.zeros((self.params.width, 2), np.uint64)  # low word, high word

    def apply(self, rows: Rows) -> None:
        _project(self.counters, cauchy_table(), rows["hashes"], rows["counts"])

    def combine(self, other: Self, weight: int) -> None:
        _add_scaled(self.counters, other.counters, weight)

    def dump(self) -> State:
        return {"counters": self.counters}

    def restore(self, state: StateReader) -> None:
        self.counters = state.array("counters", np.uint64, self.counters.shape)

    def least_mass(self) -> int:
        return int(_least_mass(self.counters))

    @query()
    def l1(self) -> Estimate:
        """The sum over keys of the absolute value of their totals."""
        return self._norm(self.counters)

    @query()
    def distance(self, other: Self) -> Estimate:
        """The sum over keys of the absolute difference of their totals in two sketches."""
        difference = self.counters.copy()
        _add_scaled(difference, other.counters, -1)
        return self._norm(difference)

    def _norm(self, counters: NDArray[np.uint64]) -> Estimate:
        odd = (self.params.width - 1) | 1
        estimate = float(np.median(_magnitudes(counters[:odd]))) / _ONE
        factor = 1 + _relative_error(self.params, self.params.width)
        return Estimate(
            estimate=estimate,
            lower=estimate / factor if factor < _CELLS else 0,
            upper=estimate * factor if factor < _CELLS else None,
            confidence=1 - self.params.delta,
        )


@functools.cache
def cauchy_table() -> NDArray[np.int32]:
    """The variable for each 16-bit code, and zero for the codes of the tail.

    No entry is near enough to a half for a maths library's last digits to change its rounding.
    """
    sizes = np.rint(_ONE / np.tan((np.arange(_CELLS) + 0.5) * (np.pi / 2 / _CELLS)))
    sizes[:_TAIL] = 0
    return np.concatenate((sizes, -sizes)).astype(np.int32)


@kernel
def _project(
    counters: Out2[np.uint64], table: In[np.int32], hashes: In[np.uint64], counts: In[np.int64]
) -> None:
    """One word holds four counters' codes. The usual case has no branch on them: it sums in 64 bits
    while that is sure to fit, and deals with the few codes of the tail afterwards."""
    width = len(counters)
    words = np.empty(-(-2 * width // BLOCK) * BLOCK // 8, np.uint64)
    codes, tails = words.view(np.uint16), np.empty(4 * len(words) + 1, np.int64)
    sums, room = np.zeros(4 * len(words), np.int64), _NARROW_MASS
    halves = words.view(np.uint8)
    for row in range(len(hashes)):
        count, state = counts[row], hashes[row]
        for i in range(len(words)):
            state += GOLDEN
            words[i] = mix(state)
        if abs(count) > room:
            for at in range(width):
                _add_product(counters, at, i64(table[codes[at]]), count)
        else:
            room -= abs(count)
            for at in range(width):
                sums[at] += count * table[codes[at]]
        for found in range(_find_tails(halves, tails)):
            at = tails[found]
            if at < width:
                variable = _tail(u64(codes[at]), mix(words[at >> 2] + u64(at & 3)))
                _add_product(counters, at, variable, count)
    for at in range(width):
        _add_product(counters, at, sums[at], 1)


@device
def _find_tails(halves: In[np.uint8], tails: Out[np.int64]) -> int:
    """Lists the codes of the tail, whose high halves have only a sign. Returns how many."""
    length = 0
    for start in range(0, len(halves), BLOCK):
        bits = (find_in_block(halves, start, 0) | find_in_block(halves, start, 128)) & _HIGH_HALVES
        while True:  # a block seldom has two, and none or one takes no branch
            tails[u64(length)] = (start + trailing_zeros(bits)) >> 1
            length += bits != 0
            bits &= bits - u64(1)
            if not bits:
                break
    return length


@device
def _tail(code: U64, word: U64) -> int:
    """A cotangent at a uniform angle in the code's range, by its series."""
    angle = (float(code & u64(_TAIL - 1)) + unit(word)) * (math.pi / 2 / _CELLS)
    size: int = i64(min(_ONE * (1 / angle - angle / 3), float(_LARGEST)))
    return -size if code & u64(_CELLS) else size


@device
def _add_product(counters: Out2[np.uint64], at: int, a: int, b: int) -> None:
    counters[at, 0], counters[at, 1] = plus_product(counters[at, 0], counters[at, 1], a, b)


@kernel
def _add_scaled(counters: Out2[np.uint64], others: In2[np.uint64], weight: int) -> None:
    for at in range(len(counters)):
        low = i64(others[at, 0])
        _add_product(counters, at, low, weight)
        counters[at, 1] += (others[at, 1] + u64(low < 0)) * u64(weight)


@kernel
def _magnitudes(counters: In2[np.uint64]) -> NDArray[np.float64]:
    sizes = np.empty(len(counters))
    for at in range(len(counters)):
        low = i64(counters[at, 0])
        sizes[at] = abs(i64(counters[at, 1] + u64(low < 0)) * 2.0**64 + low)
    return sizes


@kernel
def _least_mass(counters: In2[np.uint64]) -> U64:
    """The largest magnitude over `_LARGEST`, rounded up; any figure past 2^63 if it is that large.

    A float could round a state that is at the limit up past it.
    """
    most = u64(0)
    for at in range(len(counters)):
        low, high = counters[at, 0], counters[at, 1]
        if i64(high) < 0:
            low, high = u64(0) - low, ~high + u64(low == 0)
        whole = min(high, u64(2**61)) << u64(2) | low >> u64(62)
        most = max(most, whole + u64(low << u64(2) != 0))
    return most
