"""What a search wants of a run, where that is less than every figure, or other than they."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from ptw.analyses.contract import Judgement
from ptw.arrays import Array
from ptw.engines.final_analysis import declared, final_data
from ptw.engines.trial_results import TrialResults
from ptw.parts.data import Data
from ptw.scenario.scenario import Scenario

#: The metric under which events of the claims are summed. Their places stand for treatments.
EVENT = "event"
#: A function of the claims that returns (events, trials): which events happen in each trial.
EventFinder = Callable[[Judgement], Array]


class ClaimEvents(Protocol):
    """These are events of what a trial declares, which no metric need name.

    Their `repr` must tell them from others, since saved work is found by it.
    """

    def events(self, scenario: Scenario) -> EventFinder: ...


class Wanted(NamedTuple):
    """A run gives at least what is wanted, and may skip the work that only other figures need."""

    #: The names of the metrics; None for all of them, with the figures of each look.
    metrics: tuple[str, ...] | None = None
    events: ClaimEvents | None = None
    #: Whether the finished trials come back too.
    trials: bool = False

    @property
    def any_metric(self) -> bool:
        return self.metrics is None or bool(self.metrics)

    @property
    def equal_randomization(self) -> bool:
        """Say whether a metric needs the same patients to be run again, randomized equally."""
        return self.metrics is None or any("_vs_equal" in metric for metric in self.metrics)


EVERY_FIGURE = Wanted()


@dataclass
class FinishedTrials:
    """Finished trials, or final states, can be judged again at another level of the test."""

    results: TrialResults
    #: The data of the final analysis. They remember their statistics, which serve any level.
    data: Data | None = None

    def claims(self, scenario: Scenario) -> Judgement:
        self.data = self.data or final_data(self.results, scenario)
        claims = declared(self.results, scenario, self.data)
        assert claims is not None  # a search checks first that the design makes claims
        return claims

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out the data, which hold the scenario, when a worker sends the trials back."""
        return FinishedTrials, (self.results,)
