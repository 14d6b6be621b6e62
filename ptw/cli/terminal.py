"""Printing. Users' text is shown as typed: never read as markup, nor as control codes."""

import math
import os
import re
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_NUMBER = re.compile(r"[-+–<> ]*[\d.,]*(e[-+]\d+)?( \(.*\))?")
#: Seconds between plain lines of progress.
_LINE_EVERY = 5.0


def _safe(text: str) -> str:
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def say(text: str = "") -> None:
    print(_safe(text))


def _width() -> float:
    """Only a terminal has one: a log keeps its lines whole."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf


def warn(text: str) -> None:
    print(_safe(text), file=sys.stderr, flush=True)


def say_wrapped(text: str, first: str = "", widest: int = 100) -> None:
    width, indent = int(max(min(_width(), widest), len(first) + 30)), " " * len(first)
    wrapper = textwrap.TextWrapper(width, first, indent, break_on_hyphens=False)
    say(wrapper.fill(text) or first)


def say_table(rows: Sequence[Sequence[str]], keys: int = 1) -> None:
    """A header and its rows. A cut number is a wrong number, so a table too wide for the terminal
    goes on below, with its first `keys` columns repeated."""
    from rich.cells import cell_len

    columns = []
    for cells in zip(*rows, strict=True):
        cells = tuple(_safe(cell).replace("\n", " ") for cell in cells)
        size, numeric = max(map(cell_len, cells)), all(map(_NUMBER.fullmatch, cells[1:]))
        padded = ((cell, " " * (size - cell_len(cell))) for cell in cells)
        column = [pad + cell if numeric else cell + pad for cell, pad in padded]
        columns.append([column[0], "-" * size, *column[1:]])
    parts = [columns[:keys]]
    for column in columns[keys:]:
        width = sum(len(one[1]) + 2 for one in parts[-1]) + len(column[1])
        if width > _width() and len(parts[-1]) > keys:
            parts.append(columns[:keys])
        parts[-1].append(column)
    lines = (("  ".join(line).rstrip() for line in zip(*part, strict=True)) for part in parts)
    say("\n\n".join(map("\n".join, lines)))


@contextmanager
def progress(label: str, quiet: bool) -> Iterator[Callable[[float], None] | None]:
    """A bar with the time left on a terminal; elsewhere, and in CI, a plain line now and then."""
    if quiet:
        yield None
    elif sys.stderr.isatty() and not os.environ.get("CI"):
        with _bar(label) as advance:
            yield advance
    else:
        yield _lines(label)


@contextmanager
def _bar(label: str) -> Iterator[Callable[[float], None]]:
    from rich import progress as bars
    from rich.console import Console

    bar = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,  # its thread would not survive the fork of the workers
        redirect_stdout=False,
    )
    task, drawn = bar.add_task(_safe(label), total=1), 0.0

    def advance(done: float) -> None:
        nonlocal drawn
        if time.monotonic() - drawn > 0.1:
            bar.update(task, completed=done, refresh=True)
            drawn = time.monotonic()

    with bar:
        yield advance


def _lines(label: str) -> Callable[[float], None]:
    start = said = time.monotonic()

    def advance(done: float) -> None:
        nonlocal said
        now = time.monotonic()
        if done >= 1:
            warn(f"{label}: 100% in {now - start:.1f} s")
        elif now - said > max(_LINE_EVERY, (now - start) / 10):
            warn(f"{label}: {done:.0%}, about {(now - start) * (1 - done) / done:,.0f} s left")
            said = now

    return advance
