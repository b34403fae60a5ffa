"""Heavy hitters: the keys with the largest totals, by their text, under insertions and deletions.

One Count-Min table counts whole keys, and one for each length counts the keys' prefixes. While no
total is negative, a prefix's counters are at least the total of every key that starts with it. So a
heavy key is spelled out byte by byte, by extending the prefixes whose counters all stand above
their table's floor, and it is found whatever else shares those counters.

A floor is a value that at most 1 / epsilon counters in a row exceed. It is below epsilon F1, far
below on skewed streams, and zero for up to 1 / epsilon keys. With probability 1 - delta, no key
that the search comes to is overcounted by more than the floor. Then every key above phi F1 is
reported, none below (phi - epsilon) F1, and none that never occurred.

Cormode and Muthukrishnan, "An improved data stream summary: the count-min sketch and its
applications", 2005: the descent through ranges, with prefixes as the ranges.
"""

import math
from typing import Any, Self, TypeVar

import numpy as np

from sketchd.sketches.answers import (
    NEGATIVE_TOTALS,
    Answer,
    Estimate,
    ItemEstimate,
    ItemEstimates,
    percent,
    withdraw_bounds,
)
from sketchd.sketches.batches import absolute_sum
from sketchd.sketches.frequency.changes import CUT_SHORT, Direction, Totals, changes
from sketchd.sketches.frequency.largest import Largest
from sketchd.sketches.frequency.prefixes import SPREAD, WIDER, Found, PrefixTables, most_prefixes
from sketchd.sketches.params import Sizing, accuracy, dimension
from sketchd.sketches.queries import MAX_PAGE, Limit, Offset, Share, more_pages, nearest_rank, query
from sketchd.sketches.registry import register
from sketchd.sketches.rows import Rows
from sketchd.sketches.state import State, StateReader
from sketchd.sketches.structures.counter_tables import add_scaled
from sketchd.sketches.structures.key_recovery import NamedParams, NamedSketch

A = TypeVar("A", bound=Answer)


def _failure(params: Any, depth: int) -> float:
    """The chance that one of the search's candidates is above the floor in every row by luck."""
    candidates = 1 + most_prefixes(params.width) * params.max_key_bytes
    return math.exp(min(0, math.log(candidates) - depth * math.log(SPREAD * WIDER)))


class HeavyHittersParams(NamedParams):
    epsilon: float = accuracy(0.005, "The most overcount, as a share of the total of all counts.")
    delta: float = accuracy(1e-6, "The chance that any reported key is over by more than that.")
    width: int = dimension("Counters in a row of prefixes: 5 / epsilon.")
    depth: int = dimension("Rows in the table of whole keys.")

    sizing = (
        Sizing("epsilon", "width", lambda _, width: SPREAD / width, least=SPREAD + 1),
        Sizing("delta", "depth", _failure, most=1000),
    )


