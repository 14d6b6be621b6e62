"""True effects that are given as ratios to the control."""

import math
from typing import Annotated, Any

from annotated_types import Ge, Le

from ptw.errors import BadKey
from ptw.keys import Number
from ptw.outcomes.level_effects import effects_in_regimens, is_by_level
from ptw.parts.arms import Arms

_LEAST = 1e-9
_MOST = 1e9
Ratio = Annotated[Number, Ge(_LEAST), Le(_MOST)]


def ratios_by_arm(arms: Arms, key: str, given: Any) -> tuple[float, ...]:
    """Return each arm's ratio. An arm that a table by name leaves out has 1."""
    if is_by_level(arms, key, given):
        return ratios_by_level(arms, key, given)
    ratios = arms.each(key, given, 1.0, one=False)
    if arms.first and ratios[0] != 1:
        raise BadKey(key, f"is against the control, {arms.control}; give that 1")
    return ratios


def ratios_by_level(arms: Arms, key: str, given: Any) -> tuple[float, ...]:
    """Return each regimen's ratio: the product of its levels'."""
    effects = effects_in_regimens(arms, key, given, 1.0)
    ratios = tuple(float(f"{math.prod(own):.15g}") for own in effects)
    for name, ratio in zip(arms.names, ratios, strict=True):
        if not _LEAST <= ratio <= _MOST:
            raise BadKey(key, f"multiplies to {ratio:g} on {name}; give ratios nearer to 1")
    return ratios


def chance_with_ratio(control: float, key: str, ratio: float) -> float:
    """Return the chance that has this `odds_ratio` or `risk_ratio` to the control's."""
    if ratio == 1:
        return control
    chance = control * ratio
    if key == "odds_ratio":
        chance /= chance + (1 - control)
    return float(f"{chance:.15g}")  # so that 0.3 times 0.7 is the 0.21 that a user would type


def ratio_of_chances(control: float, key: str, chance: float) -> float:
    """Return the `odds_ratio` or `risk_ratio` of a chance to the control's."""
    if key == "odds_ratio":
        return chance / max(1 - chance, 1e-12) * (1 - control) / control
    return chance / control
