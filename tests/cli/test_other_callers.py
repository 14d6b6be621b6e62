"""Scenarios as JSON or on standard input, the summary as CSV, and the same from Python."""

import io
import json
import sys
import tomllib
import warnings
from pathlib import Path

import pytest
from support import CONFIGS, scenario, write

import ptw
from ptw.commands.studies import open_study
from ptw.reports.page import Page

KEYS = scenario("rpw", 20, replications=100, analysis={"test": "wald"})
#: The other two are a real trial's design, and a search.
EXAMPLES = [one for one in sorted(CONFIGS.glob("*.toml")) if one.stem not in ("ecmo", "optimize")]


@pytest.fixture
def pipe(monkeypatch):
    def fill(raw):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(raw)))

    return fill


def as_floats(value):
    """R has no other numbers, unless it is asked."""
    if isinstance(value, dict):
        return {key: as_floats(part) for key, part in value.items()}
    if isinstance(value, list):
        return [as_floats(part) for part in value]
    return float(value) if type(value) is int else value


@pytest.mark.parametrize("verb", ["simulate", "exact"])
def test_every_way_in_prints_the_summary_that_the_toml_file_saves(cli, pipe, verb):
    toml = Path(write(KEYS))
    cli(verb, toml, "--out", "out", "--workers", 1)
    saved = Path("out/summary.csv").read_text("utf-8")
    text = json.dumps(as_floats(KEYS) | {"horizon": None})
    Path("trial.json").write_text(text, "utf-16")
    manifest = Path("out/manifest.json").read_bytes()
    Path("copy.json").write_bytes(manifest)
    options = "--format", "csv", "--workers", 1
    for file in (toml, "trial.json", "copy.json"):
        assert cli(verb, file, *options).out == saved
    for raw in (toml.read_bytes(), text.encode(), manifest):
        pipe(raw)
        assert cli(verb, "-", *options).out == saved
    assert not Path("results").exists()
    assert cli(verb, toml, *options, "--out", "again").out == saved
    assert Path("again/summary.csv").read_text("utf-8") == saved


@pytest.mark.parametrize("file", EXAMPLES, ids=lambda file: file.stem)
def test_whole_numbers_may_come_as_floats(file):
    keys = tomllib.loads(file.read_text("utf-8"))
    whole, floats = open_study(keys), open_study(as_floats(keys))
    assert floats.shown == whole.shown and floats.warnings == whole.warnings
    for one, other in zip(whole.scenarios, floats.scenarios, strict=True):
        assert (one.name, one.trial, one.rule_keys) == (other.name, other.trial, other.rule_keys)


def test_options_from_python_may_be_floats_too():
    whole = ptw.simulate(KEYS, replications=50, seed=3, workers=1)
    floats = ptw.simulate(as_floats(KEYS), replications=50.0, seed=3.0, workers=1.0)
    assert floats.equals(whole) and repr(floats.attrs) == repr(whole.attrs)
    counted = ptw.analyze(counts=[(17, 31), (56, 69)], future=20)
    assert ptw.analyze(counts=[(17.0, 31.0), (56.0, 69.0)], future=20.0).equals(counted)


@pytest.mark.parametrize(
    ("raw", "said"),
    [
        (b"", "standard input: holds nothing"),
        (b'{"patients": 20,}', "standard input: not valid JSON"),
        (b'{"patients": 20, "patients": 30}', "'patients' is given twice"),
        (b'{"a": ' + b"[" * 200 + b"]" * 200 + b"}", "nested more than"),
        (json.dumps(KEYS | {"patients": float("nan")}).encode(), "standard input: patients: "),
        (json.dumps(KEYS | {"patients": 20.5}).encode(), "standard input: patients: "),
        (json.dumps(KEYS | {"title": "\ud800"}).encode(), "standard input: not valid JSON"),
        (b"patients = ", "standard input: not valid TOML"),
    ],
)
def test_bad_input_is_refused(cli, pipe, raw, said):
    pipe(raw)
    assert said in cli("simulate", "-", status=2).err


def test_options_that_csv_cannot_honor_are_refused(cli):
    file = write(KEYS)
    assert "one file" in cli("simulate", file, file, "--format", "csv", status=2).err
    for option in ("--report", "--per-trial"):
        assert "give --out" in cli("simulate", file, option, "--format", "csv", status=2).err


def test_python_explains_as_the_command_does(cli):
    file = write(KEYS | {"design": {"rule": "model-I", "gfu": 3}})
    said = cli("explain", file)
    with pytest.warns(UserWarning, match="gfu") as caught:
        assert ptw.explain(file) + "\n" == said.out
    assert caught[0].filename == __file__ and str(caught[0].message) in said.err


def test_python_writes_a_folders_report(cli, monkeypatch):
    monkeypatch.setattr("ptw.reports.study.study_page", lambda run: Page(run.study.title, {}))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ptw.exact(KEYS | {"title": "An urn"}, out="out", workers=1)
    page = ptw.report("out")
    assert page == Path("out/report.html") and "An urn" in page.read_text("utf-8")
    assert ptw.report("out") == page  # no import has put a package in the function's place


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"design": {"rule": "model-I", "gfu": [1, 2, 3]}}, "design.gfu"),
        ({"treatments": {"success": [0.5, 0.8]}, "delay": 20}, "delay"),
        ({}, "patients"),
    ],
)
def test_exact_names_the_key_that_makes_a_design_too_large(keys, key):
    given = scenario("thompson", 300, (0.5, 0.8, 0.9)) | keys
    with pytest.raises(ptw.InputError, match=f"^scenario: {key}: .* too many states"):
        ptw.exact(given, workers=1)
