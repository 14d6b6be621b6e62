"""The two-arm Bayes-optimal design, by backward induction."""

from functools import cached_property, lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ptw.arrays import Array, Floats, kernel
from ptw.errors import BadKey
from ptw.keys import Count, Number
from ptw.rules.bandits import SharedPriorKeys
from ptw.rules.constraint import Constraint, ConstraintKeys
from ptw.rules.contract import Rule, Setting, Trials, best_of

MOST_PATIENTS = 500
#: Two values that differ by less than this share of their sum are a tie.
_TIE = 1e-13
#: What the plan prefers at a state. Each action takes two bits, so that a byte holds four.
_SECOND_ARM, _EITHER_ARM, _FIRST_ARM = 0, 1, 2


class Optimal(Rule):
    """Give the treatment that maximizes the expected number of successes over the prior.

    The plan is found by dynamic programming, for two treatments with independent beta priors and
    at most 500 patients. With a `horizon` it also counts the patients after the trial, who get
    the treatment with the higher posterior mean. It splits ties, and otherwise gives the arm that
    it prefers with the chance `follow`. A trial that leaves an arm with fewer than `least`
    patients counts as the loss of all its patients, which makes that rare, not impossible.

    With `constraint`, it is the best of the designs, of at most 100 patients, whose test reaches
    that `power` at the true values `at`, and holds `type_i_error` at the common values `nulls`: by
    default, its own level at all of them. For a two-sided test the power is averaged with that
    for the arms swapped. Each probability may then lie anywhere from 1 − follow to follow.

    The plan is optimal when each response is known before the next patient comes. With delay or
    dropout it is followed as though only the patients with known responses had been enrolled,
    which need not be optimal. Nor does it plan for early stopping, `cap`, `floor` or
    `update_every`.
    """

    name = "optimal"
    by_counts = True
    source = (
        "Berry and Eick (1995), Statistics in Medicine 14, 231–246; "
        "Williamson, Jacko, Villar and Jaki (2017), Computational Statistics and Data Analysis "
        "113, 136–153; Baas, Braaksma and Boucherie (2025), Annals of Operations Research"
    )
    binary_only = True
    two_arms_only = True

    class Keys(SharedPriorKeys):
        follow: Annotated[Number, Field(ge=0.5, le=1)] = Field(
            1.0, description="the chance of giving the arm that the plan prefers"
        )
        least: Count = Field(0, description="the fewest patients that the plan wants on an arm")
        constraint: ConstraintKeys | None = Field(
            None, description="{ power = 0.8, at = [0.3, 0.7] }, and perhaps type_i_error and nulls"
        )

    def __init__(self, keys: Keys, setting: Setting) -> None:
        super().__init__(keys, setting)
        self.model = keys.beta_model(setting)
        if setting.patients > MOST_PATIENTS:
            raise BadKey(
                "patients",
                f"optimal is solved for at most {MOST_PATIENTS} patients, not "
                f"{setting.patients:,}; use fewer, or the rule gittins or myopic",
            )
        if 2 * keys.least > setting.patients:
            raise BadKey("least", f"cannot hold on both arms; use at most {setting.patients // 2}")
        later = max((setting.horizon or 0) - setting.patients, 0)
        self._terms = (later, *keys.betas(setting), keys.follow, keys.least)
        self._constraint: Constraint | None = None

    def plan_for_test(self, test: Any) -> None:
        if self.keys.constraint:
            self._constraint = Constraint(self.keys.constraint, self.setting, test)
            self.uses_test = True

    @cached_property
    def _constrained(self) -> tuple[Floats, Array] | None:
        return self._constraint.design(*self._terms) if self._constraint else None

    def probabilities(self, trials: Trials) -> Floats:
        patients = self.setting.patients
        _, a, b, follow, _ = self._terms
        won = trials.total
        heard = trials.responses
        if trials.enrolled < patients:
            shares = trials.scratch("shares", 2)
        else:  # the plan ends with the trial's last response
            shares = best_of((won + a) / (heard + (a + b))) * (2 * follow - 1) + (1 - follow)
        if self._constrained:
            _look_up_mixed(*self._constrained, won, heard, shares)
        else:
            _look_up(*_plan(patients, *self._terms), float(follow), won, heard, shares)
        return shares

    def words(self) -> str:
        keys = self.keys
        patients = max(self.setting.horizon or 0, self.setting.patients)
        aim = (
            f"maximizes the expected successes among all {patients:,} patients, from "
            f"{keys.prior_words(self.setting)}."
        )
        if self._constraint:
            said = f"The allocation {aim}{self._constraint.words()}"
            if keys.follow < 1:
                said += f" No arm's probability goes above {keys.follow:g}."
        else:
            chance = f", with probability {keys.follow:g}," if keys.follow < 1 else ""
            said = f"Each patient gets{chance} the arm that {aim} Ties are split."
        if keys.least:
            said += f" The plan avoids fewer than {keys.least} on an arm."
        return said


