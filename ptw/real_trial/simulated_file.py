"""The CSV of `ptw trial`, which says in its own columns how it is to be read."""

from collections.abc import Iterable
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from ptw import limits
from ptw.data.data_column import DataColumn
from ptw.data.keys import DataKeys
from ptw.data.sheet import Sheet, frame_sheet, read_sheet
from ptw.data.text import header_key
from ptw.errors import InputError

#: The first column, which marks such a file, and holds the trial's number.
MARK = "simulated_trial"
LOST, GOOD, BAD = "lost", "success", "failure"
#: Columns that are named as the key of `[data]` that they are for.
_ROLES = ("arm", "outcome", "time", "event", "enrolled", "responded", "early")
_OTHER_COLUMNS = (MARK, "patient", "chance", "cutoff", "categories")


def heading(name: str, covariates: Iterable[str]) -> str:
    """Return a column's heading, with a prefix if a covariate has the same name."""
    taken = set(map(header_key, covariates))
    while header_key(name) in taken:
        name = f"trial_{name}"
    return name


def endpoint_heading(endpoint: str, role: str, covariates: Iterable[str]) -> str:
    """Return the heading of one of an endpoint's columns. That of its values is just its name."""
    name = endpoint if role in ("outcome", "time") else f"{endpoint} {role}"
    return heading(name, [*covariates, *_ROLES, *_OTHER_COLUMNS])


def own_reading(
    data: Any, covariates: list[str], endpoints: list[str]
) -> tuple[DataKeys, int] | None:
    """Return how to read such a file, and its trial's number from 0; or None for other data."""
    if not _marked(data):
        return None
    is_file = isinstance(data, str | PathLike)
    sheet = read_sheet(Path(data), [MARK], None) if is_file else frame_sheet(data)
    if not sheet.rows or sheet.header[0] != MARK:
        return None
    names = {
        name: heading(name, covariates) for name in (*_ROLES, "patient", "cutoff", "categories")
    }
    cells = {
        key: DataColumn(sheet, sheet.header.index(name)).cells
        for key, name in names.items()
        if name in sheet.header
    }
    keys: dict[str, Any] = {role: names[role] for role in _ROLES if role in cells}
    if "patient" in cells:
        keys["id"] = names["patient"]
    keys["blank"] = ["pending"] if "outcome" in keys else []
    if "early" in keys:
        keys["blank"].append(f"{keys['early']}=pending")
        keys["early"] += f"={GOOD}"
    if LOST in cells.get("event", cells.get("outcome", ())):
        keys["lost_value"] = LOST
    if "cutoff" in cells:
        keys["cutoff"] = cells["cutoff"][0]
    if "categories" in cells:
        column = DataColumn(sheet, sheet.header.index(names["categories"]))
        count = _whole_number(column, limits.CATEGORIES)
        keys["ordered"] = [str(place + 1) for place in range(count)]
    keys["endpoint"] = {name: _keys_of_endpoint(sheet, name, covariates) for name in endpoints}
    number = _whole_number(DataColumn(sheet, 0), limits.REPLICATIONS)
    return DataKeys.model_validate(keys), number - 1


def _keys_of_endpoint(sheet: Sheet, endpoint: str, covariates: list[str]) -> dict[str, Any]:
    roles = ("outcome", "event", "responded", "categories")
    headings = {role: endpoint_heading(endpoint, role, covariates) for role in roles}
    columns = {
        role: DataColumn(sheet, sheet.header.index(name))
        for role, name in headings.items()
        if name in sheet.header
    }
    keys: dict[str, Any] = {role: column.name for role, column in columns.items()}
    if "categories" in columns:
        del keys["categories"]
        count = _whole_number(columns["categories"], limits.CATEGORIES)
        keys["ordered"] = [str(place + 1) for place in range(count)]
    values = columns.get("event") or columns.get("outcome")
    if values and LOST in values.cells:
        keys["lost_value"] = LOST
    return keys if "event" in keys else keys | {"blank": ["pending"]}


def _marked(data: Any) -> bool:
    """Say whether a frame or a file begins with the marking column."""
    if not isinstance(data, str | PathLike):
        return data is not None and list(data.columns[:1]) == [MARK]
    with suppress(OSError):
        if Path(data).is_file():  # a pipe can be read only once
            with Path(data).open("rb") as file:  # a shell may have saved it as UTF-16
                return MARK.encode() in file.read(2 * len(MARK) + 4).replace(b"\0", b"")
    return False


def _whole_number(column: DataColumn, most: int) -> int:
    """Return the whole number that every cell of the column holds."""
    first = column.cells[0]
    if len(set(column.cells)) > 1 or not (first.isdecimal() and 1 <= int(first[:12]) <= most):
        raise InputError(
            column.message("is not one whole number; give one trial, as `ptw trial` wrote it")
        )
    return int(first)
