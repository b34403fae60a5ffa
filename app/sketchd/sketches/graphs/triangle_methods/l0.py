"""The `l0` method: a uniform sample of the triples that hold an edge, with their exact totals.

The sample is the sparsest levels that can be peeled, so an update costs one table, where
independent L0 samplers would cost one cell for each draw. At rate p, the number of triangles in it
is binomial. That is informative from n m / capacity triangles on.
"""

import math
from typing import Self

import numpy as np

from sketchd.sketches.answers import Estimate, percent
from sketchd.sketches.arithmetic.tail_intervals import size_bounds
from sketchd.sketches.graphs.triangle_methods.base import MethodParams, undecoded
from sketchd.sketches.graphs.triangle_methods.samples import Column, Layout, LevelledSample, layout
from sketchd.sketches.graphs.triangle_methods.triple_stream import FannedMethod
from sketchd.sketches.state import State, StateReader
from sketchd.sketches.structures.levels import levels_of
from sketchd.sketches.structures.one_sparse_cells import Entries, code_hashes


def _layout(params: MethodParams) -> Layout:
    return layout(params.capacity, math.comb(params.vertices or 0, 3), words=1)


class SampledTriples(FannedMethod):
    def __init__(self, params: MethodParams, seed: int) -> None:
        super().__init__(params, seed)
        self._triples = LevelledSample(_layout(params), seed)

    @classmethod
    def size(cls, params: MethodParams) -> int:
        return super().size(params) + _layout(params).nbytes

    @classmethod
    def guarantee(cls, params: MethodParams) -> str:
        share = math.sqrt(2 * math.log(4 / params.delta) / (params.capacity / 2))
        return (
            f"In a simple graph, with probability {percent(1 - params.delta)} the count is off by "
            f"at most about {percent(share)} of the number of triples that hold an edge."
        )

    def add(self, u: Column, v: Column, counts: Column) -> None:
        super().add(u, v, counts)
        sample = self._triples
        for codes, totals in self.triples_of(u, v, counts):
            levels = levels_of(code_hashes(codes, self.seed), sample.salt, sample.tables)
            sample.add(codes, totals, levels)

    def combine(self, other: Self, weight: int) -> None:
        super().combine(other, weight)
        self._triples.combine(other._triples, weight)

    def dump(self) -> State:
        return {**super().dump(), "triples": self._triples.cells}

    def restore(self, state: StateReader) -> None:
        super().restore(state)
        self._triples.restore(state, "triples")

    def least_mass(self) -> int:
        return max(super().least_mass(), self.in_edges(self._triples.least_mass()))

    def suits_graph(self) -> bool:
        if not super().suits_graph():
            return False
        if not (found := self._triples.recover()):
            return True
        triples, rate = found
        if not np.isin(triples.counts, (1, 2, 3)).all():
            return False
        # With every triple in hand the answers claim to be exact, so this needs proof.
        return rate < 1 or not super().is_blind() or _proves_simple(triples, self.vertices)

    def is_blind(self) -> bool:
        found = self._triples.recover()
        return super().is_blind() and (found is None or found[1] < 1)

    def triangles(self) -> Estimate:
        if not (found := self._triples.recover()):
            return undecoded()
        seen, rate = int(np.count_nonzero(found[0].counts == 3)), found[1]
        if rate == 1:
            return Estimate.exact(seen)
        tail = self.params.delta / 4  # two sides, and two rates at which peeling may have stopped
        lower, upper = size_bounds(seen, rate, tail)
        most = self.all_triples
        return self.interval(round(seen / rate), min(lower, most), min(upper, most))

    def clustering(self) -> Estimate:
        if not (found := self._triples.recover()):
            return undecoded()
        answer = self.sampled_clustering(found[0].counts)
        return Estimate.exact(answer.estimate or 0) if found[1] == 1 else answer


def _proves_simple(triples: Entries, n: int) -> bool:
    """Whether the totals of all triples show that every edge's count is 0 or 1. Needs n > 4.

    Let the counts x sum to m, and those at a vertex to d. The totals sum to (n - 2) m, those at a
    vertex to (n - 3) d + m, and their squares to (n - 4) sum(x^2) + sum(d^2). And sum(x^2) is m
    just if each x is 0 or 1.
    """
    if n <= 4:
        return False
    codes, totals = triples.codes[:, 0].astype(np.int64), triples.counts
    at_vertex = np.zeros(n, np.int64)
    for place in (1, n, n * n):
        np.add.at(at_vertex, codes // place % n, totals)
    edges = int(totals.sum()) // (n - 2)
    degrees = (at_vertex - edges) // (n - 3)
    return int(totals @ totals - degrees @ degrees) == (n - 4) * edges
