"""Dunnett's method where the treatments share only some of their controls."""

import numpy as np
import pytest
from scipy import stats
from support import watched

from ptw.commands.studies import open_study
from ptw.engines.final_analysis import declared, final_data
from ptw.numerics.dunnett import dunnett_p
from ptw.numerics.largest_normal import times_as_likely

NAMES = ["control", "a", "b", "c"]
STAGGERED = {"names": NAMES, "opens": {"b": 40, "c": 100}, "max_patients": {"a": 45}}


def finished(treatments, analysis, trials, **more):
    keys = {"patients": 240, "seed": 1, "design": {"rule": "complete"}, "treatments": treatments}
    (scenario,) = open_study(keys | {"analysis": {"adjust": "dunnett"} | analysis} | more).scenarios
    ended = watched(scenario, range(trials))
    return scenario.test, final_data(ended, scenario), declared(ended, scenario)


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("count", [2, 4, 19])
def test_the_general_integral_against_that_of_one_factor(count, sides):
    loadings = np.linspace(0.5, 0.9, count)
    correlations = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    for cut in (1.5, 2.3, 3.0):
        expected = dunnett_p(np.full((count, 1), cut), loadings[:, None], np.inf, sides)[0, 0]
        ratio = times_as_likely(np.array([cut]), correlations[None], sides == 2)[0]
        assert ratio * sides * stats.norm.sf(cut) == pytest.approx(expected, rel=0.005)


def contrasts(n, enrolling, controls):
    """Return each estimate's coefficients on the cells' means, from responses (arms, periods)."""
    arms, periods = n.shape
    if controls == "adjusted":
        arm, period = np.indices(n.shape).reshape(2, -1)
        x = np.hstack([np.eye(arms)[arm, 1:], np.eye(periods)[period]])
        return (np.linalg.pinv(x.T * n.ravel() @ x) @ x.T * n.ravel())[: arms - 1]
    rows = np.zeros((arms - 1, arms, periods))
    for arm in range(1, arms):
        rows[arm - 1, arm] = n[arm] / n[arm].sum()
        rows[arm - 1, 0] = -n[0] * enrolling[arm] / (n[0] @ enrolling[arm])
    return rows.reshape(arms - 1, -1)


@pytest.mark.parametrize("controls", ["concurrent", "adjusted"])
def test_p_values_against_scipys_multivariate_normal(controls):
    analysis = {"known_sd": True, "controls": controls, "alternative": "better", "alpha": 0.2}
    test, data, found = finished(STAGGERED | {"mean": [0, 0.3, 0.3, 0.4], "sd": 1}, analysis, 4)
    p = test.dunnett(data).p_values()
    for trial in range(data.size):
        counts = data.cells.by_period()
        n, total = counts.responses[..., trial], counts.total[..., trial]
        rows = contrasts(n, data.cells.enrolling[..., trial], controls)
        covariance = rows / n.clip(1).ravel() @ rows.T
        sds = np.sqrt(np.diag(covariance))
        law = stats.multivariate_normal(cov=covariance / np.outer(sds, sds))
        expected = [1 - law.cdf([z] * 3) for z in rows @ (total / n.clip(1)).ravel() / sds]
        assert p[:, trial] == pytest.approx(expected, rel=0.005, abs=2e-5)
    assert (found.better == (p <= 0.2)).all() and found.better.any()


@pytest.mark.parametrize("controls", ["concurrent", "adjusted"])
def test_with_all_controls_shared_it_is_the_usual_method(controls):
    never_full = {"names": NAMES, "mean": [0, 0.3, 0.3, 0.4], "sd": 1, "max_patients": 200}
    test, data, _ = finished(never_full, {"test": "t", "controls": controls}, 10)
    usual, same, _ = finished(never_full, {"test": "t", "controls": "all"}, 10)
    assert test.dunnett(data).p_values() == pytest.approx(usual.dunnett(same).p_values())


@pytest.mark.parametrize(
    ("truth", "analysis", "more"),
    [
        ({"mean": [0] * 4, "sd": 1}, {"test": "t"}, {"trend": {"size": 0.5}}),
        ({"mean": [0] * 4, "sd": 1}, {"test": "t", "controls": "adjusted"}, {}),
        ({"success": [0.4] * 4}, {"test": "score"}, {}),
        ({"median": [30] * 4}, {"test": "log-rank"}, {"follow_up": 30}),
    ],
)
def test_the_familywise_error_is_the_level(truth, analysis, more):
    """At a level this high, Bonferroni's method would be well below it."""
    analysis = analysis | {"alternative": "better", "alpha": 0.3}
    error = finished(STAGGERED | truth, analysis, 4_000, **more)[2].better.any(axis=0).mean()
    assert error == pytest.approx(0.3, abs=3.5 * np.sqrt(0.21 / 4_000))
