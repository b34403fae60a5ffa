"""States on the wire: compressed, and in the forms of Apache DataSketches."""

import gzip
import io

import datasketches as ds
import numpy as np
import pytest
import zstandard

from sketchd.api.codings import chosen_coding
from tests.support.api import add, ask, export, fresh_name, make, ok, refused, total, upload

FOREIGN = {"Content-Type": "application/x-datasketches"}
UNDO = {
    "gzip": gzip.decompress,
    "zstd": lambda data: zstandard.ZstdDecompressor().stream_reader(io.BytesIO(data)).read(),
    "identity": bytes,
}


def push(http, name, data, **arguments):
    return upload(http, f"/v1/sketches/{name}/merge", data, headers=FOREIGN, params=arguments)


def pull(http, name, **headers):
    return http.get(f"/v1/sketches/{name}/state?format=datasketches", headers=headers)


def theta(keys, **options):
    sketch = ds.update_theta_sketch(**options)
    for key in keys:
        sketch.update(key)
    return sketch.compact()


def kll(values, k=200, kind=ds.kll_doubles_sketch, dtype=np.float64):
    sketch = kind(k)
    sketch.update(np.array(values, dtype))
    return sketch


@pytest.mark.parametrize(
    ("accepted", "coding"),
    [
        (None, None),
        ("br, deflate", None),
        ("gzip, deflate, zstd", "zstd"),
        ("ZSTD; q=0.5, x-gzip", "gzip"),
        ("zstd;q=0, *", "gzip"),
        ("gzip;q=0.5, identity", None),
        ("gzip;q=nan, zstd;q=x", None),
    ],
)
def test_the_coding_with_the_greatest_weight_is_chosen(accepted, coding):
    assert chosen_coding(accepted) == coding


@pytest.mark.parametrize("coding", UNDO)
def test_an_export_is_compressed_as_asked_and_any_of_its_etags_revalidates(http, coding):
    name = make(http, params={"width": 30_000})  # several pieces
    add(http, name, list(range(100)))
    route, asked = f"/v1/sketches/{name}/state", {"Accept-Encoding": coding}
    plain = http.get(route, headers={"Accept-Encoding": "identity"})
    with http.stream("GET", route, headers=asked) as response:
        sent, headers = b"".join(response.iter_raw()), response.headers
    assert UNDO[coding](sent) == plain.content
    assert headers.get("content-encoding", "identity") == coding
    assert (len(sent) < len(plain.content) / 50) == (coding != "identity")
    assert headers["etag"] == "W/" * (coding != "identity") + plain.headers["etag"]
    for etag in (headers["etag"], plain.headers["etag"]):
        again = http.get(route, headers=asked | {"If-None-Match": etag})
        assert (again.status_code, again.headers["etag"]) == (304, headers["etag"])
        assert again.headers["vary"] == headers["vary"] == "Accept-Encoding"


@pytest.mark.parametrize(
    "shape", [{}, {"window": {"bucket": "1m", "keep": "30d"}}, {"by": ["page"]}], ids=str
)
@pytest.mark.parametrize("media", ["application/octet-stream", "application/x-www-form-urlencoded"])
def test_a_compact_export_imports_and_merges_as_the_standard_one_does(http, shape, media):
    name, copy, merged = make(http, **shape), fresh_name(), fresh_name()
    pages = {"by": {"page": ["/", "/é"] * 50}} if "by" in shape else {}
    add(http, name, {"items": list(range(100))} | pages)
    route, standard = f"/v1/sketches/{name}/state?format=compact", export(http, name)
    compact, headers = http.get(route), {"Content-Type": media}
    assert len(compact.content) < len(standard)
    assert http.get(route, headers={"If-None-Match": compact.headers["etag"]}).status_code == 304
    ok(http.put(f"/v1/sketches/{copy}/state", content=compact.content, headers=headers))
    ok(http.post(f"/v1/sketches/{merged}/merge", content=compact.content, headers=headers))
    assert export(http, copy) == export(http, merged) == standard
    cut = http.post(f"/v1/sketches/{merged}/merge", content=compact.content[:-1], headers=headers)
    refused(cut, 400, "bad_export", "cut short")
    assert total(http, merged) == 100


