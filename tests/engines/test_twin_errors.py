"""Monte Carlo errors must be the real spread of the estimates between seeds."""

import math

import pandas as pd
from twin.answers import ELSEWHERE, FORMULAS, Twin, quietly

import ptw

SEEDS = 150
SCENARIO = {
    "patients": 5,
    "treatments": {"success": [0.35, 0.7]},
    "design": {"rule": "model-II", "a": 0.3},
    "horizon": 20,
    "stopping": {"rule": "sprt", "boundary": 0.9},
    "analysis": {"test": "wald", "alpha": 0.31},
}


def standardized_errors(scenario, seeds):
    """The mean and SD of (estimate - exact) / mcse for each figure that has an error."""
    twin = Twin(scenario)
    runs = pd.concat(
        quietly(ptw.simulate, scenario, replications=2000, seed=seed) for seed in range(seeds)
    )
    runs = runs[~runs.metric.str.endswith(FORMULAS + ELSEWHERE) & ~runs.metric.str.contains("_q")]
    rows = {}
    for key, run in runs.groupby(["metric", "treatment"]):
        exact = twin.figure(*key, math.inf)[0]
        errors = run.estimate - exact
        rare = key[0] == "won" and exact < 0.005  # a count under 10 is far from normal
        if errors.abs().max() > 1e-9 and not rare:
            rows[key] = (errors / run.mcse).agg(["mean", "std"])
    return pd.DataFrame(rows).T


def test_standardized_errors_have_mean_0_and_sd_1():
    z = standardized_errors(SCENARIO, SEEDS)
    checked = set(z.index.get_level_values(0))
    assert {"allocation", "allocation_sd", "bias", "rmse", "regret_vs_equal"} <= checked
    near = (z["mean"].abs() < 4 / SEEDS**0.5) & ((z["std"] - 1).abs() < 4 / (2 * SEEDS) ** 0.5)
    assert near.all(), z[~near]
