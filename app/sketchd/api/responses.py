"""JSON and file responses, with ETags."""

import asyncio
import functools
import hashlib
import io
import logging
from typing import IO, Any

import msgspec
from fastapi import Request
from pydantic import BaseModel
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from sketchd.api.codings import Deflater, chosen_coding
from sketchd.api.patience import Patience, hold_for
from sketchd.api.requests import header
from sketchd.digests import sha256_of
from sketchd.errors import ServiceError

logger = logging.getLogger(__name__)

_JSON = "application/json"
_PIECE_BYTES = 2**18
_encode = msgspec.json.Encoder(enc_hook=lambda model: BaseModel.model_dump(model)).encode


def json_response(content: Any, status: int = 200) -> Response:
    return _response(_encode(content) + b"\n", status, None, _JSON)


def tagged_json(request: Request, content: Any) -> Response:
    return tagged(request, _encode(content) + b"\n", _JSON)


def tagged(request: Request, body: bytes, media_type: str) -> Response:
    """A response whose ETag is a digest of its body, which is right whatever changed it."""
    headers = _cache_headers(hashlib.sha256(body).hexdigest())
    if _has_already(request, headers["etag"]):
        return Response(None, 304, headers)
    return _response(body, 200, headers, media_type)


async def state_response(
    request: Request, file: IO[bytes], version: int, filename: str, media: str, sealed: bool
) -> Response:
    """A whole state, compressed as the caller asks. One that is `sealed` ends in its own digest."""
    digest = await asyncio.to_thread(_digest, file, sealed)
    headers = _cache_headers(digest) | {"sketchd-version": str(version), "vary": "Accept-Encoding"}
    unchanged = _has_already(request, headers["etag"])
    if coding := chosen_coding(header(request, b"accept-encoding")):
        headers["etag"] = (
            f"W/{headers['etag']}"  # compressors differ, so only the state is the same
        )
    if unchanged:
        file.close()
        return Response(None, 304, headers)
    headers["content-disposition"] = f'attachment; filename="{filename}"'
    return _Download(file, 200, headers, media, coding)


def _digest(file: IO[bytes], sealed: bool) -> str:
    if sealed:
        file.seek(-32, io.SEEK_END)
        return file.read().hex()
    return sha256_of(file).hex()


def _response(body: bytes, status: int, headers: dict[str, str] | None, media: str) -> Response:
    if len(body) <= _PIECE_BYTES:
        return Response(body, status, headers, media)
    return _Download(io.BytesIO(body), status, headers or {}, media)


class _Download(Response):
    """A large reply, which is charged to a budget until it is read, and has to be read briskly."""

    def __init__(
        self,
        file: IO[bytes],
        status: int,
        headers: dict[str, str],
        media: str,
        coding: str | None = None,
    ) -> None:
        self._file, self._length = file, file.seek(0, io.SEEK_END)
        self._deflater = Deflater(coding) if coding else None
        super().__init__(None, status, headers | {"content-length": str(self._length)}, media)
        if coding:
            del self.headers["content-length"]
            self.headers["content-encoding"] = coding

    async def __call__(self, scope: Scope, _: Receive, send: Send) -> None:
        hold = hold_for(scope, self._file)
        with self._file as file:
            await hold.grow_to(self._length)
            start = {"status": self.status_code, "headers": self.raw_headers}
            await send({"type": "http.response.start"} | start)
            patience = Patience(scope, hold)
            file.seek(0)

            async def write(piece: bytes) -> int:
                more = file.tell() < self._length
                await send({"type": "http.response.body", "body": piece, "more_body": more})
                return len(piece)

            try:
                while piece := await asyncio.to_thread(self._next_piece):
                    while not await patience.attempt(functools.partial(write, piece), int):
                        pass
            except ServiceError as error:  # the server closes a connection whose reply is not whole
                logger.warning("a reply was cut off: %s", error)

    def _next_piece(self) -> bytes:
        piece = self._file.read(_PIECE_BYTES)
        if piece and self._deflater:
            return self._deflater.feed(piece, more=self._file.tell() < self._length)
        return piece


def _cache_headers(digest: str) -> dict[str, str]:
    return {"etag": f'"{digest[:24]}"', "cache-control": "private, no-cache"}


def _has_already(request: Request, etag: str) -> bool:
    given = header(request, b"if-none-match")
    return given is not None and (etag in given or given == "*")
