"""Validating one table of keys, with errors in a statistician's words."""

from collections.abc import Container
from typing import Any, TypeVar, get_args, get_origin

from pydantic import ValidationError

from ptw.errors import BadKey, as_percent, suggest
from ptw.keys import Keys, choices
from ptw.scenario.toml_hints import advice_on_number

Model = TypeVar("Model", bound=Keys)

MISPLACED = "belongs to the whole file; move it above the first [table] line"
#: Pydantic puts these in the path of an error, beside the keys.
_NOT_KEYS = ("<value>", "<table>", "<number>", "[key]")
_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "at most"),
}
_KINDS = {
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "tuple_type": "a list such as [0.6, 0.8], or to sweep it a list of such lists",
    "model_type": "a table of keys",
    "dict_type": "a table of keys",
}


def parts(annotation: Any) -> list[Any]:
    """Return a type, and every type inside it."""
    return [annotation, *(part for inner in get_args(annotation) for part in parts(inner))]


def inner_model(model: type[Keys], key: str) -> type[Keys] | None:
    """Return the table of keys that `key` may hold."""
    field = model.known().get(key)
    return next(filter(is_table, parts(field.annotation)), None) if field else None


def is_table(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Keys)


def validate(model: type[Model], table: Any, prefix: str = "", above: Container[str] = ()) -> Model:
    """Return `table` as `model`, or raise a `BadKey` whose key starts with `prefix`.

    `above` are the keys of the whole file, which TOML puts in a table if they come after its line.
    """
    try:
        return model.model_validate(table)
    except ValidationError as failure:
        # A misspelled key is often the cause of the missing one.
        error = min(failure.errors(), key=lambda e: e["type"] != "extra_forbidden")
    path = [part for part in error["loc"] if part not in _NOT_KEYS]
    cause = error.get("ctx", {}).get("error")
    # A place in a list of tables counts from 1; one in a list of numbers is left out.
    while path and isinstance(path[-1], int) and not isinstance(cause, BadKey):
        path.pop()
    names = [str(part + 1) if isinstance(part, int) else part for part in path]
    if isinstance(cause, BadKey):
        raise BadKey(prefix + ".".join([*names, cause.key]), cause.problem)
    owner: type[Keys] = model
    for name in names[:-1]:
        owner = inner_model(owner, name) or owner
    key = (prefix + ".".join(names)).rstrip(". ")
    if error["type"] == "extra_forbidden" and names[-1] in above:
        raise BadKey(key, MISPLACED)
    raise BadKey(key, _problem(dict(error), owner, names[-1] if names else ""))


def _problem(error: dict[str, Any], owner: type[Keys], key: str) -> str:
    kind = error["type"]
    value = error["input"]
    context = error.get("ctx", {})
    shown = repr(value).lower() if isinstance(value, bool) else repr(value)
    shown = shown if len(shown) <= 40 else shown[:37] + "..."
    if kind == "extra_forbidden":
        return f"unknown key; {suggest(key, owner.known())}"
    if kind == "missing":
        return "missing; add it"
    if kind in _BOUNDS:
        name, words = _BOUNDS[kind]
        bound = context[name]
        fix = f"it must be {words} {f'{bound:,.0f}' if float(bound).is_integer() else bound}"
        percent = 5 <= value < 100 or (value == 100 and name == "le")
        if bound == 1 and name in ("lt", "le") and percent:
            fix += f" ({as_percent(value)})"
        return f"{shown} is out of range; {fix}"
    if kind == "literal_error":
        options = choices(owner.known()[key].annotation) if key in owner.known() else []
        fix = suggest(str(value), options) if options else f"use {context['expected']}"
        if key == "alternative" and "one" in str(value).casefold():
            fix = 'for one side, use "better" or "worse"'
        return f"{shown} is not one of its values; {fix}"
    if kind in ("too_short", "too_long"):
        bound = context.get("min_length") or context["max_length"]
        words = "at least" if kind == "too_short" else "at most"
        return f"has {len(value)} values; give {words} {bound}"
    if kind in _KINDS:
        if isinstance(value, str) and (advice := advice_on_number(value[:200])):
            return f"{shown} cannot be used; {advice}, with no quotes"
        quotes = ", without quotes" if isinstance(value, str) and kind != "string_type" else ""
        return f"{shown} cannot be used; give {_KINDS[kind]}{quotes}"
    return f"{shown} cannot be used; {error['msg'].removeprefix('Value error, ')}"
