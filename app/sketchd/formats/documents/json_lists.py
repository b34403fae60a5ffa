"""A shortcut through JSON that is only lists of integers, of integer pairs or mostly of strings.

Keys are left where they lie in the body. The scanner gives up on anything else, valid or not, and
the general decoder then reads the body or says what is wrong with it.
"""

import re

import msgspec
import numpy as np

from sketchd.formats.choices import BY
from sketchd.formats.columns import Column, Coordinates, Integers, Reading
from sketchd.formats.documents.object_columns import with_others
from sketchd.formats.text.scanning import QUOTE, SPACE, as_array
from sketchd.formats.text.text_columns import StringColumn
from sketchd.formats.values.decimals import is_digit
from sketchd.formats.values.number_columns import NumberColumn
from sketchd.sketches.arithmetic.bits import count_ones, trailing_zeros
from sketchd.sketches.arithmetic.byte_blocks import BLOCK, find_in_block, find_less_in_block
from sketchd.sketches.jit import In, device, i64, kernel, u64
from sketchd.sketches.keys import Keys

_COMMA, _OPEN, _CLOSE, _BACKSLASH, _MINUS = b",[]\\-"
_MOST_FIELDS = 8
_BLANKS = rb"[ \t\r\n]*+"
_LIST = re.compile(_BLANKS + rb"\[" + _BLANKS + rb'(["\[0-9-])')
_FIELD = re.compile(_BLANKS + rb"([{,])" + _BLANKS + rb'"([\w .-]{1,64})"' + _BLANKS + rb":")
_CLOSING = re.compile(rb'([^\[\]{}"]*+)\]')
_BRACE = re.compile(_BLANKS + rb"}")
_END = re.compile(_BLANKS)


def scan_document(text: bytes, reading: Reading) -> Column | dict[str, Column] | None:
    """The list that valid UTF-8 `text` is, or the lists that are its fields, or None."""
    found: Column | dict[str, Column] | None
    found, at = _scan_object(text, 0, reading, "")
    if not at:
        found, at = _scan_list(text, 0, reading, "")
    return found if _END.fullmatch(text, at) else None


def _scan_object(
    text: bytes, at: int, reading: Reading, prefix: str
) -> tuple[dict[str, Column] | None, int]:
    """The lists of the object at `at`, with those in its `by` as by.NAME, and where it ends."""
    fields: dict[str, Column] = {}
    names: list[str] = []
    while len(names) < _MOST_FIELDS and (field := _FIELD.match(text, at)):
        name = prefix + field[2].decode()
        if field[1] != (b"," if names else b"{") or name in names:
            return None, 0
        names.append(name)
        if name == "by":
            found, at = _scan_object(text, field.end(), reading, BY)
        else:
            column, at = _scan_list(text, field.end(), reading, name)
            found = None if column is None else {name: column}
        if found is None:
            return None, 0
        fields |= found
    closing = _BRACE.match(text, at)
    return (fields, closing.end()) if names and closing else (None, 0)


def _scan_list(text: bytes, at: int, reading: Reading, name: str) -> tuple[Column | None, int]:
    """The list at `at`, and where it ends."""
    if (opening := _LIST.match(text, at)) is None:
        return None, 0
    data, at = as_array(text), opening.start(1)
    if opening[1] == b'"':
        return _scan_strings(text, at, reading, name)
    integers, end = _scan_integers(data, at, opening[1] == b"[")
    if not end:
        return None, 0
    if opening[1] == b"[":
        return Coordinates([NumberColumn(integers[i::2], reading) for i in (0, 1)]), end
    return NumberColumn(integers, reading), end


def _scan_strings(text: bytes, at: int, reading: Reading, name: str) -> tuple[Column | None, int]:
    data = as_array(text)
    starts, ends, escapes = _find_strings(data, at)
    rows, gaps = _count_listed(data, starts, ends)
    if not rows or (closing := _CLOSING.match(text, ends[rows - 1] + 1)) is None:
        return None, 0
    between = list(map(text.__getitem__, map(slice, ends[gaps] + 1, starts[gaps + 1] - 1)))
    spans = starts[:rows], ends[:rows]
    if (keys := _unescape(text, *spans) if escapes else Keys(data, *spans)) is None:
        return None, 0
    if not between and not closing[1]:
        return StringColumn(keys, reading, name), closing.end()
    try:  # what stands between the strings, with an empty one before each such gap
        outline = msgspec.json.decode(b'[""%b]' % b'""'.join([*between, closing[1]]))
    except msgspec.DecodeError:
        return None, 0
    is_other = np.array([cell != "" for cell in outline])
    after = np.append(gaps, rows - 1)[np.cumsum(~is_other)[is_other] - 1]  # which string
    others = [cell for cell in outline if cell != ""]
    is_other = np.zeros(rows + len(others), np.bool_)
    is_other[after + np.arange(1, len(others) + 1)] = True
    strings = Keys(keys.spans[0], *(np.insert(span, after + 1, 0) for span in keys.spans[1:]))
    return with_others(strings, is_other, others, reading, name), closing.end()


