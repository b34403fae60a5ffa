"""Reduced rows: what a kind keeps of a batch, and so what the log stores and replays.

Rows are named columns of equal length. Their encoding is a MessagePack map from a column's name
to `[type, shape, stored type, bytes]`; a column of keys is `["text", lengths, bytes]`. Integer
columns are stored in the narrowest type that holds them, and a constant one as a single value.
"""

import math
import secrets
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sketchd.sketches.arithmetic.bits import choose, load32, store64
from sketchd.sketches.batches import KeyBatch
from sketchd.sketches.hashing import mix
from sketchd.sketches.jit import U64, In, Int, i64, kernel, u64
from sketchd.sketches.keys import Keys

Rows: TypeAlias = dict[str, Any]  # each value a numpy array (rows first) or Keys

_SALT = secrets.randbits(64)
_WORTH_NARROWING = 32
_TRIPLES = "<u3"  # only for columns of int32, which format 1 does not have
_NARROW_TYPES = [
    (np.dtype(name), np.iinfo(name).min, np.iinfo(name).max)
    for name in ("<i1", "<u1", "<i2", "<u2", "<i4")
]


def hashed_totals(batch: KeyBatch, seed: int) -> Rows:
    """`hashes` and `counts`, one row for each distinct key, in order of first appearance."""
    hashes, counts = batch.items.hashes(seed), batch.counts
    if len(hashes) > 1:
        hashes, counts, _ = sum_by_hash(hashes, counts)
    return {"hashes": hashes, "counts": counts}


def named_totals(batch: KeyBatch, seed: int) -> Rows:
    """`items` and `counts`, one row for each distinct key, in order of first appearance."""
    _, counts, firsts = sum_by_hash(batch.items.hashes(seed), batch.counts)
    return {"items": batch.items.take(firsts), "counts": counts}


def row_count(rows: Rows) -> int:
    return len(next(iter(rows.values())))


def concat_rows(parts: Sequence[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    joined: Rows = {}
    for name, first in parts[0].items():
        columns = [part[name] for part in parts]
        joined[name] = Keys.concat(columns) if isinstance(first, Keys) else np.concatenate(columns)
    return joined


def slice_rows(rows: Rows, first: int, last: int) -> Rows:
    part = np.s_[first:last]
    return {name: c.take(part) if isinstance(c, Keys) else c[part] for name, c in rows.items()}


def encode_rows(rows: Rows) -> dict[str, Any]:
    """Rows as plain data for a MessagePack encoder."""
    return {name: _encode_column(column) for name, column in rows.items()}


def decode_rows(encoded: dict[str, Any]) -> Rows:
    """The inverse of `encode_rows`, for data that this library wrote."""
    return {name: _decode_column(column) for name, column in encoded.items()}


def _encode_column(column: Keys | NDArray[Any]) -> list[Any]:
    if isinstance(column, Keys):
        return ["text", _encode_column(column.lengths()), column.pack()[0].tobytes()]
    stored = column
    if column.size >= _WORTH_NARROWING and column.dtype.kind == "i":
        flat = np.ascontiguousarray(column, np.promote_types(column.dtype, np.int32)).reshape(-1)
        low, high = _extremes(flat)
        if low == high:
            stored = column.flat[:1]
        elif column.dtype == np.int32 and low >= 0 and 2**16 <= high < 2**24:
            return [column.dtype.str, column.shape, _TRIPLES, _as_triples(flat).data]
        else:
            fitting = (kind for kind, least, most in _NARROW_TYPES if least <= low and high <= most)
            stored = column.astype(next(fitting, column.dtype), copy=False)
    return [column.dtype.str, column.shape, stored.dtype.str, stored.tobytes()]


def _decode_column(encoded: list[Any]) -> Any:
    if encoded[0] == "text":
        lengths = _decode_column(encoded[1])
        ends = lengths.cumsum()
        return Keys(np.frombuffer(encoded[2], np.uint8), ends - lengths, ends)
    kind, shape, stored_kind, data = encoded
    if stored_kind == _TRIPLES:
        return _from_triples(np.frombuffer(data, np.uint8)).reshape(shape)
    stored = np.frombuffer(data, stored_kind)
    column = stored.astype(kind, copy=not stored.flags.aligned)
    return (column.repeat(math.prod(shape)) if column.size == 1 else column).reshape(shape)


@kernel
def _extremes(values: In[Int]) -> tuple[int, int]:
    low = high = values[0]
    for i in range(len(values)):
        low, high = min(low, values[i]), max(high, values[i])
    return low, high


@kernel
def _as_triples(values: In[np.int32]) -> NDArray[np.uint8]:
    data = np.empty(3 * len(values) + 5, np.uint8)
    for i in range(len(values)):
        store64(data, 3 * i, u64(values[i]))
    return data[:-5]


@kernel
def _from_triples(data: In[np.uint8]) -> NDArray[np.int32]:
    values = np.empty(len(data) // 3, np.int32)
    values[0] = load32(data, 0) & u64(2**24 - 1)
    for i in range(1, len(values)):
        values[i] = load32(data, 3 * i - 1) >> u64(8)
    return values


def sum_by_hash(
    hashes: NDArray[np.uint64], counts: NDArray[np.int64]
) -> tuple[NDArray[np.uint64], NDArray[np.int64], NDArray[np.int64]]:
    """The distinct hashes in order of first appearance, their summed counts and first rows."""
    return _sum_by_hash(hashes, counts, _SALT)


@kernel
def _sum_by_hash(
    hashes: In[np.uint64], counts: In[np.int64], salt: U64
) -> tuple[NDArray[np.uint64], NDArray[np.int64], NDArray[np.int64]]:
    bits = 2
    while 1 << bits < 2 * len(hashes):
        bits += 1
    mask = u64((1 << bits) - 1)
    # The multiplier is secret and new for each batch, so keys cannot be chosen to pile up in one
    # run of slots. It affects only where a hash is filed, never the result.
    multiplier = salt
    for i in range(len(hashes)):
        multiplier += hashes[i]
    multiplier = mix(multiplier) | u64(1)
    slots = np.zeros(1 << bits, np.uint32)  # a place in the results, whose first is not used
    distinct = np.empty(len(hashes) + 1, np.uint64)
    totals = np.empty(len(hashes) + 1, np.int64)
    firsts = np.empty(len(hashes) + 1, np.int64)
    distinct[0], free = 0, u64(1)
    for i in range(len(hashes)):
        slot = (hashes[i] * multiplier) >> u64(64 - bits)
        while min(u64(slots[slot]), distinct[slots[slot]] ^ hashes[i]):  # taken by another hash
            slot = (slot + u64(1)) & mask
        # Whether a hash is new cannot be predicted, so the next free place is readied in any case.
        distinct[free], totals[free], firsts[free] = hashes[i], 0, i
        place = choose(i64(slots[slot]), u64(slots[slot]), free)
        slots[slot] = place
        totals[place] += counts[i]
        free += u64(place == free)
    return distinct[1:free], totals[1:free], firsts[1:free]
