"""Error spending holds its level: the bounds count on no stop, and no variance, that is not so."""

import numpy as np
import pandas as pd
import pytest
from plain_bounds import spending_bounds
from scipy import stats
from support import ERRORS, close, simulated

import ptw
from ptw.commands.studies import open_study
from ptw.engines.simulate import simulate_trials
from ptw.numerics import boundaries
from ptw.numerics.look_values import LookValues

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ONE_SIDED = {"alternative": "better", "alpha": 0.025}
KNOWN_SD = {"test": "wald", "known_sd": True, **ONE_SIDED}
FUTILE = {"when": "z", "below": 0.9, "then": "futility", "at": "interim"}


def design(looks, analysis=KNOWN_SD, decisions=(), patients=120, **keys):
    stopping = {"rule": "spending", "shape": "pocock", "looks": looks, "decision": list(decisions)}
    plain = {"seed": 3, "treatments": {"mean": [0, 0]}, "design": {"rule": "block"}}
    return plain | {"patients": patients, "analysis": analysis, "stopping": stopping} | keys


def bounds_of(arms, outcomes, keys, **columns):
    """The bound for benefit at each look of one trial."""
    keys = keys | {"design": {"rule": "complete"}}
    data = pd.DataFrame({"arm": [f"t{arm + 1}" for arm in arms], "outcome": outcomes, **columns})
    found = ptw.analyze(data, design=keys, resamples=19)
    return list(found.estimate[found.metric.str.fullmatch(r"look\.\d\.bound\.1")])


def steady_lead(patients, z):
    """Arms in turn, and outcomes whose z is about that at every size, with SDs of 1."""
    arms, pairs = np.arange(patients) % 2, np.arange(patients) // 2
    gaps = z * np.sqrt(2) * (np.sqrt(pairs + 1) - np.sqrt(pairs))
    return arms, arms * gaps + (-1.0) ** pairs


@pytest.mark.parametrize(
    ("options", "floors"),
    [
        ({}, [0.9, 0.9]),
        ({"min_responses": 20}, [0.9, 0.9]),
        ({"min_responses": 21}, [-9, 0.9]),
        ({"min_responses": 41}, [-9, -9]),
        ({"from": 80}, [-9, 0.9]),
        ({"at": "final"}, [-9, -9]),
        ({"binding": False}, [-9, -9]),
    ],
)
def test_the_bounds_count_on_futility_just_where_it_applies(options, floors):
    found = bounds_of(*steady_lead(120, 1.3), design([40, 80], decisions=[FUTILE | options]))
    assert found == pytest.approx(spending_bounds([1, 2, 3], [1 / 3, 2 / 3], floors), abs=5e-4)


def test_a_futility_bound_on_t_is_counted_as_the_z_that_it_is():
    keys = design([8], {"test": "t", "variance": "pooled", **ONE_SIDED}, [FUTILE], patients=24)
    floor = stats.norm.isf(stats.t.sf(0.9, 6))
    expected = spending_bounds([8, 24], [1 / 3], [floor])
    assert bounds_of(*steady_lead(24, 1.6), keys) == pytest.approx(expected, abs=5e-4)


def test_futility_is_not_counted_on_where_z_was_undefined():
    keys = design([20], {"test": "score", **ONE_SIDED}, [FUTILE], 60, treatments={})
    found = bounds_of(np.arange(60) % 2, [0] * 20 + [1, 1, 0, 0] * 10, keys)
    assert found == pytest.approx(spending_bounds([1, 3], [1 / 3]), abs=5e-4)


def test_an_adaptive_rule_cannot_starve_an_arm_past_its_futility_bound():
    futile = FUTILE | {"below": 1.2, "min_responses": 30}
    keys = design([60], decisions=[futile], design={"rule": "thompson", "burn_in": 10})
    assert "count on" not in open_study(keys).scenarios[0].stopping.words()
    keys["design"]["burn_in"] = 60
    assert "count on the binding futility bound" in open_study(keys).scenarios[0].stopping.words()


@pytest.mark.parametrize("analysis", [KNOWN_SD, {"test": "t", **ONE_SIDED}])
def test_information_is_one_over_the_squared_standard_error(analysis):
    arms = np.array([0, 1] * 20 + [1, 1, 1, 0] * 20)
    outcomes = np.random.default_rng(0).normal(0, np.where(arms, 1, 4))

    def information(latest):
        variances = [outcomes[:latest][arms[:latest] == arm].var(ddof=1) for arm in (0, 1)]
        variances = [16, 1] if analysis is KNOWN_SD else variances
        return [1 / (variances / np.bincount(arms[:size])).sum() for size in (40, 80, 120)]

    keys = design([40, 80], analysis, treatments={"mean": [0, 0], "sd": [4, 1]})
    expected = []
    for latest in (40, 80, 120):
        bounds = spending_bounds(information(latest), [1 / 3, 2 / 3], past=expected)
        expected.append(bounds[len(expected)])
    assert bounds_of(arms, outcomes, keys) == pytest.approx(expected, abs=5e-4)


