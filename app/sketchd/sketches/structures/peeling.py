"""Sparse recovery: tables of 1-sparse cells that give back all their keys, if there are few.

A key is added to one cell in each of `depth` rows. Decoding takes a key from a cell where it is
alone and subtracts it from its other cells, which frees more keys. That stalls only on a set of
keys of which none is alone in any row; `peeling_failure` sums the chances of such sets.

Goodrich and Mitzenmacher, "Invertible Bloom lookup tables", 2011.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.arithmetic.prime_field import minus
from sketchd.sketches.hashing import below, coefficients, mix
from sketchd.sketches.jit import U64, In, In2, Out2, device, i64, kernel, u64
from sketchd.sketches.params import Sizing
from sketchd.sketches.structures.one_sparse_cells import (
    HEADER,
    Cells,
    Codes,
    Entries,
    add_cell,
    code_hash,
    code_hashes,
    lone_cells,
    read_lone,
)

MAX_CAPACITY = 2**63 - 1
LEAST_DEPTH = 4  # with fewer rows of this width, large sets stall
_LARGEST_SET = 64  # all larger sets together add under a thousandth to the chance of a stall


def peeling_width(capacity: int) -> int:
    """The cells in a row of a table for `capacity` keys."""
    return 2 * capacity // 5 + 8


@functools.lru_cache(maxsize=1024)
def peeling_failure(capacity: int, depth: int) -> float:
    """An upper bound on the chance that `capacity` keys or fewer cannot all be recovered."""
    chances = _none_alone(peeling_width(capacity))
    sets = range(2, min(capacity, _LARGEST_SET) + 1)
    logs = (math.log(math.comb(capacity, n)) + depth * chances[n] for n in sets)
    return min(1.0, sum(map(math.exp, logs)) * 1.001)


def peeling_sizing(capacity: str) -> Sizing:
    """Ties `delta` to `depth`, for the parameter that is named `capacity`."""

    def failure(params: Any, depth: int) -> float:
        return peeling_failure(getattr(params, capacity), depth)

    return Sizing("delta", "depth", failure, least=LEAST_DEPTH, most=128)


@functools.lru_cache(maxsize=64)
def _none_alone(width: int) -> dict[int, float]:
    """For each n, the log of the chance that n keys in a row leave none alone in its cell."""
    splits = [[1], [0]]  # the ways to split n keys into m groups of two or more
    chances = {}
    for n in range(2, _LARGEST_SET + 1):
        last = [*splits[n - 1], 0]
        groups = range(1, n // 2 + 1)
        splits.append([0] + [m * last[m] + (n - 1) * splits[n - 2][m - 1] for m in groups])
        ways = sum(splits[n][m] * math.perm(width, m) for m in groups)
        chances[n] = math.log(ways) - n * math.log(width)
    return chances


class PeelingTables(Cells):
    """One or more tables, such as one for each level. A key belongs to one of them."""

    def __init__(self, capacity: int, depth: int, words: int, seed: int, tables: int = 1) -> None:
        # Row r of every table lies in row r of `Cells`, which therefore takes a key once.
        super().__init__(depth, tables * peeling_width(capacity), words, seed)
        self.tables = tables
        self._salts = coefficients(seed, "peeling", depth)

    @staticmethod
    def size(capacity: int, depth: int, words: int, tables: int = 1) -> int:
        return 8 * tables * depth * peeling_width(capacity) * (HEADER + words)

    def add(
        self, codes: Codes, counts: NDArray[np.int64], tables: NDArray[np.int64] | None = None
    ) -> None:
        """Add codes of at most `words` words, each to the table that `tables` gives, or to 0."""
        hashes = code_hashes(codes, self.seed)
        chosen = np.zeros(len(codes), np.int64) if tables is None else tables
        terms = lone_cells(codes, hashes, counts)
        _add(self.cells, self._salts, self.width // self.tables, terms, hashes, chosen)

    def peel(self, table: int = 0) -> tuple[Entries, bool]:
        """The keys that can be recovered from a table, and whether they are all that it holds.

        A table with somewhat more than `capacity` keys is often recovered too.
        """
        words = self.cells.shape[1]
        by_table = self.cells.reshape(len(self._salts), self.tables, -1, words)
        rest = by_table[:, table].copy().reshape(-1, words)
        codes, counts = _peel(rest, self._salts, self.seed)
        return Entries(codes, counts), not rest.any()


@device
def _column(hashed: U64, salt: U64, width: int) -> U64:
    return below(mix(hashed ^ salt), width)


@kernel
def _add(
    cells: Out2[np.uint64],
    salts: In[np.uint64],
    width: int,
    terms: In2[np.uint64],
    hashes: In[np.uint64],
    tables: In[np.int64],
) -> None:
    for row in range(len(salts)):
        start = row * (len(cells) // len(salts))
        for i in range(len(hashes)):
            at = u64(start + tables[i] * width) + _column(hashes[i], salts[row], width)
            add_cell(cells, at, terms, i)


@kernel
def _peel(
    cells: Out2[np.uint64], salts: In[np.uint64], seed: U64
) -> tuple[NDArray[np.uint64], NDArray[np.int64]]:
    """Takes the keys that it returns out of `cells`."""
    size, width = len(cells), len(cells) // len(salts)
    codes = np.empty((size + 1, cells.shape[1] - HEADER), np.uint64)
    counts = np.empty(size, np.int64)
    waiting = np.arange(size)
    # A cell waits once at a time, and yields one key at most, so any state is done with quickly.
    idle, spent = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
    found, left = 0, size
    while left:
        left -= 1
        at = waiting[left]
        idle[at] = True
        if spent[at] or not read_lone(cells, at, seed, codes, found):
            continue
        hashed = code_hash(codes, found, seed)
        if i64(_column(hashed, salts[at // width], width)) != at % width:
            continue
        for row in range(len(salts)):
            other = row * width + i64(_column(hashed, salts[row], width))
            if other == at:
                continue
            cells[other, 0] -= cells[at, 0]
            for j in range(1, cells.shape[1]):
                cells[other, j] = minus(cells[other, j], cells[at, j])
            if idle[other]:
                idle[other], waiting[left] = False, other
                left += 1
        counts[found], spent[at] = i64(cells[at, 0]), True
        found += 1
        for j in range(cells.shape[1]):
            cells[at, j] = 0
    return codes[:found], counts[:found]
