"""How a design's best objective changes if a parameter is held, or a constraint's limit moves."""

from typing import NamedTuple

import numpy as np

from ptw.arrays import Floats
from ptw.optimizing.candidates import HeldAxis, Landscape
from ptw.optimizing.goals import Goal, Goals
from ptw.optimizing.grid import ParameterAxis
from ptw.optimizing.scales import FigureScale

#: A parameter is held in at most this many parts of its range.
_MOST_PARTS = 9
#: A limit is moved by these steps: in probits or logs, or else as shares of its size.
_MOVES = np.linspace(-0.3, 0.3, 7)


class ObjectiveCurve(NamedTuple):
    """This is the best objective at some values of a parameter or limit, or NaN if none."""

    values: list[object]
    objectives: Floats


def held_curve(
    landscape: Landscape, goals: Goals, place: int, axis: ParameterAxis
) -> ObjectiveCurve:
    """Return the best objective with one parameter held, and the others free to make up for it."""
    parts = len(axis) if axis.positions is None else min(len(axis), _MOST_PARTS)
    values = []
    objectives = []
    for places in np.array_split(np.arange(len(axis)), parts):
        values.append(axis.values[places[len(places) // 2]])
        held = HeldAxis(place, range(places[0], places[-1] + 1))
        objectives.append(landscape.best_objective(goals.limits, held))
    return ObjectiveCurve(values, np.array(objectives))


def limit_curve(
    landscape: Landscape, goals: Goals, constraint: Goal, figure: float
) -> ObjectiveCurve:
    """Return the best objective as one limit moves. `figure` is the answer's own, for its scale."""
    scale = FigureScale.of(np.array([figure]), constraint.limit)
    size = 1.0 if scale.probit or scale.log else max(abs(constraint.limit), abs(figure))
    moved = scale.unscaled(scale.scaled(np.array(constraint.limit)) + size * _MOVES)
    objectives = []
    for limit in moved:
        limits = goals.limits.copy()
        limits[goals.columns_of(constraint)] = limit
        objectives.append(landscape.best_objective(limits))
    return ObjectiveCurve(moved.tolist(), np.array(objectives))
