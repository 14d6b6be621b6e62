"""Self-contained HTML reports. matplotlib and jinja2 are loaded only when one is written."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ptw.real_trial.findings import Findings
    from ptw.results.run import Run


def study_report(run: Run) -> dict[str, bytes]:
    """report.html and its pictures, by their names in the result folder."""
    from ptw.report.study import study_page

    return study_page(run).files()


def analysis_report(found: Findings) -> dict[str, bytes]:
    """The same, for the analysis of a real trial."""
    from ptw.report.analysis import analysis_page

    return analysis_page(found).files()
