"""Compiled kernels on disk, in place of Numba's own cache and in the folder that it would use.

Numba's misses a change to a callee or a constant of another file, and fails on a damaged file.
Here a file's name says what it was compiled from, and whatever is wrong with it costs a compile.

This rests on names that are private to Numba. If one is gone, either this module cannot be imported
or a load or save fails, and in each case the kernel is simply compiled.
"""

import dis
import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.cpu import CPUTargetOptions
from numba.core.runtime import _nrt_python
from numba.core.serialize import dumps
from numba.extending import is_jitted

from ptw.build import build

_VERSIONS = (sys.implementation.cache_tag, np.__version__, numba.__version__, llvmlite.__version__)
_COVERED_BY_VERSIONS = ("builtins", "math", "numba", "numpy", "types")
#: It adds to the compiler, even to what + means, so every kernel depends on its source.
_LANES, _LANES_FILE = "ptw.numerics.lanes", Path(__file__).with_name("numerics") / "lanes.py"
_UNROLLED = _LANES_FILE.with_name("unrolled.py")
_INSTRUCTIONS = _LANES_FILE.with_name("instructions.py")
_READ_WHOLE = (_LANES, "ptw.numerics.unrolled")
_SUFFIX = ".kernel"
#: No C code calls a kernel, so its wrapper for that need not be compiled.
OPTIONS = {"no_cfunc_wrapper": True} if hasattr(CPUTargetOptions, "no_cfunc_wrapper") else {}


def _ingredients(value: Any, scope: dict[str, Any], seen: list[Any]) -> Iterator[Any]:
    """All that Numba freezes into a kernel: its code, and every global that the code reads."""
    parts: list[Any] = []
    name = getattr(value, "__name__", None)
    home = name if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    package = str(home).partition(".")[0]
    if function := getattr(value, "py_func", None):  # a kernel, or unrolled code
        how = sorted(value.targetoptions.items()) if is_jitted(value) else _UNROLLED.read_bytes()
        yield function.__module__, function.__qualname__, how
        if value not in seen:
            seen.append(value)
            cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
            scope, parts = function.__globals__, [function.__code__, function.__defaults__, cells]
    elif isinstance(value, FunctionType) and package == "ptw" and home not in _READ_WHOLE:
        if value not in seen:  # a plain function, which unrolled code may call
            seen.append(value)
            scope, parts = value.__globals__, [value.__code__, value.__defaults__]
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames
        read = {op.argval for op in dis.get_instructions(value) if op.opname == "LOAD_GLOBAL"}
        parts = [value.co_consts, *(scope.get(name) for name in sorted(read))]
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        parts = list(value)
    elif isinstance(value, np.ndarray | np.generic):
        yield value.dtype, value.shape, value.tobytes()
    elif value is None or value is ... or isinstance(value, int | float | complex | str):
        yield value
    else:
        covered = name and (home in _READ_WHOLE or package in _COVERED_BY_VERSIONS)
        yield (
            (home, name) if covered else build()
        )  # what cannot be followed may change with any file
    for part in parts:
        yield from _ingredients(part, scope, seen)


def _layout(kind: Any) -> Any:
    """The fields of named tuples among the arguments, which their types' names leave out."""
    inner = kind if isinstance(kind, tuple) else getattr(kind, "types", ())
    return getattr(kind, "fields", None), [_layout(part) for part in inner]


def _digest(*facts: Any) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:20]


def _outside(library: Any) -> list[str]:
    """The symbols that machine code uses and does not hold."""
    module = library._final_module
    names = (v.name for v in (*module.functions, *module.global_variables) if v.is_declaration)
    return [name for name in names if not name.startswith("llvm.")]


@cache
def _name_runtime() -> None:
    for name, address in _nrt_python.c_helpers.items():
        binding.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def _provide(symbols: list[str], context: Any) -> None:
    """Starting the compiler provides them all, but takes a third of a small run."""
    _name_runtime()
    if not all(map(binding.address_of_symbol, symbols)):
        context.refresh()


class KernelCache(NullCache):  # type: ignore[misc]
    """A file, module.kernel.ingredients.target.kernel, for each signature and processor."""

    def __init__(self, dispatcher: Any, on_compile: Sequence[Callable[[], None]] = ()) -> None:
        self._on_compile = on_compile
        self._dispatcher, self._function = dispatcher, dispatcher.py_func

    @cached_property
    def _numba(self) -> Any:
        """Raises if neither the install folder nor the user's cache can be written."""
        return CompileResultCacheImpl(self._function)

    @cached_property
    def _stamp(self) -> str:
        lanes = _LANES_FILE.read_bytes() + _INSTRUCTIONS.read_bytes()
        return _digest(_VERSIONS, lanes, *_ingredients(self._dispatcher, {}, []))

    def _file(self, target: str) -> Path:
        module = self._function.__module__.rpartition(".")[2]
        name = f"{module}.{self._function.__name__}.{self._stamp}.{target}{_SUFFIX}"
        return Path(self._numba.locator.get_cache_path(), name)

    def _path(self, signature: Any, codegen: Any) -> Path:
        return self._file(_digest(signature, _layout(signature), codegen.magic_tuple()))

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            raw = self._path(signature, context.codegen()).read_bytes()
            # Damaged machine code would load, and then crash or give wrong numbers.
            if raw[:32] == hashlib.sha256(raw[32:]).digest():
                saved, symbols, compiled = pickle.loads(raw[32:])
                if saved == signature:
                    _provide(symbols, context)
                    return self._numba.rebuild(context, compiled)
        for tell in self._on_compile:
            tell()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if not self._numba.check_cachable(compiled):
                return
            path = self._path(signature, compiled.codegen)
            data = dumps((signature, _outside(compiled.library), self._numba.reduce(compiled)))
            staged = path.with_suffix(f".{os.urandom(6).hex()}{_SUFFIX}")
            try:
                staged.write_bytes(hashlib.sha256(data).digest() + data)
                staged.replace(path)
            finally:
                staged.unlink(missing_ok=True)
            self._remove_stale(path)

    def _remove_stale(self, fresh: Path) -> None:
        """This kernel's earlier builds, its module's former kernels, and Numba's own files."""
        module, own = fresh.name.split(".")[:2]
        for path in fresh.parent.glob(f"{module}.*.*.*"):
            _, name, stamp, *_ = path.name.split(".")
            stale = stamp != self._stamp if name == own else name not in self._function.__globals__
            if path.suffix in (".nbi", ".nbc") or (path.suffix == _SUFFIX and stale):
                path.unlink(missing_ok=True)


def never_compiled(kernel: Any) -> bool:
    """Whether it is not on disk, and will be once any process has compiled it."""
    with suppress(Exception):
        pattern = kernel._cache._file("*")
        return not kernel.signatures and not any(pattern.parent.glob(pattern.name))
    return False
