"""Telling the user how much of one design's plan is done."""

from collections.abc import Callable
from typing import NamedTuple

from ptw.parallel.pieces import Estimate


class ExpectedTrials(NamedTuple):
    """These are rough counts of the trials that a plan will simulate."""

    search: float
    confirmation: float


class PlanProgress:
    """This counts a plan's trials against those expected. A search may take more, or fewer."""

    def __init__(
        self,
        expected: ExpectedTrials,
        show_share: Callable[[float], None] | None = None,
        estimate: Estimate | None = None,
    ) -> None:
        self._expected = expected
        self._show_share = show_share
        self._estimate = estimate
        self._trials_searched = 0.0

    def searched(self, trials: float) -> None:
        """Record that the search has simulated so many more trials."""
        self._trials_searched += trials
        self._show(self._share_searched())

    def confirmed(self, share: float) -> None:
        """Record that this share of the confirming run is done."""
        before = self._share_searched()
        self._show(before + (1 - before) * share)

    def announce_time_left(self, seconds_per_trial: float) -> None:
        """Tell the user the time left at this pace, if it is long and has not been told."""
        if self._estimate:
            self._estimate.tell(seconds_per_trial * self._trials_left(), "roughly")

    def _trials_left(self) -> float:
        """Return the trials still expected. A search that overruns always has a little to go."""
        search, confirmation = self._expected
        return max(search - self._trials_searched, search / 8) + confirmation

    def _share_searched(self) -> float:
        return self._trials_searched / (self._trials_searched + self._trials_left())

    def _show(self, share: float) -> None:
        if self._show_share and share < 1:
            self._show_share(share)
