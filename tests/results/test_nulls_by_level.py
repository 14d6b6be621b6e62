"""Which claims are errors, and which nulls a plan holds, where subgroups meet other features."""

import math
import warnings

import numpy as np
import pytest
from support import scenario, simulated

import ptw
from ptw.commands.studies import open_study
from ptw.optimizing.goals import Goals
from ptw.optimizing.keys import OptimizeKeys
from ptw.parts.comparisons import BENEFIT
from ptw.planning.nulls import nulls_of
from ptw.planning.rows import PlanRow
from ptw.results.estimand_notes import estimand_notes
from ptw.results.truth import true_excesses
from ptw.scenario.claiming import claiming_parts
from ptw.world.population import Population

SEVERITY = {"name": "severity", "levels": ["mild", "severe"]}
SEX = {"name": "sex", "levels": ["f", "m"], "effects": [0, 2]}
BY = {"by": "severity"}
GRADUATE = {"when": "better", "above": 0.9, "then": "graduate"}
DROP = {"when": "better", "below": 0.1, "then": "drop"}
ODDS = {"margin": {"odds_ratio": 1.5}}
HAZARDS = {"margin": {"hazard_ratio": 1.3}}
DRIFT = {"trend": {"size": 1}}
FOLLOWED = {"follow_up": 10}
BLEEDING = {"when": "better", "endpoint": "bleeding", "margin": -0.1, "above": 0.8}


def levels(mild, severe):
    return {"mild": mild, "severe": severe}


def only_in(level):
    return BY | {"groups": {level: level}}


