"""An early endpoint, from which pending responses are imputed."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.engines.followers import Follower, Who
from ptw.parts.bundle import Bundle
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.record import Patient, Record
from ptw.parts.trials import NUMBER, Slot, Trials
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Delay

# A patient's code: the early value, whether it is known, and the final response and likewise.
_EARLY, _EARLY_KNOWN, _FINAL, _FINAL_KNOWN, _ARM = 1, 2, 4, 8, 4


@dataclass(frozen=True)
class _Known(Bundle):
    #: (patients, size): each patient's code, and when the early value comes, in gaps.
    codes: Array
    due: Floats
    #: (size,): the patients whose early value has come.
    told: Array
    #: (early values, 3, arms, size): the final failures, successes, and those not yet known.
    table: Array


_KNOWN = Slot[_Known]("early")


class Early(Follower):
    def __init__(self, scenario: Scenario) -> None:
        keys = scenario.trial.early
        assert keys is not None
        self._scenario, self._keys, self._wait = scenario, keys, scenario.early_wait
        key = np.random.SeedSequence(scenario.trial.seed or 0, spawn_key=(99,))
        self._key = key.generate_state(1, np.uint64)[0]

    def start(self, trials: Trials) -> None:
        shape = (self._scenario.patients, trials.size)
        table = np.zeros((2, 3, *trials.assigned.shape), np.int32)
        trials[_KNOWN] = _Known(
            np.zeros(shape, np.int16), np.zeros(shape), np.zeros(trials.size, np.int32), table
        )

    def enrolled(self, trials: Trials, arm: Array, patient: Patient) -> None:
        known, place = trials[_KNOWN], trials.enrolled - 1
        times = patient.times if isinstance(self._scenario.trial.delay, Delay) else None
        assert patient.early is not None
        known.codes[place] = arm.astype(np.int16) << _ARM | patient.early.clip(0)
        arrival = trials.enrolled if times is None or times.arrival is None else times.arrival
        # A value that is missing comes at once, and says nothing.
        known.due[place] = np.where(patient.early < 0, -1, arrival + self._wait)
        until = np.zeros(trials.size) + (
            trials.enrolled + 1 if times is None else times.next_arrival
        )
        _tell_early(known.codes, known.due, known.told, known.table, trials.enrolled, until)

    def heard(self, trials: Trials, arm: Array, response: Array, who: Who) -> None:
        known = trials[_KNOWN]
        _tell_final(known.codes, known.table, arm, response, np.zeros(trials.size, np.intp) + who)

    def imputed(
        self, patient: int, counts: Counts, table: Array, numbers: Array, draw: int
    ) -> Counts:
        """With each pending response that has an early value drawn from the link."""
        keys, fixed = self._keys, np.full(2, np.nan)
        if isinstance(keys.assume, tuple):
            fixed = np.array(keys.assume)
        elif keys.assume == "independent":
            table = np.zeros_like(table) + table.sum(axis=0) * np.array([1, 0])[:, None, None, None]
            table[0, 0], table[0, 1] = counts.responses - counts.total, counts.total
        total, more = counts.total.copy(), table[:, 2].sum(axis=0, dtype=np.int32)
        step = np.uint64(patient) << np.uint64(20) | np.uint64(draw)
        _impute(
            table.astype(np.int32),
            fixed,
            keys.prior[0],
            keys.prior[1],
            self._key,
            numbers.astype(np.uint64),
            step,
            total,
        )
        return replace(counts, responses=counts.responses + more, total=total, squares=total)

    def for_rule(self, trials: Trials, columns: Array | None, counts: Counts) -> Counts:
        where = slice(None) if columns is None else columns
        table, numbers = trials[_KNOWN].table[..., where], trials[NUMBER][where]
        return self.imputed(trials.enrolled, counts, table, numbers, 2**20 - 1)

    def show(self, trials: Trials, data: Data, final: bool) -> None:
        if not final:
            patient = trials.enrolled
            data.early = trials[_KNOWN].table
            data.impute = partial(self.imputed, patient)


def table_of(record: Record, arms: int) -> Array:
    """As `_Known.table`, of all that one trial's record holds."""
    assert record.early is not None
    table, seen = np.zeros((2, 3, arms, 1), np.int32), record.early >= 0
    final = np.where(record.lost, 2, record.response).astype(np.intp)
    np.add.at(table.reshape(-1), ((record.early * 3 + final) * arms + record.arm)[seen], 1)
    return table


@kernel
def _tell_early(
    codes: Array, due: Floats, told: Array, table: Array, enrolled: int, until: Floats
) -> None:
    for trial in range(len(told)):
        while told[trial] < enrolled and due[told[trial], trial] < until[trial]:
            code = codes[told[trial], trial]
            if due[told[trial], trial] >= 0:
                column = int(code & _FINAL > 0) if code & _FINAL_KNOWN else 2
                table[code & _EARLY, column, code >> _ARM, trial] += 1
                codes[told[trial], trial] |= _EARLY_KNOWN
            told[trial] += 1


@kernel
def _tell_final(codes: Array, table: Array, arm: Array, response: Array, who: Array) -> None:
    for trial in range(len(arm)):
        if arm[trial] >= 0:
            code = codes[who[trial], trial]
            codes[who[trial], trial] |= _FINAL_KNOWN | _FINAL * response[trial]
            if code & _EARLY_KNOWN:
                table[code & _EARLY, 2, arm[trial], trial] -= 1
                table[code & _EARLY, response[trial], arm[trial], trial] += 1


@kernel
def _mixed(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def _impute(
    table: Array, fixed: Floats, a: float, b: float, key: np.uint64, numbers: Array,
    step: np.uint64, total: Array,
) -> None:  # fmt: skip
    """Add the imputed successes. Drawing each given those before it is drawing the link first."""
    for trial in range(len(numbers)):
        state = _mixed(_mixed(key + numbers[trial]) + step)
        for early in range(2):
            for k in range(len(total)):
                won = a + table[early, 1, k, trial]
                seen = won + b + table[early, 0, k, trial]
                for _ in range(table[early, 2, k, trial]):
                    state += np.uint64(0x9E3779B97F4A7C15)
                    chance = won / seen if math.isnan(fixed[early]) else fixed[early]
                    success = (_mixed(state) >> np.uint64(11)) * 2.0**-53 < chance
                    total[k, trial] += success
                    won, seen = won + success, seen + 1
