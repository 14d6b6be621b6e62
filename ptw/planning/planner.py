"""Planning one design: the search for its size or effect, with its level calibrated at each."""

import numpy as np

from ptw.catalog import blamed_on_plugins
from ptw.parallel.sharing import Sharing
from ptw.parts.comparisons import HARM
from ptw.planning.calibration import Calibration
from ptw.planning.claims import FalseClaims, PowerDefinition, power_definition
from ptw.planning.confirm import CONFIRMATION_FACTOR, confirm
from ptw.planning.effect_parameter import effect_parameter
from ptw.planning.evaluator import Evaluator
from ptw.planning.keys import PlanKeys
from ptw.planning.level_parameter import level_parameter
from ptw.planning.nulls import NullTruth, find_worst_null, nulls_in_file, nulls_of
from ptw.planning.parameters import Parameter, events_parameter, patients_parameter
from ptw.planning.plan import Aim, Plan, SearchResult
from ptw.planning.plan_progress import ExpectedTrials, PlanProgress
from ptw.planning.rate import Rate, highest
from ptw.planning.rows import PlanRow
from ptw.planning.search import AT_LEAST, AT_MOST, Search
from ptw.planning.truths import is_discrete
from ptw.results.wanted import Wanted
from ptw.scenario.scenario import Scenario

#: The worst of all nulls may join those that are held this many times.
_MOST_ADDED_NULLS = 8
#: The usual numbers of runs, which serve only to tell the user the time.
_RUNS_PER_SEARCH = 6
_RUNS_FOR_ZIGZAG = 10
_RUNS_FOR_WORST_NULL = 11


