import random

import numpy as np
import pytest
from by_hand import Batch
from support import close, exact, scenario, simulated

from ptw.errors import BadKey
from ptw.rules.drop_the_loser import DropTheLoser
from ptw.rules.targets import Dbcd, Erade

NORMAL = {"binary": False}
TARGETS = {"rsihr": np.sqrt, "neyman": lambda p: np.sqrt(p * (1 - p)), "urn": lambda p: 1 / (1 - p)}


def shares(weights):
    return np.array(weights) / np.sum(weights)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("dbcd", [0.463913, 0.029556, 0.292783, 0.043650, 0.60970]),
        ("erade", [0.464505, 0.018798, 0.292901, 0.043437, 0.59965]),
    ],
)
def test_exact_figures(rule, expected):
    analysis = {"test": "wald", "alpha": 0.025, "alternative": "greater"}
    figures = exact(scenario(rule, 100, [0.6, 0.8], {"burn_in": 20}, analysis=analysis))
    found = [figures["allocation", "t1"], figures["allocation_sd", "t1"]]
    found += [figures["failures", ""] / 100, figures["successes_sd", ""] / 100]
    assert found == pytest.approx(expected[:4], abs=5e-7)
    assert figures["rejection", "t2"] == pytest.approx(expected[4], abs=5e-6)


@pytest.mark.parametrize("gamma", [0, 2, 3, 1.5])
@pytest.mark.parametrize("target", TARGETS)
def test_dbcd_follows_its_definition(target, gamma):
    batch = Batch(Dbcd, 3, target=target, gamma=gamma)
    batch.assign(2)  # pending: it counts toward the share but not the estimate
    found = batch.treat([1, 1, 0], [0, 0], [1])
    rho, x = shares(TARGETS[target](np.array([2.5 / 4, 0.5 / 3, 1.5 / 2]))), shares([3, 2, 2])
    assert found == pytest.approx(shares(rho * (rho / x) ** gamma))


def test_dbcd_with_a_huge_gamma_takes_the_arm_furthest_behind():
    assert Batch(Dbcd, gamma=1e9).treat([1, 0, 1], [1]).tolist() == [0, 1]


def test_an_empty_arm_comes_first():
    assert Batch(Dbcd, 3).treat([], [1], []).tolist() == [0.5, 0, 0.5]
    assert Batch(Dbcd, gamma=0).treat([1], []).tolist() == [0, 1]
    assert Batch(Erade).treat([], []).tolist() == [0.5, 0.5]
    assert Batch(Erade).treat([], [1]).tolist() == [1, 0]


def test_erade_follows_its_definition():
    rho = shares(np.sqrt([0.5, 0.75]))[0]
    assert Batch(Erade, alpha=0.4).treat([1, 0], [1]) == pytest.approx([0.4 * rho, 1 - 0.4 * rho])
    assert Batch(Erade, alpha=0.4).treat([1], [1, 0]) == pytest.approx([1 - 0.4 * rho, 0.4 * rho])
    # The estimates are 1/10 and 1/2, so the neyman target is 3 to 5, which these counts meet.
    batch = Batch(Erade, target="neyman")
    for arm in [0] * 2 + [1] * 8:
        batch.assign(arm)
    assert batch.treat([0] * 4, [1, 0]) == pytest.approx([3 / 8, 5 / 8])


def test_normal_outcomes_aim_at_the_sds():
    batch = Batch(Dbcd, setting=NORMAL, gamma=0)
    assert batch.treat([1.0], [5.0]).tolist() == [0.5, 0.5]
    pooled = (2 + 32) / 3
    expected = shares(np.sqrt([(2 + pooled) / 3, (32 + pooled) / 2]))
    assert batch.treat([2.0, 3.0], [13.0]) == pytest.approx(expected)
    figures = simulated(scenario("dbcd", 1000, treatments={"mean": [0, 1], "sd": [1, 3]}), 200)
    assert figures["allocation_limit", "t1"][0] == 0.25
    assert close(figures["allocation", "t1"], 0.25, rounding=0.005)  # the early patients' bias
    with pytest.raises(BadKey, match="use one of: neyman"):
        Batch(Dbcd, setting=NORMAL, target="rsihr")


def test_an_sd_that_rounding_would_hide_is_refused():
    with pytest.raises(BadKey, match="subtract a constant"):
        Batch(Dbcd, setting=NORMAL | {"means": (1e9, 1e9), "sds": (1.0, 2.0)})


