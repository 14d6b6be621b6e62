"""Exact rates from the lattice of two arms' counts, for the scenarios on which it is quick."""

from collections.abc import Iterator
from dataclasses import replace

from ptw.engines.enumerate import under_prior
from ptw.engines.final_analysis import final_data
from ptw.engines.lattice import Lattice
from ptw.engines.trial_results import TrialResults
from ptw.engines.truths import Truths
from ptw.parts.data import Data
from ptw.planning.cache_keys import trials_key
from ptw.results.exact import lattice_work
from ptw.results.null_errors import NullErrors, worst_figures
from ptw.results.wanted import FinishedTrials
from ptw.scenario import consistency
from ptw.scenario.counted import truth_free, uncounted
from ptw.scenario.scenario import Scenario

#: This much work takes a fraction of a second. It is about 150 patients.
_QUICK_WORK = 4e7
#: A state that needs an integral or a sum costs this many times as much.
_COSTLY_STATE = 15
#: No larger trial is quick, so its work is not even estimated.
_MOST_PATIENTS = 400
#: A pass serves every truth, so the latest few are always kept.
_KEPT_PASSES = 3


class LatticePasses:
    """This makes passes over the lattice, and keeps the final states of the latest."""

    def __init__(self) -> None:
        self._work: dict[tuple[str, float], float] = {}
        #: The final states of each pass, the least recently used first.
        self._passes: dict[str, list[tuple[TrialResults, Data]]] = {}

    def is_quick(self, scenario: Scenario) -> bool:
        """Say whether the lattice can compute this scenario, and quickly."""
        if scenario.patients > _MOST_PATIENTS or uncounted(scenario):
            return False
        allowed = _allowed_work(scenario)
        key = (trials_key(scenario, any_truth=True), allowed)
        if key not in self._work:
            self._work[key] = lattice_work(scenario, most=allowed)
        return 0 < self._work[key] <= allowed

    def final_states(self, scenario: Scenario) -> Iterator[FinishedTrials]:
        """Yield the final states, weighted by their chances under the truth."""
        truths = Truths([scenario])
        for states, data in self._pass_of(scenario):
            chances = truths.chances(states.assigned, states.counts.total, states.weights)
            weighted = under_prior(scenario, replace(states, weight=chances[:, 0]))
            yield FinishedTrials(weighted, data)

    def worst_common_value(self, scenario: Scenario) -> float | None:
        """Return the common success probability with the highest type I error, if it is known."""
        if not self.is_quick(scenario):
            return None
        errors = NullErrors(scenario)
        for states, data in self._pass_of(scenario):
            errors.add(states, data)
        figures = worst_figures(errors.curve())  # the highest error, and then where it is
        return figures[1].estimate if len(figures) > 1 else None

    def _pass_of(self, scenario: Scenario) -> list[tuple[TrialResults, Data]]:
        key = trials_key(scenario, any_truth=truth_free(scenario))
        if key in self._passes:
            final_states = self._passes.pop(key)
        else:
            consistency.check(scenario)
            if len(self._passes) == _KEPT_PASSES:
                del self._passes[next(iter(self._passes))]
            final_states = [(states, final_data(states, scenario)) for states in Lattice(scenario)]
        self._passes[key] = final_states
        return final_states


def on_lattice(scenario: Scenario) -> bool:
    """Say whether a plan computes this scenario on the lattice."""
    return LatticePasses().is_quick(scenario)


def _allowed_work(scenario: Scenario) -> float:
    if scenario.test and scenario.test.keys.exact:  # it needs a pass anyway
        return 10 * _QUICK_WORK
    forecasts = scenario.stopping and scenario.stopping.forecasts
    if any(scenario.null_margins) or scenario.design_prior or forecasts:
        return _QUICK_WORK / _COSTLY_STATE
    return _QUICK_WORK
