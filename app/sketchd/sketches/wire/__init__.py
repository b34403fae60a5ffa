"""Exports: a definition and a state as bytes, which `docs/formats.md` specifies.

The standard form is canonical, and every version reads it. The compact form holds the same state
in fewer bytes. A reader tells them apart by their first bytes.
"""

import io
from typing import IO, Any

from sketchd.sketches.contract import MAX_SKETCH_BYTES, AnySketch
from sketchd.sketches.errors import InvalidError
from sketchd.sketches.wire.compact import CompactReader, CompactWriter
from sketchd.sketches.wire.exports import FORMAT_VERSION, LATEST_FORMAT, PIECE_BYTES, Export
from sketchd.sketches.wire.standard import Reader, Writer

__all__ = [
    "FORMAT_VERSION",
    "LATEST_FORMAT",
    "PIECE_BYTES",
    "Export",
    "dumps",
    "loads",
    "read_export",
    "write_export",
]


def dumps(sketch: AnySketch, compact: bool = False) -> bytes:
    """The export of a sketch."""
    file = io.BytesIO()
    write_export(Export.of(sketch), file, compact=compact)
    return file.getvalue()


def loads(data: bytes, max_bytes: int = MAX_SKETCH_BYTES) -> Any:
    """The sketch in an export, which need not be trusted."""
    export = read_export(io.BytesIO(data), max_bytes)
    if export.window is not None:
        raise InvalidError(
            "this export has a window: read it with sketchd.sketches.wire.read_export"
        )
    return export.buckets[0]


def write_export(
    export: Export, file: IO[bytes], canonical: bool = True, compact: bool = False
) -> None:
    """What is not `canonical` is quicker to write, and can be read only as `trusted`."""
    (CompactWriter if compact else Writer)(export, canonical).write(file)


def read_export(
    file: IO[bytes], max_bytes: int = MAX_SKETCH_BYTES, trusted: bool = False
) -> Export:
    """Read a seekable file that holds one export of at most `max_bytes` of state."""
    return _reader(file)(file, max_bytes, trusted).read()


def expanded_length(file: IO[bytes]) -> int:
    """The most that the arrays of the export in this file can take."""
    return _reader(file).expanded_length(file)


def starts_like_export(data: bytes) -> bool:
    """Whether its first byte is an export's, as neither that of rows nor of JSON can be."""
    return bool(data) and (data[0] & 0xF0 == 0x80 or data[0] == CompactReader.magic[0])


def _reader(file: IO[bytes]) -> type[Reader]:
    file.seek(0)
    return CompactReader if file.read(len(CompactReader.magic)) == CompactReader.magic else Reader
