"""The two-arm Bayes-optimal design, by backward induction."""

from functools import lru_cache

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.errors import BadKey
from ptw.rules.bandits import SharedPriorKeys
from ptw.rules.contract import Rule, Setting, Trials, best_of

MOST_PATIENTS = 500
#: Two values that differ by less than this share of their sum are a tie.
_TIE = 1e-13


class Optimal(Rule):
    """Give the treatment that maximizes the expected number of successes over the prior.

    The plan is found by dynamic programming, for two treatments with independent beta priors and
    at most 500 patients. With a `horizon` it also counts the patients after the trial, who get
    the treatment with the higher posterior mean. It randomizes only to split ties.

    The plan is optimal when each response is known before the next patient comes. With delay or
    dropout it is followed as though only the patients with known responses had been enrolled,
    which need not be optimal. Nor does it plan for early stopping, `cap`, `floor` or
    `update_every`.
    """

    name = "optimal"
    by_counts = True
    source = "Berry and Eick (1995), Statistics in Medicine 14, 231–246"
    binary_only = True
    two_arms_only = True

    class Keys(SharedPriorKeys):
        pass

    def __init__(self, keys: Keys, setting: Setting) -> None:
        super().__init__(keys, setting)
        if setting.patients > MOST_PATIENTS:
            raise BadKey(
                "patients",
                f"optimal is solved for at most {MOST_PATIENTS} patients, not "
                f"{setting.patients:,}; use fewer, or the rule gittins or myopic",
            )

    def probabilities(self, trials: Trials) -> Floats:
        patients = self.setting.patients
        later = max((self.setting.horizon or 0) - patients, 0)
        a, b = self.keys.betas(self.setting)
        actions, starts = _plan(patients, later, a, b)
        if trials.enrolled < patients:
            shares = trials.scratch("shares", 2)
        else:  # the plan ends with the trial's last response
            shares = best_of((trials.total + a) / (trials.responses + (a + b)))
        _look_up(actions, starts, trials.total, trials.responses, shares)
        return shares

    def words(self) -> str:
        patients = max(self.setting.horizon or 0, self.setting.patients)
        return (
            f"Each patient gets the arm that maximizes the expected successes among all "
            f"{patients:,} patients, from {self.keys.prior_words(self.setting)}. Ties are split."
        )


@lru_cache(maxsize=2)
def _plan(patients: int, later: int, a: float, b: float) -> tuple[Array, Array]:
    """Every state's action, four to a byte, and where each block of states starts.

    By symmetry only states in which the first arm has no more responses than the second are
    kept. Block [n, m] has n responses, m of them on the first arm, and runs over the first arm's
    successes and then the second's. An action is twice the first arm's probability.
    """
    n, m = np.ogrid[: patients + 1, : patients // 2 + 2]
    sizes = np.where(2 * m <= n, (m + 1) * (n - m + 1), 0)
    starts = sizes.cumsum().reshape(sizes.shape) - sizes
    actions = np.zeros(starts[patients, 0] // 4 + 1, np.uint8)
    values = np.empty((2, sizes[patients].sum()))
    _solve(float(later), float(a), float(b), starts, values, actions)
    return actions, starts


@kernel
def _solve(later: float, a: float, b: float, starts: Array, values: Floats, actions: Array) -> None:
    patients = len(starts) - 1
    for n in range(patients, -1, -1):
        now, after = values[n % 2], values[1 - n % 2]
        for m in range(n // 2 + 1):
            rest, state = n - m, starts[n, m]
            for s1 in range(m + 1):
                p1 = (a + s1) / (a + b + m)
                for s2 in range(rest + 1):
                    p2 = (a + s2) / (a + b + rest)
                    if n == patients:
                        value = later * max(p1, p2)
                    else:
                        block = starts[n + 1, m] - starts[n + 1, 0]
                        i = block + s1 * (rest + 2) + s2
                        second = p2 * (1 + after[i + 1]) + (1 - p2) * after[i]
                        if m < rest:
                            i = starts[n + 1, m + 1] - starts[n + 1, 0] + s1 * (rest + 1) + s2
                            first = p1 * (1 + after[i + rest + 1]) + (1 - p1) * after[i]
                        else:  # the arms swap places
                            i = block + s2 * (rest + 2) + s1
                            first = p1 * (1 + after[i + 1]) + (1 - p1) * after[i]
                        value, margin = max(first, second), _TIE * (first + second)
                        action = int(first - second > margin) + int(first - second >= -margin)
                        actions[state >> 2] |= action << (2 * (state & 3))
                    now[state - starts[n, 0]] = value
                    state += 1


@kernel
def _look_up(
    actions: Array, starts: Array, successes: Array, responses: Array, shares: Floats
) -> None:
    for t in range(shares.shape[1]):
        n = responses[0, t] + responses[1, t]
        if n < len(starts) - 1:
            first = int(responses[0, t] > responses[1, t])
            m = responses[first, t]
            state = starts[n, m] + successes[first, t] * (n - m + 1) + successes[1 - first, t]
            share = ((actions[state >> 2] >> (2 * (state & 3))) & 3) / 2
            shares[first, t], shares[1 - first, t] = share, 1 - share
