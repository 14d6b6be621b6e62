"""A rule in words, from its own docstring and keys."""

import inspect

from ptw.rules.contract import Rule


def paragraphs(rule: type[Rule]) -> list[str]:
    """A one-line summary, then the rest."""
    text = inspect.cleandoc(rule.__doc__ or "") or f"The rule {rule.name}."
    return [" ".join(paragraph.split()) for paragraph in text.split("\n\n")]


def scope(rule: type[Rule]) -> str:
    arms = "two treatments" if rule.two_arms_only else "two or more treatments"
    return f"{arms}; {'binary' if rule.binary_only else 'binary or normal'} outcomes"


def key_rows(rule: type[Rule]) -> list[list[str]]:
    """Each key's name, default and meaning."""
    rows = []
    for name, field in rule.Keys.model_fields.items():
        value = field.default
        if field.is_required() or value is None:
            default = "required" if field.is_required() else ""
        elif isinstance(value, tuple):
            default = f"[{', '.join(f'{part:g}' for part in value)}]"
        else:
            default = f"{value:.4g}" if isinstance(value, float) else str(value)
        rows.append([name, default, field.description or ""])
    return rows
