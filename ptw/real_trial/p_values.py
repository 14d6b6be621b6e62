"""The randomization test of a real trial, and the ordinary test beside it."""

from contextlib import suppress
from typing import Any, cast

import numpy as np

from ptw import limits
from ptw.analyses.contract import Test
from ptw.analyses.randomization import GLOBAL_NULL, Randomization
from ptw.arrays import Floats
from ptw.engines.exact_tests import Null
from ptw.engines.growth import TooLarge
from ptw.engines.null_distribution import NullDistribution, RealReruns, exact_distribution
from ptw.engines.replay import Replay
from ptw.errors import InputError
from ptw.parallel.sharing import Sharing
from ptw.parts.arms import joined
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.real_trial.findings import Findings
from ptw.real_trial.regression_estimates import add_regression_effects
from ptw.real_trial.request import Request
from ptw.real_trial.resampling import shared_distribution
from ptw.scenario.counted import as_planned
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Delay
from ptw.scenario.validation import validate
from ptw.scenario.variations import changed
from ptw.stopping.look import LookStatistic

RESAMPLES = 9_999
_POOLED = "with the treatments pooled"
TEST_OPTIONS = "alternative statistic resamples conditional"


def randomization_keys(found: Findings, test: Test | None, request: Request) -> Any:
    """Return the keys of the randomization test: the design's, under the command's options."""
    response_type = found.response_type
    keys: dict[str, Any] = {"statistic": response_type.statistics[0]}
    if test:
        planned = test.keys
        if planned.test in response_type.statistics:
            keys["statistic"] = planned.test
        wanted = {"alpha", "alternative", "conditional"}
        if test.pools_treatments:
            wanted.add("pool")
        if test.reruns:
            wanted |= {"statistic", "resamples"}
        keys |= planned.model_dump(include=wanted & planned.model_fields_set)
    keys |= {key: getattr(request, key) for key in request.given(TEST_OPTIONS)}
    analysis = validate(Randomization.Keys, keys | {"test": Randomization.name}, "--")
    if analysis.statistic not in response_type.statistics:
        raise InputError(
            f"statistic: {analysis.statistic} is not for {response_type.name} outcomes; use "
            f"{response_type.statistics[0]}"
        )
    unclear = response_type.lower or (found.outcome and Ability.HIGHER not in found.outcome.gives)
    if unclear and request.alternative in ("greater", "less"):
        raise InputError(
            f"--alternative: {request.alternative} could mean either here; write better or worse"
        )
    return analysis


def with_reruns(scenario: Scenario, analysis: Any, request: Request) -> Scenario:
    """Return the design, with the command line's options in a test that reruns it at its looks."""
    test, stopping = scenario.test, scenario.stopping
    if not (test and test.reruns and stopping and stopping.replaces_test):
        return scenario
    request.refuse("conditional", "is not defined with interim looks; leave it out")
    own = {key: getattr(analysis, key) for key in ("alternative", "statistic")}
    own["resamples"] = analysis.resamples or RESAMPLES
    return changed(scenario, analysis=test.keys.model_copy(update=own))


def _sidedness(keys: Any) -> str:
    return "two-sided" if len(keys.signs()) == 2 else f"one-sided ({keys.alternative})"


def _why_no_reruns(replay: Replay) -> str | None:
    scenario = replay.scenario
    stopping = scenario.stopping
    if len(replay.record.arm) > limits.HISTORY_PATIENTS:
        return f"it is limited to {limits.HISTORY_PATIENTS:,} patients"
    if replay.source.had_no_chance:
        return "the design could not have given these allocations"
    plan = scenario.platform
    if scenario.controls != "all" or plan.fills:
        return 'with arms that open it needs controls = "all", and no max_patients'
    early_by_time = scenario.trial.early and isinstance(scenario.trial.delay, Delay)
    if (early_by_time and replay.record.times is not None) or np.isfinite(plan.at_time).any():
        return "reruns cannot follow openings or early values that go by the calendar"
    if any(stage.end.time for stage in scenario.stages):
        return "reruns cannot follow stages that go by the calendar"
    if scenario.stages and scenario.stages[-1].end.given:
        return "reruns of a last stage with an end could need patients who were never enrolled"
    if scenario.test and not scenario.own_test:
        return f"it is of the primary, and the design tests {scenario.test.setting.endpoint!r}"
    if stopping is None:
        return None
    if not {"advance", "stop-enrolment"}.isdisjoint(stopping.actions):
        return "reruns cannot follow decisions that end a stage, or enrolment"
    if stopping.closes_arms or (set(stopping.actions) - {"note"} and not stopping.replaces_test):
        return f"reruns under {stopping.name} stopping could need patients who were never enrolled"
    at_looks = any(stage.design.update_every == "look" for stage in scenario.by_stage)
    if at_looks and replay.log is not None:
        return "reruns cannot follow the updates at logged looks"
    by_calendar = stopping.schedule.clock == "time" or stopping.schedule.lag
    if at_looks and by_calendar and not scenario.censored:
        return "reruns cannot follow updates that go by the calendar"
    return None


