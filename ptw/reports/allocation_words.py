"""How a scenario allocates its patients, in plain words.

Each function describes one step, and returns nothing if the design lacks that step.
"""

from ptw.parts.arms import joined
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.explain import worded
from ptw.reports.endpoint_words import imputation_words
from ptw.reports.variants import Describer
from ptw.scenario.scenario import Scenario


def _burn_in(scenario: Scenario) -> str:
    design = scenario.design
    if not design.burn_in:
        return ""
    opening = f"Burn-in: the first {design.burn_in:,} patients are"
    if design.burn_in_rule != "block":
        return f"{opening} randomized with equal probabilities."
    late = scenario.platform.late
    per_arm, remainder = divmod(design.burn_in, int((~late).sum()))
    if remainder:
        return f"{opening} split as evenly as can be, in random order."
    arm = "open arm" if late.any() else "arm"
    return f"{opening} split exactly, {per_arm:,} to each {arm}, in random order."


def _rule(scenario: Scenario) -> str:
    return worded(scenario.make_rule())


def _strata(scenario: Scenario) -> str:
    if not scenario.rule_strata:
        return ""
    names = joined(f"“{scenario.trial.covariate[place].name}”" for place in scenario.rule_strata)
    if scenario.rule_takes_model:
        return f"Each patient is allocated by the model's posterior for their level of {names}."
    return f"The rule runs apart in each stratum of {names}, on its patients alone."


def _imputation(scenario: Scenario) -> str:
    early = scenario.trial.early
    if scenario.rule_endpoint != PRIMARY:
        return f"The rule reads the endpoint “{scenario.rule_endpoint}”, and no other."
    if scenario.rule_imputes and any(keys.predicts for keys in scenario.trial.endpoint):
        return f"For the rule, {imputation_words(scenario)}"
    if early is None or (scenario.stages and not scenario.rule_imputes):
        return ""
    a, b = early.prior
    if early.assume == "independent":
        how = f"from the arm's final responses alone, with a Beta({a:g}, {b:g}) prior"
    elif isinstance(early.assume, tuple):
        bad, good = early.assume
        how = f"as good with probability {good:g} after a good early value, and {bad:g} after a bad"
    else:
        how = f"by a link learned on each arm, from a Beta({a:g}, {b:g}) prior"
    return f"For the rule, each pending response that has an early value is drawn anew, {how}."


def _late_burn_in(scenario: Scenario) -> str:
    patients = scenario.late_burn_in
    if not patients or not scenario.platform.late.any():
        return ""
    return f"An arm that opens late gets an equal share until it has {patients:,} patients."


def _bounds(scenario: Scenario) -> str:
    return scenario.bounds.words()


def _updates(scenario: Scenario) -> str:
    every = scenario.design.update_every
    if not isinstance(every, int):
        return _updates_at_looks(scenario)
    if every > 1:
        return f"The probabilities are updated every {every:,} patients, and held in between."
    return ""


def _updates_at_looks(scenario: Scenario) -> str:
    assert scenario.stopping
    schedule = scenario.stopping.schedule
    text = "The probabilities are updated at each look, after its decisions, and held in between."
    if scenario.stages:
        return (
            "The probabilities are set as the stage begins, and again at each look, after its "
            "decisions. They are held in between."
        )
    if schedule.clock == "patients" and schedule.points[0] <= scenario.design.burn_in:
        return text  # the burn-in lasts until the first look
    if scenario.bounds.fixes_control:
        return f"{text} Until the first look they are equal, but for the control's share."
    return f"{text} Until the first look they are equal."


def _stages(scenario: Scenario) -> list[str]:
    """Say how long each stage lasts, with the steps of its allocation beneath."""
    lines = []
    for number, view in enumerate(scenario.by_stage, 1):
        lines.append(f"Stage {number} lasts until {joined(_stage_ends(scenario, number), 'or')}.")
        lines += [f"  {said}" for step in _STEPS if (said := step(view))]
    if len(scenario.stages) > 1:
        lines.append("Each stage's rule sees all earlier data, and blocks start afresh.")
    return lines


def _stage_ends(scenario: Scenario, number: int) -> list[str]:
    """Return a clause for each thing that may end the stage of this number."""
    end = scenario.stages[number - 1].end
    is_last = number == len(scenario.stages)
    ends = []
    if end.until:
        whose = "every open arm" if end.until.each_arm else "the trial"
        ends += [f"{whose} has {count:,} {what}" for what, count in end.until.counts.items()]
    if end.time:
        ends.append(f"time {end.time:g}")
    if end.length:
        ends.append(f"it has {end.length:,} patients of its own")
    if scenario.stopping and scenario.stopping.may_advance(number):
        ends.append("a decision advances it")
    if is_last:
        ends.append(f"the trial is full, at {scenario.patients:,} patients")
    return ends


#: The steps of one rule's allocation, in the order in which they are described.
_STEPS = (_burn_in, _rule, _strata, _imputation, _late_burn_in, _bounds, _updates)


def allocation_steps(scenario: Scenario) -> tuple[Describer, ...]:
    """Return the describers of a design's allocation."""
    return (_stages,) if scenario.stages else _STEPS
