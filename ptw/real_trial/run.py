"""Analyzing a real trial from start to end."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from ptw.catalog import blamed_on_plugins
from ptw.data.trial_data import TrialData
from ptw.engines.replay import Replay
from ptw.errors import BadKey, InputError
from ptw.models.contract import Model, model_of
from ptw.models.prior import JEFFREYS, PriorKeys
from ptw.models.table import model_for
from ptw.outcomes.contract import Outcome
from ptw.outcomes.margin import Margin, margin_of
from ptw.parallel.sharing import Sharing
from ptw.parts.data import Data
from ptw.real_trial import forecast, p_values
from ptw.real_trial.adjusted import add_adjusted
from ptw.real_trial.against_design import add_next_allocation, replay_trial
from ptw.real_trial.basis import Basis
from ptw.real_trial.design_file import DesignFile
from ptw.real_trial.domain_estimates import add_domains
from ptw.real_trial.endpoint_records import score_data
from ptw.real_trial.estimates import EstimateRow
from ptw.real_trial.findings import Findings
from ptw.real_trial.future import add_prediction
from ptw.real_trial.log.file import LogFile, opened_log
from ptw.real_trial.looks import add_looks
from ptw.real_trial.model_estimates import add_model_estimates, check_request
from ptw.real_trial.reading import from_counts, from_file, from_file_and_design, of_endpoint
from ptw.real_trial.request import Request, read_future, read_priors
from ptw.real_trial.responses.censored import CensoredResponse
from ptw.real_trial.subgroup_estimates import add_subgroups
from ptw.scenario.scenario import Scenario

_OPTIONS_OF_A_DESIGN = (
    "plugins enrolled responded resamples conditional seed next_levels time_unit opened cutoff "
    "early endpoint final log coded adjusted_trials"
)
_OPTIONS_OF_SOME_TYPES = ("prior", "margin", "joint", "future", "threshold", "utilities")


def analyze_trial(
    request: Request, sharing_for: Callable[[Scenario, TrialData], Sharing] | None = None
) -> Findings:
    """Analyze a trial. `sharing_for` says where a design's slow runs are done and saved."""
    if (request.data is None) == (not request.counts):
        raise InputError("give either a data file, or --counts for each arm, as in --counts 17/31")
    if request.design is None:
        request.refuse(
            _OPTIONS_OF_A_DESIGN, "needs the trial's design; give --design, or leave it out"
        )
    if request.counts or request.design is None:
        found = from_counts(request) if request.counts else from_file(request)
        found.outcome = found.response_type.own_outcome(found.names)
        _analyze(found, None, request, Sharing())
        return found
    design = DesignFile(request.design, request)
    found, scenario = from_file_and_design(design)
    sharing = sharing_for(scenario, found.patient_data) if sharing_for else Sharing()
    to_write = bool(request.given("look final overrule note"))
    with nullcontext() if request.log is None else opened_log(Path(request.log), to_write) as log:
        with blamed_on_plugins(scenario.parts):
            _analyze(found, scenario, design.request, sharing, log)
        if log:  # only now, so that a run that fails adds nothing
            log.save()
    return found


def _analyze(
    found: Findings, scenario: Scenario | None, request: Request, sharing: Sharing,
    log: LogFile | None = None,
) -> None:  # fmt: skip
    _refuse_options(found, request)
    if scenario and scenario.model:
        check_request(found, request, scenario.model)
        found.shared_model = scenario.model
    _choose_terms(found, scenario, request)
    future = read_future(request.future, found.names, found.listed) if request.future else None
    keys = p_values.randomization_keys(found, scenario.own_test if scenario else None, request)
    replay = seen = None
    if scenario:
        with sharing.watched("replay") as progress:
            design = p_values.with_reruns(scenario, keys, request)
            replay = replay_trial(found, design, request, progress, log)
        if replay.log and replay.log.final:
            request.refuse("future", "the log has the final analysis; leave it out")
            request = replace(request, final=True, look=False, overrule=())
        found.basis = Basis.of(replay, found.patient_data)
        if found.outcome:
            seen = found.response_type.for_tests(found, _control_first(found, replay))
    _add_counts(found, scenario, request)
    if found.shared_model and seen:
        add_model_estimates(found, found.shared_model, seen)
    found.response_type.estimate(found, request, seen)
    if future:
        add_prediction(found, future, scenario, seen)
    if replay:
        for endpoint in replay.scenario.trial.endpoint:
            found.endpoints[endpoint.name] = _analyze_endpoint(found, replay, endpoint.name)
        if found.outcome:
            add_subgroups(found, replay)
        add_next_allocation(found, replay, request)
        if found.treatments:
            p_values.add_randomization_test(found, replay, keys, request, sharing)
        if replay.scenario.stopping:
            add_looks(found, replay, replay.scenario.stopping)
        if not (future or request.final or request.coded):
            forecast.add_continuation(found, replay, sharing)
    if found.treatments and (scenario or not found.priors):
        p_values.add_ordinary_test(found, keys, scenario, seen)
        if scenario and seen:
            p_values.add_exact_test(found, keys, scenario, seen)
    else:
        request.refuse("alternative statistic", "is for a test, which needs --design")
    if replay:
        add_adjusted(found, replay, request, keys.signs(), sharing)
    if not found.of("predictive"):
        request.refuse("threshold", _why_no_threshold(found))
    if scenario:
        _note_dropout(found, scenario)
    if scenario and scenario.treatments.domains:
        add_domains(found, scenario, seen)


