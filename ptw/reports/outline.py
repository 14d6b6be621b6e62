"""What all parts of a run's report need to know: its designs, swept keys and figures."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from ptw.numerics.moments import Figure
from ptw.reports.drawing import colour
from ptw.reports.measure import HORIZON_REGRET, REGRET_PER_100, Measure
from ptw.reports.names import key_label, setting_text, value_text
from ptw.reports.null_scenarios import NullScenarios
from ptw.reports.sequences import grouped
from ptw.reports.text import capital, join_nonempty
from ptw.results.overview import (
    claim_of,
    failures_are,
    sizes_differ,
    truth_keys,
    varying_keys,
    verdicts,
    whose_power,
)
from ptw.results.run import Run
from ptw.results.verdicts import Verdict
from ptw.scenario.scenario import Scenario

_MOST_ARMS_IN_HEADING = 6


class BaseCase(NamedTuple):
    """A design's base case is its pair of scenarios at the first value of each swept key."""

    #: The scenario with the effect that is hoped for, if the design has one.
    alternative: Scenario
    null: Scenario | None


class Outline:
    """An outline says how a run's scenarios differ, and on which figures they are compared."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.scenarios = run.study.scenarios
        self.exact = run.command == "exact"
        #: The keys whose values differ between scenarios.
        self.keys = varying_keys(run.study)
        #: The keys that give the true outcomes.
        self.truth_keys = truth_keys(run.study)
        #: Each design's scenarios, by its name.
        self.designs = grouped(self.scenarios, lambda scenario: scenario.name)
        self.colours = {name: colour(index) for index, name in enumerate(self.designs)}
        self.verdicts = verdicts(run)
        self.nulls = NullScenarios(self.verdicts)
        #: The names of the metrics that the run computed.
        self.metrics = {figure.metric for figures in run.figures for figure in figures}
        self.claim = claim_of(self.scenarios)
        self.sizes_differ = sizes_differ(run.study, self.verdicts)
        self.power = self._power_measure()
        #: What the trial's own patients lose: failures, events or regret.
        self.cost = self._cost_measure()
        #: The cost that designs are compared on. `cost` may reward one merely for being small.
        self.fair_cost = self._fair_cost_measure()

    def _power_measure(self) -> Measure:
        seeks_benefit = any(
            scenario.null_margins.benefit is not None for scenario in self.scenarios
        )
        # Folders of format 1 lack this metric, since they do not tell benefit from harm.
        if seeks_benefit and "rejection_better" in self.metrics:
            return Measure(f"Power{whose_power(self.verdicts)}", "rejection_better")
        return Measure("Probability of rejecting", "rejection")

    def _cost_measure(self) -> Measure:
        # A survival trial's number of events is set by its plan more than by its allocation.
        metrics = {
            "regret" if scenario.censored else scenario.outcome.cost for scenario in self.scenarios
        }
        metric = metrics.pop() if len(metrics) == 1 else "regret"
        if metric == "regret":
            return Measure("Regret", metric)
        if metric == "failures":
            return Measure(f"Expected {failures_are(self.scenarios)}", metric)
        return Measure(f"Expected {metric.replace('_', ' ')}", metric)

    def _fair_cost_measure(self) -> Measure:
        if all(map(HORIZON_REGRET.figure, self.verdicts)):
            return HORIZON_REGRET
        if self.sizes_differ and all(map(REGRET_PER_100.figure, self.verdicts)):
            return REGRET_PER_100
        return self.cost

    def verdict(self, scenario: Scenario) -> Verdict:
        return self.verdicts[scenario.number - 1]

    def figure(self, scenario: Scenario, metric: str, treatment: str = "") -> Figure | None:
        """Return one of the scenario's figures, or None if the run did not compute it."""
        return self.verdict(scenario).figures.get((metric, treatment))

    def measure(self, scenario: Scenario, measure: Measure) -> Figure | None:
        """Return the scenario's figure for a measure, or None if it has none."""
        return measure.figure(self.verdict(scenario))

    def differing_keys(self, scenarios: Sequence[Scenario]) -> list[str]:
        """Return the keys whose values differ among these scenarios."""
        return [
            key
            for key in self.keys
            if len({value_text(scenario, key) for scenario in scenarios}) > 1
        ]

    def keys_swept_within(self, designs: Sequence[str]) -> list[str]:
        """Return the keys that vary within any one of the named designs."""
        swept = {key for name in designs for key in self.differing_keys(self.designs[name])}
        return [key for key in self.keys if key in swept]

    def heading(self, key: str) -> str:
        """Return a swept key's heading, with the arms' order if it has a value for each arm."""
        label = capital(key_label(key))
        orders = {scenario.treatments.listed for scenario in self.scenarios}
        is_outcome = any(key in scenario.outcome.truth_keys for scenario in self.scenarios)
        if len(orders) > 1 or not is_outcome:
            return label
        arms = orders.pop()
        one_value_per_arm = all(
            len(value_text(scenario, key).split("/")) == len(arms) for scenario in self.scenarios
        )
        if not one_value_per_arm or len(arms) > _MOST_ARMS_IN_HEADING:
            return label
        separator = "/" if len("".join(arms)) < 16 else " / "  # spaces let a long heading wrap
        return f"{label} ({separator.join(arms)})"

    def key_header(self) -> list[str]:
        """Return the headings of the columns that name a scenario in a table."""
        return ["Design", *map(self.heading, self.keys)]

    def key_cells(self, scenario: Scenario) -> list[str]:
        """Return the cells that name a scenario in a table: its design and its swept values."""
        return [scenario.name, *(value_text(scenario, key) for key in self.keys)]

    def titles(self, scenarios: Sequence[Scenario], separator: str = "\n") -> list[str]:
        """Return a title for each scenario that tells it from the others."""
        keys = self.differing_keys(scenarios)
        titles = []
        for scenario in scenarios:
            design = scenario.name if len(self.designs) > 1 else ""
            setting = setting_text(scenario, keys, separator)
            titles.append(join_nonempty(separator, [design, setting]))
        return titles

    @cached_property
    def non_null(self) -> list[Scenario]:
        """Return the scenarios that are not null ones."""
        return [scenario for scenario in self.scenarios if not is_null(scenario)]

    @cached_property
    def leading_arm(self) -> str:
        """Return the name of the arm that leads in the most scenarios."""
        scenarios = self.non_null or self.scenarios
        by_arm = grouped(scenarios, lambda scenario: _leading_arms(scenario)[-1])
        return max(by_arm, key=lambda name: len(by_arm[name]))

    @cached_property
    def leading_treatment(self) -> str:
        """Return the leading arm, or with domains the level that has the greatest main effect."""
        if not all(scenario.treatments.has_domains for scenario in self.scenarios):
            return self.leading_arm
        by_level = grouped(self.non_null or self.scenarios, _leading_level)
        return max(by_level, key=lambda name: len(by_level[name]))

    def featured_arm(self, scenario: Scenario) -> int:
        """Return the index of the scenario's leading arm. A tie goes to the run's leading arm."""
        leading = _leading_arms(scenario)
        name = self.leading_arm if self.leading_arm in leading else leading[-1]
        return scenario.names.index(name)

    @cached_property
    def base_cases(self) -> list[BaseCase]:
        """Return each design's base case."""
        return [self._base_case(scenarios) for scenarios in self.designs.values()]

    def _base_case(self, scenarios: list[Scenario]) -> BaseCase:
        other_keys = [key for key in self.keys if key not in self.truth_keys]
        first_setting = setting_text(scenarios[0], other_keys)
        candidates = [
            self.verdict(scenario)
            for scenario in scenarios
            if setting_text(scenario, other_keys) == first_setting
        ]
        global_nulls = [verdict for verdict in candidates if verdict.null]
        partial_nulls = [verdict for verdict in candidates if verdict.some_null]
        null = next(iter(global_nulls or partial_nulls), None)
        # Prefer a scenario with an arm to find, then any that is not null, then any other.
        alternative = min(
            candidates, key=lambda verdict: (not verdict.target, verdict.null, verdict is null)
        )
        if null is None or null is alternative:
            return BaseCase(alternative.scenario, None)
        return BaseCase(alternative.scenario, null.scenario)


def is_null(scenario: Scenario) -> bool:
    """Return whether the scenario is a null one, going by its true outcomes alone."""
    return Verdict(scenario).null


def steers_allocation(scenario: Scenario) -> bool:
    """Return whether it is the design's doing if a worse arm gets more patients than the best.

    It is mere chance if the rule ignores the responses. It is built in if the control's share
    is set, or if arms open late, and it may be where there are stages.
    """
    shares_are_set = scenario.design.control_share or scenario.platform.any or scenario.stages
    return scenario.rule.adaptive and not shares_are_set


def _leading_level(scenario: Scenario) -> str:
    means = scenario.means or (0.0,) * scenario.arms
    alone = {
        name: means[regimen]
        for domain in scenario.treatments.domains
        for name, regimen in zip(domain.treatments[1:], domain.alone[1:], strict=True)
    }
    return max(alone, key=lambda name: alone[name])


def _leading_arms(scenario: Scenario) -> list[str]:
    """Return the arm that a biased investigator favors, or else the arms that are truly best."""
    if scenario.trial.selection_bias:
        return [scenario.names[scenario.favored]]
    means = scenario.means or (0.0,) * scenario.arms
    return [name for name, mean in zip(scenario.names, means, strict=True) if mean == max(means)]
