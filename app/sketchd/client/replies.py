"""What calls return: the service's JSON as plain dictionaries, typed."""

from typing import Any, Literal, NotRequired, TypedDict

Answer = dict[str, Any]
Shape = Literal["keys", "values", "edges", "vectors"]


class Window(TypedDict):
    bucket: str
    keep: str


class Plan(TypedDict):
    kind: str
    params: dict[str, Any]
    seed: int
    window: Window | None
    by: list[str] | None
    max_groups: int | None
    bytes: int
    grows: bool
    guarantee: str


class SketchInfo(Plan):
    name: str
    ttl: str | None
    labels: dict[str, str]
    version: int
    rows: int
    rows_complete: bool
    bytes_current: bool
    log_bytes: int
    created_at: str
    updated_at: str
    expires_at: str | None
    held_from: str | None
    held_to: str | None


class RowProblem(TypedDict):
    """Why a row was rejected. It has a `line` in a text body, and a `row` otherwise."""

    line: NotRequired[int]
    row: NotRequired[int]
    code: str
    detail: str


class UpdateResult(TypedDict):
    """Of several batches: the sums, the last version, and whether every one was a duplicate."""

    accepted: int
    skipped: int
    version: int
    duplicate: bool
    warnings: list[str]
    filtered: int
    rejected: int
    errors: list[RowProblem]


class BatchResult(UpdateResult):
    new: NotRequired[list[bool | None]]  # with `return_new`; None for a row that was not added


class StoreResult(TypedDict):
    name: str
    version: int
    created: bool
    duplicate: bool
    warnings: list[str]


class Download(TypedDict):
    version: int
    warnings: list[str]
    deletions: bool  # the export may hold some: pass this on to `push` or `import_`


class Route(TypedDict):
    sketch: str
    columns: dict[str, str | list[str]]
    set: NotRequired[dict[str, str | int | bool | None]]
    where: NotRequired[list[str]]


class FeedInfo(TypedDict):
    name: str
    routes: list[Route]
    on_error: NotRequired[str]


class RouteResult(UpdateResult):
    sketch: str


class FeedResult(TypedDict):
    routes: list[RouteResult]
    duplicate: bool


class QueryInfo(TypedDict):
    summary: str
    arguments: dict[str, dict[str, Any]]
    answer: dict[str, Any]


class KindInfo(TypedDict):
    kind: str
    family: str
    summary: str
    input: Shape
    linear: bool
    mergeable: bool
    deletions: bool
    exact_merge: bool
    grows: bool
    space: str
    parameters: dict[str, dict[str, Any]]
    queries: dict[str, QueryInfo]
