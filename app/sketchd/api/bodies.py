"""Reading request bodies, within their size limit and the process's budget for bodies."""

import contextlib
import functools
import json
import re
import tempfile
from collections.abc import AsyncIterator
from typing import IO, Any, TypeVar

import msgspec
from fastapi import Request
from pydantic import BaseModel, ValidationError

from sketchd.api.connections import Take, receive
from sketchd.api.patience import Patience, at_once, hold_of
from sketchd.api.requests import header, service_of
from sketchd.errors import InvalidRequestError, OversizeError, UnreadableError, UnsupportedTypeError
from sketchd.formats.compression import MOST_INFLATED, Inflater
from sketchd.formats.documents.outlines import json_values
from sketchd.formats.mapping import MOST_ROW_VALUES, NESTED_VALUES, crowded_row
from sketchd.service.budgets import Budget
from sketchd.service.concurrency import WRITERS
from sketchd.sketches.errors import explain, quote

M = TypeVar("M", bound=BaseModel)

SMALL_BYTES = 4096  # a body this small is not budgeted, and may be decoded on the event loop
_DOCUMENT_BYTES = 2**20
_MOST_FIELDS = 4096
_UNSPOOLED_BYTES = 2**18  # of an upload
_USUAL_INFLATER_BYTES = 9 * 2**20  # HTTP allows zstd a window of 8 MiB (RFC 9659)
_DECODED_FACTOR = 32  # "{}," becomes 72 bytes, and "a\n" about as many in its arrays
_MOST_DECODED_BYTES = 96 * MOST_ROW_VALUES
_JSON_TYPES = ("", "application/json", "application/x-www-form-urlencoded")
_BYTE_OFFSET = re.compile(r"\(byte (\d+)\)")  # in msgspec's messages
_PYTHON_MAPPING = re.compile(r"a valid dictionary( or instance of \w+)?")  # in pydantic's messages


def media_type(request: Request) -> str:
    return (header(request, b"content-type") or "").partition(";")[0].strip().lower()


def is_json(request: Request) -> bool:
    return media_type(request) in _JSON_TYPES or media_type(request).endswith("+json")


class Arrival:
    """A body on its way in. Its reader says with `keep` how much of it is still held."""

    def __init__(self, request: Request, budget: Budget, may_idle: bool = False) -> None:
        encoding = header(request, b"content-encoding")
        self._request = request
        self._inflater = Inflater(encoding) if encoding else None
        self._hold = hold_of(request.scope, budget)
        self._patience = Patience(request.scope, self._hold, may_idle)
        self._size = 0  # of the body so far, for a reader that holds it all

    async def pieces(self, take: Take | None = None) -> AsyncIterator[bytes]:
        """The body, decompressed, and an empty piece now and then while none arrives."""
        inflater, hold, more = self._inflater, self._hold, True
        step = functools.partial(receive, self._request, None if inflater else take)
        while more:
            chunk, more = await self._patience.attempt(step, _length) or (b"", True)
            if inflater is None or not chunk:
                yield chunk
                continue
            inflated = iter(inflater.feed(chunk))
            while True:
                held = hold.held
                await hold.grow_to(held + MOST_INFLATED)
                piece = await WRITERS.run(next, inflated, None)
                hold.shrink_to(held)
                yield piece or b""
                if piece is None:
                    break
        if inflater is not None:
            inflater.finish()

    async def keep(self, size: int) -> None:
        size = size if size > SMALL_BYTES else 0
        if self._inflater is not None and self._inflater.nbytes > _USUAL_INFLATER_BYTES:
            size += self._inflater.nbytes
        self._hold.shrink_to(size)
        await self._hold.grow_to(size)

    async def kept(
        self, limit: int, setting: str, take: Take | None = None
    ) -> AsyncIterator[bytes]:
        """The pieces, for a reader that holds them all."""
        async for piece in self.pieces(take):
            self._size += len(piece)
            if self._size > limit:
                raise _too_large(limit, setting)
            await self.keep(self._size)
            yield piece

    async def whole(self, limit: int, setting: str, first: bytes) -> bytes:
        """The body, of which `first` has been received."""
        pieces, self._size = [first], len(first)  # a buffer that grew would be copied for each

        def take(piece: bytes) -> bool:
            size = len(piece)
            if taken := SMALL_BYTES < size <= limit - self._size and self._hold.add_if_room(size):
                pieces.append(piece)
                self._size += size
            return taken

        async for piece in self.kept(limit, setting, take):
            pieces.append(pieces.pop() + piece if len(pieces[-1]) < SMALL_BYTES else piece)
        return b"".join(pieces)


