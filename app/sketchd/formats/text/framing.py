"""Whole rows from the text formats, for a body read at once and for one cut into pieces."""

from abc import ABC, abstractmethod
from codecs import BOM_UTF8
from collections.abc import Callable

import numpy as np

from sketchd.errors import OversizeError, UnreadableError
from sketchd.formats.columns import Reading
from sketchd.formats.events import Events
from sketchd.formats.text.charsets import BAD_BYTES, count_line_ends
from sketchd.formats.text.csv_records import TEXT_AFTER_QUOTE, UNCLOSED_QUOTE, split_records
from sketchd.formats.text.delimited import Delimited
from sketchd.formats.text.dialects import Layout, bad_quotes, find_layout
from sketchd.formats.text.lines import Lines
from sketchd.formats.text.scanning import as_array, skip_lines

ReadLines = Callable[[Lines, Reading], Events]

_CUT_SHORT = "\ufdd1\uffff".encode()  # like BAD_BYTES, for the start of a line that is too long


class Framer(ABC):
    """Takes UTF-8 text from the front of a body, and remembers what later text will need."""

    def __init__(self, reading: Reading, max_row_bytes: int | None) -> None:
        self.reading = reading
        self.max_row_bytes = max_row_bytes
        self.line = 1  # of the first byte that has not been taken
        self._to_skip = reading.options.skip or 0
        self._rows_held = 1  # how many rows may have to wait for more text

    def take(self, text: bytes, final: bool) -> tuple[Events | None, bytes]:
        """The complete rows at the front of `text`, and the rest, which is to be offered again."""
        tail = b""
        if not final:  # a CR at the very end may be half of a CRLF
            end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
            text, tail = text[:end], text[end:]
        if self._to_skip:
            end, skipped = skip_lines(as_array(text), self._to_skip)
            self._to_skip -= skipped
            text = self._drop(text, end)
        if not text.isascii() and (mark := text.find(b"\n" + BOM_UTF8)) >= 0:
            self.reading.warn(
                "a line starts with a byte-order mark, which was read as part of it, "
                "as when files are joined: send each file by itself",
                f"line {self.line + count_line_ends(text[: mark + 1])}",
            )
        events, end = self._rows(text, final) if text else (None, 0)
        if final:
            return events, b""
        limit = None if self.max_row_bytes is None else self._rows_held * (self.max_row_bytes + 2)
        if limit is not None and len(text) - end + len(tail) > limit:
            if not self.reading.options.skip_errors:
                raise self._too_long(self.line + count_line_ends(text[:end]))
            if text and not end:  # give up the wait for a closing quote
                events, end = self._rows(text, True)
            if len(tail) > limit:
                tail = _CUT_SHORT + b"\r" * tail.endswith(b"\r")
        return events, self._drop(text, end) + tail

    @abstractmethod
    def _rows(self, text: bytes, final: bool) -> tuple[Events | None, int]:
        """The rows at the front of some whole lines, and where they end."""

    def _drop(self, text: bytes, end: int) -> bytes:
        self.line += count_line_ends(text[:end])
        return text[end:]

    def _checked(self, lines: Lines) -> Lines:
        return self._readable(self._short(lines))

    def _short(self, lines: Lines) -> Lines:
        wrong = None
        if self.max_row_bytes is not None and len(lines.text) > self.max_row_bytes:
            wrong = np.flatnonzero(lines.ends - lines.starts > self.max_row_bytes)
        if self.max_row_bytes and self.reading.options.skip_errors and not lines.text.isascii():
            cut = lines.holding(_CUT_SHORT)
            wrong = cut if wrong is None else np.union1d(wrong, cut)
        if wrong is None:
            return lines
        return lines.without(wrong, lambda row: self._too_long(lines.number(row)), self.reading)

    def _readable(self, lines: Lines) -> Lines:
        if not self.reading.options.skip_errors or lines.text.isascii():
            return lines
        reason = "some bytes are not in the text's encoding; name that with the charset argument"
        return lines.without(
            lines.holding(BAD_BYTES.encode()),
            lambda row: UnreadableError(f"{lines.where(row)}: {reason}"),
            self.reading,
        )

    def _too_long(self, line: int) -> OversizeError:
        return OversizeError(
            f"line {line}: the row does not end within the limit of {self.max_row_bytes} bytes"
        )


class LineFramer(Framer):
    """The formats in which every line end ends a row."""

    def __init__(self, read: ReadLines, reading: Reading, max_row_bytes: int | None) -> None:
        super().__init__(reading, max_row_bytes)
        self._read = read

    def _rows(self, text: bytes, final: bool) -> tuple[Events | None, int]:
        return self._read(self._checked(Lines.split(text, self.line)), self.reading), len(text)


class RecordFramer(Framer):
    """CSV and TSV, where a quoted cell may hold line ends."""

    def __init__(self, usual_delimiter: str, reading: Reading, max_row_bytes: int | None) -> None:
        super().__init__(reading, max_row_bytes)
        self._usual_delimiter = usual_delimiter
        self._layout: Layout | None = None
        self._rows_held = 4  # a title, the header and the row after it

    def _rows(self, text: bytes, final: bool) -> tuple[Events | None, int]:
        options, begin = self.reading.options, 0
        if self._layout is None:
            found = find_layout(text, self.line, self._usual_delimiter, options, final)
            if found is None:
                return None, 0
            self._layout, begin = found
            self._rows_held = 1
            if self._layout.delimiter == ";":
                self.reading.usual_decimal = ","
        lenient = (TEXT_AFTER_QUOTE | UNCLOSED_QUOTE * final) * options.skip_errors
        records = split_records(
            text, self._layout.delimiter, options.quotes, begin, lenient=lenient
        )
        lines = Lines(text, self.line, records.starts, records.ends, records.blank, begin=begin)
        lines = self._checked(lines)
        events = Delimited(lines, records, self._layout, self.reading)
        if records.fault and (final or records.fault != UNCLOSED_QUOTE):
            raise bad_quotes(records.fault, self.line + count_line_ends(text[: records.end]))
        found_any = len(records.starts) or lines.blank or (begin and final)
        return events if found_any else None, records.end
