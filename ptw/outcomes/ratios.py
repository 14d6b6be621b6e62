"""True effects that are given as ratios to the control."""

from typing import Annotated, Any

from annotated_types import Ge, Le

from ptw.errors import BadKey
from ptw.keys import Number
from ptw.parts.arms import Arms

Ratio = Annotated[Number, Ge(1e-9), Le(1e9)]


def ratios_by_arm(arms: Arms, key: str, given: Any) -> tuple[float, ...]:
    """Return each arm's ratio. An arm that a table by name leaves out has 1."""
    ratios = arms.each(key, given, 1.0, one=False)
    if arms.first and ratios[0] != 1:
        raise BadKey(key, f"is against the control, {arms.control}; give that 1")
    return ratios


def chance_with_ratio(control: float, key: str, ratio: float) -> float:
    """Return the chance that has this `odds_ratio` or `risk_ratio` to the control's."""
    if ratio == 1:
        return control
    chance = control * ratio
    if key == "odds_ratio":
        chance /= chance + (1 - control)
    return float(f"{chance:.15g}")  # so that 0.3 times 0.7 is the 0.21 that a user would type
