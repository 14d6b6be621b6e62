"""The `[parameters]` table: named values, which any key may take by writing "$name"."""

import itertools
import math
import re
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

from pydantic import Field, model_validator

from ptw.errors import BadKey, suggest
from ptw.keys import Keys, Number, Positive
from ptw.scenario.validation import validate

_NAME = re.compile(r"[^\W\d][\w-]{0,59}")
#: These keys hold a user's own words, in which a dollar sign is only text.
_TEXT_KEYS = ("name", "names", "levels", "title", "labels", "report", "data")
#: The columns that tables of results have, beside those of the swept keys.
_RESULT_COLUMNS = (
    *("scenario", "design", "rule", "truth", "metric", "treatment", "estimate", "mcse"),
    *("look", "versus", "step", "count", "probability", "common_value", "type_i_error"),
)


class RangeKeys(Keys):
    """A range includes both of its ends. With no step, it is continuous."""

    start: Number = Field(alias="from", description="The lowest value")
    to: Number = Field(description="The highest value")
    step: Positive | None = Field(None, description="The distance between two values")

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.to <= self.start:
            raise BadKey("to", f"is not above from, {self.start:g}; raise it, or give one value")
        if self.step and self.step > (self.to - self.start) * (1 + 1e-9):
            raise BadKey("step", "is longer than the range; shorten it")
        return self


@dataclass(frozen=True)
class NamedParameter:
    """A named parameter has a list of values, or a range of them."""

    name: str
    listed: tuple[Any, ...] = ()
    span: RangeKeys | None = None

    def count(self) -> float:
        """Return the number of its values, which is infinite for a continuous range."""
        if self.span is None:
            return len(self.listed)
        if self.span.step is None:
            return math.inf
        length = _decimal(self.span.to) - _decimal(self.span.start)
        # If the steps miss the upper end, it is one more value.
        return math.ceil(length / _decimal(self.span.step) - Decimal("1e-6")) + 1

    def value(self, place: int) -> Any:
        """Return the value at this place, from 0, of a list or of a range with a step."""
        if self.span is None:
            return self.listed[place]
        assert self.span.step is not None
        if place == self.count() - 1:
            return as_number(self.span.to)
        return as_number(float(_decimal(self.span.start) + place * _decimal(self.span.step)))

    def values(self) -> list[Any]:
        return [self.value(place) for place in range(int(self.count()))]


def _decimal(number: float) -> Decimal:
    """Return a number as it was typed, so that steps of 0.1 give 0.3 and nothing near it."""
    return Decimal(repr(number))


def as_number(value: float) -> int | float:
    """Return a whole number as an integer, which keys that count things need."""
    return int(value) if value.is_integer() else value


def read_parameters(keys: Mapping[str, Any]) -> dict[str, NamedParameter]:
    """Return a file's parameters, by name."""
    table = keys.get("parameters", {})
    if not isinstance(table, dict):
        raise BadKey("parameters", "must be a table; start it with a line [parameters]")
    return {name: _read_parameter(name, given) for name, given in table.items()}


def _read_parameter(name: str, given: Any) -> NamedParameter:
    key = f"parameters.{name}"
    if not _NAME.fullmatch(name):
        raise BadKey(key, "cannot be a name; use letters, digits and _, and begin with a letter")
    if names_in(given):
        raise BadKey(key, "cannot take another parameter; give its values")
    if isinstance(given, dict):
        return NamedParameter(name, span=validate(RangeKeys, given, f"{key}."))
    if given == []:
        raise BadKey(key, "is an empty list; give at least one value")
    return NamedParameter(name, tuple(given) if isinstance(given, list) else (given,))


def _referred_to(value: Any) -> str | None:
    """Return the name in a value such as "$first"."""
    if isinstance(value, str) and value.startswith("$") and _NAME.fullmatch(value[1:]):
        return value[1:]
    return None


def names_in(value: Any, path: str = "") -> dict[str, str]:
    """Return the parameters that a value refers to at any depth, each with a key that does so."""
    if name := _referred_to(value):
        return {name: path}
    found: dict[str, str] = {}
    if isinstance(value, dict):
        for key, inner in value.items():
            if key not in _TEXT_KEYS:
                found |= names_in(inner, f"{path}.{key}" if path else key)
    elif isinstance(value, list):
        for inner in value:
            found |= names_in(inner, path)
    return found


def used_in(tables: Any, parameters: Mapping[str, NamedParameter]) -> list[NamedParameter]:
    """Return the parameters that the tables use, in the file's order. Refuse an unknown one."""
    if not parameters:
        return []
    names = names_in(tables)
    for name, key in names.items():
        if name not in parameters:
            raise BadKey(key, f"no parameter is called {name!r}; {suggest(name, parameters)}")
    return [parameter for name, parameter in parameters.items() if name in names]


def substituted(value: Any, values: Mapping[str, Any]) -> Any:
    """Return the value with each "$name" that is in `values` replaced."""
    if not values:
        return value
    if isinstance(value, dict):
        return {
            key: inner if key in _TEXT_KEYS else substituted(inner, values)
            for key, inner in value.items()
        }
    if isinstance(value, list):
        return [substituted(inner, values) for inner in value]
    name = _referred_to(value)
    return values.get(name, value) if name else value


def with_constants(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return a file's keys, with each parameter that has only one value put in its places."""
    parameters = read_parameters(keys)
    values = {name: one.value(0) for name, one in parameters.items() if one.count() == 1}
    filled = dict(substituted(dict(keys), values))
    if values:
        unused = {name for name in values if name not in names_in(dict(keys))}
        table = keys["parameters"]
        filled["parameters"] = {k: v for k, v in table.items() if k not in values or k in unused}
    return filled


def combinations(parameters: Sequence[NamedParameter], most: int) -> Iterator[dict[str, Any]]:
    """Yield every combination of the parameters' values, unless there are more than `most`."""
    for parameter in parameters:
        if parameter.count() == math.inf:
            raise BadKey(
                f"parameters.{parameter.name}",
                "is a continuous range, which only `ptw optimize` searches; give it a step, or "
                "a list of values",
            )
    count = math.prod(int(parameter.count()) for parameter in parameters)
    if count > most:
        raise BadKey(
            "parameters",
            f"their values make {count:,} combinations, past the limit of {most:,}; give fewer, "
            "or search them with `ptw optimize`",
        )
    names = [parameter.name for parameter in parameters]
    for values in itertools.product(*(parameter.values() for parameter in parameters)):
        yield dict(zip(names, values, strict=True))


def column_of(name: str, taken: Container[str]) -> str:
    """Return the results column of a parameter: its name, unless that means something else."""
    return f"parameters.{name}" if name in taken or name in _RESULT_COLUMNS else name


def idle_parameters(keys: Mapping[str, Any]) -> Iterator[str]:
    """Yield a warning for each parameter that no key takes."""
    names = keys.get("parameters", {})
    used = names_in(dict(keys)) if names else {}
    for name in names:
        if name not in used:
            yield f'parameters.{name}: does nothing, since no key is "${name}". Remove it.'
