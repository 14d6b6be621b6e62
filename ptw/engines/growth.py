"""Foreseeing that an enumeration will not fit, from how its states have grown so far."""

import numpy as np

from ptw.arrays import Floats
from ptw.scenario.scenario import Scenario

#: Fewer states than this are too few to show the growth, and cost next to nothing.
TELLING = 10_000
#: All steps together may hold this many times the states allowed at one: a few minutes' work.
_STEPS = 100
_BYTES = 2**30


class TooLarge(Exception):
    """The states would pass the limit. `fits` is a number of patients that should not."""

    def __init__(self, fits: int) -> None:
        super().__init__(fits)
        self.fits = fits


class Growth:
    """It watches the number of states, and raises `TooLarge` before they pass the limit."""

    def __init__(
        self, scenario: Scenario, patients: int, most: int, *, merges_at_looks: bool = False
    ) -> None:
        """If it `merges_at_looks`, the states fall back at each, and so have no trend to go by."""
        self._patients = patients
        self._most_at_a_peak = 1.25 * most if merges_at_looks else None
        self._most = most
        self._design = scenario.design
        self._period = scenario.setting.update_every
        self._may_shrink = scenario.trial.stopping is not None
        #: The states after each patient, and their sum.
        self.states = [1]
        self._held = 1

    def make_room(self, columns: int, bytes_each: int, impossible: int = 0) -> None:
        """Check, before a branching, that its columns will fit, but for those of no chance."""
        # Each column is also indexed, hashed and weighed while the batch is merged.
        room = _BYTES // (bytes_each + 80)
        self._most = min(self._most, max(1, room * self.states[-1] // columns))
        if columns - impossible > 1.5 * room:
            raise TooLarge(max(len(self.states) - 2, 0))

    def add(self, states: int) -> None:
        """Note the states after one more patient."""
        self.states.append(states)
        self._held += states
        done = len(self.states) - 1
        if done == self._patients:
            return
        if self._held > 1.25 * _STEPS * self._most:
            raise TooLarge(int(0.8 * done))
        if self._most_at_a_peak is not None:
            if states > self._most_at_a_peak:
                raise TooLarge(done - 1)
            return
        # A first forecast is trusted only if it is far out, and neither where stopping may undo it
        # nor in the burst of growth that follows a burn-in.
        late = states >= self._most // 5
        early = states >= TELLING and not self._may_shrink and done >= 2 * self._design.burn_in
        if late or early:
            forecast = self._forecast()
            load = np.maximum(forecast, np.cumsum(forecast) / _STEPS) / self._most
            if load.max() > (1.25 if late else 5):
                raise TooLarge(max(int(np.argmax(load > 0.6)) - 1, 0))

    def _forecast(self) -> Floats:
        """Return the states at every step, taking one over their growth rate to be linear.

        That holds for growth like n^d, and for exponential growth. The rate is measured over
        whole periods between updates, after the burn-in; until it can be, nothing is foreseen.
        """
        # Peaks, since blocks make the states rise and fall.
        logs, done = np.log(np.maximum.accumulate(self.states)), len(self.states) - 1
        start = self._design.burn_in if self._design.burn_in < done else 0
        period = self._period
        window = (done - start) // 3 // period * period
        if window:
            late = max((logs[done] - logs[done - window]) / window, 1e-9)
            early = max((logs[done - window] - logs[done - 2 * window]) / window, late)
            slope = (1 / late - 1 / early) / window
            ahead = np.arange(self._patients - done) + (window + 1) / 2
            logs = np.concatenate([logs, logs[done] + np.cumsum(1 / (1 / late + slope * ahead))])
        forecast: Floats = np.exp(np.minimum(logs, 100))
        return forecast
