"""Ivanova's drop-the-loser urn.

An arm has 1 + immigrations − patients + successes balls, so one count is the urn's whole state.
With Z treatment balls of K arms, z of them an arm's, the chance of m immigration draws and then
that arm is (z + m) c_m, where c_m is the product of 1 / (Z + iK + 1) over i from 0 to m.

Where arms open and close, the urn holds only the open arms, so Z and K are theirs, and a late arm
has missed the immigrations before it opened.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.outcomes.binary import target_shares
from ptw.rules import open_arms
from ptw.rules.contract import Rule, Trials

_NEGLIGIBLE = 1e-16
#: Trials whose draws are followed together, until the last of them is settled.
_TILE = 128


class _Urns(NamedTuple):
    """This is the urn of each trial in a batch."""

    #: (arms, size): each arm's balls z. (size,): their sum Z, and the number K of open arms.
    balls: Array
    total: Array
    arms: Array
    #: (2, columns): a table of Σ c_m and Σ m c_m. (size,): each trial's column in it.
    sums: Floats
    column: Array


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
    takes_new_arms = True

    def start(self, trials: Trials) -> None:
        trials.state["immigrations"] = np.zeros(trials.size, np.int32)
        if open_arms.has_late_arms(self.setting):
            trials.state["missed"] = np.zeros(trials.assigned.shape, np.int32)

    def probabilities(self, trials: Trials) -> Floats:
        urns = self._urns(trials)
        shares = trials.scratch("shares", self.arms)
        _marginal(urns.balls, urns.column, urns.sums, shares)
        open = open_arms.open_arms(trials)
        if open is not None:
            shares *= open
        return shares

    def hidden(self, trials: Trials, arm: Array) -> Floats:
        """Return the chances of each number of immigration draws before the arm's ball."""
        total, arms, own, c = self._given(trials, arm)
        # Enumeration makes room for every row, so it gets none that it cannot need.
        chances = trials.scratch("draws", self._most_draws())[: _most_draws(int(arms.min()))]
        _draws(total, arms, own, c, chances)
        return chances

    def hidden_at(self, trials: Trials, arm: Array, uniform: Floats) -> Array:
        draws = trials.scratch("drawn", dtype=np.int8)
        _draws_at(*self._given(trials, arm), self._most_draws(), uniform, draws)
        return draws

    def assign(self, trials: Trials, arm: Array, hidden: Array | None) -> None:
        assert hidden is not None
        trials.state["immigrations"] += hidden
        if "missed" in trials.state:
            # Only an arm that is yet to open has use for the count; a closed one has no balls.
            waiting = ~open_arms.arms_now(trials) & (trials.assigned == 0)
            trials.state["missed"] += np.where(waiting, hidden, 0)

    def limit(self) -> Floats | None:
        if self.setting.means is None:
            return None
        return target_shares("urn", self.setting.means * (1 - np.array(self.setting.losses)))

    def _most_draws(self) -> int:
        return _most_draws(1 if open_arms.may_lose_arms(self.setting) else self.arms)

    def _urns(self, trials: Trials) -> _Urns:
        balls = trials.scratch("balls", self.arms, np.int32)
        total = trials.scratch("urn", 0, np.int32)
        _count(trials.state["immigrations"], trials.assigned, trials.total, balls, total)
        open = open_arms.open_arms(trials)
        if "missed" in trials.state:
            balls -= trials.state["missed"]
            balls.sum(axis=0, out=total)
        if open is None:
            sums = _sums((self.arms,), _table_length(total))
            return _Urns(balls, total, _all_open(self.arms, trials.size), sums, total)
        balls *= open
        balls.sum(axis=0, out=total)
        arms = open.sum(axis=0, dtype=np.int32)
        length = _table_length(total)
        sums = _sums(tuple(range(1, self.arms + 1)), length)
        return _Urns(balls, total, arms, sums, (arms - 1) * length + total)

    def _given(self, trials: Trials, arm: Array) -> tuple[Array, Array, Floats, Floats]:
        """Return Z, K, the chosen arm's own balls, and one over its chance."""
        urns = self._urns(trials)
        own, c = trials.scratch("work", 2)
        _own(urns.balls, urns.column, urns.sums, arm, own, c)
        return urns.total, urns.arms, own, c

    def words(self) -> str:
        said = (
            "Drop the loser: an urn starts with one ball for each arm, and one immigration ball. "
            "Drawing that adds a ball for each arm, and the draw is repeated. An arm's ball "
            "assigns the patient, and goes back only after a success."
        )
        if open_arms.may_lose_arms(self.setting):
            said += (
                " The urn holds only the open arms: a closed arm's balls are removed, and it "
                "gains none."
            )
        if open_arms.has_late_arms(self.setting):
            said += " A late arm enters with one ball."
        return said


