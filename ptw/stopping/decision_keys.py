"""The keys of one `[[stopping.decision]]`, and the checks that need nothing but them."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ptw import limits
from ptw.errors import BadKey, as_percent
from ptw.keys import Count, Either, Flag, Keys, Name, Number, Positive, Variant
from ptw.outcomes.margin import MarginKey, RatioMargin
from ptw.stopping.actions import ACTIONS, ListedAction


class ByLook(Keys):
    """This form of a bound lists one for each look."""

    by_look: Annotated[tuple[Number, ...], Field(min_length=1, max_length=limits.PATIENTS)]


class DecisionKeys(Variant):
    """These are the keys of one `[[stopping.decision]]`."""

    ONLY = {
        "margin": ("better", "worse", "equivalent"),
        "of": ("predictive",),
        "remaining": ("predictive",),
        "early": ("best", "worst", "better", "worse", "equivalent"),
    }

    when: Literal["best", "worst", "better", "worse", "equivalent", "predictive", "z"]
    above: Either[Number, ByLook] | None = None
    below: Either[Number, ByLook] | None = None
    then: ListedAction
    margin: MarginKey = 0.0
    at: Literal["all", "interim", "final"] = "all"
    start: Positive | None = Field(None, alias="from")
    binding: Flag = True
    name: Name | None = None
    #: The decision passes over an arm that has fewer responses, or events.
    min_responses: Count = 0
    #: Whether pending responses are imputed from the early endpoint.
    early: Flag = False
    of: Name | None = None
    remaining: Literal["equal", "current"] = "equal"

    @property
    def side(self) -> str:
        """Return the key that holds the bound."""
        return "above" if self.below is None else "below"

    @property
    def is_probability(self) -> bool:
        return self.when != "z"

    @property
    def by_look(self) -> bool:
        return isinstance(getattr(self, self.side), ByLook)

    @property
    def bounds(self) -> tuple[float, ...]:
        bound = getattr(self, self.side)
        return bound.by_look if isinstance(bound, ByLook) else (bound,)

    @property
    def unreachable(self) -> float:
        """Return the bound on a probability that switches the decision off."""
        return 1.0 if self.side == "above" else 0.0

    @model_validator(mode="after")
    def _can_fire(self) -> Self:
        if self.above is None and self.below is None:
            raise BadKey("above", "missing; give the bound as above = 0.99, or as below = 0.01")
        if self.above is not None and self.below is not None:
            raise BadKey("below", "a decision has one bound; write two decisions, or keep one")
        if self.is_probability:
            for bound in (bound for bound in self.bounds if not 0 <= bound <= 1):
                fix = as_percent(bound) if 1 < bound < 100 else "use 0 to 1"
                raise BadKey(self.side, f"{bound:.12g} is not a probability; {fix}")
            if set(self.bounds) == {self.unreachable}:
                raise BadKey(self.side, "is never reached; use a bound between 0 and 1")
        if self.when == "equivalent":
            if isinstance(self.margin, RatioMargin) and self.margin.ratio == 1:
                raise BadKey("margin", "equivalent never holds at a ratio of 1; give another")
            if isinstance(self.margin, float) and self.margin <= 0:
                raise BadKey("margin", "equivalent never holds without one; give one above 0")
        if self.when == "predictive" and self.at == "final":
            raise BadKey("at", 'nothing is left to predict at the end; use "interim"')
        if self.start and self.at == "final":
            raise BadKey("from", 'does nothing with at = "final"; remove one')
        if not self.binding and not ACTIONS[self.then].may_be_nonbinding:
            raise BadKey("binding", f"a {self.then} cannot be non-binding; remove it")
        return self
