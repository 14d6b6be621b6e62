"""Warnings about a simulation that runs, but may not mean what its author thinks."""

import statistics

import numpy as np

from ptw.analyses.randomization import GLOBAL_NULL
from ptw.engines.final_analysis import final_data
from ptw.engines.null_distribution import sampled_distribution
from ptw.engines.simulate import simulate_trials
from ptw.results.estimand_notes import estimand_notes
from ptw.scenario.scenario import Scenario
from ptw.scenario.study import Study
from ptw.scenario.variations import changed

#: The smallest possible p-value is judged from this many trials.
_SAMPLE_TRIALS = 3


def cautions(study: Study) -> list[str]:
    """Say which figures are withheld, and check each design's randomization test once."""
    first_of_design: dict[str, Scenario] = {}
    for scenario in reversed(study.scenarios):
        if scenario.test and scenario.test.reruns:
            first_of_design[scenario.name] = scenario
    notes = []
    for scenario in reversed(first_of_design.values()):
        if note := _note_if_test_cannot_reject(scenario):
            notes.append(note)
    notes += estimand_notes(study.scenarios)
    tests = (scenario.test for scenario in first_of_design.values() if scenario.arms > 2)
    if any(test and not test.pools_treatments for test in tests):
        notes.append(GLOBAL_NULL)
    return notes


def _note_if_test_cannot_reject(scenario: Scenario) -> str | None:
    """Warn if a typical trial's randomization test cannot give a p-value as small as alpha."""
    if (
        all(stage.design.update_every != "look" for stage in scenario.by_stage)
        and scenario.model is None
    ):
        scenario = changed(scenario, stopping=None)
    test = scenario.test
    assert test is not None
    data = final_data(simulate_trials(scenario, range(_SAMPLE_TRIALS)), scenario)
    smallest_by_trial = []
    for trial in range(_SAMPLE_TRIALS):
        distribution = sampled_distribution(test.of(data.take(np.array([trial]))), test.reruns)
        smallest_by_trial.append(distribution.smallest_p(1))
    smallest = statistics.median(smallest_by_trial)
    if smallest <= test.keys.alpha:
        return None
    return (
        f"{scenario.name!r} leaves almost nothing to chance once the outcomes are fixed, or has "
        f"too few resamples: the smallest p-value that its randomization test can reach is about "
        f"{smallest:.2g}, above alpha = {test.keys.alpha:g}."
    )
