"""The events of an input, a piece at a time."""

import codecs
import contextlib
import io
import itertools
import re
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa

from sketchd import formats
from sketchd.cli.failures import CommandError
from sketchd.cli.ingest.archives import member_chunks, only_member, open_zip
from sketchd.cli.ingest.orders import Format
from sketchd.cli.ingest.sources import PIECE_BYTES, STDIN, Piece, PieceFile, Source
from sketchd.cli.ingest.workbooks import is_workbook, sheet_as_csv
from sketchd.client.frames import Frame, needed_columns
from sketchd.formats import Events, Options
from sketchd.formats.columns import Reading
from sketchd.formats.documents.splitting import json_parts, msgpack_parts
from sketchd.formats.files.signatures import signature_name

_ARROW_FILE = b"ARROW1\0\0"
_ENOUGH = 4096  # bytes to tell a format by
_PARQUET_ROWS = 8192
_MOST_ROWS = 500_000


def read(
    source: Source, given: Format | None, sheet: str | None, options: Options
) -> Iterator[Events]:
    first, pieces = _peek(source.pieces())
    reading = Reading(options)
    if signature_name(first.data) != "zip":
        yield from _read(source, source.name, pieces, given, reading)
        return
    source.compressed = True
    with open_zip(piece.data for piece in pieces) as archive:
        if is_workbook(archive):
            reading.options = replace(options, delimiter=",", quoting=True, charset="utf_8")
            name, chunks, given = "", sheet_as_csv(archive, sheet, reading), Format.CSV
        else:
            chunks = member_chunks(archive, name := only_member(archive))
        yield from _read(source, name, source.pieces(chunks), given, reading)


def _peek(pieces: Iterator[Piece]) -> tuple[Piece, Iterator[Piece]]:
    """The first piece, with at least a whole line if a slow pipe has one, and all the pieces."""
    first = next(pieces)
    while not (first.last or len(first.data) >= _ENOUGH or re.search(rb"\S\s*[\r\n]", first.data)):
        if signature_name(first.data) == "arrow":
            break
        more = next(pieces)
        first = Piece(first.data + more.data, more.last)
    return first, itertools.chain([first], pieces)


def _read(
    source: Source, name: str, pieces: Iterator[Piece], given: Format | None, reading: Reading
) -> Iterator[Events]:
    first, pieces = _peek(pieces)
    chunks, options = (piece.data for piece in pieces), reading.options
    found = given or Format(formats.recognise(first.data, name, options, whole=first.last))
    if found in (Format.ARROW, Format.PARQUET):
        try:
            yield from _table_events(source, pieces, found, first.data, options)
        except (pa.ArrowException, OSError) as error:
            if getattr(error, "errno", None):
                raise
            cause = " ".join(str(error).split())[:200]
            raise CommandError(f"it is not valid {found.title()}: {cause}") from None
    elif found is Format.MSGPACK:
        yield from msgpack_parts(chunks, reading, PIECE_BYTES, PIECE_BYTES, several=True)
    elif found is Format.JSON:
        yield from json_parts(chunks, reading, PIECE_BYTES, PIECE_BYTES)
    else:
        cutter = formats.Cutter(formats.MEDIA_TYPE_OF[found], options, options.max_bytes, reading)
        if not options.charset and re.fullmatch(rb"[ -~]{1,2}\n", first.data):
            cutter.feed(codecs.BOM_UTF8)  # or a pipe's first, short line would wait for a second
        for piece in pieces:
            cutter.feed(piece.data)
            if (events := cutter.finish() if piece.last else cutter.cut()) is not None:
                yield events


def _table_events(
    source: Source, pieces: Iterator[Piece], found: Format, head: bytes, options: Options
) -> Iterator[Events]:
    with contextlib.ExitStack() as stack:
        total = None
        if found is Format.ARROW and not head.startswith(_ARROW_FILE):
            reader = pa.ipc.open_stream(io.BufferedReader(PieceFile(pieces)))
        else:  # the index of these files is at their end
            file = source.file
            if source.compressed or source.live or source.name == STDIN:
                file = stack.enter_context(tempfile.TemporaryFile())
                file.writelines(piece.data for piece in pieces)
            reader, total = _parquet(file, options) if found is Format.PARQUET else _arrow(file)
        before = 0
        for table in _tables(reader, options, promptly=source.live and total is None):
            if total and source.size:
                source.position = source.size * min(before + len(table), total) // total
            yield formats.table_events(table, options, before)
            before += len(table)


def _parquet(file: Any, options: Options) -> tuple[Any, int]:
    import pyarrow.parquet as pq

    parquet = pq.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
    schema = parquet.schema_arrow
    if (kept := needed_columns(schema.names, options.sources)) is not None:
        schema = pa.schema([schema.field(name) for name in kept])
    batches = parquet.iter_batches(_PARQUET_ROWS, columns=kept, use_threads=False)
    return _reader(schema, batches), parquet.metadata.num_rows


def _arrow(file: Any) -> tuple[Any, int]:
    opened = pa.ipc.open_file(file)
    count = opened.num_record_batches
    guess = count * len(opened.get_batch(0)) if count else 0  # for the progress bar only
    return _reader(opened.schema, map(opened.get_batch, range(count))), guess


def _reader(schema: Any, batches: Iterator[Any]) -> Any:
    return pa.RecordBatchReader.from_batches(schema, batches)


def _tables(reader: Any, options: Options, promptly: bool) -> Iterator[Any]:
    """Tables of about a piece's size. A pipe's record batches are cut, but wait for no others."""
    parts = (_reader(reader.schema, iter([batch])) for batch in reader) if promptly else [reader]
    for part in parts:
        frame = Frame(part, None, options.sources)
        rows = min(int(PIECE_BYTES / max(frame.row_bytes, 1)) + 1, _MOST_ROWS)
        while len(table := frame.take(rows)):
            yield table
