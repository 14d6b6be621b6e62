"""What a report is made of, and its HTML."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from typing import NamedTuple

import jinja2

from ptw.report.files import PICTURES, REPORT

#: Characters of a table that fit across a printed page.
_LINE = 132


class Picture(NamedTuple):
    name: str
    heading: str
    caption: str
    svg: str


class Table(NamedTuple):
    #: The first row is the header.
    rows: list[list[str]]
    #: How many columns on the left are words that name the row; the rest are figures.
    keys: int = 1
    caption: str = ""

    def parts(self) -> Iterator[list[list[str]]]:
        """A table too wide to print goes on below, with its key columns repeated."""
        widths = [
            3 + min(max(map(len, [*column[0].split(), *column[1:], ""])), 26)
            for column in zip(*self.rows, strict=True)
        ]
        room, figures = _LINE - sum(widths[: self.keys]), widths[self.keys :]
        each = len(figures) or 1
        while each > 1 and any(sum(figures[k : k + each]) > room for k in range(len(figures))):
            each -= 1
        each = math.ceil(len(figures) / math.ceil(len(figures) / each)) if figures else 1  # evenly
        for start in range(self.keys, max(len(widths), self.keys + 1), each):
            yield [row[: self.keys] + row[start : start + each] for row in self.rows]


class Term(NamedTuple):
    """A name in the margin, with its paragraphs. A design has its colour beside its name."""

    name: str
    lines: list[str]
    colour: str = ""


class Command(NamedTuple):
    text: str


class Note(NamedTuple):
    """Small print, under a table."""

    text: str


Block = str | Picture | Table | Term | Command | Note


@dataclass(frozen=True)
class Page:
    title: str
    #: By heading; an empty section is left out.
    sections: dict[str, list[Block]]

    def files(self) -> dict[str, bytes]:
        environment = jinja2.Environment(
            autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
        )
        environment.filters["kind"] = lambda block: type(block).__name__
        template = environment.from_string((files("ptw.report") / "page.html").read_text("utf-8"))
        sections = {heading: blocks for heading, blocks in self.sections.items() if blocks}
        texts = {REPORT: template.render(title=self.title, sections=sections)}
        for block in (block for blocks in sections.values() for block in blocks):
            if isinstance(block, Picture):
                texts[f"{PICTURES}{block.name}.svg"] = block.svg
        return {name: text.encode(errors="replace") for name, text in texts.items()}
