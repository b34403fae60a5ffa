"""Filling the disk cache of kernels before requests need them."""

import contextlib
import importlib
import logging
import multiprocessing
import os
import pkgutil
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

from sketchd.logs import configure_logging
from sketchd.settings import Settings

_PACKAGES = ("sketchd.formats", "sketchd.sketches")
_MOST_PROCESSES = 4

# The modules whose kernels a newcomer waits for, in the order of that wait. The rest follow.
_FIRST = (
    # The README's example: its writes, then its queries.
    "formats.spelling",
    "sketches.batches",
    "sketches.structures.name_tables",
    "sketches.keys",
    "sketches.hashing",
    "sketches.distinct.hyperloglog",
    "sketches.arithmetic.arrays",
    "sketches.grouping.labels",
    "sketches.grouping.segments",
    # The demo's writes.
    "formats.arrow.sizes",
    "formats.arrow.streams",
    "sketches.rows",
    "sketches.frequency.count_min",
    "sketches.structures.counter_tables",
    "sketches.quantiles.buckets",
    "sketches.graphs.parts.vertices",
    "sketches.graphs.parts.half_edges",
    "sketches.graphs.parts.neighbors",
    # Its checkpoints, and the dashboard's queries.
    "sketches.frequency.tally",
    "sketches.sparse.packing",
    "sketches.structures.reservoirs",
    "sketches.sampling.reservoir",
    "sketches.graphs.parts.union_find",
)

logger = logging.getLogger("sketchd.precompile")  # `__name__` is `__main__` in the background


def compile_kernels() -> int:
    """Compile every kernel that is not cached yet, on several cores. Returns how many there are."""
    context = multiprocessing.get_context("spawn")  # numpy has started threads: no fork
    with ProcessPoolExecutor(min(os.cpu_count() or 1, _MOST_PROCESSES), context) as pool:
        return sum(pool.map(_compile_module, _modules()))


@contextlib.contextmanager
def compiling_in_background() -> Iterator[None]:
    """Compile in another process, on otherwise idle time, until done or until the block ends."""
    process = subprocess.Popen([sys.executable, "-m", __name__], stdin=subprocess.DEVNULL)
    try:
        yield
    finally:
        process.kill()
        process.wait()


def _modules() -> list[str]:
    every = [
        found.name
        for package in _PACKAGES
        for found in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
    ]
    return list(dict.fromkeys([f"sketchd.{name}" for name in _FIRST] + every))


def _compile_module(name: str) -> int:
    from sketchd.sketches.jit import compile_module

    importlib.import_module(name)
    return compile_module(name)


def _compile_in_order() -> None:
    """Logs the start and the end of compiling, and nothing if every kernel is in the cache."""
    from numba.core import event

    from sketchd.sketches.jit import KernelError

    class Announcer(event.Listener):  # type: ignore[misc]
        compiling = False

        def on_start(self, _event: event.Event) -> None:
            if not self.compiling:
                logger.info("compiling kernels in the background; until done, a request may wait")
            self.compiling = True

        def on_end(self, _event: event.Event) -> None:
            pass

    parent, started, announcer = os.getppid(), time.monotonic(), Announcer()
    try:
        with event.install_listener("numba:compile", announcer):
            for module in _modules():
                if os.getppid() != parent:
                    return
                _compile_module(module)
    except KernelError as error:
        logger.warning("%s", error)
    else:
        if announcer.compiling:
            logger.info(
                "all kernels are compiled and cached, after %d s", time.monotonic() - started
            )


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        os.nice(19)
        configure_logging(Settings())
        _compile_in_order()
