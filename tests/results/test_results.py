"""Result folders, what the terminal shows, and `ptw check`."""

import csv
import io
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, scenario, write

import ptw
from ptw.numerics.moments import Summary
from ptw.results.csv_text import as_text, as_typed, keyed_chunks

TABLE = {"file": "wide.csv", "rows": "design", "columns": "treatment", "cell": "{allocation:.2f}"}


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_one_seed_gives_the_same_bytes_on_one_and_two_workers(cli):
    keys = scenario(["rpw", "thompson"], replications=35_000, delay=[0, 2], horizon=50)
    for workers in (1, 2):
        cli("simulate", write(keys), "--workers", workers, "--out", workers)
    assert contents("1") == contents("2")


@pytest.mark.parametrize("verb", ["simulate", "exact"])
def test_a_run_from_its_manifest_gives_the_same_bytes(cli, verb):
    keys = scenario(patients=[5, 8], table=TABLE | {"rows": "patients"})
    del keys["seed"]
    cli(verb, write(keys), "--out", "first", *["--replications", "1e3"] * (verb == "simulate"))
    cli(verb, "first/manifest.json", "--out", "again")
    assert contents("first") == contents("again")


def test_a_drawn_seed_is_shown_and_recorded_and_zero_is_a_seed(cli):
    keys = scenario(replications=100)
    del keys["seed"]
    out = cli("simulate", write(keys)).out
    manifest = json.loads(Path("results/trial/manifest.json").read_text())
    assert f"seed {manifest['seed']}" in out
    assert manifest["format"] == 1 and manifest["resolved"][0]["design"]["gfu"] == 1
    assert ptw.simulate(keys, seed=0).equals(ptw.simulate(keys | {"seed": 0}))
    assert not ptw.simulate(keys).equals(ptw.simulate(keys))


def test_the_python_table_is_summary_csv_and_writes_nothing_unasked(cli, tmp_path):
    frame = ptw.simulate(scenario(delay=[0, 1]), replications=100)
    assert not list(tmp_path.iterdir())
    ptw.simulate(scenario(delay=[0, 1]), replications=100, out="out")
    written = pd.read_csv("out/summary.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(frame, written, rtol=1e-14, atol=0)


def test_a_new_run_removes_the_old_ones_files_but_not_the_users(cli):
    cli("exact", write(scenario(table=TABLE)), "--out", "out")
    Path("out/notes.csv").write_text("mine")
    cli("simulate", write(scenario()), "--out", "out")
    shown = ["manifest.json", "notes.csv", "summary.csv"]
    assert sorted(contents("out")) == [".ptw-files", ".ptw-kept", *shown]


def test_results_go_to_stdout_and_progress_to_stderr(cli):
    file = write(scenario(["rpw", "zelen"]))
    run = cli("simulate", file)
    assert re.search(r"zelen +0\.6\d\d ", run.out) and "results/trial" in run.out
    assert "100%" in run.err and "\x1b" not in run.err + run.out
    assert cli("simulate", file, "--quiet").err == ""
    assert cli("--version").out == f"ptw {ptw.__version__}\n"


def test_one_replication_has_no_error_to_give(cli):
    cli("simulate", write(scenario(replications=1)))
    row = pd.read_csv("results/trial/summary.csv").iloc[0]
    assert row.metric == "allocation" and np.isnan(row.mcse)


def test_names_stay_text_in_csv_and_on_the_terminal(cli):
    names = ["=1+1", "-2+3", "@SUM(A1)", "+x"]
    treatments = {"success": [0.5] * 4, "names": names}
    designs = [{"rule": "rpw", "name": "[bold]a[/]"}, {"rule": "zelen", "name": "=cmd|x"}]
    keys = scenario(title="[red]:smile:", treatments=treatments, table=TABLE) | {"design": designs}
    out = cli("simulate", write(keys), "--out", "out").out
    assert "[bold]a[/]" in out and "[red]:smile:" in out
    for file in ("out/summary.csv", "out/wide.csv"):
        cells = {cell for row in csv.reader(Path(file).read_text().splitlines()) for cell in row}
        assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]
        assert {"'=1+1", "'-2+3", "'=cmd|x"} <= cells
    cli("check", "out", "out/summary.csv")


