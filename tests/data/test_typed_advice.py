"""The flags that a question advises, typed into a shell, give the right figures."""

import json
import re
import shlex

import pandas as pd
import pytest
from scipy import stats

import ptw
from ptw.data.read_options import ReadOptions
from ptw.data.reader import read_trial
from ptw.errors import InputError

ARM = ["placebo"] * 6 + ["new"] * 6
GOOD = [1, 0, 0, 1, 0, 0, 1, 1, 0, 1, 1, 1]
TIME = [2, 3, 5, 7, 9, 11, 4, 8, 12, 14, 15, 19]
# The patients, successes and pending responses on each arm.
COUNTS = [6, 6, 2, 5, 0, 0]
WELCH = stats.ttest_ind(TIME[:6], TIME[6:], equal_var=False).pvalue
LOG_RANK = stats.logrank(
    stats.CensoredData.right_censored(TIME[:6], GOOD[:6]),
    stats.CensoredData.right_censored(TIME[6:], GOOD[6:]),
).pvalue
LONG = [f"Alive and {how}, as the patient's own doctor has confirmed" for how in ("well", "ill")]
WORD = r"""(?:'[^']*'|"[^"]*"|[^\s'";])+"""
FLAG = rf"--[a-z-]+(?:[ =](?!--){WORD})?"


def coded(good, bad):
    """The outcomes, taking each of several codes in turn."""
    good, bad = ([side] if isinstance(side, str) else side for side in (good, bad))
    return [(good if g else bad)[at % len(good if g else bad)] for at, g in enumerate(GOOD)]


def table(**columns):
    return pd.DataFrame({"arm": ARM} | columns)


def with_rows(frame, *rows):
    return pd.concat([frame, pd.DataFrame(rows, columns=frame.columns)])


def advised(question, lead):
    """The arguments that a shell makes of the flags after these words."""
    found = re.search(rf"{lead}({FLAG}(?: {FLAG})*)", question)
    assert found, question
    return shlex.split(found[1].removesuffix(","))


def figures(said):
    """The counts of a binary outcome, or the p-value of another."""
    results = json.loads(said.out)["results"]

    def of(*metrics):
        return [row["estimate"] for row in results if row["metric"] in metrics]

    return of("patients", "successes", "pending") if of("successes") else of("ordinary_p_value")[0]


