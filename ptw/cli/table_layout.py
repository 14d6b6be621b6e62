"""Laying a table out in a given width. A cut number is a wrong number, so none is ever cut.

A table that is too wide first has its headings wrapped, and then its long texts. If that is not
enough, it goes on below, in panels that each repeat the columns that tell the rows apart.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from rich.cells import cell_len, chop_cells

#: A cell that is aligned as a number. It may be empty, or have its error in brackets.
_NUMBER = re.compile(r"[-+–<> ]*[\d.,]*(e[-+]\d+)?( \(.*\))?")
#: A line may end after a space, or after a sign that joins names.
_PIECES = re.compile(r".+?(?:[ +]+|$)")
_GAP = "  "
#: Headings are wrapped to each of these widths in turn, until the table fits.
_HEADING_WIDTHS = (16, 12, 9, 6)
#: Text is not wrapped more narrowly than this to save a panel.
_NARROWEST_TEXT = 24


@dataclass(frozen=True)
class _Column:
    heading: str
    cells: Sequence[str]
    width: int
    numeric: bool

    @staticmethod
    def of(heading: str, *cells: str) -> "_Column":
        width = max(map(cell_len, (heading, *cells)))
        return _Column(heading, cells, width, all(map(_NUMBER.fullmatch, cells)))

    def with_heading_within(self, width: int) -> "_Column":
        """Return it no wider than this, unless a cell or one word of its heading is."""
        words = (piece.rstrip() for piece in _PIECES.findall(self.heading))
        needed = max(map(cell_len, (*words, *self.cells)), default=0)
        return replace(self, width=max(needed, min(self.width, width)))

    def at_most(self, width: int) -> "_Column":
        """Return it no wider than this, unless a number is."""
        if self.numeric:
            width = max([width, *map(cell_len, self.cells)])
        return replace(self, width=min(self.width, max(width, 2)))

    def lines(self, text: str) -> list[str]:
        """Return the lines of one of its cells, each padded to its width."""
        lines = []
        for line in _wrapped(text, self.width):
            padding = " " * (self.width - cell_len(line))
            lines.append(padding + line if self.numeric else line + padding)
        return lines


def table_text(rows: Sequence[Sequence[str]], keys: int, width: int) -> str:
    """Return a header and its rows. The first `keys` columns tell the rows apart."""
    columns = [_Column.of(*cells) for cells in zip(*rows, strict=True)]
    if _width(columns) <= width:
        return _panel_text(columns)
    for widest in _HEADING_WIDTHS:
        columns = [column.with_heading_within(widest) for column in columns]
        if _width(columns) <= width:
            return _panel_text(columns)
    for widest in range(width, _NARROWEST_TEXT - 1, -1):
        narrowed = [column.at_most(widest) for column in columns]
        if _width(narrowed) <= width:
            return _panel_text(narrowed)
    return "\n\n".join(map(_panel_text, _panels(columns, keys, width)))


def _panels(columns: list[_Column], keys: int, width: int) -> list[list[_Column]]:
    """Share the columns among panels. Where the keys are too wide to repeat, number the rows."""
    repeated = columns[:keys]
    others = columns[keys:]
    if _width(repeated) > width // 2 and _width(columns) > width:
        numbers = (str(row + 1) for row in range(len(columns[0].cells)))
        repeated = [_Column.of("row", *numbers)]
        others = columns
    room = width - _width(repeated) - len(_GAP)
    panels = [list(repeated)]
    for column in others:
        narrowed = column.at_most(room)
        if len(panels[-1]) > len(repeated) and _width([*panels[-1], narrowed]) > width:
            panels.append(list(repeated))
        panels[-1].append(narrowed)
    return panels


def _width(columns: Sequence[_Column]) -> int:
    return sum(column.width for column in columns) + len(_GAP) * (len(columns) - 1)


def _panel_text(columns: Sequence[_Column]) -> str:
    headings = [column.lines(column.heading)[::-1] for column in columns]
    lines = list(_side_by_side(columns, headings))[::-1]  # each heading ends on the last line
    lines.append(_GAP.join("-" * column.width for column in columns))
    for row in range(len(columns[0].cells)):
        lines += _side_by_side(columns, [column.lines(column.cells[row]) for column in columns])
    return "\n".join(lines)


def _side_by_side(columns: Sequence[_Column], cells: Sequence[list[str]]) -> Iterator[str]:
    for parts in zip_longest(*cells):
        filled = (part or " " * column.width for part, column in zip(parts, columns, strict=True))
        yield _GAP.join(filled).rstrip()


def _wrapped(text: str, width: int) -> list[str]:
    """Break a text into lines, inside a word only where the word is wider than a line."""
    if cell_len(text) <= width:
        return [text]
    lines = [""]
    for piece in _PIECES.findall(text):
        if cell_len((lines[-1] + piece).rstrip()) <= width:
            lines[-1] += piece
            continue
        lines += chop_cells(piece.rstrip(), width)
        lines[-1] += piece[len(piece.rstrip()) :]
    return [line.rstrip() for line in lines if line]