def add_randomization_test(
    found: Findings, replay: Replay, keys: Any, request: Request, sharing: Sharing
) -> None:
    """Add each treatment's randomization p-value, or a note on why there is none."""
    scenario = replay.scenario
    if reason := _why_no_reruns(replay):
        request.refuse("resamples conditional", f"there is no randomization test: {reason}")
        found.notes.append(f"There is no randomization test: {reason}.")
        return
    if scenario.stopping and scenario.stopping.replaces_test:
        request.refuse("conditional", "is not defined with interim looks; leave it out")
    strata = None
    if scenario.test and scenario.test.reruns and found.basis.stratify:
        assert found.basis.stratum is not None
        strata = found.basis.stratum[:, None]
    test = RealReruns(
        keys.statistic, keys, scenario.outcome, replay.design, replay.record,
        control=found.control or 0, time_sign=found.response_type.sign, strata=strata,
    )  # fmt: skip
    null = None
    if not (request.resamples or scenario.rule_imputes):  # imputations cannot be enumerated
        with suppress(TooLarge):
            null = exact_distribution(test, replay.design.loop)
    if null is None:
        null = shared_distribution(scenario, test, keys.resamples or RESAMPLES, sharing)
        found.seed = scenario.seed
    found.null = null
    if not (scenario.test and scenario.test.reruns and _is_as_planned(keys, scenario.test)):
        found.not_of_design.append("p_value")
    for place, arm in enumerate(found.treatments, 1):
        p, error = null.p_value(place)
        found.add("p_value", arm, p, mcse=error)
    how = "exact" if null.resamples is None else f"{null.resamples:,} reruns"
    given = ", given the arms' sizes" if keys.conditional else ""
    found.methods["p_value"] = (
        f"randomization test of {found.response_type.statistic_words(keys.statistic)}{given}, "
        f"{_sidedness(keys)}, {how}"
    )
    found.labels["p_value"] = found.basis.label("all", stratified=strata is not None)
    if keys.pools():
        found.methods["p_value"] += f", {_POOLED}"
    if found.basis.grouped:
        found.methods["p_value"] += f", {found.labels['p_value']}"
    _warn_of_limits(found, scenario, null, keys)


def _is_as_planned(keys: Any, test: Test) -> bool:
    """Say whether the command's options leave the design's test as it is."""
    chosen = ("statistic", "conditional") if test.reruns else ()
    same = all(getattr(keys, name) == getattr(test.keys, name) for name in chosen)
    return same and keys.signs() == test.keys.signs()


def _warn_of_limits(found: Findings, scenario: Scenario, null: NullDistribution, keys: Any) -> None:
    """Say what the randomization test cannot show."""
    smallest = max(null.smallest_p(place) for place in range(1, len(found.names)))
    if smallest > keys.alpha:
        cause = f"With these outcomes fixed, {scenario.name} leaves little to chance"
        if null.resamples is not None and smallest * (null.resamples + 1) < 2.5:
            cause = f"With only {null.resamples:,} usable reruns"
        found.warnings.append(
            f"{cause}: the smallest p-value that the randomization test can reach is "
            f"{smallest:.3g}, above alpha = {keys.alpha:g}."
        )
    if scenario.arms > 2 and not keys.pools():
        found.warnings.append(GLOBAL_NULL)
    if scenario.test and (scenario.test.margin or scenario.test.keys.adjust != "none"):
        found.notes.append("The randomization test is of no difference, and is not adjusted.")


