"""Converting the arguments of `ptw.analyze` to the form that the command line gives them."""

import os
from collections.abc import Mapping
from dataclasses import fields
from numbers import Real
from typing import Any

from ptw.data.keys import as_conditions
from ptw.data.read_options import ReadOptions
from ptw.data.text import as_text
from ptw.errors import InputError, suggest
from ptw.keys import whole_float_as_int
from ptw.real_trial.request import Request
from ptw.scenario.document import plain

#: These options take one value of the data file, or several.
_DATA_VALUES = {"success_value", "failure_value", "event_value", "where", "missing", "blank"}
_DATA_VALUES |= {"endpoint", "overrule"}
#: These take one name, which may be given as a number.
_NAMES = {"lost_value", "control"}
#: These take a list, or one text with commas.
_LISTS = {"ordered", "utilities"}
#: These take a whole number.
_WHOLE = {"resamples", "adjusted_trials", "seed"}


def request_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return keyword options as fields of a `Request`, with those for reading in `columns`."""
    # The option `order_by` sets the field `order`.
    read_fields = {"order_by" if name == "order" else name: name for name in vars(ReadOptions())}
    known = [*read_fields, *(field.name for field in fields(Request))]
    options = plain(options)
    for name in options:
        if name not in known:
            raise InputError(f"{name}: unknown option; {suggest(name, known)}")
    for name in _DATA_VALUES & options.keys():
        options[name] = tuple(map(as_text, as_items(as_conditions(options[name]))))
    reading = {field: options.pop(name) for name, field in read_fields.items() if name in options}
    for name in _NAMES & options.keys():
        options[name] = str(options[name])
    for name in _WHOLE & options.keys():
        options[name] = whole_float_as_int(options[name])
    for name in _LISTS & options.keys():
        given = options[name] or ()
        entries = given.split(",") if isinstance(given, str) else as_items(given)
        options[name] = tuple(map(str, entries))
    return dict(columns=ReadOptions(**reading), **options)


def as_items(given: Any, separator: str = "") -> tuple[Any, ...]:
    """Return one value, several, or pairs by arm, as the command line would repeat them."""
    if isinstance(given, Mapping):
        return tuple(f"{arm}={separator.join(map(str, pair))}" for arm, pair in given.items())
    if isinstance(given, str | Real | os.PathLike | type):
        return (given,)
    return tuple(given)


def as_priors(given: Any) -> tuple[Any, ...]:
    """Return a tuple of priors, from one pair of numbers or from a pair for each arm."""
    items = as_items(given, ",")
    is_one_pair = items and isinstance(items[0], Real)
    return (items,) if is_one_pair else items
