"""Compiled kernels, typed by their annotations.

A `@kernel` is called from Python. Its annotations are its one machine signature, so it compiles
once, on first use, and is cached on disk; an array of another type is refused, where plain numba
would compile again or turn mixed integers into floats. A function with arrays of `Int` makes two
kernels, for 32 bits and for 64. A `@device` function is called from kernels.

Kernels release the GIL and check no index: callers validate first. Inside one, keep `U64` apart
from `int` (write `x >> u64(3)`), because numba computes a mixed expression as signed or as float.
"""

import hashlib
import inspect
import threading
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar, cast, get_args

import numba
import numpy as np

from sketchd.sketches.jit.disk_cache import KernelCache

T = TypeVar("T", bound=np.generic)
Int = TypeVar("Int", np.int32, np.int64)
F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R")


class _Layout(NamedTuple):
    ndim: int
    readonly: bool


# Spelled out because `_machine_type` takes it apart, and the make-up of NDArray varies with numpy.
_Array: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[T]]

# C-contiguous arrays that a kernel reads (In) or writes (Out), as in `In[np.uint64]`.
In: TypeAlias = Annotated[_Array[T], _Layout(1, True)]
In2: TypeAlias = Annotated[_Array[T], _Layout(2, True)]
In3: TypeAlias = Annotated[_Array[T], _Layout(3, True)]
Out: TypeAlias = Annotated[_Array[T], _Layout(1, False)]
Out2: TypeAlias = Annotated[_Array[T], _Layout(2, False)]
Out3: TypeAlias = Annotated[_Array[T], _Layout(3, False)]
U64: TypeAlias = Annotated[Any, "uint64"]

u64: Any = np.uint64
i64: Any = np.int64

_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean, U64: numba.uint64}
_thread = threading.local()
_kernels: list["_Kernel"] = []


class ColdKernelError(Exception):
    """A kernel would have to be compiled or loaded inside `without_compiling`."""


class KernelError(Exception):
    """A kernel cannot be compiled or cached here; the message says why."""


class _Kernel:
    def __init__(self, function: FunctionType, allocates: bool) -> None:
        self.function = function
        self.allocates = allocates
        self.run: Callable[..., Any] = self._first_run
        self.failed = False
        self.cache_refusal: str | None = None
        self._lock = threading.Lock()
        _kernels.append(self)

    __call__ = property(attrgetter("run"))  # a method would add a Python call to each

    def _first_run(self, *args: Any) -> Any:
        self.compile()
        return self.run(*args)

    def compile(self) -> None:
        if getattr(_thread, "hurried", False):
            raise ColdKernelError(self.function.__name__)
        with self._lock:
            if self.run != self._first_run:
                return
            try:
                self.run = self._compiled()
            except Exception as error:
                self.failed = True
                cause = " ".join(str(error).split())[:300]
                raise KernelError(
                    f"the kernel {self.function.__name__} does not compile with numba "
                    f"{numba.__version__} and numpy {np.__version__}: "
                    f"{type(error).__name__}: {cause}"
                ) from error
            self.failed = False

    def _compiled(self) -> Callable[..., Any]:
        if numba.config.DISABLE_JIT:
            raise RuntimeError("NUMBA_DISABLE_JIT is set")
        function = self.function
        hints = inspect.get_annotations(function, eval_str=True)
        signature = tuple(_machine_type(hints[p]) for p in inspect.signature(function).parameters)
        # numba checks only the kernel's own file for changes. The cache entry is named after
        # the function, so this name makes it depend on the device functions' files as well.
        function.__qualname__ = f"{function.__name__}_{_digest_of_callees(function)}"
        compiled = numba.njit(nogil=True, error_model="numpy", _nrt=self.allocates)(function)
        compiled._cache = cache = KernelCache(function)
        compiled.compile(signature)
        compiled.disable_compile()
        self.cache_refusal = cache.refusal
        return cast(Callable[..., Any], compiled)


