"""Reading a real trial's data, from counts or from a file, and fitting its design to them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ptw.data.arms import choose_control
from ptw.data.endpoint_rows import split_by_endpoint
from ptw.data.reader import load_sheet, read_trial
from ptw.data.trial_data import TrialData
from ptw.errors import InputError
from ptw.parts.counts import arm_type
from ptw.parts.part import Ability
from ptw.real_trial.design_file import DesignFile
from ptw.real_trial.endpoint_reading import lower_is_better, with_endpoints
from ptw.real_trial.findings import Findings
from ptw.real_trial.request import Request, read_counts
from ptw.real_trial.responses.binary import BinaryResponse
from ptw.real_trial.responses.contract import ResponseType
from ptw.real_trial.responses.ordered import categories_in, numbered
from ptw.real_trial.responses.table import RESPONSE_TYPES
from ptw.real_trial.time_columns import check_times, times_lacking, times_unread
from ptw.real_trial.zelen import with_outcomes_from_sequence
from ptw.scenario.scenario import Scenario

_OPTIONS_OF_A_FILE = (
    "design arm outcome order event enrolled responded sheet success_value failure_value "
    "lost_value numeric ordered time count id encoding where missing blank event_value"
)
#: With so many patients on every arm, a single run of each is unlikely to be chance.
_TOO_MANY_FOR_ONE_RUN = 8


def from_counts(request: Request) -> Findings:
    """Return findings that hold the data of `--counts`, and no estimate yet."""
    request.refuse(_OPTIONS_OF_A_FILE, "needs a file with a row per patient, not --counts")
    counts = read_counts(request.counts)
    response_type = BinaryResponse(request.better == "lower", (), request)
    names = tuple(counts)
    counted, patients = np.array(list(counts.values())).T
    control, reason = choose_control(names, request.control)
    return Findings(
        source="counts",
        names=names,
        control=control,
        control_reason=reason,
        level=request.level,
        response_type=response_type,
        patients=patients,
        responses=patients,
        total=patients - counted if response_type.lower else counted,
        listed=names,
    )


def from_file(request: Request) -> Findings:
    """Return findings that hold a file's data, and no estimate yet."""
    data, response_type = _read(request, None)
    return _findings_of(data, response_type, request.level, data.names)


def from_file_and_design(design: DesignFile) -> tuple[Findings, Scenario]:
    """Return findings that hold a file's data, and the design as fitted to them."""
    request = design.request
    sheets = None
    taken: list[str] = []
    if design.endpoints:
        sheet = load_sheet(request.data, request.columns, [*design.covariates, *design.domains])
        sheets = split_by_endpoint(sheet, request.columns, design.endpoints)
        request = replace(request, data=sheets.primary, columns=sheets.options)
        taken = sheets.columns_of_others
    data, response_type = _read(request, design, taken)
    scenario = design.fit(data, response_type)
    lacking = times_lacking(data, scenario)
    # Columns are taken by name only in place of an error, so that no figure changes by a name.
    if lacking and data.spare_times.keys() >= set(lacking):
        named: dict[str, Any] = {role: data.spare_times[role] for role in lacking}
        with_times = replace(request, data=data.sheet, columns=replace(request.columns, **named))
        data, response_type = _read(with_times, design, taken)
        request = replace(request, columns=with_times.columns) if sheets else request
    data = with_endpoints(_in_order_of(data, scenario), scenario, sheets, request)
    check_times(data, scenario, request, design.source)
    account = (*data.account, *times_unread(data, scenario), *design.replaced)
    data = replace(data, account=account)
    if scenario.timeline.limits_follow_up:
        others = {name: _within_follow_up(own, scenario) for name, own in data.endpoints.items()}
        data = replace(_within_follow_up(data, scenario), endpoints=others)
    if not data.has_outcome:
        data = with_outcomes_from_sequence(data, scenario)

    found = _findings_of(data, response_type, request.level, scenario.treatments.listed)
    found.outcome = scenario.outcome if response_type.fits(scenario.outcome) else None
    found.planned = bool(design.planned)
    found.design_keys = design.keys
    found.title = design.title
    if request.control is None and design.control is not None:
        found.control = 0 if design.control else None
        found.control_reason = "by the design file"
    if (
        found.control
        and scenario.treatments.first
        and (scenario.stopping or scenario.grouped or scenario.trial.endpoint)
    ):
        raise InputError(f"--control: the design decides against {data.names[0]!r}; leave it out")
    _note_fit(found, scenario, design.source)
    return found, scenario


def _within_follow_up(data: TrialData, scenario: Scenario) -> TrialData:
    """Censor each time at the design's `max_follow_up`, and say how many were longer."""
    limit = scenario.timeline.max_follow_up
    longer = np.count_nonzero(data.response > limit)
    if data.event is None or not longer:
        return data
    time, event = scenario.timeline.within_follow_up(data.response, data.event)
    said = (
        f"Times censored at the design's max_follow_up of {limit:g}: {longer:,}. Events that "
        f"came later, and do not count: {np.count_nonzero(data.event & ~event):,}."
    )
    return replace(data, response=time, event=event, account=(*data.account, said))


