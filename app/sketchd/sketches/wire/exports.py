"""What an export holds, whatever its form."""

from collections.abc import Mapping
from dataclasses import dataclass

from sketchd.sketches.contract import AnySketch, Definition
from sketchd.sketches.sparse.buckets import Buckets
from sketchd.sketches.windows import Window

FORMAT_VERSION = 1  # unless a state needs a later one: see `Sketch.export_format`
LATEST_FORMAT = 2
PIECE_BYTES = 2**20


@dataclass(frozen=True)
class Export:
    """Sketches of one definition by bucket number. Without a window there is just bucket 0."""

    definition: Definition
    window: Window | None
    buckets: Mapping[int, AnySketch]
    packed: bool = False  # write the buckets that hold little in their packed form

    @staticmethod
    def of(sketch: AnySketch) -> "Export":
        return Export(sketch.definition, None, {0: sketch})

    @property
    def nbytes(self) -> int:
        if isinstance(self.buckets, Buckets):
            return self.buckets.nbytes
        return sum(sketch.nbytes for sketch in self.buckets.values())

    def least_mass(self) -> int:
        if isinstance(self.buckets, Buckets):
            return self.buckets.least_mass()
        return sum(sketch.least_mass() for sketch in self.buckets.values())

    def version(self) -> int:
        """The earliest format that can hold it."""
        if self.definition.by or self.packed or (self.window and self.window.is_long):
            return LATEST_FORMAT
        # Only removals can call for more, and it would be dear to load a window's buckets twice.
        sketches = self.buckets.values() if self.definition.kind.removals else ()
        return max((sketch.export_format for sketch in sketches), default=FORMAT_VERSION)
