"""Several endpoints: how they are drawn, when they are known, and who reads them."""

import numpy as np
import pytest
from scipy import stats
from support import Watcher, close, scenario, simulated

import ptw
from ptw.commands.studies import open_study
from ptw.engines.simulate import simulate_trials

BLEEDING = {"name": "bleeding", "risk": [0.15, 0.2]}
POISSON = {"process": "poisson"}
EXPONENTIAL = {"distribution": "exponential", "mean": 6}
#: Each outcome's keys, and the sign that makes its simulated response higher for the better.
OUTCOMES = {
    "success": ({"success": [0.3, 0.3]}, 1),
    "risk": ({"risk": [0.2, 0.2]}, 1),
    "mean": ({"mean": [1, 1], "sd": 2}, 1),
    "lower": ({"mean": [1, 1], "better": "lower"}, 1),
    "ordinal": ({"categories": [0.2, 0.3, 0.5], "odds_ratio": [1, 1]}, 1),
    "median": ({"median": [9, 9]}, 1),
    "recovery": ({"median": [9, 9], "better": "lower"}, -1),
}


def first_scenario(keys):
    return open_study(keys).scenarios[0]


def patients_of(keys, trials=2000):
    """Return each endpoint's simulated responses, over all the patients of some trials."""
    watcher = Watcher()
    simulate_trials(first_scenario(keys), range(trials), [watcher])
    patients = [patient for _, patient in watcher.patients]
    found = {"primary": np.concatenate([one.response for one in patients])}
    for name in patients[0].endpoints or ():
        found[name] = np.concatenate([one.endpoints[name].response for one in patients])
    return found


def with_primary(outcome, **keys):
    ending = {"follow_up": 5} if "median" in outcome else {}
    return scenario("complete", 10, None, treatments=outcome, **ending, **keys)


@pytest.mark.parametrize(
    ("primary", "other"),
    [*zip(OUTCOMES, [*list(OUTCOMES)[1:], "success"], strict=True), ("success", "success")],
)
@pytest.mark.parametrize("correlation", [0.6, -0.6])
def test_two_responses_are_good_together_as_a_bivariate_normal_says(primary, other, correlation):
    (first, first_sign), (second, second_sign) = OUTCOMES[primary], OUTCOMES[other]
    endpoint = {"name": "other", "correlation": correlation, **second}
    found = patients_of(with_primary(first, endpoint=[endpoint]))
    good, cuts = [], []
    for values in (first_sign * found["primary"], second_sign * found["other"]):
        good.append(values >= np.quantile(values, 0.75, method="higher"))
        cuts.append(stats.norm.ppf(good[-1].mean()))
    both = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf(cuts)
    assert close(((good[0] & good[1]).mean(), (both * (1 - both) / len(good[0])) ** 0.5), both)


def test_two_other_endpoints_are_independent_given_the_primary():
    endpoints = [{"name": name, "mean": [0, 0], "correlation": 0.7} for name in "ab"]
    found = patients_of(with_primary({"mean": [0, 0]}, endpoint=endpoints))
    assert np.corrcoef(found["a"], found["b"])[0, 1] == pytest.approx(0.49, abs=0.025)
    assert stats.kstest(found["a"], "norm").pvalue > 1e-5


@pytest.mark.parametrize(
    "keys",
    [
        scenario("rpw", 30),
        scenario("thompson", 30, delay=EXPONENTIAL, accrual=POISSON, dropout=0.1),
        with_primary({"mean": [0, 1]}, trend={"size": 1}),
        with_primary({"median": [5, 8]}, analysis={"test": "log-rank"}),
    ],
)
def test_adding_an_endpoint_changes_nothing_else(keys):
    alone = simulated(keys, 200)
    bleeding = BLEEDING | {"correlation": 0.5, "dropout": 0.2}
    one = simulated(keys | {"endpoint": [bleeding]}, 200)
    two = simulated(keys | {"endpoint": [{"name": "pain", "mean": [0, 1]}, bleeding]}, 200)
    for key in (("allocation_limit", "t1"), ("allocation_limit", "t2"), ("duration", "")):
        alone.pop(key, None)  # the trial waits for every endpoint
    assert {key: one[key] for key in alone} == alone
    assert {key: two[key] for key in one} == one


