"""Running batches of tasks on the workers of a Dask `distributed` cluster."""

import logging
import pickle
import socket
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

from ptw.build import build
from ptw.errors import InputError, RunError
from ptw.parallel.batches import run_batch
from ptw.parallel.shipping import pack

CONNECT_SECONDS = 5.0
SILENCE_SECONDS = 30.0  # a scheduler that is silent for this long is taken as lost
FIRST_WORKER_SECONDS = 10.0
REPLACEMENT_SECONDS = 30.0  # long enough for Dask to restart a lone worker that died

_RESUME_ADVICE = "the same command will go on from the finished work"
#: The packages that carry tasks between the machines.
_DASK_PACKAGES = ("dask", "distributed", "cloudpickle", "msgpack")
_ONE_BATCH_AT_A_TIME = threading.Lock()  # tasks need not be thread-safe


class _ClusterFailure(RunError):
    """A part of the cluster has gone."""

    def __init__(self, address: str, problem: str, advice: str) -> None:
        super().__init__(f"scheduler {address}: {problem}{advice}, and {_RESUME_ADVICE}")
        self.problem = problem


@dataclass(frozen=True)
class _CallOnLoad:
    """Unpickling this object calls the function.

    Dask is given only `pickle.loads` and bytes. So the scheduler needs no ptw, and a worker that
    lacks ptw fails with an error that comes back.
    """

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def _check_build(expected: str) -> None:
    if build() != expected:
        raise InputError(
            f"a worker on {socket.gethostname()} has {build()}, but this is {expected}; "
            "install the same versions on every machine and restart the workers"
        )


def _serve(expected: str, work: bytes, seconds: float) -> bytes:
    """Run one batch on a worker."""
    _check_build(expected)  # with every batch, since a worker may join at any time
    with _ONE_BATCH_AT_A_TIME:
        function, tasks = pickle.loads(work)
        return run_batch(map(function, tasks), seconds)


def _cannot_load_error(worker: str, error: BaseException) -> InputError:
    if isinstance(error, InputError):
        return error
    return InputError(
        f"{worker} cannot load this version of ptw or of your code "
        f"({type(error).__name__}: {error}); "
        "install the same versions on every machine and restart the workers"
    )


def _describe_mismatch(versions: dict[str, Any]) -> str:
    """Describe a machine whose Dask differs from this one's. Return an empty text if none does."""
    ours = versions["client"]["packages"]
    machines = {"the scheduler": versions["scheduler"]}
    machines |= {f"worker {address}": found for address, found in versions["workers"].items()}
    for machine, found in machines.items():
        theirs = found["packages"]
        if differing := [name for name in _DASK_PACKAGES if theirs.get(name) != ours.get(name)]:
            there = ", ".join(f"{name} {theirs.get(name)}" for name in differing)
            here = ", ".join(f"{name} {ours.get(name)}" for name in differing)
            pins = " ".join(f"{name}=={ours.get(name)}" for name in differing)
            return (
                f"Dask's versions differ: {machine} has {there}, but this machine has {here}. "
                f"Run `pip install {pins}` on every machine, restart the scheduler and the "
                f"workers, and {_RESUME_ADVICE}"
            )
    return ""


