"""The report of a real trial's analysis."""

import shlex
from importlib.metadata import version
from pathlib import Path

from ptw.real_trial.findings import Findings
from ptw.real_trial.request import Request
from ptw.real_trial.wording import describe
from ptw.report.analysis_pictures import analysis_pictures
from ptw.report.page import Block, Command, Page, Table, Term
from ptw.report.rerun import command
from ptw.version import __version__


def analysis_page(found: Findings, request: Request | None) -> Page:
    """The terminal's own sections, then the pictures."""
    opening, *rest = describe(found)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "scipy"))
    sections: dict[str, list[Block]] = {
        opening.heading: [*opening.lines, *(Term("Warning", [text]) for text in found.warnings)]
    }
    for heading, table, lines in rest:
        sections[heading] = [*([Table(table)] if table else []), *lines]
    sections["Pictures"] = [*analysis_pictures(found)]
    sections["Reproducing this analysis"] = [f"Computed with ptw {__version__}, {libraries}."]
    if words := request and command(request, found.seed):
        sections["Reproducing this analysis"] += [
            "To compute it again, run this in the folder that it was run in:",
            Command(shlex.join([*words, "--report", "--out", "rerun"])),
        ]
    return Page(f"Analysis of {Path(found.source).name}", sections)
