"""L0 sampling: independent draws from the keys whose total is not zero.

A sampler spreads the keys over levels of two 1-sparse cells each, and draws the first key that it
finds alone. That rule treats all keys alike, so the draw is exactly uniform, and samplers with
different salts are independent. A sampler fails when no key is alone, which is likeliest with two
keys (one time in six). The draws of a few spare samplers make up for that.

Jowhari, Saglam and Tardos, "Tight bounds for Lp samplers, finding duplicates in streams, and
related problems", 2011.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.arithmetic.lanes import (
    LANES,
    in_every_lane,
    load_lanes,
    store_lanes,
    zero_lanes,
)
from sketchd.sketches.arithmetic.prime_field import plus, times
from sketchd.sketches.hashing import coefficients
from sketchd.sketches.jit import U64, In, In2, Out2, device, i64, kernel, u64
from sketchd.sketches.structures.levels import level_slot
from sketchd.sketches.structures.one_sparse_cells import (
    HEADER,
    Cells,
    Codes,
    Entries,
    code_hashes,
    lone_cells,
    read_lone,
)

LEVELS = 40  # enough for 2^38 keys
SAMPLER_FAILURE = 0.167
_CELLS_A_LEVEL = 2
_WIDTH = LEVELS * _CELLS_A_LEVEL
_WORDS = LANES // 2  # of a cell, summed at once
_TOGETHER = 8  # samplers
_HALF = u64(2**32)


def draws_failure(draws: int, samplers: int) -> float:
    """An upper bound on the chance that fewer than `draws` of the samplers succeed."""
    good, bad = draws - 1, samplers - draws + 1
    odds = SAMPLER_FAILURE / (1 - SAMPLER_FAILURE)
    if good * odds >= bad:
        return 1.0
    log_ways = math.lgamma(samplers + 1) - math.lgamma(good + 1) - math.lgamma(bad + 1)
    one_short = math.exp(log_ways + bad * math.log(odds) + samplers * math.log1p(-SAMPLER_FAILURE))
    # The rest of the binomial tail falls faster than a geometric series of this ratio.
    return min(1.0, one_short / (1 - good * odds / (bad + 1)))


class Samplers(Cells):
    """Independent samplers. A key costs one cell in each."""

    def __init__(self, samplers: int, words: int, seed: int) -> None:
        super().__init__(samplers, _WIDTH, words, seed)
        self._salts = coefficients(seed, "draws", samplers)

    @staticmethod
    def size(samplers: int, words: int) -> int:
        return 8 * samplers * _WIDTH * (HEADER + words)

    def add(self, codes: Codes, counts: NDArray[np.int64]) -> None:
        hashes = code_hashes(codes, self.seed)
        _add(self.cells, self._salts, lone_cells(codes, hashes, counts), hashes)

    def draw(self) -> Entries:
        """A draw from each sampler that succeeds. The same state gives the same draws."""
        return Entries(*_draw(self.cells, self.seed))


@kernel
def _add(
    cells: Out2[np.uint64], salts: In[np.uint64], terms: In2[np.uint64], hashes: In[np.uint64]
) -> None:
    """Sums the terms' 32-bit halves, which cannot overflow and so need no modulus until the end.

    The halves of four words are one run of lanes, and several samplers share each load of it. Slots
    have a loop of their own, which the compiler turns into vector code.
    """
    halves, sums = zero_lanes(len(terms)), zero_lanes(_WIDTH * _TOGETHER)
    places = np.empty((_TOGETHER, len(terms)), np.uint16)  # in `sums`
    for first in range(0, terms.shape[1], _WORDS):
        words = min(_WORDS, terms.shape[1] - first)
        for i in range(len(terms)):
            for j in range(words):
                term = terms[i, first + j]
                halves[i, j], halves[i, _WORDS + j] = term % _HALF, term // _HALF
        for start in range(0, len(salts), _TOGETHER):
            last = u64(0)
            for own in range(_TOGETHER):
                salt = salts[min(start + own, len(salts) - 1)]
                for i in range(len(terms)):
                    slot = level_slot(hashes[i], salt, LEVELS, _CELLS_A_LEVEL)
                    places[own, i], last = slot * u64(_TOGETHER) + u64(own), max(last, slot)
            for i in range(len(terms)):
                lanes = load_lanes(halves, i)
                for own in range(_TOGETHER):
                    store_lanes(sums, places[own, i], load_lanes(sums, places[own, i]) + lanes)
            for place in range((i64(last) + 1) * _TOGETHER):
                sampler = start + place % _TOGETHER
                if sampler < len(salts):
                    _fold(cells, sampler * _WIDTH + place // _TOGETHER, first, words, sums, place)
                store_lanes(sums, place, in_every_lane(0))


@device
def _fold(
    cells: Out2[np.uint64], at: int, first: int, words: int, sums: In2[np.int64], place: int
) -> None:
    for j in range(words):
        low, high = u64(sums[place, j]), u64(sums[place, _WORDS + j])
        if first + j == 0:  # the total, which has no modulus
            cells[at, 0] += low + high * _HALF
        else:
            cells[at, first + j] = plus(cells[at, first + j], plus(low, times(high, _HALF)))


@kernel
def _draw(cells: In2[np.uint64], seed: U64) -> tuple[NDArray[np.uint64], NDArray[np.int64]]:
    samplers = len(cells) // _WIDTH
    codes = np.empty((samplers, cells.shape[1] - HEADER), np.uint64)
    counts = np.empty(samplers, np.int64)
    found = 0
    for sampler in range(samplers):
        for at in range((sampler + 1) * _WIDTH - 1, sampler * _WIDTH - 1, -1):
            if read_lone(cells, at, seed, codes, found):
                counts[found] = i64(cells[at, 0])
                found += 1
                break
    return codes[:found], counts[:found]
