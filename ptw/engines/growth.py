"""Foreseeing that an enumeration will not fit, from how its states have grown so far."""

import numpy as np

from ptw import limits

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
    def __init__(self, patients: int, most: int = limits.STATES, *, may_shrink: bool) -> None:
        self._patients, self._most, self._may_shrink = patients, most, may_shrink
        self.states = [1]

    def make_room(self, columns: int, bytes_each: int) -> None:
        """Called before each branching, with the columns that it may make."""
        # Each column is also indexed, hashed and weighed while the batch is merged.
        room = _BYTES // (bytes_each + 80)
        self._most = min(self._most, max(1, room * self.states[-1] // columns))
        if columns > 1.5 * room:
            raise TooLarge(max(len(self.states) - 2, 0))

    def add(self, states: int) -> None:
        """Called after each patient."""
        self.states.append(states)
        done = len(self.states) - 1
        if done == self._patients:
            return
        # Stopping can turn growth around, so it is given longer to do so.
        telling = self._most // 4 if self._may_shrink else min(TELLING, self._most)
        if states < telling and (done % 256 or self._may_shrink):
            if done % 256 == 0 and sum(self.states) > _STEPS * self._most:
                raise TooLarge(done - 256)
            return
        forecast = self._forecast()
        load = np.maximum(forecast, np.cumsum(forecast) / _STEPS) / self._most
        if load.max() > 1.25:
            raise TooLarge(max(int(np.argmax(load > 0.8)) - 1, 0))

    def _forecast(self) -> np.ndarray:
        """The states at every step. One over the growth rate is taken to be linear in the step:
        that holds for growth like n^d, and for exponential growth."""
        logs, done = np.log(np.maximum(self.states, 1)), len(self.states) - 1
        window = max(1, done // 3)
        late = max((logs[done] - logs[done - window]) / window, 1e-9)
        early = max((logs[done - window] - logs[max(done - 2 * window, 0)]) / window, late)
        slope = (1 / late - 1 / early) / window
        ahead = np.arange(self._patients - done) + (window + 1) / 2
        future = logs[done] + np.cumsum(1 / (1 / late + slope * ahead))
        return np.exp(np.minimum(np.concatenate([logs, future]), 100))
