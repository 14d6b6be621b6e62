"""Sources for a forecast: a real trial's patients, with the outcomes that are unknown drawn."""

from dataclasses import replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.chronicle import just_after
from ptw.engines.loop import TrialLoop
from ptw.engines.replay import Replay
from ptw.engines.sources.contract import Treated
from ptw.engines.sources.recorded import FromRecord
from ptw.engines.sources.simulated import POSTERIOR_DRAW
from ptw.parts.counts import arm_type
from ptw.parts.record import RECORD, Patient
from ptw.parts.trials import Trials
from ptw.world.population import Population
from ptw.world.streams import Stream, pick
from ptw.world.timing import Timing

#: A pending response's wait is drawn from so many quantiles of the design's delay.
_QUANTILES = 4096


def awaited(replay: Replay) -> Array:
    """Mark the patients whose response is pending, or who are still in follow-up."""
    if not replay.scenario.censored:
        return replay.pending
    assert replay.record.followed is not None
    return replay.record.followed[:, 0]


class AsEnrolled(FromRecord):
    """Each patient gets the real arm, and the outcome that the file has."""

    def __init__(self, loop: TrialLoop, replay: Replay, patients: int | None = None) -> None:
        """Take the file's first `patients`, or all."""
        scenario, record = loop.scenario, replay.record
        if not scenario.censored:
            record = replace(record, times=replay.chronicle.times())
        super().__init__(loop, record, patients)
        # The arms are given, but probabilities that are held may outlast the file.
        self.needs_probabilities = scenario.setting.update_every > 1 or bool(scenario.stages)

    def treat(self, trials: Trials, probabilities: Floats) -> Treated:
        rule = self._loop.rule
        arm = self._record.arm[trials.enrolled, :1].repeat(trials.size)
        hidden = None
        if rule.has_hidden_draw:  # any will do, since the rule's memory is drawn afterwards
            hidden = pick(rule.hidden(trials, arm), np.full(trials.size, 0.5))
        return self._treated(trials, arm, hidden)


class CompletedResponses(AsEnrolled):
    """A patient whose response is pending draws one, or drops out."""

    def __init__(self, loop: TrialLoop, replay: Replay, stream: Stream) -> None:
        super().__init__(loop, replay)
        self._pending = awaited(replay)
        self._stream = stream
        self._population = Population(loop.scenario)
        self._after_cutoff = just_after(replay.chronicle.cutoff, replay.chronicle.span)

    def treat(self, trials: Trials, probabilities: Floats) -> Treated:
        treated = super().treat(trials, probabilities)
        if not self._pending[trials.enrolled]:
            return treated
        arm, times = treated.arm, treated.patient.times
        assert times is not None
        luck, loss_luck = self._stream.pair(trials)
        response = trials[POSTERIOR_DRAW].for_patient(trials).respond(arm, luck)
        lost, response = self._population.lose(arm, response, loss_luck)
        known = np.full(trials.size, self._after_cutoff)
        if self._loop.scenario.by_calendar:
            known = self._when_known(trials, int(arm[0]), float(times.arrival[0]))
        return treated._replace(patient=Patient(response, lost, times._replace(known=known)))

    def _when_known(self, trials: Trials, arm: int, arrival: float) -> Floats:
        """Draw a time from the design's delay, given that it has lasted until the cutoff."""
        scenario = self._loop.scenario
        arrivals = np.full(_QUANTILES, arrival)
        quantiles = Timing(scenario).known(
            scenario.timeline.expected(arrivals),
            arrivals,
            np.full(_QUANTILES, arm, arm_type(scenario.arms)),
            (np.arange(_QUANTILES) + 0.5) / _QUANTILES,
        )
        possible = quantiles[quantiles > self._after_cutoff]
        if not len(possible):  # it is overdue
            return np.full(trials.size, self._after_cutoff)
        uniform = self._stream.pair(trials)[0]
        return np.asarray(possible.take((uniform * len(possible)).astype(np.intp)))


class CompletedTimes(AsEnrolled):
    """A patient who is still in follow-up draws a further time, to an event or a loss.

    The further time runs from the last contact, so it may end before the cutoff. The real trial
    has not heard of that end. So that its past looks keep their places, the patient is held at
    risk until the file's last patient has come, and only then gets the time that was drawn.
    """

    def __init__(
        self, loop: TrialLoop, replay: Replay, stream: Stream, first_arrival: Floats
    ) -> None:
        """`first_arrival` is when the first patient after the file's comes."""
        super().__init__(loop, replay)
        self._in_follow_up = awaited(replay)
        self._stream = stream
        self._population = Population(loop.scenario)
        self._cutoff = replay.chronicle.cutoff
        self._first_arrival = first_arrival
        #: By the patient's place: the times drawn, where some have been held back.
        self._held_back: dict[int, Floats] = {}

    def treat(self, trials: Trials, probabilities: Floats) -> Treated:
        treated = super().treat(trials, probabilities)
        place, patient = trials.enrolled, treated.patient
        times = patient.times
        assert times is not None
        is_last = place == self._patients - 1
        if self._in_follow_up[place]:
            luck, loss_luck = self._stream.pair(trials)
            truth = trials[POSTERIOR_DRAW].for_patient(trials, float(patient.response[0]))
            further = truth.respond(treated.arm, luck)
            lost, further = self._population.lose(treated.arm, further, loss_luck)
            timeline = self._loop.scenario.timeline
            time, event = timeline.within_follow_up(patient.response + further, ~lost)
            until_cutoff = np.minimum(self._cutoff - times.known, timeline.max_follow_up)
            if not is_last and (time < until_cutoff).any():
                self._held_back[place] = time
                time = np.maximum(time, until_cutoff)
            patient = patient._replace(response=time, lost=~event)
        if is_last:
            for earlier, drawn in self._held_back.items():
                trials[RECORD].response[earlier] = drawn
            patient = patient._replace(times=times._replace(next_arrival=self._first_arrival))
        return treated._replace(patient=patient)
