"""A request leaves no state or body in a circle of references. The collector runs seldom, and
until it does, such memory would be outside every budget."""

import asyncio
import gc

import httpx
import numpy as np
import pytest

from sketchd.api.app import create_app
from sketchd.api.bodies import Arrival
from sketchd.settings import Settings
from sketchd.sketches import Sketch
from tests.formats.reading import ARROW, arrow
from tests.support.api import fresh_name, ok

KEYS = [f"key{n}" for n in range(3000)]
LINES = "item,page,count\n" + "".join(f"{key},/a,1\n" for key in KEYS) + "key,/a,many\n"
WINDOW = {"bucket": "1m", "keep": "1h"}


async def use(http, shape):
    name, other = fresh_name(), fresh_name()
    route, fixed = f"/v1/sketches/{name}", {"set.page": "/a"} if "by" in shape else {}
    ok(await http.put(route, json={"kind": "kmv", **shape}))

    async def write(path, body, media, **arguments):
        headers = {"content-type": media}
        return await http.post(f"{route}/{path}", content=body, headers=headers, params=arguments)

    ok(await http.post(f"{route}/updates", json={"items": KEYS}, params=fixed))
    ok(await write("updates", arrow({"item": KEYS}), ARROW, **fixed))
    for path in ("updates", "stream"):
        ok(await write(path, "\n".join(KEYS), "text/plain", **fixed))
        ok(await write(path, LINES, "text/csv", item="item", on_error="skip", where="page=/a"))
        assert (await write(path, LINES, "text/csv", item="item")).status_code == 422
    questions = ["distinct", f"jaccard?with={name}", "distinct?format=csv"]
    if "window" in shape:
        questions += ["distinct?last=5m&step=1m&rolling=3m", "jaccard?last=1m&with_shift=1m"]
    if "by" in shape:
        questions += ["distinct?by=page&top=3", "distinct?where=page=/a"]
    for question in questions:
        assert (await http.get(f"{route}/query/{question}")).status_code == 200
    assert (await http.get(f"{route}/query/distinct?confidence=2")).status_code == 422
    state = (await http.get(f"{route}/state")).content
    ok(await write("merge", state, "application/msgpack"))
    ok(await http.post(f"/v1/sketches/{other}/merge", json={"sources": [name]}))
    ok(await http.get(f"/v1/query/distinct?sketch={name}&sketch={other}"))
    ok(await http.post("/v1/sets", json={"sets": {"a": name, "b": other}, "expressions": ["a-b"]}))
    for each in (name, other):
        ok(await http.delete(f"/v1/sketches/{each}"))
        assert (await http.get(f"/v1/sketches/{each}/query/distinct")).status_code == 404


def is_bulky(found):
    return isinstance(found, Sketch | Arrival) or (
        isinstance(found, bytes | np.ndarray) and len(found) >= len(KEYS)
    )


@pytest.mark.parametrize(
    "shape", [{}, {"window": WINDOW}, {"by": ["page"]}, {"window": WINDOW, "by": ["page"]}], ids=str
)
def test_requests_leave_nothing_bulky_to_the_collector(redis_server, shape):
    async def garbage():
        gate = create_app(Settings(redis_url=redis_server.url))
        transport = httpx.ASGITransport(gate)
        client = httpx.AsyncClient(transport=transport, base_url="http://localhost")
        async with gate.app.router.lifespan_context(gate.app), client as http:
            await use(http, shape)  # loading kernels makes garbage of its own
            gc.collect()
            gc.set_debug(gc.DEBUG_SAVEALL)
            await use(http, shape)
            gc.collect()
        ours = [each for each in gc.garbage if type(each).__module__.startswith("sketchd")]
        return {type(each) for each in ours if any(map(is_bulky, reached_from(each)))}

    try:
        assert asyncio.run(garbage()) == set()
    finally:
        gc.set_debug(0)
        gc.garbage.clear()


def reached_from(start, steps=6):
    found = [start]
    for _ in range(steps):
        yield from found
        found = [each for each in gc.get_referents(*found) if not callable(each)]
