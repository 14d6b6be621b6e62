"""A part in words, from its own docstring and keys."""

import inspect

from ptw.parts.part import Part


def paragraphs(part: type[Part]) -> list[str]:
    """A one-line summary, then the rest."""
    text = inspect.cleandoc(part.__doc__ or "") or f"The {part.role} {part.name}."
    return [" ".join(paragraph.split()) for paragraph in text.split("\n\n")]


def key_rows(part: type[Part]) -> list[list[str]]:
    """Each key's name, default and meaning."""
    rows = []
    for name, field in part.Keys.known().items():
        if name == part.chooser:
            continue
        value = field.default
        if field.is_required() or value in (None, ()):
            default = "required" if field.is_required() else ""
        elif isinstance(value, tuple):
            default = f"[{', '.join(f'{part:g}' for part in value)}]"
        else:
            default = f"{value:.4g}" if isinstance(value, float) else str(value)
            default = default.lower() if isinstance(value, bool) else default
        rows.append([name, default, field.description or ""])
    return rows
