"""The design file's `[data]` table, under the command's own flags."""

from dataclasses import replace

from ptw.data.keys import DataKeys
from ptw.data.selection import split_condition
from ptw.data.text import header_key
from ptw.real_trial.request import Request

#: A flag on the left sets aside the table's keys on the right, which describe another reading.
_REPLACES = {
    "outcome": "time",
    "time": "outcome success_value failure_value numeric ordered",
    "event": "event_value success_value failure_value numeric ordered",
    "success_value failure_value numeric ordered": "success_value failure_value numeric ordered",
}


def with_data_table(request: Request, keys: DataKeys) -> tuple[Request, list[str]]:
    """Return the request with the table's keys filled in, and any line on those replaced."""
    table = {
        "order" if key == "order_by" else key: getattr(keys, key)
        for key in DataKeys.model_fields
        if key in keys.model_fields_set and key != "endpoint"  # `endpoint_keys` takes that
    }
    replaced = _replaced_keys(request, keys, set(table))
    used = {key: value for key, value in table.items() if key not in replaced}
    if "where" in replaced:  # a flag replaces only the condition on its own column
        flagged = {_column_of(condition) for condition in request.columns.where}
        kept = [condition for condition in keys.where if _column_of(condition) not in flagged]
        used["where"] = (*kept, *request.columns.where)
        if len(kept) == len(keys.where):
            replaced.remove("where")
    columns = {key: used.pop(key) for key in vars(request.columns) if key in used}
    request = replace(request, columns=replace(request.columns, **columns), **used)
    if not replaced:
        return request, []
    listed = ", ".join(sorted(replaced))
    return request, [f"Flags replace these keys of the design file's [data]: {listed}."]


def _replaced_keys(request: Request, keys: DataKeys, in_table: set[str]) -> set[str]:
    """Return the table's keys that a flag gives anew, or sets aside."""
    replaced = set(request.given(" ".join(in_table)))
    for flags, others in _REPLACES.items():
        if request.given(flags):
            replaced |= in_table & set(others.split())
    event = request.columns.event
    same_event_column = event and header_key(event) == header_key(keys.event or "")
    if same_event_column and not request.columns.event_value:
        replaced.discard("event_value")
    return replaced


def _column_of(condition: str) -> str:
    return header_key(split_condition(condition)[0])
