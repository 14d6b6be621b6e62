"""From finished trials to the metrics, in the same way for simulation and enumeration."""

from collections.abc import Iterable
from functools import cached_property, partial, reduce
from itertools import product
from types import SimpleNamespace

import numpy as np

from ptw import limits
from ptw.analyses.contract import Judgement, Test
from ptw.arrays import Array, Floats, kernel
from ptw.engines.ended import TrialResults
from ptw.engines.platform import Lives
from ptw.numerics.folds import Folding
from ptw.numerics.moments import Figure, Summary
from ptw.numerics.unrolled import Table, columns, larger, loop, unrolled, where
from ptw.parts.groups import against
from ptw.results.estimands import LIMITS, has_limits, why_no_truth, withheld
from ptw.results.glossary import DECISION
from ptw.results.orderings import order_names, order_shares, weigh_patterns
from ptw.rules.contract import best_of
from ptw.scenario.model import Scenario
from ptw.stopping.look import DecisionState, StopReason
from ptw.world.population import Population
from ptw.world.timing import mean_duration


class Metrics:
    def __init__(self, scenario: Scenario, ended: TrialResults, folds: int = 0) -> None:
        self._scenario, self._ended, self._outcome = scenario, ended, scenario.outcome
        self.summary, self._weights, self._data = Summary(), ended.weights, ended.data(scenario)
        self._folding = None
        if folds and ended.number is not None:
            self._folding = Folding(self.summary, ended.number, folds)
        # One value stands for all where every trial is the same size.
        self._enrolled = ended.enrolled if ended.decision_state else ended.enrolled[:1]
        self._base = np.array(scenario.means)[:, None] if ended.means is None else ended.means
        self._means = overall_means(scenario, self._base)
        self._best = self._means.max(axis=0) if ended.best is None else ended.best

    def summarize(self) -> Summary:
        self._allocation()
        self._outcomes()
        self._course()
        self._by_level()
        if self._ended.lives and self._ended.decision_state:
            self._lives(self._ended.lives, ~self._ended.decision_state.waiting)
        if self._ended.decision_state:
            self._stops(self._ended.decision_state)
        self._claims()
        self._against_truth()
        return self.summary

    def _against_truth(self) -> None:
        """Every metric that reads the truth. The others are shared by a sweep on the lattice."""
        self._wrong_majority()
        self.add("regret", self.regret)
        if self._scenario.trial.horizon:
            self.add("regret_after", self.regret_after)
            self.add("regret_total", self.regret + self.regret_after)
        # Where only its expectation is known, the truth in each trial is not.
        if self._ended.best is None and (found := self._found):
            false_better, false_worse = false_claims(self._scenario, self._means)
            errors = (found.better & false_better) | (found.worse & false_worse)
            self.add("false_rejection", errors.max(axis=0))
        # Estimates need a truth to aim at, fixed before the trial and known in each one.
        if self._found and self._ended.best is None and not why_no_truth(self._scenario):
            self._estimates()

    def add(self, metric: str, values: Array, kind: str = "mean", treatment: str = "") -> None:
        self.summary.add(metric, treatment, values, self._weights, kind)
        if self._folding:
            self._folding.add(values)

    def _add_each(self, metric: str, rows: Iterable[Array], kind: str = "mean") -> None:
        """A row for each arm, or for each but the control."""
        rows, names = list(rows), self._scenario.names
        for name, values in zip(names[len(names) - len(rows) :], rows, strict=True):
            self.add(metric, values, kind, name)

    def _add_any(self, metric: str, rows: Array) -> None:
        self._add_each(metric, rows)
        self.add(metric, rows.max(axis=0))

    @cached_property
    def regret(self) -> Floats:
        if not self._outcome.means_are_finite:
            return np.full(len(self._weights), np.nan)
        if self._ended.regret is not None:
            return self._ended.regret
        regret = np.zeros(len(self._weights))
        for patients, gap in zip(self._ended.assigned, self._best - self._means, strict=True):
            if gap.any():
                regret += patients * gap
        return regret

    @cached_property
    def regret_after(self) -> Floats:
        assert self._scenario.trial.horizon is not None
        if not self._outcome.means_are_finite:
            return self.regret
        lost = (self._selected * (self._best - self._means)).sum(axis=0)
        after: Floats = (self._scenario.trial.horizon - self._enrolled) * lost
        return after

    @cached_property
    def _selected(self) -> Floats:
        """(arms, size): each arm's share of the win."""
        decision_state, (total, count) = (
            self._ended.decision_state,
            self._outcome.observed(self._ended.counts),
        )
        shares = np.empty(count.shape)
        count = np.where(decision_state.open, count, -1) if decision_state else count
        _best_observed(np.ascontiguousarray(count), np.ascontiguousarray(total), shares)
        if self._scenario.trial.ties == "larger-arm":
            shares = best_of(np.where(shares > 0, self._ended.counts.responses, -1))
        if decision_state:
            if self._scenario.treatments.first:  # a stop with no winner keeps the control
                shares = np.where(decision_state.stop_reason > 0, np.eye(len(shares), 1), shares)
            won = (decision_state.scores > -np.inf).any(axis=0)
            shares = np.where(won, best_of(decision_state.scores), shares)
        return shares

    def _allocation(self) -> None:
        scenario, assigned, enrolled = self._scenario, self._ended.assigned, self._enrolled * 1.0
        self._add_each("allocation", (n / enrolled for n in assigned), "sd")
        if self._ended.decision_state:  # with a fixed size, the shares say it all
            self._add_each("patients", assigned)
        if scenario.means and scenario.arms <= limits.ORDERING_TREATMENTS:
            self.summary.patterns = weigh_patterns(assigned, self._weights)

    def _wrong_majority(self) -> None:
        scenario, assigned = self._scenario, self._ended.assigned
        if scenario.means is None:  # under a prior, the arms have no fixed true order
            return
        means = self._means[:, 0].tolist()
        top = max(means)
        worse = [n for n, mean in zip(assigned, means, strict=True) if mean < top]
        best = [n for n, mean in zip(assigned, means, strict=True) if mean == top]
        if worse:
            self.add("wrong_majority", reduce(np.maximum, worse) > reduce(np.maximum, best))

    def _outcomes(self) -> None:
        for total in self._outcome.totals(self._ended.counts, self._enrolled, self._ended.unseen):
            self.add(*total)

    def _course(self) -> None:
        scenario, ended, enrolled = self._scenario, self._ended, self._enrolled
        self.add("correct_guesses", ended.guesses / enrolled)
        if ended.now is not None:
            self.add("duration", ended.now, "sd")
        elif ended.duration is None:
            self.add("duration", mean_duration(scenario, enrolled))
        else:
            self.add("duration", ended.duration / scenario.timeline.pace)
        self.add("sample_size", enrolled, "sd" if ended.decision_state else "mean")
        if ended.decision_state:
            sizes, which = np.unique(enrolled, return_inverse=True)
            weights = np.bincount(which, self._weights)
            self.summary.sizes = dict(zip(sizes.tolist(), weights.tolist(), strict=True))

    def _by_level(self) -> None:
        ended, gaps = self._ended, (self._best - self._means)
        for place, level in enumerate(self._scenario.reported_levels):
            assert ended.by_level is not None
            patients, regrets = ended.by_level[place], ended.regret_by_level
            everyone = patients.sum(axis=0)
            self._add_each(f"allocation.{level}", patients / np.where(everyone, everyone, np.nan))
            regret = (patients * gaps).sum(axis=0) if regrets is None else regrets[place]
            if self._outcome.means_are_finite:
                self.add(f"regret.{level}", regret)

    def _lives(self, lives: Lives, opened: Array) -> None:
        self._add_each("opened", opened)
        times = (lives.opened, lives.closed, lives.decided - lives.opened)
        for metric, time in zip(("opened_at", "closed_at", "time_to_decision"), times, strict=True):
            self._add_each(metric, np.where(opened, time.clip(0), np.nan))

    def _stops(self, decision_state: DecisionState) -> None:
        stopping, first = self._scenario.stopping, self._scenario.treatments.first
        if stopping is None:
            return
        ending = decision_state.ending()
        for way in sorted(stopping.stop_reasons()):
            self.add(way.metric, ending == way)
        self._add_each("won", self._selected * (decision_state.stop_reason == StopReason.SUCCESS))
        self.add("undecided", ending == StopReason.UNDECIDED)
        if stopping.reversible:
            self.add("reversed", decision_state.reversed)
        if "drop" in stopping.actions:
            self._add_each(
                "dropped",
                ~(decision_state.open | decision_state.graduated | decision_state.waiting)[first:],
            )
        if "graduate" in stopping.actions:
            self._add_any("graduated", decision_state.graduated[first:])
        for name, noted in zip(stopping.names, decision_state.noted, strict=True):
            self._add_any(DECISION + name, noted)

    @cached_property
    def _found(self) -> Judgement | None:
        return self._ended.judged(self._scenario, self._data)

    def _claims(self) -> None:
        self._add_each("selected", self._selected)
        found = self._found
        if found is None:
            return
        self._add_any("rejection", found.better | found.worse)
        self._add_any("rejection_better", found.better)
        self._add_any("rejection_worse", found.worse)
        if found.undefined is not None:
            self._add_each("undefined", found.undefined)

    def _estimates(self) -> None:
        test, outcome = self._scenario.test, self._outcome
        data, lives = self._data, self._ended.lives
        truth = Population(self._scenario).truth(self._base, self._enrolled)
        effects, errors = outcome.effects(truth), outcome.errors(data, truth)
        if lives:  # each treatment's effect, in the patients who came while it was open
            truths = [self._truth_between(lives, arm) for arm in range(1, len(truth))]
            effects = np.array(
                [outcome.effects(one)[row] + np.zeros(data.size) for row, one in enumerate(truths)]
            )
            rows = enumerate(truths)
            errors = np.array(
                [against(data, partial(outcome.contrasts, truth=one))[row] for row, one in rows]
            )
        self._add_aimed("bias", errors)
        self._add_aimed("rmse", errors**2, "root")
        self._add_each("no_response", self._ended.counts.responses == 0)
        wanted = any(("coverage", name) not in self._withheld for name in self._scenario.names[1:])
        if test and has_limits(test) and wanted:
            self._limits(test, effects)

    def _limits(self, test: Test, effects: Floats) -> None:
        beyond = against(self._data, partial(test.beyond, effects=effects))  # type: ignore[arg-type]
        lower, upper = (beyond > test.bar(test.keys.tail()))[:: self._outcome.effect_sign]
        covered, decision_state = ~(lower | upper | np.isnan(beyond[0])), self._ended.decision_state
        for metric, rows in zip(LIMITS, (lower, upper, covered), strict=True):
            if (
                self._ended.lives and decision_state
            ):  # an arm that never opened has no limits to judge
                rows = np.where(decision_state.waiting[1:], np.nan, rows)
            self._add_aimed(metric, rows)

    @cached_property
    def _withheld(self) -> set[tuple[str, str]]:
        """The metrics, each with an arm, whose estimate aims at something other than the truth."""
        return {pair for one in withheld(self._scenario) for pair in product(one.metrics, one.arms)}

    def _add_aimed(self, metric: str, rows: Array, kind: str = "mean") -> None:
        for name, values in zip(self._scenario.names[-len(rows) :], rows, strict=True):
            if (metric, name) not in self._withheld:
                self.add(metric, values, kind, name)

    def _truth_between(self, lives: Lives, arm: int) -> Floats:
        """(arms, size)"""
        before, until = lives.patients_before[arm], lives.patients_until[arm]
        people = Population(self._scenario)
        early, whole = (people.truth(self._base, n.clip(1)) * n for n in (before, until))
        return np.asarray((whole - early) / np.where(until > before, until - before, np.nan))


