"""A cached kernel is used only if it is whole, and is what the source would compile to now."""

import ctypes
import importlib
import signal
import sys
from collections import namedtuple
from pathlib import Path

import numba
import pytest

from ptw import kernel_cache
from ptw.world import streams

CALLEE = """
import numpy as np
from ptw.arrays import kernel
STEP, TABLE = 1, np.array([100])
@kernel
def inner(x):
    return x + STEP + 10
"""
CALLER = """
from callee import TABLE, inner, kernel
@kernel
def outer(x):
    return inner(x) + TABLE[0]
@kernel
def first(pair):
    return pair.a
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports the two files afresh, as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "caller.py").write_text(CALLER)

    def load(callee=CALLEE):
        (tmp_path / "callee.py").write_text(callee)
        forget()
        return importlib.import_module("caller")

    def forget():
        importlib.invalidate_caches()
        for name in ("caller", "callee"):
            sys.modules.pop(name, None)

    yield load
    forget()


def run(kernel):
    """The result, and whether it came from the cache."""
    return kernel(0), bool(kernel.stats.cache_hits)


def files(folder):
    return sorted((folder / "__pycache__").iterdir())


@pytest.mark.parametrize(
    ("old", "new", "result"), [("+ 10", "+ 20", 121), ("= 1,", "= 2,", 112), ("100", "200", 211)]
)
def test_a_change_in_another_file_is_seen(load, tmp_path, old, new, result):
    assert run(load().outer) == (111, False)
    assert run(load(CALLEE.replace(old, new)).outer) == (result, False)
    assert len(files(tmp_path)) == 2


def test_only_a_change_that_matters_costs_a_compile(load, monkeypatch):
    load().outer(0)
    assert run(load("OTHER = 2\n" + CALLEE).outer) == (111, True)
    monkeypatch.setattr(kernel_cache, "_VERSIONS", ("a later Numba",))
    assert run(load().outer) == (111, False)


def test_what_cannot_be_followed_is_keyed_on_the_whole_build(load, monkeypatch):
    callee = "from ptw import limits\n" + CALLEE.replace("STEP + 10", "limits.PATIENTS")
    before = load(callee).outer(0)
    monkeypatch.setattr("ptw.limits.PATIENTS", 5)
    monkeypatch.setattr(kernel_cache, "build", lambda: "another")
    assert load(callee).outer(0) == 105 != before


def test_an_edit_to_the_lanes_costs_a_compile(load, monkeypatch, tmp_path):
    run(load().outer)
    (tmp_path / "lanes.py").write_text("LANES = 16")
    monkeypatch.setattr(kernel_cache, "_LANES_FILE", tmp_path / "lanes.py")
    assert run(load().outer) == (111, False)


@pytest.mark.parametrize(
    ("name", "edited"),
    [
        ("ptw.world.streams._LOW", 0xFFFF),
        ("ptw.world.streams.advance", lambda words, counter: (words, counter)),
        ("ptw.kernel_cache._UNROLLED", Path(__file__)),
    ],
)
def test_unrolled_code_is_followed_into_what_it_calls(name, edited, monkeypatch):
    def stamp():
        return kernel_cache.KernelCache(streams._pair)._stamp

    before = stamp()
    monkeypatch.setattr(kernel_cache, "build", lambda: "another")
    assert stamp() == before
    monkeypatch.setattr(name, edited)
    assert stamp() != before


def test_reordered_fields_of_an_argument_are_seen(load, monkeypatch):
    for fields in ("a b", "b a"):
        pair = namedtuple("Pair", fields)
        monkeypatch.setitem(globals(), "Pair", pair)
        assert load().first(pair(a=1, b=2)) == 1


@pytest.mark.parametrize(
    "damage", [lambda raw: raw[:100], lambda raw: raw[:999] + raw[999:].upper()]
)
def test_a_damaged_file_is_compiled_again_and_mended(load, tmp_path, damage):
    load().outer(0)
    for path in files(tmp_path):
        path.write_bytes(damage(path.read_bytes()))
    assert run(load().outer) == (111, False)
    assert run(load().outer) == (111, True)


def test_a_file_that_cannot_be_read_or_written_is_done_without(load, tmp_path):
    load().outer(0)
    before = files(tmp_path)
    for path in before:
        path.unlink()
        path.mkdir()
    assert run(load().outer) == (111, False)
    assert files(tmp_path) == before


def test_files_of_earlier_builds_go(load, tmp_path):
    stale = ["caller.outer-3.py311.nbi", "caller.outer-3.py311.1.nbc", "caller.gone.0.0.kernel"]
    kept = ["caller.cpython-311.opt-1.pyc", "caller.first.0.0.kernel", "other.f-1.py311.nbi"]
    (tmp_path / "__pycache__").mkdir()
    for name in stale + kept:
        Path(tmp_path, "__pycache__", name).touch()
    load().outer(0)
    assert {path.name for path in files(tmp_path)} & {*stale, *kept} == {*kept}


def test_ctrl_c_inside_a_callback_of_the_compiler_is_not_lost(load, monkeypatch):
    kernel = load().outer
    press = ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))
    compile = kernel._compiler.compile
    monkeypatch.setattr(kernel._compiler, "compile", lambda *types: (press(), compile(*types))[1])
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            kernel(0)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert run(load().outer) == (111, True)


@pytest.mark.parametrize(("missing", "starts"), [([], 0), (["no_such_symbol"], 1)])
def test_loading_starts_the_compiler_only_for_a_missing_symbol(load, monkeypatch, missing, starts):
    outside, started = kernel_cache._external_symbols, []
    monkeypatch.setattr(
        kernel_cache, "_external_symbols", lambda library: outside(library) + missing
    )
    (kernel := load().inner)(0)
    assert "PyLong_FromLongLong" in outside(kernel.overloads[numba.int64,].library)
    kernel = load().inner
    monkeypatch.setattr(kernel.targetctx, "refresh", lambda: started.append(True))
    assert run(kernel) == (11, True)
    assert len(started) == starts


def test_a_kernel_that_was_never_compiled_is_known(load):
    assert kernel_cache.never_compiled(load().inner)
    load().inner(0)
    assert not kernel_cache.never_compiled(load().inner)
    assert kernel_cache.never_compiled(load(CALLEE.replace("+ 10", "+ 20")).inner)
