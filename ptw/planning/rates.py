"""How often a design makes a claim: exactly where that is quick, else on common random numbers."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from ptw.analyses.contract import Judgement
from ptw.arrays import Array
from ptw.engines.enumerate import Enumeration, obstacle
from ptw.engines.growth import TooLarge
from ptw.numerics.moments import Figure
from ptw.parallel.sharing import Sharing
from ptw.planning.cache_keys import allocation_key, scenario_key, trials_key
from ptw.planning.lattice_passes import LatticePasses
from ptw.planning.plan_progress import PlanProgress
from ptw.planning.rate import GROUPS, Rate, estimate_rate
from ptw.planning.runs import SEARCH, DeclaredClaims, FinishedTrials, JudgedPiece, search_blocks
from ptw.results.blocks import pace_kind
from ptw.results.simulated import simulate_scenarios
from ptw.scenario import consistency
from ptw.scenario.scenario import Scenario

#: Enumerating this many states takes a fraction of a second: about 75 patients on two arms.
QUICK_STATES = 80_000
#: Trials are kept for another test level, up to this many bytes; more are simulated again.
_KEPT_BYTES = 200 * 2**20

#: A function of the claims that returns (events, trials): which events happen in each trial.
EventFinder = Callable[[Judgement], Array]


class _KeptRun(NamedTuple):
    pieces: list[FinishedTrials]
    nbytes: int


class Rates:
    """This computes the chances of events in any scenarios, and reuses work where it can.

    It takes the lattice if that is quick, or else enumeration, or else simulation. With
    `keep_trials`, trials stay in memory, so that another level of the test needs no new run.
    """

    def __init__(self, *, keep_trials: bool, sharing: Sharing, progress: PlanProgress) -> None:
        self._sharing = sharing
        self._progress = progress
        self._lattice = LatticePasses()
        #: For each allocation, the fewest patients that proved too many to enumerate.
        self._too_many_to_enumerate: dict[str, int] = {}
        #: The runs that are kept, the least recently used first.
        self._kept: dict[str, _KeptRun] = {}
        self._bytes_allowed = _KEPT_BYTES if keep_trials else 0
        #: The fewest patients, over all of a run's trials, that proved too many to keep.
        self._too_many_to_keep = math.inf

    def of(self, scenario: Scenario, find_events: EventFinder) -> list[Rate]:
        """Return the rate of each event. They are counted, so it is no matter how a run is cut."""
        counts_by_piece: list[Any] = []
        trials = np.zeros(GROUPS)
        exact = False
        for claims, numbers, weights in self._claims(scenario):
            events = find_events(claims)
            if weights is None:
                weights = np.ones(claims.better.shape[-1])
            if numbers is None:  # exact states have no noise, so they all go in the first group
                counts_by_piece.append(np.outer(events @ weights, np.eye(1, GROUPS)))
                trials[0] += weights.sum()
                exact = True
            else:
                group = (numbers % GROUPS).astype(np.intp)
                counts_by_piece.append([np.bincount(group, weights * e, GROUPS) for e in events])
                trials += np.bincount(group, weights, GROUPS)
        counts = np.sum(counts_by_piece, axis=0)
        return [estimate_rate(of_event, trials, exact=exact) for of_event in counts]

    def simulated_figures(self, scenarios: list[Scenario]) -> list[list[Figure]]:
        """Simulate every figure of some variations of a design, as `ptw simulate` would."""
        sharing = self._sharing
        seconds = sharing.seconds(search_blocks(scenarios[0])) * len(scenarios)
        for scenario in scenarios:
            sharing.pace.costs[pace_kind(scenario)] = sharing.pace.costs[SEARCH]
        page = sharing.notebook.page([scenario_key(scenario) for scenario in scenarios])
        answers = simulate_scenarios(
            scenarios,
            sharing.machines_for(seconds),
            page if seconds >= sharing.slow or list(page) else None,
            self._progress.confirmed,
            pace=sharing.pace,
        )
        return [answer.figures for answer in answers]

    def is_exact(self, scenario: Scenario) -> bool:
        """Say whether the scenario's rates will be exact, as far as is known yet."""
        too_many = self._too_many_to_enumerate.get(allocation_key(scenario), math.inf)
        enumerable = scenario.patients < too_many and not obstacle(scenario)
        return enumerable or self._lattice.is_quick(scenario)

    def worst_common_value(self, scenario: Scenario) -> float | None:
        """Return the equal success probability with the highest error, if the lattice gives it."""
        return self._lattice.worst_common_value(scenario)

    def _claims(self, scenario: Scenario) -> Iterator[DeclaredClaims]:
        """Yield what the scenario's trials declare, from the cheapest source."""
        if self._lattice.is_quick(scenario):
            yield from self._lattice.claims(scenario)
            return
        key = trials_key(scenario)
        page = self._sharing.notebook.page("judged again", scenario_key(scenario))
        if saved := list(page):
            yield from saved[0]
        elif key not in self._kept:
            yield from self._run_and_keep(key, scenario)
        elif self._judging_again_is_quicker(scenario, self._kept[key].pieces[0]):
            claims = self._judge_again(key, scenario)
            if claims[0].numbers is not None and self._is_slow(scenario):
                page.append(claims)  # or a resumed plan would simulate them for this level
            yield from claims
        else:
            self._bytes_allowed = 0
            self._kept.clear()
            yield from self._run_and_keep(key, scenario)

    def _judge_again(self, key: str, scenario: Scenario) -> list[DeclaredClaims]:
        run = self._kept.pop(key)
        self._kept[key] = run  # it is now the most recently used
        claims = []
        for piece in run.pieces:
            claims.append(piece.claims(scenario))
            self._progress.searched(0)
        return claims

    def _is_slow(self, scenario: Scenario) -> bool:
        return self._sharing.seconds(search_blocks(scenario)) >= self._sharing.slow

    def _judging_again_is_quicker(self, scenario: Scenario, piece: FinishedTrials) -> bool:
        """Time one piece. If the test is the slow part, a new run on all cores is quicker."""
        numbers = piece.results.number
        if numbers is None or not self._is_slow(scenario):
            return True
        machines = self._sharing.machines
        if machines.cores == 1 and not machines.scheduler:
            return True
        if piece.data is None:
            piece.claims(scenario)  # its statistics are remembered from then on
        start = time.perf_counter()
        piece.claims(scenario)
        judging_seconds = time.perf_counter() - start
        running_seconds = self._sharing.pace.seconds(search_blocks(scenario)[0], len(numbers))
        return judging_seconds * max(machines.cores, 2) < running_seconds

    def _run_and_keep(self, key: str, scenario: Scenario) -> Iterator[DeclaredClaims]:
        """Run the trials, and keep them for another level if there is room for them all."""
        consistency.check(scenario)
        patients = scenario.patients * scenario.trial.replications
        may_fit = self._bytes_allowed > 0 and patients < self._too_many_to_keep
        pieces: list[FinishedTrials] = []
        nbytes = 0
        keeping = True
        for claims, piece in self._run(scenario, keep_trials=may_fit):
            yield claims
            if piece:
                nbytes += sum(array.nbytes for array in piece.results.arrays())
            if keeping and piece and nbytes <= self._bytes_allowed:
                pieces.append(piece)
            else:
                keeping = False
                pieces.clear()
        if nbytes > self._bytes_allowed:
            self._too_many_to_keep = min(self._too_many_to_keep, patients)
        if pieces:
            self._kept[key] = _KeptRun(pieces, nbytes)
        while sum(run.nbytes for run in self._kept.values()) > self._bytes_allowed:
            del self._kept[next(iter(self._kept))]

    def _run(self, scenario: Scenario, *, keep_trials: bool) -> Iterator[JudgedPiece]:
        enumerated = self._enumerate(scenario)
        if enumerated is None:
            return self._simulate(scenario, keep_trials=keep_trials)
        return ((piece.claims(scenario), piece) for piece in enumerated)

    def _enumerate(self, scenario: Scenario) -> list[FinishedTrials] | None:
        """Return every final state, or None if they cannot be enumerated quickly."""
        if not self.is_exact(scenario):
            return None
        try:
            return [FinishedTrials(some) for some in Enumeration(scenario, QUICK_STATES) if some]
        except TooLarge:
            self._too_many_to_enumerate[allocation_key(scenario)] = scenario.patients
            return None

    def _simulate(self, scenario: Scenario, *, keep_trials: bool) -> Iterator[JudgedPiece]:
        sharing = self._sharing
        blocks = search_blocks(scenario, keep_trials=keep_trials)
        page = sharing.notebook.page(scenario_key(scenario))
        with closing(sharing.results(blocks, page, saving=_without_trials)) as results:
            for numbers, piece in results:
                yield piece
                self._progress.searched(len(numbers))
        if SEARCH in sharing.pace.costs:
            self._progress.announce_time_left(sharing.pace.seconds(blocks[0], 1))


def _without_trials(piece: JudgedPiece) -> JudgedPiece:
    claims, _ = piece
    return claims, None
