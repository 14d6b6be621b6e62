"""`ptw optimize`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ptw.cli import options
from ptw.cli.options import option
from ptw.cli.progress import progress
from ptw.cli.terminal import say, say_table, say_wrapped, warn

if TYPE_CHECKING:
    from ptw.optimizing.optimization import Optimization


def optimize(
    file: Annotated[Path, typer.Argument(help="A scenario file with [parameters] and [optimize].")],
    minutes: Annotated[
        float | None, option("M", "The budget, as about the time on two cores; 2 by default.")
    ] = None,
    trials: Annotated[
        int | None, options.whole("The budget as each design's simulated trials.")
    ] = None,
    out: options.Out = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    plugin: options.Plugins = None,
    report: options.Report = False,
    quiet: options.Quiet = False,
) -> None:
    """Search each design's parameters for the best one that meets your constraints.

    Exits 1 if a design that is searched cannot meet them. One seed and budget give one answer. An
    interrupted search goes on from its finished work when you repeat the command.
    """
    from ptw.commands.optimize_file import open_search
    from ptw.commands.optimizing import optimize_study
    from ptw.results.simulated import Machines

    request = open_search(file, plugin or (), {"minutes": minutes, "trials": trials}, seed)
    study = request.start
    for warning in study.warnings:
        warn(f"warning: {study.source}: {warning}")
    folder = out or Path("results", f"{study.name}-optimize")
    with progress(study.name, quiet) as advance:
        announce = (lambda message: None) if quiet else warn
        machines = Machines(workers, scheduler)
        found = optimize_study(request, folder, machines, advance, report, announce)
    _show(found, folder, report)
    if not found.met:
        raise typer.Exit(1)


def _show(found: Optimization, folder: Path, report: bool) -> None:
    from ptw.optimizing.optimization import CANDIDATES, OPTIMIZED
    from ptw.reports.files import REPORT
    from ptw.reports.optimize_words import aim_lines, answer_notes, answer_rows, values_words

    say(found.title)
    for line in aim_lines(found.keys):
        say_wrapped(line)
    say()
    say_table(answer_rows(found))
    say()
    for optimum in found.ranked:
        if optimum.searched:
            say_wrapped(values_words(optimum.values), f"{optimum.name}: ")
    say()
    for whose, note in answer_notes(found):
        say_wrapped(note, whose)
    files = f"{CANDIDATES}, {REPORT}" if report else CANDIDATES
    command = "exact" if found.exact else "simulate"
    say(f"Results are in {folder}: {files}. To reproduce them: ptw {command} {folder / OPTIMIZED}")
