"""Exact tests: a statistic's distribution under the design's own allocation, with the arms alike.

Given the total successes, that distribution is free of the common probability (Baas, Jacko and
Villar, arXiv:2407.01055). No test is randomized, and states with equal evidence go together.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ptw.arrays import Floats
from ptw.catalog import blamed_on_plugins
from ptw.engines.growth import TooLarge
from ptw.engines.lattice import Lattice
from ptw.engines.lattice_size import forecast
from ptw.errors import BadKey
from ptw.numerics import bernstein
from ptw.numerics.layers import given_total, log_factorials
from ptw.scenario.counted import as_planned, paths_key
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import changed

Progress = Callable[[float], None]

#: Evidence that differs by less than this share is equal but for rounding.
_TIE = 1e-12
#: A tail of exactly alpha may round above it.
_SLACK = 1 + 1e-9
#: For each finished state, while they are sorted.
_BYTES = 44


class Bars(NamedTuple):
    """These are the critical values of an exact test."""

    #: By the total successes: the evidence from which the test rejects; infinite if it never does.
    bars: Floats
    #: Of an unconditional test: the least evidence that can occur, and rejects.
    least: float | None


class Null:
    """It holds, by the total successes, the evidence in rising order and each tail."""

    def __init__(self, scenario: Scenario, progress: Progress | None = None) -> None:
        test, logs = scenario.test, log_factorials(scenario.patients)
        assert test is not None
        check_size(scenario)
        parts: list[list[np.ndarray]] = [[], [], []]
        for ended in Lattice(scenario, progress=progress, floor=1e-250):
            won = ended.counts.total
            parts[0].append(won.sum(axis=0, dtype=np.int16))
            parts[1].append(test.strength(ended.data(scenario, None))[0])
            parts[2].append(given_total(logs, ended.assigned, won, ended.weights))
        totals, evidence, chances = (np.concatenate(parts.pop(0)) for _ in range(3))
        edges = np.bincount(totals, minlength=scenario.patients + 1).cumsum()[:-1]
        self._evidence, self._tails = [], []
        for states in np.split(np.argsort(totals, kind="stable"), edges):
            states = states[evidence[states] > -np.inf]  # an undefined test never rejects
            states = states[np.argsort(evidence[states])]
            self._evidence.append(evidence[states])
            self._tails.append(np.append(np.cumsum(chances[states[::-1]])[::-1], 0.0))

    def tails(self, evidence: float) -> Floats:
        """Return, by the total successes, the chance of at least this evidence."""
        bar = _loosened(evidence)
        pairs = zip(self._evidence, self._tails, strict=True)
        return np.array([tails[values.searchsorted(bar)] for values, tails in pairs])

    def p_values(self, evidence: float, successes: int) -> dict[str, float]:
        """Return the p-value of each kind of exact test."""
        tails = self.tails(evidence) if evidence > -np.inf else np.ones(len(self._tails))
        found = {"unconditional": bernstein.highest(tails)[0], "conditional": tails[successes]}
        return {kind: min(float(p), 1.0) for kind, p in found.items()}

    def conditional(self, alpha: float) -> Bars:
        bars = []
        for values, tails in zip(self._evidence, self._tails, strict=True):
            passing = values[tails[values.searchsorted(_loosened(values))] <= alpha * _SLACK]
            bars.append(_loosened(passing[0]) if len(passing) else np.inf)
        return Bars(np.array(bars), None)

    def unconditional(self, alpha: float) -> Bars:
        left, least, most = self._evidence, None, alpha * _SLACK
        while left:  # bisection, at the middle of the middles of what is still in doubt
            middles = sorted(values[len(values) // 2] for values in left if len(values))
            if not middles:
                break
            tried = float(middles[len(middles) // 2])
            if bernstein.highest(self.tails(tried), near=most)[0] <= most:
                least, left = tried, [values[: values.searchsorted(tried)] for values in left]
            else:
                left = [values[values.searchsorted(tried, "right") :] for values in left]
        return Bars(np.full(len(self._tails), np.inf if least is None else _loosened(least)), least)


def _loosened(evidence: Floats | float) -> Floats:
    """Lower the evidence so that values that equal it, but for rounding, reach it."""
    return np.asarray(evidence - _TIE * np.abs(evidence))


def check_size(scenario: Scenario) -> None:
    try:
        forecast(scenario, _BYTES)
    except TooLarge as error:
        raise BadKey(
            "analysis.exact",
            f"{scenario.name!r} with {scenario.patients:,} patients is too large for an exact "
            f"test; about {error.fits:,} would fit. For more, remove it, and let `ptw plan` find "
            "a critical value",
        ) from None


#: The latest distribution, which is large; and all bars so far, which are small.
_null: dict[str, Null] = {}
_bars: dict[tuple[str, str, float], tuple[Bars, Scenario]] = {}


def exact_bars(scenario: Scenario, progress: Progress | None = None) -> Bars:
    """Return the critical values of the scenario's exact test, which are computed once."""
    keys, planned = scenario.trial.analysis, as_planned(scenario)
    assert keys is not None and keys.exact is not None
    design = paths_key(changed(planned, analysis=keys.but(alpha=None, exact="conditional")))
    if (design, keys.exact, keys.alpha) not in _bars:
        if design not in _null:
            _null.clear()
            _null[design] = Null(planned, progress)
        # The scenario is kept too, so that no other class can come to have the id of its parts.
        _bars[design, keys.exact, keys.alpha] = (
            getattr(_null[design], keys.exact)(keys.alpha),
            planned,
        )
    return _bars[design, keys.exact, keys.alpha][0]


def checked_exact_tests(scenarios: Sequence[Scenario]) -> list[Scenario]:
    """Give one scenario for each distinct exact test, and refuse any that is too large."""
    exact = (s for s in scenarios if s.test and s.test.keys.exact)
    distinct = list({paths_key(as_planned(s)): s for s in exact}.values())
    for scenario in distinct:
        with blamed_on_plugins(scenario.parts):
            check_size(as_planned(scenario))
    return distinct


def prepare_exact_tests(scenarios: Sequence[Scenario], progress: Progress | None) -> None:
    """Refuse any that is too large, and then compute each once, before work is shared out."""
    distinct = checked_exact_tests(scenarios)

    def tell(done: int, share: float) -> None:
        if progress:
            progress(min((done + share) / len(distinct), 0.999))

    for done, scenario in enumerate(distinct):
        with blamed_on_plugins(scenario.parts):
            exact_bars(scenario, partial(tell, done))
