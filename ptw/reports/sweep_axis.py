"""A swept key as the x axis of a picture."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from ptw.reports.drawing import wrapped
from ptw.reports.names import key_label, value_text
from ptw.reports.outline import Outline
from ptw.reports.sequences import evenly_spaced
from ptw.scenario.scenario import Scenario

_MOST_TICKS = 8


class SweepAxis:
    """This gives a position on the x axis to each value of the swept key that has the most."""

    def __init__(self, outline: Outline) -> None:
        scenarios = outline.scenarios
        self.key = max(outline.keys, key=lambda key: _count_values(scenarios, key))
        plotted_key = self.key
        values = {
            value_text(scenario, self.key): scenario.value(self.key)
            for scenario in scenarios
            if scenario.value(self.key) is not None
        }
        one_value_per_arm = all(isinstance(value, list) for value in values.values())
        if one_value_per_arm and (arm_key := _only_varying_arm(scenarios, self.key)):
            plotted_key = arm_key
            values = {
                value_text(scenario, self.key): scenario.value(arm_key) for scenario in scenarios
            }
        self.label = key_label(plotted_key)
        self.numeric = all(type(value) in (int, float) for value in values.values())
        #: The position of each value, by its text.
        self._positions: dict[str, Any] = values
        if not self.numeric:
            self._positions = {text: index for index, text in enumerate(values)}

    def position(self, scenario: Scenario) -> float:
        """Return the scenario's position, which is NaN if its design lacks the key."""
        return float(self._positions.get(value_text(scenario, self.key), math.nan))

    def set_ticks(self, axes: Axes) -> None:
        """Name the values if they are not numbers. Use a log scale if most are near the bottom."""
        positions = list(self._positions.values())
        low = min(positions)
        high = max(positions)
        if not self.numeric:
            texts = evenly_spaced(list(self._positions), _MOST_TICKS)
            ticks = [self._positions[text] for text in texts]
            labels = [wrapped(text, 18, 1) for text in texts]
            axes.set_xticks(ticks, labels, rotation=40, ha="right")
            axes.set_xlim(low - 0.5, high + 0.5)
        elif low > 0 and high >= 50 * low and np.median(positions) < high / 4:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:,.10g}")
            axes.xaxis.set_minor_locator(NullLocator())


def _count_values(scenarios: Sequence[Scenario], key: str) -> int:
    return len({value_text(scenario, key) for scenario in scenarios} - {""})


def _only_varying_arm(scenarios: Sequence[Scenario], key: str) -> str | None:
    """Return a key such as "success.B", if just that one arm's value varies."""
    arm_keys = [f"{key}.{name}" for name in scenarios[0].names]
    varying = [
        arm_key
        for arm_key in arm_keys
        if len({scenario.value(arm_key) for scenario in scenarios}) > 1
    ]
    return varying[0] if len(varying) == 1 else None
