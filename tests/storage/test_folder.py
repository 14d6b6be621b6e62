"""Result folders: the lock, the journal and publishing."""

import errno
import json
import os
import pickle
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from ptw.errors import InputError, RunError
from ptw.parallel import run_tasks
from ptw.parallel.batches import Reply
from ptw.storage import ResultFolder, records, write_file
from ptw.storage.folder import JOURNAL
from ptw.storage.ledger import LEDGER
from ptw.storage.publishing import READY

OLD = {"summary.csv": b"old", "stale.csv": b"old", "plots/stale.svg": b"old", "notes.txt": b"mine"}
NEW = {"summary.csv": b"new", "figures/x.svg": b"new", "manifest.json": b"new"}
STALE = ["stale.csv", "plots/stale.svg", "summary.csv", "absent.csv"]


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != LEDGER]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def save(path, results, identity="run", seed=None):
    with ResultFolder(path) as folder:
        journal = folder.journal(identity, seed=seed)
        for result in results:
            journal.append(result)


def saved(path, identity="run", seed=None):
    with ResultFolder(path) as folder:
        journal = folder.journal(identity, seed=seed)
        results = list(journal)
        assert journal.finished == len(results)
        return results


@pytest.fixture
def old(tmp_path):
    with ResultFolder(tmp_path / "out") as folder:
        folder.publish(OLD)
    return folder.path


def test_results_come_back_exactly(tmp_path):
    arrays = [
        np.array([0.1, np.nan, -0.0]),
        np.asfortranarray(np.arange(6, dtype=np.int32).reshape(2, 3)),
        np.arange(12.0).reshape(3, 4).T[::2],
        np.zeros((0, 2), bool),
        np.array(2.5),
    ]
    plain = {"key": (1, 2.5, None, "é", b"x", np.float64(0.1), np.int64(3))}
    save(tmp_path, [Reply(arrays, 1.5, None), plain])
    reply, loaded = saved(tmp_path)
    assert repr(loaded) == repr(plain)
    assert (type(reply), reply.seconds) == (Reply, 1.5)
    for array, original in zip(reply.results, arrays, strict=True):
        np.testing.assert_array_equal(array, original, strict=True)
        assert array.flags.writeable
    assert reply.results[1].flags.f_contiguous


def test_other_work_is_never_reused_and_goes_when_new_work_is_saved(tmp_path, monkeypatch):
    save(tmp_path, [1, 2], seed=0)
    assert saved(tmp_path, "other", seed=0) == saved(tmp_path, seed=1) == saved(tmp_path) == []
    with monkeypatch.context() as patch:
        patch.setattr("ptw.storage.journal.build", lambda: "ptw 0.0.1")
        assert saved(tmp_path, seed=0) == []
    assert saved(tmp_path, seed=0) == [1, 2]
    save(tmp_path, [3], "other")
    assert (saved(tmp_path, seed=0), saved(tmp_path, "other")) == ([], [3])


@pytest.mark.parametrize("seed", [0, 2**100, None])
def test_a_drawn_seed_is_kept_until_the_run_ends(seed, tmp_path):
    save(tmp_path, [1], seed=seed)
    with ResultFolder(tmp_path) as folder:
        assert folder.unfinished_seed("run") == seed
        assert folder.unfinished_seed("other") is None
        folder.journal("run", seed=seed)
        folder.publish({})
        assert folder.unfinished_seed("run") is None


def test_damage_costs_only_the_tail(tmp_path):
    save(tmp_path, ["0", "1", "2"])
    whole, kept = (tmp_path / JOURNAL).read_bytes(), set()
    for at in [*range(12), *range(len(whole) - 90, len(whole))]:
        flipped = whole[:at] + bytes([whole[at] ^ 0x40]) + whole[at + 1 :]
        for damaged in (whole[:at], flipped, whole[:at] + bytes(64)):
            (tmp_path / JOURNAL).write_bytes(damaged)
            with ResultFolder(tmp_path) as folder:
                journal = folder.journal("run")
                kept.add(journal.finished)
                assert list(run_tasks(str, range(3), workers=1, journal=journal)) == ["0", "1", "2"]
            assert (tmp_path / JOURNAL).read_bytes() == whole
    assert kept == {0, 1, 2}


