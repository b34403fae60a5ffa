"""Slow and stalled clients keep nobody out, and a batch in parts is still one batch."""

import contextlib
import json
import select
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zstandard

from sketchd.sketches import create, dumps
from tests.support.api import add, ask, export, make, ok, refused, total, upload
from tests.support.servers import Sketchd, wait_for

MIB = 2**20
LINES = {"Content-Type": "text/plain"}


@pytest.fixture(scope="module")
def server(tmp_path_factory, redis_server):
    with Sketchd(
        tmp_path_factory.mktemp("sharing"),
        redis_url=redis_server.url,
        key_prefix="sharing",
        max_inflight_bytes=MIB,
        max_scratch_bytes=MIB,
        queue_timeout="5s",
    ) as server:
        yield server


@pytest.fixture(scope="module")
def impatient(tmp_path_factory, redis_server):
    folder, url = tmp_path_factory.mktemp("impatient"), redis_server.url
    with Sketchd(folder, redis_url=url, key_prefix="impatient", body_timeout="500ms") as server:
        yield server


@pytest.fixture
def begin():
    """Opens a connection, and sends a request's head and the start of its body."""
    with contextlib.ExitStack() as stack:

        def begin(server, route, length, start=b"", headers=LINES):
            client = stack.enter_context(socket.socket())
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            client.settimeout(30)
            client.connect(("127.0.0.1", server.settings["port"]))
            fields = {"Host": "localhost", "Content-Length": length} | headers
            head = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
            client.sendall(f"{route} HTTP/1.1\r\n{head}\r\n".encode() + start)
            return client

        yield begin


def held(server):
    lines = server.http.get("/metrics").text.splitlines()
    return float(next(s for s in lines if s.startswith("sketchd_inflight_bytes ")).split()[1])


def until_closed(client):
    return b"".join(iter(lambda: client.recv(MIB), b""))


def has_answer(client, seconds=0):
    return bool(select.select([client], [], [], seconds)[0])


def post_lines(server, name, body, route="updates"):
    return server.http.post(f"/v1/sketches/{name}/{route}", content=body, headers=LINES)


ROUTES = [
    "POST /v1/sketches/{}/updates",
    "POST /v1/feeds/{}/events",
    "POST /v1/sketches/{}/query/total",
    "PUT /v1/sketches/{}",
    "PUT /v1/sketches/{}/state",
]


def with_feed(http):
    name = make(http)
    ok(http.put(f"/v1/feeds/{name}", json={"routes": [{"sketch": name}]}))
    return name


def test_bytes_that_are_only_declared_cost_nothing(server, begin):
    name = with_feed(server.http)
    clients = [begin(server, route.format(name), MIB, b"a\n") for route in ROUTES * 4]
    assert ok(post_lines(server, name, b"a\n" * 400_000))["accepted"] == 400_000
    ok(upload(server.http, f"/v1/sketches/{name}/merge", export(server.http, name)))
    assert not any(map(has_answer, clients))


@pytest.mark.parametrize("length", [1000, MIB])
def test_a_trickle_is_cut_off_on_every_route(impatient, begin, length):
    name = with_feed(impatient.http)
    clients = [begin(impatient, route.format(name), length) for route in ROUTES]
    for _ in range(300):
        if not (waiting := [client for client in clients if not has_answer(client)]):
            break
        for client in waiting:
            client.sendall(b" ")
        time.sleep(0.1)
    assert not waiting
    for client in clients:
        assert has_answer(client)
        reply = client.recv(4096)
        assert reply.startswith(b"HTTP/1.1 400")
        assert b"connection: close" in reply


def test_a_steady_sender_and_an_idle_stream_may_outlast_the_timeout(impatient):
    def steadily(pause, times):
        for _ in range(times):
            yield b"a\n" * 10_000
            time.sleep(pause)

    name = make(impatient.http)
    ok(post_lines(impatient, name, steadily(0.05, 14)))
    ok(post_lines(impatient, name, steadily(0.8, 1), "stream"))
    assert total(impatient.http, name) == 150_000


@pytest.mark.slow
@pytest.mark.parametrize("route", ["updates", "stream", "merge"])
@pytest.mark.parametrize("encoding", ["identity", "zstd"])
def test_senders_who_stall_give_way_to_those_who_wait(server, begin, route, encoding):
    name, start = make(server.http), b"a" * 800_000
    kind = "application/msgpack" if route == "merge" else "text/plain"
    headers = {"Content-Type": kind, "Content-Encoding": encoding}
    start = zstandard.compress(start) if encoding == "zstd" else start
    stalled = []
    for _ in range(2):
        stalled.append(begin(server, f"POST /v1/sketches/{name}/{route}", MIB, start, headers))
        time.sleep(0.3)
    assert not any(map(has_answer, stalled))
    if route == "merge":
        ok(
            upload(
                server.http,
                "/v1/sketches/new/state",
                dumps(create("count_min", width=20_000)),
                "PUT",
            )
        )
    else:
        ok(post_lines(server, name, b"a\n" * 400_000))
    reply = until_closed(wait_for(lambda: next(filter(has_answer, stalled), None)))
    assert reply.startswith(b"HTTP/1.1 429")
    assert b"too slowly" in reply


