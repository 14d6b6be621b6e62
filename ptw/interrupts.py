"""Ctrl-C. Python raises it wherever the program is, and some places lose it or garble it."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def interrupt_deferred() -> Iterator[None]:
    """The first Ctrl-C waits for the end of the block; a second does not."""
    before = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(before):
        yield
        return
    if getattr(before, "defers", False):  # an outer block has it in hand
        yield
        return
    pressed = []

    def defer(*details: Any) -> None:
        pressed.append(details)
        signal.signal(signal.SIGINT, before)

    defer.defers = True  # type: ignore[attr-defined]
    signal.signal(signal.SIGINT, defer)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if pressed:
            before(*pressed[0])


@contextmanager
def interrupt_assured() -> Iterator[None]:
    """Around a whole program: a Ctrl-C that a finalizer drops is raised again, and one that a
    library turns into another error, as NumPy does while it is imported, is turned back."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:  # a background job
        yield
        return
    pressed, usual = [], sys.unraisablehook

    def interrupt(*details: Any) -> None:
        pressed.append(details)
        raise KeyboardInterrupt

    def dropped(event: Any) -> None:
        if isinstance(event.exc_value, KeyboardInterrupt):
            threading.Timer(0.01, _thread.interrupt_main).start()  # once the finalizer is over
        elif not pressed:  # objects left half made complain as they go
            usual(event)

    sys.unraisablehook = dropped
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except Exception:
        if not pressed:
            raise
        raise KeyboardInterrupt from None
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # nothing is left to stop
