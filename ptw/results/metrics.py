"""From finished trials to the metrics, in the same way for simulation and enumeration."""

from collections.abc import Iterable
from functools import cached_property, reduce

import numpy as np

from ptw import limits
from ptw.arrays import Array, Floats, kernel
from ptw.engines.allocation import ACTIVE
from ptw.engines.ended import Ended, Way
from ptw.engines.judge import judge, limit_errors
from ptw.results.moments import Figure, Summary
from ptw.results.orderings import order_names, order_shares, weigh_patterns
from ptw.rules.contract import best_of
from ptw.scenario.model import Scenario
from ptw.world.outcomes import Outcomes
from ptw.world.timing import mean_duration


class Metrics:
    def __init__(self, scenario: Scenario, ended: Ended) -> None:
        self._scenario, self._ended = scenario, ended
        self.summary = Summary()
        self._weights = ended["weight"] if "weight" in ended else np.ones(len(ended["enrolled"]))
        # One value stands for all where every trial is the same size.
        self._enrolled = ended["enrolled"] if scenario.trial.stopping else ended["enrolled"][:1]
        self._means = ended["means"] if "means" in ended else np.array(scenario.means)[:, None]
        self._best = ended["best"] if "best" in ended else self._means.max(axis=0)

    def summarize(self) -> Summary:
        self._allocation()
        self._outcomes()
        self._course()
        self._decisions()
        trial = self._scenario.trial
        # Estimates need a truth to aim at, fixed before the trial and known in each one.
        follows_allocation = trial.trend and trial.trend.shape == "allocation" and trial.trend.size
        if trial.analysis and "best" not in self._ended and not follows_allocation:
            self._estimates()
        return self.summary

    def add(self, metric: str, values: Array, kind: str = "mean", treatment: str = "") -> None:
        self.summary.add(metric, treatment, values, self._weights, kind)

    def _add_each(
        self, metric: str, rows: Iterable[Array], kind: str = "mean", first: int = 0
    ) -> None:
        for name, values in zip(self._scenario.names[first:], rows, strict=True):
            self.add(metric, values, kind, name)

    @cached_property
    def regret(self) -> Floats:
        if "regret" in self._ended:
            return self._ended["regret"]
        regret = np.zeros(len(self._weights))
        for patients, gap in zip(self._ended["assigned"], self._best - self._means, strict=True):
            if gap.any():
                regret += patients * gap
        return regret

    @cached_property
    def regret_after(self) -> Floats:
        assert self._scenario.trial.horizon is not None
        lost = (self._selected * (self._best - self._means)).sum(axis=0)
        after: Floats = (self._scenario.trial.horizon - self._enrolled) * lost
        return after

    @cached_property
    def _selected(self) -> Floats:
        """(arms, size): each arm's share of the win."""
        ended, (responses, total, _) = self._ended, self._ended.counts
        shares = np.empty(responses.shape)
        open_arms = np.where(ended[ACTIVE], responses, -1) if ACTIVE in ended else responses
        _best_observed(open_arms, total, shares)
        if self._scenario.trial.ties == "larger-arm":
            shares = best_of(np.where(shares > 0, responses, -1))
        if "way" in ended:
            shares = np.where(ended["way"] > 0, best_of(ended["scores"]), shares)
        return shares

    def _allocation(self) -> None:
        scenario, assigned, enrolled = self._scenario, self._ended["assigned"], self._enrolled * 1.0
        self._add_each("allocation", (n / enrolled for n in assigned), "sd")
        if scenario.means is None:  # under a prior, the arms have no fixed true order
            return
        if scenario.arms <= limits.ORDERING_TREATMENTS:
            self.summary.patterns = weigh_patterns(assigned, self._weights)
        top = max(scenario.means)
        worse = [n for n, mean in zip(assigned, scenario.means, strict=True) if mean < top]
        best = [n for n, mean in zip(assigned, scenario.means, strict=True) if mean == top]
        if worse:
            self.add("wrong_majority", reduce(np.maximum, worse) > reduce(np.maximum, best))

    def _outcomes(self) -> None:
        ended, total = self._ended, self._ended["total"]
        total = total.sum(axis=0, dtype=total.dtype)
        if self._scenario.binary:
            successes = total + ended["unseen"] if "unseen" in ended else total
            self.add("successes", successes, "sd")
            self.add("failures", self._enrolled - successes)
        else:
            self.add("mean_response", _ratio(total, ended["responses"].sum(axis=0)))
        self.add("regret", self.regret)
        if self._scenario.trial.horizon:
            self.add("regret_after", self.regret_after)
            self.add("regret_total", self.regret + self.regret_after)

    def _course(self) -> None:
        scenario, ended, enrolled = self._scenario, self._ended, self._enrolled
        self.add("correct_guesses", ended["guesses"] / enrolled)
        if "duration" in ended:
            self.add("duration", ended["duration"] / scenario.trial.accrual.rate)
        else:
            self.add("duration", mean_duration(scenario, enrolled))
        stopping = scenario.trial.stopping
        self.add("sample_size", enrolled, "sd" if stopping else "mean")
        if not stopping:
            return
        sizes, which = np.unique(enrolled, return_inverse=True)
        weights = np.bincount(which, self._weights)
        self.summary.sizes = dict(zip(sizes.tolist(), weights.tolist(), strict=True))
        self.add("stopped_success", ended["way"] == Way.SUCCESS)
        if stopping.futility or stopping.drop:
            self.add("stopped_futility", ended["way"] == Way.FUTILITY)
        self.add("undecided", ended["way"] == Way.UNDECIDED)
        if stopping.drop:
            self._add_each("dropped", ~ended[ACTIVE][1:], first=1)

    def _decisions(self) -> None:
        self._add_each("selected", self._selected)
        judgement = judge(self._scenario, self._ended)
        if judgement:
            self._add_each("rejection", judgement.rejected, first=1)
            self.add("rejection", judgement.rejected.max(axis=0))
            if judgement.undefined is not None:
                self._add_each("undefined", judgement.undefined, first=1)

    def _estimates(self) -> None:
        scenario, counts, analysis = (
            self._scenario,
            self._ended.counts,
            self._scenario.trial.analysis,
        )
        truth = Outcomes(scenario).truth(self._means, self._enrolled)
        errors = _ratio(counts.total, counts.responses) - truth
        self._add_each("bias", errors)
        self._add_each("rmse", errors**2, "root")
        self._add_each("no_response", counts.responses == 0)
        if analysis and analysis.test in ("wald", "bayes"):
            missed = [
                limit_errors(scenario, analysis, counts.of(k), counts.of(0), truth[k] - truth[0])
                for k in range(1, scenario.arms)
            ]
            self._add_each("lower_error", (lower for lower, _ in missed), first=1)
            self._add_each("upper_error", (upper for _, upper in missed), first=1)


