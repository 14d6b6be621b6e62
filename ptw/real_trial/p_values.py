"""The randomization test of a real trial, and the ordinary test beside it."""

from typing import Any, cast

import numpy as np

from ptw import limits
from ptw.analyses.contract import Test
from ptw.analyses.randomization import GLOBAL_NULL, Randomization
from ptw.arrays import Floats
from ptw.engines.exact_tests import Null
from ptw.engines.growth import TooLarge
from ptw.engines.null_distribution import RealReruns, exact_distribution
from ptw.engines.replay import Replay
from ptw.errors import InputError
from ptw.parallel.sharing import Sharing
from ptw.parts.arms import joined
from ptw.parts.controls import against
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.real_trial.findings import Findings
from ptw.real_trial.request import Request
from ptw.real_trial.resampling import shared_distribution
from ptw.scenario.counted import as_planned
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Delay
from ptw.scenario.validation import validate
from ptw.scenario.variations import changed
from ptw.stopping.look import Measure

RESAMPLES = 9_999
TEST_OPTIONS = "alternative statistic resamples conditional"


def randomization_keys(found: Findings, test: Test | None, request: Request) -> Any:
    """The design file's analysis as a randomization test, under the command line's options."""
    kind = found.kind
    keys: dict[str, Any] = {"statistic": kind.statistics[0]}
    if test:
        planned = test.keys
        keys |= {"statistic": planned.test} if planned.test in kind.statistics else {}
        wanted = {"alpha", "alternative", "statistic", "resamples", "conditional"}
        wanted -= set() if test.reruns else {"statistic", "resamples"}
        keys |= planned.model_dump(include=wanted & planned.model_fields_set)
    keys |= {key: getattr(request, key) for key in request.given(TEST_OPTIONS)}
    analysis = validate(Randomization.Keys, keys | {"test": Randomization.name}, "--")
    if analysis.statistic not in kind.statistics:
        raise InputError(
            f"statistic: {analysis.statistic} is not for {kind.name} outcomes; use "
            f"{kind.statistics[0]}"
        )
    unclear = kind.lower or (found.outcome and Ability.HIGHER not in found.outcome.gives)
    if unclear and request.alternative in ("greater", "less"):
        raise InputError(
            f"--alternative: {request.alternative} could mean either here; write better or worse"
        )
    return analysis


def with_reruns(scenario: Scenario, analysis: Any, request: Request) -> Scenario:
    """The design, with the command line's options in a test that reruns it at its looks."""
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
    scenario, stopping = replay.scenario, replay.scenario.stopping
    if len(replay.record.arm) > limits.HISTORY_PATIENTS:
        return f"it is limited to {limits.HISTORY_PATIENTS:,} patients"
    plan = scenario.platform
    if scenario.controls != "all" or plan.fills:
        return 'with arms that open it needs controls = "all", and no max_patients'
    by_time = scenario.trial.early and isinstance(scenario.trial.delay, Delay)
    if (by_time and replay.record.times is not None) or np.isfinite(plan.at_time).any():
        return "reruns cannot follow openings or early values that go by the calendar"
    if stopping is None:
        return None
    if stopping.closes_arms or (set(stopping.actions) - {"note"} and not stopping.replaces_test):
        return f"reruns under {stopping.name} stopping could need patients who were never enrolled"
    by_time = scenario.design.update_every == "look" and stopping.schedule.clock == "time"
    if by_time and not scenario.censored:
        return "reruns cannot follow updates that go by the calendar"
    return None


def add_randomization_test(
    found: Findings, replay: Replay, keys: Any, request: Request, sharing: Sharing
) -> None:
    scenario, record = replay.scenario, replay.record
    if unfit := _why_no_reruns(replay):
        request.refuse("resamples conditional", f"there is no randomization test: {unfit}")
        found.notes.append(f"There is no randomization test: {unfit}.")
        return
    if scenario.stopping and scenario.stopping.replaces_test:
        request.refuse("conditional", "is not defined with interim looks; leave it out")
    design = replay.design
    test = RealReruns(
        keys.statistic, keys, scenario.outcome, design, record,
        control=found.control or 0, longer=found.kind.sign,
    )  # fmt: skip
    try:
        if request.resamples or scenario.trial.early:  # imputations cannot be enumerated
            raise TooLarge(0)
        null = exact_distribution(test, design.loop)
    except TooLarge:
        null = shared_distribution(scenario, test, keys.resamples or RESAMPLES, sharing)
        found.seed = scenario.seed
    found.null = null
    for place, arm in enumerate(found.treatments, 1):
        p, error = null.p_value(place)
        found.add("p_value", arm, p, mcse=error)
    how = "exact" if null.resamples is None else f"{null.resamples:,} reruns"
    given = ", given the arms' sizes" if keys.conditional else ""
    found.methods["p_value"] = (
        f"randomization test of {found.kind.statistic_words(keys.statistic)}{given}, "
        f"{_sidedness(keys)}, {how}"
    )
    found.labels["p_value"] = found.basis.label("all")
    if found.basis.grouped:
        found.methods["p_value"] += f", {found.labels['p_value']}"
    smallest = max(null.smallest_p(place) for place in range(1, len(found.names)))
    if smallest > keys.alpha:
        cause = f"With these outcomes fixed, {scenario.name} leaves little to chance"
        if null.resamples is not None and smallest * (null.resamples + 1) < 2.5:
            cause = f"With only {null.resamples:,} usable reruns"
        found.warnings.append(
            f"{cause}: the smallest p-value that the randomization test can reach is "
            f"{smallest:.3g}, above alpha = {keys.alpha:g}."
        )
    if scenario.arms > 2:
        found.warnings.append(GLOBAL_NULL)
    if scenario.test and (scenario.test.margin or scenario.test.keys.adjust != "none"):
        found.notes.append("The randomization test is of no difference, and is not adjusted.")


