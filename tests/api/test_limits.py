"""Back-pressure: a clear 413, 429 or 503 instead of growth or a hang."""

import gzip
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sketchd.sketches import create, dumps
from tests.support.api import add, ask, export, make, ok, refused, total, upload
from tests.support.servers import Sketchd

LINES = {"Content-Type": "text/plain"}


@pytest.fixture(scope="module")
def tight_server(tmp_path_factory, redis_server):
    with Sketchd(
        tmp_path_factory.mktemp("tight"),
        redis_url=redis_server.url,
        key_prefix="tight",
        max_batch_bytes="100KB",
        max_inflight_bytes="150KB",
        max_sketch_bytes="400KB",
        cache_bytes="300KB",
        max_sketches=5,
        max_series=10,
        queue_timeout="1s",
    ) as server:
        yield server


@pytest.fixture
def tight(tight_server):
    yield tight_server.http
    for sketch in ok(tight_server.http.get("/v1/sketches"))["sketches"]:
        ok(tight_server.http.delete(f"/v1/sketches/{sketch['name']}"))


def metric(http, name):
    lines = http.get("/metrics").text.splitlines()
    return float(next(line for line in lines if line.startswith(f"{name} ")).split()[1])


def test_a_batch_is_limited_by_its_decoded_size(tight):
    name, body = make(tight), b"a\n" * 50_001
    route = f"/v1/sketches/{name}/updates"
    refused(tight.post(route, content=body, headers=LINES), 413, "too_large", "100000")
    refused(tight.post(route, content=iter([body]), headers=LINES), 413)
    halves = (time.sleep(0.05) or half for half in (body[:50_000], body[50_000:]))
    refused(tight.post(route, content=halves, headers=LINES), 413)
    bomb = gzip.compress(b"a\n" * 10**7)
    refused(tight.post(route, content=bomb, headers=LINES | {"Content-Encoding": "gzip"}), 413)
    assert total(tight, name) == 0
    ok(tight.post(f"/v1/sketches/{name}/stream", content=body * 3, headers=LINES))
    assert total(tight, name) == 150_003


def test_an_import_is_limited_by_its_decoded_size(tight):
    for width in (11_000, 200_000):
        data = gzip.compress(dumps(create("count_min", width=width)))
        response = upload(
            tight, "/v1/sketches/big/state", data, "PUT", headers={"Content-Encoding": "gzip"}
        )
        refused(response, 413, "too_large")


def test_a_growing_sketch_stops_at_the_size_limit(tight):
    name = make(tight, "spanning_forest")
    route = f"/v1/sketches/{name}/updates"
    for start in range(0, 10**5, 400):
        response = tight.post(route, json=[[n, n + 1] for n in range(start, start + 400)])
        while response.status_code == 429:  # the checkpoint that measures it is taking a while
            response = tight.send(response.request)
        if not response.is_success:
            break
    refused(response, 413, "too_large", "max_sketch_bytes")
    assert ask(tight, name, "components")["vertices"] == start + 1
    assert 100_000 < ok(tight.get(f"/v1/sketches/{name}"))["bytes"] < 600_000


def test_the_number_of_sketches_is_limited(tight):
    names = [make(tight) for _ in range(5)]
    response = tight.put("/v1/sketches/sixth", json={"kind": "count_min"})
    refused(response, 429, "too_many_sketches")
    assert response.headers["retry-after"]
    make(tight, name=names[0])
    ok(tight.delete(f"/v1/sketches/{names[0]}"))
    make(tight, name="sixth")


def test_a_series_is_limited(tight):
    name = make(tight, params={"width": 10}, window={"bucket": "1m", "keep": "1h"})
    refused(
        tight.get(f"/v1/sketches/{name}/query/total?step=1m&last=1h"),
        413,
        "too_costly",
        "max_series",
    )


def test_a_slow_kind_is_weighed_by_its_work_and_refuses_a_batch_of_minutes(tight, http):
    name = make(tight, "l1_norm", params={"width": 20_001})
    add(tight, name, list(range(100)))
    assert ok(tight.get(f"/v1/sketches/{name}"))["log_bytes"] > 10 * 100 * 8
    response = http.post(
        f"/v1/sketches/{make(http, 'l1_norm', params={'width': 10**6})}/updates",
        json=list(range(40_000)),
    )
    refused(response, 413, "too_costly", "at most 37500 rows")


def test_a_million_edges_are_too_many_for_a_spanner_with_long_searches(http):
    route = f"/v1/sketches/{make(http, 'spanner', params={'k': 10})}/updates"
    response = http.post(route, content=b"1 2\n" * 10**6, headers={"Content-Type": "text/plain"})
    refused(response, 413, "too_costly", "rows at a time")


@pytest.mark.parametrize(
    ("kind", "params"),
    [("morris", {"width": 10**7}), ("median", {"size": 10**8}), ("ams_fk", {"samples": 10**7})],
)
def test_huge_counts_are_refused_where_they_would_take_minutes(http, kind, params):
    name = make(http, kind, params=params)
    rows = {"values" if kind == "median" else "items": list(range(38))}
    response = http.post(
        f"/v1/sketches/{name}/updates", json=rows | {"counts": [3**n for n in range(38)]}
    )
    refused(response, 413, "too_costly", "smaller counts")


def test_the_cache_stays_in_its_budget_and_evicted_sketches_come_back(tight):
    names = [make(tight) for _ in range(5)]
    for round_ in (1, 2):
        for name in names:
            add(tight, name, ["a"])
            assert total(tight, name) == round_
            assert 0 < metric(tight, "sketchd_cache_bytes") <= 300_000


def test_a_slow_query_stalls_neither_other_sketches_nor_its_own_writes(http):
    slow, other = make(http, "l1_norm", params={"width": 5001}), make(http)
    add(http, other, ["a"])
    assert total(http, other) == 1
    before = export(http, slow)
    rng = np.random.default_rng(0)
    for _ in range(60):  # logged as rows, so that the next query has a long replay to do
        add(http, slow, rng.integers(0, 10**9, 1500).tolist())
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(export, http, slow)
        served = 0
        while not answer.done():
            ok(http.get("/healthz"))
            add(http, slow, ["a"])
            served += total(http, other)
    assert answer.result() != before
    assert served >= 3
