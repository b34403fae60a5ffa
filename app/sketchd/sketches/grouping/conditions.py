"""Conditions such as `status>=500` or `path^=/docs/`, on the dimensions of groups or on rows.

Several `=`, `^=` or `$=` on one field are alternatives, and everything else must all hold. Null
equals nothing and is no number, so it passes only `!field` and the three negated operators.
"""

import math
import operator
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.errors import InvalidError, quote
from sketchd.sketches.grouping.labels import Mask, Numbers, Texts
from sketchd.sketches.jit import In, kernel, u64
from sketchd.sketches.keys import Keys
from sketchd.sketches.structures.name_tables import NameTable, numbered

MAX_CONDITIONS = 1000

_CONDITION = re.compile(r"([^=!<>]*?)(!?[\^$]?=|[<>]=?)(.*)", re.DOTALL)
_PRESENCE = re.compile(r"(!?)([^=!<>]+)")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,4})?")
_ALTERNATIVES = ("=", "^=", "$=")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
# Values as other languages write a condition, each with how it is written here.
_HABITS = {
    r"(['\"]).*\1": "write it without quotes",
    r"(?i).* and .*=.*": "give each condition as a where of its own",
    r"(?i).*([,|]| or ).*": "for alternatives, repeat where",
    r"[*%].*|.*[*%]": "for a prefix write ^=, and for a suffix $=",
    r"null|NULL|None": "for null, write !FIELD",
}


class Condition(NamedTuple):
    field: str
    operator: str  # "" for "is not null", and "!" for "is null"
    value: str = ""

    @classmethod
    def parse(cls, text: object) -> Self:
        if not isinstance(text, str) or not _is_unicode(text):
            raise InvalidError(f"a condition is text such as 'status>=500', not {quote(text)}")
        if (found := _PRESENCE.fullmatch(text)) and found[2].strip():
            return cls(found[2].strip(), found[1])
        if not (found := _CONDITION.fullmatch(text)) or not found[1].strip():
            raise InvalidError(
                f"the condition {quote(text)} is not FIELD, !FIELD, or FIELD and VALUE around one "
                "of = != ^= $= !^= !$= < <= > >="
            )
        field, sign, value = found.groups()
        if sign == "=" and value.startswith("="):
            raise InvalidError(
                f"the condition {quote(text)} has ==, and equality is written =; "
                "if the value starts with =, put a space on each side of the operator"
            )
        if field.endswith(" ") or sign in _COMPARISONS:  # as in `status = 500`
            value = value.strip(" ")
        if sign in _COMPARISONS and not _NUMBER.fullmatch(value):
            raise InvalidError(f"the condition {quote(text)} needs a number after {sign}")
        return cls(field.strip(), sign, value)

    def __str__(self) -> str:
        return f"!{self.field}" if self.operator == "!" else "".join(self)


class Cells(NamedTuple):
    """A column as conditions read it. Only the cells that they need are spelt out."""

    null: Mask | None
    texts: Callable[[Numbers | None], Keys]  # of these rows, or of all
    floats: Callable[[], NDArray[Any] | None]  # the nearest to each cell, or NaN

    @classmethod
    def of(cls, column: "Texts | Cells") -> "Cells":
        if isinstance(column, Cells):
            return column
        keys = column.keys
        return cls(
            column.null, lambda rows: keys if rows is None else keys.take(rows), lambda: None
        )


class Matches(NamedTuple):
    mask: Mask
    warnings: list[str]


@dataclass(frozen=True, slots=True)
class Where:
    """Conditions that are all met, but for the alternatives. None at all is met by everything."""

    conditions: tuple[Condition, ...] = ()

    @classmethod
    def parse(cls, given: "Where | str | Iterable[object] | None") -> "Where":
        if isinstance(given, Where):
            return given
        texts = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
        if len(texts) > MAX_CONDITIONS:
            raise InvalidError(f"where has {len(texts)} conditions; the limit is {MAX_CONDITIONS}")
        return cls(tuple(dict.fromkeys(map(Condition.parse, texts))))

    def __bool__(self) -> bool:
        return bool(self.conditions)

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(condition.field for condition in self.conditions))

    def on(self, fields: Iterable[str]) -> "Where":
        return Where(tuple(each for each in self.conditions if each.field in fields))

    def hints(self) -> list[str]:
        """A warning for when nothing matches, if a value may not be meant as it stands."""
        for each in self.conditions:
            for habit, way in _HABITS.items():
                if each.operator == "=" and re.fullmatch(habit, each.value[:256]):
                    return [f"No group matches, and {quote(str(each))} is read literally: {way}."]
        return []

    def only_values(self, field: str) -> list[str | None] | None:
        """The values that alone can pass in this field, if the conditions spell them all out."""
        own = [condition for condition in self.conditions if condition.field == field]
        if any(condition.operator == "!" for condition in own):
            return [None]
        choices = [condition for condition in own if condition.operator in _ALTERNATIVES]
        if choices and all(condition.operator == "=" for condition in choices):
            return [condition.value for condition in choices]
        return None

    def matches(self, column: Callable[[str], Texts | Cells], rows: int) -> Matches:
        """Which rows pass, given the column of each field."""
        passed, warnings = np.ones(rows, np.bool_), []
        for field in self.fields:
            values = _Values(Cells.of(column(field)), rows)
            own = [condition for condition in self.conditions if condition.field == field]
            if choices := [each for each in own if each.operator in _ALTERNATIVES]:
                passed &= values.any_of(choices)
            for condition in own:
                if condition.operator not in _ALTERNATIVES:
                    passed &= values.meet(condition)
            if values.no_number is not None:
                warnings.append(
                    f"{quote(field)} has values that are not numbers, such as "
                    f"{quote(values.no_number)}, and they meet no numeric condition."
                )
        return Matches(passed, warnings)


