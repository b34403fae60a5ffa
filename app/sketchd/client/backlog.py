"""The rows that a buffer holds, and when to send them. Nothing here waits or touches the network.

Rows are packed as they come, so their size is known and the caller cannot change them. A batch
keeps its rows and its idempotency key until the service has answered for it, however often it is
sent, and the next one waits for that. So what is stored is always the first rows that were added.
"""

import time
import uuid
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import msgspec

from sketchd.client.encoding import pack_row
from sketchd.client.errors import SketchdError, UnavailableError, invalid
from sketchd.client.writing import add_replies, renumbered, row_number

_CELLS = ("row", "count", "time", "weight", "id", "by")
_NONE: frozenset[str] = frozenset()
_BATCHES = 8  # a batch takes at most about this share of the room
_BATCH_OVERHEAD = 512
_PAUSE = 1.0  # between rounds of tries, each of which lasts the client's `retry_for`


@dataclass(slots=True)
class _Batch:
    due: float  # when it is to be sent, on the monotonic clock
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    packed: bytearray = field(default_factory=bytearray)  # the cells of one row after another
    rows: int = 0
    committed: int = 0  # of a batch that the service took in pieces
    reached: int = 0  # the rows that are stored or in doubt

    def columns(self) -> list[list[Any]]:
        """Cut from one flat list: a list for each row would keep the garbage collector busy."""
        width = len(_CELLS)
        cells = msgspec.msgpack.decode(b"\xdd" + (width * self.rows).to_bytes(4) + self.packed)
        return [cells[first::width] for first in range(width)]


class Backlog:
    def __init__(self, batch_rows: int, max_age: float, max_bytes: int) -> None:
        if not (batch_rows >= 1 and max_bytes >= 1 and 0 <= max_age <= 86400):
            raise invalid("batch_rows and max_bytes are at least 1, and max_age is 0 to 86400")
        self._batch_rows = batch_rows
        self._max_age = max_age
        self._max_bytes = max_bytes
        self._batches: deque[_Batch] = deque()  # oldest first
        self._open: _Batch | None = None  # the last of them, while it takes rows
        self._bytes = 0
        self._dimensions: frozenset[str] | None = None
        self._failure: SketchdError | None = None  # of the latest round
        self._failed_round = 0
        self.rounds = 0  # how many have begun
        self.added = 0
        self.committed = 0
        self.result: dict[str, Any] = {}
        self.is_refused = False  # for good: nothing more is sent

    # For those who add.

    def has_room(self) -> bool:
        """False if the caller is to wait. Raises if there is no sense in that."""
        if self._bytes < self._max_bytes and not self.is_refused:
            return True
        if self._failure is not None:
            raise self._error()
        return False

    def put(self, row: Any, count: Any, when: Any, weight: Any, id: Any, by: Any) -> bool:
        """Whether the sender has something new to do."""
        if type(row) is not str and isinstance(row, Mapping):
            raise invalid("a row is a key, a value, a pair or a vector, not a dictionary")
        packed = pack_row((row, count, when, weight, id, by))[1:]  # less the array's header
        if by is not None or self._dimensions != _NONE:
            self._check_dimensions(by)
        if (batch := self._open) is None:
            batch = self._open = _Batch(time.monotonic() + self._max_age)
            self._batches.append(batch)
            self._bytes += _BATCH_OVERHEAD
        batch.packed += packed
        batch.rows += 1
        self._bytes += len(packed)
        self.added += 1
        if (
            batch.rows >= self._batch_rows
            or len(batch.packed) * _BATCHES >= self._max_bytes
            or self._bytes >= self._max_bytes
        ):
            batch.due, self._open = 0, None
        return batch.rows == 1 or self._open is None

    def hurry(self) -> None:
        """Make the oldest batch due."""
        self._batches[0].due = 0

    def has_stored(self, rows: int, since_round: int) -> bool:
        """Whether the first `rows` are stored. Raises once a later round has failed."""
        if self.committed >= rows:
            return True
        if self.is_refused or self._failed_round > since_round:
            raise self._error()
        return False

    def unsent(self) -> list[dict[str, Any]]:
        return [
            dict(zip(_CELLS, row, strict=True))
            for batch in self._batches
            for row in list(zip(*batch.columns(), strict=True))[batch.committed :]
        ]

    # For the sender.

    def pause(self) -> float | None:
        """The seconds until a batch is due; None if there is none to send."""
        if self.is_refused or not self._batches:
            return None
        return max(self._batches[0].due - time.monotonic(), 0)

    def begin(self) -> _Batch:
        if self._open is self._batches[0]:
            self._open = None
        self.rounds += 1
        return self._batches[0]

    def arguments(self, batch: _Batch) -> dict[str, Any]:
        """Those of `update`. The batch no longer changes, so this needs no lock."""
        rows, counts, times, weights, ids, groups = batch.columns()
        given: dict[str, Any] = {"data": rows, "idempotency_key": batch.key}
        if set(map(type, counts)) != {int} or counts.count(1) < batch.rows:
            given["counts"] = counts
        for name, column in (("times", times), ("weights", weights), ("ids", ids)):
            if column.count(None) < batch.rows:
                given[name] = column
        if self._dimensions:
            given["by"] = {name: [by[name] for by in groups] for name in sorted(self._dimensions)}
        return given

    def end(self, outcome: Mapping[str, Any] | Exception) -> None:
        """Take note of the reply to the batch that was begun, or of why there was none."""
        batch = self._batches[0]
        if not isinstance(outcome, Exception):
            self._batches.popleft()
            self._bytes -= len(batch.packed) + _BATCH_OVERHEAD
            self.result = add_replies(self.result, renumbered(dict(outcome), self.committed))
            self.committed += batch.rows
            self._failure, self._failed_round = None, 0
            return
        if isinstance(outcome, SketchdError):
            failure = outcome
        else:
            failure = SketchdError(None, "internal", f"the rows could not be sent: {outcome!r}")
            failure.in_doubt, failure.__cause__ = batch.rows, outcome
        failure.relocate(row_number, self.committed)
        batch.committed = max(batch.committed, failure.committed)
        batch.reached = max(batch.reached, failure.committed + failure.in_doubt)
        batch.due = time.monotonic() + _PAUSE
        self._failure, self._failed_round = failure, self.rounds
        self.is_refused = not isinstance(failure, UnavailableError)

    def _check_dimensions(self, by: Any) -> None:
        if by is not None and not isinstance(by, Mapping):
            raise invalid(f"by is a dictionary with a value for each dimension, not {by!r:.60}")
        names = frozenset(by or ())
        if self._dimensions is None and all(type(name) is str for name in names):
            self._dimensions = names
        if names != self._dimensions:
            raise invalid(f"by must name the same dimensions in every row, as text: {by!r:.60}")

    def _error(self) -> SketchdError:
        """The latest failure, told in terms of all the rows that were added."""
        assert self._failure is not None
        failure, batch = self._failure, self._batches[0]
        detail = f"{failure.detail}; {self.added - self.committed - batch.reached} of the "
        detail += f"{self.added} rows that were added are not stored"
        error = type(failure)(failure.status, failure.code, detail, failure.problem)
        error.committed = self.committed + batch.committed
        error.in_doubt = batch.reached - batch.committed
        error.uncertain = error.in_doubt > 0
        error.__cause__ = failure.__cause__
        return error
