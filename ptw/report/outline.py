"""How a run's scenarios differ, and which of them and of its figures a report brings forward."""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from ptw.numerics.moments import Figure
from ptw.report.drawing import colour
from ptw.report.words import grouped
from ptw.results.comparison import claim_of, failures_are, varying_keys
from ptw.results.glossary import DECISION
from ptw.results.metrics import false_claims, overall_means
from ptw.results.run import Run
from ptw.scenario.model import Scenario, show

T = TypeVar("T")

#: Panels of one picture: a few for each design, or one each for more designs.
FEW_PANELS, MOST_PANELS = 12, 20


class Measure(NamedTuple):
    """A main metric."""

    label: str
    metric: str
    treatment: str = ""


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most so many, evenly spaced, with the last among them."""
    if len(items) <= most:
        return list(items)
    step = (len(items) - 1) / max(most - 1, 1)
    return [items[round(len(items) - 1 - step * back)] for back in reversed(range(most))]


def setting(scenario: Scenario, keys: Iterable[str], joint: str = ", ") -> str:
    """As "patients = 50, delay = 2", without the keys that do not apply."""
    values = ((key, show(scenario.value(key))) for key in keys)
    return joint.join(f"{key} = {value}" for key, value in values if value)


def _shown(key: str, scenario: Scenario) -> str:
    return show(scenario.value(key))


def is_null(scenario: Scenario) -> bool:
    """Whether there is nothing for the design to find. Under a margin, equal arms may not be."""
    if scenario.means is None:
        return False
    up, down = scenario.edges
    if not scenario.treatments.first or (up is None and down is None):
        return bool(np.ptp(overall_means(scenario)) < 1e-12)
    return bool(false_claims(scenario)[up is None].all())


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
        self.keys = varying_keys(run.study)
        self.designs = grouped(self.scenarios, lambda scenario: scenario.name)
        self.colours = {name: colour(index) for index, name in enumerate(self.designs)}
        self._figures = [{(f.metric, f.treatment): f for f in some} for some in run.figures]
        self.found = {figure.metric for figures in run.figures for figure in figures}
        seeks_benefit = any(scenario.edges.up is not None for scenario in self.scenarios)
        #: Version 1's folders do not tell benefit from harm.
        self.power = (
            Measure("Power", "rejection_better")
            if "rejection_better" in self.found and seeks_benefit
            else Measure("Probability of rejecting", "rejection")
        )
        self.claim = claim_of(self.scenarios)
        # The events seen by a trial's end are set by its plan, more than by its allocation.
        costs = {"regret" if s.censored else s.outcome.cost for s in self.scenarios}
        cost = costs.pop() if len(costs) == 1 else "regret"
        counted = failures_are(self.scenarios) if cost == "failures" else cost.replace("_", " ")
        self.cost = Measure("Regret" if cost == "regret" else f"Expected {counted}", cost)

    def type_one_error(self, scenario: Scenario) -> Figure | None:
        return self.figure(scenario, "false_rejection") or self.figure(scenario, "rejection")

    def figure(self, scenario: Scenario, metric: str, treatment: str = "") -> Figure | None:
        return self._figures[scenario.number - 1].get((metric, treatment))

    def measure(self, scenario: Scenario, measure: Measure) -> Figure | None:
        return self.figure(scenario, measure.metric, measure.treatment)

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
        """At most six, chosen by what the run holds."""
        scenarios = [s for s in self.scenarios if not is_null(s)] or self.scenarios
        arm, found, cost, power = self.arm, self.found, self.cost, self.power
        if power.metric == "rejection_better":  # under the null hypothesis, it is no power
            power = power._replace(label=f"Probability of declaring {self.claim}")
        stops = any(scenario.trial.stopping for scenario in self.scenarios)
        differ = not all(map(is_null, self.scenarios))
        harm = self._tells_more("rejection_worse", among=scenarios)
        drawn = all(scenario.prior for scenario in self.scenarios)
        wanted = [
            (Measure(f"Share on “{arm}”", "allocation", arm), not drawn),
            (cost, cost.metric != "regret"),
            (power, True),
            (Measure("Type I error", "false_rejection"), self._tells_more("false_rejection")),
            (Measure("Expected patients", "sample_size"), stops),
            (Measure("Expected duration", "duration"), any(s.censored for s in scenarios)),
            (Measure("Expected events", "events"), True),
            (Measure("Regret", "regret"), differ and (drawn or cost.metric == "regret")),
            *(
                (Measure(f"Probability of “{metric.removeprefix(DECISION)}”", metric), True)
                for metric in sorted(found)
                if metric.startswith(DECISION)
            ),
            (Measure("Probability of declaring harm", "rejection_worse"), harm),
            (Measure("Regret, with the patients after", "regret_total"), differ),
            (
                Measure(f"Probability that “{arm}” is selected", "selected", arm),
                not drawn and stops,
            ),
            (Measure("Risk of more on a worse arm", "wrong_majority"), True),
            (Measure(f"SD of the share on “{arm}”", "allocation_sd", arm), True),
            (Measure("Correct guesses", "correct_guesses"), True),
        ]
        return [measure for measure, fits in wanted if fits and measure.metric in found][:6]

    def _tells_more(self, metric: str, among: Sequence[Scenario] = ()) -> bool:
        """Whether a kind of rejection is somewhere neither negligible, nor just the power."""
        scenarios = among or self.scenarios
        pairs = ((self.figure(s, metric), self.measure(s, self.power)) for s in scenarios)
        return any(a and b and a.estimate >= 5e-4 and a.estimate != b.estimate for a, b in pairs)

    def lattice(self, scenarios: Sequence[Scenario], keys: list[str], most: int) -> list[Scenario]:
        """The scenarios at up to `most` settings: every combination of a few values of each key."""
        values = {key: list(grouped(scenarios, partial(_shown, key))) for key in keys}
        counts = dict.fromkeys(sorted(keys, key=lambda key: -len(values[key])), 1)
        for count, key in itertools.product(range(2, most + 1), counts):
            if count <= len(values[key]) and math.prod((counts | {key: count}).values()) <= most:
                counts[key] = count
        kept = {key: spread(values[key], count) for key, count in counts.items()}
        return [s for s in scenarios if all(_shown(key, s) in kept[key] for key in keys)]

    @cached_property
    def pictured(self) -> list[Scenario]:
        """The scenarios whose trials are drawn. Where not all fit, those with a better arm."""
        if len(self.scenarios) <= FEW_PANELS:
            return list(self.scenarios)
        each = max(1, FEW_PANELS // len(self.designs))
        pictured = []
        for scenarios in spread(list(self.designs.values()), MOST_PANELS):
            scenarios = [s for s in scenarios if not is_null(s)] or scenarios
            pictured += spread(self.lattice(scenarios, self.keys, each) or scenarios, each)
        return pictured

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
