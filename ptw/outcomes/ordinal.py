"""Ordinal outcomes. A response is its category's number, from 0, and counts as its utility."""

from __future__ import annotations

from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Discriminator, Field, Tag

from ptw import limits
from ptw.arrays import Array, Floats, kernel
from ptw.errors import BadKey
from ptw.keys import Listed, Number, Probability
from ptw.outcomes.arm_keys import ArmKeys
from ptw.outcomes.contract import Likelihood, Outcome
from ptw.outcomes.level_effects import level_effect_words
from ptw.outcomes.ratios import Ratio, ratios_by_arm
from ptw.parts.arms import Arms, joined
from ptw.parts.counts import Counts, count_at

_Chances = Annotated[tuple[Probability, ...], Field(min_length=2, max_length=limits.CATEGORIES)]
#: The largest shift in log-odds; past it every patient is in the best or the worst category.
_MOST_SHIFT = 50


def _by_treatment(value: Any) -> bool:
    """Say whether `categories` gives each treatment its own probabilities."""
    return isinstance(value, dict) or (
        isinstance(value, list | tuple) and any(isinstance(one, list | tuple) for one in value)
    )


class Ordinal(Outcome):
    """One of some ordered categories, from worst to best.

    Give the control's probabilities and each treatment's odds ratio, or each treatment's own
    probabilities. Means, margins and regret are of the utility. A prior is a Dirichlet's, with
    one number for all categories or one for each: by default 1 for a rule, and 0.5 for a test or
    a decision. Trends add to the log odds of doing better. The target of dbcd and erade is neyman.
    """

    name = "ordinal"
    source = "McCullagh (1980), Journal of the Royal Statistical Society B 42, 109–142"
    chosen_by = ("categories", "utilities")
    ratio_keys = ("odds_ratio",)
    likelihood = Likelihood.MULTINOMIAL
    shifts = "the log odds of doing better"
    effect = "mean utility"
    span = (1e-9, 1e9)

    class Keys(ArmKeys):
        categories: (
            Annotated[
                Annotated[_Chances, Tag("<value>")] | Annotated[Listed[_Chances], Tag("<table>")],
                Discriminator(lambda value: "<table>" if _by_treatment(value) else "<value>"),
            ]
            | None
        ) = Field(None, description="The control's probabilities, or a list for each treatment")
        odds_ratio: Listed[Ratio] | None = Field(
            None, description="Each treatment's odds of doing better, over the control's"
        )
        utilities: Annotated[tuple[Number, ...], Field(max_length=limits.CATEGORIES)] | None = (
            Field(None, description="The categories' scores; evenly from 0 to 1 by default")
        )

    def __init__(self, keys: Any, arms: Arms) -> None:
        self.keys = keys
        self.arms = arms
        self.key = self.truth_key(keys)
        self.sign = 1
        self.values = None
        by_treatment = _by_treatment(keys.categories)
        if keys.odds_ratio and (by_treatment or not keys.categories):
            raise BadKey(
                "categories", "with odds_ratio, give the control's alone, as in [0.2, 0.3, 0.5]"
            )
        if by_treatment:
            rows = arms.each("categories", keys.categories, one=False)
        else:
            rows = (keys.categories or keys.utilities,)
        if len({len(row) for row in rows}) > 1:
            raise BadKey("categories", "the treatments have different numbers; give each the same")
        self.utilities = self._read_utilities(len(rows[0]))
        if by_treatment or keys.odds_ratio:  # a real trial's design may give no truth
            self._read_truth(rows, by_treatment)

    def _read_truth(self, rows: tuple[Any, ...], by_treatment: bool) -> None:
        """Read the categories' probabilities: each arm's, or the control's and the odds ratios."""
        for row in rows:
            if abs(sum(row) - 1) > 1e-4:
                raise BadKey("categories", f"sum to {sum(row):g}; make them sum to 1")
        ratios: Floats | float = 1.0
        if by_treatment:
            self.values = rows
        else:
            self.values = ratios_by_arm(self.arms, "odds_ratio", self.keys.odds_ratio)
            ratios = np.array(self.values)[:, None]
        at_least = np.array(rows).T[::-1].cumsum(axis=0)[::-1, :, None]
        #: (categories − 1, arms, 1): the chance of lying above each cut between two categories.
        self._above = _with_odds_times(at_least[1:] / at_least[0], ratios)

    def _read_utilities(self, count: int) -> Floats:
        given = self.keys.utilities
        if given is None:
            return np.linspace(0, 1, count)
        if len(given) != count:
            raise BadKey(
                "utilities", f"has {len(given)} values for {count} categories; give one each"
            )
        if list(given) != sorted(given) or len(set(given)) < 2:
            raise BadKey("utilities", "must rise from the worst category to the best; reorder both")
        return np.array(given, float)

    @classmethod
    def truth_key(cls, keys: Any) -> str:
        return "categories" if _by_treatment(keys.categories) else "odds_ratio"

    @classmethod
    def unswept(cls, table: dict[str, Any]) -> dict[str, Any]:
        """Take a list of lists to have one for each treatment, unless odds ratios are given."""
        given = table.get("categories")
        if "odds_ratio" in table or not (isinstance(given, list) and _by_treatment(given)):
            return table
        swept = any(_by_treatment(one) for one in given)
        return table if swept else table | {"categories": tuple(given)}

    def _chances(self) -> Floats:
        """Return the true probabilities (categories, arms)."""
        return np.asarray(-np.diff(self._above[..., 0], axis=0, prepend=1, append=0))

    @cached_property
    def means(self) -> tuple[float, ...] | None:
        if self.values is None:
            return None
        return tuple(self._mean_utilities(0.0)[:, 0].tolist())

    @property
    def sds(self) -> tuple[float, ...] | None:
        if self.means is None:
            return None
        squares = (self.utilities[:, None] - self.means) ** 2
        return tuple(np.sqrt((self._chances() * squares).sum(axis=0)).tolist())

    def predictors(self) -> Floats:
        return np.log(super().predictors())

    def expected(
        self, means: Floats, shift: Floats | float, picked: Floats | float = 0.0
    ) -> Floats:
        return self._mean_utilities(shift + picked)

    def _mean_utilities(self, shift: Floats | float) -> Floats:
        """Return the mean utilities (arms, size), after a shift in the log odds at every cut."""
        above = _with_odds_times(self._above, np.exp(shift))
        return np.asarray(self.utilities[0] + total_score(above, np.diff(self.utilities)))

    def check_world(self, lowest: float, highest: float, picked: float) -> None:
        if max(highest, -lowest) + picked > _MOST_SHIFT:
            raise BadKey("", f"is in log-odds; keep the whole shift within ±{_MOST_SHIFT}")

    def check_spread(self, key: str) -> None:
        if np.abs(self.utilities).max() > 1e4 * np.ptp(self.utilities):
            raise BadKey(
                "treatments.utilities", "differ too little for their size; subtract a constant"
            )

    def check_margin(self, margin: float | None) -> None:
        if margin and abs(margin) >= (span := np.ptp(self.utilities)):
            raise BadKey("margin", f"is in utility, whose whole range is {span:g}; give less")

    def respond(self, arm: Array, mean: Floats, shift: Floats | float, luck: Floats) -> Array:
        if isinstance(shift, np.ndarray) or shift:  # the same as shifting every cut the other way
            luck = _with_odds_times(luck, np.exp(-shift))
        cuts_passed = sum(luck < above.take(arm) for above in self._above[..., 0])
        return np.asarray(cuts_passed, np.float64)

    def start(self, size: int) -> Counts:
        return Counts.empty(len(self.arms), size, categories=len(self.utilities))

    def add(self, counts: Counts, arm: Array, response: Array, assigned: Array | None) -> None:
        assert counts.categories is not None
        category = response.astype(np.intp)
        counts.add(arm, self.utilities.take(category, mode="clip"), assigned)
        _tally(counts.categories, arm, category)

    def add_at(
        self, counts: Counts, places: Array, response: Array, assigned: Array | None = None
    ) -> None:
        assert counts.categories is not None
        category = response.astype(np.intp)
        counts.add_at(places, self.utilities.take(category, mode="clip"), assigned)
        count_at(counts.categories, np.where(places < 0, -1, category * counts.total.size + places))

    def observed(self, counts: Counts) -> tuple[Array, Array]:
        """Sum over the categories, so that equal counts tie whatever order they came in."""
        assert counts.categories is not None
        return total_score(counts.categories, self.utilities), counts.responses

    def words(self) -> str:
        def listed(values: Any) -> str:
            return joined(f"{value:g}" for value in values)

        said = f"One of {len(self.utilities)} categories, from worst to best, with the utilities "
        said += f"{listed(self.utilities)}."
        if self.values is None:
            return said
        if self.key == "categories":
            rows = zip(self.arms.names, self.values, strict=True)
            return said + "".join(f" On {n} their probabilities are {listed(r)}." for n, r in rows)
        if effects := level_effect_words(self.arms, "odds_ratio", self.keys.odds_ratio):
            chances = listed(self.keys.categories)
            return f"{said} On {self.arms.control} their probabilities are {chances}. {effects}"
        return (
            f"{said} Their probabilities are {listed(self.keys.categories)}, with the odds of "
            f"doing better multiplied by {self.arms.words(self.values, named=True)}."
        )


def total_score(categories: Array, scores: Floats) -> Floats:
    """Sum the categories' counts times their scores, in one order whatever the batch's size."""
    return np.asarray(sum(score * count for score, count in zip(scores, categories, strict=True)))


def _with_odds_times(chance: Floats, ratio: Floats | float) -> Floats:
    """Return the probability whose odds are those of `chance` times `ratio`."""
    odds = chance * ratio
    return np.asarray(odds / (odds + (1 - chance)))


@kernel
def _tally(counts: Array, arm: Array, category: Array) -> None:
    """Count each trial's response in its category, unless its arm is −1."""
    for trial in range(len(arm)):
        if arm[trial] >= 0:
            counts[category[trial], arm[trial], trial] += 1
