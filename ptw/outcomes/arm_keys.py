"""The keys of the arms that every outcome takes."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ptw import keys
from ptw.errors import BadKey
from ptw.keys import Name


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
    opens: dict[Name, keys.Either[keys.Count, Opening]] | None = Field(
        None, description='By name: after so many patients, at { time = 12 } or { after = "NAME" }'
    )
    max_patients: keys.ByName[keys.Patients] | None = Field(
        None, description="The most patients on each treatment, or by name"
    )

    def given_doses(self) -> Any:
        """Return `doses`, unless a user's outcome declares a key of its own by that name."""
        declared = type(self).model_fields["doses"].description
        return self.doses if declared == ArmKeys.model_fields["doses"].description else None
