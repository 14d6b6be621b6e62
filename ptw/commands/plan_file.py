"""Opening a scenario file for a plan. The file may leave out the size that the plan will find."""

import math
from collections.abc import Iterable
from typing import Any

from ptw import limits
from ptw.catalog import Plugin
from ptw.commands.studies import open_study, with_seed
from ptw.errors import BadKey, InputError, in_file, suggest
from ptw.planning.keys import PlanKeys
from ptw.planning.planned_file import needs_named_truths
from ptw.planning.planner import Planner
from ptw.planning.rows import rows_to_plan
from ptw.scenario.document import Document, Source, plain, read_document
from ptw.scenario.file_keys import FILE_KEYS, OWN_KEYS, tables_in
from ptw.scenario.parameters import names_in, with_constants
from ptw.scenario.schema import TrialKeys
from ptw.scenario.study import Study
from ptw.scenario.validation import validate

_MOST_PLANS = 200
#: A search starts from this many patients, unless the file gives a size or needs another.
_USUAL_START = 100.0


def open_plan(
    source: Source, plugins: Iterable[Plugin], goals: dict[str, Any], **overrides: Any
) -> tuple[Study, PlanKeys]:
    """Return the study and its `[plan]` keys, having checked that each plan can be tried.

    `goals` replace the keys of `[plan]`, and `overrides` the file's, where they are not None.
    """
    document = read_document(source)
    with in_file(document.source):
        keys = _plan_keys(document.keys, goals)
        document.keys.pop("table", None)  # its layout is for the file's own scenarios
        document.keys.update(with_constants(document.keys))
        _supply_patients(document.keys, keys)
    study = _open_supplying_events(document, tuple(plugins), keys, overrides)
    with in_file(study.source):
        _refuse_sweeps(study, keys)
        _check_plans(study, keys)
    return study, keys


def _plan_keys(file_keys: dict[str, Any], goals: dict[str, Any]) -> PlanKeys:
    table = file_keys.get("plan", {})
    goals = plain(goals)
    if isinstance(table, dict):  # anything else is refused below
        if "events" in file_keys and "follow_up" not in file_keys:
            table = {"find": "events"} | table
        table = table | goals
    return validate(PlanKeys, table, "plan.")


def _supply_patients(file_keys: dict[str, Any], keys: PlanKeys) -> None:
    """Give the file a size for the search to start from, if it has none."""
    designs = tables_in(file_keys, "design")
    # A guess at where to start must not become the size of a design that is kept as it is.
    unplanned = [design for design in designs if not keys.for_design(str(design.get("name"))).find]
    for key in ("patients", "events"):
        guessed = key in keys.find and key not in file_keys
        if guessed and any(key not in design for design in unplanned):
            raise BadKey(
                key, "missing for a design that is not planned; give it there, or at the top"
            )
    sized = "patients" in file_keys or all("patients" in design for design in designs)
    if "patients" in keys.find and not sized:
        file_keys["patients"] = _starting_size(file_keys)


def _open_supplying_events(
    document: Document, plugins: tuple[Plugin, ...], keys: PlanKeys, overrides: dict[str, Any]
) -> Study:
    """Open the study. If it is refused and lacks the events that are sought, supply some."""
    try:
        return open_study(document, plugins, **overrides)
    except InputError:
        if "events" not in keys.find or "events" in document.keys:
            raise
        with in_file(document.source):
            tables = (document.keys, *tables_in(document.keys, "design"))
        sizes = _sizes_in([table.get("patients") for table in tables])
        document.keys["events"] = min(sizes, default=1)
        return open_study(document, plugins, **overrides)


