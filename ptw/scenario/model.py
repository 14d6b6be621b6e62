"""The former home of `Scenario`."""

from ptw.scenario.scenario import Scenario

__all__ = ["Scenario"]