def _kernel_of(function: FunctionType, allocates: bool) -> Callable[..., Any]:
    hints = function.__annotations__.values()
    place = next((at for at, hint in enumerate(hints) if _has_int(hint)), None)
    if place is None:
        return _Kernel(function, allocates)
    narrow, wide = (_Kernel(_with_int(function, each), allocates) for each in (np.int32, np.int64))
    return lambda *args: (narrow if args[place].itemsize == 4 else wide)(*args)


def _has_int(hint: Any) -> bool:
    return Int in getattr(hint, "__parameters__", ())


def _with_int(function: FunctionType, kind: type) -> FunctionType:
    copy = FunctionType(
        function.__code__, function.__globals__, f"{function.__name__}_{kind.__name__}"
    )
    hints = function.__annotations__.items()
    copy.__annotations__ = {name: hint[kind] if _has_int(hint) else hint for name, hint in hints}
    return copy


def kernel(function: F) -> F:
    """Compile `function` for calls from Python, with positional arguments."""
    return cast(F, _kernel_of(cast(FunctionType, function), allocates=True))


def lean_kernel(function: F) -> F:
    """A kernel that makes no array, so that numba need not count references to any.

    In a loop with many branches it would, with an atomic operation for each array that a device
    function is given, which can take longer than the function does.
    """
    return cast(F, _kernel_of(cast(FunctionType, function), allocates=False))


def device(function: F) -> F:
    """Compile `function` for calls from kernels, into which LLVM inlines it."""
    return cast(F, numba.njit(nogil=True, forceinline=True, error_model="numpy")(function))


def without_compiling(work: Callable[..., R], *args: Any) -> R:
    """Run `work`, raising ColdKernelError rather than waiting for the compiler."""
    _thread.hurried = True
    try:
        return work(*args)
    finally:
        _thread.hurried = False


def compile_module(name: str) -> int:
    """See that the disk cache holds the kernels of an imported module; return how many."""
    own = [found for found in _kernels if found.function.__module__ == name]
    for found in own:
        found.compile()
        if found.cache_refusal is not None:
            raise KernelError(
                "no folder takes compiled kernels, so each process compiles the missing ones in "
                f"memory: set NUMBA_CACHE_DIR to one that it can write ({found.cache_refusal})"
            )
    return len(own)


def check_kernels() -> None:
    """Raises KernelError unless a trial kernel runs, and those that failed before now compile."""
    _trial(np.zeros(1, np.uint64), np.zeros(1, np.uint64))
    for found in _kernels:
        if found.failed:
            found.compile()


@kernel
def _trial(source: In[np.uint64], target: Out[np.uint64]) -> None:
    target[0] = source[0]


def _machine_type(hint: Any) -> Any:
    if hint in _SCALARS:
        return _SCALARS[hint]
    array, layout = get_args(hint)
    scalar = get_args(get_args(array)[-1])[0]
    return numba.types.Array(
        numba.from_dtype(np.dtype(scalar)), layout.ndim, "C", readonly=layout.readonly
    )


def _digest_of_callees(function: FunctionType) -> str:
    """A digest of the source files and numeric constants that `function` is compiled from."""
    parts: set[bytes] = set()
    seen: set[FunctionType] = set()
    waiting = [function]
    while waiting:
        current = waiting.pop()
        if current in seen:
            continue
        seen.add(current)
        parts.add(Path(current.__code__.co_filename).read_bytes())
        names = current.__code__.co_names
        values = [current.__globals__.get(name) for name in names]
        modules = [vars(value) for value in values if isinstance(value, ModuleType)]
        for value in values + [module.get(name) for module in modules for name in names]:
            if isinstance(value, int | float | np.number):
                parts.add(repr(value).encode())
            elif isinstance(value, numba.core.dispatcher.Dispatcher | numba.extending._Intrinsic):
                waiting.append(value.__wrapped__)
    return hashlib.sha256(b"".join(sorted(parts))).hexdigest()[:12]
