"""The `triples` method: a counter for each of `capacity` triples, drawn at random in advance.

The number that turn out to be triangles is binomial. It says little unless there are at least
n^3 / capacity triangles, but an edge costs only a search among the watched pairs.
"""

import math
from typing import Self

import numpy as np

from sketchd.sketches.answers import Estimate, percent
from sketchd.sketches.arithmetic.tail_intervals import share_bounds
from sketchd.sketches.graphs.triangle_methods.base import MethodParams
from sketchd.sketches.graphs.triangle_methods.samples import Column
from sketchd.sketches.graphs.triangle_methods.triple_stream import TripleMethod
from sketchd.sketches.hashing import coefficients
from sketchd.sketches.jit import In, Out, kernel
from sketchd.sketches.state import State, StateReader
from sketchd.sketches.structures.counter_tables import add_scaled


def watched_triples(vertices: int, count: int, seed: int) -> Column:
    """Independent, uniform sets of three vertices, each in rising order."""
    choices = np.array([vertices, vertices - 1, vertices - 2], np.uint64)
    a, b, c = (coefficients(seed, "triangle_triples", count, 3) % choices).astype(np.int64).T
    b += b >= a
    c += c >= np.minimum(a, b)
    c += c >= np.maximum(a, b)
    return np.sort(np.stack((a, b, c), axis=1))


class FixedTriples(TripleMethod):
    most_vertices = 2**20

    def __init__(self, params: MethodParams, seed: int) -> None:
        super().__init__(params, seed)
        self.totals = np.zeros(params.capacity, np.int64)
        triples = watched_triples(self.vertices, params.capacity, seed)
        pairs = (triples[:, [0, 0, 1]] << 32 | triples[:, [1, 2, 2]]).reshape(-1)
        order = np.argsort(pairs)
        self._pairs, self._watchers = pairs[order], order // 3

    @classmethod
    def size(cls, params: MethodParams) -> int:
        return super().size(params) + 56 * params.capacity

    @classmethod
    def row_seconds(cls, params: MethodParams) -> float:
        """With few vertices, many triples watch each pair."""
        watchers = 3 * params.capacity / math.comb(params.vertices or 0, 2)
        return super().row_seconds(params) + 5e-9 * watchers

    @classmethod
    def guarantee(cls, params: MethodParams) -> str:
        share = math.sqrt(math.log(2 / params.delta) / (2 * params.capacity))
        return (
            f"In a simple graph, with probability {percent(1 - params.delta)} the count is off by "
            f"at most {percent(share)} of the number of all triples of vertices."
        )

    def add(self, u: Column, v: Column, counts: Column) -> None:
        super().add(u, v, counts)
        pairs = u << 32 | v
        firsts = np.searchsorted(self._pairs, pairs)
        _add(self.totals, self._pairs, self._watchers, pairs, firsts, counts)

    def combine(self, other: Self, weight: int) -> None:
        super().combine(other, weight)
        add_scaled(self.totals, other.totals, weight)

    def dump(self) -> State:
        return {**super().dump(), "totals": self.totals}

    def restore(self, state: StateReader) -> None:
        super().restore(state)
        self.totals = state.array("totals", np.int64, self.totals.shape)

    def least_mass(self) -> int:
        return max(super().least_mass(), int(self.totals.max()), -int(self.totals.min()))

    def suits_graph(self) -> bool:
        in_range = bool(0 <= self.totals.min() <= self.totals.max() <= 3)
        return super().suits_graph() and in_range and self._totals_agree()

    def _totals_agree(self) -> bool:
        """In a simple graph an empty triple shows three pairs absent, and a triangle three present.

        No other triple's total may contradict them.
        """
        totals = self.totals[self._watchers]
        pair = np.diff(self._pairs, prepend=-1).astype(np.bool_).cumsum()
        absent, present = (
            np.bincount(self._watchers, np.bincount(pair, totals == total)[pair] > 0)
            for total in (0, 3)
        )
        return bool(((present <= self.totals) & (self.totals <= 3 - absent)).all())

    def triangles(self) -> Estimate:
        closed = int(np.count_nonzero(self.totals == 3))
        shares = share_bounds(closed, len(self.totals), self.params.delta)
        estimate, lower, upper = (share * self.all_triples for share in shares)
        return self.interval(round(estimate), math.floor(lower), math.ceil(upper))

    def clustering(self) -> Estimate:
        return self.sampled_clustering(self.totals)


@kernel
def _add(
    totals: Out[np.int64],
    watched: In[np.int64],
    watchers: In[np.int64],
    pairs: In[np.int64],
    firsts: In[np.int64],
    counts: In[np.int64],
) -> None:
    for i in range(len(pairs)):
        at = firsts[i]
        while at < len(watched) and watched[at] == pairs[i]:
            totals[watchers[at]] += counts[i]
            at += 1
