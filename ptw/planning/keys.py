"""The `[plan]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ptw.errors import BadKey
from ptw.keys import Fraction, Keys, Name, Number, OneOrEach, Patients

_SYNONYMS = {"threshold": "critical", "size": "patients"}
#: These keys are used only if one of these goals is sought.
_GOALS_OF_KEY = {
    "power": ("patients", "events", "effect"),
    "type_i_error": ("critical",),
    "decision": ("critical",),
    "min_patients": ("patients",),
    "max_patients": ("patients",),
}


def _goal(word: Any) -> Any:
    """Accept a goal in any letter case, or by its synonym."""
    if not isinstance(word, str):
        return word
    return _SYNONYMS.get(word.casefold(), word.casefold())


Goal = Annotated[Literal["patients", "events", "effect", "critical"], BeforeValidator(_goal)]
#: A null is the control's value alone, each arm's in the file's order or by name, or "all".
GivenNull = Annotated[tuple[Number, ...], OneOrEach] | dict[Name, Number] | Literal["all"]


class PlanKeys(Keys):
    find: Annotated[tuple[Goal, ...], OneOrEach, Field(min_length=1)] = ("patients",)
    power: Fraction = 0.8
    toward: Literal["benefit", "harm"] | None = None
    treatment: Name | None = None
    type_i_error: Fraction | None = None
    decision: Name | None = None
    designs: Annotated[tuple[Name, ...], OneOrEach] = ()
    truth: Annotated[tuple[Name, ...], OneOrEach] = ()
    nulls: tuple[GivenNull, ...] = ()
    min_patients: Patients = 2
    max_patients: Patients = 5_000

    def for_design(self, design: str) -> Self:
        """Return the keys for one design. Nothing is sought if it is only there for comparison."""
        planned = not self.designs or design in self.designs
        return self if planned else self.model_copy(update={"find": ()})

    @field_validator("nulls", mode="wrap")
    @classmethod
    def _check_nulls(cls, given: Any, check: Any) -> Any:
        """Give one error message for the nulls, in place of one for each form they may take."""
        given = given if isinstance(given, list | tuple) else [given]
        if len(given) > 100:
            raise ValueError("give at most 100")
        try:
            return check([one.casefold() if isinstance(one, str) else one for one in given])
        except ValueError:
            raise ValueError(
                'give numbers, as [0.2, 0.5]; or each arm\'s, as [[0.3, 0.3, 0.7]]; or "all"'
            ) from None

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        sought = [goal for goal in dict.fromkeys(self.find) if goal != "critical"]
        if len(sought) > 1:
            raise BadKey("find", f"{sought[0]} and {sought[1]} each need the other fixed; keep one")
        for key, goals in _GOALS_OF_KEY.items():
            if key in self.model_fields_set and not set(goals) & set(self.find):
                raise BadKey(key, f'is not used; remove it, or add "{goals[0]}" to find')
        if self.min_patients > self.max_patients:
            raise BadKey("min_patients", f"is above max_patients, {self.max_patients}; lower it")
        return self
