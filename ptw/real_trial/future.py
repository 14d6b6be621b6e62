"""The prediction of `--future`: so many more patients on each arm, with no look on the way."""

import math
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import InputError
from ptw.models.future import Future
from ptw.numerics.counter_random import CounterRandom
from ptw.numerics.prediction import beta_binomial, predictive_success
from ptw.numerics.ties import bound_with_tolerance
from ptw.parts.data import Data
from ptw.parts.timeline import Timeline
from ptw.real_trial.findings import Findings
from ptw.real_trial.forecast import NO_POSTERIOR
from ptw.real_trial.responses.binary import BinaryResponse
from ptw.scenario.scenario import Scenario

#: Counts of future successes, or of responses, that are less likely than this are left out.
_LEAST_CHANCE = 1e-12
#: Under dropout, at most so many pairs of numbers of responses are summed. Otherwise a few are
#: sampled, which is enough since the chance moves little with the numbers lost.
_MOST_PAIRS, _SAMPLED_PAIRS = 2_500, 200
#: The ends of the trial that are drawn, where the outcome is not binary.
_DRAWS = 20_000


class _Responding(NamedTuple):
    """These are the numbers of further responses that an arm may get, and their chances."""

    numbers: Array
    chances: Floats


def add_prediction(
    found: Findings, patients: list[int], scenario: Scenario | None, seen: Data | None
) -> None:
    """Predict with these further patients on each arm, beside those whose response is pending."""
    losses = np.array(scenario.losses) if scenario else np.zeros(len(patients))
    more = found.pending + patients
    if isinstance(found.response_type, BinaryResponse):
        _add_exact_prediction(found, more, losses)
    else:
        found.seed = scenario.seed if scenario else None
        _add_sampled_prediction(found, more, losses, seen)
    arms = ", ".join(f"{count:,} on {name}" for count, name in zip(more, found.names, strict=True))
    further = "patients, less the dropouts" if losses.any() else "responses"
    found.methods["predictive"] = f"with further {further}: {arms}"
    found.labels["predictive"] = found.basis.label("all")


def _add_sampled_prediction(
    found: Findings, more: Array, losses: Floats, seen: Data | None
) -> None:
    """Add the share of the model's predicted trials in which P(better) reaches the threshold."""
    assert found.model is not None
    if found.control is None:
        raise InputError("--future: needs a control, and the design has none; give --control")
    counts = found.response_type.model_counts(found, seen)
    if not np.isfinite(found.fit(counts).variance).all():
        raise InputError(f"--future: {NO_POSTERIOR}; leave it out")
    order = found.control_first
    model = found.model.reordered(order)
    today = Data(counts, counts.responses, np.ones((len(order), 1), bool))
    patients = int(found.responses.sum() + more.sum())
    future = Future(
        draws=_DRAWS,
        coming=np.repeat(more[order, None, None, None].astype(np.int32), _DRAWS, axis=-1),
        enrolling=None,
        capacity=np.array([patients]),
        loss=losses[order],
        waits=np.zeros(len(order)),
        timeline=Timeline(patients),
        by_patient=False,
    )
    in_one_stratum = counts.map(lambda array: array[..., None, :])
    random = CounterRandom.for_draws([found.seed or 0], np.zeros(1, np.int64), range(_DRAWS))
    ends = model.posterior_predictive(
        today, model.predictive_parameters(in_one_stratum), future, random
    )
    passed = found.prob_better(found.fit(ends.counts)) >= bound_with_tolerance(found.threshold)
    for arm, share in zip(found.treatments, passed.mean(axis=1), strict=True):
        found.add("predictive", arm, share, mcse=math.sqrt(share * (1 - share) / _DRAWS))


def _add_exact_prediction(found: Findings, more: Array, losses: Floats) -> None:
    """Add the beta-binomial distribution of each arm's count, and the chance of success."""
    metric = "future_events" if found.response_type.lower else "future_successes"
    tail = (1 - found.level) / 2
    responding = [_responding(int(count), loss) for count, loss in zip(more, losses, strict=True)]
    distributions = []
    for arm, beta in enumerate(found.posteriors):
        a, b = beta[:: found.response_type.sign]
        chances = np.zeros(more[arm] + 1)
        for responses, weight in zip(*responding[arm], strict=True):
            chances[: responses + 1] += weight * beta_binomial(a, b, int(responses))
        limits = np.searchsorted(np.cumsum(chances), [tail, 1 - tail]).clip(0, more[arm])
        found.add(metric, arm, float(chances @ np.arange(len(chances))), *limits)
        distributions.append(chances)
    for arm in found.treatments:
        chance, error = _chance_of_success(found, arm, responding)
        found.add("predictive", arm, chance, mcse=error)
    for name, chances in zip(found.names, distributions, strict=True):
        for count in np.flatnonzero(chances >= _LEAST_CHANCE):
            found.add("future_distribution", f"{name}={count}", chances[count])


def _responding(patients: int, loss: float) -> _Responding:
    if not loss:
        return _Responding(np.array([patients]), np.ones(1))
    from scipy.stats import binom

    chances = binom.pmf(np.arange(patients + 1), patients, 1 - loss)
    likely = chances >= _LEAST_CHANCE
    return _Responding(np.flatnonzero(likely), chances[likely])


def _chance_of_success(
    found: Findings, arm: int, responding: list[_Responding]
) -> tuple[float, float]:
    """Return the chance that a treatment's P(better) reaches the threshold, and its error."""
    assert found.threshold is not None and found.control is not None
    treated, control = responding[arm], responding[found.control]
    pairs = np.array(np.meshgrid(treated.numbers, control.numbers, indexing="ij")).reshape(2, -1)
    weights = np.outer(treated.chances, control.chances).ravel()
    sampled = len(weights) > _MOST_PAIRS
    if sampled:
        random = np.random.default_rng(0)
        pairs = pairs[:, random.choice(len(weights), _SAMPLED_PAIRS, p=weights / weights.sum())]
    betas = (*found.posteriors[arm], *found.posteriors[found.control])
    margin = (found.margin.size, found.margin.scale)
    chances = predictive_success(*betas, pairs[0], pairs[1], found.threshold, *margin)
    if sampled:
        return float(chances.mean()), float(chances.std(ddof=1) / math.sqrt(len(chances)))
    return float(chances @ weights / weights.sum()), 0.0