def test_a_journal_deleted_under_a_run_skips_no_task(tmp_path):
    save(tmp_path, ["0", "1"])
    with ResultFolder(tmp_path) as folder:
        journal = folder.journal("run")
        (tmp_path / JOURNAL).unlink()
        assert list(run_tasks(str, range(3), workers=1, journal=journal)) == ["0", "1", "2"]
    assert saved(tmp_path) == ["0", "1", "2"]


@dataclass
class Call:
    function: object
    arguments: tuple

    def __reduce__(self):
        return self.function, self.arguments


def test_loading_a_journal_runs_no_code(tmp_path, monkeypatch):
    marker = tmp_path / "marker"
    forged = [
        Call(os.mkdir, (str(marker),)),
        Call(records._record, ("pathlib", "Path", [])),
        Call(records._record, ("ptw.__main__", "main", [])),
        Call(records._record, ("ptw.storage.folder", "ResultFolder", [])),
        Call(records._array, ("O", (1,), False, bytes(8))),
        np.array([None]),
    ]
    for number, result in enumerate(forged):
        with monkeypatch.context() as patch:
            patch.setattr(records, "encode", pickle.dumps)
            save(tmp_path / str(number), ["0", result, "wrong"])
        with ResultFolder(tmp_path / str(number)) as folder:
            journal = folder.journal("run")
            assert list(run_tasks(str, range(3), workers=1, journal=journal)) == ["0", "1", "2"]
        assert saved(tmp_path / str(number)) == ["0", "1", "2"]
    assert not marker.exists()


@pytest.mark.parametrize("result", [Call(abs, ()), np.array([None]), len])
def test_a_result_that_could_not_be_loaded_is_not_saved(result):
    with pytest.raises(TypeError, match="not a plain array"):
        records.encode(result)


def test_a_second_run_is_refused(tmp_path):
    with ResultFolder(tmp_path / "out") as first:
        for _ in range(2):
            with pytest.raises(InputError, match="another ptw run"), ResultFolder(first.path):
                pass
        first.publish(NEW)
    assert contents(first.path) == NEW


def test_a_run_that_saves_nothing_leaves_nothing(tmp_path):
    (tmp_path / "mine").mkdir()
    for path in (tmp_path / "mine", tmp_path / "mine/a/b"):
        with pytest.raises(ZeroDivisionError), ResultFolder(path) as folder:
            list(run_tasks(lambda task: 1 / task, [0], journal=folder.journal("run")))
    assert list(tmp_path.rglob("*")) == [tmp_path / "mine"]


@pytest.mark.parametrize("name", ["file", "file/out", "new/" + "x" * 300])
def test_a_folder_that_cannot_be_made_is_refused(name, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="choose another"), ResultFolder(tmp_path / name):
        pass
    assert list(tmp_path.iterdir()) == [tmp_path / "file"]


@pytest.mark.parametrize("opens_journal", [True, False])
def test_publishing_replaces_results_and_spares_the_rest(opens_journal, old):
    save(old, [1])
    with ResultFolder(old) as folder:
        if opens_journal:
            folder.journal("run")
        folder.publish({**NEW, "summary.csv": iter([b"n", b"ew"])}, remove=STALE)
    names = {LEDGER, "figures", "manifest.json", "notes.txt", "summary.csv"}
    assert {path.name for path in old.iterdir()} == (names if opens_journal else names | {JOURNAL})
    assert contents(old).items() >= {**NEW, "notes.txt": b"mine"}.items()


