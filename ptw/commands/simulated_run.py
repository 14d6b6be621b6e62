"""Simulating a study: adding to a shorter run, and going on until a precision is met."""

from collections.abc import Callable
from dataclasses import replace

from ptw.commands.cautions import cautions
from ptw.commands.per_trial import trial_table_names
from ptw.commands.run_options import RunOptions
from ptw.commands.saved_sums import SavedSums
from ptw.parallel.pace import Pace
from ptw.results.differences import differences, folds_for, pairs_of
from ptw.results.precision import trials_needed
from ptw.results.run import Run
from ptw.results.simulated import Tally, simulate_scenarios
from ptw.results.trial_table import TrialTable
from ptw.scenario.study import Study
from ptw.scenario.variations import changed
from ptw.storage import Journal, ResultFolder
from ptw.storage.scratch import Scratch


def simulate_study(
    study: Study,
    options: RunOptions,
    folder: ResultFolder | None,
    open_journal: Callable[[int], Journal | None],
) -> tuple[Run, dict[str, list[bytes]]]:
    """Return the run, and the file of sums that lets a longer run go on from it.

    `open_journal` takes the number of trials that this run adds to.
    """
    pairs = pairs_of(study) if folder or options.report else {}
    folds = folds_for(study, pairs)
    saved_sums = SavedSums(study, folds, folder, options.machines) if folder else None
    trials, trials_done, tallies = _starting_point(study, options, saved_sums)
    trial_tables = {
        name: TrialTable(study, folder.scratch() if folder else Scratch())
        for name in trial_table_names(study, options.per_trial, written=folder is not None)
    }
    journal = open_journal(trials_done)
    pace = Pace()
    while True:
        if options.precision:
            study = _with_replications(study, trials)
        answers = simulate_scenarios(
            study.scenarios,
            options.machines,
            journal,
            options.progress,
            tallies,
            folds,
            options.announce,
            pace,
            trial_tables,
        )
        needed = trials_needed(answers, trials, options.precision) if options.precision else trials
        if needed == trials:
            break
        options.announce(f"After {trials:,} trials, the precision asks for {needed:,}")
        trials = needed

    run = Run(
        study,
        "simulate",
        figures=[answer.figures for answer in answers],
        notes=cautions(study),
        looks=[answer.looks for answer in answers],
        trial_tables=trial_tables,
    )
    if trial_tables:
        run.options["per_trial"] = True
    summaries = [answer.summary for answer in answers]
    run.differences = list(differences(pairs, run.figures, summaries))
    return run, saved_sums.file(trials, tallies) if saved_sums else {}


def _starting_point(
    study: Study, options: RunOptions, saved_sums: SavedSums | None
) -> tuple[int, int, list[Tally]]:
    """Return the trials to reach first, the trials that are already done, and their tallies."""
    trials = study.scenarios[0].trial.replications
    saved_trials, tallies = saved_sums.read() if saved_sums else (0, [])
    if any(tally.trials for tally in tallies) and (saved_trials < trials or options.precision):
        trials = max(trials, saved_trials)
        if not options.per_trial:  # the sums hold no trial's own results
            options.announce(f"Adding to the {saved_trials:,} trials of the run in this folder")
            return trials, saved_trials, tallies
    return trials, 0, [Tally() for _ in study.scenarios]


def _with_replications(study: Study, trials: int) -> Study:
    scenarios = tuple(changed(scenario, replications=trials) for scenario in study.scenarios)
    return replace(study, document=study.document | {"replications": trials}, scenarios=scenarios)
