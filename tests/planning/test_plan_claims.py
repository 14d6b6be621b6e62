"""What counts as power, and as a type I error."""

import numpy as np
import pytest
from plans import planned, reproduced
from scipy.stats import binom, norm
from support import ERRORS, close, exact, scenario, write

import ptw


def pairs(success=(0.2, 0.7), patients=16, **keys):
    return scenario("block", patients, success, {"size": 2}, **{"analysis": {}} | keys)


def wald(control, treatment, critical, each):
    """The chances of benefit and of harm, summed over every table of two equal arms."""
    won = np.arange(each + 1)
    a, b = np.meshgrid(won / each, won / each, indexing="ij")
    variance = (a * (1 - a) + b * (1 - b)) / each
    z = (b - a) / np.sqrt(np.where(variance > 0, variance, np.inf))
    chances = np.outer(binom.pmf(won, each, control), binom.pmf(won, each, treatment))
    return chances[z >= critical].sum(), chances[z <= -critical].sum()


def test_harm_is_not_power_unless_it_is_asked_for():
    plan, _ = planned(pairs((0.8, 0.2)))
    assert not plan.reached and plan.power == pytest.approx(wald(0.8, 0.2, 1.96, 8)[0])
    assert "t2 is worse than t1" in plan.notes and "toward" in plan.notes
    harm, benefit = planned(pairs((0.8, 0.2)), toward="harm")[0], planned(pairs((0.2, 0.8)))[0]
    assert harm.reached and (harm.patients, harm.power) == pytest.approx(
        (benefit.patients, benefit.power)
    )


@pytest.mark.parametrize(
    "treatments",
    [
        {"risk": [0.8, 0.3]},
        {"success": [0.7, 0.2], "control": "t2"},
        {"risk": {"new": 0.3, "old": 0.8}, "control": "old"},
    ],
)
def test_a_plan_follows_the_direction_and_the_control(treatments):
    plan, keys = planned(pairs(None, treatments=treatments), find="critical")
    critical = plan["analysis.critical"]
    assert plan.power == pytest.approx(wald(0.2, 0.7, critical, 8)[0])
    assert plan.type_i_error == pytest.approx(sum(wald(0.2, 0.2, critical, 8)))
    assert reproduced(keys, ptw.exact) == pytest.approx(
        [plan.power, plan.type_i_error, plan.worst_error], abs=1e-12
    )


def test_an_effect_is_sought_toward_benefit_and_toward_harm_on_request():
    up, _ = planned(pairs((0.9, 0.5)), find="effect")
    assert not up.reached and up["success.t2"] > 0.9 and 'toward = "harm"' in up.notes
    down = planned(pairs((0.9, 0.9)), find="effect", toward="harm")[0]["success.t2"]
    assert wald(0.9, down, 1.96, 8)[1] >= 0.8 > wald(0.9, down + 0.001, 1.96, 8)[1]
    risk, _ = planned(pairs(None, treatments={"risk": [0.9, 0.9]}), find="effect")
    assert risk["risk.t2"] == down


def test_a_lower_mean_is_the_benefit_where_lower_is_better():
    keys = pairs(None, 20, treatments={"mean": [5, 5], "better": "lower"})
    plan, _ = planned(keys | {"analysis": {"known_sd": True}}, find="effect", replications=8000)
    gain = (norm.ppf(0.975) + norm.ppf(0.8)) * 2 / 20**0.5
    assert plan["mean.t2"] == pytest.approx(5 - gain, abs=(1.645 + ERRORS) * plan["mean.t2_mcse"])


FUTILITY = {"rule": "posterior", "looks": [0.5], "futility": 0.55}


def test_futility_does_not_lend_one_sides_error_to_the_other():
    keys = pairs((0.4, 0.8), 20, stopping=FUTILITY)
    plan, _ = planned(keys, find="critical")

    def false_benefit(critical):
        null = {"treatments": {"success": [0.4, 0.4]}, "analysis": {"critical": critical}}
        return exact(keys | null)["rejection_better", ""]

    critical = plan["analysis.critical"]
    assert false_benefit(critical) <= 0.025 < false_benefit(critical - 0.001)
    assert "taken as binding" in plan.notes


