"""`ptw plan`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ptw.cli import options
from ptw.cli.options import option
from ptw.cli.terminal import progress, say, say_table, say_wrapped, warn

if TYPE_CHECKING:
    from ptw.planning.answer import Plans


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
        float | None, option("P", "The error that critical must hold; the test's alpha.")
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
    toward: Annotated[str | None, option("WHAT", "What power counts: benefit, or harm.")] = None,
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
    """Find each design's size, events, detectable effect or critical value.

    The options replace the keys of the file's [plan] table. Exits 1 if a target is not reached.
    """
    from ptw.cli.flags import read_value
    from ptw.commands.planning import open_plan, plan_study

    goals = {
        "find": [word.strip() for words in find for word in words.split(",")] if find else None,
        "power": power,
        "type_i_error": type_i_error,
        "nulls": [read_value(one) for some in null for one in some.split(",")] if null else None,
        "decision": decision,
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
        plans = plan_study(study, keys, folder, workers, advance)
    _show(plans, folder)
    if not all(one.reached for one in plans.plans):
        raise typer.Exit(1)


def _show(plans: Plans, folder: Path) -> None:
    from ptw.planning.answer import SCENARIO, TABLE
    from ptw.planning.search import WINDOW
    from ptw.planning.truths import is_discrete

    keys, study, records = plans.keys, plans.study, plans.records()
    power = "assurance" if study.scenarios[0].prior else "power"
    harm = " to show harm" * all(one.aim.power.sign < 0 for one in plans.plans)
    aims = [f"{power} {keys.power:g}{harm}"] if set(keys.find) != {"critical"} else []
    levels = {
        f"{aim.level:g}" + f" ({aim.level / 2:g} on each side)" * aim.halves
        for aim in (one.aim for one in plans.plans)
    }
    aims += [f"type I error at most {' or '.join(sorted(levels))}"] * ("critical" in keys.find)
    say(f"{study.title}\nAim: {', with '.join(aims)}\n")
    found = dict.fromkeys(["patients", *(key for one in plans.plans for key in one.found)])
    columns = {key: (key.removeprefix("analysis.").removeprefix("stopping."), "g") for key in found}
    if any(one.scenario.trial.stopping for one in plans.plans):
        columns["sample_size"] = ("mean size", ".1f")
    if study.scenarios[0].censored:
        columns |= {"duration": ("", ".1f")}
        columns |= {} if "events" in found else {"mean_events": ("events", ".1f")}
    else:
        columns[study.scenarios[0].outcome.cost] = ("", ".1f")
    columns |= {"power": (power, ".4f"), "type_i_error": ("type I error", ".4f")}
    scanned = any(one.worst_of_all for one in plans.plans)
    columns |= {"worst_error": ("worst", ".4f")} if scanned else {}

    def cell(record: dict[str, float], key: str, layout: str) -> str:
        if record.get(key) is None:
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
    first, *others = plans.plans
    shared = [note for note in first.notes if others and all(note in o.notes for o in others)]
    for one in plans.plans:
        for note in (note for note in one.notes if note not in shared):
            say_wrapped(note, f"{plans.name(one)}: ")
    for note in shared:
        say_wrapped(note)
    nulls = dict.fromkeys(one.shown(null) for one in plans.plans for null in one.nulls)
    where = "is the largest over the nulls" if len(nulls) > 1 else "is at the null"
    say_wrapped(
        f"The type I error {where} {', '.join(nulls)}."
        + " The worst is over all equal success probabilities." * scanned
    )
    if "patients" in keys.find and is_discrete(first.scenario):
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
