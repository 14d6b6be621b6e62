"""The runs of a plan's search: blocks of trials to simulate, and what the trials declare."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ptw.analyses.contract import Judgement
from ptw.arrays import Array, Floats
from ptw.catalog import blamed_on_plugins
from ptw.engines.final_analysis import declared, final_data
from ptw.engines.simulate import simulate_trials
from ptw.engines.trial_results import TrialResults
from ptw.parts.data import Data
from ptw.results.blocks import TrialBlocks
from ptw.scenario.scenario import Scenario

#: The `kind` of all the runs of one design's search, which share one measured pace.
SEARCH = "search"


class DeclaredClaims(NamedTuple):
    """These are the claims of some simulated trials, or of some exact states."""

    claims: Judgement
    #: The trials' numbers; None for exact states.
    numbers: Array | None
    #: The weight of each trial or state; None if all count alike.
    weights: Floats | None


@dataclass
class FinishedTrials:
    """Finished trials can be judged again at another level of the test."""

    results: TrialResults
    #: The data of the final analysis. They remember their statistics, which serve any level.
    data: Data | None = None

    def claims(self, scenario: Scenario) -> DeclaredClaims:
        self.data = self.data or final_data(self.results, scenario)
        claims = declared(self.results, scenario, self.data)
        assert claims is not None  # checked before planning starts
        return DeclaredClaims(claims, self.results.number, self.results.weight)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out the data, which hold the scenario, when a worker sends the trials back."""
        return FinishedTrials, (self.results,)


#: The claims of a piece of a run, with the trials themselves if they were wanted.
JudgedPiece = tuple[DeclaredClaims, FinishedTrials | None]


@dataclass(frozen=True)
class SearchBlock:
    """A block of trials is simulated and judged, whole or in pieces: see `parallel.pace.Span`."""

    scenario: Scenario
    numbers: range
    kind: Hashable = SEARCH
    keep_trials: bool = False
    divisible = True

    @property
    def size(self) -> int:
        return self.scenario.patients

    def run(self, numbers: range) -> JudgedPiece:
        with blamed_on_plugins(self.scenario.parts):
            trials = FinishedTrials(simulate_trials(self.scenario, numbers))
            claims = trials.claims(self.scenario)
        return claims, trials if self.keep_trials else None


def search_blocks(scenario: Scenario, *, keep_trials: bool = False) -> list[SearchBlock]:
    """Return the blocks of one run, which have the edges of a simulation's."""
    return [
        SearchBlock(scenario, block.numbers, keep_trials=keep_trials)
        for block in TrialBlocks([scenario])
    ]
