"""The source of simulated patients. Each has the same random numbers under every design."""

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.collecting import results_of
from ptw.engines.loop import TrialLoop
from ptw.engines.sources.contract import Source, Treated
from ptw.engines.trial_results import (
    GUESSES,
    TRUE_MEANS,
    UNSEEN_SUCCESSES,
    TrialResults,
    add_regret,
    start_totals,
)
from ptw.models.contract import PosteriorDraw
from ptw.parts.part import Ability
from ptw.parts.record import Patient, PatientTimes
from ptw.parts.trials import Slot, Trials
from ptw.scenario.scenario import Scenario
from ptw.stopping.look import DECISION_STATE
from ptw.world.population import Population
from ptw.world.streams import Purpose, Stream, pick
from ptw.world.timing import Timing

#: Finished trials leave the batch once they are this share of it.
_LEAVING = 0.1

#: (size,): the count of patients expected by the next one's arrival; see `Timing`.
ARRIVAL_COUNT = Slot[Floats]("arrival count")
#: (size,): the time of that arrival.
_NEXT_ARRIVAL = Slot[Floats]("next arrival")
#: In a forecast, the truth that each trial's patients respond by, in place of the scenario's.
POSTERIOR_DRAW = Slot[PosteriorDraw]("posterior draw")


def draw_truths(scenario: Scenario, trials: Trials) -> None:
    """Give each trial its own truth, if the scenario has a prior for it."""
    if scenario.design_prior:
        stream = Stream(trials, scenario.seed, Purpose.PRIOR)
        trials[TRUE_MEANS] = scenario.design_prior.draw(lambda: stream.pair(trials)[0])


