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
from functools import cache

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_NUMBER = re.compile(r"[-+–<> ]*[\d.,]*(e[-+]\d+)?( \(.*\))?")
#: Seconds between plain lines of progress.
_LINE_EVERY = 5.0
#: Only a compile's start is seen, so no time left is given for so many seconds after it.
_SETTLING = 10.0
_COMPILING = "compiling, which later runs will skip"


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


class _Pace:
    """The time left, from the work done since anything was last compiled."""

    def __init__(self) -> None:
        self._since, self._before, self._done, self._wait = time.monotonic(), 0.0, 0.0, 0.0

    def restart(self) -> None:
        self._since, self._before, self._wait = time.monotonic(), self._done, _SETTLING

    def left(self, done: float) -> str:
        self._done, spent = done, time.monotonic() - self._since
        # A mere start says little of the pace.
        if spent < self._wait or done - self._before <= (0.01 if spent < 60 else 0):
            return ""
        return f", about {spent * (1 - done) / (done - self._before):,.0f} s left"


@contextmanager
def progress(label: str, quiet: bool) -> Iterator[Callable[[float], None] | None]:
    """A bar with the time left on a terminal; elsewhere, and in CI, a plain line now and then."""
    if quiet:
        yield None
        return
    from ptw.arrays import ON_COMPILE

    pace = _Pace()
    shown = _bar if sys.stderr.isatty() and not os.environ.get("CI") else _lines
    with shown(label, pace) as (advance, say_compiling):

        def compiling() -> None:
            pace.restart()
            say_compiling()

        ON_COMPILE.append(compiling)
        try:
            yield advance
        finally:
            ON_COMPILE.remove(compiling)


_Shown = Iterator[tuple[Callable[[float], None], Callable[[], None]]]


@contextmanager
def _bar(label: str, pace: _Pace) -> _Shown:
    from rich import progress as bars
    from rich.console import Console

    bar = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TextColumn("{task.percentage:.0f}%{task.fields[note]}"),
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,  # its thread would not survive the fork of the workers
        redirect_stdout=False,
    )
    task, drawn = bar.add_task(_safe(label), total=1, note=""), 0.0

    def advance(done: float) -> None:
        nonlocal drawn
        note = pace.left(done)
        if time.monotonic() - drawn > 0.1:
            bar.update(task, completed=done, note=note, refresh=True)
            drawn = time.monotonic()

    with bar:
        yield advance, lambda: bar.update(task, note=f", {_COMPILING}", refresh=True)


@contextmanager
def _lines(label: str, pace: _Pace) -> _Shown:
    start = said = time.monotonic()

    def advance(done: float) -> None:
        nonlocal said
        now, note = time.monotonic(), pace.left(done)
        if done >= 1:
            warn(f"{label}: 100% in {now - start:.1f} s")
        elif now - said > max(_LINE_EVERY, (now - start) / 10):
            warn(f"{label}: {done:.0%}{note}")
            said = now

    yield advance, cache(lambda: warn(f"{label}: {_COMPILING}"))  # said once
