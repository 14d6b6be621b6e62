"""Reading JSON as strictly as TOML is read, so that no key is lost in silence."""

import json
from typing import Any

from ptw.errors import InputError

#: No scenario comes near this, and code that walks one recurses.
_DEEPEST = 30


def json_keys(text: str, source: str) -> dict[str, Any]:
    """Return the object that the text holds. Errors call it `source`."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for key, value in pairs:
            if key in keys:
                raise InputError(f"{source}: {key[:80]!r} is given twice in one table; keep one")
            keys[key] = value
        return keys

    try:
        keys = json.loads(text, object_pairs_hook=without_repeats)
        json.dumps(keys, ensure_ascii=False).encode()  # an escape may be half a character
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source}: not valid JSON: {error}; check its commas, quotes and brackets"
        ) from None
    if not isinstance(keys, dict):
        raise InputError(f'{source}: has no keys; give one object, as in {{"patients": 100}}')
    if _deeper_than(keys, _DEEPEST):
        raise InputError(f"{source}: is nested more than {_DEEPEST} deep; give a scenario's keys")
    return keys


def _deeper_than(value: Any, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    parts = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_deeper_than(part, depth - 1) for part in parts)
