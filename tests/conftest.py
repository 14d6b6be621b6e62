import re
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from ptw.cli import run_command

settings.register_profile(
    "ptw", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("ptw")


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a ptw command in this process, in an empty folder. An exception fails the test."""
    monkeypatch.chdir(tmp_path)
    # Importing readline exports a width, which pytest's workers then inherit.
    monkeypatch.delenv("COLUMNS", raising=False)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as end:
            run_command([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        err = re.sub(r"(?m)^.*: compiling, .*\n", "", err)  # it depends on the tests before
        assert status is None or end.value.code == status, err
        return SimpleNamespace(out=out, err=err, status=end.value.code)

    return run


@pytest.fixture(autouse=True)
def no_adjusted_trials(request, monkeypatch):
    """Many tests end in a final analysis, and only the docs simulate its design unasked."""
    if request.path.name != "test_docs.py":
        monkeypatch.setattr("ptw.real_trial.inversion.inference.TRIALS", 0)
