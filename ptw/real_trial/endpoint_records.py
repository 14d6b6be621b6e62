"""A real trial's other endpoints as the replay takes them: each value, and when it was known."""

from dataclasses import replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data.trial_data import TrialData
from ptw.engines.chronicle import Chronicle
from ptw.engines.replay import Replay
from ptw.outcomes.contract import Likelihood, likelihood_of
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.record import Patient, PatientTimes, Record
from ptw.real_trial.file_times import FileTimes, censored_record
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Delay
from ptw.world.endpoints import scored


def endpoint_records(
    data: TrialData, scenario: Scenario, primary: Record, chronicle: Chronicle,
    file_times: FileTimes | None,
) -> dict[str, Record] | None:  # fmt: skip
    """Return each endpoint's record, or None if the design has only the primary."""
    if not scenario.endpoints:
        return None
    records = {PRIMARY: primary}
    known = {PRIMARY: chronicle.known}
    for name, own in scenario.endpoints.items():
        if own.censored:
            delay = np.array(own.waits)[data.arm]
            records[name] = censored_record(data.endpoints[name], file_times, delay)
            continue
        if own.score:
            response, unknown, known[name] = _score(scenario, own, records, known)
        else:
            values = data.endpoints[name].response
            unknown = np.isnan(values)
            response = np.where(unknown, 0, values)
            if likelihood_of(own.outcome) is Likelihood.NORMAL:
                response = own.outcome.sign * response + 0.0
            known[name] = _when_known(data.endpoints[name], own, chronicle, file_times)
        records[name] = Record(
            arm=primary.arm,
            response=response.astype(own.outcome.kind)[:, None],
            lost=unknown[:, None],
            levels=primary.levels,
            times=replace(chronicle, known=known[name]).times(),
        )
    del records[PRIMARY]
    return records


def score_data(primary: TrialData, replay: Replay, name: str) -> TrialData:
    """Return the patients with their scores, as though the file had a column of them."""
    assert replay.record.endpoints is not None
    record = replay.record.endpoints[name]
    terms = replay.scenario.of(name).score
    lost = [primary.endpoints.get(term, primary).lost for term in terms]
    return replace(
        primary,
        response=record.values()[:, 0],
        lost=np.logical_or.reduce(lost),
        kind="numeric",
        event=None,
        outcome_column="the design's score",
        labels=(),
        account=(),
    )


def _score(
    scenario: Scenario, score: Scenario, records: dict[str, Record], known: dict[str, Floats]
) -> tuple[Floats, Array, Floats]:
    """Return each patient's score, whether it is unknown, and when it came or was lost."""
    terms = {
        name: Patient(
            records[name].response[:, 0], records[name].lost[:, 0], PatientTimes(0, known[name], 0)
        )
        for name in score.score
    }
    patient = scored(scenario, score.score, terms)
    assert patient.lost is not None and patient.times is not None
    return np.where(patient.lost, 0, patient.response), patient.lost, patient.times.known


def _when_known(
    data: TrialData, own: Scenario, chronicle: Chronicle, file_times: FileTimes | None
) -> Floats:
    """Return when each value came or was given up for lost; infinite if it is still to come.

    Where the file gives no time, that is after the design's delay. A blank that is overdue is
    taken for lost, if the design has dropout on this endpoint.
    """
    due = _due_by_design(data, own, chronicle, file_times)
    if file_times and (recorded := file_times.of_endpoints.get(own.endpoint)) is not None:
        due = np.where(np.isnan(recorded), due, recorded)
    blank = np.isnan(data.response)
    overdue = (due < chronicle.cutoff) & (np.array(own.losses)[data.arm] > 0)
    given_up = np.where(data.lost | overdue, np.minimum(due, chronicle.now), np.inf)
    return np.where(blank, given_up, due)


def _due_by_design(
    data: TrialData, own: Scenario, chronicle: Chronicle, file_times: FileTimes | None
) -> Floats:
    patients = len(data.arm)
    numbers = np.arange(1.0, patients + 1)
    delay = own.trial.delay
    if file_times is None:
        return np.asarray(own.timeline.arrival(numbers + own.mean_wait))
    if isinstance(delay, Delay):
        return np.asarray(chronicle.arrivals + np.array(own.waits)[data.arm])
    # The patients whom a response would still wait for are taken to come at the planned pace.
    to_come = np.arange(1, delay + 1) / own.timeline.pace
    latest = chronicle.arrivals[-1] if patients == own.patients else chronicle.cutoff
    return np.append(chronicle.arrivals, latest + to_come)[delay:]
