"""Planning one design: the search for its level, and for its size or effect."""

from typing import NamedTuple

import numpy as np

from ptw.arrays import Floats
from ptw.catalog import blamed_on_plugins
from ptw.parallel.sharing import Sharing
from ptw.planning.claims import errors, power_of
from ptw.planning.confirm import CONFIRM, Aim, Found, Plan, confirmed
from ptw.planning.keys import PlanKeys
from ptw.planning.knobs import Knob, effect_knob, events_knob, level_knob, size_knob
from ptw.planning.nulls import Null, nulls_of, under, worst_of_all
from ptw.planning.rates import Rate, Rates, highest
from ptw.planning.rows import Row
from ptw.planning.runs import Headway
from ptw.planning.search import Search
from ptw.planning.truths import is_discrete
from ptw.scenario.model import Scenario
from ptw.scenario.study import show

#: How often the worst of all nulls may join those that are held.
_ROUNDS = 8
#: The runs that a search usually takes, those added for a discrete trial's teeth, and those that
#: find the worst null. They serve only to tell the user the time.
_STEPS, _SAWTOOTH, _WORST_NULL = 6, 10, 11


class _Level(NamedTuple):
    knob: Knob
    search: Search
    at: int
    holds: bool

    def noise(self) -> tuple[Floats, int, int]:
        """How other seeds might have moved it, and the two numbers that gave the slope."""
        rate = self.search.rate(self.at)
        if not (self.holds and rate.error):
            return 0 * rate.noise, self.at, self.at
        low, high = self.search.around(self.at, float(rate.noise.std()))
        return -rate.noise / self.search.slope(low, high), low, high


