"""Running a long list of tasks, in order, from where an earlier run stopped."""

from collections.abc import Callable, Generator, Sequence
from typing import TypeVar

from ptw.running.journal import Journal

T = TypeVar("T")
R = TypeVar("R")


def run_tasks(
    function: Callable[[T], R],
    tasks: Sequence[T],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    journal: Journal | None = None,
) -> Generator[R, None, None]:
    """Yield function(task) for each task, in order."""
    if journal:
        yield from journal
    for index in range(journal.finished if journal else 0, len(tasks)):
        result = function(tasks[index])
        if journal:
            journal.append(result)
        yield result
