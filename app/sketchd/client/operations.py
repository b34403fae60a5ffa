"""Every route as a method, written once for both clients. See `calls` for how they are run."""

import io
import json
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from types import EllipsisType
from typing import IO, Any, Literal, TypeAlias, cast

from sketchd.client import writing
from sketchd.client.calls import (
    Body,
    Call,
    Steps,
    fetch,
    json_call,
    key_header,
    named,
    plain,
    url_text,
)
from sketchd.client.errors import InvalidError, NotFoundError, SketchdError, invalid
from sketchd.client.replies import (
    Answer,
    BatchResult,
    Download,
    FeedInfo,
    FeedResult,
    KindInfo,
    Plan,
    Route,
    Shape,
    SketchInfo,
    StoreResult,
    UpdateResult,
)
from sketchd.client.rows import BATCH_ROWS, LINE_NUMBER, Rows, as_text, dimensions, is_arrow

Duration: TypeAlias = str | float | timedelta
Columns: TypeAlias = Mapping[str, str | int | Sequence[str | int]]
Conditions: TypeAlias = str | Sequence[str]
Fixed: TypeAlias = Mapping[str, Any]  # one value for each of some dimensions
Options: TypeAlias = Mapping[str, str | int | bool]
Slice: TypeAlias = str | Mapping[str, Any]  # a name, or `sketch` with a period and `where`
StateFormat: TypeAlias = Literal["sketchd", "compact", "datasketches"]

_STATE_TYPES = {
    "sketchd": "application/msgpack",
    "compact": "application/octet-stream",
    "datasketches": "application/x-datasketches",
}
_KLL_VALUES = {f"kll_{each}s_sketch": each for each in ("double", "float", "int")}
_URL_CHARACTERS = 600  # of a query's arguments, beyond which they go in a body
_KNOWN_SHAPES = 10_000


