"""A state in about as many bytes as it has entries that are not zero. Equal states pack alike.

It is a MessagePack map from each field's name to an integer, or to `[type, shape, bytes]`. The
bytes are the array's own, or, if that is shorter, two varints for each entry that is not zero: how
many zeros came before it, and the entry's bits as a signed integer.
"""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.arithmetic.varints import MOST_BYTES, fold_sign, get, put, unfold_sign
from sketchd.sketches.contract import AnySketch, Definition
from sketchd.sketches.errors import BadExportError, TooLargeError
from sketchd.sketches.jit import In, Out, device, i64, kernel, u64
from sketchd.sketches.state import FlatState, flatten

TYPES = [np.dtype(f"<{code}") for code in "i1 i2 i4 i8 u1 u2 u4 u8 f4 f8".split()]  # noqa: SIM905
_decode = msgspec.msgpack.Decoder(dict[str, int | tuple[int, list[int], memoryview]]).decode


def pack(sketch: AnySketch, canonical: bool = True) -> bytes:
    fields: dict[str, object] = {}
    for name, value in flatten(sketch.dump() if canonical else sketch.stored()).items():
        if isinstance(value, int):
            fields[name] = value
        else:
            data = np.ascontiguousarray(value).reshape(-1).view(np.uint8)
            short = _entries(data, value.itemsize)
            fields[name] = (TYPES.index(value.dtype), value.shape, min(data, short, key=len).data)
    return msgspec.msgpack.encode(fields)


def unpack(
    definition: Definition, packed: bytes | memoryview, max_bytes: int, trusted: bool = False
) -> AnySketch:
    """The sketch in these bytes, if its arrays take at most `max_bytes`."""
    try:
        given = _decode(packed)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise BadExportError(f"a packed state is malformed: {error}") from None
    fields: FlatState = {}
    allocated = 0
    for name, value in given.items():
        if isinstance(value, int):
            fields[name] = value
            continue
        code, shape, data = value
        if not (0 <= code < len(TYPES) and len(shape) <= 8 and all(0 <= n < 2**32 for n in shape)):
            raise BadExportError("a packed state has an unknown type or shape")
        allocated += math.prod(filter(None, shape)) * TYPES[code].itemsize
        if allocated > max_bytes:
            raise TooLargeError("a packed state", allocated, max_bytes)
        fields[name] = array = np.zeros(shape, TYPES[code])
        target, source = array.reshape(-1).view(np.uint8), np.frombuffer(data, np.uint8)
        if len(source) == len(target):
            target[:] = source
        elif not _scatter(target, array.itemsize, source):
            raise BadExportError("a packed state has an entry outside its array")
    return definition.restored(fields, trusted, max_bytes)


@device
def _entry(data: In[np.uint8], at: int, width: int) -> int:
    word = u64(0)
    for i in range(width):
        word |= u64(data[at + i]) << u64(8 * i)
    entry: int = i64(word << u64(64 - 8 * width)) >> (64 - 8 * width)
    return entry


@kernel
def _entries(data: In[np.uint8], width: int) -> NDArray[np.uint8]:
    """The varints, which stop once they are as long as `data`."""
    words = data[: len(data) // 8 * 8].view(np.uint64)
    short = np.empty(len(data) + 2 * MOST_BYTES, np.uint8)
    length, after = 0, 0
    for word in range(len(words) + 1):  # the last is what is left over
        if word < len(words) and words[word] == 0:
            continue
        for at in range(8 * word, min(8 * word + 8, len(data)), width):
            entry = _entry(data, at, width)
            if entry != 0 and length < len(data):
                length = put(short, length, u64((at - after) // width))
                length = put(short, length, fold_sign(entry))
                after = at + width
        if length >= len(data):
            break
    return short[:length]


@kernel
def _scatter(target: Out[np.uint8], width: int, short: In[np.uint8]) -> bool:
    at, place = 0, 0
    while at < len(short):
        zeros, at = get(short, at)
        word, at = get(short, at)
        if at < 0 or zeros >= u64((len(target) - place) // width):
            return False
        place += i64(zeros) * width
        for i in range(width):
            target[place + i] = unfold_sign(word) >> (8 * i) & 255
        place += width
    return True