@pytest.mark.parametrize(
    ("target", "means", "expected"),
    [
        ("rsihr", (0.16, 0.36), [0.4, 0.6]),
        ("neyman", (0.1, 0.5), [3 / 8, 5 / 8]),
        ("urn", (0.6, 0.8), [1 / 3, 2 / 3]),
        ("urn", (0.6, 1.0), [0, 1]),
        ("urn", (1.0, 1.0), None),
        ("neyman", (0.0, 1.0), None),
        ("rsihr", None, None),
    ],
)
def test_limits(target, means, expected):
    limit = Batch(Erade, setting={"means": means}, target=target).rule.limit()
    assert limit == (expected and pytest.approx(expected))


@pytest.mark.parametrize("balls", [(0, 0), (1, 1), (0, 3, 1), (700, 2), (0,) * 20])
def test_the_urn_follows_its_draws(balls):
    arms = len(balls)
    batch = Batch(DropTheLoser, arms)
    batch.trials.state["immigrations"] += max(balls)
    batch.trials.assigned[:, 0] = 1 + max(balls) - np.array(balls)
    joint, reached, urn = np.zeros((40, arms)), 1.0, np.array(balls)
    for draws in range(40):
        reached /= urn.sum() + 1
        joint[draws], urn = reached * urn, urn + 1
    assert batch.probabilities()[:, 0] == pytest.approx(joint.sum(axis=0), rel=1e-12)
    for arm in range(arms):
        given = batch.rule.hidden(batch.trials, np.array([arm], np.int8))[:, 0]
        given = np.pad(given, (0, 40 - len(given)))
        assert given == pytest.approx(shares(joint[:, arm]), rel=1e-12, abs=2e-16)


@pytest.mark.parametrize("arms", [2, 5])
def test_the_quick_hidden_draw_is_where_the_uniform_falls(arms):
    random, batch = np.random.default_rng(0), Batch(DropTheLoser, arms, size=3001)
    batch.trials.state["immigrations"] += 3
    batch.trials.assigned[:] = random.integers(0, 5, (arms, 3001))
    arm = random.integers(0, arms, 3001, np.int8)
    uniform = 1 - 2.0 ** random.uniform(-33, 0, 3001)  # out to the largest that can be drawn
    expected = (batch.rule.hidden(batch.trials, arm).cumsum(axis=0) <= uniform).sum(axis=0)
    assert expected.max() > 5
    assert batch.rule.hidden_at(batch.trials, arm, uniform).tolist() == expected.tolist()


def literal_urn(draw, success, patients, delay, dropout):
    """The share of patients on the last arm."""
    arms = list(range(len(success)))
    urn, returns, given = ["immigration", *arms], {}, []
    for patient in range(patients):
        urn += returns.pop(patient, [])
        while (ball := draw.choice(urn)) == "immigration":
            urn += arms
        urn.remove(ball)
        given.append(ball)
        if draw.random() >= dropout and draw.random() < success[ball]:
            returns[patient + delay + 1] = [ball]
    return given.count(arms[-1]) / patients


@pytest.mark.parametrize(("delay", "dropout"), [(0, 0.0), (4, 0.2)])
def test_drop_the_loser_agrees_with_a_literal_urn(delay, dropout):
    draw, success, trials = random.Random(0), [0.3, 0.6, 0.9], 5000
    urns = [literal_urn(draw, success, 30, delay, dropout) for _ in range(trials)]
    figures = simulated(scenario("drop-the-loser", 30, success, delay=delay, dropout=dropout))
    spread = np.std(urns)
    assert close(figures["allocation", "t3"], np.mean(urns), spread / trials**0.5)
    assert close(figures["allocation_sd", "t3"], spread, spread / (2 * trials) ** 0.5)


def test_drop_the_loser_agrees_with_grouprar():
    """grouprar 0.1.0, from 10,000 trials."""
    figures = simulated(scenario("drop-the-loser", 100, [0.6, 0.8]), 30_000)
    assert close(figures["allocation", "t1"], 0.3751, 0.0597 / 100)
    assert close(figures["allocation_sd", "t1"], 0.0597, 0.0597 / 141)
    assert close(figures["failures", ""], 27.48, 4.49 / 100)
    assert close(figures["successes_sd", ""], 4.49, 4.49 / 141)


def test_drop_the_loser_nears_a_limit_that_allows_for_dropout():
    figures = simulated(scenario("drop-the-loser", 2000, [0.4, 0.8], dropout=0.5), 200)
    assert figures["allocation_limit", "t1"][0] == pytest.approx(3 / 7)
    assert close(figures["allocation", "t1"], 3 / 7, rounding=2 / 2000)  # the balls left over