@lru_cache(maxsize=2)
def _plan(
    patients: int, later: int, a: float, b: float, follow: float, least: int
) -> tuple[Array, Array]:
    """Return every state's action, four to a byte, and where each block of states starts.

    By symmetry only states in which the first arm has no more responses than the second are
    kept. Block [n, m] has n responses, m of them on the first arm, and runs over the first arm's
    successes and then the second's.
    """
    n, m = np.ogrid[: patients + 1, : patients // 2 + 2]
    sizes = np.where(2 * m <= n, (m + 1) * (n - m + 1), 0)
    starts = sizes.cumsum().reshape(sizes.shape) - sizes
    actions = np.zeros(starts[patients, 0] // 4 + 1, np.uint8)
    values = np.empty((2, sizes[patients].sum()))
    _solve(float(later), float(a), float(b), float(follow), least, starts, values, actions)
    return actions, starts


@kernel
def _solve(
    later: float, a: float, b: float, follow: float, least: int, starts: Array, values: Floats,
    actions: Array,
) -> None:  # fmt: skip
    """Fill `actions` by backward induction, keeping the values of two layers of states."""
    patients = len(starts) - 1
    # Paid to the trials that have enough on each arm, so that no value is negative.
    reward = patients + later if least else 0.0
    chances = np.empty(patients + 1)
    turned = np.empty((2, patients + 1))
    chosen = np.zeros((patients // 2 + 2) ** 2 + 8, np.uint8)
    for n in range(patients, -1, -1):
        now, after = values[n % 2], values[1 - n % 2]
        for m in range(n // 2 + 1):
            rest = n - m
            state = starts[n, m]
            earned = reward if m >= least else 0.0
            for s2 in range(rest + 1):
                chances[s2] = (a + s2) / (a + b + rest)
            for s1 in range(m + 1):
                p1 = (a + s1) / (a + b + m)
                row = s1 * (rest + 1)
                value = now[state - starts[n, 0] + row :][: rest + 1]
                if n == patients:
                    for s2 in range(rest + 1):
                        value[s2] = later * max(p1, chances[s2]) + earned
                    continue
                second = after[starts[n + 1, m] - starts[n + 1, 0] :]
                if m < rest:
                    lost = after[starts[n + 1, m + 1] - starts[n + 1, 0] + row :]
                    won = lost[rest + 1 :]
                else:  # the arms swap places
                    lost, won = turned[0], turned[1]
                    for s2 in range(rest + 1):
                        i = s2 * (rest + 2) + s1
                        lost[s2], won[s2] = second[i], second[i + 1]
                place = chosen[state % 4 + row :]
                _choose(p1, lost, won, chances, second[row + s1 :], follow, value, place)
            if n < patients:
                _pack(chosen, state % 4, (m + 1) * (rest + 1), actions[state // 4 :])


@kernel
def _choose(
    p1: float, lost: Floats, won: Floats, p2: Floats, other: Floats, follow: float, value: Floats,
    chosen: Array,
) -> None:  # fmt: skip
    """Write the value and action at each of the second arm's numbers of successes.

    `lost` and `won` are the values after the first arm's next response, and `other` the second's.
    """
    for s in range(len(value)):
        first = p1 * (1 + won[s]) + (1 - p1) * lost[s]
        second = p2[s] * (1 + other[s + 1]) + (1 - p2[s]) * other[s]
        value[s] = follow * max(first, second) + (1 - follow) * min(first, second)
        margin = _TIE * (first + second)
        gain = first - second
        chosen[s] = _FIRST_ARM if gain > margin else _EITHER_ARM if gain >= -margin else _SECOND_ARM


@kernel
def _pack(chosen: Array, start: int, count: int, actions: Array) -> None:
    """Add `count` actions, which begin at place `start` of a byte, to the packed `actions`."""
    chosen[:start] = 0
    chosen[start + count : start + count + 3] = 0
    for i in range((start + count + 3) // 4):
        low = chosen[4 * i] | chosen[4 * i + 1] << 2
        high = chosen[4 * i + 2] | chosen[4 * i + 3] << 2
        actions[i] |= low | high << 4


@kernel
def _unpack(actions: Array, state: int) -> int:
    """Return a state's action from the packed `actions`."""
    action: int = (actions[state >> 2] >> (2 * (state & 3))) & 3
    return action


@kernel
def _look_up(
    actions: Array, starts: Array, follow: float, successes: Array, responses: Array, shares: Floats
) -> None:
    """Write the plan's probabilities, in the trials that have not gone past its end."""
    for t in range(shares.shape[1]):
        n = responses[0, t] + responses[1, t]
        if n < len(starts) - 1:
            first = 1 if responses[0, t] > responses[1, t] else 0  # the arm with fewer responses
            m = responses[first, t]
            state = starts[n, m] + successes[first, t] * (n - m + 1) + successes[1 - first, t]
            share = 0.5 + (_unpack(actions, state) - _EITHER_ARM) * (follow - 0.5)
            shares[first, t], shares[1 - first, t] = share, 1 - share


@kernel
def _look_up_mixed(
    first: Floats, starts: Array, successes: Array, responses: Array, shares: Floats
) -> None:
    """Do the same for a constrained plan, which holds the first arm's probability at each state."""
    for t in range(shares.shape[1]):
        n0, n1 = responses[0, t], responses[1, t]
        if n0 + n1 < len(starts) - 2:
            share = first[starts[n0 + n1, n0] + successes[0, t] * (n1 + 1) + successes[1, t]]
            shares[0, t], shares[1, t] = share, 1 - share
