"""Arithmetic modulo the prime 2^64 - 59, for kernels.

The prime is above the absolute value of every count, so a count that is not zero can be divided
by, and never vanishes from a sum.
"""

from typing import Any

from llvmlite import ir
from numba import types

from sketchd.sketches.arithmetic.bits import address_of, machine_code, mul_high
from sketchd.sketches.jit import U64, device, u64

MODULUS = 2**64 - 59
_P = u64(MODULUS)
_WRAP = u64(59)  # 2^64 in the field


@device
def residue(word: U64) -> U64:
    return word - _P if word >= _P else word


@device
def signed_residue(count: int) -> U64:
    return u64(count) - (_WRAP & u64(count >> 63))


@device
def minus(a: U64, b: U64) -> U64:
    return a - b - _WRAP * u64(a < b)


@device
def plus(a: U64, b: U64) -> U64:
    return minus(a, _P - b)


@device
def times(a: U64, b: U64) -> U64:
    high, low = mul_high(a, b), a * b  # a unit of `high` is worth `_WRAP`
    folded = low + high * _WRAP
    rest = (mul_high(high, _WRAP) + u64(folded < low)) * _WRAP
    total = folded + rest
    return residue(total + _WRAP * u64(total < rest))


@device
def inverse(a: U64) -> U64:
    """By Euclid's algorithm, which takes few steps for a small count of either sign."""
    larger, smaller = _P, a
    before, factor = u64(0), u64(1)  # larger = before * a, and smaller = factor * a
    while smaller > u64(1):
        quotient = larger // smaller
        larger, smaller = smaller, larger - quotient * smaller
        before, factor = factor, minus(before, times(quotient, factor))
    return factor


@machine_code
def subtract_from_cell(_typing: Any, words: Any, at: Any, first: Any, second: Any) -> Any:
    """`minus` on the words `at` and `at + 1` of a contiguous array, in one vector operation."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        pair, lane = ir.VectorType(ir.IntType(64), 2), ir.IntType(32)
        address = address_of(context, builder, words, args[0], args[1], pair)
        amount = builder.insert_element(pair(None), args[2], lane(0))
        amount = builder.insert_element(amount, args[3], lane(1))
        before = builder.load(address, align=8)
        borrows = builder.sext(builder.icmp_unsigned("<", before, amount), pair)
        wrap = builder.and_(borrows, pair([int(_WRAP)] * 2))
        builder.store(builder.sub(builder.sub(before, amount), wrap), address, align=8)

    return types.void(words, types.int64, types.uint64, types.uint64), emit
