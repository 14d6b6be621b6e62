"""Adding trials to a finished run, and running to a precision."""

import itertools
import sys
from pathlib import Path

import pandas as pd
import pytest
from results.test_results import contents
from support import scenario, write

import ptw
from ptw.commands.studies import open_study
from ptw.results import blocks
from ptw.results.blocks import TrialBlocks
from ptw.results.glossary import PROPORTIONS

STOPS = {"rule": "posterior", "every": 4, "success": 0.9}
KEYS = scenario(["rpw", "complete"], 8, stopping=STOPS, analysis={"test": "wald"})
SHORT, LONG = ("--replications", 10_000), ("--replications", 23_456)
RULE = """
import numpy as np, ptw, leaning
class Lean(ptw.Rule):
    name = "lean"
    def probabilities(self, trials):
        first = leaning.FIRST + float(open("more.txt").read())
        return np.array([[first], [1 - first]]).repeat(trials.size, axis=1)
"""


@pytest.fixture
def computed(monkeypatch):
    """The numbers of the trials that each block computes in this process."""
    numbers, run_block = [], blocks.run_block
    monkeypatch.setattr(blocks, "run_block", lambda b: numbers.append(b.numbers) or run_block(b))
    return numbers


def run(cli, keys, *more, out="out", status=0):
    return cli("simulate", write(keys), "--out", out, "--workers", 1, *more, status=status)


@pytest.mark.parametrize("size", [37, 4321, 20_000])
def test_blocks_cover_a_run_and_begin_a_longer_one(monkeypatch, size):
    monkeypatch.setattr("ptw.results.blocks.block_size", lambda scenario: size)
    runs = [
        TrialBlocks(open_study(KEYS, replications=n).scenarios[:1]) for n in (7, 10_000, 51_001)
    ]
    for shorter, longer in itertools.pairwise(runs):
        assert [n for b in longer for n in b.numbers] == [
            *range(longer[0].scenario.trial.replications)
        ]
        assert max(len(block.numbers) for block in longer) <= size
        assert all(a.numbers == b.numbers for a, b in zip(shorter, longer, strict=False) if a.whole)
    assert runs[1][len(runs[1]) - 1].whole
    most = TrialBlocks(open_study(KEYS, replications=10**9).scenarios[:1])
    assert most[len(most) - 1].numbers.stop == 10**9


def test_only_the_new_trials_are_computed_and_the_bytes_are_one_runs(cli, computed):
    cli("simulate", write(KEYS), "--out", "long", "--workers", 2, *LONG)
    run(cli, KEYS | {"title": "Another"}, *SHORT)
    computed.clear()
    assert "Adding to the 10,000 trials" in run(cli, KEYS, "--replications", 20_500).err
    assert sum(map(len, computed)) == 2 * 10_500
    computed.clear()
    run(cli, KEYS, *LONG)  # the last run ended inside a block
    assert sum(map(len, computed)) == 2 * 3_456
    assert {"differences.csv", "looks.csv"} < contents("out").keys()
    assert contents("out") == contents("long")


@pytest.mark.parametrize("change", ["seed", "no seed", "key", "build", "damage", "fewer", "exact"])
def test_nothing_is_reused_unless_all_else_is_the_same(cli, computed, monkeypatch, change):
    keys = scenario(patients=3)
    if change == "no seed":
        del keys["seed"]
    run(cli, keys, "--replications", 50_000 if change == "fewer" else 10_000)
    keys |= {"seed": {"seed": 2}, "key": {"delay": 1}}.get(change, {})
    if change == "build":
        monkeypatch.setattr("ptw.commands.saved_sums.build", lambda: "another")
    if change == "damage":
        Path("out/.ptw-kept").write_bytes(Path("out/.ptw-kept").read_bytes()[:-9])
    if change == "exact":
        cli("exact", write(keys), "--out", "out")
        assert ".ptw-kept" not in contents("out")
    computed.clear()
    assert "Adding" not in run(cli, keys, *LONG).err
    assert sum(map(len, computed)) == 23_456


@pytest.mark.parametrize("changed", [None, "lean.py", "leaning.py", "more.txt"])
def test_a_users_part_must_be_the_same_with_all_that_it_reads(cli, monkeypatch, changed):
    files = {"lean.py": RULE, "leaning.py": "FIRST = 0.3\n", "more.txt": "0.1"}
    for name, text in files.items():
        Path(name).write_text(text)
    monkeypatch.syspath_prepend(Path.cwd())
    try:
        run(cli, scenario("lean", 3), "--plugin", "lean.py", *SHORT)
        if changed:
            Path(changed).write_text(files[changed] + "1")
        said = run(cli, scenario("lean", 3), "--plugin", "lean.py", *LONG).err
    finally:
        sys.modules.pop("leaning", None)
    assert ("Adding" in said) == (changed is None)


@pytest.mark.parametrize("more", [LONG, ("--precision", 0.003)])
def test_a_longer_run_that_is_interrupted_leaves_the_shorter(cli, computed, monkeypatch, more):
    def interrupt(self, files, remove):
        raise KeyboardInterrupt

    for out in ("out", "unbroken"):
        run(cli, KEYS, *SHORT, out=out)
    short = contents("out")
    run(cli, KEYS, *more, out="unbroken")
    with monkeypatch.context() as patch:
        patch.setattr("ptw.storage.ResultFolder.publish", interrupt)
        run(cli, KEYS, *more, status=130)
    assert short.items() <= contents("out").items()
    computed.clear()
    run(cli, KEYS, *more)
    assert not computed and contents("out") == contents("unbroken")


def test_precision_is_reached_with_few_trials_to_spare_and_the_manifest_repeats_it(cli):
    run(cli, KEYS, "--precision", 0.003)
    tables = pd.concat([pd.read_csv(f"out/{name}.csv") for name in ("summary", "looks")])
    assert 0.0027 < tables[tables.metric.isin(PROPORTIONS)].mcse.max() <= 0.003
    cli("simulate", "out/manifest.json", "--out", "again")
    assert contents("out") == contents("again")
    frame = ptw.simulate(KEYS, precision=0.003, workers=1)
    assert frame.equals(ptw.simulate(KEYS, replications=frame.attrs["replications"], workers=1))


def test_a_design_whose_probabilities_are_extreme_needs_fewer_trials():
    frame = ptw.simulate(scenario("block", 40, (0.05, 0.95)), precision=0.001, workers=1)
    assert frame.attrs["replications"] == 10_000  # a probability of one half would need 250,000


@pytest.mark.parametrize("precision", [0, -1, 1e-6, 5, float("nan"), "0.01", True])
def test_a_precision_that_cannot_be_used_is_refused(precision):
    with pytest.raises(ptw.InputError, match=r"precision: .* cannot be used"):
        ptw.simulate(KEYS, precision=precision)


def test_precision_and_replications_exclude_each_other(cli):
    assert "keep one" in run(cli, KEYS, "--precision", 0.01, *SHORT, status=2).err
