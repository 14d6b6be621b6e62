"""A plan's simulated runs: what each trial declares, and how much of the plan is done."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ptw.analyses.contract import Judgement
from ptw.arrays import Array, Floats
from ptw.catalog import blamed_on_plugins
from ptw.engines.final_analysis import declared, final_data
from ptw.engines.simulate import simulate_trials
from ptw.engines.trial_results import TrialResults
from ptw.parallel.pieces import Estimate
from ptw.parts.data import Data
from ptw.results.blocks import TrialBlocks
from ptw.scenario.model import Scenario

#: The `kind` of all the runs of one design's search.
SEARCH = "search"


class Declared(NamedTuple):
    """What some simulated trials declare, or some exact states."""

    found: Judgement
    #: As in `TrialResults`.
    number: Array | None
    weight: Floats | None


@dataclass
class Batch:
    """Finished trials, which can be judged again at another level."""

    ended: TrialResults
    #: It remembers statistics, which serve any level.
    data: Data | None = None

    def declared(self, scenario: Scenario) -> Declared:
        self.data = self.data or final_data(self.ended, scenario)
        found = declared(self.ended, scenario, self.data)
        assert found is not None  # checked before planning starts
        return Declared(found, self.ended.number, self.ended.weight)

    def __reduce__(self) -> tuple[Any, ...]:
        return Batch, (self.ended,)  # the data hold the scenario, which need not travel back


@dataclass(frozen=True)
class SearchBlock:
    """Trials that are simulated and judged, whole or in pieces: see `parallel.pace.Span`."""

    scenario: Scenario
    numbers: range
    kind: Hashable = SEARCH
    #: Whether the trials themselves are wanted too.
    keep: bool = False
    divisible = True

    @property
    def size(self) -> int:
        return self.scenario.patients

    def run(self, numbers: range) -> tuple[Declared, Batch | None]:
        with blamed_on_plugins(self.scenario.parts):
            batch = Batch(simulate_trials(self.scenario, numbers))
            return batch.declared(self.scenario), batch if self.keep else None


def search_blocks(scenario: Scenario, keep: bool = False) -> list[SearchBlock]:
    return [SearchBlock(scenario, block.numbers, keep=keep) for block in TrialBlocks([scenario])]


class Headway:
    """How far one design's plan has got. A search's length is known only roughly beforehand."""

    def __init__(
        self,
        search: float,
        confirm: float,
        progress: Callable[[float], None] | None = None,
        estimate: Estimate | None = None,
    ) -> None:
        """`search` and `confirm` are the trials that each is expected to simulate."""
        self._search, self._confirm = search, confirm
        self._progress, self._estimate = progress, estimate
        self._done = 0.0

    @property
    def left(self) -> float:
        """The trials expected from here on. A search that overruns always has a little to go."""
        return max(self._search - self._done, self._search / 8) + self._confirm

    def searched(self, trials: int) -> None:
        self._done += trials
        self._tell(self._done / (self._done + self.left))

    def foresee(self, seconds_each: float) -> None:
        """Tell the user the time left at this pace, if it is long and has not been told."""
        if self._estimate:
            self._estimate.tell(seconds_each * self.left, "roughly")

    def confirmed(self, share: float) -> None:
        before = self._done / (self._done + self.left)
        self._tell(before + (1 - before) * share)

    def _tell(self, share: float) -> None:
        if self._progress and share < 1:
            self._progress(share)
