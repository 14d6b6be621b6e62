"""run_tasks on worker processes, with toy tasks."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Sequence
from functools import partial

import pytest

from ptw.arrays import ON_COMPILE
from ptw.errors import BadKey, InputError, RunError
from ptw.parallel import batches, run_tasks, usable_cores
from ptw.parallel.cores import cpu_quotas
from ptw.parallel.tasks import rehearse
from ptw.storage import ResultFolder


@pytest.fixture(autouse=True)
def no_worker_is_left():
    yield
    assert not multiprocessing.active_children()


def square_and_pid(task):
    return task * task, os.getpid()


def slow_pid(task):
    time.sleep(0.01)
    return os.getpid()


def die_on_seven(marker, task):
    if task == 7 and not (marker and marker.exists()):
        if marker:
            marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return task


def raise_on_forty(error, task):
    if task == 40:
        raise error
    return task


class Unpicklable(Exception):
    def __init__(self, message):
        super().__init__(message)
        self.lock = threading.Lock()


class Endless(Sequence):
    def __len__(self):
        return 10**15

    def __getitem__(self, index):
        return index


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_workers_give_the_results_in_order(method, monkeypatch):
    monkeypatch.setenv("PTW_START_METHOD", method)
    squares, pids = zip(*run_tasks(square_and_pid, range(5000), workers=2), strict=True)
    assert list(squares) == [n * n for n in range(5000)]
    assert pids[0] == os.getpid()
    assert len(set(pids[1:]) - {os.getpid()}) == 2


def test_a_workers_compile_is_told_here():
    def compiles(task):
        for tell in ON_COMPILE * (task == 5):
            tell()
        return task

    told = []
    ON_COMPILE.append(lambda: told.append(os.getpid()))
    try:
        assert list(run_tasks(compiles, range(9), workers=2)) == list(range(9))
    finally:
        ON_COMPILE.pop()
    assert told == [os.getpid()]


@pytest.mark.skipif(sys.platform != "linux", reason="only forked workers rehearse")
@pytest.mark.parametrize(("workers", "processes"), [(1, 0), (2, 2)])
def test_a_rehearsal_is_for_workers_alone_and_keeps_its_errors(tmp_path, workers, processes):
    def task(number):
        (tmp_path / str(os.getpid())).touch()
        return 1 / number

    rehearse(task, [1, 0], workers)
    assert len({path.name for path in tmp_path.iterdir()}) == processes


def test_an_explicit_count_is_honored():
    assert [pid for _, pid in run_tasks(square_and_pid, [1, 2], workers=2)][1] != os.getpid()
    assert set(run_tasks(slow_pid, range(20), workers=1)) == {os.getpid()}
    assert list(run_tasks(slow_pid, [], workers=2)) == []


def test_by_default_workers_start_only_for_enough_work(monkeypatch):
    monkeypatch.setattr("ptw.parallel.tasks.usable_cores", lambda: 2)
    monkeypatch.setattr("ptw.parallel.tasks.START_SECONDS", {"fork": 1e3, "spawn": 1e3})
    assert set(run_tasks(slow_pid, range(8))) == {os.getpid()}
    monkeypatch.setattr("ptw.parallel.tasks.START_SECONDS", {"fork": 1e-3, "spawn": 1e-3})
    assert len(set(run_tasks(slow_pid, range(8)))) == 3


@pytest.mark.parametrize(
    "options",
    [{"workers": workers} for workers in (0, -1, 10**6, 1.5, True, "2")]
    + [{"scheduler": " "}, {"workers": 2, "scheduler": "tcp://127.0.0.1:1"}],
)
def test_bad_options_are_refused_at_the_call(options):
    with pytest.raises(InputError, match=f"^{next(iter(options))}: "):
        run_tasks(abs, [1], **options)


def test_an_unknown_start_method_is_refused(monkeypatch):
    monkeypatch.setenv("PTW_START_METHOD", "spwan")
    with pytest.raises(InputError, match="did you mean 'spawn'"):
        run_tasks(abs, [1])


def test_a_dead_worker_costs_a_retry(tmp_path):
    results = run_tasks(partial(die_on_seven, tmp_path / "died"), range(100), workers=2)
    assert list(results) == list(range(100))
    assert (tmp_path / "died").exists()


def test_work_that_kills_every_worker_is_an_error():
    with pytest.raises(RunError, match="a worker died 3 times"):
        list(run_tasks(partial(die_on_seven, None), range(100), workers=2))


@pytest.mark.parametrize(
    ("error", "kind", "message"),
    [
        (BadKey("design.a", "too large"), BadKey, "design.a: too large"),
        (ZeroDivisionError("oops"), ZeroDivisionError, "oops"),
        (Unpicklable("oops"), RunError, "a task failed with Unpicklable: oops"),
    ],
)
def test_an_error_arrives_in_its_turn_and_earlier_work_is_saved(error, kind, message, tmp_path):
    with ResultFolder(tmp_path) as folder:
        function = partial(raise_on_forty, error)
        with pytest.raises(kind) as caught:
            list(run_tasks(function, range(100), workers=2, journal=folder.journal("run")))
        assert str(caught.value) == message
        assert list(folder.journal("run")) == list(range(40))


def test_tasks_are_read_lazily_and_abandoning_them_stops_the_workers():
    results = run_tasks(abs, Endless(), workers=2)
    assert [next(results) for _ in range(50)] == list(range(50))
    assert len(multiprocessing.active_children()) == 2
    del results
    assert not multiprocessing.active_children()


def test_saved_tasks_are_not_run_again(tmp_path):
    with ResultFolder(tmp_path) as folder:
        list(run_tasks(str, range(3), journal=folder.journal("run")))
        results = run_tasks(abs, range(6), workers=2, journal=folder.journal("run"))
        assert list(results) == ["0", "1", "2", 3, 4, 5]


class LastInFirstOut:
    """The worst pool for memory: the oldest batch ends only when nothing else is running."""

    capacity, batch_seconds = 4, 0.05

    def __init__(self, planned_seconds):
        self.planned_seconds, self.running, self.sent = planned_seconds, [], []

    def submit(self, batch):
        self.running.append(batch)
        self.sent.append(batch)

    def collect(self):
        batch = self.running.pop()
        return [(batch, batches.run_batch(iter(batch), self.planned_seconds))]


def test_quick_tasks_share_messages_within_a_bounded_window():
    pool = LastInFirstOut(planned_seconds=100)
    for expected, result in enumerate(batches.in_order(pool, range(100_000))):
        assert result == expected
        assert pool.sent[-1].stop - result <= 10 * batches.LARGEST_BATCH
    assert result == 99_999
    assert len(pool.sent) < 1000


def test_a_batch_that_overruns_gives_back_its_remaining_tasks():
    pool = LastInFirstOut(planned_seconds=-1)
    assert list(batches.in_order(pool, range(5, 300))) == list(range(5, 300))
    assert len(pool.sent) == 295
    assert max(map(len, pool.sent)) > 1


@pytest.mark.parametrize(
    ("membership", "files", "quotas"),
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "150000 100000"}, [2]),
        ("0::/seen/from/the/host", {"cpu.max": "20000 100000"}, [1]),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"}, [3]),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, []),
    ],
)
def test_cpu_quotas(membership, files, quotas, tmp_path):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(cpu_quotas(tmp_path / "membership", tmp_path)) == quotas


def test_usable_cores_is_the_least_of_affinity_and_quota(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 2, 5}, raising=False)
    for quotas, cores in (([], 3), ([8], 3), ([8, 2], 2)):
        monkeypatch.setattr("ptw.parallel.cores.cpu_quotas", lambda *paths, found=quotas: found)
        assert usable_cores() == cores
