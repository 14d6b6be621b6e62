"""Finished trials that stay in memory, so that another level of the test needs no new run."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ptw.results.wanted import FinishedTrials
from ptw.scenario.scenario import Scenario

#: Trials are kept up to this many bytes; more are simulated again.
_KEPT_BYTES = 200 * 2**20


class KeptTrials:
    """This keeps the pieces of the latest runs, each under its `trials_key`."""

    def __init__(self, *, enabled: bool) -> None:
        self._bytes_allowed = _KEPT_BYTES if enabled else 0
        #: Each run's pieces and their bytes, the least recently used first.
        self._runs: dict[str, tuple[list[FinishedTrials], int]] = {}
        #: The fewest patients, over all of a run's trials, that proved too many to keep.
        self._too_many = math.inf

    def get(self, key: str) -> list[FinishedTrials]:
        """Return a run's pieces, or none if it is not kept."""
        if key not in self._runs:
            return []
        self._runs[key] = self._runs.pop(key)  # it is now the most recently used
        return self._runs[key][0]

    def add(self, key: str, pieces: list[FinishedTrials]) -> None:
        """Keep a whole run, and forget the oldest until the rest fit."""
        self._runs[key] = (pieces, sum(map(_bytes_of, pieces)))
        while sum(nbytes for _, nbytes in self._runs.values()) > self._bytes_allowed:
            del self._runs[next(iter(self._runs))]

    @contextmanager
    def gathering(
        self, key: str, scenario: Scenario
    ) -> Iterator[Callable[[FinishedTrials], None] | None]:
        """Give a function that takes a simulation's pieces, or None if they would not fit.

        The run is kept only if all its trials come: those saved before an interruption do not.
        """
        trials = scenario.trial.replications
        patients = scenario.patients * trials
        if not self._bytes_allowed or patients >= self._too_many:
            yield None
            return
        pieces: list[FinishedTrials] = []
        nbytes = 0

        def take(piece: FinishedTrials) -> None:
            nonlocal nbytes
            nbytes += _bytes_of(piece)
            pieces.append(piece)
            if nbytes > self._bytes_allowed:
                self._too_many = patients
                pieces.clear()

        yield take
        if sum(len(piece.results.enrolled) for piece in pieces) == trials:
            self.add(key, pieces)


def _bytes_of(piece: FinishedTrials) -> int:
    return sum(array.nbytes for array in piece.results.arrays())
