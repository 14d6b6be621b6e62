"""Rules that never look at a response: they randomize, or keep the arms balanced."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ptw import limits
from ptw.arrays import Array, Floats
from ptw.errors import BadKey, at_least
from ptw.keys import Count, Listed, NonNegative, Number, Probability
from ptw.parts.arms import joined
from ptw.rules.contract import LinearUpdate, Rule, Setting, Trials, best_of, one_each


def fill_to(quota: Any, assigned: Array) -> Floats:
    """(arms, size): probabilities in proportion to the places left; equal if there are none."""
    left: Floats = assigned * -1.0 + quota
    total = np.maximum(left, 0.0, out=left).sum(axis=0)
    if not total.all():
        left += total == 0
        total = left.sum(axis=0)
    left /= total
    return left


def balanced_quota(done: int, patients: int, arms: int) -> int:
    """Each arm's places in one balanced block of `patients`, when `done` have been assigned.

    Patients who do not divide evenly come last, and go to different arms.
    """
    each = patients // arms
    return each if done < each * arms else each + 1


class _Balancing(Rule):
    adaptive = False
    by_counts = True

    def limit(self) -> Floats | None:
        return np.full(self.arms, 1 / self.arms)


class _BiasedCoin(_Balancing):
    survives_dropping = False

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        if keys.bias < 1 / self.arms - 1e-12:
            raise BadKey("bias", f"would unbalance the arms; use {at_least(1 / self.arms)}")

    def toward(self, imbalance: Array) -> Floats:
        """`bias` for the arm that leaves the least imbalance, averaged over ways to break a tie."""
        others = (1 - self.keys.bias) / (self.arms - 1)
        shares: Floats = others + best_of(-imbalance) * (self.keys.bias - others)
        return shares


class Complete(_Balancing):
    """Complete randomization: the same probabilities for every patient."""

    name = "complete"
    takes_new_arms = True
    reads_counts = False

    class Keys(Rule.Keys):
        weights: Listed[NonNegative] | None = Field(
            None, description="The allocation ratio, such as [1, 2]; equal by default"
        )

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        self.shares = one_each("weights", keys.weights, setting)

    def start(self, trials: Trials) -> None:
        trials.cache["shares"] = np.repeat(self.shares[:, None], trials.size, axis=1)

    def probabilities(self, trials: Trials) -> Floats:
        return trials.cache["shares"]

    def limit(self) -> Floats:
        return self.shares

    def linear_update(self) -> LinearUpdate:
        no_steps = np.zeros(self.setting.patients)
        return LinearUpdate(self.shares, no_steps, np.zeros((2, self.arms, self.arms)))

    def words(self) -> str:
        shares = self.setting.treatments.words(f"{share:.4g}" for share in self.shares)
        each = " on each arm" * (not np.ptp(self.shares))
        return f"Complete randomization: every patient has the probability {shares}{each}."


_BlockSize = Annotated[Count, Field(ge=2, le=limits.PATIENTS)]


class Block(_Balancing):
    """Permuted blocks: each block gives the treatments their set numbers, in random order.

    Blocks count from the first patient, and if a burn-in or a bound has left the arms uneven, the
    next block makes it up. But with `sizes`, strata, or arms that open or close, blocks start
    after the burn-in, and afresh whenever the open arms change. A size is for the arms that are
    open at the start; each arm keeps its places in a block as others come and go.
    """

    name = "block"
    takes_new_arms = True

    class Keys(Rule.Keys):
        size: _BlockSize | None = Field(
            None, description="Patients in a block; twice the sum of the weights by default"
        )
        sizes: Annotated[tuple[_BlockSize, ...], Field(min_length=1, max_length=20)] | None = Field(
            None, description="In its place: each block's size is drawn from these"
        )
        weights: Listed[Annotated[Count, Field(ge=1, le=1000)]] | None = Field(
            None, description="The allocation ratio in whole numbers, such as [1, 2]"
        )

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        if keys.size and keys.sizes:
            raise BadKey("sizes", "gives the blocks' sizes, and so does size; keep one")
        weights = np.array(setting.treatments.each("weights", keys.weights or (1,), 1), np.int32)
        self._weights = (weights // np.gcd.reduce(weights))[:, None]
        self._least = int(self._weights[list(setting.starting) or slice(None)].sum())
        self._sizes = np.array(keys.sizes or [keys.size or 2 * self._least], np.int32)
        if (self._sizes % self._least).any():
            key = "sizes" if keys.sizes else "size"
            raise BadKey(key, f"cannot be shared evenly; use a multiple of {self._least}")
        self.has_hidden_draw = len(self._sizes) > 1
        self._from_counts = not (self.has_hidden_draw or setting.arms_change or setting.stratified)
        self.by_counts &= self._from_counts

    def start(self, trials: Trials) -> None:
        if not self._from_counts:
            trials.state["places"] = np.zeros(trials.assigned.shape, np.int32)
            trials.state["block arms"] = np.ones(trials.assigned.shape, bool)

    def _block(self, trials: Trials) -> tuple[Array, Array]:
        """The places left in each trial's block, and a new block's at its least."""
        open = trials.state["block arms"] if trials.open is None else trials.open
        goes_on = (open == trials.state["block arms"]).all(axis=0)
        return trials.state["places"] * goes_on, self._weights * open

    def probabilities(self, trials: Trials) -> Floats:
        if self._from_counts:
            size = int(self._sizes[0])
            filled = (trials.enrolled // size + 1) * size // self._least
            return fill_to(filled * self._weights, trials.assigned)
        places, least = self._block(trials)
        return fill_to(0.0, -(places + least * ~places.any(axis=0)))

    def hidden(self, trials: Trials, arm: Array) -> Floats:
        """A new block's size."""
        first = np.eye(len(self._sizes), 1)
        return np.where(self._block(trials)[0].any(axis=0), first, 1 / len(self._sizes))

    def assign(self, trials: Trials, arm: Array, hidden: Array | None) -> None:
        if self._from_counts or trials.enrolled <= self.setting.burn_in:
            return
        places, least = self._block(trials)
        times = self._sizes[0 if hidden is None else hidden] // self._least
        places += least * (times * ~places.any(axis=0))
        places -= arm == np.arange(self.arms, dtype=np.int8)[:, None]
        np.maximum(places, 0, out=trials.state["places"])
        trials.state["block arms"][:] = least > 0

    def limit(self) -> Floats:
        return np.asarray(self._weights[:, 0] / self._weights.sum())

    def words(self) -> str:
        sizes = joined((f"{size:,}" for size in self._sizes), "or")
        said = f"Permuted blocks of {sizes} patients" + ", drawn at random" * self.has_hidden_draw
        if np.ptp(self._weights):
            said += f", in the ratio {self.setting.treatments.words(self._weights[:, 0])}"
        if self.setting.arms_change:
            said += " at the start; each arm keeps its places in a block as others come and go"
        return (
            f"{said}."
            + " A new block starts when an arm opens or closes." * self.setting.arms_change
        )


