"""The null hypothesis of a scenario's test, and the scenarios at which its error is measured."""

from typing import NamedTuple

from ptw.errors import BadKey
from ptw.scenario import consistency
from ptw.scenario.model import Scenario, show
from ptw.scenario.variations import with_means

Means = tuple[float, ...]


class Null(NamedTuple):
    means: Means
    #: The treatments for which a rejection is then an error.
    arms: tuple[int, ...]


def _hypothesis(scenario: Scenario) -> tuple[tuple[int, ...], float]:
    """The directions in which the test looks, and its margin."""
    analysis, stopping = scenario.trial.analysis, scenario.trial.stopping
    if analysis is None:
        return (1,), (stopping and stopping.margin) or 0.0
    return analysis.signs(), analysis.margin


def null_arms(scenario: Scenario, means: Means) -> tuple[int, ...]:
    signs, margin = _hypothesis(scenario)
    gaps = ((arm, mean - means[0]) for arm, mean in enumerate(means) if arm)
    return tuple(arm for arm, gap in gaps if all(sign * gap <= margin + 1e-9 for sign in signs))


def nulls_of(scenario: Scenario, given: tuple[Means, ...]) -> list[Null]:
    """One number is the control's, with every treatment at the edge of the null beside it."""
    prior, (signs, margin) = scenario.prior, _hypothesis(scenario)
    control = prior.a[0] / (prior.a[0] + prior.b[0]) if prior else (scenario.means or (0,))[0]
    found: list[Means] = []
    for means in given or ((control,),):
        if len(means) not in (1, scenario.arms):
            raise BadKey("plan.nulls", f"give one number, or {scenario.arms}, for each null")
        if scenario.binary and not all(0 <= success <= 1 for success in means):
            raise BadKey("plan.nulls", "are success probabilities; keep them from 0 to 1")
        edges = [round(means[0] + sign * margin, 12) if margin else means[0] for sign in signs]
        edges = [min(max(edge, 0.0), 1.0) for edge in edges] if scenario.binary else edges
        beside = [(means[0], *[edge] * (scenario.arms - 1)) for edge in edges]
        found += beside if len(means) == 1 else [means]
    nulls = [Null(means, null_arms(scenario, means)) for means in dict.fromkeys(found)]
    for means, arms in nulls:
        if not arms:
            raise BadKey(
                "plan.nulls",
                f"at {show(means)} the null hypothesis holds for no treatment; give the control's "
                "value alone",
            )
        consistency.check(with_means(scenario, means))
    return nulls
