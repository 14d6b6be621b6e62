"""Which of a design's claims count as power, and which as type I errors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ptw.analyses.contract import Judgement
from ptw.arrays import Array
from ptw.errors import BadKey, suggest
from ptw.numerics.ties import rounding_of
from ptw.parts.comparisons import BENEFIT, HARM
from ptw.planning.keys import PlanKeys
from ptw.results.truth import false_claims, true_merits, true_nulls
from ptw.results.wanted import EventFinder
from ptw.scenario.claiming import claiming_parts
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import changed, stratified_like


class PowerDefinition(NamedTuple):
    """Power is the chance that any of `arms` is declared better, or with the sign `HARM` worse."""

    arms: tuple[int, ...]
    sign: int
    #: Claims in subgroups or domains count too: each is a scope's place, and one of its arms.
    in_scopes: tuple[tuple[int, int], ...] = ()

    def whose(self, scenario: Scenario) -> list[str]:
        """Name the arms whose claims count."""
        scoped = (scenario.in_scopes[place].arm_words(arm) for place, arm in self.in_scopes)
        return [*(scenario.names[arm] for arm in self.arms), *scoped]

    def events(self, scenario: Scenario) -> EventFinder:
        """Return the function that finds the trials which count toward the power."""
        rows = scenario.comparisons.rows_of(self.arms)

        scoped = [
            (place, scenario.in_scopes[place].comparisons.rows_of((arm,)))
            for place, arm in self.in_scopes
        ]

        def side(claims: Judgement) -> Array:
            return claims.better if self.sign == BENEFIT else claims.worse

        def claimed(claims: Judgement) -> Array:
            made = [side(claims)[rows], *(side(claims.scopes[place])[own] for place, own in scoped)]
            return np.asarray(np.vstack(made).any(axis=0, keepdims=True))

        return claimed

    def figure_name(self, scenario: Scenario) -> tuple[str, str] | None:
        """Return the metric and treatment under which the results give this power, if they do."""
        metric = "rejection_better" if self.sign == BENEFIT else "rejection_worse"
        if len(self.in_scopes) == 1 and not self.arms:
            ((place, arm),) = self.in_scopes
            return scenario.in_scopes[place].label(metric, arm)
        if scenario.in_scopes:  # the trial's own figures take in the claims of its scopes
            return None
        comparisons = scenario.comparisons
        rows = comparisons.rows_of(self.arms)
        if len(rows) == len(comparisons):
            return metric, ""
        return (metric, comparisons.names[rows[0]]) if len(rows) == 1 else None

    def why_false(self, scenario: Scenario) -> str:
        """Say why every claim that the power counts would be false. Return "" if one is true."""
        if scenario.means is None:
            return ""
        if self.in_scopes:
            true = (_is_true(scenario.in_scopes[at], arm, self.sign) for at, arm in self.in_scopes)
            return "" if any(true) else "The null hypothesis is true here"
        control = scenario.treatments.control
        among_arms = scenario.comparisons.among_arms
        if self.is_on_wrong_side(scenario):
            whose = scenario.names[self.arms[0]] if len(self.arms) == 1 else "Every treatment"
            rival = control or ("another arm" if among_arms else "the fixed value")
            if self.sign == BENEFIT:
                return f"{whose} is worse than {rival} here, and power counts benefit only"
            return f"{whose} is better than {rival} here, and power counts harm only"
        rows = scenario.comparisons.rows_of(self.arms)
        if not true_nulls(scenario).toward(self.sign)[rows].all():
            return ""
        if among_arms:
            return "No arm stands alone here"
        return "The null hypothesis is true here"

    def is_on_wrong_side(self, scenario: Scenario) -> bool:
        """Return whether each arm is on the wrong side of its reference, and of any margin."""
        if scenario.hypotheses or self.in_scopes:  # its parts may lie on different sides
            return False
        merits = true_merits(scenario)
        return all(
            row.excess(merits, self.sign)[0] < 0
            and self.sign * row.effect(merits, self.sign)[0] < -rounding_of(row.margin(self.sign))
            for row in scenario.comparisons
            if row.treatment in self.arms
        )


def _sign_of_power(scenario: Scenario, keys: PlanKeys) -> int:
    """Return whether the power is to show `BENEFIT` or `HARM`, if the design can show it."""
    margins = scenario.null_margins
    if not margins.makes_claims:
        raise BadKey(
            "analysis",
            'missing; power needs a test, such as [analysis] test = "wald", or a decision for '
            "success",
        )
    toward = keys.toward or ("harm" if margins.benefit is None else "benefit")
    sign = BENEFIT if toward == "benefit" else HARM
    if margins.toward(sign) is None:
        raise BadKey(
            "plan.toward", f"{scenario.name!r} never declares {toward}; remove it, or test for that"
        )
    return sign


def power_definition(scenario: Scenario, keys: PlanKeys) -> PowerDefinition:
    """Return the claims that count as power in this scenario."""
    sign = _sign_of_power(scenario, keys)
    if any(part.scope for part in claiming_parts(scenario)):
        return _power_in_scopes(scenario, keys, sign)
    rows = list(scenario.comparisons)
    if keys.treatment is not None:
        named = [row for row in rows if row.name.casefold() == keys.treatment.casefold()]
        if not named:
            fix = suggest(keys.treatment, scenario.comparisons.names)
            raise BadKey("plan.treatment", f"{keys.treatment!r} is not compared; {fix}")
        return PowerDefinition((named[0].treatment,), sign)
    if scenario.means and scenario.treatments.control is None:  # another arm's win is a mistake
        merits = true_merits(scenario)
        if scenario.comparisons.among_arms:
            rows = [row for row in rows if row.excess(merits, sign)[0] >= 0]
        else:
            rows = [row for row in rows if row.excess(merits, sign)[0] > 0] or rows
    if "effect" in keys.find:  # only one treatment's effect is varied
        rows = rows[-1:]
    return PowerDefinition(tuple(row.treatment for row in rows), sign)


def _is_true(part: Scenario, arm: int, sign: int) -> bool:
    """Say whether a claim for this arm would be true, in the whole trial or in one scope."""
    (row,) = part.comparisons.rows_of((arm,))
    return part.means is None or not true_nulls(part).toward(sign)[row].all()


def _power_in_scopes(scenario: Scenario, keys: PlanKeys, sign: int) -> PowerDefinition:
    """Count the true claims of every subgroup or domain, or of those that the keys name."""
    if "effect" in keys.find:
        raise BadKey(
            "plan.find", "cannot vary one effect where each subgroup or domain has its own; "
            "list the effects as truths, and find the patients"
        )  # fmt: skip
    by_name: dict[str, list[tuple[Scenario, int]]] = {}
    for part in claiming_parts(scenario):
        for arm in part.comparisons.treatments:
            names = ["", part.arm_words(arm), part.label("", arm)[1]]
            names += [part.scope.name] if part.scope else []
            for name in dict.fromkeys(names):
                by_name.setdefault(name, []).append((part, arm))
    wanted = (keys.treatment or "").casefold()
    named = next((claims for name, claims in by_name.items() if name.casefold() == wanted), None)
    if named is None:
        fix = suggest(str(keys.treatment), filter(None, by_name))
        raise BadKey("plan.treatment", f"{keys.treatment!r} is not compared; {fix}")
    named = [(part, arm) for part, arm in named if _is_true(part, arm, sign)] or named
    scopes = [view.scope for view in scenario.in_scopes]
    in_scopes = tuple((scopes.index(part.scope), arm) for part, arm in named if part.scope)
    return PowerDefinition(tuple(arm for part, arm in named if not part.scope), sign, in_scopes)


@dataclass(frozen=True)
class FalseClaims:
    """These events are any false claim, a false claim of benefit, and a false claim of harm."""

    def events(self, scenario: Scenario) -> EventFinder:
        """Return the function that finds the trials which make each kind of type I error."""

        def made(claims: Judgement) -> Array:
            benefit, harm = false_claims(scenario, claims)
            return np.array([benefit | harm, benefit, harm])

        return made


def can_make_type_i_error(scenario: Scenario) -> bool:
    """Return whether some claim that the design can make would be a type I error."""
    return any(
        true_nulls(part).toward(sign).any()
        for part in claiming_parts(scenario)
        for sign in (BENEFIT, HARM)
        if part.null_margins.toward(sign) is not None
    )


def without_nonbinding_stops(scenario: Scenario) -> Scenario:
    """Return the design as its type I error is taken: without the stops that are not binding."""
    stopping = scenario.stopping
    if stopping is None or (keys := stopping.binding_only()) is stopping.keys:
        return scenario
    return stratified_like(changed(scenario, stopping=keys), scenario)
