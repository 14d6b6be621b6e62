"""The forecast engine: a real trial's file, followed by a simulation at a posterior draw.

A column of the batch is one way that the real trial may go on. It is run in three stretches:

1. The file's patients up to the first whose outcome is unknown. These are the same in every
   column, so they are run once.
2. The rest of the file. Each patient keeps the real arm, and an unknown outcome is drawn.
3. The patients to come, who are simulated.

The looks that were held keep their decisions, and are not judged again.
"""

from dataclasses import replace

import numpy as np

from ptw.arrays import Floats
from ptw.engines.by_patient import by_patient
from ptw.engines.calendars.contract import RealTimes, StepCalendar
from ptw.engines.loop import TrialLoop
from ptw.engines.replay import Replay
from ptw.engines.rerandomize import Rerunning
from ptw.engines.sources.completed import AsEnrolled, CompletedResponses, CompletedTimes, awaited
from ptw.engines.sources.simulated import POSTERIOR_DRAW, Simulated
from ptw.engines.trial_results import TrialResults
from ptw.models.contract import Model
from ptw.parts.record import PatientTimes
from ptw.parts.trials import NUMBER, WEIGHT, Trials
from ptw.scenario.scenario import Scenario
from ptw.stopping.look import Look
from ptw.world.streams import Purpose, Stream


class Forecast:
    """A forecast continues a replayed trial to its end, under truths drawn from a posterior."""

    def __init__(self, scenario: Scenario, replay: Replay, model: Model) -> None:
        """The `scenario` is the replay's, or one that differs only in its final analysis."""
        self._scenario = scenario if scenario.censored else replace(scenario, incomplete=True)
        self._replay = replay
        self._model = model
        self._today = replay.today()
        self._looks_held = max(replay.committee.applied, default=-1) + 1

    @property
    def has_posterior(self) -> bool:
        """Say whether every arm has a posterior to draw from."""
        return self._model.draw_given(self._today, lambda: np.full(1, 0.5)) is not None

    def batch_size(self) -> int:
        model = self._scenario.model
        return self._loop().batch_size(model.fit_bytes if model else 0)

    def run(self, numbers: range) -> TrialResults:
        """Return the ends of the forecasts with these numbers."""
        loop, replay = self._loop(), self._replay
        trials = self._common_start(loop).take(np.zeros(len(numbers), np.intp))
        trials[NUMBER] = np.arange(numbers.start, numbers.stop, dtype=np.uint64)
        stream = Stream(trials, self._scenario.seed, Purpose.FORECAST)
        truth = self._model.draw_given(self._today, lambda: stream.pair(trials)[0].copy())
        assert truth is not None  # the caller has asked `has_posterior`
        trials[POSTERIOR_DRAW] = truth

        future = Simulated(loop, trials, after=replay.chronicle.now)
        first_arrival = future.next_arrival(trials)
        assert first_arrival is not None
        rest_of_file: AsEnrolled
        if self._scenario.censored:
            rest_of_file = CompletedTimes(loop, replay, stream, first_arrival)
        else:
            rest_of_file = CompletedResponses(loop, replay, stream)
        trials = by_patient(loop, rest_of_file, trials)
        if loop.rule.has_hidden_draw:
            self._draw_rule_memory(trials, stream.pair(trials)[0])
        if trials.enrolled < self._scenario.patients:
            self._await_first_patient(loop, trials, first_arrival)
            trials = future.settle(trials)
            if trials.size:
                trials = by_patient(loop, future, trials)
        return future.results(trials)

    def _loop(self) -> TrialLoop:
        scenario = self._scenario
        span = self._replay.chronicle.span
        if scenario.censored:  # their chronicle ends at the cutoff, but patients come after it
            span += float(scenario.timeline.arrival(scenario.patients))
        real = RealTimes(np.inf, span, patients=len(self._replay.record.arm))
        design = Rerunning(replace(scenario, timed=True), real)
        if (log := self._replay.log) is not None:
            assert scenario.stopping is not None
            schedule = scenario.stopping.schedule.moved(self._replay.look_points)
            real = replace(real, schedule=schedule, issued=log.issued)
        return TrialLoop(scenario, judge=self._judge, design=design, real=real)

    def _judge(self, look: Look) -> None:
        applied = self._replay.committee.applied.get(look.number)
        if applied is not None:
            look.decision_state.put(np.arange(look.data.size), applied)
        elif look.number >= self._looks_held and self._scenario.stopping:
            self._scenario.stopping.judge(look)

    def _common_start(self, loop: TrialLoop) -> Trials:
        """Return one trial, run as far as all forecasts agree. The last patient is always left."""
        unknown = awaited(self._replay)
        patients = int(unknown.argmax()) if unknown.any() else len(unknown) - 1
        trial = loop.start(1)
        if not patients:
            return trial
        return by_patient(loop, AsEnrolled(loop, self._replay, patients), trial)

    def _draw_rule_memory(self, trials: Trials, uniform: Floats) -> None:
        """Give each forecast one of the states that the rule may be in, by their probabilities."""
        states = self._replay.trials
        below = np.cumsum(states[WEIGHT])
        drawn = states.take(np.searchsorted(below / below[-1], uniform), for_rule=True)
        trials.state = drawn.state
        trials.cache = drawn.cache

    def _await_first_patient(self, loop: TrialLoop, trials: Trials, arrival: Floats) -> None:
        """Hold the looks, and open and close the arms, that are due before the next patient."""
        calendar = loop.calendar
        assert isinstance(calendar, StepCalendar)
        for due in calendar.advance_to(trials, arrival):
            loop.hold_look(due)
        loop.stages.expect(trials, arrival)
        latest = self._replay.chronicle.arrivals[-1]
        loop.await_next_patient(trials, PatientTimes(latest, latest, arrival))
