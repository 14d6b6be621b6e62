"""`ptw simulate` and `ptw exact`."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ptw.cli import options
from ptw.cli.progress import progress
from ptw.cli.terminal import INTERRUPTED, say, warn
from ptw.errors import InputError

if TYPE_CHECKING:
    from ptw.commands.earlier import EarlierRun
    from ptw.commands.run_options import RunOptions
    from ptw.results.run import Run
    from ptw.scenario.study import Study
    from ptw.storage import ResultFolder


class SummaryFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"


_Format = Annotated[
    SummaryFormat,
    typer.Option(case_sensitive=False, help="csv: print summary.csv, and save only with --out."),
]


def simulate(
    files: Annotated[
        list[Path],
        typer.Argument(help="Scenario files, manifests of earlier runs, or - for standard input."),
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
    format: _Format = SummaryFormat.TABLE,
    quiet: options.Quiet = False,
) -> None:
    """Simulate the designs in each scenario file.

    An interrupted run goes on from its finished work when you repeat the command. With more
    --replications than the folder's run had, only the new trials are computed.
    """
    from ptw.commands.run_options import RunOptions
    from ptw.commands.studies import open_study
    from ptw.results.precision import first_trials
    from ptw.results.simulated import Machines

    replications = first_trials(precision, replications)
    studies = [
        open_study(file, plugin or (), replications=replications, seed=seed) for file in files
    ]
    machines = Machines(workers, scheduler)
    run_options = RunOptions(machines, report=report, precision=precision, per_trial=per_trial)
    folders = _folders(studies, out, "", run_options, format)
    _run_all(studies, folders, run_options, format, quiet)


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
    format: _Format = SummaryFormat.TABLE,
    quiet: options.Quiet = False,
) -> None:
    """Compute the same figures with no simulation error.

    With no file, any key of a scenario is a flag, and files are written only with --out:

    \b
      ptw exact --rule model-II --a 0 --success 0.6,0.8 --patients 50
      ptw exact --rule rpw --success 0.6,0.8 --patients 50 --analysis.test wald
    """
    from ptw.cli.flags import scenario_from_flags
    from ptw.commands.run_options import RunOptions
    from ptw.commands.studies import open_study
    from ptw.results.simulated import Machines

    arguments = arguments or []
    plugins = plugin or ()
    if any(argument.split("=")[0].replace("_", "-") == "--per-trial" for argument in arguments):
        raise InputError("--per-trial: no trial is simulated; leave it out, or use `ptw simulate`")
    run_options = RunOptions(Machines(workers), method, report, frontier=frontier)
    if arguments and not any(argument.startswith("--") for argument in arguments):
        studies = [open_study(file, plugins) for file in arguments]
        folders = _folders(studies, out, "-exact", run_options, format)
    elif report and out is None:
        raise InputError("--report: needs a folder to be written in; give --out")
    else:
        studies = [open_study(scenario_from_flags(arguments), plugins)]
        folders = [out]
        quiet = quiet or not out
    _run_all(studies, folders, run_options, format, quiet)


def _folders(
    studies: list[Study],
    out: Path | None,
    suffix: str,
    run_options: RunOptions,
    format: SummaryFormat,
) -> Sequence[Path | None]:
    """Return each study's result folder, if it has one. The `suffix` is for the default names."""
    if format == SummaryFormat.CSV:
        if len(studies) > 1:
            raise InputError("--format csv: prints one file's summary; give one file at a time")
        if out is None and (run_options.report or run_options.per_trial):
            option = "--report" if run_options.report else "--per-trial"
            raise InputError(f"{option}: needs a folder to be written in; give --out")
        return [out]
    if out is None:
        folders = [Path("results", study.name + suffix) for study in studies]
    elif len(studies) == 1:
        folders = [out]
    else:
        folders = [out / study.name for study in studies]
    for index, folder in enumerate(folders):
        if folder in folders[:index]:
            raise InputError(
                f"{studies[index].source}: would share {folder} with "
                f"{studies[folders.index(folder)].source}; rename one, or run them apart with --out"
            )
    return folders


def _run_all(
    studies: list[Study],
    paths: Sequence[Path | None],
    run_options: RunOptions,
    format: SummaryFormat,
    quiet: bool,
) -> None:
    """Claim every study's folder before any work, and then run and print each study in turn."""
    from ptw.cli.run_summary import print_csv, say_summary
    from ptw.commands.studies import claim_folder
    from ptw.reports.files import REPORT
    from ptw.scenario.document import MANIFEST
    from ptw.storage import ResultFolder

    with ExitStack() as stack:
        folders = [stack.enter_context(ResultFolder(path)) if path else None for path in paths]
        for study, folder in zip(studies, folders, strict=True):
            claim_folder(study, run_options, folder)
        for study, folder in zip(studies, folders, strict=True):
            run = _run_one(study, folder, run_options, quiet)
            if format == SummaryFormat.CSV:
                print_csv(run)
                continue
            if study is not studies[0]:
                say()
            say_summary(run)
            if folder:
                files = [*run.tables(), MANIFEST]
                if run_options.report:
                    files.append(REPORT)
                say(f"Results are in {folder.path}: {', '.join(files)}")


def _run_one(
    study: Study, folder: ResultFolder | None, run_options: RunOptions, quiet: bool
) -> Run:
    """Run a study, with its warnings and progress on standard error."""
    from ptw.commands.earlier import earlier_run
    from ptw.commands.studies import run_study

    for warning in study.warnings:
        warn(f"warning: {study.source}: {warning}")
    earlier = earlier_run(folder) if folder and run_options.method is None else None
    if not run_options.precision:
        _warn_of_replacing(earlier, study)
    try:
        with progress(study.name, quiet) as advance:
            if not quiet:
                run_options = replace(run_options, progress=advance, announce=warn)
            run = run_study(study, run_options, folder)
    except KeyboardInterrupt:
        if folder and folder.unfinished:
            warn("Interrupted. The same command goes on from here.")
        else:
            warn("Interrupted.")
        raise typer.Exit(INTERRUPTED) from None
    if run_options.precision:  # only now are its trials known
        _warn_of_replacing(earlier, run.study)
    return run


def _warn_of_replacing(earlier: EarlierRun | None, study: Study) -> None:
    if earlier and (warning := earlier.warning(study)):
        warn(f"warning: {warning}")
