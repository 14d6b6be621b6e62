"""Running a long list of tasks, in order, from where an earlier run stopped."""

import os
import sys
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TypeVar

from ptw.errors import InputError, suggest
from ptw.parallel.cores import usable_cores
from ptw.storage.journal import Journal

T = TypeVar("T")
R = TypeVar("R")

# Roughly what it costs to get a worker going; a spawned one imports and loads everything again.
START_SECONDS = {"fork": 0.05, "spawn": 1.5}
_CONNECT_SECONDS = 0.3


@dataclass(frozen=True)
class Machines:
    """Work is done by `workers` processes on this machine, or by a Dask `scheduler`'s cluster."""

    workers: int | None = None
    scheduler: str | None = None

    def check(self) -> None:
        """Refuse bad options, before any work."""
        _check_options(self.workers, self.scheduler)
        _start_method()

    @cached_property
    def cores(self) -> int:
        """Return how many cores work at once. A cluster, whose size may change, counts as 1."""
        if self.scheduler:
            return 1
        return min(self.workers or _most_workers(), usable_cores())

    @property
    def start_seconds(self) -> float:
        """Return roughly how long it takes to start the workers."""
        return _CONNECT_SECONDS if self.scheduler else START_SECONDS[_start_method()]


def run_tasks(
    function: Callable[[T], R],
    tasks: Sequence[T],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    journal: Journal | None = None,
    long: bool = False,
) -> Generator[R, None, None]:
    """Yield function(task) for each task in order, those in the journal first.

    `function` must be pure, since a task may be run twice. Bad options are refused at the call.
    Closing the generator stops the workers. If the tasks are `long`, workers start at once.
    """
    _check_options(workers, scheduler)
    method = _start_method()

    def results() -> Generator[R, None, None]:
        if journal:
            yield from islice(journal, len(tasks))
        todo = range(journal.finished if journal else 0, len(tasks))
        if not todo:
            return
        if scheduler:
            fresh = _on_cluster(function, tasks, todo, scheduler)
        else:
            fresh = _on_this_machine(function, tasks, todo, workers, method, long)
        with closing(fresh):
            for result in fresh:
                if journal:
                    journal.append(result)
                yield result

    return results()


def rehearse(function: Callable[[T], object], tasks: Sequence[T], workers: int | None) -> None:
    """Run tasks in parallel, only so that their kernels are compiled and cached on disk.

    Errors are ignored here, since the real run will raise them.
    """
    from ptw.parallel.batches import in_order
    from ptw.parallel.processes import ProcessPool

    _check_options(workers, None)
    if len(tasks) > 1 and (count := quick_workers(workers)) > 1:
        with suppress(Exception), closing(ProcessPool((function, tasks), count, "fork")) as pool:
            list(in_order(pool, range(len(tasks))))


def quick_workers(workers: int | None) -> int:
    """Return how many workers to use for a second or so of work."""
    if _start_method() != "fork":  # a spawned worker takes too long to start
        return 1
    return workers or _default_workers()


def _default_workers() -> int:
    return min(usable_cores(), _most_workers())


def _check_options(workers: int | None, scheduler: str | None) -> None:
    if scheduler is not None and not scheduler.strip():
        raise InputError("scheduler: is empty; give an address such as tcp://HOST:8786")
    if workers is None:
        return
    if scheduler:
        raise InputError("workers: cannot be set with a scheduler, which has its own; drop one")
    most = _most_workers()
    if isinstance(workers, bool) or not hasattr(workers, "__index__") or not 1 <= workers <= most:
        raise InputError(
            f"workers: {workers!r} is not a whole number from 1 to {most}; "
            f"leave it out to use the {usable_cores()} usable cores"
        )


def _most_workers() -> int:
    import multiprocessing

    if multiprocessing.current_process().daemon:  # a worker of the user's pool may have no children
        return 1
    if sys.platform == "win32":  # Windows can wait on at most 63 handles
        return 60
    return max(64, 2 * usable_cores())


def _start_method() -> str:
    known = ["fork", "spawn"] if hasattr(os, "fork") else ["spawn"]
    method = os.environ.get("PTW_START_METHOD") or ("fork" if sys.platform == "linux" else "spawn")
    if method not in known:
        raise InputError(f"PTW_START_METHOD: {method!r} is not available; {suggest(method, known)}")
    return method


def _on_this_machine(
    function: Callable[[T], R],
    tasks: Sequence[T],
    todo: range,
    workers: int | None,
    method: str,
    long: bool,
) -> Generator[R, None, None]:
    """Run the tasks in this process, until the rest prove to be worth starting workers for."""
    count = workers or _default_workers()
    # The first task compiles or loads the kernels, which workers then inherit or find on disk.
    # That takes about as long as starting a worker, and says nothing of the other tasks.
    spent = -START_SECONDS[method]
    for done, index in enumerate(todo):
        rest = todo[done:]
        if done == 0:
            use_workers = long and len(rest) > 1
        elif workers:  # the user asked for them
            use_workers = True
        else:
            seconds_left = spent / done * len(rest)
            use_workers = seconds_left > 2 * START_SECONDS[method] and len(rest) > 1
        if count > 1 and use_workers:
            from ptw.parallel.batches import in_order
            from ptw.parallel.processes import ProcessPool

            with closing(ProcessPool((function, tasks), count, method)) as pool:
                yield from in_order(pool, rest)
            return
        start = time.perf_counter()
        result = function(tasks[index])
        spent += time.perf_counter() - start
        yield result


def _on_cluster(
    function: Callable[[T], R], tasks: Sequence[T], todo: range, address: str
) -> Generator[R, None, None]:
    from ptw.parallel.batches import in_order
    from ptw.parallel.cluster import connect

    with connect(address, function, tasks) as pool:
        yield from in_order(pool, todo)
