"""From finished trials to the metrics, in the same way for simulation and enumeration."""

from collections.abc import Iterable
from functools import cached_property, reduce

import numpy as np

from ptw import limits
from ptw.analyses.contract import Judgement
from ptw.arrays import Array, Floats
from ptw.engines.final_analysis import declared, final_data
from ptw.engines.platform import ArmWindows
from ptw.engines.trial_results import TrialResults
from ptw.numerics.moments import Figure, Summary
from ptw.parts.endpoint_names import PRIMARY
from ptw.results.estimands import why_no_truth
from ptw.results.estimate_metrics import EstimateMetrics
from ptw.results.glossary import DECISION
from ptw.results.level_metrics import level_values, with_main_effects
from ptw.results.model_metrics import model_values
from ptw.results.orderings import order_names, order_shares, weigh_patterns
from ptw.results.scope_metrics import ScopeMetrics
from ptw.results.selection import declared_shares, selected_shares
from ptw.results.truth import false_claims, means_in_subgroup, overall_means
from ptw.scenario.claiming import claiming_parts
from ptw.scenario.scenario import Scenario
from ptw.stopping.look import DecisionState, StopReason
from ptw.world.timing import mean_duration


class Metrics:
    """This class computes each metric's value in each trial, and hands the values to `add`."""

    def __init__(self, scenario: Scenario, results: TrialResults) -> None:
        self.summary = Summary()
        self._scenario = scenario
        self._outcome = scenario.outcome
        self._results = results
        self._weights = results.weights
        self._data = final_data(results, scenario)
        # One value stands for all where every trial is the same size.
        self._enrolled = results.enrolled if results.decision_state else results.enrolled[:1]
        #: The true means as the file or the prior gives them, and those over all the patients.
        drawn = results.means
        self._given_means = np.array(scenario.means)[:, None] if drawn is None else drawn
        self._means = overall_means(scenario, self._given_means)
        self._best_mean = self._means.max(axis=0) if results.best is None else results.best

    def summarize(self) -> Summary:
        state = self._results.decision_state
        self._add_allocation()
        self._add_outcome_totals()
        self._add_size_and_duration()
        self._add_levels()
        if self._results.windows and state:
            self._add_windows(self._results.windows, ~state.waiting)
        if state:
            self._add_stops(state)
        if (stage := self._results.stage) is not None:
            for number in range(2, len(self._scenario.stages) + 1):
                self.add(f"reached_stage.{number}", stage >= number)
        self._add_claims()
        if self._scopes:
            self._add_named(self._scopes.values())
        if self._scenario.treatments.domains:
            for values in level_values(self._scenario, self._results.assigned, self.selected):
                self.add(*values)
        self._add_against_truth()
        self._add_other_endpoints()
        own = self._scenario.modelled
        if own.model:
            results, data = self._results.of(own.endpoint), self._data.of(own.endpoint)
            for values in with_main_effects(own, model_values(own, own.model, results, data)):
                self.add(*values)
        return self.summary

    def add(self, metric: str, values: Array, kind: str = "mean", treatment: str = "") -> None:
        """Take in a value for each trial, or one for all. `kind` is as in `Summary.rows`."""
        self.summary.add(metric, treatment, values, self._weights, kind)

    def _add_named(self, figures: Iterable[tuple[str, str, Array]]) -> None:
        for metric, treatment, values in figures:
            self.add(metric, values, treatment=treatment)

    def _add_by_arm(self, metric: str, rows: Iterable[Array], kind: str = "mean") -> None:
        for name, values in zip(self._scenario.names, rows, strict=True):
            self.add(metric, values, kind, name)

    def _add_by_comparison(self, metric: str, rows: Array) -> None:
        for name, values in zip(self._scenario.comparisons.names, rows, strict=True):
            self.add(metric, values, treatment=name)

    def _add_by_comparison_and_any(self, metric: str, rows: Array) -> None:
        anywhere = rows.max(axis=0)
        if self._scopes:
            rows, anywhere = self._scopes.with_scopes(metric, rows)
        parts = claiming_parts(self._scenario)
        if any(part.scope is None or part.scope.has_trial_arms for part in parts):
            self._add_by_comparison(metric, rows)
        self.add(metric, anywhere)

    @cached_property
    def _scopes(self) -> ScopeMetrics | None:
        if not self._scenario.in_scopes:
            return None
        return ScopeMetrics(self._scenario, self._results, self._data, self._claims)

    @cached_property
    def regret(self) -> Floats:
        if not self._outcome.means_are_finite:
            return np.full(len(self._weights), np.nan)
        if self._results.regret is not None:
            return self._results.regret
        regret = np.zeros(len(self._weights))
        gaps = self._best_mean - self._means
        for patients, gap in zip(self._results.assigned, gaps, strict=True):
            if gap.any():
                regret += patients * gap
        return regret

    @cached_property
    def regret_after(self) -> Floats:
        assert self._scenario.trial.horizon is not None
        if not self._outcome.means_are_finite:
            return self.regret
        loss_each = (self.selected * (self._best_mean - self._means)).sum(axis=0)
        if (covariate := self._covariate_that_matters()) is not None:
            loss_each = self._loss_by_level(covariate)
        after: Floats = (self._scenario.trial.horizon - self._enrolled) * loss_each
        return after

    def _covariate_that_matters(self) -> int | None:
        """Return the covariate by whose level the best arm, or the one selected, may differ."""
        scenario = self._scenario
        if scenario.decided_by is not None or self._results.best is not None:
            return scenario.decided_by
        places = [place for place, one in enumerate(scenario.trial.covariate) if one.interaction]
        return places[0] if len(places) == 1 else None

    def _loss_by_level(self, covariate: int) -> Floats:
        """Return a later patient's mean loss, against the best arm for that patient's level."""
        shares = self._scenario.trial.covariate[covariate].shares
        loss = np.zeros(len(self._weights))
        for level, alone in enumerate(np.eye(len(shares))):
            means = means_in_subgroup(self._scenario, self._given_means, covariate, tuple(alone))
            selected = self.selected
            if self._scopes and self._scenario.decided_by is not None:
                selected = self._scopes.selected[level]
            loss += shares[level] * (selected * (means.max(axis=0) - means)).sum(axis=0)
        return loss

    @cached_property
    def selected(self) -> Floats:
        if self._scopes and (division := self._scenario.division):
            return division.selected(self._scopes.selected)
        shares = selected_shares(self._scenario, self._results)
        if self._scenario.trial.adopt == "declared":
            return declared_shares(self._scenario, self._results, shares, self._claims)
        return shares

    @cached_property
    def _claims(self) -> Judgement | None:
        return declared(self._results, self._scenario, self._data)

    def _add_allocation(self) -> None:
        scenario = self._scenario
        assigned = self._results.assigned
        enrolled = self._enrolled.astype(np.float64)
        self._add_by_arm("allocation", (patients / enrolled for patients in assigned), "sd")
        if self._results.decision_state:  # with a fixed size, the shares say it all
            self._add_by_arm("patients", assigned)
        if scenario.means and scenario.arms <= limits.ORDERING_TREATMENTS:
            self.summary.patterns = weigh_patterns(assigned, self._weights)

    def _add_outcome_totals(self) -> None:
        results = self._results
        for total in self._outcome.totals(results.counts, self._enrolled, results.unseen):
            self.add(*total)

    def _add_size_and_duration(self) -> None:
        results = self._results
        enrolled = self._enrolled
        self.add("correct_guesses", results.guesses / enrolled)
        if results.now is not None:
            self.add("duration", results.now, "sd")
        else:
            scenario = self._scenario
            awaited = [
                PRIMARY,
                *(name for name in scenario.endpoints if name not in scenario.visits),
            ]
            self.add("duration", reduce(np.maximum, map(self._duration, awaited)))
        self.add("sample_size", enrolled, "sd" if results.decision_state else "mean")
        if results.decision_state:
            sizes, which = np.unique(enrolled, return_inverse=True)
            weights = np.bincount(which, self._weights)
            self.summary.sizes = dict(zip(sizes.tolist(), weights.tolist(), strict=True))

    def _duration(self, endpoint: str) -> Floats:
        """Return when the last of one endpoint's responses comes."""
        results = self._results.of(endpoint)
        if results.now is not None:
            return results.now
        if results.duration is not None:
            return results.duration
        return mean_duration(self._scenario.of(endpoint), self._enrolled, results.assigned)

    def _add_other_endpoints(self) -> None:
        for keys in self._scenario.trial.endpoint:
            own = self._scenario.endpoints[keys.name]
            results = self._results.of(own.endpoint)
            for metric, values, _ in own.outcome.totals(
                results.counts, self._enrolled, results.unseen
            ):
                self.add(f"{metric}.{own.endpoint}", values)
            # The truth of a score moves with the primary's.
            if own.means is not None and (self._scenario.steady or not own.score):
                _EndpointMetrics(own, results, self).summarize()

    def _add_levels(self) -> None:
        results = self._results
        for place, level in enumerate(self._scenario.reported_levels):
            assert results.by_level is not None
            patients = results.by_level[place]
            everyone = patients.sum(axis=0)
            self._add_by_arm(f"allocation.{level}", patients / np.where(everyone, everyone, np.nan))
            if not self._outcome.means_are_finite:
                continue
            if results.regret_by_level is None:
                regret = (patients * (self._best_mean - self._means)).sum(axis=0)
            else:
                regret = results.regret_by_level[place]
            self.add(f"regret.{level}", regret)

    def _add_windows(self, windows: ArmWindows, opened: Array) -> None:
        if self._scenario.treatments.has_domains:  # a regimen may lose a level while it waits
            opened = opened & ((windows.opened > 0) | ~self._scenario.platform.late[:, None])
        self._add_by_arm("opened", opened)
        times = {
            "opened_at": windows.opened,
            "closed_at": windows.closed,
            "time_to_decision": windows.decided - windows.opened,
        }
        for metric, time in times.items():
            self._add_by_arm(metric, np.where(opened, time.clip(0), np.nan))

    def _add_stops(self, state: DecisionState) -> None:
        stopping = self._scenario.stopping
        if stopping is None:
            return
        ending = state.ending()
        for reason in sorted(stopping.stop_reasons()):
            self.add(reason.metric, ending == reason)
        self._add_by_arm("won", self.selected * (state.stop_reason == StopReason.SUCCESS))
        self.add("undecided", ending == StopReason.UNDECIDED)
        if state.enrolment_stopped is not None:
            self.add("enrolment_stopped", state.enrolment_stopped)
        if stopping.reversible:
            self.add("reversed", state.reversed)
        comparisons = self._scenario.comparisons
        scopes = self._scenario.in_scopes
        closes_levels = any(one.scope and not one.scope.has_trial_arms for one in scopes)
        if stopping.drops_arms and not closes_levels:
            dropped = comparisons.of_treatments(state.dropped())
            dropped = self._scopes.never_better(dropped) if self._scopes else dropped
            self._add_by_comparison("dropped", dropped)
        if state.control is not None:
            promoted = comparisons.of_treatments(state.has_been_control())
            self._add_by_comparison_and_any("promoted", promoted)
        if "graduate" in stopping.actions:
            self._add_by_comparison_and_any("graduated", comparisons.of_treatments(state.graduated))
        for name, noted in zip(stopping.names, state.noted, strict=True):
            anywhere = noted.max(axis=0)
            if self._scopes:
                noted, anywhere = self._scopes.noted(name, noted)
            self._add_by_arm(DECISION + name, noted)
            self.add(DECISION + name, anywhere)

    def _add_claims(self) -> None:
        self._add_by_arm("selected", self.selected)
        claims = self._claims
        if claims is None:
            return
        self._add_by_comparison_and_any("rejection", claims.better | claims.worse)
        self._add_by_comparison_and_any("rejection_better", claims.better)
        self._add_by_comparison_and_any("rejection_worse", claims.worse)
        if claims.undefined is not None:
            self._add_by_comparison("undefined", claims.undefined)

    def _add_against_truth(self) -> None:
        """Add every metric that reads the truth. A sweep on the lattice shares all the others."""
        self._add_wrong_majority()
        self.add("regret", self.regret)
        if self._scenario.trial.horizon:
            self.add("regret_after", self.regret_after)
            self.add("regret_total", self.regret + self.regret_after)
        # Enumeration under a prior knows only the truth's expectation, and not each trial's truth.
        if self._claims is None or self._results.best is not None:
            return
        errors = false_claims(self._scenario, self._claims, self._given_means)
        self.add("false_rejection", errors.max(axis=0))
        if self._scopes:
            self._add_named(self._scopes.false_claims(self._given_means))
        if not why_no_truth(self._scenario):
            self._add_estimates()

    def _add_wrong_majority(self) -> None:
        if self._scenario.means is None:  # under a prior, the arms have no fixed true order
            return
        means = self._means[:, 0].tolist()
        arms = list(zip(self._results.assigned, means, strict=True))
        worse = [patients for patients, mean in arms if mean < max(means)]
        best = [patients for patients, mean in arms if mean == max(means)]
        if worse:
            self.add("wrong_majority", reduce(np.maximum, worse) > reduce(np.maximum, best))

    def _add_estimates(self) -> None:
        estimates = EstimateMetrics(self._scenario, self._results, self._data, self.add)
        estimates.add_all(self._given_means, self._enrolled)


class _EndpointMetrics(Metrics):
    """This class holds another endpoint against its truth, where the rule or the test reads it."""

    def __init__(self, scenario: Scenario, results: TrialResults, primary: Metrics) -> None:
        super().__init__(scenario, results)
        self._primary = primary

    def add(self, metric: str, values: Array, kind: str = "mean", treatment: str = "") -> None:
        self._primary.add(f"{metric}.{self._scenario.endpoint}", values, kind, treatment)

    def summarize(self) -> Summary:
        scenario = self._scenario
        if scenario.endpoint == scenario.rule_endpoint and scenario.steady:
            self.add("regret", self.regret)
        if scenario.own_test and not why_no_truth(scenario):
            self._add_estimates()
        return self.summary


def figures_of(scenario: Scenario, summary: Summary, *, exact: bool) -> list[Figure]:
    """Return the figures, once every block of trials has been merged into `summary`."""
    orderings = Summary()
    if summary.patterns and scenario.means:
        weights = np.array(list(summary.patterns.values()))
        shares = order_shares(list(summary.patterns), scenario.means)
        for name, values in zip(order_names(scenario.names), shares, strict=True):
            orderings.add("ordering", name, values, weights)
    return summary.figures(exact=exact) + orderings.figures(exact=exact)
