"""One sketch in Redis: a meta hash, a snapshot in chunks, and a log of the writes since."""

import itertools
import secrets
from collections.abc import AsyncIterator, Iterable, Sequence
from typing import Any, NamedTuple

import msgspec

from sketchd.errors import DamagedError, UnavailableError
from sketchd.settings import Settings
from sketchd.store import scripts
from sketchd.store.blobs import Blobs
from sketchd.store.catalog import Catalog
from sketchd.store.clock import Clock
from sketchd.store.connection.link import Link
from sketchd.store.keyspace import Keyspace
from sketchd.store.once import Once, key_reused, once_script
from sketchd.store.recent import Recent
from sketchd.store.records import (
    NO_RECEIPT,
    STORE_FORMAT,
    Blob,
    Entry,
    Head,
    Layout,
    Outcome,
    Part,
    Receipt,
    Record,
    Redefinition,
    Snapshot,
    StaleError,
    Write,
    chained,
)
from sketchd.store.scripts import Script
from sketchd.store.snapshots import Snapshots

_ENTRY_OVERHEAD = 200  # what an entry weighs besides its payload, for the cost of replaying it
_PAGE_BYTES = 8 * 2**20
_RECENT_BYTES = 32 * 2**20
_TRIES = 20
_HEAD_FIELDS = Head.field_names()
_RECORD_FIELDS = Record.field_names()
_FIRST_ARGUMENT = once_script("return ARGV[1]", when_full=True)


class Appended(NamedTuple):
    outcomes: list[Outcome]
    backlog: int
    cost: int


