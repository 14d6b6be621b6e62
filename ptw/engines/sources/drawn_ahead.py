"""The source of simulated patients for the driver that goes by look."""

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.engines.loop import TrialLoop
from ptw.engines.routes import fixed_between_looks, ignores_looks
from ptw.engines.sources.simulated import draw_truths
from ptw.engines.trial_results import (
    GUESSES,
    REGRET,
    REGRET_BY_LEVEL,
    TRUE_MEANS,
    at_reported_levels,
    start_totals,
)
from ptw.parts.counts import count, sum_at
from ptw.parts.trials import NUMBER, Trials
from ptw.scenario.scenario import Scenario
from ptw.world.cohort import Cohort, Spans, in_spans
from ptw.world.streams import Purpose, Stream


def patients_in_step(scenario: Scenario) -> int:
    """Return how many of the first patients are allocated one at a time, before any look is held.

    They are those of the burn-in, or all if a rule such as permuted blocks ignores the looks.
    """
    if fixed_between_looks(scenario, scenario.make_rule()):
        return min(scenario.design.burn_in, scenario.patients)
    return scenario.patients


class DrawnAhead:
    """It treats the patients of a cohort, and enrols each trial's up to a point of its own."""

    def __init__(self, loop: TrialLoop, trials: Trials) -> None:
        self._loop = loop
        self._scenario = scenario = loop.scenario
        start_totals(scenario, trials)
        draw_truths(scenario, trials)
        self.cohort = Cohort(scenario, trials[NUMBER], trials.get(TRUE_MEANS))
        #: Whether a look can change the arms of later patients.
        self.follows_looks = not ignores_looks(scenario, scenario.make_rule())
        self._strata = scenario.layout(scenario.rule_strata)
        self._in_step = patients_in_step(scenario)
        self._guesses_in_step = self._allocate_in_step(trials)
        #: (size,): the patients who have an arm and a response, and those who are enrolled.
        self._treated = np.full(trials.size, self._in_step, np.intp)
        self._enrolled = np.zeros(trials.size, np.intp)
        for spans in in_spans(np.arange(trials.size), self._enrolled, self._treated):
            self.cohort.treat(spans, None, self._strata)

    def _allocate_in_step(self, trials: Trials) -> Floats:
        """Return (patients + 1, size): the chances of guessing the assignments, summed."""
        loop, cohort = self._loop, self.cohort
        guesses = np.zeros((self._in_step + 1, trials.size))
        if not self._in_step:
            return guesses
        batch = trials.take(np.arange(trials.size))  # the rule's memory is of no use afterwards
        patients = Stream(batch, self._scenario.seed, Purpose.PATIENT)
        hidden_draws = None
        if loop.rule.has_hidden_draw:
            hidden_draws = Stream(batch, self._scenario.seed, Purpose.HIDDEN)
        arms = np.empty((self._in_step, trials.size), cohort.arm.dtype)
        for patient in range(self._in_step):
            batch.levels = np.ascontiguousarray(cohort.levels[:, :, patient])
            probabilities = loop.allocation.probabilities(batch)
            arm = arms[patient] = patients.pick(batch, probabilities)
            _add_best_guess(guesses[patient], probabilities, guesses[patient + 1])
            hidden = hidden_draws.hidden(batch, loop.rule, arm) if hidden_draws else None
            batch.enrolled += 1
            count(batch.assigned, arm)
            loop.rule.assign(batch, arm, hidden)
        cohort.arm[:, : self._in_step] = arms.T
        return guesses

    def treat(self, trials: Trials, columns: Array, patients: Array) -> None:
        """Give arms and responses to so many patients of these trials, as things now stand."""
        begin = self._treated[columns]
        if not (patients > begin).any():
            return
        probabilities = self._loop.allocation.until_next_look(trials)
        for spans in in_spans(columns, begin, patients):
            self.cohort.treat(spans, probabilities, self._strata)
        self._treated[columns] = np.maximum(begin, patients)

    def take_back(self, columns: Array) -> None:
        """Forget the arms of the patients who are not yet enrolled, after a look."""
        self._treated[columns] = np.maximum(self._enrolled[columns], self._in_step)

    def enrol(self, trials: Trials, columns: Array, patients: Array) -> Spans:
        """Bring these trials up to so many patients, who are treated, and return the new ones."""
        cohort, begin = self.cohort, self._enrolled[columns]
        self._add_guesses(trials, columns, begin, patients)
        if cohort.regret is not None:
            for spans in in_spans(columns, begin, patients):
                self._add_regret(trials, spans, spans.of(cohort.regret))
        self._enrolled[columns] = patients
        if len(cohort.levels):
            if not len(trials.levels):
                trials.levels = np.zeros((len(cohort.levels), trials.size), np.int8)
            trials.levels[:, columns] = cohort.levels[:, columns, np.maximum(patients - 1, 0)]
        return Spans(columns, begin, patients)

    def _add_guesses(self, trials: Trials, columns: Array, begin: Array, end: Array) -> None:
        guesses, summed = trials[GUESSES], self._guesses_in_step
        in_step = begin < self._in_step
        early = columns[in_step]
        guesses[early] = summed[np.minimum(end[in_step], self._in_step), early]
        begin = np.maximum(begin, self._in_step)
        if not (end > begin).any():
            return
        best = self._loop.allocation.until_next_look(trials).max(axis=1)
        if len(best) == 1:
            guesses[columns] += np.maximum(end - begin, 0) * best[0, columns]
            return
        for spans in in_spans(columns, begin, end):
            stratum = self._strata.stratum(self.cohort.levels_of(spans))
            sum_at(guesses, spans.trial, best[stratum, spans.trial])

    def _add_regret(self, trials: Trials, spans: Spans, regret: Floats) -> None:
        sum_at(trials[REGRET], spans.trial, regret)
        if self._scenario.reported_levels:
            at_levels = at_reported_levels(self._scenario, self.cohort.levels_of(spans))
            for total, at_level in zip(trials[REGRET_BY_LEVEL], at_levels, strict=True):
                sum_at(total, spans.trial, at_level * regret)


@kernel
def _add_best_guess(before: Floats, probabilities: Floats, after: Floats) -> None:
    after[:] = 0.0
    for row in probabilities:
        for trial in range(len(after)):
            after[trial] = max(after[trial], row[trial])
    for trial in range(len(after)):
        after[trial] += before[trial]
