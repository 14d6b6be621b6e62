"""The keys of the arms that every outcome takes."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ptw import keys
from ptw.errors import BadKey
from ptw.keys import Name
from ptw.parts.arms import Arms
from ptw.parts.domains import read_domains


def _name_or_false(value: Any) -> Any:
    if value is not False and not isinstance(value, str):
        raise ValueError("give a treatment's name in quotes, or false if there is no control")
    return value


class Opening(keys.Keys):
    """At a calendar time, or when another arm leaves or is full; if both, at the earlier."""

    time: keys.Positive | None = None
    after: Name | None = None

    @model_validator(mode="after")
    def _says_when(self) -> Self:
        if self.time is None and self.after is None:
            raise BadKey("time", 'missing; write { time = 12 }, or { after = "NAME" }')
        return self


class ArmKeys(keys.Keys):
    """The keys of `[treatments]` that every outcome takes."""

    names: tuple[Name, ...] | None = Field(None, description="t1, t2, ... by default")
    control: Annotated[Name | Literal[False], BeforeValidator(_name_or_false)] | None = Field(
        None, description="The control's name, or false for none; the first by default"
    )
    doses: keys.Listed[keys.NonNegative] | None = Field(
        None, description="Each treatment's dose; the control's is the lowest, usually 0"
    )
    domains: dict[Name, tuple[Name, ...]] | None = Field(
        None, description="Each domain's levels, its control first; an arm is one level of each"
    )
    opens: dict[Name, keys.Either[keys.Count, Opening]] | None = Field(
        None, description='By name: after so many patients, at { time = 12 } or { after = "NAME" }'
    )
    max_patients: keys.ByName[keys.Patients] | None = Field(
        None, description="The most patients on each treatment, or by name"
    )

    def of_arms(self) -> dict[str, Any]:
        """Return the keys that are given and describe the arms, whatever is measured on them."""
        given = self.plain(given_only=True)
        if self.given_doses() is None:
            given.pop("doses", None)
        return {key: value for key, value in given.items() if key in ArmKeys.known()}

    def given_doses(self) -> Any:
        return self._unless_redeclared("doses")

    def given_domains(self) -> Any:
        return self._unless_redeclared("domains")

    def _unless_redeclared(self, key: str) -> Any:
        """Return a key's value, unless a user's outcome declares a key of its own by that name."""
        declared = type(self).model_fields[key].description
        return getattr(self, key) if declared == ArmKeys.model_fields[key].description else None

    def regimens(self) -> Arms:
        """Return the arms that the domains make, and refuse any key that says otherwise."""
        arms = Arms.of_regimens(read_domains(self.given_domains(), "treatments.domains"))
        if self.names not in (None, arms.names):
            raise BadKey(
                "treatments.names",
                f"the regimens are named by their levels, as {arms.names[-1]}; remove it",
            )
        if self.control not in (None, arms.control):
            raise BadKey(
                "treatments.control",
                "each domain's first level is its control; put that first, and remove this",
            )
        if self.given_doses() is not None:
            raise BadKey("treatments.doses", "a regimen has no one dose; remove it, or domains")
        return arms
