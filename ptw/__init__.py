"""Simulate, compute, plan and analyze response-adaptive clinical trials."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ptw.errors import InputError, RunError
from ptw.version import __version__

if TYPE_CHECKING:
    from ptw.analyses.contract import Test
    from ptw.api import analyze, exact, explain, optimize, plan, report, simulate
    from ptw.models.arms.contract import ArmModel
    from ptw.outcomes.contract import Outcome
    from ptw.parts.trials import Trials
    from ptw.rules.contract import Rule
    from ptw.stopping.contract import Stopping

__all__ = [
    "ArmModel",
    "InputError",
    "Outcome",
    "Rule",
    "RunError",
    "Stopping",
    "Test",
    "Trials",
    "__version__",
    "analyze",
    "exact",
    "explain",
    "optimize",
    "plan",
    "report",
    "simulate",
]
#: The module that defines each class. The functions are in `ptw.api`.
_MODULES = {
    "ArmModel": "models.arms.contract",
    "Outcome": "outcomes.contract",
    "Rule": "rules.contract",
    "Stopping": "stopping.contract",
    "Test": "analyses.contract",
    "Trials": "parts.trials",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `ptw --help` does not wait for NumPy and Numba."""
    if name not in __all__:
        raise AttributeError(f"module 'ptw' has no attribute {name!r}")
    return getattr(import_module(f"ptw.{_MODULES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
