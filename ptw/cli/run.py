"""`ptw simulate` and `ptw exact`."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ptw.cli import options
from ptw.cli.terminal import progress, say, say_table, warn
from ptw.errors import InputError

if TYPE_CHECKING:
    from ptw.commands.earlier import EarlierRun
    from ptw.commands.studies import Options
    from ptw.results.run import Run
    from ptw.scenario.study import Study

_ROWS_SHOWN = 40


def simulate(
    files: Annotated[
        list[Path], typer.Argument(help="Scenario files, or manifests of earlier runs.")
    ],
    out: options.Out = None,
    replications: options.Replications = None,
    precision: Annotated[
        float | None,
        options.option("E", "Run until no probability has a Monte Carlo error above this."),
    ] = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    plugin: options.Plugins = None,
    per_trial: Annotated[
        bool, typer.Option("--per-trial", help="Write a row for each trial, and for each look.")
    ] = False,
    report: options.Report = False,
    quiet: options.Quiet = False,
) -> None:
    """Simulate the designs in each scenario file.

    An interrupted run goes on from its finished work when you repeat the command. With more
    --replications than the folder's run had, only the new trials are computed.
    """
    from ptw.commands.studies import Options, open_study
    from ptw.results.precision import first_trials
    from ptw.results.simulated import Machines

    replications = first_trials(precision, replications)
    studies = [open_study(f, plugin or (), replications=replications, seed=seed) for f in files]
    machines = Machines(workers, scheduler)
    how = Options(machines, report=report, precision=precision, per_trial=per_trial)
    _run_all(studies, _folders(studies, out, ""), how, quiet)


def exact(
    arguments: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE... | --rule NAME --KEY VALUE...]")
    ] = None,
    out: options.Out = None,
    method: Annotated[
        str, typer.Option(metavar="auto|lattice|enumerate|recurrence", help="How to compute.")
    ] = "auto",
    frontier: Annotated[
        bool, typer.Option("--frontier", help="Add the fewest failures possible at each power.")
    ] = False,
    workers: options.Workers = None,
    plugin: options.Plugins = None,
    report: options.Report = False,
    quiet: options.Quiet = False,
) -> None:
    """Compute the same figures with no simulation error.

    With no file, any key of a scenario is a flag, and files are written only with --out:

    \b
      ptw exact --rule model-II --a 0 --success 0.6,0.8 --patients 50
      ptw exact --rule rpw --success 0.6,0.8 --patients 50 --analysis.test wald
    """
    from ptw.cli.flags import scenario_from_flags
    from ptw.commands.studies import Options, open_study
    from ptw.results.simulated import Machines

    arguments, plugins = arguments or [], plugin or ()
    if any(argument.split("=")[0].replace("_", "-") == "--per-trial" for argument in arguments):
        raise InputError("--per-trial: no trial is simulated; leave it out, or use `ptw simulate`")
    if arguments and not any(argument.startswith("--") for argument in arguments):
        studies = [open_study(file, plugins) for file in arguments]
        folders: Sequence[Path | None] = _folders(studies, out, "-exact")
    elif report and out is None:
        raise InputError("--report: needs a folder to be written in; give --out")
    else:
        studies, folders = [open_study(scenario_from_flags(arguments), plugins)], [out]
    how = Options(Machines(workers), method, report, frontier=frontier)
    _run_all(studies, folders, how, quiet or not folders[0])


def _folders(studies: list[Study], out: Path | None, suffix: str) -> list[Path]:
    if out and len(studies) == 1:
        return [out]
    folders = [out / s.name if out else Path("results", s.name + suffix) for s in studies]
    for index, folder in enumerate(folders):
        if folder in folders[:index]:
            raise InputError(
                f"{studies[index].source}: would share {folder} with "
                f"{studies[folders.index(folder)].source}; rename one, or run them apart with --out"
            )
    return folders


def _run_all(
    studies: list[Study], places: Sequence[Path | None], how: Options, quiet: bool
) -> None:
    from ptw.commands.earlier import earlier_run
    from ptw.commands.studies import claim_folder, run_study
    from ptw.report.files import REPORT
    from ptw.scenario.document import MANIFEST
    from ptw.storage import ResultFolder

    with ExitStack() as stack:  # every folder is claimed before any work
        folders = [stack.enter_context(ResultFolder(at)) if at else None for at in places]
        for study, folder in zip(studies, folders, strict=True):
            claim_folder(study, how, folder)
        for study, folder in zip(studies, folders, strict=True):
            for warning in study.warnings:
                warn(f"warning: {study.source}: {warning}")
            earlier = earlier_run(folder) if folder and how.method is None else None
            if not how.precision:
                _warn_of_replacing(earlier, study)
            try:
                with progress(study.name, quiet) as advance:
                    told = how if quiet else replace(how, progress=advance, announce=warn)
                    run = run_study(study, told, folder)
            except KeyboardInterrupt:
                saved = bool(folder and folder.unfinished)
                warn("Interrupted." + " The same command goes on from here." * saved)
                raise typer.Exit(130) from None
            if how.precision:  # only now are its trials known
                _warn_of_replacing(earlier, run.study)
            if study is not studies[0]:
                say()
            _show(run)
            if folder:
                names = [*run.tables(), MANIFEST, *[REPORT] * how.report]
                say(f"Results are in {folder.path}: {', '.join(names)}")


def _warn_of_replacing(earlier: EarlierRun | None, study: Study) -> None:
    if earlier and (warning := earlier.warning(study)):
        warn(f"warning: {warning}")


def _show(run: Run) -> None:
    from ptw.results.overview import (
        every_figure,
        largest_error,
        legend,
        no_null_notes,
        side_by_side,
        undefined_notes,
        varying_keys,
    )
    from ptw.scenario.study import show

    study, first = run.study, run.study.scenarios[0]
    facts = [first.name] if len(study.scenarios) == 1 else []
    truth = first.outcome.key
    for key, words in (("patients", "{} patients"), (truth, f"{truth} {{}}")):
        if len({show(s.value(key)) for s in study.scenarios}) == 1 and first.value(key):
            facts.append(words.format(show(first.value(key))))
    if run.command == "exact":
        facts.append("exact")
    else:
        if "replications" not in study.swept:
            facts.append(f"{first.trial.replications:,} trials{' each' * (len(run.figures) > 1)}")
        facts.append(f"seed {show(study.document['seed'])}")
    if "title" in study.document:
        say(study.title)
    say(", ".join(facts))
    say()
    rows = every_figure(run) if len(study.scenarios) == 1 else side_by_side(run)
    cut = len(study.scenarios) - _ROWS_SHOWN
    say_table(rows[: _ROWS_SHOWN + 1] if cut > 0 else rows, keys=1 + len(varying_keys(study)))
    if cut > 0:
        say(f"... and {cut:,} more scenarios")
    say()
    for line in legend(run, rows[0]) if len(study.scenarios) > 1 else ():
        say(line)
    shares = largest_error(run, ("allocation", "selected", "rejection", "correct_guesses"))
    if len(study.scenarios) > 1 and shares > 0:
        counts = largest_error(run, ("failures", "events", "regret", "sample_size", "regret_total"))
        also = f", and {counts:.2g} for counts" * (counts > 1e-9)
        say(f"Monte Carlo errors: at most {shares:.2g} for shares{also}.")
    for note in no_null_notes(run) + undefined_notes(run.figures):
        say(note)
    for note in run.notes:
        warn(f"note: {note}")
