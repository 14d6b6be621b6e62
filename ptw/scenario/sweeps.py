"""Multiplying out the lists in a table of keys."""

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, get_args, get_origin

from ptw.errors import BadKey
from ptw.keys import Keys
from ptw.scenario.validation import is_table, parts

#: For each key of a table, every type that its value may have or hold.
Shape = Mapping[str, list[Any]]


@cache
def shape_of(model: type[Keys]) -> dict[str, list[Any]]:
    return {key: parts(field.annotation) for key, field in model.known().items()}


def _is_list(kind: Any) -> bool:
    origin: Any = get_origin(kind)
    return origin in (tuple, list)


def _inside(types: list[Any], value: Any) -> Shape:
    """Return the shape of a table of keys, a list of such tables, or a table by treatment."""
    if isinstance(value, list):
        return {str(place): types for place in range(1, len(value) + 1)}
    shape: dict[str, list[Any]] = {}
    for key, more in (item for kind in filter(is_table, types) for item in shape_of(kind).items()):
        shape[key] = shape.get(key, []) + more
    by_name = [p for kind in types if get_origin(kind) is dict for p in parts(get_args(kind)[1])]
    if not (shape or by_name):  # a table in the place of a number gives one for each level
        by_name = [kind for kind in types if kind is float]
    return dict.fromkeys(value if by_name else (), by_name) | shape


class Sweep:
    """A sweep is the values that a key, or a table, takes. It is counted without being built."""

    def __init__(self, value: Any, shape: Shape, path: str = "") -> None:
        self.value = value
        self.parts: dict[str, list[Sweep]] = {}
        #: The paths of the keys that are swept.
        self.paths: list[str] = []
        if not shape:
            return
        is_table_of_keys = isinstance(value, dict)
        entries = value if is_table_of_keys else dict(zip(shape, value, strict=True))
        for key, given in entries.items():
            here = f"{path}.{key}" if path else str(key)
            self._add(key, given, shape.get(key, []), here, may_sweep=is_table_of_keys)

    def _add(self, key: str, given: Any, types: list[Any], path: str, *, may_sweep: bool) -> None:
        if not isinstance(given, list | dict):  # most keys, and a search reads thousands of files
            self.parts[key] = [Sweep(given, {}, path)]
            return
        lists = [get_args(kind) for kind in types if _is_list(kind)]
        holds_tables = may_sweep and any(is_table(of[0]) for of in lists if of)
        if holds_tables and isinstance(given, dict):
            given = [given]
        swept = may_sweep and not holds_tables and bool(types) and isinstance(given, list)
        if swept and lists:  # a key that takes a list is swept by a list of lists
            swept = any(isinstance(one, list | dict) for one in given)
        if swept and not given:
            raise BadKey(path, "is an empty list; give at least one value")
        nested = list if holds_tables else dict
        self.parts[key] = [
            Sweep(one, _inside(types, one) if isinstance(one, nested) else {}, path)
            for one in (given if swept else [given])
        ]
        self.paths += [path] if swept else self.parts[key][0].paths

    def count(self) -> int:
        return math.prod(sum(one.count() for one in options) for options in self.parts.values())

    def __iter__(self) -> Iterator[Any]:
        if not self.paths:
            yield self.value
            return
        options = [list(itertools.chain(*part)) for part in self.parts.values()]
        for values in itertools.product(*options):
            yield (
                list(values)
                if isinstance(self.value, list)
                else dict(zip(self.parts, values, strict=True))
            )
