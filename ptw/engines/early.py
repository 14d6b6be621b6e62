"""An early endpoint, from which pending responses are imputed."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.engines.observers import Observer, Who
from ptw.parts.bundle import Bundle
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts, count_at, sum_at
from ptw.parts.data import Data
from ptw.parts.record import Patient, Record
from ptw.parts.trials import NUMBER, Slot, Trials
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Delay

# The bits of a patient's code: the early value and whether it is known, then the final response
# and whether that is known. The arm is above them.
_EARLY, _EARLY_KNOWN, _FINAL, _FINAL_KNOWN, _ARM_SHIFT = 1, 2, 4, 8, 4
#: The rule's imputation is this draw, apart from those that a decision averages over.
_RULES_DRAW = 2**20 - 1


@dataclass(frozen=True)
class _EarlyValues(Bundle):
    #: (patients, size): each patient's code, and when the early value comes.
    codes: Array
    due: Floats
    #: (size,): the patients whose early value has come.
    come: Array
    #: The patients whose early value is known, with that value as their stratum.
    cells: Cells


_EARLY_VALUES = Slot[_EarlyValues]("early")


def _empty_cells(arms: int, size: int) -> Cells:
    patients, responses, successes = np.zeros((3, arms, 1, 2, size), np.int32)
    return Cells(patients, Counts(responses, successes, successes))


class EarlyEndpoint(Observer):
    """It counts the final responses by early value, which is the link that imputation draws on."""

    def __init__(self, scenario: Scenario) -> None:
        keys = scenario.trial.early
        assert keys is not None
        self._scenario = scenario
        self._keys = keys
        seed = np.random.SeedSequence(scenario.trial.seed or 0, spawn_key=(99,))
        self._random_key = seed.generate_state(1, np.uint64)[0]

    def start(self, trials: Trials) -> None:
        shape = (self._scenario.patients, trials.size)
        trials[_EARLY_VALUES] = _EarlyValues(
            np.zeros(shape, np.int16),
            np.zeros(shape),
            np.zeros(trials.size, np.int32),
            _empty_cells(self._scenario.arms, trials.size),
        )

    def on_patient(self, trials: Trials, arm: Array, patient: Patient) -> None:
        values, place = trials[_EARLY_VALUES], trials.enrolled - 1
        assert patient.early is not None
        values.codes[place] = arm.astype(np.int16) << _ARM_SHIFT | patient.early.clip(0)
        due: Floats | float = trials.enrolled + self._scenario.early_wait
        until: Floats | float = trials.enrolled + 1
        if patient.times is not None and isinstance(self._scenario.trial.delay, Delay):
            due = np.round(patient.times.arrival + self._keys.delay, 6)
            until = np.round(patient.times.next_arrival, 6)
        # A value that is missing comes at once, and says nothing.
        values.due[place] = np.where(patient.early < 0, -1, due)
        until = np.zeros(trials.size) + until
        _count_early(
            values.codes, values.due, values.come, trials.enrolled, until, *_sums(values.cells)
        )

    def on_response(self, trials: Trials, arm: Array, response: Array, who: Who) -> None:
        values = trials[_EARLY_VALUES]
        _, responses, successes = _sums(values.cells)
        patient = np.zeros(trials.size, np.intp) + who
        _count_final(values.codes, arm, response, patient, responses, successes)

    def add_to(self, data: Data, trials: Trials, followed_up: bool) -> None:
        if not followed_up:
            data.early = trials[_EARLY_VALUES].cells
            data.impute = partial(self.imputed, trials.enrolled)

    def for_rule(self, trials: Trials, columns: Array | None, counts: Counts) -> Counts:
        """Return the counts of some trials, or all, with the imputation that the rule sees."""
        cells, numbers = trials[_EARLY_VALUES].cells, trials[NUMBER]
        if columns is not None:
            cells, numbers = cells.take(columns), numbers[columns]
        return self.imputed(trials.enrolled, counts, cells, numbers, _RULES_DRAW)

    def imputed(
        self, enrolled: int, counts: Counts, by_early: Cells, numbers: Array, draw: int
    ) -> Counts:
        """Return the counts with each pending response that has an early value drawn."""
        assume, (patients, responses, successes) = self._keys.assume, _sums(by_early)
        pending = patients - responses
        if assume == "independent":  # one link for both early values, from every final response
            pending = pending.sum(axis=1, keepdims=True, dtype=np.int32)
            responses, successes = counts.responses[:, None], counts.total[:, None]
        fixed_link = np.array(assume) if isinstance(assume, tuple) else np.full(2, np.nan)
        total = counts.total.copy()
        pending, responses, successes = (
            np.ascontiguousarray(sums, np.int32) for sums in (pending, responses, successes)
        )
        (a, b), step = self._keys.prior, np.uint64(enrolled) << np.uint64(20) | np.uint64(draw)
        _impute(
            pending, responses, successes, fixed_link, a, b, self._random_key,
            numbers.astype(np.uint64), step, total,
        )  # fmt: skip
        responses = counts.responses + pending.sum(axis=1, dtype=np.int32)
        return replace(counts, responses=responses, total=total, squares=total)


def _sums(cells: Cells) -> tuple[Array, Array, Array]:
    """Return the patients, their responses and their successes: each (arms, early values, size)."""
    return cells.patients[:, 0], cells.counts.responses[:, 0], cells.counts.total[:, 0]


def cells_of_record(record: Record, arms: int) -> Cells:
    """Count one trial's patients by arm and early value."""
    assert record.early is not None
    cells, known = _empty_cells(arms, 1), record.early >= 0
    places = record.arm[known].astype(np.intp) * 2 + record.early[known]
    responded = ~record.lost[known]
    patients, responses, successes = _sums(cells)
    count_at(patients, places)
    sum_at(responses, places, responded)
    sum_at(successes, places, responded & (record.response[known] > 0))
    return cells


