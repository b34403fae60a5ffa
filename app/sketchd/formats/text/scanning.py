"""Kernels that find the lines of a text and the fields of a line, without copying either."""

import numpy as np
from numpy.typing import NDArray

from sketchd.formats.columns import Integers, Mask
from sketchd.sketches.arithmetic.bits import count_ones, trailing_zeros
from sketchd.sketches.arithmetic.byte_blocks import BLOCK, find_in_block
from sketchd.sketches.jit import In, device, kernel, u64

TAB, NEWLINE, RETURN, SPACE, QUOTE = b'\t\n\r "'
COMMENT, GLUED = 1, 2  # a glued one has a word right after its mark, and so may be a row

_PLACEHOLDERS = np.array(
    [
        int.from_bytes(word)
        for word in (b"", b"-", b"na", b"n/a", b"#n/a", b"<na>", b"null", b"none", b"\\n")
    ]
)


def as_array(text: bytes) -> NDArray[np.uint8]:
    return np.frombuffer(text, np.uint8)


@device
def is_space(byte: int) -> bool:
    return (byte == SPACE) | (byte == TAB)


@device
def _is_blank(data: In[np.uint8], at: int, end: int) -> bool:
    while at < end and is_space(data[u64(at)]):
        at += 1
    return at >= end


@kernel
def split_lines(data: In[np.uint8]) -> tuple[Integers, Integers, int]:
    """The spans of the lines that are not blank, and how many are. LF, CRLF or CR ends a line."""
    most = 1
    for at in range(0, len(data), BLOCK):
        most += count_ones(find_in_block(data, at, NEWLINE) | find_in_block(data, at, RETURN))
    starts, ends = np.empty(most, np.int64), np.empty(most, np.int64)
    rows = blank = start = 0
    for at in range(0, len(data), BLOCK):
        breaks = find_in_block(data, at, NEWLINE) | find_in_block(data, at, RETURN)
        while breaks:
            end = at + trailing_zeros(breaks)
            breaks &= breaks - u64(1)
            if data[u64(start)] > SPACE or not _is_blank(data, start, end):
                starts[u64(rows)], ends[u64(rows)] = start, end
                rows += 1
            elif not (end > 0 and data[end] == NEWLINE and data[end - 1] == RETURN):
                blank += 1
            start = end + 1
    if not _is_blank(data, start, len(data)):
        starts[rows], ends[rows] = start, len(data)
        rows += 1
    elif start < len(data):
        blank += 1
    return starts[:rows], ends[:rows], blank


@kernel
def number_lines(data: In[np.uint8], starts: In[np.int64], first_line: int) -> Integers:
    """The line on which each of these ascending offsets lies."""
    numbers = np.empty(len(starts), np.int64)
    line, at = first_line, 0
    for i in range(len(starts)):
        while at < starts[i]:
            line += data[at] == NEWLINE or (data[at] == RETURN and data[at + 1] != NEWLINE)
            at += 1
        numbers[i] = line
    return numbers


@kernel
def find_comments(data: In[np.uint8], starts: In[np.int64]) -> NDArray[np.uint8]:
    """For each of these lines, none of them blank: COMMENT or GLUED if it opens with # or %."""
    comments = np.zeros(len(starts), np.uint8)
    for i in range(len(starts)):
        at = starts[i]
        while is_space(data[at]):
            at += 1
        if data[at] == 35 or data[at] == 37:
            glued = at + 1 < len(data) and data[at + 1] > SPACE and data[at + 1] != data[at]
            comments[i] = GLUED if glued else COMMENT
    return comments


@kernel
def are_placeholders(data: In[np.uint8], starts: In[np.int64], ends: In[np.int64]) -> Mask:
    """Which cells are blank, or hold a word for "no number", in any case."""
    empty = np.zeros(len(starts), np.bool_)
    for i in range(len(starts)):
        at, end = starts[i], ends[i]
        while at < end and is_space(data[u64(at)]):
            at += 1
        while at < end and is_space(data[u64(end - 1)]):
            end -= 1
        if end - at <= 4 and (at == end or not 48 <= data[u64(end - 1)] <= 57):
            word = 0
            for place in range(at, end):
                word = word * 256 + data[place] + 32 * (65 <= data[place] <= 90)
            for placeholder in _PLACEHOLDERS:
                empty[i] |= word == placeholder
    return empty


@kernel
def trim_blanks(
    data: In[np.uint8], starts: In[np.int64], ends: In[np.int64]
) -> tuple[Integers, Integers]:
    lefts, rights = starts.copy(), ends.copy()
    for i in range(len(starts)):
        while lefts[i] < rights[i] and is_space(data[lefts[i]]):
            lefts[i] += 1
        while lefts[i] < rights[i] and is_space(data[rights[i] - 1]):
            rights[i] -= 1
    return lefts, rights


@kernel
def split_fields(
    data: In[np.uint8],
    starts: In[np.int64],
    ends: In[np.int64],
    delimiter: int,
    on_blanks: bool,
    comments: bool,
) -> tuple[Integers, Integers, Integers]:
    """Where each line's fields begin among all fields, and the spans of those.

    Blanks around a field are dropped. With `comments`, a # or % alone after a blank opens one.
    """
    most = len(starts)
    for i in range(len(starts)):
        for at in range(u64(starts[i]), u64(ends[i])):
            most += (data[at] == delimiter) | (data[at] == SPACE) | (data[at] == TAB)
    offsets = np.empty(len(starts) + 1, np.int64)
    lefts, rights = np.empty(most, np.int64), np.empty(most, np.int64)
    offsets[0] = fields = 0
    for i in range(len(starts)):
        at, end = starts[i], ends[i]
        while at < end and data[at] != delimiter and is_space(data[at]):
            at += 1
        while True:
            lefts[fields] = right = at
            while at < end and data[u64(at)] != delimiter:
                if not is_space(data[u64(at)]):
                    right = at + 1
                elif on_blanks or (comments and at + 1 < end and _opens_comment(data, at + 1, end)):
                    break
                at += 1
            rights[fields] = right
            fields += 1
            delimited = False
            while at < end:
                if data[u64(at)] == delimiter:
                    if delimited:
                        break
                    delimited = True
                elif not is_space(data[u64(at)]):
                    break
                at += 1
            if not delimited and (at == end or (comments and _opens_comment(data, at, end))):
                break
        offsets[i + 1] = fields
    return offsets, lefts[:fields], rights[:fields]


@device
def _opens_comment(data: In[np.uint8], at: int, end: int) -> bool:
    return bool((data[at] == 35 or data[at] == 37) and (at + 1 == end or is_space(data[at + 1])))


@kernel
def skip_lines(data: In[np.uint8], most: int) -> tuple[int, int]:
    """Where the text goes on after `most` lines, and how many line ends came before that."""
    at = lines = 0
    while at < len(data) and lines < most:
        lines += data[at] == NEWLINE or (
            data[at] == RETURN and (at + 1 == len(data) or data[at + 1] != NEWLINE)
        )
        at += 1
    return at, lines
