"""The search over exact figures, which are jagged but have no noise.

If the budget allows, every point is tried. Otherwise the search starts from scattered points, and
then breeds: each new point is a short or long step from one of the best so far. The best are ranked
by the objective plus a penalty for missed constraints. Several penalties take turns, since the
optimum lies on the edge of what is allowed, and is best approached from both sides.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ptw.arrays import Array, Floats
from ptw.optimizing.candidates import Candidate, HeldAxis, SearchOutcome, figures_of_all
from ptw.optimizing.goals import Goals
from ptw.optimizing.grid import GridPoint, ParameterGrid, as_points
from ptw.optimizing.scales import FigureScale

#: It returns the candidates at those of some points that the file allows.
Solver = Callable[[Sequence[GridPoint]], list[Candidate]]

#: This many points are computed at once, whatever the number of workers.
_BATCH = 48
#: What a miss of one SD of a constraint's figures costs, in SDs of the objective.
_PENALTIES = (1.0, 4.0, 30.0)
#: A parent's rank is exponential with this mean, which doubles while no new point is found.
_MEAN_RANK = 4.0
#: The search ends if it has bred this many batches' worth of points without filling one.
_MOST_ATTEMPTS = 12


def exact_search(
    grid: ParameterGrid,
    goals: Goals,
    solve: Solver,
    start: GridPoint,
    budget: int,
    generator: np.random.Generator,
) -> SearchOutcome:
    """Try at most `budget` points, among them `start`, which the file allows."""
    tried: list[Candidate] = []
    if grid.count <= budget:
        points = as_points(grid.every_point())
        for first in range(0, len(points), _BATCH):
            tried += solve(points[first : first + _BATCH])
        return _outcome(goals, tried)
    scattered = grid.scattered(generator, min(_BATCH, budget // 3))
    batch = list(dict.fromkeys([start, *as_points(scattered)]))
    seen: set[GridPoint] = set()
    # A point that the file refuses costs little, but the search must end even if nearly all are.
    while batch and len(seen) < 4 * budget:
        seen.update(batch)
        tried += solve(batch)
        room = min(_BATCH, budget - len(tried), max(budget // 8, 4))
        batch = _new_points(grid, goals, tried, seen, room, generator)
    return _outcome(goals, tried)


def _objective_and_misses(goals: Goals, figures: Floats) -> tuple[Floats, Floats]:
    """Return each row's objective, lower being better, and the sum of its misses, both in SDs."""
    excesses = np.zeros(figures.shape)
    for column, (values, limit) in enumerate(zip(figures.T, goals.limits, strict=True)):
        scale = FigureScale.of(values, limit)
        scaled = scale.scaled(values)
        origin = scale.scaled(np.array(limit)) if column else 0.0
        early = scaled[:_BATCH][np.isfinite(scaled[:_BATCH])]  # these are of the whole grid
        spread = early.std() if len(early) else 0.0
        excesses[:, column] = goals.signs[column] * (scaled - origin) / max(spread, 1e-9)
    misses = np.where(goals.holds(figures), 0.0, np.maximum(excesses, 1e-12)).sum(axis=1)
    return np.nan_to_num(excesses[:, 0], nan=np.inf), np.nan_to_num(misses, nan=np.inf)


def _new_points(
    grid: ParameterGrid,
    goals: Goals,
    tried: list[Candidate],
    seen: set[GridPoint],
    count: int,
    generator: np.random.Generator,
) -> list[GridPoint]:
    if count <= 0:
        return []
    objective, misses = _objective_and_misses(goals, figures_of_all(tried))
    points = np.array([candidate.point for candidate in tried])
    rankings = [points[np.argsort(objective + w * misses, kind="stable")] for w in _PENALTIES]
    found: dict[GridPoint, None] = {}
    for point in _offspring(grid, rankings, generator):
        if point not in seen:
            found[point] = None
        if len(found) == count:
            break
    return list(found)


def _offspring(
    grid: ParameterGrid, rankings: list[Array], generator: np.random.Generator
) -> Iterator[GridPoint]:
    """Yield points near the best of each ranking in turn, and then near ever worse ones."""
    sizes = np.array([len(axis) for axis in grid.axes])
    unordered = np.array([axis.positions is None for axis in grid.axes])
    shape = (_BATCH * len(rankings), len(sizes))
    for attempt in range(_MOST_ATTEMPTS):
        ranks = generator.exponential(_MEAN_RANK * 2**attempt, (3, _BATCH)).astype(int)
        by_ranking = [ranking[ranks % len(ranking)] for ranking in rankings]
        parent, one, other = np.stack(by_ranking, axis=2).reshape(3, *shape)
        # A step's length is even on a log scale, from one place to a quarter of the axis.
        lengths = np.maximum(sizes / 4, 2) ** generator.random(shape)
        steps = lengths.astype(int) * generator.choice([-1, 1], shape)
        moved = np.where(unordered, generator.integers(sizes, size=shape), parent + steps)
        children = np.where(generator.random(shape) < min(2 / len(sizes), 0.7), moved, parent)
        # The difference between two good points tends to run along the edge of a constraint.
        along_edge = np.where(unordered, parent, parent + one - other)
        children = np.where(generator.random((shape[0], 1)) < 0.35, along_edge, children)
        yield from as_points(children.clip(0, sizes - 1))


def _outcome(goals: Goals, tried: list[Candidate]) -> SearchOutcome:
    objective, misses = _objective_and_misses(goals, figures_of_all(tried))
    best, *others = np.lexsort((objective, misses)).tolist()
    ranked = [(tried[place], bool(misses[place] == 0)) for place in others]
    return SearchOutcome(tried[best], ranked, _TriedPoints(goals, tried) if others else None)


class _TriedPoints:
    """This landscape has only the candidates that were tried."""

    def __init__(self, goals: Goals, tried: list[Candidate]) -> None:
        self._goals = goals
        self._points = np.array([candidate.point for candidate in tried])
        self._figures = figures_of_all(tried)

    def best_objective(self, limits: Floats, held: HeldAxis | None = None) -> float:
        allowed = self._goals.holds(self._figures, limits).all(axis=1)
        if held:
            allowed &= np.isin(self._points[:, held.axis], held.places)
        sign = self._goals.objective.sign
        return float(sign * min(sign * self._figures[allowed, 0], default=math.nan))
