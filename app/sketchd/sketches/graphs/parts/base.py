"""What the kinds that keep something for each vertex have in common."""

from typing import ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.batches import EdgeBatch
from sketchd.sketches.contract import Sketch
from sketchd.sketches.graphs.parts.vertices import GraphParams, Vertices, check_vertices, edge_rows
from sketchd.sketches.rows import Rows
from sketchd.sketches.state import StateReader

P = TypeVar("P", bound=GraphParams)


class GraphSketch(Sketch[P, EdgeBatch]):
    grows = True
    vertex_bytes: ClassVar[int]  # for each vertex, besides its name
    edge_bytes: ClassVar[int] = 0  # the most that a row adds, on average over many

    @classmethod
    def size(cls, params: P) -> int:
        return cls.vertex_bytes * (params.vertices or 0)

    @classmethod
    def check(cls, params: P, batch: EdgeBatch) -> None:
        check_vertices(params.vertices, batch)

    @classmethod
    def reduce(cls, params: P, seed: int, batch: EdgeBatch) -> Rows:
        return edge_rows(params.vertices, batch)

    @classmethod
    def growth(cls, params: P, rows: Rows) -> int:
        return Vertices.growth(rows, cls.vertex_bytes) + cls.edge_bytes * len(rows["u"])

    def setup(self) -> None:
        self.vertices = Vertices(self.params.vertices)

    def read_edges(self, state: StateReader) -> NDArray[np.int32]:
        """The field `edges` of untrusted state, which holds pairs of different vertices."""
        edges = state.array("edges", np.int32, (None, 2), 0, len(self.vertices) - 1)
        state.require((edges[:, 0] != edges[:, 1]).all(), "edges holds a self loop")
        return edges
