"""The `[plan]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ptw.errors import BadKey
from ptw.keys import Fraction, Keys, Name, Number, OneOrEach, Patients


def _goal(word: Any) -> Any:
    same = {"threshold": "critical", "size": "patients"}
    return same.get(word.casefold(), word.casefold()) if isinstance(word, str) else word


Goal = Annotated[Literal["patients", "events", "effect", "critical"], BeforeValidator(_goal)]
#: One true value for all, each arm's in the file's order or by name, or every equal one.
Given = Annotated[tuple[Number, ...], OneOrEach] | dict[Name, Number] | Literal["all"]


class PlanKeys(Keys):
    find: Annotated[tuple[Goal, ...], OneOrEach, Field(min_length=1)] = ("patients",)
    power: Fraction = 0.8
    toward: Literal["benefit", "harm"] | None = None
    treatment: Name | None = None
    type_i_error: Fraction | None = None
    decision: Name | None = None
    designs: Annotated[tuple[Name, ...], OneOrEach] = ()
    nulls: tuple[Given, ...] = ()
    min_patients: Patients = 2
    max_patients: Patients = 5_000

    def of(self, design: str) -> Self:
        """Nothing is sought for a design that is only there to be compared with."""
        planned = not self.designs or design in self.designs
        return self if planned else self.model_copy(update={"find": ()})

    @field_validator("nulls", mode="wrap")
    @classmethod
    def _one_message(cls, given: Any, check: Any) -> Any:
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
    def _each_key_is_used(self) -> Self:
        sought = [goal for goal in dict.fromkeys(self.find) if goal != "critical"]
        if len(sought) > 1:
            raise BadKey("find", f"{sought[0]} and {sought[1]} each need the other fixed; keep one")
        uses = {
            "power": ("patients", "events", "effect"),
            "type_i_error": ("critical",),
            "decision": ("critical",),
            "min_patients": ("patients",),
            "max_patients": ("patients",),
        }
        for key, goals in uses.items():
            if key in self.model_fields_set and not set(goals) & set(self.find):
                raise BadKey(key, f'is not used; remove it, or add "{goals[0]}" to find')
        if self.min_patients > self.max_patients:
            raise BadKey("min_patients", f"is above max_patients, {self.max_patients}; lower it")
        return self
