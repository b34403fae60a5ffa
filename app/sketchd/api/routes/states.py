"""Whole states: export, import and merge."""

import json
from typing import IO, Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from sketchd.api.bodies import is_json, media_type, parse_object, read_upload, validated
from sketchd.api.openapi.operations import (
    BINARY,
    IDEMPOTENCY_KEY,
    KEYED,
    json_body,
    shaped_parameters,
)
from sketchd.api.requests import (
    Name,
    authorize,
    header,
    needs,
    receipt_of,
    service_of,
    url_arguments,
)
from sketchd.api.responses import json_response, state_response
from sketchd.api.schemas import StoreResult
from sketchd.api.slicing import MergeRequest, SliceRequest
from sketchd.digests import sha256_of
from sketchd.errors import InvalidRequestError, OversizeError, UnsupportedTypeError
from sketchd.formats.choices import SET, Choice
from sketchd.service.concurrency import WRITERS
from sketchd.service.foreign import Foreign
from sketchd.service.shards import Shard
from sketchd.service.transfers import Format
from sketchd.service.writing.results import Order, Stored
from sketchd.sketches.contract import MAX_MASS
from sketchd.sketches.datasketches import ValueType
from sketchd.sketches.errors import quote
from sketchd.sketches.grouping.labels import Group
from sketchd.sketches.wire import starts_like_export
from sketchd.store.records import Receipt
from sketchd.times import parse_instant

router = APIRouter(tags=["states"])

_STATE_PATH = "/v1/sketches/{name}/state"
_OURS, _FOREIGN = "application/msgpack", "application/x-datasketches"
_SENT_AS = {"sketchd": _OURS, "compact": "application/octet-stream", "datasketches": _FOREIGN}
_EXPORT = {_OURS: BINARY, _SENT_AS["compact"]: BINARY}
_STATES = _EXPORT | {_FOREIGN: BINARY}
_STATE_TYPES = (*_STATES, "application/x-msgpack")
_MERGE_DOCUMENT_BYTES = 2**20
_PART = {
    field.alias or name: field.description or ""
    for name, field in SliceRequest.model_fields.items()
    if name != "sketch"
}
_GROUP = {f"{SET}NAME": "For an upload: its value of the dimension NAME. Empty is null."}
_UPLOAD_ARGUMENTS = (
    "replace",
    "weight",
    "values",
    "time",
    "events",
    "overwrite",
    "deletions",
    *_GROUP,
)

_Deletions = Annotated[bool, Query(description="The upload may hold deletions.")]


@router.get(
    _STATE_PATH,
    response_class=Response,
    responses={200: {"content": _STATES}},
    dependencies=[needs("read", ("format", "flatten", *_PART))],
    openapi_extra={"parameters": shaped_parameters(_PART)},
)
async def export_sketch(
    request: Request,
    name: Name,
    format: Annotated[
        Format,
        Query(
            description="`compact`: the same state in fewer bytes. "
            "`datasketches`: a `theta` or `kll` as that library serializes it."
        ),
    ] = "sketchd",
    flatten: Annotated[bool, Query(description="Merge all buckets and groups into one.")] = False,
) -> Response:
    """The export: definition, state and checksum. Equal states give equal bytes.

    The header `Sketchd-Warnings` lists any warnings, in JSON.
    """
    given = url_arguments(request)
    part: dict[str, Any] = {argument: text for argument, text in given if argument in _PART}
    part |= {"sketch": name, "where": [text for argument, text in given if argument == "where"]}
    chosen = validated(SliceRequest, part).slice()
    file, version, warnings, deletions = await service_of(request).transfers.export(
        chosen, flatten, format
    )
    filename = f"{name}.{'sk' if format == 'datasketches' else 'sketch'}"
    response = await state_response(
        request, file, version, filename, _SENT_AS[format], sealed=format == "sketchd"
    )
    if warnings:
        response.headers["sketchd-warnings"] = json.dumps(warnings[:10]).replace("\x7f", "\\u007f")
    if deletions:
        response.headers["sketchd-deletions"] = "true"
    return response


@router.put(
    _STATE_PATH,
    response_model=StoreResult,
    responses={201: {"model": StoreResult, "description": "Created."}},
    dependencies=[needs("admin", ("deletions",))],
    openapi_extra={"requestBody": {"required": True, "content": _EXPORT}} | KEYED,
)
async def import_sketch(request: Request, name: Name, deletions: _Deletions = False) -> Response:
    """Create the sketch from an export, or replace its definition and state with it."""
    if media_type(request) == _FOREIGN:
        raise UnsupportedTypeError(
            f"{_FOREIGN} holds no definition: POST it to merge, with replace"
        )
    with await read_upload(request) as file:
        receipt = await WRITERS.run(_receipt, request, file)
        stored = await service_of(request).transfers.put(name, file, receipt, deletions)
    return json_response(_result(name, stored), 201 if stored.created else 200)


