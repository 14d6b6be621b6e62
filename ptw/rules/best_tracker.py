"""P(best) for beta posteriors, carried from one response to the next by an exact recurrence.

With J(S) as in `best_beta`, a success on arm k, whose posterior was Beta(a, b), gives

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

from ptw.arrays import Array, Floats, kernel
from ptw.rules.best_beta import log_integrals
from ptw.rules.contract import Trials

#: The recurrence holds 2^arms sets. With more arms than this, integrating each time is quicker.
MOST_TRACKED_ARMS = 8
_FALL = 1e-6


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

    The cache holds, by set, `value`, which is J over J at the last integration, and its `peak`
    since; by link, the `ratio` of the two J at that time; and by arm, log P(best) then, `scale`.
    """

    def __init__(self, arms: int, prior: tuple[float, ...]) -> None:
        self.arms, self.a, self.b = arms, float(prior[0]), float(prior[1])
        self.tracked = arms <= MOST_TRACKED_ARMS

    def start(self, trials: Trials) -> None:
        if self.tracked:
            for name, column in self._integrate(trials, np.zeros(1, np.intp)).items():
                trials.cache[name] = np.repeat(column, trials.size, axis=1)

    def observe(self, trials: Trials, arm: Array, response: Array) -> None:
        if self.tracked:
            members, _, larger = _sets(self.arms)
            cache, work = trials.cache, trials.scratch("recurrence", 5)
            _advance(
                *(trials.total, trials.responses, self.a, self.b),
                *(arm, response, members, larger),
                *(cache["value"], cache["peak"], cache["ratio"], work),
            )

    def log_best(self, trials: Trials) -> Floats:
        """(arms, size): log P(best), up to a constant in each trial."""
        if not self.tracked:
            return self._logs(trials, np.arange(trials.size), np.eye(self.arms, dtype=bool))
        cache, worn = trials.cache, trials.scratch("worn", dtype=np.bool_)
        _find_worn(cache["value"], cache["peak"], worn)
        if worn.any():
            columns = np.flatnonzero(worn)
            for name, fresh in self._integrate(trials, columns).items():
                cache[name][:, columns] = fresh
        logs = trials.scratch("log_best", self.arms)
        _log_odds(cache["value"], cache["scale"], logs)
        return logs

    def _logs(self, trials: Trials, columns: Array, members: Array) -> Floats:
        successes, responses = trials.total.T[columns], trials.responses.T[columns]
        a, b = self.a + successes, self.b + (responses - successes)
        return log_integrals(np.ascontiguousarray(a), np.ascontiguousarray(b), members).T.copy()

    def _integrate(self, trials: Trials, columns: Array) -> dict[str, Floats]:
        members, smaller, larger = _sets(self.arms)
        logs = self._logs(trials, columns, members)
        return {
            "value": np.ones_like(logs),
            "peak": np.ones_like(logs),
            "ratio": np.exp(logs[larger] - logs[smaller]),
            "scale": logs[: self.arms] - logs[: self.arms].max(axis=0),
        }


@kernel
def _advance(
    successes: Array,
    responses: Array,
    prior_a: float,
    prior_b: float,
    arm: Array,
    response: Array,
    members: Array,
    larger: Array,
    value: Floats,
    peak: Floats,
    ratio: Floats,
    work: Floats,
) -> None:
    arms, size = successes.shape
    # `same` is a or A after a success and b or B after a failure; `both` is their sum.
    step, growth, same, both, flow = work[0], work[1], work[2], work[3], work[4]
    link = 0
    for s in range(len(members)):  # smallest first, so that larger sets still hold old values
        for t in range(size):
            same[t], both[t], flow[t] = 0.0, 0.0, 0.0
        for k in range(arms):
            if members[s, k]:
                for t in range(size):
                    won, seen = successes[k, t], responses[k, t]
                    own = 1 if arm[t] == k else 0
                    a, b = prior_a + (won - own), prior_b + (seen - won - own)
                    same[t] += a if response[t] else b
                    both[t] += prior_a + prior_b + (seen - own)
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
    prior_a: float,
    prior_b: float,
    arm: Array,
    response: Array,
    step: Floats,
    growth: Floats,
) -> None:
    """For the arm that responded: `step` is 1/a or −1/b, and `growth` is a + b."""
    for t in range(len(arm)):
        step[t], growth[t] = 1.0, 1.0
    for k in range(len(successes)):
        for t in range(len(arm)):
            won, seen = successes[k, t], responses[k, t]
            signed = prior_a + (won - 1) if response[t] else -prior_b - (seen - won - 1)
            step[t] = signed if arm[t] == k else step[t]
            growth[t] = prior_a + prior_b + (seen - 1) if arm[t] == k else growth[t]
    for t in range(len(arm)):
        step[t] = 1 / step[t]


@kernel
def _find_worn(value: Floats, peak: Floats, worn: Array) -> None:
    for t in range(len(worn)):
        worn[t] = False
    for s in range(len(value)):
        for t in range(len(worn)):
            sound = (
                (value[s, t] > _FALL * peak[s, t]) & (peak[s, t] > 1e-100) & (peak[s, t] < 1e100)
            )
            worn[t] |= not sound


@kernel
def _log_odds(value: Floats, scale: Floats, logs: Floats) -> None:
    """Each arm against the first, which saves a logarithm."""
    for t in range(logs.shape[1]):
        logs[0, t] = scale[0, t]
    for k in range(1, len(logs)):
        for t in range(logs.shape[1]):
            logs[k, t] = scale[k, t] + math.log(value[k, t] / value[0, t])