class _Values:
    def __init__(self, cells: Cells, rows: int) -> None:
        self.no_number: str | None = None  # one that a comparison met
        self._cells = cells
        self._given = np.ones(rows, np.bool_) if cells.null is None else ~cells.null

    @cached_property
    def _keys(self) -> Keys:
        return self._cells.texts(None)

    @cached_property
    def _floats(self) -> NDArray[Any] | None:
        return self._cells.floats()

    def any_of(self, conditions: list[Condition]) -> Mask:
        equal = [each.value for each in conditions if each.operator == "="]
        found = np.zeros(len(self._given), np.bool_)
        if len(equal) > 4:
            table = NameTable()
            table.add(Keys.of(equal))
            found = (table.find_all(self._keys) >= 0) & self._given
            conditions = [each for each in conditions if each.operator != "="]
        for condition in conditions:
            found |= self.meet(condition)
        return found

    def meet(self, condition: Condition) -> Mask:
        sign = condition.operator
        if sign.startswith("!"):
            return ~self.meet(condition._replace(operator=sign[1:]))
        if sign in _COMPARISONS:
            return self._compare(_COMPARISONS[sign], Decimal(condition.value))
        if not sign:
            return self._given
        text = np.frombuffer(condition.value.encode(), np.uint8)
        return _has(*self._keys.spans, text, sign != "$=", sign != "^=") & self._given

    def _compare(self, holds: Callable[..., Mask], limit: Decimal) -> Mask:
        """Exact: rounding keeps order, so only a float that ties with the limit needs its text."""
        if (floats := self._floats) is None:
            return self._compare_texts(self._keys, self._given, holds, limit)
        with np.errstate(over="ignore", invalid="ignore"):
            rounded = floats.dtype.type(float(limit))
            passed = holds(floats, rounded) & self._given
            unsure = np.flatnonzero(((floats == rounded) | np.isnan(floats)) & self._given)
        if len(unsure):
            texts = self._cells.texts(unsure)
            passed[unsure] = self._compare_texts(texts, self._given[unsure], holds, limit)
        return passed

    def _compare_texts(
        self, keys: Keys, given: Mask, holds: Callable[..., Mask], limit: Decimal
    ) -> Mask:
        """Whole numbers are compared in bulk, and each other spelling once, as a decimal."""
        whole = keys.naturals
        nearest = math.floor(min(max(limit, Decimal(-1)), Decimal(10**18)))
        passed = np.where(whole == nearest, holds(nearest, limit), holds(whole, nearest))
        if len(others := np.flatnonzero((whole < 0) & given)):
            numbers, spellings = numbered(keys.take(others))
            verdicts = []
            for text in spellings.tolist():
                if not (numeric := bool(_NUMBER.fullmatch(text.strip()))):
                    self.no_number = text
                verdicts.append(numeric and holds(Decimal(text), limit))
            passed[others] = np.array(verdicts, np.bool_)[numbers]
        return passed & given


def _is_unicode(text: str) -> bool:
    """JSON can spell half of a surrogate pair."""
    return not re.search("[\ud800-\udfff]", text)


@kernel
def _has(
    data: In[np.uint8],
    starts: In[np.int64],
    ends: In[np.int64],
    text: In[np.uint8],
    at_start: bool,
    at_end: bool,
) -> NDArray[np.bool_]:
    found = np.zeros(len(starts), np.bool_)
    for row in range(len(starts)):
        spare = ends[row] - starts[row] - len(text)
        if spare == 0 or (spare > 0 and not (at_start and at_end)):
            first, same = starts[row] + (0 if at_start else spare), 0
            while same < len(text) and data[u64(first + same)] == text[u64(same)]:
                same += 1
            found[row] = same == len(text)
    return found
