"""The `[plan]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ptw.errors import BadKey
from ptw.keys import Fraction, Keys, Name, Number, OneOrEach
from ptw.scenario.schema import Patients


def _goal(word: Any) -> Any:
    same = {"threshold": "critical", "size": "patients"}
    return same.get(word.casefold(), word.casefold()) if isinstance(word, str) else word


Goal = Annotated[Literal["patients", "effect", "critical"], BeforeValidator(_goal)]
#: Each treatment's success probability or mean, or one for all.
Null = Annotated[tuple[Number, ...], OneOrEach]


class PlanKeys(Keys):
    find: Annotated[tuple[Goal, ...], OneOrEach, Field(min_length=1)] = ("patients",)
    power: Fraction = 0.8
    treatment: Name | None = None
    type_i_error: Fraction | None = None
    nulls: Annotated[tuple[Null, ...], OneOrEach, Field(max_length=100)] = ()
    min_patients: Patients = 2
    max_patients: Patients = 5_000

    @model_validator(mode="after")
    def _each_key_is_used(self) -> Self:
        if {"patients", "effect"} <= set(self.find):
            raise BadKey("find", "patients and effect each need the other fixed; keep one")
        uses = {
            "power": ("patients", "effect"),
            "type_i_error": ("critical",),
            "min_patients": ("patients",),
            "max_patients": ("patients",),
        }
        for key, goals in uses.items():
            if key in self.model_fields_set and not set(goals) & set(self.find):
                raise BadKey(key, f'is not used; remove it, or add "{goals[0]}" to find')
        if self.min_patients > self.max_patients:
            raise BadKey("min_patients", f"is above max_patients, {self.max_patients}; lower it")
        return self
