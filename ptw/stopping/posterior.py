"""Two short ways to write the commonest decisions."""

from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from ptw.errors import BadKey
from ptw.keys import Flag, Fraction
from ptw.outcomes.margin import MarginKey, RatioMargin
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.part import Ability
from ptw.stopping.criterion import Criterion, holding_at_the_end
from ptw.stopping.decision import Decision
from ptw.stopping.decision_keys import DecisionKeys
from ptw.stopping.decisions import Decisions


class PosteriorStopping(Decisions):
    """Decide on each treatment's posterior probability of being better than the control.

    It spells up to three decisions, in this order: success, drop and futility. They apply at the
    interim looks; with no [analysis], the end is one more look for success.
    """

    name = "posterior"
    source = "Thall and Simon (1994), Biometrics 50, 337–349"
    needs = (Ability.CONTROL,)
    bound_keys: ClassVar[tuple[str, ...]] = ("success", "futility", "drop")

    class Keys(Decisions.Keys):
        success: Fraction | None = Field(None, description="Stop if a treatment reaches this")
        drop: Fraction | None = Field(None, description="Drop a treatment at or below this")
        futility: Fraction | None = Field(None, description="Stop if all are at or below this")
        margin: MarginKey | None = Field(
            None, description="Better by more than this; the test's, or 0"
        )
        binding: Flag = Field(True, description="Whether a plan may count on drop and futility")

        @model_validator(mode="after")
        def _complete(self) -> Self:
            if not self.scheduled:
                raise BadKey(
                    "looks", "give either looks, such as [50, 100] or [0.5], or every = 50"
                )
            if not (self.success or self.futility or self.drop):
                raise BadKey(
                    "success", "missing; give success, futility or drop, as in success = 0.99"
                )
            for key in ("futility", "drop"):
                if (getattr(self, key) or 0) >= (self.success or 1):
                    raise BadKey(key, "is not below success; lower it")
            if not (self.binding or self.futility or self.drop):
                raise BadKey("binding", "is for futility and drop; give one, or remove it")
            return self

    def _better(self, **keys: Any) -> DecisionKeys:
        """Return the keys of a decision on the probability of being better."""
        margin = self.keys.margin
        if margin is None:
            margin = (self.test.null_margin.given_ratio or self.test.margin) if self.test else 0.0
        return DecisionKeys(when="better", margin=margin, **keys)

    def _interim(self, **keys: Any) -> DecisionKeys:
        """Return the keys of the decision that one of the rule's bounds spells."""
        at = "all" if keys["then"] == "success" and not self.test else "interim"
        return self._better(at=at, **keys)

    @classmethod
    def may_close(cls, keys: Any) -> bool:
        return bool(keys.drop) or super().may_close(keys)

    def spelled(self) -> list[DecisionKeys]:
        keys = self.keys
        if self.test and self.test.setting.endpoint != PRIMARY:
            raise BadKey(
                "rule",
                f"{self.name} decides on the primary, but the test is of another endpoint; write "
                "[[stopping.decision]] tables, which name theirs",
            )
        spelled = []
        if keys.success:
            spelled.append(self._interim(then="success", above=keys.success))
        for then, bound in ("drop", keys.drop), ("futility", keys.futility):
            if bound:
                spelled.append(self._interim(then=then, below=bound, binding=keys.binding))
        return spelled

    def goal(self) -> tuple[float | RatioMargin | None, float | None] | None:
        return self.keys.margin, None if self.test else self.keys.success

    def _keeping(self, decisions: list[DecisionKeys], **keys: Any) -> Any:
        listed = [one for one in self.keys.decision if one.binding]
        if self.keys.binding:
            return super()._keeping(listed, **keys)
        if self.keys.success:
            return super()._keeping(listed, drop=None, futility=None, binding=None, **keys)
        given = self.keys.plain(given_only=True)  # nothing is left that this rule could spell
        shared = {key: given[key] for key in Decisions.Keys.known() if key in given}
        plain = Decisions.Keys.model_validate(shared)
        return plain.but(rule=None, decision=decisions or None, **keys)


class Predictive(PosteriorStopping):
    """Decide on each treatment's predictive probability of ending better than the control.

    The thing predicted is that its posterior probability of being better reaches `threshold`,
    whichever test ends the trial; with no [analysis], that is the success at the end. To predict
    the test itself, write a decision with when = "predictive".
    """

    name = "predictive"
    source = "Spiegelhalter, Freedman and Blackburn (1986), Controlled Clinical Trials 7, 8–17"
    bound_keys = ("threshold", *PosteriorStopping.bound_keys)

    class Keys(PosteriorStopping.Keys):
        threshold: Fraction | None = Field(
            None, description="By default 1 minus the test's one-sided level, or 0.975"
        )

    def _end(self) -> DecisionKeys:
        """Return the keys of the decision that is predicted."""
        threshold = self.keys.threshold
        if threshold is None:
            threshold = 1 - self.test.keys.tail() if self.test else 0.975
        return self._better(then="success", above=threshold, at="final")

    def _interim(self, **keys: Any) -> DecisionKeys:
        return DecisionKeys(when="predictive", at="interim", **keys)

    def spelled(self) -> list[DecisionKeys]:
        spelled = super().spelled()
        return spelled if self.test else [*spelled, self._end()]

    def goal(self) -> tuple[float | RatioMargin | None, float | None] | None:
        return self.keys.margin, None if self.test else self.keys.threshold

    def _criterion(self, decision: Decision) -> Criterion:
        if decision in self._spelled:
            return holding_at_the_end(self, [self._decision(self._end())])
        return super()._criterion(decision)

    def _own_lines(self) -> list[str]:
        end = self._decision(self._end())
        return [
            f"In a prediction, a treatment ends in success if its {end.quantity.words()} is then "
            f"at least {end.keys.above:g}."
        ]
