"""Count-Min: how often a key occurred, under insertions and deletions.

Each of `depth` rows adds a key's count to one of `width` counters, picked by a pairwise
independent hash. While no key's total is negative, a counter is the key's total plus noise whose
mean is at most F1 / width, so the least of a key's counters is never under, and is over by more
than epsilon F1 = (e / width) F1 with probability at most delta = e^-depth.

Most streams are far less noisy. The lower bound of `frequency` allows only for the noise that up to
4,096 of the table's own counters show, and never for more than epsilon F1. That assumes that the
hashes act as random ones, and that keys are not picked by their estimates. Measuring adds a
thousandth of delta to the chance of a miss.

Cormode and Muthukrishnan, "An improved data stream summary: the count-min sketch and its
applications", 2005; Ting, "Count-Min: optimal estimation and tight error bounds using empirical
error distributions", 2018.
"""

import math
from typing import Self

import numpy as np

from sketchd.sketches.answers import NEGATIVE_TOTALS, Estimate, ItemEstimate, ItemEstimates, percent
from sketchd.sketches.hashing import below, coefficients, pairwise
from sketchd.sketches.jit import In, In2, Out2, kernel
from sketchd.sketches.keys import Keys
from sketchd.sketches.params import Sizing, accuracy, dimension
from sketchd.sketches.queries import Items, query
from sketchd.sketches.registry import register
from sketchd.sketches.rows import Rows
from sketchd.sketches.state import StateReader
from sketchd.sketches.structures.counter_tables import CounterTable, TableParams, least_counters
from sketchd.sketches.structures.table_noise import noise_limit, probe

_BLOCK = 512
_MEASURING = 1e-3  # the chance that the noise is measured too low, as a share of delta


class CountMinParams(TableParams):
    epsilon: float = accuracy(0.001, "The most overcount, as a share of the total of all counts.")
    delta: float = accuracy(0.01, "The chance that an estimate is over by more than that.")
    width: int = dimension("Counters in a row: e / epsilon.")
    depth: int = dimension("Rows: ln(1 / delta).")

    sizing = (
        Sizing("epsilon", "width", lambda _, width: math.e / width),
        Sizing("delta", "depth", lambda _, depth: math.exp(-depth), most=1000),
    )


@register
class CountMin(CounterTable[CountMinParams]):
    kind = "count_min"
    summary = "How often did this key occur?"
    space = "8 (e / epsilon) ln(1 / delta) bytes"
    examples = ({"epsilon": 0.05, "delta": 0.05},)

    @classmethod
    def guarantee(cls, params: CountMinParams) -> str:
        return (
            f"An estimate is never too low, and with probability {percent(_confidence(params))} "
            f"is too high by at most {percent(math.e / params.width)} of the total of all counts."
        )

    def setup(self) -> None:
        super().setup()
        self._words = coefficients(self.seed, "count_min", self.params.depth, 4)
        self._total = 0
        self._negative_cells = 0

    def apply(self, rows: Rows) -> None:
        self._noise = None
        self._negative_cells += _add(self.table, self._words, rows["hashes"], rows["counts"])
        self._total += int(rows["counts"].sum())

    def combine(self, other: Self, weight: int) -> None:
        super().combine(other, weight)
        self._recount()

    def restore(self, state: StateReader) -> None:
        super().restore(state)
        state.require(len(set(self.table.sum(axis=1))) == 1, "the rows have different totals")
        self._recount()

    def _recount(self) -> None:
        self._total = int(self.table[0].sum())
        self._negative_cells = sum(int(np.count_nonzero(row < 0)) for row in self.table)

    @query(light=True, blind=True)
    def frequency(self, item: Items) -> ItemEstimates:
        """The total count of each key. The estimate is also the upper bound."""
        least = least_counters(self.table, self._words, Keys.of(item).hashes(self.seed)).tolist()
        risk = _MEASURING * math.exp(-self.params.depth)
        if self._noise is None:
            self._noise = noise_limit(probe(self.table), 1 / math.e, risk)
        noise = min(self._noise, self._epsilon * self._total)
        items = [
            ItemEstimate(item=key, **_bounds(value, noise, not self._negative_cells))
            for key, value in zip(item, least, strict=True)
        ]
        if self._negative_cells:
            return ItemEstimates(items=items, confidence=None, warnings=[NEGATIVE_TOTALS])
        return ItemEstimates(items=items, confidence=_confidence(self.params) - risk)

    @query(light=True)
    def total(self) -> Estimate:
        """The exact sum of all counts."""
        return Estimate.exact(self._total, [NEGATIVE_TOTALS] if self._negative_cells else [])

    @query(blind=True)
    def inner_product(self, other: Self) -> Estimate:
        """The sum over keys of the product of their counts in two sketches: the size of a join."""
        sound = not (self._negative_cells or other._negative_cells)
        noise = self._epsilon * (self._total * other._total)
        return Estimate(
            **_bounds(min(self.row_products(other)), noise, sound),
            confidence=_confidence(self.params) if sound else None,
            warnings=[] if sound else [NEGATIVE_TOTALS],
        )

    @property
    def _epsilon(self) -> float:
        return math.e / self.params.width


def _bounds(value: int, noise: float, sound: bool) -> dict[str, int | None]:
    if not sound:
        return {"estimate": value, "lower": None, "upper": None}
    return {"estimate": value, "lower": max(0, value - int(noise)), "upper": value}


def _confidence(params: CountMinParams) -> float:
    return 1 - math.exp(-params.depth)


@kernel
def _add(
    table: Out2[np.int64], words: In2[np.uint64], hashes: In[np.uint64], counts: In[np.int64]
) -> int:
    """Returns the change in the number of negative counters."""
    depth, width = table.shape
    change = 0
    cells = np.empty(_BLOCK, np.uint64)
    for first in range(0, len(hashes), _BLOCK):  # a block stays in the cache for all the rows
        keys, amounts = hashes[first : first + _BLOCK], counts[first : first + _BLOCK]
        for row in range(depth):
            for i in range(len(keys)):
                cells[i] = below(pairwise(words, row, keys[i]), width)
            counters = table[row]
            for i in range(len(keys)):
                before = counters[cells[i]]
                counters[cells[i]] = before + amounts[i]
                change += (before >> 63) - ((before + amounts[i]) >> 63)
    return change
