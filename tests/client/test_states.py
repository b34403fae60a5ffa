import asyncio
import io

import datasketches as ds
import pytest

from sketchd import sketches
from sketchd.client import AsyncClient
from tests.support.api import fresh_name


@pytest.mark.parametrize("width", [100, 40_000])
@pytest.mark.parametrize("form", [bytes, io.BytesIO])
def test_a_push_is_compressed_and_applies_once_if_repeated(client, wire, server, width, form):
    name, shard = fresh_name(), sketches.create("count_min", width=width).update(["a"])
    wire.faults = ["lost"]
    client.push(name, form(sketches.dumps(shard)))
    assert [sent.headers["content-encoding"] for sent in wire.writes] == ["zstd"] * 2

    async def push_again():
        async with AsyncClient(server.url, "") as other:
            await other.push(name, form(sketches.dumps(shard)))

    asyncio.run(push_again())
    assert client.export(name) == sketches.dumps(shard.update(["a"]))


def test_a_sketch_travels_compact_if_asked(client, wire):
    name, shard = fresh_name(), sketches.create("kll").update(range(1000))
    client.push(name, shard, format="compact")
    client.push(name, client.export(name, format="compact"))
    assert wire.writes[0].headers["content-type"] == "application/octet-stream"
    assert client.pull(name, format="compact").total().estimate == 2000


def test_a_sketch_of_datasketches_is_pushed_as_it_is(client):
    users, waits, name = ds.update_theta_sketch(), ds.kll_ints_sketch(), fresh_name()
    users.update("ann")
    waits.update(7)
    client.push(name, users)
    client.push(name, users.compact().serialize(), format="datasketches")
    assert client.export(name, format="datasketches") == users.compact().serialize()
    client.push(name := fresh_name(), waits)
    assert client.query(name, "summary")["sum"]["estimate"] == 7
