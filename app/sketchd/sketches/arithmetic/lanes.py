"""Eight numbers that a kernel loads, adds, multiplies and stores as one.

numba makes vector code only of long, plain loops, and keeps no vector in a register from one loop
to the next. LLVM fits these to any processor, and a lane's result is that of a lone number:
integers wrap around, and floats are rounded after each operation.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from sketchd.sketches.arithmetic.bits import address_of, machine_code
from sketchd.sketches.jit import device, i64

LANES = 8


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, number: Any) -> None:
        self.number = number
        super().__init__(f"Lanes({number})")


def _model(manager: Any, lanes: _Lanes) -> Any:
    vector = ir.VectorType(manager.lookup(lanes.number).get_value_type(), LANES)
    return models.PrimitiveModel(manager, lanes, vector)


def _define(operation: Callable[..., Any], on_integers: str, on_floats: str) -> None:
    def result(a: Any, b: Any) -> Any:
        return a if isinstance(a, _Lanes) and a == b else None

    def emit(_context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floats = isinstance(signature.return_type.number, types.Float)
        return getattr(builder, on_floats if floats else on_integers)(*args)

    type_callable(operation)(lambda _context: result)
    lower_builtin(operation, _Lanes, _Lanes)(emit)


register_model(_Lanes)(_model)
_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.rshift, "ashr", "")


def _address(context: Any, builder: Any, array: Any, args: Any) -> Any:
    first = builder.mul(args[1], args[1].type(LANES))
    lanes = context.get_value_type(_Lanes(array.dtype))
    return address_of(context, builder, array, args[0], first, lanes)


@machine_code
def load_lanes(_typing: Any, array: Any, run: Any) -> Any:
    """Run number `run` of a contiguous array of any shape, which is read as runs of `LANES`."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args), align=1)

    return _Lanes(array.dtype)(array, types.int64), emit


@machine_code
def store_lanes(_typing: Any, array: Any, run: Any, lanes: Any) -> Any:
    """Write where `load_lanes` reads."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args), align=1)

    return types.void(array, types.int64, _Lanes(array.dtype)), emit


@machine_code
def in_every_lane(_typing: Any, number: Any) -> Any:
    number = types.unliteral(number)

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        vector, index = context.get_value_type(_Lanes(number)), ir.IntType(32)
        first = builder.insert_element(vector(None), args[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))

    return _Lanes(number)(number), emit


@device
def zero_lanes(runs: int) -> NDArray[np.int64]:
    """A row of zeros for each run. None lies across two cache lines, which would halve speed."""
    words = np.zeros((runs + 1) * LANES, np.int64)
    start = -i64(words.ctypes.data) // 8 % LANES
    return words[start : start + runs * LANES].reshape(runs, LANES)
