"""Ivanova's drop-the-loser urn.

An arm has 1 + immigrations − patients + successes balls, so one count is the urn's whole state.
With Z treatment balls of K arms, z of them an arm's, the chance of m immigration draws and then
that arm is (z + m) c_m, where c_m is the product of 1 / (Z + iK + 1) over i from 0 to m.
"""

from functools import cache, lru_cache

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.outcomes.binary import target_shares
from ptw.rules.contract import Rule, Trials

_NEGLIGIBLE = 1e-16
#: Trials whose draws are followed together, until the last of them is settled.
_TILE = 128


class DropTheLoser(Rule):
    """Draw from an urn that loses a treatment's ball at each of its failures.

    The urn starts with one ball for each treatment and one immigration ball. Drawing the
    immigration ball returns it, adds one ball for each treatment, and draws again. A treatment's
    ball is held until the patient responds, and is returned only after a success, so it is also
    lost when the patient drops out. The allocation tends to shares proportional to 1/q, with q
    the failure probability, and varies less than that of other urns.

    A patient whom a burn-in, cap or floor assigns takes a ball as though the urn had chosen that
    treatment.
    """

    name = "drop-the-loser"
    source = "Ivanova (2003), Metrika 58, 1–13"
    binary_only = True
    has_hidden_draw = True

    def start(self, trials: Trials) -> None:
        trials.state["immigrations"] = np.zeros(trials.size, np.int32)

    def probabilities(self, trials: Trials) -> Floats:
        shares = trials.scratch("shares", self.arms)
        _marginal(*self._urn(trials), shares)
        return shares

    def hidden(self, trials: Trials, arm: Array) -> Floats:
        chances = trials.scratch("draws", _most_draws(self.arms))
        _draws(*self._given(trials, arm), self.arms, chances)
        return chances

    def hidden_at(self, trials: Trials, arm: Array, uniform: Floats) -> Array:
        draws = trials.scratch("drawn", dtype=np.int8)
        _draws_at(*self._given(trials, arm), self.arms, _most_draws(self.arms), uniform, draws)
        return draws

    def assign(self, trials: Trials, arm: Array, hidden: Array | None) -> None:
        assert hidden is not None
        trials.state["immigrations"] += hidden

    def limit(self) -> Floats | None:
        if self.setting.means is None:
            return None
        return target_shares("urn", self.setting.means * (1 - np.array(self.setting.losses)))

    def _urn(self, trials: Trials) -> tuple[Array, Array, Floats]:
        """Each arm's balls z (arms, size), their sum Z (size,), and the sums for every such Z."""
        balls, urn = (
            trials.scratch("balls", self.arms, np.int32),
            trials.scratch("urn", 0, np.int32),
        )
        _count(trials.state["immigrations"], trials.assigned, trials.total, balls, urn)
        return balls, urn, _sums(self.arms, 1 << max(int(urn.max()), 255).bit_length())

    def _given(self, trials: Trials, arm: Array) -> tuple[Array, Floats, Floats]:
        """Z, the arm's own balls, and one over its chance."""
        (balls, urn, sums), (own, c) = self._urn(trials), trials.scratch("work", 2)
        _own(balls, urn, sums, arm, own, c)
        return urn, own, c

    def words(self) -> str:
        return (
            "Drop the loser: an urn starts with one ball for each arm, and one immigration ball. "
            "Drawing that adds a ball for each arm, and the draw is repeated. An arm's ball "
            "assigns the patient, and goes back only after a success."
        )


@cache
def _most_draws(arms: int) -> int:
    """How many values of m are not negligible in the worst case, an empty urn."""
    m, c = 1, 1 / (arms + 1)
    while arms * m * c >= _NEGLIGIBLE:
        m += 1
        c /= m * arms + 1
    return m


@lru_cache(maxsize=4)
def _sums(arms: int, count: int) -> Floats:
    """(2, count), by Z: Σ c_m and Σ m c_m."""
    urn, c, sums = np.arange(count), np.ones(count), np.zeros((2, count))
    for m in range(_most_draws(arms)):
        c /= urn + (m * arms + 1)
        sums[0] += c
        sums[1] += m * c
    return sums


@kernel
def _count(
    immigrations: Array, assigned: Array, successes: Array, balls: Array, urn: Array
) -> None:
    for t in range(len(urn)):
        urn[t] = 0
    for k in range(len(balls)):
        for t in range(len(urn)):
            balls[k, t] = 1 + immigrations[t] - assigned[k, t] + successes[k, t]
            urn[t] += balls[k, t]


@kernel
def _marginal(balls: Array, urn: Array, sums: Floats, shares: Floats) -> None:
    for k in range(len(balls)):
        for t in range(len(urn)):
            row = np.uint32(urn[t])  # unsigned, to skip the check for a negative index
            shares[k, t] = balls[k, t] * sums[0, row] + sums[1, row]


@kernel
def _own(balls: Array, urn: Array, sums: Floats, arm: Array, own: Floats, c: Floats) -> None:
    for t in range(len(urn)):
        row = np.uint32(urn[t])
        own[t] = balls[np.uint8(arm[t]), t]
        c[t] = 1 / (own[t] * sums[0, row] + sums[1, row])


@kernel
def _draws(urn: Array, own: Floats, c: Floats, arms: int, chances: Floats) -> None:
    for m in range(len(chances)):
        given, drawn, added = chances[m], float(m), float(m * arms + 1)
        for t in range(len(urn)):
            c[t] /= urn[t] + added  # now c_m over the arm's chance
            chance = (own[t] + drawn) * c[t]
            given[t] = chance if chance >= _NEGLIGIBLE else 0.0


@kernel
def _draws_at(
    urn: Array, own: Floats, c: Floats, arms: int, most: int, uniform: Floats, draws: Array
) -> None:
    """Where each uniform falls among `_draws`, of which few are needed."""
    for first in range(0, len(urn), _TILE):
        start, end = np.uintp(first), np.uintp(min(first + _TILE, len(urn)))
        for t in range(start, end):
            draws[t] = 0
        for m in range(most - 1):
            drawn, added, more = float(m), float(m * arms + 1), False
            for t in range(start, end):
                c[t] /= urn[t] + added
                chance = (own[t] + drawn) * c[t]
                uniform[t] -= chance if chance >= _NEGLIGIBLE else 0.0
                draws[t] += uniform[t] >= 0
                more |= uniform[t] >= 0
            if not more:
                break
