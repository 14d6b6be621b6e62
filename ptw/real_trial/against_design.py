"""Checking a real trial against its design, and what the design gives the next patient."""

from dataclasses import replace
from functools import partial

import numpy as np

from ptw.arrays import Array
from ptw.engines.chronicle import Chronicle
from ptw.engines.replay import IMPUTED, Replay
from ptw.errors import InputError
from ptw.parallel.sharing import Progress
from ptw.parts.record import Record
from ptw.real_trial.data_cut import DataCut
from ptw.real_trial.deviations import add_deviations
from ptw.real_trial.endpoint_records import endpoint_records
from ptw.real_trial.file_times import censored_record, chronicle_of, read_times
from ptw.real_trial.findings import Findings
from ptw.real_trial.log.file import LogFile
from ptw.real_trial.log.keeping import Logbook
from ptw.real_trial.request import Request, find_name
from ptw.real_trial.subgroup_estimates import closed_levels
from ptw.scenario.scenario import Scenario


def replay_trial(
    found: Findings, scenario: Scenario, request: Request, progress: Progress, log: LogFile | None
) -> Replay:
    """Replay the trial with any looks in its log, and list its deviations from the design."""
    follow = _follow_times if scenario.censored else _follow_responses
    cut = found.cut = follow(found, scenario, request)
    replay_with = partial(
        Replay, cut.scenario, cut.record, cut.chronicle, request.drawn_as, request.final, progress
    )
    replay = Logbook(log, found, cut, request, replay_with).replay() if log else replay_with()
    add_deviations(found, cut, replay)
    found.design = scenario.name
    found.probabilities = np.array(replay.probabilities)
    return replay


def _follow_times(found: Findings, scenario: Scenario, request: Request) -> DataCut:
    data = found.patient_data
    stopping = scenario.stopping
    delay = np.array(scenario.waits)[data.arm]
    file_times = read_times(data, request, data.response, delay)
    record = censored_record(data, file_times, delay)
    if file_times:
        found.notes.append(file_times.words)
    if file_times and delay.any():
        found.notes.append(
            "The file is taken to hold the follow-up that has been reported, each part of it "
            "after the design's mean delay."
        )
    if stopping and stopping.forecasts:
        found.notes.append(
            "A prediction takes each censored patient to be still in follow-up, unless the event "
            "column has the --lost-value, and applies the design's dropout from then on."
        )
    assert record.entry is not None
    entry = record.entry[:-1, 0]
    cutoff = float(record.entry[-1, 0])
    chronicle = Chronicle(entry, entry, cutoff, cutoff, span=cutoff)
    others = endpoint_records(data, scenario, record, chronicle, file_times)
    if others:
        record = replace(record, endpoints=others)
        scenario = replace(scenario, incomplete=True)
    return DataCut(scenario, found.patient_data, record, chronicle, file_times)


def _follow_responses(found: Findings, scenario: Scenario, request: Request) -> DataCut:
    data = found.patient_data
    stopping = scenario.stopping
    file_times = read_times(data, request)
    chronicle, lost = chronicle_of(data, scenario, file_times, infer=request.lost_value is None)
    found.data = replace(data, lost=lost)
    clock = stopping.schedule.clock if stopping else "patients"
    if file_times and (scenario.by_calendar or (any(scenario.losses) and file_times.in_units)):
        found.notes.append(file_times.words)
    blanks = np.isnan(data.response).any()
    if blanks and any(scenario.losses) and request.lost_value is None:
        found.notes.append(
            f"Blank responses taken as lost for good, being overdue: {lost.sum():,}. Taken as "
            f"pending: {found.pending.sum():,}. To say which are lost, give --lost-value."
        )
    if data.early is not None:
        found.seed = scenario.seed
        note = (
            f"Early values: {(data.early == 1).sum():,} good, {(data.early == 0).sum():,} bad and "
            f"{(data.early < 0).sum():,} unknown, each seen after the design's early delay."
        )
        if scenario.rule_imputes:
            note += " The allocation probabilities are means over "
            note += f"{IMPUTED:,} imputations from them."
        found.notes.append(note)
    elif scenario.imputes:
        found.seed = scenario.seed
        if scenario.rule_imputes:
            note = f"The allocation probabilities are means over {IMPUTED:,} imputations."
            found.notes.append(note)
    blanks |= any(np.isnan(own.response).any() for own in data.endpoints.values())
    scenario = replace(scenario, incomplete=bool(blanks or file_times or clock != "patients"))
    record = _record(found, scenario, chronicle)
    others = endpoint_records(data, scenario, record, chronicle, file_times)
    record = replace(record, endpoints=others)
    return DataCut(scenario, found.patient_data, record, chronicle, file_times)


def _record(found: Findings, scenario: Scenario, chronicle: Chronicle) -> Record:
    data = found.patient_data
    outcome = scenario.outcome
    unknown = np.isnan(data.response)
    told = np.where(unknown, 0, found.response_type.told(data, outcome))
    return Record(
        arm=data.arm[:, None],
        response=told.astype(outcome.kind)[:, None],
        lost=unknown[:, None],
        levels=data.levels.T[:, :, None],
        times=None if data.enrolled is None else chronicle.times(),
        follow_up=None if data.event is None else data.response[:, None],
        event=None if data.event is None else data.event[:, None],
    )


def add_next_allocation(found: Findings, replay: Replay, request: Request) -> None:
    """Add the next patient's probabilities, if the trial will take another patient."""
    levels = _next_levels(replay.scenario, request)
    if request.final:
        request.refuse("next_levels", "with --final there is no next patient; leave one out")
        return
    if not replay.going or replay.source.rule_failed:
        return
    if _has_a_fixed_end(found, replay.scenario) and (replay.full or replay.over):
        return
    if stages := len(replay.scenario.stages):
        found.notes.append(f"The next patient is in stage {replay.next_stage} of {stages}.")
    if levels is None:
        found.notes.append("For the next patient's allocation, give their levels with --next.")
    elif _is_closed(replay, levels):
        found.notes.append("The next patient's level is closed, so they are not to be enrolled.")
    elif found.patient_data.has_outcome:
        for arm, (chance, error) in enumerate(replay.next_probabilities(levels).T):
            found.add("next_allocation", arm, chance, mcse=error)


def _is_closed(replay: Replay, levels: Array) -> bool:
    place = replay.scenario.decided_by
    return place is not None and int(levels[place, 0]) in closed_levels(replay)


def _has_a_fixed_end(found: Findings, scenario: Scenario) -> bool:
    """Say whether the design has no allocation to give once its last patient has come."""
    if scenario.stages and scenario.stages[-1].end.given:
        return True
    if scenario.platform.any or (scenario.stopping and not scenario.stopping.schedule.continuous):
        return True
    return scenario.censored and bool(found.planned or scenario.rule_strata)


def _next_levels(scenario: Scenario, request: Request) -> Array | None:
    """Return the next patient's levels (covariates, 1), or None if they were not given."""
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
