"""Numbers written as text, with either decimal mark and with thousands grouped or not.

A column is read with the mark that the file's dialect makes usual. If that fails, or takes a mark
for a separator of thousands, both marks are tried, and the column must fit only one of them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketchd.formats.columns import NUMBER, Floats, Integers, Reading
from sketchd.sketches.errors import RowError, quote
from sketchd.sketches.jit import In, Out, device, i64, kernel, u64
from sketchd.sketches.keys import Keys

# What the kernel says of a cell, as bits.
_BAD = 1  # not a number with this mark
_MARKED = 2  # has the decimal mark
_GROUPED = 4  # has the other mark, between thousands
_HARD = 8  # too many digits, or too large an exponent, for one exact multiplication
_INTEGER = 16  # has neither mark nor exponent, and fits in 64 bits

_POWERS = np.array([float(10**n) for n in range(23)])
_OTHER = {".": ",", ",": "."}
_WORTH_ARROW = 2000  # cells


class Parsed(NamedTuple):
    numbers: Floats
    integers: Integers  # where `is_integer`
    flags: NDArray[np.uint8]
    seen: int  # all flags together

    @property
    def is_integer(self) -> NDArray[np.bool_]:
        return (self.flags & _INTEGER).astype(np.bool_)

    @property
    def is_number(self) -> NDArray[np.bool_]:
        return ~(self.flags & _BAD).astype(np.bool_)

    @property
    def is_plain(self) -> NDArray[np.bool_]:
        """A number with no mark between thousands."""
        return ~(self.flags & (_BAD | _GROUPED)).astype(np.bool_)


def parse_column(cells: Keys, reading: Reading, name: str, wanted: str = NUMBER) -> Parsed:
    """Every cell as a number, or a RowError."""
    settled = reading.options.decimal or reading.decimals.get(name)
    mark = settled or reading.usual_decimal
    usual = parse_cells(cells, mark)
    if not usual.seen & _BAD and (settled or not usual.seen & _GROUPED):
        return usual
    if usual.seen & _BAD and reading.options.skip_errors:
        # What is no number with either mark goes first, so that it has no say in the choice.
        bad = np.flatnonzero(~usual.is_number)
        if len(junk := bad[~parse_cells(cells.take(bad), _OTHER[mark]).is_number]):
            raise RowError.among(junk, lambda row: _no_number(cells[row], wanted))
    other = parse_cells(cells, _OTHER[mark])
    if not usual.seen & _BAD:
        if other.seen & _BAD:
            reading.decimals[name] = mark
            return usual
        raise _ambiguous(cells, usual.flags & _GROUPED != 0)
    if not settled and not other.seen & _BAD:
        if (two_readings := (usual.flags & _MARKED != 0) & usual.is_number).any():
            raise _ambiguous(cells, two_readings)
        reading.decimals[name] = _OTHER[mark]
        return other
    if reading.options.skip_errors:  # the mark that more cells have
        swap = other.is_number.sum() > usual.is_number.sum()
    else:  # or the one that holds for longer
        swap = other.is_number.argmin() > usual.is_number.argmin()
    if swap and not settled:
        usual, other = other, usual
    advice = " with the decimal mark of this column (decimal=point or decimal=comma)"
    raise RowError.among(
        ~usual.is_number,
        lambda row: _no_number(cells[row], wanted) + advice * (not other.flags[row] & _BAD),
    )


def _no_number(cell: str, wanted: str) -> str:
    endless = cell.strip().lstrip("+-").lower() in ("nan", "inf", "infinity")
    return f"{quote(cell)} is not {'a finite number' if endless else wanted}"


def refuse_thousands(cells: Keys, reading: Reading, name: str) -> None:
    """For cells that hold whole numbers, where 1.000 is as likely a thousand as one."""
    if not (reading.options.decimal or reading.decimals.get(name)):
        other = parse_cells(cells, _OTHER[reading.usual_decimal])
        if other.seen & _GROUPED and not other.seen & _BAD:
            raise _ambiguous(cells, other.flags & _GROUPED != 0)


def parse_cells(cells: Keys, mark: str) -> Parsed:
    """The cells that are numbers with this decimal mark."""
    rows = len(cells)
    numbers, integers, flags = np.empty(rows), np.empty(rows, np.int64), np.empty(rows, np.uint8)
    seen = _parse(*cells.spans, ord(mark), _POWERS, numbers, integers, flags)
    if seen & _HARD:
        hard = np.flatnonzero(flags & _HARD)
        numbers[hard] = _round_exactly(*_plain_spelling(*cells.take(hard).spans, ord(mark)))
    return Parsed(numbers, integers, flags, seen)


def _ambiguous(cells: Keys, rows: NDArray[np.bool_]) -> RowError:
    reason = "may set off decimals or thousands: pass decimal=point or decimal=comma"
    return RowError.among(rows, lambda row: f"the mark in {quote(cells[row])} {reason}")


def _round_exactly(text: NDArray[np.uint8], offsets: Integers) -> Floats:
    if len(offsets) < _WORTH_ARROW:
        return np.array([float(cell) for cell in Keys.packed(text, offsets).tolist()])
    import pyarrow as pa

    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(text)]
    cells = pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)
    return np.frombuffer(cells.cast(pa.float64()).buffers()[1], np.float64, len(cells))


@device
def is_digit(byte: int) -> bool:
    return 48 <= byte <= 57


@device
def trim(data: In[np.uint8], at: int, end: int) -> tuple[int, int]:
    """A span without the spaces, tabs and no-break spaces around it."""
    while at < end:
        if data[at] == 32 or data[at] == 9:
            at += 1
        elif data[at] == 0xC2 and data[at + 1] == 0xA0:
            at += 2
        else:
            break
    while at < end:
        if data[end - 1] == 32 or data[end - 1] == 9:
            end -= 1
        elif data[end - 1] == 0xA0 and data[end - 2] == 0xC2:
            end -= 2
        else:
            break
    return at, end


@device
def _is_three_bytes(data: In[np.uint8], at: int, second: int, third: int) -> bool:
    return bool(data[at] == 0xE2 and data[at + 1] == second and data[at + 2] == third)


@device
def _separator_bytes(data: In[np.uint8], at: int, mark: int) -> int:
    """The length of the separator of thousands at `at`, or 0."""
    byte = data[at]
    if byte == 90 - mark or byte == 32 or byte == 39:  # the other mark, space, apostrophe
        return 1
    if byte == 0xC2 and data[at + 1] == 0xA0:  # no-break space
        return 2
    if _is_three_bytes(data, at, 0x80, 0xAF) or _is_three_bytes(data, at, 0x80, 0x99):
        return 3  # narrow no-break space, curly apostrophe
    return 0


@device
def _exponent(data: In[np.uint8], at: int, end: int) -> tuple[int, bool]:
    """The integer after an "e", and whether there is one and nothing more."""
    negative = at < end and data[at] == 45
    if at < end and (negative or data[at] == 43):
        at += 1
    value = 0
    for i in range(at, end):
        if not is_digit(data[i]):
            return 0, False
        value = min(value * 10 + i64(data[i]) - 48, 10**12)
    return -value if negative else value, at < end


@kernel
def _parse(
    data: In[np.uint8],
    starts: In[np.int64],
    ends: In[np.int64],
    mark: int,
    powers: In[np.float64],
    numbers: Out[np.float64],
    integers: Out[np.int64],
    flags: Out[np.uint8],
) -> int:
    seen = 0
    for row in range(len(starts)):
        at, end = trim(data, starts[row], ends[row])
        negative = False
        if at < end and (data[at] == 45 or data[at] == 43):
            negative = data[at] == 45
            at += 1
        elif at < end and _is_three_bytes(data, at, 0x88, 0x92):  # the typographic minus
            negative = True
            at += 3
        first = at
        mantissa, digits, run, decimals = u64(0), 0, 0, 0
        found, separator, valid = _INTEGER, 0, True
        while at < end:
            byte = data[u64(at)]
            step = 1
            if is_digit(byte):
                if mantissa < u64(10**18):
                    mantissa = mantissa * u64(10) + u64(byte - 48)
                else:
                    found = found & ~_INTEGER | _HARD
                digits += 1
                run += 1
                decimals += found & _MARKED != 0
            elif found & _MARKED:
                break
            elif byte == mark:
                valid &= separator == 0 or run == 3
                found = found & ~_INTEGER | _MARKED
            else:
                step = _separator_bytes(data, at, mark)
                if step == 0:
                    break
                if separator:
                    valid &= run == 3 and byte == separator
                else:
                    valid &= 1 <= run <= 3 and data[first] != 48
                found |= _GROUPED if byte == 90 - mark else 0
                separator, run = i64(byte), 0
            at += step
        valid &= digits > 0 and (separator == 0 or found & _MARKED != 0 or run == 3)
        exponent = 0
        if at < end:
            exponent, complete = _exponent(data, at + 1, end)
            valid &= complete and data[at] | 32 == 101
            found &= ~_INTEGER
        exponent -= decimals
        if mantissa > u64(2**63 - 1) + u64(negative):
            found &= ~_INTEGER
        number = float(mantissa)
        if not valid:
            found = _BAD
        elif abs(exponent) > 22 or (exponent != 0 and mantissa > u64(2**53)):
            found |= _HARD
        elif exponent < 0:
            number /= powers[-exponent]
        else:
            number *= powers[exponent]
        numbers[row] = -number if negative else number
        integers[row] = i64(u64(0) - mantissa) if negative else i64(mantissa)
        flags[row] = found
        seen |= found
    return seen


@kernel
def _plain_spelling(
    data: In[np.uint8], starts: In[np.int64], ends: In[np.int64], mark: int
) -> tuple[NDArray[np.uint8], Integers]:
    """Valid numbers with a decimal point and without their separators, laid end to end."""
    text = np.empty((ends - starts).sum(), np.uint8)
    offsets = np.empty(len(starts) + 1, np.int64)
    offsets[0] = size = 0
    for row in range(len(starts)):
        for at in range(starts[row], ends[row]):
            byte = data[u64(at)]
            if is_digit(byte) or byte == 45 or byte == 69 or byte == 101:
                text[size] = byte
            elif byte == mark:
                text[size] = 46
            elif byte == 0x92:  # the end of a typographic minus
                text[size] = 45
            else:
                continue
            size += 1
        offsets[row + 1] = size
    return text, offsets
