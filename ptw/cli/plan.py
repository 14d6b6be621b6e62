"""`ptw plan`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ptw.cli import options
from ptw.cli.options import option
from ptw.cli.progress import progress
from ptw.cli.terminal import say, say_table, say_wrapped, warn

if TYPE_CHECKING:
    from ptw.planning.plans import Plans


def plan(
    file: Annotated[Path, typer.Argument(help="A scenario file with a test or decisions.")],
    find: Annotated[
        list[str] | None,
        option("WHAT", "patients, events, effect or critical; repeat to add critical."),
    ] = None,
    power: Annotated[
        float | None, option("P", "The target power, or assurance under a prior; 0.8.")
    ] = None,
    type_i_error: Annotated[
        float | None, option("P", "The error that critical must hold; the test's alpha, or 0.05.")
    ] = None,
    null: Annotated[
        list[str] | None,
        option(
            "X[,X...]",
            "The nulls: each is the control's value, every arm's as 0.3/0.3/0.7, or all.",
        ),
    ] = None,
    decision: Annotated[
        str | None, option("NAME", "The decision whose bound critical finds.")
    ] = None,
    design: Annotated[
        list[str] | None, option("NAME", "Plan this design, and keep those not named as they are.")
    ] = None,
    truth: Annotated[
        list[str] | None,
        option("NAME", "Plan for this truth; by default for each that is no null."),
    ] = None,
    toward: Annotated[str | None, option("WHAT", "What power counts: benefit, or harm.")] = None,
    treatment: Annotated[str | None, option("NAME", "Whose power counts; any by default.")] = None,
    min_patients: Annotated[int | None, options.whole("The smallest trial to try.")] = None,
    max_patients: Annotated[int | None, options.whole("The largest trial to try; 5,000.")] = None,
    out: options.Out = None,
    replications: options.Replications = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    plugin: options.Plugins = None,
    report: options.Report = False,
    quiet: options.Quiet = False,
) -> None:
    """Find each design's size, events, detectable effect or critical value.

    The options replace the keys of the file's [plan] table. Exits 1 if a target is not reached.
    An interrupted plan goes on from its finished work when you repeat the command.
    """
    from ptw.cli.flags import read_value
    from ptw.commands.plan_file import open_plan
    from ptw.commands.planning import plan_study
    from ptw.results.simulated import Machines

    goals = {
        "find": [word.strip() for word in _split_at_commas(find)] or None,
        "power": power,
        "type_i_error": type_i_error,
        "nulls": [read_value(text) for text in _split_at_commas(null)] or None,
        "decision": decision,
        "designs": design or None,
        "truth": truth or None,
        "toward": toward,
        "treatment": treatment,
        "min_patients": min_patients,
        "max_patients": max_patients,
    }
    study, keys = open_plan(file, plugin or (), goals, replications=replications, seed=seed)
    for warning in study.warnings:
        warn(f"warning: {study.source}: {warning}")
    folder = out or Path("results", f"{study.name}-plan")
    with progress(study.name, quiet) as advance:
        announce = (lambda message: None) if quiet else warn
        machines = Machines(workers, scheduler)
        plans = plan_study(study, keys, folder, machines, advance, report, announce)
    _show(plans, folder, report)
    if not all(one.reached for one in plans.plans):
        raise typer.Exit(1)


def _split_at_commas(repeated: list[str] | None) -> list[str]:
    """Return the values of an option that may be repeated, or list several with commas."""
    return [value for text in repeated or () for value in text.split(",")]


def _show(plans: Plans, folder: Path, report: bool) -> None:
    from ptw.planning.plans import SCENARIO, TABLE
    from ptw.reports.files import REPORT
    from ptw.reports.plan_words import aim, plan_notes, plan_rows

    say(f"{plans.study.title}\nAim: {aim(plans)}\n")
    say_table(plan_rows(plans))
    say()
    for whose, note in plan_notes(plans):
        say_wrapped(note, whose)
    files = f"{TABLE}, {REPORT}" if report else TABLE
    command = "exact" if all(one.exact for one in plans.plans) else "simulate"
    say(f"Results are in {folder}: {files}. To reproduce them: ptw {command} {folder / SCENARIO}")
