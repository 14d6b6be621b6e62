"""The public functions. Each does a command's job, and gives a pandas table."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from ptw.errors import InputError
from ptw.jobs.simulation import Machines
from ptw.jobs.studies import Options, open_study, run_study
from ptw.plugins import Plugin
from ptw.running import ResultFolder
from ptw.scenario.document import Source
from ptw.scenario.model import Study

if TYPE_CHECKING:
    import pandas as pd

Place = str | os.PathLike[str]


def simulate(
    scenario: Source,
    *,
    out: Place | None = None,
    replications: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    plugins: Iterable[Plugin] = (),
    report: bool = False,
) -> pd.DataFrame:
    """Simulate a scenario file, a manifest, or a dict laid out like the file.

    Gives the table of summary.csv, with the seed in `attrs["seed"]`. Files are written only if
    `out` names a folder. `plugins` are your own rules: `Rule` classes, or their files.
    """
    study = open_study(scenario, plugins, replications=replications, seed=seed)
    return _run(study, Options(Machines(workers, scheduler), report=report), out)


def exact(
    scenario: Source,
    *,
    out: Place | None = None,
    method: str = "auto",
    workers: int | None = None,
    plugins: Iterable[Plugin] = (),
    report: bool = False,
) -> pd.DataFrame:
    """Like `simulate`, with no simulation error. `method` may force "enumerate" or "recurrence"."""
    study = open_study(scenario, plugins)
    return _run(study, Options(Machines(workers), method, report), out)


def _run(study: Study, options: Options, out: Place | None) -> pd.DataFrame:
    if options.report and out is None:
        raise InputError("report: needs a folder to be written in; give out")
    with nullcontext() if out is None else ResultFolder(Path(out)) as folder:
        run = run_study(study, options, folder)
    for note in run.notes:
        warnings.warn(note, stacklevel=3)
    return run.frame()
