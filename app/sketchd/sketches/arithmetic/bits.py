"""Machine operations that numba has no spelling for. Callable from kernels only."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def machine_code(typer: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(typer))


def address_of(context: Any, builder: Any, array_type: Any, array: Any, at: Any, kind: Any) -> Any:
    """For `emit`: element `at` of a contiguous array, as a pointer to the LLVM type `kind`."""
    start = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(start, [at]), kind.as_pointer())


@machine_code
def mul_high(_typing: Any, a: Any, b: Any) -> Any:
    """The upper 64 bits of the product of two U64."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), emit


@machine_code
def trailing_zeros(_typing: Any, x: Any) -> Any:
    """The number of trailing zero bits of a U64, as an int; 64 for zero."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.uint64), emit


@machine_code
def leading_zeros(_typing: Any, x: Any) -> Any:
    """The number of leading zero bits of a U64, as an int; 64 for zero."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.ctlz(args[0], ir.IntType(1)(0))

    return types.int64(types.uint64), emit


@machine_code
def count_ones(_typing: Any, x: Any) -> Any:
    """The number of set bits of a U64, as an int."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.uint64), emit


@machine_code
def choose(_typing: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a if condition else b` for two U64, which the compiler may not turn into a branch."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        chosen = builder.select(builder.icmp_unsigned("!=", args[0], args[0].type(0)), *args[1:])
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.uint64(types.int64, types.uint64, types.uint64), emit


def _unaligned_load(data: Any, bits: int) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        address = address_of(context, builder, data, args[0], args[1], ir.IntType(bits))
        return builder.zext(builder.load(address, align=1), ir.IntType(64))

    return types.uint64(data, types.int64), emit


@machine_code
def load64(_typing: Any, data: Any, at: Any) -> Any:
    """Eight little-endian bytes of a uint8 array, as a U64."""
    return _unaligned_load(data, 64)


@machine_code
def load32(_typing: Any, data: Any, at: Any) -> Any:
    """Four little-endian bytes of a uint8 array, as a U64."""
    return _unaligned_load(data, 32)


@machine_code
def store64(_typing: Any, data: Any, at: Any, word: Any) -> Any:
    """The inverse of `load64`."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        address = address_of(context, builder, data, args[0], args[1], ir.IntType(64))
        builder.store(args[2], address, align=1)

    return types.void(data, types.int64, types.uint64), emit


@machine_code
def prefetch(_typing: Any, array: Any, at: Any) -> Any:
    """Start to load element `at` of a contiguous array into the cache. Any `at` is harmless."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        word = ir.IntType(32)
        address = address_of(context, builder, array, args[0], args[1], ir.IntType(8))
        signature = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], signature)
        builder.call(hint, [address, word(0), word(3), word(1)])

    return types.void(array, types.int64), emit
