"""HTTP as probes and people use it: methods, paths, documents and broken bodies."""

import contextlib
import json
import re
import socket
import time
from http.client import HTTPResponse

import pytest

from tests.support.api import add, fresh_name, make, ok, refused, total
from tests.support.servers import Sketchd, wait_for


@contextlib.contextmanager
def half_sent(server, path, start, length=10**9):
    """A connection on which only the start of a body of lines has been sent."""
    with socket.create_connection(("127.0.0.1", server.settings["port"]), timeout=60) as line:
        head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: text/plain\r\n"
        line.sendall(f"{head}Content-Length: {length}\r\n\r\n".encode() + start)
        yield line


def reply_on(line):
    response = HTTPResponse(line)
    response.begin()
    return response.status, json.loads(response.read())


def test_head_answers_as_get_does_without_the_body(http):
    route = f"/v1/sketches/{make(http)}"
    for path in ("/healthz", "/", route, f"{route}/state", f"{route}/query/total", f"{route}0"):
        got, head = http.get(path), http.head(path)
        assert (head.status_code, head.content) == (got.status_code, b"")
        for name in ("etag", "content-length", "content-type"):
            assert head.headers.get(name) == got.headers.get(name)
    assert 'method="HEAD",route="/healthz",status="200"' in http.get("/metrics").text


def test_a_wrong_method_is_told_all_the_right_ones(http):
    response = http.post("/v1/sketches/a")
    assert response.headers["allow"] == "DELETE, GET, HEAD, PATCH, PUT"
    refused(response, 405, "method_not_allowed", response.headers["allow"])
    assert http.head("/v1/sketches/a/updates").headers["allow"] == "POST"


@pytest.mark.parametrize(
    ("rest", "named"), [("", "last slash"), ("a%2Fb", "a name cannot"), ("/state", "is empty")]
)
def test_a_path_that_nearly_fits_names_its_flaw(http, rest, named):
    refused(http.get(f"/v1/sketches/{rest}"), 404, "not_found", named)


@pytest.mark.parametrize(
    ("body", "status", "named"),
    [
        (b'\n{\n// mine\n"kind": "kmv"}', 400, "line 3, at '// mine"),
        ('{"kind": "kmv", "labels": {"a": "é"}}'.encode("cp1252"), 400, "UTF-8"),
        (b'{"kind": "kmv", "window": "1h"}', 422, "'window': Input should be a JSON object"),
    ],
)
def test_a_bad_document_names_its_cause(http, body, status, named):
    refused(http.post("/v1/plan", content=body), status, None, named)


def test_null_stands_for_a_field_left_out(http):
    name = make(http, params=None, labels=None, ttl=None, window=None)
    feed = {"routes": [{"sketch": name, "columns": None}]}
    assert ok(http.put(f"/v1/feeds/{fresh_name()}", json=feed))["routes"][0]["columns"] == {}
    ok(http.post(f"/v1/sketches/{name}/query/total", json={"last": None, "step": None}))


def test_a_body_is_not_ignored_on_a_get_query_or_a_reset(http):
    name = make(http)
    add(http, name, ["a"])
    route = f"/v1/sketches/{name}"
    answer = ok(http.request("GET", f"{route}/query/frequency", json={"item": "a"}))
    assert answer["items"][0]["estimate"] == 1
    refused(http.post(f"{route}/reset", json={"last": "1h"}), 422, None, "last")
    assert total(http, name) == 1


def offering_upgrade(route, body, media="application/json", version="1.1", connection="Upgrade"):
    """A request's head and body. With a list, the body is in those chunks."""
    length = f"Content-Length: {len(body)}"
    if isinstance(body, list):
        length = "Transfer-Encoding: chunked"
        body = b"".join(b"%x\r\n%s\r\n" % (len(chunk), chunk) for chunk in [*body, b""])
    fields = f"Host: localhost\r\nUpgrade: h2c\r\nConnection: {connection}\r\n{length}"
    return f"{route} HTTP/{version}\r\nContent-Type: {media}\r\n{fields}\r\n\r\n".encode(), body


