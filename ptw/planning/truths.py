"""An outcome's true values, and the effects between them."""

import math
from typing import Any

from ptw.errors import BadKey
from ptw.parts.part import Ability
from ptw.results.truth import overall_effects
from ptw.scenario.model import Scenario
from ptw.scenario.variations import with_values

#: How far a value is sought from the control's: in SDs, or as a log ratio.
_FAR = 8


def numbers(scenario: Scenario, key: str, what: str) -> None:
    """Refuse a truth that is more than one number for each arm."""
    outcome = scenario.outcome
    if not all(isinstance(value, int | float) for value in outcome.values or ()):
        other = outcome.chosen_by[0]
        raise BadKey(key, f"{what} needs one number for each arm, not {outcome.key}; give {other}")


def is_discrete(scenario: Scenario) -> bool:
    """If so, power is a sawtooth in the size, and the type I error depends much on the null."""
    return Ability.SUCCESSES in scenario.outcome.gives


def by_ratios(scenario: Scenario) -> bool:
    return scenario.outcome.span[0] > 0


def with_effect(scenario: Scenario, control: Any, effect: float, arm: int) -> Any:
    """The arm's value with this benefit over the `control`'s, or the nearest that can be."""
    if not (effect or scenario.interacts):
        return control
    numbers(scenario, "plan.nulls", "a null at the margin")
    outcome, (low, high) = scenario.outcome, scenario.outcome.span

    def value(step: float) -> float:
        moved = control * math.exp(step) if by_ratios(scenario) else round(control + step, 12)
        return float(min(max(moved, low), high))

    def miss(step: float) -> float:
        truth = with_values(scenario, (control, *[value(step)] * (scenario.arms - 1)))
        return float(overall_effects(truth)[arm - 1, 0]) - effect

    if abs(miss(outcome.sign * effect)) < 1e-10:  # as for a difference in means
        return value(outcome.sign * effect)
    far = _FAR * (1 if by_ratios(scenario) else max(outcome.sds or (1.0,)) + abs(effect))
    if miss(-far) * miss(far) > 0:
        return value(min(-far, far, key=lambda step: abs(miss(step))))
    from scipy.optimize import brentq

    return float(f"{value(brentq(miss, -far, far, xtol=1e-13)):.12g}")
