"""Integers in as few bytes as they need: seven bits a byte, lowest first, as in LEB128.

The top bit of a byte says that another follows. Signed values are first folded so that small ones
of either sign are short: 0, -1, 1, -2 become 0, 1, 2, 3.
"""

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.arithmetic.bits import store64
from sketchd.sketches.jit import U64, In, Out, device, i64, kernel, u64
from sketchd.sketches.state import StateReader

MOST_BYTES = 10


def encode(values: NDArray[np.int64], signed: bool = False) -> NDArray[np.uint8]:
    return _encode(values, signed)


class Decoder:
    """Reads a field of untrusted state, some values at a time."""

    def __init__(self, state: StateReader, name: str, signed: bool = False) -> None:
        self._state, self._name, self._signed = state, name, signed
        self._data = state.array(name, np.uint8, (None,))
        self._at = 0

    @property
    def most(self) -> int:
        """How many values it can still hold."""
        return len(self._data) - self._at

    def take(self, count: int) -> NDArray[np.int64]:
        self._state.require(count <= self.most, f"{self._name} is too short")
        values, self._at = _decode(self._data, self._at, count, self._signed)
        self._state.require(self._at >= 0, f"{self._name} is cut short")
        return values

    def rest(self) -> NDArray[np.int64]:
        values = self.take(int(np.count_nonzero(self._data[self._at :] < 128)))
        self.finish()
        return values

    def finish(self) -> None:
        self._state.require(self._at == len(self._data), f"{self._name} is too long")


def decode(state: StateReader, name: str, count: int, signed: bool = False) -> NDArray[np.int64]:
    """A field that holds exactly `count` values."""
    decoder = Decoder(state, name, signed)
    values = decoder.take(count)
    decoder.finish()
    return values


def decode_lengths(state: StateReader, name: str, count: int, most: int) -> NDArray[np.int64]:
    """The offsets, from 0, of `count` parts that lie end to end and are at most `most` long."""
    lengths = decode(state, name, count)
    state.require(((lengths >= 0) & (lengths <= most)).all(), f"{name} is out of range")
    return offsets_of(lengths)


def offsets_of(lengths: NDArray[np.int64]) -> NDArray[np.int64]:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


@device
def fold_sign(value: int) -> U64:
    return u64(i64(value) << 1) ^ u64(i64(value) >> 63)


@device
def unfold_sign(word: U64) -> int:
    value: int = i64(word >> u64(1)) ^ -i64(word & u64(1))
    return value


@device
def put(data: Out[np.uint8], at: int, word: U64) -> int:
    """Write one value, and return where the next goes."""
    while word >= u64(128):
        data[at] = word & u64(127) | u64(128)
        word >>= u64(7)
        at += 1
    data[at] = word
    return at + 1


@device
def get(data: In[np.uint8], at: int) -> tuple[U64, int]:
    """One value and where the next starts, or -1 there if it does not end."""
    word, shift = u64(0), u64(0)
    while 0 <= at < len(data) and shift < u64(64):
        word |= u64(data[at] & 127) << shift
        at += 1
        if data[at - 1] < 128:
            return word, at
        shift += u64(7)
    return word, -1


@kernel
def _encode(values: In[np.int64], signed: bool) -> NDArray[np.uint8]:
    data, at = np.empty(MOST_BYTES * len(values), np.uint8), 0
    for i in range(len(values)):
        word = fold_sign(values[i]) if signed else u64(values[i])
        if word >= u64(2**21):
            at = put(data, at, word)
            continue
        # A branch on the length would often be mispredicted, so a whole word is always written.
        second, third = u64(word >= u64(2**7)), u64(word >= u64(2**14))
        spread = word + (word & ~u64(127)) + u64(2) * (word & ~u64(2**14 - 1))
        store64(data, at, spread | second << u64(7) | third << u64(15))
        at += 1 + i64(second + third)
    return data[:at].copy()


@kernel
def _decode(data: In[np.uint8], at: int, count: int, signed: bool) -> tuple[NDArray[np.int64], int]:
    values = np.empty(count, np.int64)
    for i in range(count):
        word, at = get(data, at)
        values[i] = unfold_sign(word) if signed else i64(word)
    return values, at
