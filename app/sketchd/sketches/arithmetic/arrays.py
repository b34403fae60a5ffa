"""Operations on a sketch's arrays that numpy would do with far more time or memory."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.jit import In, Out, kernel, u64

T = TypeVar("T", bound=np.generic)

_LARGE_BYTES = 2**27


def with_room(array: NDArray[T], length: int, fill: int = 0, most: int | None = None) -> NDArray[T]:
    """`array` if it has `length` rows, or else a copy with at least that many, padded with `fill`.

    Each copy is larger by half (an eighth, if it is large), so adding a row takes amortised
    constant time. None has more than `most` rows, if it is known that no more will be needed.
    """
    if length <= len(array):
        return array
    rows = max(length, len(array) + len(array) // (2 if array.nbytes < _LARGE_BYTES else 8))
    larger = np.zeros((min(rows, most or rows), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    if fill:
        larger[len(array) :] = fill
    return larger


@kernel
def add_at(totals: Out[np.int64], places: In[np.int64], amounts: In[np.int64]) -> None:
    """`np.add.at`, which takes twice as long and holds the GIL."""
    for i in range(len(places)):
        totals[u64(places[i])] += amounts[i]


@kernel
def count_bytes(values: In[np.uint8]) -> NDArray[np.int64]:
    """How often each of the 256 values occurs. `np.bincount` would widen them all first."""
    found = np.zeros(256, np.int64)
    for i in range(len(values)):
        found[values[i]] += 1
    return found


@kernel
def widened(so_far: In[np.float64], values: In[np.float64]) -> NDArray[np.float64]:
    """The least and the greatest of these values and those `so_far`; empty if there are none."""
    least, greatest = (so_far[0], so_far[1]) if len(so_far) else (np.inf, -np.inf)
    for i in range(len(values)):
        least, greatest = min(least, values[i]), max(greatest, values[i])
    found = np.empty(2)
    found[0], found[1] = least, greatest
    return found if least <= greatest else found[:0]
