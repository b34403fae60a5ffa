"""What the methods on vertex triples share.

A triple's total is the number of its three edges that are present, if the graph is simple: 3 for a
triangle, and 2 for an open wedge.
"""

import math
from collections.abc import Iterator

import numpy as np

from sketchd.sketches.answers import Estimate
from sketchd.sketches.arithmetic.tail_intervals import share_bounds
from sketchd.sketches.graphs.triangle_methods.base import Method, MethodParams
from sketchd.sketches.graphs.triangle_methods.samples import Column, EdgeSample, Layout
from sketchd.sketches.jit import In, kernel
from sketchd.sketches.structures.one_sparse_cells import Codes

MOST_FANNED_VERTICES = 1024  # for methods in which an edge costs an update for every other vertex
_WITNESSES = 64
_CHUNK = 2**15  # triples are spelt out this many at a time


class TripleMethod(Method):
    """Keeps a few edges with their exact counts, to notice a graph that is not simple."""

    def __init__(self, params: MethodParams, seed: int) -> None:
        super().__init__(params, seed)
        self.vertices = params.vertices or 0
        self.all_triples = math.comb(self.vertices, 3)

    @classmethod
    def edge_layout(cls, params: MethodParams) -> Layout:
        return EdgeSample.layout(_WITNESSES, params.vertices)

    def suits_graph(self) -> bool:
        found = self.edges.recover()
        return found is None or bool((found[0].counts == 1).all())

    def is_blind(self) -> bool:
        found = self.edges.recover()
        return found is None or found[1] < 1

    def sampled_clustering(self, totals: Column) -> Estimate:
        """From the totals of a uniform sample of triples: a triangle is three closed wedges."""
        closed, opened = (int(np.count_nonzero(totals == total)) for total in (3, 2))
        if not closed + opened:
            return self.interval(None, 0, 1)
        shares = share_bounds(closed, closed + opened, self.params.delta)
        return self.interval(*(3 * share / (1 + 2 * share) for share in shares))


class FannedMethod(TripleMethod):
    """Updates all n - 2 triples that hold an edge."""

    most_vertices = MOST_FANNED_VERTICES

    @classmethod
    def fan_out(cls, params: MethodParams) -> int:
        return (params.vertices or 0) - 2

    def triples_of(self, u: Column, v: Column, counts: Column) -> Iterator[tuple[Codes, Column]]:
        step = _CHUNK // self.vertices
        for at in range(0, len(counts), step):
            part = slice(at, at + step)
            yield _triples(u[part], v[part], self.vertices), counts[part].repeat(self.vertices - 2)

    def in_edges(self, triple_mass: int) -> int:
        """The least mass of edges that gives triples this mass."""
        return -(-triple_mass // self.fan_out(self.params))


@kernel
def _triples(u: In[np.int64], v: In[np.int64], vertices: int) -> Codes:
    """A triple's code is its vertices in rising order, as the digits of a number in base n."""
    codes = np.empty((len(u) * (vertices - 2), 1), np.uint64)
    found = 0
    for i in range(len(u)):
        for w in range(vertices):
            if w != u[i] and w != v[i]:
                low, high = min(u[i], w), max(v[i], w)
                codes[found, 0] = (low * vertices + u[i] + v[i] + w - low - high) * vertices + high
                found += 1
    return codes
