"""The `[data]` table of a design file: the flags of `ptw analyze` that say how a file is read."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ptw.data.cells import typed
from ptw.keys import Flag, Keys, Name, OneOrEach


def as_text(value: Any) -> Any:
    return typed(value) if isinstance(value, int | float) else value


def as_conditions(value: Any) -> Any:
    """A table by column as `COLUMN=V,V` texts."""
    if not isinstance(value, dict):
        return value
    lists = {name: one if isinstance(one, list) else [one] for name, one in value.items()}
    return [f"{name}={','.join(map(typed, values))}" for name, values in lists.items()]


Code = Annotated[str, Field(strict=True), BeforeValidator(as_text)]
Codes = Annotated[tuple[Code, ...], OneOrEach]
ByColumn = Annotated[Codes, BeforeValidator(as_conditions)]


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
