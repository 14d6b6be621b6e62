"""Exact tests, against figures that separate code has computed in whole numbers."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_agree, exact, scenario, simulated

import ptw
from ptw.commands.studies import open_study
from ptw.engines.exact_tests import Null, exact_bars


def one(keys):
    return open_study(keys).scenarios[0]


@pytest.mark.parametrize(
    ("rule", "kind", "critical", "worst", "place", "power"),
    [
        ("rpw", "unconditional", (14336 / 2589) ** 0.5, 0.0491008518, 0.89256, 0.5199960725),
        (
            "rpw",
            "conditional",
            [2.1671376567, 2.1068696802, 2.0168779364],
            0.0490495749,
            0.79893,
            0.6122576704,
        ),
        ("thompson", "unconditional", (836 / 3) ** 0.5, 0.0499064501, 0.88754, 0.0000287175),
        (
            "thompson",
            "conditional",
            [4.5937277974, 8.1240384046, 14.1693059382],
            0.0407617707,
            0.96155,
            0.1593799970,
        ),
    ],
)
def test_sixty_patients(rule, kind, critical, worst, place, power):
    keys = scenario(rule, 60, (0.3, 0.6), analysis={"exact": kind})
    found = {metric: value for (metric, whose), value in exact(keys).items() if not whose}
    assert (found["worst_error"], found["rejection"]) == pytest.approx((worst, power), abs=1e-9)
    assert found["worst_error_at"] == pytest.approx(place, abs=1e-4)
    assert exact_bars(one(keys)).bars[[15, 30, 45]] == pytest.approx(critical, abs=1e-9)
    assert found.get("critical") == (pytest.approx(critical) if kind == "unconditional" else None)


@pytest.mark.parametrize("kind", ["unconditional", "conditional"])
def test_simulation_and_enumeration_use_the_same_test(kind):
    keys = scenario("rpw", 20, (0.2, 0.8), analysis={"exact": kind}, trend={"size": 0.5})
    assert_agree(simulated(keys, 5000), exact(keys), 5000)


@pytest.mark.parametrize("test", ["score", "t", "fisher", "bayes"])
@pytest.mark.parametrize("alternative", ["two-sided", "worse"])
def test_any_test_of_the_counts_holds_its_level(test, alternative):
    analysis = {"test": test, "alternative": alternative, "alpha": 0.1, "exact": "unconditional"}
    found = exact(scenario("rpw", 16, design={"burn_in": 4}, analysis=analysis))
    assert 0.07 < found["worst_error", ""] <= 0.1


def test_with_fixed_groups_the_p_values_are_barnards_and_fishers():
    analysis = {"test": "score", "alternative": "better"}
    null = Null(one(scenario("block", 24, analysis=analysis)))
    table = [[9, 4], [3, 8]]
    barnard = stats.barnard_exact(table, alternative="greater", n=256)
    right = [barnard.pvalue, stats.fisher_exact(table, "greater").pvalue]
    np.testing.assert_allclose(
        list(null.p_values(barnard.statistic, 13).values()), right, rtol=1e-7
    )


def test_a_trial_too_small_to_reject_never_does():
    found = exact(scenario("block", 2, analysis={"exact": "unconditional"}))
    assert found["rejection", ""] == 0 and ("critical", "") not in found


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"delay": 2}, "each response before the next"),
        ({"rule": "zelen"}, "more than the counts"),
        ({"success": [0.1, 0.2, 0.3]}, "two treatments"),
        ({"stopping": {"rule": "urn"}}, "stops early"),
        ({"analysis": {"margin": 0.1}}, "no margin"),
        ({"analysis": {"known_sd": True}}, "true values"),
        ({"analysis": {"critical": 2}}, "would change critical"),
        ({"patients": 900}, r"about 7\d\d would fit"),
    ],
)
def test_refusals(keys, words):
    keys = keys | {"analysis": keys.get("analysis", {}) | {"exact": "conditional"}}
    with pytest.raises(ptw.InputError, match=words):
        simulated(scenario(**keys), 10)


def test_a_plan_with_an_exact_test():
    keys = scenario("rpw", 20, (0.2, 0.8), analysis={"exact": "conditional"})
    plan = next(ptw.plan(keys, workers=1).itertuples())
    at, below = (exact(keys | {"patients": plan.patients - fewer}) for fewer in (0, 1))
    assert plan.method == "exact" and below["rejection_better", ""] < 0.8 <= plan.power
    assert plan.power == pytest.approx(at["rejection_better", ""], abs=1e-12)
    assert plan.worst_error == pytest.approx(at["worst_error", ""], abs=1e-7)
    with pytest.raises(ptw.InputError, match="finds its own critical value"):
        ptw.plan(keys, find="critical")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["unconditional", "conditional"])
def test_a_real_trials_p_value_sums_every_course_of_the_urn(kind):
    def z(n0, s0, n1, s1):
        spread = n0 and n1 and (s0 + s1) * (n0 + n1 - s0 - s1) * n0 * n1 / (n0 + n1)
        return (s1 * n0 - s0 * n1) / spread**0.5 if spread else -np.inf

    tails = np.zeros(7)  # the weights of the courses at least as extreme, by their successes
    for course in itertools.product([(0, 0), (0, 1), (1, 0), (1, 1)], repeat=6):
        balls, weight, counts = [1, 1], 1.0, np.zeros((2, 2), int)
        for arm, won in course:
            weight *= balls[arm] / sum(balls)
            balls[arm if won else 1 - arm] += 1
            counts[arm] += 1, won
        tails[counts[:, 1].sum()] += weight * (z(*counts.flat) >= z(2, 0, 4, 3) - 1e-9)
    p, won = np.linspace(0, 1, 20_001)[:, None], np.arange(7)
    worst = (tails * p**won * (1 - p) ** (6 - won)).sum(axis=1).max()
    right = pytest.approx(worst if kind == "unconditional" else tails[3] / 20, abs=1e-8)

    data = pd.DataFrame({"arm": list("abbabb"), "outcome": [0, 1, 1, 0, 0, 1]})
    keys = {"patients": 6, "treatments": {"names": ["a", "b"]}, "design": {"rule": "rpw"}}
    keys["analysis"] = {"test": "score", "alternative": "better", "exact": kind}

    def found(keys, **options):
        frame = ptw.analyze(data, design=keys, **options)
        return frame.query("metric == 'exact_p_value'").estimate.tolist()

    assert found(keys) == found(keys, control="b", alternative="worse") == [right]
    assert found(keys | {"patients": 7}) == []
    at_looks = {"stopping": {"every": 1}, "design": {"rule": "rpw", "update_every": "look"}}
    assert found(keys | at_looks) == [right]
