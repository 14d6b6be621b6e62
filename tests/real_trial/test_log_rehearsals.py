"""A simulated trial, taken look by look through `ptw trial` and the log, ends as it did."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from protocols import Protocol
from support import write

import ptw
from ptw.commands.studies import open_study
from ptw.engines.single import single_trial
from ptw.real_trial.review import review


def with_looks(seed):
    """Return the first protocol from this seed on whose first trial has an interim look."""
    for attempt in range(100 * seed, 100 * seed + 100):
        keys = Protocol(attempt).keys | {"replications": 4}
        try:
            scenario = open_study(keys).scenarios[0]
        except ptw.InputError:
            continue
        trial = single_trial(scenario, 0)
        if trial.looks and not trial.looks[0].last and trial.looks[0].data.assigned.any():
            return keys, scenario, trial
    raise AssertionError("no protocol had an interim look")


def analyzed(cli, design, look, *flags):
    Path("cut.csv").write_text(cli("trial", design, "--look", look, "--format", "csv").out, "utf-8")
    flags = ("--design", design, "--log", "trial.log", "--format", "csv", *flags)
    result = cli("analyze", "cut.csv", *flags)
    for doubt in ("deviation", "have changed", "has changed", "not credible"):
        assert doubt not in result.err
    return pd.read_csv(io.StringIO(result.out), keep_default_na=False, na_values={"estimate": ""})


def check_look(rows, scenario, look):
    """Check the rows of one look against the simulator's own record of it."""
    expected = review(scenario.names, scenario, look)
    prefix = f"look.{expected.look}."
    own = rows[rows.metric.str.startswith(prefix)]
    found = dict(zip(zip(own.metric.str[len(prefix) :], own.treatment), own.estimate))  # noqa: B905
    assert found["patients", ""] == expected.patients
    for counted in expected.clock.keys() - {"time"}:
        assert found[counted, ""] == expected.clock[counted]
    for one in expected.quantities:
        step = f"{one.step}.{one.subgroup}" if one.subgroup else one.step
        figures = [found[f"{name}.{step}", one.treatment] for name in ("quantity", "bound", "met")]
        np.testing.assert_allclose(figures, [one.value, one.bound, one.met], atol=2e-4, rtol=1e-4)
    figures = ("patients", "responses", "events", "time", "quantity", "bound", "met")
    assert {key for key in found if key[0].split(".")[0] not in figures} == set(expected.happened)


def rehearse(cli, keys, scenario, trial):
    design = write(keys)
    for place, look in enumerate(trial.looks):
        if not look.last:
            rows = analyzed(cli, design, look.number + 1, "--look")
            for earlier in trial.looks[: place + 1]:
                check_look(rows, scenario, earlier)
    rows = analyzed(cli, design, "final", "--final", "--adjusted-trials", 0)
    for look in trial.looks:
        check_look(rows, scenario, look)


@pytest.mark.parametrize("seed", [*range(6), 22])
def test_a_random_design_comes_to_the_simulators_decisions(cli, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        rehearse(cli, *with_looks(seed))


@pytest.mark.parametrize(
    ("adjust", "stopping"),
    [
        ("holm", {"crossing": "leave"}),
        (
            "bonferroni",
            {"futility": {"shape": "obrien-fleming", "power": 0.8}, "clock": "responses"},
        ),
    ],
)
def test_error_is_spent_as_in_the_simulator(cli, adjust, stopping):
    keys = {
        "seed": 1,
        "replications": 4,
        "patients": 90,
        "dropout": 0.1,
        "delay": {"distribution": "exponential", "mean": 5},
        "treatments": {"mean": [0, 0.2, 0.3]},
        "design": {"rule": "complete"},
        "analysis": {"test": "t", "alternative": "better", "adjust": adjust},
        "stopping": {"rule": "spending", "looks": [30, 50, 70], **stopping},
    }
    scenario = open_study(keys).scenarios[0]
    trial = single_trial(scenario, 0)
    assert len(trial.looks) > 1
    rehearse(cli, keys, scenario, trial)


def test_a_look_that_the_trial_did_not_hold_is_refused(cli):
    keys, _, trial = with_looks(0)
    refusal = cli("trial", write(keys), "--look", len(trial.looks) + 1, status=2).err
    assert "has no look" in refusal and "final" in refusal
