"""The nested randomization test, with and without interim looks."""

import numpy as np
import pytest
from scipy import stats
from support import close, scenario, simulated

from ptw.commands.studies import open_study
from ptw.engines.final_analysis import final_data
from ptw.engines.simulate import simulate_trials
from ptw.stopping.spending_shapes import ShapeKeys


def normal(means, rule="complete", patients=40, stopping=None, **analysis):
    keys = scenario(rule, patients, None, treatments={"mean": means})
    keys["analysis"] = {"test": "randomization", "resamples": 199, **analysis}
    return keys | ({"stopping": {"rule": "spending", **stopping}} if stopping else {})


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_stopping_the_inner_test_early_changes_no_decision(alternative, conditional):
    keys = normal([0, 0.6], "efron", 20, alternative=alternative, conditional=conditional)
    one = open_study(keys).scenarios[0]
    test, trials = one.test.of(final_data(simulate_trials(one, range(150)), one)), np.arange(150)
    reruns, counted = test.resample(trials, trials, range(4000 if conditional else 199))
    quick = test.rejects(trials, one.trial.analysis.tail(), 199).any(axis=0)[0]
    complete = np.flatnonzero(counted.sum(axis=1) >= 199)
    assert len(complete) > 120 and 10 < quick.sum() < 140
    for trial in complete:
        values, observed = reruns[0, 0, trial][counted[trial]][:199], test.observed[0, 0, trial]
        above, below = (
            (1 + (values >= observed).sum()) / 200,
            (1 + (values <= observed).sum()) / 200,
        )
        assert quick[trial] == (
            (above if alternative == "greater" else 2 * min(above, below)) <= 0.05
        )


def test_the_spending_functions():
    assert ShapeKeys().spent(0.025, 0.5) == pytest.approx(stats.norm.sf(2.9626), rel=1e-3)
    assert ShapeKeys(shape="pocock").spent(0.025, 0.5) == pytest.approx(
        stats.norm.sf(2.157), rel=1e-3
    )


@pytest.mark.parametrize("shape", ["pocock", "O'Brien–Fleming"])
@pytest.mark.parametrize("delay", [0, 3, {"distribution": "exponential", "mean": 3}])
def test_each_look_spends_just_its_share_of_the_error(shape, delay):
    stopping = {"looks": [20], "shape": shape}
    keys = normal([0, 0], stopping=stopping, alternative="greater", alpha=0.2, resamples=99)
    found = simulated(keys | {"delay": delay, "trend": {"size": 3}}, 3000)
    early = np.floor(100 * ShapeKeys(shape=shape).spent(0.2, 0.5)) / 100
    assert close(found["sample_size", ""], 40 - 20 * early)
    assert close(found["rejection", "t2"], 0.2)


def test_looks_keep_their_power_and_pick_the_right_winner():
    fixed = simulated(normal([0, -1]), 1000)
    looks = simulated(normal([0, -1], stopping={"every": 10}), 1000)
    assert close(
        fixed["rejection", "t2"], stats.nct.sf(stats.t.isf(0.025, 38), 38, 10**0.5) - 0.02, 0.004
    )
    assert looks["rejection", "t2"][0] > fixed["rejection", "t2"][0] - 0.05
    assert looks["sample_size", ""][0] + 4.5 * looks["sample_size", ""][1] < 40
    assert looks["selected", "t1"][0] > 0.99
