"""Queries on groups: `by`, `where`, and which page of the ranked groups to answer for."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self, cast

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError

from sketchd.sketches.answers import Answer, Estimate, figures, withdraw_bounds
from sketchd.sketches.contract import AnySketch, Definition
from sketchd.sketches.errors import InvalidError, explain
from sketchd.sketches.grouping.conditions import Where
from sketchd.sketches.grouping.deadlines import paced
from sketchd.sketches.grouping.directory import Doubt
from sketchd.sketches.grouping.grouped import Grouped
from sketchd.sketches.grouping.labels import Group, Numbers, dimension_names
from sketchd.sketches.negatives import allow_for_deletions
from sketchd.sketches.queries import MAX_LIST, Query

PARTIAL = "Some of this group's rows may be in the overflow group, so its figures may lack them."
DOUBTS = {
    Doubt.UNCOUNTED: "A shard was merged without events=, and counts as one event: events is not "
    "exact. Estimates are not affected.",
    Doubt.LEFT_OUT: "A merge left out rows that were past max_groups, so any figure may lack them.",
}
_COUNTS = ("distinct", "total")  # queries whose figure each inserted event raises by at most one


class Breakdown(BaseModel):
    """The arguments that every query of a grouped sketch takes."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    by: Annotated[list[str], BeforeValidator(dimension_names)] = Field(
        default_factory=list,
        description="answer for each combination of these dimensions, and merge the others.",
    )
    where: Annotated[Where, PlainValidator(Where.parse, json_schema_input_type=list[str])] = Field(
        default_factory=Where,
        description="use only those that meet a condition, as in `status>=500`.",
    )
    order: Literal["-estimate", "estimate", "-events", "events", "name"] = Field(
        "-estimate", description="with `by`, how to rank. A minus sign puts the largest first."
    )
    top: int = Field(100, ge=1, le=MAX_LIST, description="with `by`, the most to list.")
    skip: int = Field(0, ge=0, le=2**62, description="with `by`, how many to pass over.")

    @classmethod
    def take_from(cls, given: dict[str, Any], query: Query, definition: Definition) -> "Breakdown":
        """Take these arguments out of those given, unless the query has its own of that name."""
        if not (names := [n for n in given if n in GROUP_ARGUMENTS and n not in query.names]):
            return _NOTHING
        if not definition.by:
            raise InvalidError(f"argument '{names[0]}' is for a sketch with groups, made with by")
        try:
            parsed = cls.model_validate({name: given.pop(name) for name in names})
        except ValidationError as error:
            raise InvalidError(explain(error, "argument")) from None
        if not parsed.by and (idle := [name for name in names if name not in ("by", "where")]):
            raise InvalidError(f"argument '{idle[0]}' is about a list of groups, which needs by")
        definition.check_dimensions([*parsed.by, *parsed.where.fields])
        return parsed

    def on(self, dimensions: Sequence[str]) -> Self:
        """As much of it as applies to a second sketch, which has these dimensions."""
        by = [name for name in self.by if name in dimensions]
        return self.model_copy(update={"by": by, "where": self.where.on(dimensions)})


GROUP_ARGUMENTS = tuple(Breakdown.model_fields)
_NOTHING = Breakdown()


class GroupAnswer(Answer):
    """The kind's usual answer, for one group."""

    model_config = ConfigDict(extra="allow")

    group: dict[str, str | None] = Field(description="The value of each dimension in `by`.")
    events: int = Field(description="The exact sum of the group's counts.")


class Groups(Answer):
    groups: list[GroupAnswer]
    group_count: int = Field(description="How many groups match, on all pages.")
    overflow_events: int = Field(description="The counts that went to the overflow group.")


