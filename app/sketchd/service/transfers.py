"""Whole states: export, import, and COMB of stored or uploaded sketches into a target."""

import dataclasses
import functools
from collections.abc import Collection, Mapping, Sequence
from typing import IO, Literal, NamedTuple

from sketchd.errors import InvalidRequestError, NotFoundError, OversizeError
from sketchd.service.budgets import Budget, Hold
from sketchd.service.concurrency import READERS
from sketchd.service.entries import export_file
from sketchd.service.foreign import Reads, foreign_file
from sketchd.service.limits import check_result_size, check_source_count, deadline
from sketchd.service.reading.bucketing import ByBucket
from sketchd.service.reading.contents import Lazy
from sketchd.service.reading.reader import Reader
from sketchd.service.reading.slices import Direct, Resolved, Resolver, Slice, Totals
from sketchd.service.shards import UPLOAD, Shard
from sketchd.service.specs import Spec
from sketchd.service.writing.results import Order, Results, Stored
from sketchd.service.writing.writer import TRIES, Writer
from sketchd.settings import Settings
from sketchd.sketches.contract import AnySketch
from sketchd.sketches.errors import InvalidError, TooLargeError
from sketchd.sketches.grouping.deadlines import Deadline
from sketchd.sketches.negatives import UNSEEN
from sketchd.sketches.sparse.buckets import Buckets
from sketchd.sketches.wire import Export, expanded_length, read_export
from sketchd.store.clock import Moment
from sketchd.store.records import NO_RECEIPT, Receipt, Span, StaleError
from sketchd.store.sketches import SketchStore, contended

Format = Literal["sketchd", "compact", "datasketches"]


class Exported(NamedTuple):
    file: IO[bytes]
    version: int
    warnings: list[str]
    deletions: bool  # its buckets may hold some, which no state records


