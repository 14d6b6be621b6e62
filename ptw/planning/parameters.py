"""What a plan varies, and the two parameters that count: the patients and the events.

A parameter takes its values on a grid, whose points are numbered by whole `positions`. The other
parameters are in `effect_parameter.py` and `level_parameter.py`.
"""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from pydantic import ValidationError

from ptw.errors import BadKey
from ptw.parts.part import Ability
from ptw.planning.keys import PlanKeys
from ptw.scenario import consistency
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import changed
from ptw.stopping.calibrated_bound import CalibratedBound

#: The mean of a z statistic in a trial of the usual level and power.
USUAL_Z = 2.8
#: An exact test is planned up to this size, since each size costs a pass over the lattice.
_EXACT_PATIENTS = 250


@dataclass(frozen=True)
class Parameter:
    """A parameter is a scenario key that a search varies.

    A higher position gives more power, or for a level a lower type I error.
    """

    key: str
    positions: range
    #: The position at which a search starts.
    start: int
    #: It returns the key's value at a position.
    value: Callable[[int], float]
    #: It returns a scenario with the key set to a value.
    with_value: Callable[[Scenario, Any], Scenario]
    #: It rises with the position, about as fast as the rate's probit moves. It only guides guesses.
    z_scale: Callable[[int], float]
    #: Why the file allows no higher position.
    limit_reason: str = ""
    #: The bound that is varied, if the parameter is a level.
    bound: CalibratedBound | None = None

    def step(self, position: int) -> float:
        """Return the distance from the value at this position to the next."""
        return abs(self.value(position + 1) - self.value(position))

    def applied(self, scenario: Scenario, position: int) -> Scenario:
        """Return the scenario with the key's value at this position."""
        return self.with_value(scenario, self.value(position))


def why_invalid(make_scenario: Callable[[], Scenario]) -> str:
    """Return the reason that a scenario is refused, or "" if it is valid."""
    try:
        consistency.check(make_scenario())
    except BadKey as error:
        return str(error)
    except ValidationError as error:  # keys that were validated again
        first = error.errors()[0]
        return str(first.get("ctx", {}).get("error", first["msg"]))
    return ""


def kept_valid(parameter: Parameter, scenario: Scenario, valid: int) -> Parameter:
    """Keep a parameter to the positions, on both sides of a `valid` one, that the file allows."""

    def refusal(position: int) -> str:
        return why_invalid(lambda: parameter.applied(scenario, position))

    whole = parameter.positions
    first = _first_where(range(whole.start, valid), lambda position: not refusal(position))
    stop = _first_where(range(valid, whole.stop), lambda position: bool(refusal(position)))
    positions = range(max(first, whole.start), min(stop, whole.stop))
    limit_reason = refusal(stop) if stop < whole.stop else ""
    if len(positions) < min(2, len(whole)):
        reason = limit_reason or refusal(whole[0])
        raise BadKey("plan.find", f"{scenario.name!r} cannot vary its {parameter.key}: {reason}")
    return replace(parameter, positions=positions, limit_reason=limit_reason)


def _first_where(positions: range, holds: Callable[[int], bool]) -> int:
    """Return by bisection the position from which a condition holds, or else the range's end."""
    return positions.start + bisect.bisect_left(positions, True, key=holds)


def patients_parameter(scenario: Scenario, keys: PlanKeys) -> Parameter:
    """Return the parameter that varies the number of patients."""
    if scenario.trial.events and scenario.trial.follow_up is None:
        raise BadKey(
            "plan.find",
            f"{scenario.name!r} ends at its events, so they set its power and its patients do not; "
            'find "events", or end it by follow_up',
        )
    most = keys.max_patients
    limit_reason = ""
    if scenario.test and scenario.test.keys.exact and "max_patients" not in keys.model_fields_set:
        most = max(_EXACT_PATIENTS, keys.min_patients)
        limit_reason = "an exact test is slow beyond that; raise max_patients under [plan]"
    sizes = range(keys.min_patients, most + 1)
    parameter = _count_parameter(scenario, "patients", sizes, scenario.patients)
    return replace(parameter, limit_reason=parameter.limit_reason or limit_reason)


def events_parameter(scenario: Scenario) -> Parameter:
    """Return the parameter that varies the number of events at which the trial ends."""
    if not scenario.censored:
        raise BadKey("plan.find", f'"events" needs {Ability.CENSORED.value}; find "patients"')
    start = scenario.trial.events or scenario.patients
    return _count_parameter(scenario, "events", range(1, scenario.patients + 2), start)


def _count_parameter(scenario: Scenario, key: str, counts: range, start: int) -> Parameter:
    parameter = Parameter(
        key,
        positions=counts,
        start=start,
        value=int,
        with_value=lambda scenario, count: changed(scenario, **{key: count}),
        z_scale=lambda count: USUAL_Z * math.sqrt(count / start),
    )
    return kept_valid(parameter, scenario, start)
