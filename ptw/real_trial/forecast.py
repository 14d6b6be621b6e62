"""Prediction from successes and failures: the results to come, and the chance of success."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ptw.arrays import Array, Floats
from ptw.catalog import blamed_on_plugins
from ptw.engines.final_analysis import declared
from ptw.engines.forecast import Forecast, Uniforms
from ptw.engines.replay import Replay
from ptw.engines.trial_results import TrialResults
from ptw.numerics.beta import prob_better
from ptw.numerics.prediction import beta_binomial, predictive_success
from ptw.numerics.statistics import distinct
from ptw.numerics.ties import eased
from ptw.parallel.sharing import Sharing
from ptw.scenario.model import Scenario
from ptw.scenario.variations import changed

if TYPE_CHECKING:
    from ptw.real_trial.findings import Findings

#: Counts of future successes, or of responses, that are less likely than this are left out.
_LISTED = 1e-12
#: Under dropout, the pairs of numbers of responses that are summed; more are sampled.
_PAIRS = 2_500
WORSE = "its test looks only for harm; for a bad outcome give risk in place of success"


def _responding(patients: int, loss: float) -> tuple[Array, Floats]:
    """The numbers of these patients who may respond, and their chances."""
    if not loss:
        return np.array([patients]), np.ones(1)
    from scipy.stats import binom

    chances = binom.pmf(np.arange(patients + 1), patients, 1 - loss)
    return np.flatnonzero(chances >= _LISTED), chances[chances >= _LISTED]


def add_forecast(found: Findings, future: list[int], losses: Floats, counted: str) -> None:
    """With these further patients on each arm, beside those whose response is pending."""
    more, tail = (found.pending + future).tolist(), (1 - found.level) / 2
    heard = [_responding(*each) for each in zip(more, losses, strict=True)]
    distributions = [np.zeros(n + 1) for n in more]
    for arm, (beta, chances) in enumerate(zip(found.posteriors, distributions, strict=True)):
        a, b = beta[:: found.kind.sign]
        for n, weight in zip(*heard[arm], strict=True):
            chances[: n + 1] += weight * beta_binomial(a, b, int(n))
        limits = np.searchsorted(np.cumsum(chances), [tail, 1 - tail]).clip(0, more[arm])
        found.add(f"future_{counted}", arm, float(chances @ np.arange(len(chances))), *limits)
    for arm in found.treatments:
        chance, error = _chance_of_better(found, arm, heard[arm], heard[found.control or 0])
        found.add("predictive", arm, chance, mcse=error)
    for name, chances in zip(found.names, distributions, strict=True):
        for count in np.flatnonzero(chances >= _LISTED):
            found.add("future_distribution", f"{name}={count}", chances[count])
    arms = ", ".join(f"{n:,} on {name}" for n, name in zip(more, found.names, strict=True))
    further = "patients, less the dropouts" if losses.any() else "responses"
    found.methods["predictive"] = f"with further {further}: {arms}"


def _chance_of_better(
    found: Findings, arm: int, ours: tuple[Array, Floats], theirs: tuple[Array, Floats]
) -> tuple[float, float]:
    pairs = np.array(np.meshgrid(ours[0], theirs[0], indexing="ij")).reshape(2, -1)
    weights, sampled = np.outer(ours[1], theirs[1]).ravel(), pairs.shape[1] > _PAIRS
    if sampled:  # the chance moves little with the numbers lost, so a few draws do
        random = np.random.default_rng(0)
        pairs = pairs[:, random.choice(len(weights), 200, p=weights / weights.sum())]
    betas = (*found.posteriors[arm], *found.posteriors[found.control or 0])
    assert found.threshold is not None
    chances = predictive_success(*betas, pairs[0], pairs[1], found.threshold, found.margin)
    if sampled:
        return float(chances.mean()), float(chances.std(ddof=1) / math.sqrt(len(chances)))
    return float(chances @ weights / weights.sum()), 0.0


def why_not_continued(scenario: Scenario) -> str | None:
    test, stopping = scenario.test, scenario.stopping
    if test and 1 not in test.keys.signs():
        return WORSE
    if scenario.platform.any or scenario.grouped:
        return "its patients are grouped by period or stratum; predict with --future"
    if scenario.trial.early:
        return "it has an early endpoint; predict with --future"
    if stopping and stopping.schedule.clock == "time":
        return "its looks go by the calendar; predict with --future"
    if test and test.reads_patients and stopping and stopping.actions:
        return f"its {test.name} test cannot be foreseen; predict with --future"
    return None


def add_continuation(found: Findings, replay: Replay, sharing: Sharing) -> None:
    """Draw success probabilities from the posterior, and run the design on to its end.

    Pending responses arrive first.
    """
    scenario = replay.scenario
    declares, replications = scenario.edges.up is not None, scenario.trial.replications
    if scenario.test and scenario.test.reads_patients:
        scenario, declares = changed(scenario, analysis=None), False
    by_threshold = found.threshold is not None and found.control is not None
    if not (declares or by_threshold):
        return
    width, first = Forecast(scenario, replay).batch_size(), scenario.treatments.first
    batches = [
        _Futures(found, replay, scenario, range(replications)[start : start + width], declares)
        for start in range(0, replications, width)
    ]
    passed, declared = np.sum(sharing.run(batches, "forecast trials"), axis=0)
    rows = {"predictive": (passed, found.treatments)} if by_threshold else {}
    if declares:
        real = declared, list(range(first, scenario.arms))
        rows = {"predictive": real} | rows | {"predictive_declared": real}
    for metric, (wins, arms) in rows.items():
        for arm, share in zip(arms, wins[arms] / replications, strict=True):
            found.add(metric, arm, share, mcse=math.sqrt(share * (1 - share) / replications))
    found.seed, found.threshold = scenario.seed, found.threshold if by_threshold else None
    found.methods["predictive"] = (
        f"continuing {scenario.name} to {scenario.patients:,} patients, {replications:,} times"
    )


@dataclass(frozen=True)
class _Futures:
    """A batch of the ways that the trial may go on: see `parallel.pace.Span`."""

    found: Findings
    replay: Replay
    scenario: Scenario
    numbers: range
    declares: bool
    kind = "futures"
    size = 1
    divisible = True

    def run(self, numbers: range) -> Floats:
        """(2, arms): how many pass the threshold, and in how many the design declares a benefit."""
        found, scenario = self.found, self.scenario
        wins = np.zeros((2, scenario.arms))
        with blamed_on_plugins(scenario.parts):
            ended = Forecast(scenario, self.replay).run(numbers, self._draw_means)
            if found.threshold is not None and found.control is not None:
                wins[0, found.treatments] = _passed(found, ended).sum(axis=1)
            if self.declares and (verdict := declared(ended, scenario)) is not None:
                wins[1, scenario.treatments.first :] = verdict.better.sum(axis=1)
        return wins

    def _draw_means(self, uniforms: Uniforms) -> Floats:
        from scipy.special import betaincinv

        return np.array([betaincinv(*beta, uniforms()) for beta in self.found.posteriors])


def _passed(found: Findings, ended: TrialResults) -> Array:
    """(treatments, size): a stop for success, or else P(better) past the threshold at the end."""
    control, counts, decision_state = found.control or 0, ended.counts, ended.decision_state
    priors = [prior[:: found.kind.sign] for prior in found.priors]

    def better(arm: int, n1: Array, s1: Array, n0: Array, s0: Array) -> Floats:
        (a1, b1), (a0, b0) = priors[arm], priors[control]
        return prob_better(a1 + s1, b1 + (n1 - s1), a0 + s0, b0 + (n0 - s0), found.margin)

    tables = [(n, won) for n, won in zip(counts.responses, counts.total, strict=True)]
    chances = [distinct(partial(better, k), *tables[k], *tables[control]) for k in found.treatments]
    won = np.array(chances) >= eased(found.threshold)
    if decision_state is None or not found.counts_stops:
        return np.asarray(won)
    arms = found.treatments
    return np.asarray(
        decision_state.better[arms]
        | (won & decision_state.open[arms] & (decision_state.stop_reason == 0))
    )
