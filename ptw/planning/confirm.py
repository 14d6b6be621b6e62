"""Confirming an answer on fresh random numbers, since a search favors those that it saw."""

import math

from ptw.numerics.moments import Figure
from ptw.parts.arms import joined
from ptw.planning.claims import FalseClaims, without_nonbinding_stops
from ptw.planning.evaluator import Evaluator, as_given
from ptw.planning.nulls import NullTruth, nulls_at_margins
from ptw.planning.plan import Aim, Plan, SearchResult
from ptw.results.overview import undefined_notes
from ptw.results.simulated import Progress
from ptw.results.truth import true_nulls
from ptw.results.verdicts import Verdict
from ptw.results.wanted import Wanted
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import changed

#: The confirming run has this many times the search's trials.
CONFIRMATION_FACTOR = 2.5
#: An exact error may pass its level by this much, through rounding alone.
_ROUNDING = 1e-12
_STOP_WORDS = {
    "futility": "stops for futility",
    "equivalence": "stops for equivalence",
    "drop": "drops",
    "suspend": "suspensions",
}

#: The rest of the metrics that a plan shows come with these, at no cost.
_PLANS_METRICS = Wanted(("rejection_better", "false_rejection", "regret_total"))

#: A scenario's figures, by metric and treatment.
_NamedFigures = dict[tuple[str, str], Figure]


def confirm(
    result: SearchResult,
    aim: Aim,
    nulls: list[NullTruth],
    worst: NullTruth | None,
    evaluator: Evaluator,
    progress: Progress,
) -> Plan:
    """Run the answer afresh: for its power, under its nulls, and under the `worst` of all."""
    scenario = _with_fresh_trials(result.scenario)
    all_nulls = list(dict.fromkeys([*nulls, worst or nulls[0]]))
    truths = [as_given, *(null.applied for null in all_nulls)]
    as_planned, *under_nulls = evaluator.evaluate(scenario, truths, _PLANS_METRICS, progress)
    figures = list(as_planned.figures.values())
    by_null = {null: found.figures for null, found in zip(all_nulls, under_nulls, strict=True)}
    power = _power(scenario, as_planned.figures, aim, evaluator)
    errors = {null: named["false_rejection", ""] for null, named in by_null.items()}
    if worst:
        worst = _worst_on_fresh_trials(scenario, worst, errors)
    held = all_nulls if "all" in aim.keys.nulls else nulls

    seeks_power = any(goal != "critical" for goal in aim.keys.find)
    power_too_low = seeks_power and power.estimate + 2 * power.mcse < aim.keys.power
    error_too_high = "critical" in aim.keys.find and any(
        _error_is_too_high(aim, null.applied(scenario), by_null[null], evaluator) for null in held
    )
    confirmed = not (power_too_low or error_too_high)
    notes = result.notes + undefined_notes([figures]) + _notes_on_binding(scenario)
    if result.reached and not confirmed:
        notes.append("Fresh trials did not confirm the answer; plan again with more replications.")

    plan = Plan(
        scenario=scenario,
        found=result.values,
        reached=result.reached and confirmed,
        aim=aim,
        power=power,
        figures={figure.metric: figure for figure in figures if not figure.treatment},
        errors={null: error for null, error in errors.items() if null in held or null == worst},
        nulls=held,
        worst_of_all=worst,
        exact=as_planned.exact,
        notes=notes,
        best_power=Verdict(scenario, figures, aim.power.sign).power,
    )
    plan.notes += _notes_on_errors(plan)
    return plan


def _with_fresh_trials(scenario: Scenario) -> Scenario:
    trials = math.ceil(scenario.trial.replications * CONFIRMATION_FACTOR)
    return changed(scenario, seed=(scenario.seed + 1) % 2**63, replications=trials)


def _power(scenario: Scenario, figures: _NamedFigures, aim: Aim, evaluator: Evaluator) -> Figure:
    """Take the power from the figures, or count it if no metric is for just those arms."""
    if name := aim.power.figure_name(scenario):
        return figures[name]
    (rate,) = evaluator.rates(scenario, aim.power)
    return Figure("power", "", rate.value, rate.error)


def _worst_on_fresh_trials(
    scenario: Scenario, worst: NullTruth, errors: dict[NullTruth, Figure]
) -> NullTruth:
    """Return the search's worst null, unless a given null of the same kind turned out worse."""
    same_kind = (
        null
        for null in errors
        if null == worst
        or any(null.values == one.values for one in nulls_at_margins(scenario, null.values[0]))
    )
    return max(same_kind, key=lambda null: (errors[null].estimate, null == worst))


def _error_is_too_high(
    aim: Aim, null: Scenario, figures: _NamedFigures, evaluator: Evaluator
) -> bool:
    """Say whether a null's type I error is above its level by more than two Monte Carlo errors."""
    if not aim.halves:
        errors = [figures["false_rejection", ""]]
    elif all(is_true.all() for is_true in true_nulls(null)):
        errors = [figures["rejection_better", ""], figures["rejection_worse", ""]]
    else:  # no metric tells the false claims of one side from the true ones
        _, *sides = evaluator.rates(null, FalseClaims())
        errors = [Figure("false_rejection", "", side.value, side.error) for side in sides]
    allowed = aim.level / len(errors) + _ROUNDING
    return any(error.estimate - 2 * error.mcse > allowed for error in errors)


def _notes_on_errors(plan: Plan) -> list[str]:
    """Say where the type I error is above its level, though the plan is not refuted by it."""
    level = plan.aim.level
    calibrated = "critical" in plan.aim.keys.find
    notes = []
    if plan.reached and calibrated and plan.errors[plan.worst_null].estimate > level + _ROUNDING:
        notes.append(
            f"On the fresh trials the type I error is above {level:g}, but by less than two "
            "Monte Carlo errors."
        )
    worst = plan.worst_of_all
    if worst and worst not in plan.nulls:
        error = plan.errors[worst]
        if error.estimate - 2 * error.mcse > level:
            fix = 'nulls = "all"' if calibrated else 'nulls = "all", and "critical" to find'
            notes.append(
                f"The type I error reaches {error.estimate:.4f} at {plan.shown(worst)}. "
                f"To hold it to {level:g} everywhere, add {fix}."
            )
    return notes


def _notes_on_binding(scenario: Scenario) -> list[str]:
    """Say which stops the type I error leaves out, and which it relies on."""
    binding_only = without_nonbinding_stops(scenario)
    notes = []
    if binding_only is not scenario:
        notes.append(
            "The stops that are not binding count in the power and the mean size, but not in the "
            "type I error."
        )
    actions = set(binding_only.stopping.actions if binding_only.stopping else ())
    if scenario.comparisons.last_arm_wins:  # a drop is then a claim
        actions.discard("drop")
    if stops := [words for action, words in _STOP_WORDS.items() if action in actions]:
        notes.append(
            f"The {joined(stops)} are taken as binding: the type I error holds only if they are "
            "always obeyed. If they may be overruled, give them binding = false."
        )
    return notes
