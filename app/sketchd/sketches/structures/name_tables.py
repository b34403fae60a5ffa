"""A table that numbers names in order of first appearance."""

import secrets

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.arithmetic.arrays import with_room
from sketchd.sketches.arithmetic.bits import choose, leading_zeros, load64, mul_high, prefetch
from sketchd.sketches.hashing import GOLDEN, mix
from sketchd.sketches.jit import U64, In, Out, Out2, device, i64, kernel, lean_kernel, u64
from sketchd.sketches.keys import Keys

# Decides only where a name is filed, never its number. It is secret, unlike a sketch's seed, so
# that names cannot be chosen to pile up in one run of slots.
_SALT = secrets.randbits(64)
_TAG, _NUMBER = u64(32), u64(0xFFFFFFFF)  # a shift and a mask, for the two halves of a slot
_LOW_BYTES = np.array([2 ** (8 * count) - 1 for count in range(9)], np.uint64)
NAME_BYTES = 48  # what the table and a flag for each name add to the names' text, at most


def numbered(names: Keys, salt: int = _SALT) -> tuple[NDArray[np.int64], Keys]:
    """What an empty table's `add` and `keys` would give, in about half the time."""
    rows = len(names)
    slots, marks = np.zeros(2 << rows.bit_length(), np.uint32), np.empty((rows + 1, 2), np.uint64)
    numbers, firsts = np.empty(rows, np.int64), np.empty(rows + 1, np.int64)
    count = _number(*names.spans, salt, slots, marks, firsts, numbers, np.empty((32, 3), np.uint64))
    distinct = names.take(firsts[1 : count + 1])
    if not _are_named(*names.spans, numbers, distinct.spans[1]):  # two long ones share a hash
        return numbered(names, secrets.randbits(64))
    return numbers, distinct


def distinct_names(names: Keys) -> Keys:
    return numbered(names)[1]


def names_growth(names: Keys, each: int) -> int:
    """The most that these names take if all are new, and their owner keeps `each` bytes more."""
    return len(names) * (NAME_BYTES + each) + int(names.lengths().sum())


class NameTable:
    """Open addressing over names that lie end to end. Names are compared whole, not by hash."""

    def __init__(self) -> None:
        self._count = 0
        self._salt = _SALT
        self._text = np.zeros(0, np.uint8)
        self._offsets = np.zeros(1, np.int64)
        # In each, 32 bits of a name's hash, and then its number plus one.
        self._slots = np.zeros(4, np.uint64)

    def __len__(self) -> int:
        return self._count

    @property
    def nbytes(self) -> int:
        return self._text.nbytes + self._offsets.nbytes + self._slots.nbytes

    @property
    def keys(self) -> Keys:
        """Every name, by number. A view, valid until the next `add`."""
        offsets = self._offsets[: self._count + 1]
        return Keys.packed(self._text[: offsets[-1]], offsets)

    def add(self, names: Keys) -> NDArray[np.int64]:
        """The number of each name; new names take the next numbers."""
        return self._numbers(names, adding=True)

    def find(self, name: str) -> int | None:
        number = int(self.find_all(Keys.of([name]))[0])
        return None if number < 0 else number

    def find_all(self, names: Keys) -> NDArray[np.int64]:
        """The number of each name, or -1."""
        return self._numbers(names, adding=False)

    def _numbers(self, names: Keys, adding: bool) -> NDArray[np.int64]:
        data, starts, ends = names.spans
        hashes = np.empty(len(names), np.uint64)
        _hash_each(data, starts, ends, self._salt, hashes)
        numbers = np.full(len(names), -1, np.int64)
        done = 0
        while True:
            done, self._count = _look_up(
                self._slots, self._text, self._offsets, self._count,
                data, starts, ends, hashes, numbers, done, adding,
            )  # fmt: skip
            if done == len(names):
                return numbers
            self._make_room(int(ends[done] - starts[done]))

    def _make_room(self, length: int) -> None:
        self._text = with_room(self._text, int(self._offsets[self._count]) + length + 64)
        self._offsets = with_room(self._offsets, self._count + 16)
        if 2 * self._count >= len(self._slots):
            self._slots = _refiled(self._slots, 2 * len(self._slots))


@device
def _words(data: In[np.uint8], at: int, length: int) -> tuple[U64, U64]:
    """Up to 16 bytes, padded with zeros. A loop over them would mispredict each name's end."""
    length = min(length, 16)
    if at + 16 <= len(data):
        low = load64(data, at) & _LOW_BYTES[u64(min(length, 8))]
        return low, load64(data, at + 8) & _LOW_BYTES[u64(max(length - 8, 0))]
    low = high = u64(0)
    for i in range(length - 1, -1, -1):
        low, high = low << u64(8) | u64(data[u64(at + i)]), high << u64(8) | low >> u64(56)
    return low, high


@device
def _same(text: In[np.uint8], first: int, data: In[np.uint8], start: int, length: int) -> bool:
    done = 0
    while done < length:
        low, high = _words(text, first + done, length - done)
        other_low, other_high = _words(data, start + done, length - done)
        if (low ^ other_low) | (high ^ other_high):
            break
        done += 16
    return done >= length


@device
def _stirred(low: U64, high: U64, salt: U64) -> U64:
    """Multiplies two salted words. XXH64 would not do: some names collide under every seed."""
    a, b = low ^ salt, high ^ mix(salt)
    return (mul_high(a, b) ^ a * b) * GOLDEN


@device
def _hash(data: In[np.uint8], at: int, end: int, salt: U64) -> U64:
    state = u64(end - at) * salt
    while at < end:
        low, high = _words(data, at, end - at)
        state, at = _stirred(low, high ^ state, salt), at + 16
    return state