def test_a_stratified_test_has_the_information_of_its_strata():
    # Late in the trial each site mostly gets one arm, which adds patients but little information.
    arms = np.array([0, 1, 0, 1] * 10 + [0, 0, 0, 1, 1, 1, 1, 0] * 10)
    sites = list("aabb" * 10 + "aaaabbbb" * 10)
    keys = design([40], KNOWN_SD | {"stratify": "site"})
    keys["covariate"] = [{"name": "site", "levels": ["a", "b"]}]
    expected = spending_bounds([10 * 10 / 20, 40 * 20 / 60], [1 / 3])
    found = bounds_of(arms, np.sin(np.arange(120)), keys, site=sites)
    assert found == pytest.approx(expected, abs=5e-4)


def test_a_skipped_futility_stop_leaves_the_level_exact():
    keys = design([40], decisions=[FUTILE | {"below": 1.5, "min_responses": 25}], patients=80)
    assert close(simulated(keys, 30_000)["rejection", "t2"], 0.025)


def test_estimated_variances_do_not_loosen_the_bounds_of_a_small_trial():
    keys = design([6, 12], {"test": "t", **ONE_SIDED}, patients=18)
    found = bounds_of(np.arange(18) % 2, np.arange(18.0) ** 2 * np.sin(np.arange(18)), keys)
    assert found == pytest.approx(spending_bounds([1, 2, 3], [1 / 3, 2 / 3]), abs=5e-4)


def random_null(seed):
    """A design large enough for its z to be normal, and whether it should spend all its level."""
    random = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    arms = one_of(2, 2, 2, 3)
    sds = [one_of(1, 4) for _ in range(arms)]
    treatments, analysis, keys = one_of(
        ({"mean": [0] * arms, "sd": sds}, {"test": "wald", "known_sd": True}, {}),
        ({"mean": [0] * arms, "sd": sds}, {"test": "t"}, {}),
        ({"mean": [0] * arms}, {"test": "t", "variance": "pooled"}, {}),
        ({"success": [0.4] * arms}, {"test": "score"}, {}),
        ({"median": [20] * arms}, {"test": "log-rank"}, {"events": 60 * arms}),
    )
    analysis |= {"alternative": "better", "alpha": 0.1, "adjust": "bonferroni"}
    if not keys:
        keys = {"delay": one_of(0, 0, 15), "dropout": one_of(0, 0, 0.2)}
    weights = [one_of(1, 3) if "sd" in treatments else 1 for _ in range(arms)]
    rule = {"rule": one_of("block", "complete"), "weights": weights}
    rule |= one_of({}, {"burn_in": 40 * arms})
    futile = FUTILE | {"below": one_of(0, 0.8), "then": one_of("futility", "drop")}
    futile |= one_of(
        {}, {"binding": False}, {"from": 0.5}, {"at": "all"}, {"min_responses": 5},
        {"min_responses": 35}, {"min_responses": 70},
    )  # fmt: skip
    decisions = one_of([], [futile], [futile], [futile])
    keys |= {"treatments": treatments, "design": rule, "seed": seed}
    keys = design(one_of([0.5], [0.4, 0.7]), analysis, decisions, 90 * arms, **keys)
    clock = "events" if "events" in keys else one_of("patients", "responses")
    keys["stopping"] |= {"shape": one_of("pocock", "obrien-fleming"), "clock": clock}
    return keys, arms == 2 and futile.get("binding", True)


@pytest.mark.parametrize("seed", range(24))
def test_the_level_holds_in_random_null_scenarios(seed):
    keys, spends_all = random_null(seed)
    estimate, error = simulated(keys, 8_000)["rejection", ""]
    assert estimate <= 0.1 + ERRORS * error, keys
    assert close((estimate, error), 0.1) or not spends_all, keys


def test_simulated_bounds_under_dropout_are_those_found_in_full(monkeypatch):
    keys = design(list(range(20, 120, 10)), {"test": "t", **ONE_SIDED}, dropout=0.2)
    scenario = open_study(keys | {"treatments": {"mean": [0, 1], "sd": [1, 3]}}).scenarios[0]

    def bounds():
        looks = LookValues()
        simulate_trials(scenario, range(30), looks=looks)
        return np.concatenate([held.values["bound", ""] for held in looks.held])

    quick = bounds()
    monkeypatch.setattr(boundaries, "bounds_on_grids", boundaries.bounds_on_panels)
    in_full = bounds()
    assert len(set(in_full)) > 100 and (quick != in_full).any()
    assert quick == pytest.approx(in_full, abs=1e-6, nan_ok=True)  # NaN: nothing is left to spend
