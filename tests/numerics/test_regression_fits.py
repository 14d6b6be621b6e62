"""The regressions, against plain fits of each patient's likelihood by a general optimizer."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from ptw.numerics.follow_up import FollowUp
from ptw.numerics.regression.cox import fit_cox
from ptw.numerics.regression.design import Indicators
from ptw.numerics.regression.linear import fit_linear
from ptw.numerics.regression.proportional_odds import fit_proportional_odds

SHAPE = (3, 3, 2)  # arms, periods and strata
DESIGN = Indicators.of(*SHAPE, [np.arange(2)])
CELLS = int(np.prod(SHAPE))


def patients(random, count):
    """Each patient's cell, their row of a design matrix with no intercept, and their predictor."""
    cell = random.integers(CELLS, size=count)
    arm, period, stratum = np.unravel_index(cell, SHAPE)
    matrix = np.column_stack([period == 1, period == 2, stratum, arm == 1, arm == 2]) * 1.0
    return cell, matrix, matrix @ [0.5, -0.4, 0.8, 0.3, -0.6]


def maximized(log_likelihood, start):
    """The last two estimates and their covariance, with derivatives by differences."""
    best = optimize.minimize(lambda x: -log_likelihood(x), start, jac="3-point", tol=1e-7).x
    steps = 1e-3 * np.eye(len(best))
    information = np.zeros(steps.shape)
    for (i, a), (j, b) in itertools.product(enumerate(steps), repeat=2):
        across = log_likelihood(best + a - b) + log_likelihood(best - a + b)
        information[i, j] = across - log_likelihood(best + a + b) - log_likelihood(best - a - b)
    return best[-2:], np.linalg.inv(information / 4e-6)[-2:, -2:]


def assert_same(effects, estimate, covariance):
    assert_allclose(effects.estimate[:, 0], estimate, atol=1e-5)
    assert_allclose(effects.covariance[..., 0], covariance, rtol=1e-4)
    assert_allclose(effects.variance[:, 0], np.diag(covariance), rtol=1e-4)


def table(cell, category, categories):
    counts = np.zeros((categories, CELLS, 1), int)
    np.add.at(counts, (category, cell, 0), 1)
    return counts


def test_least_squares():
    random = np.random.default_rng(1)
    cell, matrix, predictor = patients(random, 40)
    response = 100 + predictor + random.normal(size=40)
    sums = (np.bincount(cell, response**power, CELLS)[:, None] for power in range(3))
    effects = fit_linear(DESIGN, *sums, joint=True)
    matrix = np.column_stack([np.ones(40), matrix])
    estimate, (squares,), *_ = np.linalg.lstsq(matrix, response, rcond=None)
    covariance = np.linalg.inv(matrix.T @ matrix) * squares / 34
    assert_same(effects, estimate[-2:], covariance[-2:, -2:])
    assert effects.degrees_of_freedom[0] == 34


@pytest.mark.parametrize("cuts", [[0.2], [-1.5, -0.2, 0.1, 2.0]])
def test_logistic_regression_and_proportional_odds(cuts):
    random = np.random.default_rng(2)
    cell, matrix, predictor = patients(random, 120)
    category = np.searchsorted(cuts, predictor + random.logistic(size=120))

    def log_likelihood(x):
        edges = np.array([-np.inf, *x[:-5], np.inf])
        lower, upper = special.expit(edges[[category, category + 1]] - matrix @ x[-5:])
        return np.log(np.maximum(upper - lower, 1e-300)).sum()

    expected = maximized(log_likelihood, [*cuts, 0, 0, 0, 0, 0])
    counts = table(cell, category, len(cuts) + 1)
    assert_same(fit_proportional_odds(DESIGN, counts, joint=True), *expected)
    with_empty_categories = np.insert(counts, [0, 1], 0, axis=0)
    assert_same(fit_proportional_odds(DESIGN, with_empty_categories, joint=True), *expected)