@register
class HeavyHitters(NamedSketch[HeavyHittersParams]):
    kind = "heavy_hitters"
    summary = "Which keys are the most frequent, after deletions?"
    space = "160 (max_key_bytes + depth) / epsilon bytes"
    may_be_larger = ("max_key_bytes",)
    examples = ({"epsilon": 0.04, "delta": 0.01, "max_key_bytes": 12},)

    @classmethod
    def size(cls, params: HeavyHittersParams) -> int:
        return PrefixTables.size(params.width, params.depth, params.max_key_bytes)

    @classmethod
    def guarantee(cls, params: HeavyHittersParams) -> str:
        return (
            f"Every key with more than {percent(SPREAD / params.width)} of the total of all counts "
            f"is found, and with probability {percent(1 - _failure(params, params.depth))} no "
            "estimate is too high by more than that; none is too low."
        )

    def setup(self) -> None:
        params = self.params
        self.tables = PrefixTables(params.width, params.depth, params.max_key_bytes, self.seed)

    def apply(self, rows: Rows) -> None:
        self.tables.add(rows["items"], rows["counts"])

    def combine(self, other: Self, weight: int) -> None:
        add_scaled(self.tables.keys.reshape(-1), other.tables.keys.reshape(-1), weight)
        shared = self.tables.prefixes[: other.params.max_key_bytes]
        add_scaled(shared.reshape(-1), other.tables.prefixes.reshape(-1), weight)

    def dump(self) -> State:
        return {"keys": self.tables.keys, "prefixes": self.tables.prefixes}

    def restore(self, state: StateReader) -> None:
        self.tables.keys = state.array("keys", np.int64, self.tables.keys.shape)
        self.tables.prefixes = state.array("prefixes", np.int64, self.tables.prefixes.shape)
        state.require(len(set(self.tables.keys.sum(axis=1))) == 1, "the rows have different totals")

    def least_mass(self) -> int:
        rows = [*self.tables.keys, *self.tables.prefixes.reshape(-1, self.params.width)]
        return max(map(absolute_sum, rows))

    @query(blind=True)
    def top(self, n: Limit = 10, offset: Offset = 0) -> ItemEstimates:
        """The keys with the largest estimates, largest first, as far as they stand out."""
        found = self.tables.search()
        ranks = range(len(found.estimates))[offset : offset + n]
        least = int(found.estimates[ranks[-1]]) - found.noise if len(ranks) == n else 1
        return self._answer(found, ranks, least)

    @query(blind=True)
    def heavy_hitters(
        self, phi: Share = 0.01, limit: Limit = MAX_PAGE, offset: Offset = 0
    ) -> ItemEstimates:
        """Every key that may have a share phi of the total, largest first. None of them has less
        than phi - epsilon."""
        found = self.tables.search()
        least = nearest_rank(phi, self._total())
        heavy = int(np.count_nonzero(found.estimates >= least))
        answer = self._answer(found, range(heavy)[offset : offset + limit], least)
        answer.warnings += more_pages(heavy, limit, offset)
        return answer

    @query(blind=True)
    def max_frequency(self) -> Largest:
        """The largest total of any key. The estimate is also the upper bound."""
        found = self.tables.search()
        top = int(found.estimates.max(initial=0))
        upper = int(self.tables.keys.max(axis=1).min())  # every row has a counter with that key
        if found.ceiling is not None:
            upper = min(upper, max(top, found.ceiling))
        answer = Largest(
            item=found.text(0) if top - found.noise > found.noise else None,
            estimate=upper,
            lower=max(top - found.noise, min(upper, 1)),
            upper=upper,
            confidence=1 - _failure(self.params, self.params.depth),
        )
        return _vetted(answer, self._sound())

    @query(blind=True)
    def changes(self, other: Self, n: Limit = 10, direction: Direction = "up") -> ItemEstimates:
        """The keys whose totals rose most against the other sketch, or fell most."""
        high, low = (self, other) if direction == "up" else (other, self)
        found = high.tables.search()

        def totals(sketch: Self) -> Totals:
            lower, upper = sketch.tables.bounds(found.hashes)
            return Totals(upper, lower, upper)

        sure = max(0, 1 - 2 * _failure(self.params, self.params.depth))
        answer = changes(found.text, totals(high), totals(low), found.ceiling, n, direction, sure)
        return _vetted(answer, self._sound() and other._sound())

    @query()
    def total(self) -> Estimate:
        """The exact sum of all counts."""
        return Estimate.exact(self._total(), [] if self._sound() else [NEGATIVE_TOTALS])

    def _total(self) -> int:
        return int(self.tables.keys[0].sum())

    def _sound(self) -> bool:
        return bool(min(self.tables.keys.min(), self.tables.prefixes.min()) >= 0)

    def _answer(self, found: Found, ranks: range, least: int) -> ItemEstimates:
        """These keys, as the answer to a question about all whose total is `least` or more."""
        items = []
        for rank in ranks:
            if (item := found.text(rank)) is not None:
                value = int(found.estimates[rank])
                lower = value - found.noise
                items.append(ItemEstimate(item=item, estimate=value, lower=lower, upper=value))
        answer = ItemEstimates(items=items, confidence=1 - _failure(self.params, self.params.depth))
        if found.ceiling is None:
            answer.warnings.append(CUT_SHORT)
        elif found.ceiling >= least:
            answer.warnings.append(
                f"Keys with a total of up to {found.ceiling} do not stand out at this epsilon, "
                "and may be missing."
            )
        return _vetted(answer, self._sound())


def _vetted(answer: A, sound: bool) -> A:
    """The answer, without its bounds unless the tables are `sound`: no counter is negative."""
    if not sound:
        withdraw_bounds(answer)
        answer.warnings = [NEGATIVE_TOTALS]
    return answer
