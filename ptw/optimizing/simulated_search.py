"""The search over simulated figures, which are smooth but noisy.

Each round simulates scattered points, each with its own seed, so that their errors average out. A
`Surface` is fitted to all so far, and the next round is held in a smaller box about its optimum.
The answer aims inside each constraint, and is then checked on fresh trials, whose figures are the
ones reported. If it fails, those trials join the surface, and another answer is checked.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ptw.arrays import Array, Floats
from ptw.optimizing.candidates import Candidate, HeldAxis, SearchOutcome
from ptw.optimizing.goals import Goals
from ptw.optimizing.grid import GridPoint, ParameterGrid, as_points
from ptw.optimizing.surface import Surface
from ptw.planning.rate import SAFETY


class _Round(NamedTuple):
    #: Its share of the trials of the search.
    share: float
    #: Its box, as a share of each parameter's range.
    width: float


_ROUNDS = (
    _Round(0.12, 1),
    _Round(0.16, 0.7),
    _Round(0.2, 0.5),
    _Round(0.24, 0.35),
    _Round(0.28, 0.2),
)
#: The share of a design's trials that its first check takes. Later ones go beyond the budget.
CHECK_SHARE = 0.2
MOST_CHECKS = 3
#: A round has from so many to so many points for each parameter and one more, up to the most.
_POINTS_PER_AXIS = (2, 7)
_MOST_POINTS = 48
FEWEST_TRIALS = 20
#: A truth under which no constraint is near its limit gets this share of the others' trials.
_SLACK_TRUTH_SHARE = 0.3
#: The surface's optimum is sought among this many points in each of these boxes in turn.
_POOL = 500
_WIDTHS = (1.0, 0.6, 0.3, 0.15, 0.08, 0.04, 0.02)

#: It takes points, and returns each one's objective and how far it misses the constraints.
_Judge = Callable[[Array], tuple[Floats, Floats]]


class Simulator(Protocol):
    """A simulator runs one design's candidates."""

    def allows(self, point: GridPoint) -> bool:
        """Say whether the file's keys are valid at this point."""

    def simulate(self, points: Sequence[GridPoint], trials: Sequence[int]) -> list[Candidate]:
        """Simulate each point on a seed of its own, with so many trials for each of its runs."""

    def check(self, point: GridPoint, number: int) -> Candidate:
        """Simulate a point on the fresh trials of the check with this number, from 0."""


