"""The real command, interrupted, spread over a cluster, and installed read-only."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import pytest
from parallel.test_cluster import Cluster
from parallel.test_signals import wait_until
from results.test_results import contents
from support import ROOT, scenario, write

from ptw.parallel import cluster

LONG = scenario(patients=400, replications=600_000)
JOURNAL = Path("out/.ptw-journal")


def some_work_is_saved():
    return JOURNAL.exists() and JOURNAL.stat().st_size > 8000


@pytest.mark.parametrize(("how", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_the_same_command_goes_on_and_ends_with_the_bytes_of_an_unbroken_run(cli, how, status):
    cli("simulate", write(scenario()), "--out", "out")
    earlier = contents("out")
    file = write({key: value for key, value in LONG.items() if key != "seed"})
    command = ["simulate", file, "--out", "out", "--workers", "2"]
    # A shell's background job ignores Ctrl-C, and its children would too.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    line = [sys.executable, "-m", "ptw", *command]
    with subprocess.Popen(line, stderr=subprocess.PIPE, preexec_fn=listen) as run:
        wait_until(some_work_is_saved)
        run.send_signal(signal.SIGSTOP)
        assert "another ptw run" in cli(*command, status=2).err
        run.send_signal(how)
        run.send_signal(signal.SIGCONT)
        err = run.communicate()[1].decode()  # returns only when no worker holds the pipe
    assert run.returncode == status and "Traceback" not in err
    assert earlier.items() <= contents("out").items()
    seed = err.split("seed = ")[1].split()[0]
    assert "Going on" in cli(*command).err
    cli("simulate", file, "--seed", seed, "--out", "unbroken")
    assert contents("out") == contents("unbroken")


def test_saved_work_of_another_seed_or_scenario_is_not_reused(cli, monkeypatch):
    def interrupt(self, files, remove):
        raise KeyboardInterrupt

    for changes, reused in (({"seed": 2}, False), ({"delay": 1}, False), ({}, True)):
        with monkeypatch.context() as patch:
            patch.setattr("ptw.storage.ResultFolder.publish", interrupt)
            cli("simulate", write(scenario()), status=130)
        assert ("Going on" in cli("simulate", write(scenario() | changes)).err) == reused


def test_a_cluster_that_loses_a_worker_gives_the_local_bytes(cli, tmp_path, monkeypatch):
    from distributed import Client

    monkeypatch.setattr(cluster, "FIRST_WORKER_SECONDS", 60)
    file = write(LONG)
    cli("simulate", file, "--out", "local")
    dask = Cluster(tmp_path)
    try:
        doomed, _ = dask.add_worker(), dask.add_worker()
        with Client(dask.address, set_as_default=False) as client:
            client.wait_for_workers(2, 60)
        killer = threading.Thread(target=lambda: (wait_until(some_work_is_saved), doomed.kill()))
        killer.start()
        cli("simulate", file, "--scheduler", dask.address, "--out", "out")
        killer.join()
        assert doomed.wait(10) == -9
    finally:
        dask.stop(dask.processes)
    assert contents("out") == contents("local")


def test_spawned_workers_where_no_cache_can_be_written(cli, tmp_path):
    """Root ignores permissions, so files stand where the cache folders would go."""
    shutil.copytree(ROOT / "ptw", "site/ptw", ignore=shutil.ignore_patterns("__pycache__"))
    for package in Path("site").rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    Path("home").touch()
    environment = {
        k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    environment |= {
        "PYTHONPATH": "site",
        "HOME": str(tmp_path / "home"),
        "PTW_START_METHOD": "spawn",
    }
    file = write(scenario(replications=20_000))
    script = "import ptw.cli; assert 'site/ptw' in ptw.__file__; ptw.cli.main()"
    command = [sys.executable, "-c", script, "simulate", file, "--workers", "2", "--out", "out"]
    subprocess.run(command, check=True, env=environment, capture_output=True)
    cli("simulate", file, "--workers", 1, "--out", "local")
    assert contents("out") == contents("local")
