"""The frontier, against one linear programme over every state and choice."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from support import exact, scenario, write

import ptw
from ptw.results.frontier import TOLERANCE, frontier


def fewest_failures(patients, low, high, level, both, power):
    """A variable is a state's weight that goes to an arm, or at the end to a verdict."""
    states = [s for s in itertools.product(range(patients + 1), repeat=4) if sum(s) <= patients]
    place = {state: row for row, state in enumerate(states)}
    flow = np.kron(np.eye(len(states)), [1, 1])
    for state, step in itertools.product(states, np.eye(4, dtype=int)):
        if sum(state) < patients:
            flow[place[tuple(state + step)], 2 * place[state] + step[2:].sum()] = -1
    s0, f0, s1, f1 = np.repeat(states, 2, axis=0).T
    rejects = np.tile([0, 1], len(states))

    def chance(p, q):
        return p**s0 * (1 - p) ** f0 * q**s1 * (1 - q) ** f1 * (s0 + f0 + s1 + f1 == patients)

    either = (chance(low, high) + chance(high, low)) / 2
    rows = [rejects * chance(p, p) for p in np.linspace(0, 1, 101)]
    rows.append(-rejects * (either if both else chance(low, high)))
    start = np.eye(len(states))[0]
    return linprog(either * (f0 + f1), rows, [level] * 101 + [-power], flow, start).fun


@pytest.mark.parametrize("both", [True, False])
def test_the_curve_is_the_optimum_of_the_whole_programme(both):
    question = (8, 0.2, 0.9, 0.1, both)
    curve = frontier(*question)
    assert len(curve) > 8 and curve[-1, 1] > curve[0, 1] + 0.1
    for power, failures in curve[[0, 3, 6, -2]]:
        assert -1e-7 < fewest_failures(*question, power) - failures < 3 * TOLERANCE
    assert fewest_failures(*question, curve[-1, 0] + 0.005) is None


def test_designs_are_placed_beside_it_and_drawn(cli):
    keys = scenario(patients=10, success=None, analysis={"test": "score", "exact": "conditional"})
    keys["treatments"] = {"risk": [[0.9, 0.2], [0.5, 0.5]]}
    keys["design"] = [{"rule": "thompson"}, {"rule": "complete", "weights": [1, 2]}]
    assert (
        "from best" in cli("exact", write(keys), "--frontier", "--out", "out", "--workers", 1).out
    )
    summary = pd.read_csv("out/summary.csv").query("treatment.isna() and risk == '0.9/0.2'")
    found = summary.pivot_table("estimate", "metric", "design")
    assert (found.loc["frontier_gap"] > 0).all()
    # Its weights favor the better arm only by luck, so it is no better than an even coin.
    own = found.loc["frontier_failures"] + found.loc["frontier_gap"]
    assert own.tolist() == pytest.approx([5.5, found.loc["failures", "thompson"]])
    cli("report", "out")
    assert "--frontier" in Path("out/report.html").read_text("utf-8")
    assert all(Path(f"out/figures/ptw-{name}.svg").exists() for name in ("frontier", "error"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "needs a test"),
        ({"analysis": {}, "success": (0.5, 0.5)}, "no scenario has a difference"),
        ({"analysis": {}, "patients": 101}, "at most 100 patients"),
        ({"analysis": {}, "stopping": {"rule": "urn"}}, "stops early"),
        ({"analysis": {}, "success": (0.1, 0.2, 0.3)}, "two known binary outcomes"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(ptw.InputError, match=words):
        exact(scenario(**keys), frontier=True)
