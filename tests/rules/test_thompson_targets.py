"""The probabilities that Thompson's rule gives under each target, against plain draws."""

import numpy as np
import pytest
from support import watched

from ptw.commands.studies import open_study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BURN_IN = 24


def after_burn_in(**design):
    """Return a trial's probabilities after a burn-in, its patients, and posterior draws."""
    keys = {
        "patients": BURN_IN + 1,
        "seed": 1,
        "treatments": {"success": [0.3, 0.4, 0.6, 0.6], "doses": [0, 1, 2, 3]},
        "design": {"rule": "thompson", "burn_in": BURN_IN, "burn_in_rule": "complete"} | design,
    }
    (scenario,) = open_study(keys).scenarios
    seen = []
    watched(scenario, range(1), lambda _, *now: seen.append([one[..., 0].copy() for one in now]))
    arm, response = (np.array([patient[k] for patient in seen[:-1]]) for k in (1, 2))
    patients = np.bincount(arm, minlength=4)
    successes = np.bincount(arm, response, minlength=4)
    draws = np.random.default_rng(1).beta(1 + successes, 1 + patients - successes, (200_000, 4))
    return seen[-1][0], patients, draws


def shares(weights, total=1.0):
    return pytest.approx(total * weights / weights.sum(), abs=0.006)


def test_the_mean_rate():
    found, _, draws = after_burn_in(target="mean", power=2)
    assert found == shares(draws.mean(axis=0) ** 2)


def test_the_chance_of_being_better_by_size():
    found, patients, draws = after_burn_in(
        target="better", weighting="size", power=0.5, control_share="equal"
    )
    better = (draws[:, 1:] > draws[:, :1]).mean(axis=0)
    assert found[0] == 0.25
    assert found[1:] == shares(np.sqrt(better / (patients[1:] + 1)), 0.75)


def test_the_best_among_the_treatments():
    found, _, draws = after_burn_in(among="treatments", control_share=0.4)
    assert found[1:] == shares(np.bincount(draws[:, 1:].argmax(axis=1)), 0.6)


def test_the_effective_dose():
    found, _, draws = after_burn_in(target="ed", fraction=0.5, control_share=0.4)
    odds = np.log(draws / (1 - draws))
    effects = odds[:, 1:] - odds[:, :1]
    greatest = effects.max(axis=1, keepdims=True)
    enough = effects >= np.where(greatest > 0, 0.5 * greatest, greatest)
    assert found[1:] == shares(np.bincount(enough.argmax(axis=1)), 0.6)


@pytest.mark.parametrize("target", ["best", "mean", "better", "ed"])
def test_arms_are_equal_until_each_has_an_event(target):
    design = {"rule": "thompson", "target": target, "weighting": "information"}
    keys = {
        "patients": 4,
        "seed": 1,
        "follow_up": 1,
        "treatments": {"median": [1e6, 1e6, 1e6], "doses": [0, 1, 2]},
        "design": design | {"control_share": "equal"},
    }
    (scenario,) = open_study(keys).scenarios
    seen = []
    watched(scenario, range(3), lambda _, probabilities, *__: seen.append(probabilities.copy()))
    assert np.array(seen) == pytest.approx(np.full((4, 3, 3), 1 / 3))