@cache
def _most_draws(arms: int) -> int:
    """Return how many values of m are not negligible in the worst case, an empty urn."""
    m = 1
    c = 1 / (arms + 1)
    while arms * m * c >= _NEGLIGIBLE:
        m += 1
        c /= m * arms + 1
    return m


def _table_length(total: Array) -> int:
    """Return a power of two above every Z, so that few tables are made."""
    return int(2 ** max(int(total.max()), 255).bit_length())


@lru_cache(maxsize=4)
def _all_open(arms: int, size: int) -> Array:
    return np.full(size, arms, np.int32)


@lru_cache(maxsize=4)
def _sums(numbers_of_arms: tuple[int, ...], length: int) -> Floats:
    """Return Σ c_m and Σ m c_m in two rows: for each K in turn, by Z from 0 to `length` − 1."""
    total = np.arange(length)
    sums = np.zeros((2, len(numbers_of_arms), length))
    for place, arms in enumerate(numbers_of_arms):
        c = np.ones(length)
        for m in range(_most_draws(arms)):
            c /= total + (m * arms + 1)
            sums[0, place] += c
            sums[1, place] += m * c
    return sums.reshape(2, -1)


@kernel
def _count(
    immigrations: Array, assigned: Array, successes: Array, balls: Array, total: Array
) -> None:
    """Write each arm's balls and their sum, as they are if all arms have always been open."""
    for t in range(len(total)):
        total[t] = 0
    for k in range(len(balls)):
        for t in range(len(total)):
            balls[k, t] = 1 + immigrations[t] - assigned[k, t] + successes[k, t]
            total[t] += balls[k, t]


@kernel
def _marginal(balls: Array, columns: Array, sums: Floats, shares: Floats) -> None:
    """Write each arm's chance, summed over the number of immigration draws."""
    for k in range(len(balls)):
        for t in range(len(columns)):
            column = np.uint32(columns[t])  # unsigned, to skip the check for a negative index
            shares[k, t] = balls[k, t] * sums[0, column] + sums[1, column]


@kernel
def _own(balls: Array, columns: Array, sums: Floats, arm: Array, own: Floats, c: Floats) -> None:
    """Write the chosen arm's balls in `own`, and one over its chance in `c`."""
    for t in range(len(columns)):
        column = np.uint32(columns[t])
        own[t] = balls[np.uint8(arm[t]), t]
        c[t] = 1 / (own[t] * sums[0, column] + sums[1, column])


@kernel
def _draws(total: Array, arms: Array, own: Floats, c: Floats, chances: Floats) -> None:
    """Write the chance of each number m of immigration draws, given the arm."""
    for m in range(len(chances)):
        row = chances[m]
        drawn = float(m)
        for t in range(len(total)):
            c[t] /= total[t] + drawn * arms[t] + 1  # now c_m over the arm's chance
            chance = (own[t] + drawn) * c[t]
            row[t] = chance if chance >= _NEGLIGIBLE else 0.0


@kernel
def _draws_at(
    total: Array, arms: Array, own: Floats, c: Floats, most: int, uniform: Floats, draws: Array
) -> None:
    """Find where each uniform falls among the chances of `_draws`, computing only those needed."""
    for first in range(0, len(total), _TILE):
        start = np.uintp(first)
        end = np.uintp(min(first + _TILE, len(total)))
        for t in range(start, end):
            draws[t] = 0
        for m in range(most - 1):
            drawn = float(m)
            unsettled = False
            for t in range(start, end):
                c[t] /= total[t] + drawn * arms[t] + 1
                chance = (own[t] + drawn) * c[t]
                uniform[t] -= chance if chance >= _NEGLIGIBLE else 0.0
                draws[t] += uniform[t] >= 0
                unsettled |= uniform[t] >= 0
            if not unsettled:
                break
