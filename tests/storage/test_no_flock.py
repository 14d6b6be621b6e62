"""Result folders on a file system that has no locks, as some clusters' have not."""

import errno
import os
from pathlib import Path

import pytest
from support import scenario, write

from ptw.errors import InputError
from ptw.storage import ResultFolder

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(autouse=True, params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_runs_follow_each_other_and_leave_no_lock(cli):
    for _ in range(2):
        cli("exact", write(scenario(patients=4)), "--out", "out", "--workers", 1)
    assert Path("out/summary.csv").exists()
    assert [path.name for path in Path("out").glob(".*")] == [".ptw-files"]


def test_a_second_run_is_refused_and_told_what_to_delete(tmp_path):
    with ResultFolder(tmp_path):
        (marker,) = tmp_path.iterdir()
        with pytest.raises(InputError, match="another ptw run") as refusal, ResultFolder(tmp_path):
            pass
        assert f"delete {marker}" in str(refusal.value)
        assert list(tmp_path.iterdir()) == [marker]
    assert not list(tmp_path.iterdir())
