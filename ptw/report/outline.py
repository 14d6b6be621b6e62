"""How a run's scenarios differ, and which of them and of its figures a report brings forward."""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

from ptw.numerics.moments import Figure
from ptw.report.drawing import colour
from ptw.report.names import capital, key_label
from ptw.report.nulls import Errors
from ptw.report.words import grouped
from ptw.results.glossary import DECISION
from ptw.results.overview import (
    claim_of,
    failures_are,
    sizes_differ,
    timed,
    truth_keys,
    varying_keys,
    verdicts,
    whose_power,
)
from ptw.results.run import Run
from ptw.results.verdicts import Verdict
from ptw.scenario.model import Scenario
from ptw.scenario.study import show

T = TypeVar("T")

#: Panels of one picture: a few for each design, or one each for more designs.
FEW_PANELS, MOST_PANELS = 12, 20
_ALL_SHOWN = _MEASURES = 6


class Measure(NamedTuple):
    """A main metric."""

    label: str
    metric: str
    treatment: str = ""


TOTAL = Measure("Regret over the horizon", "regret_total")
#: Of regret, not of failures: under a trend, a short trial's patients have other risks.
PER_100 = Measure("Regret per 100 patients", "regret_per_100")


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most so many, evenly spaced, with the last among them."""
    if len(items) <= most:
        return list(items)
    step = (len(items) - 1) / max(most - 1, 1)
    return [items[round(len(items) - 1 - step * back)] for back in reversed(range(most))]


def setting(scenario: Scenario, keys: Iterable[str], joint: str = ", ") -> str:
    """As "patients = 50, delay = 2", without the keys that do not apply."""
    values = ((key, show(scenario.value(key))) for key in keys)
    return joint.join(f"{key_label(key)} = {value}" for key, value in values if value)


def _shown(key: str, scenario: Scenario) -> str:
    return show(scenario.value(key))


def is_null(scenario: Scenario) -> bool:
    return Verdict(scenario).null


def free_shares(scenario: Scenario) -> bool:
    """Whether the best arm could get the most: not if it opens late, or the control's is set."""
    return not (scenario.design.control_share or scenario.platform.any)


def steers(scenario: Scenario) -> bool:
    """Whether more on a worse arm is the design's doing. An equal split has it by mere chance."""
    return scenario.rule.adaptive and free_shares(scenario)


def _leading(scenario: Scenario) -> list[str]:
    """The arm that a biased investigator favors, else those that are the best."""
    if scenario.trial.selection_bias:
        return [scenario.names[scenario.favored]]
    means = scenario.means or (0.0,) * scenario.arms
    return [name for name, mean in zip(scenario.names, means, strict=True) if mean == max(means)]


