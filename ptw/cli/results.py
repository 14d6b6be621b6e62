"""`ptw check` and `ptw report`: the commands that read a result folder."""

import math
from pathlib import Path
from typing import Annotated

import typer

from ptw.cli import options
from ptw.cli.terminal import say, warn

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]


def check(
    folder: Folder,
    expected: Annotated[
        Path,
        typer.Argument(
            metavar="EXPECTED.csv",
            help="Columns metric, treatment and expected, and any of summary.csv's that choose "
            "the scenario. An earlier summary.csv works too.",
        ),
    ],
) -> None:
    """Compare results with expected figures; exit 1 if any is off.

    A figure may differ by four Monte Carlo errors, and half the last digit written.
    """
    from ptw.results.check import compare

    comparisons = compare(folder, expected, lambda text: warn(f"warning: {text}"))
    failed = [comparison for comparison in comparisons if not comparison.passed]
    passed = len(comparisons) - len(failed)
    for failure in failed:
        if not math.isnan(failure.found):
            problem = f"found {failure.found:.8g}, more than {failure.allowed:.2g} away"
        elif failure.cause:
            problem = f"the results have no such figure ({failure.cause})"
        else:
            problem = "the results have no such figure"
        where = f"row {failure.row}, {failure.what}"
        say(f"FAILED {where}: expected {failure.expected:.8g}, but {problem}")
    say(f"{passed} of {len(comparisons)} figures in {folder} match {expected}")
    if failed:
        raise typer.Exit(1)


def report(folder: Folder, plugin: options.Plugins = None) -> None:
    """Write DIR/report.html: the designs, tables and pictures."""
    from ptw.commands.reporting import write_report

    page = write_report(folder, plugin or (), lambda text: warn(f"warning: {folder}: {text}"))
    say(f"Wrote {page}")
