"""Dates and times as people, spreadsheets and logs spell them. Each distinct text is read once."""

import contextlib
import re
from datetime import UTC, datetime, timedelta

import numpy as np

from sketchd.formats.columns import Integers, Mask, Reading
from sketchd.sketches.errors import RowError, quote
from sketchd.times import epoch_ms

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, len(name))
}
_CLOCK = r"""
    (?P<hour>\d\d?) (?: :(?P<minute>\d\d) (?: :(?P<second>\d\d) (?:[.,](?P<fraction>\d+))? )?
                      | (?=\ ?[ap]\.?m) )
    (?: \ ?(?P<half>[ap])\.?m\.? )?"""
_ZONE = r"""
    (?: \ ?(?P<utc>z|utc|gmt|ut) )?
    (?: \ ?(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))? (?:\ utc)? )?"""
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\ )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DATES = (
    r"(?P<year>\d{4}) [-/.] (?P<month>\d\d?) [-/.] (?P<day>\d\d?)",
    rf"(?P<first>\d\d?) (?P<mark>[-/.]) (?P<next>\d\d?) (?P=mark) {_YEAR}",
    rf"{_DAY} [-/\ ]? (?P<month>[a-z]{{3,9}}) \.?,? [-/\ ]? {_YEAR}",
    rf"(?P<month>[a-z]{{3,9}}) \.? [-/\ ] {_DAY} ,? [-/\ ] {_YEAR}",
)
_YEARLESS = (
    rf"(?P<month>[a-z]{{3,9}}) \.? [-/\ ] {_DAY}",
    rf"{_DAY} [-/\ ]? (?P<month>[a-z]{{3,9}}) \.?",
    r"(?P<first>\d\d?) [-/.] (?P<next>\d\d?) \.?",
)
_SPELLINGS = (
    # These come first, or the hour of "Dec 13 10:15:00" would be taken for its year.
    *(rf"{_WEEKDAY} {date} ,?\ (?:at\ )? {_CLOCK} {_ZONE}" for date in _YEARLESS),
    *(rf"{_WEEKDAY} {date} (?: (?:t|:|,?\ (?:at\ )?) {_CLOCK} {_ZONE} )?" for date in _DATES),
    rf"{_WEEKDAY} (?P<month>[a-z]{{3}}) \ {_DAY} \ {_CLOCK} {_ZONE} \ (?P<year>\d{{4}})",
    rf"""(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d) t (?P<hour>\d\d)(?P<minute>\d\d)
         (?P<second>\d\d)? (?:[.,](?P<fraction>\d+))? {_ZONE}""",
)
_LONGEST = 100

Parts = dict[str, str]


def parse_spellings(cells: list[str], reading: Reading, name: str) -> tuple[Integers, Mask]:
    """Each cell in milliseconds, and whether it stated its zone. One that did not is as if UTC."""
    texts = list(dict.fromkeys(cells))
    pattern = reading.options.time_format
    matches = [None if pattern else _match(text) for text in texts]
    stated = reading.options.date_order is not None
    order = reading.options.date_order or reading.date_orders.get(name) or _shown_order(matches)
    if order:
        reading.date_orders[name] = order
    found: dict[str, tuple[int, bool]] = {}
    reasons: dict[str, str] = {}
    for text, parts in zip(texts, matches, strict=True):
        try:
            if pattern:
                found[text] = _by_pattern(text, pattern)
            elif parts and "year" not in parts:
                found[text] = _in_year(reading.options.year, parts, order)
            else:
                found[text] = _by_parts(parts, order, stated)
        except ValueError as error:
            reasons[text] = f"{quote(text)} {error}"
    if reasons:
        wrong = np.array([cell in reasons for cell in cells])
        raise RowError.among(wrong, lambda row: reasons[cells[row]])
    if cells[0].startswith("[") and "]" not in cells[0] and reading.options.timezone is UTC:
        reading.warn(
            "the times seem to be cut off before their zone, and were read as UTC: pass timezone=",
            quote(cells[0]),
        )
    table = np.array([found[cell] for cell in cells], np.int64)
    return table[:, 0], table[:, 1] != 0


def _match(text: str) -> Parts | None:
    if len(text) <= _LONGEST:
        plain = " ".join(text.lower().split()).removeprefix("[").removesuffix("]")
        for spelling in _SPELLINGS:
            if found := re.fullmatch(spelling, plain, re.VERBOSE | re.ASCII):
                return found.groupdict("")
    return None


def _shown_order(matches: list[Parts | None]) -> str | None:
    """The order of day and month, from the first date that allows only one."""
    for parts in matches:
        if parts and "first" in parts and max(int(parts["first"]), int(parts["next"])) > 12:
            return "dmy" if int(parts["first"]) > 12 else "mdy"
    return None


def _by_pattern(text: str, pattern: str) -> tuple[int, bool]:
    try:
        moment = datetime.strptime(text.strip(), pattern)
    except (ValueError, OverflowError):
        raise ValueError(f"does not match the time_format {quote(pattern)}") from None
    zoned = moment.tzinfo is not None
    return epoch_ms(moment if zoned else moment.replace(tzinfo=UTC)), zoned


def _in_year(year: str | None, parts: Parts, order: str | None) -> tuple[int, bool]:
    if year is None:
        raise ValueError("has no year: pass year=recent, or one as in year=2024")
    if year != "recent":
        return _by_parts(parts | {"year": year}, order, True)
    latest = datetime.now(UTC) + timedelta(days=1)  # a local clock may be ahead of UTC
    for number in range(latest.year, latest.year - 9, -1):  # as far as a 29 February can be
        with contextlib.suppress(ValueError):
            time, zoned = _by_parts(parts | {"year": str(number)}, order, True)
            if time <= latest.timestamp() * 1000:
                return time, zoned
    return _by_parts(parts | {"year": str(latest.year)}, order, True)


def _by_parts(parts: Parts | None, order: str | None, stated: bool) -> tuple[int, bool]:
    if parts is None:
        raise ValueError(
            "is not a time: use RFC 3339 or epoch seconds, or describe it with time_format"
        )
    if "first" not in parts:
        day, month = parts["day"], parts["month"]
    elif order is None and int(parts["first"]) != int(parts["next"]):
        raise ValueError("may have the day or the month first: pass date_order=dmy or mdy")
    elif order == "mdy":
        month, day = parts["first"], parts["next"]
    else:
        day, month = parts["first"], parts["next"]
    year, hour, minute, second, hours, minutes = (
        int(parts[name] or 0) for name in ("year", "hour", "minute", "second", "hours", "minutes")
    )
    if len(parts["year"]) == 2:
        if parts.get("mark") == "-" and not stated:
            raise ValueError("does not show which part is the year: describe it with time_format")
        year += 1900 if year >= 69 else 2000  # as POSIX has it
    if parts.get("half") and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    month_number = int(month) if month.isdigit() else _MONTH_NUMBERS.get(month, 0)
    second -= second == 60  # a leap second
    try:
        moment = datetime(year, month_number, int(day), hour, minute, second, tzinfo=UTC)
    except ValueError:
        read_as = f" in the order {order} (see date_order)" if "first" in parts and order else ""
        raise ValueError(f"is not a real date and time{read_as}") from None
    offset = (hours * 60 + minutes) * (-60_000 if parts["sign"] == "-" else 60_000)
    time = epoch_ms(moment) + int(parts["fraction"][:3].ljust(3, "0")) - offset
    return time, bool(parts["utc"] or parts["sign"])