class Operations:
    def __init__(self) -> None:
        self._shapes: dict[str, Shape] = {}

    # Kinds and sketches.

    def kinds(self) -> Steps[list[KindInfo]]:
        """Every kind, with its parameters, queries and capabilities."""
        return _pages("kinds", [])

    def kind(self, kind: str) -> Steps[KindInfo]:
        """One kind's parameters, queries and capabilities."""
        return fetch(Call("GET", f"/v1/kinds/{named(kind)}"))

    def plan(
        self,
        kind: str,
        params: Mapping[str, Any] | None = None,
        *,
        seed: int = 0,
        window: Mapping[str, Duration] | None = None,
        by: str | Sequence[str] | None = None,
        max_groups: int | None = None,
    ) -> Steps[Plan]:
        """The resolved parameters, size and guarantee of a definition. Creates nothing."""
        definition = _definition(kind, params, seed, window, by, max_groups)
        return fetch(json_call("POST", "/v1/plan", definition))

    def create(
        self,
        name: str,
        kind: str,
        params: Mapping[str, Any] | None = None,
        *,
        seed: int = 0,
        window: Mapping[str, Duration] | None = None,
        by: str | Sequence[str] | None = None,
        max_groups: int | None = None,
        ttl: Duration | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> Steps[SketchInfo]:
        """Create a sketch, unless it exists with this definition.

        `window` has bucket and keep. `by` names dimensions, to keep a sketch for each group.
        """
        definition = _definition(kind, params, seed, window, by, max_groups)
        return fetch(json_call("PUT", _sketch(name), definition | {"ttl": ttl, "labels": labels}))

    def sketches(self, prefix: str = "", kind: str = "") -> Steps[list[SketchInfo]]:
        """All sketches that match, in order of name."""
        return _pages("sketches", _params({"prefix": prefix, "kind": kind, "limit": 1000}))

    def find(self, name: str) -> Steps[SketchInfo | None]:
        """The sketch or None, with its size as of the last checkpoint: cheaper than `show`."""
        page = yield from fetch(
            Call("GET", "/v1/sketches", [("prefix", named(name)), ("limit", "1")])
        )
        return next((found for found in page["sketches"] if found["name"] == name), None)

    def show(self, name: str) -> Steps[SketchInfo]:
        """A sketch's definition, version, size and times."""
        return fetch(Call("GET", _sketch(name)))

    def change(
        self,
        name: str,
        *,
        ttl: Duration | EllipsisType | None = ...,
        labels: Mapping[str, str] | EllipsisType | None = ...,
        window: Mapping[str, Duration] | EllipsisType = ...,
        params: Mapping[str, Any] | EllipsisType = ...,
    ) -> Steps[SketchInfo]:
        """Set the time to live, counted from now, or replace the labels. None removes either.

        `window={"keep": "1y"}` changes how long buckets stay; `params` raises `max_key_bytes`.
        """
        fields = {"ttl": ttl, "labels": labels, "window": window, "params": params}
        given = {field: to for field, to in fields.items() if to is not ...}
        return fetch(json_call("PATCH", _sketch(name), given, **key_header(None)))

    def reset(self, name: str) -> Steps[SketchInfo]:
        """Empty a sketch and keep its definition. Not retried after a lost reply."""
        return fetch(Call("POST", _sketch(name, "/reset"), repeatable=False))

    def delete(self, name: str, *, missing_ok: bool = False) -> Steps[None]:
        """Remove a sketch."""
        return _remove(_sketch(name), missing_ok)

    # Rows.

    def update(
        self,
        name: str,
        data: Any = None,
        counts: Any = None,
        *,
        times: Any = None,
        weights: Any = None,
        ids: Any = None,
        by: Any = None,
        columns: Columns | None = None,
        set: Fixed | None = None,
        where: Conditions | None = None,
        on_error: str | None = None,
        options: Options | None = None,
        return_new: bool = False,
        batch_rows: int = BATCH_ROWS,
        idempotency_key: str | None = None,
    ) -> Steps[BatchResult]:
        """Add rows, in atomic batches of at most `batch_rows`.

        `data` is an iterable of keys, values, pairs, vectors or dictionaries; a numpy array; an
        Arrow-compatible frame or column; a dictionary of columns; or a Counter. `counts`, `times`,
        `weights` and `ids` have an entry for each row, or are one value for all. `columns` says
        which field plays which role, as in {"item": "path"}, and `options` how to read times.
        To delete points from `lsh`, give just `ids` and `counts=-1`.

        A dimension comes from the field of its name; from `by`, a mapping or a frame with its
        values; from the field that `columns` names, as in {"by.page": "path"}; or from `set`.
        `where` keeps the rows that meet its conditions, and `on_error="skip"` leaves out bad ones.
        With `return_new`, a `bloom` says in `new` for each row whether its key was absent.
        """
        if data is None and ids is not None:
            data, ids = {"id": [ids] if isinstance(ids, str | int) else ids}, None
        sides = {"count": counts, "time": times, "weight": weights, "id": ids}
        rules = _rules(options, set, where, on_error, return_new)
        also_read = [re.split(r"[!^$]*[=<>]", c)[0].strip("! ") for n, c in rules if n == "where"]
        if columns and is_arrow(data) and (found := (yield from self.find(name))):
            also_read += found.get("by") or ()
        rows = Rows(data, sides | dimensions(by), columns or {}, batch_rows, also_read)
        batches = writing.Batches(
            Call("POST", _sketch(name, "/updates"), _params(rows.columns) + rules),
            rows,
            idempotency_key,
        )
        remembered = name in self._shapes
        shape = (yield from self._shape(name)) if rows.needs_shape else None
        try:
            replies = yield from batches.send(shape)
        except InvalidError as error:
            # The name may have passed to a sketch of another shape since it was looked up.
            if shape is None or error.committed or error.uncertain or not remembered:
                raise
            self._shapes.pop(name, None)
            if shape == (current := (yield from self._shape(name))):
                raise
            replies = yield from batches.send(current)
        return cast(BatchResult, replies)

    def send(
        self,
        name: str,
        body: bytes,
        content_type: str,
        *,
        encoding: str | None = None,
        columns: Columns | None = None,
        set: Fixed | None = None,
        where: Conditions | None = None,
        on_error: str | None = None,
        options: Options | None = None,
        return_new: bool = False,
        idempotency_key: str | None = None,
    ) -> Steps[BatchResult]:
        """Add one atomic batch that is encoded already, such as the bytes of a CSV file."""
        headers = _content(content_type, encoding) | key_header(idempotency_key)
        path = _sketch(name, "/updates")
        params = _params(columns) + _rules(options, set, where, on_error, return_new)
        return fetch(Call("POST", path, params, body, headers))

    def stream(
        self,
        name: str,
        body: Body,
        content_type: str = "text/plain",
        *,
        encoding: str | None = None,
        columns: Columns | None = None,
        set: Fixed | None = None,
        where: Conditions | None = None,
        on_error: str | None = None,
        options: Options | None = None,
    ) -> Steps[UpdateResult]:
        """Add lines, NDJSON, CSV or TSV of any length, from a binary file or pieces of bytes.

        The service commits rows as they arrive and takes no idempotency key, so this is not
        retried.
        """
        path, headers = _sketch(name, "/stream"), _content(content_type, encoding)
        params = _params(columns) + _rules(options, set, where, on_error)
        call = Call("POST", path, params, body, headers, retried=False)
        try:
            return cast(UpdateResult, writing.log_warnings((yield from fetch(call))))
        except SketchdError as error:
            error.committed = sum(error.problem.get(count, 0) for count in writing.COUNTS)
            error.detail = error.detail.removesuffix(
                f" ({error.problem.get('accepted')} rows were committed before this)"
            )
            raise

    def _shape(self, name: str) -> Steps[Shape]:
        if (shape := self._shapes.get(name)) is None:
            found = (yield from self.find(name)) or (yield from self.show(name))
            shape = (yield from self.kind(found["kind"]))["input"]
            if len(self._shapes) >= _KNOWN_SHAPES:
                self._shapes.clear()
            self._shapes[name] = shape
        return shape

    # Queries.

    def query(self, name: str, query: str, /, **arguments: Any) -> Steps[Answer]:
        """Ask one sketch. `with` and `from` are spelt `with_` and `from_`."""
        return fetch(_question(_sketch(name, f"/query/{named(query)}"), arguments))

    def query_across(
        self,
        query: str,
        /,
        sketches: Iterable[str] | None = None,
        *,
        prefix: str | None = None,
        **arguments: Any,
    ) -> Steps[Answer]:
        """Ask the merge of several sketches, listed or named by `prefix`. Stores nothing."""
        sources = {"sketch": sketches, "prefix": prefix}
        return fetch(_question(f"/v1/query/{named(query)}", arguments | sources))

    def gauges(self, name: str, query: str, /, **arguments: Any) -> Steps[str]:
        """The answer of `query` in Prometheus's text format."""
        path = _sketch(name, f"/query/{named(query)}")
        return (yield _question(path, arguments | {"format": "prometheus"})).text

    def sets(
        self,
        sets: Mapping[str, Slice],
        expressions: Iterable[str],
        *,
        confidence: float | None = None,
    ) -> Steps[Answer]:
        """The number of distinct keys in expressions such as "(a & b) - c", over named slices."""
        slices = {name: _slice(given) for name, given in sets.items()}
        rest = _spelled({"expressions": expressions, "confidence": confidence})
        return fetch(json_call("POST", "/v1/sets", {"sets": slices} | rest))

    # Whole states.

    def export(self, /, name: str, *, format: StateFormat = "sketchd", **part: Any) -> Steps[bytes]:
        """A sketch's definition and state, or the bytes that Apache DataSketches reads.

        With `format="compact"` the same state takes fewer bytes.
        `part` chooses a slice with `last`, `from_`, `to`, `timezone` and `where`, and
        `flatten=True` merges its buckets and groups.
        """
        file = io.BytesIO()
        yield from self.download(name, file, format=format, **part)
        return file.getvalue()

    def export_to(
        self, /, name: str, file: IO[bytes], *, format: StateFormat = "sketchd", **part: Any
    ) -> Steps[int]:
        """Write the export to a binary file as it arrives. Returns the sketch's version."""
        return (yield from self.download(name, file, format=format, **part))["version"]

    def download(
        self, /, name: str, file: IO[bytes], *, format: StateFormat = "sketchd", **part: Any
    ) -> Steps[Download]:
        """`export_to`, with all that the service says of the export."""
        params = _params({"format": None if format == "sketchd" else format}, _spelled(part))
        headers = (yield Call("GET", _sketch(name, "/state"), params, sink=file)).headers
        found = {
            "version": int(headers.get("sketchd-version", 0)),
            "warnings": json.loads(headers.get("sketchd-warnings", "[]")),
            "deletions": "sketchd-deletions" in headers,
        }
        return cast(Download, writing.log_warnings(found))

    def import_(
        self,
        name: str,
        export: bytes | IO[bytes],
        *,
        deletions: bool = False,
        idempotency_key: str | None = None,
    ) -> Steps[StoreResult]:
        """Create a sketch from an export, or replace its definition and state with it.

        Set `deletions` if `download` did, so that queries go on allowing for them.
        """
        params = _params({"deletions": deletions or None})
        headers = _state_type("sketchd") | key_header(idempotency_key)
        return fetch(Call("PUT", _sketch(name, "/state"), params, export, headers, compressed=True))

    def merge(
        self,
        name: str,
        sources: Iterable[Slice] | Slice,
        weights: Iterable[int] | None = None,
        *,
        replace: bool = False,
        flatten: bool = False,
        idempotency_key: str | None = None,
    ) -> Steps[StoreResult]:
        """Add stored sketches to `name`, which is created if absent, or put them in its place.

        A source is a name, or a slice such as {"sketch": "users", "last": "1d", "where": [...]}.
        """
        listed = [sources] if isinstance(sources, str | Mapping) else sources
        order = {"sources": map(_slice, listed), "weights": weights, "replace": replace}
        order |= {"flatten": True} if flatten else {}
        path = _sketch(name, "/merge")
        return _stored(json_call("POST", path, order, **key_header(idempotency_key)))

    def push(
        self,
        name: str,
        sketch: Any,
        *,
        replace: bool = False,
        weight: int = 1,
        time: Any = None,
        group: Fixed | None = None,
        events: int | None = None,
        overwrite: bool = False,
        deletions: bool = False,
        format: StateFormat = "sketchd",
        values: str | None = None,
        idempotency_key: str | None = None,
    ) -> Steps[StoreResult]:
        """`merge` a sketch from `sketchd.sketches`, or an export as bytes or in a binary file.

        `time` picks the target's bucket, which is the current one by default, and `group` gives
        the dimensions that the sketch lacks. `events` is the sum of its counts, for a kind that
        does not hold it. With `overwrite` it takes the place of that bucket and group. Set
        `deletions` if it may hold some, so that queries allow for them. `format="compact"` sends
        a sketch in fewer bytes.

        It also takes a theta or KLL sketch of the `datasketches` package, or with that `format`
        its serialized bytes. `values` names what such a KLL sketch holds, if not doubles.
        """
        if hasattr(sketch, "definition"):
            from sketchd.sketches import dumps

            format = "compact" if format == "compact" else "sketchd"
            sketch = dumps(sketch, compact=format == "compact")
        elif type(sketch).__module__.lstrip("_") == "datasketches":
            values = values or _KLL_VALUES.get(type(sketch).__name__)
            sketch = (sketch.compact() if hasattr(sketch, "compact") else sketch).serialize()
            format = "datasketches"
        elif not isinstance(sketch, bytes) and not hasattr(sketch, "read"):
            raise invalid(f"push takes a sketch or an export, not {type(sketch).__name__}")
        params = _params({"replace": replace, "weight": weight, "values": values})
        flags = {"overwrite": overwrite or None, "deletions": deletions or None}
        params += _rules(_spelled({"time": time, "events": events} | flags), group, None, None)
        headers = _state_type(format) | key_header(idempotency_key)
        return _stored(
            Call("POST", _sketch(name, "/merge"), params, sketch, headers, compressed=True)
        )

    def pull(self, /, name: str, **part: Any) -> Steps[Any]:
        """A copy of a sketch or a slice, with its buckets merged, as a library object."""
        from sketchd.sketches.wire import read_export

        export = read_export(io.BytesIO((yield from self.export(name, **part))), sys.maxsize)
        if export.window is None:
            return export.buckets[0]
        total = export.definition.empty()
        for number in sorted(export.buckets):
            total.merge(export.buckets[number])
        return total

    # Feeds.

    def define_feed(
        self,
        name: str,
        routes: Mapping[str, Columns] | Sequence[Route],
        *,
        on_error: str | None = None,
    ) -> Steps[FeedInfo]:
        """Define or redefine a feed, as {sketch: columns} or as a list of routes.

        A route in a list may also have `set` and `where`.
        """
        if isinstance(routes, Mapping):
            routes = [{"sketch": to, "columns": as_text(given)} for to, given in routes.items()]
        feed = {"routes": routes} | ({"on_error": on_error} if on_error else {})
        return fetch(json_call("PUT", _feed(name), feed, **key_header(None)))

    def feeds(self, prefix: str = "") -> Steps[list[FeedInfo]]:
        """All feeds whose names start with `prefix`."""
        return _pages("feeds", _params({"prefix": prefix, "limit": 1000}))

    def show_feed(self, name: str) -> Steps[FeedInfo]:
        """A feed's routes."""
        return fetch(Call("GET", _feed(name)))

    def delete_feed(self, name: str, *, missing_ok: bool = False) -> Steps[None]:
        """Remove a feed. Its sketches stay."""
        return _remove(_feed(name), missing_ok)

    def update_feed(
        self,
        name: str,
        events: Any,
        *,
        set: Fixed | None = None,
        where: Conditions | None = None,
        on_error: str | None = None,
        options: Options | None = None,
        batch_rows: int = BATCH_ROWS,
        idempotency_key: str | None = None,
    ) -> Steps[FeedResult]:
        """Add events to every sketch of a feed: dictionaries, a frame, or columns by name."""
        rows = Rows(events, {}, None, batch_rows)
        call = Call("POST", _feed(name, "/events"), _rules(options, set, where, on_error))
        batches = writing.Batches(call, rows, idempotency_key)
        if batches.may_be_several:
            routes = (yield from self.show_feed(name))["routes"]
            if any(LINE_NUMBER in route["columns"].values() for route in routes):
                raise invalid(
                    f"the feed {name} numbers rows with {LINE_NUMBER}, which would start again in "
                    "each batch: give the events an id"
                )
        return cast(FeedResult, (yield from batches.send(None)))

    def send_feed(
        self,
        name: str,
        body: bytes,
        content_type: str,
        *,
        encoding: str | None = None,
        set: Fixed | None = None,
        where: Conditions | None = None,
        on_error: str | None = None,
        options: Options | None = None,
        idempotency_key: str | None = None,
    ) -> Steps[FeedResult]:
        """Add one batch of events that is encoded already."""
        headers = _content(content_type, encoding) | key_header(idempotency_key)
        params = _rules(options, set, where, on_error)
        return fetch(Call("POST", _feed(name, "/events"), params, body, headers))

    # The service.

    def health(self) -> Steps[bool]:
        """Whether the process answers. Not retried."""
        return _answers("/healthz")

    def ready(self) -> Steps[bool]:
        """Whether the service can reach Redis. Not retried."""
        return _answers("/readyz")

    def metrics(self) -> Steps[str]:
        """The service's metrics in Prometheus's text format."""
        return (yield Call("GET", "/metrics")).text

    def openapi(self) -> Steps[dict[str, Any]]:
        """The OpenAPI document."""
        return fetch(Call("GET", "/openapi.json"))


def _sketch(name: str, rest: str = "") -> str:
    return f"/v1/sketches/{named(name)}{rest}"


def _feed(name: str, rest: str = "") -> str:
    return f"/v1/feeds/{named(name)}{rest}"


def _definition(
    kind: str, params: Any, seed: int, window: Any, by: Any, max_groups: int | None
) -> dict[str, Any]:
    groups = {"by": [by] if isinstance(by, str) else by, "max_groups": max_groups}
    definition = {"kind": kind, "params": params or {}, "seed": seed, "window": window}
    return definition | {field: given for field, given in groups.items() if given is not None}


def _spelled(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are not None, as the service names them, in types that JSON has."""
    given = {}
    for name, value in arguments.items():
        try:
            if value is not None:
                value = value if isinstance(value, str | int | float) else plain(value)
                given[{"with_": "with", "from_": "from"}.get(name, name)] = value
        except TypeError as error:
            raise invalid(f"argument {name!r}: {error}") from None
    return given


def _slice(given: Slice) -> Slice:
    return _spelled(given) if isinstance(given, Mapping) else given


def _stored(call: Call) -> Steps[StoreResult]:
    return cast(StoreResult, writing.log_warnings((yield from fetch(call))))


def _state_type(format: StateFormat) -> dict[str, str]:
    if format not in _STATE_TYPES:
        raise invalid(f"format is {' or '.join(_STATE_TYPES)}, not {format!r:.60}")
    return {"content-type": _STATE_TYPES[format]}


def _params(*groups: Mapping[str, Any] | None) -> list[tuple[str, str]]:
    """URL arguments. A list repeats its argument."""
    given = (pair for group in groups for pair in (group or {}).items())
    listed = ((name, to if isinstance(to, list | tuple) else [to]) for name, to in given)
    return [(url_text(name), url_text(v)) for name, to in listed for v in to if v is not None]


def _rules(
    options: Options | None,
    fixed: Fixed | None,
    where: Conditions | None,
    on_error: str | None,
    return_new: bool = False,
) -> list[tuple[str, str]]:
    """The URL arguments that every write takes."""
    values = {f"set.{name}": _fixed_text(value) for name, value in (fixed or {}).items()}
    rules = {"where": where, "on_error": on_error, "return": "new" if return_new else None}
    return _params(options, values, rules)


def _fixed_text(value: Any) -> Any:
    if value == "":
        raise invalid("set cannot give a dimension empty text: pass None for null, or use by")
    if value is not None and type(value) not in (str, int, bool):
        from sketchd.sketches.grouping.labels import value_text

        try:
            value = value_text(value)
        except ValueError as error:
            raise invalid(str(error)) from None
    return "" if value is None else value


def _content(content_type: str, encoding: str | None) -> dict[str, str]:
    return {"content-type": content_type} | ({"content-encoding": encoding} if encoding else {})


def _pages(what: str, params: list[tuple[str, str]]) -> Steps[list[Any]]:
    found: list[Any] = []
    cursor: list[tuple[str, str]] = []
    while True:
        page = yield from fetch(Call("GET", f"/v1/{what}", params + cursor))
        found += page[what]
        if not page.get("next_cursor"):
            return found
        cursor = [("cursor", page["next_cursor"])]


def _remove(path: str, missing_ok: bool) -> Steps[None]:
    try:
        yield Call("DELETE", path, headers=key_header(None))
    except NotFoundError as error:
        if not missing_ok and not error.uncertain:  # an attempt whose reply was lost removed it
            raise


def _answers(path: str) -> Steps[bool]:
    try:
        yield Call("GET", path, retried=False)
    except SketchdError:
        return False
    return True


def _question(path: str, arguments: Mapping[str, Any]) -> Call:
    """A GET, which the service answers sooner, unless the arguments do not fit in a URL."""
    given = _spelled(arguments)
    lists = {name: value if isinstance(value, list) else [value] for name, value in given.items()}
    pairs = [(name, value) for name, values in lists.items() for value in values]
    if all(lists.values()) and all(isinstance(value, str | int | float) for _, value in pairs):
        params = [(url_text(name), url_text(value)) for name, value in pairs]
        if sum(len(name) + len(text) for name, text in params) <= _URL_CHARACTERS:
            return Call("GET", path, params)
    return json_call("POST", path, given)
