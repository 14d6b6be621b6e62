"""The command that repeats a real trial's analysis."""

import os
from dataclasses import fields, replace
from typing import Any

from ptw.real_trial.request import Request, flag_of

#: These options take all their values in one word. Any other is repeated for each value.
_LIST_OPTIONS = ("ordered", "utilities", "future")


def analyze_command(request: Request, seed: int | None) -> list[str] | None:
    """Return the command's words, or None if the data, design or a plugin is not a file."""
    inputs = [request.data, request.design, *request.plugins]
    if not all(given is None or isinstance(given, str | os.PathLike) for given in inputs):
        return None
    if seed is not None:
        request = replace(request, seed=seed)
    request = replace(request, look=False, overrule=(), note=None)  # the log has them now
    words = ["ptw", "analyze"]
    if request.data is not None:
        words.append(os.fspath(request.data))
    for name, value in _given_options(request).items():
        repeated = isinstance(value, tuple) and name not in _LIST_OPTIONS
        for item in value if repeated else [value]:
            words += _option_words(name, item)
    return words


def _given_options(request: Request) -> dict[str, Any]:
    """Return the options that differ from their defaults."""
    options = {}
    for group in (request.columns, request):
        for field in fields(group):
            value = getattr(group, field.name)
            if field.name not in ("data", "columns") and value != field.default:
                options[field.name] = value
    return options


def _option_words(name: str, value: Any) -> list[str]:
    if value is True:
        return [flag_of(name)]
    if isinstance(value, tuple | list):
        separator = "/" if name == "counts" else ","
        return [flag_of(name), separator.join(map(str, value))]
    return [flag_of(name), str(value)]
