"""Self-contained HTML reports. matplotlib and jinja2 are loaded only when one is written."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from ptw.errors import RunError

if TYPE_CHECKING:
    from ptw.optimizing.optimization import Optimization
    from ptw.planning.plans import Plans
    from ptw.real_trial.coded import CodedFindings
    from ptw.real_trial.findings import Findings
    from ptw.real_trial.request import Request
    from ptw.results.run import Run


def _load_matplotlib() -> None:
    """Import matplotlib with MPLBACKEND hidden.

    The import fails if that variable names a missing backend, though a report needs none.
    """
    if "matplotlib" in sys.modules:
        return
    backend = os.environ.pop("MPLBACKEND", "")
    if not backend:
        return
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend  # for the user's own pictures


@contextmanager
def _drawing() -> Iterator[None]:
    """Load matplotlib, and turn any failure to draw into a short error."""
    try:
        _load_matplotlib()
        yield
    except Exception as error:  # fonts, settings and broken installs fail in many ways
        reason = f"{type(error).__name__}: {error}".partition("\n")[0][:200]
        raise RunError(
            f"the report cannot be drawn ({reason}); check that matplotlib and jinja2 work"
        ) from error


@_drawing()
def study_report(run: Run) -> dict[str, bytes]:
    """Return a run's report.html and its pictures, by their names in the result folder."""
    from ptw.reports.study import study_page

    return study_page(run).files()


@_drawing()
def plan_report(plans: Plans, run: Run) -> dict[str, bytes]:
    """Return the report's files for a plan. `run` is the run of the designs that it found."""
    from ptw.reports.plan import plan_page

    return plan_page(plans, run).files()


@_drawing()
def optimization_report(found: Optimization, run: Run) -> dict[str, bytes]:
    """Return the report's files for a search. `run` is the run of the designs that it found."""
    from ptw.reports.optimization import optimization_page

    return optimization_page(found, run).files()


@_drawing()
def analysis_report(found: Findings, request: Request | None = None) -> dict[str, bytes]:
    """Return the report's files for the analysis of a real trial."""
    from ptw.reports.analysis import analysis_page

    return analysis_page(found, request).files()


@_drawing()
def coded_report(coded: CodedFindings) -> dict[str, bytes]:
    """Return the report's files for those who must stay blind."""
    from ptw.reports.committee import coded_page

    return coded_page(coded).files()
