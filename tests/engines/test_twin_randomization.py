"""The exact randomization test of a real trial, against a sum over every assignment."""

from functools import cache

import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats
from twin.chance import every_path
from twin.randomization import p_value, reruns
from twin.scenarios import ANY_ARMS, TWO_ARMS, URNS, designs, one_of
from twin.trial import run_trial

import ptw

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NAMES = ["a", "b", "c"]
BALANCING = [rule for rule in ANY_ARMS if rule not in URNS]
OUTCOMES = {
    "binary": (one_of([1, 0, 1, 0, 1, None]), ANY_ARMS + TWO_ARMS),
    "numeric": (one_of([0.1, 0.2, 0.3, 2.5, -1.0, None]), BALANCING + TWO_ARMS),
    "censored": (st.tuples(one_of([1.5, 2.0, 3.0, 4.0]), one_of([1, 1, 0])), BALANCING),
}


def test_the_twin_gives_the_ecmo_p_values():
    arms, outcomes = [1, 0] + [1] * 10, [1, 0] + [1] * 10
    paths = reruns({"treatments": {"names": NAMES[:2]}, "design": {"rule": "rpw"}}, outcomes)
    test = (paths, arms, outcomes, (0, 1), "successes", "greater")
    assert p_value(*test) == pytest.approx(2 / 39)
    assert p_value(*test, conditional=True) == pytest.approx(66 / 107)


def data_and_options(kind, arms, outcomes):
    data = pd.DataFrame({"arm": [NAMES[k] for k in arms]})
    if kind == "censored":
        data["outcome"], data["event"] = zip(*outcomes, strict=True)
        return data, {"event": "event"}
    return data.assign(outcome=outcomes), {"numeric": kind == "numeric", "missing": "NA"}


@pytest.mark.parametrize(
    ("kind", "statistic"),
    [
        ("binary", "successes"),
        ("binary", "difference"),
        ("binary", "mann-whitney"),
        ("numeric", "difference"),
        ("numeric", "mann-whitney"),
        ("censored", "log-rank"),
    ],
)
@settings(derandomize=True, deadline=None, max_examples=6)
@given(data=st.data())
def test_p_values(kind, statistic, data):
    draw, (outcome, rules) = data.draw, OUTCOMES[kind]
    arms, patients = draw(one_of([(2, 7), (3, 5)]))
    design = draw(designs(arms, patients, rules).filter(lambda d: d.get("gfu") != 2))
    scenario = {"treatments": {"names": NAMES[:arms]}, "design": design}
    scenario["delay"] = draw(one_of([0, 1, 2]))
    outcomes = draw(st.lists(outcome, min_size=patients, max_size=patients))
    assume(len(set(outcomes) - {None}) > 1)
    paths = reruns(scenario, outcomes)
    usable = [path for _, path in paths if len(set(path)) == arms]
    assume(usable)
    observed, control = draw(one_of(usable)), draw(one_of(range(arms)))
    test = {
        "statistic": statistic,
        "alternative": draw(one_of(["two-sided", "greater", "less"])),
        "conditional": draw(st.booleans()),
    }
    expected = {
        NAMES[k]: p_value(paths, observed, outcomes, (control, k), **test)
        for k in range(arms)
        if k != control
    }
    assume(None not in expected.values())

    frame, options = data_and_options(kind, observed, outcomes)
    table = ptw.analyze(
        frame, design=scenario, outcome="outcome", control=NAMES[control], **options, **test
    )
    found = table[table.metric == "p_value"].set_index("treatment").estimate
    assert found.to_dict() == pytest.approx(expected, abs=1e-9)


def test_simulated_power():
    """With 19 reruns at alpha 0.22, the test rejects if at most 3 are as extreme as the trial."""
    success, test = [0.3, 0.8], {"statistic": "difference", "alternative": "greater"}
    scenario = {
        "patients": 5,
        "treatments": {"names": NAMES[:2], "success": success},
        "design": {"rule": "rpw"},
        "delay": 1,
        "analysis": {"test": "randomization", "alpha": 0.22, "resamples": 19, **test},
    }
    paths, power = cache(lambda outcomes: reruns(scenario, outcomes)), 0
    for probability, trial in every_path(lambda chance: run_trial(scenario, success, chance)):
        outcomes = tuple(patient.outcome for patient in trial.patients)
        p = p_value(paths(outcomes), trial.history.assigned, outcomes, (0, 1), **test)
        power += 0 if p is None else probability * stats.binom.cdf(3, 19, min(p, 1))
    table = ptw.simulate(scenario, replications=50_000, seed=1, workers=1)
    found = table.set_index(["metric", "treatment"]).loc["rejection", "b"]
    assert found.estimate == pytest.approx(power, abs=4 * found.mcse)
