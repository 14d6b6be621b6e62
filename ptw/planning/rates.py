"""How often a design makes a claim: exactly where that is quick, else on common random numbers."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ptw.analyses.contract import Judgement
from ptw.arrays import Array, Floats
from ptw.catalog import blamed_on_plugins
from ptw.engines.ended import Ended
from ptw.engines.enumerate import Enumeration, obstacle
from ptw.engines.growth import TooLarge
from ptw.engines.simulate import keeps_record, simulate_trials
from ptw.parallel import run_tasks
from ptw.parallel.tasks import quick_workers
from ptw.parts.data import Data
from ptw.results.simulated import Block, Blocks
from ptw.scenario import consistency
from ptw.scenario.model import Scenario

#: A fraction of a second's enumeration: about 75 patients on two arms.
QUICK_STATES = 80_000
#: Trials are kept for another test level, up to this many bytes; more are simulated again.
_KEPT_BYTES = 200 * 2**20
#: A simulated rate must clear its target by this many errors: 95% sure, on one side.
SAFETY = 1.645
_BATCHES, _DRAWS = 512, 1_000
#: Patients in a run that is worth sharing among workers, and trials in its first piece.
_LONG, _FIRST = 2e7, 20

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


class Rates:
    """For the variations of one design."""

    def __init__(self, *, keep: bool, workers: int | None = 1) -> None:
        self._workers = quick_workers(workers)
        self._too_many, self._room = math.inf, _KEPT_BYTES * keep
        self._kept: dict[str, tuple[list[_Judged], int]] = {}

    def of(self, scenario: Scenario, counted: Counted) -> list[Rate]:
        hits, trials, exact = [], np.zeros(_BATCHES), False
        for ended, data in self._trials(scenario):
            found, weights, exact = (
                ended.judged(scenario, data),
                ended.weights,
                ended.number is None,
            )
            numbers = np.zeros(len(weights), int) if ended.number is None else ended.number
            batch = (numbers % _BATCHES).astype(np.intp)
            assert found is not None  # checked before planning starts
            hits.append([np.bincount(batch, weights * row, _BATCHES) for row in counted(found)])
            trials += np.bincount(batch, weights, _BATCHES)
        return [_rate(row, trials, exact=exact) for row in np.sum(hits, axis=0)]

    def is_exact(self, scenario: Scenario) -> bool:
        """As far as is known yet."""
        return scenario.patients < self._too_many and not obstacle(scenario)

    def _trials(self, scenario: Scenario) -> Iterator[_Judged]:
        # Unless stopping uses it, the test's level does not change the trials.
        free = not (scenario.stopping and scenario.stopping.uses_test)
        key = scenario.trial.model_dump_json(exclude={"analysis"} if free else None)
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
        long = scenario.patients * scenario.trial.replications >= _LONG
        return self._workers if long and scenario.stopping and not keeps_record(scenario) else 1


def _ended(block: Block) -> Ended:
    with blamed_on_plugins(block.scenario.parts):
        return simulate_trials(block.scenario, block.numbers)