@given(st.text("=+-@'1.e(/) a"))
def test_the_apostrophe_can_be_taken_off_again(text):
    assert text.startswith("'") or as_typed(as_text(text)) == text


@given(st.lists(st.lists(st.floats(-50, 50), min_size=1, max_size=100), min_size=1, max_size=4))
def test_merged_moments_are_those_of_the_whole(blocks):
    merged, whole = Summary(), np.concatenate(blocks)
    for block in blocks:
        part = Summary()
        part.add("x", "", np.array(block), np.ones(len(block)))
        merged.merge(part)
    gaps = whole - whole.mean()
    expected = (len(whole), whole.mean(), *((gaps**power).sum() for power in (2, 3, 4)))
    assert merged.moments[0] == pytest.approx(expected, rel=1e-9, abs=1e-5)


@pytest.fixture
def check(cli):
    """Against a run in which rpw's share on t1 is known to about 0.002."""
    cli("simulate", write(scenario(patients=[20, 100], replications=4000)), "--out", "out")

    def run(text, status):
        Path("expected.csv").write_text(text)
        return cli("check", "out", "expected.csv", status=status)

    return run


def test_check_allows_for_monte_carlo_error_and_rounding_and_no_more(check):
    head = "patients,metric,treatment,expected,mcse\n100,allocation,t1,"
    for good in ("0.367615,", "0.4,", "0.39,0.01"):
        assert "1 of 1" in check(head + good, 0).out
    for bad in ("0.385,", "0.40,", "0,"):
        assert "FAILED row 2, allocation t1 patients=100" in check(head + bad, 1).out
    check("Patients;Metric;Treatment;Expected\n100,0;allocation;t1;0,3676", 0)


def test_check_never_passes_what_it_did_not_compare(check):
    assert "no such figure" in check("patients,metric,treatment,expected\n50,regret,,1", 1).out
    assert "give its 'patients'" in check("metric,treatment,expected\nregret,,1", 2).err
    assert "nothing to check" in check("metric,treatment,expected\n", 2).err
    assert "did you mean 'patients'" in check("patient,metric,expected\n20,regret,1", 2).err
    assert "row 2" in check("patients,metric,expected\n20,regret,nan", 2).err


@pytest.mark.parametrize("verb", ["simulate", "exact"])
def test_format_1_still_opens(cli, verb):
    """These fixtures were written by the first release. Never regenerate them.

    That release missed a probability of exactly its futility bound, so its figures are those of a
    bound just below.
    """
    shutil.copytree(ROOT / "tests" / "format-1", "old")
    kept = pd.read_csv(f"old/{verb}/summary.csv")
    for source in ("old/scenario.toml", f"old/{verb}/manifest.json"):
        cli(verb, source, "--out", "as-stored", "--workers", 1)
        text, count = re.subn(r"(futility\W+)0\.2\b", r"\g<1>0.199999", Path(source).read_text())
        assert count
        Path(moved := f"moved{Path(source).suffix}").write_text(text)
        cli(verb, moved, "--out", "new", "--workers", 1)
        cli("check", "new", f"old/{verb}/summary.csv")
        assert set(kept.columns) <= set(pd.read_csv("new/summary.csv").columns)
        assert set(contents(f"old/{verb}")) <= set(contents("as-stored"))
    cli("report", f"old/{verb}")
    assert "Format 1" in Path(f"old/{verb}/report.html").read_text("utf-8")


def test_a_summarys_figures_are_not_taken_as_rounded(cli):
    cli("exact", write(scenario("complete", design={"weights": [1, 1]})), "--out", "even")
    cli("exact", write(scenario("complete", design={"weights": [23, 27]})), "--out", "uneven")
    Path("half.csv").write_text("metric,treatment,estimate\nallocation,t1,0.5\n")
    cli("check", "even", "half.csv")
    cli("check", "uneven", "half.csv", status=1)
    cli("simulate", "trial.toml", "--replications", 1, "--out", "one")
    assert "too few trials" in cli("check", "one", "half.csv", status=2).err


