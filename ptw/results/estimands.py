"""Where an estimate cannot be held against the scenario's truth, and why."""

from collections.abc import Iterator
from typing import NamedTuple

from ptw.analyses.contract import Test
from ptw.models.contract import model_of
from ptw.numerics.scales import Scale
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
        diluted_limits = limits if why_test_is_diluted(scenario) else ()
        yield Withheld(ESTIMATE_ERRORS + diluted_limits, arms, reason)
    if not (test and limits):
        return
    if test.limits_scale is Scale.PREDICTOR:
        yield from _limits_of_odds_ratios(scenario)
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


def _limits_of_odds_ratios(scenario: Scenario) -> Iterator[Withheld]:
    outcome = scenario.outcome
    has_own_categories = any(isinstance(value, tuple) for value in outcome.values or ())
    if scenario.interacts or has_own_categories:
        yield Withheld(LIMITS, scenario.names, "the odds ratio has no one true value")
    elif (reason := why_test_is_diluted(scenario)) and (arms := _with_effects(scenario)):
        yield Withheld(LIMITS, arms, reason)


def why_diluted(scenario: Scenario) -> str | None:
    """Say why an estimated hazard ratio aims at less than the file's, if it does.

    The file's ratio is between patients who are alike. Among patients who differ, the frail leave
    the risk set first, so the ratio fades toward 1 (Gail, Wieand and Piantadosi, 1984). A mean has
    no such fault: its truth is averaged over the patients.
    """
    if not scenario.censored:
        return None
    return _why_diluted(scenario, "hazard ratio", scenario.controls == "adjusted")


def why_test_is_diluted(scenario: Scenario) -> str | None:
    """Say the same of the test's own hazard ratio, or of its odds ratio, which fades alike."""
    test = scenario.own_test
    has_time = scenario.controls == "adjusted" or bool(test and test.keys.adjusted_for()[1])
    return _why_diluted(scenario, "hazard ratio" if scenario.censored else "odds ratio", has_time)


def _why_diluted(scenario: Scenario, ratio: str, allows_for_time: bool) -> str | None:
    ignored = [
        repr(covariate.name)
        for place, covariate in enumerate(scenario.trial.covariate)
        if len(set(covariate.effects or ())) > 1 and place not in scenario.test_strata
    ]
    drifts = scenario.trial.trend and scenario.trial.trend.size and not allows_for_time
    if not (ignored or drifts):
        return None
    causes = joined([*ignored, "the trend"] if drifts else ignored)
    reason = (
        f"the file's {ratio} is between patients who are alike, and an estimate that ignores "
        f"{causes} aims at one nearer 1"
    )
    if drifts:
        return reason
    remedy = "stratify a log-rank test by" if scenario.censored else "adjust for"
    return f"{reason}. To get them, {remedy} {causes}"


def _with_effects(scenario: Scenario) -> tuple[str, ...]:
    """Name the treatments that differ from the first arm. No effect is none on any scale."""
    means = scenario.means
    if means is None:
        return Comparisons.against(scenario.treatments, 0).names
    return tuple(name for name, mean in zip(scenario.names, means, strict=True) if mean != means[0])
