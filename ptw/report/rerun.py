"""The command that repeats a real trial's analysis."""

import os
from dataclasses import fields, replace
from typing import Any

from ptw.real_trial.request import Request, flag_of

#: The options whose values go in one word; the others are repeated.
_LISTS = ("ordered", "utilities", "future")


def command(request: Request, seed: int | None) -> list[str] | None:
    """None if Python gave the data, the design or a plugin, and not as a file."""
    files = [one for one in (request.data, request.design, *request.plugins) if one is not None]
    if not all(isinstance(one, str | os.PathLike) for one in files):
        return None
    request = request if seed is None else replace(request, seed=seed)
    values = {
        field.name: value
        for table in (request.columns, request)
        for field in fields(table)
        if (value := getattr(table, field.name)) != field.default
        and field.name not in ("data", "columns")
    }
    words = ["ptw", "analyze"] + ([] if request.data is None else [os.fspath(request.data)])
    for name, value in values.items():
        several = isinstance(value, tuple) and name not in _LISTS
        for one in value if several else [value]:
            text = _text(one, "/" if name == "counts" else ",")
            words += [flag_of(name)] + [text] * (one is not True)
    return words


def _text(value: Any, joint: str) -> str:
    return joint.join(map(str, value)) if isinstance(value, tuple | list) else str(value)