def _analyze_endpoint(primary: Findings, replay: Replay, name: str) -> Findings:
    """Return another endpoint's counts and estimates, and the design's test if it is of that."""
    own = replay.scenario.of(name)
    data = primary.patient_data
    found = of_endpoint(
        primary, own, score_data(data, replay, name) if own.score else data.endpoints[name]
    )
    request = Request(level=primary.level)
    test = own.own_test
    found.model = _model(found, own.outcome, model_of(test), request)
    if test:
        found.margin = test.null_margin
    seen = found.response_type.for_tests(found, replay.today().of(name))
    _add_counts(found, own, request)
    found.response_type.estimate(found, request, seen)
    if test and found.treatments:
        keys = p_values.randomization_keys(found, test, request)
        p_values.add_ordinary_test(found, keys, own, seen)
    return found


def _why_no_threshold(found: Findings) -> str:
    if isinstance(found.response_type, CensoredResponse):
        return "is for a forecast, and this trial has none; leave it out"
    return "is for prediction; give --future, or leave it out"


def _refuse_options(found: Findings, request: Request) -> None:
    response_type = found.response_type
    if isinstance(response_type, CensoredResponse):
        request.refuse(
            "future",
            "does not say when the patients come or the trial ends, which times to an event "
            "need; leave it out, and --design forecasts the planned trial",
        )
    taken = response_type.options
    if found.outcome:
        taken += response_type.design_options
    unfit = " ".join(name for name in _OPTIONS_OF_SOME_TYPES if name not in taken)
    request.refuse(unfit, f"is not for {response_type.name} outcomes here; leave it out")
    if found.control is None:
        request.refuse(
            f"{p_values.TEST_OPTIONS} margin threshold",
            "needs a control, and the design has none; name one with --control",
        )


def _choose_terms(found: Findings, scenario: Scenario | None, request: Request) -> None:
    """Set the margin, the threshold and the model: the command line's, or else the design's."""
    planned_model = None
    if scenario and found.outcome:
        planned_model = model_of(scenario.own_test) or model_of(scenario.stopping)
        _take_terms_of_design(found, scenario, request)
    if request.threshold is not None:
        found.threshold = request.threshold
    if found.outcome:
        try:
            if request.margin is not None:
                found.margin = margin_of(found.outcome, request.margin_key())
            model = found.shared_model or _model(found, found.outcome, planned_model, request)
            if not found.shared_model:
                found.model = model
            if request.margin is not None:
                model.check_margin(found.margin)
            elif found.margin.scale not in model.scales:
                found.notes.append(
                    f"P(better) does not allow for the margin, {found.margin.words}."
                )
                found.margin = Margin()
        except BadKey as error:
            raise InputError(f"--{error.key}: {error.problem}") from None


def _take_terms_of_design(found: Findings, scenario: Scenario, request: Request) -> None:
    test, stopping = scenario.own_test, scenario.stopping
    goal = stopping.goal() if stopping else (None, None)
    margin, threshold = goal or (None, None)
    if test and (model_of(test) or margin is None):
        found.margin = test.null_margin
    else:
        found.margin = margin_of(scenario.outcome, margin)
    if goal is None and not request.future:  # only the decisions say what a success is
        found.threshold = None
    elif threshold:
        found.threshold = threshold
    elif test:
        found.threshold = 1 - test.keys.tail()
    found.counts_stops = bool(stopping and "select" not in stopping.actions)
    if test and 1 not in test.keys.signs():
        request.refuse("future", f"does not fit the design, as {forecast.ONLY_HARM}")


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
    """Return today's data, with the control that the analysis has as the first arm."""
    data = replay.today()
    if not found.control:
        return data
    order = found.control_first
    record = replace(
        replay.record, arm=np.argsort(order).astype(replay.record.arm.dtype)[replay.record.arm]
    )
    counts = data.counts.map(lambda array: np.ascontiguousarray(array[..., order, :]))
    return replace(
        data, counts=counts, assigned=data.assigned[order], open=data.open[order], record=record
    )


def _loses_responses(scenario: Scenario) -> bool:
    return any(scenario.losses) and not scenario.censored


def _add_counts(found: Findings, scenario: Scenario | None, request: Request) -> None:
    counts = {
        "patients": found.patients,
        **found.response_type.count(found),
        "pending": found.pending,
    }
    if request.lost_value is not None or (scenario and _loses_responses(scenario)):
        data = found.patient_data
        counts["lost"] = np.bincount(data.arm[data.lost], minlength=len(found.names))
    for metric, values in counts.items():
        for name, value in zip(found.names, values, strict=True):
            found.rows.append(EstimateRow(metric, name, int(value)))
    if request.lost_value is not None:
        found.notes.append(
            f"Lost for good: {counts['lost'].sum():,} marked {request.lost_value!r}. "
            f"Pending: {found.pending.sum():,} blank."
        )


def _note_dropout(found: Findings, scenario: Scenario) -> None:
    predicts = found.of("predictive") or (scenario.stopping and scenario.stopping.forecasts)
    if predicts and _loses_responses(scenario):
        found.notes.append(
            "A prediction loses each response to come, pending or not, with the design's "
            f"chance of dropout: {scenario.treatments.words(scenario.losses)}."
        )
