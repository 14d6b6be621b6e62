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
    """The request with the table's keys filled in, and a line on those that flags replace."""
    table = {
        "order" if key == "order_by" else key: getattr(keys, key)
        for key in DataKeys.model_fields
        if key in keys.model_fields_set
    }
    aside = set(request.given(" ".join(table)))
    for flags, others in _REPLACES.items():
        aside |= table.keys() & set(others.split() if request.given(flags) else ())
    same = request.columns.event and header_key(request.columns.event) == header_key(
        keys.event or ""
    )
    if same and not request.columns.event_value:
        aside.discard("event_value")
    used = {key: value for key, value in table.items() if key not in aside}
    if "where" in aside:  # a flag replaces only the condition on its own column
        own = {header_key(split_condition(one)[0]) for one in request.columns.where}
        rest = (one for one in keys.where if header_key(split_condition(one)[0]) not in own)
        used["where"] = (*rest, *request.columns.where)
        aside -= (
            {"where"} if len(used["where"]) == len(keys.where + request.columns.where) else set()
        )
    columns = {key: used.pop(key) for key in vars(request.columns) if key in used}
    request = replace(request, columns=replace(request.columns, **columns), **used)
    line = f"Flags replace these keys of the design file's [data]: {', '.join(sorted(aside))}."
    return request, [line] * bool(aside)
