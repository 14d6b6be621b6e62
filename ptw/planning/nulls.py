"""The truths at which a design's type I error is measured."""

import math
import statistics
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

from ptw.errors import BadKey
from ptw.parts.comparisons import BENEFIT, HARM
from ptw.parts.endpoint_names import PRIMARY
from ptw.planning.claims import can_make_type_i_error, without_nonbinding_stops
from ptw.planning.endpoint_nulls import endpoint_nulls, require_fixed_truth, truth_words
from ptw.planning.keys import GivenNull
from ptw.planning.level_nulls import on_boundary_by_level
from ptw.planning.parameters import why_invalid
from ptw.planning.rate import Rate
from ptw.planning.rows import PlanRow, same_control
from ptw.planning.truths import is_discrete, require_numbers, value_at_benchmark, value_with_effect
from ptw.results.verdicts import Verdict
from ptw.scenario.scenario import Scenario
from ptw.scenario.study import show
from ptw.scenario.variations import alike_in_every_level, changed, subgroup_places, with_values

#: The worst null is first sought on a grid with this many steps from 0 to 1.
_GRID_STEPS = 16
#: A simulated grid gets this share of the trials, and its highest points get them all.
_ROUGH_SHARE = 0.25
#: These tables hold the true values of a scenario whose truth has no name.
_TRUE_TABLES = {"treatments", "covariate", "endpoint"}

#: By the sign of a claim, each arm's value on the boundary of its null.
_BySign = dict[int, tuple[Any, ...]]


@dataclass(frozen=True)
class NullTruth:
    """A null truth is one under which a design's type I error is measured."""

    #: Each arm's true value on the scale of the file, the control's first.
    values: tuple[Any, ...]
    #: What tells it from other nulls with the same values, such as the name of its `[[truth]]`.
    name: str = ""
    #: A scenario under this truth, if there is more to the truth than the arms' values.
    source: Scenario | None = field(default=None, compare=False)

    def applied(self, design: Scenario) -> Scenario:
        """Return the scenario in which the design's type I error under this truth is measured."""
        design = without_nonbinding_stops(design)
        if self.source is None:
            return with_values(alike_in_every_level(design), self.values)
        truth = self.source.truth
        tables = {path.partition(".")[0] for path in truth.paths} if truth else _TRUE_TABLES
        keys = {
            table: value
            for table, value in self.source.trial
            if table in tables and value != getattr(design.trial, table)
        }
        return replace(changed(design, **keys), truth=truth)

    def text(self, design: Scenario) -> str:
        """Write it as the user would: by its name, or with the arms in the file's order."""
        return self.name or show(design.treatments.as_listed(self.values))


def nulls_in_file(row: PlanRow) -> list[NullTruth]:
    """Return the null scenarios that the file gives this row's design."""
    names = Counter(null.truth.name for null in row.nulls if null.truth)
    nulls = []
    for null in row.nulls:
        values = null.outcome.values
        if values and null.truth:
            name = null.truth.name
            if names[name] > 1:  # a sweep
                name += f" (scenario {null.number})"
            nulls.append(NullTruth(values, name, null))
        elif values and null.endpoints:
            nulls.append(NullTruth(values, truth_words(null), null))
        elif values and subgroup_places(null):
            nulls.append(NullTruth(values, f"scenario {null.number}", null))
        elif values:
            nulls.append(NullTruth(values))
    return nulls


def nulls_at_margins(scenario: Scenario, control: Any) -> list[NullTruth]:
    """Return a null for each margin of the design, with every treatment on that margin."""
    design = without_nonbinding_stops(scenario)
    if not design.hypotheses:
        return _null_truths(design, partial(_on_margins, control=control))

    def on_margins(own: Scenario, endpoints: frozenset[str]) -> list[Scenario]:
        own = alike_in_every_level(own)
        usual = control if own.endpoint == PRIMARY else _usual_value(own)
        by_sign = _at_benchmarks(own) or _on_margins(own, usual)
        return [
            on_boundary_by_level(with_values(own, values), sign, endpoints)
            for sign, values in by_sign.items()
        ]

    require_fixed_truth(design)
    found = endpoint_nulls(design, on_margins)
    nulls = (NullTruth(null.outcome.values or (), truth_words(null), null) for null in found)
    return list(dict.fromkeys(nulls))


def _null_truths(design: Scenario, values_of: Callable[[Scenario], _BySign]) -> list[NullTruth]:
    """Return a null for each side's values, for a design whose claims are all on the primary."""
    design = alike_in_every_level(design)
    nulls = []
    for sign, values in values_of(design).items():
        null = NullTruth(values)
        if design.decided_by is not None:
            alike = with_values(design, values)
            by_level = on_boundary_by_level(alike, sign, frozenset([PRIMARY]))
            if by_level is not alike:
                covariate = design.trial.covariate[design.decided_by].name
                name = f"{null.text(design)}, with each level of {covariate} on its own boundary"
                null = NullTruth(values, name, replace(by_level, truth=None))
        nulls.append(null)
    return list(dict.fromkeys(nulls))


def _on_margins(scenario: Scenario, control: Any) -> _BySign:
    """Return the arms' values on each of the scenario's margins."""
    found = {}
    for sign, margin in zip((BENEFIT, HARM), scenario.null_margins, strict=True):
        if margin and scenario.treatments.has_domains and scenario.in_scopes:
            raise BadKey(
                "plan.nulls",
                "cannot put every level on the margin, since their effects add up; give the file "
                "a null [[truth]] with the levels' effects, and list no nulls",
            )
        if margin is not None:
            arms = range(1, scenario.arms)
            treatments = [value_with_effect(scenario, control, margin, arm) for arm in arms]
            found[sign] = (control, *treatments)
    return found