class Subject(Struct, frozen=True):
    """A query with its arguments, and the one or two sketches that it is put to.

    A sketch with groups has been narrowed to the dimensions in `by` that it has.
    """

    query: Query
    arguments: Mapping[str, Any]
    sketches: tuple[AnySketch, ...]
    may_hold_deletions: bool = False

    def answer(self, group: Group) -> Answer:
        """The answer for one group; without `by`, for the group that has no values."""
        return self.answer_and_events(group)[0]

    def answer_on(self, plain: Sequence[AnySketch]) -> Answer:
        """The answer on sketches that have no groups."""
        answer = self.query.run(plain[0], self.arguments, *plain[1:])
        return allow_for_deletions(
            answer, self.query, *plain, may_hold_deletions=self.may_hold_deletions
        )

    def entry(self, group: Group) -> GroupAnswer:
        try:
            answer, events = self.answer_and_events(group)
        except InvalidError as refusal:  # as when this group lacks a vertex that was asked about
            answer, events = Answer(warnings=[f"{refusal}."]), self._grouped.part(group).events
        return GroupAnswer.model_construct(group=group, events=events, **vars(answer))

    def entries(self, page: list[Group]) -> Iterator[GroupAnswer]:
        answered = False
        for group in paced(page):
            entry = self.entry(group)
            answered |= bool(entry.model_extra)
            yield entry
        if page and not answered:
            self.answer(page[0])  # no group takes these arguments, so the query is refused

    def listing(self, entries: list[GroupAnswer], count: int) -> Groups:
        overflow, warnings = self.overflow_events, self.warnings()
        return Groups(
            groups=entries, group_count=count, overflow_events=overflow, warnings=warnings
        )

    @property
    def overflow_events(self) -> int:
        return self._grouped.overflow_events or 0

    def page(self, breakdown: Breakdown) -> tuple[list[Group], int]:
        """The groups on the page, and how many there are in all. Ties go by name."""
        sketch, end = self._grouped, breakdown.skip + breakdown.top
        numbers, _ = sketch.select(Where())
        count = len(numbers)
        if breakdown.order == "name":
            return sketch.groups(sketch.by_name(numbers)[breakdown.skip : end]), count
        scores = self._scores(numbers, breakdown.order)
        keys = np.zeros(numbers.max(initial=0) + 1, scores.dtype)
        keys[numbers] = -scores if breakdown.order.startswith("-") else scores  # NaN sorts last
        if end < count:
            numbers = numbers[~(keys[numbers] > np.partition(keys[numbers], end - 1)[end - 1])]
        numbers = sketch.by_name(numbers)
        ranked = numbers[np.argsort(keys[numbers], kind="stable")]
        return sketch.groups(ranked[breakdown.skip : end]), count

    def warnings(self) -> list[str]:
        overflows = [each.overflow_events for each in self._with_groups()]
        return [
            f"{events} went to the overflow group, because max_groups was reached: totals hold "
            "them, but groups may be missing or lack rows."
            for events in dict.fromkeys(_events(count) for count in overflows if count is not None)
        ] + [
            text
            for doubt, text in DOUBTS.items()
            if any(doubt in each.doubts for each in self._with_groups())
        ]

    @property
    def _grouped(self) -> Grouped:
        return cast(Grouped, self.sketches[0])

    def _with_groups(self) -> Iterator[Grouped]:
        return (each for each in self.sketches if isinstance(each, Grouped))

    def answer_and_events(self, group: Group) -> tuple[Answer, int]:
        parts = {id(each): each.part(group) for each in self._with_groups()}
        plain = [parts[id(each)].sketch if each.has_groups else each for each in self.sketches]
        answer = self.answer_on(plain)
        if any(part.partial for part in parts.values()):
            self._allow_for_overflow(answer)
        return answer, next((part.events for part in parts.values()), 0)

    def _allow_for_overflow(self, answer: Answer) -> None:
        answer.warnings.append(PARTIAL)
        countable = self.query.name in _COUNTS and not self._grouped.takes_deletions()
        countable = countable and not self._grouped.doubts  # or overflow_events is too small
        if countable and isinstance(answer, Estimate) and answer.upper is not None:
            answer.upper += self.overflow_events
        else:
            withdraw_bounds(answer)

    def _scores(self, numbers: Numbers, order: str) -> NDArray[Any]:
        sketch, query = self._grouped, self.query
        if order.endswith("events") or not _has_estimates(query.answer):
            return sketch.events(numbers)
        if not query.binary:
            quick: NDArray[Any] | None = sketch.scores(numbers, query.name, self.arguments)
            if quick is not None:
                return quick
        found = np.full(len(numbers), np.nan)
        for place in paced(range(len(numbers))):
            (group,) = sketch.groups(numbers[place : place + 1])
            try:
                first = next(figures(self.answer(group)), None)
            except InvalidError:
                continue
            if first is not None and first.estimate is not None:
                found[place] = first.estimate
        return found


def _events(count: int) -> str:
    """Counts may have cancelled, or be deletions."""
    return f"{count} events" if count > 1 else "Rows"


def _narrowed(sketch: AnySketch, breakdown: Breakdown) -> AnySketch:
    own = breakdown.on(sketch.definition.by)
    return sketch.narrowed(own.where, own.by) if isinstance(sketch, Grouped) else sketch


def asking(query: Query) -> Callable[..., Answer]:
    """The method of a grouped sketch for one of its kind's queries."""

    @functools.wraps(query.method)
    def method(sketch: Grouped, *args: Any, **named: Any) -> Answer:
        breakdown = Breakdown.take_from(named, query, sketch.definition)
        _, others, arguments = query.bind(sketch, *args, **named)
        sketches = tuple(_narrowed(each, breakdown) for each in (sketch, *others))
        subject = Subject(query, arguments, sketches)
        answer: Answer
        if breakdown.by:
            page, count = subject.page(breakdown)
            answer = subject.listing(list(subject.entries(page)), count)
        else:
            answer = subject.answer({})
            answer.warnings += subject.warnings()
        if where := breakdown.where:
            numbers, warnings = sketch.select(where)
            answer.warnings += warnings if len(numbers) else [*warnings, *where.hints()]
        return answer

    method.query = query  # type: ignore[attr-defined]
    return method


@functools.cache
def _has_estimates(answer: type[Answer]) -> bool:
    schema = answer.model_json_schema(mode="serialization")
    shapes = [schema, *schema.get("$defs", {}).values()]
    return any("estimate" in shape.get("properties", ()) for shape in shapes)
