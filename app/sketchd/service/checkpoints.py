"""Folding a log into a new snapshot, when it outweighs the old one or has gone quiet."""

import asyncio
import contextlib
import logging
import time

from sketchd.errors import NotFoundError, ServiceError
from sketchd.service.concurrency import READERS
from sketchd.service.reading.reader import Reader
from sketchd.service.reading.windows.contents import Windowed
from sketchd.service.snapshots import Encoded, encoded, stage
from sketchd.settings import Settings
from sketchd.store.clock import SETTLE_SECONDS
from sketchd.store.records import Layout, Snapshot, StaleError
from sketchd.store.sketches import SketchStore
from sketchd.store.snapshots import EVERYTHING

logger = logging.getLogger(__name__)

_LEASE_BYTES_A_SECOND = 50e6


class Checkpointer:
    def __init__(self, store: SketchStore, reader: Reader, settings: Settings) -> None:
        self.completed = 0
        self.failed = 0
        self._store = store
        self._reader = reader
        self._settings = settings
        self._running: dict[str, asyncio.Task[bool]] = {}
        self._due: dict[str, float] = {}  # when to see whether a log has gone quiet
        self._expiring: dict[str, float] = {}  # when an idle window's last bucket goes
        self._not_before: dict[str, float] = {}  # after another process was found at work

    def notice(self, name: str, backlog: int, cost: int) -> None:
        """Told of a log's weight by every write and every catch-up."""
        if not backlog:
            return
        if name not in self._due:
            self._due[name] = time.monotonic() + self._quiet_seconds(backlog, cost)
        floor = self._settings.checkpoint_floor_bytes
        is_free = name not in self._running and time.monotonic() >= self._not_before.get(name, 0)
        if backlog >= max(floor, cost) and is_free:
            self.start(name)
        elif backlog >= floor:
            self._reader.keep_up(name, backlog, floor)

    def start(self, name: str) -> asyncio.Task[bool]:
        """The running checkpoint of a sketch, or a new one. Its result says if it succeeded."""
        if name not in self._running:
            self._running[name] = asyncio.create_task(self._attempt(name))
        return self._running[name]

    async def tend(self) -> None:
        """Checkpoint the logs that have gone quiet, one at a time."""
        now = time.monotonic()
        self._not_before = {name: at for name, at in self._not_before.items() if at > now}
        for name in [name for name, at in self._expiring.items() if at <= now]:
            del self._expiring[name]
            await asyncio.shield(self.start(name))
        for name in [name for name, at in self._due.items() if at <= now]:
            record = await self._store.record(name)
            self._due.pop(name, None)
            if record is None or not record.backlog:
                continue
            wait = self._quiet_seconds(record.backlog, record.cost)
            # A last write that lies far ahead was stamped by a clock that has since gone back.
            quiet_for = abs((await self._store.clock.read()).now - record.updated) / 1000
            if quiet_for < wait:
                self._due[name] = time.monotonic() + wait - quiet_for
            elif not await asyncio.shield(self.start(name)):
                self._due[name] = time.monotonic() + max(wait, self._settings.checkpoint_lease)

    async def drop_expired(self, name: str) -> None:
        """Checkpoint a window now, whoever holds the lease, and leave no expired bucket behind.
        StaleError if another checkpoint came first."""
        await self._fold(name, expiring=True)

    async def close(self) -> None:
        """Give running checkpoints a moment; one that is cut short loses nothing."""
        if self._running:
            _, unfinished = await asyncio.wait(self._running.values(), timeout=0.25)
            for task in unfinished:
                task.cancel()

    def _quiet_seconds(self, backlog: int, cost: int) -> float:
        # One edge is no reason to rewrite 500 MB: a log that is small beside its sketch waits.
        return self._settings.checkpoint_quiet * min(max(cost / max(backlog, 2**20) / 4, 1), 100)

    async def _attempt(self, name: str) -> bool:
        try:
            with contextlib.suppress(StaleError, NotFoundError):
                if await self._checkpoint(name):
                    self.completed += 1
                    return True
        except Exception as error:
            self.failed += 1
            expected = isinstance(error, ServiceError)
            logger.warning("the checkpoint of %s failed: %s", name, error, exc_info=not expected)
        finally:
            del self._running[name]
        self._not_before[name] = time.monotonic() + 0.1
        return False

    async def _checkpoint(self, name: str) -> bool:
        store = self._store
        if (head := await store.head(name)) is None:
            return False
        seconds = self._settings.checkpoint_lease + head.cost / _LEASE_BYTES_A_SECOND
        if not await store.lease(name, int(seconds * 1000)):
            return False
        return await self._fold(name)

    async def _fold(self, name: str, expiring: bool = False) -> bool:
        reading, layout = await self._reader.open_exactly(name)
        record = layout.record
        snapshot = Snapshot(0, record.mass, indexed=record.rewritten is not None)
        with reading:
            spec = reading.contents.spec
            if isinstance(reading.contents, Windowed):
                await self._fold_window(name, reading.contents, layout, snapshot, expiring)
                return True
            if not record.backlog:
                return await self._store.lease(name, 0)
            changes = reading.contents.changes(EVERYTHING[0])
            parts: list[Encoded] = await READERS.run(list, encoded(spec, snapshot, changes))
        # Queries need not wait while the bytes travel.
        await stage(self._store, name, snapshot, parts)
        snapshot.size, snapshot.removed = max(parts[0][1], spec.empty_bytes), layout.manifest or []
        async with self._store.blobs.discarded_on_error(name, snapshot.blobs):
            await self._store.checkpoint(name, layout, snapshot)
        return True

    async def _fold_window(
        self, name: str, contents: Windowed, layout: Layout, snapshot: Snapshot, expiring: bool
    ) -> None:
        store, spec, oldest = self._store, contents.spec, EVERYTHING[0]
        assert spec.window is not None
        # Buckets go for good here, so all are kept unless the clock is vouched for.
        if expiring or store.clock.vouches_for(layout.record.created):
            oldest = spec.window.oldest((await store.clock.read()).earliest)
        await stage(store, name, snapshot, encoded(spec, snapshot, contents.changes(oldest)))
        async with store.blobs.discarded_on_error(name, snapshot.blobs):
            newest = await READERS.run(_measure, contents, snapshot, oldest)
            await store.checkpoint(name, layout, snapshot)
        if newest is not None:
            gone_ms = (newest + 1) * spec.window.bucket_ms + spec.window.keep_ms
            left = (gone_ms - (await store.clock.read()).earliest) / 1000
            # If it is overdue, it was kept because the clock is not vouched for yet.
            self._expiring[name] = time.monotonic() + max(left, min(-left, SETTLE_SECONDS))


def _measure(contents: Windowed, snapshot: Snapshot, oldest: int) -> int | None:
    """Fill in the snapshot's size and mass. Returns its latest bucket."""
    written = sum(part.size for part in snapshot.parts)
    snapshot.size = contents.stored_bytes + written - sum(part.size for part in snapshot.removed)
    kept = (oldest, EVERYTHING[1])
    if snapshot.mass > contents.spec.mass_limit // 2:  # expired counts make room again
        least = sum(sketch.least_mass() for sketch in contents.buckets(kept).values())
        snapshot.mass = min(snapshot.mass, least)
    after = max((part.number for part in snapshot.parts), default=oldest)
    return max(contents.buckets((after, kept[1])), default=None)
