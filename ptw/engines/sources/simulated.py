"""The source of simulated patients. Each has the same random numbers under every design."""

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.collecting import results_of
from ptw.engines.loop import TrialLoop
from ptw.engines.sources.contract import Source, Treated
from ptw.engines.sources.screening import Screening
from ptw.engines.trial_results import (
    GUESSES,
    TRUE_MEANS,
    UNSEEN_SUCCESSES,
    TrialResults,
    add_regret,
    start_totals,
)
from ptw.models.contract import PosteriorDraw
from ptw.parts.counts import FEW_ARMS
from ptw.parts.part import Ability
from ptw.parts.record import Patient, PatientTimes
from ptw.parts.trials import Slot, Trials
from ptw.scenario.scenario import Scenario
from ptw.stopping.look import DECISION_STATE
from ptw.world.endpoints import OtherResponses
from ptw.world.population import Population
from ptw.world.streams import Purpose, Stream, pick
from ptw.world.timing import Timing

#: Finished trials leave the batch once they are this share of it.
_LEAVING = 0.1

#: (size,): the count of patients expected by the next one's arrival; see `Timing`.
ARRIVAL_COUNT = Slot[Floats]("arrival count")
#: (size,): the time of that arrival.
_NEXT_ARRIVAL = Slot[Floats]("next arrival")
#: (covariates, size): that arrival's levels, where they must be known before it comes.
_NEXT_LEVELS = Slot[Array]("next levels")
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
        self.others = OtherResponses(scenario, trials) if scenario.endpoints else None
        #: Whether another endpoint is correlated with the primary.
        self._shares_luck = bool(self.others and self.others.needs_luck)
        needed = {
            Purpose.PATIENT: True,
            Purpose.HIDDEN: loop.rule.has_hidden_draw,
            Purpose.TIMING: self.timing,
            Purpose.DROPOUT: any(scenario.losses),
            Purpose.COVARIATES: scenario.trial.covariate,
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
        few_arms = scenario.arms <= FEW_ARMS  # the kernels that take them are unrolled by arm
        if binary and few_arms and scenario.steady and not own_truths:
            self.chances = scenario.means
        self._screening = None
        if self.timing:
            self._start_arrivals(trials, self.timing, after)
        if loop.open_levels:
            self._screening = Screening(scenario, loop.open_levels, trials)
            trials[_NEXT_LEVELS] = self._draw_levels(trials)
            self.turn_away(trials)  # a real trial may have closed some level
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
        if self._screening:
            trials.levels = trials[_NEXT_LEVELS]
            trials[_NEXT_LEVELS] = self._draw_levels(trials)
        elif self._scenario.trial.covariate:
            trials.levels = self._draw_levels(trials)
        return trials

    def _draw_levels(self, trials: Trials) -> Array:
        draws = (self._pair(Purpose.COVARIATES, trials)[0] for _ in self._scenario.trial.covariate)
        return np.array([self._population.level(*each) for each in enumerate(draws)])

    def turn_away(self, trials: Trials) -> Floats | None:
        if self._screening is None or self.timing is None:
            return None
        if not self._screening.turn_away(trials, trials[_NEXT_LEVELS], trials[ARRIVAL_COUNT]):
            return None
        trials[_NEXT_ARRIVAL] = self.timing.arrival(trials[ARRIVAL_COUNT])
        return trials[_NEXT_ARRIVAL]

    def treat(self, trials: Trials, probabilities: Floats) -> Treated:
        shared_luck = trials.scratch("shared luck") if self._shares_luck else None
        if self.chances:
            arm, response = self.streams[Purpose.PATIENT].treat(
                trials, probabilities, self.chances, trials[GUESSES], shared_luck
            )
        else:
            for_arm, luck = self._pair(Purpose.PATIENT, trials)
            arm = pick(probabilities, for_arm)
            if shared_luck is not None:
                shared_luck[:] = luck
            response = self._response(trials, probabilities, arm, luck)
        hidden = lost = times = None
        if self._loop.rule.has_hidden_draw:
            hidden = self.streams[Purpose.HIDDEN].hidden(trials, self._loop.rule, arm)
        if Purpose.DROPOUT in self.streams:
            luck = self._pair(Purpose.DROPOUT, trials)[0]
            lost, response = self._population.lose(arm, response, luck)
            if (unseen := trials.get(UNSEEN_SUCCESSES)) is not None:
                unseen += response & lost
        lost, response = self._population.end_follow_up(lost, response)
        if self.timing:
            times = self._times(trials, self.timing, arm)
        patient = Patient(response, lost, times)
        if self.others:
            others = self.others.draw(trials, arm, shared_luck, patient)
            patient = Patient(response, lost, times, others)
        return Treated(trials, arm, hidden, patient)

    def _response(self, trials: Trials, probabilities: Floats, arm: Array, luck: Floats) -> Array:
        """Do as `Stream.treat`, where patients differ or the outcome is not binary."""
        trials[GUESSES] += np.maximum.reduce(probabilities, out=trials.scratch("largest"))
        if (truth := trials.get(POSTERIOR_DRAW)) is not None:
            return truth.for_patient(trials).respond(arm, luck)
        population, means = self._population, trials.get(TRUE_MEANS)
        if self._scenario.steady:
            return population.respond_alike(arm, luck, means)
        planned = self._loop.rule.planned_shares(trials)
        shift = population.shift(np.array([trials.enrolled + 1]), trials.levels, probabilities)
        selection = population.selection(probabilities if planned is None else planned)
        response, regret = population.respond(arm, luck, means, shift, selection)
        add_regret(self._scenario, trials, regret)
        return response

    def _times(self, trials: Trials, timing: Timing, arm: Array) -> PatientTimes:
        for_wait, for_gap = self._pair(Purpose.TIMING, trials)
        count, arrival = trials[ARRIVAL_COUNT], trials[_NEXT_ARRIVAL]
        trials[ARRIVAL_COUNT] = count + timing.to_gaps(for_gap)
        trials[_NEXT_ARRIVAL] = timing.arrival(trials[ARRIVAL_COUNT])
        self.turn_away(trials)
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
