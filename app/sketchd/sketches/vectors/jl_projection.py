"""Johnson-Lindenstrauss projection: distances between long vectors, from short ones.

The point of an id is the sum of its rows, each times its count; an id whose rows are all deleted is
gone, and so is one whose counts sum to less than zero. The sketch keeps only the point's image
under a random matrix of k rows of +-1 / sqrt(k). One squared distance is then off by a factor
beyond 1 +- epsilon with probability at most 2 exp(-k (epsilon^2 / 4 - epsilon^3 / 6)), and k is
chosen to cover all pairs among `points` points at once. It does not depend on `dimension`, so only
long vectors get shorter.

Coordinates are rounded to `resolution` and all that follows is exact integer arithmetic, so that
deletions cancel and merges are exact. Intervals allow for the rounding as long as every deletion
takes back a row that was added. A coordinate is at most about 2^61 `resolution` / `dimension`.

Achlioptas, "Database-friendly random projections: Johnson-Lindenstrauss with binary coins", 2003.
"""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from sketchd.sketches.answers import Answer, Confident, Estimate, percent
from sketchd.sketches.arithmetic.arrays import with_room
from sketchd.sketches.batches import VectorBatch, absolute_sum
from sketchd.sketches.contract import Model
from sketchd.sketches.errors import quote
from sketchd.sketches.hashing import coefficients
from sketchd.sketches.jit import In2, kernel
from sketchd.sketches.keys import Keys
from sketchd.sketches.negatives import LEFT_OUT
from sketchd.sketches.params import Sizing, accuracy, dimension
from sketchd.sketches.queries import Key, Limit, query
from sketchd.sketches.registry import register
from sketchd.sketches.rows import Rows
from sketchd.sketches.state import State, StateReader
from sketchd.sketches.vectors.parts.ids import Ids, Neighbor
from sketchd.sketches.vectors.parts.points import (
    EXAMPLE_DIMENSION,
    Integers,
    Vector,
    VectorParams,
    VectorSketch,
)
from sketchd.sketches.vectors.parts.signed_sums import BLOCK_ROWS, signed_sums
from sketchd.sketches.vectors.parts.wide_sums import WideSums

_ROW_BITS = 62  # a row's image is within 2^62, so 2^63 rows sum to less than 2^126
_CELLS_AT_ONCE = 2**16
_ANSWER_BYTES = 64  # for a coordinate, on its way from an array to JSON


def _distortion(rows: int, pairs: int, delta: float) -> float:
    """The epsilon that so many rows give to so many pairs at once, except with chance `delta`."""
    exponent = math.log(2 * pairs / delta) / rows
    if 12 * exponent >= 1:  # only the upper tail is left, and a chi-square's bounds it
        return max(1.0, 2 * math.sqrt(exponent) + 2 * exponent)
    angle = 2 / 3 * math.asin(math.sqrt(12 * exponent))  # solves e^2 / 4 - e^3 / 6 = exponent
    return math.sin(angle / 2) ** 2 + math.sqrt(3) / 2 * math.sin(angle)


def _epsilon(params: "JlParams", rows: int) -> float:
    return _distortion(rows, math.comb(params.points, 2), params.delta)


class JlParams(VectorParams):
    epsilon: float = accuracy(0.3, "The most relative error of a squared distance.")
    delta: float = Field(
        default=0.01, ge=1e-100, lt=1, description="The chance that any pair is off by more."
    )
    points: int = Field(
        default=1000, ge=2, le=2**40, description="How many ids the guarantee covers; not a limit."
    )
    target_dimension: int = dimension(
        "Coordinates of a projection: ln(points^2 / delta) / (epsilon^2 / 4 - epsilon^3 / 6)."
    )
    resolution: float = Field(
        default=1e-7,
        ge=1e-100,
        le=1e50,
        description="Coordinates are rounded to multiples of the largest power of two up to this. "
        "A coarser one allows larger coordinates.",
    )

    sizing = (Sizing("epsilon", "target_dimension", _epsilon),)

    @property
    def step(self) -> float:
        """What an integer of the state counts."""
        return math.ldexp(0.5, math.frexp(self.resolution)[1])


class Projection(Answer):
    vector: list[float] = Field(description="The image, of `target_dimension` coordinates.")


class BoundedNeighbor(Neighbor):
    lower: float
    upper: float | None


class BoundedNeighbors(Confident):
    neighbors: list[BoundedNeighbor] = Field(description="The closest first, by estimate.")


