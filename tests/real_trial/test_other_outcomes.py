"""Times to an event, and ordered categories."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import Watcher, close

import ptw
from ptw.commands.studies import open_study
from ptw.engines.simulate import simulate_trials

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

GRADES = ["dead", "poor", "fair", "good", "very good", "well"]
COUNTS = np.array([[3, 4, 5, 4, 3, 1], [1, 2, 4, 5, 5, 3]])
UTILITIES = [0, 0.2, 0.5, 0.7, 0.9, 1]


def analyzed(data, **options):
    return ptw.analyze(data, **options).set_index(["metric", "treatment"]).sort_index()


def design(rule, **keys):
    return {"design": {"rule": rule} if isinstance(rule, str) else rule, "seed": 1, **keys}


def test_medians_and_the_hazard_ratio_of_the_6_mp_trial():
    """Freireich's remission times, with the figures that Cox's model is known to give."""
    placebo = [1, 1, 2, 2, 3, 4, 4, 5, 5, 8, 8, 8, 8, 11, 11, 12, 12, 15, 17, 22, 23]
    relapsed, well = (
        [6, 6, 6, 7, 10, 13, 16, 22, 23],
        [6, 9, 10, 11, 17, 19, 20, 25, 32, 32, 34, 35],
    )
    data = pd.DataFrame(
        {"arm": ["placebo"] * 21 + ["6-MP"] * 21, "weeks": placebo + relapsed + well}
    )
    data["event"] = [1] * 30 + [0] * 12
    found = analyzed(data)
    assert dict(found.estimate["median"]) == {"6-MP": 23, "placebo": 8}
    assert list(found.loc["median", "placebo"][["lower", "upper"]]) == [4, 11]
    logs = -1.5721 + 0.4124 * np.array([0, -1.96, 1.96])
    assert list(found.loc["hazard_ratio", "6-MP"][:3]) == pytest.approx(np.exp(logs), rel=1e-3)
    sides = [analyzed(data, better=way, alternative="better") for way in ("higher", "lower")]
    p = [side.estimate["ordinary_p_value", "6-MP"] for side in sides]
    assert p == pytest.approx(stats.norm.sf(np.array([1, -1]) * 16.793**0.5), rel=1e-3)


def test_the_gamma_posterior():
    data = pd.DataFrame({"arm": list("ab" * 10), "time": [9.5, 12, 10.5, 12] * 5})
    data["event"] = [1, 1] * 6 + [1, 0] * 4
    keys = design("complete", follow_up=12, analysis={"test": "bayes", "prior": [1, 12]})
    found = analyzed(data, design=keys, resamples=99)
    assert found.estimate["prob_better", "b"] == pytest.approx(0.90524, abs=1e-5)
    limits = stats.gamma.interval(0.95, 7, scale=1 / 132)
    assert list(found.loc["hazard", "b"][:3]) == pytest.approx([7 / 132, *limits])
    keys = design("complete", follow_up=12, treatments={"hazard": [0.1, 0.05], "better": "lower"})
    found = analyzed(data, design=keys, prior=(1, 12), resamples=99)
    assert found.estimate["prob_better", "b"] == pytest.approx(1 - 0.90524, abs=1e-5)
    with pytest.raises(ptw.InputError, match="--enrolled"):
        analyzed(data, design=design("thompson", follow_up=12))


@pytest.mark.parametrize(
    ("clock", "every", "end"),
    [
        ("patients", 9, {"follow_up": 9}),
        ("events", 5, {"events": 22}),
        ("time", 5, {"follow_up": 9}),
    ],
)
def test_the_looks_are_those_that_the_simulator_held(clock, every, end):
    notes = [{"when": when, "above": 0.9, "then": "note"} for when in ("better", "z")]
    keys = design({"rule": "thompson", "prior": [1, 5]}, patients=30, **end)
    keys["stopping"] = {"clock": clock, "every": every, "prior": [1, 5], "decision": notes}
    keys |= {"treatments": {"median": [3, 5]}, "accrual": {"rate": 2, "process": "poisson"}}
    keys |= {"dropout": {"share": 0.1, "by": 5}, "analysis": {"test": "log-rank"}}
    shares = []
    watcher = Watcher(lambda _, chances, *rest: shares.append(chances[1, 0]))
    ended = simulate_trials(open_study(keys).scenarios[0], range(1), [watcher])
    record = ended.record

    def at(now):
        entry, time = record.entry[: len(shares), 0], record.response[: len(shares), 0]
        data = pd.DataFrame(
            {"arm": [f"t{k + 1}" for k in record.arm[: len(shares), 0]], "start": entry}
        )
        data["time"] = np.minimum(time, now - entry)
        data["event"] = 1 * (record.event[: len(shares), 0] & (entry + time <= now))
        return analyzed(data[entry < now], design=keys, enrolled="start", resamples=9).estimate

    later = 1e-6 if "events" in end else 1  # events beyond those planned would count
    found, looks = at(ended.now[0] + later), watcher.readings
    assert len(looks) > 3
    for number, readings in looks:
        for step, reading in enumerate(readings, 1):
            ours = found[f"look.{number + 1}.quantity.{step}", "t2"]
            assert ours == pytest.approx(reading.values[1, 0], nan_ok=True)
    assert f"look.{looks[-1][0] + 1}.events" not in at(ended.now[0] - 0.01)
    assert at(record.entry[20, 0])["next_allocation", "t2"] == pytest.approx(shares[20])


def test_reruns_see_the_times_as_the_rule_did():
    start, time = np.arange(7.0), np.array([1.5, 6, 0.5, 4, 1.2, 3, 2])
    event, arms = np.array([1, 0, 1, 1, 1, 0, 1], bool), np.array([0, 1, 0, 1, 0, 1, 1], bool)

    def chance(on):
        total = 1.0
        for patient, now in enumerate(start):
            seen, exposure = event & (start + time < now), np.clip(now - start, 0, time)
            (a0, b0), (a1, b1) = ((1 + seen[m].sum(), 2 + exposure[m].sum()) for m in (~on, on))
            better = stats.beta.cdf(b1 / (b0 + b1), a1, a0)
            total *= better if on[patient] else 1 - better
        return total

    def z(on):
        samples = (stats.CensoredData.right_censored(time[m], ~event[m]) for m in (~on, on))
        return stats.logrank(*samples).statistic

    every = list(map(np.array, itertools.product([False, True], repeat=7)))[1:-1]
    expected = sum(chance(on) for on in every if z(on) >= z(arms) - 1e-9)
    data = pd.DataFrame(
        {"arm": np.where(arms, "b", "a"), "start": start, "time": time, "event": event}
    )
    keys = design({"rule": "thompson", "prior": [1, 2], "power": 1}, follow_up=2)
    options = {"design": keys, "enrolled": "start", "alternative": "better"}
    assert analyzed(data, **options).estimate["p_value", "b"] == pytest.approx(expected)
    sampled = analyzed(data, resamples=5000, **options).loc["p_value", "b"]
    assert close((sampled.estimate, sampled.mcse), expected)


def test_a_censored_patient_is_followed_unless_marked_as_lost():
    """With no event yet, b falls short of the bound just if its one patient at risk has one."""
    wins = {"when": "better", "above": 0.7, "then": "success", "at": "final"}
    chance = {"when": "predictive", "below": 0.01, "then": "note"}
    keys = design("complete", patients=2, follow_up=1.5)
    keys["stopping"] = {"clock": "time", "looks": [1], "prior": [1, 10], "decision": [wins, chance]}
    data = pd.DataFrame({"arm": ["a", "b"], "start": 0, "time": [0.5, 1], "event": ["1", "0"]})
    options = {"design": keys, "enrolled": "start", "outcome": "time", "event": "event"}
    found = analyzed(data, **options).loc["look.1.quantity.1", "b"]
    assert close((found.estimate, found.mcse), 11 / 11.5)
    found = analyzed(data.replace("0", "lost"), lost_value="lost", **options)
    assert (found.estimate["look.1.quantity.1", "b"], found.estimate["lost", "b"]) == (1, 1)


def graded():
    places = np.ravel([np.repeat(range(6), row) for row in COUNTS], "F")
    return pd.DataFrame({"arm": list("ab" * 20), "outcome": np.array(GRADES)[places]}), places


def test_ordered_categories():
    data, places = graded()
    found = analyzed(data, ordered=GRADES, utilities=UTILITIES, prior=1)
    assert list(found.estimate["category.very good"]) == [3, 5]
    assert list(found.estimate["utility"]) == pytest.approx([0.50385, 0.64231], abs=1e-5)
    assert found.estimate["prob_better", "b"] == pytest.approx(0.94385, abs=1e-5)
    assert found.estimate["ordinary_p_value", "b"] == pytest.approx(
        2 * stats.norm.sf(1.80414), 1e-4
    )
    random, draws = np.random.default_rng(1), 200_000
    a, b = (random.dirichlet(row + 1, draws) @ UTILITIES for row in COUNTS)
    for row, sample in ((("utility", "a"), a), (("difference", "b"), b - a)):
        for tail in (sample < found.lower[row], sample > found.upper[row]):
            assert close((tail.mean(), (0.025 / draws) ** 0.5), 0.025)

    keys = design("block", analysis={"test": "bayes", "prior": 1})
    keys["treatments"] = {"categories": (COUNTS / 20).tolist(), "utilities": UTILITIES}
    for first in (0, 1):
        theirs = analyzed(data.assign(outcome=places + first), design=keys, resamples=99)
        assert theirs.estimate["prob_better", "b"] == found.estimate["prob_better", "b"]
    for outcome, options, words in (
        (places.clip(1, 4), {"design": keys}, "--ordered"),
        (data.outcome, {"ordered": GRADES[1:]}, "row 1, .* 'dead' is not one of"),
        (data.outcome, {"ordered": GRADES, "utilities": [0, 1]}, "--utilities"),
        (data.outcome, {"ordered": [*GRADES, "ideal"], "design": keys}, "does not fit"),
        (places, {"utilities": UTILITIES}, "--utilities"),
    ):
        with pytest.raises(ptw.InputError, match=words):
            analyzed(data.assign(outcome=outcome), **options)


@pytest.mark.parametrize("statistic", ["mann-whitney", "difference"])
def test_the_randomization_test_of_categories(statistic):
    places, scores = np.array([0, 2, 1, 2, 1, 1, 0, 0]), np.array([0, 0.9, 1])
    data = pd.DataFrame({"arm": list("ab" * 4), "outcome": places})
    found = analyzed(
        data, ordered="0,1,2", utilities=scores, design=design("complete"), conditional=True,
        statistic=statistic, alternative="better",
    )  # fmt: skip
    y = scores[places] if statistic == "difference" else stats.rankdata(places)
    theirs = stats.permutation_test((y[1::2], y[::2]), lambda b, a: b.sum(), alternative="greater")
    assert found.estimate["p_value", "b"] == pytest.approx(theirs.pvalue)


def test_the_designs_t_test_with_dunnetts_adjustment():
    y = np.random.default_rng(2).normal([0, 0.5, 1], size=(8, 3))
    data = pd.DataFrame({"arm": list("abc" * 8), "outcome": y.ravel()})
    test = {"test": "t", "variance": "pooled", "adjust": "dunnett"}
    found = analyzed(data, design=design("block", analysis=test), resamples=9).estimate
    theirs = stats.dunnett(y[:, 1], y[:, 2], control=y[:, 0], random_state=1).pvalue
    assert list(found["ordinary_p_value"]) == pytest.approx(theirs, abs=1e-3)
