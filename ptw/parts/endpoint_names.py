"""What endpoints are called."""

from collections.abc import Iterable

from ptw.errors import BadKey, suggest

#: The endpoint that `[treatments]` describes, and the visit that `[early]` does.
PRIMARY = "primary"
EARLY = "early"


def find_endpoint(name: str | None, names: Iterable[str], key: str = "endpoint") -> str:
    """Return the one of `names` that a key gives, whatever its case. None means the primary."""
    if name is None:
        return PRIMARY
    known = list(names)
    for one in known:
        if one.casefold() == name.casefold():
            return one
    fix = suggest(name, known) if len(known) > 1 else "describe it in an [[endpoint]] table"
    raise BadKey(key, f"no endpoint is called {name!r}; {fix}")