class SimulatedSearch:
    """This is one design's search."""

    def __init__(
        self,
        grid: ParameterGrid,
        goals: Goals,
        simulator: Simulator,
        generator: np.random.Generator,
    ) -> None:
        self._grid = grid
        self._goals = goals
        self._simulator = simulator
        self._generator = generator
        self._tried: list[Candidate] = []

    def run(
        self, start: GridPoint, trials: float, check_trials: int, candidates: float = math.inf
    ) -> SearchOutcome:
        """Search from a `start` that the file allows, with so many `trials` in all.

        There is time to set up about so many `candidates`.
        """
        fewest, usual = (each * (len(self._grid.axes) + 1) for each in _POINTS_PER_AXIS)
        count = int(min(max(candidates / len(_ROUNDS), fewest), usual, _MOST_POINTS))
        points = self._allowed([start, *self._anywhere(count)], count)
        weights = np.ones(len(self._goals.runs))
        for number, (share, width) in enumerate(_ROUNDS):
            if number and (surface := self._surface()):
                center = self._optimum(_within_limits(surface, surface.limits), start)
                points = self._allowed([center, *self._promising(surface, center, width)], count)
                weights = self._run_weights(surface, center)
            each = weights / weights.sum() * share * trials / len(points)
            counts = [max(round(some), FEWEST_TRIALS) for some in each]
            self._tried += self._simulator.simulate(points, counts)
        return self._confirmed(start, check_trials)

    def _surface(self) -> Surface | None:
        """Fit the candidates that have every figure, if any has."""
        usable = [one for one in self._tried if np.isfinite(one.figures).all()]
        return Surface(self._grid, self._goals, usable) if usable else None

    def _anywhere(self, count: int) -> list[GridPoint]:
        """Return `count` scattered points, and more to take the places of any that are refused."""
        tries = [self._grid.scattered(self._generator, count) for _ in range(10)]
        return as_points(np.vstack(tries))

    def _allowed(self, points: Sequence[GridPoint], count: int) -> list[GridPoint]:
        """Return the first `count` distinct points that the file allows."""
        found = []
        for point in dict.fromkeys(points):
            if self._simulator.allows(point):
                found.append(point)
            if len(found) == count:
                break
        return found

    def _promising(self, surface: Surface, center: GridPoint, width: float) -> list[GridPoint]:
        """Return points in a box, in random order, without those that are plainly far off."""
        points = self._grid.scattered(self._generator, _POOL, center, width)
        points = np.array(as_points(points))
        means, sds = surface.means_and_sds(points)
        hopeful = means - sds
        misses = np.maximum(hopeful - surface.limits, 0)[:, 1:] / surface.spreads[1:]
        merits = hopeful[:, 0] / surface.spreads[0] + 2 * misses.sum(axis=1)
        kept = np.argsort(merits, kind="stable")[: max(len(points) // 4, 8)]
        return as_points(points[np.sort(kept)])

    def _run_weights(self, surface: Surface, center: GridPoint) -> Floats:
        """Return each run's relative number of trials: fewer if none of its constraints binds."""
        (means,), (sds,) = surface.means_and_sds(np.array([center]))
        near = means + 3 * sds + 0.3 * surface.spreads > surface.limits
        weights = np.full(len(self._goals.runs), _SLACK_TRUTH_SHARE)
        for binds, (_, runs) in zip(near, self._goals.columns, strict=True):
            if binds:
                weights[runs] = 1.0
        return weights

    def _optimum(self, judge: _Judge, fallback: GridPoint) -> GridPoint:
        """Return the best point on the surface that the file allows."""
        known = np.array([candidate.point for candidate in self._tried])
        ranked = _ranked_points(self._grid, judge, known, self._generator, self._simulator.allows)
        return next(filter(self._simulator.allows, ranked), fallback)

    def _confirmed(self, start: GridPoint, check_trials: int) -> SearchOutcome:
        checks: list[Candidate] = []
        while len(checks) < MOST_CHECKS:
            point = start
            if surface := self._surface():
                point = self._optimum(_safely_within_limits(surface, check_trials), start)
                hopeless = _within_limits(surface, surface.limits)(np.array([point]))[1][0] > 0
                # To check one design until it passes would prove nothing.
                if checks and (hopeless or point in [check.point for check in checks]):
                    break
            checks.append(self._simulator.check(point, len(checks)))
            self._tried.append(checks[-1])
            if surface is None or self._goals.holds(checks[-1].figures).all():
                break
        return self._outcome(checks)

    def _outcome(self, checks: list[Candidate]) -> SearchOutcome:
        """Rank the other candidates by the surface, since their own figures are noisy."""
        *failed, answer = checks
        others = [one for one in self._tried if all(one is not check for check in checks)]
        refuted = [(check, False) for check in failed]
        surface = self._surface()
        if surface is None:
            return SearchOutcome(answer, [(one, False) for one in others], None, len(checks))
        judge = _within_limits(surface, surface.limits)
        objective, misses = judge(np.array([candidate.point for candidate in others]))
        order = np.lexsort((objective, misses)).tolist()
        ranked = [(others[place], bool(misses[place] == 0)) for place in order]
        landscape = _FittedLandscape(self._grid, surface, [answer, *others], self._simulator.allows)
        return SearchOutcome(answer, ranked + refuted, landscape, len(checks))


def _within_limits(surface: Surface, limits: Floats) -> _Judge:
    """Return a judge that takes the surface at its word."""

    def judge(points: Array) -> tuple[Floats, Floats]:
        means = surface.means(points)
        misses = np.maximum(means - limits, 0) / surface.spreads
        return means[:, 0], misses[:, 1:].sum(axis=1)

    return judge


def _safely_within_limits(surface: Surface, check_trials: int) -> _Judge:
    """Return a judge that wants room for the errors of the surface and of the check."""

    def judge(points: Array) -> tuple[Floats, Floats]:
        means, sds = surface.means_and_sds(points)
        errors = np.hypot(sds, surface.unit_errors / math.sqrt(check_trials))
        excesses = (means - surface.limits)[:, 1:]
        lacking_room = np.clip(excesses / np.maximum(errors[:, 1:], 1e-12) + SAFETY, 0, SAFETY)
        beyond = np.maximum(excesses, 0) / surface.spreads[1:]
        # Room is counted in half errors. So where a constraint leaves none, whatever the
        # parameters, the objective still decides.
        misses = np.ceil(2 * lacking_room) + 100 * beyond
        return means[:, 0] + sds[:, 0], misses.sum(axis=1)

    return judge


def _ranked_points(
    grid: ParameterGrid,
    judge: _Judge,
    known: Array,
    generator: np.random.Generator,
    allows: Callable[[GridPoint], bool],
    held: HeldAxis | None = None,
) -> list[GridPoint]:
    """Return points, best first, from ever smaller boxes about the best that the file allows."""
    points = np.zeros((0, len(grid.axes)), int)
    scores = np.zeros((2, 0))
    ranked: list[GridPoint] = []
    center = None
    for width in _WIDTHS:
        fresh = grid.scattered(generator, _POOL, center, width)
        if center is None:
            fresh = np.vstack([known, fresh])
        if held:
            fresh[:, held.axis] = fresh[:, held.axis].clip(held.places[0], held.places[-1])
        fresh = np.array(as_points(fresh))
        points = np.vstack([points, fresh])
        scores = np.hstack([scores, judge(fresh)])
        ranked = as_points(points[np.lexsort(scores)])
        center = next(filter(allows, ranked[:_POOL]), ranked[0])
    return ranked


class _FittedLandscape:
    """This landscape is read off the surface."""

    def __init__(
        self,
        grid: ParameterGrid,
        surface: Surface,
        tried: Sequence[Candidate],
        allows: Callable[[GridPoint], bool],
    ) -> None:
        self._grid = grid
        self._surface = surface
        self._known = np.array([candidate.point for candidate in tried])
        self._allows = allows

    def best_objective(self, limits: Floats, held: HeldAxis | None = None) -> float:
        judge = _within_limits(self._surface, self._surface.scaled(limits))
        generator = np.random.default_rng(0)
        ranked = _ranked_points(self._grid, judge, self._known, generator, self._allows, held)
        for point in filter(self._allows, ranked[:_POOL]):
            (objective,), (misses,) = judge(np.array([point]))
            return math.nan if misses else self._surface.objective(objective)
        return math.nan
