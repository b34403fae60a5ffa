"""What groups and long windows cost as they grow: `python -m benchmarks.scaling`."""

import argparse
import statistics
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.peers import machine
from benchmarks.timing import figure, folder_on_disk, publish, timed
from scripts.markdown import human_bytes, table
from sketchd.sketches import create, dumps
from tests.support.api import add, ask, make, ok, upload
from tests.support.servers import Sketchd, wait_for

SHAPES = [(300_000, 10_000), (3_000_000, 10_000), (3_000_000, 100_000), (3_000_000, 1_000_000)]
QUERIES = {
    "hyperloglog": "distinct",
    "kmv": "distinct",
    "ddsketch": "quantile",
    "count_min": "total",
}


def milliseconds(seconds: float) -> str:
    return f"{figure(1e3 * seconds)} ms"


def filled(kind: str, rows: int, groups: int):
    """Every group gets as many rows, in batches of 100,000 in random order."""
    rng, sketch = np.random.default_rng(0), create(kind, by="page")
    pages, data = rng.permutation(rows) % groups, rng.integers(1, 10**6, rows)
    for part in np.array_split(np.arange(rows), -(-rows // 100_000)):
        sketch.update(data[part], by={"page": pages[part]})
    return sketch


def in_process() -> str:
    lines = []
    for kind, query in QUERIES.items():
        getattr(filled(kind, 1000, 10), query)(by="page")
        for rows, groups in SHAPES:
            if kind == "count_min":
                rows, groups = rows // 10, groups // 10
            seconds, sketch = timed(filled, kind, rows, groups)
            top, _ = timed(lambda s=sketch, q=query: getattr(s, q)(by="page", top=10))
            costs = milliseconds(seconds), milliseconds(top), human_bytes(sketch.nbytes)
            lines.append([f"`{kind}`", f"{rows:,}", f"{groups:,}", *costs])
    return table(["kind", "rows", "groups", "writing", "top 10", "memory"], lines)


def waited(server: Sketchd, route: str) -> float:
    started = time.perf_counter()
    ok(server.http.get(route))
    return time.perf_counter() - started


def is_folded(server: Sketchd, listing: str) -> bool:
    """Whether none of the listed sketches has a log."""
    sketches = ok(server.http.get(f"/v1/sketches?{listing}"))["sketches"]
    return not any(sketch["log_bytes"] for sketch in sketches)


def restarted(server: Sketchd) -> None:
    """With every log folded in, an empty cache, and the kernels loaded."""
    wait_for(lambda: is_folded(server, "limit=9"), 300)
    server.stop()
    server.start()
    for name in ("warm-month", "warm-groups"):
        ask(server.http, name, "distinct")
    ask(server.http, "warm-groups", "distinct", where="page=1")


def served(folder: Path) -> str:
    month, now, lines = {"bucket": "1m", "keep": "30d"}, time.time(), []
    with Sketchd(folder, checkpoint_quiet="1s", max_sources=10_000) as server:
        http = server.http
        for name, buckets in (("a-month", 43_200), ("warm-month", 99)):
            make(http, "hyperloglog", name, window=month)
            ages = np.arange(3 * buckets) // 3
            add(http, name, {"items": list(range(len(ages))), "times": (now - 60 * ages).tolist()})
        for name, groups in (("a-million", 10**6), ("warm-groups", 9)):
            export = dumps(filled("hyperloglog", 3 * groups, groups))
            ok(upload(http, f"/v1/sketches/{name}/state", export, "PUT"))
        restarted(server)
        route = "/v1/sketches/a-month/query/distinct"
        for label, period in (
            ("`last=5m`, cold", "?last=5m"),
            ("all, cold", ""),
            ("all, again", ""),
        ):
            seconds = waited(server, route + period)
            lines.append([f"43,200 buckets of `hyperloglog`: {label}", milliseconds(seconds)])
        size = ok(http.get("/v1/sketches/a-month"))["bytes"]
        lines.append(["their size, at three rows each", human_bytes(size)])
        restarted(server)
        process, route = psutil.Process(server.process.pid), "/v1/sketches/a-million/query/distinct"
        before = process.memory_info().rss
        lines.append(
            ["a million groups: one, cold", milliseconds(waited(server, f"{route}?where=page=5"))]
        )
        lines.append(["the process grows by", human_bytes(process.memory_info().rss - before)])
        waits = []
        for page in range(21):
            add(http, "a-million", [{"item": "new", "page": page}])
            waits.append(waited(server, f"{route}?where=page={page}"))
        lines.append(["one of them, after a write", milliseconds(statistics.median(waits))])
        for number in range(10_000):
            add(http, make(http, "hyperloglog", f"small.{number}"), [number])
        wait_for(lambda: is_folded(server, "prefix=small.9999"), 600)
        restarted(server)
        for label in ("cold", "again"):
            seconds = waited(server, "/v1/query/distinct?prefix=small.")
            lines.append([f"10,000 small sketches by `prefix`, {label}", milliseconds(seconds)])
    return table(["over HTTP", ""], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="put the results in docs/speed.md")
    write = parser.parse_args().write
    with folder_on_disk() as folder:
        tables = in_process(), served(folder)
    publish("scaling", "\n\n".join([f"One run on {machine()}.", *tables]), write)
