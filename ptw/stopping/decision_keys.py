"""The keys of one `[[stopping.decision]]`, and the checks that need nothing but them."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationError, model_validator

from ptw import limits
from ptw.errors import BadKey, as_percent
from ptw.keys import Count, Either, Flag, Fraction, Keys, Name, Number, OneOrEach, Positive, Variant
from ptw.outcomes.margin import MarginKey, RatioMargin
from ptw.stopping.actions import ACTIONS, ListedAction

_AtLeastOne = Annotated[Count, Field(ge=1)]
_Quantity = Literal[
    "best", "worst", "better", "worse", "equivalent", "predictive", "z", "ed", "confirmatory"
]


class ByLook(Keys):
    """This form of a bound lists one for each look."""

    by_look: Annotated[tuple[Number, ...], Field(min_length=1, max_length=limits.PATIENTS)]


class AndKeys(Keys):
    """These are the keys of a decision's second condition. Each is as in `DecisionKeys`."""

    when: _Quantity
    above: Either[Number, ByLook] | None = None
    below: Either[Number, ByLook] | None = None
    endpoint: Name | None = None
    margin: MarginKey | None = None
    min_responses: Count | None = None
    early: Flag | None = None
    of: Name | None = None
    remaining: Literal["equal", "current"] | None = None
    against: Number | None = None
    among: Literal["treatments"] | None = None
    fraction: Fraction | None = None
    patients: Annotated[Count, Field(ge=2)] | None = None
    events: _AtLeastOne | None = None
    alpha: Annotated[Fraction, Field(le=0.5)] | None = None


_Levels = Annotated[tuple[Name, ...], OneOrEach, Field(min_length=1)]


