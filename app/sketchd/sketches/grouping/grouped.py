"""The combinator: one sketch of any mergeable kind for each group of rows, as a single sketch.

>>> visitors = create("hyperloglog", by=["page"])
>>> visitors = visitors.update(["ann", "bob", "ann"], by={"page": ["/a", "/a", "/b"]})
>>> [(each.group, each.estimate) for each in visitors.distinct(by="page").groups]
[({'page': '/a'}, 2), ({'page': '/b'}, 1)]
>>> visitors.distinct().estimate
2

It meets the contract itself, so logs, snapshots, windows, exports and merges need no case for it.
Its merge is the kind's merge, group by group, like the map monoid of Algebird. A group that
deletions leave empty is gone. Past `max_groups`, the rows of new groups go to one overflow group.
"""

import copy
import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np
from pydantic import InstanceOf

from sketchd.sketches.arithmetic.arrays import add_at
from sketchd.sketches.arithmetic.varints import offsets_of
from sketchd.sketches.batches import Batch, Input, absolute_sum
from sketchd.sketches.contract import AnySketch, Definition, Sketch
from sketchd.sketches.grouping import labels as labelling
from sketchd.sketches.grouping.conditions import Condition, Where
from sketchd.sketches.grouping.deadlines import paced
from sketchd.sketches.grouping.directory import OVERFLOW, Directory, Doubt
from sketchd.sketches.grouping.labels import Group, Mask, Numbers
from sketchd.sketches.grouping.tables import Table
from sketchd.sketches.keys import Keys
from sketchd.sketches.params import Params
from sketchd.sketches.rows import Rows, slice_rows
from sketchd.sketches.state import State, StateReader, flatten
from sketchd.sketches.structures.name_tables import names_growth, numbered

_UNLIMITED = 2**62
_EMPTY_BYTES = 256
_MOST_LOOK_UPS = 10_000
_OWN_COLUMNS = ("groups", "events", "sizes", "batches", "masses")


class GroupedParams(Params):
    each: InstanceOf[Params]
    by: tuple[str, ...]
    max_groups: int


class Part(NamedTuple):
    """One group of a sketch."""

    sketch: AnySketch
    events: int
    partial: bool  # some of its rows may be in the overflow group


class Holder(NamedTuple):
    """A sketch to which some rows may have gone before."""

    sketch: AnySketch
    rows: Numbers
    shared: bool  # it is the overflow group's


