"""True effects that are given for the levels of domains, as `{ B = 0.8, dex = 0.67 }`.

A regimen has the effects of all its levels. `"B:dex"` names an interaction: a further effect in
the regimens that have both.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ptw.arrays import Array
from ptw.errors import BadKey
from ptw.parts.arms import Arms, joined
from ptw.parts.domains import PLUS, Domain, find_level, levels_called

#: It joins the levels in an interaction's name.
_COLON = ":"


def is_by_level(arms: Arms, key: str, given: Any) -> bool:
    """Say whether a key's value is a table by level, and not a list or a table by regimen."""
    if len(arms.domains) == 0 or not isinstance(given, Mapping):
        return False
    regimens = [name for name in given if PLUS in name]
    if regimens and len(regimens) < len(given):
        raise BadKey(
            key,
            f"names both levels and the regimen {regimens[0]!r}; give one or the other. For a "
            f'further effect of two levels together, write "{_an_interaction(arms.domains)}"',
        )
    return not regimens


def _an_interaction(domains: Sequence[Domain]) -> str:
    return _COLON.join(domain.levels[-1] for domain in domains[:2])


def effects_in_regimens(
    arms: Arms, key: str, given: Mapping[str, float], no_effect: float
) -> list[list[float]]:
    """Return the effects that each regimen has. A control may be named only with `no_effect`."""
    effects: list[list[float]] = [[] for _ in arms.names]
    seen = set()
    for name, effect in given.items():
        if _names_a_control(arms.domains, name):
            if effect != no_effect:
                raise BadKey(key, f"is against each domain's control; give {name!r} {no_effect:g}")
            continue
        regimens = tuple(np.flatnonzero(_regimens_with(arms.domains, name, key)))
        if regimens in seen:
            raise BadKey(key, f"names {name!r} twice; keep one value")
        seen.add(regimens)
        for regimen in regimens:
            effects[regimen].append(effect)
    return effects


def _names_a_control(domains: Sequence[Domain], name: str) -> bool:
    places = {level for _, level in levels_called(domains, name)}
    return places == {0}


def _regimens_with(domains: Sequence[Domain], name: str, key: str) -> Array:
    """Return the mask of the regimens that have a level, or every level of an interaction."""
    names = [name] if any(levels_called(domains, name)) else name.split(_COLON)
    levels = [find_level(domains, one, key) for one in names]
    if len({domain.name for domain, _ in levels}) < len(levels):
        raise BadKey(
            key, f"{name!r} names two levels of one domain, which no patient gets together"
        )
    if any(level == 0 for _, level in levels):
        raise BadKey(key, f"{name!r} names a control, which has no effect; name other levels")
    return np.asarray(np.all([domain.members[level] for domain, level in levels], axis=0))


def level_effect_words(arms: Arms, key: str, given: Any) -> str:
    """Describe the effects in sentences, if a key gives them by level; or else return ""."""
    if not arms.has_domains or not is_by_level(arms, key, given):
        return ""
    if not given:
        return "No level has an effect."
    effects = joined(
        f"{effect:g} for {name}"
        if any(levels_called(arms.domains, name))
        else f"a further {effect:g} for {joined(name.split(_COLON))} together"
        for name, effect in given.items()
    )
    combined = "sum" if key == "difference" else "product"
    return (
        f"The {key.replace('_', ' ')} is {effects}. Any other level has no effect, and a regimen "
        f"has the {combined} of its levels'."
    )


def with_dotted_levels(table: dict[str, Any]) -> dict[str, Any]:
    """Return a `[treatments]` table with "antiviral.B" where TOML has read a table in a table."""
    domains = table.get("domains")
    if not isinstance(domains, dict):
        return table
    levels = {
        str(name).casefold(): {str(level).casefold() for level in own}
        for name, own in domains.items()
        if isinstance(own, list | tuple)
    }
    return {
        key: _dotted(value, levels) if key != "domains" and isinstance(value, dict) else value
        for key, value in table.items()
    }


def _dotted(by_name: dict[str, Any], levels: dict[str, set[str]]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in by_name.items():
        known = levels.get(str(name).casefold(), set())
        if isinstance(value, dict) and any(str(level).casefold() in known for level in value):
            flat |= {f"{name}.{level}": own for level, own in value.items()}
        else:
            flat[name] = value
    return flat