class ClusterPool:
    def __init__(
        self, client: Any, address: str, function: Callable[[Any], Any], tasks: Sequence[Any]
    ) -> None:
        self._client = client
        self._address = address
        self._function = function
        self._tasks = tasks
        #: The batch of each of Dask's futures, and the futures that have finished.
        self._batches: dict[Any, range] = {}
        self._done: SimpleQueue[Any] = SimpleQueue()
        #: How some machine's Dask differs from this one's, if any has been seen to.
        self.mismatch = ""
        #: The number of worker threads, and when they were last counted.
        self._threads = 0
        self._counted_at = 0.0

    def start(self) -> None:
        """Wait for a first worker, and refuse any that has other code."""
        address = self._address
        self._threads = self._wait_for_workers(FIRST_WORKER_SECONDS)
        self._counted_at = time.monotonic()
        self._compare_versions()
        if not self._threads:
            raise InputError(
                f"scheduler {address}: has no workers; start some with `dask worker {address}`"
            )
        check = pickle.dumps(_CallOnLoad(_check_build, (build(),)))
        # A worker too busy to answer now is checked with its first batch.
        with self._watching_connection(), suppress(TimeoutError):
            answers = self._client.run(
                pickle.loads, check, on_error="return", callback_timeout=CONNECT_SECONDS
            )
            for worker, error in answers.items():
                if isinstance(error, InputError | ImportError | AttributeError):
                    raise _cannot_load_error(f"worker {worker}", error)

    @property
    def capacity(self) -> int:
        return 3 * self._threads

    @property
    def batch_seconds(self) -> float:
        return max(0.2, 0.02 * self._threads)  # this process handles about 100 batches a second

    def submit(self, batch: range) -> None:
        work = pack(self._function, self._tasks, batch, same_machine=False)
        call = pickle.dumps(_CallOnLoad(_serve, (build(), work, self.batch_seconds)))
        with self._watching_connection():
            future = self._client.submit(
                pickle.loads, call, key=f"ptw-{uuid.uuid4().hex}", priority=-batch.start
            )
            self._batches[future] = batch
            future.add_done_callback(self._done.put)

    def collect(self) -> list[tuple[range, bytes | None]]:
        from distributed import KilledWorker

        if time.monotonic() - self._counted_at > 1:
            self._recount_workers()
        try:
            future = self._done.get(timeout=0.5)
        except Empty:
            return []
        try:
            reply = future.result(timeout=CONNECT_SECONDS)
        except TimeoutError:  # its worker is busy, or has died and Dask is computing it again
            self._done.put(future)
            return []
        except KilledWorker:
            advice = ", perhaps out of memory; restart them with more"
            raise _ClusterFailure(
                self._address, "several workers died on the same work", advice
            ) from None
        except Exception as error:
            self._check_failure(future, error)
            reply = None
        return [(self._batches.pop(future), reply)]

    def _check_failure(self, future: Any, error: Exception) -> None:
        """Raise an error for a batch that gave no reply, unless it is worth sending again."""
        if future.status == "error":  # not the task's own error, which is inside its reply
            if self.mismatch and not isinstance(error, InputError):
                raise _ClusterFailure(
                    self._address, "a worker could not run its work", ""
                ) from None
            raise _cannot_load_error(f"a worker of {self._address}", error) from None
        self._recount_workers()
        if self.mismatch:  # trying again would end in "a worker died"
            raise _ClusterFailure(self._address, "a task was lost", "") from None

    def _compare_versions(self) -> None:
        """Note any mismatch now, since a worker whose Dask differs may die of its first task."""
        with suppress(Exception):  # whatever keeps the answer away is reported where it matters
            client = self._client
            versions = client.sync(client.get_versions, callback_timeout=CONNECT_SECONDS)
            self.mismatch = _describe_mismatch(versions) or self.mismatch

    def _recount_workers(self) -> None:
        before = self._threads
        self._threads = self._wait_for_workers(REPLACEMENT_SECONDS)
        if self._threads > before:
            self._compare_versions()
        self._counted_at = time.monotonic()
        if not self._threads:
            raise _ClusterFailure(self._address, "has lost all its workers", "; start some")

    def _wait_for_workers(self, seconds: float) -> int:
        """Return the number of worker threads, or 0 if there are still none after `seconds`."""
        deadline = time.monotonic() + seconds
        while True:
            with self._watching_connection():
                threads = self._client.nthreads(callback_timeout=SILENCE_SECONDS)
            if threads or time.monotonic() > deadline:
                return int(sum(threads.values()))
            time.sleep(0.1)

    @contextmanager
    def _watching_connection(self) -> Iterator[None]:
        """Report it if the connection to the scheduler is lost in this block."""
        try:
            yield
        except Exception as error:  # Dask has no one class for a closed client
            if self._client.status == "running" and not isinstance(error, OSError):
                raise
            raise _ClusterFailure(
                self._address, "the connection was lost", "; restart it"
            ) from None


@contextmanager
def connect(
    address: str, function: Callable[[Any], Any], tasks: Sequence[Any]
) -> Iterator[ClusterPool]:
    """Connect to a scheduler, and yield a pool that runs these tasks on its workers."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a scheduler needs Dask, which is not installed; run: pip install 'ptw[cluster]'"
        ) from None

    with ExitStack() as cleanup:
        # Dask logs tracebacks for the failures that are reported here in a line.
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            cleanup.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        try:
            with warnings.catch_warnings(action="ignore"):  # of versions, which are checked below
                client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            reason = str(error).partition("\n")[0]
            raise InputError(
                f"scheduler {address}: cannot be reached ({reason}); "
                "check that `dask scheduler` is running, and give its address as tcp://HOST:PORT"
            ) from None
        cleanup.callback(_close, client)
        pool = ClusterPool(client, address, function, tasks)
        try:
            pool.start()
            yield pool
        except _ClusterFailure as error:
            # Versions that differ often work together, so they are blamed only for a failure.
            if not pool.mismatch:
                raise
            raise InputError(f"scheduler {address}: {error.problem}. {pool.mismatch}") from None


def _close(client: Any) -> None:
    """Close the client, which makes the scheduler drop its unfinished batches."""
    with suppress(OSError, CancelledError):
        client.close(timeout=CONNECT_SECONDS)
