"""Which groups a sketch has: their labels, their sums of counts, and who gets in when it is full.

Groups are numbered as they first appear, which differs between replicas: whatever must agree
goes by the order of labels instead. Group 0 is the overflow group, whose label no row can have.
"""

from enum import IntFlag

import numpy as np

from sketchd.sketches.arithmetic import varints
from sketchd.sketches.arithmetic.arrays import with_room
from sketchd.sketches.grouping.labels import MAX_VALUE_BYTES, Mask, Numbers, are_labels, in_order
from sketchd.sketches.keys import Keys
from sketchd.sketches.state import State, StateReader
from sketchd.sketches.structures.name_tables import NameTable, numbered

OVERFLOW = 0
_OVERFLOW_LABEL = Keys.packed(np.array([0xFD], np.uint8), np.array([0, 1]))


class Doubt(IntFlag):
    """What merges have done that a reader of groups must be told."""

    UNCOUNTED = 1  # a shard came without the number of its events, and was counted as one
    LEFT_OUT = 2  # rows that were in an overflow group, or would have been, are not here at all


class Directory:
    def __init__(self, nonce: int) -> None:
        self.nonce = nonce
        self.events = np.zeros(1, np.int64)
        self.partial = np.zeros(1, np.bool_)  # some of the group's rows may be in the overflow
        # This stays set if deletions empty the overflow: they may have been of other groups.
        self.overflowed = False
        self.doubts = Doubt(0)
        self._names = NameTable()
        self._names.add(_OVERFLOW_LABEL)
        self._order = np.zeros(0, np.int64)  # by label, of the groups that were there when asked

    def __len__(self) -> int:
        return len(self._names)

    @property
    def nbytes(self) -> int:
        arrays = self.events, self.partial, self._order
        return self._names.nbytes + sum(array.nbytes for array in arrays)

    @property
    def labels(self) -> Keys:
        return self._names.keys

    def find(self, labels: Keys) -> Numbers:
        """The number of each, or -1."""
        return self._names.find_all(labels)

    def add(self, labels: Keys) -> Numbers:
        numbers = self._names.add(labels)
        self.events = with_room(self.events, len(self))
        self.partial = with_room(self.partial, len(self))
        return numbers

    def admit(self, labels: Keys, live: Mask, limit: int) -> Numbers:
        """Numbers for these labels: OVERFLOW for the new ones that come after there are `limit`.

        `live` says which groups hold something. The others count as new.
        """
        numbers = self.find(labels)
        new = np.flatnonzero((numbers < 0) | ~live[numbers])
        room = limit - int(np.count_nonzero(live[1:]))
        admitted = new[numbered(labels.take(new))[0] < room] if room > 0 else new[:0]
        numbers[new] = OVERFLOW
        numbers[admitted] = self.add(labels.take(admitted))
        self.partial[numbers[admitted]] = self.overflowed
        self.overflowed |= len(admitted) < len(new)
        return numbers

    def mark_partial(self, but: Numbers) -> None:
        """Another sketch's overflow comes in, which may hold rows of any group but these."""
        spared = self.partial[but]
        self.partial[1 : len(self)] = self.overflowed = True
        self.partial[but] = spared

    def nonces(self, numbers: Numbers) -> list[int]:
        found: list[int] = self.labels.take(numbers).hashes(self.nonce).tolist()
        return found

    def ordered(self, numbers: Numbers) -> Numbers:
        """Distinct groups, other than the overflow, by label."""
        if 8 * len(numbers) < len(self):
            return in_order(self.labels, numbers)
        if len(self._order) < len(self) - 1:
            newer = np.arange(len(self._order) + 1, len(self))
            self._order = in_order(self.labels, np.concatenate([self._order, newer]))
        wanted = np.zeros(len(self), np.bool_)
        wanted[numbers] = True
        return self._order[wanted[self._order]]

    def dump(self, numbers: Numbers) -> State:
        """These groups, of which the overflow is the first. Its label is left out."""
        data, offsets = self.labels.take(numbers[1:]).pack()
        return {
            "groups": len(numbers) - 1,
            "overflowed": int(self.overflowed),
            "labels": data,
            "label_lengths": varints.encode(np.diff(offsets)),
            "events": varints.encode(self.events[numbers], signed=True),
            "partial": varints.encode(np.flatnonzero(self.partial[numbers])),
            **({"doubts": int(self.doubts)} if self.doubts else {}),
        }

    def restore(self, state: StateReader, dimensions: int, limit: int) -> None:
        count = state.integer("groups", 0, limit)
        data = state.array("labels", np.uint8, (None,))
        longest = dimensions * (MAX_VALUE_BYTES + 1)
        offsets = varints.decode_lengths(state, "label_lengths", count, longest)
        state.require(offsets[-1] == len(data), "label_lengths do not add up to the labels")
        labels = Keys.packed(data, offsets)
        state.require(are_labels(labels, dimensions), "a group's label is malformed")
        self.add(labels)
        state.require(len(self) == count + 1, "a group is listed twice")
        self.events[: count + 1] = varints.decode(state, "events", count + 1, signed=True)
        partial = varints.Decoder(state, "partial").rest()
        state.require(((partial > 0) & (partial <= count)).all(), "partial is out of range")
        self.partial[partial] = True
        if "doubts" in state:
            self.doubts = Doubt(state.integer("doubts", 1, sum(Doubt)))
        self.overflowed = bool(state.integer("overflowed", 0, 1))
        state.require(self.overflowed or not (self.events[0] or len(partial)), "overflowed is 0")
