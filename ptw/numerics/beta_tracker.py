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
from ptw.numerics.lanes import LANES, if_equal, if_less, load, read, store, write

#: The recurrence holds 2^arms sets. With more arms than this, integrating each time is quicker.
MOST_TRACKED_ARMS = 8
#: A J that falls to this share of its peak has lost too many digits.
_FALL = 1e-6

Memory = dict[str, Array]


@lru_cache(maxsize=8)
def _sets(arms: int) -> tuple[Array, Array, Array]:
    """Return the sets' members, smallest first; and the two sets of each link from S to S + j."""
    sets = [frozenset(s) for size in range(arms) for s in combinations(range(arms), size + 1)]
    row = {s: i for i, s in enumerate(sets)}
    links = [(row[s], row[s | {j}]) for s in sets for j in range(arms) if j not in s]
    smaller, larger = np.array(links).T.copy()
    return np.array([[k in s for k in range(arms)] for s in sets]), smaller, larger


class BetaTracker:
    """A tracker holds each arm's P(best) as value · exp(scale), so that it cannot underflow.

    `a` and `b` are the arms' priors. The caller keeps the `memory`, whose arrays have the trial
    axis last. It holds, by set, `value`, which is J over J at the last integration, and its `peak`
    since; by link, the `ratio` of the two J at that time; and by arm, log P(best) then, `scale`,
    and whether it was `open`. Links to a closed arm have ratio 0, so its responses move nothing.
    """

    remembers = True

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        self.a, self.b = np.array(a, dtype=float), np.array(b, dtype=float)
        self.arms = len(self.a)

    def start(self, size: int) -> dict[str, Array]:
        """Return the memory of trials that have had no response."""
        no_counts = np.zeros((self.arms, 1))
        first = self._integrate(no_counts, no_counts, np.ones((self.arms, 1), bool))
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
        """Return log P(best) (arms, size) up to a constant in each trial; −inf for closed arms."""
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
        """Return a fresh memory for trials with these counts."""
        members, smaller, larger = _sets(self.arms)
        a = self.a[:, None] + successes
        b = self.b[:, None] + (responses - successes)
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
    """Apply the recurrence to every set, for one response in each trial."""
    arms, size = successes.shape
    # For each arm, before the response: a after a success and b after a failure; and their sum.
    own_parameters, totals = np.empty((arms, LANES)), np.empty((arms, LANES))
    for start in range(0, size, LANES):
        responder, success = read(arm, 0, start), read(response, 0, start)
        step = growth = zero = 0.0 * responder  # for the arm that responded: 1/a or −1/b, and a + b
        for k in range(arms):
            won = read(successes, k, start)
            seen = read(responses, k, start)
            responded = if_equal(responder, float(k), 1.0, 0.0)
            own_parameter = if_equal(
                success, 0.0, prior_b[k] + (seen - won - responded), prior_a[k] + (won - responded)
            )
            total = prior_a[k] + prior_b[k] + (seen - responded)
            store(own_parameters, k, own_parameter)
            store(totals, k, total)
            step = if_equal(responded, 1.0, own_parameter, step)
            growth = if_equal(responded, 1.0, total, growth)
        step = if_equal(success, 0.0, -1.0, 1.0) / if_less(responder, 0.0, 1.0, step)
        link = 0
        for s in range(len(members)):  # smallest first, so that larger sets still hold old values
            own_parameter = total = within = inner = outer = zero
            for k in range(arms):
                if members[s, k]:
                    own_parameter = own_parameter + load(own_parameters, k)
                    total = total + load(totals, k)
                    within = if_equal(responder, float(k), 1.0, within)
                else:
                    term = read(value, larger[link], start) * read(ratio, link, start)
                    inner = inner + term
                    outer = if_equal(responder, float(k), term, outer)
                    link += 1
            share = growth / total
            keep = if_equal(within, 1.0, share * own_parameter * abs(step), 1.0)
            flow = if_equal(within, 1.0, share * step * inner, 0.0 - step * outer)
            now = keep * read(value, s, start) + flow
            write(value, s, start, now)
            write(peak, s, start, max(now, keep * read(peak, s, start)))


@kernel
def _find_worn(value: Floats, peak: Floats, was_open: Array, open: Array) -> Array:
    """Mark the trials that must be integrated afresh: J has lost accuracy, or an arm has moved."""
    worn = np.zeros(value.shape[1], np.bool_)
    for k in range(len(open)):
        for trial in range(len(worn)):
            worn[trial] |= was_open[k, trial] != open[k, trial]
    for s in range(len(value)):
        for trial in range(len(worn)):
            sound = (
                (value[s, trial] > _FALL * peak[s, trial])
                & (peak[s, trial] > 1e-100)
                & (peak[s, trial] < 1e100)
            )
            worn[trial] |= not sound
    return worn


@kernel
def _log_odds(value: Floats, scale: Floats) -> Floats:
    """Return each arm's log P(best) against the last arm's, which saves a logarithm."""
    arms, size = scale.shape
    logs = np.empty((arms, size))
    for start in range(0, size, LANES):
        last = read(value, arms - 1, start)
        for k in range(arms - 1):
            write(logs, k, start, read(scale, k, start) + math.log(read(value, k, start) / last))
        write(logs, arms - 1, start, read(scale, arms - 1, start))
    return logs
