"""The payload of a log entry: reduced rows by bucket, or sketches to add.

Rows are the MessagePack array `[[bucket, rows], ...]`. Sketches are an export, which is a
MessagePack map, so the first byte tells the two apart. In place of a bucket's rows, which are a
map, there may be bytes: the MessagePack array `[group, packed state]`, which overwrites that
bucket, or those of its groups that have the values in `group`.
"""

import contextlib
import io
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any, NamedTuple

import msgpack
import msgspec

from sketchd.sketches.contract import AnySketch, Sketch
from sketchd.sketches.grouping.labels import Group
from sketchd.sketches.keys import Keys
from sketchd.sketches.rows import Rows, concat_rows, decode_rows, encode_rows
from sketchd.sketches.sparse.buckets import Buckets
from sketchd.sketches.sparse.cells import Cell
from sketchd.sketches.sparse.packing import pack, unpack
from sketchd.sketches.wire import Export, read_export, starts_like_export, write_export
from sketchd.store.blobs import spool

_UNLIMITED = 2**62  # what was accepted under an earlier size limit must still open
_RUN_BYTES = 16 * 2**20  # of decoded rows that are applied together

_BYTES_MARKS = b"\xc4\xc5\xc6"  # with which MessagePack starts bytes

_decode_parts = msgspec.msgpack.Decoder(list[tuple[int, msgspec.Raw]]).decode


class EncodedRows(NamedTuple):
    data: bytes

    def decoded(self) -> Rows:
        return decode_rows(msgspec.msgpack.decode(self.data))

    @property
    def overwrites(self) -> bool:
        return self.data[0] in _BYTES_MARKS

    def overwrite(self, sketch: AnySketch) -> None:
        group, packed = msgspec.msgpack.decode(msgspec.msgpack.decode(self.data))
        sketch.overwrite(unpack(sketch.definition, packed, _UNLIMITED, trusted=True), group)


def rows_payload(buckets: Mapping[int, Rows]) -> bytes:
    return msgspec.msgpack.encode([(number, encode_rows(rows)) for number, rows in buckets.items()])


def overwriting_payload(buckets: Mapping[int, AnySketch], group: Group) -> bytes | IO[bytes]:
    encode = msgspec.msgpack.encode
    parts = ((number, encode((group, pack(sketch)))) for number, sketch in buckets.items())
    return join_payloads(encode([part]) for part in parts)


def join_payloads(payloads: Iterator[bytes]) -> bytes | IO[bytes]:
    """One payload of rows from any number, in which a bucket may come several times."""
    first = next(payloads, b"")
    if (second := next(payloads, None)) is None:
        return first
    with contextlib.ExitStack() as unless_whole:
        file, count = unless_whole.enter_context(spool()), 0
        file.write(b"\xdd" + bytes(4))  # an array, whose length comes last
        for payload in itertools.chain((first, second), payloads):
            parts = msgspec.msgpack.decode(payload, type=list[msgspec.Raw])
            file.write(b"".join(parts))
            count += len(parts)
        file.seek(1)
        file.write(count.to_bytes(4))
        unless_whole.pop_all()
    return file


def length_of(payload: bytes | IO[bytes]) -> int:
    return len(payload) if isinstance(payload, bytes) else payload.seek(0, io.SEEK_END)


def export_file(export: Export, canonical: bool = True, compact: bool = False) -> IO[bytes]:
    file = spool()
    write_export(export, file, canonical, compact)
    return file


def read_stored(file: IO[bytes]) -> Export:
    """An export that the service wrote itself. Closes the file."""
    with file:
        return read_export(file, _UNLIMITED, trusted=True)


def read_payload(payload: bytes | IO[bytes]) -> Iterator[tuple[int, EncodedRows | Cell]]:
    """Each bucket's change, a part at a time. Closes the file."""
    if isinstance(payload, bytes) and not starts_like_export(payload):
        for number, rows in _decode_parts(payload):
            yield number, EncodedRows(bytes(rows))
        return
    with io.BytesIO(payload) if isinstance(payload, bytes) else payload as file:
        file.seek(0)
        if starts_like_export(file.read(1)):
            buckets = read_stored(file).buckets
            yield from (buckets.cells if isinstance(buckets, Buckets) else buckets).items()
            return
        file.seek(0)
        parts = msgpack.Unpacker(file, max_buffer_size=0)
        for _ in range(parts.read_array_header()):
            number, rows = parts.unpack()
            yield number, EncodedRows(msgspec.msgpack.encode(rows))


def apply_changes(sketch: AnySketch, changes: Iterable[EncodedRows | Cell]) -> None:
    """In order. Runs of rows go in as one batch, and anything else must be a sketch."""
    waiting: list[Rows] = []
    held = 0
    for change in itertools.chain(changes, [None]):
        if isinstance(change, EncodedRows) and not change.overwrites:
            waiting.append(change.decoded())
            if (held := held + sum(map(_bytes_of, waiting[-1].values()))) < _RUN_BYTES:
                continue
        if waiting:
            waiting, held = [concat_rows(waiting)], 0  # which frees the parts
            sketch.apply(waiting.pop())
        if isinstance(change, Sketch):
            sketch.combine(change, 1)
        elif isinstance(change, EncodedRows) and change.overwrites:
            change.overwrite(sketch)


def _bytes_of(column: Any) -> int:
    return sum(a.nbytes for a in (column.spans if isinstance(column, Keys) else (column,)))