class Planner:
    """Making one checks that the plan can be tried; `run` does the work."""

    #: It is made by `run`.
    _rates: Rates

    def __init__(self, row: Row, keys: PlanKeys) -> None:
        scenario, keys = row.scenario, keys.of(row.scenario.name)
        self._scenario, self._keys, self._of_file = scenario, keys, row.nulls
        self._power, test = power_of(scenario, keys), scenario.test
        self._nulls = nulls_of(row, keys.nulls)
        self._knob = self._level_knob = None
        if "patients" in keys.find:
            self._knob = size_knob(scenario, keys)
        elif "events" in keys.find:
            self._knob = events_knob(scenario)
        elif "effect" in keys.find:
            self._knob = effect_knob(scenario, self._power)
        halves = bool(test and len(test.keys.signs()) == 2)
        if "critical" in keys.find:
            self._level_knob = level_knob(scenario, keys.decision)
            calibrated = self._level_knob.calibrated
            halves |= bool(calibrated and calibrated.two_sided)
        level = keys.type_i_error or (test.keys.level() if test else 0.05)
        self._aim = Aim(keys, self._power, level, halves)
        self._levels: dict[int, _Level] = {}
        self._errors: dict[str, list[Rate]] = {}

    def expected_trials(self) -> tuple[float, float]:
        """Give the trials that the search and the confirming run will simulate, roughly."""
        scenario, nulls = self._scenario, len(self._nulls)
        discrete = is_discrete(scenario)
        steps = 1
        if self._knob:
            steps = _STEPS + _SAWTOOTH * int(discrete and "effect" not in self._keys.find)
        runs = float(steps if self._knob else 0)
        if self._level_knob:
            levels = 1 if "effect" in self._keys.find else steps
            # Trials are simulated anew for each level if it changes them, or if the test is slow.
            test = scenario.test
            anew = scenario.stopping or scenario.make_rule().uses_test or (test and test.reruns)
            runs += levels * nulls * (_STEPS if anew else 1)
        if discrete:
            runs += _WORST_NULL
        trials = scenario.trial.replications
        return runs * trials, CONFIRM * (1 + nulls + int(discrete)) * trials

    def run(self, sharing: Sharing, headway: Headway) -> Plan:
        self._rates = Rates(keep="critical" in self._keys.find, sharing=sharing, headway=headway)
        with blamed_on_plugins(self._scenario.parts):
            found = self._solve()
            if "all" in self._keys.nulls and self._level_knob:
                found = self._holding_all(found)
            worst = self._worst(found.scenario, total=True) if is_discrete(found.scenario) else None
            for null in (one.outcome.values or () for one in self._of_file):
                if null not in self._nulls:
                    shown = show(self._scenario.treatments.as_listed(null))
                    found.notes.append(f"The nulls that were listed replace the file's {shown}.")
            return confirmed(found, self._aim, self._nulls, worst, self._rates)

    def _holding_all(self, found: Found) -> Found:
        """Add the null at which the answer errs most to those held, until it holds there too."""
        for done in range(_ROUNDS):
            both = filter(None, (self._worst(found.scenario, total=t) for t in (False, True)))
            held = {null: self._held(under(found.scenario, null)).value for null in both}
            worst = max(held, key=held.__getitem__, default=None)
            if worst is None or worst in self._nulls or not found.reached:
                return found
            # The highest of many noisy figures is too high, so no safety is added to it.
            if done and held[worst] <= self._aim.level:
                return found
            self._nulls.append(worst)
            self._levels.clear()
            found = self._solve()
        note = "The worst null moved with every answer; list the nulls to hold."
        return found._replace(reached=False, notes=[*found.notes, note])

    def _worst(self, scenario: Scenario, *, total: bool) -> Null | None:
        null = under(scenario, self._nulls[0])
        if (total or not self._aim.halves) and (at := self._rates.worst_value(null)) is not None:
            return (round(at, 4),) * 2
        rate = (lambda null: self._errors_at(null)[0]) if total else self._held
        exact = not self._errors_at(null)[0].error
        return worst_of_all(scenario, rate, exact=exact and self._rates.is_exact(scenario))

    def _errors_at(self, null: Scenario) -> list[Rate]:
        key = null.trial.model_dump_json()
        if key not in self._errors:
            self._errors[key] = self._rates.of(null, errors(null))
        return self._errors[key]

    def _held(self, null: Scenario) -> Rate:
        return self._aim.held(self._errors_at(null))

    def _solve(self) -> Found:
        found = Found(self._scenario, {}, True, [])
        if self._knob:
            found = self._search(self._knob)
        elif doubt := self._power.doubt(self._scenario):
            found.notes.append(f"{doubt}.")
        level = self._level_for(found.scenario)
        if level is None:
            return found
        knob, value = level.knob, level.knob.value(level.at)
        found.values[knob.key] = value, float(level.noise()[0].std()) * knob.step(level.at)
        if knob.calibrated and (moved_together := knob.calibrated.words(value)):
            found.notes.append(moved_together)
        if not level.holds:
            found.notes.append(
                f"No value of {knob.key} holds the type I error, since other claims or too few "
                "stops leave it too high; the strictest was used."
            )
        elif level.at == knob.span[0]:
            found.notes.append(f"The type I error is held even at the laxest {knob.key} allowed.")
        scenario = knob.set(found.scenario, level.at)
        return found._replace(scenario=scenario, reached=found.reached and level.holds)

    def _power_at(self, scenario: Scenario, level_at: int | None = None) -> Rate:
        if level := self._level_for(scenario):
            scenario = level.knob.set(scenario, level.at if level_at is None else level_at)
        return self._rates.of(scenario, self._power.counted(scenario))[0]

    def _search(self, knob: Knob) -> Found:
        """For the target power."""
        given, sizing = self._scenario, "effect" not in self._keys.find
        if sizing and (doubt := self._power.doubt(given)):
            note = f"{doubt}, so no size reaches the target power.{self._other_way(doubt)}"
            return Found(given, {knob.key: (knob.value(knob.start), 0.0)}, False, [note])
        search = Search(lambda at: self._power_at(knob.set(given, at)), self._keys.power, 1, knob)
        answer, notes = search.crossing(knob.start), []
        if answer is None:
            best = search.best()
            note = (
                f"The target power was not reached up to {knob.key} = "
                f"{knob.value(knob.span[-1]):g}; the best tried was {knob.value(best):g}."
                + f" The file allows no more ({knob.limit})." * bool(knob.limit)
                + self._other_way("") * (not sizing)
            )
            return Found(knob.set(given, best), {knob.key: (knob.value(best), 0.0)}, False, [note])
        if sizing and is_discrete(given):
            answer = search.smallest(answer)
            if dips := ", ".join(map(str, search.dips(answer))):
                notes.append(f"Power dips below the target at {dips} {knob.key}.")
        if answer == knob.span[0]:
            notes.append(
                f"The target is met at the smallest value of {knob.key} that the file allows."
            )
        scenario = knob.set(given, answer)
        error = self._error(search, answer, scenario) * knob.step(answer)
        return Found(scenario, {knob.key: (knob.value(answer), error)}, True, notes)

    def _other_way(self, doubt: str) -> str:
        """Advice, where benefit was sought and harm may have been meant."""
        scenario = self._scenario
        if self._power.sign < 0 or (doubt and " is worse " not in doubt):
            return ""
        outcome, advice = scenario.outcome, ""
        if getattr(outcome.keys, "better", None) == "higher":
            advice = ' If lower is better, add better = "lower" under [treatments].'
        elif "risk" in outcome.Keys.known() and outcome.sign > 0:
            advice = f" If the outcome is a bad event, give risk in place of {outcome.key}."
        harm = ' To plan for showing harm, add toward = "harm".'
        return advice + harm * (scenario.edges.down is not None)

    def _error(self, search: Search, answer: int, scenario: Scenario) -> float:
        """The answer's SD over seeds: the power's, with what the level adds, over its slope."""
        noise = search.rate(answer).noise
        if level := self._level_for(scenario):
            moved, low, high = level.noise()
            if high > low:
                fall = self._power_at(scenario, high).value - self._power_at(scenario, low).value
                noise = noise + moved * fall / (high - low)
        error = float(np.std(noise))
        if not error:
            return 0.0
        low, high = search.around(answer, error)
        if low == answer and search.margin(answer) > 2 * error:  # the file bounds it, not chance
            return 0.0
        return error / abs(search.slope(low, high))

    def _level_for(self, scenario: Scenario) -> _Level | None:
        """The most lenient level that holds the worst type I error at this size, if wanted."""
        knob, size = self._level_knob, scenario.patients + (scenario.trial.events or 0)
        if knob and size not in self._levels:

            def worst(at: int) -> Rate:
                turned = knob.set(scenario, at)
                return highest([self._held(under(turned, null)) for null in self._nulls])

            search = Search(worst, self._aim.level, -1, knob)
            nearest = min(self._levels, key=lambda other: abs(other - size), default=None)
            at = search.crossing(knob.start if nearest is None else self._levels[nearest].at)
            self._levels[size] = _Level(
                knob, search, knob.span[-1] if at is None else at, at is not None
            )
        return self._levels.get(size)
