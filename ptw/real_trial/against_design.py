"""Checking a real trial against its design, and testing it by that design."""

import numpy as np

from ptw import limits
from ptw.arrays import Array
from ptw.engines.course import Course
from ptw.engines.ended import Way
from ptw.engines.growth import TooLarge
from ptw.engines.replay import Replay, exact_distribution, sampled_distribution
from ptw.engines.rerandomize import GLOBAL_NULL, Rerandomization
from ptw.engines.sequential import crosses_boundary
from ptw.errors import InputError
from ptw.parts.record import Record
from ptw.real_trial.estimates import sidedness
from ptw.real_trial.findings import Findings
from ptw.real_trial.request import Request, find_name
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Analysis
from ptw.scenario.validation import validate
from ptw.scenario.variations import changed

RESAMPLES = 9_999
_TEST_OPTIONS = "alternative statistic resamples conditional"
_STATISTICS = {
    "successes": "the treatment's successes",
    "difference": "the difference in means",
    "mann-whitney": "the Mann–Whitney z",
    "log-rank": "the log-rank z",
}


def replay_trial(found: Findings, scenario: Scenario, record: Record, request: Request) -> Replay:
    """Refuses data that the design could not have produced."""
    data, replay = found.data, Replay(Course(scenario), record)
    assert data is not None
    if (patient := replay.impossible) is not None:
        allowed = [
            name for name, p in zip(data.names, replay.probabilities[-1], strict=True) if p > 0
        ]
        raise InputError(
            f"{data.source}, row {data.rows[patient]}: {scenario.name} could not have given "
            f"{data.names[data.arm[patient]]!r} to patient {patient + 1}, only "
            f"{' or '.join(map(repr, allowed))}; check the order of the rows (--order-by), which "
            "value is a success, and the design's delay"
        )
    found.design, found.probabilities = scenario.name, np.array(replay.probabilities)
    if replay.stop:
        enrolled, verdict = replay.stop
        winner = data.names[int(verdict.scores[:, 0].argmax())]
        way = "for futility" if verdict.way[0] == Way.FUTILITY else f"in favor of {winner}"
        found.notes.append(f"The stopping rule ends the trial after patient {enrolled}, {way}.")
    levels = _next_levels(scenario, request)
    if levels is None:
        found.notes.append("For the next patient's allocation, give their levels with --next.")
    elif data.has_outcome and not replay.stop:
        for arm, chance in enumerate(replay.next_probabilities(levels)):
            found.add("next_allocation", arm, chance)
    return replay


def _next_levels(scenario: Scenario, request: Request) -> Array | None:
    covariates = scenario.trial.covariate
    if not covariates:
        request.refuse("next_levels", "the design has no covariate; leave it out")
    elif not request.next_levels:
        return None
    levels = np.full((len(covariates), 1), -1, np.int8)
    for given in request.next_levels:
        name, _, level = given.partition("=")
        which = find_name(name, [covariate.name for covariate in covariates], "--next")
        levels[which] = find_name(level, covariates[which].levels, "--next")
    if (levels < 0).any():
        missing = covariates[int(levels.argmin())]
        raise InputError(
            f"--next: give every covariate, as in --next {missing.name}={missing.levels[0]}"
        )
    return levels


def randomization_keys(found: Findings, planned: Analysis | None, request: Request) -> Analysis:
    """The design file's analysis as a randomization test, under the command line's options."""
    keys = {"statistic": "log-rank" if found.kind == "censored" else "difference"}
    if planned:
        keys |= {"statistic": "mann-whitney"} if planned.test == "mann-whitney" else {}
        wanted = {"alpha", "alternative", "statistic", "resamples", "conditional"}
        keys |= planned.model_dump(include=wanted & planned.model_fields_set)
    keys |= {key: getattr(request, key) for key in request.given(_TEST_OPTIONS)}
    analysis = validate(Analysis, keys | {"test": "randomization"}, "--")
    if found.kind == "censored" and analysis.statistic != "log-rank":
        raise InputError(f"statistic: {analysis.statistic} ignores censoring; use log-rank")
    if found.kind == "numeric" and analysis.statistic == "successes":
        raise InputError("statistic: successes needs binary outcomes; use difference")
    return analysis


def add_randomization_test(
    found: Findings, scenario: Scenario, record: Record, analysis: Analysis, request: Request
) -> None:
    stopping = scenario.trial.stopping
    unfit = None
    if stopping and stopping.rule != "spending":
        unfit = f"reruns under {stopping.rule} stopping could need patients who were never enrolled"
    elif len(record.arm) > limits.HISTORY_PATIENTS:
        unfit = f"it is limited to {limits.HISTORY_PATIENTS:,} patients"
    if unfit:
        request.refuse("resamples conditional", f"there is no randomization test: {unfit}")
        found.notes.append(f"There is no randomization test: {unfit}.")
        return
    if stopping:
        request.refuse("conditional", "is not defined with interim looks; leave it out")
    course = Course(changed(scenario, analysis=analysis))
    test = Rerandomization(course, record, control=found.control)
    try:
        if request.resamples:
            raise TooLarge(0)
        null = exact_distribution(test)
    except TooLarge:
        null, found.seed = (
            sampled_distribution(test, analysis.resamples or RESAMPLES),
            scenario.seed,
        )
    found.null = null
    for place, arm in enumerate(found.treatments, 1):
        p, error = null.p_value(place)
        found.add("p_value", arm, p, mcse=error)
    how = "exact" if null.resamples is None else f"{null.resamples:,} reruns"
    given = ", given the arms' sizes" if analysis.conditional else ""
    found.methods["p_value"] = (
        f"randomization test of {_STATISTICS[analysis.statistic]}{given}, "
        f"{sidedness(analysis.alternative)}, {how}"
    )
    smallest = max(null.smallest_p(place) for place in range(1, len(found.names)))
    if smallest > analysis.alpha:
        cause = f"With these outcomes fixed, {scenario.name} leaves little to chance"
        if null.resamples is not None and smallest * (null.resamples + 1) < 2.5:
            cause = f"With only {null.resamples:,} usable reruns"
        found.warnings.append(
            f"{cause}: the smallest p-value that the randomization test can reach is "
            f"{smallest:.3g}, above alpha = {analysis.alpha:g}."
        )
    if scenario.arms > 2:
        found.warnings.append(GLOBAL_NULL)
    if stopping:
        _add_looks(found, course, record)


def _add_looks(found: Findings, course: Course, record: Record) -> None:
    scenario, number = course.scenario, np.zeros(1, np.intp)
    found.seed, verdict = scenario.seed, "no look has crossed its boundary"
    for size in (size for size in (*scenario.looks, scenario.patients) if size <= len(record.arm)):
        crossed = crosses_boundary(course, record, number, size, RESAMPLES)[0][:, 0]
        for arm in (np.flatnonzero(crossed) + 1).tolist():
            found.add("boundary_crossed", arm, size)
        if crossed.any():
            verdict = f"the boundary is crossed at the look after patient {size}"
            break
    found.notes.append(f"By the spending rule, {verdict}. The p-values do not allow for the looks.")
