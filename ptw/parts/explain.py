"""A part in words, from its own docstring and keys."""

import inspect
from typing import Any

from ptw.parts.part import Part, kind_of


def paragraphs(part: type[Part]) -> list[str]:
    """Return the paragraphs of a part's docstring, each on one line."""
    text = inspect.cleandoc(part.__doc__ or "") or f"The {kind_of(part).role} {part.name}."
    return [" ".join(paragraph.split()) for paragraph in text.split("\n\n")]


def worded(part: Part) -> str:
    """Return a part's own `words`, or plain ones if it only inherits a shipped part's."""
    owner = next(base for base in type(part).__mro__ if "words" in vars(base))
    words = vars(owner)["words"]
    own = owner.__module__.startswith("ptw.") != part.is_plugin()
    takes_nothing = inspect.isfunction(words) and words.__code__.co_argcount == 1
    said = words(part) if own and takes_nothing else None
    return said if isinstance(said, str) else Part.words(part)


def _as_typed(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_as_typed, value))}]"
    if isinstance(value, str):
        return f'"{value}"'
    return f"{value:.4g}" if isinstance(value, float) else str(value).lower()


def key_rows(part: type[Part]) -> list[list[str]]:
    """Return each key's name, default and meaning."""
    rows = []
    for name, field in part.Keys.known().items():
        if name == kind_of(part).chooser:
            continue
        value = field.get_default(call_default_factory=True)
        if field.is_required() or value in (None, ()):
            default = "required" if field.is_required() else ""
        else:
            default = _as_typed(value)
        rows.append([name, default, field.description or ""])
    return rows
