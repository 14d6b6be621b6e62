"""The items that a report is made of, and their rendering as HTML."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import NamedTuple

import jinja2

from ptw.reports.files import PICTURES, REPORT

#: Widths in characters: of a printed page, of a cell before it wraps, and between columns.
_PAGE_WIDTH = 132
_WIDEST_CELL = 26
_COLUMN_GAP = 3


class Picture(NamedTuple):
    """A picture is shown in the page, and is also saved as a file under its `name`."""

    name: str
    heading: str
    caption: str
    svg: str


class ReportTable(NamedTuple):
    """A table has columns of words that name each row, and then columns of figures."""

    #: The first row is the header.
    rows: list[list[str]]
    #: The number of columns on the left that name the row.
    key_columns: int = 1
    caption: str = ""

    def printed_parts(self) -> Iterator[list[list[str]]]:
        """Yield the rows of each part that fits across a page. Each repeats the key columns."""
        keys = self.key_columns
        widths = [_column_width(column) for column in zip(*self.rows, strict=True)]
        per_part = _columns_per_part(widths[keys:], room=_PAGE_WIDTH - sum(widths[:keys]))
        for start in range(keys, max(len(widths), keys + 1), per_part):
            yield [row[:keys] + row[start : start + per_part] for row in self.rows]


def _column_width(column: Sequence[str]) -> int:
    """Return a column's printed width. Its heading may wrap between words."""
    heading, *cells = column
    longest = max(map(len, [*heading.split(), *cells]), default=0)
    return _COLUMN_GAP + min(longest, _WIDEST_CELL)


def _columns_per_part(widths: list[int], room: int) -> int:
    """Return how many columns to put in each part, so that the parts fit and are about equal."""
    count = len(widths)
    if count == 0:
        return 1
    most = count
    while most > 1 and any(sum(widths[start : start + most]) > room for start in range(count)):
        most -= 1
    parts = math.ceil(count / most)
    return math.ceil(count / parts)


class Term(NamedTuple):
    """A term is a name in the margin, with its paragraphs. A design's has its colour too."""

    name: str
    lines: list[str]
    colour: str = ""


class Command(NamedTuple):
    """A shell command is shown in a box, for the reader to copy."""

    text: str


class Note(NamedTuple):
    """A note is small print under a table."""

    text: str


#: A string is a paragraph.
PageItem = str | Picture | ReportTable | Term | Command | Note


@dataclass(frozen=True)
class Page:
    """A page is a whole report: a title, and sections of items."""

    title: str
    #: The items under each heading. An empty section is left out.
    sections: dict[str, list[PageItem]]

    def files(self) -> dict[str, bytes]:
        """Return the HTML file and each picture's file, by their names in the result folder."""
        sections = {heading: items for heading, items in self.sections.items() if items}
        texts = {REPORT: _template().render(title=self.title, sections=sections)}
        for items in sections.values():
            for item in items:
                if isinstance(item, Picture):
                    texts[f"{PICTURES}{item.name}.svg"] = item.svg
        return {name: text.encode(errors="replace") for name, text in texts.items()}


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["kind"] = lambda item: type(item).__name__
    return environment.from_string((files("ptw.reports") / "page.html").read_text("utf-8"))
