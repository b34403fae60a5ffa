"""Samples that survive deletions: a peeling table for each level of subsampling."""

import functools
import itertools
import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.hashing import coefficients, mix
from sketchd.sketches.jit import U64, In, kernel, u64
from sketchd.sketches.structures.levels import level_of
from sketchd.sketches.structures.one_sparse_cells import Entries
from sketchd.sketches.structures.peeling import LEAST_DEPTH, PeelingTables, peeling_failure

Column: TypeAlias = NDArray[np.int64]

_STALL = 1e-5  # the most chance that a table within its capacity cannot be peeled
REACH = 2**14  # a sample of edges can stand for this many times its capacity


class Layout(NamedTuple):
    """The dimensions of a sample's tables."""

    each: int
    depth: int
    words: int
    levels: int

    @property
    def nbytes(self) -> int:
        return PeelingTables.size(*self)


@functools.lru_cache(maxsize=256)
def layout(capacity: int, universe: int, words: int) -> Layout:
    """Tables that recover all of `capacity` keys, and a sample of up to `universe`.

    No level expects more than half of the keys, so each table is little over half the capacity.
    """
    capacity = max(1, min(capacity, universe))
    each = min(capacity, capacity // 2 + 4 * math.isqrt(capacity) + 4)
    depth = next(d for d in itertools.count(LEAST_DEPTH) if peeling_failure(each, d) <= _STALL)
    return Layout(each, depth, words, 2 + (max(universe - 1, 0) // capacity).bit_length())


class LevelledSample(PeelingTables):
    def __init__(self, shape: Layout, seed: int) -> None:
        super().__init__(shape.each, shape.depth, shape.words, seed, shape.levels)
        self.words = shape.words
        self.salt = coefficients(seed, "triangle_levels", 1)[0]

    def recover(self) -> tuple[Entries, float] | None:
        """The keys of as many of the sparsest levels as can be peeled, and their sampling rate."""
        parts: list[Entries] = []
        for level in reversed(range(self.tables)):
            entries, complete = self.peel(level)
            if not complete:
                break
            parts.append(entries)
        if not parts:
            return None
        codes, counts = (np.concatenate(column) for column in zip(*parts, strict=True))
        return Entries(codes, counts), 0.5 ** (self.tables - len(parts))


class EdgeSample(LevelledSample):
    """Each vertex has a random colour, and the sample at rate p is the edges whose ends agree on
    log2(1 / p) bits of it. A triangle then survives with probability p^2, not p^3."""

    @staticmethod
    def layout(capacity: int, vertices: int | None) -> Layout:
        if vertices is None:
            return layout(capacity, capacity * REACH, words=2)
        return layout(capacity, min(capacity * REACH, math.comb(vertices, 2)), words=1)

    def add_edges(self, u: Column, v: Column, counts: Column) -> None:
        codes = (u << 32 | v)[:, None] if self.words == 1 else np.stack((u, v), axis=1)
        self.add(codes.view(np.uint64), counts, _edge_levels(u, v, self.salt, self.tables))


def ends_of(edges: Entries) -> NDArray[np.uint64]:
    """The two vertex numbers of each recovered edge."""
    codes = edges.codes
    return codes if codes.shape[1] == 2 else np.hstack((codes >> u64(32), codes & u64(2**32 - 1)))


@kernel
def _edge_levels(u: In[np.int64], v: In[np.int64], salt: U64, levels: int) -> Column:
    found = np.empty(len(u), np.int64)
    for i in range(len(u)):
        found[i] = level_of(mix(mix(u64(u[i]) ^ salt)) ^ mix(mix(u64(v[i]) ^ salt)), levels)
    return found
