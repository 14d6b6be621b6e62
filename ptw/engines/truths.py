"""From the lattice's weights to probabilities, under several truths at once."""

from collections.abc import Sequence

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.scenario.scenario import Scenario

_BYTES, _MOST = 400 * 2**20, 256
#: The most pairs of the arms' values, for each truth, that are worth summing.
_PAIRS = 8


def most_truths(patients: int) -> int:
    """Return how many truths can share one pass over the lattice."""
    return min(max(_BYTES // (12 * (patients + 2) ** 2), 1), _MOST)


class Truths:
    """These are the success probabilities of some scenarios, or one's prior before any tilt."""

    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        self.size, patients, prior = (
            len(scenarios),
            scenarios[0].patients,
            scenarios[0].design_prior,
        )
        #: [arm, n (n + 1) / 2 + s, truth]: the chance of s successes among n patients.
        self._table = np.zeros((2, (patients + 1) * (patients + 2) // 2, self.size))
        self._table[:, 0] = 1
        success = None if prior else np.array([s.means for s in scenarios]).T[:, None]
        for n in range(patients):
            if prior:
                success = prior.predictive(np.array(n), np.arange(n + 1))[..., None]
            assert success is not None
            before, after = self._after(n), self._after(n + 1)
            after[:, :-1] = before * (1 - success)
            after[:, 1:] += before * success
            after[after < 1e-100] = 0  # products would be subnormal, and slow
        # A sweep over a grid has few distinct values on an arm, and is summed for all their pairs.
        means = np.array([s.means or (0.0, 0.0) for s in scenarios]).T
        (_, firsts, rows), (_, seconds, columns) = (np.unique(m, True, True) for m in means)
        self._firsts, self._seconds, self._pairs = *self._table, None
        if len(firsts) * len(seconds) <= _PAIRS * self.size:
            self._firsts = self._firsts.take(firsts, axis=1)
            self._seconds = self._seconds.take(seconds, axis=1)
            self._pairs = rows * len(seconds) + columns

    def _after(self, patients: int) -> Floats:
        return self._table[:, _start(patients) : _start(patients + 1)]

    def chances(self, assigned: Array, won: Array, weights: Floats) -> Floats:
        """Return each state's probability under each truth: (states, truths)."""
        chances = np.empty((len(weights), self.size))
        _weigh(self._table, assigned, won, weights, chances)
        return chances

    def total(self, weights: Floats) -> Floats:
        """Return the probability of a whole block of states under each truth."""
        rows, columns = weights.shape
        firsts = self._firsts[_start(rows - 1) : _start(rows)]
        by_row = weights @ self._seconds[_start(columns - 1) : _start(columns)]
        if self._pairs is None:
            return np.asarray(np.einsum("sk,sk->k", firsts, by_row))
        return np.asarray((firsts.T @ by_row).take(self._pairs))


def _start(patients: int) -> int:
    return patients * (patients + 1) // 2


@kernel
def _weigh(table: Floats, assigned: Array, won: Array, weights: Floats, chances: Floats) -> None:
    for i in range(len(weights)):
        first = np.uint64(assigned[0, i] * (assigned[0, i] + 1) // 2 + won[0, i])
        second = np.uint64(assigned[1, i] * (assigned[1, i] + 1) // 2 + won[1, i])
        for k in range(chances.shape[1]):
            chances[i, k] = weights[i] * table[0, first, k] * table[1, second, k]