def add_ordinary_test(
    found: Findings, keys: Any, scenario: Scenario | None, seen: Data | None
) -> None:
    """Add the design's own p-value if its test has one, or else the statistic's usual one."""
    test = _own_test(found, keys, scenario) if scenario and seen else None
    is_designs = False
    if test and seen and test.p_values(seen) is not None:
        is_designs = bool(scenario and scenario.test and _is_as_planned(keys, scenario.test))
        unadjusted = test.each_comparison(seen, cast(LookStatistic, test.p_values))
        p = _adjusted(test, seen, unadjusted)[:, 0].tolist()
        method = _method_words(test, keys, seen)
        label = found.basis.label(seen.controls, stratified=True)
        if test.fitted_effects(seen):
            label = f"{seen.controls} controls, by the regression"
    else:
        name, usual = found.response_type.ordinary(keys.statistic)
        p = [usual(found, arm, keys.signs()) for arm in found.treatments]
        if test and test.pools_treatments:
            name = f"{name} of each treatment alone"
        label = found.basis.label(found.basis.unadjusted)
        method = [name, _sidedness(keys), label] if label else [name, _sidedness(keys)]
    found.labels["ordinary_p_value"] = label
    if scenario and not is_designs:
        found.not_of_design.append("ordinary_p_value")
    for arm, value in zip(found.treatments, p, strict=True):
        found.add("ordinary_p_value", arm, value)
    found.methods["ordinary_p_value"] = ", ".join(method)
    if test and seen and test.fitted_effects(seen):
        add_regression_effects(found, test, seen)


def _method_words(test: Test, keys: Any, seen: Data) -> list[str]:
    """Return the test's name, and a phrase for each of its options."""
    method = [test.method_words(), _sidedness(keys)]
    if test.margin:
        aim = "non-inferiority" if test.margin < 0 else "superiority"
        joint = "at" if test.null_margin.given_ratio else "of"
        method.append(f"with a {aim} margin {joint} {test.null_margin.words}")
    if test.keys.stratify:
        method.append(f"stratified by {joined(test.keys.stratify)}")
    if seen.controls != "all":
        method.append(f"with {seen.controls} controls")
    if test.pools_treatments:
        method.append(_POOLED)
    elif test.fixed_sequence and len(seen.assigned) > 2:
        method.append(f"adjusted for testing in the order {joined(test.keys.order)}")
    elif test.keys.adjust != "none" and len(seen.assigned) > 2:
        method.append(f"adjusted by {test.keys.adjust.title()}'s method")
    return method


def add_exact_test(found: Findings, keys: Any, scenario: Scenario, seen: Data) -> None:
    """Add the p-value over every trial that the design could have run, if the file asks for it."""
    own = _own_test(found, keys, scenario)
    if not (own and own.keys.exact):
        return
    responses = int(seen.counts.responses.sum())
    if responses != scenario.patients:
        found.notes.append(
            f"There is no exact p-value: it needs the responses of all {scenario.patients:,} "
            f"patients, and there are {responses:,}."
        )
        return
    planned = as_planned(changed(scenario, analysis=own.keys))
    counts = seen.counts
    if planned.names != own.setting.treatments.names:  # the command line has the other control
        sides = {(1,): "worse", (-1,): "better"}.get(own.keys.signs(), "two-sided")
        planned = changed(planned, analysis=own.keys.but(alternative=sides))
        counts = counts.map(lambda rows: rows[::-1].copy())
    assert planned.test is not None
    evidence = planned.test.strength(Data(counts, counts.responses, np.ones((2, 1), bool)))[0, 0]
    p = Null(planned).p_values(float(evidence), int(counts.total.sum()))[own.keys.exact]
    found.add("exact_p_value", found.treatments[0], p)
    found.methods["exact_p_value"] = (
        f"{own.keys.exact} exact {own.name} test under this design, {_sidedness(keys)}"
    )


def _own_test(found: Findings, keys: Any, scenario: Scenario) -> Test | None:
    """Return the design's test, with the control and the side that the command asks for."""
    planned = scenario.trial.analysis
    if planned is None or not scenario.own_test:
        return None
    if scenario.primary:  # the command line changes nothing in another endpoint's test
        return scenario.test
    control = found.names[found.control or 0]
    sided = planned.model_copy(update={"alternative": keys.alternative})
    treatments = scenario.trial.treatments.model_copy(update={"control": control})
    return changed(scenario, analysis=sided, treatments=treatments).test


def _adjusted(test: Test, data: Data, p: Floats) -> Floats:
    """Return the least level at which the test, with its adjustment, rejects."""
    adjust = test.keys.adjust
    count = len(p)
    if adjust == "none" or count == 1:
        return p
    if test.fixed_sequence:
        return test.fixed_sequence.adjusted(p)
    if adjust == "dunnett":
        return np.where(np.isnan(p), np.nan, test.dunnett(data).p_values())
    adjusted = np.minimum(count * p, 1)
    if adjust == "holm":  # a treatment that has left keeps its part of the level
        order = [k for k in np.argsort(p[:, 0]) if data.open[k + 1, 0] and not np.isnan(p[k, 0])]
        steps = p[order, 0] * (count - np.arange(len(order)))
        adjusted[order, 0] = np.minimum(np.maximum.accumulate(steps), 1)
    return np.asarray(adjusted)
