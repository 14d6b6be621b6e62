"""Planning every design of a scenario file."""

import math
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from ptw import limits
from ptw.catalog import Plugin
from ptw.commands.ownership import claim
from ptw.commands.searches import SavedSearches, run_searches
from ptw.commands.studies import Options, open_study, run_study, with_seed
from ptw.errors import BadKey, InputError, RunError, in_file, suggest
from ptw.planning.answer import SCENARIO, TABLE, Plans
from ptw.planning.keys import PlanKeys
from ptw.planning.planner import Planner
from ptw.planning.rows import rows_of
from ptw.report import plan_report
from ptw.report.files import PLAN, REPORT, report_files
from ptw.results.simulated import Machines, Progress
from ptw.scenario.document import MANIFEST, Source, plain, read_document
from ptw.scenario.load import OWN_KEYS, load_study, tables_in
from ptw.scenario.model import Scenario
from ptw.scenario.schema import TrialKeys
from ptw.scenario.study import Study
from ptw.scenario.validation import validate
from ptw.scenario.variations import changed
from ptw.storage import ResultFolder

#: Trials for each step of a search, unless the file says; fewer if each holds a whole test.
_TRIALS, _NESTED_TRIALS = 40_000, 2_000
_MOST_PLANS = 200


def open_plan(
    source: Source, plugins: Iterable[Plugin], goals: dict[str, Any], **overrides: Any
) -> tuple[Study, PlanKeys]:
    """`goals` replace the keys of `[plan]`, and `overrides` the file's, where not None."""
    document = read_document(source)
    with in_file(document.source):
        given = document.keys.get("plan", {})
        goals = plain(goals)
        if "events" in document.keys and "follow_up" not in document.keys:
            given = {"find": "events"} | given if isinstance(given, dict) else given
        keys = validate(PlanKeys, given | goals if isinstance(given, dict) else given, "plan.")
        document.keys.pop("table", None)  # its layout is for the file's own scenarios
        sized = all("patients" in design for design in tables_in(document.keys, "design"))
        for key in {"patients", "events"} & {*keys.find} - document.keys.keys():
            _refuse_unsized(tables_in(document.keys, "design"), keys, key)
        if "patients" in keys.find and "patients" not in document.keys and not sized:
            document.keys["patients"] = _first_size(document.keys)  # only where the search starts
    plugins = tuple(plugins)
    try:
        study = open_study(document, plugins, **overrides)
    except InputError:  # the file may lack an end, since that is what the plan finds
        if "events" not in keys.find or "events" in document.keys:
            raise
        with in_file(document.source):
            tables = (document.keys, *tables_in(document.keys, "design"))
        document.keys["events"] = min(_numbers([t.get("patients") for t in tables]), default=1)
        study = open_study(document, plugins, **overrides)
    with in_file(study.source):
        _refuse_sweeps(study, keys)
        names = list(dict.fromkeys(scenario.name for scenario in study.scenarios))
        for name in (name for name in keys.designs if name not in names):
            raise BadKey("plan.designs", f"no design is called {name!r}; {suggest(name, names)}")
        rows = rows_of(with_seed(study).scenarios, keys)
        if len(rows) > _MOST_PLANS:
            raise BadKey("design", f"its sweeps give more than {_MOST_PLANS} plans; split the file")
        for row in rows:
            Planner(row, keys)
    return study, keys


def _refuse_unsized(designs: list[dict[str, Any]], keys: PlanKeys, key: str) -> None:
    """A guess at where to start must not become the size of a design that is kept as it is."""
    if any(key not in one and not keys.of(str(one.get("name"))).find for one in designs):
        raise BadKey(key, "missing for a design that is not planned; give it there, or at the top")


def _numbers(value: Any) -> list[float]:
    if isinstance(value, list):
        return [number for part in value for number in _numbers(part)]
    return [value] if isinstance(value, int | float) and 1 < value <= limits.PATIENTS else []


