"""The parameter that varies one treatment's true value, to find the detectable effect."""

import bisect
import math
from dataclasses import replace

from ptw.errors import BadKey
from ptw.outcomes.ratios import chance_with_ratio, ratio_of_chances
from ptw.parts.endpoint_names import PRIMARY
from ptw.planning.claims import PowerDefinition
from ptw.planning.parameters import USUAL_Z, Parameter, kept_valid
from ptw.planning.truths import (
    compares_by_ratio,
    is_discrete,
    require_numbers,
    value_at_benchmark,
    value_with_effect,
)
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import with_values

#: The search goes as far as this ratio to the reference's value, or this many units from it.
_FARTHEST_RATIO = 100.0
_FARTHEST_UNITS = 20


def effect_parameter(scenario: Scenario, power: PowerDefinition) -> Parameter:
    """Move one treatment away from its reference, or under non-inferiority from the margin.

    At position 0 the treatment has its reference's value.
    """
    outcome = scenario.outcome
    values = outcome.values
    if values is None or outcome.means is None:
        raise BadKey("plan.find", f"an effect needs {outcome.key} as numbers, not a prior")
    claimed = [own.endpoint for hypothesis in scenario.hypotheses for own in hypothesis]
    if claimed and PRIMARY not in claimed:
        raise BadKey(
            "plan.find",
            f"an effect is sought on the primary, but the claims are about {claimed[0]!r}; put "
            "that endpoint in [treatments]",
        )
    require_numbers(scenario, "plan.find", "an effect")
    _refuse_chances_by_level(scenario)
    (arm,) = power.arms
    reference = value_at_benchmark(scenario, power.sign)
    if reference is None:
        reference = values[_reference_arm(scenario, outcome.means, power)]
    direction = power.sign * outcome.sign  # on the scale of the file
    by_ratio = compares_by_ratio(scenario)
    unit = _unit(scenario, reference)
    step = 10.0 ** math.floor(math.log10(unit) - 3)

    def value(position: int) -> float:
        rounded = round(reference + direction * position * step, 18 if by_ratio else 12)
        return float(f"{rounded:.12g}") + 0.0  # adding zero turns -0.0 into 0.0

    def position_of(value: float) -> float:
        low, high = outcome.span
        return float(direction * (min(max(value, low), high) - reference) / step)

    def with_value(scenario: Scenario, value: float) -> Scenario:
        return with_values(scenario, (*values[:arm], value, *values[arm + 1 :]))

    def z_scale(position: int) -> float:
        if by_ratio:
            standardized = direction * math.log(value(position) / reference) / 1.5
        else:
            standardized = position * step / max(*(outcome.sds or (unit,)), unit / 10)
        return standardized * math.sqrt(scenario.patients) / 2

    nearest = value_with_effect(scenario, reference, _least_effect(scenario, power.sign), arm)
    if by_ratio:
        farthest = reference * _FARTHEST_RATIO**direction
    else:
        farthest = reference + direction * _FARTHEST_UNITS * unit
    first = math.ceil(position_of(nearest) - 1e-6)
    last = math.floor(position_of(farthest) + 1e-6)
    positions = range(first, last + 1)
    start = first + bisect.bisect(positions, z_scale(positions[0]) + USUAL_Z, key=z_scale)
    key = f"{outcome.key}.{scenario.names[arm]}"
    parameter = Parameter(key, positions, start, value, with_value, z_scale)
    return kept_valid(_in_ratio_of_file(parameter, scenario, arm), scenario, 0)


def _refuse_chances_by_level(scenario: Scenario) -> None:
    """Refuse them, since the levels move in log odds, and the value found is not their average."""
    for covariate in scenario.trial.covariate:
        if covariate.true_values and is_discrete(scenario):
            raise BadKey(
                "plan.find",
                f"an effect is one value, and the truth is given by {covariate.name}; give each "
                "arm one value, and the covariate its effects",
            )


def _in_ratio_of_file(parameter: Parameter, scenario: Scenario, arm: int) -> Parameter:
    """Give a treatment's chance as a ratio to the control's, if the file gives its truth so."""
    outcome = scenario.outcome
    given = [key for key in outcome.truth_keys[1:] if getattr(outcome.keys, key)]
    control = outcome.values[0] if outcome.values and scenario.treatments.first else 0
    if not (given and is_discrete(scenario) and 0 < control < 1):
        return parameter
    key = given[0]

    def value(position: int) -> float:
        return float(f"{ratio_of_chances(control, key, parameter.value(position)):.6g}")

    def with_value(scenario: Scenario, ratio: float) -> Scenario:
        return parameter.with_value(scenario, min(chance_with_ratio(control, key, ratio), 1.0))

    name = f"{key}.{scenario.names[arm]}"
    return replace(parameter, key=name, value=value, with_value=with_value)


def _reference_arm(scenario: Scenario, means: tuple[float, ...], power: PowerDefinition) -> int:
    """Return the control, or with none the treatment's strongest rival."""
    if scenario.treatments.first:
        return 0
    others = (arm for arm in range(scenario.arms) if arm not in power.arms)
    return max(others, key=lambda arm: power.sign * means[arm])


def _unit(scenario: Scenario, reference: float) -> float:
    """Return the size of a large effect: the reference's value, the outcome's range, or an SD."""
    if compares_by_ratio(scenario):
        return reference
    low, high = scenario.outcome.span
    if math.isfinite(high - low):
        return high - low
    return max(scenario.outcome.sds or (1,))


def _least_effect(scenario: Scenario, sign: int) -> float:
    """Return the effect at which the search begins: a margin of non-inferiority, or else 0."""
    margin = scenario.null_margins.toward(sign) or 0.0
    return margin if sign * margin < 0 else 0.0
