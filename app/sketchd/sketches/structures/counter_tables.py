"""A table of exact counters with one hashed cell a row for each key: the state of Count-Min and
of its signed relatives."""

from typing import ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.arithmetic.words128 import plus_product
from sketchd.sketches.batches import KeyBatch, absolute_sum
from sketchd.sketches.contract import Model, Sketch
from sketchd.sketches.hashing import below, pairwise
from sketchd.sketches.jit import In, In2, Out, i64, kernel, u64
from sketchd.sketches.params import Params
from sketchd.sketches.rows import Rows, hashed_totals
from sketchd.sketches.state import State, StateReader


class TableParams(Params):
    epsilon: float
    delta: float
    width: int
    depth: int


P = TypeVar("P", bound=TableParams)


class CounterTable(Sketch[P, KeyBatch]):
    """No row's absolute values sum to more than the mass limit, so no counter overflows."""

    model = Model.LINEAR
    exact_merge = True
    cell_seconds: ClassVar[float] = 3e-9  # to find one counter and add to it

    @classmethod
    def size(cls, params: P) -> int:
        return 8 * params.width * params.depth

    @classmethod
    def row_seconds(cls, params: P) -> float:
        return cls.cell_seconds * params.depth

    @classmethod
    def reduce(cls, params: P, seed: int, batch: KeyBatch) -> Rows:
        return hashed_totals(batch, seed)

    def setup(self) -> None:
        self.table = np.zeros((self.params.depth, self.params.width), np.int64)
        # As `table_noise` last measured it, which takes longer than the rest of a point query.
        # Whatever changes the table must forget it.
        self._noise: float | None = None

    def combine(self, other: Self, weight: int) -> None:
        self._noise = None
        add_scaled(self.table.reshape(-1), other.table.reshape(-1), weight)

    def dump(self) -> State:
        return {"table": self.table}

    def restore(self, state: StateReader) -> None:
        self._noise = None
        self.table = state.array("table", np.int64, self.table.shape)

    def least_mass(self) -> int:
        return max(absolute_sum(row) for row in self.table)

    def row_products(self, other: Self) -> list[int]:
        """The exact inner product of each row with the other table's."""
        halves = (_dot(mine, theirs) for mine, theirs in zip(self.table, other.table, strict=True))
        return [(high << 64) + low for high, low in halves]


@kernel
def add_scaled(target: Out[np.int64], source: In[np.int64], weight: int) -> None:
    """`target += weight * source` modulo 2^64, with no temporary array."""
    for i in range(len(target)):
        target[i] += weight * source[i]


@kernel
def least_counters(
    table: In2[np.int64], words: In2[np.uint64], hashes: In[np.uint64]
) -> NDArray[np.int64]:
    """Count-Min's estimate for each key, in a table whose rows hash by `pairwise`."""
    depth, width = table.shape
    least = np.empty(len(hashes), np.int64)
    for i in range(len(hashes)):
        value = 2**63 - 1
        for row in range(depth):
            value = min(value, table[row, below(pairwise(words, row, hashes[i]), width)])
        least[i] = value
    return least


@kernel
def _dot(a: In[np.int64], b: In[np.int64]) -> tuple[int, int]:
    """The signed high and unsigned low word of a 128-bit sum of products."""
    high, low = u64(0), u64(0)
    for i in range(len(a)):
        low, high = plus_product(low, high, a[i], b[i])
    return i64(high), low
