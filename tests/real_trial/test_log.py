"""A running trial's log: its looks stand, and its file is never half written."""

import json
import os
import shutil
import signal
import sys
import tomllib
from math import sqrt
from pathlib import Path

import pytest
from scipy.stats import norm
from support import write

from ptw.cli import run_command
from ptw.real_trial.log.file import opened_log

FIXTURES = Path(__file__).parents[1] / "log-format-1"
WEAK = {"name": "weak", "when": "z", "below": -1, "at": "interim", "then": "drop", "binding": False}
DESIGN = {
    "title": "Placebo or not",
    "seed": 1,
    "replications": 8,
    "patients": 90,
    "treatments": {"names": ["placebo", "alder", "birch"], "success": [0.5, 0.5, 0.5]},
    "design": {"rule": "complete"},
    "analysis": {"test": "score", "alternative": "better", "alpha": 0.025},
    "stopping": {"rule": "spending", "looks": [30, 60], "decision": [WEAK]},
}
#: The first 33 patients: 6, 3 and 7 successes in 11.
FIRST = [
    (arm, int(place < successes))
    for place in range(11)
    for arm, successes in (("placebo", 6), ("alder", 3), ("birch", 7))
]
LATER = [(arm, place % 2) for place in range(14) for arm in ("placebo", "birch")]
LOG = Path("trial.log")
COMMAND = ["analyze", "cut.csv", "--design", "trial.toml", "--log", "trial.log"]
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="it kills a forked process")


@pytest.fixture
def analyze(cli):
    """Analyzes these patients with the log, and returns the result with its rows and facts."""

    def run(patients, *flags, design=DESIGN, status=0, command=COMMAND, header="arm,outcome"):
        rows = (f"p{n},{','.join(map(str, row))}\n" for n, row in enumerate(patients, 1))
        Path("cut.csv").write_text(f"id,{header}\n{''.join(rows)}")
        write(design)
        result = cli(*command, "--format", "json", *flags, status=status)
        if not status:
            result.facts = json.loads(result.out)
            table = result.facts["results"]
            result.rows = {(row["metric"], row["treatment"]): row["estimate"] for row in table}
        return result

    return run


def logged():
    return tomllib.loads(LOG.read_text("utf-8"))["look"]


def of_look(result, number):
    return {key: row for key, row in result.rows.items() if key[0].startswith(f"look.{number}.")}


def test_a_look_is_held_at_its_real_size(analyze):
    rows = analyze(FIRST, "--look").rows
    spent = 2 * norm.sf(norm.isf(0.0125) / sqrt(33 / 90))
    assert rows["look.1.bound.1", "birch"] == pytest.approx(norm.isf(spent), abs=1e-6)
    assert rows["look.1.quantity.1", "alder"] == pytest.approx(-3 / sqrt(22 * 9 / 22 * 13 / 22))
    assert rows["look.1.dropped", "alder"] == 1
    assert [(look["patients"], look["done"]["closed"]) for look in logged()] == [(33, ["alder"])]


def test_a_corrected_value_changes_no_look_and_is_named(analyze):
    first = analyze(FIRST, "--look")
    corrected = [*FIRST[:31], ("alder", 1), FIRST[32], *LATER]
    later = analyze(corrected)
    assert of_look(later, 1) == of_look(first, 1)
    assert later.rows["next_allocation", "alder"] == 0
    assert "look 1 have changed: patient p32 (row 33) differs" in later.err
    assert "successes on alder went from 3 to 4" in later.err
    assert not of_look(later, 2)
    assert "Look 2 is due now" in " ".join(later.facts["notes"])
    without = analyze(corrected, command=COMMAND[:4])
    assert "past looks were recomputed" in " ".join(without.facts["notes"])


def test_responses_that_come_later_are_no_change(analyze):
    analyze([*FIRST, ("birch", ""), ("placebo", "")], "--look")
    later = analyze([*FIRST, ("birch", 1), ("placebo", 0), *LATER], "--look")
    assert not later.facts["warnings"]
    assert later.rows["look.1.responses", ""] == 33


def test_a_changed_design_is_named(analyze):
    first = analyze(FIRST, "--look")
    stopping = DESIGN["stopping"] | {"decision": [WEAK | {"below": -2}], "looks": [30, 50, 70]}
    later = analyze(FIRST + LATER, "--look", design=DESIGN | {"stopping": stopping})
    assert "since look 1: stopping.looks was [30, 60], and is [30, 50, 70]" in later.err
    assert "stopping.decision.1.below was -1, and is -2" in later.err
    assert of_look(later, 1) == of_look(first, 1)


