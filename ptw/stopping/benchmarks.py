"""The fixed values that the arms of a trial with no control are judged `against`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ptw.errors import BadKey, as_percent
from ptw.outcomes.contract import Likelihood, Outcome, likelihood_of
from ptw.parts.comparisons import BENEFIT, HARM, NullMargins
from ptw.parts.endpoint_names import PRIMARY
from ptw.stopping.actions import ACTIONS
from ptw.stopping.decision_keys import DecisionKeys


class Benchmark(NamedTuple):
    """A benchmark is a fixed value of the outcome. On both its scales, higher is better."""

    #: It is on the scale of `Outcome.means`, and on that of the posterior.
    mean: float
    on_posterior: float
    #: It names the value with its unit, as "a risk of 0.2".
    words: str


def benchmark_of(outcome: Outcome, value: float) -> Benchmark:
    """Read `against`, which is on the scale of the file, or raise `BadKey`."""
    if outcome.arms.control is not None:
        raise BadKey(
            "against",
            f"is for a trial with no control, and {outcome.arms.control} is one; remove it, or "
            "give control = false under [treatments]",
        )
    likelihood = likelihood_of(outcome)
    if likelihood is Likelihood.EXPONENTIAL:
        return _of_times(outcome, value)
    if likelihood is Likelihood.MULTINOMIAL:
        low, high = outcome.utilities.min(), outcome.utilities.max()
        if not low < value < high:
            raise BadKey("against", f"is a mean utility; give one between {low:g} and {high:g}")
        return Benchmark(value, value, f"a mean utility of {value:g}")
    mean = outcome.sign * value
    if likelihood is Likelihood.BINOMIAL:
        if not 0 < value < 1:
            fix = as_percent(value) if 1 < value < 100 else "give one between 0 and 1"
            raise BadKey("against", f"is a {outcome.effect}; {fix}")
        mean = value if outcome.sign > 0 else 1 - value
    return Benchmark(mean, mean, f"a {outcome.effect} of {value:g}")


def _of_times(outcome: Outcome, value: float) -> Benchmark:
    if outcome.key in outcome.ratio_keys:
        raise BadKey("against", f"needs each arm's own median or hazard, and not a {outcome.key}")
    if outcome.hazard_varies:
        raise BadKey(
            "against",
            "is judged as a constant hazard, so no null hypothesis says which claims are errors "
            "when the true hazard varies; remove the shape or the periods",
        )
    if value <= 0:
        raise BadKey("against", f"is a {outcome.key}; give one above 0")
    mean_time = value / math.log(2) if outcome.key == "median" else 1 / value
    sign = outcome.time_sign
    return Benchmark(sign * mean_time, sign * math.log(mean_time), f"a {outcome.key} of {value:g}")


def claimed_benchmarks(decisions: Sequence[DecisionKeys], outcome: Outcome) -> NullMargins | None:
    """Return the means that claims must pass to be true, or None if nothing is `against` a value.

    Raise `BadKey` if some claims are against a value, and some against the other arms.
    """
    if all(keys.against is None for keys in decisions):
        return None
    found = NullMargins()
    among_arms = []
    for number, keys in enumerate(decisions, 1):
        claim = ACTIONS[keys.then].claim(last_arm_wins=False)
        if keys.against is None:
            if claim is not None and keys.when != "predictive":
                among_arms.append(number)
            continue
        if keys.endpoint and keys.endpoint.casefold() != PRIMARY:  # see `Decision.claim`
            continue
        try:
            mean = benchmark_of(outcome, keys.against).mean
        except BadKey as error:
            raise BadKey(f"decision.{number}.{error.key}", error.problem) from None
        if claim == BENEFIT:
            found |= NullMargins(benefit=mean)
        elif claim == HARM:
            found |= NullMargins(harm=mean)
    if among_arms and found.makes_claims:
        raise BadKey(
            f"decision.{among_arms[0]}.then",
            "declares an arm better or worse than the others, while another decision does so "
            "against a fixed value, so no one null hypothesis says which claims are errors; make "
            'one of them a "note"',
        )
    return found
