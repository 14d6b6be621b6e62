"""The truths at which a design's type I error is measured."""

import math
import statistics
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from ptw.errors import BadKey
from ptw.planning.claims import binding, can_err
from ptw.planning.keys import Given
from ptw.planning.knobs import refusal
from ptw.planning.rates import Rate
from ptw.planning.rows import Row, same_control
from ptw.planning.truths import is_discrete, numbers, with_effect
from ptw.results.verdicts import Verdict
from ptw.scenario.model import Scenario
from ptw.scenario.study import show
from ptw.scenario.variations import changed, with_values

#: Each arm's true value on the scale of the file, the control's first.
Null = tuple[Any, ...]
#: Even in the angle whose sine squared is the probability, so closer toward 0 and 1.
_GRID = 16
#: A simulated grid gets this share of the trials, and its highest points get them all.
_ROUGH = 0.25


def under(scenario: Scenario, null: Null) -> Scenario:
    return with_values(binding(scenario), null)


def beside(scenario: Scenario, control: Any) -> list[Null]:
    """Every treatment at an edge of the null hypothesis."""
    edges = [edge for edge in binding(scenario).edges if edge is not None]
    arms = range(1, scenario.arms)
    nulls = ((control, *(with_effect(scenario, control, e, arm) for arm in arms)) for e in edges)
    return list(dict.fromkeys(nulls))


def _usual(scenario: Scenario) -> Any:
    """The control's value; with none, one that does not depend on the order of the arms."""
    values = scenario.outcome.values
    if values is None:
        assert scenario.design_prior is not None
        return scenario.design_prior.control if scenario.treatments.first else 0.5
    return values[0] if scenario.treatments.first else statistics.median_low(values)


def _of_file(row: Row) -> list[Null]:
    """With the usual one unless they stand for it, since others may err less than it does."""
    own = [null.outcome.values for null in row.nulls if null.outcome.values]
    if any(Verdict(null).on_edge and same_control(null, row.scenario) for null in row.nulls):
        return own
    return own + beside(row.scenario, _usual(row.scenario))


def nulls_of(row: Row, given: tuple[Given, ...]) -> list[Null]:
    """Those that are listed, or else the file's."""
    scenario = row.scenario
    outcome, (low, high) = scenario.outcome, scenario.outcome.span
    if "all" in given and not is_discrete(scenario):
        raise BadKey("plan.nulls", f'"all" is for success or risk; list values of {outcome.key}')
    found: list[Null] = []
    for one in (one for one in given if not isinstance(one, str)):
        numbers(scenario, "plan.nulls", "a list of nulls")
        if isinstance(one, tuple) and len(one) not in (1, scenario.arms):
            raise BadKey("plan.nulls", f"give one number, or {scenario.arms}, for each null")
        values = scenario.treatments.each("plan.nulls", one)
        if not all(low <= value <= high for value in values):
            raise BadKey(
                "plan.nulls", f"are values of {outcome.key}; keep them from {low:g} to {high:g}"
            )
        found += beside(scenario, values[0]) if len(one) == 1 else [values]
    found = list(dict.fromkeys(found or _of_file(row)))
    for null in found:
        why = refusal(partial(under, scenario, null))
        if why or not can_err(under(scenario, null)):
            why = why or (
                "the null hypothesis holds for no treatment; give the control's value alone, with "
                "room for any margin"
            )
            raise BadKey("plan.nulls", f"at {show(scenario.treatments.as_listed(null))}, {why}")
    return found


def worst_of_all(
    scenario: Scenario, rate: Callable[[Scenario], Rate], *, exact: bool
) -> Null | None:
    """Where the `rate` is highest over all equal success probabilities: a grid, refined.

    The highest of noisy figures is too high, so the rate there is best taken from other trials.
    """

    @cache
    def error(chance: float, share: float) -> tuple[float, Null]:
        trials = math.ceil(scenario.trial.replications * share)
        at = partial(under, changed(scenario, replications=trials))
        valid = (null for null in beside(scenario, chance) if not refusal(partial(at, null)))
        found = ((rate(at(null)).value, null) for null in valid if can_err(at(null)))
        return max(found, default=(-1.0, ()))

    def at_point(point: float, share: float = 1.0) -> tuple[float, Null]:
        return error(round(math.sin(point / _GRID * math.pi / 2) ** 2, 3), share)

    def top(points: list[float], count: int, share: float = 1.0) -> list[float]:
        inside = (point for point in dict.fromkeys(points) if 0 <= point <= _GRID)
        return sorted(inside, key=lambda point: -at_point(point, share)[0])[:count]

    points = top([float(point) for point in range(_GRID + 1)], 4, 1.0 if exact else _ROUGH)
    for halving, count in enumerate((2, 1, 1, 1) if exact else (1,), 1):
        step = 0.5**halving
        points += [point + way * step for point in top(points, count) for way in (-1, 1)]
    return at_point(top(points, 1)[0])[1] or None
