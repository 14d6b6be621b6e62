"""The source that follows every branch: a column is one distinct state, with its probability."""

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.collecting import results_of
from ptw.engines.growth import Growth
from ptw.engines.loop import TrialLoop
from ptw.engines.merging import NEGLIGIBLE, branch, merge
from ptw.engines.sources.contract import Source, Treated
from ptw.engines.trial_results import GUESSES, UNSEEN_SUCCESSES, TrialResults, add_regret
from ptw.parts.counts import arm_type
from ptw.parts.record import Patient
from ptw.parts.trials import WEIGHT, Trials
from ptw.stopping.look import DECISION_STATE
from ptw.world.population import Population


class Enumerated(Source):
    """It branches on the covariates, the arm, the response, any hidden draw and any dropout."""

    def __init__(self, loop: TrialLoop, growth: Growth) -> None:
        self._loop = loop
        self._scenario = loop.scenario
        self._population = Population(loop.scenario)
        self._growth = growth
        #: The mean probabilities for each patient so far, among the trials still running.
        self.path: list[Floats] = []
        #: The states in which the trial ended with the latest patient, if any.
        self.finished: TrialResults | None = None

    def has_patient(self, trials: Trials) -> bool:
        return trials.enrolled < self._scenario.patients

    def arrive(self, trials: Trials) -> Trials:
        if self._scenario.trial.covariate:
            levels, frequencies = self._population.profiles()
            trials, profile, _ = self._branch(trials, frequencies[:, None])
            trials.levels = levels[:, profile]
        return trials

    def add_to_path(self, trials: Trials, probabilities: Floats) -> None:
        self.path.append(probabilities @ trials[WEIGHT] / trials[WEIGHT].sum())

    def treat(self, trials: Trials, probabilities: Floats) -> Treated:
        scenario, rule = self._scenario, self._loop.rule
        self.add_to_path(trials, probabilities)
        trials[GUESSES] += probabilities.max(axis=0)
        success = self._chances_of_success(trials, probabilities)
        # A row is an arm with a failure, or after all those, an arm with a success.
        rows = np.vstack([probabilities * (1 - success), probabilities * success])
        trials, row, _ = self._branch(trials, rows)
        hidden = lost = None
        if rule.has_hidden_draw:
            chances = rule.hidden(trials, (row % scenario.arms).astype(arm_type(scenario.arms)))
            trials, hidden, parent = self._branch(trials, chances, NEGLIGIBLE)
            row, hidden = row[parent], hidden.astype(np.int8)
        if any(scenario.losses):
            dropout = np.take(scenario.losses, row % scenario.arms)
            trials, lost, parent = self._branch(trials, np.array([1 - dropout, dropout]))
            row, lost = row[parent], lost.astype(bool)
            hidden = None if hidden is None else hidden[parent]
        response = (row >= scenario.arms).view(np.int8)
        arm: Array = (row % scenario.arms).astype(arm_type(scenario.arms))
        if lost is not None:
            trials[UNSEEN_SUCCESSES] += response & lost
        return Treated(trials, arm, hidden, Patient(response, lost))

    def _branch(
        self, trials: Trials, chances: Floats, negligible: float = 0
    ) -> tuple[Trials, Array, Array]:
        columns = len(chances) * trials.size
        impossible = (chances.size - np.count_nonzero(chances)) * (columns // chances.size)
        self._growth.make_room(columns, trials.bytes_each(), int(impossible))
        return branch(trials, chances, negligible)

    def _chances_of_success(self, trials: Trials, probabilities: Floats) -> Floats:
        scenario, population = self._scenario, self._population
        if scenario.design_prior:
            final = self._loop.calendar.final_counts(trials)
            return scenario.design_prior.predictive(final.responses, final.total)
        success = np.array(scenario.means)[:, None]
        if scenario.steady:
            return success
        planned = self._loop.rule.planned_shares(trials)
        shift = population.shift(np.array([trials.enrolled + 1]), trials.levels, probabilities)
        selection = population.selection(probabilities if planned is None else planned)
        success = scenario.outcome.expected(success, shift, selection)
        add_regret(scenario, trials, (probabilities * (success.max(axis=0) - success)).sum(axis=0))
        return success

    def settle(self, trials: Trials) -> Trials:
        trials, self.finished = merge(trials), None
        state = trials.get(DECISION_STATE)
        if not self.has_patient(trials):
            self.finished = results_of(self._loop, trials)
        elif state and state.over.any():
            self.finished = results_of(self._loop, trials, np.flatnonzero(state.over))
            trials = trials.take(np.flatnonzero(~state.over))
        self._growth.add(trials.size)
        return trials
