"""Models against a plain sampler of their priors, as the docs give them.

Each draw from the prior is weighted by its likelihood, so the twin shares no algebra with ptw.
"""

from itertools import pairwise

import numpy as np
import pytest
from model_trials import analyzed, binary_rows, by_arm, column, normal_rows, survival_rows
from scipy.special import expit

DRAWS = 400_000
#: The doses are unequally spaced, and the file does not list them in order.
DOSES = np.array([0, 4, 1, 10.0])
COUNTS = [(2, 8), (5, 8), (3, 7), (6, 8)]
PRIOR = {"baseline": [-0.5, 1], "effect": [0.3, 1]}
GAPS = np.array([1, 3, 6]) / (10 / 3)


def linear(random, effect, tau):
    return DOSES[:, None] / 10 * effect()


def exchangeable(random, effect, tau):
    return np.vstack([np.zeros(DRAWS), effect() + tau * random.normal(size=(3, DRAWS))])


def ndlm(random, effect, tau):
    curve = [np.zeros(DRAWS)]
    for gap in GAPS:
        curve.append(curve[-1] + tau * gap**0.5 * random.normal(size=DRAWS))
    return np.array(curve)[[0, 2, 1, 3]]


def ndlm2(random, effect, tau):
    curve = [np.zeros(DRAWS), effect()]
    for before, gap in pairwise(GAPS):
        line = curve[-1] + (curve[-1] - curve[-2]) * gap / before
        curve.append(line + tau * gap**0.5 * random.normal(size=DRAWS))
    return np.array(curve)[[0, 2, 1, 3]]


def binomial(predictor, successes, patients):
    return successes * predictor - patients * np.logaddexp(0, predictor)


def assert_agrees(found, effects, log_likelihood, sign=1):
    """Hold the analysis to the weighted draws of each arm's effect, on the file's scale."""
    weights = np.exp(log_likelihood - log_likelihood.max())
    weights /= weights.sum()
    error = 4.5 * np.sqrt((weights**2).sum())
    assert error < 0.04
    best = [(sign * effects).argmax(axis=0) == arm for arm in range(len(effects))]
    assert column(found, "model_effect") == pytest.approx(effects[1:] @ weights, abs=error + 0.005)
    better = (sign * effects[1:] > 0) @ weights
    assert column(found, "prob_better") == pytest.approx(better, abs=error / 2 + 0.005)
    assert column(found, "prob_best") == pytest.approx(best @ weights, abs=error / 2 + 0.006)
    return weights


@pytest.mark.parametrize("key", ["success", "risk"])
@pytest.mark.parametrize("curve", [linear, exchangeable, ndlm, ndlm2])
def test_the_arms(curve, key):
    random = np.random.default_rng(1)
    tau = 0.5 * abs(random.normal(size=DRAWS))
    effects = curve(random, lambda: random.normal(0.3, 1, DRAWS), tau)
    predictors = random.normal(-0.5, 1, DRAWS) + effects
    found = analyzed(
        by_arm(*COUNTS),
        {"arms": curve.__name__, "prior": PRIOR},
        {"doses": DOSES.tolist(), key: [0.5] * 4},
    )
    likelihood = sum(binomial(row, *pair) for row, pair in zip(predictors, COUNTS, strict=True))
    weights = assert_agrees(found, effects, likelihood, 1 if key == "success" else -1)
    rates = expit(predictors)
    assert column(found, "model_estimate") == pytest.approx(rates @ weights, abs=0.01)
    assert column(found, "difference") == pytest.approx((rates[1:] - rates[0]) @ weights, abs=0.01)
    for metric, ratios in (("ratio", rates[1] / rates[0]), ("odds_ratio", np.exp(effects[1]))):
        row = found[metric].iloc[0]
        below = [(ratios < value) @ weights for value in (row.lower, row.estimate, row.upper)]
        assert below == pytest.approx([0.025, 0.5, 0.975], abs=0.02)


def test_a_first_order_walk_in_a_trial_that_has_not_had_all_its_periods():
    periods = [[(0, 1, 5), (1, 2, 5)], [(0, 4, 8), (1, 2, 2)], [(0, 1, 1), (1, 5, 6)]]
    random = np.random.default_rng(2)
    tau = abs(random.normal(size=DRAWS))
    steps = tau * random.normal(size=(2, DRAWS))
    drift = [steps[0] + steps[1], steps[0], 0]
    effects = np.array([np.zeros(DRAWS), random.normal(0.3, 1, DRAWS)])
    baseline = random.normal(-0.5, 1, DRAWS)
    likelihood = sum(
        binomial(baseline + effects[arm] + shift, successes, patients)
        for cells, shift in zip(periods, drift, strict=True)
        for arm, successes, patients in cells
    )
    rows = [row for cells in periods for cell in cells for row in binary_rows(*cell)]
    model = {"time": {"every": 10, "walk": 1}, "spread": 1, "prior": PRIOR}
    found = analyzed(rows, model, patients=60)
    weights = assert_agrees(found, effects, likelihood)
    rates = expit(baseline + effects) @ weights
    assert column(found, "model_estimate") == pytest.approx(rates, abs=0.01)


def test_a_power_prior_for_a_measurement_of_which_less_is_better():
    random = np.random.default_rng(3)
    means = random.normal(1, 1, (2, DRAWS))
    variance = 2 / random.gamma(3, size=DRAWS)

    def normal(mean, patients, squares, truth):
        squares = squares + patients * (mean - truth) ** 2
        return -patients / 2 * np.log(variance) - squares / (2 * variance)

    likelihood = normal(1.2, 4, 5, means[0]) + normal(0.6, 5, 0, means[1])
    likelihood += 0.3 * normal(1.6, 20, 19 * 0.9**2, means[0])
    prior = {"baseline": [1, 1], "effect": [0, 1], "variance": {"a": 3, "b": 2}}
    history = {"mean": 1.6, "sd": 0.9, "patients": 20, "power": 0.3}
    found = analyzed(
        normal_rows([(0, 0, 1.2, 4), (1, 0, 0.6, 5)], 5),
        {"prior": prior, "history": history},
        {"better": "lower"},
    )
    assert_agrees(found, means - means[0], likelihood, -1)


def test_a_power_prior_for_a_time_of_which_less_is_better():
    random = np.random.default_rng(4)
    logs = random.normal(-3, 1, (2, DRAWS))
    likelihood = (4 + 0.5 * 10) * logs[0] - (100 + 0.5 * 300) * np.exp(logs[0])
    likelihood += 7 * logs[1] - 100 * np.exp(logs[1])
    rows = survival_rows(0, (2, 1, 1), (40, 35, 25)) + survival_rows(1, (3, 2, 2), (40, 35, 25))
    history = {"events": 10, "exposure": 300, "power": 0.5}
    found = analyzed(
        rows,
        {"prior": {"baseline": [-3, 1]}, "history": history},
        {"median": 10, "better": "lower"},
        {"event": "event"},
        follow_up=100,
    )
    assert_agrees(found, logs - logs[0], likelihood)
