"""Normal outcomes."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.keys import Each, Listed, Number
from ptw.numerics.variates import normal
from ptw.outcomes.contract import Likelihood, Outcome
from ptw.outcomes.level_effects import effects_in_regimens, is_by_level, level_effect_words
from ptw.parts.arms import Arms
from ptw.parts.part import Ability


class Normal(Outcome):
    """A measurement with a normal distribution.

    Give each treatment's `mean`, or the control's alone beside each `difference` from it.
    The prior is flat, so an arm's posterior is normal about its mean. Its variance is s²/n, with
    s² pooled over the arms, or with variance = "separate" the arm's own s²/(n − 1). It exists
    once the arm has two responses. The target of dbcd and erade is neyman.
    """

    name = "normal"
    chosen_by = ("mean", "sd")
    likelihood = Likelihood.NORMAL

    class Keys(Outcome.Keys):
        mean: Each[Number] | None = Field(None, description="Each treatment's mean")
        difference: Listed[Number] | None = Field(
            None, description="Each treatment's mean less the control's; then give one mean"
        )
        sd: Each[Annotated[Number, Field(ge=1e-9)]] = Field(
            (1.0,), description="The SD, for all treatments or for each"
        )

        @model_validator(mode="after")
        def _control_goes_with_difference(self) -> Self:
            is_one_number = isinstance(self.mean, tuple) and len(self.mean) == 1
            if self.difference is not None and not is_one_number:
                raise BadKey("mean", "with difference, give the control's alone, as in mean = 0")
            if is_one_number and self.difference is None and self.domains is None:
                raise BadKey(
                    "mean",
                    "must be a list, with a value for each treatment, as in mean = [0, 0.5]; "
                    "or add difference",
                )
            return self

    def __init__(self, keys: Any, arms: Arms) -> None:
        super().__init__(keys.model_copy(update={"mean": _means(keys, arms)}), arms)
        self.keys = keys
        self._sds = np.array(arms.each("sd", keys.sd), float)
        self._sds_differ = len(set(self._sds)) > 1

    @classmethod
    def effect_keys(cls) -> tuple[str, ...]:
        return ("difference",)

    @classmethod
    def listed(cls, keys: Any) -> Any:
        return keys.mean if keys.difference is None else keys.difference

    @classmethod
    def unswept(cls, table: dict[str, Any]) -> dict[str, Any]:
        """Beside differences, a flat list of means sweeps the control's."""
        means = table.get("mean")
        if "difference" not in table or not isinstance(means, list) or len(means) < 2:
            return table
        return table | {"mean": [one if isinstance(one, list | dict) else [one] for one in means]}

    def at(self, values: tuple[Any, ...]) -> Any:
        keys = super().at(values)
        return keys if keys.difference is None else keys.model_copy(update={"difference": None})

    def for_some_arms(self, arms: Arms, places: Sequence[int]) -> Self:
        outcome = super().for_some_arms(arms, places)
        outcome._sds = self._sds[list(places)]
        return outcome

    @property
    def gives(self) -> set[Ability]:
        return super().gives | {Ability.NORMAL}

    @property
    def sds(self) -> tuple[float, ...]:
        return tuple(self._sds.tolist())

    def respond(self, arm: Array, mean: Floats, shift: Floats | float, luck: Floats) -> Array:
        sd = self._sds.take(arm) if self._sds_differ else self._sds[0]
        response: Floats = mean + sd * normal(luck)
        return response

    def words(self) -> str:
        sentences = ["Normal.", "Higher is better." if self.sign > 0 else "Lower is better."]
        effects = level_effect_words(self.arms, "difference", self.keys.difference)
        if self.values and effects:
            sentences += [f"The mean is {self.values[0]:g} on {self.arms.control}.", effects]
        elif self.values:
            means = self.arms.words(self.values, named=not self.arms.domains)
            sentences.append(f"The mean is {means}.")
        sentences.append(f"The SD is {self.arms.words(self.sds)}.")
        return " ".join(sentences)


def _means(keys: Any, arms: Arms) -> Any:
    """Return each treatment's mean as the file lists them, with any differences added."""
    if isinstance(keys.mean, dict) and arms.has_domains and is_by_level(arms, "mean", keys.mean):
        raise BadKey(
            "mean",
            "goes by regimen; for the levels' effects, give the control's mean, and them as "
            f'difference = {{ "{arms.domains[0].levels[1]}" = 0.5 }}',
        )
    if not (isinstance(keys.mean, tuple) and len(keys.mean) == 1):
        return keys.mean
    given = {} if keys.difference is None else keys.difference
    if is_by_level(arms, "difference", given):
        differences = tuple(map(sum, effects_in_regimens(arms, "difference", given, 0.0)))
    else:
        differences = arms.each("difference", given, 0.0, one=False)
    if arms.first and differences[0] != 0:
        raise BadKey("difference", f"is from the control, {arms.control}; give that 0")
    return arms.as_listed([float(f"{keys.mean[0] + own:.15g}") for own in differences])