OPPOSITE, TOO = "CDISC flag, give ", "too, give "
# Each has a table, the first flags, the words before each answer in turn, and the right figures.
QUESTIONS = {
    "flag": (table(DTHFL=coded("", "Y")), "--outcome DTHFL --failure-value Y", [OPPOSITE], COUNTS),
    "flag of ones": (table(response=coded("1", "")), "", [OPPOSITE], COUNTS),
    "flag from R": (table(response=coded("Y", "NA")), "", [OPPOSITE], COUNTS),
    "flag under --missing": (table(response=coded("Y", "")), "--missing NA", [OPPOSITE], COUNTS),
    "flag of words": (
        table(y=coded("", ["Stroke", "Died"])),
        "--failure-value Stroke,Died",
        [OPPOSITE],
        COUNTS,
    ),
    "flag with an unknown": (
        with_rows(table(y=coded("", "Y")), ["new", "U"]),
        "--failure-value Y",
        [OPPOSITE, "correct it, or give "],
        [6, 7, 2, 5, 0, 1],
    ),
    "flag that is pending": (
        pd.DataFrame({"arm": ["placebo", "new"] * 3, "y": ["", "Y", "Y", "", "Y", "Y"]}),
        "",
        ["not known yet, give "],
        [3, 3, 2, 2, 1, 1],
    ),
    "event flag": (
        table(MONTHS=TIME, DTHFL=coded("", "Y")),
        "--time MONTHS --event DTHFL --event-value Y",
        [OPPOSITE],
        LOG_RANK,
    ),
    "unnamed event flag": (
        table(MONTHS=TIME, DTHFL=coded("", "Y")),
        "--outcome MONTHS",
        ["was seen, with ", OPPOSITE],
        LOG_RANK,
    ),
    "some censored are blank": (
        table(time=TIME, event=coded(["0", ""], "1")),
        "",
        ["no value, or "],
        LOG_RANK,
    ),
    "event codes": (table(time=TIME, status=coded("2", "1")), "", ["seen, with "], LOG_RANK),
    "screen failures": (
        with_rows(table(y=GOOD), ["Screen Failure", ""], ["NOTASSGN", ""], ["Not Treated", ""]),
        "",
        ["leave them out with "],
        COUNTS,
    ),
    "no arm": (with_rows(table(y=GOOD), ["", 1]), "", ["rows out with "], COUNTS),
    "long values": (
        table(y=coded([text.replace(",", "") for text in LONG], "Dead")),
        "--failure-value Dead",
        [TOO],
        COUNTS,
    ),
    "commas": (
        table(y=coded(["Well, home", "Ill, away"], "Dead")),
        "--failure-value Dead",
        [TOO],
        COUNTS,
    ),
    "long success": (table(y=coded(LONG[0] * 2, "Dead")), "", ["as in "], COUNTS),
    "spaces in a name": (table(**{"It's $good": GOOD}), "", ["as in "], COUNTS),
    "equals sign": (with_rows(table(y=TIME), ["new", ">=30"]), "", ["or give "], WELCH),
    "negative code": (with_rows(table(y=TIME), ["new", -999]), "", ["no value, give "], WELCH),
    "code with stray digits": (
        with_rows(table(y=TIME), ["new", 99.9000015258789]),
        "",
        ["no value, give "],
        WELCH,
    ),
    "code that is an arm too": (
        with_rows(table(y=TIME), ["placebo", "None"]).replace({"new": "None"}),
        "",
        ["or give "],
        WELCH,
    ),
    "endpoints": (
        pd.concat([table(PARAMCD="Pain, at rest", y=TIME), table(PARAMCD="AGE", y=TIME[::-1])]),
        "",
        ["each patient, with "],
        WELCH,
    ),
    "counts": (
        pd.DataFrame({"arm": ["placebo"] * 2 + ["new"] * 2, "y": [1, 0] * 2, "n": [2, 4, 5, 1]}),
        "",
        ["patients, give "],
        COUNTS,
    ),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_advice_works_when_typed(cli, name):
    frame, first, leads, right = QUESTIONS[name]
    frame.to_csv("trial.csv", index=False)
    command = ["analyze", "trial.csv", "--format", "json", *shlex.split(first)]
    for lead in leads:
        command += advised(cli(*command, status=2).err, lead)
    assert figures(cli(*command)) == pytest.approx(right)


def test_a_blank_is_read_from_python_and_from_the_data_table(cli, tmp_path):
    frame = table(died=[None if good else 1 for good in GOOD])
    found = ptw.analyze(frame, outcome="died", failure_value=1, blank=0)
    assert found.query("metric == 'successes'").estimate.tolist() == [2, 5]
    frame.to_csv("trial.csv", index=False)
    (tmp_path / "design.toml").write_text(
        "patients = 12\nreplications = 10\n"
        'treatments.success = [0.3, 0.6]\ndesign.rule = "complete"\n'
        'data = { outcome = "died", failure_value = 1, blank = 0 }\n'
    )
    said = cli("analyze", "trial.csv", "--design", "design.toml", "--format", "json")
    assert figures(said) == pytest.approx(COUNTS)
    assert "A blank in 'died' is read as '0': 7 of 12 rows." in said.out


def test_an_early_endpoint_and_a_covariate_may_be_flags():
    frame = table(y=GOOD, week4=coded("Y", ""), SMOKFL=coded("", "Y"))
    blank = []
    for lead in (OPPOSITE, "correct either, or give "):
        with pytest.raises(InputError) as question:
            columns = ReadOptions(early="week4=Y", blank=tuple(blank))
            read_trial(frame, columns, covariates={"SMOKFL": ["Y", "N"]})
        blank.append(advised(str(question.value), lead)[1])
    columns = ReadOptions(early="week4=Y", blank=tuple(blank))
    trial = read_trial(frame, columns, covariates={"SMOKFL": ["Y", "N"]})
    assert trial.early.tolist() == trial.levels[0].tolist() == GOOD


def test_a_few_first_successes_get_only_a_warning():
    trial = read_trial(table(response=[1, 1] + [None] * 10), ReadOptions())
    assert pd.isna(trial.response).sum() == 10
    assert "--blank pending" in trial.warnings[0]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--blank arm=new", "no column that it fits"),
        ("--blank 0 --blank 1", "needs one value"),
        ("--blank ''", "needs one value"),
    ],
)
def test_a_blank_is_honored_or_refused(cli, flags, words):
    table(y=coded("1", "")).to_csv("trial.csv", index=False)
    assert words in cli("analyze", "trial.csv", *shlex.split(flags), status=2).err


def test_the_untreated_may_be_an_arm():
    frame = table(y=GOOD).replace({"placebo": "Not treated"})
    assert len(read_trial(frame, ReadOptions()).names) == 2
    trial = read_trial(with_rows(frame, ["old", 1]), ReadOptions(), control="Not treated")
    assert trial.names == ("Not treated", "new", "old")


def test_aval_is_a_time_only_where_something_says_so(cli):
    frame = table(PARAMCD="PAIN", AVAL=TIME, COMPLFL=coded("Y", "N"))
    frame.to_csv("trial.csv", index=False)
    said = cli("analyze", "trial.csv", "--outcome", "AVAL", "--format", "json")
    assert figures(said) == pytest.approx(WELCH)
    with pytest.raises(InputError, match="may be a censored time"):
        read_trial(frame.assign(PARAMCD="OS"), ReadOptions(outcome="AVAL"))
    assert read_trial(frame, ReadOptions(event="COMPLFL", event_value=("N",))).event.sum() == 5
