"""The `moments` method: triangles from three frequency moments of the stream of triples.

If Ti triples hold i edges, then F0 = T1 + T2 + T3, F1 = T1 + 2 T2 + 3 T3 and F2 = T1 + 4 T2 + 9 T3.
So T3 = F0 - 1.5 F1 + 0.5 F2, and there are (F2 - F1) / 2 wedges. F1 is exact; F0 and F2 come from
sketches whose errors are a share of n m, which swamps the triangles of a sparse graph.
"""

import math
from typing import Self

from sketchd.sketches.answers import Estimate, percent
from sketchd.sketches.distinct.l0_norm import L0Norm, L0NormParams
from sketchd.sketches.graphs.triangle_methods.base import MethodParams
from sketchd.sketches.graphs.triangle_methods.samples import Column
from sketchd.sketches.graphs.triangle_methods.triple_stream import FannedMethod
from sketchd.sketches.moments.ams_f2 import AmsF2, AmsF2Params
from sketchd.sketches.state import State, StateReader
from sketchd.sketches.structures.one_sparse_cells import code_hashes

Figures = list[float]  # an estimate, its lower and its upper bound


def _parts(params: MethodParams) -> tuple[L0NormParams, AmsF2Params]:
    """Sketches of about equal size and accuracy, which share the chance of a miss."""
    return (
        L0NormParams(width=max(64, params.capacity // 8), delta=params.delta / 2),
        AmsF2Params(width=params.capacity, delta=params.delta / 2),
    )


class TripleMoments(FannedMethod):
    def __init__(self, params: MethodParams, seed: int) -> None:
        super().__init__(params, seed)
        f0, f2 = _parts(params)
        self._f0, self._f2 = L0Norm(f0, seed), AmsF2(f2, seed)

    @classmethod
    def size(cls, params: MethodParams) -> int:
        f0, f2 = _parts(params)
        return super().size(params) + L0Norm.size(f0) + AmsF2.size(f2)

    @classmethod
    def guarantee(cls, params: MethodParams) -> str:
        f0, f2 = _parts(params)
        return (
            f"In a simple graph of n vertices and m edges, with probability "
            f"{percent(1 - params.delta)} the count is off by at most about "
            f"{f0.epsilon + 1.5 * f2.epsilon:.2g} n m."
        )

    def add(self, u: Column, v: Column, counts: Column) -> None:
        super().add(u, v, counts)
        for codes, totals in self.triples_of(u, v, counts):
            rows = {"hashes": code_hashes(codes, self.seed), "counts": totals}
            self._f0.apply(rows)
            self._f2.apply(rows)

    def combine(self, other: Self, weight: int) -> None:
        super().combine(other, weight)
        self._f0.combine(other._f0, weight)
        self._f2.combine(other._f2, weight)

    def dump(self) -> State:
        return {**super().dump(), **self._f0.dump(), **self._f2.dump()}

    def restore(self, state: StateReader) -> None:
        super().restore(state)
        self._f0.restore(state)
        self._f2.restore(state)

    def least_mass(self) -> int:
        return max(super().least_mass(), self.in_edges(self._f2.least_mass()))

    def triangles(self) -> Estimate:
        (estimate, lower, upper), _ = self._triangles_and_wedges()
        return self.interval(round(estimate), math.floor(lower), math.ceil(upper))

    def clustering(self) -> Estimate:
        (triangles, fewest, most), (wedges, least_wedges, most_wedges) = (
            self._triangles_and_wedges()
        )
        if not most_wedges:
            return self.interval(0, 0, 0)
        return self.interval(
            3 * triangles / wedges if wedges else None,
            min(1, 3 * fewest / most_wedges),
            min(1, 3 * most / least_wedges) if least_wedges else 1,
        )

    def _triangles_and_wedges(self) -> tuple[Figures, Figures]:
        f1 = int(self.edges.totals()[0].sum()) * (self.vertices - 2)
        f0 = _within(self._f0.distinct(), f1 / 3, min(f1, self.all_triples))
        f2 = _within(self._f2.second_moment(self._f2.row_squares()), f1, 3 * f1)
        wedges = [max(0, (square - f1) / 2) for square in f2]
        most = min(wedges[2] / 3, self.all_triples)
        counts = [min(max(0, a - 1.5 * f1 + 0.5 * b), most) for a, b in zip(f0, f2, strict=True)]
        return counts, wedges


def _within(answer: Estimate, least: float, most: float) -> Figures:
    """An answer's three figures, cut down to the range that any simple graph gives."""
    figures = answer.estimate, answer.lower, answer.upper
    return [most if figure is None else min(max(figure, least), most) for figure in figures]
