"""The shipped scenarios against the papers' figures. `make results` runs them at full size."""

import csv
import re
from pathlib import Path

import pytest
from support import CONFIGS, ROOT

from ptw.commands.studies import open_study
from ptw.examples import examples

EXPECTED = sorted(
    path.name.removesuffix(".expected.csv") for path in CONFIGS.glob("*.expected.csv")
)
TRIALS = {"lecoutre-10000": 500, "simon-table3": 150, "simon-table2": 2000, "simon-dependent": 2000}
TRIALS |= {"bather-table2": 500, "lecoutre-table5": 3000, "wang-table2-1": 100}
TRIALS |= {"esett": 500, "adaptr": 5000, "platform": 2000, "thall-wathen": 4000}
TRIALS |= {"seamless": 3000}


def rows(path):
    return list(csv.reader(Path(path).read_text("utf-8").splitlines()))


@pytest.mark.parametrize("name", EXPECTED)
def test_simulation_gives_the_expected_figures(cli, name):
    trials = TRIALS.get(name, 20_000)
    cli("simulate", examples()[name], "--replications", trials, "--workers", 1, "--out", "out")
    cli("check", "out", CONFIGS / f"{name}.expected.csv")
    for table in Path("out").glob("table*.csv"):  # the committed table has today's layout
        kept = rows(ROOT / "results" / "papers" / name / table.name)
        assert (rows(table)[0], len(rows(table))) == (kept[0], len(kept))


@pytest.mark.parametrize(
    "name", [name for name in EXPECTED if "ptw exact" in examples()[name].read_text("utf-8")]
)
def test_exact_gives_the_expected_figures_and_the_committed_table(cli, name):
    cli("exact", examples()[name], "--workers", 1, "--out", "out")
    cli("check", "out", CONFIGS / f"{name}.expected.csv")
    for table in open_study(examples()[name]).tables:
        assert rows(Path("out", table.file)) == rows(ROOT / "results/papers" / name / table.file)


def test_table_2_has_the_papers_layout(cli):
    cli("exact", examples()["lecoutre-table2"], "--out", "out")
    assert rows("out/table2.csv") == [
        ["treatment", "Model I n0=2", "Model I n0=0", "Model II a=0", "limit"],
        ["t2", "0.618 (0.149)", "0.649 (0.186)", "0.661 (0.101)", "0.667"],
    ]


@pytest.mark.parametrize("name", ["gaming", "azt"])
def test_the_comparisons_hold_every_rule(name):
    from ptw.rules.table import RULES

    rules = {scenario.rule for scenario in open_study(examples()[name]).scenarios}
    assert all(any(issubclass(used, rule) for used in rules) for rule in RULES.values())


def test_the_gaming_table_is_ranked(cli):
    cli("simulate", examples()["gaming"], "--replications", 2000, "--workers", 1, "--out", "out")
    ranked = rows("out/table-gaming.csv")[1:]
    assert [row[1] for row in ranked] == sorted((row[1] for row in ranked), reverse=True)
    assert (ranked[0][0], ranked[-1][0]) == ("zelen", "complete")


def test_init_alone_says_what_to_run_next(cli):
    assert "  ptw simulate scenario.toml\n" in cli("init").out
    assert "starter.toml" not in Path("scenario.toml").read_text("utf-8")


@pytest.mark.parametrize("name", examples())
def test_init_writes_an_example_and_the_files_that_its_commands_need(cli, name):
    out = cli("init", name).out
    first = out.splitlines()[1].split()
    assert first == ["ptw", "explain", f"{name}.toml"] and cli(*first[1:]).out
    needed = re.findall(r"\S+\.(?:toml|csv)\b", out.partition("Next:")[2])
    assert needed and all(Path(file).exists() for file in needed)
    assert "already exists" in cli("init", name, status=2).err
