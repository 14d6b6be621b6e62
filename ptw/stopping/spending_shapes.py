"""The spending functions: how much of an error is spent by each share of the information."""

from statistics import NormalDist
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ptw.errors import BadKey
from ptw.keys import Keys, Number, Positive

#: The shapes that have a parameter: its key, and a usual value.
_PARAMETERS = {"kim-demets": ("rho", 2), "hwang-shih-decani": ("gamma", -4)}
_TITLES = {
    "obrien-fleming": "a Lan–DeMets function of O'Brien–Fleming type",
    "pocock": "a Lan–DeMets function of Pocock type",
    "kim-demets": "the Kim–DeMets function",
    "hwang-shih-decani": "the Hwang–Shih–DeCani function",
}


class ShapeKeys(Keys):
    """These keys choose a spending function, of the type I error or of the type II error."""

    shape: Literal["obrien-fleming", "pocock", "kim-demets", "hwang-shih-decani"] = Field(
        "obrien-fleming", description='Or "pocock", "kim-demets" or "hwang-shih-decani"'
    )
    rho: Annotated[Positive, Field(le=50)] | None = Field(
        None, description="For kim-demets: the power of the share; higher spends later"
    )
    gamma: Annotated[Number, Field(ge=-50, le=50)] | None = Field(
        None, description="For hwang-shih-decani: lower spends later, and 0 evenly"
    )

    @field_validator("shape", mode="before")
    @classmethod
    def _spell_names_plainly(cls, shape: Any) -> Any:
        plain = {ord("'"): None, ord("’"): None, ord("–"): "-"}
        return shape.translate(plain).casefold() if isinstance(shape, str) else shape

    @model_validator(mode="after")
    def _has_own_parameter(self) -> Self:
        for shape, (key, usual) in _PARAMETERS.items():
            given = getattr(self, key) is not None
            if given and shape != self.shape:
                raise BadKey(key, f'is for shape = "{shape}"; give that, or remove it')
            if shape == self.shape and not given:
                raise BadKey(key, f"missing; {shape} needs it, as in {key} = {usual}")
        return self

    def spent(self, error: float, share: Any) -> Any:
        """Return how much of a one-sided error is spent once this share is in."""
        from scipy.special import erfc, exprel

        share = np.clip(share, 1e-300, 1)
        if self.rho is not None:
            so_far = error * share**self.rho
        elif self.gamma is not None:
            so_far = error * share * exprel(-self.gamma * share) / exprel(-self.gamma)
        elif self.shape == "pocock":
            so_far = error * np.log1p((np.e - 1) * share)
        else:
            so_far = erfc(-NormalDist().inv_cdf(error / 2) / np.sqrt(2 * share))
        return np.where(share < 1, so_far, error)

    def shape_words(self) -> str:
        """Name the function, in a phrase that can follow "spent by"."""
        if self.shape not in _PARAMETERS:
            return _TITLES[self.shape]
        key = _PARAMETERS[self.shape][0]
        return f"{_TITLES[self.shape]} with {key} = {getattr(self, key):g}"
