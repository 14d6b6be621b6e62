"""The one evaluator behind `ptw plan` and `ptw optimize`.

It runs nothing itself. Figures come from the runners of `ptw simulate` and `ptw exact`, so whatever
those can do, a search can. It chooses between the two, and keeps what a search may ask for again.
All that it keeps is keyed on the whole scenario, so one evaluator can serve any number of designs.
"""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from ptw.engines.enumerate import Enumeration, obstacle
from ptw.engines.growth import TooLarge
from ptw.numerics.moments import Figure
from ptw.parallel import run_tasks
from ptw.parallel.pace import Cost, timed
from ptw.parallel.sharing import Sharing
from ptw.planning.cache_keys import allocation_key, scenario_key, trials_key
from ptw.planning.kept_trials import KeptTrials
from ptw.planning.lattice_passes import LatticePasses
from ptw.planning.plan_progress import PlanProgress
from ptw.planning.rate import GROUPS, Rate, counted_rates, summed_rates
from ptw.results.answer import Answer
from ptw.results.blocks import TrialBlocks, pace_kind
from ptw.results.exact import by_enumeration, solve_scenarios
from ptw.results.simulated import Machines, Progress, simulate_scenarios
from ptw.results.wanted import ClaimEvents, FinishedTrials, Wanted
from ptw.scenario import consistency
from ptw.scenario.scenario import Scenario

#: Enumerating this many states takes a fraction of a second: about 75 patients on two arms.
QUICK_STATES = 80_000

#: What a run gives while its pace is measured. All metrics but a few cost the same.
_ONE_METRIC = Wanted(("sample_size",))

#: A run that may take more seconds than this is not timed in full.
_LONGEST_TIMING = 20.0

#: A truth is a function that returns a design's scenario under it.
UnderTruth = Callable[[Scenario], Scenario]


def as_given(design: Scenario) -> Scenario:
    """Return a design under the truth that it has already."""
    return design


class Evaluation(NamedTuple):
    """An evaluation is what was found of one design under one truth."""

    #: By metric and treatment. There may be more than were wanted.
    figures: dict[tuple[str, str], Figure]
    #: The rate of each event of the claims that was wanted.
    rates: list[Rate]
    exact: bool


