"""P(best) for beta posteriors, carried from one response to the next by an exact recurrence.

With J(S) as in `quadrature`, a success on arm k, whose posterior was Beta(a, b), gives

    J(S) ← J(S) − J(S + k) / a                                    for k outside S,
    J(S) ← (a + b) / a · (A J(S) + Σ_j J(S + j)) / (A + B)        for k in S,

where A and B sum a and b over S, and j runs over the arms outside S. A failure swaps a with b
and A with B, and changes the sign of the larger sets' terms. Subtraction wears away relative
accuracy, so a trial is integrated afresh once any J has fallen far below its peak.
"""

import math
from functools import lru_cache
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.beta import log_integrals
from ptw.numerics.lanes import LANES, load, store

#: The recurrence holds 2^arms sets. With more arms than this, integrating each time is quicker.
MOST_TRACKED_ARMS = 8
_FALL = 1e-6

Memory = dict[str, Array]


@lru_cache(maxsize=8)
def _sets(arms: int) -> tuple[Array, Array, Array]:
    """The sets' members, smallest first; and the smaller and larger set of each link S to S + j."""
    sets = [frozenset(s) for size in range(arms) for s in combinations(range(arms), size + 1)]
    row = {s: i for i, s in enumerate(sets)}
    links = [(row[s], row[s | {j}]) for s in sets for j in range(arms) if j not in s]
    smaller, larger = np.array(links).T.copy()
    return np.array([[k in s for k in range(arms)] for s in sets]), smaller, larger


class BetaTracker:
    """Gives each arm's P(best) as value · exp(scale), so that it cannot underflow.

    `a` and `b` are the arms' priors. The caller keeps the `memory`, whose arrays have the trial
    axis last. It holds, by set, `value`, which is J over J at the last integration, and its `peak`
    since; by link, the `ratio` of the two J at that time; and by arm, log P(best) then, `scale`,
    and whether it was `open`. Links to a closed arm have ratio 0, so its responses move nothing.
    """

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        self.a, self.b = np.array(a, dtype=float), np.array(b, dtype=float)
        self.arms = len(self.a)

    def start(self, size: int) -> dict[str, Array]:
        none = np.zeros((self.arms, 1))
        first = self._integrate(none, none, none == 0)
        return {name: np.repeat(column, size, axis=1) for name, column in first.items()}

    def observe(
        self, memory: Memory, successes: Array, responses: Array, arm: Array, response: Array
    ) -> None:
        """Take in one response a trial, which the counts already hold. Arm −1 means none."""
        members, _, larger = _sets(self.arms)
        _advance(
            *(successes, responses, self.a, self.b, arm, response, members, larger),
            *(memory["best_value"], memory["best_peak"], memory["best_ratio"]),
        )

    def log_best(
        self, memory: Memory, successes: Array, responses: Array, open: Array | None = None
    ) -> Floats:
        """(arms, size): log P(best) up to a constant in each trial, and −inf for closed arms."""
        was_open = memory["best_open"]
        open = np.ones_like(was_open) if open is None else open
        worn = _find_worn(memory["best_value"], memory["best_peak"], was_open, open)
        if worn.any():
            columns = np.flatnonzero(worn)
            now = (part.take(columns, axis=1) for part in (successes, responses, open))
            for name, fresh in self._integrate(*now).items():
                memory[name][:, columns] = fresh
        return _log_odds(memory["best_value"], memory["best_scale"])

    def _integrate(self, successes: Array, responses: Array, open: Array) -> dict[str, Array]:
        members, smaller, larger = _sets(self.arms)
        a, b = self.a[:, None] + successes, self.b[:, None] + (responses - successes)
        logs = log_integrals(a, b, open, members)
        finite = np.maximum(logs, -1e300)
        return {
            "best_value": np.ones_like(logs),
            "best_peak": np.ones_like(logs),
            "best_ratio": np.exp(logs[larger] - finite[smaller]),
            "best_scale": logs[: self.arms] - finite[: self.arms].max(axis=0),
            "best_open": open,
        }


