"""Making Ctrl-C reliable.

Python raises `KeyboardInterrupt` wherever the program happens to be. Some places, such as a
finalizer or a callback from C, drop it or turn it into another error.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class _DeferringHandler:
    """This signal handler notes a first Ctrl-C, and leaves a second to the previous handler."""

    def __init__(self, previous: Callable[..., Any]) -> None:
        self.previous = previous
        #: The arguments with which the signal came, if it has.
        self.deferred: tuple[Any, ...] | None = None

    def __call__(self, *arguments: Any) -> None:
        self.deferred = arguments
        signal.signal(signal.SIGINT, self.previous)


@contextmanager
def interrupt_deferred() -> Iterator[None]:
    """Make a first Ctrl-C wait for the end of the block. A second one acts at once."""
    previous = signal.getsignal(signal.SIGINT)
    in_main_thread = threading.current_thread() is threading.main_thread()
    already_deferred = isinstance(previous, _DeferringHandler)
    if not in_main_thread or already_deferred or not callable(previous):
        yield
        return
    handler = _DeferringHandler(previous)
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if handler.deferred is not None:
            previous(*handler.deferred)


@contextmanager
def interrupt_assured() -> Iterator[None]:
    """Make sure that Ctrl-C stops the program that runs in this block.

    An interrupt that a finalizer drops is raised again. One that a library turns into another
    error, as NumPy does while it is imported, is turned back.
    """
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:  # a background job
        yield
        return
    interrupted = False
    usual_hook = sys.unraisablehook

    def on_interrupt(*_: Any) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    def on_dropped_error(event: Any) -> None:
        if isinstance(event.exc_value, KeyboardInterrupt):
            threading.Timer(0.01, _thread.interrupt_main).start()  # once the finalizer is over
        elif not interrupted:  # after Ctrl-C, half-built objects raise errors as they are freed
            usual_hook(event)

    sys.unraisablehook = on_dropped_error
    signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield
    except Exception:
        if not interrupted:
            raise
        raise KeyboardInterrupt from None
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # nothing is left to stop
