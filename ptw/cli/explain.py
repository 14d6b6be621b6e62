"""`ptw explain`, which prints a design in words."""

from pathlib import Path
from typing import Annotated

import typer

from ptw.cli import options
from ptw.cli.terminal import prose_width, say, warn


def explain(
    file: Annotated[Path, typer.Argument(help="A scenario file, or a run's manifest.")],
    plugin: options.Plugins = None,
) -> None:
    """Say a design in plain words, to check against its protocol. Nothing is run."""
    from ptw.commands.explaining import explain_study

    explanation = explain_study(file, plugin or ())
    for line in explanation.lines(prose_width()):
        say(line)
    for warning in explanation.study.warnings:
        warn(f"warning: {explanation.study.source}: {warning}")
