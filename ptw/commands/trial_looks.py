"""The looks of one simulated trial: when each came, what followed, and the allocation after it."""

from collections.abc import Iterable, Iterator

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
        arms = zip(look.data.assigned[:, 0].tolist(), scenario.names, strict=True)
        lines = [f"Patients: {joined([f'{n:,} on {name}' for n, name in arms])}.", *section.lines]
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
    arms = np.flatnonzero(open[:, 0])
    each = _by_arm((scenario.names[arm] for arm in arms), (probability(best[arm]) for arm in arms))
    return [f"P(best) at this look, by the rule's prior: {each}."]


def _allocation(scenario: Scenario, levels: Array, shares: Floats) -> str:
    covariates = zip(scenario.trial.covariate, levels, strict=True)
    whose = ", ".join(f"{one.name}={one.levels[level]}" for one, level in covariates)
    each = _by_arm(scenario.names, (f"{share:.4f}" for share in shares))
    said = "Next patient's allocation"
    if scenario.stopping and scenario.stopping.schedule.lag:
        said += " after the lag"
    return f"{said} ({whose}): {each}." if whose else f"{said}: {each}."


def _by_arm(names: Iterable[str], texts: Iterable[str]) -> str:
    return ", ".join(f"{name} {text}" for name, text in zip(names, texts, strict=True))