@pytest.mark.parametrize(
    "stopping",
    [
        FUTILITY | {"binding": False, "prior": [1, 1]},
        FUTILITY | {"binding": False, "rule": "predictive"},
        {
            "looks": [0.5],
            "prior": [1, 1],
            "decision": [{"when": "better", "below": 0.55, "then": "futility", "binding": False}],
        },
    ],
)
def test_a_stop_that_is_not_binding_costs_power_but_does_not_lower_the_error(stopping):
    plan, keys = planned(pairs(stopping=stopping), find="critical")
    critical = plan["analysis.critical"]
    assert plan.type_i_error == pytest.approx(sum(wald(0.2, 0.2, critical, 8)))
    assert plan.power < wald(0.2, 0.7, critical, 8)[0] - 1e-4 and plan.sample_size < 16
    assert "not binding" in plan.notes and "taken as binding" not in plan.notes
    assert reproduced(keys, ptw.exact) == pytest.approx(
        [plan.power, plan.type_i_error, plan.worst_error], abs=1e-12
    )


def test_a_stop_for_harm_counts_in_the_error_of_a_one_sided_test():
    harm = {"when": "z", "below": -1, "then": "harm", "at": "final"}
    keys = pairs(stopping={"decision": [harm]}, analysis={"alternative": "better"})
    plan, _ = planned(keys, find="critical")
    assert not plan.reached and plan.type_i_error == pytest.approx(wald(0.2, 0.2, 1, 8)[1])


def test_the_worst_of_all_nulls_is_reported_and_held_on_request():
    def worst(critical):
        return max(sum(wald(p, p, critical, 12)) for p in np.linspace(0, 1, 501))

    one, _ = planned(pairs((0.05, 0.7), 24), find="critical")
    assert one.type_i_error <= 0.05 < one.worst_error and 'nulls = "all"' in one.notes
    assert one.worst_error == pytest.approx(worst(one["analysis.critical"]), abs=2e-5)
    every, _ = planned(pairs((0.05, 0.7), 24), find="critical", nulls="all")
    critical = every["analysis.critical"]
    assert every.reached and worst(critical) <= 0.05 < worst(critical - 0.001)


def test_power_without_a_control_is_the_best_arms_in_any_order():
    stopping = {"decision": [{"when": "best", "above": 0.7, "then": "success"}]}

    def keys(*risk):
        treatments = {"risk": list(risk), "control": False}
        return scenario("block", 6, None, {"size": 3}, treatments=treatments, stopping=stopping)

    (one, _), (other, its) = (
        planned(keys(*risk), find="critical", type_i_error=0.2)
        for risk in ((0.2, 0.5, 0.7), (0.7, 0.2, 0.5))
    )
    same = ["stopping.decision.1.above", "power", "type_i_error", "worst_error"]
    assert list(one[same]) == pytest.approx(list(other[same]))
    assert reproduced(its, ptw.exact, treatment="t2")[0] == pytest.approx(other.power, abs=1e-12)
    assert reproduced(its, ptw.exact)[0] > other.power  # that counts the wrong winners too


def test_a_files_warnings_are_given(cli):
    keys = pairs(None, 6, treatments={"success": {"drug": 0.9, "placebo": 0.1}})
    assert 'control = "placebo"' in cli("plan", write(keys), "--find", "critical").err
    with pytest.warns(UserWarning, match="placebo"):
        planned(keys, find="critical")


def test_where_the_effect_differs_by_level_the_null_is_no_effect_over_all():
    sex = {"name": "sex", "levels": ["F", "M"], "interaction": {"t2": [-0.6, 0.0]}}
    keys = {
        "patients": 100,
        "seed": 1,
        "replications": 4000,
        "treatments": {"mean": [0, 1]},
        "covariate": [sex],
        "design": {"rule": "block"},
        "analysis": {"test": "t", "alternative": "better"},
        "plan": {"find": "critical", "type_i_error": 0.05},
    }
    row, written = planned(keys)
    (design,) = written["design"]
    assert [0, 0.3] in [pytest.approx(truth) for truth in design["treatments"]["mean"]]
    searched = (0.05 * 0.95 / 4000) ** 0.5  # the search errs 1.645 of these to the safe side
    assert close((row.type_i_error, row.type_i_error_mcse), 0.05 - 1.645 * searched, searched)
