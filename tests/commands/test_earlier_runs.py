"""What ptw says of a stored run that has been edited, or is about to be replaced."""

from pathlib import Path

import pytest
from support import scenario, write

KEYS = scenario(patients=6, title="As run")


@pytest.fixture
def simulate(cli):
    return lambda *more, keys=KEYS: (
        cli("simulate", write(keys), "--out", "out", "--workers", 1, *more).err
    )


@pytest.fixture
def report(cli, monkeypatch):
    """Gives what the terminal and the page say. Pictures are slow, and no part of this."""
    monkeypatch.setattr("ptw.reports.study.trial_pictures", lambda outline: [])
    return lambda: (cli("report", "out").err, Path("out/report.html").read_text("utf-8"))


def edit(name, old, new):
    path = Path("out", name)
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("manifest.json", "0.8", "0.9"), ("summary.csv", "failures,,1.", "failures,,0.")],
)
def test_a_report_says_which_file_was_edited(simulate, report, name, old, new):
    simulate("--replications", 200)
    assert not any("edited" in said for said in report())
    edit(name, old, new)
    for _ in range(2):  # a report must not come to vouch for the edit
        for said in report():
            assert f"{name} has been edited" in said
            assert said.count("has been edited") == 1


def test_an_edit_is_named_even_if_it_makes_the_folder_unreadable(cli, simulate):
    simulate("--replications", 200)
    edit("manifest.json", '"patients": 6', '"patients": 7')
    assert "manifest.json has been edited" in cli("report", "out", status=2).err


@pytest.mark.parametrize(
    ("more", "keys", "trials"),
    [
        (["--replications", 300], KEYS, "300"),
        (["--replications", 300, "--quiet"], KEYS | {"seed": 2}, "300"),
        (["--precision", 0.05], KEYS | {"patients": 8}, "1,000"),
    ],
)
def test_a_shorter_run_says_that_it_replaces_a_longer(simulate, more, keys, trials):
    assert "replaces" not in simulate("--replications", 2000)
    assert f"{trials} trials replaces a longer one, of 2,000" in simulate(*more, keys=keys)


def test_a_run_that_is_no_shorter_says_nothing_of_replacing(cli, simulate):
    cli("exact", write(KEYS), "--out", "out")
    for more in ["--replications", 300], ["--replications", 300], ["--replications", 10_000]:
        assert "replaces" not in simulate(*more)
    assert "replaces" not in simulate("--precision", 0.05)
