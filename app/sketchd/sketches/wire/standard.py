"""The standard export: one MessagePack map that ends in a checksum. Equal states give equal bytes.

Arrays are cut into pieces of 1 MiB, so that a sketch of any size is written and read as a stream,
with no second copy in memory.
"""

import hashlib
import io
import math
from collections.abc import Iterator
from typing import IO, Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.contract import AnySketch, Definition
from sketchd.sketches.errors import BadExportError, TooLargeError, quote
from sketchd.sketches.grouping.deadlines import TooCostlyError, paced
from sketchd.sketches.hashing import HASH_ID
from sketchd.sketches.registry import define
from sketchd.sketches.sparse.buckets import Buckets
from sketchd.sketches.sparse.packing import TYPES, pack, unpack
from sketchd.sketches.state import FlatState, flatten
from sketchd.sketches.windows import Window
from sketchd.sketches.wire.exports import FORMAT_VERSION, LATEST_FORMAT, PIECE_BYTES, Export

READ_BYTES = 2**18

_FIELDS = 9
_MAGIC: bytes = bytes([0x80 | _FIELDS]) + msgpack.packb("format") + msgpack.packb("sketchd")
_CHECKSUM_LABEL: bytes = msgpack.packb("checksum") + b"\xc4\x20"
_OTHER_STARTS = {
    b"": ": it is empty",
    b"\x1f\x8b": ": it is a gzip file, so decompress it first",
    b"\x28\xb5": ": it is a zstd file, so decompress it first",
}


class Writer:
    def __init__(self, export: Export, canonical: bool) -> None:
        self._export = export
        self._canonical = canonical
        self._packer = msgpack.Packer()

    def write(self, file: IO[bytes]) -> None:
        digest = hashlib.sha256()
        for part in self._parts():
            digest.update(part)
            file.write(part)
        file.write(_CHECKSUM_LABEL + digest.digest())

    def _parts(self) -> Iterator[bytes]:
        export = self._export
        definition, window = export.definition, export.window
        header = {
            "version": export.version(),
            "kind": definition.kind.kind,
            "params": dict(sorted(definition.plain.params.model_dump().items())),
            "seed": definition.seed,
            "hash": HASH_ID,
            "window": window and [window.bucket_ms, window.keep_ms],
        }
        if definition.by:
            header["groups"] = [definition.by, definition.max_groups]
        yield self._header(header)
        yield from self._state(export.buckets[0]) if window is None else self._buckets()

    def _header(self, header: dict[str, Any]) -> bytes:
        start = bytes([_MAGIC[0] + ("groups" in header)]) + _MAGIC[1:]
        parts = [*(part for field in header.items() for part in field), "state"]
        return b"".join([start, *map(self._packer.pack, parts)])

    def _buckets(self) -> Iterator[bytes]:
        buckets, packer, packed_below = self._export.buckets, self._packer, self._packed_below()
        yield packer.pack_array_header(len(buckets))
        for number in sorted(buckets):
            yield packer.pack_array_header(2) + packer.pack(number)
            sketch = buckets[number]
            if packed_below and len(packed := pack(sketch)) < packed_below:
                yield packer.pack(packed)
            else:
                yield from self._state(sketch)

    def _packed_below(self) -> int:
        return PIECE_BYTES if self._export.packed else 0

    def _state(self, sketch: AnySketch) -> Iterator[bytes]:
        packer = self._packer
        fields = flatten(sketch.dump() if self._canonical else sketch.stored())
        yield packer.pack_map_header(len(fields))
        for name, value in fields.items():
            if isinstance(value, int):
                yield packer.pack(name) + packer.pack(value)
                continue
            pieces = _pieces(np.ascontiguousarray(value, value.dtype.newbyteorder("<")))
            yield packer.pack(name) + packer.pack_array_header(3)
            yield packer.pack(self._type(value.dtype)) + packer.pack(value.shape)
            yield packer.pack_array_header(len(pieces))
            yield from map(self._piece, pieces)

    def _type(self, kind: np.dtype[Any]) -> str | int:
        return kind.name

    def _piece(self, words: NDArray[Any]) -> bytes:
        packed: bytes = self._packer.pack(words.view(np.uint8).data)
        return packed


