"""Writes the stored data that every later version must open: `python -m scripts.fixtures`.

Run it for a new kind, or for a new format version; it never changes a fixture that exists. The
Redis data set is written with the `redis-server` on PATH, which should be the oldest supported.
"""

import gzip
import hashlib
import io
import json
import os
import shutil
import tempfile
from pathlib import Path

import msgpack
import numpy as np

from sketchd.sketches import Definition, Model, create, dumps, loads
from sketchd.sketches.windows import Window
from sketchd.sketches.wire import FORMAT_VERSION, LATEST_FORMAT, Export, write_export
from sketchd.store.records import STORE_FORMAT
from tests.support.api import add, export, make, ok
from tests.support.examples import (
    as_json,
    example_batch,
    example_groups,
    fed,
    grouped_variants,
    variants,
)
from tests.support.servers import RedisServer, Sketchd, wait_for

FIXTURES = Path(__file__).parent.parent / "tests" / "fixtures"
CENTURY = {"bucket": "365d", "keep": "36500d"}


def body_for(definition: Definition, seed: int) -> dict:
    body = as_json(example_batch(definition, seed))
    return body | {"by": example_groups(definition, seed, 60)} if definition.by else body


def write_exports(folder: Path, cases: list) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for case in cases:
        (definition,) = case.values
        path = folder / f"{case.id}.sketch.gz"
        if not path.exists():
            path.write_bytes(gzip.compress(dumps(fed(definition, 1)), mtime=0))
            stream = json.dumps(body_for(definition, 1))
            (folder / f"{case.id}.json").write_text(stream + "\n")


def write_compact(path: Path) -> None:
    """The compact form of each export above, by the name of its file, and of a window."""
    if not path.exists():
        files = sorted(FIXTURES.glob("exports-*/*.sketch.gz"))
        found = {f.name: dumps(loads(gzip.decompress(f.read_bytes())), compact=True) for f in files}
        buckets = {7: create("kmv").update(["a"]), 9: create("kmv").update(range(1000))}
        window, file = Export(buckets[7].definition, Window(1000, 9000), buckets), io.BytesIO()
        write_export(window, file, compact=True)
        found["window"] = file.getvalue()
        path.write_bytes(gzip.compress(msgpack.packb(found), mtime=0))


def write_redis(folder: Path) -> None:
    """Every kind with groups, as a snapshot and a log; windows, a feed and a chunked entry."""
    os.environ["SKETCHD_TEST_REDIS_SERVER"] = shutil.which("redis-server")
    with (
        tempfile.TemporaryDirectory() as scratch,
        RedisServer(scratch, appendonly="no") as redis,
        Sketchd(scratch, redis_url=redis.url, checkpoint_quiet="100ms") as server,
    ):
        http, kinds = server.http, {case.id: case.values[0] for case in grouped_variants()}
        for name, definition in kinds.items():
            params = definition.plain.params.model_dump()
            make(http, definition.kind.kind, name, params=params, by=definition.by)
            add(http, name, body_for(definition, 1))
        forever = {"bucket": "1d", "keep": "forever"}
        make(http, "hyperloglog", "days", by=["page"], max_groups=3, window=forever)
        times, pages = [1e9, 1.5e9] + [1.6e9] * 3000, np.arange(3002) % 5
        add(http, "days", {"items": [*range(3002)], "times": times, "by": {"page": pages.tolist()}})
        make(http, name="window", params={"width": 20}, window=CENTURY, labels={"team": "é"})
        add(http, "window", {"items": ["a", "b"], "times": [1.6e9, 1.7e9]})
        wait_for(lambda: not any(s["log_bytes"] for s in ok(http.get("/v1/sketches"))["sketches"]))
        server.stop()
        server.settings |= {"checkpoint_quiet": "1h", "idempotency_ttl": "36500d"}
        server.start()
        for name, definition in kinds.items():
            add(http, name, body_for(definition, 2))
            if definition.kind.model is Model.MERGEABLE:
                ok(http.post(f"/v1/sketches/{name}-sum/merge", json={"sources": [name]}))
                ok(http.post(f"/v1/sketches/{name}-sum/merge", json={"sources": [name]}))
        add(http, "window", {"items": ["c"], "times": [1.7e9]}, key="remembered")
        add(http, make(http, name="chunked", params={"width": 30_000}), ["a"])
        ok(http.post("/v1/sketches/chunked-sum/merge", json={"sources": ["chunked"]}))
        ok(http.post("/v1/sketches/chunked-sum/merge", json={"sources": ["chunked"]}))
        ok(
            http.put(
                "/v1/feeds/feed", json={"routes": [{"sketch": "window", "columns": {"item": "x"}}]}
            )
        )
        names = [sketch["name"] for sketch in ok(http.get("/v1/sketches?limit=1000"))["sketches"]]
        digests = {name: hashlib.sha256(export(http, name)).hexdigest() for name in names}
        redis.client.save()
        folder.mkdir(parents=True)
        (folder / "dump.rdb.gz").write_bytes(
            gzip.compress((Path(scratch) / "dump.rdb").read_bytes())
        )
        (folder / "exports.json").write_text(json.dumps(digests, indent=1) + "\n")


if __name__ == "__main__":
    write_exports(FIXTURES / f"exports-{FORMAT_VERSION}", variants())
    write_exports(FIXTURES / f"exports-{LATEST_FORMAT}", grouped_variants())
    write_compact(FIXTURES / "compact.msgpack.gz")
    if not (FIXTURES / f"redis-{STORE_FORMAT}").exists():
        write_redis(FIXTURES / f"redis-{STORE_FORMAT}")
