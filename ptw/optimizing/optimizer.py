"""Searching each design of a file: the choice of method, the budget, the seeds and the progress."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ptw import limits
from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.optimizing.budget import CORES, lattice_seconds, run_seconds, trial_seconds
from ptw.optimizing.candidates import CONFIRMED, SEARCHED, Candidate, SearchOutcome
from ptw.optimizing.design_space import DesignSpace
from ptw.optimizing.exact_search import exact_search
from ptw.optimizing.goals import Goals
from ptw.optimizing.grid import GridPoint, as_points
from ptw.optimizing.keys import USUAL_MINUTES, OptimizeKeys
from ptw.optimizing.optimum import Optimum
from ptw.optimizing.simulated_search import CHECK_SHARE, FEWEST_TRIALS, SimulatedSearch
from ptw.planning.evaluator import Evaluation, Evaluator
from ptw.results.simulated import Progress
from ptw.scenario.counted import uncounted
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import changed

#: A design's cost, and whether it suits the lattice, are judged at so many scattered points.
_PROBES = 12
#: A search is exact only if its budget allows so many candidates, or all that there are.
_FEWEST_EXACT = 60
#: This share of the time goes to trials. The rest sets up the candidates' runs.
_SIMULATING_SHARE = 0.75
#: To see which figures a design has, a few trials are enough.
_FEW_TRIALS = 8
#: To tell the user how long a search will take, trials are timed for about so many seconds.
_TIMING_SECONDS = 0.1


@dataclass
class _Work:
    """This counts the work that is done, in the budget's seconds, and shows its share."""

    total: float
    show: Progress | None
    done: float = 0.0

    def step(self, seconds: float) -> Progress:
        """Return the progress of a step of so many seconds, which is counted as done."""
        start = self.done
        self.done += seconds

        def advance(share: float) -> None:
            if self.show:
                self.show(min((start + share * seconds) / self.total, 0.99))

        return advance


@dataclass
class DesignOptimizer:
    """This searches one design. Making it judges the cost, and chooses the method."""

    space: DesignSpace
    goals: Goals
    #: The seconds of the budget that it may take, if it is exact.
    seconds: float
    #: The time of one exact candidate, which is infinite if they are simulated; and of one trial.
    candidate_seconds: float = field(init=False)
    trial_seconds: float = field(init=False)
    #: Whether the design suits the lattice, but the budget does not.
    too_slow_for_exact: bool = field(init=False)

    def __post_init__(self) -> None:
        space = self.space
        scattered = as_points(space.grid.scattered(np.random.default_rng(0), _PROBES))
        probes = [runs for point in (space.start, *scattered) if (runs := self.runs_at(point))]
        self.trial_seconds = statistics.mean(trial_seconds(run) for runs in probes for run in runs)
        most = self.seconds / min(max(space.grid.count, _PROBES), _FEWEST_EXACT)
        exact = statistics.mean(lattice_seconds(runs, 3 * most) for runs in probes)
        self.candidate_seconds = exact if exact <= max(most, 0.1) else math.inf
        self.too_slow_for_exact = not self.exact and not any(map(uncounted, probes[0]))

    @property
    def exact(self) -> bool:
        return self.candidate_seconds < math.inf

    @property
    def searched(self) -> bool:
        """Say whether there is more than one candidate."""
        return self.space.grid.count > 1

    @property
    def exact_candidates(self) -> int:
        """Return how many exact candidates the budget allows."""
        allowed = max(int(self.seconds / self.candidate_seconds), _FEWEST_EXACT)
        return min(allowed, self.space.grid.count)

    def runs_at(self, point: GridPoint) -> list[Scenario]:
        """Return the scenarios that the goals need at a point; none if it is refused."""
        scenarios = self.space.scenarios(point)
        return [run.scenario(scenarios) for run in self.goals.runs] if scenarios else []

    def check_figures(self, evaluator: Evaluator) -> None:
        """Refuse a goal that the design has no figure for. Simulate if only that gives it."""
        runs = self.runs_at(self.space.start)
        if self.exact:
            figures, _ = self.goals.read(evaluator.solve([runs], 0.0))
            if not np.isnan(figures).any():
                return
            self.candidate_seconds = math.inf
        few = [changed(run, seed=0, replications=_FEW_TRIALS) for run in runs]
        self.goals.refuse_missing_figures(
            self.space.name, evaluator.simulate(few, self.goals.wanted)
        )

    def measured_seconds(self, evaluator: Evaluator, trials: float) -> float:
        """Return the time on one core that the search will take, by timing a few trials."""
        if self.exact:
            return self.exact_candidates * self.candidate_seconds
        sample = max(int(min(_TIMING_SECONDS / self.trial_seconds, trials / 20)), FEWEST_TRIALS)
        run = changed(self.runs_at(self.space.start)[0], seed=0, replications=sample)
        share = 1 / _SIMULATING_SHARE if self.searched else CHECK_SHARE
        return evaluator.measure_closely(run) * trials * share

    def run(self, evaluator: Evaluator, seed: int, trials: float, work: _Work) -> Optimum:
        """Search the design, with so many `trials` in all if it is simulated."""
        space = self.space
        generator = np.random.default_rng(seed)
        if self.exact:
            solver = _Solver(self, evaluator, work)
            budget = self.exact_candidates
            outcome = exact_search(space.grid, self.goals, solver, space.start, budget, generator)
        else:
            simulator = _Simulator(self, evaluator, work, seed, trials)
            if self.searched:
                search = SimulatedSearch(space.grid, self.goals, simulator, generator)
                spare_seconds = trials * self.trial_seconds * (1 / _SIMULATING_SHARE - 1)
                candidates = spare_seconds / sum(map(run_seconds, self.runs_at(space.start)))
                outcome = search.run(
                    space.start, trials * (1 - CHECK_SHARE), simulator.check_trials, candidates
                )
            else:
                outcome = SearchOutcome(simulator.check(space.start, 0), [], checks=1)
        return Optimum(space, self.goals, outcome, self.too_slow_for_exact)

    def read(self, evaluations: Sequence[Evaluation], place: int) -> tuple[Floats, Floats]:
        """Return the figures and errors of the candidate at this place, from a batch's runs."""
        count = len(self.goals.runs)
        return self.goals.read(evaluations[place * count : (place + 1) * count])


