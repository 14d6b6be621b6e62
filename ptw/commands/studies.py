"""Running a scenario file from start to end: check, compute, and publish."""

import hashlib
import json
import secrets
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from ptw.catalog import Catalog, Plugin, fingerprint
from ptw.commands.cautions import cautions
from ptw.commands.kept import Kept
from ptw.commands.ownership import claim, listed_tables
from ptw.commands.per_trial import PerTrial, check_look_rows, trial_table_names
from ptw.errors import InputError, RunError, in_file
from ptw.parallel.pace import Pace
from ptw.report import study_report
from ptw.report.files import REPORT, report_files
from ptw.results.answer import Answer
from ptw.results.differences import differences, folds_for, pairs_of
from ptw.results.estimand_notes import estimand_notes
from ptw.results.exact import solve_scenarios
from ptw.results.frontier import add_frontiers, questions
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
from ptw.results.precision import trials_needed
from ptw.results.run import Run
from ptw.results.simulated import Machines, Progress, Tally, simulate_scenarios
from ptw.results.trial_rows import has_looks
from ptw.results.trial_table import TrialTable
from ptw.results.wide import check_tables
from ptw.scenario.document import MANIFEST, Source, plain, read_document
from ptw.scenario.load import load_study
from ptw.scenario.study import Study
from ptw.scenario.variations import changed
from ptw.storage import KEPT, Journal, ResultFolder
from ptw.storage.scratch import Scratch


@dataclass(frozen=True)
class Options:
    machines: Machines
    #: How `ptw exact` computes; None to simulate.
    method: str | None = None
    report: bool = False
    progress: Progress | None = None
    #: Told what the user should know before the work starts.
    announce: Callable[[str], None] = lambda message: None
    frontier: bool = False
    #: The largest error of a probability: the study's replications are then only the first.
    precision: float | None = None
    per_trial: PerTrial = False


def open_study(source: Source, plugins: Iterable[Plugin] = (), **overrides: Any) -> Study:
    """A validated study. Overrides that are not None replace the file's keys."""
    document = read_document(source)
    document.keys.update(plain(overrides))
    study = load_study(document, Catalog(plugins))
    with in_file(study.source):
        check_tables(study)
    return study


def with_seed(study: Study, seed: int | None = None) -> Study:
    """The study with a seed, if it has none: this one, or a new one."""
    if "seed" in study.document:
        return study
    seed = secrets.randbelow(10**9) if seed is None else seed
    scenarios = tuple(changed(scenario, seed=seed) for scenario in study.scenarios)
    return replace(study, document=study.document | {"seed": seed}, scenarios=scenarios)


def _table_names(study: Study, options: Options) -> list[str]:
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


def claim_folder(study: Study, options: Options, folder: ResultFolder | None) -> None:
    """Refuse, before any work, a run whose tables could not be gathered or written."""
    by_trial = trial_table_names(study, options.per_trial, written=folder is not None)
    if TRIAL_LOOKS in by_trial:
        check_look_rows(study, open_ended=options.precision is not None)
    if folder:
        claim(folder, [*_table_names(study, options), *by_trial, MANIFEST], report=options.report)
        if folder.owns(REPORT) and not (folder.path / MANIFEST).exists():
            raise InputError(
                f"{folder.path / REPORT}: is the report of other work, and would be lost; "
                "move or delete it, or choose another folder"
            )


def run_study(study: Study, options: Options, folder: ResultFolder | None = None) -> Run:
    """Compute a study. With a folder, go on from the work saved there, and publish the results."""
    claim_folder(study, options, folder)
    identity = _identity(study, options)
    drawn = None
    if options.method is None and "seed" not in study.document:
        study = with_seed(study, folder.unfinished_seed(identity) if folder else None)
        drawn = study.document["seed"]
        options.announce(f"{study.source} has no seed; drew seed = {drawn}")

    def journal(begun: int = 0) -> Journal | None:
        whose = identity + f" after {begun}" * bool(begun)
        saved = folder.journal(whose, seed=drawn) if folder else None
        if saved and saved.finished:
            options.announce(f"Going on from the work saved by an unfinished run of {study.source}")
        return saved

    with in_file(study.source):
        if options.method is None:
            run, kept = _simulate(study, options, folder, journal)
        else:
            run, kept = _solve(study, options.method, options, journal()), {}
    if folder:
        stale = [*TABLES, KEPT, *(listed_tables(folder.path) or ()), *report_files(folder.path)]
        folder.publish({**run.files(), **kept}, remove=stale)
        if options.report:
            _add_report(run, folder)
    return run


