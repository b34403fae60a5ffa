"""`Connection` leans on how uvicorn parses, which a new version could change."""

import asyncio
import socket

import uvicorn
from starlette.requests import Request
from starlette.responses import Response

from sketchd.api.connections import Connection, receive


def test_pieces_are_offered_until_one_is_declined_and_the_rest_are_received():
    seen, listener = [], socket.create_server(("127.0.0.1", 0))

    async def run():
        def take(piece):
            seen.append(("offered", piece))
            if piece == b"a":
                writer.write(b"b\r\n2\r\nno\r\n1\r\nc\r\n0\r\n\r\n")
            return piece != b"no"

        async def app(scope, asgi_receive, send):
            writer.write(b"2\r\na")  # which arrives while the next line waits
            seen.append(await receive(Request(scope, asgi_receive), take))
            await Response()(scope, asgi_receive, send)

        config = uvicorn.Config(app, http=Connection, lifespan="off", ws="none", log_config=None)
        server = uvicorn.Server(config)
        reader, writer = await asyncio.open_connection(*listener.getsockname())
        serving = asyncio.create_task(server.serve([listener]))
        writer.write(b"POST / HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n")
        status = await asyncio.wait_for(reader.readline(), 30)
        writer.close()
        server.should_exit = True
        await serving
        return status

    assert asyncio.run(run()).startswith(b"HTTP/1.1 200")
    assert seen == [("offered", b"a"), ("offered", b"b"), ("offered", b"no"), (b"noc", False)]
