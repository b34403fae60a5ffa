"""A column of cells, which each format supplies and which can be read in any role.

Cells that do not suit the role raise one RowError with their places in the column. Missing cells
are taken out before a column is read.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sketchd.formats.options import Options
from sketchd.sketches.errors import RowError, quote
from sketchd.sketches.keys import Keys
from sketchd.write_warnings import merged, warning

T = TypeVar("T")
Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]


@dataclass(slots=True)
class Reading:
    """The options of one body, and what its rows have shown so far. Its pieces share it."""

    options: Options
    usual_decimal: str = "."
    decimals: dict[str, str] = field(default_factory=dict)  # by column
    date_orders: dict[str, str] = field(default_factory=dict)  # by column
    fields: set[str] = field(default_factory=set)  # mapped fields that some row has had
    first_row: list[str] | None = None  # its cells, where columns go by position
    warnings: list[str] = field(default_factory=list)  # that no selection has taken yet
    separator: str | None = None  # between the fields of plain text; a space for any blanks
    # A part of a document or a table has a copy with its own place, and shares the rest.
    is_part: bool = False
    rows_before: int = 0
    first_line: int = 1

    def warn(self, text: str, example: str = "") -> None:
        """Add a warning to the selection that is being made. See `write_warnings.warning`."""
        self.warnings[:] = merged(self.warnings, [warning(text, example)])

    def take_warnings(self) -> list[str]:
        taken, self.warnings[:] = self.warnings[:], []
        return taken


class Column(ABC):
    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def cell(self, row: int) -> object:
        """One cell, for a message."""

    @abstractmethod
    def take(self, rows: Integers) -> "Column": ...

    def read_at(self, rows: Integers | None, read: Callable[["Column"], T]) -> T:
        """What `read` makes of these rows, or of all. A fault has its place in the whole column."""
        if rows is None:
            return read(self)
        try:
            return read(self.take(rows))
        except RowError as error:
            raise error.at(rows) from None

    def missing(self, as_key: bool) -> Mask | None:
        """Which cells are null or empty; None if none is."""
        return None

    def nulls(self) -> Mask | None:
        """Which cells are null as a dimension or to a condition: the missing ones, and NaN."""
        return self.missing(True)

    def mapped(self) -> "Column":
        """This column as a mapping reads it, for which text that spells a number is one."""
        return self

    def keys(self) -> Keys:
        raise self.unfit(None, KEY)

    def texts(self, wanted: str | None) -> Keys:
        """Each cell as `value_text` spells it. With nothing `wanted`, a fraction is spelt too."""
        raise self.unfit(None, wanted or "text or a number")

    def nearest(self) -> NDArray[Any] | None:
        """Each cell as a float, or NaN, if the column can tell that in bulk. It refuses none."""
        return None

    def numbers(self) -> Floats:
        raise self.unfit(None, NUMBER)

    def counts(self) -> Integers:
        raise self.unfit(None, COUNT)

    def times(self) -> Integers:
        """Milliseconds since the epoch."""
        raise self.unfit(None, TIME)

    def vectors(self, dimension: int | None) -> Floats:
        if dimension not in (None, 1):
            raise self.unfit(None, VECTOR)
        return self.numbers().reshape(-1, 1)

    def unfit(self, wrong: Mask | Integers | None, wanted: str) -> RowError:
        """For these cells, or for all."""
        rows = np.arange(len(self)) if wrong is None else wrong
        return RowError.among(rows, lambda row: f"{self.shown(row)} is not {wanted}")

    def shown(self, row: int) -> str:
        return quote(self.cell(row))


KEY = "a key, which is text or an integer"
NUMBER = "a number"
COUNT = "a count, which is a signed 64-bit integer"
TIME = "a time"
VECTOR = "a vector, which is a list of numbers"


class Coordinates(Column):
    """Vectors that have a column for each coordinate."""

    def __init__(self, parts: Sequence[Column]) -> None:
        self.parts = parts

    def __len__(self) -> int:
        return len(self.parts[0])

    def cell(self, row: int) -> object:
        return [part.cell(row) for part in self.parts]

    def take(self, rows: Integers) -> Column:
        return Coordinates([part.take(rows) for part in self.parts])

    def missing(self, as_key: bool) -> Mask | None:
        absent = np.ones(len(self), np.bool_)
        for part in self.parts:
            if (mask := part.missing(False)) is None:
                return None
            absent &= mask
        return any_of(absent)

    def vectors(self, dimension: int | None) -> Floats:
        numbers, errors = [], []
        for at, part in enumerate(self.parts):
            try:
                if (mask := part.missing(False)) is not None:
                    raise RowError.among(mask, f"coordinate {at + 1} is missing")
                numbers.append(part.numbers())
            except RowError as error:
                errors.append(error)
        if errors:
            pairs = (zip(e.rows.tolist(), e.reasons, strict=False) for e in reversed(errors))
            reasons = {row: reason for each in pairs for row, reason in each}
            wrong = np.unique(np.concatenate([error.rows for error in errors]))
            raise RowError.among(wrong, reasons.__getitem__)
        return np.stack(numbers, axis=1)


def any_of(mask: Mask) -> Mask | None:
    return mask if mask.any() else None


def reshape(flat: Column, lengths: Integers, dimension: int | None) -> Floats:
    """Vectors from their coordinates, laid end to end, and the length of each."""
    width = int(lengths[0]) if dimension is None else dimension
    if (wrong := any_of(lengths != width)) is not None:
        raise RowError.among(
            wrong, lambda row: f"the vector has {lengths[row]} coordinates, and {width} are needed"
        )
    if not width:
        raise RowError(0, "the vector is empty")
    try:
        if (absent := flat.missing(False)) is not None:
            raise RowError.among(absent, "it is missing")
        return flat.numbers().reshape(-1, width)
    except RowError as error:
        rows, firsts = np.unique(error.rows // width, return_index=True)
        cell_of = dict(zip(rows.tolist(), firsts.tolist(), strict=True))
        cells, reasons = error.rows, dict(enumerate(error.reasons))

        def explain(row: int) -> str:
            reason = reasons.get(cell_of[row], f"it is not {NUMBER}")
            return f"coordinate {cells[cell_of[row]] % width + 1}: {reason}"

        raise RowError.among(rows, explain) from None


def for_kernels(array: NDArray[Any], dtype: Any) -> NDArray[Any]:
    """`array` as C-contiguous, aligned `dtype`, copied only if need be."""
    found = np.ascontiguousarray(array, dtype)
    return found if found.flags.aligned else found.copy()