def figures_of(scenario: Scenario, summary: Summary, *, exact: bool) -> list[Figure]:
    """The figures, once every block of trials has been merged into `summary`."""
    orderings = Summary()
    if summary.patterns and scenario.means:
        weights = np.array(list(summary.patterns.values()))
        shares = order_shares(list(summary.patterns), scenario.means)
        for name, values in zip(order_names(scenario.names), shares, strict=True):
            orderings.add("ordering", name, values, weights)
    return summary.figures(exact=exact) + orderings.figures(exact=exact)


def _ratio(total: Array, count: Array) -> Floats:
    ratios: Floats = np.divide(total, count, out=np.full(count.shape, np.nan), where=count > 0)
    return ratios


@kernel
def _best_observed(responses: Array, total: Array, shares: Floats) -> None:
    """Share a win among the best observed means. An empty arm comes next, a dropped (−1) last."""
    top, tied = np.empty(shares.shape[1]), np.zeros(shares.shape[1])
    for k in range(len(shares)):
        heard, summed, mean = responses[k], total[k], shares[k]
        for trial in range(len(top)):
            n = heard[trial]
            mean[trial] = summed[trial] / n if n > 0 else (n - 1) * 1e300
            top[trial] = mean[trial] if k == 0 or mean[trial] > top[trial] else top[trial]
    for k in range(len(shares)):
        share = shares[k]
        for trial in range(len(top)):
            share[trial] = share[trial] == top[trial]
            tied[trial] += share[trial]
    for k in range(len(shares)):
        share = shares[k]
        for trial in range(len(top)):
            share[trial] /= tied[trial]
