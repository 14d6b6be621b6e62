"""Play-the-winner rules: Models I and II of Lecoutre and Elqasyr."""

from functools import cached_property, lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ptw.arrays import Array, Floats, zeros
from ptw.errors import BadKey
from ptw.keys import Count, Listed, NonNegative, Probability
from ptw.rules import open_arms, urn_updates
from ptw.rules.contract import LinearUpdate, Rule, Setting, Trials, one_each
from ptw.rules.urn_updates import Step

_LECOUTRE = (
    "Lecoutre and Elqasyr (2005), Proceedings of Applied Stochastic Models and Data Analysis"
)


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
def _response_shares(own: float, split_by: tuple[float, ...]) -> Floats:
    """Return the shares of `LinearUpdate`, where the other arms split their part by weights."""
    same = np.eye(len(split_by))
    weights = (1 - same) * np.array(split_by)
    weights = np.where(weights.sum(axis=1, keepdims=True) > 0, weights, 1 - same)
    split = weights / weights.sum(axis=1, keepdims=True)
    own_shares = np.array([1 - own, own])[:, None, None]
    shares: Floats = own_shares * same + (1 - own_shares) * split
    return shares


def _first_probabilities(given: Any, setting: Setting) -> Floats:
    """Return z0 (arms,), which is 0 for a late arm."""
    starting = open_arms.starting_arms(setting)
    if given is None:
        return np.asarray(starting / starting.sum())
    z0 = one_each("z0", given, setting)
    total = sum(setting.treatments.each("z0", given))
    if abs(total - 1) > 1e-6:
        raise BadKey("z0", f"sums to {total:g}; make it sum to 1")
    if z0[~starting].any():
        raise BadKey("z0", "is for the first patient; give 0 for each arm that opens late")
    return z0


