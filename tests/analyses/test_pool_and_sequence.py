"""One test of the treatments together, and tests in a fixed order."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, exact, scenario, simulated, write

import ptw
from ptw.errors import InputError

NAMES = ["control", "low", "high"]
ONE_SIDED = {"alternative": "better", "alpha": 0.2}
POOL = ONE_SIDED | {"pool": True}
SEQUENCE = ONE_SIDED | {"adjust": "sequence", "order": ["high", "low"]}
SITE = {"name": "site", "levels": ["a", "b"], "effects": [0, 0.7]}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def trial(treatments, analysis, patients=12, rule="block", **keys):
    names = {"names": NAMES} | treatments
    design = {"size": 3} if rule == "block" else {}
    return scenario(rule, patients, None, design, treatments=names, analysis=analysis, **keys)


def rejects(successes, patients, control_successes, controls):
    """Whether Pearson's z passes the one-sided 20% bound."""
    pooled = (successes + control_successes) / (patients + controls)
    error = np.sqrt(pooled * (1 - pooled) * (1 / patients + 1 / controls))
    return error > 0 and successes / patients - control_successes / controls >= 0.8416212 * error


def chance_that(holds, success):
    tables = itertools.product(range(5), repeat=3)
    return sum(stats.binom.pmf(table, 4, success).prod() for table in tables if holds(*table))


@pytest.mark.parametrize("success", [[0.4, 0.4, 0.4], [0.4, 0.4, 0.8], [0.4, 0.8, 0.4]])
def test_exact_figures_are_those_of_plain_sums(success):
    pooled = exact(trial({"success": success}, POOL | {"test": "score"}))
    together = chance_that(lambda control, low, high: rejects(low + high, 8, control, 4), success)
    assert pooled["rejection_better", ""] == pytest.approx(together)
    assert pooled["rejection_better", "low"] == pytest.approx(together)
    assert pooled["false_rejection", ""] == pytest.approx(together if max(success) == 0.4 else 0)

    in_order = exact(trial({"success": success}, SEQUENCE | {"test": "score"}))
    first = chance_that(lambda control, low, high: rejects(high, 4, control, 4), success)
    both = chance_that(lambda control, low, high: rejects(min(low, high), 4, control, 4), success)
    assert in_order["rejection_better", "high"] == pytest.approx(first)
    assert in_order["rejection_better", "low"] == pytest.approx(both)
    assert in_order["false_rejection", ""] == pytest.approx(first if success[2] == 0.4 else both)


NORMAL = {"mean": [0, 0.5, 0.5]}
SURVIVAL = {"median": [4, 7, 7]}
POOLED_CASES = {
    "wald": (NORMAL, {}, {}),
    "t": (NORMAL, {"variance": "pooled", "stratify": "site"}, {"covariate": [SITE]}),
    "fisher": ({"risk": [0.6, 0.4, 0.4]}, {}, {}),
    "mann-whitney": (NORMAL, {}, {"dropout": 0.1}),
    "bayes": ({"categories": [0.3, 0.4, 0.3], "odds_ratio": [1, 2, 2]}, {}, {}),
    "randomization": (NORMAL, {"resamples": 19}, {}),
    "log-rank": (
        SURVIVAL,
        {},
        {"follow_up": 5, "stopping": {"rule": "spending", "every": 12, "information": 30}},
    ),
}


@pytest.mark.parametrize("test", POOLED_CASES)
def test_pooled_arms_that_are_alike_are_one_arm_of_twice_the_size(test):
    treatments, own, keys = POOLED_CASES[test]
    analysis = ONE_SIDED | own | {"test": test}
    three = simulated(trial(treatments, analysis | POOL, 36, "complete", **keys), 400)
    fewer = {key: values[:2] for key, values in treatments.items() if key != "categories"}
    two = trial(treatments | fewer | {"names": NAMES[:2]}, analysis, 36, "complete", **keys)
    two["design"]["weights"] = [1, 2]
    assert three["rejection", ""] == pytest.approx(simulated(two, 400)["rejection", ""])
    assert 0.2 < three["rejection", ""][0] < 0.95
    assert ("coverage", "low") not in three


def test_a_pooled_success_selects_the_treatment_that_leads():
    looks = {"rule": "spending", "every": 30, "shape": "pocock"}
    found = simulated(trial({"mean": [0, 0.3, 2.5]}, POOL, 60, stopping=looks), 200)
    assert found["won", "high"][0] > 0.95


def test_pooling_keeps_the_dropped_arms_patients_and_so_its_level():
    drop = {"when": "best", "below": 0.3, "then": "drop", "at": "interim"}
    keys = trial({"mean": [0, 0, 0]}, POOL, 90, stopping={"looks": [45], "decision": [drop]})
    error, mcse = simulated(keys, 4000)["false_rejection", ""]
    assert 0.1 < error < 0.2 + 3 * mcse


