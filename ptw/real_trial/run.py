"""Analyzing a real trial from start to end."""

from dataclasses import replace

import numpy as np

from ptw.catalog import blamed_on_plugins
from ptw.data import TrialData, read_trial
from ptw.data.labels import choose_control
from ptw.errors import InputError
from ptw.real_trial import estimates, forecast
from ptw.real_trial.against_design import add_randomization_test, randomization_keys, replay_trial
from ptw.real_trial.design_file import DesignFile, record_of, with_outcomes_from_sequence
from ptw.real_trial.findings import Findings
from ptw.real_trial.request import Request, read_counts, read_future, read_priors
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Analysis

_OF_A_FILE = "arm outcome order event enrolled responded sheet success_value failure_value numeric"
_OF_A_DESIGN = "plugins enrolled responded resamples conditional seed next_levels"


def analyze_trial(request: Request) -> Findings:
    if (request.data is None) == (not request.counts):
        raise InputError("give either a data file, or --counts for each arm, as in --counts 17/31")
    if request.design is None:
        request.refuse(_OF_A_DESIGN, "needs the trial's design; give --design, or leave it out")
    found, scenario = _from_counts(request) if request.counts else _from_file(request)
    planned = scenario.trial.analysis if scenario else None
    estimates.add_counts(found)
    if found.kind == "binary":
        _choose_prior(found, request, scenario)
    else:
        request.refuse(
            "prior margin joint future threshold", "is for binary outcomes; leave it out"
        )
    future = read_future(request.future, len(found.names)) if request.future else None
    analysis = randomization_keys(found, planned, request)
    if found.kind == "binary":
        estimates.add_posteriors(found, request.joint)
    elif found.data and found.kind == "numeric":
        estimates.add_means(found, found.data)
    if future:
        forecast.add_forecast(found, future)
    if scenario:
        with blamed_on_plugins(scenario.parts):
            _use_design(found, scenario, analysis, request)
    if scenario or found.kind != "binary":
        estimates.add_ordinary_tests(
            found, _ordinary(found, planned, analysis), analysis.alternative
        )
    else:
        request.refuse("alternative statistic", "is for a test, which needs --design")
    if not found.of("predictive"):
        request.refuse("threshold", "is for prediction; give --future, or leave it out")
    return found


def _from_counts(request: Request) -> tuple[Findings, None]:
    request.refuse(f"design {_OF_A_FILE}", "needs a file with a row per patient, not --counts")
    counts = read_counts(request.counts)
    names, (won, patients) = tuple(counts), np.array(list(counts.values())).T
    control, reason = choose_control(names, request.control)
    return Findings("counts", names, control, reason, request.level, patients, patients, won), None


def _from_file(request: Request) -> tuple[Findings, Scenario | None]:
    design = None if request.design is None else DesignFile(request.design, request)
    numeric = design.numeric if design and not request.columns.event else None
    data = read_trial(
        request.data,
        request.columns,
        names=design.names if design else (),
        control=request.control,
        success_value=request.success_value,
        failure_value=request.failure_value,
        numeric=True if request.numeric else numeric,
        covariates=design.covariates if design else {},
        outcome_optional=design is not None,
    )
    scenario = design.fit(data) if design else None
    if scenario and not data.has_outcome:
        data = with_outcomes_from_sequence(data, scenario)
    found = _counted(data, request.level)
    if design and scenario:
        if data.kind == "numeric" and scenario.binary:
            raise InputError(
                f"{design.source}: treatments.success: the data are numeric; remove it"
            )
        if data.control and scenario.trial.stopping:
            raise InputError(f"--control: the stopping rule's is {data.names[0]!r}; leave it out")
        size = f"The trial's planned size is taken to be these {len(data.arm):,} patients"
        if not design.planned:
            found.notes.append(f"{size}.")
        elif scenario.patients != design.planned:
            found.warnings.append(f"{size}, though {design.source} gives {design.planned:,.0f}.")
        if np.count_nonzero(np.diff(data.arm)) < len(data.names) and found.patients.min() >= 8:
            found.warnings.append(
                f"{data.source} looks sorted by arm, but the replay and the randomization test "
                "need the order of enrolment; name a column that gives it with --order-by."
            )
        if data.kind == "censored" and scenario.make_rule().adaptive:
            told = "no event as a success" if scenario.binary else "each time as the response"
            found.notes.append(f"The rule is taken to have used {told}.")
    return found, scenario and replace(scenario, incomplete=bool(np.isnan(data.response).any()))


def _counted(data: TrialData, level: float) -> Findings:
    arms, known = len(data.names), ~np.isnan(data.response)
    return Findings(
        data.source,
        data.names,
        data.control,
        data.control_reason,
        level,
        patients=np.bincount(data.arm, minlength=arms),
        responses=np.bincount(data.arm[known], minlength=arms),
        total=np.bincount(data.arm[known], data.response[known], arms).astype(np.float64),
        data=data,
        warnings=list(data.warnings),
    )


def _choose_prior(found: Findings, request: Request, scenario: Scenario | None) -> None:
    """The command line's, else the design file's, else Jeffreys' with no margin."""
    planned = (scenario and scenario.trial.analysis) or Analysis()
    stopping = scenario and scenario.trial.stopping
    (a, b), margin = planned.prior, planned.margin
    if stopping and planned.test != "bayes":
        (a, b), margin, _ = stopping.terms(planned)
    found.priors = read_priors(request.prior, found.names, (a, b))
    found.margin = margin if request.margin is None else request.margin
    found.threshold = 1 - planned.tail()
    if stopping and scenario and not scenario.trial.analysis:  # then the last look ends the trial
        last = stopping.success if stopping.rule == "posterior" else stopping.threshold
        found.threshold = last or found.threshold
    found.threshold = request.threshold or found.threshold
    if planned.alternative == "less":
        request.refuse("future", f"does not fit the design, as {forecast.LESS}")


def _use_design(found: Findings, scenario: Scenario, analysis: Analysis, request: Request) -> None:
    assert found.data is not None
    record = record_of(found.data, scenario)
    replay = replay_trial(found, scenario, record, request)
    add_randomization_test(found, scenario, record, analysis, request)
    unfinished = len(record.arm) < scenario.patients and not replay.stop
    if found.kind == "binary" and unfinished and not request.future:
        if why := forecast.why_not_continued(scenario):
            found.notes.append(f"The design cannot be continued, as {why}.")
        else:
            forecast.add_continuation(found, scenario, replay)


def _ordinary(found: Findings, planned: Analysis | None, analysis: Analysis) -> str:
    """The design file's test, else the usual one for the randomization test's statistic."""
    if planned and planned.test in ("wald", "fisher", "mann-whitney") and found.kind != "censored":
        return planned.test
    if analysis.statistic in ("mann-whitney", "log-rank"):
        return analysis.statistic
    return "fisher" if found.kind == "binary" else "welch"