class Reader:
    """Walks the fields in their fixed order, allocating no more than the file can fill."""

    magic = _MAGIC
    trailer_bytes = len(_CHECKSUM_LABEL) + 32
    types: dict[str | int, np.dtype[Any]] = {kind.name: kind for kind in TYPES}  # noqa: RUF012

    def __init__(self, file: IO[bytes], max_bytes: int, trusted: bool) -> None:
        self._file = file
        self._end = file.seek(0, io.SEEK_END) - self.trailer_bytes
        self._input = unpacker(file, min(max(self._end, 1), READ_BYTES))
        self._max_bytes = max_bytes
        self._trusted = trusted
        self._expanded = self.expanded_length(file)
        self._allocated = 0

    @classmethod
    def expanded_length(cls, file: IO[bytes]) -> int:
        return file.seek(0, io.SEEK_END)

    def read(self) -> Export:
        self._file.seek(0)
        if (start := self._file.read(len(self.magic)))[1:] != self.magic[1:]:
            cause = _OTHER_STARTS.get(start[:2], "")
            raise BadExportError(f"this is not a sketchd export{cause}")
        self._file.seek(0)
        sizes = (min(PIECE_BYTES, self._end - start) for start in range(0, self._end, PIECE_BYTES))
        if not self._is_intact(map(self._file.read, sizes)):
            raise BadExportError(
                "the export's checksum does not match: it was cut short or altered"
            )
        self._file.seek(len(self.magic))
        try:
            return self._export()
        except (BadExportError, TooLargeError, TooCostlyError):
            raise
        except (ValueError, msgpack.UnpackException) as error:
            raise BadExportError(
                f"the export is malformed: {str(error) or 'bad MessagePack'}"
            ) from None

    def _is_intact(self, body: Iterator[bytes]) -> bool:
        digest = hashlib.sha256()
        for part in body:
            digest.update(part)
        return self._file.read() == _CHECKSUM_LABEL + digest.digest()

    def _export(self) -> Export:
        version = self._field("version", int)
        if not FORMAT_VERSION <= version <= LATEST_FORMAT:
            raise BadExportError(
                f"the export has format version {version}, "
                f"and this sketchd reads {FORMAT_VERSION} to {LATEST_FORMAT}"
            )
        kind, params = self._field("kind", str), self._field("params", dict)
        seed = self._field("seed", int)
        if (hash_id := self._hash()) != HASH_ID:
            raise BadExportError(f"the export was hashed with {quote(hash_id)}, not {HASH_ID}")
        spans, groups = self._field("window", list, type(None)), self._groups(version)
        if groups is not None:
            expect([type(part) for part in groups] == [list, int], "by and max_groups")
        definition = define(kind, params, seed, *groups or ())
        definition.check_size(self._max_bytes)
        if spans is None:
            export = Export.of(self._sketch(definition))
        else:
            expect([type(span) for span in spans] == [int, int], "a window of two integers")
            export = self._windowed(definition, Window(*spans))
        expect(len(self.magic) + self._input.tell() == self._end, "the checksum after the state")
        return export

    def _hash(self) -> Any:
        return self._field("hash", str)

    def _groups(self, version: int) -> Any:
        groups, label = None, self._input.unpack()
        if label == "groups" and version > 1:
            groups, label = self._value(list), self._input.unpack()
        expect(label == "state", "the field state")
        return groups

    def _state(self, count: int) -> FlatState:
        fields: FlatState = {}
        expect(count <= 256, "at most 256 fields of state")
        for _ in range(count):
            name = self._value(str)
            expect(name not in fields, "each field once")
            try:
                parts = self._input.read_array_header()
            except ValueError:
                fields[name] = self._value(int)
            else:
                expect(parts == 3, "an array as type, shape and pieces")
                fields[name] = self._array()
        return fields

    def _sketch(self, definition: Definition) -> AnySketch:
        try:
            count = self._input.read_map_header()
        except ValueError:
            return unpack(definition, self._value(bytes), self._max_bytes, self._trusted)
        return definition.restored(self._state(count), self._trusted, self._max_bytes)

    def _windowed(self, definition: Definition, window: Window) -> Export:
        definition.check_mergeable()
        count = self._input.read_array_header()
        expect(count <= window.most_buckets, "no more buckets than the window keeps")
        buckets = Buckets(definition, self._max_bytes)
        for _ in paced(range(count)):
            expect(self._input.read_array_header() == 2, "a bucket as number and state")
            number = self._value(int)
            expect(number not in buckets and window.holds(number), "distinct, valid buckets")
            buckets.put(number, self._sketch(definition))
            if buckets.nbytes > self._max_bytes:
                raise TooLargeError("the export's state", buckets.nbytes, self._max_bytes)
        return Export(definition, window, buckets)

    def _array(self) -> NDArray[Any]:
        kind, shape = self._value(str, int), self._value(list)
        expect(kind in self.types, "a known element type")
        expect(len(shape) <= 8 and all(type(n) is int and n >= 0 for n in shape), "a shape")
        self._allocated += math.prod(shape) * self.types[kind].itemsize
        expect(self._allocated <= self._expanded, "as many bytes as the shapes call for")
        if self._allocated > self._max_bytes:
            raise TooLargeError("the export's state", self._allocated, self._max_bytes)
        array = np.empty(shape, self.types[kind])
        pieces = _pieces(array)
        expect(self._input.read_array_header() == len(pieces), "pieces of 1 MiB")
        for piece in pieces:
            self._fill(piece)
        return array

    def _fill(self, words: NDArray[Any]) -> None:
        given = self._value(bytes)
        expect(len(given) == words.nbytes, "pieces of 1 MiB")
        words[:] = np.frombuffer(given, words.dtype)

    def _field(self, name: str, *types: type) -> Any:
        expect(self._input.unpack() == name, f"the field {name}")
        return self._value(*types)

    def _value(self, *types: type) -> Any:
        value = self._input.unpack()
        if type(value) not in types:
            expect(False, f"{types[0].__name__}, not {type(value).__name__}")
        return value


def unpacker(file: Any, read_size: int) -> msgpack.Unpacker:
    limits = {"max_buffer_size": 4 * PIECE_BYTES, "max_array_len": 1024, "max_map_len": 1024}
    return msgpack.Unpacker(file, read_size=read_size, **limits)


def expect(holds: bool, what: str) -> None:
    if not holds:
        raise BadExportError(f"the export is malformed: expected {what}")


def _pieces(array: NDArray[Any]) -> list[NDArray[Any]]:
    """Views of its elements as unsigned words."""
    words, step = array.reshape(-1).view(f"<u{array.itemsize}"), PIECE_BYTES // array.itemsize
    return [words[start : start + step] for start in range(0, len(words), step)]
