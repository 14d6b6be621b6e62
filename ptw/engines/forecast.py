"""The forecast engine: a real trial's file, followed by a simulation at a draw of the truth."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.by_patient import by_patient
from ptw.engines.calendars.contract import RealTimes
from ptw.engines.chronicle import just_after
from ptw.engines.loop import TrialLoop
from ptw.engines.replay import Replay
from ptw.engines.rerandomize import Rerunning
from ptw.engines.sources.contract import Treated
from ptw.engines.sources.recorded import FromRecord
from ptw.engines.sources.simulated import Simulated
from ptw.engines.trial_results import TRUE_MEANS, TrialResults
from ptw.parts.record import Patient
from ptw.parts.trials import NUMBER, WEIGHT, Trials
from ptw.scenario.model import Scenario
from ptw.stopping.look import Look
from ptw.world.population import Population
from ptw.world.streams import Purpose, Stream, pick

#: It gives (size,) uniform numbers, each from the stream of its own trial.
Uniforms = Callable[[], Floats]


class Forecast:
    """A column of the batch is one way that the real trial may go on. Pending responses come first.

    The looks that were held keep their decisions, and are not judged again.
    """

    def __init__(self, scenario: Scenario, replay: Replay) -> None:
        """The `scenario` is the replay's, or one that differs only in its final analysis."""
        self._scenario = replace(scenario, incomplete=True)
        self._replay = replay
        self._looks_held = max(replay.committee.applied, default=-1) + 1

    def _loop(self) -> TrialLoop:
        real = RealTimes(np.inf, self._replay.chronicle.span)
        design = Rerunning(replace(self._scenario, timed=True), real)
        return TrialLoop(self._scenario, judge=self._judge, design=design, real=real)

    def batch_size(self) -> int:
        return self._loop().batch_size()

    def _judge(self, look: Look) -> None:
        applied = self._replay.committee.applied.get(look.number)
        if applied is not None:
            look.decision_state.put(np.arange(look.data.size), applied)
        elif look.number >= self._looks_held and self._scenario.stopping:
            self._scenario.stopping.judge(look)

    def run(self, numbers: range, draw_means: Callable[[Uniforms], Floats]) -> TrialResults:
        """Run the forecasts with these numbers. `draw_means` gives their truths (arms, size)."""
        loop, replay = self._loop(), self._replay
        trials = loop.start(len(numbers))
        trials[NUMBER] = np.arange(numbers.start, numbers.stop, dtype=np.uint64)
        stream = Stream(trials, self._scenario.seed, Purpose.FORECAST)
        trials[TRUE_MEANS] = draw_means(lambda: stream.pair(trials)[0].copy())
        future = Simulated(loop, trials, after=replay.chronicle.now)
        trials = by_patient(loop, _Past(loop, replay, stream), trials)
        if loop.rule.has_hidden_draw:
            self._draw_rule_memory(trials, stream.pair(trials)[0])
        return future.results(by_patient(loop, future, trials))

    def _draw_rule_memory(self, trials: Trials, uniform: Floats) -> None:
        """Give each forecast one of the states that the rule may be in, by their probabilities."""
        states = self._replay.trials
        below = np.cumsum(states[WEIGHT])
        drawn = states.take(np.searchsorted(below / below[-1], uniform), for_rule=True)
        trials.state, trials.cache = drawn.state, drawn.cache


class _Past(FromRecord):
    """The file's patients get their real arms, and those whose response is pending draw one."""

    def __init__(self, loop: TrialLoop, replay: Replay, stream: Stream) -> None:
        super().__init__(loop, replace(replay.record, times=replay.chronicle.times()))
        self._chronicle = replay.chronicle
        self._pending = replay.pending
        self._stream = stream
        self._population = Population(loop.scenario)

    def treat(self, trials: Trials, probabilities: Floats) -> Treated:
        place, rule = trials.enrolled, self._loop.rule
        arm = np.full(trials.size, self._record.arm[place, 0], np.int8)
        hidden = None
        if rule.has_hidden_draw:  # any will do, since the rule's memory is drawn afterwards
            hidden = pick(rule.hidden(trials, arm), np.full(trials.size, 0.5))
        treated = self._treated(trials, arm, hidden)
        if self._pending[place]:
            return treated._replace(patient=self._completed(trials, arm, treated.patient))
        return treated

    def _completed(self, trials: Trials, arm: Array, patient: Patient) -> Patient:
        assert patient.times is not None
        luck, loss_luck = self._stream.pair(trials)
        response = self._population.respond_alike(arm, luck, trials[TRUE_MEANS])
        lost, response = self._population.lose(arm, response, loss_luck)
        known = np.full(trials.size, just_after(self._chronicle.cutoff, self._chronicle.span))
        return patient._replace(
            response=response, lost=lost, times=patient.times._replace(known=known)
        )
