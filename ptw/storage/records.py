"""Encoding results as bytes that are safe to load, even from a stranger's folder.

The format is a pickle that can name only the three builders below. NumPy's own pickles are not
admitted, since a forged one can make an array of raw pointers.
"""

import dataclasses
import importlib
import io
import pickle
import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from ptw.arrays import Array

#: NumPy's codes for truth values, numbers and strings, none of which holds a pointer.
_PLAIN_KINDS = "biufcSU"
_OWN_MODULE = re.compile(r"ptw(\.[a-z]\w*)+")  # not ptw.__main__, which runs when imported


def _array(dtype: str, shape: tuple[int, ...], transposed: bool, data: bytes) -> Array:
    if np.dtype(dtype).kind not in _PLAIN_KINDS:
        raise pickle.UnpicklingError(f"an array of {dtype} is not plain data")
    flat = np.frombuffer(data, dtype).copy()
    return flat.reshape(shape, order="F" if transposed else "C")


def _scalar(dtype: str, data: bytes) -> Any:
    return _array(dtype, (), False, data)[()]


def _record(module: str, name: str, values: list[Any]) -> Any:
    """Rebuild one of ptw's own dataclasses or named tuples from the values of its fields."""
    if not _OWN_MODULE.fullmatch(module):
        raise pickle.UnpicklingError(f"{module} is not part of ptw")
    kind = vars(importlib.import_module(module))[name]
    fields = _fields(kind)
    if issubclass(kind, tuple):
        return tuple.__new__(kind, values)
    record = object.__new__(kind)  # no __init__: nothing runs on a stranger's values
    for field, value in zip(fields, values, strict=True):
        object.__setattr__(record, field, value)
    return record


@cache
def _fields(kind: Any) -> tuple[str, ...]:
    """Return the field names of one of ptw's record types. Refuse any other type."""
    if isinstance(kind, type) and _OWN_MODULE.fullmatch(kind.__module__):
        if dataclasses.is_dataclass(kind):
            return tuple(field.name for field in dataclasses.fields(kind))
        if issubclass(kind, tuple):
            return tuple(vars(kind)["_fields"])
    raise TypeError(f"{kind} is not a plain array, a builtin container or a record of ptw")


_BUILDERS: dict[str, Callable[..., Any]] = {
    "_array": _array,
    "_scalar": _scalar,
    "_record": _record,
}


class _RecordPickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        kind: Any = type(value)
        if kind is np.ndarray and value.dtype.kind in _PLAIN_KINDS:
            # The memory order is kept because it sets the order of a sum, and so its last bit.
            transposed = value.flags.f_contiguous and not value.flags.c_contiguous
            return _array, (value.dtype.str, value.shape, transposed, value.tobytes("A"))
        if isinstance(value, np.generic) and value.dtype.kind in _PLAIN_KINDS:
            return _scalar, (value.dtype.str, value.tobytes())
        if value is _array or value is _scalar or value is _record:
            return NotImplemented
        values = [getattr(value, field) for field in _fields(kind)]
        return _record, (kind.__module__, kind.__name__, values)


class _RecordUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module != __name__ or name not in _BUILDERS:
            raise pickle.UnpicklingError(f"{module}.{name} is not plain data")
        # A pickle can set attributes on what it is given, so it gets a disposable wrapper.
        return partial(_BUILDERS[name])


def encode(result: object) -> bytes:
    buffer = io.BytesIO()
    writer = _RecordPickler(buffer, protocol=5)
    writer.fast = True  # no memo, so that equal results are equal bytes wherever they were made
    writer.dump(result)
    return buffer.getvalue()


def decode(data: bytes) -> Any:
    return _RecordUnpickler(io.BytesIO(data)).load()
