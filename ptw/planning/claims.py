"""Which of a design's claims count as power, and which as type I errors."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ptw.analyses.contract import Edges, Judgement
from ptw.arrays import Array
from ptw.errors import BadKey, suggest
from ptw.numerics.ties import rounding_of
from ptw.planning.keys import PlanKeys
from ptw.planning.rates import Counted
from ptw.results.metrics import false_claims, overall_effects, overall_means
from ptw.scenario.model import Scenario
from ptw.scenario.variations import changed


class Power(NamedTuple):
    """The chance that any of `arms` is declared better, or with a `sign` of −1 worse."""

    arms: tuple[int, ...]
    sign: int

    def counted(self, scenario: Scenario) -> Counted:
        rows = np.array(self.arms) - scenario.treatments.first
        return lambda found: (found.better, found.worse)[self.sign < 0][rows].any(axis=0)[None]

    def figure(self, scenario: Scenario) -> tuple[str, str] | None:
        """Its metric and treatment in results, if it has one."""
        metric = "rejection_better" if self.sign > 0 else "rejection_worse"
        if len(self.arms) == scenario.arms - scenario.treatments.first:
            return metric, ""
        return (metric, scenario.names[self.arms[0]]) if len(self.arms) == 1 else None

    def doubt(self, scenario: Scenario) -> str:
        """Why no such claim would be true, if none would."""
        if scenario.means is None:
            return ""
        false = false_claims(scenario)
        rows = np.array(self.arms) - scenario.treatments.first
        if not false[self.sign < 0][rows].all() and not self._behind(scenario):
            return ""
        if not self._behind(scenario):
            tied = not scenario.treatments.first
            return "No arm stands alone here" if tied else "The null hypothesis is true here"
        whose = scenario.names[self.arms[0]] if len(self.arms) == 1 else "Every treatment"
        rival = scenario.treatments.control or "another arm"
        is_, counts = ("worse", "benefit") if self.sign > 0 else ("better", "harm")
        return f"{whose} is {is_} than {rival} here, and power counts {counts} only"

    def _behind(self, scenario: Scenario) -> bool:
        """Whether each of the arms is on the wrong side of its rival, and of any margin."""
        means, arms = overall_means(scenario)[:, 0], np.array(self.arms)
        if not scenario.treatments.first:
            return bool((self.sign * means[arms] < (self.sign * means).max()).all())
        gaps = self.sign * overall_effects(scenario)[arms - 1]
        edge = self.sign * (scenario.edges[self.sign < 0] or 0.0)
        return bool((gaps < min(edge, 0) - rounding_of(edge)).all())


def power_of(scenario: Scenario, keys: PlanKeys) -> Power:
    edges, first, means = scenario.edges, scenario.treatments.first, scenario.means
    if edges == Edges():
        raise BadKey(
            "analysis",
            'missing; power needs a test, such as [analysis] test = "wald", or a decision for '
            "success",
        )
    toward = keys.toward or ("harm" if edges.up is None else "benefit")
    if edges[toward == "harm"] is None:
        raise BadKey(
            "plan.toward", f"{scenario.name!r} never declares {toward}; remove it, or test for that"
        )
    sign, arms = 1 if toward == "benefit" else -1, list(range(first, scenario.arms))
    if keys.treatment is not None:
        named = [k for k in arms if scenario.names[k].casefold() == keys.treatment.casefold()]
        if not named:
            fix = suggest(keys.treatment, scenario.names[first:])
            raise BadKey("plan.treatment", f"{keys.treatment!r} is not compared; {fix}")
        return Power((named[0],), sign)
    if means and not first:  # another arm's win is a mistake
        merits = sign * overall_means(scenario)[:, 0]
        arms = [arm for arm in arms if merits[arm] == merits.max()]
    return Power(tuple(arms[-1:] if "effect" in keys.find else arms), sign)


def errors(scenario: Scenario) -> Counted:
    """Any false claim, a false claim of benefit, and one of harm."""
    return partial(_errors, *false_claims(scenario))


def _errors(not_better: Array, not_worse: Array, found: Judgement) -> Array:
    benefit, harm = (found.better & not_better).any(axis=0), (found.worse & not_worse).any(axis=0)
    return np.array([benefit | harm, benefit, harm])


def can_err(scenario: Scenario) -> bool:
    false = false_claims(scenario)
    sides = zip(false, scenario.edges, strict=True)
    return any(where.any() for where, edge in sides if edge is not None)


def binding(scenario: Scenario) -> Scenario:
    """The design as its type I error is taken: without the stops that are not binding."""
    stopping = scenario.stopping
    if stopping is None or (keys := stopping.binding_only()) is stopping.keys:
        return scenario
    return changed(scenario, stopping=keys)