@pytest.mark.parametrize(("decimals", "strata"), [(9, 1), (1, 1), (1, 2)])
def test_cox_with_ties_and_strata(decimals, strata):
    random = np.random.default_rng(3)
    cell, matrix, predictor = patients(random, 70)
    time = np.round(0.1 + random.exponential(np.exp(-predictor)), decimals)
    event = random.random(70) < 0.8
    stratum = random.integers(strata, size=70)
    groups = [
        ((stratum == level) & (time >= at), (stratum == level) & (time == at) & event)
        for level, at in set(zip(stratum[event], time[event], strict=True))
    ]

    def log_likelihood(x):
        ratios = np.exp(matrix @ x)
        return np.log(ratios[event]).sum() - sum(
            np.log(ratios @ at_risk - np.arange(tied.sum()) / tied.sum() * (ratios @ tied)).sum()
            for at_risk, tied in groups
        )

    known = FollowUp.of(cell[:, None], np.zeros((70, 1)), time[:, None], event[:, None], np.inf)
    effects = fit_cox(DESIGN, known, stratum[:, None] if strata > 1 else None, joint=True)
    assert_same(effects, *maximized(log_likelihood, np.zeros(5)))


def logistic(*cells):
    """Fit three arms in two periods, from each cell's failures and successes."""
    counts = np.array(cells).reshape(6, 2).T[..., None]
    return fit_proportional_odds(Indicators.of(3, 2, 1), counts)


def test_separation_leaves_undefined_only_the_effects_that_it_touches():
    woolf = (np.log(7 * 6 / (3 * 4)), 1 / 7 + 1 / 6 + 1 / 3 + 1 / 4)
    control, treated, empty, all_fail = (6, 4), (3, 7), (0, 0), (5, 0)
    cases = {
        "an arm": (control, empty, treated, empty, all_fail, empty),
        "a period": (control, all_fail, treated, all_fail, empty, empty),
        "a period with no control": (control, empty, treated, empty, empty, (2, 3)),
        "an arm and a period together": (control, all_fail, treated, empty, (0, 4), (2, 3)),
    }
    for name, cells in cases.items():
        effects = logistic(*cells)
        assert (effects.estimate[0, 0], effects.variance[0, 0]) == pytest.approx(woolf), name
        assert np.isnan([effects.estimate[1, 0], effects.variance[1, 0]]).all(), name
    assert np.isnan(logistic(all_fail, empty, treated, empty, control, empty).estimate).all()
    assert np.isnan(logistic(control, empty, empty, treated, empty, control).estimate).all()


def finite_by_linear_programming(matrix, success, column):
    """Whether no direction that never lowers the likelihood moves this coefficient."""
    constraints = np.where(success, -1, 1)[:, None] * matrix
    reach = (
        optimize.linprog(goal, constraints, np.zeros(len(matrix)), bounds=(-1, 1)).fun
        for goal in np.outer([1, -1], np.eye(matrix.shape[1])[column])
    )
    return all(abs(value) < 1e-7 for value in reach)


def test_an_effect_is_undefined_just_where_its_estimate_does_not_exist():
    random = np.random.default_rng(4)
    verdicts = []
    for _ in range(60):
        cell, matrix, predictor = patients(random, 20)
        success = predictor + random.logistic(size=20) > 0
        effects = fit_proportional_odds(DESIGN, table(cell, success * 1, 2))
        matrix = np.column_stack([np.ones(20), matrix])
        finite = [finite_by_linear_programming(matrix, success, column) for column in (-2, -1)]
        assert np.isfinite(effects.estimate[:, 0]).tolist() == finite
        verdicts += finite
    assert 20 < sum(verdicts) < 100


def test_cox_and_least_squares_are_undefined_with_nothing_to_compare():
    arm = np.array([0, 1, 0, 1, 0, 1, 2, 2])[:, None]
    time = np.arange(1.0, 9)[:, None]
    design = Indicators.of(3, 1, 1)
    effects = fit_cox(design, FollowUp.of(arm, np.zeros((8, 1)), time, arm < 2, np.inf))
    pair = FollowUp.of(arm[:6], np.zeros((6, 1)), time[:6], arm[:6] < 2, np.inf)
    assert np.isnan(effects.estimate[1, 0])
    assert effects.estimate[0, 0] == pytest.approx(fit_cox(design, pair).estimate[0, 0])
    responses = np.full((3, 1), 3)
    constant = fit_linear(
        design, responses, responses * 0.1 * arm[5:], responses * (0.1 * arm[5:]) ** 2
    )
    assert np.isnan([constant.estimate, constant.variance]).all()
