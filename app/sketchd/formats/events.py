"""A decoded body, and the one way in which any format's columns become a batch."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial

import numpy as np

from sketchd.errors import InvalidRequestError
from sketchd.formats.assembly import assemble, read_counts
from sketchd.formats.choices import BY, SET, Choice
from sketchd.formats.columns import Column, Integers, Mask, Reading
from sketchd.formats.documents.object_columns import ObjectColumn
from sketchd.formats.mapping import (
    LINE_NUMBER,
    ROLES,
    check_columns,
    check_coordinates,
    required_roles,
)
from sketchd.formats.spelling import condition_cells
from sketchd.formats.values.number_columns import NumberColumn
from sketchd.service.writing.selection import Selection, row_number
from sketchd.service.writing.sieve import NONE_REJECTED, Rows, Sieve
from sketchd.sketches.batches import Input
from sketchd.sketches.errors import RowError, quote
from sketchd.sketches.grouping.conditions import Cells, Matches, Where
from sketchd.sketches.grouping.labels import Texts

Found = dict[str, Column]  # by role


class Events(ABC):
    """The rows of a body, from which each sketch picks its columns."""

    @abstractmethod
    def select(self, taken: Input, columns: Mapping[str, str]) -> Selection:
        """The batch for a sketch. `columns` says where a role's cells are, as in item -> path."""