class Grouped(Sketch[GroupedParams, Batch]):
    """Each kind has a subclass of this, which `defining.py` makes."""

    each: ClassVar[type[AnySketch]]
    table_type: ClassVar[type[Table]]
    grows = has_groups = True

    @classmethod
    def size(cls, params: GroupedParams) -> int:
        return _EMPTY_BYTES

    @classmethod
    def guarantee(cls, params: GroupedParams) -> str:
        return cls.each.guarantee(params.each)

    @classmethod
    def input(cls, params: GroupedParams) -> Input:
        return dataclasses.replace(cls.each.input(params.each), by=params.by)

    @classmethod
    def mass_limit(cls, params: GroupedParams) -> int:
        return cls.each.mass_limit(params.each)

    @classmethod
    def check(cls, params: GroupedParams, batch: Batch) -> None:
        cls.each.check(params.each, batch)

    @classmethod
    def reduce(cls, params: GroupedParams, seed: int, batch: Batch) -> Rows:
        """Columns of three lengths: one entry for each group, for each of the kind's reduced rows,
        and for the batch."""
        assert batch.groups is not None
        groups, names = numbered(batch.groups)
        events = np.zeros(len(names), np.int64)
        add_at(events, groups, batch.counts)
        rows = dataclasses.replace(batch, groups=None)
        each = Definition(cls.each, params.each, seed)
        sizes, reduced = cls.table_type.reduce(each, rows, groups, len(names))
        own = names, events, sizes, np.array([len(names)]), np.array([batch.tally()[0]])
        return dict(zip(_OWN_COLUMNS, own, strict=True)) | {f".{n}": c for n, c in reduced.items()}

    @classmethod
    def growth(cls, params: GroupedParams, rows: Rows) -> int:
        each, groups = Definition(cls.each, params.each), rows["groups"]
        return names_growth(groups, 24) + cls.table_type.growth(each, len(groups), _inner(rows))

    @classmethod
    def removals_growth(cls, params: GroupedParams, rows: Rows) -> int:
        return cls.each.removals_growth(params.each, _inner(rows))

    @classmethod
    def seconds(cls, params: GroupedParams, rows: Rows) -> float:
        each, groups = Definition(cls.each, params.each), len(rows["groups"])
        return cls.table_type.seconds(each, groups, _inner(rows))

    @classmethod
    def filling_seconds(cls, params: GroupedParams, rows: Rows) -> float:
        """That of the heaviest group, for as many such groups as the rows would make."""
        events, sizes = np.abs(rows["events"]), rows["sizes"]
        first = sizes[: (heaviest := events.argmax())].sum()
        own_rows = slice_rows(_inner(rows), first, first + sizes[heaviest])
        own = cls.each.filling_seconds(params.each, own_rows)
        return own and own * float(events.sum() / max(events.max(), 1))

    def setup(self) -> None:
        self._directory = Directory(self.nonce)
        self._table = self.table_type(self.definition.plain, self._directory)
        self._table.for_query = self.params.max_groups == _UNLIMITED
        self._table.extend(1)
        self._least_mass = 0
        self._tidy_at = 1024

    def apply(self, rows: Rows) -> None:
        labels, sizes, inner = rows["groups"], rows["sizes"], _inner(rows)
        edges, offsets = [0, len(labels)], offsets_of(sizes)
        if self.takes_deletions() and not self._has_room_for(len(labels)):
            edges = offsets_of(rows["batches"]).tolist()  # one batch may make room for the next
        for first, last in itertools.pairwise(edges):
            numbers = self._admit(labels.take(np.s_[first:last]))
            add_at(self._directory.events, numbers, rows["events"][first:last])
            own = slice_rows(inner, offsets[first], offsets[last])
            self._table.apply(numbers, sizes[first:last], own)
        self._least_mass += int(rows["masses"].sum())
        self._tidy()

    def combine(self, other: Self, weight: int) -> None:
        """The other may have more dimensions, which are merged away."""
        self._add(other, other.select(Where())[0], weight, Where())
        self._tidy()

    def enter_window(self) -> None:
        super().enter_window()
        self._table.enter_window()

    def renew_coins(self, nonce: int) -> None:
        self._table.renew_coins(nonce)
        self.nonce = nonce

    def dump(self) -> State:
        return self._state(canonical=True)

    def stored(self) -> State:
        return {**self._state(canonical=False), "mass": self._least_mass}

    def restore(self, state: StateReader) -> None:
        directory = self._directory
        if self.flips_coins:
            self.nonce = directory.nonce = state.integer("nonce", 0, 2**64 - 1)
        directory.restore(state, len(self.params.by), self.params.max_groups)
        self._table.extend(len(directory))
        mass = self._table.restore(np.arange(len(directory)), state)
        if state.trusted and "mass" in state:
            mass = state.integer("mass")
        self._least_mass = max(mass, absolute_sum(directory.events))
        self._tidy_at += 2 * len(directory)
        if not self.takes_deletions():
            events = directory.events[: len(directory)]
            state.require(events.min() >= 0 and events[1:].all(), "a group has no events")

    def least_mass(self) -> int:
        return self._least_mass

    @property
    def nbytes(self) -> int:
        return self._directory.nbytes + self._table.nbytes

    @property
    def export_format(self) -> int:
        return 2

    @property
    def definition(self) -> "GroupedDefinition":
        return GroupedDefinition(type(self), self.params, self.seed)

    def update(self, *columns: Any, by: Mapping[str, Any] | None = None, **named: Any) -> Self:
        """As the kind's `update`. `by` gives each dimension one value, or one a row."""
        batch = self.as_batch(*columns, **named)
        if by is not None:
            groups = labelling.labels_from(self.params.by, by, len(batch))
            batch = dataclasses.replace(batch, groups=groups)
        return super().update(batch)

    def whole(self) -> AnySketch:
        return self.narrowed(Where(), ()).part({}).sketch

    # Groups.

    @property
    def overflow_events(self) -> int | None:
        """The sum of the counts in the overflow group, or None if no row went there."""
        return int(self._directory.events[OVERFLOW]) if self._directory.overflowed else None

    @property
    def doubts(self) -> Doubt:
        return self._directory.doubts

    def select(self, where: Where) -> tuple[Numbers, list[str]]:
        """The numbers of the groups that match, and any warnings."""
        by, directory = self.params.by, self._directory
        self.definition.check_dimensions(where.fields)
        values = [where.only_values(name) or () for name in by]
        if 0 < math.prod(map(len, values)) <= _MOST_LOOK_UPS:
            found = directory.find(labelling.labels_for(itertools.product(*values)))
            numbers = np.array([n for n in found.tolist() if n > 0 and self._is_live(n)], np.int64)
        else:
            numbers = np.flatnonzero(self._live()[1:]) + 1
        if not where:
            return numbers, []
        columns = dict(
            zip(by, labelling.split(directory.labels.take(numbers), len(by)), strict=True)
        )
        matches = where.matches(columns.__getitem__, len(numbers))
        return numbers[matches.mask], matches.warnings

    def narrowed(self, where: Where, by: Sequence[str]) -> "Grouped":
        """The groups that match, merged by these dimensions. To query, and not to change."""
        if not where and tuple(by) == self.params.by:
            return self
        total = cast(Grouped, self.definition.unlimited(by).empty(self.nonce))
        total.merge_matching(self, where)
        return total

    def merge_matching(
        self, other: "Grouped", where: Where, weight: int = 1, with_overflow: bool = True
    ) -> list[str]:
        """`merge`, with only the other's groups that match. Returns any warnings."""
        numbers, warnings = other.select(where)
        self._spend(abs(weight) * other.least_mass())
        if weight:
            self._add(other, numbers, weight, where, with_overflow=with_overflow)
        return warnings

    def add_to_group(self, group: Group, sketch: AnySketch, events: int | None = None) -> None:
        """Merge in a sketch of the same parameters that lacks the dimensions in `group`.

        One without any groups holds `events`; if nobody knows how many, it counts as one.
        """
        if isinstance(sketch, Grouped):
            self._add(sketch, sketch.select(Where())[0], 1, Where(), group)
            return
        if events is None:
            self._directory.doubts |= Doubt.UNCOUNTED
            events = 1
        (number,) = self._admit(self._label(group)).tolist()
        self._directory.events[number] += events
        self._table.add_sketch(number, sketch)
        self._least_mass += max(sketch.least_mass(), abs(events))

    def overwrite(self, other: Self, group: Group) -> None:
        """The other's groups, which all have these values, take the place of all such groups.

        Nothing goes to the overflow group, from which the next call could not take it back.
        """
        if not group:
            super().overwrite(other, group)
            return
        where = Where(
            tuple(Condition(n, "!" if v is None else "=", v or "") for n, v in group.items())
        )
        before = copy.copy(self)
        kept = np.setdiff1d(before.select(Where())[0], before.select(where)[0])
        self.clear()
        self._add(before, kept, 1, Where())
        coming, room = other.select(Where())[0], self.params.max_groups - len(kept)
        if len(coming) > room:
            coming = other.by_name(coming)[:room]
            self._directory.doubts |= Doubt.LEFT_OUT
        self._add(other, coming, 1, Where(), with_overflow=False)

    def part(self, group: Group) -> Part:
        """The group with these values, which is empty if it has had no rows."""
        directory, lacking = self._directory, Doubt.LEFT_OUT in self.doubts
        number = int(directory.find(self._label(group))[0])
        # Rows of a group without a place go to the overflow. A total always has its place.
        placed = number >= 0 and (not self.params.by or self._is_live(number))
        if not placed:
            return Part(self.definition.plain.empty(self.nonce), 0, lacking or directory.overflowed)
        partial = lacking or bool(directory.partial[number])
        return Part(self._table.sketch(number), int(directory.events[number]), partial)

    def holders(self, labels: Keys) -> Iterator[Holder]:
        """Where earlier rows with these labels are: in their own groups, or in the overflow."""
        directory = self._directory
        numbers = directory.find(labels)
        order = np.argsort(numbers)
        for rows in paced(np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)):
            if len(rows) and (number := int(numbers[rows[0]])) > 0:
                yield Holder(self._table.sketch(number), rows, False)
        strays = np.flatnonzero((numbers < 0) | directory.partial[numbers])
        if directory.overflowed and len(strays):
            yield Holder(self._table.sketch(OVERFLOW), strays, True)

    def groups(self, numbers: Numbers) -> list[Group]:
        by = self.params.by
        columns = labelling.split(self._directory.labels.take(numbers), len(by))
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return [dict(zip(by, values, strict=True)) for values in rows]

    def by_name(self, numbers: Numbers) -> Numbers:
        return self._directory.ordered(numbers)

    def events(self, numbers: Numbers) -> Numbers:
        return self._directory.events[numbers]

    def scores(self, numbers: Numbers, query: str, arguments: Mapping[str, Any]) -> Any:
        return self._table.scores(numbers, query, arguments)

    # The rest is private.

    def _label(self, group: Group) -> Keys:
        return labelling.labels_for([[group[name] for name in self.params.by]])

    def _live(self) -> Mask:
        """Which groups hold something."""
        live: Mask = self._directory.events[: len(self._directory)] != 0
        if self.takes_deletions():
            live[~live] = ~self._table.are_empty(np.flatnonzero(~live))
        return live

    def _is_live(self, number: int) -> bool:
        if self._directory.events[number] or not self.takes_deletions():
            return bool(self._directory.events[number])
        return not self._table.are_empty(np.array([number]))[0]

    def _has_room_for(self, count: int) -> bool:
        fits = len(self._directory) - 1 + count <= self.params.max_groups
        return fits and not self._directory.overflowed

    def _admit(self, labels: Keys) -> Numbers:
        directory = self._directory
        if self._has_room_for(len(labels)):
            numbers = directory.add(labels)
        else:
            numbers = directory.find(labels)
            if numbers.min(initial=0) < 0 or not directory.events[numbers].all():
                numbers = directory.admit(labels, self._live(), self.params.max_groups)
        self._table.extend(len(directory))
        return numbers

    def _add(
        self,
        other: "Grouped",
        sources: Numbers,
        weight: int,
        where: Where,
        fixed: Group | None = None,
        with_overflow: bool = True,
    ) -> None:
        mine, theirs = self._directory, other._directory
        overflowed = theirs.overflowed and with_overflow
        mine.doubts |= theirs.doubts
        if theirs.overflowed and not with_overflow:
            mine.doubts |= Doubt.LEFT_OUT
        by, their_by = self.params.by, other.params.by
        if not (self.exact_merge and self._has_room_for(len(sources))):
            sources = other.by_name(sources)  # the order decides something
        labels = labelling.projected(theirs.labels.take(sources), their_by, by, fixed or {})
        # Without conditions, the total of all groups takes the overflow in, and lacks nothing.
        total = bool(their_by) and not by and not where
        if total and overflowed:
            sources, labels = np.append(OVERFLOW, sources), labelling.join([], len(sources) + 1)
        numbers = self._admit(labels)
        if overflowed:
            # Otherwise a group here is whole only if it is one group there, and that one is whole.
            single = all(n in by or len(where.only_values(n) or ()) == 1 for n in their_by)
            mine.mark_partial(but=numbers[total | (single & ~theirs.partial[sources])])
            numbers, sources = np.append(OVERFLOW, numbers), np.append(OVERFLOW, sources)
        add_at(mine.events, numbers, weight * theirs.events[sources])
        self._table.combine(numbers, other._table, sources, weight)
        self._least_mass += abs(weight) * other._least_mass

    def _state(self, canonical: bool) -> State:
        numbers = self.select(Where())[0]
        numbers = np.append(OVERFLOW, self.by_name(numbers) if canonical else numbers)
        coins = {"nonce": self.nonce} if self.flips_coins else {}
        return {**self._directory.dump(numbers), **self._table.dump(numbers, canonical), **coins}

    def _tidy(self) -> None:
        """Forget the groups that deletions emptied, if they have come to be most of them."""
        if self.takes_deletions() and len(self._directory) >= self._tidy_at:
            self._tidy_at = 2 * len(self._directory)
            if 4 * np.count_nonzero(self._live()) < 3 * len(self._directory):
                state = StateReader(flatten(self.stored()), trusted=True)
                self.setup()
                self.restore(state)
                if self.in_window:
                    self.enter_window()


@dataclasses.dataclass(frozen=True, slots=True)
class GroupedDefinition(Definition):
    params: GroupedParams

    @property
    def plain(self) -> Definition:
        return Definition(cast(type[Grouped], self.kind).each, self.params.each, self.seed)

    @property
    def by(self) -> tuple[str, ...]:
        return self.params.by

    @property
    def max_groups(self) -> int:
        return self.params.max_groups

    def check_size(self, limit: int) -> int:
        self.plain.check_size(limit)  # any group may turn dense
        return _EMPTY_BYTES

    def unlimited(self, by: Sequence[str]) -> Self:
        """For the merge of some of its groups by some of its dimensions, or by none."""
        self.check_dimensions(by)
        params = GroupedParams(each=self.params.each, by=tuple(by), max_groups=_UNLIMITED)
        return dataclasses.replace(self, params=params)


def _inner(rows: Rows) -> Rows:
    return {name[1:]: column for name, column in rows.items() if name.startswith(".")}