@device
def _mark(data: In[np.uint8], start: int, end: int, salt: U64) -> tuple[U64, U64]:
    """A name of under 16 bytes with its length in the last byte, or a longer one's hash."""
    if end - start >= 16:
        return _hash(data, start, end, salt), ~u64(end - start)
    low, high = _words(data, start, end - start)
    return low, high | u64(end - start) << u64(56)


@lean_kernel
def _hash_each(
    data: In[np.uint8], starts: In[np.int64], ends: In[np.int64], salt: U64, hashes: Out[np.uint64]
) -> None:
    for row in range(len(starts)):
        hashes[row] = _hash(data, starts[row], ends[row], salt)


@lean_kernel
def _number(
    data: In[np.uint8],
    starts: In[np.int64],
    ends: In[np.int64],
    salt: U64,
    slots: Out[np.uint32],
    marks: Out2[np.uint64],
    firsts: Out[np.int64],
    numbers: Out[np.int64],
    ahead: Out2[np.uint64],
) -> int:
    """Numbers the rows by their marks, and returns how many marks there are.

    A slot holds a place in `marks` and `firsts`, from 1. `ahead` is scratch space.
    """
    mask, shift, free = u64(len(slots) - 1), u64(leading_zeros(u64(len(slots))) + 1), u64(1)
    for first in range(0, len(starts), len(ahead)):
        # Slots and marks are seldom in the cache, so those of a block of rows are fetched together.
        rows = min(len(ahead), len(starts) - first)
        for i in range(rows):
            low, high = _mark(data, starts[first + i], ends[first + i], salt)
            ahead[i, 0], ahead[i, 1], ahead[i, 2] = low, high, _stirred(low, high, salt) >> shift
            prefetch(slots, i64(ahead[i, 2]))
        for i in range(rows):
            prefetch(marks, 2 * i64(slots[ahead[i, 2]]))
        for i in range(rows):
            low, high, at = ahead[i, 0], ahead[i, 1], ahead[i, 2]
            marks[0, 0], marks[0, 1] = low, high  # so that an empty slot ends the search too
            while (marks[slots[at], 0] ^ low) | (marks[slots[at], 1] ^ high):
                at = (at + u64(1)) & mask
            # Whether a name is new cannot be predicted, so the next place is readied in any case.
            marks[free, 0], marks[free, 1], firsts[free] = low, high, first + i
            place = choose(i64(slots[at]), u64(slots[at]), free)
            slots[at], numbers[first + i] = place, place - u64(1)
            free += u64(place == free)
    count: int = i64(free) - 1
    return count


@lean_kernel
def _are_named(
    data: In[np.uint8],
    starts: In[np.int64],
    ends: In[np.int64],
    numbers: In[np.int64],
    firsts: In[np.int64],
) -> bool:
    """Whether each long name is the one that starts at `firsts` of its number, and is as long."""
    different = u64(0)
    for row in range(len(starts)):
        start, length = starts[row], ends[row] - starts[row]
        if length >= 16:
            first = firsts[u64(numbers[row])]
            for done in range(0, length, 8):
                at = min(done, length - 8)
                different |= load64(data, start + at) ^ load64(data, first + at)
    return not different


@lean_kernel
def _look_up(
    slots: Out[np.uint64],
    text: Out[np.uint8],
    offsets: Out[np.int64],
    count: int,
    data: In[np.uint8],
    starts: In[np.int64],
    ends: In[np.int64],
    hashes: In[np.uint64],
    numbers: Out[np.int64],
    done: int,
    adding: bool,
) -> tuple[int, int]:
    """Number names from row `done`, up to a new one that finds no room.

    Returns that row, and the new count.
    """
    mask, last = u64(len(slots) - 1), len(starts) - 1
    for row in range(done, len(starts)):
        # A look-up reads a slot, an offset and some text; each is fetched some rows ahead.
        prefetch(slots, i64(hashes[min(row + 24, last)] >> _TAG & mask))
        prefetch(offsets, i64(slots[hashes[min(row + 16, last)] >> _TAG & mask] & _NUMBER) - 1)
        soon = i64(slots[hashes[min(row + 8, last)] >> _TAG & mask] & _NUMBER)
        prefetch(text, offsets[max(soon - 1, 0)])

        start, length, tag = u64(starts[row]), u64(ends[row] - starts[row]), hashes[row] >> _TAG
        at = tag & mask
        while slots[at] != 0:
            if slots[at] >> _TAG == tag:
                number = slots[at] & _NUMBER
                first = offsets[number - u64(1)]
                as_long = u64(offsets[number] - first) == length
                if as_long and _same(text, first, data, i64(start), i64(length)):
                    break
            at = (at + u64(1)) & mask
        if slots[at] == 0 and adding:
            used = u64(offsets[count])
            crowded = 2 * count >= len(slots) or count + 2 > len(offsets)
            if crowded or used + length > u64(len(text)):
                return row, count
            for i in range(length):
                text[used + i] = data[start + i]
            count += 1
            offsets[count] = used + length
            slots[at] = tag << _TAG | u64(count)
        numbers[row] = i64(slots[at] & _NUMBER) - 1
    return len(starts), count


@kernel
def _refiled(slots: In[np.uint64], size: int) -> NDArray[np.uint64]:
    larger = np.zeros(size, np.uint64)
    for slot in slots:
        if slot != 0:
            at = i64(slot >> _TAG) & (size - 1)
            while larger[at] != 0:
                at = (at + 1) & (size - 1)
            larger[at] = slot
    return larger
