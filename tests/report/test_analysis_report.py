"""The report of a real trial's analysis."""

import html
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import CONFIGS

import ptw
from ptw.data.read_options import ReadOptions
from ptw.numerics.survival import kaplan_meier
from ptw.real_trial.request import Request
from ptw.real_trial.run import analyze_trial
from ptw.real_trial.wording import describe
from ptw.reports import analysis_report
from ptw.reports.arm_pictures import beta_density
from ptw.reports.rerun import analyze_command


def test_an_analysis_report_states_what_the_terminal_does():
    found = analyze_trial(Request(data=CONFIGS / "ecmo.csv", design=CONFIGS / "ecmo.toml"))
    files = analysis_report(found)
    page = html.unescape(files["report.html"].decode())
    for heading, table, lines in describe(found):
        for text in (heading, *lines, *(cell for row in table for cell in row), *found.warnings):
            assert text.strip() in page
    names = ("posteriors", "course", "allocation", "randomization")
    assert set(files) == {"report.html", *(f"figures/ptw-{name}.svg" for name in names)}


def test_curves_agree_with_scipy():
    x = np.linspace(0.01, 0.99, 9)
    assert beta_density(11.5, 0.5, x) == pytest.approx(stats.beta.pdf(x, 11.5, 0.5))
    times, event = np.array([3, 1, 3, 3, 7, 5, 9.0]), np.array([1, 1, 0, 1, 1, 0, 0], bool)
    theirs = stats.ecdf(stats.CensoredData.right_censored(times, ~event)).sf
    at, survival = kaplan_meier(times, event)
    assert survival == pytest.approx(theirs.evaluate(at))


@pytest.mark.parametrize(
    ("treatments", "options", "words"),
    [
        ({"risk": [0.3, 0.2]}, {}, "Risk of the event (lower is better)"),
        ({}, {"ordered": ["0", "1", "2"]}, "Share of the responses"),
    ],
)
def test_a_committees_report(tmp_path, treatments, options, words):
    keys = {"patients": 20, "treatments": treatments, "design": {"rule": "complete"}}
    keys["stopping"] = {
        "every": 4,
        "decision": {"when": "better", "above": 0.999, "then": "success"},
    }
    data = pd.DataFrame({"arm": list("ababab"), "outcome": [1, 0, 1, 1, 0, 0]})
    ptw.analyze(data, design=keys, report=True, out=tmp_path, **options)
    page = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    for text in (words, "Look 1: 4 patients", "≥ 0.999", "Today, which is not a look"):
        assert text in page


def test_the_command_gives_the_same_report(cli):
    counts = {"-old": (3, 10), "new arm": (7, 9)}
    options = {"prior": (1, 2), "future": [3, 4], "level": 0.9, "margin": -0.1, "control": "-old"}
    ptw.analyze(counts=counts, report=True, out="first", **options)
    page = Path("first/report.html").read_text("utf-8")
    cli(*shlex.split(html.unescape(re.search("<pre>(.*)</pre>", page)[1]))[1:])
    assert Path("rerun/report.html").read_text("utf-8") == page


def test_the_command_keeps_a_drawn_seed_and_needs_files():
    request = Request(data=Path("a.csv"), conditional=True, columns=ReadOptions(order="day"))
    words = "ptw analyze a.csv --order-by day --conditional --seed 7"
    assert analyze_command(request, 7) == words.split()
    assert analyze_command(Request(data=pd.DataFrame()), None) is None
