"""Showing the progress of a long run, with the time left, on standard error."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from ptw.cli.terminal import escape_controls, warn

#: Plain lines of progress are at least this many seconds apart.
_SECONDS_BETWEEN_LINES = 5.0
#: Only a compile's start is seen, so no time left is given for so many seconds after it.
_SECONDS_TO_COMPILE = 10.0
_COMPILING = "compiling, which later runs will skip"


class _Countdown:
    """This estimates the time left, from the work done since anything was last compiled."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._done = 0.0
        self._done_at_start = 0.0
        self._silent_seconds = 0.0

    def restart(self) -> None:
        self._start = time.monotonic()
        self._done_at_start = self._done
        self._silent_seconds = _SECONDS_TO_COMPILE

    def note(self, done: float) -> str:
        """Return the time left in words, or "" if it is too soon to tell."""
        self._done = done
        seconds = time.monotonic() - self._start
        gained = done - self._done_at_start
        # A mere start says little of the pace, unless it has taken a minute.
        least_gain = 0.01 if seconds < 60 else 0
        if seconds < self._silent_seconds or gained <= least_gain:
            return ""
        return f", about {seconds * (1 - done) / gained:,.0f} s left"


@contextmanager
def progress(label: str, quiet: bool) -> Iterator[Callable[[float], None] | None]:
    """Show progress: as a bar on a terminal, and elsewhere or in CI as a line now and then."""
    if quiet:
        yield None
        return
    from ptw.arrays import ON_COMPILE

    countdown = _Countdown()
    display = _bar if sys.stderr.isatty() and not os.environ.get("CI") else _lines
    with display(label, countdown) as (advance, say_compiling):

        def compiling() -> None:
            countdown.restart()
            say_compiling()

        ON_COMPILE.append(compiling)
        try:
            yield advance
        finally:
            ON_COMPILE.remove(compiling)


#: A display yields two functions: to show the share that is done, and to say that it compiles.
_ProgressDisplay = Iterator[tuple[Callable[[float], None], Callable[[], None]]]


@contextmanager
def _bar(label: str, countdown: _Countdown) -> _ProgressDisplay:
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
    task = bar.add_task(escape_controls(label), total=1, note="")
    last_drawn = 0.0

    def advance(done: float) -> None:
        nonlocal last_drawn
        note = countdown.note(done)
        if time.monotonic() - last_drawn > 0.1:
            bar.update(task, completed=done, note=note, refresh=True)
            last_drawn = time.monotonic()

    with bar:
        yield advance, lambda: bar.update(task, note=f", {_COMPILING}", refresh=True)


@contextmanager
def _lines(label: str, countdown: _Countdown) -> _ProgressDisplay:
    start = time.monotonic()
    last_said = start

    def advance(done: float) -> None:
        nonlocal last_said
        now = time.monotonic()
        note = countdown.note(done)
        if done >= 1:
            warn(f"{label}: 100% in {now - start:.1f} s")
        elif now - last_said > max(_SECONDS_BETWEEN_LINES, (now - start) / 10):
            warn(f"{label}: {done:.0%}{note}")
            last_said = now

    yield advance, cache(lambda: warn(f"{label}: {_COMPILING}"))  # said once
