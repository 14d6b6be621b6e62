"""Simulate, compute, plan and analyze response-adaptive clinical trials."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ptw.errors import InputError, RunError
from ptw.version import __version__

if TYPE_CHECKING:
    from ptw.api import analyze, exact, plan, simulate
    from ptw.rules.contract import Rule, Trials

__all__ = [
    "InputError",
    "Rule",
    "RunError",
    "Trials",
    "__version__",
    "analyze",
    "exact",
    "plan",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `ptw --help` does not wait for NumPy and Numba."""
    if name not in __all__:
        raise AttributeError(f"module 'ptw' has no attribute {name!r}")
    home = "ptw.rules.contract" if name in ("Rule", "Trials") else "ptw.api"
    return getattr(import_module(home), name)


def __dir__() -> list[str]:
    return __all__