class Simulated(Source):
    """It draws the patients of numbered trials, and gathers the results as the trials end."""

    def __init__(self, loop: TrialLoop, trials: Trials, after: float | None = None) -> None:
        """The patients come `after` a time, if they follow those of a real trial."""
        self._loop = loop
        self._scenario = scenario = loop.scenario
        self._population = Population(scenario)
        #: None if the plan fixes every time.
        self.timing = Timing(scenario) if scenario.draws_times or after is not None else None
        early = scenario.trial.early
        self._early_success = early.given_final(scenario.outcome) if early else None
        needed = {
            Purpose.PATIENT: True,
            Purpose.HIDDEN: loop.rule.has_hidden_draw,
            Purpose.TIMING: self.timing,
            Purpose.DROPOUT: any(scenario.losses),
            Purpose.COVARIATES: scenario.trial.covariate,
            Purpose.EARLY: early,
        }
        self.streams = {
            purpose: Stream(trials, scenario.seed, purpose)
            for purpose, is_needed in needed.items()
            if is_needed
        }
        start_totals(scenario, trials)
        if after is None:
            draw_truths(scenario, trials)
        #: The chances of success, where every patient of every trial has the same.
        self.chances = None
        binary = Ability.SUCCESSES in scenario.outcome.gives
        own_truths = trials.get(TRUE_MEANS) is not None or trials.get(POSTERIOR_DRAW) is not None
        if binary and scenario.steady and not own_truths:
            self.chances = scenario.means
        if self.timing:
            self._start_arrivals(trials, self.timing, after)
        self._finished: list[TrialResults] = []
        self._gathered = np.zeros(trials.size, bool)

    def _start_arrivals(self, trials: Trials, timing: Timing, after: float | None) -> None:
        count = timing.to_gaps(self._pair(Purpose.TIMING, trials)[1]).copy()
        if after is not None:
            count += self._scenario.timeline.expected(after)
        trials[ARRIVAL_COUNT] = count
        trials[_NEXT_ARRIVAL] = timing.arrival(count)

    def _pair(self, purpose: Purpose, trials: Trials) -> Floats:
        return self.streams[purpose].pair(trials)

    def next_arrival(self, trials: Trials) -> Floats | None:
        return trials.get(_NEXT_ARRIVAL)

    def has_patient(self, trials: Trials) -> bool:
        return trials.enrolled < self._scenario.patients

    def arrive(self, trials: Trials) -> Trials:
        if covariates := range(len(self._scenario.trial.covariate)):
            draws = (self._pair(Purpose.COVARIATES, trials)[0] for _ in covariates)
            trials.levels = np.array([self._population.level(*each) for each in enumerate(draws)])
        return trials

    def treat(self, trials: Trials, probabilities: Floats) -> Treated:
        if self.chances:
            stream = self.streams[Purpose.PATIENT]
            arm, response = stream.treat(trials, probabilities, self.chances, trials[GUESSES])
        else:
            arm, response = self._arm_and_response(trials, probabilities)
        hidden = lost = times = early = None
        if self._loop.rule.has_hidden_draw:
            hidden = self.streams[Purpose.HIDDEN].hidden(trials, self._loop.rule, arm)
        if self._early_success is not None:
            luck = self._pair(Purpose.EARLY, trials)[0]
            early = (luck < self._early_success[response, arm]).view(np.int8)
        if Purpose.DROPOUT in self.streams:
            luck = self._pair(Purpose.DROPOUT, trials)[0]
            lost, response = self._population.lose(arm, response, luck)
            if (unseen := trials.get(UNSEEN_SUCCESSES)) is not None:
                unseen += response & lost
        lost, response = self._population.end_follow_up(lost, response)
        if self.timing:
            times = self._times(trials, self.timing, arm)
        return Treated(trials, arm, hidden, Patient(response, lost, times, early))

    def _arm_and_response(self, trials: Trials, probabilities: Floats) -> tuple[Array, Array]:
        """Do as `Stream.treat`, where patients differ or the outcome is not binary."""
        for_arm, luck = self._pair(Purpose.PATIENT, trials)
        arm = pick(probabilities, for_arm)
        trials[GUESSES] += np.maximum.reduce(probabilities, out=trials.scratch("largest"))
        if (truth := trials.get(POSTERIOR_DRAW)) is not None:
            return arm, truth.for_patient(trials).respond(arm, luck)
        population, means = self._population, trials.get(TRUE_MEANS)
        if self._scenario.steady:
            return arm, population.respond_alike(arm, luck, means)
        planned = self._loop.rule.planned_shares(trials)
        shift = population.shift(np.array([trials.enrolled + 1]), trials.levels, probabilities)
        selection = population.selection(probabilities if planned is None else planned)
        response, regret = population.respond(arm, luck, means, shift, selection)
        add_regret(self._scenario, trials, regret)
        return arm, response

    def _times(self, trials: Trials, timing: Timing, arm: Array) -> PatientTimes:
        for_wait, for_gap = self._pair(Purpose.TIMING, trials)
        count, arrival = trials[ARRIVAL_COUNT], trials[_NEXT_ARRIVAL]
        trials[ARRIVAL_COUNT] = count + timing.to_gaps(for_gap)
        trials[_NEXT_ARRIVAL] = timing.arrival(trials[ARRIVAL_COUNT])
        known = timing.known(count, arrival, arm, for_wait)
        return PatientTimes(arrival, known, trials[_NEXT_ARRIVAL])

    def settle(self, trials: Trials) -> Trials:
        """Gather the results of the trials that have just ended."""
        state = trials.get(DECISION_STATE)
        if state is None or not len(ended := np.flatnonzero(state.over != self._gathered)):
            return trials
        some = ended if len(ended) < trials.size else None
        self._finished.append(results_of(self._loop, trials, some))
        self._gathered[ended] = True
        if np.count_nonzero(state.over) < _LEAVING * trials.size:
            return trials
        trials = trials.take(np.flatnonzero(~state.over))
        self._gathered = np.zeros(trials.size, bool)
        return trials

    def results(self, trials: Trials) -> TrialResults:
        """Return the results of all the trials, from the batch that the driver left."""
        if trials.get(DECISION_STATE) is None:
            return results_of(self._loop, trials)
        self.settle(trials)
        return TrialResults.joined(self._finished)
