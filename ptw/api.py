"""The public functions. Each does a command's job, and most give a pandas table."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptw.catalog import Plugin
from ptw.commands.per_trial import PerTrial
from ptw.commands.run_options import RunOptions
from ptw.commands.studies import open_study, run_study
from ptw.errors import InputError, system_errors
from ptw.keys import whole_float_as_int
from ptw.parallel.sharing import Sharing
from ptw.results.names import TRIAL_LOOKS, TRIALS
from ptw.results.precision import first_trials
from ptw.results.simulated import Machines
from ptw.scenario.document import Source
from ptw.scenario.study import Study
from ptw.storage import ResultFolder

if TYPE_CHECKING:
    import pandas as pd

Place = str | os.PathLike[str]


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

    Return the table of summary.csv, with the seed in `attrs["seed"]`. Files are written only if
    `out` names a folder. `plugins` are your own rules: `Rule` classes, or their files.
    `precision`, in place of `replications`, runs until no probability has a larger error;
    `attrs["replications"]` says how many trials that took. `per_trial=True` gives the table of
    trials.csv instead, with a row for each trial, and `per_trial="looks"` that of trial_looks.csv.
    """
    replications = first_trials(precision, replications)
    study = open_study(scenario, plugins, replications=replications, seed=seed)
    machines = _machines(workers, scheduler)
    options = RunOptions(machines, report=report, precision=precision, per_trial=per_trial)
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
    """Compute the figures of `simulate`, with no simulation error.

    `method` may force "lattice", "enumerate" or "recurrence". `frontier` adds each design's
    distance from the fewest failures possible at its power.
    """
    study = open_study(scenario, plugins)
    return _run(study, RunOptions(_machines(workers), method, report, frontier=frontier), out)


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

    Return the table of plan.csv. `attrs["scenario"]` reproduces it when given to `simulate`.
    """
    import pandas as pd

    from ptw.commands.plan_file import open_plan
    from ptw.commands.planning import plan_study

    _check_report_has_folder(report, out)
    study, keys = open_plan(scenario, plugins, goals, replications=replications, seed=seed)
    for warning in study.warnings:
        warnings.warn(warning, stacklevel=3)
    place = None if out is None else Path(out)
    plans = plan_study(study, keys, place, _machines(workers, scheduler), report=report)
    frame = pd.DataFrame(plans.records())
    frame.attrs["scenario"] = plans.scenario()
    frame.attrs["seed"] = plans.study.document["seed"]
    frame.attrs["notes"] = [
        f"{plans.name(planned)}: {note}" for planned in plans.plans for note in planned.notes
    ]
    return frame


@system_errors()
def optimize(
    scenario: Source,
    *,
    out: Place | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    plugins: Iterable[Plugin] = (),
    report: bool = False,
    **goals: Any,
) -> pd.DataFrame:
    """Search each design's parameters. `goals` replace the keys of `[optimize]`: `minutes`, ...

    Return the table of candidates.csv, whose first row is the best. `attrs["met"]` says whether
    each design that was searched meets the constraints. `attrs["scenario"]` has the designs at
    their answers, for `simulate`.
    """
    import pandas as pd

    from ptw.commands.optimize_file import open_search
    from ptw.commands.optimizing import optimize_study
    from ptw.reports.optimize_words import answer_notes

    _check_report_has_folder(report, out)
    request = open_search(scenario, plugins, goals, seed)
    for warning in request.start.warnings:
        warnings.warn(warning, stacklevel=3)
    place = None if out is None else Path(out)
    found = optimize_study(request, place, _machines(workers, scheduler), report=report)
    frame = pd.DataFrame(found.records())
    frame.attrs["met"] = found.met
    frame.attrs["scenario"] = found.scenario()
    frame.attrs["seed"] = found.seed
    frame.attrs["notes"] = [prefix + note for prefix, note in answer_notes(found)]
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

    Return the table of `ptw analyze --format csv`; its `attrs` name the control and the priors.
    `prior` is a pair, a pair for each arm, or pairs by arm. `report` needs the folder `out`.
    The other `options` are the command's, with underscores: `control`, `success_value`, ...
    """
    import pandas as pd

    from ptw.commands.analysis_arguments import as_items, as_priors, request_options
    from ptw.commands.analyzing import analyze_and_report
    from ptw.real_trial.request import Request

    if not (data is None or isinstance(data, str | os.PathLike | pd.DataFrame)):
        raise InputError("data: give a file's path or a data frame; for counts, write counts=...")
    if report != (out is not None):
        raise InputError("report: give report=True and the folder `out` together")
    request = Request(
        data=data,
        counts=as_items(counts, "/"),
        design=design,
        prior=as_priors(prior),
        joint=as_items(joint),
        future=as_items(future),
        next_levels=tuple(f"{name}={level}" for name, level in (next_levels or {}).items()),
        plugins=as_items(plugins),
        **request_options(options),
    )
    place = None if out is None else Path(out)
    findings = analyze_and_report(request, place, Sharing(_machines(workers)))
    for warning in findings.warnings:
        warnings.warn(warning, stacklevel=3)
    header, rows = findings.table()
    frame = pd.DataFrame(rows, columns=header)
    frame.attrs.update(findings.facts().items())
    return frame


@system_errors()
def explain(scenario: Source, *, plugins: Iterable[Plugin] = ()) -> str:
    """Return a design in plain words, to check against its protocol. Nothing is run."""
    from ptw.commands.explaining import explain_study

    explanation = explain_study(scenario, plugins)
    for warning in explanation.study.warnings:
        warnings.warn(warning, stacklevel=3)
    return "\n".join(explanation.lines(width=100))


@system_errors()
def report(folder: Place, *, plugins: Iterable[Plugin] = ()) -> Path:
    """Write the report of a folder that `simulate` or `exact` wrote, and return its path."""
    from ptw.commands.reporting import write_report

    doubts: list[str] = []
    try:
        return write_report(Path(folder), plugins, doubts.append)
    finally:
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=3)


def _machines(workers: int | None, scheduler: str | None = None) -> Machines:
    return Machines(whole_float_as_int(workers), scheduler)


def _check_report_has_folder(report: bool, out: Place | None) -> None:
    if report and out is None:
        raise InputError("report: needs a folder to be written in; give out")


def _run(study: Study, options: RunOptions, out: Place | None) -> pd.DataFrame:
    """Run a study and return its table. Warnings point at the line that called the API."""
    _check_report_has_folder(options.report, out)
    for warning in study.warnings:
        warnings.warn(warning, stacklevel=4)
    with nullcontext() if out is None else ResultFolder(Path(out)) as folder:
        run = run_study(study, options, folder)
        if options.per_trial == "looks":
            frame = run.trial_tables[TRIAL_LOOKS].frame()
        elif options.per_trial:
            frame = run.trial_tables[TRIALS].frame()
        else:
            frame = run.frame()
    frame.attrs["seed"] = run.study.document.get("seed")
    for note in run.notes:
        warnings.warn(note, stacklevel=4)
    if options.precision:
        frame.attrs["replications"] = run.study.document["replications"]
    return frame
