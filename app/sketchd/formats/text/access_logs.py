"""The common and combined log formats of nginx and Apache, as a table.

    ip - user [25/Mar/2024:07:30:00 -0700] "GET /path?query HTTP/1.1" 200 512 "referrer" "agent"

Whatever follows the last of these fields is ignored, as many sites append their own.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from sketchd.formats.choices import Choice
from sketchd.formats.columns import Column, Integers, Mask, Reading
from sketchd.formats.listed_columns import NamedTable
from sketchd.formats.text.lines import Lines, TextTable
from sketchd.formats.text.log_escapes import BACKSLASH, unescaped
from sketchd.formats.text.scanning import QUOTE, SPACE
from sketchd.formats.text.text_columns import TextColumn
from sketchd.formats.values.decimals import is_digit
from sketchd.formats.values.times import days_before, two_digits
from sketchd.sketches.arithmetic.bits import trailing_zeros
from sketchd.sketches.arithmetic.byte_blocks import find_in_block
from sketchd.sketches.batches import Input
from sketchd.sketches.errors import RowError, quote
from sketchd.sketches.jit import In, Out, device, kernel, u64
from sketchd.sketches.keys import Keys

COLUMNS = "ip user time method path query protocol status bytes referrer agent".split()  # noqa: SIM905
_IP, _USER, _TIME, _METHOD, _PATH, _QUERY, _PROTOCOL, _STATUS, _BYTES, _REFERRER, _AGENT = range(11)
_DASH, _SLASH, _COLON, _PLUS, _QUESTION, _OPEN, _CLOSE = b"-/:+?[]"
_MONTHS = np.frombuffer(b"JanFebMarAprMayJunJulAugSepOctNovDec", np.uint8)
_HTTP = np.frombuffer(b"HTTP/", np.uint8)
_TIME_BYTES = len("25/Mar/2024:07:30:00 -0700")
_NO_TIME = -(2**63)


class AccessLog(TextTable, NamedTable):
    def __init__(self, lines: Lines, reading: Reading) -> None:
        super().__init__(lines, reading)
        self.name_columns(COLUMNS, len(COLUMNS))
        self._spans, self._times, self._bad = _split(*lines.keys().spans)

    def misfits(self, taken: Input, choice: Choice) -> Iterator[RowError]:
        if self._bad.any():
            lines, reason = self.lines.keys(), "is not in the common or combined log format"
            yield RowError.among(self._bad, lambda row: f"{quote(lines[row])} {reason}")

    def find(self, taken: Input, columns: Mapping[str, str]) -> dict[str, Column]:
        found = super().find(taken, columns)
        if (source := columns.get("count")) and self._named(source) == _BYTES:
            found["count"] = _Sizes(self._cells(_BYTES), self.reading, "bytes")
        return found

    def column(self, at: int) -> Column:
        if at == _TIME:
            return _Times(self._cells(at), self.reading, self._times)
        cells = self._cells(at)
        return TextColumn(
            unescaped(cells) if b"\\" in self.lines.text else cells, self.reading, COLUMNS[at]
        )

    def _cells(self, at: int) -> Keys:
        starts, ends = (np.ascontiguousarray(self._spans[:, at, side]) for side in (0, 1))
        return Keys(self.lines.keys().spans[0], starts, ends)


class _Times(TextColumn):
    """Times as they were written, and as the scan has read them."""

    def __init__(self, cells: Keys, reading: Reading, times: Integers) -> None:
        super().__init__(cells, reading, "time")
        self._times = times

    def take(self, rows: Integers) -> Column:
        return _Times(self.cells.take(rows), self.reading, self._times[rows])

    def times(self) -> Integers:
        return self._times


class _Sizes(TextColumn):
    """Bytes as counts. Apache writes a dash for none, where a missing count would be 1."""

    missing = Column.missing

    def counts(self) -> Integers:
        counts, given = np.zeros(len(self), np.int64), np.flatnonzero(self.cells.lengths())
        text = TextColumn(self.cells, self.reading, self.name)
        counts[given] = text.read_at(given, lambda cells: cells.counts())
        return counts


@kernel
def _split(
    data: In[np.uint8], starts: In[np.int64], ends: In[np.int64]
) -> tuple[NDArray[np.int64], Integers, Mask]:
    """The start and end of each line's cells, its time, and whether it is no log line."""
    spans = np.zeros((len(starts), _AGENT + 1, 2), np.int64)  # a null is empty
    times, bad = np.zeros(len(starts), np.int64), np.zeros(len(starts), np.bool_)
    for row in range(len(starts)):
        time = _split_line(data, starts[row], ends[row], spans[row])
        if time == _NO_TIME:
            bad[row], spans[row] = True, 0
        else:
            times[row] = time
    return spans, times, bad


@device
def _split_line(data: In[np.uint8], start: int, end: int, cells: Out[np.int64]) -> int:
    while data[u64(start)] == SPACE:  # the line is not blank
        start += 1
    # A user's name may hold blanks and brackets, but no bare quote: so the request is found first.
    request = _find(data, start, end, QUOTE)
    while request < end and not (request > start + 1 and _closes_time(data, request - 2)):
        request = _find(data, request + 1, end, QUOTE)
    clock = request - 2 - _TIME_BYTES
    if request == end or clock - 2 <= start or data[clock - 1] != _OPEN or data[clock - 2] != SPACE:
        return _NO_TIME
    _put(data, cells, _TIME, clock, request - 2)
    closed = _closing_quote(data, request + 1, end)
    if not _split_client(data, start, clock - 2, cells):
        return _NO_TIME
    if not _split_response(data, closed + 1, end, cells):
        return _NO_TIME
    _split_request(data, request + 1, closed, cells)
    return _read_time(data, clock)


