"""A backup brings everything back on another server, or changes nothing."""

import gzip
import hashlib
import io
import json
import tarfile
import time

import pytest

from sketchd import sketches
from sketchd.sketches.negatives import UNSEEN
from tests.support.api import fresh_name

SAVED = ("name", "kind", "params", "seed", "window", "ttl", "labels")


@pytest.fixture
def stem(cli):
    """Starts the names of three sketches and a feed."""
    stem, client = fresh_name(), cli.client
    client.create(f"{stem}:a", "count_min", seed=2**64 - 1, ttl="7d", labels={"é": "<b>"})
    client.create(f"{stem}:A", "hyperloglog", window={"bucket": "1m", "keep": "1h"})
    client.create(f"{stem}:empty", "ddsketch")
    client.define_feed(stem, {f"{stem}:a": {"item": "k"}, f"{stem}:A": {"item": "k", "time": "t"}})
    client.update_feed(stem, {"k": ["x", "y"], "t": [time.time() - 600, None]})
    return stem


def contents(cli, stem):
    found = cli.client.sketches(stem)
    saved = [([info[field] for field in SAVED], cli.client.export(info["name"])) for info in found]
    return saved, cli.client.feeds(stem)


def tar_of(members):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w") as tar:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    return file.getvalue()


def test_everything_comes_back(cli, strict, stem, tmp_path):
    path = tmp_path / "all.tar"
    assert cli.json("backup", path, "--prefix", stem)["sketches"] == 3
    assert "can restore 3 sketches and 1 feed" in strict("restore", path, "--check")
    assert contents(strict, stem) == ([], [])
    strict("restore", path)
    assert contents(strict, stem) == contents(cli, stem)
    assert strict.json("backup", path, "--token", "read")["sketches"] >= 3


@pytest.mark.parametrize("count", [-1, 1])
def test_a_copy_of_a_window_still_allows_for_its_deletions(cli, tmp_path, count):
    name, file = fresh_name(), tmp_path / "file"
    cli.client.create(name, "ddsketch", window={"bucket": "1d", "keep": "7d"})
    cli.client.update(name, [100, 100.1, 1], counts=[count, 1, 1])  # 100 can hide 100.1

    def warns(name):
        return UNSEEN in cli.client.query(name, "quantile", q=1)["warnings"]

    cli("backup", file, "--prefix", name)
    cli("restore", file, "--replace")
    assert warns(name) == (count < 0)
    assert ("--deletions" in cli.run("export", name, file).stderr) == (count < 0)
    for flags in ([], ["--merge"]):
        cli("import", copy := fresh_name(), file, *flags, *["--deletions"] * (count < 0))
        assert warns(copy) == (count < 0)


def test_what_exists_is_overwritten_only_when_asked(cli, stem):
    before = contents(cli, stem)
    backup = gzip.compress(cli.run("backup", "-", "--prefix", stem).stdout_bytes)
    cli("delete", f"{stem}:a")
    cli.client.update(f"{stem}:empty", [1])
    cli("change", f"{stem}:empty", "--ttl", "1h", "--label", "a=b")
    changed = contents(cli, stem)
    assert "--replace" in cli.error("restore", "-", stdin=backup)
    assert contents(cli, stem) == changed
    assert cli.json("restore", "-", "--skip-existing", stdin=backup)["skipped"] == 3
    assert (cli.total(f"{stem}:a"), cli.total(f"{stem}:empty")) == (2, 1)
    cli("restore", "-", "--replace", stdin=backup)
    assert contents(cli, stem) == before


def test_a_backup_that_cannot_be_restored_whole_changes_nothing(cli, strict, stem):
    good = cli.run("backup", "-", "--prefix", stem).stdout_bytes
    at = good.index(b"count_min") + 1000
    damaged = {
        good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :]: "lost or altered",
        good[: len(good) // 2]: "cut short",
        good[: good.index(b"manifest.json")]: "cut short",
        gzip.compress(good)[:-300]: "cut short",
        good.replace(b'"version": 1', b'"version": 3'): "format version 3",
        b"": "not a sketchd backup",
    }
    for data, cause in damaged.items():
        assert cause in strict.error("restore", "-", stdin=data)
    assert "admin" in strict.error("restore", "-", "--token", "write", stdin=good)
    cli.client.create(f"{stem}:large", "count_min", {"width": 2**20, "depth": 1})
    large = cli.run("backup", "-", "--prefix", stem).stdout_bytes
    assert "nothing was changed" in strict.error("restore", "-", stdin=large)
    assert contents(strict, stem) == ([], [])


def test_a_feed_that_outlived_its_sketch_is_left_out(cli, strict, stem):
    cli("delete", f"{stem}:a")
    result = strict.run("restore", "-", stdin=cli.run("backup", "-", "--prefix", stem).stdout_bytes)
    assert "is left out" in result.stderr
    assert contents(strict, stem) == (contents(cli, stem)[0], [])


def test_the_documented_layout_of_version_1_is_read(cli):
    name, export = fresh_name(), sketches.dumps(sketches.create("count_min").update(["a"]))
    entry = {"name": name, "kind": "count_min", "params": {}, "seed": 0, "window": None}
    entry |= {"ttl": "2h", "labels": {"a": "b"}, "file": "sketches/000001.sketch"}
    entry |= {"bytes": len(export), "sha256": hashlib.sha256(export).hexdigest(), "later": 1}
    manifest = {"format": "sketchd-backup", "version": 1, "created_at": "2026-01-01T00:00:00Z"}
    feeds = [{"name": name, "routes": [{"sketch": name, "columns": {"item": "k"}}]}]
    text = json.dumps(manifest | {"sketches": [entry], "feeds": feeds}).encode("utf-8-sig")
    cli("restore", "-", stdin=tar_of({entry["file"]: export, "manifest.json": text}))
    assert (cli.client.export(name), cli.client.feeds(name)) == (export, feeds)
    assert cli.client.show(name)["ttl"] == "2h"
