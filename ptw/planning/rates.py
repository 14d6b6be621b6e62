"""How often a design makes a claim: exactly where that is quick, else on common random numbers."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ptw.analyses.contract import Judgement
from ptw.arrays import Array, Floats
from ptw.catalog import blamed_on_plugins
from ptw.engines.ended import Ended
from ptw.engines.enumerate import Enumeration, obstacle, under_prior
from ptw.engines.growth import TooLarge
from ptw.engines.lattice import Lattice
from ptw.engines.simulate import keeps_record, simulate_trials
from ptw.engines.truths import Truths
from ptw.parallel import run_tasks
from ptw.parallel.tasks import quick_workers
from ptw.parts.data import Data
from ptw.results.blocks import Block, Blocks
from ptw.results.counted import NullErrors, worst_figures
from ptw.results.exact import lattice_work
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
#: Patients in a run that is worth sharing among workers, and trials in its first piece.
_LONG, _FIRST = 2e7, 20
#: How many times as much a patient costs under a random delay.
_QUEUED = 5

#: (events, size): which trials count toward each rate.
Counted = Callable[[Judgement], Array]
_Judged = tuple[Ended, Data]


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
    costly = any(scenario.edges) or bool(scenario.prior) or bool(stopping and stopping.forecasts)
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

    def __init__(self, *, keep: bool, workers: int | None = 1) -> None:
        self._workers = quick_workers(workers)
        self._too_many, self._room = math.inf, _KEPT_BYTES * keep
        self._kept: dict[str, tuple[list[_Judged], int]] = {}
        self._passes: dict[str, list[_Judged]] = {}
        self._work: dict[tuple[str, float], float] = {}

    def of(self, scenario: Scenario, counted: Counted) -> list[Rate]:
        hits: list[Any] = []
        trials, exact = np.zeros(_BATCHES), False
        for ended, data in self._trials(scenario):
            found, weights, exact = (
                ended.judged(scenario, data),
                ended.weights,
                ended.number is None,
            )
            assert found is not None  # checked before planning starts
            if ended.number is None:  # states have no noise, and so need no batches
                hits.append(np.outer(counted(found) @ weights, np.eye(1, _BATCHES)))
                trials[0] += weights.sum()
                continue
            batch = (ended.number % _BATCHES).astype(np.intp)
            hits.append([np.bincount(batch, weights * row, _BATCHES) for row in counted(found)])
            trials += np.bincount(batch, weights, _BATCHES)
        return [_rate(row, trials, exact=exact) for row in np.sum(hits, axis=0)]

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
            self._passes[key] = [(ended, ended.data(scenario)) for ended in Lattice(scenario)]
        self._passes[key] = self._passes.pop(key)  # the last to go
        return self._passes[key]

    def _trials(self, scenario: Scenario) -> Iterator[_Judged]:
        if on_lattice(scenario, self._work):
            truths = Truths([scenario])
            for ended, data in self._states(scenario):
                chances = truths.chances(ended.assigned, ended.counts.total, ended.weights)
                yield under_prior(scenario, replace(ended, weight=chances[:, 0])), data
            return
        key = _key(scenario, set())
        if key in self._kept:
            self._kept[key] = self._kept.pop(key)  # the last to go
            yield from self._kept[key][0]
            return
        consistency.check(scenario)
        kept, size = list[_Judged](), 0
        for ended in self._run(scenario):
            judged = ended, ended.data(scenario)
            yield judged
            size += sum(array.nbytes for array in ended.arrays())
            kept = [*kept, judged] if size <= self._room else []
        if kept:
            self._kept[key] = kept, size
        while sum(size for _, size in self._kept.values()) > self._room:
            del self._kept[next(iter(self._kept))]

    def _run(self, scenario: Scenario) -> Iterable[Ended]:
        if self.is_exact(scenario):
            try:
                return list(filter(None, Enumeration(scenario, QUICK_STATES)))
            except TooLarge:
                self._too_many = scenario.patients
        blocks, workers = list(Blocks([scenario])), self.workers_for(scenario)
        if workers != 1:  # a trial does not depend on its batch, and sums of hits are exact
            trials = range(scenario.trial.replications)
            size = min(len(blocks[0].numbers), -(-len(trials) // workers))
            # The first piece runs here, before any worker starts.
            pieces = trials[:_FIRST], *(trials[n : n + size] for n in trials[_FIRST::size])
            blocks = [Block(scenario, numbers) for numbers in pieces]
        return run_tasks(_ended, blocks, workers=workers)

    def workers_for(self, scenario: Scenario) -> int:
        """Workers start afresh for each run, so it must be long, and light to send back."""
        cost = 1 if scenario.lag is not None else _QUEUED
        long = cost * scenario.patients * scenario.trial.replications >= _LONG
        return self._workers if long and scenario.stopping and not keeps_record(scenario) else 1


def _ended(block: Block) -> Ended:
    with blamed_on_plugins(block.scenario.parts):
        return simulate_trials(block.scenario, block.numbers)
