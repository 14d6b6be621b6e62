"""Where an estimate cannot be held against the scenario's truth, and why."""

from collections.abc import Iterator
from typing import NamedTuple

from ptw.analyses.contract import Test
from ptw.models.contract import model_of
from ptw.parts.arms import joined
from ptw.parts.comparisons import Comparisons
from ptw.parts.part import Ability
from ptw.scenario.scenario import Scenario

ESTIMATE_ERRORS = ("bias", "rmse")
LIMITS = ("lower_error", "upper_error", "coverage")


class Withheld(NamedTuple):
    """These metrics are left out for these arms, for this reason."""

    metrics: tuple[str, ...]
    arms: tuple[str, ...]
    reason: str


def has_limits(test: Test | None) -> bool:
    return test is not None and type(test).beyond is not Test.beyond


def why_no_truth(scenario: Scenario) -> str | None:
    """Say why no fixed value is what the estimates aim at, if that is so."""
    trend = scenario.trial.trend
    if trend and trend.shape == "allocation" and trend.size:
        return "the trend follows the allocation, so no true value is fixed before the trial"
    if not scenario.outcome.estimable:
        return f"the {scenario.outcome.effect} has no one true value: it changes with time"
    if scenario.interacts and scenario.censored:
        return f"the {scenario.outcome.effect} has no one true value: it differs by a covariate"
    return None


def withheld(scenario: Scenario) -> Iterator[Withheld]:
    """Yield what a design that makes claims would report, but for the reason given."""
    test = scenario.own_test
    limits = LIMITS if has_limits(test) else ()
    if reason := why_no_truth(scenario):
        yield Withheld(ESTIMATE_ERRORS + limits, scenario.names, reason)
    elif (reason := why_diluted(scenario)) and (arms := _with_effects(scenario)):
        yield Withheld(ESTIMATE_ERRORS + limits, arms, reason)
    if not (test and limits):
        return
    if test.pools_treatments:
        yield Withheld(limits, scenario.names, "the treatments are pooled, with no one true effect")
    if test.keys.stratify and Ability.STRATIFIED_LIMITS not in test.gives:
        yield Withheld(limits, scenario.names, f"the {test.name} test has no stratified limits")
    model = model_of(test)
    misfit = model.misfit if model else None
    if scenario.model and model is scenario.model and not scenario.steady:
        misfit = "the patients differ, and the model's limits are for some; see model_coverage"
    if misfit and (arms := _with_effects(scenario)):
        yield Withheld(limits, arms, misfit)


def why_diluted(scenario: Scenario) -> str | None:
    """Say why an estimated hazard ratio aims at less than the file's, if it does.

    The file's ratio is between patients who are alike. Among patients who differ, the frail leave
    the risk set first, so the ratio fades toward 1 (Gail, Wieand and Piantadosi, 1984). A mean has
    no such fault: its truth is averaged over the patients.
    """
    if not scenario.censored:
        return None
    ignored = [
        repr(covariate.name)
        for place, covariate in enumerate(scenario.trial.covariate)
        if len(set(covariate.effects or ())) > 1 and place not in scenario.test_strata
    ]
    drifts = scenario.trial.trend and scenario.trial.trend.size
    if not (ignored or drifts):
        return None
    causes = joined([*ignored, "the trend"] if drifts else ignored)
    reason = (
        "the file's hazard ratio is between patients who are alike, and an estimate that ignores "
        f"{causes} aims at one nearer 1"
    )
    return reason if drifts else f"{reason}. To get them, stratify a log-rank test by {causes}"


def _with_effects(scenario: Scenario) -> tuple[str, ...]:
    """Name the treatments that differ from the first arm. No effect is none on any scale."""
    means = scenario.means
    if means is None:
        return Comparisons.against(scenario.treatments, 0).names
    return tuple(name for name, mean in zip(scenario.names, means, strict=True) if mean != means[0])
