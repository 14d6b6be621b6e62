"""The time of an adjusted analysis, and how often its interval covers the true effect.

A full analysis of every trial would take hours. But a limit is on the wrong side of the truth just
when the tail at the true effect is beyond the level, so each trial needs only that one tail. Trials
whose other estimates round to the same values share its simulation.
"""

import math
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import tomli_w

import ptw
from ptw.catalog import Catalog
from ptw.engines.simulate import simulate_trials
from ptw.real_trial.inversion.fitted_arms import fitted_arms
from ptw.real_trial.inversion.ordering import ordering_of
from ptw.real_trial.inversion.repeated import RepeatedTrial
from ptw.real_trial.inversion.tails import simulated_z, tail_of
from ptw.real_trial.inversion.treatment import Others, TreatmentInversion
from ptw.scenario.document import read_document
from ptw.scenario.load import load_study

LEVEL = 0.95
TAIL = (1 - LEVEL) / 2
WINS = {"when": "better", "above": 0.99, "then": "success"}
THOMPSON = {
    "seed": 1,
    "patients": 200,
    "design": {"rule": "thompson", "burn_in": 20, "floor": 0.1},
    "stopping": {
        "every": 40,
        "decision": [WINS, {"when": "better", "below": 0.05, "at": "interim", "then": "futility"}],
    },
}
LEADER = {
    "seed": 1,
    "patients": 400,
    "design": {"rule": "complete"},
    "stopping": {
        "every": 100,
        "decision": [WINS, {"when": "better", "below": 0.2, "at": "interim", "then": "drop"}],
    },
}


def binary(design, *success):
    stopping = design["stopping"] | {"prior": [1, 1]}
    return design | {"treatments": {"success": [0.3, *success]}, "stopping": stopping}


def normal(design, *means):
    return design | {"treatments": {"mean": [0, *means]}}


SETTINGS = {
    **{f"Thompson, success {rate}": binary(THOMPSON, rate) for rate in (0.3, 0.4, 0.5, 0.6)},
    **{f"Thompson, mean {mean}": normal(THOMPSON, mean) for mean in (0, 0.2, 0.4, 0.6)},
    "Leader, success 0.3, 0.3, 0.3": binary(LEADER, 0.3, 0.3, 0.3),
    "Leader, success 0.35, 0.4, 0.45": binary(LEADER, 0.35, 0.4, 0.45),
    "Leader, success 0.3, 0.3, 0.5": binary(LEADER, 0.3, 0.3, 0.5),
    "Leader, mean 0, 0, 0": normal(LEADER, 0, 0, 0),
    "Leader, mean 0.1, 0.2, 0.3": normal(LEADER, 0.1, 0.2, 0.3),
    "Leader, mean 0, 0, 0.4": normal(LEADER, 0, 0, 0.4),
}
#: A normal trial has more estimates, so fewer trials share a cell, and each costs more.
BINARY_TRIALS = 12_000
NORMAL_TRIALS = 4_000
#: The widths of the cells: of a rate, of a mean, and of a log SD.
RATE_STEP = 0.05
MEAN_STEP = 0.2
LOG_SD_STEP = 0.2


class Coverage(NamedTuple):
    """These are shares of the trials. The ordinary interval is that of the unadjusted z."""

    ordinary_covers: float
    ordinary_too_high: float
    covers: float
    worst_limit: float
    too_high: float
    covers_given_success: float


def measured_coverage(keys):
    """Return how the adjusted figures of each trial's leader compare with its true effect."""
    scenario = load_study(read_document(keys), Catalog()).scenarios[0]
    trials = BINARY_TRIALS if "success" in keys["treatments"] else NORMAL_TRIALS
    results = simulate_trials(scenario, range(trials))
    data = results.data(scenario, None)
    ordering = ordering_of(scenario, data)
    leaders = ordering.leaders(results.decision_state)
    effects = np.array(scenario.means[1:]) - scenario.means[0]
    observed = ordering.z(effects)[leaders, np.arange(trials)]

    # Each cell is a truth, with the trials that take their lower limit (0) or the rest (1) from it.
    truths = {}
    cells = defaultdict(list)
    for trial, row in enumerate(leaders):
        arms = fitted_arms(scenario, data.take(np.array([trial])))
        inversion = TreatmentInversion(arms, row, scenario.arms > 2, LEVEL)
        for side, others in enumerate((inversion.others_below, inversion.others_above)):
            truth = rounded_truth(arms, inversion, float(effects[row]), others)
            cell = truth.keys.model_dump_json()
            truths[cell] = truth
            cells[cell].append((side, trial))

    design = RepeatedTrial.as_planned(scenario)
    tails = np.empty((2, trials))
    first = trials
    for cell, members in cells.items():
        # With one less than a multiple of 40, a rank's chance of lying in a tail is the tail's.
        count = 40 * min(max(len(members) // 2, 10), 400) - 1
        z = simulated_z(design, truths[cell], None, range(first, first + count))
        first += count
        for side, trial in members:
            tails[side, trial] = tail_of(z, observed[trial]).share

    lower_wrong = tails[0] < TAIL
    upper_wrong = tails[1] > 1 - TAIL
    covered = ~(lower_wrong | upper_wrong)
    return Coverage(
        ordinary_covers=np.mean(abs(observed) < NormalDist().inv_cdf(1 - TAIL)),
        ordinary_too_high=np.mean(observed > 1e-9) + np.mean(abs(observed) <= 1e-9) / 2,
        covers=covered.mean(),
        worst_limit=max(lower_wrong.mean(), upper_wrong.mean()),
        too_high=np.mean(tails[1] < 0.5),
        covers_given_success=covered[results.decision_state.better.any(axis=0)].mean(),
    )


def rounded_truth(arms, inversion, effect, others):
    """Return the truth that the analysis would simulate at this effect, at its cell's middle."""
    exact = inversion.hypothesis(effect, others).truth
    sds = getattr(exact.keys, "sd", None)
    step = MEAN_STEP if sds else RATE_STEP
    effects = np.where(abs(exact.effects - effect) < 1e-9, effect, middle(exact.effects, step))
    if others is Others.NO_BETTER:
        effects = np.minimum(effects, effect)
    if not sds:  # the treatments are then alike but for their effects, so their order is nothing
        return arms.true_values(middle(exact.keys.success[0], step), np.sort(effects))
    # Under a flat prior the control's mean changes nothing.
    truth = arms.true_values(0.0, effects)
    sds = tuple(math.exp(middle(math.log(sd), LOG_SD_STEP)) for sd in sds)
    return truth._replace(keys=truth.keys.model_copy(update={"sd": sds}))


def middle(value, step):
    """Round to the middle of a cell. True values are at the edges, so none is favored."""
    return (np.floor(value / step) + 0.5) * step


def analysis_seconds(keys):
    """Return the CPU time of one whole analysis of a trial, once the kernels are loaded."""
    scenario = load_study(read_document(keys), Catalog()).scenarios[0]
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "trial.csv")
        design = Path(folder, "design.toml")
        design.write_text(tomli_w.dumps(keys), "utf-8")
        command = [sys.executable, "-m", "ptw", "trial", design, "--format", "csv"]
        data.write_bytes(subprocess.run(command, capture_output=True, check=True).stdout)
        ptw.analyze(data, design=keys, workers=1, adjusted_trials=200)
        began = time.process_time()
        table = ptw.analyze(data, design=keys, workers=1)
        seconds = time.process_time() - began
    assert (table.metric == "adjusted_estimate").sum() == scenario.arms - 1
    return seconds
