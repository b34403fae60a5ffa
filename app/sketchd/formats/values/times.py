"""Event times to milliseconds since the epoch: numbers, RFC 3339 in bulk, and local times."""

from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchd.formats.columns import Integers, Mask, Reading
from sketchd.formats.options import Options
from sketchd.formats.values.dates import parse_spellings
from sketchd.formats.values.decimals import is_digit, parse_cells, parse_column, trim
from sketchd.sketches.errors import RowError
from sketchd.sketches.jit import In, Out, device, i64, kernel
from sketchd.sketches.keys import Keys
from sketchd.sketches.windows import MAX_TIME_MS

MIN_TIME_MS = -62_135_596_800_000  # the start of the year 1
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH = 25_569  # 1970-01-01 as a serial number of days
_UNREAD, _LOCAL, _ZONED = 0, 1, 2


def from_epoch(numbers: NDArray[Any], options: Options) -> Integers:
    """Times from int64 or float64 numbers, which are seconds unless the options say otherwise."""
    if options.time_unit == "excel":
        seconds = (np.clip(numbers, -(10**7), 10**7) - _SPREADSHEET_EPOCH) * 86_400.0
        local = from_units(np.rint(seconds), "s")  # a sheet keeps too few digits for more
        return from_units(from_local(local, options.timezone), "ms")
    if options.time_unit is None:
        _refuse_compact_dates(numbers)
        reason = "is too large for epoch seconds: pass time_unit=ms, us or ns"
        _refuse(np.isfinite(numbers) & (numbers >= 10**11), numbers, reason)
        reason = "may be a date or epoch seconds: pass time_format=%Y%m%d or time_unit=s"
        _refuse((numbers >= 1900_01_01) & (numbers <= 2100_12_31), numbers, reason)
    return from_units(numbers, options.time_unit or "s")


def _refuse_compact_dates(numbers: NDArray[Any]) -> None:
    """Digits such as 202612131015 are a date and a time, and in no unit a recent moment."""
    for pattern, scale in (
        ("%Y%m%d%H%M", 10**4),
        ("%Y%m%d%H%M%S", 10**6),
        ("%Y%m%d%H%M%S%f", 10**9),
    ):
        dated = (numbers >= 1900_01_01 * scale) & (numbers < 2101_00_00 * scale)
        _refuse(dated, numbers, f"looks like a date and a time: pass time_format={pattern}")


def from_units(numbers: NDArray[Any], unit: str) -> Integers:
    scale = _PER_SECOND[unit]
    inside = (numbers >= MIN_TIME_MS / 1000 * scale) & (numbers < (MAX_TIME_MS + 1) / 1000 * scale)
    _refuse(~inside, numbers, "is not a time between the years 1 and 9999")
    if numbers.dtype.kind == "f":  # to the nearest microsecond first: 0.29 is a shade less
        numbers, scale = np.rint(numbers * (10**6 / scale)).astype(np.int64), 10**6
    times: Integers = numbers * 1000 if scale == 1 else numbers // (scale // 1000)
    return times


def from_text(cells: Keys, reading: Reading, name: str) -> Integers:
    times = np.zeros(len(cells), np.int64)
    forms = np.zeros(len(cells), np.uint8)
    rows = np.arange(len(cells))
    try:
        if reading.options.time_format is None:
            _parse_iso(*cells.spans, times, forms)
            rest = np.flatnonzero(forms == _UNREAD)
            unread = cells.take(rest)
            rows = rest[parse_cells(unread, ".").is_number | parse_cells(unread, ",").is_number]
            if len(rows):
                parsed = parse_column(cells.take(rows), reading, name)
                numbers = parsed.integers if parsed.is_integer.all() else parsed.numbers
                if reading.options.time_unit is None:  # the years 2000 to 2049 in a spreadsheet
                    reason = "may be a spreadsheet's date: pass time_unit=excel or time_unit=s"
                    _refuse((numbers >= 36_526) & (numbers < 54_789), numbers, reason)
                times[rows], forms[rows] = from_epoch(numbers, reading.options), _ZONED
        if len(rows := np.flatnonzero(forms == _UNREAD)):
            times[rows], zoned = parse_spellings(cells.take(rows).tolist(), reading, name)
            forms[rows] = np.where(zoned, _ZONED, _LOCAL)
        if len(rows := np.flatnonzero(forms == _LOCAL)):
            times[rows] = from_local(times[rows], reading.options.timezone)
    except RowError as error:
        raise error.at(rows) from None
    return from_units(times, "ms")


