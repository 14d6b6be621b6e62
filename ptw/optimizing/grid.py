"""The values that a search may give to a design's parameters.

Each parameter has an axis with a finite list of values, so a point is a place on each axis. A
continuous range is a fine list. An axis also lays its values out from 0 to 1, on a scale on which
figures tend to change evenly.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from statistics import NormalDist
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.scenario.parameters import NamedParameter, as_number

#: A place on each axis.
GridPoint = tuple[int, ...]
#: A continuous range, or a very long one, is cut into this many steps.
_STEPS = 1000
#: A range of positive values is laid out by their logs if its ends differ by this factor.
_LOG_RATIO = 4


@dataclass(frozen=True)
class ParameterAxis:
    """An axis holds one parameter's values, in rising order if they are numbers."""

    name: str
    values: list[Any]
    #: Each value's position from 0 to 1; None if the values have no order.
    positions: Floats | None

    @staticmethod
    def of(parameter: NamedParameter, *, whole: bool = False) -> "ParameterAxis":
        """Return a parameter's axis. With `whole`, a continuous range has only whole numbers."""
        span = parameter.span
        if span is None:
            values = [v for at, v in enumerate(parameter.listed) if v not in parameter.listed[:at]]
            if len(values) == 1 or not all(type(value) in (int, float) for value in values):
                return ParameterAxis(parameter.name, values, None)
        elif span.step is None:
            values = _fine_values(span.start, span.to, whole)
        else:
            last = int(parameter.count()) - 1
            steps = min(last, 10 * _STEPS)
            values = [parameter.value(last * step // steps) for step in range(steps + 1)]
        values = sorted(set(values))
        to_scale, _ = _even_scale(values[0], values[-1])
        scaled = np.array([to_scale(value) for value in values], float)
        return ParameterAxis(
            parameter.name, values, (scaled - scaled[0]) / (scaled[-1] - scaled[0])
        )

    def __len__(self) -> int:
        return len(self.values)

    def nearest(self, positions: Floats) -> Array:
        """Return the place of the value that is nearest to each position."""
        assert self.positions is not None
        return np.searchsorted((self.positions[1:] + self.positions[:-1]) / 2, positions)

    def scattered(self, uniforms: Floats, center: int | None, width: float) -> Array:
        """Turn uniform numbers into places: anywhere, or within a `width` about the `center`."""
        if self.positions is None:
            if center is None or width >= 1:
                return (uniforms * len(self)).astype(int)
            anywhere = (uniforms / width * len(self)).astype(int)
            return np.where(uniforms < width, anywhere, center)
        gaps = np.diff(self.positions)
        if center is None:  # each end gets as large a share as its neighbor
            return self.nearest(uniforms * (1 + (gaps[0] + gaps[-1]) / 2) - gaps[0] / 2)
        # However narrow the width, it reaches the neighboring values.
        reach = max(width / 2, 0.75 * gaps[max(center - 1, 0) : center + 1].max())
        return self.nearest(self.positions[center] + reach * (2 * uniforms - 1))


def _even_scale(low: float, high: float) -> tuple[Callable[[float], float], ...]:
    """Return a function to the scale of a range, and its inverse: probit, log, or the values'."""
    if low > 0 and high < 1:
        return NormalDist().inv_cdf, NormalDist().cdf
    if low > 0 and high >= _LOG_RATIO * low:
        return math.log, math.exp
    return float, float


def _fine_values(low: float, high: float, whole: bool) -> list[int | float]:
    """Return values that fill a range, each with no more digits than tell it from the next."""
    to_scale, from_scale = _even_scale(low, high)
    exact = [from_scale(x) for x in np.linspace(to_scale(low), to_scale(high), _STEPS + 1).tolist()]
    values = [as_number(low), as_number(high)]
    for value, following in pairwise(exact[1:]):
        digits = -math.floor(math.log10(max(following - value, 1e-300)))
        values.append(as_number(float(round(value, min(digits, 0) if whole else digits))))
    return [value for value in values if low <= value <= high]


@dataclass(frozen=True)
class ParameterGrid:
    """A grid has an axis for each parameter that a design uses. Points are (points, axes)."""

    axes: Sequence[ParameterAxis]

    @cached_property
    def count(self) -> int:
        return math.prod(map(len, self.axes))

    @property
    def middle(self) -> GridPoint:
        return tuple((len(axis) - 1) // 2 for axis in self.axes)

    def values(self, point: GridPoint) -> dict[str, Any]:
        """Return each parameter's value at a point, by its name."""
        return {axis.name: axis.values[place] for axis, place in zip(self.axes, point, strict=True)}

    def every_point(self) -> Array:
        return np.indices([len(axis) for axis in self.axes]).reshape(len(self.axes), self.count).T

    def scattered(
        self,
        generator: np.random.Generator,
        count: int,
        center: GridPoint | None = None,
        width: float = 1.0,
    ) -> Array:
        """Return a Latin hypercube of points: anywhere, or within a `width` about the `center`."""
        points = np.zeros((count, len(self.axes)), int)
        for place, axis in enumerate(self.axes):
            uniforms = (generator.permutation(count) + generator.random(count)) / count
            points[:, place] = axis.scattered(uniforms, center[place] if center else None, width)
        return points

    def coordinates(self, points: Array) -> Floats:
        """Return the points from −1 to 1. An axis with no order has a column for each value."""
        columns = []
        for axis, places in zip(self.axes, points.T, strict=True):
            if axis.positions is None:
                columns += [(places == place) - 1 / len(axis) for place in range(len(axis))]
            else:
                columns.append(2 * axis.positions[places] - 1)
        return np.array(columns).T


def as_points(points: Array) -> list[GridPoint]:
    """Return the distinct rows of an array of points, in their order."""
    return list(dict.fromkeys(map(tuple, points.tolist())))
