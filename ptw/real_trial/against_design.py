"""Checking a real trial against its design, and what the design gives the next patient."""

from dataclasses import replace

import numpy as np

from ptw.arrays import Array
from ptw.engines.chronicle import Chronicle
from ptw.engines.replay import IMPUTED, Replay
from ptw.errors import InputError
from ptw.parallel.sharing import Progress
from ptw.parts.record import Record
from ptw.real_trial.chronicle import censored_record, chronicle_of, read_calendar
from ptw.real_trial.findings import Findings
from ptw.real_trial.request import Request, find_name
from ptw.scenario.model import Scenario


def replay_trial(
    found: Findings, scenario: Scenario, request: Request, progress: Progress
) -> Replay:
    """Refuses data that the design could not have produced."""
    follow = _follow_times if scenario.censored else _follow_responses
    data, replay = found.patient_data, follow(found, scenario, request, progress)
    if (patient := replay.impossible) is not None:
        arm, chances = data.arm[patient], replay.probabilities[-1]
        allowed = [name for name, p in zip(data.names, chances, strict=True) if p > 0]
        left = [
            look.number + 1 for look in replay.looks if look.before.open[arm] > look.after.open[arm]
        ]
        raise InputError(
            f"{data.source}, row {data.rows[patient]}: {scenario.name} could not have given "
            f"{data.names[arm]!r} to patient {patient + 1}, only "
            f"{' or '.join(map(repr, allowed))}"
            + (f", since it left at look {left[0]}" if left else "")
            + "; check the order of the rows (--order-by), which value is a success, and the "
            "design's delay"
        )
    found.design, found.probabilities = scenario.name, np.array(replay.probabilities)
    return replay


def _follow_times(
    found: Findings, scenario: Scenario, request: Request, progress: Progress
) -> Replay:
    data, stopping = found.patient_data, scenario.stopping
    calendar = read_calendar(data, request, data.response)
    record = censored_record(data, calendar)
    found.notes += [calendar.words] if calendar else []
    if stopping and stopping.forecasts:
        found.notes.append(
            "A prediction takes each censored patient to be still in follow-up, unless the event "
            "column has the --lost-value, and applies the design's dropout from then on."
        )
    assert record.entry is not None
    entry, cutoff = record.entry[:-1, 0], float(record.entry[-1, 0])
    chronicle = Chronicle(entry, entry, cutoff, cutoff, span=cutoff)
    return Replay(scenario, record, chronicle, request.drawn_as, request.final, progress)


def _follow_responses(
    found: Findings, scenario: Scenario, request: Request, progress: Progress
) -> Replay:
    data, stopping = found.patient_data, scenario.stopping
    calendar = read_calendar(data, request)
    chronicle, lost = chronicle_of(data, scenario, calendar, infer=request.lost_value is None)
    found.data = replace(data, lost=lost)
    clock = stopping.schedule.clock if stopping else "patients"
    if calendar and (scenario.by_calendar or (any(scenario.losses) and calendar.in_units)):
        found.notes.append(calendar.words)
    blanks = np.isnan(data.response).any()
    if blanks and any(scenario.losses) and request.lost_value is None:
        found.notes.append(
            f"Blank responses taken as lost for good, being overdue: {lost.sum():,}. Taken as "
            f"pending: {found.pending.sum():,}. To say which are lost, give --lost-value."
        )
    if data.early is not None:
        found.seed = scenario.seed
        found.notes.append(
            f"Early values: {(data.early == 1).sum():,} good, {(data.early == 0).sum():,} bad and "
            f"{(data.early < 0).sum():,} unknown, each seen after the design's early delay. The "
            f"allocation probabilities are means over {IMPUTED:,} imputations from them."
        )
    scenario = replace(scenario, incomplete=bool(blanks or calendar or clock != "patients"))
    record = _record(found, scenario, chronicle)
    return Replay(scenario, record, chronicle, request.drawn_as, request.final, progress)


def _record(found: Findings, scenario: Scenario, chronicle: Chronicle) -> Record:
    data, outcome = found.patient_data, scenario.outcome
    unknown = np.isnan(data.response)
    told = np.where(unknown, 0, found.kind.told(data, outcome))
    return Record(
        arm=data.arm[:, None],
        response=told.astype(outcome.kind)[:, None],
        lost=unknown[:, None],
        levels=data.levels.T[:, :, None],
        times=None if data.enrolled is None else chronicle.times(),
        follow_up=None if data.event is None else data.response[:, None],
        event=None if data.event is None else data.event[:, None],
        early=None if data.early is None else data.early[:, None],
    )


def add_next_allocation(found: Findings, replay: Replay, request: Request) -> None:
    scenario, data = replay.scenario, found.patient_data
    levels, stopping = _next_levels(scenario, request), scenario.stopping
    ends = (stopping and not stopping.schedule.continuous) or scenario.platform.any
    ends = ends or (scenario.censored and bool(found.planned or scenario.rule_strata))
    if request.final:
        request.refuse("next_levels", "with --final there is no next patient; leave one out")
    if request.final or not replay.going or (ends and (replay.full or replay.over)):
        return
    if levels is None:
        found.notes.append("For the next patient's allocation, give their levels with --next.")
    elif data.has_outcome:
        for arm, (chance, error) in enumerate(replay.next_probabilities(levels).T):
            found.add("next_allocation", arm, chance, mcse=error)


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
