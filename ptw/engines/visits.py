"""Visits: endpoints that come before the primary, from which pending responses are imputed."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.cell_counter import CellCounter
from ptw.engines.observers import Observer, Who
from ptw.numerics import imputation
from ptw.numerics.counter_random import CounterRandom
from ptw.outcomes.contract import Likelihood, Outcome, likelihood_of
from ptw.outcomes.ordinal import total_score
from ptw.parts.bundle import Bundle
from ptw.parts.counts import Counts
from ptw.parts.endpoint_names import EARLY
from ptw.parts.record import Patient, Record
from ptw.parts.trials import Slot, Trials
from ptw.scenario.scenario import Scenario

#: The rule's imputation is this draw, apart from those that a decision averages over.
RULES_DRAW = 2**20 - 1
_NO_SCORES = np.zeros(0)


@dataclass(frozen=True)
class _Patients(Bundle):
    """Each patient's responses so far and cells, as `imputation.add_response` describes them."""

    values: Floats
    rows: Array


@dataclass(frozen=True)
class _Sums(Bundle):
    """These are (visits, sums, arms, size) and (visits, sums, rows, size): see `imputation`."""

    paired: Floats
    pending: Floats


_PATIENTS = Slot[_Patients]("visits.patients")
_SUMS = Slot[_Sums]("visits.sums", for_rule=True)


def _categories(outcome: Outcome) -> int:
    """Return how many values a response can take, or 0 for a measurement."""
    return 2 if likelihood_of(outcome) is Likelihood.BINOMIAL else len(outcome.utilities)


