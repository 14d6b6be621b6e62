"""Compiled kernels on disk, in place of Numba's own cache and in the folder that it would use.

Numba's cache misses a change to a callee or a constant in another file, and fails on a damaged
file. Here a file's name holds a hash of all that it was compiled from, and a file that is stale or
damaged is simply compiled again.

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
_NUMERICS = Path(__file__).with_name("numerics")
#: These two extend the compiler, even in what + means, so every kernel depends on their source.
_LANES_FILE = _NUMERICS / "lanes.py"
_INSTRUCTIONS = _NUMERICS / "instructions.py"
#: Only unrolled code depends on this one.
_UNROLLED = _NUMERICS / "unrolled.py"
#: The source of these modules is hashed whole, so their functions need not be followed.
_HASHED_WHOLE = ("ptw.numerics.lanes", "ptw.numerics.unrolled")
_CHECKSUM_BYTES = 32
_SUFFIX = ".kernel"
#: No C code calls a kernel, so its wrapper for that need not be compiled.
OPTIONS = {"no_cfunc_wrapper": True} if hasattr(CPUTargetOptions, "no_cfunc_wrapper") else {}


def _ingredients(value: Any, scope: dict[str, Any], seen: list[Any]) -> Iterator[Any]:
    """Yield all that Numba freezes into a kernel: its code, and every global that the code reads.

    `scope` holds the globals of the function being followed, and `seen` the functions so far.
    """
    if getattr(value, "py_func", None):  # a kernel, or unrolled code
        yield from _kernel_ingredients(value, seen)
    elif _is_own_function(value):  # unrolled code may call a plain function
        if value not in seen:
            seen.append(value)
            for part in (value.__code__, value.__defaults__):
                yield from _ingredients(part, value.__globals__, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames
        yield from _ingredients(value.co_consts, scope, seen)
        for name in _globals_read(value):
            yield from _ingredients(scope.get(name), scope, seen)
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        for item in value:
            yield from _ingredients(item, scope, seen)
    elif isinstance(value, np.ndarray | np.generic):
        yield value.dtype, value.shape, value.tobytes()
    elif value is None or value is ... or isinstance(value, int | float | complex | str):
        yield value
    else:
        yield _identity(value)


def _kernel_ingredients(kernel: Any, seen: list[Any]) -> Iterator[Any]:
    function = kernel.py_func
    compiler = sorted(kernel.targetoptions.items()) if is_jitted(kernel) else _UNROLLED.read_bytes()
    yield function.__module__, function.__qualname__, compiler
    if kernel not in seen:
        seen.append(kernel)
        closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
        for part in (function.__code__, function.__defaults__, closure):
            yield from _ingredients(part, function.__globals__, seen)


def _is_own_function(value: Any) -> bool:
    if not isinstance(value, FunctionType):
        return False
    return _package(value.__module__) == "ptw" and value.__module__ not in _HASHED_WHOLE


def _package(module: str | None) -> str:
    return str(module).partition(".")[0]


def _globals_read(code: CodeType) -> list[str]:
    instructions = dis.get_instructions(code)
    return sorted({step.argval for step in instructions if step.opname == "LOAD_GLOBAL"})


def _identity(value: Any) -> object:
    """Identify a value that cannot be followed: by its name if that is safe, else by the build."""
    name = getattr(value, "__name__", None)
    module = name if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    if name and (module in _HASHED_WHOLE or _package(module) in _COVERED_BY_VERSIONS):
        return module, name
    return build()  # it may change with any file


def _field_names(numba_type: Any) -> Any:
    """Return the fields of named tuples among the arguments, which their types' names omit."""
    members = numba_type if isinstance(numba_type, tuple) else getattr(numba_type, "types", ())
    return getattr(numba_type, "fields", None), [_field_names(member) for member in members]


def _digest(*facts: Any) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:20]


def _external_symbols(library: Any) -> list[str]:
    """Return the symbols that the machine code uses and does not define."""
    module = library._final_module
    symbols = (*module.functions, *module.global_variables)
    names = (symbol.name for symbol in symbols if symbol.is_declaration)
    return [name for name in names if not name.startswith("llvm.")]


@cache
def _register_runtime() -> None:
    """Tell LLVM the address of each function of Numba's runtime."""
    for name, address in _nrt_python.c_helpers.items():
        binding.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def _provide_symbols(symbols: list[str], context: Any) -> None:
    """Make the symbols available. Starting the compiler does, but takes a third of a small run."""
    _register_runtime()
    if not all(map(binding.address_of_symbol, symbols)):
        context.refresh()


class KernelCache(NullCache):  # type: ignore[misc]
    """The cache keeps a file for each signature and processor.

    Its name is MODULE.FUNCTION.STAMP.TARGET.kernel, where STAMP is a hash of the kernel's
    ingredients, and TARGET a hash of the signature and the processor.
    """

    def __init__(self, dispatcher: Any, on_compile: Sequence[Callable[[], None]] = ()) -> None:
        self._on_compile = on_compile
        self._dispatcher = dispatcher
        self._function = dispatcher.py_func

    @cached_property
    def _numba(self) -> Any:
        """Return Numba's own serializer. This fails if no folder for a cache can be written."""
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
        return self._file(_digest(signature, _field_names(signature), codegen.magic_tuple()))

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            raw = self._path(signature, context.codegen()).read_bytes()
            checksum = raw[:_CHECKSUM_BYTES]
            data = raw[_CHECKSUM_BYTES:]
            # Damaged machine code would load, and then crash or give wrong numbers.
            if checksum == hashlib.sha256(data).digest():
                saved_signature, symbols, compiled = pickle.loads(data)
                if saved_signature == signature:
                    _provide_symbols(symbols, context)
                    return self._numba.rebuild(context, compiled)
        for notify in self._on_compile:
            notify()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if not self._numba.check_cachable(compiled):
                return
            path = self._path(signature, compiled.codegen)
            data = dumps(
                (signature, _external_symbols(compiled.library), self._numba.reduce(compiled))
            )
            staged = path.with_suffix(f".{os.urandom(6).hex()}{_SUFFIX}")
            try:
                staged.write_bytes(hashlib.sha256(data).digest() + data)
                staged.replace(path)
            finally:
                staged.unlink(missing_ok=True)
            self._remove_stale(path)

    def _remove_stale(self, fresh: Path) -> None:
        """Delete this kernel's earlier builds, its module's former kernels, and Numba's files."""
        module, this_kernel = fresh.name.split(".")[:2]
        for path in fresh.parent.glob(f"{module}.*.*.*"):
            _, name, stamp, *_ = path.name.split(".")
            if name == this_kernel:
                stale = stamp != self._stamp
            else:
                stale = name not in self._function.__globals__
            if path.suffix in (".nbi", ".nbc") or (path.suffix == _SUFFIX and stale):
                path.unlink(missing_ok=True)


def never_compiled(kernel: Any) -> bool:
    """Say whether a kernel is missing from the cache, and compiling would put it there."""
    with suppress(Exception):
        pattern = kernel._cache._file("*")
        return not kernel.signatures and not any(pattern.parent.glob(pattern.name))
    return False
