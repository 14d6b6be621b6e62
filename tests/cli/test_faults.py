"""Streams, paths and names that misbehave each get a short message and their exit status."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import scenario, write

import ptw

SMALL = scenario(replications=100)
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full, or any bytes as names")


def python(script, **options):
    return subprocess.run(
        [sys.executable, "-c", script],
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        timeout=60,
        **options,
    )


def shell(command):
    line = ["sh", "-c", f'"$0" -m ptw {command}', sys.executable]
    return subprocess.run(line, capture_output=True, text=True)


@linux
@pytest.mark.parametrize("command", ["rules >/dev/full", "--help >/dev/full", "--version >&-"])
def test_output_that_cannot_be_written(command):
    done = shell(command)
    assert done.returncode == 3 and done.stderr.count("\n") == 1
    assert done.stderr.startswith("error: standard output: cannot be written")


@linux
def test_a_run_with_no_streams_still_saves_its_results(cli):
    cli("simulate", write(SMALL), "--out", "usual")
    assert shell("simulate trial.toml --out out <&- >/dev/full 2>&-").returncode == 3
    assert Path("out/summary.csv").read_bytes() == Path("usual/summary.csv").read_bytes()


@linux
@pytest.mark.parametrize("errors", ["2>&-", "2>/dev/full"])
def test_a_lost_standard_error_changes_neither_status_nor_output(errors):
    done = shell(f"init --list --force {errors}")
    assert (done.returncode, done.stdout) == (2, "")


def test_a_reader_that_has_left_is_no_failure():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "ptw", "--help"]
    assert subprocess.run(command, stdout=writer, stderr=writer).returncode == 0
    os.close(writer)


@pytest.mark.parametrize(
    "command",
    [
        "report {}",
        "check {} x.csv",
        "simulate {}/manifest.json",
        "rules --plugin {}",
        "init --out {}",
    ],
)
def test_a_path_that_cannot_be_looked_at(cli, command):
    """Root may read any folder, but a name that is too long fails in the same calls."""
    err = cli(*command.format("x" * 300).split(), status=2).err
    assert err.startswith("error: xxx") and err.count("\n") == 1


def test_such_a_path_is_an_input_error_in_python():
    with pytest.raises(ptw.InputError, match="xxx"):
        ptw.simulate("x" * 300 + "/manifest.json")


@linux
@pytest.mark.parametrize(
    ("file", "name"),
    [(b"caf\xe9.toml", "café"), (b"...toml", "unnamed"), (b"..toml", "unnamed"), (b"a\n", "a_")],
)
def test_any_file_name_gives_a_folder_under_results(cli, file, name):
    cli("simulate", write(SMALL, os.fsdecode(file)))
    assert {*os.listdir()} == {os.fsdecode(file), "results"}  # noqa: PTH208
    assert json.loads(Path("results", name, "manifest.json").read_bytes())["name"] == name


def test_other_text_that_is_not_utf_8_is_refused(cli):
    assert "is not utf-8 text" in cli("init", "--out", "caf\udce9.toml", status=2).err


def test_a_backend_that_matplotlib_lacks_does_not_matter(tmp_path):
    script = "import ptw, os; ptw.analyze(counts=[(1, 3), (2, 4)], report=True, out='.')"
    environment = os.environ | {"MPLBACKEND": "absent"}
    done = python(f"{script}; print(os.environ['MPLBACKEND'])", cwd=tmp_path, env=environment)
    assert done.stdout == "absent\n", done.stderr
    assert "<svg" in (tmp_path / "report.html").read_text("utf-8")


LOSES_CTRL_C = """
import signal, time, ptw.cli

class Finalized:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

def dropped(*_, **__):
    Finalized()
    for _ in range(1000):
        time.sleep(0.01)

def garbled(*_, **__):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise ImportError("the library is broken")

ptw.cli.app = {}
ptw.cli.main()
"""


@pytest.mark.parametrize("how", ["dropped", "garbled"])
def test_ctrl_c_ends_a_command_wherever_it_lands(how):
    done = python(LOSES_CTRL_C.format(how))
    assert (done.returncode, done.stderr) == (130, "")
