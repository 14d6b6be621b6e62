"""Tiny binary trials: the twin's sum over every path, against each of ptw's methods."""

import pytest
from hypothesis import given, settings
from twin.answers import Twin, quietly
from twin.scenarios import ANY_ARMS, TWO_ARMS, URNS, plain_urns, tiny_trials

import ptw
from ptw.errors import InputError

quick = settings(derandomize=True, deadline=None, max_examples=10)


def trial(patients, success, rule, world=(), **keys):
    design = {"rule": rule, **keys}
    return {
        "patients": patients,
        "treatments": {"success": success},
        "design": design,
        **dict(world),
    }


def check(scenario, method="enumerate"):
    twin = Twin(scenario)
    twin.check_exact(method)
    twin.check_simulation()
    return twin


@quick
@given(plain_urns())
def test_recurrences(scenario):
    check(scenario, "recurrence").check_exact("enumerate")


@quick
@given(tiny_trials(ANY_ARMS + TWO_ARMS))
def test_designs_in_any_world(scenario):
    check(scenario)


@quick
@given(tiny_trials([*URNS, "complete", "smith", *TWO_ARMS], stopping=True))
def test_stopping(scenario):
    check(scenario)


def test_bathers_formula_2():
    world = {"selection_bias": {"delta": 0.2}, "ties": "larger-arm"}
    twin = check(trial(6, [0.5, 0.5], "two-stage", world, first=1, winner=3, loser=1))
    assert twin.laws["selected", "t1"].mean == pytest.approx(1 / 2 + 0.2 * (1 - 4 * 0.2**2) / 8)


TWO, THREE = [0.3, 0.65], [0.3, 0.65, 0.5]
SEX = {"name": "sex", "levels": ["f", "m"], "frequencies": [0.3, 0.7], "effects": [0, 1]}
WALD = {"test": "wald", "alpha": 0.31}
PREDICTIVE = {"rule": "predictive", "every": 2, "success": 0.81, "futility": 0.21}
DROPPING = {"rule": "posterior", "every": 1, "success": 0.85, "drop": 0.25}
CASES = {
    "gfu 3": trial(4, THREE, "model-I", {"delay": 1}, gfu=3, n0=0, u=2, v=1, offset=1),
    "efron": trial(4, THREE, "efron"),
    "block": trial(4, THREE, "block", size=3, cap=0.6),
    "smith": trial(4, THREE, "smith", burn_in=2, floor=0.1),
    "leader": trial(5, TWO, "leader", {"delay": 1}),
    "mann-whitney": trial(5, TWO, "mann-whitney", burn_in=3, cap=0.8),
    "minimization": trial(3, TWO, "minimization", {"covariate": [SEX], "analysis": WALD}),
    "late first stage": trial(6, TWO, "two-stage", {"delay": 1}, first=2, winner=2, loser=0),
    "urn": trial(5, TWO, "rpw", {"stopping": {"rule": "urn", "balls": 2}, "delay": 2}),
    "sprt": trial(5, TWO, "rpw", {"stopping": {"rule": "sprt", "boundary": 0.6}, "delay": 1}),
    "dropping": trial(4, THREE, "rpw", {"stopping": DROPPING}),
    "predictive": trial(5, TWO, "rpw", {"stopping": PREDICTIVE, "analysis": WALD, "delay": 1}),
    "trend by allocation": trial(4, TWO, "rpw", {"trend": {"shape": "allocation", "size": 2}}),
    "beta prior": trial(3, {"distribution": "beta", "a": [1, 2], "b": [2, 1]}, "rpw", {"delay": 1}),
    "two-level prior": trial(3, {"distribution": "two-level", "q1": 1.5}, "zelen", {"horizon": 9}),
    **{
        f"{test} test": trial(5, TWO, "rpw", {"analysis": {"test": test, "alpha": 0.43}})
        for test in ("wald", "fisher", "mann-whitney", "bayes")
    },
}


@pytest.mark.parametrize("name", CASES)
def test_named_cases(name):
    check(CASES[name])


def test_a_trend_by_allocation_leaves_no_fixed_truth_to_estimate():
    world = {"trend": {"shape": "allocation", "size": 2}, "analysis": WALD}
    metrics = set(quietly(ptw.exact, trial(2, [0.5, 0.5], "complete", world)).metric)
    assert "rejection" in metrics and not metrics & {"bias", "rmse", "lower_error", "upper_error"}


def test_stopping_for_a_better_treatment_is_no_rejection_toward_less():
    world = {
        "stopping": {"rule": "posterior", "looks": [4], "success": 0.95},
        "analysis": {"test": "wald", "alternative": "less"},
    }
    with pytest.raises(InputError, match='"less" conflicts with posterior'):
        ptw.exact(trial(6, [0, 1], "block", world))


def test_a_prior_leaves_no_true_order_to_break_ties_by():
    scenario = trial(2, {"distribution": "two-level", "q1": 2}, "complete")
    check(scenario)
    assert "ordering" not in set(quietly(ptw.exact, scenario).metric)
