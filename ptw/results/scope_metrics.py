"""The metrics of each subgroup or domain in which decisions are made."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ptw.analyses.contract import Judgement
from ptw.arrays import Array, Floats
from ptw.engines.trial_results import TrialResults
from ptw.parts.data import Data
from ptw.results.glossary import DECISION
from ptw.results.selection import declared_shares, selected_shares
from ptw.results.truth import false_claims
from ptw.scenario.scenario import Scenario
from ptw.stopping.decision_state import DecisionState, StopReason
from ptw.stopping.scopes import has_ended

#: A metric, a treatment, and the value in each trial.
Values = tuple[str, str, Array]


def _unless_dropped(view: Scenario, own: DecisionState, shares: Floats, own_best: Floats) -> Floats:
    """Give the share of an arm that a scope has dropped to its control, or else to its best."""
    instead = own_best if view.treatments.control is None else own.is_control(0)
    lost = shares * own.dropped()
    return np.asarray(shares - lost + lost.sum(axis=0) * instead)


class ScopeMetrics:
    """This class reads the scopes of finished trials, for their own metrics and the trial's."""

    def __init__(
        self, scenario: Scenario, results: TrialResults, data: Data, claims: Judgement | None
    ) -> None:
        assert results.decision_state is not None
        self._scenario = scenario
        self._results = results
        self._data = data
        self._state = results.decision_state
        self._of_the_trial = claims
        self._claims = claims.scopes if claims else (None,) * len(scenario.in_scopes)

    def _each(self) -> Iterator[tuple[Scenario, DecisionState, Judgement | None]]:
        return zip(self._scenario.in_scopes, self._state.scopes, self._claims, strict=True)

    @cached_property
    def selected(self) -> list[Floats]:
        """For each scope, (its arms, size): the arm that later patients get."""
        by_the_trial = selected_shares(self._scenario, self._results)
        found = []
        for view, own, _ in self._each():
            assert view.scope is not None
            counts = view.scope.data(self._data).counts
            results = replace(self._results, counts=counts, decision_state=own)
            shares = selected_shares(view, results)
            of_the_trial = _unless_dropped(view, own, view.scope.totals(by_the_trial), shares)
            shares = np.where(self._left_to_the_trial(view, own), of_the_trial, shares)
            if view.trial.adopt == "declared":
                better = self._declared_for(view)
                if claims := self._of_the_trial:  # a regimen's claim is one for each of its levels
                    arms = self._scenario.arms
                    by_arm = self._scenario.comparisons.by_arm(claims.better, arms, False)
                    better |= view.comparisons.of_treatments(view.scope.of_arms(by_arm))
                shares = declared_shares(view, results, shares, Judgement(better, better))
            found.append(shares)
        return found

    def _left_to_the_trial(self, view: Scenario, own: DecisionState) -> Array:
        """Return (size,): whether a stop of the whole trial makes a scope's selection for it."""
        ranked = own.scores > -np.inf
        has_graduate = (view.comparisons.of_treatments(ranked) & self._declared_for(view)).any(
            axis=0
        )
        reason = self._state.stop_reason
        yields = np.where(reason == StopReason.SUCCESS, ~has_graduate, ~ranked.any(axis=0))
        return np.asarray(yields & (reason != StopReason.UNDECIDED) & ~has_ended(own))

    def _declared_for(self, view: Scenario) -> Array:
        """Mark the treatments that are declared better in a scope, or in any that takes it in."""
        scope = view.scope
        assert scope is not None
        better = np.zeros((len(view.comparisons), self._data.size), bool)
        for other, _, claims in self._each():
            assert other.scope is not None
            takes_it_in = bool(scope.levels) and set(scope.levels) <= set(other.scope.levels)
            if claims and (other is view or takes_it_in):
                better |= claims.better
        return better

    def _by_metric(
        self, view: Scenario, own: DecisionState, claims: Judgement | None
    ) -> dict[str, Array]:
        """Return, by metric, whether it happened to each comparison of a scope (rows, size)."""
        rule = view.stopping
        assert rule is not None
        by_arm = {}
        if rule.drops_arms:
            by_arm["dropped"] = own.dropped()
        if "graduate" in rule.actions:
            by_arm["graduated"] = own.graduated & own.better
        if own.control is not None:
            by_arm["promoted"] = own.has_been_control()
        found = {metric: view.comparisons.of_treatments(rows) for metric, rows in by_arm.items()}
        if claims:
            found["rejection"] = claims.better | claims.worse
            found["rejection_better"] = claims.better
            found["rejection_worse"] = claims.worse
        return found

    @cached_property
    def _events(self) -> list[dict[str, Array]]:
        return [self._by_metric(*one) for one in self._each()]

    def with_scopes(self, metric: str, rows: Array) -> tuple[Array, Array]:
        """Add what happened in any scope to the trial's own rows. Return them, and any at all."""
        anywhere = rows.max(axis=0)
        for view, events in zip(self._scenario.in_scopes, self._events, strict=True):
            if metric in events and view.scope is not None:
                anywhere = anywhere | events[metric].max(axis=0)
                rows = rows | events[metric] if view.scope.has_trial_arms else rows
        return rows, anywhere

    def never_better(self, rows: Array) -> Array:
        """Keep only the trial's rows for treatments that no subgroup has declared better."""
        better, _ = self.with_scopes("rejection_better", np.zeros(rows.shape, bool))
        return np.asarray(rows & ~better)

    def noted(self, name: str, by_arm: Array) -> tuple[Array, Array]:
        """Do as `with_scopes`, for the arms for which the decisions of this name have held."""
        anywhere = by_arm.max(axis=0)
        for view, own, _ in self._each():
            assert view.stopping is not None and view.scope is not None
            if name in view.stopping.names:
                noted = own.noted[view.stopping.names.index(name)]
                anywhere = anywhere | noted.max(axis=0)
                by_arm = by_arm | noted if view.scope.has_trial_arms else by_arm
        return by_arm, anywhere

    def values(self) -> Iterator[Values]:
        """Yield the metrics of each scope that has decisions, but for those that read the truth."""
        scopes = zip(self._each(), self._events, self.selected, strict=True)
        for (view, own, _), events, selected in scopes:
            rule, scope = view.stopping, view.scope
            assert rule is not None and scope is not None
            if not rule.actions:
                continue
            if scope.patients is None or len(scope.levels) == 1:
                for arm, shares in enumerate(selected):
                    yield (*scope.label("selected", arm), shares)
            for arm, patients in enumerate(scope.data(self._data).assigned):
                yield (*scope.label("patients", arm), patients)
            yield (*scope.label("decided", None), has_ended(own))
            for metric, rows in events.items():
                for comparison, row in zip(view.comparisons, rows, strict=True):
                    yield (*scope.label(metric, comparison.treatment), row)
                if metric != "dropped":
                    yield (*scope.label(metric, None), rows.max(axis=0))
            for name, noted in zip(rule.names, own.noted, strict=True):
                for arm, row in enumerate(noted):
                    yield (*scope.label(DECISION + name, arm), row)
                yield (*scope.label(DECISION + name, None), noted.max(axis=0))

    def false_claims(self, given_means: Floats) -> Iterator[Values]:
        """Yield, for each scope that makes claims, whether any of them is false."""
        for view, _, claims in self._each():
            if claims and view.scope is not None:
                errors = false_claims(view, claims, given_means)
                yield (*view.scope.label("false_rejection", None), errors.max(axis=0))
