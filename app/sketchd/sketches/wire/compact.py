"""The compact export: the values of the standard one without their labels, and with its arrays
coded as `planes` does. A window repeats its field names and labels in every bucket, so its buckets
are also compressed together, in blocks.

    magic | version, kind, params, seed, window, groups, state | expanded bytes (5) | CRC-32 (4)
"""

import contextlib
import io
import itertools
import zlib
from collections.abc import Iterator
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.contract import Definition
from sketchd.sketches.errors import TooLargeError
from sketchd.sketches.hashing import HASH_ID
from sketchd.sketches.params import Params
from sketchd.sketches.sparse.packing import TYPES
from sketchd.sketches.windows import Window
from sketchd.sketches.wire import planes
from sketchd.sketches.wire.exports import Export
from sketchd.sketches.wire.standard import READ_BYTES, Reader, Writer, expect, unpacker

_MAGIC = b"\xc1sk"  # neither MessagePack nor UTF-8 ever has the first byte
_HEADER = ("version", "kind", "params", "seed", "window", "groups")
_SIZE_BYTES, _CHECK_BYTES = 5, 4
_SMALL_BUCKET_BYTES = 1024  # packed; below this, codes of its own cost more than they save


class CompactWriter(Writer):
    _last: NDArray[Any] | None = None
    _expanded = 0

    def write(self, file: IO[bytes]) -> None:
        check = 0
        for part in self._parts():
            check = zlib.crc32(part, check)
            file.write(part)
        file.write(_trailer(self._expanded, check))

    def _header(self, header: dict[str, Any]) -> bytes:
        header["params"] = _shortened(header["params"], type(self._export.definition.plain.params))
        return _MAGIC + b"".join(self._packer.pack(header.get(name)) for name in _HEADER)

    def _buckets(self) -> Iterator[bytes]:
        waiting = bytearray()
        for part in itertools.chain(super()._buckets(), [b""]):
            waiting += part
            while len(waiting) >= (READ_BYTES if part else 1):
                block = waiting[:READ_BYTES]
                del waiting[:READ_BYTES]
                self._expanded += len(block)
                yield self._packer.pack(planes.framed(block))

    def _packed_below(self) -> int:
        return super()._packed_below() or _SMALL_BUCKET_BYTES

    def _type(self, kind: np.dtype[Any]) -> int:
        return TYPES.index(kind)

    def _piece(self, words: NDArray[Any]) -> bytes:
        packed: bytes = self._packer.pack(planes.encode(words, self._last))
        self._last = words.copy()
        self._expanded += words.nbytes
        return packed


class CompactReader(Reader):
    magic = _MAGIC
    trailer_bytes = _SIZE_BYTES + _CHECK_BYTES
    types = dict(enumerate(TYPES))  # noqa: RUF012
    _last: NDArray[Any] | None = None

    @classmethod
    def expanded_length(cls, file: IO[bytes]) -> int:
        file.seek(max(file.seek(0, io.SEEK_END) - cls.trailer_bytes, 0))
        return int.from_bytes(file.read(_SIZE_BYTES), "little")

    def _is_intact(self, body: Iterator[bytes]) -> bool:
        check = 0
        for part in body:
            check = zlib.crc32(part, check)
        return self._file.read() == _trailer(self._expanded, check)

    def _field(self, name: str, *types: type) -> Any:
        return self._value(*types)

    def _hash(self) -> str:
        return HASH_ID

    def _groups(self, version: int) -> Any:
        return self._value(list, type(None))

    def _windowed(self, definition: Definition, window: Window) -> Export:
        outer, inflated = self._input, 0

        def read(_: int) -> bytes:
            nonlocal inflated
            if len(_MAGIC) + outer.tell() >= self._end:
                return b""
            expect(type(block := outer.unpack()) is bytes, "a block of buckets")
            block = planes.unframed(block, READ_BYTES)
            inflated += len(block)
            expect(inflated <= self._expanded, "no more bytes than the export declares")
            if inflated > self._max_bytes:
                raise TooLargeError("the export's state", inflated, self._max_bytes)
            return block

        self._input = unpacker(SimpleNamespace(read=read), READ_BYTES)
        export = super()._windowed(definition, window)
        expect(self._input.tell() == inflated, "nothing after the last bucket")
        self._input = outer
        return export

    def _fill(self, words: NDArray[Any]) -> None:
        coded = self._value(list, bytes)
        # A kind may change an array that it restores, so the next piece needs this copy.
        words[:] = self._last = planes.decode(coded, words.dtype, len(words), self._last)


def _shortened(params: dict[str, Any], model: type[Params]) -> dict[str, Any]:
    """Without the accuracies, if the dimensions bring them back as they are."""
    accuracies = {rule.accuracy for rule in model.sizing}
    rest = {name: value for name, value in params.items() if name not in accuracies}
    with contextlib.suppress(ValueError):
        if model(**rest).model_dump() == params:
            return rest
    return params


def _trailer(expanded: int, check: int) -> bytes:
    size = expanded.to_bytes(_SIZE_BYTES, "little")
    return size + zlib.crc32(size, check).to_bytes(_CHECK_BYTES, "little")
