"""Keys that are set, and can change nothing."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ptw.keys import Keys
from ptw.parts.endpoint_names import EARLY
from ptw.parts.part import Ability, Part, kind_of
from ptw.scenario.foresight import fixed_shares
from ptw.scenario.model_warnings import idle_model_keys
from ptw.scenario.scenario import Scenario
from ptw.scenario.stages import in_stage

#: A key's path in the file, and why it does nothing.
_Idle = Iterator[tuple[str, str]]
#: The advice for keys that other keys would miss if they were removed.
_FIXES = {
    "accrual.changes": "Lower it, or give one rate",
    "stopping.decision": "Lower min_responses",
    "stopping.every": "Lower it",
    "stopping.looks": "Give an earlier one",
    "treatments.hazard_ratio": "Lower effect_after, or raise follow_up",
}


def idle_warnings(
    scenarios: Sequence[Scenario], designs: Sequence[Mapping[str, Any]]
) -> Iterator[str]:
    """Name each key that is idle in every scenario that takes the same value from one table.

    `designs` has each scenario's own `[[design]]` table.
    """
    reasons = [dict(_idle(scenario)) for scenario in scenarios]
    for key in dict.fromkeys(key for found in reasons for key in found):
        table = key.partition(".")[0]
        users: dict[tuple[int | None, str], list[int]] = defaultdict(list)
        for place, (scenario, design) in enumerate(zip(scenarios, designs, strict=True)):
            if (value := _given(scenario, key)) is not None:
                owner = id(design) if table == "design" or table in design else None
                # Each truth may give one covariate effects of its own.
                same_value = value.name if table == "covariate" else repr(value)
                users[owner, same_value].append(place)
        for (owner, _), places in users.items():
            if all(key in reasons[place] for place in places):
                named = owner is not None and any(id(design) != owner for design in designs)
                where = f" in “{scenarios[places[0]].name}”" if named else ""
                fix = _FIXES.get(re.sub(r"\.\d+", "", key), "Remove it")
                yield f"{key}: does nothing{where}, since {reasons[places[0]][key]}. {fix}."


def _given(scenario: Scenario, path: str) -> Any:
    """Give the value at a key's path; None if it is left out, or only spells the default."""
    first, *rest = path.split(".")
    if first == "design" and rest[0] == "stage" and len(rest) > 2:
        if int(rest[1]) > len(scenario.stages):
            return None
        return _given(scenario.by_stage[int(rest[1]) - 1], ".".join([first, *rest[2:]]))
    found: Any = scenario.trial
    if first == "design":
        found = scenario.rule_keys if rest[0] in scenario.rule_keys.known() else scenario.design
    for name in rest if first == "design" else (first, *rest):
        if isinstance(found, Keys) and name in found.known():
            value = getattr(found, name)
            found = None if value == found.known()[name].default else value
        elif isinstance(found, tuple) and int(name) <= len(found):
            found = found[int(name) - 1]
        else:
            return None
    return found


def _idle(scenario: Scenario) -> _Idle:
    if scenario.stages and scenario.stage is None:
        yield from _idle_in_stages(scenario)
        return
    parts: list[Part | None] = [scenario.test, scenario.stopping]
    if scenario.rule_keys.model_fields_set:
        parts.append(scenario.make_rule())
    # A user's part may have changed what the keys that it inherits mean.
    for part in (part for part in parts if part and not part.is_plugin()):
        table = kind_of(type(part)).table
        yield from ((f"{table}.{key}", reason) for key, reason in part.idle_keys().items())
    for find in (_comparisons, _allocation, _looks, _arms, _patients, idle_model_keys):
        yield from find(scenario)


def _idle_in_stages(scenario: Scenario) -> _Idle:
    """Yield each stage's own idle keys, and the trial's keys that are idle in every stage."""
    by_stage = [dict(_idle(stage)) for stage in scenario.by_stage]
    for number, reasons in enumerate(by_stage, 1):
        for key, reason in reasons.items():
            if key.startswith("design.") or all(key in others for others in by_stage):
                yield in_stage(key, number), reason


def _comparisons(scenario: Scenario) -> _Idle:
    if scenario.arms == 2 and scenario.test and scenario.test.keys.adjust != "none":
        yield "analysis.adjust", "there is only one comparison"
    if scenario.arms == 2 and scenario.test and scenario.test.keys.pools():
        yield "analysis.pool", "there is only one treatment"
    for table in ("analysis", "stopping"):
        controls = getattr(getattr(scenario.trial, table), "controls", None)
        if controls == "adjusted" and not scenario.platform.any:
            reason = "no arm opens late or fills: there is one period, so no drift is adjusted for"
            yield f"{table}.controls", reason
    if "ties" not in scenario.trial.model_fields_set:
        return
    if Ability.NORMAL in scenario.outcome.gives or scenario.censored:
        yield "ties", "continuous outcomes do not tie"
    elif scenario.stopping and scenario.stopping.bayesian and not scenario.treatments.first:
        yield "ties", "the arm most likely to be the best is selected"


