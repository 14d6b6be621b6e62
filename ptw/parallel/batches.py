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

#: A run fails when this many workers have died on the same batch.
ATTEMPTS = 3
LARGEST_BATCH = 1024
#: This many results may pile up behind a slow task.
LOOKAHEAD = 4096


@dataclass(frozen=True)
class Reply:
    """A reply holds the results of a batch's first tasks, and any error that stopped the rest."""

    results: list[Any]
    seconds: float
    error: Exception | None


class Pool(Protocol):
    """A pool runs batches of numbered tasks on its workers."""

    @property
    def capacity(self) -> int:
        """Return the number of batches that keeps every worker busy."""

    @property
    def batch_seconds(self) -> float:
        """Return how long a batch should take, so that sending it costs little in comparison."""

    def submit(self, batch: range) -> None: ...

    def collect(self) -> list[tuple[range, bytes | None]]:
        """Wait for replies. A batch whose worker was lost comes back with None."""


def run_batch(lazy_results: Iterator[Any], seconds: float) -> bytes:
    """Run a batch and return its pickled `Reply`. Stop early if it takes far over `seconds`."""
    results = []
    failure = None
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
    """Return an error that can be sent to the parent, with the worker's traceback as a note."""
    trace = "".join(traceback.format_exception(error))
    try:
        pickle.loads(dumps(error))
    except Exception:
        error = RunError(f"a task failed with {type(error).__name__}: {error}")
    if not isinstance(error, InputError):
        error.add_note(f"In the worker:\n{trace}")
    return error


def in_order(pool: Pool, todo: range) -> Iterator[Any]:
    """Yield the result of each task numbered in `todo`. Raise an error in its task's turn."""
    dispatcher = _Dispatcher(pool, todo)
    next_task = todo.start
    while next_task < todo.stop:
        # Workers are fed before the caller gets a result, so that they work while it does.
        dispatcher.feed_workers(next_task)
        reply = dispatcher.replies.pop(next_task, None)
        if reply is None:
            dispatcher.collect()
            continue
        yield from reply.results
        if reply.error:
            raise reply.error
        next_task += len(reply.results)


class _Dispatcher:
    """The dispatcher sizes batches by the tasks' speed, and sends again what a worker left."""

    def __init__(self, pool: Pool, todo: range) -> None:
        self._pool = pool
        self._todo = todo
        #: The (start, stop) of the unsent tasks, as a heap, so that the earliest go first.
        self._unsent = [(todo.start, todo.stop)]
        self._running = 0
        self._batch_size = 1
        #: The workers lost, and the replies not yet used, by the first task of their batch.
        self._losses: Counter[int] = Counter()
        self.replies: dict[int, Reply] = {}

    def feed_workers(self, next_task: int) -> None:
        """Submit batches until the pool is full, or they are too far ahead of `next_task`."""
        capacity = self._pool.capacity
        horizon = next_task + max(LOOKAHEAD, 2 * capacity * self._batch_size)
        while self._unsent and self._running < capacity and self._unsent[0][0] < horizon:
            start, stop = heapq.heappop(self._unsent)
            # Batches shrink near the end, so that the workers finish together.
            fair_share = max(1, (self._todo.stop - start) // capacity)
            batch = range(start, min(stop, start + self._batch_size, start + fair_share))
            if batch.stop < stop:
                heapq.heappush(self._unsent, (batch.stop, stop))
            self._pool.submit(batch)
            self._running += 1

    def collect(self) -> None:
        """Wait for replies, and put back among the unsent any tasks that were not done."""
        for batch, message in self._pool.collect():
            self._running -= 1
            if message is None:
                self._count_loss(batch)
                done = 0
            else:
                reply = pickle.loads(message)
                self.replies[batch.start] = reply
                done = len(batch) if reply.error else len(reply.results)
                self._resize_batches(done, reply.seconds)
            if done < len(batch):
                heapq.heappush(self._unsent, (batch.start + done, batch.stop))

    def _count_loss(self, batch: range) -> None:
        self._losses[batch.start] += 1
        if self._losses[batch.start] == ATTEMPTS:
            raise RunError(
                f"a worker died {ATTEMPTS} times on the same work, perhaps out of memory; "
                "use fewer workers, and the same command will go on from the finished work"
            )

    def _resize_batches(self, tasks_done: int, seconds: float) -> None:
        ideal = int(self._pool.batch_seconds * tasks_done / max(seconds, 1e-6))
        self._batch_size = max(1, min(ideal, 4 * self._batch_size, LARGEST_BATCH))
