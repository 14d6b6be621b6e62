"""No command replaces or deletes a file that ptw cannot show it wrote."""

import shutil
from pathlib import Path

import pytest
from support import ROOT, scenario, write

import ptw
from ptw.reports.page import Page, Picture

TABLE = {"file": "wide.csv", "rows": "design", "columns": "patients", "cell": "{failures:.1f}"}
KEYS = scenario("complete", 6, (0.1, 0.9), replications=100, analysis={"test": "wald"}, table=TABLE)
REPORT = ["report.html", "figures/ptw-shares.svg"]
RUN = ["summary.csv", "manifest.json", "wide.csv", *REPORT]
COMMANDS = {
    "simulate trial.toml --report --out out": RUN,
    "exact trial.toml --report --out out": [
        *RUN,
        "recurrence.csv",
        "distribution.csv",
        "null_error.csv",
    ],
    "plan trial.toml --find critical --out out": ["plan.csv", "planned.toml"],
    "analyze --counts 1/3 --counts 2/4 --report --out out": REPORT,
}
SIMULATE, EXACT, PLAN, ANALYZE = (command.split() for command in COMMANDS)
SVG = '<svg xmlns:xlink="">\n<defs>\n<style type="text/css">*{stroke-linejoin: round}</style>'
#: The opening lines of files that version 1 wrote.
OLD_REPORT = {
    "report.html": '<!DOCTYPE html>\n<h1>Old</h1>\n<p class="notice">Made by ptw, a',
    "figures/ptw-posteriors.svg": SVG,
}
OLD_PLAN = {
    "plan.csv": "design,reached,patients,patients_mcse,power,power_mcse,worst_null,method\n",
    "planned.toml": "# Written by `ptw plan`. Each design has its planned outcomes\n",
}


def contents(folder="out"):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def put(files):
    for name, text in files.items():
        Path("out", name).parent.mkdir(parents=True, exist_ok=True)
        Path("out", name).write_text(text)


@pytest.fixture(autouse=True)
def quick_pages(cli, monkeypatch):
    write(KEYS)
    page = Page("Title", {"Pictures": [Picture("shares", "", "", SVG)]})
    monkeypatch.setattr("ptw.reports.study.study_page", lambda run: page)
    monkeypatch.setattr("ptw.reports.analysis.analysis_page", lambda *found: page)


@pytest.fixture
def no_work(monkeypatch):
    runs = ("studies.simulate_study", "studies.solve_study")
    for work in (*runs, "planning.run_searches", "analyzing.analyze_trial"):
        monkeypatch.setattr(f"ptw.commands.{work}", lambda *_, **__: pytest.fail("work began"))


@pytest.mark.parametrize(("command", "name"), [(c, n) for c in COMMANDS for n in COMMANDS[c]])
def test_a_users_file_is_refused_before_any_work(cli, no_work, command, name):
    put({name: "mine"})
    assert f"{name}: is not ptw's own" in cli(*command.split(), status=2).err
    assert contents() == {name: b"mine"}


def test_the_python_functions_refuse_too(no_work):
    put(dict.fromkeys(["summary.csv", "plan.csv", "report.html"], "mine"))
    for function in (ptw.simulate, ptw.exact, ptw.plan):
        with pytest.raises(ptw.InputError, match="is not ptw's own"):
            function(KEYS, out="out")
    with pytest.raises(ptw.InputError, match="is not ptw's own"):
        ptw.analyze(counts=[(1, 3), (2, 4)], report=True, out="out")


def test_the_last_of_several_folders_is_checked_before_the_first_run(cli, no_work):
    put({"second/summary.csv": "mine"})
    cli("simulate", "trial.toml", write(KEYS, "second.toml"), "--out", "out", status=2)
    assert contents() == {"second/summary.csv": b"mine"}


def test_a_file_in_the_way_of_the_pictures_is_refused_before_any_work(cli, no_work):
    put({"figures": "mine"})
    assert "figures: a file is in the way" in cli(*SIMULATE, status=2).err


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_replaces_its_own_files_until_one_is_edited(cli, command):
    cli(*command.split())
    first = contents()
    cli(*command.split())
    assert contents() == first and first.keys() - {".ptw-kept"} == {
        *COMMANDS[command],
        ".ptw-files",
    }
    for name in COMMANDS[command]:
        Path("out", name).write_bytes(first[name] + b"\n")
        assert f"{name}: has changed since" in cli(*command.split(), status=2).err
        assert contents() == first | {name: first[name] + b"\n"}
        Path("out", name).write_bytes(first[name])


def test_stale_files_go_only_if_they_are_as_ptw_wrote_them(cli):
    cli(*EXACT)
    mine = dict.fromkeys(["report.html", "figures/ptw-mine.svg", "recurrence.csv"], "mine")
    put(mine)
    for _ in range(2):
        cli("simulate", "trial.toml", "--out", "out")
    cli("simulate", "trial.toml", "--out", "fresh")
    assert "report.html: is not ptw's own" in cli("report", "out", status=2).err
    assert contents() == contents("fresh") | dict.fromkeys(mine, b"mine")


def test_a_plan_and_its_simulation_share_a_folder(cli):
    for _ in range(2):
        cli(*PLAN)
        cli("exact", "out/planned.toml", "--out", "out")
    assert contents().keys() >= {"plan.csv", "planned.toml", "summary.csv"}


def test_a_run_does_not_remove_the_report_of_an_analysis(cli):
    cli(*ANALYZE)
    assert "would be lost" in cli("simulate", "trial.toml", "--out", "out", status=2).err


@pytest.mark.parametrize("kind", ["simulate", "exact"])
@pytest.mark.parametrize("reported", [False, True])
def test_a_run_of_version_1_is_reported_and_replaced(cli, kind, reported):
    shutil.copytree(ROOT / "tests/format-1" / kind, "out")
    put(OLD_REPORT)
    if reported:
        cli("report", "out")
    cli(*SIMULATE)
    cli(*SIMULATE[:-1], "fresh")
    assert contents() == contents("fresh")


@pytest.mark.parametrize(("command", "files"), [(PLAN, OLD_PLAN), (ANALYZE, OLD_REPORT)])
def test_a_plan_or_an_analysis_of_version_1_is_replaced(cli, command, files):
    put(files)
    cli(*command)
    cli(*command[:-1], "fresh")
    assert contents() == contents("fresh")


@pytest.mark.parametrize("name", ["summary.csv", "report.html"])
def test_a_users_file_in_a_folder_of_version_1_is_kept(cli, no_work, name):
    shutil.copytree(ROOT / "tests/format-1/simulate", "out")
    put({name: "mine"})
    before = contents()
    cli(*SIMULATE, status=2)
    assert contents() == before


def test_a_failed_report_leaves_the_new_results_and_no_old_report(cli, monkeypatch):
    cli(*EXACT)
    cli("simulate", "trial.toml", "--out", "fresh")
    with monkeypatch.context() as patch:
        patch.setattr("ptw.reports.study.study_page", lambda run: 1 / 0)
        err = cli(*SIMULATE, status=3).err
    assert "ZeroDivisionError" in err and "`ptw report out`" in err
    assert contents() == contents("fresh")
    cli("report", "out")
