"""The `[data]` table of a design file: the flags of `ptw analyze` that say how a file is read."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ptw.data.text import as_text
from ptw.errors import BadKey
from ptw.keys import Either, Flag, Keys, Name, OneOrEach


def _number_as_text(value: Any) -> Any:
    return as_text(value) if isinstance(value, int | float) else value


def as_conditions(value: Any) -> Any:
    """Convert a table of values by column to `COLUMN=V,V` texts. Leave any other value alone."""
    if not isinstance(value, dict):
        return value
    conditions = []
    for column, given in value.items():
        values = given if isinstance(given, list) else [given]
        conditions.append(f"{column}={','.join(map(as_text, values))}")
    return conditions


#: A value in the data file, which the design file may give as a number or as text.
Code = Annotated[str, Field(strict=True), BeforeValidator(_number_as_text)]
Codes = Annotated[tuple[Code, ...], OneOrEach]
#: Codes that may also be given as a table, by column.
ByColumn = Annotated[Codes, BeforeValidator(as_conditions)]


class EndpointDataKeys(Keys):
    """These say how an endpoint other than the primary is read. Each is as in `DataKeys`."""

    outcome: Name | None = None
    time: Name | None = None
    event: Name | None = None
    responded: Name | None = None
    where: ByColumn = ()
    missing: ByColumn = ()
    blank: ByColumn = ()
    event_value: Codes = ()
    success_value: Codes = ()
    failure_value: Codes = ()
    lost_value: Code | None = None
    ordered: Codes = ()

    @model_validator(mode="after")
    def _one_column(self) -> Self:
        if self.outcome and self.time:
            raise BadKey("time", "names the column of values, and so does outcome; keep one")
        return self

    @property
    def column(self) -> str | None:
        return self.outcome or self.time


class DataKeys(Keys):
    arm: Name | None = None
    outcome: Name | None = None
    time: Name | None = None
    event: Name | None = None
    count: Name | None = None
    id: Name | None = None
    order_by: Name | None = None
    enrolled: Name | None = None
    responded: Name | None = None
    early: Name | None = None
    #: By endpoint: its column, parameter or visit, or else a table of keys.
    endpoint: dict[Name, Either[Name, EndpointDataKeys]] = Field(default_factory=dict)
    sheet: Code | None = None
    encoding: Name | None = None
    where: ByColumn = ()
    missing: ByColumn = ()
    blank: ByColumn = ()
    event_value: Codes = ()
    success_value: Codes = ()
    failure_value: Codes = ()
    lost_value: Code | None = None
    numeric: Flag = False
    ordered: Codes = ()
    time_unit: Literal["days", "weeks", "months", "years"] | None = None
    opened: Code | None = None
    cutoff: Code | None = None