class _Urn(Rule):
    """Each response moves the probabilities z a step toward a vector of shares.

    With late arms, the urn holds only the open arms. Without, it holds all arms throughout, and
    the engine shares a closed arm's probability among the others.
    """

    binary_only = True
    takes_new_arms = True

    def __init__(self, keys: Any, setting: Setting, own: float, step: Step) -> None:
        super().__init__(keys, setting)
        #: The share of the patient's own arm after a success.
        self.own = own
        self.step = step
        self.z0 = _first_probabilities(keys.z0, setting)
        # With two arms there is nothing to split.
        self.gfu = 1 if self.arms == 2 else keys.gfu
        if self.gfu == 2 and setting.means is None:
            raise BadKey("gfu", "2 needs the true success probabilities as numbers; use 1 or 3")
        self.reads_counts = self.gfu == 3
        self._late_arms = open_arms.has_late_arms(setting)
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
        if self.gfu > 1 or self._late_arms:
            weights = np.array(self.setting.means) if self.gfu == 2 else np.ones(self.arms)
            trials.cache["weights"] = np.repeat(weights[:, None], trials.size, axis=1)
        if self._late_arms:
            open_arms.start_following(trials, self.setting)
            trials.state["balls"] = np.full(trials.size, self._first_balls())

    def _first_balls(self) -> float:
        """Return the balls at the start, in units of those added; 0 for an urn that never grows."""
        _, grows, balls = self.step
        return float(balls) if grows else 0.0

    def _change_arms(self, trials: Trials, z: Floats, balls: Floats) -> None:
        in_urn = open_arms.latest_arms(trials)
        urn_updates.change_arms(z, balls, in_urn, open_arms.arms_now(trials), self._first_balls())

    def probabilities(self, trials: Trials) -> Floats:
        if not self._late_arms:
            return trials.state["z"]
        z = trials.state["z"].copy()
        self._change_arms(trials, z, trials.state["balls"].copy())
        return z

    def remembers_patients(self) -> bool:
        return self._late_arms or type(self).assign is not _Urn.assign

    def assign(self, trials: Trials, arm: Array, hidden: Array | None) -> None:
        if self._late_arms:
            self._change_arms(trials, trials.state["z"], trials.state["balls"])
            open_arms.follow(trials)

    def observe(self, trials: Trials, arm: Array, response: Array) -> None:
        z = trials.state["z"]
        heard = trials.heard
        if self._late_arms:
            balls = trials.state["balls"]
            in_urn = open_arms.latest_arms(trials)
            urn_updates.move_open_arms(
                z, balls, in_urn, arm, response, self.step, self.own, self._weights(trials)
            )
        elif self.gfu == 1 and isinstance(heard, int):
            for rows in self._groups:
                urn_updates.move_evenly(z, rows, arm, response, self._steps(heard), self.own)
        elif self.gfu < 3 and not isinstance(heard, int):
            reporting = trials.reporting
            urn_updates.move_some(z, arm, response, self.step, heard, self._shares, reporting)
        else:
            steps = np.atleast_1d(self._steps(np.maximum(heard, 1)))
            urn_updates.move_by_weight(
                z, arm, response, steps, self.own, self._weights(trials), trials.scratch("sums")
            )

    def _weights(self, trials: Trials) -> Floats:
        """Return (arms, size): the weights by which the other arms split their part."""
        weights = trials.cache["weights"]
        if self.gfu == 3:
            urn_updates.estimate_success(trials.total, trials.responses, self.keys.offset, weights)
        return weights

    @cached_property
    def _shares(self) -> Floats:
        """Return the shares of `LinearUpdate`, with gfu 3's estimates at their limit."""
        split_by = (1.0,) * self.arms if self.gfu == 1 else self.setting.means
        return _response_shares(self.own, split_by)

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
        left, singular_values, right = np.linalg.svd(drift)
        still = singular_values < 1e-12
        if still.sum() > 1 and (self.gfu == 3 or self.setting.burn_in):
            return None  # several arms can keep every patient, so the start decides
        stationary = left[:, still].T
        conserved = right[still].T
        limit = self.z0 @ conserved @ np.linalg.solve(stationary @ conserved, stationary)
        return np.asarray(np.where(limit < 1e-14, 0.0, limit))

    def linear_update(self) -> LinearUpdate | None:
        if self.gfu == 3 or self._late_arms:
            return None
        steps = self._steps(np.arange(1, self.setting.patients + 1))
        return LinearUpdate(self.z0, steps, self._shares)

    def _others(self) -> str:
        return "the others" if self.arms > 2 else "the other"

    def _start_words(self) -> str:
        shares = self.setting.treatments.words(f"{share:.4g}" for share in self.z0)
        if not np.ptp(self.z0):
            shares += " on each arm"
        return f"The first patient has the probability {shares}."

    def _split_words(self) -> str:
        if self.arms == 2:
            return ""
        offset = f"{self.keys.offset:g}"
        how = {
            1: "equally",
            2: "in proportion to their true success probabilities",
            3: f"in proportion to (successes + {offset}) / (responses + {offset})",
        }[self.gfu]
        return f" The other arms share their part {how}."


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
        added = keys.u + keys.v
        self._n0 = int(open_arms.starting_arms(setting).sum()) if keys.n0 is None else keys.n0
        super().__init__(keys, setting, keys.u / added, (0.0, 1.0, self._n0 / added))

    def recall(self, trials: Trials) -> None:
        z = trials.state["z"] = np.empty((2, trials.size))
        start = self.step[2] if trials.enrolled else 1.0
        urn_updates.fill_from_counts(
            trials.total, trials.responses, start * self.z0, self.own, trials.enrolled, z
        )

    def words(self) -> str:
        keys = self.keys
        others = self._others()
        said = (
            "Each patient draws an arm from an urn, with replacement. The urn starts with "
            f"{self._n0:g} balls in all. {self._start_words()} A success adds {keys.u:g} for the "
            f"patient's arm and {keys.v:g} for {others}; a failure adds {keys.v:g} for the "
            f"patient's arm and {keys.u:g} for {others}.{self._split_words()}"
        )
        if self._late_arms:
            said += (
                " The urn holds only the open arms. A closed arm's balls are removed, it gains "
                "none, and responses on it add none. A late arm enters with the mean of the open "
                "arms' balls, and so with an equal share. An empty urn starts afresh."
            )
        elif open_arms.may_lose_arms(self.setting):
            said += (
                " A closed arm stays in the urn and takes its part of the new balls, and responses "
                "on it still count, but the draw is repeated whenever its ball comes up."
            )
        return said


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
        a, b = self.keys.a, self.keys.b
        others = self._others()
        how = f"Play the winner: stay after a success, and go to {others} after a failure."
        if (a, b) != (0, 1):
            how = (
                f"After each response the probabilities keep the weight {a:g}. Of the rest, the "
                f"share {b:g} goes to the patient's arm after a success, and to {others} after a "
                "failure."
            )
        said = f"{how}{self._split_words()} {self._start_words()}"
        if self._late_arms:
            said += (
                " Only open arms take part, and responses on a closed arm change nothing. A late "
                "arm enters with an equal share. When an arm opens or closes, the others keep "
                "their proportions, or are equal if they had no probability."
            )
        elif open_arms.may_lose_arms(self.setting):
            said += (
                " A closed arm still takes its part in each update, and responses on it still "
                "count, but patients are drawn among the open arms, in their proportions, or "
                "equally if they have no probability."
            )
        return said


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
