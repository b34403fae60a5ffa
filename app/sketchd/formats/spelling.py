"""Columns as text: keys, keys of several columns, dimensions, and the fields of conditions."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sketchd.formats.columns import Column, Integers, Reading
from sketchd.formats.values.decimals import parse_cells
from sketchd.formats.values.number_columns import is_whole
from sketchd.sketches.arithmetic.varints import offsets_of
from sketchd.sketches.errors import RowError, quote
from sketchd.sketches.grouping.conditions import Cells
from sketchd.sketches.grouping.labels import Texts
from sketchd.sketches.jit import In, kernel, u64
from sketchd.sketches.keys import IntegerKeys, Keys

DIMENSION = "a dimension's value, which is text, an integer, a boolean or a date"
_PART = "a part of a key, which is text, an integer, a boolean or a date"
_INTEGER = "an integer, as keys=integer asks"
_ADVICE = "pass keys=integer to read it as an integer"
_LONG_INTEGER = re.compile(r"-?[1-9][0-9]{18,}")
_WHOLE_FLOAT = re.compile(r"-?[0-9]+\.0")
_SAMPLE = 256  # a data frame spells a whole column so, and a few of its cells tell


def read_keys(column: Column, reading: Reading, is_part: bool = False) -> Keys:
    """A part of a key may be any text, even where the other keys are integers."""
    if reading.options.keys == "integer":
        return _as_integers(column, reading, is_part)
    try:
        keys = column.texts(_PART) if is_part else column.keys()
    except RowError as error:
        if isinstance(cell := column.cell(error.row), float) and cell.is_integer():
            error.reason = error.reasons[0] = f"{error.reason}; {_ADVICE}"
        raise
    if reading.options.keys is None and (key := key_spelt_as_float(keys)):
        reading.warn(
            "a key that ends in .0 differs from the integer: "
            "pass keys=integer to read it as one, or keys=text to keep it",
            quote(key),
        )
    return keys


def key_spelt_as_float(keys: Keys) -> str | None:
    """One such as 42.0, if a sample of the keys has any."""
    if isinstance(keys, IntegerKeys):
        return None
    row = _ending_as_float(*keys.spans, len(keys) // _SAMPLE + 1)
    return keys[row] if row >= 0 and _WHOLE_FLOAT.fullmatch(keys[row]) else None


def _as_integers(column: Column, reading: Reading, is_part: bool) -> Keys:
    keys = column.texts(_PART if is_part else _INTEGER)
    if isinstance(keys, IntegerKeys):
        return keys
    parsed = parse_cells(keys, reading.options.decimal or reading.usual_decimal)
    whole = parsed.is_plain & is_whole(parsed.numbers) & ~parsed.is_integer
    parsed.integers[whole] = parsed.numbers[whole]
    read = whole if is_part else whole | parsed.is_integer
    if read.all():
        return IntegerKeys(parsed.integers)
    if not is_part:
        wrong = ~read
        for row in np.flatnonzero(wrong & (keys.lengths() > 18)).tolist():
            wrong[row] = not _LONG_INTEGER.fullmatch(keys[row])
        if wrong.any():
            raise column.unfit(wrong, _INTEGER)
    both = Keys.concat([keys, IntegerKeys(parsed.integers[read])])
    return both.take(np.where(read, len(keys) - 1 + np.cumsum(read), np.arange(len(keys))))


def joined_keys(parts: Sequence[Keys]) -> Keys:
    """For each row, the compact JSON array of its texts."""
    rows = len(parts[0])
    by_row = np.arange(rows * len(parts)).reshape(-1, rows).T.ravel()
    data, lengths = _json_arrays(*Keys.concat(parts).take(by_row).spans, len(parts))
    return Keys.packed(data, offsets_of(lengths))


def read_texts(column: Column, wanted: str | None) -> Texts:
    if (null := column.nulls()) is None:
        return Texts(column.texts(wanted))
    if not len(given := np.flatnonzero(~null)):
        return Texts.constant(None, len(null))
    data, lefts, rights = column.read_at(given, lambda cells: cells.texts(wanted)).spans
    starts, ends = np.zeros((2, len(null)), np.int64)
    starts[given], ends[given] = lefts, rights
    return Texts(Keys(data, starts, ends), null)


def condition_cells(column: Column) -> Cells:
    def texts(rows: Integers | None) -> Keys:
        return column.read_at(rows, lambda cells: read_texts(cells, None)).keys

    return Cells(column.nulls(), texts, column.nearest)


@kernel
def _ending_as_float(
    data: In[np.uint8], starts: In[np.int64], ends: In[np.int64], step: int
) -> int:
    """The first of every `step` keys that is digits and then .0, but for its first byte, or -1."""
    for row in range(0, len(starts), step):
        at = ends[row] - 2
        if at > starts[row] and data[at] == 46 and data[at + 1] == 48:
            while at > starts[row] and 48 <= data[at - 1] <= 57:
                at -= 1
            if at <= starts[row] + 1:
                return row
    return -1


_ESCAPES = np.zeros(256, np.uint8)  # the letter after the backslash, as json.dumps has it
_ESCAPES[:32] = ord("u")
_ESCAPES[list(b'"\\\b\f\n\r\t')] = list(b'"\\bfnrt')
_HEX = np.frombuffer(b"0123456789abcdef", np.uint8)


@kernel
def _json_arrays(
    data: In[np.uint8], starts: In[np.int64], ends: In[np.int64], width: int
) -> tuple[NDArray[np.uint8], Integers]:
    """Each `width` texts as one array, end to end, and the length of each array."""
    lengths = np.ones(len(starts) // width, np.int64)
    for cell in range(len(starts)):
        length = 3 + ends[cell] - starts[cell]
        for i in range(starts[cell], ends[cell]):
            letter = _ESCAPES[data[u64(i)]]
            length += (letter > 0) + 4 * (letter == 117)
        lengths[cell // width] += length
    text, at = np.full(lengths.sum(), 48, np.uint8), 0
    for cell in range(len(starts)):
        text[at] = 44 if cell % width else 91  # a comma or [
        text[at + 1] = 34
        at += 2
        for i in range(starts[cell], ends[cell]):
            byte = data[u64(i)]
            letter = _ESCAPES[byte]
            if letter:
                text[at], text[at + 1] = 92, letter
                if letter == 117:  # \u00XX
                    text[at + 4], text[at + 5] = _HEX[byte >> 4], _HEX[byte & 15]
                    at += 4
                at += 2
            else:
                text[u64(at)] = byte
                at += 1
        text[at] = 34
        at += 1
        if cell % width == width - 1:
            text[at] = 93
            at += 1
    return text, lengths
