"""Analyzing a real trial from start to end."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ptw.catalog import blamed_on_plugins
from ptw.data import TrialData, read_trial
from ptw.data.arms import choose_control
from ptw.engines.replay import Replay
from ptw.errors import BadKey, InputError
from ptw.models.contract import Model, model_of
from ptw.models.prior import JEFFREYS, PriorKeys
from ptw.models.table import model_for
from ptw.outcomes.contract import Outcome
from ptw.parallel.sharing import Sharing
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.real_trial import forecast, p_values
from ptw.real_trial.against_design import add_next_allocation, replay_trial
from ptw.real_trial.basis import Basis
from ptw.real_trial.design_file import (
    DesignFile,
    in_order_of,
    times_lacking,
    times_unread,
    with_outcomes_from_sequence,
)
from ptw.real_trial.estimates import Row
from ptw.real_trial.findings import Findings
from ptw.real_trial.looks import add_looks
from ptw.real_trial.request import Request, read_counts, read_future, read_priors
from ptw.real_trial.responses.binary import BinaryResponse
from ptw.real_trial.responses.contract import ResponseType
from ptw.real_trial.responses.ordered import categories_in, numbered
from ptw.real_trial.responses.table import RESPONSE_TYPES
from ptw.scenario.model import Scenario

_OF_A_FILE = (
    "arm outcome order event enrolled responded sheet success_value failure_value lost_value "
    "numeric ordered time count id encoding where missing blank event_value"
)
_OF_A_DESIGN = (
    "plugins enrolled responded resamples conditional seed next_levels time_unit opened cutoff "
    "early final"
)
_OF_SOME_KINDS = "prior margin joint future threshold utilities"


def analyze_trial(
    request: Request, sharing_for: Callable[[Scenario, TrialData], Sharing] | None = None
) -> Findings:
    """`sharing_for` says where the slow runs of a design on its data are done and saved."""
    if (request.data is None) == (not request.counts):
        raise InputError("give either a data file, or --counts for each arm, as in --counts 17/31")
    if request.design is None:
        request.refuse(_OF_A_DESIGN, "needs the trial's design; give --design, or leave it out")
    source = None if request.counts else request.design
    design = None if source is None else DesignFile(source, request)
    request = design.request if design else request
    found, scenario = _from_counts(request) if request.counts else _from_file(request, design)
    sharing = sharing_for(scenario, found.patient_data) if sharing_for and scenario else Sharing()
    with blamed_on_plugins(scenario.parts if scenario else ()):
        _analyze(found, scenario, request, sharing)
    return found


def _analyze(
    found: Findings, scenario: Scenario | None, request: Request, sharing: Sharing
) -> None:
    kind = found.kind
    found.outcome = found.outcome if scenario else kind.own_outcome(found.names)
    _refuse_options(found, request)
    _choose_terms(found, scenario, request)
    future = read_future(request.future, found.names, found.listed) if request.future else None
    keys = p_values.randomization_keys(found, scenario.test if scenario else None, request)
    replay = seen = None
    if scenario:
        with sharing.watched("replay") as progress:
            design = p_values.with_reruns(scenario, keys, request)
            replay = replay_trial(found, design, request, progress)
        found.basis = Basis.of(replay, found.patient_data)
        seen = kind.for_tests(found, _control_first(found, replay)) if found.outcome else None
    _add_counts(found, scenario, request)
    kind.estimate(found, request, seen)
    if future:
        losses = np.array(scenario.losses if scenario else [0.0] * len(future))
        forecast.add_forecast(found, future, losses, "events" if kind.lower else "successes")
        found.labels["predictive"] = found.basis.label("all")
    if replay:
        add_next_allocation(found, replay, request)
        if found.treatments:
            p_values.add_randomization_test(found, replay, keys, request, sharing)
        if replay.scenario.stopping:
            add_looks(found, replay, replay.scenario.stopping)
        _continue(found, replay, request, sharing)
    if found.treatments and (scenario or not found.priors):
        p_values.add_ordinary_test(found, keys, scenario, seen)
        if scenario and seen:
            p_values.add_exact_test(found, keys, scenario, seen)
    else:
        request.refuse("alternative statistic", "is for a test, which needs --design")
    if not found.of("predictive"):
        request.refuse("threshold", "is for prediction; give --future, or leave it out")
    stopping = scenario.stopping if scenario else None
    predicts = found.of("predictive") or (stopping and stopping.forecasts)
    if scenario and predicts and any(scenario.losses) and not scenario.censored:
        found.notes.append(
            "A prediction loses each response to come, pending or not, with the design's "
            f"chance of dropout: {scenario.treatments.words(scenario.losses)}."
        )


def _refuse_options(found: Findings, request: Request) -> None:
    taken = found.kind.options
    if found.outcome:
        taken += found.kind.design_options
    unfit = " ".join(name for name in _OF_SOME_KINDS.split() if name not in taken)
    request.refuse(unfit, f"is not for {found.kind.name} outcomes here; leave it out")
    if found.control is None:
        request.refuse(
            f"{p_values.TEST_OPTIONS} margin threshold",
            "needs a control, and the design has none; name one with --control",
        )


def _from_counts(request: Request) -> tuple[Findings, None]:
    request.refuse(f"design {_OF_A_FILE}", "needs a file with a row per patient, not --counts")
    counts, kind = (
        read_counts(request.counts),
        BinaryResponse(request.better == "lower", (), request),
    )
    names, (counted, patients) = tuple(counts), np.array(list(counts.values())).T
    won = patients - counted if kind.lower else counted
    control, reason = choose_control(names, request.control)
    return Findings(
        source="counts",
        names=names,
        control=control,
        control_reason=reason,
        level=request.level,
        kind=kind,
        patients=patients,
        responses=patients,
        total=won,
        listed=names,
    ), None


def _from_file(request: Request, design: DesignFile | None) -> tuple[Findings, Scenario | None]:
    data, kind = _read(request, design)
    if design is None:
        return _counted(data, kind, request.level, data.names), None
    scenario = design.fit(data, kind)
    lacking = times_lacking(data, scenario)
    # Only in place of an error, so that no file's figures change by a column's name.
    if lacking and data.spare_times.keys() >= set(lacking):
        named: dict[str, Any] = {role: data.spare_times[role] for role in lacking}
        columns = replace(request.columns, **named)
        data, kind = _read(replace(request, data=data.sheet, columns=columns), design)
    design.check_times(data, scenario)
    account = (*data.account, *times_unread(data, scenario), *design.replaced)
    data = replace(in_order_of(data, scenario), account=account)
    if not data.has_outcome:
        data = with_outcomes_from_sequence(data, scenario)
    found = _counted(data, kind, request.level, scenario.treatments.listed)
    found.outcome = scenario.outcome if kind.fits(scenario.outcome) else None
    if request.control is None and design.control is not None:
        found.control = 0 if design.control else None
        found.control_reason = "by the design file"
    if found.control and scenario.treatments.first and (scenario.stopping or scenario.grouped):
        raise InputError(f"--control: the design decides against {data.names[0]!r}; leave it out")
    size = len(data.arm)
    if not design.planned:
        found.notes.append(f"The trial's planned size is taken to be these {size:,} patients.")
    elif scenario.planned:
        found.warnings.append(
            f"The trial has {size:,} patients, though {design.source} gives {scenario.planned:,}. "
            "Any looks and error spending follow the plan; a rule that works back from the last "
            f"patient is replayed for {size:,}."
        )
    found.planned = bool(design.planned)
    if np.count_nonzero(np.diff(data.arm)) < len(data.names) and found.patients.min() >= 8:
        found.warnings.append(
            f"{data.source} looks sorted by arm, but the replay and the randomization test "
            "need the order of enrolment; name a column that gives it with --order-by."
        )
    if (scenario.rule.adaptive or scenario.stopping) and (
        told := kind.told_words(scenario.outcome)
    ):
        found.notes.append(f"The rule is taken to have used {told}.")
    return found, scenario


def _read(request: Request, design: DesignFile | None) -> tuple[TrialData, ResponseType]:
    planned = design.better if design else None
    risk = bool(design and design.gives(Ability.SUCCESSES))
    expects = bool(design and design.outcome and not request.columns.timed)
    # Of censored times, a binary design says only that an event is a failure.
    if risk and request.columns.timed:
        planned = "higher" if planned == "lower" else None
    if design and planned and request.better not in (None, planned):
        raise InputError(
            f"--better: in {design.source}, {planned} is better; leave it out, or change the file"
        )
    if design and risk and request.numeric:
        raise InputError(f"{design.source}: its outcome is binary; leave out --numeric")
    if planned == "lower":
        request.refuse("ordered", "lists the worst first, but the design says that lower is better")
    lower = (planned or request.better) == "lower"
    data = read_trial(
        request.data,
        request.columns,
        names=design.names if design else (),
        control=request.control or (design and design.control) or None,
        success_value=request.success_value,
        failure_value=request.failure_value,
        lost_value=request.lost_value,
        risk=lower,
        numeric=request.numeric or (False if expects and risk else None),
        measured=expects and not risk,
        ordered=request.ordered,
        covariates=design.covariates if design else {},
        outcome_optional=design is not None,
    )
    if design and (count := categories_in(design.outcome)) and not request.ordered:
        request.refuse("numeric", f"the outcome of {design.source} has categories; leave it out")
        data = numbered(data, count)
    return data, RESPONSE_TYPES[data.kind](lower, data.labels, request)


def _counted(
    data: TrialData, kind: ResponseType, level: float, listed: tuple[str, ...]
) -> Findings:
    arms, known = len(data.names), ~np.isnan(data.response)
    return Findings(
        source=data.source,
        names=data.names,
        control=data.control,
        control_reason=data.control_reason,
        level=level,
        kind=kind,
        patients=np.bincount(data.arm, minlength=arms),
        responses=np.bincount(data.arm[known], minlength=arms),
        total=np.bincount(data.arm[known], data.response[known], arms).astype(np.float64),
        listed=listed,
        data=data,
        warnings=list(data.warnings),
    )


def _choose_terms(found: Findings, scenario: Scenario | None, request: Request) -> None:
    """The margin and threshold are the command line's, else the design's; so is the model."""
    planned = None
    if scenario and found.outcome:
        test, stopping = scenario.test, scenario.stopping
        planned = model_of(test) or model_of(stopping)
        goal = stopping.goal() if stopping else (None, None)
        margin, threshold = goal or (None, None)
        own = test and (model_of(test) or margin is None)
        found.margin = test.margin if test and own else margin or 0.0
        found.threshold = threshold or (1 - test.keys.tail() if test else found.threshold)
        found.threshold = found.threshold if goal or request.future else None
        found.counts_stops = bool(stopping and "select" not in stopping.actions)
        if test and 1 not in test.keys.signs():
            request.refuse("future", f"does not fit the design, as {forecast.WORSE}")
    found.margin = found.margin if request.margin is None else request.margin
    found.threshold = request.threshold or found.threshold
    if found.outcome:
        try:
            found.outcome.check_margin(found.margin)
            found.model = _model(found, found.outcome, planned, request)
        except BadKey as error:
            raise InputError(f"--{error.key}: {error.problem}") from None


def _model(found: Findings, outcome: Outcome, planned: Model | None, request: Request) -> Model:
    """Return the design's model, or else the default one, with any priors that `--prior` gives."""
    model = planned or model_for(outcome, PriorKeys.model_validate({}), JEFFREYS)
    if request.prior:
        defaults = model.prior.parameters or [None] * len(found.names)
        priors = read_priors(request.prior, found.names, found.listed, defaults)
        by_name = dict(zip(found.names, priors, strict=True))
        model = model_for(outcome, PriorKeys.model_construct(prior=by_name), JEFFREYS)
    return model


