"""Planning every design of a scenario file."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from ptw.commands.ownership import claim
from ptw.commands.run_options import RunOptions
from ptw.commands.saved_searches import SavedSearches
from ptw.commands.searches import run_searches
from ptw.commands.studies import run_study, with_seed
from ptw.errors import InputError, RunError, in_file
from ptw.planning.keys import PlanKeys
from ptw.planning.plans import SCENARIO, TABLE, Plans
from ptw.planning.rows import rows_to_plan
from ptw.reports import plan_report
from ptw.reports.files import PLAN, REPORT, report_files
from ptw.results.simulated import Machines, Progress
from ptw.scenario.document import MANIFEST, read_document
from ptw.scenario.load import load_study
from ptw.scenario.scenario import Scenario
from ptw.scenario.study import Study
from ptw.scenario.variations import changed
from ptw.storage import ResultFolder

#: Each step of a search has this many trials, unless the file says.
_TRIALS = 40_000
#: It has fewer if each trial is itself rerun for a randomization test.
_NESTED_TRIALS = 2_000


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
    options = RunOptions(machines, progress=progress, announce=announce)
    with nullcontext() if place is None else ResultFolder(place) as folder:
        if folder:
            claim(folder, [TABLE, SCENARIO], report=report)
            if report and _holds_other_results(folder):
                raise InputError(f"{place}: holds other work's results; give --out another folder")
        saved = SavedSearches(place, study, keys)
        study = with_seed(study, saved.seed)
        if saved.begun:
            announce(f"Going on from the work saved by an unfinished plan of {study.source}")
        with in_file(study.source):
            rows = rows_to_plan(_with_replications(study), keys)
            plans = Plans(study, keys, run_searches(rows, keys, options, saved))
        if folder:
            stale = report_files(folder.path) if _has_plan_report(folder) else []
            folder.publish(plans.files(), remove=stale)
            if report:
                _add_report(plans, folder, replace(options, progress=None))
            saved.discard()
    if progress:
        progress(1.0)
    return plans


def _with_replications(study: Study) -> tuple[Scenario, ...]:
    """Return the scenarios, with a plan's own default for the number of trials."""
    if "replications" in study.document:
        return study.scenarios
    nested = any(scenario.test and scenario.test.reruns for scenario in study.scenarios)
    trials = _NESTED_TRIALS if nested else _TRIALS
    return tuple(changed(scenario, replications=trials) for scenario in study.scenarios)


def _holds_other_results(folder: ResultFolder) -> bool:
    other_report = folder.owns(REPORT) and not _has_plan_report(folder)
    return other_report or (folder.path / MANIFEST).exists()


def _has_plan_report(folder: ResultFolder) -> bool:
    """Say whether the folder's report is an earlier plan's."""
    file = folder.path / REPORT
    return folder.owns(REPORT) and f'"part-1">{PLAN}</h2>'.encode() in file.read_bytes()


def _add_report(plans: Plans, folder: ResultFolder, options: RunOptions) -> None:
    """Run planned.toml and report on it. The plan is already saved, so a failure cannot cost it."""
    planned = load_study(read_document(folder.path / SCENARIO), plans.study.scenarios[0].catalog)
    planned = replace(planned, title=plans.study.title)
    method = "auto" if all(plan.exact for plan in plans.plans) else None
    try:
        run = run_study(planned, replace(options, method=method, report=True))
        folder.publish(plan_report(plans, run))
    except RunError as error:
        raise RunError(f"{error}. The plan is saved in {folder.path}") from error