@router.post(
    "/v1/sketches/{name}/merge",
    response_model=StoreResult,
    dependencies=[needs("write", _UPLOAD_ARGUMENTS)],
    openapi_extra=json_body("MergeRequest", **_STATES)
    | {"parameters": [*shaped_parameters(_GROUP), IDEMPOTENCY_KEY]},
)
async def merge_into_sketch(
    request: Request,
    name: Name,
    replace: Annotated[bool | None, Query(description="For an uploaded export.")] = None,
    weight: Annotated[
        int | None, Query(ge=-MAX_MASS, le=MAX_MASS, description="For an uploaded export.")
    ] = None,
    values: Annotated[
        ValueType | None, Query(description="For a KLL sketch from DataSketches: what it holds.")
    ] = None,
    time: Annotated[
        str | None, Query(description="For an upload without a window: a time in its bucket.")
    ] = None,
    events: Annotated[
        int | None,
        Query(ge=-MAX_MASS, le=MAX_MASS, description="With `set`: the sum of an upload's counts."),
    ] = None,
    overwrite: Annotated[
        bool,
        Query(description="The upload replaces the buckets and groups that it goes to."),
    ] = False,
    deletions: _Deletions = False,
) -> Response:
    """COMB stored sketches, or an uploaded export, into this one.

    It takes the admin scope to replace or overwrite the target, or to create one that is absent.
    """
    if not is_json(request) and media_type(request) not in _STATE_TYPES:
        raise UnsupportedTypeError(f"a merge takes application/json, {_OURS} or {_FOREIGN}")
    foreign = Foreign(values) if media_type(request) == _FOREIGN else None
    if values and not foreign:
        raise InvalidRequestError(f"argument 'values' is for a body of type {_FOREIGN}")
    transfers = service_of(request).transfers

    def order(replacing: bool, overwritten: Group | None = None) -> Order:
        if replacing or overwritten is not None:
            authorize(request, "admin", name)
        return Order(
            name, replacing, receipt, lambda: authorize(request, "admin", name), overwritten
        )

    with await read_upload(request) as file:
        receipt = await WRITERS.run(_receipt, request, file)
        if (document := _as_document(request, file)) is None:
            group = _group(request)
            if replace and (group or overwrite or time is not None):
                raise InvalidRequestError(
                    "replace empties the whole sketch: for one bucket or group, give only overwrite"
                )
            weight = 1 if weight is None else weight
            shard = Shard(weight, _instant(time), group, events, deletions, foreign)
            stored = await transfers.merge_upload(
                order(bool(replace), group if overwrite else None), file, shard
            )
        elif arguments := url_arguments(request):
            raise InvalidRequestError(
                f"argument {quote(arguments[0][0])} is for an uploaded export: with sources, give "
                "replace and weights in the JSON body"
            )
        else:
            given = validated(MergeRequest, parse_object(document))
            authorize(request, "read", *(source.sketch for source in given.sources))
            stored = await transfers.merge(order(given.replace), given.slices(), given.flatten)
    return json_response(_result(name, stored))


def _group(request: Request) -> Group:
    given = url_arguments(request)
    fixed = {n.removeprefix(SET): text or None for n, text in given if n.startswith(SET)}
    return dict(Choice.of({}, fixed).fixed)


def _instant(given: str | None) -> int | None:
    try:
        return None if given is None else parse_instant(given)
    except ValueError as error:
        raise InvalidRequestError(f"argument 'time': {error}") from None


def _as_document(request: Request, file: IO[bytes]) -> bytes | None:
    """The body if it is JSON. Under curl's default type, its first byte tells."""
    file.seek(0)
    body = file.read(_MERGE_DOCUMENT_BYTES + 1)
    if not is_json(request) or (
        starts_like_export(body) and media_type(request) != "application/json"
    ):
        return None
    if len(body) > _MERGE_DOCUMENT_BYTES:
        raise OversizeError(f"a JSON merge request is at most {_MERGE_DOCUMENT_BYTES} bytes")
    return body


def _receipt(request: Request, file: IO[bytes]) -> Receipt:
    keyed = header(request, b"idempotency-key")
    return receipt_of(request, sha256_of(file) if keyed else b"")


def _result(name: str, stored: Stored) -> StoreResult:
    return StoreResult(name=name, **vars(stored))