@pytest.mark.parametrize("ledger", [b"", b"[]", b'{"sha256": {"summary.csv": null}}', None])
def test_without_its_ledger_no_file_is_replaced_or_removed(ledger, old):
    (old / LEDGER).unlink() if ledger is None else (old / LEDGER).write_bytes(ledger)
    with ResultFolder(old) as folder:
        with pytest.raises(InputError, match="move or delete it"):
            folder.publish(NEW)
        folder.publish({}, remove=STALE)
    assert contents(old) == OLD


def test_a_file_that_appears_during_a_run_is_kept_and_so_is_the_work(old):
    with ResultFolder(old) as folder:
        folder.claim(NEW)
        folder.journal("run").append(1)
        (old / "manifest.json").write_bytes(b"mine")
        with pytest.raises(InputError, match="is not ptw's own"):
            folder.publish(NEW, remove=STALE)
    assert contents(old).items() >= {**OLD, "manifest.json": b"mine"}.items()
    assert saved(old) == [1]


def test_a_full_disk_leaves_the_old_results_and_the_saved_work(old):
    def too_much():
        yield b"some"
        raise OSError(errno.ENOSPC, "No space left on device")

    with ResultFolder(old) as folder:
        folder.journal("run").append(1)
        with pytest.raises(RunError, match="free some space, and the same command will go on"):
            folder.publish({**NEW, "last.csv": too_much()}, remove=STALE)
    assert saved(old) == [1]
    (old / JOURNAL).unlink()
    assert contents(old) == OLD


@pytest.mark.parametrize("replaced", range(len(NEW)))
def test_a_replace_that_was_cut_short_is_finished_at_the_next_entry(replaced, old, monkeypatch):
    replace, allowed = Path.replace, [True] * replaced

    def failing(source, target):
        if not allowed:
            raise OSError(errno.EIO, "Input/output error")
        allowed.pop()
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", failing)
        with pytest.raises(RunError), ResultFolder(old) as folder:
            folder.publish(NEW, remove=STALE)
    assert (old / READY).exists()
    with ResultFolder(old):
        pass
    assert contents(old) == {**NEW, "notes.txt": b"mine"}


@pytest.mark.parametrize("name", ["../x", "{root}/x", "link/x", "plots/../../x", "", "plots"])
def test_nothing_outside_the_folder_is_touched(name, old, tmp_path):
    name = name.format(root=tmp_path)
    (tmp_path / "x").write_bytes(b"mine")
    (old / "link").symlink_to(tmp_path)
    (old / JOURNAL).symlink_to(tmp_path / "x")
    if name != "plots":
        (old / READY).mkdir()
        (old / READY / "0").write_bytes(b"forged")
        (old / READY / "plan.json").write_text(json.dumps({"write": [name], "remove": [name]}))
    with ResultFolder(old) as folder:
        folder.journal("run").append(1)
        with pytest.raises(InputError):
            folder.publish({"summary.csv": b"new", name: b"new"})
        folder.publish({}, remove=[name])
    (old / "link").unlink()
    assert (tmp_path / "x").read_bytes() == b"mine"
    assert contents(old) == OLD


def test_files_get_the_permissions_of_the_umask(tmp_path):
    before = os.umask(0o027)
    try:
        with ResultFolder(tmp_path) as folder:
            folder.publish({"figures/x.svg": b""})
        write_file(tmp_path / "report.html", b"")
    finally:
        os.umask(before)
    modes = {path.name: path.stat().st_mode & 0o777 for path in tmp_path.rglob("*")}
    assert modes == {LEDGER: 0o640, "figures": 0o750, "x.svg": 0o640, "report.html": 0o640}


@pytest.mark.parametrize(
    ("name", "error"), [("notes.txt", None), ("plots", InputError), ("absent/x", InputError)]
)
def test_write_file(name, error, old):
    with pytest.raises(error, match=f"{name}: cannot be written") if error else nullcontext():
        write_file(old / name, b"new")
    assert contents(old) == (OLD if error else {**OLD, name: b"new"})


def test_write_file_keeps_the_old_file_on_a_full_disk(old, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RunError, match="free some space"):
        write_file(old / "notes.txt", b"new")
    assert contents(old) == OLD
