"""Where the records of a CSV or TSV text begin and end.

Arrow's reader splits records into cells, but it tells no line numbers and lets a stray quote
swallow the rows after it. This scan comes first, with the same rules and a stricter eye.
"""

import re
from typing import NamedTuple

import numpy as np

from sketchd.formats.columns import Integers, Mask
from sketchd.formats.text.scanning import (
    NEWLINE,
    QUOTE,
    RETURN,
    as_array,
    is_space,
)
from sketchd.sketches.arithmetic.bits import count_ones
from sketchd.sketches.arithmetic.byte_blocks import BLOCK, find_in_block
from sketchd.sketches.jit import In, kernel, u64

UNCLOSED_QUOTE, TEXT_AFTER_QUOTE = 1, 2
_ALL = 2**62


class Records(NamedTuple):
    starts: Integers
    ends: Integers
    widths: Integers  # in cells; or the negated fault, for a line that a lenient scan went past
    blank: int  # records with nothing but delimiters and blanks, which are left out
    end: int  # where the first record that was not read begins
    fault: int  # what is wrong with that one, or 0


def split_records(
    text: bytes, delimiter: str, quoting: bool, at: int = 0, most: int = _ALL, lenient: int = 0
) -> Records:
    """Up to `most` records from `at` on. The end of the text ends a record.

    `lenient` has the bits of the faults that cost only the line on which their record starts.
    """
    quote = QUOTE if quoting else -1
    return Records(*_split(as_array(text), at, ord(delimiter), quote, most, lenient))


def cells_of(record: bytes, delimiter: str, quoting: bool) -> list[str]:
    """The cells of one well-formed record, such as a header."""
    text = record.decode()
    if not quoting or '"' not in text:
        return text.split(delimiter)
    mark = re.escape(delimiter)
    cells = re.findall(rf'(?:"((?:[^"]++|"")*+)"|([^{mark}]*+)){mark}', text + delimiter)
    return [quoted.replace('""', '"') or plain for quoted, plain in cells]


@kernel
def _split(
    data: In[np.uint8], at: int, delimiter: int, quote: int, most: int, lenient: int
) -> tuple[Integers, Integers, Integers, int, int, int]:
    size = len(data)
    if most == _ALL:
        most = 1
        for block in range(at, size, BLOCK):
            breaks = find_in_block(data, block, NEWLINE) | find_in_block(data, block, RETURN)
            most += count_ones(breaks)
    starts, ends = np.empty(most, np.int64), np.empty(most, np.int64)
    widths = np.empty(most, np.int64)
    rows = blank = fault = 0
    while at < size and rows < most:
        start, cell, width, filled = at, at, 1, False
        while at < size:
            byte = data[u64(at)]
            if byte == delimiter:
                width, cell = width + 1, at + 1
            elif (byte == NEWLINE) | (byte == RETURN):
                break
            elif byte == quote and at == cell:
                fault, at = UNCLOSED_QUOTE, at + 1
                while at < size and fault == UNCLOSED_QUOTE:
                    after = data[at + 1] if at + 1 < size else NEWLINE
                    if data[u64(at)] != quote or after == quote:
                        filled, at = True, at + 1 + (data[u64(at)] == quote)
                    elif (after == delimiter) | (after == NEWLINE) | (after == RETURN):
                        fault = 0
                    else:
                        fault = TEXT_AFTER_QUOTE
                if fault & lenient:
                    at, width, filled, fault = start, -fault, True, 0
                    while at < size and data[at] != NEWLINE and data[at] != RETURN:
                        at += 1
                    break
                if fault:
                    return starts[:rows], ends[:rows], widths[:rows], blank, start, fault
            else:
                filled |= not is_space(byte)
            at += 1
        if filled:
            starts[rows], ends[rows], widths[rows] = start, at, width
            rows += 1
        else:
            blank += 1
        at += 1 + (at + 1 < size and data[at] == RETURN and data[at + 1] == NEWLINE)
    return starts[:rows], ends[:rows], widths[:rows], blank, min(at, size), 0


@kernel
def are_copies(
    data: In[np.uint8], starts: In[np.int64], ends: In[np.int64], record: In[np.uint8]
) -> Mask:
    """Which of these spans equal `record`."""
    copies = np.zeros(len(starts), np.bool_)
    for row in range(len(starts)):
        if ends[row] - starts[row] == len(record):
            same = 0
            while same < len(record) and data[starts[row] + same] == record[same]:
                same += 1
            copies[row] = same == len(record)
    return copies
