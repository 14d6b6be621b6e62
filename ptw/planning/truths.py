"""An outcome's true values, and the effects between them."""

import math
from typing import Any

from ptw.errors import BadKey
from ptw.outcomes.contract import Likelihood, likelihood_of
from ptw.parts.part import Ability
from ptw.results.truth import overall_effects
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import with_values
from ptw.stopping.benchmarks import benchmark_of

#: How far a value is sought from the control's: in SDs, or as a log ratio.
_FARTHEST = 8


def require_numbers(scenario: Scenario, key: str, what: str) -> None:
    """Refuse a truth that is more than one number for each arm, since `what` cannot use it."""
    outcome = scenario.outcome
    if not all(isinstance(value, int | float) for value in outcome.values or ()):
        other = (outcome.ratio_keys or outcome.chosen_by)[0]
        raise BadKey(key, f"{what} needs one number for each arm, not {outcome.key}; give {other}")


def is_discrete(scenario: Scenario) -> bool:
    """Say whether responses are successes, so that power zigzags and the error varies by null."""
    return Ability.SUCCESSES in scenario.outcome.gives


def compares_by_ratio(scenario: Scenario) -> bool:
    """Say whether true values are always positive, as hazards are, so that effects are ratios."""
    return scenario.outcome.span[0] > 0


def value_with_effect(scenario: Scenario, control: Any, effect: float, arm: int) -> Any:
    """Return the arm's value with this benefit over the `control`'s, or the nearest possible."""
    if not (effect or scenario.interacts):
        return control
    require_numbers(scenario, "plan.nulls", "a null at the margin")
    outcome = scenario.outcome
    low, high = outcome.span
    by_ratio = compares_by_ratio(scenario)

    def value(shift: float) -> float:
        shifted = control * math.exp(shift) if by_ratio else round(control + shift, 12)
        return float(min(max(shifted, low), high))

    def excess_effect(shift: float) -> float:
        treatments = [value(shift)] * (scenario.arms - 1)
        truth = with_values(scenario, (control, *treatments))
        return float(overall_effects(truth)[arm - 1, 0]) - effect

    if abs(excess_effect(outcome.sign * effect)) < 1e-10:  # as for a difference in means
        return value(outcome.sign * effect)
    unit = 1 if by_ratio else max(outcome.sds or (1.0,)) + abs(effect)
    far = _FARTHEST * unit
    if excess_effect(-far) * excess_effect(far) > 0:  # no value has that effect
        return value(min(-far, far, key=lambda shift: abs(excess_effect(shift))))
    from scipy.optimize import brentq

    shift = brentq(excess_effect, -far, far, xtol=1e-13)
    return float(f"{value(shift):.12g}")


def value_at_benchmark(scenario: Scenario, sign: int) -> float | None:
    """Return the true value on the boundary of the null, if claims are `against` a fixed value."""
    mean = scenario.comparisons.rows[0].benchmark(sign)
    if mean is None:
        return None
    outcome = scenario.outcome
    assert scenario.stopping is not None
    if likelihood_of(outcome) is not Likelihood.MULTINOMIAL:
        given = (one.keys.against for one in scenario.stopping.keyed_decisions().values())
        return next(v for v in given if v is not None and benchmark_of(outcome, v).mean == mean)
    from scipy.optimize import brentq

    require_numbers(scenario, "plan.nulls", "a null at a fixed mean utility")

    def excess(log_odds_ratio: float) -> float:
        means = with_values(scenario, (math.exp(log_odds_ratio),) * scenario.arms).means
        assert means is not None
        return means[0] - mean

    if excess(-_FARTHEST) * excess(_FARTHEST) > 0:
        raise BadKey(
            "plan.nulls", f"no odds ratio gives a mean utility of {mean:g}; change against"
        )
    return math.exp(brentq(excess, -_FARTHEST, _FARTHEST, xtol=1e-14))