class SketchStore:
    def __init__(self, link: Link, settings: Settings) -> None:
        self.keyspace = Keyspace(settings.key_prefix)
        self.blobs = Blobs(link, self.keyspace)
        self.snapshots = Snapshots(link, self.keyspace, self.blobs)
        self.clock = Clock(link, self.keyspace.shared("sketches"))
        self.catalog = Catalog(link, self.keyspace, self.clock)
        self._link = link
        self._recent = Recent(min(_RECENT_BYTES, settings.cache_bytes // 8))
        self._settings = settings
        self._keep_ms = int(settings.idempotency_ttl * 1000)
        self._attempt_ms = int(max(60, 4 * link.timeout) * 1000)
        self.once = Once(link, self.keyspace, self._keep_ms, self._attempt_ms)

    # Reading.

    async def head(self, name: str) -> Head | None:
        values = await self._link.call("HMGET", self.keyspace.meta(name), *_HEAD_FIELDS)
        return None if values[0] is None else Head.parse(values)

    async def records(self, names: Sequence[str]) -> list[Record | None]:
        commands = [("HMGET", self.keyspace.meta(name), *_RECORD_FIELDS) for name in names]
        replies = await self._link.each(commands)
        return [None if values[0] is None else Record.parse(values) for values in replies]

    async def record(self, name: str) -> Record | None:
        return (await self.records([name]))[0]

    async def layouts(self, names: Sequence[str]) -> list[Layout | None]:
        replies = await self._link.each([("HGETALL", self.keyspace.meta(name)) for name in names])
        return [Layout.parse(flat) if flat else None for flat in replies]

    async def layout(self, name: str) -> Layout | None:
        return (await self.layouts([name]))[0]

    async def scan(
        self, prefix: str, after: str = "", hint: int = 100
    ) -> AsyncIterator[tuple[str, Record]]:
        """Sketches in order of name. `hint` is about how many the caller will take."""
        async for names in self.catalog.pages(prefix, after, hint):
            for name, record in zip(names, await self.records(names), strict=True):
                if record is not None:
                    yield name, record

    async def entries(
        self, name: str, version: int, entry_id: str, head: Head
    ) -> AsyncIterator[list[Entry]]:
        """Pages of the log after the given entry, up to `head`.

        StaleError if the log does not lead from the one to the other, as after a trim.
        """
        mean_weight = head.backlog // max(head.version - head.base, 1)
        count = min(max(_PAGE_BYTES // max(mean_weight, 1), 1), 2000)
        try:
            while version < head.version:
                page = self._recent.take(name, entry_id, head.head, count)
                if not page:
                    log, span = self.keyspace.log(name), (version + 1, head.version)
                    found = await self._link.call("XRANGE", log, *span, "COUNT", count)
                    if not (page := chained(found, version, entry_id)):
                        break
                version, entry_id = page[-1].version, page[-1].id
                yield page
            if entry_id != head.head:
                raise StaleError(f"the log has no entry {version + 1}")
        except StaleError:
            self._recent.clear()  # a second failure means damage, so it must be Redis's own
            raise

    async def seen(self, name: str, key: str) -> bool:
        """Whether a write was made with this idempotency key."""
        return bool(await self._link.call("HEXISTS", self.keyspace.receipts(name), f"k{key}"))

    # Writing.

    async def turn(self, name: str, stamp: str, since: int | None, hold_ms: int) -> tuple[str, int]:
        """A token for `append`, or "" if the caller is to wait, and the `since` of its next try."""
        reply = await self._run(scripts.TURN, name, [], [stamp, since or "", hold_ms], False)
        return reply[1].decode(), reply[2]

    async def append(
        self, name: str, stamp: str, mass_limit: int, writes: Sequence[Write], turn: str = ""
    ) -> Appended:
        """Append writes that were prepared for the definition that `stamp` stands for.

        With a `turn` that is no longer the sketch's, they are all overtaken.
        """
        settings = self._settings
        args: list[Any] = [stamp, *divmod(mass_limit, 2**32)]
        args += [int(settings.max_log_bytes), int(settings.max_sketch_bytes), self._keep_ms, turn]
        chunks: list[str] = []
        for write in writes:
            data, own = write.payload, []
            if isinstance(data, Blob):
                length, own, data = data.length, self.blobs.keys(name, [data]), _json(data)
            else:
                length = len(data)
            weight = length and max(length + _ENTRY_OVERHEAD, write.effort)
            terms = (*write.receipt, write.note, *divmod(write.mass, 2**32), weight, write.growth)
            more = (write.rows, len(own), write.counted_on, *(write.deletions or ()))
            args += [msgspec.msgpack.encode(terms + more), data]
            chunks += own
        script = scripts.APPEND_STAGED if chunks else scripts.APPEND
        reply = await self._run(script, name, chunks, args)
        outcomes = [_outcome(result) for result in reply[3]]
        before, after = reply[4].decode(), reply[5].decode()
        if before != after and not chunks:
            run = [
                Entry(outcome.version, after, write.payload)
                for outcome, write in zip(outcomes, writes, strict=True)
                if outcome.status == "ok" and write.payload
            ]
            self._recent.add(name, before, run)
        return Appended(outcomes, reply[1], reply[2])

    async def create(
        self,
        name: str,
        definition: bytes,
        snapshot: Snapshot,
        labels: bytes,
        ttl_ms: int = 0,
        receipt: Receipt = NO_RECEIPT,
    ) -> Outcome:
        """Make a sketch. StaleError if the name is taken."""
        generation = secrets.token_hex(8)
        await self.catalog.announce(name, generation, self._settings.max_sketches)
        added = self.blobs.keys(name, snapshot.blobs)
        step = int(bool(snapshot.parts))
        args = ["", "", len(added), *receipt, "", self._keep_ms, ttl_ms, step]
        args += ["generation", generation, "labels", labels, *_fields(definition, snapshot)]
        script = scripts.INSTALL if added else scripts.CREATE_EMPTY
        try:
            reply = await self._run(script, name, [self.keyspace.index(name), *added], args)
        except UnavailableError as error:
            # The refusal may be of a repeat, whose first try made the sketch.
            if error.code == "out_of_memory" and await self.head(name) is None:
                await self.catalog.unlist(name, generation)
            raise
        if reply[0] == b"ok":
            await self.catalog.confirm(name, generation, reply[3])
            return _outcome(reply)
        await self.catalog.unlist(name, generation)
        if reply[0] == b"moved":
            raise StaleError("the name is taken")
        return _outcome(reply)

    async def reaffirm(self, name: str, record: Record) -> None:
        """Finish what an earlier request to make this sketch may have left undone."""
        await self.catalog.confirm(name, record.generation, record.expires)
        await self._link.replicate(self.keyspace.meta(name))

    async def replace(
        self,
        name: str,
        stamp: str,
        definition: bytes,
        snapshot: Snapshot,
        receipt: Receipt = NO_RECEIPT,
        unless_past: str = "",
    ) -> Outcome:
        """Replace definition and state; labels, expiry and idempotency keys stay.

        StaleError if `stamp` is out of date, or the log has moved on from the entry `unless_past`.
        """
        added = self.blobs.keys(name, snapshot.blobs)
        for _ in range(_TRIES):
            layout = await self.layout(name)
            if layout is None or layout.record.stamp != stamp:
                raise StaleError("the sketch was replaced")
            args = [layout.id, unless_past, len(added), *receipt, "", self._keep_ms, 0, 1]
            index, *earlier = await self._further_keys(name, layout)
            args += _fields(definition, snapshot)
            reply = await self._run(scripts.INSTALL, name, [index, *added, *earlier], args)
            if reply[0] != b"moved":
                return _outcome(reply)
        raise contended(name)

    async def amend(
        self,
        name: str,
        labels: bytes | None,
        ttl_ms: int | None,
        receipt: Receipt = NO_RECEIPT,
        redefinition: Redefinition | None = None,
    ) -> bool:
        """Set any of the labels, the time to live from now (0 for none) and the definition.

        False if it is gone. StaleError if the redefinition's stamp is out of date.
        """
        for _ in range(_TRIES):
            if (layout := await self.layout(name)) is None:
                return False
            await self.catalog.announce(name, layout.record.generation)
            args = [layout.id, labels or b"", "" if ttl_ms is None else ttl_ms]
            args += [*receipt, self._keep_ms]
            args += _redefined(layout, redefinition) if redefinition else ["", 0]
            keys = await self._further_keys(name, layout)
            reply = await self._run(scripts.AMEND, name, keys, args)
            if reply[0] == b"reused":
                raise key_reused()
            if reply[0] == b"ok":
                await self.catalog.confirm(name, layout.record.generation, reply[1])
                return True
        raise contended(name)

    async def delete(self, name: str, receipt: Receipt = NO_RECEIPT) -> bool:
        """Remove every key. False if there was none."""
        if (layout := await self.layout(name)) is None:
            await self._link.replicate(self.keyspace.meta(name))  # this may be a retry
            return False
        generation = layout.record.generation
        if receipt.key:  # it stands for the sketch that its first request found
            meant = await self.once.run(
                _FIRST_ARGUMENT, [], [generation], f"sketch:{name}", receipt
            )
            if meant.decode() != generation:
                await self._link.replicate(self.keyspace.meta(name))
                return True
        await self.catalog.announce(name, generation)
        for _ in range(_TRIES):
            keys = await self._further_keys(name, layout)
            await self._run(scripts.DELETE, name, keys, [layout.id], False)
            layout = await self.layout(name)
            if layout is None or layout.record.generation != generation:
                await self._link.replicate(self.keyspace.meta(name))
                await self.catalog.unlist(name, generation)
                return True
        raise contended(name)

    async def lease(self, name: str, milliseconds: int) -> bool:
        return bool((await self._run(scripts.LEASE, name, [], [milliseconds], False))[0] == b"ok")

    async def checkpoint(self, name: str, layout: Layout, snapshot: Snapshot) -> None:
        """Swap in the state at `layout`'s version. StaleError if another snapshot came first."""
        record = layout.record
        added = self.blobs.keys(name, snapshot.blobs)
        gone = [part.data for part in snapshot.removed if isinstance(part.data, Blob)]
        keys = [self.keyspace.index(name), *added, *self.blobs.keys(name, gone + layout.log_blobs)]
        args = [record.snapshot, record.version, record.head, len(added)]
        args += divmod(record.mass - snapshot.mass, 2**32)
        args += ["base_written", record.written, "base_grown", record.grown]
        kept = set(layout.manifest or ()) - set(snapshot.removed)
        await self._run(scripts.CHECKPOINT, name, keys, args + _parts(snapshot, kept), False)

    async def _further_keys(self, name: str, layout: Layout) -> list[str]:
        """Its index, and then its chunks."""
        blobs = await self.snapshots.blobs(name, layout)
        return [self.keyspace.index(name), *self.blobs.keys(name, blobs)]

    async def _run(
        self, script: Script, name: str, chunks: list[str], args: list[Any], replicated: bool = True
    ) -> list[Any]:
        own = [secrets.token_urlsafe(12), f"{self._attempt_ms} {self.clock.settled_ms()}"]
        keys = self.keyspace.fixed(name) + chunks
        reply: list[Any] = await self._link.script(script, keys, own + args, replicated)
        if reply[0] == b"stale":
            raise StaleError("the sketch has changed")
        if reply[0] == b"damaged":
            raise damaged(name, "part of its log or of its index is missing")
        if reply[0] == b"unstaged":
            raise UnavailableError("Redis lost a large write before it was complete; repeat it")
        return reply


def damaged(name: str, cause: str) -> DamagedError:
    return DamagedError(
        f"the stored state of {name} is damaged: {cause}. Redis may have evicted it; "
        "import an export, or reset or delete the sketch"
    )


def contended(name: str) -> UnavailableError:
    return UnavailableError(f"{name} kept changing during this request", code="contended")


def _json(value: Any) -> bytes:
    return msgspec.json.encode(value)


def _fields(definition: bytes, snapshot: Snapshot) -> list[Any]:
    high, low = divmod(snapshot.mass, 2**32)
    deletions = " ".join(map(str, snapshot.deletions or ()))
    fields = ["format", snapshot.format, "definition", definition, "deletions", deletions]
    return [*fields, "mass_high", high, "mass_low", low, *_parts(snapshot)]


def _redefined(layout: Layout, change: Redefinition) -> list[Any]:
    """The last arguments of `amend.lua`. Parts that belong in an index move there, as they are.

    Format 1 will not do, since the snapshot and the log go on naming the earlier definition.
    """
    fields = [change.stamp, "format", STORE_FORMAT, "definition", change.definition]
    if change.indexed and (parts := layout.manifest) is not None:
        return fields + _parts(Snapshot(sum(part.size for part in parts), 0, True, parts=parts))
    return [*fields, "size", max(layout.record.size, change.least_size), 0]


def _parts(snapshot: Snapshot, kept: Iterable[Part] = ()) -> list[Any]:
    """The last fields of `meta`, and then the changes to the index as `index.lua` takes them."""
    fields: list[Any] = ["size", snapshot.size]
    if not snapshot.indexed:
        manifest = {part.number: part.data for part in (*kept, *snapshot.parts)}
        return [*fields, "manifest", _json(manifest), "rewritten", "", 0]
    members = dict.fromkeys((part.number for part in snapshot.removed), b"")
    members |= {part.number: msgspec.msgpack.encode(part) for part in snapshot.parts}
    fields += ["manifest", "", "rewritten", sum(part.size for part in snapshot.removed)]
    return [*fields, *itertools.chain(*members.items()), len(members)]


def _outcome(result: list[Any]) -> Outcome:
    return Outcome(result[0].decode(), result[1], result[2].decode())
