"""What planning turns: each knob maps a whole number to a variation of a scenario."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

from pydantic import ValidationError

from ptw.errors import BadKey
from ptw.planning.claims import Power
from ptw.planning.keys import PlanKeys
from ptw.scenario import consistency
from ptw.scenario.model import Scenario
from ptw.scenario.variations import changed, with_values
from ptw.stopping.dial import Dial

#: The mean of a z in a trial of the usual level and power.
_USUAL_Z = 2.8


def probit(chance: float) -> float:
    return NormalDist().inv_cdf(min(max(chance, 1e-6), 1 - 1e-6))


@dataclass(frozen=True)
class Knob:
    """A higher number gives more power, or for a level a lower type I error."""

    #: The scenario key that it sets.
    key: str
    span: range
    start: int
    #: The key's value at a number of the span, and the scenario with that value.
    value: Callable[[int], float]
    turn: Callable[[Scenario, Any], Scenario]
    #: Rises with the number, about as fast as the probit of the rate moves. It only guides guesses.
    axis: Callable[[int], float]
    #: Why the file allows no higher number.
    limit: str = ""
    dial: Dial | None = None

    def step(self, at: int) -> float:
        return abs(self.value(at + 1) - self.value(at))

    def set(self, scenario: Scenario, at: int) -> Scenario:
        return self.turn(scenario, self.value(at))


def refusal(make: Callable[[], Scenario]) -> str:
    """Why the scenario is not valid, if it is not."""
    try:
        consistency.check(make())
    except BadKey as error:
        return str(error)
    except ValidationError as error:  # keys that were validated again
        first = error.errors()[0]
        return str(first.get("ctx", {}).get("error", first["msg"]))
    return ""


def _allowed(scenario: Scenario, knob: Knob, valid: int) -> Knob:
    """The knob, kept to the numbers around `valid` that give a valid scenario."""

    def why(at: int) -> str:
        return refusal(lambda: knob.set(scenario, at))

    below, above = range(knob.span.start, valid), range(valid, knob.span.stop)
    first = below.start + bisect.bisect_left(below, True, key=lambda at: not why(at))
    stop = above.start + bisect.bisect_left(above, True, key=lambda at: bool(why(at)))
    span = range(max(first, knob.span.start), min(stop, knob.span.stop))
    limit = why(stop) if stop < knob.span.stop else ""
    if len(span) < min(2, len(knob.span)):
        reason = limit or why(knob.span[0])
        raise BadKey("plan.find", f"{scenario.name!r} cannot vary its {knob.key}: {reason}")
    return replace(knob, span=span, limit=limit)


def size_knob(scenario: Scenario, plan: PlanKeys) -> Knob:
    start = scenario.patients
    knob = Knob(
        "patients",
        range(plan.min_patients, plan.max_patients + 1),
        start,
        int,
        lambda scenario, size: changed(scenario, patients=size),
        lambda size: _USUAL_Z * math.sqrt(size / start),
    )
    return _allowed(scenario, knob, start)


def effect_knob(scenario: Scenario, power: Power) -> Knob:
    """Moves one treatment away from its rival, or from the edge of the null if that is nearer."""
    outcome, (arm,), sign = scenario.outcome, power.arms, power.sign
    values, means = outcome.values, outcome.means
    if values is None or means is None:
        raise BadKey("plan.find", f"an effect needs {outcome.key} as numbers, not a prior")
    others = (other for other in range(scenario.arms) if other != arm)
    rival = 0 if scenario.treatments.first else max(others, key=lambda k: sign * means[k])
    edge = (scenario.edges.up if sign > 0 else scenario.edges.down) or 0.0
    origin = outcome.beside(values[rival], sign * min(sign * edge, 0.0))
    low, high = outcome.span
    origin, way = min(max(origin, low), high), sign * outcome.sign
    sd = max(outcome.sds or (1.0,))
    step, most = 0.001, high - origin if way > 0 else origin - low
    if math.isinf(high - low):
        step, most = 10.0 ** math.floor(math.log10(sd) - 3), min(most, 20 * sd)

    def value(at: int) -> float:
        return min(max(round(origin + way * at * step, 12) + 0.0, low), high)

    def turn(scenario: Scenario, value: float) -> Scenario:
        return with_values(scenario, (*values[:arm], value, *values[arm + 1 :]))

    error = 2 * max(sd, 100 * step) / math.sqrt(scenario.patients) / step
    knob = Knob(
        f"{outcome.key}.{scenario.names[arm]}",
        range(math.floor(most / step + 1e-9) + 1),
        round(_USUAL_Z * error),
        value,
        turn,
        lambda at: at / error,
    )
    return _allowed(scenario, knob, 0)


def level_knob(scenario: Scenario, decision: str | None) -> Knob:
    """The named decision's bound; or else the test's level, or with none the stopping rule's."""
    stopping = scenario.stopping
    if scenario.test and not decision:
        return _turning(scenario, "analysis", _test_dial(scenario))
    if stopping is None:
        raise BadKey("plan.decision", f"{scenario.name!r} has no [stopping]; remove it")
    return _turning(scenario, "stopping", stopping.dial(decision))


def _test_dial(scenario: Scenario) -> Dial:
    assert scenario.test is not None
    keys, stopping = scenario.test.keys, scenario.stopping
    spread = keys.adjust != "none" or bool(stopping and stopping.replaces_test)
    tail = keys.tail()
    forms = {
        "alpha": (tail * len(keys.signs()), True, (0.50001, 0.0)),
        "threshold": (1 - tail, True, (0.5, 1.0)),
        "critical": (-probit(tail), False, (0.0, 30.001)),
    }
    key = keys.LEVEL if keys.LEVEL in forms and not spread else "alpha"
    unset = {"alpha": None, keys.LEVEL: None}
    return Dial(key, *forms[key], lambda value: keys.but(**unset | {key: value}))


def _turning(scenario: Scenario, table: str, dial: Dial) -> Knob:
    first, last = dial.ends
    steps, way = 100_000 if dial.probability else 1_000, 1 if last > first else -1

    def value(at: int) -> float:
        return way * at / steps + 0.0

    span = range(
        math.floor(round(way * first * steps, 6)) + 1, math.ceil(round(way * last * steps, 6))
    )
    if not span:
        raise BadKey(f"{table}.{dial.key}", "leaves no room to calibrate; start from a laxer bound")
    start = span[len(span) * 19 // 20] if dial.value is None else round(way * dial.value * steps)
    start = min(max(start, span[0]), span[-1])
    knob = Knob(
        f"{table}.{dial.key}",
        span,
        start,
        value,
        lambda scenario, value: changed(scenario, **{table: dial.keys(value)}),
        lambda at: way * (probit(value(at)) if dial.probability else value(at)),
        dial=dial,
    )
    return _allowed(scenario, knob, start)
