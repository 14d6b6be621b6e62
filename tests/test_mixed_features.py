"""Whatever features a protocol mixes, it is refused with a reason or every engine agrees on it."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from protocols import Protocol
from support import Follower, simulated, write

import ptw
from ptw.commands.studies import open_study
from ptw.engines.final_analysis import declared
from ptw.engines.simulate import simulate_trials
from ptw.results.glossary import PROPORTIONS, entry
from ptw.scenario.claiming import claims_in_parts, compared_arms

TRIALS = 24


def accepted(seed):
    """Return the first protocol from this seed on that is not refused."""
    for attempt in range(100 * seed, 100 * seed + 100):
        keys = Protocol(attempt, null=seed % 2 == 1).keys
        try:
            return keys, open_study(keys).scenarios[0]
        except ptw.InputError:
            continue
    raise AssertionError("every protocol was refused")


def course(scenario, numbers, recorders=()):
    """Return each trial's patients, ending and claims, in the order of the trials' numbers."""
    results = simulate_trials(scenario, numbers, recorders)
    claims = claims_in_parts(scenario, declared(results, scenario))
    rows = np.vstack([results.assigned, results.decision_state.ending(), *claims])
    return rows[:, np.argsort(results.number)]


def check_engines_agree(keys, scenario, null):
    quickest = course(scenario, range(TRIALS))
    np.testing.assert_array_equal(quickest, course(scenario, range(TRIALS), [Follower()]))
    np.testing.assert_array_equal(quickest[:, 5:7], course(scenario, range(5, 7)))
    found = simulated(keys, TRIALS)
    for (metric, _), (estimate, _) in found.items():
        assert entry(metric) not in PROPORTIONS or -1e-9 <= estimate <= 1 + 1e-9, metric
    if null and not any("and" in one for one in keys["stopping"]["decision"]):
        assert found["false_rejection", ""] == found["rejection", ""]
    return quickest[scenario.arms + 1 :][: len(compared_arms(scenario)), 0]


def check_reads_back(cli, keys, scenario, better):
    file = write(keys | {"replications": 20})
    assert cli("explain", file).out
    assert cli("trial", file).out
    Path("patients.csv").write_text(cli("trial", file, "--format", "csv").out, "utf-8")
    analysis = cli("analyze", "patients.csv", "--design", file, "--format", "csv")
    rows = pd.read_csv(io.StringIO(analysis.out))
    told = rows[rows.metric.str.contains(".declared_better", regex=False)]
    declared_there = set(zip(told.metric.str.split(".", n=2).str[2], told.treatment, strict=True))
    compared = zip(compared_arms(scenario), better, strict=True)
    expected = {part.label("declared_better", arm) for (part, arm), claim in compared if claim}
    assert declared_there == expected


@pytest.mark.parametrize("seed", range(12))
def test_a_mixed_protocol(cli, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        keys, scenario = accepted(seed)
        print(keys)  # it is shown only on a failure
        better = check_engines_agree(keys, scenario, null=seed % 2 == 1)
        check_reads_back(cli, keys, scenario, better)
