"""Sending rows batch by batch, each under a key of its own, and keeping count."""

import logging
from dataclasses import replace
from typing import Any

from sketchd.client.calls import Call, Steps, fetch, key_header
from sketchd.client.encoding import Piece
from sketchd.client.errors import SketchdError, relocated
from sketchd.client.replies import Shape
from sketchd.client.rows import Rows
from sketchd.write_warnings import merged

logger = logging.getLogger("sketchd.client")

_MOST_ERRORS = 10
COUNTS = ("accepted", "skipped", "filtered", "rejected")  # together, all the rows
_MOST_BYTES = 16 * 2**20  # a batch that turns out larger is halved


class Batches:
    def __init__(self, call: Call, rows: Rows, key: str | None) -> None:
        self._call = call
        self._rows = rows
        self._key = key_header(key)["idempotency-key"]
        self._limit = _MOST_BYTES
        self._waiting = [rows.take()]  # the next to go is last; an empty input is sent too
        self._committed = 0
        self.may_be_several = len(self._waiting[0]) >= rows.batch_rows

    def send(self, shape: Shape | None) -> Steps[dict[str, Any]]:
        """The sum of the replies. After an error, another call starts at the batch that failed."""
        total: dict[str, Any] = {}
        try:
            while self._waiting:
                piece = self._waiting[-1]
                reply = yield from self._send_one(piece, shape)
                self._waiting.pop()
                if reply is None:
                    half = len(piece) // 2
                    self._waiting += [piece.part(half, len(piece)), piece.part(0, half)]
                    continue
                total = add_replies(total, renumbered(reply, self._committed))
                self._committed += len(piece)
                if not self._waiting and len(following := self._rows.take()):
                    self._waiting.append(following)
        except SketchdError as error:
            error.committed, error.new = self._committed, total.get("new", [])
            error.in_doubt = len(self._waiting[-1]) if error.uncertain else 0
            error.relocate(row_number, self._committed)
            raise
        except Exception as error:  # from the caller's iterable
            error.add_note(f"sketchd: the first {self._committed} rows were committed")
            raise
        return log_warnings(total)

    def _send_one(self, piece: Piece, shape: Shape | None) -> Steps[dict[str, Any] | None]:
        """The reply, or None if the piece must be cut smaller."""
        body, content_type, mapping = piece.encode(shape)
        if len(body) > self._limit and len(piece) > 1:
            return None
        params, key = [*self._call.params, *mapping], self._key
        if self._committed:
            key += f":{self._committed}"
            if "sparse" not in dict(params):  # the first batch showed that the fields exist
                params.append(("sparse", "true"))
        headers = {"content-type": content_type, "idempotency-key": key}
        try:
            reply: dict[str, Any] = yield from fetch(
                replace(self._call, params=params, body=body, headers=headers)
            )
        except SketchdError as error:
            if not is_oversize(error) or len(piece) < 2:
                raise
            self._limit = min(len(body) - 1, error.problem.get("limit", self._limit))
            return None
        return reply


def log_warnings(reply: dict[str, Any]) -> dict[str, Any]:
    """Log a write's warnings, for the many callers that never look at its reply."""
    for text in merged(*(each.get("warnings", ()) for each in reply.get("routes", [reply]))):
        logger.warning("sketchd: %s", text)
    return reply


def renumbered(reply: dict[str, Any], before: int) -> dict[str, Any]:
    """The reply to a batch, with the rows in its errors counted from `before` rows earlier."""
    for each in reply.get("routes", [reply]):
        each["errors"] = [relocated(e, row_number, before) for e in each.get("errors", ())]
    return reply


def row_number(row: int) -> str:
    return f"row {row + 1}"


def is_oversize(error: SketchdError) -> bool:
    """Whether the service, or a proxy before it, refused a body for its size alone."""
    unread = "limit" in error.problem or not error.problem
    return error.status == 413 and unread and not error.uncertain


def add_replies(total: dict[str, Any], reply: dict[str, Any]) -> dict[str, Any]:
    if not total:
        return reply
    summed = reply | {"duplicate": total["duplicate"] and reply["duplicate"]}
    if "routes" in reply:
        earlier = total["routes"]
        for at, route in enumerate(reply["routes"]):
            if at < len(earlier) and earlier[at]["sketch"] == route["sketch"]:
                summed["routes"][at] = add_replies(earlier[at], route)
        return summed
    if "new" in reply:
        total["new"] += reply["new"]  # in place, as a copy for each batch would be quadratic
        summed["new"] = total["new"]
    summed["warnings"] = merged(total.get("warnings", ()), reply.get("warnings", ()))
    summed["errors"] = [*total.get("errors", ()), *reply.get("errors", ())][:_MOST_ERRORS]
    return summed | {field: total.get(field, 0) + reply.get(field, 0) for field in COUNTS}
