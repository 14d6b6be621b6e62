"""Two searches with known answers. Each answer is judged afresh, by its own file."""

import statistics
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import ptw

TWO_STAGE = {
    "patients": "$patients",
    "treatments": {"names": ["control", "new"]},
    "design": {"rule": "block", "size": 2},
    "truth": [
        {"name": "alike", "success": [0.2, 0.2]},
        {"name": "alike, high", "success": [0.35, 0.35]},
        {"name": "works", "success": [0.2, 0.5]},
    ],
    "parameters": {
        "patients": {"from": 60, "to": 100, "step": 4},
        "look": {"from": 16, "to": 56, "step": 4},
        "stop": {"from": 0.5, "to": 0.9, "step": 0.05},
        "win": {"from": 0.94, "to": 0.99, "step": 0.005},
    },
    "stopping": {
        "looks": ["$look"],
        "decision": [
            {"when": "better", "above": "$win", "then": "success"},
            {"when": "better", "below": "$stop", "then": "futility", "at": "interim"},
        ],
    },
    "optimize": {
        "minimize": "sample_size",
        "over": ["alike", "works"],
        "require": [
            {"metric": "false_rejection", "at_most": 0.05},
            {"metric": "rejection_better", "treatment": "new", "truth": "works", "at_least": 0.8},
        ],
    },
}
FOUR_ARMS = {
    "patients": 1500,
    "horizon": 2000,
    "adopt": "declared",
    "delay": 40,
    "treatments": {"names": ["control", "A", "B", "C"]},
    "truth": [
        {"name": "alike", "risk": [0.3] * 4},
        {"name": "alike, low risk", "risk": [0.2] * 4},
        {"name": "alike, improving", "risk": [0.3] * 4, "trend": {"size": -0.43}},
        {"name": "B works", "risk": 0.3, "odds_ratio": [1, 1, 0.6, 1]},
        {"name": "all harm", "risk": 0.3, "odds_ratio": [1, 1.15, 1.3, 1.45]},
    ],
    "parameters": {
        "first": {"from": 100, "to": 600, "step": 20},
        "gap": {"from": 50, "to": 400, "step": 25},
        "lean": {"from": 0, "to": 3},
        "drop": {"from": 0.01, "to": 0.6},
        "win": {"from": 0.99, "to": 0.9995},
    },
    "design": {
        "rule": "thompson",
        "update_every": "look",
        "control_share": "match",
        "burn_in": "$first",
        "power": "$lean",
    },
    "stopping": {
        "first": "$first",
        "every": "$gap",
        "decision": [
            {"when": "better", "above": "$win", "then": "success"},
            {"when": "better", "below": "$drop", "then": "drop", "at": "interim"},
        ],
    },
    "optimize": {
        "minimize": "regret_total",
        "over": ["B works", "all harm"],
        "require": [
            {"metric": "false_rejection", "at_most": 0.025},
            {"metric": "rejection_better", "treatment": "B", "truth": "B works", "at_least": 0.85},
        ],
    },
}
#: The trials under each truth on which a simulated answer is judged.
FRESH_TRIALS = 200_000


class Problem(NamedTuple):
    keys: dict[str, Any]
    minutes: float
    #: The optimum's objective, or the best that is known.
    best: float
    #: How far above that an answer may be, in percent.
    allowed: float


PROBLEMS = {
    "Two stages, exact": Problem(TWO_STAGE, 1, 48.257865, 1),
    "Four arms, simulated": Problem(FOUR_ARMS, 2, 43.62, 6),
}


class Judged(NamedTuple):
    seconds: float
    #: How far the objective is above the best, in percent.
    excess: float
    #: The worst figure of each constraint.
    figures: list[float]
    #: How many hold to within two errors; none if the search itself says that it failed.
    met: int


def judged(problem: Problem, seed: int) -> Judged:
    began = time.perf_counter()
    found = ptw.optimize(problem.keys, minutes=problem.minutes, seed=seed)
    seconds = time.perf_counter() - began
    if found.method[0] == "exact":
        fresh = ptw.exact(found.attrs["scenario"])
    else:
        fresh = ptw.simulate(found.attrs["scenario"], seed=10**9 + seed, replications=FRESH_TRIALS)
    goals = problem.keys["optimize"]
    objective = statistics.mean(
        row.estimate for row in _rows(fresh, goals["minimize"], "", goals["over"])
    )
    figures = []
    met = 0
    for required in goals["require"]:
        truths = [required["truth"]] if "truth" in required else set(fresh.truth)
        sign = 1 if "at_most" in required else -1
        rows = _rows(fresh, required["metric"], required.get("treatment", ""), truths)
        worst = max(rows, key=lambda row: sign * row.estimate)
        figures.append(worst.estimate)
        limit = required.get("at_most", required.get("at_least"))
        if sign * (worst.estimate - limit) <= 2 * worst.mcse and found.attrs["met"]:
            met += 1
    return Judged(seconds, 100 * (objective / problem.best - 1), figures, met)


def _rows(table: Any, metric: str, treatment: str, truths: Any) -> Iterator[Any]:
    for row in table.itertuples():
        if (row.metric, row.treatment) == (metric, treatment) and row.truth in truths:
            yield row