@pytest.mark.parametrize("crossing", ["stop", "leave"])
def test_under_spending_a_later_treatment_waits_for_the_earlier(crossing):
    looks = {"rule": "spending", "every": 30, "shape": "pocock", "crossing": crossing}
    analysis = SEQUENCE | {"known_sd": True}
    found = simulated(trial({"mean": [0, 5, 0]}, analysis, 90, stopping=looks), 3000)
    assert close(found["rejection_better", "high"], 0.2)
    assert found["rejection_better", "low"] == found["rejection_better", "high"]
    if crossing == "leave":
        found = simulated(trial({"mean": [0, 0, 5]}, analysis, 90, stopping=looks), 3000)
        assert close(found["false_rejection", ""], 0.2)


def test_a_graduate_passes_the_turn_on_and_a_dropped_treatment_does_not():
    def low_is_declared(high, decision):
        looks = {"looks": [15], "decision": [decision | {"when": "z", "at": "interim"}]}
        keys = trial({"mean": [0, 3, high]}, SEQUENCE, 60, stopping=looks)
        return simulated(keys, 50)["rejection_better", "low"][0]

    assert low_is_declared(1000, {"above": 100, "then": "graduate"}) == 1
    assert low_is_declared(-1000, {"below": -100, "then": "drop"}) == 0


def test_plan_explain_and_the_report_follow_them(cli):
    truths = {"mean": [[0, 0, 0], [0, 0.5, 0.5]]}
    keys = trial(truths, POOL | {"known_sd": True, "alpha": 0.025}, 90, replications=4000)
    plan = ptw.plan(keys, power=0.8, workers=1).iloc[0]
    assert plan.patients == pytest.approx(4.5 * (2.8016 / 0.5) ** 2, rel=0.08)
    assert "low and high pooled" in " ".join(cli("explain", write(keys)).out.split())
    cli("simulate", "trial.toml", "--out", "run", "--report", "--replications", 100, "--workers", 1)
    assert "the treatments together are declared better" in " ".join(
        Path("run/report.html").read_text("utf-8").split()
    )
    said = " ".join(cli("explain", write(trial(truths, SEQUENCE))).out.split())
    assert "in a fixed sequence: high, then low" in said


def test_analyze_gives_the_p_values():
    values = np.random.default_rng(1).normal([0, 1.5, 0.5], size=(8, 3))
    data = pd.DataFrame({"arm": NAMES * 8, "outcome": values.ravel()})

    def p_values(analysis):
        design = trial({"mean": [0, 0, 0]}, analysis | {"test": "t"}, 24, "complete")
        found = ptw.analyze(data, design=design, resamples=4000, workers=1)
        return found.set_index(["metric", "treatment"]).estimate.sort_index()

    def welch(treated):
        return stats.ttest_ind(treated, values[:, 0], equal_var=False, alternative="greater").pvalue

    pooled = p_values(POOL)
    assert pooled["ordinary_p_value"].tolist() == pytest.approx([welch(values[:, 1:].ravel())] * 2)
    assert pooled["p_value", "low"] == pooled["p_value", "high"]
    assert pooled["p_value", "low"] == pytest.approx(pooled["ordinary_p_value", "low"], abs=0.03)
    assert welch(values[:, 1]) < welch(values[:, 2])
    assert p_values(SEQUENCE)["ordinary_p_value"].tolist() == pytest.approx(
        [welch(values[:, 2])] * 2
    )


WIN = {"every": 6, "decision": [{"when": "better", "above": 0.99, "then": "success"}]}


@pytest.mark.parametrize(
    ("analysis", "keys", "message"),
    [
        ({"adjust": "sequence"}, {}, "analysis.order: missing"),
        ({"order": ["low", "high"]}, {}, 'is for adjust = "sequence"'),
        (SEQUENCE | {"order": ["low"]}, {}, "leaves out high"),
        (SEQUENCE | {"order": ["low", "low"]}, {}, "twice"),
        (SEQUENCE | {"order": ["control", "low", "high"]}, {}, "not a treatment to test"),
        (POOL | {"adjust": "holm"}, {}, "makes one test"),
        (POOL | {"known_sd": True}, {}, "no one true SD"),
        (POOL | {"test": "bayes", "prior": {"low": [1, 3]}}, {}, "one prior"),
        (POOL, {"stopping": WIN}, "declares single treatments"),
    ],
)
def test_what_cannot_be_honored_is_refused(analysis, keys, message):
    with pytest.raises(InputError, match=message):
        simulated(trial({"success": [0.3, 0.3, 0.5]}, analysis, **keys), 10)