async def read_body(request: Request, limit: int, setting: str) -> bytes:
    """The whole body, decompressed. Its bytes are charged as they arrive."""
    declared, first = _declared_length(request, limit, setting), b""
    if declared is not None and (received := at_once(receive(request))) is not None:
        first, more = received
        if not more:  # as most bodies come
            if declared > SMALL_BYTES:
                await hold_of(request.scope, service_of(request).bodies).grow_to(declared)
            return first
    return await Arrival(request, service_of(request).bodies).whole(limit, setting, first)


async def read_upload(request: Request) -> IO[bytes]:
    """An export, in a scratch file."""
    service = service_of(request)
    largest = service.settings.max_sketch_bytes
    limit = largest + largest // 64 + 2**20  # and its framing
    _declared_length(request, limit, "max_sketch_bytes")
    with contextlib.ExitStack() as unless_whole:
        file = unless_whole.enter_context(tempfile.SpooledTemporaryFile(_UNSPOOLED_BYTES))
        async for piece in Arrival(request, service.scratch).kept(limit, "max_sketch_bytes"):
            light = not piece or file.tell() + len(piece) <= SMALL_BYTES
            await WRITERS.run(file.write, piece, light=light)
        unless_whole.pop_all()
    return file


async def read_object(request: Request, limit: int = _DOCUMENT_BYTES) -> dict[str, Any]:
    """A JSON object; an empty body is an empty object."""
    body = await read_body(request, limit, "a JSON document")
    if body and not is_json(request):
        raise UnsupportedTypeError(
            f"this route takes application/json, not {quote(media_type(request))}"
        )
    await keep_decoded(request, len(body))
    return await WRITERS.run(parse_object, body, light=len(body) <= SMALL_BYTES)


async def keep_decoded(request: Request, size: int) -> None:
    """Charge for a body of this size whose decoded form outlives the thread that makes it."""
    if size > SMALL_BYTES:
        decoded = min(_DECODED_FACTOR * size, _MOST_DECODED_BYTES)
        await hold_of(request.scope, service_of(request).bodies).grow_to(size + decoded)


def parse_object(body: bytes) -> dict[str, Any]:
    try:
        if (encoding := json.detect_encoding(body)) != "utf-8":
            body = body.decode(encoding).encode()
        body = body.rstrip()
        if len(body) * NESTED_VALUES > MOST_ROW_VALUES and json_values(body) > MOST_ROW_VALUES:
            raise crowded_row("the body")
        document = msgspec.json.decode(body or b"{}")
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        cause = _BYTE_OFFSET.sub(lambda found: _place(body, int(found[1])), str(error))
        cause = cause.removeprefix("JSON is malformed: ")
        raise UnreadableError(f"the body is not JSON: {cause}") from None
    if not isinstance(document, dict):
        raise InvalidRequestError("the body must be a JSON object")
    if len(body) > SMALL_BYTES:
        _check_fields(document)
    return document


def validated(model: type[M], document: dict[str, Any]) -> M:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        detail = explain(error, "field", model.model_fields)
        raise InvalidRequestError(_PYTHON_MAPPING.sub("a JSON object", detail)) from None


def _check_fields(document: dict[str, Any]) -> None:
    """Validation would make an error of each unknown field. In a long list, it stops at one."""
    waiting: list[Any] = [document]
    fields = 0
    while waiting:
        if isinstance(value := waiting.pop(), dict):
            if (fields := fields + len(value)) > _MOST_FIELDS:
                raise OversizeError(f"the body has more than {_MOST_FIELDS} fields")
            waiting += value.values()
        elif isinstance(value, list) and len(value) <= _MOST_FIELDS:
            waiting += value


def _place(body: bytes, offset: int) -> str:
    line = body.count(b"\n", 0, offset) + 1
    return f"on line {line}, at {quote(body[offset : offset + 20].decode(errors='replace'))}"


def _length(received: tuple[bytes, bool]) -> int:
    return len(received[0])


def _declared_length(request: Request, limit: int, setting: str) -> int | None:
    """The length of the decoded body, if the headers give it."""
    length = header(request, b"content-length")
    if length is None:
        return None
    if int(length) > limit:
        raise _too_large(limit, setting)
    return None if header(request, b"content-encoding") else int(length)


def _too_large(limit: int, setting: str) -> OversizeError:
    return OversizeError(
        f"the decoded body is larger than {limit} bytes, the limit for {setting}", limit=limit
    )
