"""Printing. Users' text is shown as typed: never read as markup, nor as control codes."""

import math
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence

#: The exit code of a command that Ctrl-C has stopped.
INTERRUPTED = 130
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
#: A cell that is aligned as a number. It may be empty, or have its error in brackets.
_NUMBER = re.compile(r"[-+–<> ]*[\d.,]*(e[-+]\d+)?( \(.*\))?")
_COLUMN_GAP = "  "


def escape_controls(text: str) -> str:
    """Write control codes as Python would, so that a terminal does not act on them."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def say(text: str = "") -> None:
    """Print a line on standard output."""
    print(escape_controls(text))


def warn(text: str) -> None:
    """Print a line on standard error."""
    print(escape_controls(text), file=sys.stderr, flush=True)


def say_wrapped(text: str, first: str = "", widest: int = 100) -> None:
    """Print a paragraph after the label `first`, with later lines indented as far."""
    width = int(max(min(_width(), widest), len(first) + 30))
    wrapper = textwrap.TextWrapper(
        width, initial_indent=first, subsequent_indent=" " * len(first), break_on_hyphens=False
    )
    say(wrapper.fill(text) or first)


def say_table(rows: Sequence[Sequence[str]], keys: int = 1) -> None:
    """Print a header and its rows.

    A cut number is a wrong number, so a table too wide for the terminal goes on below, with its
    first `keys` columns repeated.
    """
    columns = [_aligned(cells) for cells in zip(*rows, strict=True)]
    panels = [columns[:keys]]
    for column in columns[keys:]:
        too_wide = _panel_width([*panels[-1], column]) > _width()
        if too_wide and len(panels[-1]) > keys:
            panels.append(columns[:keys])
        panels[-1].append(column)
    say("\n\n".join(map(_panel_text, panels)))


def _aligned(cells: Sequence[str]) -> list[str]:
    """Return a column's heading, underline and cells at one width, with numbers to the right."""
    from rich.cells import cell_len

    cells = [escape_controls(cell).replace("\n", " ") for cell in cells]
    width = max(map(cell_len, cells))
    numeric = all(map(_NUMBER.fullmatch, cells[1:]))
    lines = []
    for cell in cells:
        padding = " " * (width - cell_len(cell))
        lines.append(padding + cell if numeric else cell + padding)
    lines.insert(1, "-" * width)
    return lines


def _panel_width(columns: list[list[str]]) -> int:
    underlines = [column[1] for column in columns]
    return len(_COLUMN_GAP.join(underlines))


def _panel_text(columns: list[list[str]]) -> str:
    return "\n".join(_COLUMN_GAP.join(cells).rstrip() for cells in zip(*columns, strict=True))


def _width() -> float:
    """Return the terminal's width. A log has no limit, so its lines stay whole."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
