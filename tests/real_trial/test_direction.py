"""Which way is better, which arm is the control, and the design's own parts."""

import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close

import ptw
from ptw.analyses.contract import Test
from ptw.outcomes.contract import Outcome

pytestmark = pytest.mark.filterwarnings("ignore:.*(smallest p-value|all arms are alike)")

EVENTS = np.array([1, 0, 1, 0, 0, 1, 1, 0, 1, 0, np.nan, 0])


def analyzed(data=None, **options):
    return ptw.analyze(data, **options).set_index(["metric", "treatment"]).sort_index()


def trial(arms, outcomes, column="outcome"):
    return pd.DataFrame({"arm": list(arms), column: outcomes})


def design(rule="complete", **keys):
    return {"design": {"rule": rule}, "seed": 1, "replications": 500, **keys}


def test_a_trial_written_with_risk_is_the_mirror_of_one_with_success():
    def keys(prior, **treatments):
        test = {"test": "bayes", "alternative": "better", "prior": prior, "margin": 0.05}
        return design("rpw", patients=20, treatments=treatments, analysis=test)

    names = {"names": ["b", "a"], "control": "a"}
    risk = analyzed(trial("ab" * 6, EVENTS), design=keys([1, 3], risk=[0.2, 0.5], **names))
    success = analyzed(trial("ab" * 6, 1 - EVENTS), design=keys([3, 1], success=[0.5, 0.8]))
    alike = ["prob_best", "prob_better", "next_allocation", "p_value", "ordinary_p_value"]
    pd.testing.assert_frame_equal(
        risk.loc[[*alike, "predictive"]], success.loc[[*alike, "predictive"]]
    )
    assert list(risk.estimate["events"]) == [4, 1] and risk.estimate["next_allocation", "b"] > 0.7
    assert list(risk.loc["risk", "a"][:3]) == pytest.approx(
        [5 / 9, *stats.beta.interval(0.95, 5, 4)]
    )
    assert risk.upper["difference", "b"] == pytest.approx(-success.lower["difference", "b"])
    assert risk.upper["odds_ratio", "b"] == pytest.approx(1 / success.lower["odds_ratio", "b"])
    told = design("rpw", patients=20, analysis=keys([1, 3])["analysis"])
    pd.testing.assert_frame_equal(
        analyzed(trial("ab" * 6, EVENTS), design=told, better="lower"), risk
    )


def test_counts_of_bad_events():
    found = analyzed(counts=[(14, 31), (13, 69)], better="lower", future=20, joint="t2 < 0.292")
    chances = found.estimate[[("prob_better", "t2"), ("predictive", "t2")]]
    assert list(chances) == pytest.approx([0.996421, 0.968193], abs=1e-6)
    assert found.estimate["joint"].item() == pytest.approx(stats.beta.cdf(0.292, 13.5, 56.5))
    assert found.estimate["future_events", "t1"] == pytest.approx(20 * 14.5 / 32)


@pytest.mark.filterwarnings("ignore:.*is taken as the bad event")
@pytest.mark.parametrize(
    ("column", "values", "options", "event"),
    [
        ("outcome", "10", {}, "1"),
        ("died", "yn", {}, "y"),
        ("outcome", "FS", {}, "F"),
        ("success", "01", {}, "0"),
        ("cured_day28", "ny", {}, "n"),
        ("outcome", "01", {"success_value": 1}, "0"),
        ("outcome", "21", {"failure_value": 2}, "2"),
        *((name, "10", {}, None) for name in ("response", "status", "relapse_free", "no_stroke")),
    ],
)
def test_under_risk_the_event_is_never_guessed_against_the_file(column, values, options, event):
    data = trial("aaab", [values[k] for k in (0, 0, 1, 1)], column)
    options |= {"outcome": column, "design": design(treatments={"risk": [0.3, 0.2]})}
    if event is None:
        with pytest.raises(ptw.InputError, match="which is the bad event with --failure-value"):
            ptw.analyze(data, **options)
        return
    found = ptw.analyze(data, **options)
    assert list(found[found.metric == "events"].estimate) == [2, 0]
    assert found.attrs["reading"].startswith(f"Event: {column} = {event}.")


