"""The public functions. Each does a command's job, and gives a pandas table."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import fields
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptw.catalog import Plugin
from ptw.commands.per_trial import PerTrial
from ptw.commands.studies import Options, open_study, run_study
from ptw.errors import InputError, suggest, system_errors
from ptw.parallel.sharing import Sharing
from ptw.results.names import TRIAL_LOOKS, TRIALS
from ptw.results.precision import first_trials
from ptw.results.simulated import Machines
from ptw.scenario.document import Source, plain
from ptw.scenario.study import Study
from ptw.storage import ResultFolder

if TYPE_CHECKING:
    import pandas as pd

Place = str | os.PathLike[str]
#: Options that take one value or several.
_VALUES = {"success_value", "failure_value", "event_value", "where", "missing", "blank"}


@system_errors()
def simulate(
    scenario: Source,
    *,
    out: Place | None = None,
    replications: int | None = None,
    precision: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    plugins: Iterable[Plugin] = (),
    report: bool = False,
    per_trial: PerTrial = False,
) -> pd.DataFrame:
    """Simulate a scenario file, a manifest, or a dict laid out like the file.

    Gives the table of summary.csv, with the seed in `attrs["seed"]`. Files are written only if
    `out` names a folder. `plugins` are your own rules: `Rule` classes, or their files.
    `precision`, in place of `replications`, runs until no probability has a larger error;
    `attrs["replications"]` says how many trials that took. `per_trial=True` gives the table of
    trials.csv instead, with a row for each trial, and `per_trial="looks"` that of trial_looks.csv.
    """
    replications = first_trials(precision, replications)
    study = open_study(scenario, plugins, replications=replications, seed=seed)
    machines = Machines(workers, scheduler)
    options = Options(machines, report=report, precision=precision, per_trial=per_trial)
    return _run(study, options, out)


@system_errors()
def exact(
    scenario: Source,
    *,
    out: Place | None = None,
    method: str = "auto",
    frontier: bool = False,
    workers: int | None = None,
    plugins: Iterable[Plugin] = (),
    report: bool = False,
) -> pd.DataFrame:
    """Like `simulate`, with no simulation error.

    `method` may force "lattice", "enumerate" or "recurrence". `frontier` adds each design's
    distance from the fewest failures possible at its power.
    """
    study = open_study(scenario, plugins)
    return _run(study, Options(Machines(workers), method, report, frontier=frontier), out)


@system_errors()
def plan(
    scenario: Source,
    *,
    out: Place | None = None,
    replications: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    plugins: Iterable[Plugin] = (),
    report: bool = False,
    **goals: Any,
) -> pd.DataFrame:
    """Plan each design. `goals` replace the keys of `[plan]`: `find`, `power`, `nulls`, ...

    Gives the table of plan.csv. `attrs["scenario"]` reproduces it when given to `simulate`.
    """
    import pandas as pd

    from ptw.commands.plan_file import open_plan
    from ptw.commands.planning import plan_study

    if report and out is None:
        raise InputError("report: needs a folder to be written in; give out")
    study, keys = open_plan(scenario, plugins, goals, replications=replications, seed=seed)
    for warning in study.warnings:
        warnings.warn(warning, stacklevel=3)
    place = None if out is None else Path(out)
    plans = plan_study(study, keys, place, Machines(workers, scheduler), report=report)
    frame = pd.DataFrame(plans.records())
    frame.attrs["scenario"], frame.attrs["seed"] = plans.scenario(), plans.study.document["seed"]
    frame.attrs["notes"] = [f"{plans.name(p)}: {note}" for p in plans.plans for note in p.notes]
    return frame


@system_errors()
def analyze(
    data: Place | pd.DataFrame | None = None,
    *,
    counts: Sequence[Any] | Mapping[str, tuple[int, int]] = (),
    design: Source | None = None,
    prior: Sequence[Any] | Mapping[str, tuple[float, float]] = (),
    joint: str | Sequence[str] = (),
    future: int | Sequence[int] = (),
    next_levels: Mapping[str, str] | None = None,
    plugins: Iterable[Plugin] = (),
    report: bool = False,
    out: Place | None = None,
    workers: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Analyze a real trial from a file, a data frame, or `counts` such as [(17, 31), (56, 69)].

    Gives the table of `ptw analyze --format csv`; its `attrs` name the control and the priors.
    `prior` is a pair, a pair for each arm, or pairs by arm. `report` needs the folder `out`.
    The other `options` are the command's, with underscores: `control`, `success_value`, ...
    """
    import pandas as pd

    from ptw.commands.analyzing import analyze_and_report
    from ptw.data import ReadOptions
    from ptw.data.keys import as_conditions
    from ptw.data.text import as_text
    from ptw.real_trial.request import Request

    if not (data is None or isinstance(data, str | os.PathLike | pd.DataFrame)):
        raise InputError("data: give a file's path or a data frame; for counts, write counts=...")
    if report != (out is not None):
        raise InputError("report: give report=True and the folder `out` together")
    of_file = {"order_by" if name == "order" else name: name for name in vars(ReadOptions())}
    options, known = plain(options), [*of_file, *(field.name for field in fields(Request))]
    for name in options.keys() - set(known):
        raise InputError(f"{name}: unknown option; {suggest(name, known)}")
    for name in _VALUES & options.keys():
        options[name] = tuple(map(as_text, _items(as_conditions(options[name]))))
    columns = ReadOptions(
        **{ours: options.pop(name) for name, ours in of_file.items() if name in options}
    )
    for name in {"lost_value", "control"} & options.keys():
        options[name] = str(options[name])
    for name in {"ordered", "utilities"} & options.keys():
        given = options[name] or ()
        options[name] = tuple(
            map(str, given.split(",") if isinstance(given, str) else _items(given))
        )
    priors = _items(prior, ",")
    request = Request(
        data=data,
        counts=_items(counts, "/"),
        design=design,
        prior=(priors,) if priors and isinstance(priors[0], Real) else priors,
        joint=_items(joint),
        future=_items(future),
        next_levels=tuple(f"{name}={level}" for name, level in (next_levels or {}).items()),
        plugins=_items(plugins),
        columns=columns,
        **options,
    )
    place = None if out is None else Path(out)
    found = analyze_and_report(request, place, Sharing(Machines(workers)))
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=3)
    header, rows = found.table()
    frame = pd.DataFrame(rows, columns=header)
    frame.attrs.update(found.facts().items())
    return frame


def _items(given: Any, separator: str = "") -> tuple[Any, ...]:
    """One value, several, or pairs by arm, as the command line would repeat them."""
    if isinstance(given, Mapping):
        return tuple(f"{arm}={separator.join(map(str, pair))}" for arm, pair in given.items())
    return (given,) if isinstance(given, str | Real | os.PathLike | type) else tuple(given)


def _run(study: Study, options: Options, out: Place | None) -> pd.DataFrame:
    if options.report and out is None:
        raise InputError("report: needs a folder to be written in; give out")
    for warning in study.warnings:
        warnings.warn(warning, stacklevel=4)
    with nullcontext() if out is None else ResultFolder(Path(out)) as folder:
        run = run_study(study, options, folder)
        if options.per_trial:
            frame = run.trial_tables[
                TRIAL_LOOKS if options.per_trial == "looks" else TRIALS
            ].frame()
        else:
            frame = run.frame()
    frame.attrs["seed"] = run.study.document.get("seed")
    for note in run.notes:
        warnings.warn(note, stacklevel=4)
    if options.precision:
        frame.attrs["replications"] = run.study.document["replications"]
    return frame