class Visits(Observer):
    """It keeps the sums that imputation needs, for the arms and for the cells of some counters."""

    def __init__(self, scenario: Scenario, counters: Sequence[CellCounter], *, real: bool) -> None:
        """The `counters` must be told of each patient before this observer is."""
        #: The patients are kept in a ring, which need only hold those who may yet be heard of.
        self._places = scenario.patients
        in_order = all(scenario.of(name).lag is not None for name in scenario.visits)
        if scenario.lag is not None and in_order and not real:
            self._places = min(scenario.lag + 1, scenario.patients)
        self._scenario = scenario
        self._outcome = scenario.outcome
        self._names = scenario.visits
        self._visits = [scenario.endpoints[name].outcome for name in scenario.visits]
        self._categories = _categories(scenario.outcome)
        self._counters = list(counters)
        #: Where the rows of the arms, and then those of each counter, begin among the pending.
        cells = [0, 1, *(counter.layout.cells for counter in counters)]
        self._first_rows = (scenario.arms * np.cumsum(cells)).tolist()
        seed = np.random.SeedSequence(scenario.trial.seed or 0, spawn_key=(99,))
        self._random_key = seed.generate_state(1, np.uint64)[0]

    def start(self, trials: Trials) -> None:
        patients, visits, size = self._places, len(self._visits), trials.size
        trials[_PATIENTS] = _Patients(
            np.full((patients, visits + 1, size), np.nan),
            np.zeros((patients, len(self._counters) + 1, size), np.int32),
        )
        paired, pending = imputation.PAIRED_MOMENTS, imputation.PENDING_MOMENTS
        if self._categories:
            pending = max(map(_categories, self._visits))
            paired = pending * self._categories
        trials[_SUMS] = _Sums(
            np.zeros((visits, paired, self._scenario.arms, size)),
            np.zeros((visits, pending, self._first_rows[-1], size)),
        )

    def on_patient(self, trials: Trials, arm: Array, patient: Patient) -> None:
        latest = (trials.enrolled - 1) % self._places
        trials[_PATIENTS].values[latest] = np.nan
        rows = trials[_PATIENTS].rows[latest]
        rows[0] = arm
        for place, counter in enumerate(self._counters, 1):
            first_cell = self._first_rows[place] + rows[0] * counter.layout.cells
            rows[place] = first_cell + counter.latest_cell(trials)

    def hears_of(self, endpoint: str) -> bool:
        return endpoint in self._names

    def on_response(self, trials: Trials, arm: Array, response: Array, who: Who) -> None:
        self._add(trials, len(self._visits), arm, response, who)

    def on_other_response(
        self, trials: Trials, endpoint: str, arm: Array, response: Array, who: Who
    ) -> None:
        self._add(trials, self._names.index(endpoint), arm, response, who)

    def _add(self, trials: Trials, place: int, arm: Array, response: Array, who: Who) -> None:
        patients, sums = trials[_PATIENTS], trials[_SUMS]
        scores = _NO_SCORES
        if not self._categories and place < len(self._visits):
            scores = self._visits[place].utilities
        imputation.add_response(
            patients.values, patients.rows, sums.paired, sums.pending, self._categories, scores,
            place, arm, np.full(trials.size, who % self._places, np.intp), response,
        )  # fmt: skip

    def add_whole_record(self, trial: Trials, record: Record) -> None:
        """Take in all of one trial's responses, even those that the design has not yet seen."""
        assert record.endpoints is not None
        values = trial[_PATIENTS].values[: len(record.arm), :, 0]
        for place, own in enumerate([*(record.endpoints[name] for name in self._names), record]):
            for who in np.flatnonzero(np.isnan(values[:, place]) & ~own.lost[:, 0]).tolist():
                self._add(trial, place, own.arm[who], own.response[who], who)
        for counter in self._counters:
            counter.know_final(trial)

    def completed(
        self, trials: Trials, numbers: Array, draw: Array | int, counters: Sequence[CellCounter]
    ) -> Trials:
        """Return a view of the batch in which each pending response with a visit is imputed.

        That is done in the arms' counts, and in those of these `counters`. The draws follow from
        the trials' `numbers`, the patients enrolled, and the number of the `draw`.
        """
        steps = np.full(len(numbers), trials.enrolled << 20 | draw, np.uint64)
        states = imputation.random_states(self._random_key, numbers, steps)
        seen = copy.copy(trials)
        seen.know(self._with_imputed(trials, trials.known, 0, states))
        if counters:
            seen.slots = dict(trials.slots)
        for counter in counters:
            layout = self._counters.index(counter) + 1
            counter.know(seen, self._with_imputed(trials, counter.known(trials), layout, states))
        return seen

    def _with_imputed(self, trials: Trials, known: Counts, layout: int, states: Array) -> Counts:
        sums = trials[_SUMS]
        pending = sums.pending[:, :, self._first_rows[layout] : self._first_rows[layout + 1]]
        pending = pending.reshape(*pending.shape[:2], self._scenario.arms, -1, trials.size)
        if not self._categories:
            random = CounterRandom(states)
            moments = sum(
                imputation.impute_measurements(waiting, paired, random)
                for waiting, paired in zip(pending, sums.paired, strict=True)
            )
            count, total, squares = np.reshape(moments, (3, *known.total.shape))
            responses = known.responses + count.astype(np.int32)
            return Counts(responses, known.total + total, known.squares + squares)

        imputed = np.zeros((self._categories, *pending.shape[2:]), np.int32)
        states = states.copy()
        for visit in range(len(self._visits)):
            imputation.impute_categories(
                *self._urns(trials, visit, pending[visit]), states, imputed
            )
        imputed = imputed.reshape(self._categories, *known.total.shape)
        responses = known.responses + imputed.sum(axis=0, dtype=np.int32)
        if known.categories is None:
            successes = known.total + imputed[1]
            return Counts(responses, successes, successes)
        utilities = self._outcome.utilities
        return Counts(
            responses,
            known.total + total_score(imputed, utilities),
            known.squares + total_score(imputed, utilities**2),
            known.categories + imputed,
        )

    def _urns(self, trials: Trials, visit: int, pending: Floats) -> tuple[Floats, Floats, float]:
        """Return a visit's pending patients, weights and gain, for `impute_categories`."""
        pending = np.ascontiguousarray(pending)
        paired = trials[_SUMS].paired[visit]
        paired = paired.reshape(-1, self._categories, *paired.shape[1:])
        early = self._scenario.trial.early if self._names[visit] == EARLY else None
        if early is None:
            return pending, paired + 1.0, 1.0
        prior = np.array(early.prior[::-1])[:, None, None]
        if early.assume == "learned":
            return pending, paired + prior, 1.0
        if early.assume == "independent":  # one link for both values, from every final response
            final = self._outcome.categories(trials.known)
            assert final is not None
            return pending.sum(axis=0, keepdims=True), (final + prior)[None], 1.0
        link = np.array([(1 - chance, chance) for chance in early.assume])[:, :, None, None]
        return pending[:2], link + np.zeros(paired.shape[2:]), 0.0
