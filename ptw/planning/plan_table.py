"""The rows of plan.csv, one for each plan."""

from typing import Any

from ptw.numerics.moments import Figure
from ptw.planning.plan import Plan


def plan_records(plans: list[Plan], names: list[str], *, timed: bool) -> list[dict[str, Any]]:
    """Return a record for each plan. All have the same columns, with None for a missing figure."""
    found_keys = list(dict.fromkeys(["patients", *(key for plan in plans for key in plan.found)]))
    any_censored = any(plan.scenario.censored for plan in plans)
    any_with_several_arms = any(plan.whose for plan in plans)
    records = []
    for plan, name in zip(plans, names, strict=True):
        record = {"design": name, "reached": plan.reached}
        if plan.scenario.truth:
            record["truth"] = plan.scenario.truth.name
        record |= _found_columns(plan, found_keys)
        for metric in ("failures", "regret", "sample_size"):
            record |= _figure_columns(metric, plan.figures.get(metric))
        record |= _figure_columns("power", plan.power)
        record |= _figure_columns("type_i_error", plan.errors[plan.worst_null])
        record["worst_null"] = plan.shown(plan.worst_null)
        record["method"] = "exact" if plan.exact else "simulated"
        worst = plan.worst_of_all
        record |= _figure_columns("worst_error", plan.errors[worst] if worst else None)
        record["worst_error_at"] = plan.shown(worst) if worst else None
        if any_censored:
            events = plan.figures["events"] if plan.scenario.censored else None
            record |= _figure_columns("mean_events", events)
        if timed:
            record |= _figure_columns("duration", plan.figures["duration"])
        if any_with_several_arms:
            record["power_for"] = plan.whose
            record |= _figure_columns("best_power", plan.best_power)
        if any(one.scenario.trial.horizon for one in plans):
            record |= _figure_columns("regret_total", plan.figures.get("regret_total"))
        records.append(record)
    return records


def _found_columns(plan: Plan, keys: list[str]) -> dict[str, Any]:
    found = {"patients": (plan.scenario.patients, 0.0)} | plan.found
    columns: dict[str, Any] = {}
    for key in keys:
        columns[key], columns[f"{key}_mcse"] = found.get(key, (None, None))
    return columns


def _figure_columns(name: str, figure: Figure | None) -> dict[str, Any]:
    if figure is None:
        return {name: None, f"{name}_mcse": None}
    return {name: figure.estimate, f"{name}_mcse": figure.mcse}