SAME = {"name": "same", "success": [0.3, 0.6], "correlation": 1}
FIXED = {"distribution": "fixed", "mean": 4.5}


@pytest.mark.parametrize("rule", ["rpw", "drop-the-loser", "thompson", "dbcd"])
@pytest.mark.parametrize(
    ("delay", "keys"),
    [
        (0, {}),
        (4, {}),
        (FIXED, {"accrual": POISSON}),
        (4, {"covariate": [{"name": "sex", "levels": ["F", "M"]}]}),
    ],
)
def test_a_rule_on_a_copy_of_the_primary_allocates_as_on_the_primary(rule, delay, keys):
    design = {"stratify": "sex"} if "covariate" in keys else {}
    plain = scenario(rule, 30, (0.3, 0.6), design, delay=delay, **keys)
    late = {"distribution": "fixed", "mean": 20} if delay == FIXED else 20
    copy = scenario(rule, 30, (0.3, 0.6), design | {"endpoint": "same"}, delay=late, **keys)
    copy["endpoint"] = [SAME | {"delay": delay}]
    assert simulated(copy, 200)["allocation", "t2"] == simulated(plain, 200)["allocation", "t2"]


@pytest.mark.parametrize(
    "keys",
    [
        {"delay": 5, "stopping": {"every": 10}},
        {"delay": 5, "stopping": {"every": 8, "clock": "responses"}},
        {"delay": FIXED, "stopping": {"every": 7.25, "clock": "time"}},
        {"delay": FIXED, "accrual": POISSON, "stopping": {"every": 7, "clock": "time"}},
        {"delay": FIXED, "accrual": POISSON, "stopping": {"every": 8, "clock": "responses"}},
    ],
)
def test_a_look_sees_a_copy_of_the_primary_just_as_it_sees_the_primary(keys):
    def run(**named):
        decision = {"when": "better", "above": 0.9, "then": "success", **named}
        design = {"update_every": "look", **named}
        stopping = keys["stopping"] | {"decision": [decision]}
        endpoint = [SAME | {"delay": keys["delay"]}]
        whole = keys | {"stopping": stopping, "endpoint": endpoint}
        return simulated(scenario("thompson", 40, (0.3, 0.6), design, **whole), 200)

    on_primary, on_copy = run(), run(endpoint="same")
    assert {key: on_copy[key] for key in on_primary} == on_primary


def test_a_model_of_a_copy_of_the_primary_is_the_primarys_model():
    """The stages and the lag must also serve the copy."""

    def run(**named):
        decision = {"when": "better", "above": 0.9, "then": "success", **named}
        stages = [{"rule": "block", "length": 10}, {"rule": "thompson", **named}]
        keys = {
            "model": {"time": "looks", **named},
            "stopping": {"every": 10, "lag": 2, "decision": decision},
            "endpoint": SAME | {"delay": 3},
        }
        whole = scenario("block", 40, (0.3, 0.6), delay=3, **keys) | {"design": {"stage": stages}}
        return simulated(whole, 50)

    on_primary, on_copy = run(), run(endpoint="same")
    assert ("model_effect", "t2") in on_copy
    assert {key: on_copy[key] for key in on_primary} == on_primary


def test_limited_follow_up_cuts_a_censored_endpoint_and_no_measurement():
    plain = scenario("block", 20, None, treatments={"mean": [5, 5]})
    found = simulated(plain | {"endpoint": {"name": "death", "median": [3, 3]}, "max_follow_up": 3})
    assert close(found["events.death", ""], 10)
    assert found["mean_response", ""] == pytest.approx(simulated(plain)["mean_response", ""])


