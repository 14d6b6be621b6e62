"""Bias and coverage are of what an estimate aims at, or are left out with the reason."""

import numpy as np
import pytest

import ptw
from ptw.numerics.survival import compare_survival
from tests.plain_cox import stratified_cox
from tests.support import close, scenario, simulated

AIMED = {"bias", "rmse", "lower_error", "upper_error", "coverage"}
FRAILTY = [{"name": "frailty", "levels": ["fit", "frail"], "effects": [-1.2, 1.2]}]


def survival(ratios=(1, 0.4), analysis=(), treatments=(), **keys):
    return {
        "patients": 240,
        "seed": 1,
        "follow_up": 30,
        "accrual": {"rate": 20},
        "treatments": {"median": 8, "hazard_ratio": list(ratios), **dict(treatments)},
        "design": {"rule": "complete"},
        "analysis": {"test": "log-rank", **dict(analysis)},
        **keys,
    }


def aimed(found, arm="t2"):
    return {metric for metric, name in found if name == arm} & AIMED


def test_the_stratified_fit_is_that_of_the_partial_likelihood():
    random, shape = np.random.default_rng(5), (60, 131)  # more trials than are sorted at once
    arm, stratum = random.integers(-1, 3, shape), random.integers(0, 3, shape)
    time, event = random.integers(1, 12, shape) * 1.0, random.random(shape) < 0.8
    entry, now = np.arange(60)[:, None] / 8, np.full(131, 12.0)
    fit = compare_survival(arm, entry, time, event, now, 3, fit=True, stratum=stratum)
    for trial, treatment in (0, 1), (77, 2), (130, 2):
        pair = np.isin(arm[:, trial], (0, treatment))
        watched = np.minimum(time, now - entry)[pair, trial]
        seen = (event & (time <= now - entry))[pair, trial]
        expected = stratified_cox(arm[pair, trial] > 0, watched, seen, stratum[pair, trial])
        found = fit.log_ratio[treatment - 1, trial], fit.error[treatment - 1, trial]
        assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("late", [{}, {"opens": {"t3": 60}}])
def test_a_stratified_hazard_ratio_is_unbiased_and_covered(late):
    keys = survival((1, 0.4, 0.4), {"stratify": "frailty"}, late, covariate=FRAILTY)
    found = simulated(keys, 1000)
    assert close(found["bias", "t3"], 0) and close(found["coverage", "t3"], 0.95)


def test_an_ignored_covariate_leaves_figures_only_for_an_arm_with_no_effect():
    with pytest.warns(UserWarning, match="coverage.*stratify a log-rank test by 'frailty'"):
        found = simulated(survival((1, 0.4, 1), covariate=FRAILTY), 1000)
    assert not aimed(found) and aimed(found, "t3") == AIMED
    assert close(found["bias", "t3"], 0) and close(found["coverage", "t3"], 0.95)


@pytest.mark.parametrize(
    ("keys", "kept", "reason"),
    [
        (survival(trend={"shape": "step", "size": 2}), set(), "ignores the trend"),
        (survival(treatments={"effect_after": 4}), set(), "changes with time"),
        (
            survival(covariate=[FRAILTY[0] | {"interaction": {"t2": [0, 1]}}]),
            set(),
            "differs by a covariate",
        ),
        (
            survival(analysis={"test": "bayes"}, treatments={"shape": 2}),
            {"bias", "rmse"},
            "ratio of event rates",
        ),
        (
            scenario(analysis={"test": "wald"}, trend={"shape": "allocation", "size": 1}),
            set(),
            "follows the allocation",
        ),
        (
            scenario(analysis={"stratify": "frailty"}, covariate=FRAILTY),
            {"bias", "rmse"},
            "no stratified limits",
        ),
    ],
)
def test_a_figure_is_left_out_with_its_reason(keys, kept, reason):
    with pytest.warns(UserWarning, match=reason):
        assert aimed(simulated(keys, 20)) == kept


def test_a_difference_in_rates_is_held_against_the_average_over_patients():
    keys = scenario("complete", 400, (0.3, 0.6), analysis={"test": "wald"}, covariate=FRAILTY)
    found = simulated(keys, 2000)
    assert close(found["bias", "t2"], 0) and close(found["coverage", "t2"], 0.95)


def test_a_margin_that_a_covariate_crosses_is_noted():
    # Averaged over the levels, 0.8 and 0.7 are 0.738 and 0.649: within the margin.
    analysis = {"test": "wald", "alternative": "better", "margin": -0.1}
    with pytest.warns(UserWarning, match="other side of the margin"):
        simulated(scenario(success=(0.8, 0.7), analysis=analysis, covariate=FRAILTY), 20)


def test_coverage_is_among_the_trials_in_which_a_late_arm_opens():
    keys = {
        "patients": 400,
        "seed": 1,
        "treatments": {"mean": [0, 0, 0], "opens": {"t3": {"after": "t2"}}},
        "design": {"rule": "block"},
        "analysis": {"test": "t"},
        "stopping": {
            "looks": [100],
            "decision": [{"when": "better", "below": 0.5, "then": "drop"}],
        },
    }
    found = simulated(keys, 2000)
    assert close(found["opened", "t3"], 0.5) and close(found["coverage", "t3"], 0.95)


def test_an_exact_run_gives_the_reason_too():
    keys = scenario(patients=6, analysis={"test": "wald"}, trend={"shape": "allocation", "size": 1})
    with pytest.warns(UserWarning, match="follows the allocation"):
        assert "bias" not in set(ptw.exact(keys, workers=1).metric)
