"""run_tasks on a real Dask scheduler and worker processes, all on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from results.test_results import contents
from support import own_designs, scenario, write

import ptw
from ptw.errors import BadKey, InputError, RunError
from ptw.parallel import cluster, run_tasks
from ptw.storage import ResultFolder

pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", ["--port", "0"], folder)

    @property
    def address(self):
        deadline = time.monotonic() + 60
        while not (self.file.exists() and self.file.read_text().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return json.loads(self.file.read_text())["address"]

    def add_worker(self, path=None):
        options = ["--nthreads", "1", "--no-nanny", "--local-directory", str(self.folder)]
        return self._start("worker", options, path or self.folder)

    def _start(self, role, options, path):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *options]
        command += ["--scheduler-file", str(self.file)]
        self.processes.append(subprocess.Popen(command, cwd=path, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def stop(self, processes):
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    dask = Cluster(tmp_path_factory.mktemp("cluster"))
    yield dask
    dask.stop(dask.processes)


@pytest.fixture
def dask(shared, monkeypatch):
    """The scheduler, with no workers."""
    from distributed import Client

    monkeypatch.setattr(cluster, "FIRST_WORKER_SECONDS", 60)
    with Client(shared.address, set_as_default=False) as client:
        while client.nthreads():
            time.sleep(0.02)
    yield shared
    shared.stop(shared.processes[1:])


class Task:
    """Workers cannot import this file."""

    def __init__(self, number):
        self.number = number


class Tasks:
    def __len__(self):
        return 10**9

    def __getitem__(self, index):
        return Task(index)


def square_and_pid(task):
    if task.number < 0:
        raise BadKey("design.a", "too small")
    time.sleep(0.005)
    return task.number**2, os.getpid()


def test_a_run_survives_a_killed_worker_and_ends_when_none_is_left(dask, tmp_path, monkeypatch):
    first, second = dask.add_worker(), dask.add_worker()
    with pytest.raises(BadKey, match=r"^design\.a: too small$"):
        list(run_tasks(square_and_pid, [Task(1), Task(-1)], scheduler=dask.address))
    assert list(run_tasks(abs, range(-500, 0), scheduler=dask.address)) == list(range(500, 0, -1))

    with ResultFolder(tmp_path) as folder:
        journal = folder.journal("run")
        results = run_tasks(square_and_pid, Tasks(), scheduler=dask.address, journal=journal)
        seen, pids = [], set()
        while pids != {first.pid, second.pid}:
            seen.append(next(results))
            pids.add(seen[-1][1])
        dask.stop([first])
        seen += [next(results) for _ in range(300)]
        assert [square for square, _ in seen] == [n * n for n in range(len(seen))]

        monkeypatch.setattr(cluster, "REPLACEMENT_SECONDS", 0)
        monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
        dask.stop([second])
        with pytest.raises(RunError, match="lost all its workers"):
            list(results)
        assert list(folder.journal("run"))[: len(seen)] == seen


def test_own_parts_plans_and_longer_runs_are_the_same_on_workers(dask, tmp_path, cli, monkeypatch):
    dask.add_worker()
    keys, plugins = own_designs(tmp_path)
    here = ptw.simulate(keys, plugins=plugins, workers=1)
    assert ptw.simulate(keys, plugins=plugins, scheduler=dask.address).equals(here)
    by_look = {"plugins": plugins, "replications": 50, "per_trial": "looks"}
    ptw.simulate(keys, workers=1, out="rows here", **by_look)
    ptw.simulate(keys, scheduler=dask.address, out="rows there", **by_look)
    assert contents("rows there") == contents("rows here")
    keys = {"treatments": {"success": [0.2, 0.8]}, "analysis": {}, "design": {"rule": "rpw"}}
    assert ptw.plan(keys, scheduler=dask.address).equals(ptw.plan(keys, workers=1))

    # A run to a precision, and then a longer one, give the bytes of single runs on this machine.
    file = write(scenario(["rpw", "complete"], 6, analysis={}))
    there = ("simulate", file, "--scheduler", dask.address, "--out", "there")
    with monkeypatch.context() as patch:
        patch.setattr("ptw.parallel.tasks._on_this_machine", None)
        assert "the precision asks for" in cli(*there, "--precision", 0.005).err
        precise = contents("there")
        assert "Adding to the" in cli(*there, "--replications", 23_456).err
    here = ("simulate", file, "--workers", 1, "--out")
    cli(*here, "precise", "--precision", 0.005)
    cli(*here, "long", "--replications", 23_456)
    assert precise == contents("precise") and contents("there") == contents("long")


def test_a_search_finds_the_same_on_workers(dask, monkeypatch):
    dask.add_worker()
    monkeypatch.setattr("ptw.parallel.tasks.Machines.start_seconds", 0)
    designs = [{"rule": "rpw"}, {"rule": "rpw", "delay": 2}]
    keys = scenario(patients="$size", parameters={"size": [6, 8]}) | {"design": designs}
    goals = {"minimize": "regret", "trials": 2000}
    here = ptw.optimize(keys, workers=1, **goals)
    assert set(here.method) == {"exact", "search", "confirmed"}
    assert ptw.optimize(keys, scheduler=dask.address, **goals).equals(here)


def test_a_worker_with_another_ptw_is_refused_even_if_it_joins_later(dask, tmp_path):
    package = Path(ptw.__file__).parent
    shutil.copytree(package, tmp_path / "ptw", ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / "ptw/errors.py").open("a") as file:
        file.write("# edited\n")
    dask.add_worker()
    results = run_tasks(square_and_pid, Tasks(), scheduler=dask.address)
    assert next(results)[0] == 0
    odd = dask.add_worker(tmp_path)
    with pytest.raises(InputError, match=r"has ptw .* but this is ptw .* install the same"):
        for _, pid in results:
            assert pid != odd.pid
    with pytest.raises(InputError, match=r"has ptw .* but this is ptw"):
        next(run_tasks(abs, [1], scheduler=dask.address))


def test_a_worker_without_ptw_is_refused(dask, tmp_path):
    (tmp_path / "ptw.py").write_text("raise ModuleNotFoundError(\"No module named 'ptw'\")")
    dask.add_worker(tmp_path)
    with pytest.raises(InputError, match=r"worker tcp://127.* cannot load .* No module named"):
        next(run_tasks(abs, [1], scheduler=dask.address))


def test_a_scheduler_with_no_workers_is_refused(dask, monkeypatch):
    monkeypatch.setattr(cluster, "FIRST_WORKER_SECONDS", 0)
    with pytest.raises(InputError, match="has no workers"):
        next(run_tasks(abs, [1], scheduler=dask.address))


def test_a_lost_scheduler_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "FIRST_WORKER_SECONDS", 60)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    dask = Cluster(tmp_path)
    try:
        dask.add_worker()
        results = run_tasks(square_and_pid, Tasks(), scheduler=dask.address)
        next(results)
        dask.stop([dask.scheduler])
        with pytest.raises(RunError, match="the connection was lost"):
            list(results)
    finally:
        dask.stop(dask.processes)


@pytest.mark.parametrize(
    "form", ["tcp://127.0.0.1:{port}", "127.0.0.1:x", "tpc://127.0.0.1:{port}"]
)
def test_an_unreachable_scheduler_is_refused(form, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot be reached"):
            next(run_tasks(abs, [1], scheduler=form.format(port=closed.getsockname()[1])))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"ptw\[cluster\]"):
        next(run_tasks(abs, [1], scheduler="tcp://127.0.0.1:1"))


def die(task):
    os._exit(1)


def test_another_dask_is_blamed_for_a_failure_and_only_then(dask, tmp_path, monkeypatch):
    """The worker starts in this folder, and so reads its version of `distributed` there."""
    import distributed

    info = tmp_path / "distributed-2024.7.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: distributed\nVersion: 2024.7.0\n")
    dask.add_worker(tmp_path)
    assert list(run_tasks(abs, [-1], scheduler=dask.address)) == [1]
    monkeypatch.setattr(cluster, "REPLACEMENT_SECONDS", 0)
    with pytest.raises(InputError, match="versions differ") as refusal:
        next(run_tasks(die, [1], scheduler=dask.address))
    assert "has distributed 2024.7.0" in str(refusal.value)
    assert f"pip install distributed=={distributed.__version__}" in str(refusal.value)
