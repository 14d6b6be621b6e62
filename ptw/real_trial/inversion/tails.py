"""The share of simulated trials whose z is above the real trial's, at some true values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.catalog import blamed_on_plugins
from ptw.engines.simulate import block_size, simulate_trials
from ptw.parallel.sharing import Sharing
from ptw.real_trial.inversion.fitted_arms import TrueValues
from ptw.real_trial.inversion.ordering import ordering_of
from ptw.real_trial.inversion.repeated import RepeatedTrial

#: Two values of z that are this close are tied.
_TIE = 1e-6
_WHAT = "simulated trials for the adjusted figures"
_ADVICE = "To skip them give --adjusted-trials 0, or give a number below {:,} for rougher figures"


class Hypothesis(NamedTuple):
    """A hypothesis is a truth to simulate, with the real trial's z under it."""

    truth: TrueValues
    #: The treatment whose z is taken, or None for each trial's own leader.
    row: int | None
    observed: float


class Tail(NamedTuple):
    """A tail counts the simulated trials that have a z: those above the real one, and its ties."""

    above: int
    tied: int
    trials: int

    @property
    def share(self) -> float:
        """Count ties as halves. The real trial ties with itself, so the share is never 0 or 1."""
        return (self.above + (self.tied + 1) / 2) / (self.trials + 1)


def simulated_z(
    design: RepeatedTrial, truth: TrueValues, row: int | None, numbers: range
) -> Floats:
    """Return each trial's z at the true effect, for one treatment or else for its own leader."""
    scenario = design.with_keys(treatments=truth.keys)
    with blamed_on_plugins(scenario.parts):
        results = simulate_trials(scenario, numbers, judge=scenario.judge)
    ordering = ordering_of(scenario, results.data(scenario, None))
    z = ordering.z(truth.effects)
    if row is not None:
        return np.asarray(z[row])
    return np.asarray(z[ordering.leaders(results.decision_state), np.arange(len(numbers))])


def tail_of(z: Floats, observed: float) -> Tail:
    """Count the values of z above the observed one, and those that are tied with it."""
    above = np.count_nonzero(z > observed + _TIE)
    at_least = np.count_nonzero(z >= observed - _TIE)
    return Tail(int(above), int(at_least - above), int(np.count_nonzero(~np.isnan(z))))


@dataclass(frozen=True)
class _Repetitions:
    """These are some trials under one hypothesis, as a `parallel.pace.Span`."""

    design: RepeatedTrial
    hypothesis: Hypothesis
    #: The hypothesis's place among those that are run together.
    place: int
    #: Items are numbered across all hypotheses, and this one's trial 0 is the item `origin`.
    origin: int
    numbers: range
    kind = "repetitions"
    size = 1
    divisible = True

    def run(self, numbers: range) -> tuple[int, tuple[int, ...]]:
        truth, row, observed = self.hypothesis
        trials = range(numbers.start - self.origin, numbers.stop - self.origin)
        return self.place, tuple(tail_of(simulated_z(self.design, truth, row, trials), observed))


class TailCounter:
    """It simulates a design under hypotheses, in rounds, with the same random numbers for each."""

    def __init__(self, design: RepeatedTrial, sharing: Sharing, trials: int) -> None:
        """`trials` is the number for each effect, which a long wait is said to depend on."""
        self._design = design
        self._original = sharing
        self._advice: str | None = _ADVICE.format(trials)
        announce = self._announce if sharing.announce else None
        self._sharing = replace(sharing, announce=announce, facts=self._facts)
        #: The items of earlier rounds. No two rounds share a number, since saved work goes by it.
        self._items = 0

    def _facts(self) -> object:
        design = self._design
        held = [design.look_points, design.overruled, design.trial.model_dump_json()]
        return [self._original.facts(), held]

    def _announce(self, text: str) -> None:
        assert self._original.announce is not None
        self._original.announce(text)
        if self._advice:
            self._original.announce(self._advice)
            self._advice = None

    def tails(self, hypotheses: Sequence[tuple[Hypothesis, int]]) -> list[Tail]:
        """Return the tail under each hypothesis, from the number of trials that goes with it."""
        width = block_size(self._design.with_keys(treatments=hypotheses[0][0].truth.keys))
        spans = []
        for place, (hypothesis, trials) in enumerate(hypotheses):
            origin = self._items
            self._items += trials
            items = range(origin, self._items)
            spans += [
                _Repetitions(self._design, hypothesis, place, origin, items[start : start + width])
                for start in range(0, trials, width)
            ]
        totals: Array = np.zeros((len(hypotheses), len(Tail._fields)), np.int64)
        for place, counts in self._sharing.run(spans, _WHAT):
            totals[place] += counts
        return [Tail(*counts) for counts in totals.tolist()]