def _allocation(scenario: Scenario) -> _Idle:
    design = scenario.design
    if not design.burn_in and "burn_in_rule" in design.model_fields_set:
        yield "design.burn_in_rule", "burn_in is 0"
    bounds = [f"design.{key}" for key in ("floor", "cap", "suspend")]
    if design.burn_in >= scenario.patients:
        for key in (*bounds, "design.control_share", "design.update_every"):
            yield key, "the burn-in takes every patient"
    elif scenario.arms == 2 and design.control_share:
        yield from ((key, "control_share fixes both arms' probabilities") for key in bounds)
    if scenario.rule.reads_counts or scenario.platform.any:
        return
    if design.model_fields_set.isdisjoint(("update_every", "floor", "cap", "suspend")):
        return
    if (shares := fixed_shares(scenario)) is None:
        return
    if design.update_every != "look":
        yield "design.update_every", f"{scenario.rule.name} never changes its probabilities"
    bounded = scenario.bounds.apply(shares[:, None], None)[:, 0]
    if not scenario.setting.arms_change and np.allclose(bounded, shares):
        yield from ((key, "the fixed probabilities are within it") for key in bounds)


def _looks(scenario: Scenario) -> _Idle:
    stopping = scenario.stopping
    if stopping is None or stopping.schedule.continuous:
        return
    if not len(stopping.schedule):
        for key in ("every", "looks"):
            yield f"stopping.{key}", "it gives no look before the end"
    for key, decision in stopping.keyed_decisions().items():
        if not (decision.keys.min_responses or decision.keys.early):
            continue
        looks = np.flatnonzero(~np.isnan(decision.bounds))
        if not len(looks):
            continue
        most = scenario.patients
        if looks[-1] < len(stopping.schedule) and stopping.schedule.clock != "time":
            counts_them = stopping.schedule.clock != "events" or scenario.censored
            most = int(stopping.schedule.points[looks[-1]]) if counts_them else most
        if decision.keys.min_responses > most:
            yield f"stopping.{key}", "no arm can reach its min_responses where it applies"
        if looks[0] == len(stopping.schedule):
            yield f"stopping.{key}.early", "nothing is imputed at the end"


def _arms(scenario: Scenario) -> _Idle:
    plan = scenario.platform
    trial = scenario.trial
    if plan.fills and plan.most.min() >= scenario.patients:
        yield "treatments.max_patients", "no arm can have so many"
    limit = trial.max_follow_up
    if limit and (getattr(trial.treatments, "effect_after", None) or 0) >= limit:
        yield "treatments.hazard_ratio", "it begins at effect_after, and max_follow_up comes first"
    if scenario.censored and trial.follow_up is not None:
        beyond = "the trial is over before any patient is followed so long"
        if (getattr(trial.treatments, "effect_after", None) or 0) >= scenario.setting.longest:
            yield "treatments.hazard_ratio", f"it begins at effect_after, and {beyond}"


def _patients(scenario: Scenario) -> _Idle:
    trial = scenario.trial
    timeline = scenario.timeline
    if timeline.changes and timeline.expected(timeline.changes[0]) > timeline.most_expected:
        yield "accrual.changes", "the last patient comes before the first change"
    if not (trial.early or trial.endpoint or trial.covariate) or any(
        part.is_plugin() for part in scenario.parts
    ):
        return
    endpoints_read = {scenario.rule_endpoint}
    if trial.early and not (scenario.imputes or EARLY in endpoints_read):
        yield "early", "neither the rule nor a decision reads it"
    for number, endpoint in enumerate(trial.endpoint, 1):
        if endpoint.predicts and not scenario.imputes:
            reason = "no adaptive rule reads the primary, and no decision has early = true"
            yield f"endpoint.{number}.predicts", reason
    if not any(stage.rule.adaptive for stage in scenario.by_stage):
        yield "design.endpoint", "the rule reads no response"
    read = {*scenario.rule_strata, *scenario.test_strata}
    if model := scenario.modelled.model:
        read.update(model.layout.covariates)
    if scenario.decided_by is not None:
        read.add(scenario.decided_by)
    for place, covariate in enumerate(trial.covariate):
        matters = any(covariate.effects or ()) or covariate.interaction
        if not (matters or place in read or scenario.rule.reads_covariates):
            reason = f"{covariate.name} has no effects, and nothing is stratified by it"
            yield f"covariate.{place + 1}", reason