class Outline:
    def __init__(self, run: Run) -> None:
        self.run, self.scenarios = run, run.study.scenarios
        self.exact = run.command == "exact"
        self.keys, self.truths = varying_keys(run.study), truth_keys(run.study)
        self.designs = grouped(self.scenarios, lambda scenario: scenario.name)
        self.colours = {name: colour(index) for index, name in enumerate(self.designs)}
        self.verdicts = verdicts(run)
        self.errors = Errors(self.verdicts)
        self.found = {figure.metric for figures in run.figures for figure in figures}
        seeks_benefit = any(scenario.edges.up is not None for scenario in self.scenarios)
        #: Version 1's folders do not tell benefit from harm.
        self.power = (
            Measure(f"Power{whose_power(self.verdicts)}", "rejection_better")
            if "rejection_better" in self.found and seeks_benefit
            else Measure("Probability of rejecting", "rejection")
        )
        self.claim = claim_of(self.scenarios)
        # The events seen by a trial's end are set by its plan, more than by its allocation.
        costs = {"regret" if s.censored else s.outcome.cost for s in self.scenarios}
        cost = costs.pop() if len(costs) == 1 else "regret"
        counted = failures_are(self.scenarios) if cost == "failures" else cost.replace("_", " ")
        self.cost = Measure("Regret" if cost == "regret" else f"Expected {counted}", cost)
        self.uneven = sizes_differ(run.study, self.verdicts)
        #: What designs are compared on: `cost` would reward one for merely being small.
        self.fair = self.cost
        for measure in [PER_100] * self.uneven + [TOTAL]:
            if all(self.measure(scenario, measure) for scenario in self.scenarios):
                self.fair = measure

    def verdict(self, scenario: Scenario) -> Verdict:
        return self.verdicts[scenario.number - 1]

    def figure(self, scenario: Scenario, metric: str, treatment: str = "") -> Figure | None:
        return self.verdict(scenario).figures.get((metric, treatment))

    def measure(self, scenario: Scenario, measure: Measure) -> Figure | None:
        if measure.metric == "false_rejection":  # with no true null, its 0 would say nothing
            return self.verdict(scenario).error
        if measure == PER_100:
            regret, size = (self.figure(scenario, metric) for metric in ("regret", "sample_size"))
            if not (regret and size):
                return None
            ratio = regret.estimate / size.estimate
            error = (regret.mcse + abs(ratio) * size.mcse) / size.estimate  # at any correlation
            error *= error > 1e-5 * abs(ratio)  # less would only add digits
            return Figure(measure.metric, "", 100 * ratio, 100 * error)
        return self.figure(scenario, measure.metric, measure.treatment)

    def heading(self, key: str) -> str:
        """A swept key's, with the order of the arms if it has a value for each."""
        orders = {s.treatments.listed for s in self.scenarios}
        each = key in {s.outcome.key for s in self.scenarios} and len(orders) == 1
        arms = orders.pop()
        each &= all(_shown(key, s).count("/") == len(arms) - 1 for s in self.scenarios)
        joint = "/" if len("".join(arms)) < 16 else " / "  # so that a long one can be folded
        return capital(key_label(key)) + f" ({joint.join(arms)})" * (each and len(arms) <= 6)

    def differing(self, scenarios: Sequence[Scenario]) -> list[str]:
        return [key for key in self.keys if len({_shown(key, s) for s in scenarios}) > 1]

    @cached_property
    def arm(self) -> str:
        """The arm that most often leads."""
        scenarios = [s for s in self.scenarios if not is_null(s)] or self.scenarios
        arms = grouped(scenarios, lambda scenario: _leading(scenario)[-1])
        return max(arms, key=lambda name: len(arms[name]))

    def featured(self, scenario: Scenario) -> int:
        """The scenario's leading arm; of several, the run's if it can be."""
        leading = _leading(scenario)
        return scenario.names.index(self.arm if self.arm in leading else leading[-1])

    @cached_property
    def measures(self) -> list[Measure]:
        """About six, chosen by what the run holds."""
        scenarios = [s for s in self.scenarios if not is_null(s)] or self.scenarios
        arm, found, cost, power = self.arm, self.found, self.cost, self.power
        if power.metric == "rejection_better":  # under the null hypothesis, it is no power
            several = " for any arm" * any(len(v.compared) > 1 for v in self.verdicts)
            controlled = any(scenario.treatments.first for scenario in self.scenarios)
            what = f"{self.claim}{several}" if controlled else "any arm best"
            power = power._replace(label=f"Probability of declaring {what}")
        stops = any(scenario.trial.stopping for scenario in self.scenarios)
        differ = not all(map(is_null, self.scenarios))
        harms = (self.figure(scenario, "rejection_worse") for scenario in scenarios)
        harm = power.metric != "rejection" and any(f and f.estimate >= 5e-4 for f in harms)
        drawn = all(scenario.design_prior for scenario in self.scenarios)
        late = any(scenario.platform.any for scenario in self.scenarios)
        fair, clocked = self.fair != cost and differ, any(map(timed, self.scenarios))
        enrolled = " among those enrolled" * fair
        wanted = [
            (Measure(f"Share on “{arm}”", "allocation", arm), not drawn),
            (self.fair, fair),
            (cost._replace(label=cost.label + enrolled), cost.metric != "regret"),
            (power, True),
            (Measure("Type I error", "false_rejection"), any(v.error for v in self.verdicts)),
            (Measure("Expected patients", "sample_size"), stops),
            (Measure("Expected duration", "duration"), clocked),
            (Measure("Expected events", "events"), True),
            (Measure(f"Regret{enrolled}", "regret"), differ and (drawn or cost.metric == "regret")),
            *(
                (Measure(f"Probability of “{metric.removeprefix(DECISION)}”", metric), True)
                for metric in sorted(found)
                if metric.startswith(DECISION) and not self._repeats(metric, power.metric)
            ),
            (Measure("Probability of declaring harm", "rejection_worse"), harm),
            (TOTAL, differ and self.fair != TOTAL),
            (
                Measure(f"Probability that “{arm}” is selected", "selected", arm),
                not drawn and stops,
            ),
            (
                Measure("Risk of more on a worse arm", "wrong_majority"),
                all(map(steers, self.scenarios)),
            ),
            (Measure(f"SD of the share on “{arm}”", "allocation_sd", arm), not late),
            (Measure("Correct guesses", "correct_guesses"), not late),
        ]
        held = [m for m, fits in wanted if fits and (m.metric in found or m == PER_100)]
        return held[: _MEASURES + fair + (clocked and stops)]

    @property
    def drawn(self) -> list[Measure]:
        """The measures that are pictured: not the one that a small trial wins."""
        unfair = self.cost.metric if self.uneven and self.fair != self.cost else ""
        return [measure for measure in self.measures if measure.metric != unfair][:_MEASURES]

    def _repeats(self, metric: str, other: str) -> bool:
        pairs = ((self.figure(s, metric), self.figure(s, other)) for s in self.scenarios)
        return all(b and abs(a.estimate - b.estimate) < 1e-9 for a, b in pairs if a)

    def lattice(self, scenarios: Sequence[Scenario], keys: list[str], most: int) -> list[Scenario]:
        """The scenarios at up to `most` settings: every combination of a few values of each key."""
        values = {key: list(grouped(scenarios, partial(_shown, key))) for key in keys}
        counts = dict.fromkeys(sorted(keys, key=lambda key: -len(values[key])), 1)
        for count, key in itertools.product(range(2, most + 1), counts):
            if count <= len(values[key]) and math.prod((counts | {key: count}).values()) <= most:
                counts[key] = count
        kept = {k: spread(values[k], n) if n > 1 else values[k][:1] for k, n in counts.items()}
        return [s for s in scenarios if all(_shown(key, s) in kept[key] for key in keys)]

    @cached_property
    def _cases(self) -> list[tuple[Scenario, Scenario | None]]:
        """Each design's hoped-for case and first null, at the first value of the other keys."""
        others, cases = [key for key in self.keys if key not in self.truths], []
        for own in self.designs.values():
            first = setting(own[0], others)
            base = [self.verdict(s) for s in own if setting(s, others) == first]
            nulls = [v for v in base if v.null] or [v for v in base if v.some_null]
            null = nulls[0] if nulls else None
            hoped = min(base, key=lambda v: (not v.target, v.null, v is null))
            cases.append((hoped.scenario, null.scenario if null and null is not hoped else None))
        return cases

    @property
    def hoped(self) -> list[Scenario]:
        """Each design at its base setting."""
        return [hoped for hoped, _ in self._cases]

    def chosen(self, scenarios: Sequence[Scenario], most: int) -> list[Scenario]:
        """All, if they are few. Else the same for each design: the nulls too, if they fit."""
        among = {scenario.number for scenario in scenarios}
        hoped = [scenario for scenario in self.hoped if scenario.number in among]
        both = hoped + [null for _, null in self._cases if null and null.number in among]
        if len(scenarios) <= min(most, _ALL_SHOWN):  # in three columns, a setting gets a row
            return both if len(both) == _ALL_SHOWN else list(scenarios)
        fits = 0 < len(both) <= min(most, FEW_PANELS)
        return both if fits else spread(hoped or both or scenarios, most)

    @cached_property
    def pictured(self) -> list[Scenario]:
        """The scenarios whose trials are drawn."""
        # Without looks, the test changes nothing in a trial.
        keys = [key for key in self.keys if not key.startswith("analysis.")]
        alike = grouped(
            self.scenarios, lambda s: s.number if s.stopping else (s.name, setting(s, keys))
        )
        return self.chosen([first for first, *_ in alike.values()], MOST_PANELS)

    def titles(self, scenarios: Sequence[Scenario], joint: str = "\n") -> list[str]:
        """What tells these scenarios apart."""
        keys, named = self.differing(scenarios), len(self.designs) > 1
        parts = ([s.name * named, setting(s, keys, joint)] for s in scenarios)
        return [joint.join(filter(None, part)) for part in parts]

    def selection(self, scenarios: Sequence[Scenario]) -> str:
        """For a caption: which of the scenarios are shown."""
        if len(scenarios) == len(self.scenarios):
            return ""
        differing = self.differing(scenarios)
        common = setting(scenarios[0], (key for key in self.keys if key not in differing))
        return (
            f"Shown: {len(scenarios)} of the {len(self.scenarios):,} scenarios"
            f"{', with ' * bool(common)}{common}."
        )
