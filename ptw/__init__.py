"""Simulate, compute, plan and analyze response-adaptive clinical trials."""

from ptw.errors import InputError
from ptw.version import __version__

__all__ = ["InputError", "__version__"]