@device
def _split_client(data: In[np.uint8], start: int, end: int, cells: Out[np.int64]) -> bool:
    identity = _find(data, start, end, SPACE) + 1
    user = _find(data, identity, end, SPACE) + 1
    if user >= end:
        return False
    anonymous = user == identity + 2 and data[identity] == _DASH
    if not anonymous and _find(data, user, end, SPACE) < end:
        return False  # some field stands before the address, and would be taken for it
    _put(data, cells, _IP, start, identity - 1)
    if not (end == user + 2 and data[user] == QUOTE and data[user + 1] == QUOTE):  # Apache's empty
        _put(data, cells, _USER, user, end)
    return True


@device
def _split_request(data: In[np.uint8], start: int, end: int, cells: Out[np.int64]) -> None:
    """Leaves the cells null unless this is a method, a target and, after HTTP/0.9, a protocol."""
    at = start
    while at < end and (65 <= data[u64(at)] <= 90 or data[at] == _DASH or data[at] == 95):
        at += 1
    if at == start or data[at] != SPACE:
        return
    target = at + 1
    gap = _find(data, target, end, SPACE)
    if gap == end:
        if data[target] != _SLASH:
            return
    elif gap == target or not _is_protocol(data, gap + 1, end):
        return
    mark = _find(data, target, gap, _QUESTION)
    _put(data, cells, _METHOD, start, at)
    _put(data, cells, _PATH, target, mark)
    _put(data, cells, _QUERY, mark + 1, gap)
    _put(data, cells, _PROTOCOL, gap + 1, end)


@device
def _split_response(data: In[np.uint8], at: int, end: int, cells: Out[np.int64]) -> bool:
    for column in (_STATUS, _BYTES):
        if at + 1 >= end or data[at] != SPACE:
            return False
        start = at = at + 1
        while at < end and is_digit(data[u64(at)]):
            at += 1
        at += at == start and data[at] == _DASH
        if at == start:
            return False
        _put(data, cells, column, start, at)
    if at < end and data[at] != SPACE:
        return False
    for column in (_REFERRER, _AGENT):
        if at + 1 >= end or data[at] != SPACE or data[at + 1] != QUOTE:
            break
        closed = _closing_quote(data, at + 2, end)
        if closed == end:
            return False
        _put(data, cells, column, at + 2, closed)
        at = closed + 1
    return True


@device
def _read_time(data: In[np.uint8], at: int) -> int:
    """Milliseconds from a text such as 25/Mar/2024:07:30:00 -0700."""
    end, month = at + _TIME_BYTES, 1
    while month <= 12 and not _starts_with(data, at + 3, _MONTHS, 3 * month - 3, 3):
        month += 1
    day = two_digits(data, at, end)
    year = two_digits(data, at + 7, end) * 100 + two_digits(data, at + 9, end)
    hour, minute = two_digits(data, at + 12, end), two_digits(data, at + 15, end)
    second, sign = two_digits(data, at + 18, end), data[at + 21]
    hours, minutes = two_digits(data, at + 22, end), two_digits(data, at + 24, end)
    days = days_before(year, month) + day - 1
    if not (
        data[at + 2] == data[at + 6] == _SLASH
        and data[at + 11] == data[at + 14] == data[at + 17] == _COLON
        and data[at + 20] == SPACE
        and (sign == _PLUS) | (sign == _DASH)
        and (1 <= year <= 9999 and month <= 12 and day >= 1 and days < days_before(year, month + 1))
        and (max(hour, hours) <= 23 and max(minute, minutes) <= 59 and second <= 60)
    ):
        return _NO_TIME
    offset = (hours * 60 + minutes) * (-1 if sign == _DASH else 1)
    return (((days * 24 + hour) * 60 + minute - offset) * 60 + min(second, 59)) * 1000


@device
def _put(data: In[np.uint8], cells: Out[np.int64], column: int, start: int, end: int) -> None:
    if end > start + 1 or (end > start and data[u64(start)] != _DASH):
        cells[column, 0], cells[column, 1] = start, end


@device
def _find(data: In[np.uint8], at: int, end: int, byte: int) -> int:
    """Where `byte` is next, or `end`."""
    while at < end:
        found = find_in_block(data, at, byte)
        if found:
            return min(at + trailing_zeros(found), end)
        at += 64
    return end


@device
def _closing_quote(data: In[np.uint8], at: int, end: int) -> int:
    """The next quote that no backslash escapes, or `end`."""
    found = _find(data, at, end, QUOTE)
    while found < end:
        run = found
        while run > at and data[run - 1] == BACKSLASH:
            run -= 1
        if (found - run) % 2 == 0:
            break
        found = _find(data, found + 1, end, QUOTE)
    return found


@device
def _closes_time(data: In[np.uint8], at: int) -> bool:
    return bool(data[at] == _CLOSE and data[at + 1] == SPACE)


@device
def _is_protocol(data: In[np.uint8], at: int, end: int) -> bool:
    named = end - at > len(_HTTP) and _starts_with(data, at, _HTTP, 0, len(_HTTP))
    return named and _find(data, at, end, SPACE) == end


@device
def _starts_with(data: In[np.uint8], at: int, words: In[np.uint8], start: int, size: int) -> bool:
    same = 0
    while same < size and data[u64(at + same)] == words[start + same]:
        same += 1
    return same == size
