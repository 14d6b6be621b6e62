"""Planning one design: search, then confirm the answer on fresh random numbers."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ptw.catalog import blamed_on_plugins
from ptw.engines.enumerate import obstacle
from ptw.engines.growth import TooLarge
from ptw.errors import BadKey, suggest
from ptw.numerics.moments import Figure
from ptw.planning.keys import PlanKeys
from ptw.planning.knobs import Knob, effect_knob, level_knob, size_knob
from ptw.planning.nulls import Means, null_arms, nulls_of
from ptw.planning.rates import QUICK_STATES, Rate, Rates
from ptw.planning.search import Search
from ptw.results.comparison import undefined_notes
from ptw.results.exact import by_enumeration
from ptw.results.simulated import Machines, simulate_scenarios
from ptw.scenario.model import Scenario
from ptw.scenario.variations import changed, with_means

#: The confirming run has this many times the search's trials.
CONFIRM = 2.5


@dataclass
class Plan:
    #: The answer as a scenario, with the confirming run's seed and trials.
    scenario: Scenario
    #: For each key found: its value and Monte Carlo error.
    found: dict[str, tuple[float, float]]
    reached: bool
    power: Figure
    #: At its worst over the nulls.
    type_i_error: Figure
    #: The answer's other figures for the whole trial, by metric.
    figures: dict[str, Figure]
    nulls: list[Means]
    worst_null: Means
    #: The type I error aimed at.
    level: float
    exact: bool
    notes: list[str] = field(default_factory=list)


class _Level(NamedTuple):
    knob: Knob
    at: int
    error: float
    holds: bool


class Planner:
    """Making one checks that the plan can be tried; `run` does the work."""

    def __init__(self, scenario: Scenario, keys: PlanKeys) -> None:
        self._scenario, self._keys, self._rates = scenario, keys, Rates()
        analysis, stopping = scenario.trial.analysis, scenario.trial.stopping
        if not (analysis or (stopping and stopping.declares)):
            raise BadKey(
                "analysis", 'missing; power needs a test, such as [analysis] test = "wald"'
            )
        self._level = keys.type_i_error or (analysis.level() if analysis else 0.05)
        self._arm = scenario.arms - 1 if "effect" in keys.find else None
        if keys.treatment is not None:
            if keys.treatment not in scenario.names[1:]:
                fix = suggest(keys.treatment, scenario.names[1:])
                raise BadKey("plan.treatment", f"{keys.treatment!r} is not compared; {fix}")
            self._arm = scenario.names.index(keys.treatment)
        #: The treatments whose rejection counts as power.
        self._arms = (self._arm,) if self._arm else tuple(range(1, scenario.arms))
        self._nulls = nulls_of(scenario, keys.nulls)
        self._levels: dict[int, _Level] = {}
        self._knob = None
        if "patients" in keys.find:
            self._knob = size_knob(scenario, keys)
        elif "effect" in keys.find:
            self._knob = effect_knob(scenario, self._arms[0])

    def run(self) -> Plan:
        with blamed_on_plugins(self._scenario.rule):
            notes: list[str] = []
            scenario, found, reached = self._scenario, dict[str, tuple[float, float]](), True
            if self._knob:
                scenario, found[self._knob.key], reached = self._search(self._knob, notes)
            level = self._level_for(scenario)
            if level:
                scenario, reached = level.knob.set(scenario, level.at), reached and level.holds
                found[level.knob.key] = (level.knob.value(level.at), level.error * level.knob.step)
            if level and not level.holds:
                notes.append("No level holds the type I error; the strictest was used.")
            return self._confirmed(scenario, found, reached, notes)

    def _search(self, knob: Knob, notes: list[str]) -> tuple[Scenario, tuple[float, float], bool]:
        """The scenario that reaches the target power, its value and error, and whether it does."""

        def power(at: int, errors_stricter: int = 0) -> Rate:
            scenario = knob.set(self._scenario, at)
            if level := self._level_for(scenario):
                stricter = level.at + errors_stricter * math.ceil(level.error)
                scenario = level.knob.set(scenario, min(stricter, level.knob.span[-1]))
            return self._rates.of(scenario, self._arms)

        means = self._scenario.means
        if (
            knob.key == "patients"
            and means
            and {*self._arms} <= {*null_arms(self._scenario, means)}
        ):
            notes.append("The null hypothesis is true here, so no size reaches the target power.")
            return self._scenario, (self._scenario.patients, 0.0), False
        search = Search(power, self._keys.power, 1, knob.span)
        answer = search.crossing(knob.start)
        if answer is None:
            best = search.best()
            notes.append(
                f"The target power was not reached up to {knob.key} = "
                f"{knob.value(knob.span[-1]):g}; the best tried was {knob.value(best):g}."
            )
            return knob.set(self._scenario, best), (knob.value(best), 0.0), False
        if knob.key == "patients":
            answer = search.smallest(answer)
            if dips := ", ".join(map(str, search.dips(answer))):
                notes.append(f"Power dips below the target at {dips} patients.")
        if answer == knob.span[0]:
            notes.append(
                f"The target is met at the smallest value of {knob.key} that the file allows."
            )
        from_level = search.seen[answer].value - power(answer, 1).value
        error = search.error(answer, from_level) * knob.step
        return knob.set(self._scenario, answer), (knob.value(answer), error), True

    def _level_for(self, scenario: Scenario) -> _Level | None:
        """The most lenient level that holds the worst type I error at this size, if wanted."""
        if "critical" in self._keys.find and scenario.patients not in self._levels:
            knob = level_knob(scenario)

            def worst(at: int) -> Rate:
                nulls = ((with_means(scenario, means), arms) for means, arms in self._nulls)
                return max(self._rates.of(knob.set(null, at), arms) for null, arms in nulls)

            search = Search(worst, self._level, -1, knob.span)
            at = search.crossing(knob.start)
            self._levels[scenario.patients] = (
                _Level(knob, knob.span[-1], 0.0, holds=False)
                if at is None
                else _Level(knob, at, search.error(at), holds=True)
            )
        return self._levels.get(scenario.patients)

    def _confirmed(
        self,
        scenario: Scenario,
        found: dict[str, tuple[float, float]],
        reached: bool,
        notes: list[str],
    ) -> Plan:
        trials = math.ceil(scenario.trial.replications * CONFIRM)
        scenario = changed(scenario, seed=(scenario.seed + 1) % 2**63, replications=trials)
        scenarios = [scenario, *(with_means(scenario, null.means) for null in self._nulls)]
        exact = not any(map(obstacle, scenarios))
        try:
            figures = [by_enumeration(s, QUICK_STATES).figures for s in scenarios if exact]
        except TooLarge:
            exact = False
        if not exact:
            figures = simulate_scenarios(scenarios, Machines(workers=1))
        answer, *nulls = ({(f.metric, f.treatment): f for f in some} for some in figures)
        power = answer["rejection", scenario.names[self._arm] if self._arm else ""]
        errors = {
            means: null["rejection", ""]
            if len(arms) == scenario.arms - 1
            else Figure("rejection", "", *self._rates.of(with_means(scenario, means), arms))
            for (means, arms), null in zip(self._nulls, nulls, strict=True)
        }
        worst_null = max(errors, key=lambda means: errors[means].estimate)
        worst = errors[worst_null]
        notes += undefined_notes(figures[:1])
        short = self._knob and power.estimate + 2 * power.mcse < self._keys.power
        over = "critical" in self._keys.find and worst.estimate - 2 * worst.mcse > self._level
        if reached and (short or over):
            reached = False
            notes.append(
                "Fresh trials did not confirm the answer; plan again with more replications."
            )
        whole = {metric: figure for (metric, name), figure in answer.items() if not name}
        return Plan(
            scenario,
            found,
            reached,
            power,
            worst,
            whole,
            list(errors),
            worst_null,
            self._level,
            exact,
            notes,
        )
