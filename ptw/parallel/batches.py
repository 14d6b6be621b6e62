"""Dealing tasks to workers in batches, and putting their results back in order."""

import heapq
import pickle
import time
import traceback
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from ptw.errors import InputError, RunError
from ptw.parallel.shipping import dumps

ATTEMPTS = 3
LARGEST_BATCH = 1024
LOOKAHEAD = 4096  # results that may pile up behind a slow task


@dataclass(frozen=True)
class Reply:
    """The results of a batch's first tasks, and the error that stopped it, if one did."""

    results: list[Any]
    seconds: float
    error: Exception | None


class Pool(Protocol):
    @property
    def capacity(self) -> int:
        """How many batches keep every worker busy."""

    @property
    def batch_seconds(self) -> float:
        """How long a batch must take for its message to cost little."""

    def submit(self, batch: range) -> None: ...

    def collect(self) -> list[tuple[range, bytes | None]]:
        """Wait for replies. A batch whose worker was lost comes back with None."""


def run_batch(lazy_results: Iterator[Any], seconds: float) -> bytes:
    """A worker's pickled Reply. It stops early if the tasks are much slower than planned."""
    results, failure = [], None
    start = time.perf_counter()
    try:
        for result in lazy_results:
            results.append(result)
            if time.perf_counter() - start > 3 * seconds:
                break
    except Exception as error:
        failure = _portable(error)
    return dumps(Reply(results, time.perf_counter() - start, failure))


def _portable(error: Exception) -> Exception:
    trace = "".join(traceback.format_exception(error))
    try:
        pickle.loads(dumps(error))
    except Exception:
        error = RunError(f"a task failed with {type(error).__name__}: {error}")
    if not isinstance(error, InputError):
        error.add_note(f"In the worker:\n{trace}")
    return error


def in_order(pool: Pool, todo: range) -> Iterator[Any]:
    """The result of each task numbered in `todo`. An error is raised in its task's turn."""
    unsent = [(todo.start, todo.stop)]  # a heap, so that the earliest gap is filled first
    replies: dict[int, Reply] = {}
    losses: Counter[int] = Counter()
    turn, running, size = todo.start, 0, 1
    while turn < todo.stop:
        horizon = turn + max(LOOKAHEAD, 2 * pool.capacity * size)
        while unsent and running < pool.capacity and unsent[0][0] < horizon:
            start, stop = heapq.heappop(unsent)
            share = max(1, (todo.stop - start) // pool.capacity)  # so that workers end together
            batch = range(start, min(stop, start + min(size, share)))
            if batch.stop < stop:
                heapq.heappush(unsent, (batch.stop, stop))
            pool.submit(batch)
            running += 1

        # Workers are fed before the caller gets a turn, so that they work while it does.
        if turn in replies:
            reply = replies.pop(turn)
            yield from reply.results
            if reply.error:
                raise reply.error
            turn += len(reply.results)
            continue

        for batch, message in pool.collect():
            running -= 1
            done = 0
            if message is None:
                losses[batch.start] += 1
                if losses[batch.start] == ATTEMPTS:
                    raise RunError(
                        f"a worker died {ATTEMPTS} times on the same work, perhaps out of memory; "
                        "use fewer workers, and the same command will go on from the finished work"
                    )
            else:
                reply = replies[batch.start] = pickle.loads(message)
                done = len(batch) if reply.error else len(reply.results)
                fitting = int(pool.batch_seconds * done / max(reply.seconds, 1e-6))
                size = max(1, min(fitting, 4 * size, LARGEST_BATCH))
            if done < len(batch):
                heapq.heappush(unsent, (batch.start + done, batch.stop))
