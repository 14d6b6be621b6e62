"""A plan's figures, from fresh random numbers, since the search favors those that it saw."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from ptw.engines.growth import TooLarge
from ptw.numerics.moments import Figure
from ptw.parts.arms import joined
from ptw.planning.claims import Power, binding, errors
from ptw.planning.keys import PlanKeys
from ptw.planning.nulls import Null, beside, under
from ptw.planning.rates import QUICK_STATES, Rate, Rates, highest, on_lattice
from ptw.results.exact import by_enumeration, solve_scenarios
from ptw.results.overview import undefined_notes
from ptw.results.simulated import Machines
from ptw.results.truth import true_nulls
from ptw.results.verdicts import Verdict
from ptw.scenario.model import Scenario
from ptw.scenario.study import show
from ptw.scenario.variations import changed

#: The confirming run has this many times the search's trials.
CONFIRM = 2.5
_STOPS = {"futility": "stops for futility", "equivalence": "stops for equivalence", "drop": "drops"}


class Aim(NamedTuple):
    keys: PlanKeys
    power: Power
    #: The type I error, and whether false benefit and false harm get half of it each.
    level: float
    halves: bool

    def held(self, rates: list[Rate]) -> Rate:
        """What must stay within the level, from the rates of `errors`."""
        total, *sides = rates
        return highest([side.times(2) for side in sides]) if self.halves else total


class Found(NamedTuple):
    scenario: Scenario
    #: For each key found: its value and Monte Carlo error.
    values: dict[str, tuple[float, float]]
    reached: bool
    notes: list[str]


@dataclass
class Plan:
    #: The answer as a scenario, with the confirming run's seed and trials.
    scenario: Scenario
    found: dict[str, tuple[float, float]]
    reached: bool
    aim: Aim
    power: Figure
    #: The answer's other figures for the whole trial, by metric.
    figures: dict[str, Figure]
    #: The type I error under each null that was run.
    errors: dict[Null, Figure]
    #: The nulls given or held, and the worst of all equal success probabilities.
    nulls: list[Null]
    worst_of_all: Null | None
    exact: bool
    notes: list[str]
    #: The power for the arm that most deserves the claim, whichever arms the plan's counts.
    best_power: Figure | None

    @property
    def worst_null(self) -> Null:
        return max(self.nulls, key=lambda null: self.errors[null].estimate)

    @property
    def whose(self) -> str:
        """Whose claims its power counts, where several arms are compared."""
        scenario, arms = self.scenario, self.aim.power.arms
        compared = len(scenario.comparisons)
        if compared == 1:
            return ""
        if len(arms) == compared:
            return "any arm"
        return " or ".join(scenario.names[k] for k in arms)

    def shown(self, null: Null) -> str:
        return show(self.scenario.treatments.as_listed(null))


def confirmed(found: Found, aim: Aim, nulls: list[Null], worst: Null | None, rates: Rates) -> Plan:
    scenario, keys = found.scenario, aim.keys
    trials = math.ceil(scenario.trial.replications * CONFIRM)
    scenario = changed(scenario, seed=(scenario.seed + 1) % 2**63, replications=trials)
    runs = {null: under(scenario, null) for null in [*nulls, worst or nulls[0]]}
    figures, exact = _figures([scenario, *runs.values()], rates)
    answer, *others = ({(f.metric, f.treatment): f for f in some} for some in figures)
    if name := aim.power.figure(scenario):
        power = answer[name]
    else:
        power = Figure("power", "", *rates.of(scenario, aim.power.counted(scenario))[0][:2])
    false = {null: some["false_rejection", ""] for null, some in zip(runs, others, strict=True)}
    if worst:  # a given null may be one of the same kind, and turn out worse
        alike = (null for null in false if null in beside(scenario, null[0]))
        worst = max(alike, key=lambda null: (false[null].estimate, null == worst))
    held = list(runs) if "all" in keys.nulls else nulls
    false = {null: error for null, error in false.items() if null in (*held, worst)}
    short = bool(set(keys.find) - {"critical"}) and power.estimate + 2 * power.mcse < keys.power
    over = "critical" in keys.find and any(
        _too_high(aim, runs[null], some, rates)
        for null, some in zip(runs, others, strict=True)
        if null in held
    )
    notes = found.notes + undefined_notes(figures[:1]) + _on_binding(scenario)
    if found.reached and (short or over):
        notes.append("Fresh trials did not confirm the answer; plan again with more replications.")
    whole = {metric: figure for (metric, name), figure in answer.items() if not name}
    reached = found.reached and not (short or over)
    best = Verdict(scenario, figures[0], aim.power.sign).power
    plan = Plan(
        scenario, found.values, reached, aim, power, whole, false, held, worst, exact, notes, best
    )
    if reached and "critical" in keys.find and false[plan.worst_null].estimate > aim.level + 1e-12:
        notes.append(
            f"On the fresh trials the type I error is above {aim.level:g}, but by less than two "
            "Monte Carlo errors."
        )
    if worst and worst not in held and false[worst].estimate - 2 * false[worst].mcse > aim.level:
        fix = 'nulls = "all"' + ', and "critical" to find' * ("critical" not in keys.find)
        notes.append(
            f"The type I error reaches {false[worst].estimate:.4f} at {plan.shown(worst)}. "
            f"To hold it to {aim.level:g} everywhere, add {fix}."
        )
    return plan


def _figures(scenarios: list[Scenario], rates: Rates) -> tuple[list[list[Figure]], bool]:
    """And whether they are exact."""
    if all(map(on_lattice, scenarios)):
        return [one.figures for one in solve_scenarios(scenarios, "auto", Machines(1))], True
    if all(map(rates.is_exact, scenarios)):
        with suppress(TooLarge):
            return [by_enumeration(one, QUICK_STATES).figures for one in scenarios], True
    return rates.figures(scenarios), False


def _too_high(
    aim: Aim, null: Scenario, figures: dict[tuple[str, str], Figure], rates: Rates
) -> bool:
    found = [figures["false_rejection", ""][2:]]
    if aim.halves and all(where.all() for where in true_nulls(null)):
        found = [figures[f"rejection_{side}", ""][2:] for side in ("better", "worse")]
    elif aim.halves:  # no metric tells the false claims of one side from the true ones
        found = [rate[:2] for rate in rates.of(null, errors(null))[1:]]
    return any(value - 2 * error > aim.level / len(found) + 1e-12 for value, error in found)


def _on_binding(scenario: Scenario) -> list[str]:
    kept, notes = binding(scenario), []
    if kept is not scenario:
        notes.append(
            "The stops that are not binding count in the power and the mean size, but not in the "
            "type I error."
        )
    actions = set(kept.stopping.actions if kept.stopping else ())
    actions -= set() if scenario.treatments.first else {"drop"}  # there, a drop is a claim
    if stops := [words for action, words in _STOPS.items() if action in actions]:
        notes.append(
            f"The {joined(stops)} are taken as binding: the type I error holds only if they are "
            "always obeyed. If they may be overruled, give them binding = false."
        )
    return notes
