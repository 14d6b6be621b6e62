"""Finding a key's value, or the covariates that it names, in a scenario's keys."""

import math
from collections.abc import Sequence
from typing import Any

from ptw import limits
from ptw.errors import BadKey, suggest
from ptw.parts.arms import Arms
from ptw.scenario.schema import Covariate


def value_at(column: str, keys: dict[str, Any], arms: Arms) -> Any:
    """Return the value that a results column names in the resolved keys, or None.

    Keys of `[treatments]` and `[[design]]` go by their own names, and others by their path, as
    `trend.size`. `success.t2` is one treatment's value.
    """
    first, *rest = column.split(".")
    tables = (table for table in (keys, keys["treatments"], keys["design"]) if first in table)
    found: Any = next(tables, keys).get(first)
    for place, step in enumerate(rest):
        if isinstance(found, dict):
            if (dotted := ".".join(rest[place:])) in found:  # a name such as antiviral.B
                return found[dotted]
            found = found.get(step)
        elif not isinstance(found, list):
            return None
        elif step.isdigit() and found and isinstance(found[0], dict):
            found = found[int(step) - 1] if 0 < int(step) <= len(found) else None
        elif step in arms.names and len(found) in (1, len(arms)):
            found = arms.each(column, found)[arms.names.index(step)]
        else:
            return None
    return found


def stratifying(
    names: Sequence[str] | None, covariates: Sequence[Covariate], key: str
) -> tuple[int, ...]:
    """Return the places of the covariates that a `stratify` key names."""
    if not names:
        return ()
    known = [covariate.name.casefold() for covariate in covariates]
    for name in names:
        if name.casefold() not in known:
            fix = suggest(name, known) if known else "describe it in a [[covariate]] table"
            raise BadKey(key, f"no covariate is called {name!r}; {fix}")
    places = tuple(sorted({known.index(name.casefold()) for name in names}))
    if math.prod(len(covariates[place].levels) for place in places) > limits.STRATA:
        raise BadKey(key, f"makes more than {limits.STRATA} strata; use fewer covariates")
    return places
