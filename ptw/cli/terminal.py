"""Printing. Users' text is shown as typed: never read as markup, nor as control codes."""

import os
import re
import sys
import textwrap
from collections.abc import Sequence
from contextlib import suppress

#: The exit code of a command that Ctrl-C has stopped.
INTERRUPTED = 130
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
#: The width of a table that goes to no terminal.
_LOG_WIDTH = 120


def escape_controls(text: str) -> str:
    """Write control codes as Python would, so that a terminal does not act on them."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def say(text: str = "") -> None:
    """Print a line on standard output."""
    print(escape_controls(text))


def warn(text: str) -> None:
    """Print a line on standard error."""
    print(escape_controls(text), file=sys.stderr, flush=True)


def prose_width(widest: int = 100) -> int:
    """Return the width at which to wrap a paragraph."""
    return min(_width() or widest, widest)


def say_wrapped(text: str, first: str = "", widest: int = 100) -> None:
    """Print a paragraph after the label `first`, with later lines indented as far."""
    width = max(prose_width(widest), len(first) + 30)
    wrapper = textwrap.TextWrapper(
        width, initial_indent=first, subsequent_indent=" " * len(first), break_on_hyphens=False
    )
    say(wrapper.fill(text) or first)


def say_table(rows: Sequence[Sequence[str]], keys: int = 1) -> None:
    """Print a header and its rows within the width. The first `keys` columns tell rows apart."""
    from ptw.cli.table_layout import table_text

    shown = [[escape_controls(cell).replace("\n", " ") for cell in row] for row in rows]
    say(table_text(shown, keys, _width() or _LOG_WIDTH))


def _width() -> int | None:
    """Return COLUMNS, or the terminal's width even behind a pager, or None for a log."""
    columns = os.environ.get("COLUMNS", "")
    if columns.isdecimal() and int(columns) > 0:
        return int(columns)
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):  # it is not a terminal
            return os.get_terminal_size(stream.fileno()).columns or None
    return None
