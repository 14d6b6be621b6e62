"""How often a design makes a claim: exactly where that is quick, else on common random numbers."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ptw.analyses.contract import Judgement
from ptw.arrays import Array, Floats
from ptw.engines.enumerate import Enumeration, obstacle, under_prior
from ptw.engines.final_analysis import final_data
from ptw.engines.growth import TooLarge
from ptw.engines.lattice import Lattice
from ptw.engines.trial_results import TrialResults
from ptw.engines.truths import Truths
from ptw.numerics.moments import Figure
from ptw.parallel.sharing import Sharing
from ptw.parts.data import Data
from ptw.planning.runs import SEARCH, Batch, Declared, Headway, search_blocks
from ptw.results.blocks import pace_kind
from ptw.results.exact import lattice_work
from ptw.results.null_errors import NullErrors, worst_figures
from ptw.results.simulated import simulate_scenarios
from ptw.scenario import consistency
from ptw.scenario.counted import truth_free, uncounted
from ptw.scenario.model import Scenario

#: A fraction of a second's enumeration: about 75 patients on two arms.
QUICK_STATES = 80_000
#: As much work on the lattice: about 150 patients. Less, if each state needs an integral or a sum.
_QUICK_STEPS, _COSTLY = 4e7, 15
#: The lattice's states serve every truth, so those of a few designs are always kept.
_KEPT_PASSES = 3
#: Trials are kept for another test level, up to this many bytes; more are simulated again.
_KEPT_BYTES = 200 * 2**20
#: A simulated rate must clear its target by this many errors: 95% sure, on one side.
SAFETY = 1.645
_BATCHES, _DRAWS = 512, 1_000

#: (events, size): which trials count toward each rate.
Counted = Callable[[Judgement], Array]
_Judged = tuple[TrialResults, Data]


class Rate(NamedTuple):
    value: float
    error: float
    #: (draws,): how other seeds might have changed it. Rates that share trials move together.
    noise: Floats

    def times(self, factor: float) -> "Rate":
        return Rate(self.value * factor, self.error * factor, self.noise * factor)


def highest(rates: Sequence[Rate]) -> Rate:
    """The one that is nearest to failing a limit, with the noise of the maximum."""
    limits = np.array([rate.value + SAFETY * rate.error for rate in rates])
    noise = (limits[:, None] + [rate.noise for rate in rates]).max(axis=0)
    return rates[int(limits.argmax())]._replace(noise=noise - noise.mean())


@cache
def _multipliers() -> Floats:
    """For a bootstrap that gives each batch of trials a normal weight."""
    return np.random.default_rng(0).standard_normal((_DRAWS, _BATCHES))


def _rate(hits: Floats, trials: Floats, *, exact: bool) -> Rate:
    value = float(hits.sum() / trials.sum())
    if exact:
        return Rate(value, 0.0, np.zeros(_DRAWS))
    inside = (hits.sum() + 0.5) / (trials.sum() + 1)  # a rate of 0 or 1 is not certain either
    error = math.sqrt(inside * (1 - inside) / trials.sum())
    noise = (_multipliers() * (hits - inside * trials)).sum(axis=1)
    noise = noise if noise.any() else _multipliers()[:, 0]
    return Rate(value, error, noise * (error / noise.std()))


def on_lattice(scenario: Scenario, known: dict[tuple[str, float], float] | None = None) -> bool:
    """`known` keeps the work foreseen for the variations of one design."""
    stopping = scenario.stopping
    if scenario.patients > 400 or uncounted(scenario):
        return False
    costly = (
        any(scenario.null_margins)
        or bool(scenario.design_prior)
        or bool(stopping and stopping.forecasts)
    )
    # An exact test needs a pass anyway.
    allowed = 10 if scenario.test and scenario.test.keys.exact else 1 / _COSTLY if costly else 1
    most = allowed * _QUICK_STEPS
    known, key = {} if known is None else known, (_key(scenario, {scenario.outcome.key}), most)
    if key not in known:
        known[key] = lattice_work(scenario, most=most)
    return 0 < known[key] <= most


def _key(scenario: Scenario, but: set[str]) -> str:
    """The same where the trials are. `but` are keys of the treatments that do not matter."""
    exclude: dict[str, Any] = {"treatments": but}
    # Unless the rule or the stopping uses it, the test's level does not change the trials.
    if not (scenario.make_rule().uses_test or (scenario.stopping and scenario.stopping.uses_test)):
        exclude["analysis"] = True
    return scenario.trial.model_dump_json(exclude=exclude)


class Rates:
    """For the variations of one design."""

    def __init__(self, *, keep: bool, sharing: Sharing, headway: Headway) -> None:
        self._sharing, self._headway = sharing, headway
        self._too_many, self._room = math.inf, _KEPT_BYTES * keep
        #: The fewest patients in a run whose trials proved too large to keep.
        self._too_large = math.inf
        self._kept: dict[str, tuple[list[Batch], int]] = {}
        self._passes: dict[str, list[_Judged]] = {}
        self._work: dict[tuple[str, float], float] = {}

    def of(self, scenario: Scenario, counted: Counted) -> list[Rate]:
        """Simulated hits are counts, so their sums do not depend on how a run was cut."""
        hits: list[Any] = []
        trials, exact = np.zeros(_BATCHES), False
        for found, number, weight in self._declared(scenario):
            weights = np.ones(found.better.shape[-1]) if weight is None else weight
            if number is None:  # states have no noise, and so need no batches
                hits.append(np.outer(counted(found) @ weights, np.eye(1, _BATCHES)))
                trials[0] += weights.sum()
                exact = True
                continue
            batch = (number % _BATCHES).astype(np.intp)
            hits.append([np.bincount(batch, weights * row, _BATCHES) for row in counted(found)])
            trials += np.bincount(batch, weights, _BATCHES)
        return [_rate(row, trials, exact=exact) for row in np.sum(hits, axis=0)]

    def figures(self, scenarios: list[Scenario]) -> list[list[Figure]]:
        """Simulate every figure of some variations, as `ptw simulate` would."""
        sharing = self._sharing
        seconds = sharing.seconds(search_blocks(scenarios[0])) * len(scenarios)
        for scenario in scenarios:
            sharing.pace.costs[pace_kind(scenario)] = sharing.pace.costs[SEARCH]
        page = sharing.notebook.page([scenario.trial.model_dump_json() for scenario in scenarios])
        answers = simulate_scenarios(
            scenarios,
            sharing.machines_for(seconds),
            page if seconds >= sharing.slow or list(page) else None,
            self._headway.confirmed,
            pace=sharing.pace,
        )
        return [answer.figures for answer in answers]

    def is_exact(self, scenario: Scenario) -> bool:
        """As far as is known yet."""
        enumerable = scenario.patients < self._too_many and not obstacle(scenario)
        return enumerable or on_lattice(scenario, self._work)

    def worst_value(self, scenario: Scenario) -> float | None:
        """The common value at which any false claim is likeliest, where the lattice tells it."""
        if not on_lattice(scenario, self._work):
            return None
        errors = NullErrors(scenario)
        for ended, data in self._states(scenario):
            errors.add(ended, data)
        return next((figure.estimate for figure in worst_figures(errors.curve())[1:]), None)

    def _states(self, scenario: Scenario) -> list[_Judged]:
        """With the lattice's weights."""
        key = _key(scenario, {scenario.outcome.key} if truth_free(scenario) else set())
        if key not in self._passes:
            consistency.check(scenario)
            self._passes = dict(list(self._passes.items())[1 - _KEPT_PASSES :])
            self._passes[key] = [
                (ended, final_data(ended, scenario)) for ended in Lattice(scenario)
            ]
        self._passes[key] = self._passes.pop(key)  # the last to go
        return self._passes[key]

    def _declared(self, scenario: Scenario) -> Iterator[Declared]:
        if on_lattice(scenario, self._work):
            truths = Truths([scenario])
            for ended, data in self._states(scenario):
                chances = truths.chances(ended.assigned, ended.counts.total, ended.weights)
                weighed = under_prior(scenario, replace(ended, weight=chances[:, 0]))
                yield Batch(weighed, data).declared(scenario)
            return
        key = _key(scenario, set())
        again = self._sharing.notebook.page("judged again", scenario.trial.model_dump_json())
        if saved := list(again):
            yield from saved[0]
        elif key in self._kept and self._repays_keeping(scenario, self._kept[key][0][0]):
            self._kept[key] = self._kept.pop(key)  # the last to go
            declared = []
            for batch in self._kept[key][0]:
                declared.append(batch.declared(scenario))
                self._headway.searched(0)
            if declared[0].number is not None and self._is_slow(scenario):
                again.append(declared)  # or a resumed plan would simulate them for this level
            yield from declared
        else:
            consistency.check(scenario)
            yield from self._keeping(key, scenario)

    def _is_slow(self, scenario: Scenario) -> bool:
        return self._sharing.seconds(search_blocks(scenario)) >= self._sharing.slow

    def _repays_keeping(self, scenario: Scenario, batch: Batch) -> bool:
        """Where the test is the slow part, all cores start afresh sooner than one judges again."""
        if batch.ended.number is None or not self._is_slow(scenario):
            return True
        machines = self._sharing.machines
        if machines.cores == 1 and not machines.scheduler:
            return True
        if batch.data is None:
            batch.declared(scenario)  # its statistics are remembered from then on
        start = time.perf_counter()
        batch.declared(scenario)
        seconds = (time.perf_counter() - start) * max(machines.cores, 2)
        if seconds < self._sharing.pace.seconds(
            search_blocks(scenario)[0], len(batch.ended.number)
        ):
            return True
        self._room = 0
        self._kept.clear()
        return False

    def _keeping(self, key: str, scenario: Scenario) -> Iterator[Declared]:
        """Run the trials, and keep them for another level if there is room for them all."""
        patients = scenario.patients * scenario.trial.replications
        kept, size, whole = list[Batch](), 0, True
        for declared, batch in self._run(scenario, self._room > 0 and patients < self._too_large):
            yield declared
            size += sum(array.nbytes for array in batch.ended.arrays()) if batch else 0
            whole = whole and batch is not None and size <= self._room
            kept = [*kept, batch] if batch and whole else []
        if size > self._room:
            self._too_large = min(self._too_large, patients)
        if kept:
            self._kept[key] = kept, size
        while sum(size for _, size in self._kept.values()) > self._room:
            del self._kept[next(iter(self._kept))]

    def _run(self, scenario: Scenario, keep: bool) -> Iterator[tuple[Declared, Batch | None]]:
        if self.is_exact(scenario):
            try:
                batches = [Batch(ended) for ended in Enumeration(scenario, QUICK_STATES) if ended]
            except TooLarge:
                self._too_many = scenario.patients
            else:
                yield from ((batch.declared(scenario), batch) for batch in batches)
                return
        sharing, blocks = self._sharing, search_blocks(scenario, keep)
        page = sharing.notebook.page(scenario.trial.model_dump_json())
        with closing(sharing.results(blocks, page, lambda both: (both[0], None))) as results:
            for numbers, both in results:
                yield both
                self._headway.searched(len(numbers))
        if SEARCH in sharing.pace.costs:
            self._headway.foresee(sharing.pace.seconds(blocks[0], 1))