class Evaluator:
    """An evaluator gives any metric of any design: exactly where that is quick, else simulated.

    With `keep_trials`, trials stay in memory, so that another level of the test needs no new run.
    """

    def __init__(
        self, sharing: Sharing, progress: PlanProgress | None = None, *, keep_trials: bool = False
    ) -> None:
        self._sharing = sharing
        self._progress = progress
        self._lattice = LatticePasses()
        self._kept = KeptTrials(enabled=keep_trials)
        self._known_rates: dict[str, list[Rate]] = {}
        #: For each allocation, the fewest patients that proved too many to enumerate.
        self._too_many_to_enumerate: dict[str, int] = {}
        #: By a design's name, the pace of its trials, which stands for all its variations.
        self._costs: dict[str, Cost] = {}

    def evaluate(
        self,
        design: Scenario,
        truths: Sequence[UnderTruth],
        metrics: Wanted,
        progress: Progress | None = None,
    ) -> list[Evaluation]:
        """Return what is wanted of the design under each truth. Metrics are all exact, or none."""
        scenarios = [under_truth(design) for under_truth in truths]
        if metrics.any_metric:
            evaluations = self._if_quickly_exact(scenarios)
            evaluations = evaluations or self.simulate(scenarios, Wanted(metrics.metrics), progress)
        else:
            evaluations = [Evaluation({}, [], exact=True) for _ in scenarios]
        if metrics.events is None:
            return evaluations
        found = []
        for scenario, evaluation in zip(scenarios, evaluations, strict=True):
            rates = self._rates(scenario, metrics.events)
            exact = evaluation.exact and not any(rate.error for rate in rates)
            found.append(Evaluation(evaluation.figures, rates, exact))
        return found

    def rates(self, scenario: Scenario, events: ClaimEvents) -> list[Rate]:
        """Return the rates of some events of the claims, under the scenario's own truth."""
        (evaluation,) = self.evaluate(scenario, [as_given], Wanted((), events))
        return evaluation.rates

    def simulate(
        self, scenarios: Sequence[Scenario], metrics: Wanted, progress: Progress | None = None
    ) -> list[Evaluation]:
        """Simulate any scenarios as one run, which the machines share."""
        answers = self._simulated(scenarios, metrics, progress)
        return [Evaluation(_by_name(answer.figures), [], exact=False) for answer in answers]

    def solve(self, designs: Sequence[Sequence[Scenario]], seconds: float) -> list[Evaluation]:
        """Compute designs exactly, each under its truths, in roughly so many `seconds` of work."""
        sharing = self._sharing
        keys = [scenario_key(scenario) for design in designs for scenario in design]
        page = sharing.notebook.page("exact", keys)
        if saved := list(page):
            figures = saved[0]
        else:
            machines = sharing.machines_for(seconds)
            results = run_tasks(
                _exact_figures,
                designs,
                workers=machines.workers,
                scheduler=machines.scheduler,
                long=True,
            )
            figures = [some for of_design in results for some in of_design]
            if seconds >= sharing.slow:
                page.append(figures)
        return [Evaluation(_by_name(some), [], exact=True) for some in figures]

    def seconds(self, scenario: Scenario) -> float:
        """Return the time on one core to simulate the scenario. Measure its design if it is new."""
        costs = self._sharing.pace.costs
        kind = pace_kind(scenario)
        if scenario.name in self._costs:
            costs[kind] = self._costs[scenario.name]
        seconds = self._sharing.seconds(TrialBlocks([scenario], wanted=_ONE_METRIC))
        self._costs[scenario.name] = costs[kind]
        return seconds

    def measure_closely(self, scenario: Scenario) -> float:
        """Time a short run in full, and return the seconds that one more trial would add.

        The usual measure stops once a run is sure to be quick, which says little of a long search.
        """
        block = TrialBlocks([scenario], wanted=_ONE_METRIC)[0]
        if self.seconds(scenario) < _LONGEST_TIMING:
            _, fixed = timed(block.run, block.numbers[:2])
            _, whole = timed(block.run, block.numbers)
            cost = self._costs[scenario.name]
            cost.fixed = fixed / block.size
            cost.each = max(whole - fixed, whole / 10) / len(block.numbers) / block.size
        return self._costs[scenario.name].each * block.size

    def is_exact(self, scenario: Scenario) -> bool:
        """Say whether the scenario's figures will be exact, as far as is known yet."""
        too_many = self._too_many_to_enumerate.get(allocation_key(scenario), math.inf)
        enumerable = scenario.patients < too_many and not obstacle(scenario)
        return enumerable or self._lattice.is_quick(scenario)

    def worst_common_value(self, scenario: Scenario) -> float | None:
        """Return the equal success probability with the highest error, if the lattice gives it."""
        return self._lattice.worst_common_value(scenario)

    def _if_quickly_exact(self, scenarios: Sequence[Scenario]) -> list[Evaluation] | None:
        answers = None
        if all(map(self._lattice.is_quick, scenarios)):
            answers = solve_scenarios(scenarios, "auto", Machines(1))
        elif all(map(self.is_exact, scenarios)):
            with suppress(TooLarge):
                answers = [by_enumeration(scenario, QUICK_STATES) for scenario in scenarios]
        if answers is None:
            return None
        return [Evaluation(_by_name(answer.figures), [], exact=True) for answer in answers]

    def _simulated(
        self,
        scenarios: Sequence[Scenario],
        wanted: Wanted,
        progress: Progress | None,
        take_trials: Callable[[FinishedTrials], None] | None = None,
    ) -> list[Answer]:
        sharing = self._sharing
        seconds = sum(map(self.seconds, scenarios))
        keys = [scenario_key(scenario) for scenario in scenarios]
        page = sharing.notebook.page(keys, wanted.metrics, repr(wanted.events))
        return simulate_scenarios(
            scenarios,
            sharing.machines_for(seconds),
            page if seconds >= sharing.slow or list(page) else None,
            progress,
            folds=[GROUPS] * len(scenarios) if wanted.events else (),
            pace=sharing.pace,
            wanted=wanted,
            take_trials=take_trials,
        )

    # The events of the claims, which a plan asks for at many levels of one test.

    def _rates(self, scenario: Scenario, events: ClaimEvents) -> list[Rate]:
        key = scenario_key(scenario) + repr(events)
        if key not in self._known_rates:
            self._known_rates[key] = self._new_rates(scenario, events)
        return self._known_rates[key]

    def _new_rates(self, scenario: Scenario, events: ClaimEvents) -> list[Rate]:
        """Return the rates from the cheapest source."""
        if self._lattice.is_quick(scenario):
            return counted_rates(self._lattice.final_states(scenario), scenario, events)
        page = self._sharing.notebook.page("judged again", scenario_key(scenario), repr(events))
        for saved in page:
            return list(saved)
        key = trials_key(scenario)
        if kept := self._kept.get(key):
            if self._judging_again_is_quicker(scenario, kept[0]):
                rates = counted_rates(kept, scenario, events)
                self._tell_progress(0)
                if rates[0].error and self.seconds(scenario) >= self._sharing.slow:
                    page.append(rates)  # or a resumed plan would simulate them for this level
                return rates
            self._kept = KeptTrials(enabled=False)
        consistency.check(scenario)
        if states := self._enumerate(scenario):
            self._kept.add(key, states)
            return counted_rates(states, scenario, events)
        return self._simulated_rates(key, scenario, events)

    def _simulated_rates(self, key: str, scenario: Scenario, events: ClaimEvents) -> list[Rate]:
        trials = scenario.trial.replications
        share_told = 0.0

        def advance(share: float) -> None:
            nonlocal share_told
            self._tell_progress((share - share_told) * trials)
            share_told = share

        with self._kept.gathering(key, scenario) as take_trials:
            wanted = Wanted((), events, trials=take_trials is not None)
            (answer,) = self._simulated([scenario], wanted, advance, take_trials)
        if self._progress:
            self._progress.announce_time_left(self.seconds(scenario) / trials)
        return summed_rates(answer.summary)

    def _tell_progress(self, trials: float) -> None:
        if self._progress:
            self._progress.searched(trials)

    def _judging_again_is_quicker(self, scenario: Scenario, piece: FinishedTrials) -> bool:
        """Time one piece. If the test is the slow part, a new run on all cores is quicker."""
        numbers = piece.results.number
        machines = self._sharing.machines
        if numbers is None or (machines.cores == 1 and not machines.scheduler):
            return True
        run_seconds = self.seconds(scenario)
        if run_seconds < self._sharing.slow:
            return True
        if piece.data is None:
            piece.claims(scenario)  # its statistics are remembered from then on
        start = time.perf_counter()
        piece.claims(scenario)
        judging_seconds = time.perf_counter() - start
        running_seconds = run_seconds * len(numbers) / scenario.trial.replications
        return judging_seconds * max(machines.cores, 2) < running_seconds

    def _enumerate(self, scenario: Scenario) -> list[FinishedTrials] | None:
        """Return every final state, or None if they cannot be enumerated quickly."""
        if not self.is_exact(scenario):
            return None
        try:
            return [FinishedTrials(some) for some in Enumeration(scenario, QUICK_STATES) if some]
        except TooLarge:
            self._too_many_to_enumerate[allocation_key(scenario)] = scenario.patients
            return None


def _exact_figures(scenarios: Sequence[Scenario]) -> list[list[Figure]]:
    return [answer.figures for answer in solve_scenarios(scenarios, "auto", Machines(1))]


def _by_name(figures: list[Figure]) -> dict[tuple[str, str], Figure]:
    return {(figure.metric, figure.treatment): figure for figure in figures}