def test_lower_measurements_are_better():
    y = np.array([5.1, 3.2, 6.4, 2.9, 4.4, 4.6, 5.8, 3.0])
    keys = design("thompson", treatments={"better": "lower"})
    keys["design"]["burn_in"] = 4
    lower = analyzed(trial("ab" * 4, y), design=keys, alternative="better")
    higher = analyzed(trial("ab" * 4, -y), design=keys | {"treatments": {}}, alternative="greater")
    alike = ["prob_best", "prob_better", "next_allocation", "p_value", "ordinary_p_value"]
    pd.testing.assert_frame_equal(lower.loc[alike], higher.loc[alike])
    assert lower.estimate["difference", "b"] == pytest.approx(-2)
    z = stats.ttest_ind(y[::2], y[1::2]).statistic
    assert lower.estimate["prob_better", "b"] == pytest.approx(stats.norm.cdf(z))
    alone = analyzed(trial("ab" * 4, y), better="lower", alternative="worse")
    welch = stats.ttest_ind(y[1::2], y[::2], equal_var=False, alternative="greater")
    assert alone.estimate["ordinary_p_value", "b"] == pytest.approx(welch.pvalue)
    for options, words in (
        ({"alternative": "less"}, "better or worse"),
        ({"better": "higher"}, "--better"),
    ):
        with pytest.raises(ptw.InputError, match=words):
            analyzed(trial("ab" * 4, y), design=keys, **options)


def test_values_for_each_arm_follow_the_files_order():
    keys = design(treatments={"names": ["b", "a"], "control": "a"})
    found = analyzed(trial("ab", [1, 1]), design=keys, prior=[(1, 1), (1, 3)], future=[3, 10])
    assert dict(found.estimate["future_successes"]) == pytest.approx({"a": 4, "b": 2})


@pytest.mark.parametrize("adjust", ["none", "bonferroni", "holm"])
def test_the_designs_margin_and_adjustment(adjust):
    y = 1e9 + np.random.default_rng(2).normal([0, 0.3, 1], size=(6, 3))
    test = {"margin": -0.5, "alternative": "better", "adjust": adjust}
    with pytest.warns(UserWarning, match="10,000 SDs"):
        found = analyzed(trial("abc" * 6, y.ravel()), design=design(analysis=test), resamples=99)
    variance = y.var(axis=0, ddof=1) / 6
    p = stats.norm.sf(
        (y.mean(axis=0)[1:] - y[:, 0].mean() + 0.5) / np.sqrt(variance[1:] + variance[0])
    )
    times = {"none": 1, "bonferroni": 2, "holm": 1 + (p == p.min())}[adjust]
    assert list(found.estimate["ordinary_p_value"]) == pytest.approx(p * times, rel=1e-4)


class Signs(Test):
    name = "signs"
    reads_patients = True

    def statistic(self, data):
        arm, above = data.patients().arm, data.values() > -3
        return np.array([(above & (arm == 1)).sum(axis=0) - (above & (arm == 0)).sum(axis=0)]) / 2


class Visits(Outcome):
    name, chosen_by = "visits", ("visits",)

    class Keys(Outcome.Keys):
        visits: tuple[float, ...] | None = None

    def draw(self, arm, mean, luck):
        return stats.poisson.ppf(luck, mean)


def test_a_users_own_test_and_outcome():
    keys = design(treatments={"visits": [4, 2], "better": "lower"}, analysis={"test": "signs"})
    data = trial("ab" * 4, [4, 1, 5, 0, 2, 2, 6, 1])
    found = analyzed(data, design=keys, plugins=[Signs, Visits]).estimate
    assert found["ordinary_p_value", "b"] == pytest.approx(2 * stats.norm.sf(1.5))
    assert found["mean", "b"] == 1 and found["prob_better", "b"] > 0.99


@pytest.mark.parametrize(
    "column",
    [
        "1e12 0.1 0.2 0.3 0.5 0.4 0.25 0.15 0.35",
        "1e6 1.1e-6 1.2e-6 1.3e-6 1.5e-6 1.4e-6 1.25e-6 1.15e-6 1.35e-6",
        "1e12 1e-4 2e-4 3e-4 5e-4 4e-4 0 1e12 3e-4",
        "0.1 0.2 0.3 0 0.6 0.3 0.4 0.7 0.1",
    ],
)
def test_the_randomization_test_keeps_real_differences_and_real_ties(column):
    y, arms = [Fraction(text) for text in column.split()], "babbabaaa"

    def difference(arms):
        a, b = ([value for value, arm in zip(y, arms, strict=True) if arm == one] for one in "ab")
        return sum(b) / len(b) - sum(a) / len(a) if a and b else -np.inf

    reached = [difference(one) >= difference(arms) for one in itertools.product("ab", repeat=9)]
    options = {"design": design(), "alternative": "better", "numeric": True}
    data = trial(arms, column.split())
    assert analyzed(data, **options).estimate["p_value", "b"] == pytest.approx(
        np.mean(reached), 1e-12
    )
    sampled = analyzed(data, resamples=100_000, **options).loc["p_value", "b"]
    assert close((sampled.estimate, sampled.mcse), np.mean(reached))
