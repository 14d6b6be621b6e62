"""Play-the-winner rules: Models I and II of Lecoutre and Elqasyr."""

from functools import cached_property, lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.errors import BadKey
from ptw.keys import Count, Listed, NonNegative, Probability
from ptw.rules.contract import LinearUpdate, Rule, Setting, Trials, one_each

_LECOUTRE = (
    "Lecoutre and Elqasyr (2005), Proceedings of Applied Stochastic Models and Data Analysis"
)

#: The n-th response moves z by the step a + b / (c + n).
Step = tuple[float, float, float]


class _UrnKeys(Rule.Keys):
    gfu: Annotated[Count, Field(ge=1, le=3)] = Field(
        1,
        description="How the other arms split their part of an update: equally (1), by true "
        "success probability (2) or by estimated (3)",
    )
    z0: Listed[Probability] | None = Field(
        None, description="The first patient's probabilities; equal by default"
    )
    offset: NonNegative = Field(
        0.5, description="gfu 3 estimates success by (successes + offset) / (responses + offset)"
    )


@lru_cache
def _split(own: float, by: tuple[float, ...]) -> Floats:
    same = np.eye(len(by))
    weights = (1 - same) * np.array(by)
    weights = np.where(weights.sum(axis=1, keepdims=True) > 0, weights, 1 - same)
    split = weights / weights.sum(axis=1, keepdims=True)
    owns = np.array([1 - own, own])[:, None, None]
    shares: Floats = owns * same + (1 - owns) * split
    return shares


class _Urn(Rule):
    """Each response moves the probabilities z a step toward a vector of shares."""

    binary_only = True

    def __init__(self, keys: Any, setting: Setting, own: float, step: Step) -> None:
        super().__init__(keys, setting)
        #: The share of the patient's own arm after a success.
        self.own, self.step = own, step
        self.z0: Floats = one_each("z0", keys.z0, setting)
        if keys.z0 and abs((total := sum(setting.treatments.each("z0", keys.z0))) - 1) > 1e-6:
            raise BadKey("z0", f"sums to {total:g}; make it sum to 1")
        # With two arms there is nothing to split.
        self.gfu = 1 if self.arms == 2 else keys.gfu
        if self.gfu == 2 and setting.means is None:
            raise BadKey("gfu", "2 needs the true success probabilities as numbers; use 1 or 3")
        self.reads_counts = self.gfu == 3
        # A loop over a tuple unrolls, and over a short one it vectorizes too.
        self._groups = [tuple(range(self.arms)[k : k + 5]) for k in range(0, self.arms, 5)]

    def idle_keys(self) -> dict[str, str]:
        if self.arms == 2:
            return dict.fromkeys(("gfu", "offset"), "it is for three or more arms")
        return {} if self.gfu == 3 else {"offset": "only gfu 3 estimates the successes"}

    def _steps(self, responses: Any) -> Any:
        a, b, c = self.step
        return a + b / (c + responses)

    def start(self, trials: Trials) -> None:
        trials.state["z"] = zeros((self.arms, trials.size))
        trials.state["z"][:] = self.z0[:, None]
        if self.gfu > 1:
            weights = np.array(self.setting.means) if self.gfu == 2 else np.ones(self.arms)
            trials.cache["weights"] = np.repeat(weights[:, None], trials.size, axis=1)

    def probabilities(self, trials: Trials) -> Floats:
        return trials.state["z"]

    def observe(self, trials: Trials, arm: Array, response: Array) -> None:
        z, heard = trials.state["z"], trials.heard
        if self.gfu == 1 and isinstance(heard, int):
            for rows in self._groups:
                _move_evenly(z, rows, arm, response, self._steps(heard), self.own)
        elif self.gfu < 3 and not isinstance(heard, int):
            _move_some(z, arm, response, self.step, heard, self._shares, trials.reporting)
        else:
            weights = trials.cache["weights"]
            if self.gfu == 3:
                _estimate(trials.total, trials.responses, self.keys.offset, weights)
            steps = np.atleast_1d(self._steps(np.maximum(heard, 1)))
            _move_by_weight(z, arm, response, steps, self.own, weights, trials.scratch("sums"))

    @cached_property
    def _shares(self) -> Floats:
        """(2, arms, arms), as in `LinearUpdate`, with gfu 3's estimates at their limit."""
        return _split(self.own, (1.0,) * self.arms if self.gfu == 1 else self.setting.means)

    def limit(self) -> Floats | None:
        assert self.setting.means is not None
        success = np.array(self.setting.means)
        if self._steps(1) == 0:
            return self.z0
        if self.gfu == 3 and (success.min() == 0 or not self.keys.offset):
            return None  # an estimate may never near its true value
        shares = self._shares
        drift = (
            (1 - success)[:, None] * shares[0] + success[:, None] * shares[1] - np.eye(self.arms)
        )
        left, sizes, right = np.linalg.svd(drift)
        still = sizes < 1e-12
        if still.sum() > 1 and (self.gfu == 3 or self.setting.burn_in):
            return None  # several arms can keep every patient, so the start decides
        stationary, conserved = left[:, still].T, right[still].T
        limit = self.z0 @ conserved @ np.linalg.solve(stationary @ conserved, stationary)
        return np.asarray(np.where(limit < 1e-14, 0.0, limit))

    def linear_update(self) -> LinearUpdate | None:
        if self.gfu == 3:
            return None
        steps = self._steps(np.arange(1, self.setting.patients + 1))
        return LinearUpdate(self.z0, steps, self._shares)

    def _start_words(self) -> str:
        shares = self.setting.treatments.words(f"{share:.4g}" for share in self.z0)
        return f"The first patient has the probability {shares}" + (
            "." if np.ptp(self.z0) else " on each arm."
        )

    def _split_words(self) -> str:
        offset = f"{self.keys.offset:g}"
        how = (
            "equally",
            "in proportion to their true success probabilities",
            f"in proportion to (successes + {offset}) / (responses + {offset})",
        )[self.gfu - 1]
        return f" The other arms share their part {how}." * (self.arms > 2)