class Planner:
    """A planner finds one design's plan. Making it checks the request, and `run` does the work."""

    #: It is made by `run`.
    _evaluator: Evaluator

    def __init__(self, row: PlanRow, keys: PlanKeys) -> None:
        scenario = row.scenario
        keys = keys.for_design(scenario.name)
        self._row = row
        self._scenario = scenario
        self._keys = keys
        self._power = power_definition(scenario, keys)
        self._nulls = nulls_of(row, keys.nulls)
        self._power_parameter = _power_parameter(scenario, keys, self._power)
        self._level_parameter = None
        if "critical" in keys.find:
            self._level_parameter = level_parameter(scenario, keys.decision)
        level = keys.type_i_error or (scenario.test.keys.level() if scenario.test else 0.05)
        self._aim = Aim(keys, self._power, level, halves=self._is_two_sided())
        #: The calibration at each size that has been tried.
        self._calibrations: dict[int, Calibration] = {}

    def expected_trials(self) -> ExpectedTrials:
        """Return the trials that the search and the confirming run will simulate, roughly."""
        scenario = self._scenario
        sizes_tried = 1
        search_runs = 0
        if self._power_parameter:
            search_runs = _RUNS_PER_SEARCH
            if self._seeks_size():
                if is_discrete(scenario):
                    search_runs += _RUNS_FOR_ZIGZAG
                sizes_tried = search_runs
        if self._level_parameter:
            runs_per_null = _RUNS_PER_SEARCH if _each_level_needs_a_run(scenario) else 1
            search_runs += sizes_tried * len(self._nulls) * runs_per_null
        confirming_runs = 1 + len(self._nulls)
        if is_discrete(scenario):
            search_runs += _RUNS_FOR_WORST_NULL
            confirming_runs += 1
        trials = scenario.trial.replications
        return ExpectedTrials(search_runs * trials, CONFIRMATION_FACTOR * confirming_runs * trials)

    def run(self, sharing: Sharing, progress: PlanProgress) -> Plan:
        calibrating = self._level_parameter is not None
        self._evaluator = Evaluator(sharing, progress, keep_trials=calibrating)
        with blamed_on_plugins(self._scenario.parts):
            result = self._solve()
            if calibrating and "all" in self._keys.nulls:
                result = self._hold_at_every_null(result)
            worst = None
            if is_discrete(result.scenario):
                worst = self._worst_null(result.scenario, total=True)
            result.notes.extend(self._notes_on_replaced_nulls())
            return confirm(
                result, self._aim, self._nulls, worst, self._evaluator, progress.confirmed
            )

    def _is_two_sided(self) -> bool:
        test = self._scenario.test
        bound = self._level_parameter.bound if self._level_parameter else None
        return bool((test and len(test.keys.signs()) == 2) or (bound and bound.two_sided))

    def _seeks_size(self) -> bool:
        """Say whether the search for power is over patients or events, and not the effect."""
        return "effect" not in self._keys.find

    def _notes_on_replaced_nulls(self) -> list[str]:
        return [
            f"The nulls that were listed replace the file's {null.text(self._scenario)}."
            for null in nulls_in_file(self._row)
            if null not in self._nulls
        ]

    def _solve(self) -> SearchResult:
        """Find all that is sought, holding the type I error at the nulls known so far."""
        if self._power_parameter:
            result = self._search_for_power(self._power_parameter)
        else:
            result = SearchResult(self._scenario, {}, reached=True, notes=[])
            if reason := self._power.why_false(self._scenario):
                result.notes.append(f"{reason}.")
        calibration = self._calibration(result.scenario)
        if calibration is None:
            return result
        level = calibration.parameter
        return SearchResult(
            level.applied(result.scenario, calibration.position),
            result.values | {level.key: (calibration.value, calibration.monte_carlo_error())},
            reached=result.reached and calibration.holds,
            notes=result.notes + calibration.notes(),
        )

    # The power

    def _search_for_power(self, parameter: Parameter) -> SearchResult:
        """Find the smallest size or effect that reaches the target power."""
        given = self._scenario
        key = parameter.key
        if self._seeks_size() and (reason := self._power.why_false(given)):
            note = f"{reason}, so no size reaches the target power."
            if self._power.is_on_wrong_side(given):
                note += _advice_on_direction(given, self._power)
            values = {key: (parameter.value(parameter.start), 0.0)}
            return SearchResult(given, values, reached=False, notes=[note])

        def power_at(position: int) -> Rate:
            return self._power_of(parameter.applied(given, position))

        search = Search(power_at, self._keys.power, AT_LEAST, parameter)
        answer = search.crossing(parameter.start)
        if answer is None:
            return self._target_missed(parameter, search.best_tried())
        notes = []
        if self._seeks_size() and is_discrete(given):
            answer = search.smallest(answer)
            if dips := ", ".join(map(str, search.dips(answer))):
                notes.append(f"Power dips below the target at {dips} {key}.")
        if answer == parameter.positions[0]:
            notes.append(f"The target is met at the smallest value of {key} that the file allows.")
        scenario = parameter.applied(given, answer)
        error = self._position_error(search, answer, scenario) * parameter.step(answer)
        values = {key: (parameter.value(answer), error)}
        return SearchResult(scenario, values, reached=True, notes=notes)

    def _target_missed(self, parameter: Parameter, best: int) -> SearchResult:
        highest_value = parameter.value(parameter.positions[-1])
        note = (
            f"The target power was not reached up to {parameter.key} = {highest_value:g}; "
            f"the best tried was {parameter.value(best):g}."
        )
        if parameter.limit_reason:
            note += f" The file allows no more ({parameter.limit_reason})."
        if not self._seeks_size():
            note += _advice_on_direction(self._scenario, self._power)
        scenario = parameter.applied(self._scenario, best)
        values = {parameter.key: (parameter.value(best), 0.0)}
        return SearchResult(scenario, values, reached=False, notes=[note])

    def _power_of(self, scenario: Scenario, level_position: int | None = None) -> Rate:
        """Return the power at the calibrated level, or at another position of the level."""
        if calibration := self._calibration(scenario):
            if level_position is None:
                level_position = calibration.position
            scenario = calibration.parameter.applied(scenario, level_position)
        (power,) = self._evaluator.rates(scenario, self._power)
        return power

    def _position_error(self, search: Search, answer: int, scenario: Scenario) -> float:
        """Return the answer's SD over seeds: the power's SD over the power's slope."""
        noise = search.rate(answer).noise
        if calibration := self._calibration(scenario):  # the level's noise moves the power too
            level_noise, low, high = calibration.position_noise()
            if high > low:
                rise = self._power_of(scenario, high).value - self._power_of(scenario, low).value
                noise = noise + level_noise * rise / (high - low)
        error = float(np.std(noise))
        if not error:
            return 0.0
        low, high = search.interval_for_slope(answer, error)
        if low == answer and search.surplus(answer) > 2 * error:  # the file bounds it, not chance
            return 0.0
        return error / abs(search.slope(low, high))

    # The type I error

    def _calibration(self, scenario: Scenario) -> Calibration | None:
        """Return the level that holds the error at this size; None if no level is sought."""
        if self._level_parameter is None:
            return None
        size = scenario.patients + (scenario.trial.events or 0)
        if size not in self._calibrations:
            start = self._level_parameter.start
            if self._calibrations:
                nearest = min(self._calibrations, key=lambda other: abs(other - size))
                start = self._calibrations[nearest].position
            self._calibrations[size] = self._calibrate(scenario, self._level_parameter, start)
        return self._calibrations[size]

    def _calibrate(self, scenario: Scenario, level: Parameter, start: int) -> Calibration:
        def highest_error_at(position: int) -> Rate:
            at_level = level.applied(scenario, position)
            truths = [null.applied for null in self._nulls]
            found = self._evaluator.evaluate(at_level, truths, Wanted((), FalseClaims()))
            return highest([self._aim.error_to_hold(one.rates) for one in found])

        search = Search(highest_error_at, self._aim.level, AT_MOST, level)
        position = search.crossing(start)
        if position is None:
            return Calibration(level, search, level.positions[-1], holds=False)
        return Calibration(level, search, position, holds=True)

    def _hold_at_every_null(self, result: SearchResult) -> SearchResult:
        """Add the null at which the answer errs most to those held, until it holds there too."""
        for added in range(_MOST_ADDED_NULLS):
            candidates = [self._worst_null(result.scenario, total=total) for total in (False, True)]
            errors = {
                null: self._error_to_hold(null.applied(result.scenario)).value
                for null in candidates
                if null
            }
            worst = max(errors, key=lambda null: errors[null], default=None)
            if worst is None or worst in self._nulls or not result.reached:
                return result
            # The highest of many noisy figures is too high, so no safety is added to it.
            if added and errors[worst] <= self._aim.level:
                return result
            self._nulls.append(worst)
            self._calibrations.clear()
            result = self._solve()
        note = "The worst null moved with every answer; list the nulls to hold."
        return result._replace(reached=False, notes=[*result.notes, note])

    def _worst_null(self, scenario: Scenario, *, total: bool) -> NullTruth | None:
        """Return the null with the highest `total` error, or else the highest error to hold."""
        first_null = NullTruth(self._nulls[0].values).applied(scenario)
        if total or not self._aim.halves:
            common_value = self._evaluator.worst_common_value(first_null)
            if common_value is not None:
                return NullTruth((round(common_value, 4),) * 2)
        exact = not self._total_error(first_null).error and self._evaluator.is_exact(scenario)
        error_rate = self._total_error if total else self._error_to_hold
        return find_worst_null(scenario, error_rate, exact=exact)

    def _total_error(self, null: Scenario) -> Rate:
        return self._error_rates(null)[0]

    def _error_to_hold(self, null: Scenario) -> Rate:
        return self._aim.error_to_hold(self._error_rates(null))

    def _error_rates(self, null: Scenario) -> list[Rate]:
        return self._evaluator.rates(null, FalseClaims())


