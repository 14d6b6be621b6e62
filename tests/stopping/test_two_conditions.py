"""Decisions on other endpoints, `and`, and which of their claims are errors."""

import pytest
from scipy import stats
from support import close, scenario, simulated

import ptw
from ptw.commands.studies import open_study
from ptw.results.verdicts import Verdict

HARM = {"when": "worse", "endpoint": "bleeding", "above": 0.99, "then": "harm"}
GATE = {"when": "better", "endpoint": "bleeding", "margin": -0.15, "above": 0.8}
WIN = {"when": "better", "above": 0.975, "then": "success"}


def gated(success=(0.3, 0.5), risk=(0.15, 0.2), correlation=0.6, decisions=None, **keys):
    stopping = {"looks": [60], "decision": decisions or [HARM, WIN | {"and": GATE}]}
    bleeding = {"name": "bleeding", "risk": list(risk), "correlation": correlation}
    return scenario(
        "block", 120, success, {"size": 2}, endpoint=bleeding, stopping=stopping, **keys
    )


@pytest.mark.parametrize(
    ("correlation", "right"),
    [(0.6, (0.53124, 0.07578, 102.097, 17.867)), (-0.6, (0.44555, 0.07580, 107.630, 18.835))],
)
def test_efficacy_with_a_safety_gate(correlation, right):
    """The right values are exact, from a separate program."""
    found = simulated(gated(correlation=correlation), 10_000)
    metrics = ("stopped_success", "stopped_harm", "sample_size", "failures.bleeding")
    for metric, value in zip(metrics, right, strict=True):
        assert close(found[metric, ""], value, rounding=5e-4), metric


def co_primary(first, second, correlation=0.5, **keys):
    also = {"when": "better", "endpoint": "second", "above": 0.975}
    endpoint = {"name": "second", "mean": second, "correlation": correlation}
    stopping = {"decision": WIN | {"and": also}}
    keys |= {"treatments": {"mean": first}, "endpoint": endpoint, "stopping": stopping}
    return scenario("block", 400, None, {"size": 2}, **keys)


def test_the_power_of_co_primary_endpoints_is_a_bivariate_normal_probability():
    beyond = [effect * 10 - stats.norm.ppf(0.975) for effect in (0.25, 0.2)]
    right = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf(beyond)
    found = simulated(co_primary([0, 0.25], [0, 0.2]), 6000)
    assert close(found["rejection_better", "t2"], right, 0.001)
    assert found["false_rejection", ""][0] == 0


@pytest.mark.parametrize(
    ("success", "risk", "errors"),
    [
        ((0.3, 0.5), (0.15, 0.2), []),
        ((0.3, 0.3), (0.15, 0.2), ["rejection_better"]),
        ((0.3, 0.6), (0.15, 0.3), ["rejection_better"]),
        ((0.3, 0.5), (0.15, 0.15), ["rejection_worse"]),
        ((0.3, 0.3), (0.15, 0.15), ["rejection_better", "rejection_worse"]),
    ],
)
def test_a_claim_is_an_error_by_its_own_endpoints(success, risk, errors):
    keys = gated(success, risk)
    found = simulated(keys, 1000)
    made = [found[metric, ""][0] for metric in errors]
    assert all(made) and found["false_rejection", ""][0] == pytest.approx(sum(made))
    verdict = Verdict(open_study(keys).scenarios[0])
    assert verdict.null == ("rejection_better" in errors) == (verdict.target is None)


def test_of_two_ways_to_win_only_that_on_the_null_endpoint_errs():
    safer = WIN | {"endpoint": "bleeding", "above": 0.8, "name": "safer"}
    found = simulated(gated(risk=(0.2, 0.2), decisions=[WIN, safer]), 1000)
    assert 0 < found["false_rejection", ""][0] == found["decision.safer", ""][0]
    assert found["false_rejection", ""][0] < found["rejection_better", ""][0]


def test_a_test_of_another_endpoint_errs_by_that_endpoint():
    test = {"test": "score", "endpoint": "bleeding", "alternative": "better", "alpha": 0.2}
    found = simulated(gated(risk=(0.3, 0.3), correlation=0, decisions=[WIN], analysis=test), 2000)
    by_test = found["rejection_better", ""][0] - found["stopped_success", ""][0]
    assert found["false_rejection", ""][0] == pytest.approx(by_test)
    assert by_test / found["undecided", ""][0] == pytest.approx(0.2, abs=0.07)


def test_spending_follows_the_endpoint_of_the_test():
    copy = {"name": "copy", "mean": [0, 0.4], "correlation": 1, "delay": 10}
    keys = scenario("block", 100, None, treatments={"mean": [0, 0.4]}, endpoint=copy)
    keys["stopping"] = {"rule": "spending", "every": 25}
    ours = simulated(keys | {"analysis": {"test": "t", "endpoint": "copy"}}, 400)
    theirs = simulated(keys | {"analysis": {"test": "t"}, "delay": 10}, 400)
    for metric in ("rejection_better", "sample_size"):
        assert ours[metric, ""] == pytest.approx(theirs[metric, ""])


def test_a_second_condition_on_the_same_endpoint_is_the_stricter_bound():
    also = {"when": "better", "above": 0.99}
    ours = simulated(gated(decisions=[WIN | {"and": also}]), 300)
    assert ours == simulated(gated(decisions=[WIN | {"above": 0.99}]), 300)


def test_a_prediction_of_the_primary_goes_beside_a_decision_on_another_endpoint():
    futility = {"when": "predictive", "below": 0.1, "then": "futility"}
    never = HARM | {"above": 1 - 1e-12}
    ours = simulated(gated(decisions=[never, WIN, futility]), 200)
    theirs = simulated(gated(decisions=[WIN, futility]), 200)
    assert ours["stopped_futility", ""] == theirs["stopped_futility", ""]


def test_a_plan_holds_the_error_at_each_null_of_co_primary_endpoints():
    """With one endpoint sure to pass, the error is the other's own: so each bound is 0.95."""
    plan = {"find": "critical", "type_i_error": 0.05}
    keys = co_primary([0, 1], [0, 1], plan=plan, replications=4000) | {"patients": 200}
    row = ptw.plan(keys, workers=1).iloc[0]
    assert row["stopping.decision.1.above"] == pytest.approx(0.955, abs=0.012)


@pytest.mark.parametrize(
    ("decisions", "words"),
    [
        ([HARM | {"endpoint": "bled"}], "decision.1.endpoint: no endpoint is called 'bled'"),
        ([WIN | {"and": GATE | {"endpoint": "x"}}], "decision.1.and.endpoint: no endpoint"),
        ([WIN | {"and": {"when": "better"}}], "decision.1.and.above: missing"),
        ([WIN | {"and": GATE | {"above": 80}}], "decision.1.and.above: 80 is not a probability"),
        ([WIN | {"and": GATE | {"then": "drop"}}], "decision.1.and.then: unknown key"),
        ([WIN | {"and": {"when": "z", "above": 2}}], "decision.1.and.when: needs a test"),
        ([WIN | {"and": GATE | {"margin": -2}}], "decision.1.and.margin"),
        ([HARM | {"early": True}], "visits predict only the primary"),
        ([HARM | {"when": "predictive"}, WIN], "only the primary is predicted"),
        (
            [WIN | {"and": GATE}, {"when": "predictive", "below": 0.1, "then": "futility"}],
            "decision.2.when: cannot predict a decision which reads another endpoint",
        ),
    ],
)
def test_refusals(decisions, words):
    with pytest.raises(ptw.InputError, match=words):
        ptw.simulate(gated(decisions=decisions), replications=2, workers=1)
