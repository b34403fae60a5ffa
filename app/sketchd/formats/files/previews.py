"""The start of a file as an upload would read it: its format, its columns and its first rows."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import msgspec
import numpy as np

from sketchd.errors import ServiceError, UnsupportedTypeError
from sketchd.formats.arrow.streams import whole_messages
from sketchd.formats.choices import Choice
from sketchd.formats.columns import Column
from sketchd.formats.compression import Inflater
from sketchd.formats.cutter import Cutter
from sketchd.formats.documents.object_columns import outline
from sketchd.formats.events import Events
from sketchd.formats.files.recognition import HEAD_BYTES, MEDIA_TYPE_OF, recognise
from sketchd.formats.files.signatures import signature_name
from sketchd.formats.listed_columns import NamedTable
from sketchd.formats.media import TEXT_TYPES, read_events
from sketchd.formats.options import Options
from sketchd.formats.text.charsets import Transcoder
from sketchd.formats.text.delimited import Delimited
from sketchd.formats.text.fields import Fields
from sketchd.formats.text.plain import PlainText
from sketchd.formats.text.scanning import as_array, find_comments
from sketchd.service.writing.selection import NO_TIME, Selection
from sketchd.sketches.batches import Input
from sketchd.sketches.errors import SketchError
from sketchd.sketches.grouping import labels
from sketchd.times import format_instant

_ROWS = 50
_MOST_COLUMNS = 4096
_MOST_COMMAS = 1000  # that are tried as the end of a row
_CELL_CHARACTERS = 200
_NUMBER = re.compile(r"\s*[-+]?(\d[\d.,]*|\.\d+)(e[-+]?\d+)?\s*", re.IGNORECASE)


@dataclass
class PreviewColumn:
    label: str
    source: str  # as a mapping names it
    cells: list[str]


@dataclass
class Head:
    format: str
    encoding: str | None
    arguments: dict[str, Any] = field(default_factory=dict)  # that make an upload read it so
    columns: list[PreviewColumn] = field(default_factory=list)
    selection: Selection | None = None  # unless there is an error, or no row ends in the head
    error: str | None = None


def read_head(
    head: bytes, whole: bool, name: str, given: str, options: Options, taken: Input, choice: Choice
) -> Head:
    """A fault in the rows is part of the result, as it takes the columns to mend a mapping."""
    packing = signature_name(head)
    encoding = packing if packing in ("gzip", "zstd") else None
    head = b"".join(_start(Inflater(encoding).feed(head)))
    head, whole = head[:HEAD_BYTES], whole and len(head) <= HEAD_BYTES
    try:
        found = Head(given or recognise(head, name, options, whole=whole, logs=True), encoding)
    except ServiceError as error:  # the caller may know better, and name a format
        return Head("lines", encoding, error=str(error))
    if found.format == "parquet":
        raise UnsupportedTypeError("load Parquet with the command sketchd ingest")
    if found.format not in MEDIA_TYPE_OF:
        raise UnsupportedTypeError(f"the format must be one of {', '.join(MEDIA_TYPE_OF)}")
    media = MEDIA_TYPE_OF[found.format]
    try:
        if not whole and (closed := _closed(head, found.format)):
            head, whole = closed, True
        events = _read(head, whole, media, options)
        if isinstance(events, Delimited):
            layout, header = events.layout, options.header
            if header is None:
                header = not any(map(_NUMBER.fullmatch, layout.first_row))
            skip = layout.line - 1
            found.arguments = {"header": header, "skip": skip, "delimiter": layout.delimiter}
            options = replace(options, **found.arguments)
            events = _read(head, whole, media, options)
        if found.format in ("json", "ndjson", "msgpack"):
            found.columns = _fields(head, whole, found.format, options)
        else:  # read afresh, since splitting plain text settles its separator
            found.columns = _columns(_read(head, whole, media, options), taken)
        if events is not None:
            found.selection = events.select(taken, choice)
    except (ServiceError, SketchError) as error:
        found.error = str(error)
    return found


def first_rows(selection: Selection, taken: Input) -> dict[str, Any]:
    """Lists by the names of a batch's columns, with `times` and `by` if the sketch has them."""
    batch = selection.batch.take(np.arange(min(len(selection.batch), _ROWS)))
    names = (each.name for each in fields(batch) if each.name not in ("groups", "bare"))
    rows = {name: part.tolist() for name in names if (part := getattr(batch, name)) is not None}
    if taken.timed:
        times = [NO_TIME] * len(batch) if selection.times is None else selection.times[:_ROWS]
        rows["times"] = [None if time == NO_TIME else format_instant(int(time)) for time in times]
    if batch.groups is not None:
        values = labels.split(batch.groups, len(taken.by))
        rows["by"] = {name: texts.tolist() for name, texts in zip(taken.by, values, strict=True)}
    return rows


