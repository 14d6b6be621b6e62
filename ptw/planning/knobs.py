"""What planning turns: each knob maps a whole number to a variation of a scenario."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ptw.errors import BadKey
from ptw.planning.keys import PlanKeys
from ptw.scenario import consistency
from ptw.scenario.model import Scenario
from ptw.scenario.variations import changed, with_means


@dataclass(frozen=True)
class Knob:
    #: The scenario key that it sets.
    key: str
    span: range
    start: int
    #: The key's value at a number of the span, and the scenario with that value.
    value: Callable[[int], float]
    turn: Callable[[Scenario, Any], Scenario]

    @property
    def step(self) -> float:
        return abs(self.value(1) - self.value(0))

    def set(self, scenario: Scenario, at: int) -> Scenario:
        return self.turn(scenario, self.value(at))


def _refusal(scenario: Scenario) -> BadKey | None:
    try:
        consistency.check(scenario)
    except BadKey as error:
        return error
    return None


def _allowed(scenario: Scenario, knob: Knob, valid: int) -> Knob:
    """The knob, kept to the numbers around `valid` that give a valid scenario."""

    def fits(at: int) -> bool:
        return _refusal(knob.set(scenario, at)) is None

    below, above = range(knob.span.start, valid), range(valid, knob.span.stop)
    first = below.start + bisect.bisect_left(below, True, key=fits)
    stop = above.start + bisect.bisect_left(above, True, key=lambda at: not fits(at))
    span = range(max(first, knob.span.start), min(stop, knob.span.stop))
    if len(span) < min(2, len(knob.span)):
        why = _refusal(knob.set(scenario, knob.span[-1])) or _refusal(
            knob.set(scenario, knob.span[0])
        )
        raise BadKey("plan.find", f"{scenario.name!r} cannot vary its {knob.key}: {why}")
    return Knob(knob.key, span, knob.start, knob.value, knob.turn)


def size_knob(scenario: Scenario, plan: PlanKeys) -> Knob:
    span = range(plan.min_patients, plan.max_patients + 1)
    knob = Knob("patients", span, scenario.patients, int, lambda s, n: changed(s, patients=n))
    return _allowed(scenario, knob, scenario.patients)


def effect_knob(scenario: Scenario, arm: int) -> Knob:
    """Moves one treatment away from the control, in the direction that the test looks."""
    means, analysis = scenario.means, scenario.trial.analysis
    if means is None:
        raise BadKey("plan.find", "an effect needs the control's success as a number, not a prior")
    alternative = analysis.alternative if analysis else "greater"
    down = alternative == "less" or (alternative == "two-sided" and means[arm] < means[0])
    sign, step, most = -1 if down else 1, 0.001, 1 - means[0] if not down else means[0]
    if not scenario.binary:
        sd = max(scenario.trial.treatments.sd)
        step, most = 10.0 ** math.floor(math.log10(sd) - 3), 20 * sd

    def value(at: int) -> float:
        return float(f"{means[0] + sign * at * step:.12g}") + 0.0

    def turn(scenario: Scenario, mean: float) -> Scenario:
        moved = min(max(mean, 0.0), 1.0) if scenario.binary else mean
        return with_means(scenario, (*means[:arm], moved, *means[arm + 1 :]))

    span = range(math.floor(most / step + 1e-9) + 1)
    key = f"{'success' if scenario.binary else 'mean'}.{scenario.names[arm]}"
    return _allowed(scenario, Knob(key, span, len(span) // 8, value, turn), 0)


def level_knob(scenario: Scenario) -> Knob:
    """The final test's level, or with no test the stopping rule's. Higher numbers are stricter."""
    analysis, stopping = scenario.trial.analysis, scenario.trial.stopping
    if analysis is None:
        assert stopping is not None
        table, key = "stopping", "success" if stopping.rule == "posterior" else "threshold"
    else:
        by_test = {"wald": "critical", "mann-whitney": "critical", "bayes": "threshold"}
        table, key = "analysis", by_test.get(analysis.test, "alpha")

    def turn(scenario: Scenario, value: float) -> Scenario:
        old = getattr(scenario.trial, table)
        others = ("alpha", "critical", "threshold") if table == "analysis" else ()
        keys = old.model_dump(exclude_unset=True, exclude=set(others)) | {key: value}
        return changed(scenario, **{table: type(old).model_validate(keys)})

    name = f"{table}.{key}"
    if key == "critical":
        return Knob(name, range(1, 30_001), 2_500, lambda at: at / 1_000, turn)
    if key == "alpha":
        return Knob(name, range(50_000, 100_000), 99_000, lambda at: (100_000 - at) / 100_000, turn)
    floor = max(0.5, *((stopping.futility or 0, stopping.drop or 0) if stopping else (0,)))
    span = range(math.floor(floor * 100_000) + 1, 100_000)
    return Knob(name, span, 99_500, lambda at: at / 100_000, turn)