@pytest.mark.parametrize("route", ["updates", "stream"])
@pytest.mark.parametrize("rows", [1, 100_000])
def test_an_offer_to_upgrade_is_ignored_and_the_body_is_read(server, http, route, rows):
    name, body = make(http), b"abcdefgh\n" * rows
    with socket.create_connection(("127.0.0.1", server.settings["port"]), timeout=60) as line:
        for given, early in ((body, 4), (body, 0), ([body[:5], body[5:]], len(body))):
            head, sent = offering_upgrade(f"POST /v1/sketches/{name}/{route}", given, "text/plain")
            line.sendall(head + sent[:early])
            time.sleep(0.02)
            line.sendall(sent[early:])
            assert reply_on(line)[1]["accepted"] == rows
    assert total(http, name) == 3 * rows


@pytest.mark.parametrize("ending", [{"version": "1.0"}, {"connection": "close, upgrade"}], ids=str)
def test_pipelined_offers_to_upgrade_are_answered_in_order(server, http, ending):
    path = f"/v1/sketches/{fresh_name()}"
    requests = [
        *offering_upgrade(f"PUT {path}", b'{"kind": "count_min"}'),
        *offering_upgrade(f"POST {path}/updates", b'{"item": "a", "count": 7}'),
        *offering_upgrade(f"POST {path}/query/frequency", b'{"item": "a"}', **ending),
    ]
    with socket.create_connection(("127.0.0.1", server.settings["port"]), timeout=60) as line:
        line.sendall(b"".join(requests) + b"ignored")
        replies = b"".join(iter(lambda: line.recv(2**16), b""))
    assert re.findall(rb"HTTP/1.1 (\d+)", replies) == [b"201", b"200", b"200"]
    assert b'"estimate":7,' in replies


@pytest.mark.parametrize("start", ["CONNECT /v1/sketches HTTP/1.1", "not HTTP at all"])
def test_what_cannot_be_served_is_refused_and_the_connection_ends(server, start):
    with socket.create_connection(("127.0.0.1", server.settings["port"]), timeout=60) as line:
        line.sendall(f"{start}\r\nHost: localhost\r\n\r\n".encode())
        assert b"".join(iter(lambda: line.recv(2**16), b"")).startswith(b"HTTP/1.1 400")


def test_a_sender_that_hangs_up_leaves_no_half_batch_and_no_half_row(server, http):
    name = make(http)
    for length in (100, 10**6):
        with half_sent(server, f"/v1/sketches/{name}/updates", b"a\nb\n", length):
            pass
    with half_sent(server, f"/v1/sketches/{name}/stream", b"a\nb\npar"):
        wait_for(lambda: total(http, name))
    wait_for(lambda: 'stream",status="400"' in http.get("/metrics").text)
    assert total(http, name) == 2


def test_senders_that_pause_hold_nothing_and_are_told_how_it_ended(tmp_path, redis_server):
    limits = {"body_timeout": "1s", "shutdown_timeout": "1s", "key_prefix": "pauses"}
    with Sketchd(tmp_path, redis_url=redis_server.url, **limits) as server:
        http = server.http
        name = make(http)
        with half_sent(server, f"/v1/sketches/{name}/updates", b"a\n", 100) as line:
            status, problem = reply_on(line)
            assert status == 400
            assert "paused" in problem["detail"]
        with half_sent(server, f"/v1/sketches/{name}/stream", b"a\n" * 10_000) as line:
            wait_for(lambda: total(http, name) == 10_000)
            wait_for(lambda: "\nsketchd_inflight_bytes 0.0" in http.get("/metrics").text)
            server.process.terminate()
            status, problem = reply_on(line)
            assert (status, problem["accepted"]) == (503, 10_000)