def test_pieces_of_any_size_keep_their_order_while_the_budget_runs_out(server, begin):
    def send(seed):
        rng, name = np.random.default_rng(seed), make(server.http, "kmv", params={"k": 2**17})
        keys = [f"key{n}" for n in rng.integers(0, 10**9, 60_000)]
        body = "\n".join(keys).encode()
        client, at = begin(server, f"POST /v1/sketches/{name}/updates", len(body)), 0
        while at < len(body):
            client.sendall(body[at : (at := at + rng.choice([3, 5000, 70_000]))])
            time.sleep(0.001)
        assert client.recv(MIB).startswith(b"HTTP/1.1 200")
        assert export(server.http, name) == dumps(create("kmv", k=2**17).update(keys))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(send, range(4)))
    wait_for(lambda: held(server) == 0)


@pytest.mark.slow
def test_an_idle_stream_holds_nothing_and_is_left_alone(server, begin):
    name = make(server.http)
    stream = begin(server, f"POST /v1/sketches/{name}/stream", 200_002, b"a\n" * 100_000)
    wait_for(lambda: total(server.http, name) == 100_000 and not held(server))
    for _ in range(3):
        begin(server, f"POST /v1/sketches/{name}/updates", MIB, b"a" * 500_000)
    ok(post_lines(server, name, b"a\n" * 400_000))
    stream.sendall(b"b\n")
    assert stream.recv(4096).startswith(b"HTTP/1.1 200")


@pytest.mark.slow
def test_a_reader_who_stalls_is_cut_off(impatient, server, begin):
    params = {"width": 500_000, "depth": 5}
    for each in (impatient, server):
        name = make(each.http, params=params)
        route = f"GET /v1/sketches/{name}/state"
        reader = begin(each, route, 0)
        assert has_answer(reader, 30)
        whole = export(each.http, name)  # which `server` has room for only once the other is gone
        wait_for(lambda each=each: "a reply was cut off" in each.log.read_text())
        assert len(until_closed(reader)) < len(whole)


def test_a_batch_in_parts_is_whole_or_not_at_all(http):
    name, values = make(http, "ddsketch"), list(range(300_000))
    route = f"/v1/sketches/{name}/updates"
    refused(http.post(route, json=[*values, "x"]), 422, "invalid", "row 300001")
    counts = {"values": values * 2, "counts": [2**44] * 600_000}
    refused(http.post(route, json=counts), 422, "overflow")
    assert ok(http.get(f"/v1/sketches/{name}"))["version"] == 0
    assert add(http, name, [*values, None]) == {
        "accepted": 300_000,
        "skipped": 1,
        "version": 1,
        "duplicate": False,
        "warnings": [],
        "filtered": 0,
        "rejected": 0,
        "errors": [],
    }
    assert export(http, name) == dumps(create("ddsketch").update(np.array(values, float)))


def test_a_feed_in_parts_gives_sketches_and_logged_rows_the_same_keys(http):
    keys = [f"k{n % 100_000}" for n in range(300_000)]
    widths = {make(http, params={"width": width}): width for width in (100, 200_000)}
    feed = next(iter(widths))
    ok(http.put(f"/v1/feeds/{feed}", json={"routes": [{"sketch": name} for name in widths]}))
    ok(http.post(f"/v1/feeds/{feed}/events", content="\n".join(keys), headers=LINES))
    for name, width in widths.items():
        assert export(http, name) == dumps(create("count_min", width=width).update(keys))


def test_a_batch_in_parts_keeps_its_times(http):
    name, now = make(http, window={"bucket": "1m", "keep": "1h"}), int(time.time())
    rows = "".join(f"a,{now - 1800 * (n % 2)}\n" for n in range(300_000))
    route, headers = f"/v1/sketches/{name}/updates", {"Content-Type": "text/csv"}
    ok(http.post(route, content="item,time\n" + rows, headers=headers))
    assert total(http, name, last="10m") == 150_000
    assert ask(http, name, "frequency", item="a")["items"][0]["estimate"] == 300_000


def test_a_document_of_arguments_cannot_expand_without_bound(http):
    route = f"/v1/sketches/{make(http)}/query/frequency"
    refused(http.post(route, content=b'{"item": [' + b"{}," * 2**21 + b"{}]}"), 413, None, "values")
    fields = json.dumps({"params": dict.fromkeys(range(5000))})
    refused(http.put("/v1/sketches/wide", content=fields), 413, None, "fields")