def _control_first(found: Findings, replay: Replay) -> Data:
    data, order = replay.today(), found.control_first
    if not found.control:
        return data
    record = replace(replay.record, arm=np.argsort(order).astype(np.int8)[replay.record.arm])
    counts = data.counts.map(lambda array: np.ascontiguousarray(array[..., order, :]))
    return replace(
        data, counts=counts, assigned=data.assigned[order], open=data.open[order], record=record
    )


def _add_counts(found: Findings, scenario: Scenario | None, request: Request) -> None:
    counts = {"patients": found.patients} | found.kind.count(found) | {"pending": found.pending}
    if request.lost_value is not None or (
        scenario and any(scenario.losses) and not scenario.censored
    ):
        data = found.patient_data
        counts["lost"] = np.bincount(data.arm[data.lost], minlength=len(found.names))
    for metric, values in counts.items():
        found.rows += [Row(metric, n, int(x)) for n, x in zip(found.names, values, strict=True)]
    if request.lost_value is not None:
        found.notes.append(
            f"Lost for good: {counts['lost'].sum():,} marked {request.lost_value!r}. "
            f"Pending: {found.pending.sum():,} blank."
        )


def _continue(found: Findings, replay: Replay, request: Request, sharing: Sharing) -> None:
    scenario = replay.scenario
    more = found.patients.sum() < scenario.patients or (found.planned and found.pending.any())
    if more and found.priors and replay.going and not (request.future or request.final):
        if why := forecast.why_not_continued(scenario):
            found.notes.append(f"The design cannot be continued, as {why}.")
        else:
            forecast.add_continuation(found, replay, sharing)