def _starting_size(file_keys: dict[str, Any]) -> int:
    """Return a size that the file's horizon and looks allow. Faults in them are reported later."""
    needed = [_USUAL_START, *_sizes_in(file_keys.get("events"))]
    for table in (file_keys, *tables_in(file_keys, "design")):
        stopping = table.get("stopping")
        if isinstance(stopping, dict) and stopping.get("clock") != "time":
            needed += _sizes_for_looks(stopping)
    return math.ceil(min([max(needed), *_sizes_in(file_keys.get("horizon"))]))


def _sizes_for_looks(stopping: dict[str, Any]) -> list[float]:
    """Return the sizes that a trial must reach to hold its looks and use each decision."""
    listed = stopping.get("decision")
    if not isinstance(listed, list):
        listed = [listed]
    decisions = [decision for decision in listed if isinstance(decision, dict)]
    every = max(_sizes_in(stopping.get("every")), default=0)
    if every and any(map(_has_bound_by_look, decisions)):
        raise BadKey(
            "patients",
            "missing, and by_look needs the number of looks; give a size to start from, or "
            "the looks as fractions, such as looks = [0.25, 0.5, 0.75]",
        )
    first_look = max(_sizes_in(stopping.get("first")), default=every)
    starts = [first_look, *_sizes_in([decision.get("from") for decision in decisions])]
    return [*_sizes_in(stopping.get("looks")), *(start + every for start in starts)]


def _has_bound_by_look(decision: dict[str, Any]) -> bool:
    bounds = (decision.get("above"), decision.get("below"))
    return any(
        isinstance(bound, dict) and isinstance(bound.get("by_look"), list) for bound in bounds
    )


def _sizes_in(value: Any) -> list[float]:
    """Return the numbers that could count patients, in a value that has not been validated."""
    if isinstance(value, list):
        return [size for entry in value for size in _sizes_in(entry)]
    if isinstance(value, int | float) and 1 < value <= limits.PATIENTS:
        return [value]
    return []


def _refuse_sweeps(study: Study, keys: PlanKeys) -> None:
    """Refuse a sweep that planned.toml could not hold, or a sweep of what is sought."""
    shared = {k: v for k, v in study.document.items() if k not in (*OWN_KEYS, *FILE_KEYS)}
    by_parameters = names_in(shared).values() if "parameters" in study.document else ()
    for column in (*study.swept, *by_parameters):
        key = column.partition(".")[0]
        if (
            key in TrialKeys.model_fields
            and key not in OWN_KEYS
            and column not in study.truth_columns
        ):
            raise BadKey(column, "cannot be swept in a plan, which writes one file; give one value")
    for key in ("patients", "events"):
        values = {(scenario.name, scenario.value(key)) for scenario in study.scenarios}
        swept = len(values) > len({name for name, _ in values})
        if swept and key in keys.find:
            raise BadKey(key, "is what the plan finds; give one value to start from, or none")


def _check_plans(study: Study, keys: PlanKeys) -> None:
    names = list(dict.fromkeys(scenario.name for scenario in study.scenarios))
    for name in keys.designs:
        if name not in names:
            raise BadKey("plan.designs", f"no design is called {name!r}; {suggest(name, names)}")
    truths = list(dict.fromkeys(one.truth.name for one in study.scenarios if one.truth))
    for name in keys.truth:
        if name not in truths:
            fix = suggest(name, truths) if truths else "describe it in a [[truth]] table"
            raise BadKey("plan.truth", f"no truth is called {name!r}; {fix}")
    outcomes = {(one.treatments.listed, one.outcome_kind) for one in study.scenarios}
    if len(outcomes) > 1 and any(map(needs_named_truths, study.scenarios)):
        raise BadKey(
            "treatments",
            "differ in their arms or outcome, but planned.toml gives true values by level or "
            "endpoint once for all its designs; split the file",
        )
    rows = rows_to_plan(with_seed(study).scenarios, keys)
    if len(rows) > _MOST_PLANS:
        raise BadKey("design", f"its sweeps give more than {_MOST_PLANS} plans; split the file")
    for row in rows:
        Planner(row, keys)  # making one checks its request
