"""A user's script, in a process of its own, under Ctrl-C, a kill and a full disk."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from ptw.errors import InputError
from ptw.storage import ResultFolder

# It has no `if __name__ == "__main__"` guard, and workers can import neither of its classes.
SCRIPT = """
import importlib.util, os, resource, sys
from ptw.errors import RunError
from ptw.parallel import run_tasks
from ptw.storage import ResultFolder

spec = importlib.util.spec_from_file_location("my_rule", "elsewhere/rule.py")
sys.modules["my_rule"] = my_rule = importlib.util.module_from_spec(spec)
spec.loader.exec_module(my_rule)
trouble = sys.argv[1]

class Task(my_rule.Rule):
    def __init__(self, number):
        self.number = number

def run(task):
    if trouble == "stall" and task.number == 150:
        open("stalled", "w").close()
        sum(range(10**13))  # holds the interpreter, as a kernel does
    return task.square()

if trouble == "full":
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
try:
    with ResultFolder("out") as folder:
        journal = folder.journal("run")
        print(journal.finished, flush=True)
        results = []
        for result in run_tasks(run, list(map(Task, range(300))), workers=2, journal=journal):
            results.append(result)
            if len(results) == 2:
                open("saved", "w").close()
        folder.publish({"squares.txt": repr(results).encode()})
except KeyboardInterrupt:
    sys.exit(130)
except RunError as error:
    sys.exit(str(error))
"""
RULE = "class Rule:\n    def square(self):\n        return self.number**2\n"


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture
def start(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere/rule.py").write_text(RULE)
    (tmp_path / "script.py").write_text(SCRIPT)
    started = []

    def start(trouble, method="fork"):
        started.append(
            subprocess.Popen(
                [sys.executable, "-B", "script.py", trouble],
                cwd=tmp_path,
                env={**os.environ, "PTW_START_METHOD": method},
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                start_new_session=True,
                # A shell ignores Ctrl-C on behalf of the jobs that it puts in the background.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def assert_resumes(run, folder):
    reused, errors = run.communicate(timeout=60)
    assert (run.returncode, errors) == (0, "")
    assert 2 <= int(reused) <= 150
    assert {path.name for path in folder.iterdir()} == {".ptw-files", "squares.txt"}
    assert (folder / "squares.txt").read_text() == repr([n * n for n in range(300)])


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a worker ends its kernel first")
@pytest.mark.parametrize("method", ["fork", "spawn"])
@pytest.mark.parametrize("stop", ["ctrl-c", "kill"])
def test_a_stopped_run_leaves_no_worker_and_resumes(stop, method, start, tmp_path):
    run = start("stall", method)
    wait_until(lambda: (tmp_path / "stalled").exists() and (tmp_path / "saved").exists())
    workers = psutil.Process(run.pid).children()
    assert len(workers) >= 2
    with pytest.raises(InputError, match="another ptw run"), ResultFolder(tmp_path / "out"):
        pass
    if stop == "kill":
        run.kill()
    else:
        os.killpg(run.pid, signal.SIGINT)  # a terminal signals the whole group
    assert run.communicate(timeout=60) == ("0\n", "")
    assert run.returncode == (-signal.SIGKILL if stop == "kill" else 130)
    wait_until(lambda: all(map(is_gone, workers)))
    assert_resumes(start("none", method), tmp_path / "out")


def test_ctrl_c_is_quiet_while_spawned_workers_start(start):
    run = start("stall", "spawn")
    wait_until(lambda: len(psutil.Process(run.pid).children()) >= 3)  # one tracks resources
    os.killpg(run.pid, signal.SIGINT)
    assert run.communicate(timeout=60) == ("0\n", "")
    assert run.returncode == 130


def test_a_run_goes_on_after_a_full_disk(start, tmp_path):
    _, errors = start("full").communicate(timeout=60)
    assert errors.endswith("space, and the same command will go on from the finished work\n")
    assert errors.count("\n") == 1
    assert_resumes(start("none"), tmp_path / "out")