def test_a_client_that_decodes_as_it_reads_gets_small_pieces(http):
    with http.stream("GET", f"/v1/sketches/{make(http, params={'width': 200_000})}/state") as reply:
        assert reply.headers["content-encoding"] == "zstd"
        assert max(map(len, reply.iter_bytes())) <= 2**18


def test_a_theta_goes_there_and_back_with_its_seed_and_its_integers(http):
    name = make(http, "theta", params={"k": 64, "keys": "integer"}, seed=7)
    add(http, name, list(range(500)))
    ok(push(http, name, theta(range(400, 900), seed=7).serialize(compress=True)))
    union, response = ds.theta_union(6, seed=7), pull(http, name)
    union.update(theta(range(900), seed=7))
    assert response.content == union.get_result().serialize()
    assert response.headers["content-type"] == FOREIGN["Content-Type"]
    assert pull(http, name, **{"If-None-Match": response.headers["etag"]}).status_code == 304


def test_a_kll_makes_its_target_and_takes_shards_of_any_size_and_type(http):
    name = fresh_name()
    assert ok(push(http, name, kll(range(1000), 100).serialize()))["created"]
    floats = kll(range(1000, 3000), 400, ds.kll_floats_sketch, np.float32).serialize()
    refused(push(http, name, floats), 400, "bad_export", "values=float")
    ok(push(http, name, floats, values="float"))
    there = ds.kll_doubles_sketch.deserialize(pull(http, name).content)
    assert (there.k, there.n, there.get_max_value()) == (100, 3000, 2999)
    assert (
        there.get_quantile(0.5, True)
        == ask(http, name, "quantile", q=0.5)["quantiles"][0]["estimate"]
    )
    ok(push(http, name, kll([5]).serialize(), replace=True))
    assert total(http, name) == 1


def test_buckets_and_groups_are_merged_for_datasketches(http):
    name = make(http, "kll", by=["g"], window={"bucket": "365d", "keep": "36500d"})
    add(http, name, {"values": [1, 2, 3], "times": [1e9, 1.6e9, 1.6e9], "by": {"g": list("aab")}})
    assert ds.kll_doubles_sketch.deserialize(pull(http, name).content).n == 3
    assert ds.compact_theta_sketch.deserialize(pull(http, make(http, "theta")).content).is_empty()


def test_what_does_not_fit_is_refused_and_changes_nothing(http):
    name, data = make(http, "theta"), theta("abc").serialize()
    before = export(http, name)
    for bad in (
        b"",
        data[:-1],
        data[:1] + b"\x09" + data[2:],
        theta("a", seed=1).serialize(),
        before,
    ):
        refused(push(http, name, bad), 400, "bad_export")
    refused(push(http, name, kll([1]).serialize()), 409, "incompatible", "kll", "theta")
    refused(push(http, name, data, weight=2), 422, None, "linear")
    refused(push(http, name, data, values="long"), 422, None, "values")
    refused(upload(http, f"/v1/sketches/{name}/state", data, "PUT", headers=FOREIGN), 415)
    refused(pull(http, make(http, "matching")), 422, None, "only theta and kll")
    assert export(http, name) == before


@pytest.mark.parametrize(("kind", "query"), [("theta", "distinct"), ("kll", "total")])
def test_a_shard_goes_into_a_bucket_and_a_group(http, kind, query):
    name = make(http, kind, by=["g"], window={"bucket": "1d", "keep": "7d"})
    shard = theta("abc") if kind == "theta" else kll([1, 2, 3])
    ok(push(http, name, shard.serialize(), **{"set.g": "x"}))
    (found,) = ask(http, name, query, by="g", last="2d")["groups"]
    assert (found["group"], found["estimate"]) == ({"g": "x"}, 3)