def _first_size(keys: dict[str, Any]) -> float:
    """A size that the file's horizon and looks allow. Faults in them are reported later."""
    sizes, designs = [100.0, *_numbers(keys.get("events"))], tables_in(keys, "design")
    for stopping in (table.get("stopping") for table in (keys, *designs)):
        if not isinstance(stopping, dict) or stopping.get("clock") == "time":
            continue
        listed = stopping.get("decision")
        decisions = [
            d for d in (listed if isinstance(listed, list) else [listed]) if isinstance(d, dict)
        ]
        every = max(_numbers(stopping.get("every")), default=0)
        first = max(_numbers(stopping.get("first")), default=every)
        starts = _numbers([decision.get("from") for decision in decisions])
        sizes += [*_numbers(stopping.get("looks")), *(start + every for start in (first, *starts))]
        for bound in (d.get(side) for d in decisions for side in ("above", "below")):
            if every and isinstance(bound, dict) and isinstance(bound.get("by_look"), list):
                raise BadKey(
                    "patients",
                    "missing, and by_look needs the number of looks; give a size to start from, or "
                    "the looks as fractions, such as looks = [0.25, 0.5, 0.75]",
                )
    return math.ceil(min([max(sizes), *_numbers(keys.get("horizon"))]))


def _refuse_sweeps(study: Study, keys: PlanKeys) -> None:
    for column in study.swept:
        key = column.partition(".")[0]
        if key in TrialKeys.model_fields and key not in OWN_KEYS:
            raise BadKey(column, "cannot be swept in a plan, which writes one file; give one value")
    names = [tuple(str(s.value(k)) for k in ("design", *study.swept)) for s in study.scenarios]
    swept = {"patients": len(set(names)) < len(names), "events": "events" in study.swept}
    for key in (key for key in swept if swept[key] and key in keys.find):
        raise BadKey(key, "is what the plan finds; give one value to start from, or none")


def plan_study(
    study: Study,
    keys: PlanKeys,
    place: Path | None,
    machines: Machines,
    progress: Progress | None = None,
    report: bool = False,
    announce: Callable[[str], None] = lambda message: None,
) -> Plans:
    """Plan each design. With a folder, go on from the work saved there, and publish the plans."""
    machines.check()
    options = Options(machines, progress=progress, announce=announce)
    with nullcontext() if place is None else ResultFolder(place) as folder:
        if folder:
            claim(folder, [TABLE, SCENARIO], report=report)
            other = folder.owns(REPORT) and not _has_report(folder)
            if report and (other or (folder.path / MANIFEST).exists()):
                raise InputError(f"{place}: holds other work's results; give --out another folder")
        saved = SavedSearches(place, study, keys)
        study = with_seed(study, saved.seed)
        if saved.begun:
            announce(f"Going on from the work saved by an unfinished plan of {study.source}")
        with in_file(study.source):
            rows = rows_of(_with_trials(study), keys)
            plans = Plans(study, keys, run_searches(rows, keys, options, saved))
        if folder:
            stale = report_files(folder.path) if _has_report(folder) else []
            folder.publish(plans.files(), remove=stale)
            if report:
                _add_report(plans, folder, replace(options, progress=None))
            saved.discard()
    if progress:
        progress(1.0)
    return plans


def _with_trials(study: Study) -> tuple[Scenario, ...]:
    if "replications" in study.document:
        return study.scenarios
    nested = any(scenario.test and scenario.test.reruns for scenario in study.scenarios)
    trials = _NESTED_TRIALS if nested else _TRIALS
    return tuple(changed(scenario, replications=trials) for scenario in study.scenarios)


def _has_report(folder: ResultFolder) -> bool:
    """Whether the folder's report is an earlier plan's."""
    file = folder.path / REPORT
    return folder.owns(REPORT) and f'"part-1">{PLAN}</h2>'.encode() in file.read_bytes()


def _add_report(plans: Plans, folder: ResultFolder, options: Options) -> None:
    """Of the run that planned.toml describes. No failure in it can cost the plan."""
    planned = load_study(read_document(folder.path / SCENARIO), plans.study.scenarios[0].catalog)
    planned = replace(planned, title=plans.study.title)
    method = "auto" if all(one.exact for one in plans.plans) else None
    try:
        run = run_study(planned, replace(options, method=method, report=True))
        folder.publish(plan_report(plans, run))
    except RunError as error:
        raise RunError(f"{error}. The plan is saved in {folder.path}") from error
