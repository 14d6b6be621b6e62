"""The command `ptw trial`, which shows one simulated trial."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ptw.cli import options
from ptw.cli.terminal import say, say_table, say_wrapped, warn
from ptw.errors import InputError


class TrialFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    TOML = "toml"


def trial(
    file: Annotated[Path, typer.Argument(help="A scenario file, or a run's manifest.")],
    number: Annotated[int | None, options.whole("Which trial; the first, 1, by default.")] = None,
    scenario: Annotated[
        int | None, options.whole("Which scenario, as in summary.csv, if there are several.")
    ] = None,
    list_scenarios: Annotated[
        bool, typer.Option("--list", help="List the scenarios, with their numbers.")
    ] = False,
    look: Annotated[
        str | None, options.option("K", "The trial as look K saw it, or final: after follow-up.")
    ] = None,
    seed: options.Seed = None,
    plugin: options.Plugins = None,
    format: Annotated[
        TrialFormat,
        typer.Option(
            case_sensitive=False,
            help="csv: its patients, and toml: its design alone, for `ptw analyze`.",
        ),
    ] = TrialFormat.TABLE,
) -> None:
    """Show one simulated trial, look by look.

    It is the trial of that number in `ptw simulate`, with the same seed.
    """
    import tomli_w

    from ptw.commands.one_trial import OneTrial
    from ptw.commands.studies import open_study, with_seed
    from ptw.commands.trial_choice import chosen, listing

    if list_scenarios and ({number, scenario, seed, look} != {None} or format != TrialFormat.TABLE):
        raise InputError("--list: only lists the scenarios; give it alone, or with --plugin")
    if look is not None and format == TrialFormat.TOML:
        raise InputError("--look: the design is the same at every look; leave it out")
    given = open_study(file, plugin or (), seed=seed)
    if list_scenarios:
        say_table(listing(given))
        return
    study = with_seed(given)
    drew_seed = study is not given
    one = OneTrial(study, chosen(study, scenario), 1 if number is None else number, look)
    for warning in study.warnings:
        warn(f"warning: {study.source}: {warning}")
    if drew_seed:
        warn(f"{study.source} has no seed; drew seed = {study.document['seed']}")
    if format == TrialFormat.TOML:
        sys.stdout.buffer.write(tomli_w.dumps(one.design()).encode())
    elif format == TrialFormat.CSV:
        sys.stdout.buffer.writelines(one.csv())
        if len(study.scenarios) > 1 or drew_seed or seed is not None:
            warn("For `ptw analyze --design`, --format toml gives this scenario with its seed.")
    else:
        for index, section in enumerate(one.sections()):
            say(("\n" if index else "") + section.heading)
            if section.table:
                say_table(section.table)
            for line in section.lines:
                say_wrapped(line, "  ")
