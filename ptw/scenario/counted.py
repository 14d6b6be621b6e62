"""Which scenarios depend on nothing but the two arms' counts, and which share their paths."""

import json
from collections.abc import Iterator
from itertools import chain, pairwise

from ptw.parts.part import Ability
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import changed

#: The keys that the lattice is known to honor. Any other must be at its default.
_TRIAL = {"patients", "replications", "seed", "treatments", "accrual", "horizon", "ties"}
_TRIAL |= {"adopt", "stopping", "analysis"}
_DESIGN = {"name", "rule", "burn_in", "burn_in_rule", "update_every"}
_DESIGN |= {"cap", "floor", "control_share", "suspend"}
_TREATMENTS = {"names", "control"}


def uncounted(scenario: Scenario) -> tuple[str, str] | None:
    """Return the key that makes a trial's course depend on more than its counts, and why."""
    outcome = scenario.outcome
    test = scenario.test
    stopping = scenario.stopping
    if Ability.SUCCESSES not in outcome.gives or scenario.arms != 2:
        return f"treatments.{outcome.key}", "it needs two treatments with binary outcomes"
    if scenario.stages:
        return "design.stage", "it cannot allow for stages"
    if not scenario.immediate:
        key = "dropout" if scenario.lag == 0 else "delay"
        return key, "it needs each response before the next patient"
    idle = {"delay", "dropout"} | ({"trend", "selection_bias"} if scenario.steady else set())
    of_outcome = {*outcome.chosen_by, *outcome.ratio_keys}
    for table, keys, known in (
        ("", scenario.trial, _TRIAL | idle),
        ("design.", scenario.design, _DESIGN),
        ("treatments.", scenario.trial.treatments, _TREATMENTS | of_outcome),
    ):
        for key, field in type(keys).model_fields.items():
            if key in known:
                continue
            if getattr(keys, key) != field.get_default(call_default_factory=True):
                return table + key, f"it cannot allow for {key}"
    rule = scenario.make_rule()
    if not rule.by_counts or rule.has_hidden_draw:
        return "design.rule", f"{scenario.rule.name} depends on more than the counts"
    if test and (test.reads_patients or test.reruns or scenario.test_periods):
        return "analysis.test", f"a {test.name} test reads more than the counts"
    if scenario.loses_arms or scenario.comparisons.against_values:
        return "stopping.decision", "it needs two arms that are compared with each other to the end"
    if stopping and stopping.schedule.clock != "patients":
        return "stopping.clock", "it needs looks that count patients"
    if stopping and (stopping.schedule.lag or "stop-enrolment" in stopping.actions):
        return "stopping", "it needs a trial that ends, or goes on, at the moment of a look"
    if stopping and (reason := stopping.inexact()):
        return reason
    looks = looks_of(scenario)
    burn_in = scenario.design.burn_in
    late = scenario.design.update_every == "look" and min(looks, default=burn_in) < burn_in
    every = 1 if scenario.design.update_every == "look" else scenario.setting.update_every
    between = any(look > burn_in and (look - burn_in) % every for look in looks)
    if between or (late and burn_in < scenario.patients and burn_in not in looks):
        return "design.update_every", "it cannot hold the allocation across a look"
    return None


def looks_of(scenario: Scenario) -> set[int]:
    """Return the patients enrolled at each interim look."""
    return set(map(int, scenario.stopping.schedule.points)) if scenario.stopping else set()


def stages(scenario: Scenario) -> Iterator[tuple[int, int]]:
    """Yield each number enrolled at which the probabilities are set, and the patients who get them.

    The last is the end of the trial, with none.
    """
    patients = scenario.patients
    every = scenario.setting.update_every
    burn_in = min(scenario.design.burn_in, patients)
    at_looks = scenario.design.update_every == "look"
    later = sorted(looks_of(scenario)) if at_looks else range(burn_in, patients, every)
    one_by_one = range(min(burn_in + 1, patients))
    starts = chain(one_by_one, (start for start in later if start > burn_in), (patients, patients))
    return ((start, end - start) for start, end in pairwise(starts))


def paths_key(scenario: Scenario) -> str:
    """Return a key that scenarios share if they differ only in truth, seed or replications."""
    keys = {k: v for k, v in scenario.resolved.items() if k not in ("seed", "replications")}
    keys["treatments"] = scenario.outcome.without_truth(keys["treatments"])
    return json.dumps([keys, [id(part) for part in scenario.parts]], default=str)


def reads_truth(scenario: Scenario) -> bool:
    return bool(scenario.test and scenario.test.reads_truth)


def truth_free(scenario: Scenario) -> bool:
    """Say whether the states are judged alike under any truth. A user's part has not said so."""
    own = any(part.is_plugin() and part is not scenario.rule for part in scenario.parts)
    return not (own or reads_truth(scenario))


def as_planned(scenario: Scenario) -> Scenario:
    """Return the design with no trend, no biased investigator and no unlike patients."""
    covariate = () if scenario.make_rule().by_counts else scenario.trial.covariate
    scenario = changed(scenario, adopt="observed")
    return changed(scenario, trend=None, selection_bias=None, covariate=covariate, horizon=None)
