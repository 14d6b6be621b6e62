"""How long the rest of a simulation will take, for its estimate and its progress."""

import time
from collections.abc import Callable

from ptw.parallel.pace import Pace
from ptw.parallel.pieces import QUICK, Estimate, Piece, measure_kinds
from ptw.parallel.tasks import Machines
from ptw.results.blocks import TrialBlock, TrialBlocks


class TimeLeft:
    """This is the time that the trials to come will take. Making it measures them, and says so."""

    def __init__(
        self,
        blocks: TrialBlocks,
        begin: Piece,
        pace: Pace,
        machines: Machines,
        announce: Callable[[str], None] | None,
    ) -> None:
        self._pace = pace
        #: For each scenario that has trials to come: its next block, and how many they are.
        self._leading = blocks.leading(begin.place)
        self._trials = [b.scenario.trial.replications - b.numbers.start for b in self._leading]
        self._trials[0] -= begin.numbers.start - self._leading[0].numbers.start
        #: The place among those of the scenario that is being run.
        self._current = 0
        self._estimate = Estimate(machines, announce, f"{sum(self._trials):,} trials")
        self._reviewed_at = time.perf_counter()
        self._share_done = 0.0
        measure_kinds(self._leading, pace, machines, partly=lambda: self._tell("at least"))
        self._seconds_spent = 0.0
        self._seconds_ahead = self.seconds()
        # Quick blocks were measured only roughly, so their estimate waits for some to be run.
        if any(pace.seconds(block) > QUICK for block in self._leading):
            self._tell("about")

    def seconds(self) -> float:
        """Return the time on one core for the trials to come, as far as they have been measured."""
        return sum(
            self._pace.seconds(block, trials)
            for block, trials in zip(self._leading, self._trials, strict=True)
            if block.kind in self._pace.costs
        )

    def _tell(self, hedge: str) -> None:
        """Give the estimate, unless much of it may yet fall. A later review then gives it."""
        seconds = self.seconds()
        settled = sum(
            self._pace.seconds(block, trials)
            for block, trials in zip(self._leading, self._trials, strict=True)
            if self._pace.is_settled(block)
        )
        if settled >= seconds / 2:
            self._estimate.tell(seconds, hedge)

    def advance(self, block: TrialBlock, trials: int) -> float:
        """Note that these trials are done, and return the share of the time that has gone."""
        self._trials[self._current] -= trials
        if not self._trials[self._current]:
            self._current += 1
        seconds = self._pace.seconds(block, trials)
        self._seconds_spent += seconds
        self._seconds_ahead = max(self._seconds_ahead - seconds, seconds)
        if time.perf_counter() - self._reviewed_at > QUICK:  # a large sweep is slow to add up
            self._reviewed_at = time.perf_counter()
            self._seconds_ahead = max(self.seconds(), seconds)
            self._tell("about")
        total = self._seconds_spent + self._seconds_ahead
        if total:
            self._share_done = max(self._share_done, self._seconds_spent / total)
        return self._share_done
