"""`ptw plan`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ptw.cli import options
from ptw.cli.options import option
from ptw.cli.terminal import progress, say, say_table, say_wrapped

if TYPE_CHECKING:
    from ptw.planning.answer import Plans


def plan(
    file: Annotated[Path, typer.Argument(help="A scenario file with an [analysis].")],
    find: Annotated[
        list[str] | None,
        option("WHAT", "patients (the default), effect or critical; repeat to add critical."),
    ] = None,
    power: Annotated[
        float | None, option("P", "The target power, or assurance under a prior; 0.8.")
    ] = None,
    type_i_error: Annotated[
        float | None, option("P", "The error that critical must hold; the test's alpha.")
    ] = None,
    null: Annotated[
        list[str] | None,
        option(
            "X[,X...]", "The nulls: each is the control's value, or every arm's, as 0.3/0.3/0.7."
        ),
    ] = None,
    treatment: Annotated[str | None, option("NAME", "Whose power counts; any by default.")] = None,
    min_patients: Annotated[int | None, options.whole("The smallest trial to try.")] = None,
    max_patients: Annotated[int | None, options.whole("The largest trial to try; 5,000.")] = None,
    out: options.Out = None,
    replications: options.Replications = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    plugin: options.Plugins = None,
    quiet: options.Quiet = False,
) -> None:
    """Find each design's size, detectable effect or critical value.

    The options replace the keys of the file's [plan] table. Exits 1 if a target is not reached.
    """
    from ptw.cli.flags import read_value
    from ptw.commands.planning import open_plan, plan_study

    goals = {
        "find": [word.strip() for words in find for word in words.split(",")] if find else None,
        "power": power,
        "type_i_error": type_i_error,
        "nulls": [read_value(one) for some in null for one in some.split(",")] if null else None,
        "treatment": treatment,
        "min_patients": min_patients,
        "max_patients": max_patients,
    }
    study, keys = open_plan(file, plugin or (), goals, replications=replications, seed=seed)
    folder = out or Path("results", f"{study.name}-plan")
    with progress(study.name, quiet) as advance:
        plans = plan_study(study, keys, folder, workers, advance)
    _show(plans, folder)
    if not all(one.reached for one in plans.plans):
        raise typer.Exit(1)


def _show(plans: Plans, folder: Path) -> None:
    from ptw.planning.answer import SCENARIO, TABLE
    from ptw.planning.search import WINDOW
    from ptw.scenario.model import show

    keys, study, records = plans.keys, plans.study, plans.records()
    power = "assurance" if study.scenarios[0].prior else "power"
    aims = [f"{power} {keys.power:g}"] if {"patients", "effect"} & set(keys.find) else []
    levels = {f"{one.level:g}" for one in plans.plans}
    aims += [f"type I error at most {' or '.join(sorted(levels))}"] * ("critical" in keys.find)
    say(f"{study.title}\nAim: {', with '.join(aims)}\n")
    found = dict.fromkeys(["patients", *(key for one in plans.plans for key in one.found)])
    columns = {key: (key.removeprefix("analysis."), "g") for key in found}
    if any(one.scenario.trial.stopping for one in plans.plans):
        columns["sample_size"] = ("mean size", ".1f")
    columns["failures" if study.scenarios[0].binary else "regret"] = ("", ".1f")
    columns |= {"power": (power, ".4f"), "type_i_error": ("type I error", ".4f")}

    def cell(record: dict[str, float], key: str, layout: str) -> str:
        if record[key] is None:
            return ""
        error = record[f"{key}_mcse"] if layout != ".1f" else 0
        return format(record[key], layout) + (f" ({error:.2g})" if error > 0 else "")

    rows = [
        [r["design"], *(cell(r, key, layout) for key, (_, layout) in columns.items()), r["method"]]
        for r in records
    ]
    for row, record in zip(rows, records, strict=True):
        row[-1] += "" if record["reached"] else ", NOT REACHED"
    say_table([["design", *(name or key for key, (name, _) in columns.items()), "how"], *rows])
    say()
    for one in plans.plans:
        for note in one.notes:
            say_wrapped(note, f"{plans.name(one)}: ")
    nulls = dict.fromkeys(show(null) for one in plans.plans for null in one.nulls)
    where = "is the largest over the nulls" if len(nulls) > 1 else "is at the null"
    say_wrapped(f"The type I error {where} {', '.join(nulls)}.")
    if "patients" in keys.find:
        say_wrapped(
            "Power is not monotone in size: each size is the smallest found to reach the target, "
            f"searching down until {WINDOW} in a row fall short."
        )
    if not all(one.exact for one in plans.plans):
        trial = plans.plans[0].scenario.trial
        say_wrapped(
            f"Simulated answers (seed {study.document['seed']}) were confirmed on "
            f"{trial.replications:,} fresh trials; Monte Carlo errors are in brackets."
        )
    rerun = "exact" if all(one.exact for one in plans.plans) else "simulate"
    say(f"Results are in {folder}: {TABLE}. To reproduce them: ptw {rerun} {folder / SCENARIO}")
