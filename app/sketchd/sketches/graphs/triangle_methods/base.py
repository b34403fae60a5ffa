"""What the `triangles` kind asks of a method."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

from pydantic import Field

from sketchd.sketches.answers import Estimate
from sketchd.sketches.graphs.parts.vertices import GraphParams
from sketchd.sketches.graphs.triangle_methods.samples import Column, EdgeSample, Layout
from sketchd.sketches.state import State, StateReader
from sketchd.sketches.structures.peeling import MAX_CAPACITY


class MethodParams(GraphParams):
    capacity: int = Field(
        default=16_384,
        ge=1,
        le=MAX_CAPACITY,
        description="What buys accuracy: the edges or triples that are sampled or, for `moments`, "
        "the counters in a row.",
    )
    delta: float = Field(
        default=0.05, ge=1e-9, le=0.1, description="The chance that an interval misses the truth."
    )


class Method(ABC):
    """A linear sketch of a graph, which starts from a sample of its edges with their exact counts.

    The verbs are those of `Sketch`. A method that keeps more extends each with its own state.
    """

    most_vertices: ClassVar[int | None] = None  # set if the method needs `vertices`

    def __init__(self, params: MethodParams, seed: int) -> None:
        self.params = params
        self.seed = seed
        self.edges = EdgeSample(self.edge_layout(params), seed)

    @classmethod
    @abstractmethod
    def edge_layout(cls, params: MethodParams) -> Layout: ...

    @classmethod
    def size(cls, params: MethodParams) -> int:
        return cls.edge_layout(params).nbytes

    @classmethod
    @abstractmethod
    def guarantee(cls, params: MethodParams) -> str: ...

    @classmethod
    def fan_out(cls, params: MethodParams) -> int:
        """The most times that one counter may receive an edge's count."""
        return 1

    @classmethod
    def row_seconds(cls, params: MethodParams) -> float:
        return 1.5e-7 * cls.fan_out(params)

    def add(self, u: Column, v: Column, counts: Column) -> None:
        """Add edges, given by vertex numbers with u below v."""
        self.edges.add_edges(u, v, counts)

    def combine(self, other: Self, weight: int) -> None:
        self.edges.combine(other.edges, weight)

    def dump(self) -> State:
        return {"edges": self.edges.cells}

    def restore(self, state: StateReader) -> None:
        self.edges.restore(state, "edges")

    def least_mass(self) -> int:
        return self.edges.least_mass()

    @abstractmethod
    def triangles(self) -> Estimate: ...

    @abstractmethod
    def clustering(self) -> Estimate: ...

    def suits_graph(self) -> bool:
        """False if the state shows a graph for which the method's bounds do not hold."""
        return True

    def is_blind(self) -> bool:
        """Whether an edge with a negative count could skew the answers without showing."""
        return False

    def interval(self, estimate: float | None, lower: float, upper: float) -> Estimate:
        if estimate is not None:
            estimate = min(max(estimate, lower), upper)
        confidence = 1 - self.params.delta
        return Estimate(estimate=estimate, lower=lower, upper=upper, confidence=confidence)


def undecoded() -> Estimate:
    warning = "No sample could be recovered: the graph is too large for this capacity."
    return Estimate(estimate=None, lower=None, upper=None, confidence=None, warnings=[warning])
