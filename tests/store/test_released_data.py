"""Exports and Redis contents that a released version wrote must go on opening, whole."""

import gzip
import hashlib
import io
import json
import subprocess
import sys
import tarfile
from pathlib import Path

import msgpack
import pytest

from sketchd import formats
from sketchd.sketches import all_kinds, dumps, loads
from sketchd.sketches.wire import read_export
from tests.support.api import add, export, make, ok, refused, total, upload
from tests.support.examples import ask_everything
from tests.support.servers import RedisServer, Sketchd, wait_for

FIXTURES = Path(__file__).parent.parent / "fixtures"
EXPORTS = sorted(FIXTURES.glob("exports-*/*.sketch.gz"))


def test_every_kind_has_a_committed_export():
    assert {path.name.partition("-")[0] for path in EXPORTS} == set(all_kinds())


@pytest.mark.parametrize("path", EXPORTS, ids=lambda path: path.name)
def test_an_export_opens_and_its_stream_still_gives_the_same_bytes(path):
    stored = gzip.decompress(path.read_bytes())
    sketch = loads(stored)
    assert dumps(sketch) == stored
    body = path.with_name(path.name.replace(".sketch.gz", ".json")).read_bytes()
    events = formats.read_events(body, "application/json", formats.Options())
    batch = events.select(sketch.input(sketch.params), {}).batch
    again = sketch.definition.empty(nonce=5).update(batch)
    assert dumps(again) == stored
    assert ask_everything(sketch) == ask_everything(again)


def test_compact_exports_open_as_their_standard_twins():
    found = msgpack.unpackb(gzip.decompress((FIXTURES / "compact.msgpack.gz").read_bytes()))
    twins = {path.name: gzip.decompress(path.read_bytes()) for path in EXPORTS}
    buckets = read_export(io.BytesIO(found.pop("window"))).buckets
    assert {n: sketch.distinct().estimate for n, sketch in buckets.items()} == {7: 1, 9: 1000}
    assert len(found) > 60
    assert [name for name, data in found.items() if dumps(loads(data)) != twins[name]] == []


@pytest.mark.parametrize("folder", sorted(FIXTURES.glob("redis-*")), ids=lambda path: path.name)
def test_a_redis_data_set_opens_and_takes_writes(tmp_path, folder):
    (tmp_path / "dump.rdb").write_bytes(gzip.decompress((folder / "dump.rdb.gz").read_bytes()))
    expected = json.loads((folder / "exports.json").read_text())
    with (
        RedisServer(tmp_path, appendonly="no") as redis,
        Sketchd(tmp_path, redis_url=redis.url) as server,
    ):
        http = server.http
        listed = {s["name"]: s for s in ok(http.get("/v1/sketches?limit=1000"))["sketches"]}
        assert {name: hashlib.sha256(export(http, name)).hexdigest() for name in listed} == expected
        assert listed["window"]["labels"] == {"team": "é"}
        route, key = "/v1/sketches/window/updates", {"Idempotency-Key": "remembered"}
        assert ok(http.post(route, content=b'{"items":["c"],"times":[1700000000.0]}', headers=key))[
            "duplicate"
        ]
        ok(http.post("/v1/feeds/feed/events", json=[{"x": "d"}]))
        add(http, "window", ["e"])
        assert total(http, "window") == 5


def digests(http):
    names = [found["name"] for found in ok(http.get("/v1/sketches"))["sketches"]]
    return {name: hashlib.sha256(export(http, name)).hexdigest() for name in names}


def wait_for_checkpoint(http, name):
    wait_for(lambda: not ok(http.get(f"/v1/sketches/{name}"))["log_bytes"])


@pytest.mark.slow
def test_a_data_directory_and_a_backup_open_whole_and_go_on(tmp_path):
    folder = FIXTURES / "directory-1"
    expected = json.loads((folder / "exports.json").read_text())
    with tarfile.open(folder / "data.tar.gz") as data:
        data.extractall(tmp_path, filter="data")
    (tmp_path / "backup.tar").write_bytes(gzip.decompress((folder / "backup.tar.gz").read_bytes()))
    with Sketchd(tmp_path, checkpoint_quiet="100ms") as server:
        http = server.http
        assert digests(http) == expected
        assert add(http, "pages", ["c"], key="remembered")["duplicate"]
        ok(http.post("/v1/feeds/feed/events", json=[{"x": "d"}]))
        wait_for_checkpoint(http, "counts")
        server.stop()
        server.start()
        assert (total(http, "counts"), total(http, "counts", last="1m")) == (42, 1)
        assert digests(http) | {"counts": ""} == expected | {"counts": ""}
        for name in expected:
            ok(http.delete(f"/v1/sketches/{name}"))
        ok(http.delete("/v1/feeds/feed"))
        restore = [sys.executable, "-m", "sketchd", "restore", "backup.tar", "--url", server.url]
        subprocess.run(restore, cwd=tmp_path, check=True)
        assert digests(http) == expected


@pytest.mark.slow
def test_a_process_that_reads_only_format_1_shares_what_it_knows_and_refuses_the_rest(
    tmp_path, redis
):
    root, commit = FIXTURES.parent.parent, "3929f0992021"
    archive = subprocess.run(["git", "archive", commit, "app"], cwd=root, capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout lacks the history")
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=tmp_path, check=True)
    command = ["env", f"PYTHONPATH={tmp_path / 'app'}", sys.executable, "-m", "sketchd", "serve"]
    settings = {"redis_url": redis.url, "checkpoint_quiet": "100ms"}
    with Sketchd(tmp_path, command, **settings) as old, Sketchd(tmp_path, **settings) as new:
        window = {"bucket": "1h", "keep": "1d"}
        for name in (make(old.http, window=window), make(new.http)):
            for count, (writer, reader) in enumerate([(old, new), (new, old)] * 2, 1):
                add(writer.http, name, ["a"])
                wait_for_checkpoint(writer.http, name)
                assert total(reader.http, name) == count
            assert export(old.http, name) == export(new.http, name)
        windowed, grouped = make(new.http, window=window), make(new.http, by=["page"])
        for name in (windowed, grouped):
            route = f"/v1/sketches/{name}"
            refused(old.http.get(f"{route}/query/total"), 503, "unknown_format")
            refused(old.http.post(f"{route}/updates", json=["a"]), 503, "unknown_format")
        route = "/v1/sketches/copy/state"
        refused(upload(old.http, route, export(new.http, grouped), "PUT"), 400, "bad_export")
        ok(upload(old.http, route, export(new.http, windowed), "PUT"))
