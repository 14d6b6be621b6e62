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

#: Each of these functions is called when a kernel is not on disk, and is about to be compiled.
ON_COMPILE: list[Callable[[], None]] = []

_CACHE_LINE = 64  # bytes


def zeros(shape: int | tuple[int, ...], dtype: Any = np.float64) -> Array:
    """Return an array of zeros that starts on a cache line, so that no vector straddles two."""
    size = shape if isinstance(shape, int) else math.prod(shape)
    padded = np.zeros(size + _CACHE_LINE, dtype)
    address = ctypes.addressof(ctypes.c_char.from_buffer(padded.data))
    bytes_to_next_line = -address % _CACHE_LINE
    return np.ndarray(shape, dtype, padded, bytes_to_next_line)


def kernel(function: Function) -> Function:
    """Compile a function on first use, and cache it on disk if a folder can be written.

    The cache follows every kernel and constant that a kernel reads, so they may come from any
    file. There is no fast-math: it would make results depend on the processor.
    """
    import numba

    disk_cache = _kernel_cache()
    options = disk_cache.OPTIONS if disk_cache else {}
    compiled = numba.njit(error_model="numpy", **options)(function)
    if compiled is function:
        raise InputError("NUMBA_DISABLE_JIT: ptw's kernels only run compiled; unset it")
    if disk_cache and hasattr(compiled, "_cache"):
        compiled._cache = disk_cache.KernelCache(compiled, ON_COMPILE)
    if hasattr(compiled, "compile"):  # a Ctrl-C inside one of LLVM's callbacks would be lost
        compiled.compile = interrupt_deferred()(compiled.compile)
    return cast(Function, compiled)


def never_compiled(compiled: Callable[..., Any]) -> bool:
    """Say whether a kernel is missing from the disk cache, and compiling would put it there."""
    disk_cache = _kernel_cache()
    return disk_cache is not None and bool(disk_cache.never_compiled(compiled))


@cache
def _kernel_cache() -> ModuleType | None:
    """Return the cache's module, or None if this Numba lacks a private name that it imports."""
    try:
        return import_module("ptw.kernel_cache")
    except ImportError:
        return None


# glibc gives large freed arrays back to the system, and faults them in again page by page, until
# it has seen a larger one freed. This untouched array nearly halves the cost of a random delay.
np.empty(30 * 2**20, np.uint8)
