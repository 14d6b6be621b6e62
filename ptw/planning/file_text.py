"""A scenario's keys as TOML, laid out as a person would write them."""

from collections.abc import Iterator
from typing import Any

import tomli_w


class Labelled(list[Any]):
    """A sweep, with a comment on each of its values."""

    def __init__(self, values: list[Any], labels: list[str]) -> None:
        super().__init__(values)
        self.labels = labels


def lines_of(table: dict[str, Any], path: str = "") -> Iterator[str]:
    inner = {key: value for key, value in table.items() if _is_section(value)}
    for key, value in table.items():
        if key in inner:
            continue
        if not isinstance(value, Labelled):
            yield f"{_key(key)} = {_inline(value)}"
            continue
        yield f"{_key(key)} = ["
        yield from (f"  {_inline(v)}, # {why}" for v, why in zip(value, value.labels, strict=True))
        yield "]"
    for key, value in inner.items():
        name, many = path + _key(key), isinstance(value, list)
        for one in value if many else [value]:
            yield f"\n[[{name}]]" if many else f"\n[{name}]"
            yield from lines_of(one, f"{name}.")


def _is_section(value: Any) -> bool:
    first = value[0] if type(value) is list and value else value
    return isinstance(first, dict) and "by_look" not in first


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(k)} = {_inline(v)}' for k, v in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    text = tomli_w.dumps({"key": value}).removeprefix("key = ").removesuffix("\n")
    return text.removesuffix(".0")
