"""The looks of one simulated trial: when each came, what followed, and the allocation after it."""

from collections.abc import Iterator

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.committee import SingleLook
from ptw.engines.single import SingleTrial
from ptw.engines.stage_progress import is_after
from ptw.models.contract import model_of
from ptw.parts.arms import joined
from ptw.real_trial.look_wording import review_section
from ptw.real_trial.review import review
from ptw.real_trial.section import Section, probability
from ptw.results.overview import timed
from ptw.scenario.scenario import Scenario


def look_sections(scenario: Scenario, single: SingleTrial) -> Iterator[Section]:
    """Yield a section for each look."""
    sizes = [_enrolled_at_effect(scenario, single, look) for look in single.looks]
    next_sizes = [*sizes[1:], len(single.arm)]
    for look, size, next_size in zip(single.looks, sizes, next_sizes, strict=False):
        one = review(scenario.names, scenario, look)
        if (timed(scenario) or scenario.by_calendar) and "time" not in one.clock:
            time = float(f"{single.look_times[look.number]:.6g}")
            one = one._replace(clock=one.clock | {"time": time})
        section = review_section(one)
        patients = _totals(scenario, look.data.assigned[:, 0])
        each = joined(f"{count:,} on {name}" for name, count in patients.items())
        lines = [f"Patients: {each}.", *section.lines]
        if next_size > size:  # a patient comes before the next look
            lines += _best(scenario, look)
            lines.append(_allocation(scenario, single.levels[size], single.probabilities[size]))
        yield Section(section.heading, section.table if one.quantities else [], lines)


def _enrolled_at_effect(scenario: Scenario, single: SingleTrial, look: SingleLook) -> int:
    """Return the patients that the trial has when a look takes effect."""
    assert scenario.stopping is not None
    if not (lag := scenario.stopping.schedule.lag):
        return int(look.data.assigned.sum())
    return int((~is_after(single.enrolled, single.look_times[look.number] + lag)).sum())


def _best(scenario: Scenario, look: SingleLook) -> list[str]:
    """Return a line on P(best), if the rule's posterior comes from the look's own counts."""
    open = look.after.open
    stage = scenario.by_stage[0 if look.data.stage is None else int(look.data.stage[0]) - 1]
    model = model_of(stage.make_rule())
    if model is None or stage.rule_strata or scenario.rule_imputes:
        return []
    best = model.posterior(look.data.of(scenario.rule_endpoint)).best(open)[:, 0]
    if np.isnan(best).any():
        return []
    chances = _totals(scenario, best)
    names = [name for name, is_open in _totals(scenario, open[:, 0]).items() if is_open]
    each = ", ".join(f"{name} {probability(chances[name])}" for name in names)
    return [f"P(best) at this look, by the rule's prior: {each}."]


def _allocation(scenario: Scenario, levels: Array, shares: Floats) -> str:
    covariates = zip(scenario.trial.covariate, levels, strict=True)
    whose = ", ".join(f"{one.name}={one.levels[level]}" for one, level in covariates)
    each = ", ".join(f"{name} {share:.4f}" for name, share in _totals(scenario, shares).items())
    said = "Next patient's allocation"
    if scenario.stopping and scenario.stopping.schedule.lag:
        said += " after the lag"
    return f"{said} ({whose}): {each}." if whose else f"{said}: {each}."


def _totals(scenario: Scenario, by_arm: Array) -> dict[str, float]:
    """Return the values by the arms' names; or with domains, their sums by the levels' names."""
    if not scenario.treatments.has_domains:
        return dict(zip(scenario.names, by_arm.tolist(), strict=True))
    totals: dict[str, float] = {}
    for domain in scenario.treatments.domains:
        totals.update(zip(domain.treatments, domain.totals(by_arm).tolist(), strict=True))
    return totals
