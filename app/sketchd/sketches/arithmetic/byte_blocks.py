"""Finding a byte among 64 at once. Callable from kernels only."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from sketchd.sketches.arithmetic.bits import address_of, machine_code
from sketchd.sketches.jit import U64, In, device, u64

BLOCK = 64


def _compare_block(operator: str) -> Any:
    """An intrinsic that compares 64 bytes with one, in vector instructions, giving a bit each."""

    def typer(_typing: Any, data: Any, at: Any, byte: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            block, index = ir.VectorType(ir.IntType(8), BLOCK), ir.IntType(32)
            address = address_of(context, builder, data, args[0], args[1], block)
            one = builder.insert_element(
                block(None), builder.trunc(args[2], block.element), index(0)
            )
            copies = builder.shuffle_vector(one, one, ir.VectorType(index, BLOCK)(None))
            bits = builder.icmp_unsigned(operator, builder.load(address, align=1), copies)
            return builder.bitcast(bits, ir.IntType(BLOCK))

        return types.uint64(data, types.int64, types.int64), emit

    return machine_code(typer)


_equal_in_block = _compare_block("==")
_less_in_block = _compare_block("<")


@device
def find_in_block(data: In[np.uint8], at: int, byte: int) -> U64:
    """Bit i is set where `data[at + i]` is `byte`, for up to 64 bytes."""
    if at + BLOCK <= len(data):
        return _equal_in_block(data, at, byte)
    bits = u64(0)
    for i in range(len(data) - at):
        bits |= u64(data[at + i] == byte) << u64(i)
    return bits


@device
def find_less_in_block(data: In[np.uint8], at: int, byte: int) -> U64:
    """As `find_in_block`, for the bytes below `byte`."""
    if at + BLOCK <= len(data):
        return _less_in_block(data, at, byte)
    bits = u64(0)
    for i in range(len(data) - at):
        bits |= u64(data[at + i] < byte) << u64(i)
    return bits