def _at_benchmarks(scenario: Scenario) -> _BySign:
    """Return the values that put every arm at each fixed value that claims are against."""
    margins = scenario.null_margins
    signs = (sign for sign in (BENEFIT, HARM) if margins.toward(sign) is not None)
    values = {sign: value_at_benchmark(scenario, sign) for sign in signs}
    return {sign: (one,) * scenario.arms for sign, one in values.items() if one is not None}


def nulls_of(row: PlanRow, given: tuple[GivenNull, ...]) -> list[NullTruth]:
    """Return the nulls that `plan.nulls` lists, or else the file's."""
    scenario = row.scenario
    if "all" in given and not is_discrete(scenario):
        key = scenario.outcome.key
        raise BadKey("plan.nulls", f'"all" is for success or risk; list values of {key}')
    listed: list[NullTruth] = []
    for entry in given:
        if not isinstance(entry, str):
            listed += _listed_nulls(scenario, entry)
    nulls = list(dict.fromkeys(listed or _nulls_of_file(row)))
    for null in nulls:
        if reason := _why_not_a_null(scenario, null):
            raise BadKey("plan.nulls", f"at {null.text(scenario)}, {reason}")
    return nulls


def _listed_nulls(
    scenario: Scenario, entry: tuple[float, ...] | dict[str, float]
) -> list[NullTruth]:
    """Read one entry of `plan.nulls`: the control's value alone, or every arm's."""
    require_numbers(scenario, "plan.nulls", "a list of nulls")
    if isinstance(entry, tuple) and len(entry) not in (1, scenario.arms):
        raise BadKey("plan.nulls", f"give one number, or {scenario.arms}, for each null")
    values = scenario.treatments.each("plan.nulls", entry)
    low, high = scenario.outcome.span
    if not all(low <= value <= high for value in values):
        key = scenario.outcome.key
        raise BadKey("plan.nulls", f"are values of {key}; keep them from {low:g} to {high:g}")
    return nulls_at_margins(scenario, values[0]) if len(entry) == 1 else [NullTruth(values)]


def _nulls_of_file(row: PlanRow) -> list[NullTruth]:
    """Return the file's nulls, and the usual null if they lack it, since they may err less."""
    nulls = nulls_in_file(row)
    if row.scenario.hypotheses:  # no one null is the worst, so the usual ones are always held
        return nulls + nulls_at_margins(row.scenario, _usual_value(row.scenario))
    on_edge = (null for null in row.nulls if Verdict(null).on_edge)
    # Named nulls are the user's own list, so every row of a design holds the same ones.
    if any(null.truth or same_control(null, row.scenario) for null in on_edge):
        return nulls
    usual = _null_truths(row.scenario, _at_benchmarks)
    return nulls + (usual or nulls_at_margins(row.scenario, _usual_value(row.scenario)))


def _usual_value(scenario: Scenario) -> Any:
    """Return the control's value; with no control, one that ignores the order of the arms."""
    values = scenario.outcome.values
    if values is None:
        assert scenario.design_prior is not None
        return scenario.design_prior.control if scenario.treatments.first else 0.5
    return values[0] if scenario.treatments.first else statistics.median_low(values)


def _why_not_a_null(scenario: Scenario, null: NullTruth) -> str:
    """Return the reason that no type I error can be measured at these values, or ""."""
    if reason := why_invalid(partial(null.applied, scenario)):
        return reason
    if can_make_type_i_error(null.applied(scenario)):
        return ""
    return (
        "the null hypothesis holds for no treatment; give the control's value alone, with room "
        "for any margin"
    )


def find_worst_null(
    scenario: Scenario, error_rate: Callable[[Scenario], Rate], *, exact: bool
) -> NullTruth | None:
    """Search every success probability of the control for the null with the highest error.

    A grid is refined around its highest points. The highest of noisy figures is too high, so the
    error at the answer is best taken from other trials.
    """

    @cache
    def worst_at_chance(chance: float, share: float) -> tuple[float, NullTruth | None]:
        """Return the highest error at this control's value, and its null, on a share of trials."""
        resized = changed(scenario, replications=math.ceil(scenario.trial.replications * share))
        errors = [
            (error_rate(null.applied(resized)).value, null)
            for null in nulls_at_margins(scenario, chance)
            if not _why_not_a_null(resized, null)
        ]
        return max(errors, key=lambda pair: (pair[0], pair[1].values)) if errors else (-1.0, None)

    def highest_points(points: list[float], count: int, share: float = 1.0) -> list[float]:
        inside = [point for point in dict.fromkeys(points) if 0 <= point <= _GRID_STEPS]
        inside.sort(key=lambda point: -worst_at_chance(_chance_at(point), share)[0])
        return inside[:count]

    grid = [float(point) for point in range(_GRID_STEPS + 1)]
    points = highest_points(grid, 4, 1.0 if exact else _ROUGH_SHARE)
    points_to_refine = (2, 1, 1, 1) if exact else (1,)
    step = 1.0
    for count in points_to_refine:
        step /= 2
        for point in highest_points(points, count):
            points += [point - step, point + step]
    (worst_point,) = highest_points(points, 1)
    _, null = worst_at_chance(_chance_at(worst_point), 1.0)
    return null


def _chance_at(point: float) -> float:
    """Convert a point of the grid, which is even on the arcsine scale, to a probability."""
    return round(math.sin(point / _GRID_STEPS * math.pi / 2) ** 2, 3)
