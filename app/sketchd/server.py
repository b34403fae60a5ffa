"""Running the service: the embedded Redis if it is needed, and one or more uvicorn workers."""

import contextlib
import ctypes
import gc
import logging
import multiprocessing
import os
import platform
import signal
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import uvicorn
from pydantic import ValidationError
from pydantic_settings import SettingsError

from sketchd.addresses import is_loopback
from sketchd.logs import configure_logging
from sketchd.precompile import compiling_in_background
from sketchd.settings import Settings
from sketchd.store.connection.urls import connect
from sketchd.store.embedded.server import embedded_server
from sketchd.store.embedded.supervisor import EmbeddedError

if TYPE_CHECKING:
    from starlette.types import ASGIApp

logger = logging.getLogger(__name__)

_MALLOC_OPTIONS = {
    -8: 1,  # M_ARENA_MAX
    -3: 16 * 2**20,  # M_MMAP_THRESHOLD: a larger block is still mapped, and unmapped, on its own
    -1: 48 * 2**20,  # M_TRIM_THRESHOLD: with more free at the heap's end, some goes back
    -2: 48 * 2**20,  # M_TOP_PAD: and this much stays
}


class StartupError(Exception):
    """The service cannot start; the message says why."""


def serve(flags: Mapping[str, Any]) -> None:
    """Serve until a signal. `flags` are settings, which reach workers through the environment."""
    os.environ.update({f"SKETCHD_{name.upper()}": str(value) for name, value in flags.items()})
    settings = _read_settings()
    configure_logging(settings)
    if not (settings.tokens or settings.allow_anonymous or is_loopback(settings.host)):
        raise StartupError(
            f"without tokens, anyone who can reach {settings.host} could change every sketch: "
            "set SKETCHD_TOKENS, or pass --allow-anonymous"
        )
    _check_port(settings)
    # uvicorn raises the signal again once it has stopped, and the embedded server must stop too.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with contextlib.ExitStack() as stack:
        try:
            if settings.redis_url is None:
                url = stack.enter_context(
                    embedded_server(settings.data_dir, settings.server_program)
                )
                os.environ["SKETCHD_REDIS_URL"] = url
                logger.info("keeping data in %s", settings.data_dir.resolve())
            else:
                connect(settings.redis_url.get_secret_value())
        except EmbeddedError as error:
            raise StartupError(str(error)) from None
        except ValueError as error:
            raise StartupError(f"the Redis URL is not valid: {error}") from None
        if settings.precompile:
            stack.enter_context(compiling_in_background())
        if settings.workers > 1:
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = stack.enter_context(_folder_for_metrics())
        uvicorn.run(
            f"{__name__}:worker",
            factory=True,
            host=settings.host,
            port=settings.port,
            workers=settings.workers,
            timeout_graceful_shutdown=max(1, int(settings.shutdown_timeout) - 1),  # 1 s to exit
            timeout_keep_alive=75,
            timeout_worker_healthcheck=30,
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            http="sketchd.api.connections:Connection",
            ws="none",
        )


def worker() -> "ASGIApp":
    """The application of one worker process."""
    # The kernels are single-threaded by design; a pool of BLAS threads would only compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _reuse_freed_memory()
    from sketchd.api.app import create_app

    settings = Settings()
    configure_logging(settings)
    if parent := multiprocessing.parent_process():
        threading.Thread(target=_stop_if_orphaned, args=[parent], daemon=True).start()
    app = create_app(settings)
    gc.freeze()  # spares every later collection a walk through the imported libraries
    # At the default of 700, a few dozen requests in flight are enough to start collections, which
    # walk through those requests and free nothing.
    gc.set_threshold(10_000)
    return app


def _reuse_freed_memory() -> None:
    """glibc hands a batch's arrays back to the system, and the next batch pays a fault for each
    of their pages. Have it keep some, in one heap for all threads so that it keeps them once."""
    if platform.libc_ver()[0] == "glibc":
        for option, value in _MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)


def _stop_if_orphaned(parent: multiprocessing.process.BaseProcess) -> None:
    """A worker whose parent was killed must free the port for the next start."""
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)


def _read_settings() -> Settings:
    try:
        return Settings()
    except SettingsError as error:
        raise StartupError(f"{error}: it must be JSON") from None
    except ValidationError as error:
        causes = (
            ": ".join(filter(None, [".".join(map(str, found["loc"])), found["msg"]]))
            for found in error.errors()
        )
        raise StartupError(f"a setting is not valid: {'; '.join(causes)}") from None


def _folder_for_metrics() -> tempfile.TemporaryDirectory[str]:
    try:
        return tempfile.TemporaryDirectory(prefix="sketchd-metrics-")
    except OSError as error:
        raise StartupError(
            f"several workers need a folder to share metrics in: set TMPDIR ({error.strerror})"
        ) from None


def _check_port(settings: Settings) -> None:
    """Say so plainly, before the data directory is touched, if the port cannot be had."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    deadline = time.monotonic() + 1  # the workers of a killed service take a moment to let go
    while True:
        try:
            return socket.create_server((settings.host, settings.port), family=family).close()
        except OSError as error:
            if time.monotonic() > deadline:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
                raise StartupError(
                    f"cannot listen on {settings.host} port {settings.port}: {cause}"
                ) from None
            time.sleep(0.1)
