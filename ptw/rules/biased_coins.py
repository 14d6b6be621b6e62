"""Biased coins, which favor the arm that would improve the balance and read no response."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ptw.arrays import Array, Floats
from ptw.errors import BadKey, at_least
from ptw.keys import Number, Probability
from ptw.rules import open_arms
from ptw.rules.balance import Balancing
from ptw.rules.contract import Rule, Setting, Trials, best_of
from ptw.rules.counting_rule import CountingRule

#: It stands in for a closed arm's count, so that the arm is never the smallest.
_MORE_THAN_ANY = np.iinfo(np.int32).max


class _BiasedCoin(Balancing, CountingRule):
    """The arm that leaves the least imbalance has the probability `bias`."""

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        fewest = 2 if setting.arms_change else self.arms
        if keys.bias < 1 / fewest - 1e-12:
            when = " while only two are open" if fewest < self.arms else ""
            raise BadKey("bias", f"would unbalance the arms{when}; use {at_least(1 / fewest)}")

    def toward(self, imbalance: Array, open: Array | None) -> Floats:
        """Return the probabilities, averaged over the ways to break a tie for the least."""
        bias = self.keys.bias
        if open is None:
            others = (1 - bias) / (self.arms - 1)
            return np.asarray(others + best_of(-imbalance) * (bias - others))
        rivals = open.sum(axis=0) - 1
        others = (1 - bias) / np.maximum(rivals, 1)
        favored = np.where(rivals > 0, bias, 1.0)
        least = best_of(np.where(open, -imbalance, -np.inf))
        return np.where(open, others + least * (favored - others), 0.0)


class Efron(_BiasedCoin):
    """Efron's biased coin: the treatment with the fewest patients is favored."""

    name = "efron"
    source = "Efron (1971), Biometrika 58, 403–417"

    class Keys(Rule.Keys):
        bias: Probability = Field(2 / 3, description="The probability of the smallest arm")

    def probabilities(self, trials: Trials) -> Floats:
        return self.toward(self.counted(trials), open_arms.open_arms(trials))

    def words(self) -> str:
        return (
            "Efron's biased coin: the arm with the fewest patients has the probability "
            f"{self.keys.bias:.4g}, and the others share the rest. Ties are split."
            f"{self.changing_arms_words()}"
        )


class Smith(Balancing, CountingRule):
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
        counts = self.counted(trials)
        open = open_arms.open_arms(trials)
        if open is not None:
            counts = np.where(open, counts, _MORE_THAN_ANY)
        # The ratios are at most 1, so that no power overflows.
        ratios = np.divide(counts.min(axis=0), counts, out=np.ones(counts.shape), where=counts > 0)
        weights = ratios**self.keys.rho
        if open is not None:
            weights *= open
        return np.asarray(weights / weights.sum(axis=0))

    def words(self) -> str:
        return (
            "Smith's biased coin: each arm's probability is in proportion to 1 over its patients "
            f"to the power {self.keys.rho:g}.{self.changing_arms_words()}"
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
        super().start(trials)
        if self.setting.levels:
            margins = sum(self.setting.levels)
            trials.state["margins"] = np.zeros((self.arms, margins, trials.size), np.int32)

    def _like_the_patient(self, trials: Trials) -> Array:
        """Return (arms, covariates, size): the counts at the next patient's level of each."""
        if not self.setting.levels:
            return self.counted(trials)[:, None]
        rows = self._first_level + trials.levels
        counts = trials.state["margins"][:, rows, np.arange(trials.size)]
        if open_arms.has_late_arms(self.setting):
            return np.where(open_arms.one_has_opened(trials), 0, counts)
        return counts

    def probabilities(self, trials: Trials) -> Floats:
        counts = self._like_the_patient(trials)
        open = open_arms.open_arms(trials)
        if self.keys.imbalance == "variance":
            # One more patient raises the sum of squares by twice the arm's count, and a constant.
            return self.toward(counts.sum(axis=1), open)
        return self.toward(_ranges_with_one_more(counts, open).sum(axis=1), open)

    def assign(self, trials: Trials, arm: Array, hidden: Array | None) -> None:
        if self.setting.levels:
            margins = trials.state["margins"]
            if open_arms.has_late_arms(self.setting):
                margins[..., open_arms.one_has_opened(trials)] = 0
            margins[arm, self._first_level + trials.levels, np.arange(trials.size)] += 1
        super().assign(trials, arm, hidden)

    def words(self) -> str:
        where = "in total"
        if self.setting.levels:
            where = "summed over the patient's level of each covariate"
        return (
            f"Minimization: the arm that would leave the least imbalance has the probability "
            f"{self.keys.bias:.4g}, and the others share the rest. The imbalance is the "
            f"{self.keys.imbalance} of the arms' patients, {where}.{self.changing_arms_words()}"
        )


def _ranges_with_one_more(counts: Array, open: Array | None) -> Array:
    """Return the range of the open arms' counts (arms, covariates, size), were each given one more.

    The range grows if the arm has the most, and shrinks if it alone has the fewest.
    """
    high = counts if open is None else np.where(open[:, None], counts, -1)
    low = counts if open is None else np.where(open[:, None], counts, _MORE_THAN_ANY)
    most = high.max(axis=0)
    fewest = low.min(axis=0)
    has_fewest = low == fewest
    alone = has_fewest & (has_fewest.sum(axis=0) == 1)
    return np.asarray(most - fewest + (high == most) - alone)