def _note_fit(found: Findings, scenario: Scenario, design_source: str) -> None:
    """Say what was assumed to fit the design to the data, and what looks amiss."""
    data = found.patient_data
    size = len(data.arm)
    if not found.planned:
        found.notes.append(f"The trial's planned size is taken to be these {size:,} patients.")
    elif scenario.planned:
        found.warnings.append(
            f"The trial has {size:,} patients, though {design_source} gives {scenario.planned:,}. "
            "Any looks and error spending follow the plan; a rule that works back from the last "
            f"patient is replayed for {size:,}."
        )
    changes_of_arm = np.count_nonzero(np.diff(data.arm))
    if changes_of_arm < len(data.names) and found.patients.min() >= _TOO_MANY_FOR_ONE_RUN:
        found.warnings.append(
            f"{data.source} looks sorted by arm, but the replay and the randomization test "
            "need the order of enrolment; name a column that gives it with --order-by."
        )
    reads_responses = scenario.adaptive or scenario.stopping
    if reads_responses and (told := found.response_type.told_words(scenario.outcome)):
        found.notes.append(f"The rule is taken to have used {told}.")


def of_endpoint(found: Findings, own: Scenario, data: TrialData) -> Findings:
    """Return findings that hold another endpoint's data, and no estimate yet."""
    response_type = RESPONSE_TYPES[data.kind](lower_is_better(own), data.labels, Request())
    findings = _findings_of(data, response_type, found.level, found.listed)
    findings.control = found.control
    findings.outcome = own.outcome
    findings.basis = found.basis
    findings.warnings = []  # the primary's have them
    return findings


def _read(
    request: Request, design: DesignFile | None, taken: Sequence[str] = ()
) -> tuple[TrialData, ResponseType]:
    binary_design = bool(design and design.gives(Ability.SUCCESSES))
    design_sets_type = bool(design and design.outcome and not request.columns.timed)
    better = _better_by_design(request, design) if design else None
    lower = (better or request.better) == "lower"
    numeric: bool | None = None  # the reader is left to tell
    if request.numeric:
        numeric = True
    elif design_sets_type and binary_design:
        numeric = False
    data = read_trial(
        request.data,
        request.columns,
        names=design.names if design else (),
        control=request.control or (design and design.control) or None,
        success_value=request.success_value,
        failure_value=request.failure_value,
        lost_value=request.lost_value,
        risk=lower,
        numeric=numeric,
        measured=design_sets_type and not binary_design,
        ordered=request.ordered,
        covariates=design.covariates if design else {},
        domains=design.domains if design else {},
        outcome_optional=design is not None,
        taken=taken,
    )
    if design and (count := categories_in(design.outcome)) and not request.ordered:
        request.refuse("numeric", f"the outcome of {design.source} has categories; leave it out")
        data = numbered(data, count)
    return data, RESPONSE_TYPES[data.kind](lower, data.labels, request)


def _better_by_design(request: Request, design: DesignFile) -> str | None:
    """Return which way the design says is better, and refuse the options that contradict it."""
    better = design.better
    binary = design.gives(Ability.SUCCESSES)
    # Of censored times, a binary design says only that an event is a failure.
    if binary and request.columns.timed:
        better = "higher" if better == "lower" else None
    if better and request.better not in (None, better):
        raise InputError(
            f"--better: in {design.source}, {better} is better; leave it out, or change the file"
        )
    if binary and request.numeric:
        raise InputError(f"{design.source}: its outcome is binary; leave out --numeric")
    if better == "lower":
        request.refuse("ordered", "lists the worst first, but the design says that lower is better")
    return better


def _in_order_of(data: TrialData, scenario: Scenario) -> TrialData:
    """Return the data with the arms in the design's order, which has its control first."""
    place = np.array([scenario.names.index(name) for name in data.names], arm_type(scenario.arms))
    return replace(
        data, names=scenario.names, arm=place[data.arm], control=int(place[data.control])
    )


def _findings_of(
    data: TrialData, response_type: ResponseType, level: float, listed: tuple[str, ...]
) -> Findings:
    arms = len(data.names)
    known = ~np.isnan(data.response)
    return Findings(
        source=data.source,
        names=data.names,
        control=data.control,
        control_reason=data.control_reason,
        level=level,
        response_type=response_type,
        patients=np.bincount(data.arm, minlength=arms),
        responses=np.bincount(data.arm[known], minlength=arms),
        total=np.bincount(data.arm[known], data.response[known], arms).astype(np.float64),
        listed=listed,
        data=data,
        warnings=list(data.warnings),
    )
