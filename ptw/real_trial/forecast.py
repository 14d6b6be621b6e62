"""Prediction: the results to come, and the chance that the trial ends in success."""

import math
from functools import partial

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.counts import add_response
from ptw.engines.course import Course
from ptw.engines.ended import Ended
from ptw.engines.merging import WEIGHT
from ptw.engines.replay import Replay
from ptw.engines.simulate import run_to_end
from ptw.numerics.beta import prob_better
from ptw.numerics.prediction import beta_binomial, predictive_success
from ptw.numerics.statistics import distinct
from ptw.real_trial.findings import Findings, Row
from ptw.scenario.model import Scenario
from ptw.scenario.variations import changed

#: Counts of future successes that are less likely than this are not listed.
_LISTED = 1e-12
LESS = 'its test looks for "less"; count the good outcome as the success'


def add_forecast(found: Findings, future: list[int]) -> None:
    """With these further patients on each arm, beside those whose response is pending."""
    more = (found.patients - found.responses + future).tolist()
    posteriors, control, tail = found.posteriors, found.control, (1 - found.level) / 2
    distributions = [beta_binomial(*beta, n) for beta, n in zip(posteriors, more, strict=True)]
    for arm, chances in enumerate(distributions):
        limits = np.searchsorted(np.cumsum(chances), [tail, 1 - tail]).clip(0, more[arm])
        found.add("future_successes", arm, float(chances @ np.arange(len(chances))), *limits)
    for arm in found.treatments:
        pair = (*posteriors[arm], *posteriors[control], more[arm], more[control])
        found.add(
            "predictive", arm, float(predictive_success(*pair, found.threshold, found.margin))
        )
    for name, chances in zip(found.names, distributions, strict=True):
        for count in np.flatnonzero(chances >= _LISTED):
            found.rows.append(Row("future_distribution", f"{name}={count}", float(chances[count])))
    arms = ", ".join(f"{n:,} on {name}" for n, name in zip(more, found.names, strict=True))
    found.methods["predictive"] = f"with further responses: {arms}"


def why_not_continued(scenario: Scenario) -> str | None:
    if scenario.trial.analysis and scenario.trial.analysis.alternative == "less":
        return LESS
    if scenario.lag is None:
        return "its delays vary; predict with --future"
    if scenario.trial.stopping and scenario.trial.stopping.rule == "spending":
        return "it stops by a randomization test; predict with --future"
    return None


def add_continuation(found: Findings, scenario: Scenario, replay: Replay) -> None:
    """Draw success probabilities from the posterior, and run the design on to its end.

    Pending responses arrive first.
    """
    analysis, replications = scenario.trial.analysis, scenario.trial.replications
    if analysis and analysis.test == "randomization":
        scenario = changed(scenario, analysis=None)
    course, random = Course(scenario), np.random.default_rng(scenario.seed)
    states, width = replay.trials, course.batch_size()
    chances = states.cache[WEIGHT] / states.cache[WEIGHT].sum()
    wins = np.zeros(len(found.treatments))
    for first in range(0, replications, width):
        numbers = np.arange(first, min(first + width, replications), dtype=np.uint64)
        trials = states.take(random.choice(states.size, len(numbers), p=chances))
        means = np.array([random.beta(*beta, trials.size) for beta in found.posteriors])
        trials.cache |= {"number": numbers, "means": means}
        for arm in np.repeat(np.arange(scenario.arms), found.patients - found.responses).tolist():
            response = (random.random(trials.size) < means[arm]).view(np.int8)
            on = np.full(trials.size, arm, np.int8)
            add_response(course.final(trials), on, response, trials.assigned)
            course.tell(trials, on, response)
        wins += _succeeded(found, scenario, run_to_end(course, trials)).sum(axis=1)
    for arm, share in zip(found.treatments, wins / replications, strict=True):
        found.add("predictive", arm, share, mcse=math.sqrt(share * (1 - share) / replications))
    found.seed = scenario.seed
    found.methods["predictive"] = (
        f"continuing {scenario.name} to {scenario.patients:,} patients, {replications:,} times"
    )


def _succeeded(found: Findings, scenario: Scenario, ended: Ended) -> Array:
    """(treatments, size)"""

    def better(arm: int, n1: Array, s1: Array, n0: Array, s0: Array) -> Floats:
        (a1, b1), (a0, b0) = found.priors[arm], found.priors[found.control]
        return prob_better(a1 + s1, b1 + (n1 - s1), a0 + s0, b0 + (n0 - s0), found.margin)

    control = ended.counts.of(found.control)[:2]
    chances = [
        distinct(partial(better, k), *ended.counts.of(k)[:2], *control) for k in found.treatments
    ]
    won = np.array(chances) >= found.threshold
    stopping = scenario.trial.stopping
    if stopping and stopping.bayesian:
        won = ended["declared"] | (won & ended.still_open)
    return won
