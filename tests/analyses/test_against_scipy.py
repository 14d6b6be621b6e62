"""Each test's statistic and verdict in simulated trials, against SciPy on the same patients."""

import numpy as np
import pytest
from scipy import stats
from support import close, simulated, watched

from ptw.commands.studies import open_study
from ptw.engines.final_analysis import declared, final_data

TRIALS, ALPHA = 25, 0.2
NORMAL = {"mean": [0, 0.5, -0.2], "sd": [1, 2, 0.5]}
ORDINAL = {"categories": [0.2, 0.5, 0.3], "odds_ratio": [1, 3, 0.7]}
BINARY = {"success": [0.4, 0.7, 0.35]}


def run(treatments, analysis, **more):
    """The scenario, its finished trials, and each one's responses by arm."""
    keys = {"patients": 45, "seed": 1, "treatments": treatments, "design": {"rule": "block"}}
    keys |= {"analysis": {"alpha": ALPHA} | analysis} | more
    (scenario,), seen = open_study(keys).scenarios, []
    ended = watched(scenario, range(TRIALS), lambda *now: seen.append(np.array(now[2:])))
    arms, responses = np.array(seen, float).transpose(1, 2, 0)
    samples = [[y[arm == k] for k in range(3)] for arm, y in zip(arms, responses, strict=True)]
    return scenario, ended, samples


def chi_square(new, old):
    table = [[arm.sum(), len(arm) - arm.sum()] for arm in (new, old)]
    return stats.chi2_contingency(table, correction=False).pvalue


def ranks(new, old):
    return stats.mannwhitneyu(new, old, use_continuity=False, method="asymptotic").pvalue


@pytest.mark.parametrize(
    ("treatments", "analysis", "p_value"),
    [
        (NORMAL, {"test": "t"}, lambda a, b: stats.ttest_ind(a, b, equal_var=False).pvalue),
        (
            NORMAL,
            {"test": "t", "margin": -0.4},
            lambda a, b: stats.ttest_ind(a + 0.4, b, equal_var=False).pvalue,
        ),
        (ORDINAL, {"test": "t"}, lambda a, b: stats.ttest_ind(a, b, equal_var=False).pvalue),
        (BINARY, {"test": "score"}, chi_square),
        *((outcome, {"test": "mann-whitney"}, ranks) for outcome in (NORMAL, ORDINAL, BINARY)),
    ],
)
def test_p_values(treatments, analysis, p_value):
    scenario, ended, samples = run(treatments, analysis)
    expected = np.array([[p_value(arms[k], arms[0]) for arms in samples] for k in (1, 2)])
    z, found = scenario.test.z(final_data(ended, scenario)), declared(ended, scenario)
    assert 2 * stats.norm.sf(abs(z)) == pytest.approx(expected)
    assert (found.better == (expected <= ALPHA) & (z > 0)).all() and z[0].mean() > 0
    assert (found.worse == (expected <= ALPHA) & (z < 0)).all()


@pytest.mark.parametrize("side", ["two-sided", "greater", "less"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_dunnett_with_a_pooled_variance(side):
    analysis = {"test": "t", "variance": "pooled", "adjust": "dunnett", "alternative": side}
    scenario, ended, samples = run(NORMAL, analysis, design={"rule": "complete"})
    p = np.array([stats.dunnett(*y[1:], control=y[0], alternative=side).pvalue for y in samples]).T
    found, clear = declared(ended, scenario), abs(p - ALPHA) > 2e-3  # SciPy's integral is sampled
    assert ((found.better | found.worse) == (p <= ALPHA))[clear].all()


@pytest.mark.parametrize("test", ["t", "fisher"])
def test_holm(test):
    def p_value(new, old):
        if test == "t":
            return stats.ttest_ind(new, old, equal_var=False).pvalue
        return stats.fisher_exact([[arm.sum(), len(arm) - arm.sum()] for arm in (new, old)]).pvalue

    scenario, ended, samples = run({"success": [0.5, 0.8, 0.2]}, {"test": test, "adjust": "holm"})
    p = np.array([[p_value(arms[k], arms[0]) for arms in samples] for k in (1, 2)])
    found = declared(ended, scenario)
    assert ((found.better | found.worse) == (p <= ALPHA) & (p.min(axis=0) <= ALPHA / 2)).all()


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_log_rank_with_ties_and_censoring(better):
    treatments = {"median": [6, 12, 5], "better": better}
    more = {"follow_up": 3, "dropout": {"share": 0.2, "by": 10}}
    scenario, ended, _ = run(treatments, {"test": "log-rank"}, **more)
    record, watched = ended.record, 48 - np.arange(1, 46)
    np.ceil(record.response, out=record.response)
    z = scenario.test.z(final_data(ended, scenario))
    for trial in range(TRIALS):
        arm, time, event = (a[:, trial] for a in (record.arm, record.response, record.event))
        time, censored = np.minimum(time, watched), ~event | (time > watched)
        arms = [
            stats.CensoredData.right_censored(time[arm == k], censored[arm == k]) for k in range(3)
        ]
        expected = np.array([stats.logrank(arms[0], arms[k]).statistic for k in (1, 2)])
        assert z[:, trial] == pytest.approx(expected if better == "higher" else -expected)


@pytest.mark.parametrize(("better", "ratio"), [("higher", 1.3), ("lower", 1 / 1.3)])
def test_a_margin_on_the_hazard_holds_the_level_at_its_edge(better, ratio):
    keys = {"patients": 200, "seed": 1, "follow_up": 50, "design": {"rule": "block"}}
    keys["treatments"] = {"median": 50, "hazard_ratio": [1, ratio], "better": better}
    keys["analysis"] = {"test": "log-rank", "alternative": "better", "alpha": 0.1}
    keys["analysis"]["margin"] = -np.log(1.3).item()
    found = simulated(keys, 4000)
    assert close(found["false_rejection", ""], 0.1) and close(found["coverage", "t2"], 0.8)
    assert close(found["bias", "t2"], 0, 0.001)
