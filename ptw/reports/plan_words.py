"""What a plan found, in words and a table, for the terminal and the report."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ptw.planning.plans import Plans
from ptw.planning.search import WINDOW
from ptw.planning.truths import is_discrete
from ptw.reports.names import short_key
from ptw.results.overview import adoption_notes, chance_is, failures_are
from ptw.results.verdicts import Verdict

#: Number formats. A mean, such as the mean size, is written without its Monte Carlo error.
_MEAN = ".1f"
_PROBABILITY = ".4f"


class _PlanColumn(NamedTuple):
    heading: str
    number_format: str = ""


def aim(plans: Plans) -> str:
    """Return the aim in words, such as "power 0.8, with type I error at most 0.05"."""
    keys = plans.keys
    aims = []
    if set(keys.find) != {"critical"}:
        power = f"{_power_heading(plans)} {keys.power:g}"
        if all(plan.aim.power.sign < 0 for plan in plans.plans):
            power += " to show harm"
        aims.append(power)
    if "critical" in keys.find:
        aims.append(f"type I error at most {' or '.join(sorted(_target_levels(plans)))}")
    return ", with ".join(aims)


def _target_levels(plans: Plans) -> set[str]:
    levels = set()
    for plan in plans.plans:
        if not plan.aim.keys.find:
            continue
        level = plan.aim.level
        if plan.aim.halves:
            levels.add(f"{level:g} ({level / 2:g} on each side)")
        else:
            levels.add(f"{level:g}")
    return levels


def _power_heading(plans: Plans) -> str:
    """Return "power" or "assurance", with the arm that it is for if all the plans agree."""
    word = "assurance" if plans.study.scenarios[0].design_prior else "power"
    whose, *others = {plan.whose for plan in plans.plans}
    return f"{word} ({whose})" if whose and not others else word


def _best_power_heading(plans: Plans) -> str:
    """Return the heading of the power that a run reports, if a plan's power counts other arms."""
    for plan in plans.plans:
        verdict = Verdict(plan.scenario, sign=plan.aim.power.sign)
        if plan.best_power and not verdict.pooled and plan.whose not in ("", verdict.target):
            return "power (best arm)" if verdict.sign > 0 else "power (worst arm)"
    return ""


def plan_rows(plans: Plans, label: Callable[[str], str] = short_key) -> list[list[str]]:
    """Return a header and a row for each design. `label` names the keys that were found."""
    columns = _size_columns(plans, label) | _claim_columns(plans)
    rows = [["design", *(column.heading for column in columns.values()), "how"]]
    for record, plan in zip(plans.records(), plans.plans, strict=True):
        cells = [_cell(record, key, column.number_format) for key, column in columns.items()]
        how = record["method"]
        if not plan.aim.keys.find:
            how += ", as given"
        if not plan.reached:
            how += ", NOT REACHED"
        rows.append([record["design"], *cells, how])
    return rows


def _size_columns(plans: Plans, label: Callable[[str], str]) -> dict[str, _PlanColumn]:
    """Return the columns of the values found and of the trial's size, by their keys in plan.csv."""
    scenarios = plans.study.scenarios
    found = ["patients", *(key for plan in plans.plans for key in plan.found)]
    columns = {key: _PlanColumn(label(key), "g") for key in found}
    if any(plan.scenario.trial.stopping for plan in plans.plans):
        columns["sample_size"] = _PlanColumn("mean size", _MEAN)
    if plans.timed:
        columns["duration"] = _PlanColumn("duration", _MEAN)
    if not scenarios[0].censored:
        cost = scenarios[0].outcome.cost
        columns[cost] = _PlanColumn(failures_are(scenarios) if cost == "failures" else cost, _MEAN)
    elif "events" not in found:
        columns["mean_events"] = _PlanColumn("events", _MEAN)
    if any(scenario.trial.horizon for scenario in scenarios):
        columns["regret_total"] = _PlanColumn("total regret", _MEAN)
    return columns


def _claim_columns(plans: Plans) -> dict[str, _PlanColumn]:
    """Return the columns of power and type I error, by their keys in plan.csv."""
    columns = {}
    if len({plan.whose for plan in plans.plans}) > 1:
        columns["power_for"] = _PlanColumn("power is for")
    columns["power"] = _PlanColumn(_power_heading(plans), _PROBABILITY)
    if heading := _best_power_heading(plans):
        columns["best_power"] = _PlanColumn(heading, _PROBABILITY)
    columns["type_i_error"] = _PlanColumn("type I error", _PROBABILITY)
    if any(plan.worst_of_all for plan in plans.plans):
        columns["worst_error"] = _PlanColumn("worst error", _PROBABILITY)
        columns["worst_error_at"] = _PlanColumn("worst null")
    return columns


def _cell(record: dict[str, Any], key: str, number_format: str) -> str:
    if record.get(key) is None:
        return ""
    text = format(record[key], number_format)
    error = 0 if number_format == _MEAN else record.get(f"{key}_mcse", 0)
    if error > 0:
        error_format = _PROBABILITY if number_format == _PROBABILITY and error >= 1e-3 else ".2g"
        text += f" ({error:{error_format}})"
    return text


def plan_notes(plans: Plans, label: Callable[[str], str] = str) -> Iterator[tuple[str, str]]:
    """Yield each note with its prefix, such as "urn: ". A note on all designs has no prefix."""
    first, *others = plans.plans
    shared = [note for note in first.notes if others and all(note in plan.notes for plan in others)]
    for plan in plans.plans:
        for note in plan.notes:
            if note not in shared:
                yield f"{label(plans.name(plan))}: ", note
    for note in [*shared, _nulls_note(plans), *_method_notes(plans)]:
        yield "", note


def _nulls_note(plans: Plans) -> str:
    """Say at which null hypotheses the type I error was taken."""
    nulls = dict.fromkeys(
        f"“{null.name}”" if null.name else plan.shown(null)
        for plan in plans.plans
        for null in plan.nulls
    )
    where = "is the largest over the nulls" if len(nulls) > 1 else "is at the null"
    note = f"The type I error {where} {', '.join(nulls)}."
    if any(plan.worst_of_all for plan in plans.plans):
        arms = "control" if plans.plans[0].scenario.treatments.first else "arms"
        note += (
            " The worst error is at the worst null, which was sought over every "
            f"{chance_is(plans.study.scenarios)} of the {arms}."
        )
    return note


def _method_notes(plans: Plans) -> Iterator[str]:
    """Yield what a reader may not expect about the way that the answers were found."""
    first = plans.plans[0].scenario
    yield from adoption_notes(plans.study.scenarios)
    if any(plan.scenario.treatments.first and len(plan.aim.power.arms) > 1 for plan in plans.plans):
        yield (
            "The plan goes by a claim for any arm, right or wrong. To plan for one arm's, give "
            "plan.treatment."
        )
    tables = {key.partition(".")[0] for plan in plans.plans for key in plan.found}
    if {"analysis", "stopping"} <= tables and not plans.keys.designs:
        yield (
            "Every design was calibrated, a test's level too. To keep a design as it is, list the "
            "others in plan.designs."
        )
    if "patients" in plans.keys.find and is_discrete(first):
        yield (
            "Power is not monotone in size: each size is the smallest found to reach the target, "
            f"searching down until {WINDOW} in a row fall short."
        )
    if not all(plan.exact for plan in plans.plans):
        yield (
            f"Simulated answers (seed {plans.study.document['seed']}) were confirmed on "
            f"{first.trial.replications:,} fresh trials; Monte Carlo errors are in brackets. "
            "The search leans to the safe side, the less so the more replications it has."
        )