class ModelI(_Urn):
    """An urn that gains balls with each response.

    Each patient draws a ball, which names the treatment and is put back. A success adds u balls
    of that treatment and v of the others; a failure adds v of that treatment and u of the others.
    The urn grows, so each response counts for less than the one before.
    """

    name = "model-I"
    by_counts = True
    source = (
        f"{_LECOUTRE}; Wei (1979), Annals of Statistics 7, 291–296; "
        "Bai, Hu and Shen (2002), Journal of Multivariate Analysis 81, 1–18"
    )

    class Keys(_UrnKeys):
        n0: NonNegative | None = Field(
            None, description="Balls at the start, in total; one per treatment by default"
        )
        u: NonNegative = Field(1.0, description="Balls added to the own arm after a success")
        v: NonNegative = Field(0.0, description="Balls added to the other arms after a success")

    def __init__(self, keys: Any, setting: Setting) -> None:
        if keys.u + keys.v == 0:
            raise BadKey("u", "u and v are both 0, so no ball is ever added; raise one")
        added, n0 = keys.u + keys.v, setting.arms if keys.n0 is None else keys.n0
        super().__init__(keys, setting, keys.u / added, (0.0, 1.0, n0 / added))

    def recall(self, trials: Trials) -> None:
        z = trials.state["z"] = np.empty((2, trials.size))
        start = self.step[2] if trials.enrolled else 1.0
        _fill_urn(trials.total, trials.responses, start * self.z0, self.own, trials.enrolled, z)

    def words(self) -> str:
        keys, others = self.keys, "the other" + "s" * (self.arms > 2)
        n0 = self.arms if keys.n0 is None else keys.n0
        return (
            f"Each patient draws an arm from an urn, with replacement. The urn starts with {n0:g} "
            f"balls in all. {self._start_words()} A success adds {keys.u:g} for the patient's arm "
            f"and {keys.v:g} for {others}; a failure adds {keys.v:g} for the patient's arm and "
            f"{keys.u:g} for {others}.{self._split_words()}"
        )


class ModelII(_Urn):
    """Play the winner with a memory that fades at a constant rate.

    After each response the probabilities keep the weight a, and the rest goes by that response:
    after a success the share b to the same treatment, and after a failure the share b to the
    others. It has Model I's limit, and nears it faster.
    """

    name = "model-II"
    source = _LECOUTRE

    class Keys(_UrnKeys):
        a: Probability = Field(0.0, description="The weight that the past keeps")
        b: Probability = Field(1.0, description="The own arm's share after a success")

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting, keys.b, (1.0 - keys.a, 0.0, 1.0))

    def words(self) -> str:
        a, b, others = self.keys.a, self.keys.b, "the other" + "s" * (self.arms > 2)
        how = f"Play the winner: stay after a success, and go to {others} after a failure."
        if (a, b) != (0, 1):
            how = (
                f"After each response the probabilities keep the weight {a:g}. Of the rest, the "
                f"share {b:g} goes to the patient's arm after a success, and to {others} after a "
                "failure."
            )
        return f"{how}{self._split_words()} {self._start_words()}"