def test_repeating_a_command_adds_nothing_and_comments_survive(analyze):
    analyze(FIRST, "--look", "--note", "Met")
    comments = ["# At the top", "# beside a key", "# at the end"]
    text = LOG.read_text("utf-8").replace("patients = 33\n", f"patients = 33  {comments[1]}\n")
    LOG.write_text(f"{comments[0]}\n{text}{comments[2]}", "utf-8")
    LOG.chmod(0o600)
    steps = [
        (FIRST, "--overrule", "weak", "--note", 'A "late"\neffect'),
        (FIRST + LATER, "--look"),
        (FIRST + 2 * LATER, "--final", "--adjusted-trials", 0),
    ]
    for step in steps:
        first = analyze(*step)
        saved = LOG.read_bytes()
        assert analyze(*step).rows == first.rows
        assert LOG.read_bytes() == saved
    assert "data of look 1" in analyze(FIRST, "--look").err
    assert LOG.read_bytes() == saved
    assert [look["patients"] for look in logged()] == [33, 61, 89]
    assert logged()[0]["notes"] == ["Met", 'A "late"\neffect']
    assert all(comment in saved.decode() for comment in comments)
    assert sys.platform == "win32" or LOG.stat().st_mode & 0o777 == 0o600


def test_overruling_keeps_the_advice_and_the_arm(analyze):
    together = analyze(FIRST, "--look", "--overrule", "weak")
    assert (
        together.rows["look.1.dropped", "alder"] == together.rows["look.1.overruled", "weak"] == 1
    )
    assert together.rows["next_allocation", "alder"] == pytest.approx(1 / 3)
    entry = logged()
    LOG.unlink()
    analyze(FIRST, "--look")
    assert analyze(FIRST, "--overrule", "weak").rows == together.rows
    assert logged()[0] | {"recorded": None} == entry[0] | {"recorded": None}


def test_after_a_stop_only_overruling_or_the_final_analysis_will_do(analyze):
    futile = WEAK | {"then": "futility", "below": 1, "binding": True}
    design = DESIGN | {"stopping": DESIGN["stopping"] | {"decision": [futile]}}
    analyze(FIRST, "--look", design=design)
    saved = LOG.read_bytes()
    refusal = analyze(FIRST + LATER, "--look", design=design, status=2).err
    assert "--overrule" in refusal and "--final" in refusal
    assert LOG.read_bytes() == saved
    ended = analyze(FIRST + LATER[:2], "--final", "--adjusted-trials", 0, design=design)
    assert ended.rows["look.1.stopped_futility", ""] == 1 and not of_look(ended, 3)
    assert "deviation: patient p35 (row 36) came after the stop" in ended.err
    LOG.write_bytes(saved)
    analyze(FIRST + LATER, "--overrule", "weak", design=design)
    went_on = analyze(FIRST + LATER, "--look", design=design)
    assert went_on.rows["look.2.patients", ""] == 61
    assert "which is binding" in went_on.err


def test_a_typed_log_decides_and_its_figures_are_recomputed(analyze):
    analyze(FIRST, "--look")
    written = analyze(FIRST + LATER, "--look")
    LOG.write_text('[[look]]\npatients = 33\ndone = {closed = "alder", held.weak = "alder"}')
    typed = analyze(FIRST + LATER, "--look")
    assert typed.rows == pytest.approx(written.rows)
    assert "lacks the figures of look 1" in " ".join(typed.facts["notes"])


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("format = 2", ["--look"], "upgrade ptw"),
        ("arm,outcome", ["--look"], "is not TOML"),
        ("patients = 90", ["--look"], "patients"),
        ('[[look]]\npatients = 9\ndone.closed = ["aldr"]', ["--look"], "look.1.done.closed"),
        ('[[look]]\npatients = 9\nunseen.primary = "10"', [], "look.1.unseen.primary"),
        ("[[look]]\npatients = 40", ["--look"], "give the latest data"),
        ("[[look]]\npatients = 9\n[[look]]\npatients = 20", ["--look"], "no interim look left"),
        ("", ["--look", "--overrule", "wek"], "give 'weak' or 'drop'"),
        ("", ["--note", "Met"], "has no look yet"),
        ("", ["--look", "--final"], "leave one out"),
        ("", ["--look", "--next", "sex=F"], "no covariate"),
    ],
)
def test_a_refusal_leaves_the_log_alone(analyze, text, flags, message):
    LOG.write_text(text)
    assert message in analyze(FIRST, *flags, status=2).err
    assert LOG.read_text() == text


def test_deviations_are_listed_and_the_analysis_goes_on(analyze):
    patients = [(*row, 0.333) for row in FIRST]
    header = "arm,outcome,probability"
    assert "are the design's" in str(analyze(patients, "--look", header=header).facts["notes"])
    later = analyze([*patients, ("alder", 1, 0.333), ("birch", 0, 0.333)], header=header)
    left, other = later.facts["deviations"]
    assert "patient p34 (row 35) got 'alder', which left at look 1" in left
    assert "p35 (row 36) had a probability of 0.333" in other and "0.5 by the design" in other
    assert later.rows["patients", "alder"] == 12


def test_a_broken_block_is_a_deviation_and_gives_no_false_probability(analyze):
    design = DESIGN | {"design": {"rule": "block", "size": 3}}
    broken = [*FIRST[:28], ("placebo", 1), *FIRST[29:]]
    result = analyze(broken, design=design)
    assert "patient p29 (row 30) got 'placebo', which had no chance" in result.err
    shares = [row for (metric, _), row in result.rows.items() if metric == "next_allocation"]
    assert not shares or (min(shares) >= 0 and sum(shares) == pytest.approx(1))


