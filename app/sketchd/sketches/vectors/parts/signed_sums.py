"""The exact product of integer rows with a matrix of signs, several times as fast as BLAS.

The 16 signed sums of four inputs are tabulated, so that an output takes all four in one step. A
pass over the outputs takes as many tables as stay in the processor's first cache. Each lane is a
row, so one step serves `LANES` rows; where a pass's sums fit in 32 bits, a lane has two rows, as
`low + high * 2^32`.
"""

import numpy as np

from sketchd.sketches.arithmetic.lanes import (
    LANES,
    in_every_lane,
    load_lanes,
    store_lanes,
    zero_lanes,
)
from sketchd.sketches.jit import In2, Out2, device, kernel, u64
from sketchd.sketches.vectors.parts.points import Integers

BLOCK_ROWS = 2 * LANES
_BYTES = 8  # of signs, that an output reads in a pass
_INPUTS = 8 * _BYTES


@kernel
def signed_sums(signs: In2[np.uint8], steps: In2[np.int64], width: int) -> Integers:
    """Bit b of `signs[g, j]` is set where input 8 g + b is subtracted from output j."""
    images = np.empty((len(steps), width), np.int64)
    inputs, tables, outputs = zero_lanes(_INPUTS), zero_lanes(4 * _INPUTS), zero_lanes(2 * width)
    first = 0
    while first < len(steps):
        rows = steps[first : first + BLOCK_ROWS]
        rows = rows if _are_narrow(rows) else rows[:LANES]
        outputs[:] = 0
        for group in range(0, len(signs), _BYTES):
            if _transpose(rows, 8 * group, inputs):
                _tabulate(inputs, tables)
                _add_pass(signs, group, tables, outputs)
        _unpack(outputs, images[first : first + len(rows)])
        first += len(rows)
    return images


@device
def _are_narrow(rows: In2[np.int64]) -> bool:
    most = 0
    for row in range(len(rows)):
        for start in range(0, rows.shape[1], _INPUTS):
            total = 0
            for i in range(u64(start), u64(min(start + _INPUTS, rows.shape[1]))):
                total += abs(rows[row, i])
            most = max(most, total)
    return most < 2**31


@device
def _transpose(rows: In2[np.int64], start: int, inputs: Out2[np.int64]) -> bool:
    """Put each row's inputs from `start` in its lane, padded with zeros. False if all are zero."""
    inputs[:], bits = 0, 0
    for row in range(len(rows)):
        lane, shift = u64(row % LANES), 32 * (row // LANES)
        for i in range(u64(min(_INPUTS, rows.shape[1] - start))):
            inputs[i, lane] += rows[row, u64(start) + i] << shift
            bits |= rows[row, u64(start) + i]
    return bits != 0


@device
def _tabulate(inputs: In2[np.int64], tables: Out2[np.int64]) -> None:
    """An input is subtracted in the entries that have its bit set."""
    for table in range(_INPUTS // 4):
        total, start = in_every_lane(0), 16 * table
        for bit in range(4):
            total = total + load_lanes(inputs, 4 * table + bit)
        store_lanes(tables, start, total)
        for bit in range(4):
            value = load_lanes(inputs, 4 * table + bit)
            for known in range(start, start + (1 << bit)):
                store_lanes(tables, known + (1 << bit), load_lanes(tables, known) - (value + value))


@device
def _add_pass(
    signs: In2[np.uint8], group: int, tables: In2[np.int64], outputs: Out2[np.int64]
) -> None:
    """An output has two runs: the sum of whole lanes, which wraps around, and of their `high`."""
    for j in range(len(outputs) // 2):
        total = in_every_lane(0)
        for byte in range(_BYTES):
            pattern = signs[u64(min(group + byte, len(signs) - 1)), j]
            total = total + load_lanes(tables, 32 * byte + (pattern & 15))
            total = total + load_lanes(tables, 32 * byte + 16 + (pattern >> 4))
        high = total + in_every_lane(2**31) >> in_every_lane(32)
        store_lanes(outputs, 2 * j, load_lanes(outputs, 2 * j) + total)
        store_lanes(outputs, 2 * j + 1, load_lanes(outputs, 2 * j + 1) + high)


@device
def _unpack(outputs: In2[np.int64], images: Out2[np.int64]) -> None:
    """A few outputs of one row at a time: whole rows are often so far apart that they compete
    for one place in the cache."""
    width = images.shape[1]
    for start in range(0, width, _INPUTS):
        for row in range(len(images)):
            lane, shared = u64(row % LANES), row + LANES < len(images)
            for j in range(u64(start), u64(min(start + _INPUTS, width))):
                whole, high = outputs[u64(2) * j, lane], outputs[u64(2) * j + u64(1), lane]
                images[row, j] = high if row >= LANES else whole - (high << 32) * shared