class Transfers:
    def __init__(
        self,
        store: SketchStore,
        reader: Reader,
        resolver: Resolver,
        writer: Writer,
        held: Budget,
        settings: Settings,
    ) -> None:
        self._clock = store.clock
        self._reader = reader
        self._resolver = resolver
        self._writer = writer
        self._held = held
        self._settings = settings
        self._results = Results(store, writer)

    async def export(
        self, chosen: Slice, flatten: bool = False, form: Format = "sketchd"
    ) -> Exported:
        foreign, compact = form == "datasketches", form == "compact"
        flatten |= foreign
        with await self._reader.open(chosen.name) as reading:
            moment, spec = await self._clock.read(), reading.contents.spec
            if flatten and (spec.window or spec.definition.by):
                spec = spec.flat

            def write() -> Exported:
                found = Direct(
                    ByBucket(chosen.name, spec, moment, flatten=flatten), chosen, reading
                )
                export = self._export(spec, Lazy(found.spans, found.sketch))
                file = foreign_file(export) if foreign else export_file(export, compact=compact)
                warnings = _warnings(found)
                return Exported(file, reading.head.version, warnings, bool(found.deletions))

            merges = flatten or chosen.where
            work = functools.partial(deadline(self._settings).run, write) if merges else write
            return await self._reader.run(reading, work)

    async def put(
        self, name: str, file: IO[bytes], receipt: Receipt = NO_RECEIPT, deletions: bool = False
    ) -> Stored:
        """Create or replace a sketch from an export, whatever its definition was."""
        order = Order(name, replace=True, receipt=receipt)
        if repeat := await self._results.repeat(order):
            return repeat
        with Hold(self._held) as hold:
            export = await self._read(file, hold)
            span = _span(export.buckets) if deletions and export.window else None
            return await self._results.put(order, export, None, deletions=span)

    async def merge_upload(self, order: Order, file: IO[bytes], shard: Shard) -> Stored:
        with Hold(self._held) as hold:
            # The upload, its weighted copy, and one with its group.
            await hold.grow_to((2 + bool(shard.group)) * self._weight(file))
            limit, foreign = deadline(self._settings), shard.foreign
            reader = foreign.reader(await self._existing(order.name)) if foreign else read_export
            upload = await self._read(file, hold, limit, reader)
            upload.definition.check_mergeable(weighted=shard.weight != 1)
            target, moment = await self._existing(order.name), await self._clock.read()
            source = shard.spec(upload, order.name, target, moment)
            cuts = _cuts(order.name, target, UPLOAD, source, moment)
            totals = Totals(cuts, self._settings)
            await READERS.run(
                limit.run, shard.add, upload, cuts, totals, moment, order.overwrite is not None
            )
            del upload
            if order.overwrite == {} and not totals.spec.window:  # which is all that it holds
                order = dataclasses.replace(order, replace=True, overwrite=None)
            return await self._store_totals(order, totals, [Slice(UPLOAD, weight=shard.weight)])

    async def merge(self, order: Order, slices: Sequence[Slice], flatten: bool = False) -> Stored:
        check_source_count(len(slices), self._settings)
        names = [chosen.name for chosen in slices]
        if order.name in names and not order.replace:
            raise InvalidRequestError(
                f"{order.name} is both the target and a source, which needs replace: true"
            )
        if repeat := await self._results.repeat(order):
            return repeat
        if order.replace and len(names) > 1 and names.count(order.name) == 1 and not flatten:
            place = names.index(order.name)
            kind = (await self._writer.look_up(order.name)).spec.definition.kind
            if slices[place] == Slice(order.name) and (place == 0 or kind.exact_merge):
                # The same result as adding the others, which concurrent writes cannot upset.
                order = dataclasses.replace(order, replace=False)
                slices = [*slices[:place], *slices[place + 1 :]]
        for _ in range(TRIES):
            first = (await self._writer.look_up(slices[0].name)).spec
            first.definition.check_mergeable(weighted=any(each.weight != 1 for each in slices))
            target, moment = await self._existing(order.name), await self._clock.read()
            cuts = _cuts(order.name, target, slices[0].name, first, moment, flatten)
            with Hold(self._held) as hold:
                totals = await self._resolver.totals(slices, cuts, hold)
                try:
                    return await self._store_totals(order, totals, slices)
                except StaleError:
                    continue
        raise contended(order.name)

    async def _existing(self, name: str) -> Spec | None:
        try:
            return (await self._writer.look_up(name)).spec
        except NotFoundError:
            return None

    def _export(self, spec: Spec, buckets: Mapping[int, AnySketch]) -> Export:
        packed = spec.may_outgrow(self._settings.max_sketch_bytes)
        return Export(spec.definition, spec.window, buckets, packed)

    async def _store_totals(self, order: Order, totals: Totals, slices: Sequence[Slice]) -> Stored:
        """If the target is one of the slices, this holds only while it has not moved on."""
        spec, buckets, read = totals.spec, totals.buckets, totals.heads.get(order.name)
        deleted = buckets if any(chosen.weight < 0 for chosen in slices) else totals.deletions
        deletions = _span(deleted) if spec.window else None
        stored = await self._results.put(
            order, self._export(spec, buckets), slices[0].name, read.head if read else "", deletions
        )
        return dataclasses.replace(stored, warnings=_warnings(totals))

    def _weight(self, file: IO[bytes]) -> int:
        return max(file.seek(0, 2), min(expanded_length(file), self._settings.max_sketch_bytes))

    async def _read(
        self,
        file: IO[bytes],
        hold: Hold,
        limit: Deadline | None = None,
        reader: Reads = read_export,
    ) -> Export:
        await hold.grow_to(self._weight(file))
        try:
            read = functools.partial(reader, file, self._settings.max_sketch_bytes)
            export = await (READERS.run(limit.run, read) if limit else READERS.run(read))
        except TooLargeError as error:
            raise OversizeError(str(error), bytes=error.size, limit=error.limit) from None
        check_result_size(export.nbytes, self._settings.max_sketch_bytes)  # with its indexes built
        if (window := export.window) is None:
            return export
        moment = await self._clock.read()
        if max(export.buckets, default=0) > window.newest(moment.now):
            raise InvalidError("the export has a bucket that is ahead of the server's clock")
        assert isinstance(export.buckets, Buckets)
        for number in [n for n in export.buckets if n < window.oldest(moment.earliest)]:
            export.buckets.drop(number)
        return export


def _cuts(
    name: str, target: Spec | None, first: str, source: Spec, moment: Moment, flatten: bool = False
) -> ByBucket:
    """For a merge into `name`, with fresh coins. An absent target will be like the first source."""
    like = source.flat if flatten else source
    if target is not None and (target.definition.by or target.differences(like)):
        like = target
    spec = Spec(like.definition, like.window)
    cuts = ByBucket(first if target is None else name, spec, moment, target is not None, flatten)
    cuts.check(source, first)
    return cuts


def _span(numbers: Collection[int]) -> Span | None:
    return (min(numbers), max(numbers)) if numbers else None


def _warnings(found: Resolved) -> list[str]:
    """A result without a window cannot remember that a period may hold deletions."""
    blind = any(query.may_be_blind for query in found.spec.definition.plain.kind.queries.values())
    unseen = blind and found.deletions and not found.spec.window
    return [*found.warnings, *[UNSEEN] * bool(unseen)]