@pytest.mark.parametrize("accrual", [{}, POISSON])
def test_a_censored_endpoint_is_tested_as_it_would_be_as_the_primary(accrual):
    times, test = {"median": [8, 14]}, {"test": "log-rank", "alternative": "better"}
    shared = {"follow_up": 6, "accrual": {"rate": 5, **accrual}}
    primary = scenario("block", 60, None, treatments=times, analysis=test, **shared)
    other = scenario("block", 60, analysis=test | {"endpoint": "death"}, **shared)
    other["endpoint"] = [{"name": "death", **times}]
    ours, theirs = simulated(other, 3000), simulated(primary, 3000)
    assert close(ours["events.death", ""], *theirs["events", ""])
    assert close(ours["rejection_better", "t2"], *theirs["rejection_better", "t2"])
    assert close(ours["coverage.death", "t2"], *theirs["coverage", "t2"])
    assert close(ours["duration", ""], *theirs["duration", ""])


def test_the_trial_lasts_until_the_slowest_endpoint_is_in():
    found = simulated(scenario("block", 20, delay=3, endpoint=[BLEEDING | {"delay": 9}]), 10)
    assert found["duration", ""][0] == 29


def test_a_score_is_the_sum_on_the_files_scale_and_is_lost_with_any_term():
    endpoints = [
        {"name": "net", "score": {"primary": 2, "Bleeding": -3, "pain": -0.5, "grade": 1}},
        BLEEDING | {"dropout": 0.2},
        {"name": "pain", "mean": [4, 3], "better": "lower", "dropout": 0.5},
        {"name": "grade", "categories": [0.5, 0.5], "odds_ratio": [1, 1], "utilities": [2, 6]},
    ]
    keys = scenario("block", 40, endpoint=endpoints, analysis={"test": "t", "endpoint": "net"})
    mean = 2 * 0.7 - 3 * 0.175 - 0.5 * 3.5 + 4
    found = simulated(keys, 1000)
    assert close(found["mean_response.net", ""], mean)
    assert close(found["bias.net", "t2"], 0)
    results = simulate_trials(first_scenario(keys), range(1000)).of("net")
    assert results.counts.responses.mean() == pytest.approx(20 * 0.8 * 0.5, abs=0.25)


def test_a_rule_on_a_score_favors_the_arm_with_fewer_successes():
    """The right values are from a separate simulation, to within 0.001 and 0.01."""
    endpoints = [
        {"name": "bleeding", "risk": [0.05, 0.2], "correlation": 0.4, "delay": 20},
        {"name": "net", "score": {"primary": 1, "bleeding": -2}},
    ]
    design = {"endpoint": "net", "burn_in": 60, "update_every": 20}
    found = simulated(scenario("thompson", 200, (0.4, 0.55), design, endpoint=endpoints), 4000)
    assert close(found["allocation", "t2"], 0.3421, 0.001)
    assert close(found["failures", ""], 109.72, 0.01)
    assert close(found["failures.bleeding", ""], 20.26, 0.01)


def test_an_endpoints_keys_are_swept_and_set_by_a_truth():
    keys = scenario("block", endpoint={"name": "bleeding", "risk": [[0, 0], [1, 1]]})
    rows = ptw.simulate(keys, replications=5, workers=1).query("metric == 'failures.bleeding'")
    assert list(rows["endpoint.1.risk"]) == ["0/0", "1/1"] and list(rows.estimate) == [0, 20]
    truths = [{"name": f"at {p}", "endpoint": {"bleeding": {"risk": [p, p]}}} for p in (0, 1)]
    keys = scenario("block", endpoint={"name": "bleeding"}, truth=truths)
    rows = ptw.simulate(keys, replications=5, workers=1).query("metric == 'failures.bleeding'")
    assert list(rows.estimate) == [0, 20]


