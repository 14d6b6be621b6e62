"""The report of a real trial's analysis."""

from importlib.metadata import version

from ptw.analysis.findings import Findings
from ptw.analysis.wording import describe
from ptw.report.analysis_pictures import analysis_pictures
from ptw.report.page import Block, Page, Table, Term
from ptw.version import __version__


def analysis_page(found: Findings) -> Page:
    """The terminal's own sections, then the pictures."""
    opening, *rest = describe(found)
    sections: dict[str, list[Block]] = {
        "The data": [*opening.lines, *(Term("Warning", [text]) for text in found.warnings)]
    }
    for heading, table, lines in rest:
        sections[heading] = [*([Table(table)] if table else []), *map(str.strip, lines)]
    sections["Pictures"] = [*analysis_pictures(found)]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "scipy"))
    sections["Versions"] = [f"ptw {__version__}, {libraries}."]
    return Page(f"Analysis of {opening.heading}", sections)