def from_local(times: Integers, zone: tzinfo) -> Integers:
    """Times from what clocks showed in `zone`, given as if that were UTC."""
    if zone is UTC:
        return times
    minutes, inverse = np.unique(times // 60_000, return_inverse=True)
    shown = [_EPOCH + timedelta(minutes=minute) for minute in minutes.tolist()]
    unclear = np.array([zone.utcoffset(t) != zone.utcoffset(t.replace(fold=1)) for t in shown])
    if unclear.any():
        raise RowError.among(
            unclear[inverse],
            lambda row: (
                f"{shown[inverse[row]]:%Y-%m-%d %H:%M} came twice or never in {zone}, because the "
                "clocks changed: write the offset after the time, or pass one as in timezone=-05:00"
            ),
        )
    step = timedelta(milliseconds=1)
    offsets = np.array([(zone.utcoffset(t) or timedelta()) // step for t in shown], np.int64)
    utc: Integers = times - offsets[inverse]
    return utc


def _refuse(wrong: Mask, numbers: NDArray[Any], reason: str) -> None:
    if wrong.any():
        raise RowError.among(wrong, lambda row: f"{numbers[row].item()} {reason}")


@device
def two_digits(data: In[np.uint8], at: int, end: int) -> int:
    """Their value, or one too large for any field."""
    if at + 2 <= end and is_digit(data[at]) and is_digit(data[at + 1]):
        return int((i64(data[at]) - 48) * 10 + i64(data[at + 1]) - 48)
    return 10_000


@device
def days_before(year: int, month: int) -> int:
    """Days from 1970-01-01 to the first of a month, which may be the 13th."""
    if month <= 2:  # in a year that starts in March, the leap day comes last
        year, month = year - 1, month + 12
    leap_days = year // 4 - year // 100 + year // 400
    return year * 365 + leap_days + (153 * (month - 3) + 2) // 5 - 719_468


@kernel
def _parse_iso(
    data: In[np.uint8],
    starts: In[np.int64],
    ends: In[np.int64],
    times: Out[np.int64],
    forms: Out[np.uint8],
) -> None:
    """Read YYYY-MM-DD[Thh:mm:ss[.fff][Z|+hh:mm]], and leave other cells as they are."""
    for row in range(len(starts)):
        at, end = trim(data, starts[row], ends[row])
        if end - at < 10 or data[at + 4] != 45 or data[at + 7] != 45:
            continue
        year = two_digits(data, at, end) * 100 + two_digits(data, at + 2, end)
        month, day = two_digits(data, at + 5, end), two_digits(data, at + 8, end)
        days = days_before(year, month) + day - 1
        if not (1 <= year <= 9999 and 1 <= month <= 12 and day >= 1):
            continue
        if days >= days_before(year, month + 1):
            continue
        time, form = days * 86_400_000, _LOCAL
        at += 10
        if at + 9 <= end and (data[at] | 32 == 116 or data[at] == 32):
            hour, minute = two_digits(data, at + 1, end), two_digits(data, at + 4, end)
            second = two_digits(data, at + 7, end)
            if data[at + 3] != 58 or data[at + 6] != 58 or hour > 23 or minute > 59 or second > 60:
                continue
            time += ((hour * 60 + minute) * 60 + min(second, 59)) * 1000  # 60 is a leap second
            at += 9
            if at + 1 < end and (data[at] == 46 or data[at] == 44) and is_digit(data[at + 1]):
                at, worth = at + 1, 100
                while at < end and is_digit(data[at]):
                    time += (i64(data[at]) - 48) * worth
                    at, worth = at + 1, worth // 10
            if at + 1 == end and data[at] | 32 == 122:
                at, form = end, _ZONED
            elif at + 6 == end and (data[at] == 43 or data[at] == 45) and data[at + 3] == 58:
                hour, minute = two_digits(data, at + 1, end), two_digits(data, at + 4, end)
                if hour <= 23 and minute <= 59:
                    time += (hour * 60 + minute) * (60_000 if data[at] == 45 else -60_000)
                    at, form = end, _ZONED
        if at == end:
            times[row], forms[row] = time, form
