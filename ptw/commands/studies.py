"""Running a scenario file from start to end: check, compute, and publish."""

import hashlib
import json
import secrets
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ptw.catalog import Catalog, Plugin, fingerprint
from ptw.commands.exact_run import solve_study
from ptw.commands.ownership import claim, listed_tables
from ptw.commands.per_trial import check_look_rows, trial_table_names
from ptw.commands.run_options import RunOptions
from ptw.commands.simulated_run import simulate_study
from ptw.errors import InputError, RunError, in_file
from ptw.reports import study_report
from ptw.reports.files import REPORT, report_files
from ptw.results.differences import pairs_of
from ptw.results.names import (
    DIFFERENCES,
    DISTRIBUTIONS,
    ERRORS,
    FRONTIER,
    LOOKS,
    PATHS,
    SUMMARY,
    TABLES,
    TRIAL_LOOKS,
)
from ptw.results.run import Run
from ptw.results.trial_rows import has_looks
from ptw.results.wide import check_tables
from ptw.scenario.document import MANIFEST, Source, plain, read_document
from ptw.scenario.load import load_study
from ptw.scenario.study import Study
from ptw.scenario.variations import changed
from ptw.storage import KEPT, Journal, ResultFolder


def open_study(source: Source, plugins: Iterable[Plugin] = (), **overrides: Any) -> Study:
    """Read and validate a study. Overrides that are not None replace the file's keys."""
    document = read_document(source)
    document.keys.update(plain(overrides))
    study = load_study(document, Catalog(plugins))
    with in_file(study.source):
        check_tables(study)
    return study


def with_seed(study: Study, seed: int | None = None) -> Study:
    """Give a study that has no seed this one, or else a new one."""
    if "seed" in study.document:
        return study
    seed = secrets.randbelow(10**9) if seed is None else seed
    scenarios = tuple(changed(scenario, seed=seed) for scenario in study.scenarios)
    return replace(study, document=study.document | {"seed": seed}, scenarios=scenarios)


def _table_names(study: Study, options: RunOptions) -> list[str]:
    """Return the tables that the run may write, other than those of each trial."""
    names = [SUMMARY, *(table.file for table in study.tables)]
    if any(map(has_looks, study.scenarios)):
        names.append(LOOKS)
    if pairs_of(study):
        names.append(DIFFERENCES)
    if options.method:
        names += [PATHS, DISTRIBUTIONS]
        if any(scenario.null_margins.makes_claims for scenario in study.scenarios):
            names.append(ERRORS)
        if options.frontier:
            names.append(FRONTIER)
    return names


def claim_folder(study: Study, options: RunOptions, folder: ResultFolder | None) -> None:
    """Refuse, before any work, a run whose tables could not be gathered or written."""
    trial_tables = trial_table_names(study, options.per_trial, written=folder is not None)
    if TRIAL_LOOKS in trial_tables:
        check_look_rows(study, open_ended=options.precision is not None)
    if folder:
        names = [*_table_names(study, options), *trial_tables, MANIFEST]
        claim(folder, names, report=options.report)
        if folder.owns(REPORT) and not (folder.path / MANIFEST).exists():
            raise InputError(
                f"{folder.path / REPORT}: is the report of other work, and would be lost; "
                "move or delete it, or choose another folder"
            )


def run_study(study: Study, options: RunOptions, folder: ResultFolder | None = None) -> Run:
    """Compute a study. With a folder, go on from the work saved there, and publish the results."""
    claim_folder(study, options, folder)
    identity = _identity(study, options)
    drawn_seed = None
    if options.method is None and "seed" not in study.document:
        study = with_seed(study, folder.unfinished_seed(identity) if folder else None)
        drawn_seed = study.document["seed"]
        options.announce(f"{study.source} has no seed; drew seed = {drawn_seed}")

    def open_journal(trials_done: int = 0) -> Journal | None:
        """Open the journal of the work that follows so many trials of an earlier run."""
        if not folder:
            return None
        work = f"{identity} after {trials_done}" if trials_done else identity
        journal = folder.journal(work, seed=drawn_seed)
        if journal and journal.finished:
            options.announce(f"Going on from the work saved by an unfinished run of {study.source}")
        return journal

    with in_file(study.source):
        if options.method is None:
            run, sums_file = simulate_study(study, options, folder, open_journal)
        else:
            run = solve_study(study, options.method, options, open_journal())
            sums_file = {}
    if folder:
        stale = [*TABLES, KEPT, *(listed_tables(folder.path) or ()), *report_files(folder.path)]
        folder.publish({**run.files(), **sums_file}, remove=stale)
        if options.report:
            _add_report(run, folder)
    return run


def _add_report(run: Run, folder: ResultFolder) -> None:
    """Write the report. The results are already saved, so a failure cannot cost them."""
    try:
        files = study_report(run)
    except RunError as error:
        raise RunError(
            f"{error}. The results are saved, and `ptw report {folder.path}` tries again"
        ) from error
    folder.publish(files)


def _identity(study: Study, options: RunOptions) -> str:
    """Return a checksum of all that the saved work depends on."""
    parts = {part for scenario in study.scenarios for part in scenario.parts}
    checksums = sorted(map(fingerprint, parts))
    facts = [study.document, options.method, options.precision, bool(options.per_trial), checksums]
    return hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()
