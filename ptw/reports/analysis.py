"""The report of a real trial's analysis."""

import shlex
from importlib.metadata import version
from pathlib import Path

from ptw.real_trial.findings import Findings
from ptw.real_trial.request import Request
from ptw.real_trial.wording import describe
from ptw.reports.analysis_pictures import analysis_pictures
from ptw.reports.committee import committee_page
from ptw.reports.page import Command, Page, PageItem, ReportTable, Term
from ptw.reports.rerun import analyze_command
from ptw.version import __version__


def analysis_page(found: Findings, request: Request | None) -> Page:
    """Return the report: the sections that the terminal shows, and then the pictures.

    A trial with scheduled looks gets the report for its committee.
    """
    stopping = found.cut.scenario.stopping if found.cut else None
    if stopping and not stopping.schedule.continuous:
        return committee_page(found, _reproducing(found, request))
    opening, *others = describe(found)
    warnings = [Term("Warning", [text]) for text in found.warnings]
    sections: dict[str, list[PageItem]] = {opening.heading: [*opening.lines, *warnings]}
    for heading, rows, lines in others:
        sections[heading] = [ReportTable(rows), *lines] if rows else list(lines)
    sections["Pictures"] = list(analysis_pictures(found))
    sections["Reproducing this analysis"] = _reproducing(found, request)
    return Page(f"Analysis of {Path(found.source).name}", sections)


def _reproducing(found: Findings, request: Request | None) -> list[PageItem]:
    """Return the versions, and the command that repeats the analysis if there is one."""
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "scipy"))
    items: list[PageItem] = [f"Computed with ptw {__version__}, {libraries}."]
    words = analyze_command(request, found.seed) if request else None
    if words:
        items.append("To compute it again, run this in the folder that it was run in:")
        items.append(Command(shlex.join([*words, "--report", "--out", "rerun"])))
    return items
