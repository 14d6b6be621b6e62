"""Margins that are given as odds ratios, risk ratios and hazard ratios."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats
from support import close, exact, scenario, simulated, write

import ptw
from ptw.errors import InputError
from ptw.numerics.beta import BetaPosterior
from ptw.numerics.scales import Scale

#: For each scale, a chance's value on it, and the chance that has a value.
LINKS = {
    Scale.PREDICTOR: (special.logit, special.expit),
    Scale.LOG_SUCCESS: (np.log, lambda value: min(np.exp(value), 1)),
    Scale.LOG_FAILURE: (lambda p: -np.log1p(-p), lambda value: max(-np.expm1(-value), 0)),
}


def trial(treatments, patients=16, **keys):
    return scenario("block", patients, None, design={"size": 2}, treatments=treatments, **keys)


def at_ratio(key, ratio, control):
    return control * ratio / (control * ratio + 1 - control if key == "odds_ratio" else 1)


@pytest.mark.parametrize("scale", LINKS)
def test_betas_on_a_ratio_scale_match_plain_integrals(scale):
    link, inverse = LINKS[scale]
    a = np.array([[3.5, 0.5, 40, 200], [7.5, 2.5, 20, 230], [1.5, 9.0, 33, 190]])
    b = np.array([[8.5, 6.5, 0.5, 500], [4.5, 0.5, 3.5, 470], [2.5, 1.0, 2.0, 480]])
    posterior = BetaPosterior(a, b).rescaled(scale)

    def below(arm, column, value):
        return special.betainc(a[arm, column], b[arm, column], inverse(value))

    def mean_of(function, arm, column):
        def at(u):
            chance = special.betaincinv(a[arm, column], b[arm, column], u)
            return function(link(np.clip(chance, 1e-300, 1 - 1e-16)))

        return integrate.quad(at, 0, 1, limit=200, epsabs=1e-7, points=[1e-4, 1e-2])[0]

    def better(margin, column):
        return mean_of(lambda value: 1 - below(1, column, value + margin), 0, column)

    def all_within(margin, column):
        def lowest_is(arm):
            others = [other for other in range(3) if other != arm]
            return lambda value: math.prod(
                below(other, column, value + margin) - below(other, column, value)
                for other in others
            )

        return sum(mean_of(lowest_is(arm), arm, column) for arm in range(3))

    for margin, column in itertools.product([-2.0, -0.2, 0.3], range(4)):
        assert posterior.better(margin)[0, column] == pytest.approx(
            better(margin, column), abs=1e-5
        )
        worse = 1 - better(-margin, column)
        assert posterior.worse(margin)[0, column] == pytest.approx(worse, abs=1e-5)
    for column in range(4):
        within = better(-0.3, column) - better(0.3, column)
        assert posterior.within(0.3)[0, column] == pytest.approx(within, abs=1e-5)
        equivalent = posterior.prob_all_equivalent(0.7)[column]
        assert equivalent == pytest.approx(all_within(0.7, column), abs=1e-5)
    mean = mean_of(lambda value: value, 0, 0)
    assert posterior.mean[0, 0] == pytest.approx(mean, abs=1e-5)
    variance = mean_of(lambda value: (value - mean) ** 2, 0, 0)
    assert posterior.variance[0, 0] == pytest.approx(variance, abs=1e-4)


def plain_z(test, key, ratio, one, control, n):
    """The z for a higher chance than the ratio gives, from so many in each arm of n."""
    counts = np.array([one, control])
    if test == "wald":
        if counts.min() == 0 or (key == "odds_ratio" and counts.max() == n):
            return math.nan
        if key == "odds_ratio":
            log_ratio = math.log(one * (n - control) / (control * (n - one)))
            variance = (1 / counts + 1 / (n - counts)).sum()
        else:
            log_ratio = math.log(one / control)
            variance = (1 / counts - 1 / n).sum()
        return (log_ratio - math.log(ratio)) / math.sqrt(variance) if variance else math.nan
    if counts.sum() == 0 or (key == "odds_ratio" and counts.sum() == 2 * n):
        return math.nan

    def fitted(p):
        return np.array([at_ratio(key, ratio, p), p])

    top = min(1, 1 / ratio) if key == "risk_ratio" else 1
    best = optimize.minimize_scalar(
        lambda p: -stats.binom.logpmf(counts, n, fitted(p)).sum(),
        bounds=(1e-12, top - 1e-12),
        options={"xatol": 1e-10},
    )
    p = fitted(best.x)
    if key == "odds_ratio":
        return (one - n * p[0]) * math.sqrt((1 / (n * p * (1 - p))).sum())
    variance = (p * (1 - p) * [1, ratio**2]).sum() / n
    return (one - ratio * control) / n / math.sqrt(variance)


@pytest.mark.parametrize("test", ["wald", "score"])
@pytest.mark.parametrize("key", ["odds_ratio", "risk_ratio"])
@pytest.mark.parametrize(("outcome", "ratio"), [("success", 0.7), ("risk", 1.4)])
def test_the_exact_error_at_a_ratio_margin_is_that_of_a_plain_sum(test, key, outcome, ratio):
    n = 6
    analysis = {"test": test, "alternative": "better", "alpha": 0.15, "margin": {key: ratio}}
    found = exact(trial({outcome: 0.45, key: [1, ratio]}, 2 * n, analysis=analysis))
    sign = 1 if outcome == "success" else -1
    error = sum(
        stats.binom.pmf([one, control], n, [at_ratio(key, ratio, 0.45), 0.45]).prod()
        for one, control in itertools.product(range(n + 1), repeat=2)
        if sign * plain_z(test, key, ratio, one, control, n) >= stats.norm.isf(0.15)
    )
    assert found["rejection_better", ""] == pytest.approx(error)
    assert found["false_rejection", ""] == pytest.approx(error)


@pytest.mark.parametrize(
    ("truth", "margin", "is_null"),
    [
        # A risk of 0.5 against 0.4 is an odds ratio of 1.5, and a risk ratio of 1.25.
        ([0.4, 0.5], {"odds_ratio": 1.4}, True),
        ([0.4, 0.5], {"risk_ratio": 1.4}, False),
        ([0.4, 0.5], {"odds_ratio": 1.5}, True),
        ([0.4, 0.5], {"odds_ratio": 1.6}, False),
        ([0.5, 0.4], {"risk_ratio": 0.75}, True),
        ([0.5, 0.4], {"odds_ratio": 0.75}, False),
    ],
)
def test_a_claim_is_an_error_by_the_ratio_of_its_margin(truth, margin, is_null):
    decision = {"when": "better", "margin": margin, "above": 0.7, "then": "success"}
    found = exact(trial({"risk": truth}, stopping={"looks": [8], "decision": [decision]}))
    assert found["rejection_better", ""] > 0.05
    assert found["false_rejection", ""] == (found["rejection_better", ""] if is_null else 0)


@pytest.mark.parametrize(
    ("when", "ratio", "holds"),
    [
        ("better", 0.8, lambda odds_ratio: odds_ratio < 0.8),
        ("worse", 1.25, lambda odds_ratio: odds_ratio > 1.25),
        ("worse", 0.8, lambda odds_ratio: odds_ratio > 0.8),
        ("equivalent", 0.5, lambda odds_ratio: abs(np.log(odds_ratio)) < np.log(2)),
        ("equivalent", 2, lambda odds_ratio: abs(np.log(odds_ratio)) < np.log(2)),
    ],
)
def test_a_ratio_is_the_boundary_on_the_scale_of_the_file(when, ratio, holds):
    """With certain outcomes, a decision fires just if its bound is under the plain probability."""
    random = np.random.default_rng(1)
    control, treatment = random.beta([[4.5], [2.5]], [[3.5], [5.5]], (2, 200_000))
    chance = holds(treatment / (1 - treatment) * (1 - control) / control).mean()

    def fires(bound):
        decision = {"when": when, "margin": {"odds_ratio": ratio}, "above": bound, "then": "note"}
        stopping = {"prior": [2.5, 3.5], "decision": [decision | {"name": "held"}]}
        return exact(trial({"risk": [1, 0]}, 4, stopping=stopping))["decision.held", ""]

    assert (fires(chance - 0.005), fires(chance + 0.005)) == pytest.approx((1, 0))


@pytest.mark.parametrize(("better", "ratio"), [("higher", 1.3), ("lower", 1 / 1.3)])
def test_a_hazard_ratio_is_the_margin_that_its_log_gives(better, ratio):
    def figures(margin):
        treatments = {"median": 5, "hazard_ratio": [1, ratio], "better": better}
        analysis = {"test": "log-rank", "alternative": "better", "alpha": 0.2, "margin": margin}
        return simulated(trial(treatments, 30, follow_up=5, analysis=analysis), 200)

    found = figures({"hazard_ratio": ratio})
    assert found["false_rejection", ""] == found["rejection", ""]
    assert found["rejection", ""] == figures(-math.log(1.3))["rejection", ""]


@pytest.mark.parametrize("key", ["odds_ratio", "risk_ratio"])
def test_a_stratified_score_test_holds_its_level_at_a_ratio(key):
    analysis = {"test": "score", "alternative": "better", "margin": {key: 1.3}, "stratify": "site"}
    site = {
        "name": "site",
        "levels": ["a", "b"],
        "effects": [0, -1.5 if key == "odds_ratio" else 0],
    }
    keys = trial({"risk": 0.5, key: [1, 1.3]}, 300, covariate=[site], analysis=analysis)
    error, mcse = simulated(keys, 8000)["false_rejection", ""]
    assert abs(error - 0.05) < 4 * mcse + 0.002


def test_a_plan_puts_its_null_on_the_ratio():
    analysis = {"test": "score", "alternative": "better", "margin": {"odds_ratio": 4}}
    plan = ptw.plan(trial({"risk": [0.2, 0.2]}, analysis=analysis), power=0.5, workers=1).iloc[0]
    at_margin = exact(trial({"risk": [0.2, 0.5]}, int(plan.patients), analysis=analysis))
    assert plan.type_i_error == pytest.approx(at_margin["false_rejection", ""])


@pytest.mark.filterwarnings("ignore:With these outcomes fixed")
def test_analyze_and_explain_use_the_ratio(cli):
    analysis = {"test": "score", "alternative": "better", "margin": {"risk_ratio": 1.5}}
    keys = trial({"names": ["a", "b"], "risk": [0.3, 0.3]}, 40, analysis=analysis)
    assert "margin is a risk ratio of 1.5." in " ".join(cli("explain", write(keys)).out.split())
    data = pd.DataFrame({"arm": ["a", "b"] * 20, "died": [1] * 10 + [1, 0] * 3 + [0] * 24})
    options = {"outcome": "died", "failure_value": 1, "resamples": 99, "workers": 1}
    found = ptw.analyze(data, design=keys, **options).set_index("metric").estimate
    z = plain_z("score", "risk_ratio", 1.5, 5, 8, 20)
    assert found["ordinary_p_value"] == pytest.approx(stats.norm.cdf(z), rel=1e-5)

    def below_ratio(key, ratio):
        def density(p):
            return stats.beta.pdf(p, 8.5, 12.5) * stats.beta.cdf(at_ratio(key, ratio, p), 5.5, 15.5)

        return pytest.approx(integrate.quad(density, 0, 1)[0], abs=1e-6)

    assert found["prob_better"] == below_ratio("risk_ratio", 1.5)
    other = ptw.analyze(data, design=keys, margin={"odds_ratio": 0.8}, **options)
    assert other.set_index("metric").estimate["prob_better"] == below_ratio("odds_ratio", 0.8)
    counts = ("analyze", "--counts", "a=12/20", "--counts", "b=15/20", "--margin")
    assert "better than an odds ratio of 1.25" in cli(*counts, "odds_ratio=1.25").out
    assert "a ratio such as odds_ratio=0.8" in cli(*counts, "wide", status=2).err
    assert "is not for binary outcomes" in cli(*counts, "hazard_ratio=2", status=2).err


ORDINAL = {"categories": [0.2, 0.3, 0.5], "odds_ratio": [1, 1]}
BINARY = {"success": [0.5, 0.5]}
RATIO = {"odds_ratio": 0.8}
WIN = {"when": "better", "margin": -0.1, "above": 0.99, "then": "success"}


@pytest.mark.parametrize(
    ("treatments", "keys", "message"),
    [
        ({"mean": [0, 0]}, {"analysis": {"margin": RATIO}}, "not for normal outcomes"),
        (BINARY, {"analysis": {"margin": {}}}, "give one of odds_ratio"),
        (BINARY, {"analysis": {"margin": RATIO | {"risk_ratio": 2}}}, "give one of odds_ratio"),
        (BINARY, {"analysis": {"margin": {"odds_ratio": -1}}}, "analysis.margin.odds_ratio"),
        (BINARY, {"analysis": {"margin": RATIO, "test": "t"}}, "use score, wald or bayes"),
        (ORDINAL, {"analysis": {"margin": RATIO}}, "use regression"),
        (ORDINAL, {"analysis": {"margin": RATIO, "test": "bayes"}}, "needs a model"),
        (BINARY, {"analysis": {"margin": RATIO}, "stopping": {"decision": [WIN]}}, "two scales"),
    ],
)
def test_a_ratio_that_cannot_be_honored_is_refused(treatments, keys, message):
    with pytest.raises(InputError, match=message):
        simulated(trial(treatments, **keys), 10)


@pytest.mark.parametrize("key", ["odds_ratio", "risk_ratio"])
def test_a_model_takes_the_ratio_as_independent_arms_do(key):
    analysis = {"test": "bayes", "alternative": "better", "alpha": 0.2, "margin": {key: 1.5}}
    keys = trial({"risk": 0.4, key: [1, 1.5]}, 200, analysis=analysis)
    modelled = simulated(keys | {"model": {}}, 1000)["false_rejection", ""]
    assert modelled[0] == pytest.approx(simulated(keys, 1000)["false_rejection", ""][0], abs=0.03)
    assert close(modelled, 0.2, rounding=0.02)