class Zelen(ModelII):
    """Play the winner: stay after a success, switch after a failure.

    This is model-II with its defaults. Only the first patient is randomized.
    """

    name = "zelen"
    source = "Zelen (1969), Journal of the American Statistical Association 64, 131–146"


class Rpw(ModelI):
    """The randomized play-the-winner urn.

    This is model-I with its defaults: the urn starts with one ball for each treatment. A success
    adds a ball of the same treatment, and a failure adds one of the other.
    """

    name = "rpw"
    source = "Wei and Durham (1978), Journal of the American Statistical Association 73, 840–843"


# `_move_by_weight` is the general update. The other two are quicker: `_move_evenly` when every
# trial has a response, and `_move_some`, with fixed shares, when few have.
@kernel
def _move_evenly(
    z: Floats, rows: tuple[int, ...], arm: Array, response: Array, step: float, own: float
) -> None:
    each, group = 1 / (len(z) - 1), z[rows[0] :]
    for trial in range(len(arm)):
        on, share = arm[trial] - rows[0], own if response[trial] else 1 - own
        to_own, to_other = step * share, step * ((1 - share) * each)
        for k in range(len(rows)):
            group[k, trial] = group[k, trial] * (1 - step) + (to_own if on == k else to_other)


@kernel
def _move_by_weight(
    z: Floats, arm: Array, response: Array, steps: Floats, own: float, weights: Floats, sums: Floats
) -> None:
    for k in range(len(z)):
        weight = weights[k]
        for trial in range(len(arm)):
            other = 0.0 if arm[trial] == np.int8(k) else weight[trial]
            sums[trial] = sums[trial] + other if k else other
    for trial in range(len(arm)):  # from here on, one over the other arms' weight, or 0
        sums[trial] = 1 / sums[trial] if sums[trial] > 1e-300 else 0.0
    for k in range(len(z)):
        row, weight, each = z[k], weights[k], 1 / (len(z) - 1)
        for trial in range(len(arm)):
            step = steps[trial] if len(steps) > 1 else steps[0]
            step = step if arm[trial] >= 0 else 0.0
            share = own if response[trial] else 1 - own
            part = weight[trial] * sums[trial] if sums[trial] > 0 else each
            share = share if arm[trial] == np.int8(k) else (1 - share) * part
            row[trial] = row[trial] * (1 - step) + step * share


@kernel
def _move_some(
    z: Floats, arm: Array, response: Array, steps: Step, heard: Array, shares: Floats, some: Array
) -> None:
    for i in range(len(some)):
        trial, k = some[i], np.uint64(0)  # unsigned indices need no check for wrapping round
        step = steps[0] + steps[1] / (steps[2] + heard[trial])
        outcome, on = np.uint8(response[trial]), np.uint8(arm[trial])
        while k < np.uint64(len(z)):
            z[k, trial] = z[k, trial] * (1 - step) + step * shares[outcome, on, k]
            k += np.uint64(1)


@kernel
def _estimate(successes: Array, responses: Array, offset: float, out: Floats) -> None:
    for k in range(len(out)):
        won, heard, weight = successes[k], responses[k], out[k]
        for trial in range(len(weight)):
            below = heard[trial] + offset
            # With no response the ratio is 1 for every offset, so also in the limit of 0.
            weight[trial] = (won[trial] + offset) / below if below > 0 else 1.0


@kernel
def _fill_urn(won: Array, heard: Array, start: Floats, own: float, added: int, z: Floats) -> None:
    """Two arms' shares of the balls, where each response has added one in all."""
    scale = 1 / (start[0] + start[1] + added)
    for k in range(2):
        successes, others, patients, row, first = won[k], won[1 - k], heard[1 - k], z[k], start[k]
        for trial in range(len(row)):
            good = successes[trial] + patients[trial] - others[trial]
            row[trial] = (first + own * good + (1 - own) * (added - good)) * scale
