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


def cautions(study: Study) -> list[str]:
    """Say which figures are withheld, and check each design's randomization test once."""
    firsts = {
        scenario.name: scenario
        for scenario in reversed(study.scenarios)
        if scenario.test and scenario.test.reruns
    }
    notes = [note for scenario in reversed(firsts.values()) if (note := _little_chance(scenario))]
    notes += estimand_notes(study.scenarios)
    return notes + [GLOBAL_NULL] * any(scenario.arms > 2 for scenario in firsts.values())


def _little_chance(scenario: Scenario) -> str | None:
    if scenario.design.update_every != "look":
        scenario = changed(scenario, stopping=None)
    test, data = scenario.test, final_data(simulate_trials(scenario, range(3)), scenario)
    assert test is not None
    tests = (test.of(data.take(np.array([trial]))) for trial in range(3))
    resamples, analysis = test.reruns, test.keys
    smallest = statistics.median(sampled_distribution(t, resamples).smallest_p(1) for t in tests)
    if smallest <= analysis.alpha:
        return None
    return (
        f"{scenario.name!r} leaves almost nothing to chance once the outcomes are fixed, or has "
        f"too few resamples: the smallest p-value that its randomization test can reach is about "
        f"{smallest:.2g}, above alpha = {analysis.alpha:g}."
    )