class Efron(_BiasedCoin):
    """Efron's biased coin: the treatment with the fewest patients is favored."""

    name = "efron"
    source = "Efron (1971), Biometrika 58, 403–417"

    class Keys(Rule.Keys):
        bias: Probability = Field(2 / 3, description="The probability of the smallest arm")

    def probabilities(self, trials: Trials) -> Floats:
        return self.toward(trials.assigned)

    def words(self) -> str:
        return (
            "Efron's biased coin: the arm with the fewest patients has the probability "
            f"{self.keys.bias:.4g}, and the others share the rest. Ties are split."
        )


class Smith(_Balancing):
    """Smith's biased coin: the further a treatment is behind, the more it is favored.

    Each treatment's probability is in proportion to its patients so far to the power −rho.
    """

    name = "smith"
    source = "Smith (1984), Journal of the Royal Statistical Society B 46, 519–543"

    class Keys(Rule.Keys):
        rho: Annotated[Number, Field(ge=0, le=1000)] = Field(
            2.0, description="0 is complete randomization; more pulls harder toward balance"
        )

    def probabilities(self, trials: Trials) -> Floats:
        assigned = trials.assigned
        ratios = np.divide(
            assigned.min(axis=0), assigned, out=np.ones(assigned.shape), where=assigned > 0
        )
        weights = ratios**self.keys.rho
        shares: Floats = weights / weights.sum(axis=0)
        return shares

    def words(self) -> str:
        return (
            "Smith's biased coin: each arm's probability is in proportion to 1 over its patients "
            f"to the power {self.keys.rho:g}."
        )


class Minimization(_BiasedCoin):
    """Pocock–Simon minimization: a biased coin that balances each covariate's margins.

    For each treatment, it adds up the imbalance that assigning it would leave at the new
    patient's level of every covariate, and favors the least. With no covariate it balances the
    totals.
    """

    name = "minimization"
    source = "Pocock and Simon (1975), Biometrics 31, 103–115"
    reads_covariates = True

    class Keys(Rule.Keys):
        bias: Probability = Field(0.8, description="The probability of the arm that balances best")
        imbalance: Literal["range", "variance"] = Field(
            "range", description="How the spread of the arms' counts is measured"
        )

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        if setting.update_every > 1 and setting.levels:
            raise BadKey("update_every", "minimization must see each patient's levels; remove it")
        self.by_counts &= not setting.levels
        self._first_level = np.cumsum([0, *setting.levels])[:-1, None]

    def idle_keys(self) -> dict[str, str]:
        if self.arms > 2 or len(self.setting.levels) > 1:
            return {}
        return {"imbalance": "with two arms and one count to balance, both measures agree"}

    def start(self, trials: Trials) -> None:
        margins = sum(self.setting.levels)
        trials.state["margins"] = np.zeros((self.arms, margins, trials.size), np.int32)

    def probabilities(self, trials: Trials) -> Floats:
        counts = trials.assigned[:, None]
        if self.setting.levels:
            rows = self._first_level + trials.levels
            counts = trials.state["margins"][:, rows, np.arange(trials.size)]
        if self.keys.imbalance == "variance":  # one more patient adds twice the count to squares
            return self.toward(counts.sum(axis=1))
        one_more = np.eye(self.arms, dtype=np.int32)[:, :, None, None]
        return self.toward(np.array([np.ptp(counts + k, axis=0).sum(axis=0) for k in one_more]))

    def assign(self, trials: Trials, arm: Array, hidden: Array | None) -> None:
        if self.setting.levels:
            rows = self._first_level + trials.levels
            trials.state["margins"][arm, rows, np.arange(trials.size)] += 1

    def words(self) -> str:
        where = "summed over the patient's level of each covariate"
        return (
            f"Minimization: the arm that would leave the least imbalance has the probability "
            f"{self.keys.bias:.4g}, and the others share the rest. The imbalance is the "
            f"{self.keys.imbalance} of the arms' patients, "
            f"{where if self.setting.levels else 'in total'}."
        )
