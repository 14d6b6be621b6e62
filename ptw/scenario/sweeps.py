"""Multiplying out the lists in a table of keys."""

import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import Any, get_origin

from ptw.errors import BadKey
from ptw.keys import Keys
from ptw.scenario.validation import inner_model, parts


@cache
def _takes_list(model: type[Keys], key: str) -> bool:
    field = model.model_fields.get(key)
    return field is not None and any(
        get_origin(p) in (tuple, list) for p in parts(field.annotation)
    )


class Sweep:
    """The values that a key, or a table of keys, takes. Counted without being built."""

    def __init__(self, value: Any, model: type[Keys] | None, path: str = "") -> None:
        self.value = value
        self.parts: dict[str, list[Sweep]] = {}
        #: The paths of the keys that are swept.
        self.paths: list[str] = []
        if not isinstance(value, dict) or model is None:
            return
        for key, given in value.items():
            here = f"{path}.{key}" if path else str(key)
            swept = isinstance(given, list) and key != "covariate" and key in model.model_fields
            if swept and _takes_list(model, key):
                swept = any(isinstance(one, list | dict) for one in given)
            if swept and not given:
                raise BadKey(here, "is an empty list; give at least one value")
            inner = inner_model(model, key)
            self.parts[key] = [Sweep(one, inner, here) for one in (given if swept else [given])]
            self.paths += [here] if swept else self.parts[key][0].paths

    def count(self) -> int:
        return math.prod(sum(one.count() for one in options) for options in self.parts.values())

    def __iter__(self) -> Iterator[Any]:
        if not self.paths:
            yield self.value
            return
        options = [list(itertools.chain(*part)) for part in self.parts.values()]
        for values in itertools.product(*options):
            yield dict(zip(self.parts, values, strict=True))
