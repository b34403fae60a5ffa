"""The pieces of a body, from ASGI or straight from uvicorn's parser.

Through ASGI, each piece of 256 KiB is copied twice, pauses the socket and wakes the request. For a
batch of some megabytes, that is a third of the event loop's work.
"""

from collections.abc import Callable
from typing import Any, cast

from starlette.requests import ClientDisconnect, Request
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

Take = Callable[[bytes], bool]

_TAKER = "body_taker"


async def receive(request: Request, take: Take | None = None) -> tuple[bytes, bool]:
    """The next piece, and whether more follow.

    While this waits, a `Connection` offers `take` each piece that arrives, until it declines one.
    Those that it took come before the piece that is returned.
    """
    request.scope[_TAKER] = take
    try:
        message = await request.receive()
    finally:
        request.scope[_TAKER] = None
    if message["type"] != "http.request":
        raise ClientDisconnect
    return message.get("body", b""), message.get("more_body", False)


class Connection(HttpToolsProtocol):
    def on_body(self, body: bytes) -> None:
        scope = cast(dict[str, Any], self.scope)
        if not ((take := scope.get(_TAKER)) and take(body)):
            scope[_TAKER] = None
            super().on_body(body)
