"""The report of a real trial's analysis."""

from importlib.metadata import version
from pathlib import Path

from ptw.real_trial.findings import Findings
from ptw.real_trial.wording import describe
from ptw.report.analysis_pictures import analysis_pictures
from ptw.report.page import Block, Page, Table, Term
from ptw.version import __version__


def analysis_page(found: Findings) -> Page:
    """The terminal's own sections, then the pictures."""
    opening, *rest = describe(found)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "scipy"))
    facts = [*opening.lines, f"Computed with ptw {__version__}, {libraries}."]
    sections: dict[str, list[Block]] = {
        opening.heading: [*facts, *(Term("Warning", [text]) for text in found.warnings)]
    }
    for heading, table, lines in rest:
        sections[heading] = [*([Table(table)] if table else []), *lines]
    sections["Pictures"] = [*analysis_pictures(found)]
    return Page(f"Analysis of {Path(found.source).name}", sections)