@register
class JlProjection(VectorSketch[JlParams]):
    kind = "jl_projection"
    summary = "How far apart are these long vectors?"
    space = "about 32 ln(points^2 / delta) / epsilon^2 bytes an id"
    model = Model.LINEAR
    exact_merge = True
    examples = ({"dimension": EXAMPLE_DIMENSION, "epsilon": 0.6, "points": 50},)

    @classmethod
    def size(cls, params: JlParams) -> int:
        """The matrix, at a bit an entry, and room to answer `project`."""
        return 8 * math.prod(_matrix_words(params)) + _ANSWER_BYTES * params.target_dimension

    @classmethod
    def row_seconds(cls, params: JlParams) -> float:
        return (4e-11 * params.dimension + 1e-8) * params.target_dimension

    @classmethod
    def guarantee(cls, params: JlParams) -> str:
        saving = _no_saving(params)
        return (
            f"With probability {percent(1 - params.delta)}, all squared distances among "
            f"{params.points:,} points are within "
            f"{percent(_epsilon(params, params.target_dimension))} of the truth, once coordinates "
            f"are rounded to multiples of {params.step:.3g}{saving and '; but '}{saving}."
        )

    @classmethod
    def coordinate_limit(cls, params: JlParams) -> tuple[float, str]:
        limit = math.ldexp(params.step, _ROW_BITS - (params.dimension - 1).bit_length())
        return limit, "a coarser resolution allows more"

    @classmethod
    def reduce(cls, params: JlParams, seed: int, batch: VectorBatch) -> Rows:
        return {
            "ids": batch.ids,
            "steps": _rounded(batch.vectors, params.step),
            "counts": batch.counts,
        }

    @classmethod
    def growth(cls, params: JlParams, rows: Rows) -> int:
        return Ids.growth(rows["ids"], 8 * params.target_dimension + 8)

    @property
    def nbytes(self) -> int:
        return self._signs.nbytes + self.ids.nbytes + self.images.nbytes + self.counts.nbytes

    def setup(self) -> None:
        words = coefficients(self.seed, "jl_projection", *_matrix_words(self.params))
        self._signs = words.astype("<u8", copy=False).view(np.uint8)
        self.ids = Ids()
        self.images = WideSums.of(np.zeros((0, self.params.target_dimension), np.int64))
        self.counts = np.zeros(0, np.int64)  # each id's rows, less its deletions

    def apply(self, rows: Rows) -> None:
        slots, counts = self._slots(rows["ids"]), rows["counts"]
        at_once = BLOCK_ROWS * (1 + _CELLS_AT_ONCE // (BLOCK_ROWS * self.params.target_dimension))
        for start in range(0, len(slots), at_once):
            part = slice(start, start + at_once)
            self.images.add(slots[part], self._image(rows["steps"][part]), counts[part])
        np.add.at(self.counts, slots, counts)
        self._settle(np.unique(slots))

    def combine(self, other: Self, weight: int) -> None:
        theirs = other.ids.held()
        slots = self._slots(other.ids.keys(theirs))
        self.images.add(slots, other.images.take(theirs), np.full(len(slots), weight))
        self.counts[slots] += weight * other.counts[theirs]
        self._settle(slots)

    def dump(self) -> State:
        slots = self.ids.in_order()
        images = self.images.take(slots).dump()
        return {"ids": self.ids.keys(slots), "counts": self.counts[slots], **images}

    def restore(self, state: StateReader) -> None:
        self.ids.restore(state)
        self.counts = state.array("counts", np.int64, (len(self.ids),))
        self.images = WideSums.restored(state, len(self.ids), self.params.target_dimension)
        self._settle(self.ids.held())

    def least_mass(self) -> int:
        return max(absolute_sum(self.counts), -(-self.images.largest() >> _ROW_BITS))

    @query()
    def project(self, vector: Vector) -> Projection:
        """The image of a vector. Sketches with the same parameters and seed give the same one."""
        image = self._image(_rounded(self.point(vector), self.params.step)).low[0]
        return Projection(vector=(image * self._scale).tolist(), warnings=self._warnings([]))

    @query()
    def distance(
        self,
        a: Annotated[Key, Field(description="An id.", examples=["a"])],
        b: Annotated[Key, Field(description="Another id.", examples=["b"])],
    ) -> Estimate:
        """The Euclidean distance between two ids' points; null if either has none."""
        first, second = self._find(a), self._find(b)
        if first is None or second is None:
            absent = [name for name in dict.fromkeys((a, b)) if self._find(name) is None]
            warnings = [f"No point has the id {quote(name)}." for name in absent]
            warnings += [LEFT_OUT] * any(self.ids.find(name) is not None for name in absent)
            warnings += self._warnings([])
            return Estimate(
                estimate=None, lower=None, upper=None, confidence=None, warnings=warnings
            )
        if first == second:
            return Estimate.exact(0.0, self._warnings([]))
        image = self.images.take(np.array([second]))
        estimate = self.images.distances(np.array([first]), image).item() * self._scale
        rounded_rows = self._rows(first) + self._rows(second)
        lower, upper = self._bounds(estimate, math.comb(len(self.ids), 2), rounded_rows)
        return Estimate(
            estimate=estimate,
            lower=lower,
            upper=upper,
            confidence=1 - self.params.delta,
            warnings=self._warnings([first, second]),
        )

    @query()
    def nearest(self, vector: Vector, n: Limit = 10) -> BoundedNeighbors:
        """The ids whose images are closest to a vector's. Compares it with every one."""
        image = self._image(_rounded(self.point(vector), self.params.step))
        held = self.ids.held()
        slots = held[self.counts[held] >= 0]
        closest = self.ids.closest(slots, self.images.distances(slots, image) * self._scale, n)
        neighbors = []
        for estimate, name, slot in closest:
            lower, upper = self._bounds(estimate, len(slots), self._rows(slot) + 1)
            neighbors.append(BoundedNeighbor(id=name, distance=estimate, lower=lower, upper=upper))
        return BoundedNeighbors(
            neighbors=neighbors,
            confidence=1 - self.params.delta,
            warnings=[LEFT_OUT] * (len(slots) < len(held))
            + self._warnings([slot for _, _, slot in closest]),
        )

    @property
    def _scale(self) -> float:
        return self.params.step / math.sqrt(self.params.target_dimension)

    def _image(self, steps: Integers) -> WideSums:
        return WideSums.of(signed_sums(self._signs, steps, self.params.target_dimension))

    def _find(self, name: str) -> int | None:
        slot = self.ids.find(name)
        return None if slot is None or self.counts[slot] < 0 else slot

    def _slots(self, ids: Keys) -> Integers:
        slots = self.ids.slots(ids)
        self.images.make_room(self.ids.used)
        self.counts = with_room(self.counts, self.ids.used)
        return slots

    def _settle(self, slots: Integers) -> None:
        """Note which of these distinct slots still hold a point."""
        held = self.counts[slots] != 0
        held[~held] = self.images.nonzero(slots[~held])
        self.ids.mark(slots, held)
        if (kept := self.ids.compact()) is not None:
            self.images, self.counts = self.images.take(kept), self.counts[kept]

    def _rows(self, slot: int) -> int:
        """How many rounded rows make up a point. If they net to none, two at least are left."""
        return int(self.counts[slot]) or 2

    def _bounds(self, estimate: float, pairs: int, rounded_rows: int) -> tuple[float, float | None]:
        params = self.params
        epsilon = _distortion(params.target_dimension, pairs, params.delta)
        rounding = rounded_rows * params.step / 2 * math.sqrt(params.dimension)
        lower = max(0.0, estimate / math.sqrt(1 + epsilon) - rounding)
        return lower, estimate / math.sqrt(1 - epsilon) + rounding if epsilon < 1 else None

    def _warnings(self, slots: list[int]) -> list[str]:
        warnings = []
        if saving := _no_saving(self.params):
            warnings.append(f"Keeping the vectors themselves would be better: {saving}.")
        if len(self.ids) > self.params.points:
            warnings.append(
                f"The sketch holds {len(self.ids):,} points and was sized for "
                f"{self.params.points:,}, so errors may exceed epsilon. Intervals allow for that."
            )
        if (self.counts[slots] == 0).any():
            warnings.append(
                "Rows that were never added were deleted from an id in this answer, so its "
                "interval may not allow for all rounding of coordinates to the resolution."
            )
        return warnings


def _no_saving(params: JlParams) -> str:
    if params.target_dimension < params.dimension:
        return ""
    return (
        f"the projection has {params.target_dimension:,} coordinates, which is not smaller than "
        f"the {params.dimension:,} of the input"
    )


def _matrix_words(params: JlParams) -> tuple[int, int]:
    """Bit b of byte j in row g is set where input 8 g + b is subtracted from output j."""
    return -(-params.dimension // 8), -(-params.target_dimension // 8)


@kernel
def _rounded(vectors: In2[np.float64], step: float) -> Integers:
    steps, scale = np.empty(vectors.shape, np.int64), 1 / step  # exact, for a power of two
    for i in range(len(vectors)):
        for j in range(vectors.shape[1]):
            steps[i, j] = np.rint(vectors[i, j] * scale)
    return steps