@kernel
def _advance(
    successes: Array,
    responses: Array,
    prior_a: Floats,
    prior_b: Floats,
    arm: Array,
    response: Array,
    members: Array,
    larger: Array,
    value: Floats,
    peak: Floats,
    ratio: Floats,
) -> None:
    arms, size = successes.shape
    work = np.empty((5, size))
    # `same` is a or A after a success and b or B after a failure; `both` is their sum.
    step, growth, same, both, flow = work[0], work[1], work[2], work[3], work[4]
    link = 0
    for s in range(len(members)):  # smallest first, so that larger sets still hold old values
        for t in range(size):
            same[t], both[t], flow[t] = 0.0, 0.0, 0.0
        for k in range(arms):
            if members[s, k]:
                a0, b0 = prior_a[k], prior_b[k]
                for t in range(size):
                    won, seen = successes[k, t], responses[k, t]
                    own = 1 if arm[t] == k else 0
                    a, b = a0 + (won - own), b0 + (seen - won - own)
                    same[t] += a if response[t] else b
                    both[t] += a0 + b0 + (seen - own)
        if s == 0:
            _own_terms(successes, responses, prior_a, prior_b, arm, response, step, growth)
        inside = 0
        for k in range(arms):
            inside |= int(members[s, k]) << k
        for k in range(arms):
            if not members[s, k]:
                above, weight = value[larger[link]], ratio[link]
                for t in range(size):
                    counts = (arm[t] == k) | ((inside >> (arm[t] & 31)) & 1 == 1)
                    term = above[t] * weight[t]
                    flow[t] += term if counts else 0.0
                link += 1
        now, top = value[s], peak[s]
        for t in range(size):
            within = (inside >> (arm[t] & 31)) & 1 == 1
            share = growth[t] / both[t]
            keep = share * same[t] * abs(step[t]) if within else 1.0
            now[t] = keep * now[t] + (share if within else -1.0) * step[t] * flow[t]
            top[t] = max(keep * top[t], now[t])


@kernel
def _own_terms(
    successes: Array,
    responses: Array,
    prior_a: Floats,
    prior_b: Floats,
    arm: Array,
    response: Array,
    step: Floats,
    growth: Floats,
) -> None:
    """For the arm that responded: `step` is 1/a or −1/b, and `growth` is a + b."""
    for t in range(len(arm)):
        step[t], growth[t] = 1.0, 1.0
    for k in range(len(successes)):
        a0, b0 = prior_a[k], prior_b[k]
        for t in range(len(arm)):
            won, seen = successes[k, t], responses[k, t]
            signed = a0 + (won - 1) if response[t] else -b0 - (seen - won - 1)
            step[t] = signed if arm[t] == k else step[t]
            growth[t] = a0 + b0 + (seen - 1) if arm[t] == k else growth[t]
    for t in range(len(arm)):
        step[t] = 1 / step[t]


@kernel
def _find_worn(value: Floats, peak: Floats, was_open: Array, open: Array) -> Array:
    worn = np.zeros(value.shape[1], np.bool_)
    for k in range(len(open)):
        for t in range(len(worn)):
            worn[t] |= was_open[k, t] != open[k, t]
    for s in range(len(value)):
        for t in range(len(worn)):
            sound = (
                (value[s, t] > _FALL * peak[s, t]) & (peak[s, t] > 1e-100) & (peak[s, t] < 1e100)
            )
            worn[t] |= not sound
    return worn


@kernel
def _log_odds(value: Floats, scale: Floats) -> Floats:
    """Each arm against the last, which saves a logarithm."""
    arms, size = scale.shape
    table = np.empty((arms * size // LANES + 1, LANES))
    logs = table.reshape(-1)[: arms * size].reshape(arms, size)
    for k in range(arms - 1):
        for t in range(size):
            logs[k, t] = value[k, t] / value[arms - 1, t]
    for row in range((arms - 1) * size // LANES + 1):
        store(table, row, math.log(load(table, row)))
    for k in range(arms):
        for t in range(size):
            logs[k, t] = scale[k, t] + (logs[k, t] if k < arms - 1 else 0.0)
    return logs
