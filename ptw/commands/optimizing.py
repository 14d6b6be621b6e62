"""Searching every design of a scenario file, from start to end."""

from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path

from ptw.commands.optimize_file import SearchRequest
from ptw.commands.ownership import claim
from ptw.commands.run_options import RunOptions
from ptw.commands.saved_searches import SavedSearches
from ptw.commands.studies import run_study, with_seed
from ptw.errors import InputError, RunError, in_file
from ptw.optimizing.optimization import CANDIDATES, OPTIMIZED, Optimization
from ptw.optimizing.optimizer import optimize_designs
from ptw.parallel.pieces import Estimate
from ptw.parallel.sharing import Sharing
from ptw.planning.evaluator import Evaluator
from ptw.reports import optimization_report
from ptw.reports.files import REPORT, SEARCH, report_files
from ptw.results.simulated import Machines, Progress
from ptw.scenario.counted import uncounted
from ptw.scenario.document import MANIFEST, read_document
from ptw.scenario.load import load_study
from ptw.storage import ResultFolder

#: A search makes tens of runs, so one of this many seconds on a core is already worth saving.
_SLOW_RUN = 0.1


def optimize_study(
    request: SearchRequest,
    place: Path | None,
    machines: Machines,
    progress: Progress | None = None,
    report: bool = False,
    announce: Callable[[str], None] = lambda message: None,
) -> Optimization:
    """Search each design. With a folder, go on from the work saved there, and publish."""
    machines.check()
    document = request.document
    with nullcontext() if place is None else ResultFolder(place) as folder:
        if folder:
            claim(folder, [CANDIDATES, OPTIMIZED], report=report)
            other_report = folder.owns(REPORT) and not _has_own_report(folder)
            if report and (other_report or (folder.path / MANIFEST).exists()):
                raise InputError(f"{place}: holds other work's results; give --out another folder")
        saved = SavedSearches(place, replace(request.start, document=document.keys), request.keys)
        if saved.begun:
            announce(f"Going on from the work saved by an unfinished search of {document.source}")
        sharing = Sharing(machines, saved.notebook(1), slow=_SLOW_RUN)
        estimate = Estimate(machines, announce, "The search")
        with in_file(document.source), closing(sharing.notebook):
            optima = optimize_designs(
                request.spaces,
                request.keys,
                saved.seed,
                Evaluator(sharing),
                progress,
                lambda seconds: estimate.tell(seconds, "roughly"),
            )
        found = Optimization(document, request.keys, saved.seed, optima)
        if folder:
            stale = report_files(folder.path) if _has_own_report(folder) else []
            folder.publish(found.files(), remove=stale)
            if report:
                _add_report(found, folder, RunOptions(machines, announce=announce, report=True))
            saved.discard()
    if progress:
        progress(1.0)
    return found


def _has_own_report(folder: ResultFolder) -> bool:
    """Say whether the folder's report is an earlier search's."""
    file = folder.path / REPORT
    return folder.owns(REPORT) and f'"part-1">{SEARCH}</h2>'.encode() in file.read_bytes()


def _add_report(found: Optimization, folder: ResultFolder, options: RunOptions) -> None:
    """Run optimized.toml and report on it. The answer is saved, so a failure cannot cost it."""
    catalog = found.optima[0].space.study.scenarios[0].catalog
    study = replace(load_study(read_document(folder.path / OPTIMIZED), catalog), title=found.title)
    # A truth that no goal reads may rule out the lattice.
    exact = found.exact and not any(map(uncounted, study.scenarios))
    if not exact:
        study = with_seed(study, found.seed)
    try:
        run = run_study(study, replace(options, method="auto" if exact else None))
        folder.publish(optimization_report(found, run))
    except RunError as error:
        raise RunError(f"{error}. The answer is saved in {folder.path}") from error
