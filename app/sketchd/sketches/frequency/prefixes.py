"""Count-Min tables of whole keys and of their prefixes, and the search that spells heavy keys out.

A table's *floor* is a value that at most `width / SPREAD` counters in each of its rows exceed. A
prefix that never occurred has all `ROWS` counters above the floor one time in 625, and has 245
continuations, so wrong prefixes die out.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.hashing import below, coefficients, pairwise
from sketchd.sketches.jit import U64, In, In2, Out2, Out3, device, kernel
from sketchd.sketches.keys import Keys
from sketchd.sketches.structures.counter_tables import least_counters
from sketchd.sketches.structures.key_recovery import BYTE_VALUES, extend_hash

ROWS = 4  # of a table of prefixes
SPREAD = 5
WIDER = 4  # the table of whole keys is this many times as wide, since estimates come from it


def most_prefixes(width: int) -> int:
    """How many prefixes of one length the search follows: about four times what it needs."""
    return 8 * (width // SPREAD) + 256


@dataclass(frozen=True, slots=True)
class Found:
    """The keys whose estimate is above `noise`, largest first."""

    estimates: NDArray[np.int64]
    hashes: NDArray[np.uint64]
    ends: NDArray[np.int64]  # each key's place in `parents` and `last_bytes`
    parents: NDArray[np.int64]  # the tree of prefixes; the empty one is at 0
    last_bytes: NDArray[np.uint8]
    noise: int  # the floor of the table of whole keys
    ceiling: int | None  # no key above this was missed; None if the search was cut short

    def text(self, rank: int) -> str | None:
        """None if the bytes are not UTF-8, as in a forged export."""
        spelled, at = bytearray(), self.ends[rank]
        while at:
            spelled.append(self.last_bytes[at])
            at = self.parents[at]
        try:
            return spelled[::-1].decode()
        except UnicodeDecodeError:
            return None


class PrefixTables:
    def __init__(self, width: int, depth: int, key_bytes: int, seed: int) -> None:
        self.keys = np.zeros((depth, WIDER * width), np.int64)
        self.prefixes = np.zeros((key_bytes, ROWS, width), np.int64)  # by length, from 1
        self._root = coefficients(seed, "heavy_hitters.root", 1)
        self._key_words = coefficients(seed, "heavy_hitters.keys", depth, 4)
        self._prefix_words = coefficients(seed, "heavy_hitters.prefixes", ROWS, 4)

    @staticmethod
    def size(width: int, depth: int, key_bytes: int) -> int:
        return 8 * width * (WIDER * depth + ROWS * key_bytes)

    def add(self, keys: Keys, counts: NDArray[np.int64]) -> None:
        tables = (self.keys, self.prefixes, self._key_words, self._prefix_words)
        _add(*tables, int(self._root[0]), *keys.spans, counts)

    def search(self) -> Found:
        most = most_prefixes(self.prefixes.shape[2])
        noise = self._floor(self.keys)
        hashes, parents, last_bytes = [self._root], [np.zeros(1, np.int64)], [np.zeros(1, np.uint8)]
        floors, start = [noise], 0
        for table in self.prefixes:
            floors.append(self._floor(table))
            longer, parent, byte = _extend(table, self._prefix_words, hashes[-1], floors[-1], most)
            if not len(longer):
                break
            parents.append(start + parent)
            start += len(hashes[-1])
            hashes.append(longer)
            last_bytes.append(byte)
        every = np.concatenate(hashes)
        estimates = least_counters(self.keys, self._key_words, every)
        ends = np.flatnonzero(estimates > noise)
        ends = ends[np.argsort(-estimates[ends], kind="stable")]
        ceiling = max(floors) if max(map(len, hashes)) < most else None
        tree = np.concatenate(parents), np.concatenate(last_bytes)
        return Found(estimates[ends], every[ends], ends, *tree, noise, ceiling)

    def bounds(self, hashes: NDArray[np.uint64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """On the totals of keys that a search found, here or in tables with the same seed."""
        upper = least_counters(self.keys, self._key_words, hashes)
        return np.maximum(upper, noise := self._floor(self.keys)) - noise, upper

    def _floor(self, table: NDArray[np.int64]) -> int:
        rank = -1 - self.prefixes.shape[2] // SPREAD
        return max(0, *(int(np.partition(row, rank)[rank]) for row in table))


@kernel
def _add(
    keys: Out2[np.int64],
    prefixes: Out3[np.int64],
    key_words: In2[np.uint64],
    prefix_words: In2[np.uint64],
    root: U64,
    data: In[np.uint8],
    starts: In[np.int64],
    ends: In[np.int64],
    counts: In[np.int64],
) -> None:
    for i in range(len(counts)):
        hashed = root
        for at in range(ends[i] - starts[i]):
            hashed = extend_hash(hashed, data[starts[i] + at])
            for row in range(ROWS):
                column = below(pairwise(prefix_words, row, hashed), prefixes.shape[2])
                prefixes[at, row, column] += counts[i]
        for row in range(len(keys)):
            keys[row, below(pairwise(key_words, row, hashed), keys.shape[1])] += counts[i]


@device
def _counter(table: In2[np.int64], words: In2[np.uint64], row: int, hashed: U64) -> int:
    return int(table[row, below(pairwise(words, row, hashed), table.shape[1])])


@kernel
def _extend(
    table: In2[np.int64], words: In2[np.uint64], hashes: In[np.uint64], floor: int, most: int
) -> tuple[NDArray[np.uint64], NDArray[np.int64], NDArray[np.uint8]]:
    """The hash, parent and last byte of up to `most` continuations that are above the floor."""
    longer = np.empty(most, np.uint64)
    parents, last_bytes = np.empty(most, np.int64), np.empty(most, np.uint8)
    found = 0
    for parent in range(len(hashes)):
        for byte in range(BYTE_VALUES):
            hashed, row = extend_hash(hashes[parent], byte), 0
            while row < ROWS and _counter(table, words, row, hashed) > floor:
                row += 1
            if row == ROWS and found < most:
                longer[found], parents[found], last_bytes[found] = hashed, parent, byte
                found += 1
    return longer[:found], parents[:found], last_bytes[:found]