class DecisionKeys(Variant):
    """These are the keys of one `[[stopping.decision]]`."""

    ONLY = {
        "margin": ("better", "worse", "equivalent"),
        "of": ("predictive",),
        "remaining": ("predictive",),
        "early": ("best", "worst", "better", "worse", "equivalent", "ed", "confirmatory"),
        "against": ("better", "worse"),
        "among": ("best", "worst"),
        "patients": ("confirmatory",),
        "events": ("confirmatory",),
        "alpha": ("confirmatory",),
    }

    when: _Quantity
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
    #: Whether pending responses are imputed from the visits.
    early: Flag = False
    of: Name | None = None
    remaining: Literal["equal", "current"] = "equal"
    #: The one look at which it applies, from 1. The end of the trial is the last.
    look: _AtLeastOne | None = None
    #: The one stage at whose looks it applies, from 1.
    stage: _AtLeastOne | None = None
    #: For `keep`, in place of a bound: how many treatments stay.
    top: _AtLeastOne | None = None
    #: With no control: the fixed value, on the file's scale, that each arm is compared with.
    against: Number | None = None
    among: Literal["treatments"] | None = None
    #: It judges just the treatment that is most likely to be the best, or the effective dose.
    only: Literal["best", "ed"] | None = None
    #: The effective dose has this fraction of the greatest effect; `EFFECTIVE_FRACTION` if None.
    fraction: Fraction | None = None
    #: The size and the one-sided level of a confirmatory trial.
    patients: Annotated[Count, Field(ge=2)] | None = None
    events: _AtLeastOne | None = None
    alpha: Annotated[Fraction, Field(le=0.5)] = 0.025
    #: The endpoint that the quantity is of; None for the primary, or for a z the test's.
    endpoint: Name | None = None
    #: The covariate in whose levels it is made apart, or "domain".
    by: Name | None = None
    #: By name, unions of those levels, in which it is made instead.
    groups: Annotated[dict[Name, _Levels], Field(min_length=1, max_length=limits.STRATA)] | None = (
        None
    )
    #: A second condition, which must hold for the same arm.
    also: AndKeys | None = Field(None, alias="and")

    def second_condition(self) -> DecisionKeys | None:
        """Return the keys of `and` as those of a whole decision, which applies when this does."""
        if self.also is None:
            return None
        given = self.plain(given_only=True)
        shared: dict[str, object] = {
            key: given[key] for key in ("then", "from", "look") if key in given
        }
        if self.then == "keep":  # the condition has a bound, as a drop has
            shared["then"] = "drop"
        shared["at"] = "interim" if self.interim_only else self.at
        try:
            return DecisionKeys.model_validate(self.also.plain(given_only=True) | shared)
        except ValidationError as failure:
            error = failure.errors()[0]["ctx"]["error"]
            raise BadKey(f"and.{error.key}", error.problem) from None

    @property
    def side(self) -> str:
        """Return the key that holds the bound."""
        if self.top is not None:
            return "top"
        return "above" if self.below is None else "below"

    @property
    def is_probability(self) -> bool:
        """Say whether the bound is a probability."""
        return self.when != "z" and self.top is None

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

    @property
    def interim_only(self) -> bool:
        """Say whether its quantity or its action has a meaning at interim looks only."""
        return self.predicts or not ACTIONS[self.then].at_the_end

    @property
    def predicts(self) -> bool:
        """Say whether either of its conditions is on a predictive probability."""
        return any(one is not None and one.when == "predictive" for one in (self, self.also))

    @property
    def predicts_for_enrolled(self) -> bool:
        """Say whether it is a prediction for the patients already enrolled, with none to come."""
        return self.when == "predictive" and self.then == "stop-enrolment"

    @model_validator(mode="after")
    def _keeps_by_rank(self) -> Self:
        if self.then != "keep":
            if self.top is not None:
                raise BadKey("top", 'is for then = "keep"; give a bound, as above = 0.99')
            return self
        if self.top is None:
            raise BadKey("top", "missing; say how many treatments to keep, as top = 2")
        for key in ("above", "below", "only"):
            if getattr(self, key) is not None:
                raise BadKey(key, "keep takes the top treatments, whatever their values; remove it")
        if self.when in ("worst", "worse"):
            other = "best" if self.when == "worst" else "better"
            raise BadKey("when", f'would keep the treatments that do worst; use "{other}"')
        return self

    @model_validator(mode="after")
    def _has_what_it_needs(self) -> Self:
        if self.against is not None and self.margin:
            raise BadKey("margin", "adds nothing to a fixed value; move against, and remove it")
        if self.fraction is not None and "ed" not in (self.when, self.only):
            raise BadKey("fraction", 'is for when = "ed" or only = "ed"; remove it')
        if self.when == "confirmatory" and (self.patients is None) == (self.events is None):
            raise BadKey(
                "patients",
                "a confirmatory trial needs one total size; give patients = 300, or for times "
                "to an event events = 250",
            )
        if self.at == "final" and not ACTIONS[self.then].at_the_end:
            raise BadKey("at", f'{self.then} has nothing left to act on at the end; use "interim"')
        if self.predicts_for_enrolled and self.remaining != "equal":
            raise BadKey("remaining", "no patient is to come once enrolment stops; remove it")
        if self.look and self.by_look:
            raise BadKey(f"{self.side}.by_look", "the decision has one look; give one number")
        return self

    @model_validator(mode="after")
    def _can_be_made_apart(self) -> Self:
        if self.groups and not self.by:
            raise BadKey("by", 'missing; name the covariate of the groups, as in by = "subtype"')
        if self.by and self.then in ("advance", "stop-enrolment"):
            raise BadKey("by", f"{self.then} acts on the whole trial; remove it")
        return self

    @model_validator(mode="after")
    def _can_fire(self) -> Self:
        if self.above is None and self.below is None and self.top is None:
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
        if self.predicts and self.at == "final":
            raise BadKey("at", 'nothing is left to predict at the end; use "interim"')
        if self.start and self.at == "final":
            raise BadKey("from", 'does nothing with at = "final"; remove one')
        if not self.binding and not ACTIONS[self.then].may_be_nonbinding:
            raise BadKey("binding", f"a {self.then} cannot be non-binding; remove it")
        return self