def _power_parameter(
    scenario: Scenario, keys: PlanKeys, power: PowerDefinition
) -> Parameter | None:
    """Return what is varied to reach the target power, if anything is."""
    if "patients" in keys.find:
        return patients_parameter(scenario, keys)
    if "events" in keys.find:
        return events_parameter(scenario)
    if "effect" in keys.find:
        return effect_parameter(scenario, power)
    return None


def _each_level_needs_a_run(scenario: Scenario) -> bool:
    """Say whether the level changes the trials, or the test is the slow part of a run."""
    test = scenario.test
    rule_uses_test = any(stage.make_rule().uses_test for stage in scenario.by_stage)
    return bool(scenario.stopping or rule_uses_test or (test and test.reruns))


def _advice_on_direction(scenario: Scenario, power: PowerDefinition) -> str:
    """Return sentences to add to a note, where benefit was sought and harm may have been meant."""
    if power.sign == HARM:
        return ""
    outcome = scenario.outcome
    advice = ""
    if getattr(outcome.keys, "better", None) == "higher":
        advice = ' If lower is better, add better = "lower" under [treatments].'
    elif "risk" in outcome.Keys.known() and outcome.sign > 0:
        advice = f" If the outcome is a bad event, give risk in place of {outcome.key}."
    if scenario.null_margins.harm is not None:
        advice += ' To plan for showing harm, add toward = "harm".'
    return advice
