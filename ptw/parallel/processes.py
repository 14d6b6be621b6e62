"""Worker processes on this machine.

Each has a pipe of its own. With the shared queues of the standard pools, a worker killed while
it holds one can hang the rest.
"""

import ctypes
import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from queue import SimpleQueue
from types import ModuleType
from typing import Any

from ptw.arrays import ON_COMPILE
from ptw.errors import RunError
from ptw.parallel.batches import run_batch
from ptw.parallel.shipping import pack

#: A function, and the tasks to which it is applied.
Work = tuple[Callable[[Any], Any], Sequence[Any]]

#: This option of Linux's prctl sends a process a signal when its parent dies.
_PR_SET_PDEATHSIG = 1
#: A worker sends this in place of a reply, when it is about to compile.
_COMPILING = b"compiling"


@dataclass
class _Worker:
    process: BaseProcess
    pipe: Connection
    batches: deque[range] = field(default_factory=deque)

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


class ProcessPool:
    """The pool starts workers as batches need them, and so replaces those that die."""

    batch_seconds = 0.2

    def __init__(self, work: Work, workers: int, method: str) -> None:
        self.capacity = 2 * workers  # one batch running and one waiting in each
        self._work = work
        self._most_workers = workers
        self._method = method
        self._workers: list[_Worker] = []

    def submit(self, batch: range) -> None:
        # A forked worker already holds the tasks, with whatever was compiled for them.
        forked = self._method == "fork"
        message = pickle.dumps(batch) if forked else pack(*self._work, batch, same_machine=True)
        if len(self._workers) < self._most_workers and all(
            worker.batches for worker in self._workers
        ):
            self._start_worker(self._work if forked else None)
        worker = min(self._workers, key=lambda worker: len(worker.batches))
        worker.batches.append(batch)
        with suppress(OSError):  # it has died, which `collect` will find
            worker.pipe.send_bytes(message)

    def collect(self) -> list[tuple[range, bytes | None]]:
        ready = wait([worker.pipe for worker in self._workers], timeout=1)
        replies: list[tuple[range, bytes | None]] = []
        for worker in [worker for worker in self._workers if worker.pipe in ready]:
            try:
                message = worker.pipe.recv_bytes()
            except (EOFError, OSError):
                worker.stop()
                self._workers.remove(worker)
                replies += [(batch, None) for batch in worker.batches]
            else:
                if message == _COMPILING:
                    for notify in ON_COMPILE:
                        notify()
                else:
                    replies.append((worker.batches.popleft(), message))
        return replies

    def close(self) -> None:
        for worker in self._workers:  # all at once, in case a second Ctrl-C cuts the wait short
            worker.process.kill()
        while self._workers:
            self._workers.pop().stop()

    def _start_worker(self, work: Work | None) -> None:
        context: Any = multiprocessing.get_context(self._method)
        try:
            parent_end, worker_end = context.Pipe()
            process = context.Process(
                target=_serve, args=(worker_end, work, os.getpid(), self.batch_seconds), daemon=True
            )
            with worker_end, _interrupts_blocked(self._method), _script_hidden(self._method):
                process.start()
                self._workers.append(_Worker(process, parent_end))
        except OSError as error:
            raise RunError(f"cannot start a worker ({error.strerror}); use fewer workers") from None


@contextmanager
def _interrupts_blocked(method: str) -> Iterator[None]:
    """Block Ctrl-C. A new worker inherits the block, so it is safe even while it starts."""
    if sys.platform == "win32":
        yield
        return
    if method == "spawn":
        resource_tracker.ensure_running()  # its first start would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _script_hidden(method: str) -> Iterator[None]:
    """Keep a spawned worker from running the user's script. Its classes are sent as code."""
    script = sys.modules["__main__"]
    if method == "spawn":
        sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


def _serve(pipe: Connection, inherited: Work | None, parent: int, seconds: float) -> None:
    """Run batches in a worker until the parent goes. A forked worker has `inherited` its work."""
    gc.freeze()  # a search for garbage would copy every page shared with the parent
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    # A progress bar may have wrapped the streams in a lock that was held at the fork.
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
    if sys.platform == "linux":  # `_listen` cannot act while a long kernel holds the interpreter
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:
            return
    ON_COMPILE[:] = [partial(pipe.send_bytes, _COMPILING)]
    inbox: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, inbox), daemon=True).start()
    while True:
        reply = run_batch(_results(inbox.get(), inherited), seconds)
        try:
            pipe.send_bytes(reply)
        except OSError:
            return


def _results(message: bytes, inherited: Work | None) -> Iterator[Any]:
    """Yield a batch's results. The message holds its task numbers, or else the work itself."""
    if inherited:
        function, tasks = inherited
        for index in pickle.loads(message):
            yield function(tasks[index])
    else:
        function, tasks = pickle.loads(message)
        for task in tasks:
            yield function(task)


def _listen(pipe: Connection, inbox: SimpleQueue[bytes]) -> None:
    """Keep the pipe drained, so that both ends never block on it, and die with the parent."""
    parent = multiprocessing.parent_process()
    assert parent
    with suppress(EOFError, OSError):
        while parent.sentinel not in wait([pipe, parent.sentinel]):
            inbox.put(pipe.recv_bytes())
    os._exit(0)
