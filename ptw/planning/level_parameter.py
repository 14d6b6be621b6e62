"""The parameter that varies a test's level or a decision's bound, to hold the type I error."""

import math

from ptw.errors import BadKey
from ptw.planning.claims import without_nonbinding_stops
from ptw.planning.parameters import Parameter, kept_valid
from ptw.planning.rate import probit
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import changed
from ptw.stopping.calibrated_bound import CalibratedBound

#: The grid has this many positions from 0 to 1, for a probability and for a z.
_PROBABILITY_STEPS = 100_000
_Z_STEPS = 1_000


def level_parameter(scenario: Scenario, decision: str | None) -> Parameter:
    """Vary the named decision's bound; or else the test's level; or else the stopping rule's."""
    if scenario.test and scenario.test.keys.exact:
        raise BadKey("plan.find", 'an exact test finds its own critical value; remove "critical"')
    if scenario.test and not decision:
        return _parameter_of(scenario, "analysis", _bound_of_test(scenario))
    if scenario.stopping is None:
        raise BadKey(
            "plan.decision",
            f"{scenario.name!r} has no [stopping]; remove it, or list the others in designs",
        )
    parameter = _parameter_of(scenario, "stopping", scenario.stopping.calibrated_bound(decision))
    laxest = without_nonbinding_stops(parameter.applied(scenario, parameter.positions[0]))
    strictest = without_nonbinding_stops(parameter.applied(scenario, parameter.positions[-1]))
    if repr(laxest.trial) == repr(strictest.trial):
        raise BadKey(
            "plan.decision",
            f"{decision!r} is not binding, so it leaves the type I error as it is; name another",
        )
    return parameter


def _bound_of_test(scenario: Scenario) -> CalibratedBound:
    """Return the test's level in its own form, or as alpha if arms or looks share it."""
    assert scenario.test is not None
    keys = scenario.test.keys
    shared = keys.divides_level() or bool(scenario.stopping and scenario.stopping.replaces_test)
    tail = keys.tail()
    # Each form has its value now, whether it is a probability, and its lax and strict ends.
    forms = {
        "alpha": (tail * len(keys.signs()), True, (0.50001, 0.0)),
        "threshold": (1 - tail, True, (0.5, 1.0)),
        "critical": (-probit(tail), False, (0.0, 30.001)),
    }
    key = keys.LEVEL if keys.LEVEL in forms and not shared else "alpha"
    unset = {"alpha": None, keys.LEVEL: None}
    return CalibratedBound(key, *forms[key], lambda value: keys.but(**unset | {key: value}))


def _parameter_of(scenario: Scenario, table: str, bound: CalibratedBound) -> Parameter:
    """Lay a grid strictly between the ends of a bound in one of the scenario's tables."""
    key = f"{table}.{bound.key}"
    laxest, strictest = bound.ends
    direction = 1 if strictest > laxest else -1
    steps = _PROBABILITY_STEPS if bound.probability else _Z_STEPS

    def value(position: int) -> float:
        return direction * position / steps + 0.0  # adding zero turns -0.0 into 0.0

    def with_value(scenario: Scenario, value: float) -> Scenario:
        return changed(scenario, **{table: bound.keys(value)})

    def z_scale(position: int) -> float:
        z = probit(value(position)) if bound.probability else value(position)
        return direction * z

    first = math.floor(round(direction * laxest * steps, 6)) + 1
    stop = math.ceil(round(direction * strictest * steps, 6))
    positions = range(first, stop)
    if not positions:
        raise BadKey(key, "leaves no room to calibrate; start from a laxer bound")
    if bound.value is None:
        start = positions[len(positions) * 19 // 20]
    else:
        start = min(max(round(direction * bound.value * steps), first), positions[-1])
    parameter = Parameter(key, positions, start, value, with_value, z_scale, bound=bound)
    return kept_valid(parameter, scenario, start)