def _unescape(text: bytes, starts: Integers, ends: Integers) -> Keys | None:
    """The strings, of which those with a backslash are decoded and put after the body."""
    data = as_array(text)
    backslashes = starts[0] + np.flatnonzero(data[starts[0] : ends[-1]] == _BACKSLASH)
    escaped = np.zeros(len(starts), np.bool_)
    escaped[np.searchsorted(ends, backslashes)] = True
    spans = zip(starts[escaped].tolist(), ends[escaped].tolist(), strict=True)
    try:
        strings = msgspec.json.decode(b'["%b"]' % b'","'.join([text[a:b] for a, b in spans]))
    except msgspec.DecodeError:
        return None
    more, lefts, rights = Keys.of(strings).spans
    starts[escaped], ends[escaped] = lefts + len(data), rights + len(data)
    return Keys(np.concatenate((data, more)), starts, ends)


@device
def _is_blank(byte: int) -> bool:
    return (byte == 32) | (byte == 10) | (byte == 13) | (byte == 9)


@device
def _skip_blanks(data: In[np.uint8], at: int) -> int:
    while at < len(data) and _is_blank(data[u64(at)]):
        at += 1
    return at


@device
def _is_at(data: In[np.uint8], at: int, byte: int) -> bool:
    return at < len(data) and bool(data[u64(at)] == byte)


@kernel
def _find_strings(data: In[np.uint8], first: int) -> tuple[Integers, Integers, bool]:
    """The spans of all strings from `first` on, and whether any has an escape.

    There are none if one has a control character. Each block of text is a few masks of 64 bits.
    """
    total = 0
    for block in range(first, len(data), BLOCK):
        total += count_ones(find_in_block(data, block, QUOTE))
    half = u64(total // 2 + 1)
    spans = np.empty(2 * (total // 2 + 1), np.int64)  # the starts, then the ends
    found = inside = wrong = escapes = carried = u64(0)
    for block in range(first, len(data), BLOCK):
        backslashes = find_in_block(data, block, _BACKSLASH) & ~carried
        escapes |= backslashes
        escaped, carried = carried, u64(0)
        while backslashes:
            lowest = backslashes & (u64(0) - backslashes)
            escaped |= lowest << u64(1)
            carried = lowest >> u64(63)
            backslashes &= ~(lowest | escaped)
        quotes = find_in_block(data, block, QUOTE) & ~escaped
        inside = quotes ^ (inside >> u64(63))
        for step in range(6):  # each bit becomes the parity of the quotes up to it
            inside ^= inside << u64(1 << step)
        wrong |= inside & find_less_in_block(data, block, SPACE)
        while quotes:
            closes = found & u64(1)
            spans[closes * half + (found >> u64(1))] = (
                block + trailing_zeros(quotes) + 1 - i64(closes)
            )
            found += u64(1)
            quotes &= quotes - u64(1)
    rows = 0 if wrong else i64(found) // 2
    return spans[:rows], spans[i64(half) : i64(half) + rows], escapes != 0


@kernel
def _count_listed(
    data: In[np.uint8], starts: In[np.int64], ends: In[np.int64]
) -> tuple[int, Integers]:
    """How many of these strings are in the first one's list, and which of those have more than a
    comma between them and the next."""
    gaps, found = np.empty(len(starts), np.int64), 0
    for row in range(1, len(starts)):
        at, end = u64(ends[row - 1] + 1), u64(starts[row] - 1)
        if data[at] == _COMMA and end - at <= u64(1 + (data[at + u64(1)] == 32)):
            continue
        commas = marks = 0
        for between in range(at, end):
            if data[between] | 32 == 123 or data[between] | 32 == 125:  # a bracket or a brace
                return row, gaps[:found]
            commas += data[between] == _COMMA
            marks += not _is_blank(data[between])
        if commas != 1 or marks != 1:
            gaps[found], found = row - 1, found + 1
    return len(starts), gaps[:found]


@kernel
def _scan_integers(data: In[np.uint8], at: int, pairs: bool) -> tuple[Integers, int]:
    """The integers, of up to 18 digits, of a list from its first element on, and its end or 0."""
    most = 1
    for block in range(at, len(data), BLOCK):
        most += count_ones(find_in_block(data, block, _COMMA))
    values = np.empty(most, np.int64)
    for i in range(most):
        if pairs and i % 2 == 0:
            if not _is_at(data, at, _OPEN):
                break
            at = _skip_blanks(data, at + 1)
        negative = _is_at(data, at, _MINUS)
        at = first = at + negative
        value = 0
        while at < len(data) and at - first < 18 and is_digit(data[u64(at)]):
            value = value * 10 + i64(data[u64(at)]) - 48
            at += 1
        if at == first or (data[first] == 48 and at > first + 1):
            break
        values[i] = -value if negative else value
        at = _skip_blanks(data, at)
        if pairs and i % 2 == 1:
            if not _is_at(data, at, _CLOSE):
                break
            at = _skip_blanks(data, at + 1)
        if _is_at(data, at, _CLOSE) and (not pairs or i % 2 == 1):
            return values[: i + 1], at + 1
        if not _is_at(data, at, _COMMA):
            break
        at = _skip_blanks(data, at + 1)
    return values, 0
