"""Which scenarios depend on nothing but the two arms' counts, and which share their paths."""

import json
from itertools import pairwise

from ptw.parts.part import Ability
from ptw.scenario.model import Scenario

#: The keys that the lattice is known to honor. Any other must be at its default.
_TRIAL = {"patients", "replications", "seed", "treatments", "accrual", "horizon", "ties"}
_TRIAL |= {"stopping", "analysis"}
_DESIGN = {"name", "rule", "burn_in", "burn_in_rule", "update_every"}
_DESIGN |= {"cap", "floor", "control_share", "suspend"}
_TREATMENTS = {"names", "control"}
#: What befalls a design, and is no part of it.
WORLD = {"trend": None, "selection_bias": None, "covariate": ()}


def uncounted(scenario: Scenario) -> tuple[str, str] | None:
    """The key that makes a trial's course depend on more than its counts, and why."""
    outcome, test, stopping = scenario.outcome, scenario.test, scenario.stopping
    if Ability.SUCCESSES not in outcome.gives or scenario.arms != 2:
        return f"treatments.{outcome.key}", "it needs two treatments with binary outcomes"
    if not scenario.immediate:
        key = "dropout" if scenario.lag == 0 else "delay"
        return key, "it needs each response before the next patient"
    idle = {"delay", "dropout"} | ({"trend", "selection_bias"} if scenario.steady else set())
    for table, keys, known in (
        ("", scenario.trial, _TRIAL | idle),
        ("design.", scenario.design, _DESIGN),
        ("treatments.", scenario.trial.treatments, _TREATMENTS | set(outcome.chosen_by)),
    ):
        for key, field in type(keys).model_fields.items():
            if key not in known and getattr(keys, key) != field.get_default(
                call_default_factory=True
            ):
                return table + key, f"it cannot allow for {key}"
    if not scenario.make_rule().by_counts:
        return "design.rule", f"{scenario.rule.name} depends on more than the counts"
    if test and (test.reads_patients or test.reruns):
        return "analysis.test", f"a {test.name} test reads more than the counts"
    if stopping and stopping.schedule.clock != "patients":
        return "stopping.clock", "it needs looks that count patients"
    if stopping and (reason := stopping.inexact()):
        return reason
    looks, burn_in = looks_of(scenario), scenario.design.burn_in
    late = scenario.design.update_every == "look" and min(looks, default=burn_in) < burn_in
    if not looks <= set(stages(scenario)) or (late and burn_in not in {*looks, scenario.patients}):
        return "design.update_every", "it cannot hold the allocation across a look"
    return None


def looks_of(scenario: Scenario) -> set[int]:
    """The patients enrolled at each interim look."""
    return set(map(int, scenario.stopping.schedule.points)) if scenario.stopping else set()


def stages(scenario: Scenario) -> dict[int, int]:
    """From each number enrolled at which the probabilities are set: the patients who get them."""
    patients, every = scenario.patients, scenario.design.update_every
    burn_in = min(scenario.design.burn_in, patients)
    updates = looks_of(scenario) if every == "look" else range(burn_in, patients, every)
    starts = sorted({*range(burn_in + 1), *updates, patients})
    return {start: end - start for start, end in pairwise(starts)}


def paths_key(scenario: Scenario) -> str:
    """The same for scenarios that differ only in the truth, or in how they would be simulated."""
    keys = {k: v for k, v in scenario.resolved.items() if k not in ("seed", "replications")}
    keys["treatments"] = keys["treatments"] | {scenario.outcome.key: None}
    return json.dumps([keys, [id(part) for part in scenario.parts]], default=str)


def reads_truth(scenario: Scenario) -> bool:
    return bool(scenario.test and scenario.test.reads_truth)
