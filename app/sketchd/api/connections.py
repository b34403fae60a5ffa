"""uvicorn's HTTP protocol, with two changes to how a body arrives.

Through ASGI, each piece of 256 KiB is copied twice, pauses the socket and wakes the request. For a
large batch that is a fifth of the event loop's work, so pieces can come straight from the parser.

The parser skips the body of a request that offers an upgrade, as `curl --http2` and Java's client
do, and uvicorn would serve it as empty. The offer is ignored instead, which RFC 9110 allows.
"""

from collections.abc import Callable
from typing import Any, cast

from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser
from starlette.requests import ClientDisconnect, Request
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

Take = Callable[[bytes], bool]

_TAKER = "body_taker"
_INVALID = "Invalid HTTP request received."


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
    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        try:
            self._parse(data)
        except (HttpParserError, HttpParserUpgrade):
            self.logger.warning(_INVALID)
            self.send_400_response(_INVALID)

    def on_headers_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        scope = cast(dict[str, Any], self.scope)
        if not ((take := scope.get(_TAKER)) and take(body)):
            scope[_TAKER] = None
            super().on_body(body)

    def on_message_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_message_complete()

    def _parse(self, data: bytes | memoryview) -> None:
        while True:
            try:
                return self.parser.feed_data(data)
            except HttpParserUpgrade as offer:
                data = memoryview(data)[offer.args[0] :]
                self._start_over_without_upgrade()

    def _start_over_without_upgrade(self) -> None:
        """Raises HttpParserUpgrade again for CONNECT, which is one whatever its headers."""
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        fields = [b"%s: %s\r\n" % field for field in self.headers if field[0] != b"upgrade"]
        self.parser = HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn does
        self.parser.feed_data(
            b"%s %s HTTP/%s\r\n%s\r\n" % (method, self.url, version, b"".join(fields))
        )