def test_an_endpoints_truth_may_be_by_level():
    risk = {"t1": {"F": 0.1, "M": 0.5}, "t2": {"F": 0.2, "M": 0.2}}
    sex = {"name": "sex", "levels": ["F", "M"], "frequencies": [0.25, 0.75], "effects": [0, 2]}
    keys = scenario("block", 40, covariate=sex, endpoint={"name": "bleeding", "risk": risk})
    assert close(simulated(keys, 2000)["failures.bleeding", ""], 20 * 0.4 + 20 * 0.2)


def test_a_randomization_test_reruns_a_rule_on_another_endpoint():
    test = {"test": "randomization", "resamples": 99, "alpha": 0.2, "alternative": "better"}
    keys = scenario("rpw", 20, None, {"endpoint": "same"}, analysis=test)
    keys |= {"treatments": {"mean": [0, 0]}, "endpoint": SAME | {"success": [0.4, 0.4]}}
    assert close(simulated(keys, 600)["rejection", "t2"], 0.2, 0.005)


def _with(*endpoints, **keys):
    return scenario(**{"rule": "block"} | keys, endpoint=list(endpoints))


VISIT = {"name": "visit", "success": [0.3, 0.4], "predicts": True}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (_with(BLEEDING | {"correlation": 1.2}), "endpoint.1.correlation: .* give -1 to 1"),
        (_with(VISIT | {"delay": 5}, delay=5), "endpoint.1.delay: is not shorter"),
        (_with({"name": "v", "mean": [0, 1], "predicts": True}, delay=5), "cannot predict it"),
        (_with({"name": "v", "median": [1, 2], "predicts": True}, delay=5), "a censored time"),
        (_with({"name": "bleeding"}), "endpoint.1.success: missing"),
        (_with(BLEEDING, BLEEDING), "a name is repeated"),
        (_with(BLEEDING | {"name": "Primary"}), r"name of the outcome in \[treatments\]"),
        (_with(BLEEDING | {"risk": [0.1, 0.1, 0.1]}), "endpoint.1.risk: has 3 values for 2"),
        (_with(BLEEDING | {"risk": [0.1, 3]}), "endpoint.1.risk: 3 is out of range"),
        (_with(BLEEDING | {"control": "t2"}), "endpoint.1.control: is the same for every"),
        (_with(BLEEDING | {"corelation": 0.1}), "did you mean 'correlation'"),
        (_with(BLEEDING | {"delay": 1.5}), "endpoint.1.delay: .* counts patients"),
        (_with(BLEEDING | {"dropout": {"share": 0.1, "by": 2}}), "endpoint.1.dropout: for binary"),
        (_with(BLEEDING | {"risk": {"distribution": "beta", "a": 1, "b": 1}}), "only the primary"),
        (_with({"name": "net", "score": {"bleed": 1}}, BLEEDING), "did you mean 'bleeding'"),
        (_with({"name": "net", "score": {"net": 1}}), "is a score itself"),
        (_with({"name": "net", "score": {"primary": 1}, "delay": 2}), "follows from its terms"),
        (_with({"name": "s", "score": {"d": 1}}, {"name": "d", "median": [1, 2]}), "be added"),
        (_with(BLEEDING, rule="rpw", design={"endpoint": "bled"}), "design.endpoint: no endpoint"),
        (scenario(design={"endpoint": "bleeding"}), r"describe it in an \[\[endpoint\]\]"),
        (_with({"name": "p", "mean": [0, 1]}, rule="rpw", design={"endpoint": "p"}), "needs succ"),
        (_with(VISIT, rule="rpw", delay=5), 'give it endpoint = "visit"'),
        (_with(BLEEDING | {"delay": EXPONENTIAL}, delay=3, accrual=POISSON), "give it in time"),
        (_with(BLEEDING, analysis={"test": "log-rank", "endpoint": "bleeding"}), "needs times"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(ptw.InputError, match=words):
        ptw.simulate(keys, replications=2, workers=1)