@dataclass
class _Solver:
    """This computes one design's candidates on the lattice."""

    design: DesignOptimizer
    evaluator: Evaluator
    work: _Work

    def __call__(self, points: Sequence[GridPoint]) -> list[Candidate]:
        design = self.design
        runs = {}
        for point in points:
            scenarios = design.runs_at(point)
            if reason := next(filter(None, map(uncounted, scenarios)), None):
                design.space.refusals[point] = (
                    f"{reason[0]}: rules out the lattice, since {reason[1]}"
                )
            elif scenarios:
                runs[point] = scenarios
        if not runs:
            return []
        seconds = len(runs) * design.candidate_seconds
        evaluations = self.evaluator.solve(list(runs.values()), seconds)
        self.work.step(seconds)(1.0)
        return [Candidate(point, *design.read(evaluations, at)) for at, point in enumerate(runs)]


class _Simulator:
    """This simulates one design's candidates.

    The checks take the seeds just after the search's, and so all designs are compared on the same
    patients. The seeds of the candidates are drawn.
    """

    def __init__(
        self, design: DesignOptimizer, evaluator: Evaluator, work: _Work, seed: int, trials: float
    ) -> None:
        self._design = design
        self._evaluator = evaluator
        self._work = work
        self._seed = seed
        self._seeds = np.random.default_rng([seed, 1])
        each = trials * CHECK_SHARE / len(design.space.study.scenarios)
        self.check_trials = min(max(int(float(f"{each:.2g}")), FEWEST_TRIALS), limits.REPLICATIONS)

    def allows(self, point: GridPoint) -> bool:
        return self._design.space.allows(point)

    def simulate(self, points: Sequence[GridPoint], trials: Sequence[int]) -> list[Candidate]:
        seeds = self._seeds.integers(10**15, size=len(points)).tolist()
        return self._candidates(dict(zip(points, seeds, strict=True)), trials, SEARCHED)

    def check(self, point: GridPoint, number: int) -> Candidate:
        trials = [self.check_trials] * len(self._design.goals.runs)
        (candidate,) = self._candidates(
            {point: (self._seed + 1 + number) % 2**63}, trials, CONFIRMED
        )
        return candidate

    def _candidates(
        self, seeds: dict[GridPoint, int], trials: Sequence[int], method: str
    ) -> list[Candidate]:
        design = self._design
        trials = tuple(min(count, limits.REPLICATIONS) for count in trials)
        scenarios = [
            changed(run, seed=seed, replications=count)
            for point, seed in seeds.items()
            for run, count in zip(design.runs_at(point), trials, strict=True)
        ]
        progress = self._work.step(len(seeds) * sum(trials) * design.trial_seconds)
        evaluations = self._evaluator.simulate(scenarios, design.goals.wanted, progress)
        return [
            Candidate(point, *design.read(evaluations, place), method, trials, seed)
            for place, (point, seed) in enumerate(seeds.items())
        ]


def optimize_designs(
    spaces: Sequence[DesignSpace],
    keys: OptimizeKeys,
    seed: int,
    evaluator: Evaluator,
    progress: Progress | None,
    tell_seconds: Callable[[float], None],
) -> list[Optimum]:
    """Search each design in turn. `tell_seconds` is told the time on one core, once it is known."""
    seconds = 60 * CORES * (keys.minutes or USUAL_MINUTES)
    each = seconds / max(sum(space.grid.count > 1 for space in spaces), 1)
    designs = [
        DesignOptimizer(space, Goals(keys, space.study.scenarios, space.truth_labels()), each)
        for space in spaces
    ]
    for design in designs:
        design.check_figures(evaluator)
    if keys.trials and all(design.exact for design in designs):
        raise BadKey("optimize.trials", "is not used, since the search is exact; give minutes")
    exact_seconds = sum(
        one.exact_candidates * one.candidate_seconds for one in designs if one.exact
    )
    # Each simulated design gets as many trials, so that their figures are equally precise.
    cost_of_a_trial = sum(
        design.trial_seconds * (1 if design.searched else CHECK_SHARE)
        for design in designs
        if not design.exact
    )
    trials = 0.0
    if cost_of_a_trial:
        left = max(seconds - exact_seconds, each * CHECK_SHARE)
        trials = keys.trials or _SIMULATING_SHARE * left / cost_of_a_trial
    tell_seconds(sum(design.measured_seconds(evaluator, trials) for design in designs))
    work = _Work(exact_seconds + trials * cost_of_a_trial, progress)
    return [design.run(evaluator, seed, trials, work) for design in designs]