def _add_report(run: Run, folder: ResultFolder) -> None:
    """A step of its own, so that no failure in it can cost the results."""
    try:
        files = study_report(run)
    except RunError as error:
        raise RunError(
            f"{error}. The results are saved, and `ptw report {folder.path}` tries again"
        ) from error
    folder.publish(files)


def _simulate(
    study: Study, options: Options, folder: ResultFolder | None,
    journal: Callable[[int], Journal | None],
) -> tuple[Run, dict[str, list[bytes]]]:  # fmt: skip
    """The run, and the file that lets a longer one go on from it."""
    pairs = pairs_of(study) if folder or options.report else {}
    folds, trials = folds_for(study, pairs), study.scenarios[0].trial.replications
    kept = Kept(study, folds, folder, options.machines) if folder else None
    before, tallies = kept.read() if kept else (0, [])
    adds = any(tally.trials for tally in tallies) and bool(before < trials or options.precision)
    if adds:
        trials = max(trials, before)
    if adds and not options.per_trial:
        options.announce(f"Adding to the {before:,} trials of the run in this folder")
    else:  # the kept sums hold no trial's own results
        before = 0
        tallies = [Tally() for _ in study.scenarios]
    tables = {
        name: TrialTable(study, folder.scratch() if folder else Scratch())
        for name in trial_table_names(study, options.per_trial, written=folder is not None)
    }
    how = (options.machines, journal(before), options.progress, tallies, folds)
    pace = Pace()
    while True:
        study = _with_replications(study, trials) if options.precision else study
        answers = simulate_scenarios(study.scenarios, *how, options.announce, pace, tables)
        needed = trials_needed(answers, trials, options.precision) if options.precision else trials
        if needed == trials:
            break
        options.announce(f"After {trials:,} trials, the precision asks for {needed:,}")
        trials = needed
    figures, looks = [a.figures for a in answers], [a.looks for a in answers]
    run = Run(study, "simulate", figures, notes=cautions(study), looks=looks, trial_tables=tables)
    if tables:
        run.options["per_trial"] = True
    run.differences = list(differences(pairs, run.figures, [a.summary for a in answers]))
    return run, kept.file(trials, tallies) if kept else {}


def _with_replications(study: Study, trials: int) -> Study:
    scenarios = tuple(changed(scenario, replications=trials) for scenario in study.scenarios)
    return replace(study, document=study.document | {"replications": trials}, scenarios=scenarios)


def _solve(study: Study, method: str, options: Options, journal: Journal | None) -> Run:
    how = (options.machines, journal, options.progress)
    progress = options.progress
    if options.frontier:
        questions(study.scenarios)  # to refuse before any work
        how = (options.machines, journal, progress and (lambda done: progress(0.2 * done)))
    answers = solve_scenarios(study.scenarios, method, *how)
    if options.frontier:
        rest = progress and (lambda done: progress(0.2 + 0.8 * done))
        add_frontiers(study.scenarios, answers, method, options.machines, rest)
    curves: dict[str, dict[int, Any]] = defaultdict(dict)
    for number, answer in enumerate(answers, 1):
        for name, curve in answer.curves.items():
            curves[name][number] = curve
    run = Run(
        study,
        "exact",
        [answer.figures for answer in answers],
        [answer.path for answer in answers],
        [answer.distribution for answer in answers],
        {"method": options.method} | ({"frontier": True} if options.frontier else {}),
        _what_is_missing(answers) + estimand_notes(study.scenarios),
        [answer.looks for answer in answers],
        dict(curves),
    )
    run.differences = list(differences(pairs_of(study), run.figures))
    return run


def _what_is_missing(answers: list[Answer]) -> list[str]:
    scenarios = defaultdict(list)
    for number, answer in enumerate(answers, 1):
        if answer.missing:
            scenarios[answer.method, ", ".join(answer.missing)].append(str(number))
    return [
        f"Scenario{'s' * (len(numbers) > 1)} {', '.join(numbers[:8])}{', ...' * (len(numbers) > 8)}"
        f", by {method}: no exact {missing}. `ptw simulate` gives them."
        for (method, missing), numbers in scenarios.items()
    ]


def _identity(study: Study, options: Options) -> str:
    """Return a checksum of all that the saved work depends on."""
    parts = sorted(map(fingerprint, {part for s in study.scenarios for part in s.parts}))
    facts = [study.document, options.method, options.precision, bool(options.per_trial), parts]
    text = json.dumps(facts, default=str)
    return hashlib.sha256(text.encode()).hexdigest()