def trial(treatments, decisions, patients=60, stopping=(), **keys):
    looks = {"every": patients // 2, "decision": decisions, **dict(stopping)}
    keys = {"covariate": [SEVERITY], "treatments": treatments, "stopping": looks} | keys
    return scenario("complete", patients, None, **keys)


def opened(keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return open_study(keys)


def excesses(one):
    return np.concatenate([true_excesses(part, BENEFIT) for part in claiming_parts(one)]).tolist()


def usual_nulls(keys):
    (design,) = opened(keys).scenarios
    return [null.applied(design) for null in nulls_of(PlanRow(design), ())]


def means_by_level(one):
    """Return (levels, arms): the means that the simulated patients have."""
    population = Population(one)
    shift = population.shift(np.ones(2), np.array([[0, 1]]))
    return one.outcome.expected(np.array(one.means)[:, None], shift).T


WEIBULL = {"median": 10, "shape": 2}
RISKS = {"risk": levels(0.1, 0.6), "odds_ratio": [1, 1.5]}
BASKET = {"success": {"a": levels(0.1, 0.3), "b": levels(0.2, 0.5)}, "control": False}


@pytest.mark.parametrize(
    ("treatments", "decision", "keys", "expected"),
    [
        (
            WEIBULL | {"hazard_ratio": {"control": 1, "new": levels(1.3, 1)}},
            BY | HAZARDS,
            FOLLOWED,
            [0, math.log(1.3)],
        ),
        (WEIBULL | {"median": levels(10, 5), "hazard_ratio": [1, 1.3]}, HAZARDS, FOLLOWED, [0]),
        (
            WEIBULL | {"better": "lower", "hazard_ratio": {"control": 1, "new": levels(0.8, 2)}},
            BY | {"margin": {"hazard_ratio": 0.8}},
            FOLLOWED,
            [0, math.log(2.5)],
        ),
        (RISKS, ODDS, {"model": {"covariates": "severity"}}, [0]),
        (RISKS, BY | ODDS, DRIFT, [0, 0]),
        (RISKS, BY | ODDS, {"covariate": [SEVERITY, SEX]}, [0, 0]),
        (
            {"success": {"control": levels(0.9, 0.5), "new": levels(0.8, 0.5)}},
            BY | {"margin": -0.1},
            DRIFT,
            [0, 0.1],
        ),
        (BASKET, BY | {"against": 0.2}, DRIFT, [-0.1, 0, 0.1, 0.3]),
        (BASKET, {"against": 0.2}, DRIFT, [0, 0.15]),
    ],
)
def test_a_truth_that_the_file_puts_on_the_boundary_is_a_null(treatments, decision, keys, expected):
    (one,) = opened(trial(treatments, [GRADUATE | decision], **keys)).scenarios
    found = excesses(one)
    assert found == pytest.approx(expected)
    assert [excess == 0 for excess in found] == [excess == 0 for excess in expected]


@pytest.mark.parametrize(
    ("key", "margin", "expected"),
    [
        ("success", -0.1, [[0.8, 0.7], [0.4, 0.3]]),
        ("risk", -0.1, [[0.2, 0.1], [0.6, 0.5]]),
        ("risk", {"risk_ratio": 1.1}, [[0.2, 0.12], [0.6, 0.56]]),
    ],
)
def test_a_plan_puts_each_level_on_the_margin(key, margin, expected):
    treatments = {key: {"control": levels(0.8, 0.4), "new": levels(0.8, 0.4)}}
    (null,) = usual_nulls(trial(treatments, [GRADUATE | BY | {"margin": margin}]))
    assert means_by_level(null) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("keys", [{}, {"model": {"subgroups": "severity"}}])
def test_a_plan_for_the_whole_trial_holds_no_effect_in_any_level(keys):
    treatments = {"success": {"control": levels(0.5, 0.1), "new": levels(0.8, 0.05)}}
    (null,) = usual_nulls(trial(treatments, [GRADUATE], **keys))
    assert means_by_level(null) == pytest.approx(np.array([[0.5, 0.5], [0.1, 0.1]]))


def test_a_plan_puts_each_level_on_its_own_margin():
    decisions = [GRADUATE | only_in("mild"), GRADUATE | only_in("severe") | HAZARDS]
    (null,) = usual_nulls(trial({"median": [10, 20]}, decisions, **FOLLOWED))
    assert means_by_level(null) * math.log(2) == pytest.approx(np.array([[10, 10], [10, 10 / 1.3]]))


OWN_RATES = [
    GRADUATE | only_in("mild") | {"against": 0.1, "name": "win"},
    GRADUATE | only_in("severe") | {"against": 0.4, "name": "win"},
]


def test_a_plan_puts_each_level_at_its_own_fixed_value():
    (null,) = usual_nulls(trial(BASKET, OWN_RATES))
    assert means_by_level(null) == pytest.approx(np.array([[0.1, 0.1], [0.4, 0.4]]))


def test_a_null_that_is_listed_is_not_moved_to_the_fixed_values():
    (design,) = opened(trial(BASKET, OWN_RATES)).scenarios
    (null,) = nulls_of(PlanRow(design), ((0.05,),))
    assert excesses(null.applied(design)) == pytest.approx([-0.05, -0.05, -0.35, -0.35])


GATED = trial(
    {"success": {"control": levels(0.3, 0.3), "new": levels(0.7, 0.1)}},
    [GRADUATE | BY | {"and": BLEEDING}],
    endpoint=[
        {"name": "bleeding", "risk": {"control": levels(0.1, 0.3), "new": levels(0.05, 0.4)}}
    ],
)


def test_a_null_on_another_endpoint_holds_in_each_level_and_keeps_the_primarys_truth():
    _, on_bleeding = usual_nulls(GATED)
    assert means_by_level(on_bleeding) == pytest.approx(np.array([[0.3, 0.7], [0.3, 0.1]]))
    bleeding = means_by_level(on_bleeding.of("bleeding"))
    assert np.broadcast_to(bleeding, (2, 2)) == pytest.approx(np.array([[0.8, 0.7], [0.8, 0.7]]))


@pytest.mark.parametrize(
    "keys",
    [
        trial(BASKET, OWN_RATES),
        GATED,
        trial({"success": {"control": levels(0.4, 0.2), "new": levels(0.7, 0.1)}}, [GRADUATE]),
    ],
)
def test_the_planned_file_has_the_plans_truth_and_its_nulls(keys):
    keys = keys | {"plan": {"find": "critical", "type_i_error": 0.2}, "replications": 300}
    planned = ptw.plan(keys, workers=1).attrs["scenario"]
    written = [one for one in opened(planned).scenarios if "worst" not in one.truth.name]
    meant = [*opened(keys).scenarios, *usual_nulls(keys)]
    assert len(written) == len(meant)
    for ours, theirs in zip(written, meant, strict=True):
        assert excesses(ours) == pytest.approx(excesses(theirs), abs=1e-9)
        assert means_by_level(ours) == pytest.approx(means_by_level(theirs))


@pytest.mark.parametrize(
    ("limit", "credited"), [({}, True), (BY, False), ({"only": "best"}, False)]
)
def test_spending_counts_only_on_a_futility_stop_that_is_sure(limit, credited):
    futility = {"when": "z", "below": 0, "then": "drop", "at": "interim"}
    test = {"test": "t", "alternative": "better"}
    keys = trial({"mean": [0, 0, 0]}, [futility | limit], 60, {"rule": "spending"}, analysis=test)
    (one,) = opened(keys).scenarios
    assert one.stopping.z_bounds.credits_futility == credited


def test_a_levels_null_does_not_depend_on_the_test_of_another_endpoint():
    keys = {
        "endpoint": [{"name": "bleeding", "risk": [0.3, 0.1]}],
        "analysis": {"test": "wald", "endpoint": "bleeding", "alternative": "better"},
    }
    (one,) = opened(trial({"success": [0.3, 0.3]}, [GRADUATE | BY], **keys)).scenarios
    assert excesses(one) == pytest.approx([0.2, 0, 0])


def test_a_claim_cannot_rest_on_its_second_condition_alone():
    alike = {"when": "equivalent", "endpoint": "bleeding", "margin": 0.2, "above": 0.8}
    works = {"when": "better", "above": 0.9}
    keys = {"endpoint": [{"name": "bleeding", "risk": [0.1, 0.1]}]}
    treatments = {"success": [0.3, 0.5]}
    (one,) = opened(
        trial(treatments, [works | {"and": alike, "then": "success"}], **keys)
    ).scenarios
    assert excesses(one) == pytest.approx([0.2])
    with pytest.raises(ptw.InputError, match=r"decision.1.and.when.*exchange the two conditions"):
        opened(trial(treatments, [alike | {"and": works, "then": "success"}], **keys))


OVERRULED = DROP | BY | {"binding": False}


@pytest.mark.parametrize(
    "design",
    [
        {"rule": "thompson"},
        {"stage": [{"rule": "complete", "length": 20}, {"rule": "thompson"}]},
    ],
)
def test_a_null_without_the_stops_that_do_not_bind_is_allocated_as_the_design_is(design):
    keys = trial({"success": [0.3, 0.5]}, [GRADUATE, OVERRULED]) | {"design": design}
    (null,) = usual_nulls(keys)
    assert null.decided_by is None
    assert null.by_stage[-1].rule_strata == (0,)


def test_a_search_takes_a_levels_error_without_the_stops_that_do_not_bind():
    scenarios = opened(trial({"success": [0.3, 0.3]}, [GRADUATE | BY, OVERRULED])).scenarios
    keys = OptimizeKeys.model_validate({"minimize": "false_rejection.severity=mild"})
    assert [run.binding_only for run in Goals(keys, scenarios, [""]).runs] == [True]


def test_a_ratio_that_the_levels_share_draws_the_note_that_pooling_dilutes_it():
    notes = estimand_notes(opened(trial(RISKS, [GRADUATE | ODDS])).scenarios)
    assert any("nearer 1 than the file's" in note for note in notes)


SURE = {"above": 0.999}
NEVER = DROP | BY | {"below": 1e-12}


@pytest.mark.filterwarnings("ignore")
def test_a_graduate_of_the_whole_trial_is_selected_in_every_level():
    decisions = [GRADUATE | {"margin": 2, **SURE}, NEVER]
    found = simulated(trial({"mean": [0, 10, 0]}, decisions, 120), 50)
    assert found["graduated", "t2"][0] == found["selected", "t2"][0] == 1


@pytest.mark.filterwarnings("ignore")
def test_the_winner_of_the_whole_trial_is_selected_in_every_level():
    means = {"a": levels(0, 0), "b": levels(12, -2)}
    decisions = [
        {"when": "best", "above": 0.99, "then": "success", "at": "final"},
        {"when": "best", "above": 0.99, "then": "note", "name": "leads"} | BY,
    ]
    found = simulated(trial({"mean": means, "control": False}, decisions, 200), 50)
    assert found["rejection_better", "b"][0] == found["selected.severity=severe", "b"][0] == 1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("where", [{}, BY | {"groups": {"all": ["mild", "severe"]}}])
def test_a_winner_is_not_selected_in_a_level_that_dropped_it(where):
    means = {"control": levels(0, 0), "a": levels(15, -5), "b": levels(0, 0)}
    wins = {"when": "z", "above": 4, "then": "success", "at": "final"}
    test = {"test": "t", "stratify": "severity"}
    decisions = [DROP | BY | {"margin": -2}, wins | where]
    found = simulated(trial({"mean": means}, decisions, 400, analysis=test), 20)
    assert found["selected.severity=mild", "a"][0] == 1
    assert found["selected.severity=severe", "control"][0] == 1


@pytest.mark.filterwarnings("ignore")
def test_a_regimen_that_the_test_declares_is_adopted_beside_decisions_by_domain():
    domains = {"antiviral": ["none", "A"], "steroid": ["none", "dex"]}
    treatments = {"domains": domains, "mean": 0, "difference": {"A": 5}}
    test = {"test": "t", "alternative": "better"}
    keys = trial(treatments, [NEVER | {"by": "domain"}], analysis=test, adopt="declared")
    assert simulated(keys, 20)["selected", "antiviral.A"][0] == 1


@pytest.mark.filterwarnings("ignore")
def test_the_winner_of_one_level_is_not_counted_as_dropped():
    means = {"control": levels(0, 0), "a": levels(10, -10), "b": levels(0, 0)}
    decisions = [
        GRADUATE | BY | {"then": "success", "margin": 3},
        DROP | BY | {"margin": -3},
    ]
    found = simulated(trial({"mean": means}, decisions, 200), 50)
    assert found["dropped.severity=severe", "a"][0] == found["rejection_better", "a"][0] == 1
    assert found["dropped", "a"][0] == 0


@pytest.mark.parametrize(
    ("decisions", "keys", "key"),
    [
        ([], {"analysis": {"test": "wald"}}, "analysis"),
        ([], {"analysis": {"test": "score", "stratify": "severity"}}, None),
        ([GRADUATE], {}, "stopping.decision.2"),
        ([GRADUATE], {"model": {"subgroups": "severity"}}, None),
    ],
)
def test_a_claim_that_pools_unlike_levels_draws_a_warning(decisions, keys, key):
    study = opened(trial({"success": [0.3, 0.3, 0.3]}, [DROP | BY, *decisions], **keys))
    warned = [said.partition(":")[0] for said in study.warnings if "pools the levels" in said]
    assert warned == ([key] if key else [])


def test_an_effect_is_not_sought_among_chances_by_level():
    """The value found would be no average of the levels' chances."""
    success = {"control": {"mild": 0.5, "severe": 0.2}, "new": {"mild": 0.7, "severe": 0.25}}
    keys = scenario("complete", 200, None, covariate=[SEVERITY], analysis={"test": "score"})
    keys["treatments"] = {"names": ["control", "new"], "success": success}
    with pytest.raises(ptw.InputError, match="the truth is given by severity; give each arm one"):
        ptw.plan(keys, find="effect")
