"""A Numba that has moved its private names costs time, and changes no figure."""

import subprocess
import sys
from pathlib import Path

import numba
import pytest
from support import ROOT, scenario, write

from ptw import kernel_cache
from ptw.arrays import kernel, never_compiled

#: Numba itself still needs these modules, so they are hidden from ptw alone.
PTW_WITHOUT_THEM = """
import builtins
plain_import = builtins.__import__

def hiding(name, scope=None, *rest, **options):
    if name.startswith("numba.core") and (scope or {}).get("__name__", "").startswith("ptw"):
        raise ImportError(name)
    return plain_import(name, scope, *rest, **options)

builtins.__import__ = hiding
import ptw.numerics.lanes
from ptw.cli import main
main()
"""


def test_a_run_needs_no_private_module(cli):
    words = ["simulate", write(scenario(replications=50)), "--workers", "1", "--out"]
    cli(*words, "usual")
    code = f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{PTW_WITHOUT_THEM}"
    run = subprocess.run([sys.executable, "-c", code, *words, "plain"], capture_output=True)
    assert run.returncode == 0, run.stderr.decode()
    assert Path("plain/summary.csv").read_bytes() == Path("usual/summary.csv").read_bytes()


def double(x):
    return 2 * x


@pytest.mark.parametrize(
    "name", ["locator", "check_cachable", "reduce", "rebuild", "_final_module", "c_helpers"]
)
def test_a_kernel_compiles_when_a_private_attribute_is_gone(name, monkeypatch, tmp_path):
    def gone(*_):
        raise AttributeError(name)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    if name == "_final_module":
        monkeypatch.setattr(kernel_cache, "_external_symbols", gone)
    elif name == "c_helpers":
        monkeypatch.setattr(kernel_cache, "_register_runtime", gone)
    else:
        monkeypatch.setattr(kernel_cache.CompileResultCacheImpl, name, property(gone))
    for _ in ("saving", "loading"):
        compiled = kernel(double)
        assert compiled(21) == 42
        assert not compiled._cache_hits
    assert not never_compiled(compiled)
