"""What planning turns: each knob maps a whole number to a variation of a scenario."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

from pydantic import ValidationError

from ptw.errors import BadKey
from ptw.parts.part import Ability
from ptw.planning.claims import Power, binding
from ptw.planning.keys import PlanKeys
from ptw.planning.truths import by_ratios, numbers, with_effect
from ptw.scenario import consistency
from ptw.scenario.model import Scenario
from ptw.scenario.variations import changed, with_values
from ptw.stopping.calibrated_bound import CalibratedBound

#: The mean of a z in a trial of the usual level and power.
_USUAL_Z = 2.8
#: Each size that is tried with an exact test costs a pass over the lattice.
_EXACT_PATIENTS = 250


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
    calibrated: CalibratedBound | None = None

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
    trial = scenario.trial
    if trial.events and trial.follow_up is None:
        raise BadKey(
            "plan.find",
            f"{scenario.name!r} ends at its events, so they set its power and its patients do not; "
            'find "events", or end it by follow_up',
        )
    most, limit = plan.max_patients, ""
    if scenario.test and scenario.test.keys.exact and "max_patients" not in plan.model_fields_set:
        most = max(_EXACT_PATIENTS, plan.min_patients)
        limit = "an exact test is slow beyond that; raise max_patients under [plan]"
    knob = _counting(scenario, "patients", range(plan.min_patients, most + 1), scenario.patients)
    return replace(knob, limit=knob.limit or limit)


def events_knob(scenario: Scenario) -> Knob:
    if not scenario.censored:
        raise BadKey("plan.find", f'"events" needs {Ability.CENSORED.value}; find "patients"')
    start = scenario.trial.events or scenario.patients
    return _counting(scenario, "events", range(1, scenario.patients + 2), start)


def _counting(scenario: Scenario, key: str, span: range, start: int) -> Knob:
    def turn(scenario: Scenario, size: int) -> Scenario:
        return changed(scenario, **{key: size})

    knob = Knob(key, span, start, int, turn, lambda size: _USUAL_Z * math.sqrt(size / start))
    return _allowed(scenario, knob, start)


def effect_knob(scenario: Scenario, power: Power) -> Knob:
    """Moves one treatment away from its rival, or under non-inferiority from the margin."""
    outcome, (arm,), sign = scenario.outcome, power.arms, power.sign
    values, means, (low, high) = outcome.values, outcome.means, outcome.span
    if values is None or means is None:
        raise BadKey("plan.find", f"an effect needs {outcome.key} as numbers, not a prior")
    numbers(scenario, "plan.find", "an effect")
    others = (other for other in range(scenario.arms) if other != arm)
    rival = values[0 if scenario.treatments.first else max(others, key=lambda k: sign * means[k])]
    way, ratios = sign * outcome.sign, by_ratios(scenario)
    unit = (
        rival if ratios else high - low if math.isfinite(high - low) else max(outcome.sds or (1,))
    )
    step = 10.0 ** math.floor(math.log10(unit) - 3)
    end = rival * 100.0**way if ratios else rival + way * 20 * unit
    edge = sign * min(sign * (scenario.edges[sign < 0] or 0.0), 0.0)
    first, last = (
        way * (min(max(limit, low), high) - rival) / step
        for limit in (with_effect(scenario, rival, edge, arm), end)
    )

    def value(at: int) -> float:
        return float(f"{round(rival + way * at * step, 18 if ratios else 12):.12g}") + 0.0

    def turn(scenario: Scenario, value: float) -> Scenario:
        return with_values(scenario, (*values[:arm], value, *values[arm + 1 :]))

    def axis(at: int) -> float:
        sd = max(*(outcome.sds or (unit,)), unit / 10)
        gap = way * math.log(value(at) / rival) / 1.5 if ratios else at * step / sd
        return gap * math.sqrt(scenario.patients) / 2

    span = range(math.ceil(first - 1e-6), math.floor(last + 1e-6) + 1)
    usual = bisect.bisect(span, axis(span[0]) + _USUAL_Z, key=axis)
    key = f"{outcome.key}.{scenario.names[arm]}"
    return _allowed(scenario, Knob(key, span, span.start + usual, value, turn, axis), 0)


def level_knob(scenario: Scenario, decision: str | None) -> Knob:
    """The named decision's bound; or else the test's level, or with none the stopping rule's."""
    stopping = scenario.stopping
    if scenario.test and scenario.test.keys.exact:
        raise BadKey("plan.find", 'an exact test finds its own critical value; remove "critical"')
    if scenario.test and not decision:
        return _turning(scenario, "analysis", _bound_of_test(scenario))
    if stopping is None:
        raise BadKey(
            "plan.decision",
            f"{scenario.name!r} has no [stopping]; remove it, or list the others in designs",
        )
    knob = _turning(scenario, "stopping", stopping.calibrated_bound(decision))
    if len({repr(binding(knob.set(scenario, knob.span[end])).trial) for end in (0, -1)}) == 1:
        raise BadKey(
            "plan.decision",
            f"{decision!r} is not binding, so it leaves the type I error as it is; name another",
        )
    return knob


def _bound_of_test(scenario: Scenario) -> CalibratedBound:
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
    return CalibratedBound(key, *forms[key], lambda value: keys.but(**unset | {key: value}))


def _turning(scenario: Scenario, table: str, calibrated: CalibratedBound) -> Knob:
    first, last = calibrated.ends
    steps, way = 100_000 if calibrated.probability else 1_000, 1 if last > first else -1

    def value(at: int) -> float:
        return way * at / steps + 0.0

    span = range(
        math.floor(round(way * first * steps, 6)) + 1, math.ceil(round(way * last * steps, 6))
    )
    if not span:
        raise BadKey(
            f"{table}.{calibrated.key}", "leaves no room to calibrate; start from a laxer bound"
        )
    start = (
        span[len(span) * 19 // 20]
        if calibrated.value is None
        else round(way * calibrated.value * steps)
    )
    start = min(max(start, span[0]), span[-1])
    knob = Knob(
        f"{table}.{calibrated.key}",
        span,
        start,
        value,
        lambda scenario, value: changed(scenario, **{table: calibrated.keys(value)}),
        lambda at: way * (probit(value(at)) if calibrated.probability else value(at)),
        calibrated=calibrated,
    )
    return _allowed(scenario, knob, start)