class Table(Events):
    """Events as rows and columns. A format finds the columns; the rest is the same for all."""

    rejected = NONE_REJECTED  # lines that are not among the rows, because they are malformed

    def __init__(self, reading: Reading, rows: int, blank: int = 0) -> None:
        self.reading = reading
        self.rows = rows
        self.blank = blank  # lines that are not among the rows, and count as skipped

    @abstractmethod
    def find(self, taken: Input, columns: Mapping[str, str]) -> dict[str, Column]:
        """The column for each role that has one. An empty source rules a role out."""

    def field(self, source: str) -> Column | None:
        """The column with this name or position, if there is one."""
        return None

    def lacking(self, source: str) -> str:
        """The start of a message, where `field` finds nothing."""
        return f"no column is named {quote(source)}"

    def misfits(self, taken: Input, choice: Choice) -> Iterable[RowError]:
        """The rows whose form does not suit this sketch. `find` may give them any cells."""
        return ()

    def where(self, row: int) -> str:
        return row_number(self.reading.rows_before + row)

    def line_numbers(self) -> Integers:
        return np.arange(1, self.rows + 1) + self.reading.rows_before

    def lineup(self) -> Mask | None:
        """Which of the body's lines or records are its rows, unless all are."""
        return None

    def select(self, taken: Input, columns: Mapping[str, str]) -> Selection:
        choice = Choice.given(columns)
        if choice:
            check_columns(taken, choice)
            if "vector" in choice:
                check_coordinates(choice["vector"], self.rows)
        skip_errors = self.reading.options.skip_errors
        sieve = Sieve(self.rows, self.where, skip_errors)
        for error in self.misfits(taken, choice):
            sieve.reject(error)
        find: Callable[[], Found] = partial(self._find_all, taken, choice)
        filtered = skipped = 0
        if choice.filters:
            find = cache(find)
            filtered = sum(self._filter(taken, choice, w, find, sieve) for w in choice.filters)
        # Rows that do not meet the conditions may well lack the fields, so they refuse nothing.
        found = find() if len(sieve) or not self.rows else {}
        if len(sieve):
            skipped = self._skip_empty(taken, choice, found, sieve)
        batch, times = assemble(taken, choice, found, sieve, self.reading)
        return Selection(
            batch,
            self.blank + skipped,
            times,
            sieve.locate,
            self.reading.take_warnings() if self.reading.warnings else (),
            filtered,
            sieve.rejected(self.rejected),
            skip_errors,
            partial(sieve.lineup, self.lineup),
        )

    def _find_all(self, taken: Input, choice: Choice) -> Found:
        if choice.get("id") == LINE_NUMBER:
            found = self._find_or_ids_alone(taken, {**choice, "id": ""})
            found["id"] = NumberColumn(self.line_numbers(), self.reading)
        else:
            found = self._find_or_ids_alone(taken, choice)
        for name in choice.by_own_name(taken) if taken.by and self.rows else ():
            if name in found.keys() - choice.keys() - {*required_roles(taken)}:
                self.reading.warn(
                    f"the column {quote(name)} was read as a dimension and also as each row's "
                    f"{name}: pass {name}={name} if that is meant, or {name}= if it is not"
                )
            found[BY + name] = self.field(name) or self._nulls(
                name,
                f"name the column of that dimension with {BY}{name}=, "
                f"or give it one value with {SET}{name}=",
            )
        return found

    def _nulls(self, source: str, advice: str) -> Column:
        """In place of a field that no row has, unless that is likely a slip of the pen."""
        if not self.reading.options.sparse:
            raise InvalidRequestError(
                f"{self.lacking(source)}: {advice}, or pass sparse=true to read it as null"
            )
        return ObjectColumn([None] * self.rows, self.reading, source)

    def _filter(
        self, taken: Input, choice: Choice, where: Where, find: Callable[[], Found], sieve: Sieve
    ) -> int:
        """A condition's field is a column of the body, or else a role or a dimension."""

        @cache
        def column(name: str) -> Column | None:
            if found := self.field(name):
                return found
            if name in choice.fixed:
                return None
            if name in ROLES[taken.shape] or name in taken.by:
                found = find().get(name) or find().get(BY + name)
            return found or self._nulls(name, "check the field in where=")

        def matches(rows: Rows | None) -> Matches:
            count = self.rows if rows is None else len(rows)

            def cells(name: str) -> Cells | Texts:
                if (found := column(name)) is None:
                    return Texts.constant(choice.fixed[name], count)
                return condition_cells(found if rows is None else found.take(rows))

            return where.matches(cells, count)

        if (met := sieve.attempt(matches)) is None:
            return 0
        for text in met.warnings:
            self.reading.warn(text)
        return sieve.keep(met.mask)

    def _skip_empty(self, taken: Input, choice: Choice, found: Found, sieve: Sieve) -> int:
        """Leave out the rows that lack their key or value, or a part of it."""
        skipped, parts = 0, choice.parts
        for role in parts or required_roles(taken):
            if role not in found:
                raise self._lacks(role)
            if role in ("value", "vector"):
                empty = found[role].missing(False)
            elif parts or self.reading.options.keys == "integer":
                empty = found[role].nulls()
            else:
                empty = found[role].missing(True)
            if empty is not None:
                bare = role == "vector" and taken.most_bare
                deleting = self._deleting(found, sieve) if bare else False
                skipped += sieve.keep(~sieve.among_kept(empty) | deleting)
        return skipped

    def _find_or_ids_alone(self, taken: Input, columns: Mapping[str, str]) -> dict[str, Column]:
        """`find`, but rows that all delete by id need no column of vectors."""
        try:
            return self.find(taken, columns)
        except InvalidRequestError:
            found = {}
            if taken.most_bare:
                with contextlib.suppress(InvalidRequestError):
                    found = self.find(taken, {**columns, "vector": ""})
            sieve = Sieve(self.rows, self.where, self.reading.options.skip_errors)
            if "count" not in found or not self._deleting(found, sieve).all():
                raise
        return found | {"vector": ObjectColumn([None] * self.rows, self.reading, "vector")}

    def _deleting(self, found: Found, sieve: Sieve) -> Mask:
        counts = None
        if (column := found.get("count")) is not None:
            counts = sieve.attempt(lambda r: read_counts(column if r is None else column.take(r)))
        return np.zeros(len(sieve), np.bool_) if counts is None else counts < 0

    def _lacks(self, role: str) -> InvalidRequestError:
        if role == "id":
            return InvalidRequestError(
                "this sketch needs an id for each vector: name their column with id=, "
                f"or pass id={LINE_NUMBER} to number the rows"
            )
        return InvalidRequestError(f"no row has {role!r}: name its column with {role}=")