@kernel
def _count_early(
    codes: Array, due: Floats, come: Array, enrolled: int, until: Floats,
    patients: Array, responses: Array, successes: Array,
) -> None:  # fmt: skip
    for trial in range(len(come)):
        while come[trial] < enrolled and due[come[trial], trial] < until[trial]:
            code = codes[come[trial], trial]
            if due[come[trial], trial] >= 0:
                cell = code >> _ARM_SHIFT, code & _EARLY, trial
                patients[cell] += 1
                responses[cell] += code & _FINAL_KNOWN > 0
                successes[cell] += code & _FINAL > 0
                codes[come[trial], trial] |= _EARLY_KNOWN
            come[trial] += 1


@kernel
def _count_final(
    codes: Array, arm: Array, response: Array, patient: Array, responses: Array, successes: Array
) -> None:
    for trial in range(len(arm)):
        if arm[trial] >= 0:
            code = codes[patient[trial], trial]
            codes[patient[trial], trial] |= _FINAL_KNOWN | _FINAL * response[trial]
            if code & _EARLY_KNOWN:
                responses[arm[trial], code & _EARLY, trial] += 1
                successes[arm[trial], code & _EARLY, trial] += response[trial]


@kernel
def _mixed(x: np.uint64) -> np.uint64:
    """Return SplitMix64's output for a state."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def _impute(
    pending: Array, responses: Array, successes: Array, fixed_link: Floats, a: float, b: float,
    key: np.uint64, numbers: Array, step: np.uint64, total: Array,
) -> None:  # fmt: skip
    """Add the imputed successes. Drawing each given those before it is drawing the link first."""
    for trial in range(len(numbers)):
        state = _mixed(_mixed(key + numbers[trial]) + step)
        for early in range(pending.shape[1]):
            for arm in range(len(total)):
                won = a + successes[arm, early, trial]
                seen = a + b + responses[arm, early, trial]
                for _ in range(pending[arm, early, trial]):
                    state += np.uint64(0x9E3779B97F4A7C15)
                    chance = won / seen if math.isnan(fixed_link[early]) else fixed_link[early]
                    success = (_mixed(state) >> np.uint64(11)) * 2.0**-53 < chance
                    total[arm, trial] += success
                    won += success
                    seen += 1
