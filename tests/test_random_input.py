"""Random valid scenarios give sane figures or a reason; damaged files never give a traceback."""

import random
from pathlib import Path

import numpy as np
import pytest
from support import CONFIGS, ROOT, assert_agree, design_for, figures

import ptw
from ptw.results.glossary import METRICS, PROPORTIONS
from ptw.rules.table import RULES

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STOPPING = [
    None,
    {"rule": "urn", "balls": 3},
    {"rule": "sprt", "boundary": 0.8},
    {"rule": "posterior", "every": 2, "success": 0.9, "futility": 0.1, "drop": 0.2},
    {"rule": "predictive", "looks": [0.5], "success": 0.8, "drop": 0.1, "threshold": 0.8},
    {"rule": "spending", "looks": [0.4, 0.7]},
]
TESTS = [None, "wald", "fisher", "mann-whitney", "bayes", "randomization"]
DELAYS = ["fixed", "exponential", "uniform", "lognormal"]


def random_scenario(draw, rule, stopping, test):
    def sometimes(**options):
        return {key: draw.choice(values) for key, values in options.items() if draw.random() < 0.25}

    arms, patients = (
        2 if RULES[rule].two_arms_only else draw.choice([2, 2, 3]),
        draw.choice([2, 5, 6]),
    )
    success = [draw.choice([0, 0.3, 0.5, 0.7, 1]) for _ in range(arms)]
    prior = {"distribution": "beta", "a": [1, 2, 0.5][:arms], "b": 1}
    outcomes = [{"success": success}] * 4 + [{"success": prior}, {"mean": success, "sd": 2}]
    delays = [1, 2, 50, *({"distribution": kind, "mean": [0, 2, 1][:arms]} for kind in DELAYS)]
    keys = {"patients": patients, "seed": 1, "treatments": draw.choice(outcomes)} | sometimes(
        delay=delays,
        accrual=[{"rate": 2, "process": "poisson"}],
        dropout=[0.3, 0.3, 1],
        horizon=[patients, 50],
        ties=["larger-arm"],
        trend=[{"size": 1, "shape": shape} for shape in ("linear", "step", "allocation")],
        selection_bias=[{"delta": 0.1}],
        covariate=[[{"name": "x", "levels": ["a", "b"], "effects": [0, 1]}]],
    )
    keys["design"] = {"rule": rule, **design_for(rule, patients)}
    keys["design"] |= sometimes(burn_in=[1, 3, 9], cap=[0.5, 0.8], floor=[0.1], update_every=[2])
    if test:
        keys["analysis"] = {"test": test, "alpha": 0.3} | sometimes(alternative=["greater", "less"])
    if test == "randomization":
        statistics = ["successes", "mann-whitney", "log-rank"]
        keys["analysis"] |= {"resamples": 19} | sometimes(statistic=statistics, conditional=[True])
    return keys | ({"stopping": stopping} if stopping else {})


def assert_sane(frame, keys):
    assert set(frame.metric) <= set(METRICS)
    assert np.isfinite(frame.estimate).all() and not (frame.mcse < 0).any()
    shares = frame[frame.metric.isin(PROPORTIONS | {"allocation", "correct_guesses"})]
    assert shares.estimate.between(-1e-9, 1 + 1e-9).all()
    sums = frame.groupby("metric").estimate.sum()
    for whole in {"allocation", "selected", "ordering", "allocation_limit"} & set(sums.index):
        assert sums[whole] == pytest.approx(1)
    assert sums["regret"] > -1e-9 and 1 - 1e-9 <= sums["sample_size"] <= keys["patients"] + 1e-9
    if "successes" in sums:
        assert sums["successes"] + sums["failures"] == pytest.approx(sums["sample_size"])
    if "undecided" in sums:
        ways = sums.reindex(["stopped_success", "stopped_futility", "undecided"])
        assert ways.sum() == pytest.approx(1)


@pytest.mark.parametrize("rule", RULES)
def test_every_combination_runs_sanely_or_is_refused_with_a_reason(rule):
    draw, ran = random.Random(rule), 0
    for stopping in STOPPING:
        for test in TESTS:
            keys = random_scenario(draw, rule, stopping, test)
            trials = 40 if test == "randomization" else 2000
            try:
                simulation = ptw.simulate(keys, replications=trials, workers=1)
                assert_sane(simulation, keys)
                ran += 1
                if keys["patients"] * len(keys) > 40 or RULES[rule].has_hidden_draw:
                    continue  # too many states for a quick test
                truth = ptw.exact(keys, workers=1)
                assert_sane(truth, keys)
                means = truth[~truth.metric.str.contains("_sd|rmse|bias")]
                assert_agree(figures(simulation), {k: v[0] for k, v in figures(means).items()}, 500)
            except ptw.InputError as refusal:
                assert ";" in str(refusal), keys  # the cause, then the fix
            except Exception as error:
                error.add_note(str(keys))
                raise
    assert ran >= 8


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
        (CONFIGS / "ecmo.toml", ["analyze", CONFIGS / "ecmo.csv", "--design", "bad"]),
        (CONFIGS / "ecmo.csv", ["analyze", "bad", "--design", CONFIGS / "ecmo.toml"]),
        (CONFIGS / "delay.expected.csv", ["check", ROOT / "tests/format-1/exact", "bad"]),
    ],
    ids=["scenario", "design", "data", "expected"],
)
def test_a_damaged_file_never_gives_a_traceback(cli, source, command):
    draw, statuses = random.Random(1), set()
    for _ in range(200 if command[0] == "simulate" else 50):
        Path("bad").write_bytes(damaged(draw, source.read_text("utf-8")))
        statuses.add(cli(*command, status=None).status)
    assert 2 in statuses and statuses <= {0, 1, 2}
