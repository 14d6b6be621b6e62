"""Random valid scenarios give sane figures or a reason; damaged files never give a traceback."""

import random
from pathlib import Path

import numpy as np
import pytest
from generated import combinations, fitting, random_scenario
from support import CONFIGS, ROOT, assert_agree, figures

import ptw
from ptw.analyses.table import TESTS
from ptw.commands.studies import open_study
from ptw.engines.final_analysis import declared
from ptw.engines.simulate import simulate_trials
from ptw.outcomes.table import OUTCOMES
from ptw.results.glossary import METRICS, PROPORTIONS, entry
from ptw.rules.table import RULES
from ptw.stopping.table import STOPPING

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WAYS = ["stopped_success", "stopped_futility", "stopped_harm", "stopped_equivalence"]
WAYS += ["ended_with_graduate", "undecided"]


def assert_sane(frame, keys):
    metrics = frame.metric.map(entry)
    assert set(metrics) <= set(METRICS)
    assert np.isfinite(frame.estimate).all() and not (frame.mcse < 0).any()
    shares = frame[metrics.isin(PROPORTIONS | {"allocation", "correct_guesses"})]
    assert shares.estimate.between(-1e-9, 1 + 1e-9).all()
    sums = frame.groupby("metric").estimate.sum()
    for whole in {"allocation", "selected", "ordering", "allocation_limit"} & set(sums.index):
        assert sums[whole] == pytest.approx(1)
    assert sums["regret"] > -1e-9 and 1 - 1e-9 <= sums["sample_size"] <= keys["patients"] + 1e-9
    if "successes" in sums:
        assert sums["successes"] + sums["failures"] == pytest.approx(sums["sample_size"])
    if "undecided" in sums:
        assert sums.reindex(WAYS).sum() == pytest.approx(1)
        assert sums["won"] == pytest.approx(sums["stopped_success"])


def fates(scenario, numbers):
    """What became of each trial, by its number."""
    ended = simulate_trials(scenario, numbers)
    rows = [ended.assigned, ended.counts.responses, ended.counts.total]
    rows += (
        [ended.decision_state.stop_reason, ended.decision_state.open]
        if ended.decision_state
        else []
    )
    rows += (declared(ended, scenario) or ())[:2]
    return dict(zip(ended.number.tolist(), np.vstack(rows).T.tolist(), strict=True))


def check(keys):
    """Whether it ran."""
    try:
        (scenario,) = open_study(keys).scenarios
    except ptw.InputError as refusal:
        assert ";" in str(refusal)  # the cause, then the fix
        return False
    sampled = scenario.stopping and scenario.stopping.inexact()
    trials = 2 if sampled else 20 if scenario.test and scenario.test.reruns else 1000
    simulation = ptw.simulate(keys, replications=trials, workers=1)
    assert_sane(simulation, keys)
    whole = range(min(trials, 12))
    assert fates(scenario, whole) == fates(scenario, whole[:-1]) | fates(scenario, whole[-1:])
    if keys["patients"] * len(keys) > 40 or scenario.rule.has_hidden_draw:
        return True  # too many states for a quick test
    try:
        truth = ptw.exact(keys, workers=1)
    except ptw.InputError as refusal:
        assert ";" in str(refusal)
        return True
    assert_sane(truth, keys)
    means = truth[~truth.metric.str.contains("_sd|rmse|bias")]
    assert_agree(figures(simulation), {k: v[0] for k, v in figures(means).items()}, trials / 4)
    return True


def runs(draw, outcome, parts):
    """Return whether a random scenario with this rule, test and stopping rule ran."""
    keys = random_scenario(draw, outcome, *parts)
    try:
        return check(keys)
    except Exception as error:
        error.add_note(str(keys))
        raise


#: The share of the combinations that run. Many are made so as to be refused.
SHARE_THAT_RUNS = {"binary": 0.40, "normal": 0.37, "survival": 0.37, "ordinal": 0.44}


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_every_combination_runs_sanely_or_is_refused_with_a_reason(outcome):
    """Also, a trial does not depend on its batch, and simulation agrees with enumeration."""
    draw = random.Random(outcome)
    tried = []
    ran = []
    for parts in combinations(draw, outcome):
        tried.append(parts)
        if runs(draw, outcome, parts):
            ran.append(parts)
    assert len(ran) / len(tried) == pytest.approx(SHARE_THAT_RUNS[outcome], abs=0.03)

    # A part that only met refusals is tried again, with no other part to conflict with.
    for place, table in enumerate((RULES, TESTS, STOPPING)):
        for name in sorted(set(fitting(table, outcome)) - {parts[place] for parts in ran}):
            alone = ["complete", None, None]
            alone[place] = name
            assert any(runs(draw, outcome, alone) for _ in range(20)), f"{name} never ran"


VALUES = ["-1", "0", "1e308", "nan", '"x"', "true", "[]", "[[]]", "{}", "[{}]", "[1, 'a']"]
VALUES += ["1979-05-27", "9" * 30, "[[0.5, 0.5], 0.5]", '""', "1e-320", "{ mean = 1 }", "0.5", "2"]


def damaged(draw, text):
    lines = [line for line in text.splitlines() if line and not line.startswith("#")]
    at, kind = draw.randrange(len(lines)), draw.random()
    if kind < 0.7 and "=" in lines[at]:
        lines[at] = f"{lines[at].partition('=')[0]}= {draw.choice(VALUES)}"
    elif kind < 0.8:
        lines.insert(draw.randrange(len(lines)), lines.pop(at))
    elif kind < 0.9:
        del lines[at]
    raw = bytearray("\n".join(lines).encode())
    if kind >= 0.9:
        raw[draw.randrange(len(raw))] = draw.randrange(256)
    return bytes(raw)


@pytest.mark.parametrize(
    ("source", "command"),
    [
        (
            ROOT / "tests/format-1/scenario.toml",
            ["simulate", "bad", "--replications", 3, "--workers", 1],
        ),
        (CONFIGS / "survival.toml", ["simulate", "bad", "--replications", 3, "--workers", 1]),
        (CONFIGS / "ecmo.toml", ["analyze", CONFIGS / "ecmo.csv", "--design", "bad"]),
        (CONFIGS / "ecmo.csv", ["analyze", "bad", "--design", CONFIGS / "ecmo.toml"]),
        (CONFIGS / "delay.expected.csv", ["check", ROOT / "tests/format-1/exact", "bad"]),
    ],
    ids=["scenario", "survival", "design", "data", "expected"],
)
def test_a_damaged_file_never_gives_a_traceback(cli, source, command):
    draw, statuses = random.Random(1), set()
    for _ in range(200 if source.stem == "scenario" else 50):
        Path("bad").write_bytes(damaged(draw, source.read_text("utf-8")))
        statuses.add(cli(*command, status=None).status)
    assert 2 in statuses and statuses <= {0, 1, 2}
