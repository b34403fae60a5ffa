"""The exact triangles of a graph in memory, edge by edge, in O(m^1.5) time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.graphs.triangle_methods.samples import Column
from sketchd.sketches.jit import In, kernel


class Census(NamedTuple):
    degrees: Column  # of the vertices, in rising order
    u: Column  # each edge's ends, as places in `degrees`
    v: Column
    closing: Column  # the triangles on each edge

    @property
    def triangles(self) -> int:
        return int(self.closing.sum()) // 3

    @property
    def wedges(self) -> int:
        return int((self.degrees * (self.degrees - 1)).sum()) // 2


def take_census(ends: NDArray[np.uint64]) -> Census:
    """`ends` has a row of two vertex numbers for each distinct edge."""
    _, vertices, degrees = np.unique(ends.reshape(-1), return_inverse=True, return_counts=True)
    by_degree = np.argsort(degrees, kind="stable")
    a, b = np.argsort(by_degree)[vertices].reshape(-1, 2).T
    # An edge points to its end of higher degree, so no vertex has more than sqrt(2 m) going out.
    u, v = np.minimum(a, b), np.maximum(a, b)
    order = np.argsort(u, kind="stable")
    u, v = u[order], v[order]
    starts = np.searchsorted(u, np.arange(len(degrees) + 1))
    return Census(degrees[by_degree], u, v, _closing(starts, v))


@kernel
def _closing(starts: In[np.int64], heads: In[np.int64]) -> Column:
    closing = np.zeros(len(heads), np.int64)
    edge_to = np.zeros(len(starts), np.int64)  # one more than the latest edge seen into each vertex
    for vertex in range(len(starts) - 1):
        for edge in range(starts[vertex], starts[vertex + 1]):
            edge_to[heads[edge]] = edge + 1
        for first in range(starts[vertex], starts[vertex + 1]):
            for second in range(starts[heads[first]], starts[heads[first] + 1]):
                third = edge_to[heads[second]] - 1
                if third >= starts[vertex]:
                    closing[first] += 1
                    closing[second] += 1
                    closing[third] += 1
    return closing