def add_ordinary_test(
    found: Findings, keys: Any, scenario: Scenario | None, seen: Data | None
) -> None:
    """The design's own test if it has a p-value, or else the usual one for the statistic."""
    test = _own_test(found, keys, scenario) if scenario and seen else None
    if test and seen and test.p_values(seen) is not None:
        p = _adjusted(test, seen, against(seen, cast(Measure, test.p_values)))[:, 0].tolist()
        name = test.title.removeprefix("An ").removeprefix("A ").removeprefix("The ")
        method = [name or f"{test.name} test", _sidedness(keys)]
        if test.margin:
            kind = "non-inferiority" if test.margin < 0 else "superiority"
            method.append(f"with a {kind} margin of {test.outcome.margin_words(abs(test.margin))}")
        if test.keys.stratify:
            method.append(f"stratified by {joined(test.keys.stratify)}")
        if seen.controls != "all":
            method.append(f"with {seen.controls} controls")
        if test.keys.adjust != "none" and len(p) > 1:
            method.append(f"adjusted by {test.keys.adjust.title()}'s method")
        label = found.basis.label(seen.controls, stratified=True)
    else:
        name, usual = found.kind.ordinary(keys.statistic)
        p = [usual(found, arm, keys.signs()) for arm in found.treatments]
        label = found.basis.label(found.basis.unadjusted)
        method = [name, _sidedness(keys), label] if label else [name, _sidedness(keys)]
    found.labels["ordinary_p_value"] = label
    for arm, value in zip(found.treatments, p, strict=True):
        found.add("ordinary_p_value", arm, value)
    found.methods["ordinary_p_value"] = ", ".join(method)


def add_exact_test(found: Findings, keys: Any, scenario: Scenario, seen: Data) -> None:
    """Over every trial that the design could have run, where the file asks for an exact test."""
    own = _own_test(found, keys, scenario)
    if not (own and own.keys.exact):
        return
    heard, kind = int(seen.counts.responses.sum()), own.keys.exact
    if heard != scenario.patients:
        found.notes.append(
            f"There is no exact p-value: it needs the responses of all {scenario.patients:,} "
            f"patients, and there are {heard:,}."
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
    p = Null(planned).p_values(float(evidence), int(counts.total.sum()))[kind]
    found.add("exact_p_value", found.treatments[0], p)
    found.methods["exact_p_value"] = (
        f"{kind} exact {own.name} test under this design, {_sidedness(keys)}"
    )


def _own_test(found: Findings, keys: Any, scenario: Scenario) -> Test | None:
    """Against the control and toward the side that the command line asks for."""
    planned, control = scenario.trial.analysis, found.names[found.control or 0]
    if planned is None:
        return None
    sided = planned.model_copy(update={"alternative": keys.alternative})
    treatments = scenario.trial.treatments.model_copy(update={"control": control})
    return changed(scenario, analysis=sided, treatments=treatments).test


def _adjusted(test: Test, data: Data, p: Floats) -> Floats:
    """The least level at which the test, with its adjustment, rejects."""
    adjust, count = test.keys.adjust, len(p)
    if adjust == "none" or count == 1:
        return p
    if adjust == "dunnett":
        from ptw.numerics.dunnett import dunnett_p

        joint = dunnett_p(*test.against_one_control(data), len(test.keys.signs()))
        return np.where(np.isnan(p), np.nan, joint)
    adjusted = np.minimum(count * p, 1)
    if adjust == "holm":  # a treatment that has left keeps its part of the level
        order = [k for k in np.argsort(p[:, 0]) if data.open[k + 1, 0] and not np.isnan(p[k, 0])]
        steps = p[order, 0] * (count - np.arange(len(order)))
        adjusted[order, 0] = np.minimum(np.maximum.accumulate(steps), 1)
    return np.asarray(adjusted)
