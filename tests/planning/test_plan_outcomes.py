"""Plans for other outcomes and tests, against the textbooks' formulas."""

import math

import numpy as np
import pytest
from plans import planned, reproduced
from scipy.stats import nct, norm, t
from support import ERRORS, scenario, write

import ptw

Z = norm.ppf(0.975) + norm.ppf(0.8)
CATEGORIES = [0.2, 0.3, 0.3, 0.2]


def trial(test, patients, treatments, analysis=(), **keys):
    analysis = {"test": test, "alternative": "better", "alpha": 0.025, **dict(analysis)}
    keys = {"replications": 4000, "treatments": treatments, "analysis": analysis} | keys
    return scenario("block", patients, None, **keys)


def near(plan, key, expected, slack=0.0):
    """A search errs 1.645 errors to the safe side, and a formula by its `slack`."""
    return abs(plan[key] - expected) <= (1.645 + ERRORS) * plan[f"{key}_mcse"] + slack


def test_the_events_are_schoenfelds(cli):
    keys = trial("log-rank", 200, {"median": 12, "hazard_ratio": [1, 0.6]}, accrual={"rate": 20})
    plan, written = planned(keys, find="events")
    assert near(plan, "events", 4 * Z**2 / math.log(0.6) ** 2) and plan.events_mcse < 3
    assert plan.mean_events == plan.events
    assert reproduced(written) == [plan.power, plan.type_i_error]
    few = keys | {"patients": 30, "events": 20, "replications": 100}
    assert "up to events = 30" in " ".join(cli("plan", write(few), status=1).out.split())


def test_the_patients_give_schoenfelds_events():
    plan, _ = planned(trial("log-rank", 100, {"median": [12, 20]}, follow_up=12))
    events = 4 * Z**2 / math.log(0.6) ** 2
    assert near(plan, "patients", plan.patients * events / plan.mean_events)


@pytest.mark.parametrize(
    ("treatments", "key", "power"),
    [
        ({"median": [2, 2], "shape": 2}, "median", 1 / 2),
        ({"hazard": [0.3, 0.3]}, "hazard", -1),
        ({"median": [2, 2], "better": "lower"}, "median", -1),
    ],
)
def test_a_survival_effect_is_sought_toward_benefit(treatments, key, power):
    plan, _ = planned(trial("log-rank", 150, treatments, follow_up=1000), find="effect")
    expected = treatments[key][0] * math.exp(power * 2 * Z / 150**0.5)
    assert near(plan, f"{key}.t2", expected, 0.01 * expected)


def test_a_survival_null_is_at_the_margin_and_has_the_controls_later_hazards():
    weibull = {"median": [10, 10], "shape": 2}
    keys = trial("log-rank", 60, weibull, {"margin": -0.4}, follow_up=30)
    plan, _ = planned(keys, find="critical")
    assert float(plan.worst_null.split("/")[1]) == pytest.approx(10 * math.exp(-0.4 / 2))
    assert near(plan, "analysis.critical", 1.96)
    later = {"hazard": [0.1, 0.1], "period": [{"from": 3, "hazard": [0.1, 0.03]}]}
    plan, written = planned(trial("log-rank", 60, later, follow_up=30), find="critical")
    assert near(plan, "analysis.critical", 1.96)
    assert reproduced(written) == [plan.power, plan.type_i_error]


def tilted(ratio):
    above = 1 - np.cumsum(CATEGORIES)[:-1]
    return -np.diff([1, *(ratio * above / (ratio * above + 1 - above)), 0])


def test_an_ordinal_size_and_effect_are_whiteheads():
    mean = (tilted(1) + tilted(2)) / 2
    size = round(12 * Z**2 / math.log(2) ** 2 / (1 - (mean**3).sum()))
    plan, written = planned(
        trial("mann-whitney", 100, {"categories": [CATEGORIES, list(tilted(2))]})
    )
    assert near(plan, "patients", size, 2)
    assert reproduced(written) == [plan.power, plan.type_i_error]
    keys = trial("mann-whitney", size, {"categories": CATEGORIES, "odds_ratio": [1, 1]})
    assert near(planned(keys, find="effect")[0], "odds_ratio.t2", 2, 0.01)


def test_an_ordinal_null_is_at_the_margin_in_utility():
    keys = trial("t", 40, {"categories": CATEGORIES, "odds_ratio": [1, 1]}, {"margin": -0.1})
    ratio = float(planned(keys, find="critical")[0].worst_null.split("/")[1])
    assert (tilted(ratio) - tilted(1)) @ np.linspace(0, 1, 4) == pytest.approx(-0.1)


def test_the_t_tests_critical_value_and_effect():
    keys = trial("t", 12, {"mean": [0, 1]}, {"variance": "pooled"}, replications=20_000)
    assert near(planned(keys, find="critical")[0], "analysis.critical", t.ppf(0.975, 10))
    plan, _ = planned(keys, find="effect")
    power = nct.sf(t.ppf(0.975, 10), 10, plan["mean.t2"] * 3**0.5)
    assert abs(power - 0.8) < (1.645 + ERRORS) * 0.4 / 20_000**0.5


def test_a_non_inferior_effect_may_be_behind_the_control():
    keys = trial("wald", 40, {"mean": [0, 0]}, {"known_sd": True, "margin": -1.5})
    assert near(planned(keys, find="effect")[0], "mean.t2", 2 * Z / 40**0.5 - 1.5)


@pytest.mark.parametrize(
    ("keys", "find", "words"),
    [
        (trial("wald", 20, {"mean": [0, 1]}), "events", "needs times to an event"),
        (trial("log-rank", 20, {"median": [1, 2]}, events=9), "patients", 'find "events"'),
        (trial("log-rank", 20, {"median": [1, 2]}, events=[5, 9]), "events", "what the plan finds"),
        (trial("t", 20, {"categories": [CATEGORIES] * 2}), "effect", "give odds_ratio"),
    ],
)
def test_a_goal_that_the_outcome_lacks_is_refused(keys, find, words):
    with pytest.raises(ptw.InputError, match=words):
        planned(keys, find=find)