def overall_means(scenario: Scenario, means: Floats | None = None) -> Floats:
    """(arms, size). Where its effect differs by level, an arm is as good as it is over all."""
    means = np.array(scenario.means)[:, None] if means is None else means
    if not scenario.interacts:
        return means
    return Population(scenario).truth(means, np.array([scenario.patients]))


def overall_effects(scenario: Scenario, means: Floats | None = None) -> Floats:
    """(treatments, size), from `overall_means`."""
    outcome, means = scenario.outcome, overall_means(scenario) if means is None else means
    return (outcome.marginal_effects if scenario.interacts else outcome.effects)(means)


def false_claims(scenario: Scenario, means: Floats | None = None) -> tuple[Array, Array]:
    """(treatments, size): where declaring a treatment better, or worse, is a type I error.

    With no control, an arm is truly better only if it alone is the best, and likewise worse.
    """
    means = overall_means(scenario) if means is None else means
    if scenario.treatments.first:
        return scenario.edges.false(overall_effects(scenario, means))
    ordered = np.sort(means, axis=0)
    return means <= ordered[-2], means >= ordered[1]


def figures_of(scenario: Scenario, summary: Summary, *, exact: bool) -> list[Figure]:
    """The figures, once every block of trials has been merged into `summary`."""
    orderings = Summary()
    if summary.patterns and scenario.means:
        weights = np.array(list(summary.patterns.values()))
        shares = order_shares(list(summary.patterns), scenario.means)
        for name, values in zip(order_names(scenario.names), shares, strict=True):
            orderings.add("ordering", name, values, weights)
    return summary.figures(exact=exact) + orderings.figures(exact=exact)


@unrolled
def _share_win(responses: Table, total: Table, shares: Table) -> None:
    """Among the best observed means. An empty arm comes next, and a dropped (−1) last."""
    for some in columns(shares):
        none = responses[0, some] * 0.0
        best = SimpleNamespace(top=none - np.inf, tied=none)
        for k in loop(shares.shape[0], best):
            n = responses[k, some] * 1.0
            shares[k, some] = mean = where(n > 0.0, total[k, some] / n, (n - 1.0) * 1e300)
            best.top = larger(mean, best.top)
        for k in loop(shares.shape[0], best):
            best.tied += shares[k, some].equals(best.top).whole()
        share = (none + 1.0) / best.tied
        for k in loop(shares.shape[0]):
            shares[k, some] = where(shares[k, some].equals(best.top), share, 0.0)


@kernel
def _best_observed(*arguments: Array) -> None:
    _share_win(*arguments)
