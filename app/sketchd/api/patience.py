"""How long a client may take to send a body or to read a reply, and what it holds meanwhile."""

import asyncio
import contextlib
import io
import time
from collections.abc import Callable, Coroutine
from typing import IO, Any, TypeVar

from starlette.types import Scope

from sketchd.errors import BusyError, UnreadableError
from sketchd.service.budgets import Budget, Hold
from sketchd.service.entries import length_of
from sketchd.settings import Settings
from sketchd.store.blobs import SPOOL_BYTES

T = TypeVar("T")

_TICK_SECONDS = 0.125
_FULL_BUFFER = 2**16  # the server stops reading at this many bytes, until they are taken


def hold_of(scope: Scope, budget: Budget) -> Hold:
    """The request's one share of a budget, which it has until it is answered."""
    holds: dict[Budget, Hold] = scope.setdefault("holds", {})
    return holds.get(budget) or holds.setdefault(budget, Hold(budget))


def hold_for(scope: Scope, content: bytes | IO[bytes]) -> Hold:
    """The share that is to pay for some bytes or a spool, which is on disk if it is large."""
    on_disk = not isinstance(content, bytes | io.BytesIO) and length_of(content) > SPOOL_BYTES
    return hold_of(scope, scope["service"].scratch if on_disk else scope["service"].bodies)


def release(scope: Scope) -> None:
    for hold in scope["holds"].values():
        hold.shrink_to(0)


def at_once(step: Coroutine[Any, Any, T]) -> T | None:
    """The result of a step that need not wait, which spares it a timer. Any other is dropped."""
    try:
        step.send(None)
    except StopIteration as done:
        result: T = done.value
        return result
    step.close()
    return None


class Patience:
    """Two allowances of seconds, which waiting for the client uses up and its bytes refill.

    The first is `body_timeout`, refilled at `min_body_rate`. The second runs only while others
    wait for the budget, and asks of a client that it move as much as it holds in `queue_timeout`.
    So the more a client holds, the less it may dawdle, and those who wait get in before their 429.
    """

    def __init__(self, scope: Scope, hold: Hold, may_idle: bool = False) -> None:
        self._scope = scope
        self._settings: Settings = scope["service"].settings
        self._hold = hold
        self._may_idle = may_idle
        self._behind = self._in_the_way = 0.0

    async def attempt(
        self, step: Callable[[], Coroutine[Any, Any, T]], size: Callable[[T], int]
    ) -> T | None:
        """The result of a step that moves `size` bytes, or None if it is to be tried again.
        What the hold gains meanwhile has moved too."""
        if (result := at_once(step())) is not None:
            self._judge(0, size(result))
            return result
        started, working = time.monotonic(), time.process_time()
        held = self._hold.held
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_TICK_SECONDS):
                result = await step()
        moved = self._hold.held - held + (0 if result is None else size(result))
        # Time in which this process was too busy to look is not the client's fault.
        waited = min(time.monotonic() - started, 2 * _TICK_SECONDS)
        if moved >= _FULL_BUFFER:
            waited -= time.process_time() - working
        self._judge(max(waited, 0), moved)
        return result

    def _judge(self, waited: float, moved: int) -> None:
        settings, hold = self._settings, self._hold
        self._behind = max(0, self._behind + waited - moved / settings.min_body_rate)
        if self._behind > settings.body_timeout and not self._may_idle:
            self._scope["hang_up"] = True
            raise UnreadableError(
                f"the body paused, or fell behind min_body_rate ({settings.min_body_rate:d} bytes "
                f"a second), for more than body_timeout ({settings.body_timeout:g} s)"
            )
        if not (hold.held and hold.budget.waiting):
            waited = 0
        earned = settings.queue_timeout * moved / (hold.held or 1)
        self._in_the_way = max(0, self._in_the_way + waited - earned)
        if self._in_the_way > settings.queue_timeout / 5:
            self._scope["hang_up"] = True
            raise BusyError(
                f"this request moved too slowly to keep {hold.held} bytes of "
                f"{hold.budget.setting} while others waited for them"
            )