def test_an_often_undefined_test_is_pointed_out(cli):
    keys = scenario("block", success=(0.02, 0.98), analysis={"test": ["wald", "fisher"]})
    assert "undefined in up to 67% of trials" in cli("exact", write(keys)).out


def test_a_narrow_terminal_gets_every_column_whole(cli, monkeypatch):
    file = write(scenario(["rpw", "zelen"], analysis={}, horizon=50))
    wide = cli("exact", file).out
    monkeypatch.setattr("ptw.cli.terminal._width", lambda: 40)
    narrow = cli("exact", file).out
    assert set(re.findall(r"\d\.\d+", wide)) == set(re.findall(r"\d\.\d+", narrow))
    assert max(len(line) for line in narrow.splitlines() if line.startswith("zelen")) <= 40


def test_a_reader_that_leaves_is_no_failure():
    with subprocess.Popen([sys.executable, "-m", "ptw", "rules"], stdout=subprocess.PIPE) as run:
        run.stdout.close()
    assert run.returncode == 0


@given(st.lists(st.text('a ,"\r\n=é') | st.floats() | st.integers() | st.none(), min_size=1))
def test_csv_reads_back_cell_for_cell(cells):
    def written(cell):
        if isinstance(cell, float):
            return "" if np.isnan(cell) else "0.0" if cell == 0 else repr(cell)
        return as_text(cell) if isinstance(cell, str) else "" if cell is None else str(cell)

    text = b"".join(keyed_chunks(["head"], [((), [cells]), (cells, [cells])])).decode()
    row = list(map(written, cells))
    assert list(csv.reader(io.StringIO(text, newline=""))) == [["head"], row, row + row]


def test_a_long_table_comes_in_chunks():
    chunks = list(keyed_chunks(["key", "n"], [(["a"], zip(range(25_000)))]))
    assert len(chunks) == 3
    assert b"".join(chunks).decode() == "key,n\n" + "".join(f"a,{n}\n" for n in range(25_000))


def test_a_later_run_does_not_start_the_compiler(cli):
    arguments = ["simulate", str(write(scenario())), "--workers", "1"]
    cli(*arguments)
    script = "import atexit, sys, ptw.cli; atexit.register(lambda: print(*sys.modules))\n"
    later = [sys.executable, "-c", script + "ptw.cli.main()", *arguments, "--out", "later"]
    modules = set(subprocess.check_output(later, text=True).split())
    assert "numba" in modules
    assert not modules & {"numba.np.linalg", "scipy.linalg", "pandas", "matplotlib"}


def test_the_very_first_run_compiles_each_kind_of_design_ahead(monkeypatch):
    designs = [{"rule": rule} for rule in ("complete", "rpw", "rpw", "zelen")]
    keys, rehearsed = scenario() | {"design": designs}, []
    monkeypatch.setattr("ptw.results.simulated.rehearse", lambda *call: rehearsed.append(call[1]))
    for first in True, False:
        monkeypatch.setattr("ptw.results.simulated.never_drawn", lambda: first)  # noqa: B023
        ptw.simulate(keys, workers=1)
    (blocks,) = rehearsed
    assert [block.scenario.rule.name for block in blocks] == ["complete", "zelen", "rpw"]


@pytest.mark.parametrize("truths", [(0.4, 0.7), [[0.4, 0.7], [0.5, 0.5]]])
def test_decisions_alone_give_the_bias_that_they_give_beside_a_test(truths):
    stops = {"every": 2, "decision": [{"when": "better", "above": 0.9, "then": "success"}]}
    keys = scenario("rpw", 8, None, treatments={"success": truths}, stopping=stops)
    alone, beside = (
        ptw.exact(keys | more).query("metric in ('bias', 'rmse')").estimate.tolist()
        for more in ({}, {"analysis": {}})
    )
    assert len(alone) >= 4 and alone == pytest.approx(beside)
