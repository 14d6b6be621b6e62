"""The files in release-0.1.0/ were written by the second 0.1.0. Never regenerate them."""

import json
import re
import shlex
import shutil
import zlib
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT

import ptw
from ptw.commands.read_run import read_run

RELEASE = ROOT / "tests/release-0.1.0"
KINDS = ["decisions", "survival", "platform", "early", "strata", "ordinal"]
#: Each result folder, with the command and the file that made it.
FOLDERS = {f"simulate/{kind}": ("simulate", f"{kind}.toml") for kind in KINDS}
FOLDERS["exact"] = ("exact", "decisions.toml")


@pytest.fixture(autouse=True)
def copied(cli):
    shutil.copytree(RELEASE, ".", dirs_exist_ok=True)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def manifest(folder):
    return json.loads(Path(folder, "manifest.json").read_text("utf-8"))


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_scenario_and_its_manifest_give_the_stored_figures(cli, folder):
    command, file = FOLDERS[folder]
    cli(command, file, "--out", "new", "--workers", 1)
    cli("check", "new", f"{folder}/summary.csv")
    cli("check", folder, f"{folder}/summary.csv")
    for name in manifest(folder)["files"]:
        assert set(pd.read_csv(Path(folder, name))) <= set(pd.read_csv(Path("new", name)))
    getattr(ptw, command)(f"{folder}/manifest.json", out="again", workers=1)
    assert contents("again")["summary.csv"] == contents("new")["summary.csv"]


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_is_read_whole_and_reported_as_its_own_versions(cli, folder, monkeypatch):
    if folder not in ("exact", "simulate/survival"):  # pictures are slow
        monkeypatch.setattr("ptw.reports.study.trial_pictures", lambda outline: [])
    before, run = contents(folder), read_run(Path(folder))
    assert run.tables() == manifest(folder)["files"]
    assert len(run.frame()) == len(pd.read_csv(f"{folder}/summary.csv"))
    said = cli("report", folder).err
    page = Path(folder, "report.html").read_text("utf-8")
    for text in said, page:
        assert f"from ptw 0.1.0, and this is ptw {ptw.__version__}" in text
        assert "edited" not in text
    assert manifest(folder)["title"] in page
    del before[".ptw-files"]
    assert contents(folder).items() >= before.items()


def test_a_simulation_is_made_longer_and_is_then_a_fresh_run(cli):
    longer = ["simulate", "strata.toml", "--replications", 12_000, "--workers", 1, "--out"]
    said = cli(*longer, "simulate/strata").err
    assert "10,000 trials are from ptw 0.1.0, so this run starts afresh" in said
    cli(*longer, "fresh")
    assert contents("simulate/strata") == contents("fresh")


def test_a_plan_is_reproduced_and_made_again_in_its_folder(cli):
    stored = pd.read_csv("plan/plan.csv").iloc[0]
    planned = ptw.exact("plan/planned.toml", workers=1)
    power = planned.query("scenario == 1 and metric == 'rejection_better'").estimate.iloc[0]
    assert power == pytest.approx(stored["power"])
    ptw.plan("plan.toml", out="plan", workers=1)
    again = pd.read_csv("plan/plan.csv").iloc[0]
    assert dict(again[stored.index]) == pytest.approx(dict(stored))


def test_the_manuals_own_parts_run_unchanged(cli, monkeypatch):
    monkeypatch.chdir("own-parts")
    for number, line in enumerate(Path("commands.txt").read_text("utf-8").splitlines(), 1):
        words = shlex.split(line)[1:]
        if words[0] == "explain":
            assert "Poisson" in cli(*words).out
        else:
            cli(*words, "--out", number, "--workers", 1)
            cli("check", number, f"summary-{number}.csv")


def test_no_fixture_holds_a_path():
    files = [path for path in RELEASE.rglob("*") if path.is_file() and path.suffix != ".pyc"]
    assert len(files) > 40
    for path in files:
        raw = path.read_bytes()
        raw = zlib.decompress(raw[32:]) if path.name == ".ptw-kept" else raw
        assert not re.search(rb"(?<![\w.])/[a-z]{3,}/", raw), path


def test_the_page_on_upgrading_is_for_this_version_and_tells_the_earlier_ones_apart():
    assert f"This is ptw {ptw.__version__}." in (ROOT / "docs/upgrading.md").read_text("utf-8")
    first = [ROOT / "tests/format-1" / command for command in ("simulate", "exact")]
    for folder in [*first, *FOLDERS]:
        assert manifest(folder)["versions"]["ptw"] == "0.1.0" != ptw.__version__
        assert Path(folder, ".ptw-files").exists() == (folder not in first)
