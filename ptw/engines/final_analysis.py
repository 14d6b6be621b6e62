"""The final analysis of finished trials."""

from ptw.analyses.contract import Judgement
from ptw.engines.rerandomize import Rerunning
from ptw.engines.trial_results import TrialResults
from ptw.parts.data import Data
from ptw.scenario.scenario import Scenario
from ptw.stopping.contract import conclude


def final_data(results: TrialResults, scenario: Scenario) -> Data:
    """Return what the final analysis sees. It remembers statistics, which serve any level."""
    return results.data(scenario, Rerunning(scenario))


def declared(
    results: TrialResults, scenario: Scenario, data: Data | None = None
) -> Judgement | None:
    """Return what the trials declare, if the design declares anything."""
    data = data or final_data(results, scenario)
    return conclude(scenario.test, scenario.stopping, data, results.decision_state)
