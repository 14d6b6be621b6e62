"""Keeping each patient, where a test needs more than the counts."""

import numpy as np

from ptw.arrays import Array
from ptw.engines.calendars.time_queue import on_ticks
from ptw.engines.observers import Observer
from ptw.parts.counts import arm_type
from ptw.parts.record import RECORD, Patient, Record
from ptw.parts.trials import NO_RESPONSE, Trials
from ptw.scenario.scenario import Scenario


class RecordKeeper(Observer):
    """It serves outcomes with a response. Times to an event are kept by their calendar."""

    def __init__(self, scenario: Scenario, ticks_per_unit: float | None) -> None:
        """Keep each patient's times too, in these ticks, unless the plan fixes them."""
        self._scenario = scenario
        self._ticks_per_unit = ticks_per_unit

    def start(self, trials: Trials) -> None:
        scenario = self._scenario
        shape = (scenario.patients, trials.size)
        trials[RECORD] = Record(
            arm=np.full(shape, NO_RESPONSE, arm_type(scenario.arms)),
            response=np.zeros(shape, scenario.outcome.kind),
            lost=np.ones(shape, bool),
            levels=np.zeros((shape[0], len(scenario.trial.covariate), trials.size), np.int8),
            times=np.zeros((shape[0], 3, trials.size)) if self._ticks_per_unit else None,
            cell=np.zeros(shape, np.int16) if scenario.grouped else None,
        )

    def on_patient(self, trials: Trials, arm: Array, patient: Patient) -> None:
        record, place = trials[RECORD], trials.enrolled - 1
        record.arm[place] = arm
        record.levels[place] = trials.levels
        if patient.lost is None:
            record.response[place] = patient.response
            record.lost[place] = False
        else:
            record.response[place] = np.where(patient.lost, 0, patient.response)
            record.lost[place] = patient.lost
        if record.times is not None and self._ticks_per_unit:
            record.times[place] = on_ticks(np.array(patient.times), self._ticks_per_unit)
