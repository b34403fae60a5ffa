"""Bounds on what the requests of one process hold at once."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable

from sketchd.errors import BusyError


class Budget:
    """Bytes that may be held at once: taken in one go, or by a `Hold` that grows."""

    def __init__(self, limit: int, timeout: float, setting: str) -> None:
        self.limit = limit
        self.setting = setting
        self.used = 0
        self.waiting = 0  # how many are, for room
        self.overdrawn: Hold | None = None
        self.on_overdraft: Callable[[], None] = lambda: None
        self._timeout = timeout
        self._waiters: deque[asyncio.Future[None]] = deque()

    async def take(self, amount: int) -> None:
        """BusyError if no room comes. A taker of more than there is gets its turn alone."""
        if self.used and self.used + amount > self.limit:
            await self.until(lambda: not self.used or self.used + amount <= self.limit)
        self.charge(amount)

    def charge(self, amount: int) -> None:
        self.used += amount
        if self.used > self.limit:
            self.on_overdraft()

    def give(self, amount: int) -> None:
        self.used -= amount
        while self._waiters:
            if not (waiter := self._waiters.popleft()).done():
                waiter.set_result(None)

    async def until(self, fits: Callable[[], bool]) -> None:
        self.waiting += 1
        try:
            async with asyncio.timeout(self._timeout):
                while not fits():
                    self._waiters.append(asyncio.get_running_loop().create_future())
                    await self._waiters[-1]
        except TimeoutError:
            raise BusyError(f"other requests are using all of {self.setting}") from None
        finally:
            self.waiting -= 1


class Hold(contextlib.AbstractContextManager["Hold"]):
    """One request's share of a budget, given back when the block ends.

    Holds that each have a part of what they need could wait for one another for ever. So the first
    to find no room overdraws: it grows as it likes, and the others share the budget without it.
    The last eighth is for small holds, which large ones therefore cannot keep out.
    """

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.held = 0

    async def grow_to(self, amount: int) -> None:
        if amount <= self.held:
            return
        budget = self.budget
        if budget.overdrawn is not self and not self._fits(amount):
            await budget.until(lambda: budget.overdrawn is None or self._fits(amount))
            if not self._fits(amount):
                budget.overdrawn = self
        self.add(amount - self.held)

    def add_if_room(self, amount: int) -> bool:
        if fits := self._fits(self.held + amount):
            self.add(amount)
        return fits

    def add(self, amount: int) -> None:
        """Count what is in memory already, whether or not it fits."""
        self.held += amount
        self.budget.charge(amount)

    def shrink_to(self, amount: int) -> None:
        if amount >= self.held:
            return
        budget, less, self.held = self.budget, self.held - amount, amount
        budget.give(less)
        if budget.overdrawn is self and (not amount or budget.used <= budget.limit * 7 // 8):
            budget.overdrawn = None

    def __exit__(self, *_: object) -> None:
        self.shrink_to(0)

    def _fits(self, amount: int) -> bool:
        budget, limit = self.budget, self.budget.limit
        others = budget.used - self.held - (budget.overdrawn.held if budget.overdrawn else 0)
        is_small = self.held <= limit // 256 and amount <= limit // 32
        return others + amount <= (limit if is_small else limit * 7 // 8)