def test_lopsided_allocations_are_not_credible(analyze):
    assert "not credible" not in analyze(FIRST).err
    assert "not credible: placebo has 61" in analyze(FIRST + 50 * [("placebo", 1)]).err


def test_a_test_that_the_design_lacks_is_labelled(analyze):
    plain = {key: value for key, value in DESIGN.items() if key != "stopping"}
    flags = {"design": plain, "command": [*COMMAND[:4], "--resamples", 99]}
    assert analyze(FIRST, **flags).facts["not_of_design"] == ["p_value"]
    other_side = analyze(FIRST, "--alternative", "worse", **flags)
    assert other_side.facts["not_of_design"] == ["p_value", "ordinary_p_value"]


def test_the_report_opens_with_the_advice_and_the_coded_one_names_no_arm(analyze):
    dated = [(*row, *[f"2031-03-{1 + place // 2:02}"] * 2) for place, row in enumerate(FIRST)]
    flags = ["--enrolled", "came", "--responded", "known", "--report", "--out", "out"]
    header = "arm,outcome,came,known"
    analyze(dated, "--look", "--note", "alder is weak", *flags, header=header)
    page = Path("out/report.html").read_text("utf-8")
    order = ["<h1>Placebo or not", "2031-03-17", "alder is dropped", "Accrual</h2>"]
    order += ["against its bound", "Next allocation</h2>", "Deviations</h2>", "from column"]
    assert sorted(order, key=page.index) == order
    coded = analyze([*dated, ("alder", 1, *dated[-1][2:])], "--coded", *flags, header=header)
    files = [path for path in Path("out").rglob("*") if path.is_file()]
    assert sorted(path.name for path in files if path.suffix == ".svg") == ["ptw-accrual.svg"]
    shown = " ".join([coded.out, coded.err, *(path.read_text("utf-8") for path in files)]).lower()
    assert not [word for word in ("placebo", "alder", "birch", "success") if word in shown]
    assert coded.rows["look.1.patients", ""] == 33 and coded.rows["deviations", ""] == 1


def start(flags, trace=None):
    """Run the command in a process of its own, and return its id."""
    if child := os.fork():
        return child
    status = 1
    try:
        sys.settrace(trace)
        run_command([*COMMAND, "--workers", "1", *flags])
    except SystemExit as end:
        status = end.code
    finally:
        os._exit(status)


def killing_at(line):
    """Return a tracer that kills its process at this line, of those that lock or write a file."""
    to_go = iter(range(line, -1, -1))

    def count(frame, event, _):
        if event == "line" and not next(to_go):
            os.kill(os.getpid(), signal.SIGKILL)
        return count

    steps = ("_hold_lock", "save", "write_file", "write_new", "_try_to_delete")
    return lambda frame, *_: count if frame.f_code.co_name in steps else None


@needs_fork
def test_a_kill_at_any_line_leaves_the_old_log_or_the_new(analyze):
    analyze(FIRST, "--look")
    old = LOG.read_bytes()
    flags = ["--note", "Met", "--coded"]
    analyze(FIRST, *flags)
    new = LOG.read_bytes()
    left = []
    status = None
    while status != 0:  # so no lock of a killed run keeps the next one out
        LOG.write_bytes(old)
        status = os.waitstatus_to_exitcode(os.waitpid(start(flags, killing_at(len(left))), 0)[1])
        assert status in (0, -signal.SIGKILL)
        left.append(LOG.read_bytes())
    assert set(left[:-1]) == {old, new}


@needs_fork
def test_two_writers_do_not_interleave(analyze):
    analyze(FIRST, "--look")
    Path("alias.log").symlink_to(LOG)
    with opened_log(Path("alias.log"), to_write=True):
        assert "another ptw run" in analyze(FIRST, "--note", "Late", status=2).err
        assert of_look(analyze(FIRST), 1)
    children = {note: start(["--note", note, "--coded"]) for note in "abcd"}
    ends = {
        note: os.waitstatus_to_exitcode(os.waitpid(one, 0)[1]) for note, one in children.items()
    }
    assert set(ends.values()) <= {0, 2}
    assert sorted(logged()[0]["notes"]) == [note for note, status in ends.items() if not status]


@pytest.mark.parametrize("name", ["spending", "subgroups"])
def test_a_log_of_format_1_opens_and_goes_on(cli, name):
    """The log has one look. Its figures and the next look's were saved when it was made."""
    shutil.copytree(FIXTURES / name, ".", dirs_exist_ok=True)
    result = cli(*COMMAND, "--look", "--format", "json")
    rows = json.loads(result.out)["results"]
    found = {f"{row['metric']} {row['treatment']}": row["estimate"] for row in rows}
    expected = json.loads(Path("expected.json").read_text())
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-4)
    assert "changed" not in result.err and "deviation" not in result.err