def _closed(head: bytes, name: str) -> bytes | None:
    """The whole rows at the start of an Arrow stream or a JSON list, as a file of their own."""
    if name == "arrow":
        return whole_messages(head)
    end = len(head)
    for _ in range(_MOST_COMMAS if name == "json" else 0):
        if (end := head.rfind(b",", 0, end)) < 0:
            break
        with contextlib.suppress(msgspec.DecodeError, RecursionError):
            msgspec.json.decode(closed := head[:end] + b"]", type=msgspec.Raw)
            return closed
    return None


def _start(pieces: Iterator[bytes]) -> Iterator[bytes]:
    size = 0
    while size <= HEAD_BYTES and (piece := next(pieces, None)) is not None:
        size += len(piece)
        yield piece


def _read(head: bytes, whole: bool, media: str, options: Options) -> Events | None:
    """Only text can be read without its end."""
    if whole:
        return read_events(head, media, options)
    if media not in TEXT_TYPES:
        return None
    cutter = Cutter(media, options, 4 * HEAD_BYTES)
    cutter.feed(head)
    return cutter.cut()


def _columns(events: Events | None, taken: Input) -> list[PreviewColumn]:
    if isinstance(events, NamedTable):
        names = [name.strip() for name in events.names[:_MOST_COLUMNS]]
        width = min(events.width, _MOST_COLUMNS)
        return [_column(at, events.column(at), names) for at in range(width)]
    if isinstance(events, PlainText) and taken.shape in ("edges", "vectors"):
        lines, reading = events.lines, events.reading
        rows = lines.take(find_comments(as_array(lines.text), lines.starts) == 0)
        table = Fields(rows, reading, comments=True)
        list(table.misfits(taken, Choice.given({})))  # which splits the lines
        width = min(len(reading.first_row or ()), _MOST_COLUMNS)
        split = (table.field(str(at + 1)) for at in range(width))
        return [_column(at, cells, []) for at, cells in enumerate(split) if cells is not None]
    return []


def _column(at: int, column: Column, names: list[str]) -> PreviewColumn:
    name = names[at] if names else ""
    source = name if name and names.count(name) == 1 else str(at + 1)
    cells = [_shown(column.cell(row)) for row in range(min(len(column), _ROWS))]
    return PreviewColumn(name or f"Column {at + 1}", source, cells)


def _fields(head: bytes, whole: bool, name: str, options: Options) -> list[PreviewColumn]:
    """The dotted names in rows that are objects."""
    rows = None
    text = head if name == "msgpack" else Transcoder(options.charset).feed(head, final=whole)
    with contextlib.suppress(msgspec.DecodeError, RecursionError, UnicodeDecodeError):
        if name == "msgpack":
            rows = msgspec.msgpack.decode(text, type=list[dict[str, Any]])
        elif name == "json":
            rows = msgspec.json.decode(text)
        else:
            lines = text if whole else text.rpartition(b"\n")[0]
            rows = msgspec.json.Decoder().decode_lines(lines)
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        return []
    flat = [dict(_flattened(row)) for row in rows[:_ROWS]]
    sources = list(dict.fromkeys(source for row in flat for source in row))[:_MOST_COLUMNS]
    return [PreviewColumn(s, s, [_shown(row.get(s)) for row in flat]) for s in sources]


def _flattened(row: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in row.items():
        if isinstance(value, dict) and len(prefix) < _CELL_CHARACTERS:
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _shown(cell: object) -> str:
    return "" if cell is None else str(outline(cell))[:_CELL_CHARACTERS]
