"""Array types, and the decorator that compiles a kernel."""

import ctypes
import math
from collections.abc import Callable
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ptw.errors import InputError
from ptw.interrupts import interrupt_deferred

Array = NDArray[Any]
Floats = NDArray[np.float64]

Function = TypeVar("Function", bound=Callable[..., Any])

#: Each is called when a kernel is not on disk, and is about to be compiled.
ON_COMPILE: list[Callable[[], None]] = []


def zeros(shape: int | tuple[int, ...], dtype: Any = np.float64) -> Array:
    """Like `np.zeros`, but starting on a cache line, so that no vector load straddles two."""
    raw = np.zeros(64 + (shape if isinstance(shape, int) else math.prod(shape)), dtype)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64
    return np.ndarray(shape, dtype, raw, start)


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk where a folder can be written.

    The cache follows every kernel and constant that a kernel reads, so they may come from any
    file. There is no fast-math: it would make results depend on the processor.
    """
    import numba

    saving = _kernel_cache()
    options = saving.OPTIONS if saving else {}
    compiled = numba.njit(error_model="numpy", **options)(function)
    if compiled is function:
        raise InputError("NUMBA_DISABLE_JIT: ptw's kernels only run compiled; unset it")
    if saving and hasattr(compiled, "_cache"):
        compiled._cache = saving.KernelCache(compiled, ON_COMPILE)
    if hasattr(compiled, "compile"):  # LLVM's callbacks lose Ctrl-C
        compiled.compile = interrupt_deferred()(compiled.compile)
    return cast(Function, compiled)


def never_compiled(compiled: Callable[..., Any]) -> bool:
    """Say whether a kernel is not on disk, and will be once any process has compiled it."""
    saving = _kernel_cache()
    return saving is not None and bool(saving.never_compiled(compiled))


@cache
def _kernel_cache() -> ModuleType | None:
    """Give the cache's module, or None if this Numba lacks a private name that it imports."""
    try:
        return import_module("ptw.kernel_cache")
    except ImportError:
        return None


# glibc gives large freed arrays back to the system, and faults them in again page by page, until
# it has seen a larger one freed. This untouched array nearly halves the cost of a random delay.
np.empty(30 * 2**20, np.uint8)
