"""The bytes of a file or a pipe, decompressed, in pieces of a size worth sending."""

import io
import itertools
import os
import select
import stat
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from sketchd.cli.ingest.archives import Expander
from sketchd.formats import Inflater
from sketchd.formats.files.signatures import signature_name

STDIN = "-"
PIECE_BYTES = 2 * 2**20

_READ_BYTES = 2**18
_LINGER_SECONDS = 0.2  # the longest that what a pipe gave waits for more
_SIGNATURE_BYTES = 10  # of the longest among the compressions


class Piece(NamedTuple):
    data: bytes
    last: bool


class StoppedError(Exception):
    """Nobody waits for the rest of the input."""


def is_pipe(name: str) -> bool:
    """Whether this input can be read only once. Raises OSError if it cannot be read at all."""
    if name == STDIN:
        return True
    mode = Path(name).stat().st_mode
    if stat.S_ISREG(mode) or stat.S_ISDIR(mode):
        Path(name).open("rb").close()
    return not stat.S_ISREG(mode) or name.startswith(("/dev/stdin", "/dev/fd/"))


class Source:
    def __init__(self, name: str) -> None:
        self.name = name
        self.position = 0  # in the bytes as they are stored
        self.compressed = False
        self.stop = threading.Event()
        self.file: IO[bytes] = sys.stdin.buffer if name == STDIN else Path(name).open("rb")  # noqa: SIM115
        self.size: int | None = None
        self.live = False  # bytes may come slowly
        try:
            status = os.fstat(self.file.fileno())
        except io.UnsupportedOperation:
            return
        self.live = not stat.S_ISREG(status.st_mode)
        self.size = None if self.live else status.st_size

    def close(self) -> None:
        if self.name != STDIN:
            self.file.close()

    def pieces(self, chunks: Iterable[bytes] | None = None) -> Iterator[Piece]:
        """At least one piece, of the input or of `chunks` made from it. A slow pipe's are small."""
        parts: list[bytes] = []
        size, due = 0, 0.0
        for chunk in self._decompressed() if chunks is None else chunks:
            if chunk and size >= PIECE_BYTES:
                yield Piece(b"".join(parts), False)
                parts, size = [], 0
            if chunk:
                due = due if parts else time.monotonic() + _LINGER_SECONDS
                parts.append(chunk)
                size += len(chunk)
            if self.live and parts and time.monotonic() >= due:
                yield Piece(b"".join(parts), False)
                parts, size = [], 0
        yield Piece(b"".join(parts), True)

    def _decompressed(self) -> Iterator[bytes]:
        chunks, head = self._chunks(), b""
        for chunk in chunks:
            head += chunk
            if len(head) >= _SIGNATURE_BYTES or b"\n" in head:
                break
        encoding = signature_name(head)
        inflater: Inflater | Expander = Inflater(None)
        if encoding in ("gzip", "zstd", "bzip2", "xz"):
            inflater = Inflater(encoding) if encoding in ("gzip", "zstd") else Expander(encoding)
            self.compressed = True
        for chunk in itertools.chain([head], chunks):
            yield from inflater.feed(chunk) if chunk else [b""]
        inflater.finish()

    def _chunks(self) -> Iterator[bytes]:
        """The bytes as they come, and an empty chunk now and then while none do."""
        while not self.stop.is_set():
            if not self.live:
                chunk = self.file.read(_READ_BYTES)
            elif select.select([self.file], [], [], _LINGER_SECONDS / 4)[0]:
                chunk = os.read(self.file.fileno(), _READ_BYTES)
            else:
                yield b""
                continue
            if not chunk:
                return
            self.position += len(chunk)
            yield chunk
        raise StoppedError


class PieceFile(io.RawIOBase):
    """Pieces as a file, for readers that want one."""

    def __init__(self, pieces: Iterable[Piece]) -> None:
        self._pieces = (piece.data for piece in pieces if piece.data)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._pieces, b""))
        size = min(len(buffer), len(rest))
        buffer[:size], self._rest = rest[:size], rest[size:]
        return size
