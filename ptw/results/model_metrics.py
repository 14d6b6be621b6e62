"""The figures of a shared model: its own estimates against the truth, and how its fits went."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ptw.arrays import Floats
from ptw.engines.model_keeper import fit_tally
from ptw.engines.trial_results import TrialResults
from ptw.models.shared import SharedModel
from ptw.numerics.moments import Figure
from ptw.numerics.scales import Scale
from ptw.outcomes.margin import effects_on
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.scenario.scenario import Scenario

MODEL_ERRORS = ("model_bias", "model_rmse", "model_coverage")
#: The level of the credible intervals whose coverage is measured.
_LEVEL = 0.95
#: With arms that have no events in this share of the fits, the approximation gets a note.
_NOTABLE_SHARE = 0.05


class ModelValues(NamedTuple):
    """These are a metric's values in each trial, as `Metrics.add` takes them."""

    metric: str
    values: Floats
    kind: str = "mean"
    treatment: str = ""


def model_values(
    scenario: Scenario, model: SharedModel, results: TrialResults, data: Data
) -> Iterator[ModelValues]:
    """Yield the model's metrics, from its fit to each trial's final data."""
    assert data.modelled is not None and results.fit_tally is not None
    fits, failed, without_events = results.fit_tally + fit_tally(model, data.modelled)
    yield ModelValues("model_failed", failed / fits)
    if model.family.has_events:
        yield ModelValues("model_no_events", without_events / fits)

    # An arm that never had a patient has only the prior, which is no estimate.
    treated = np.where(results.assigned > 0, 1.0, np.nan)
    posterior = model.posterior(data)
    fitted = model.family.on_file_scale(posterior.mean)
    yield from _by_arm("model_estimate", scenario.names, fitted * treated, "sd")
    first = scenario.treatments.first
    names = scenario.names[first:]
    sign = scenario.outcome.effect_sign
    if first:
        on_predictor = posterior.rescaled(Scale.PREDICTOR)
        yield from _by_arm(
            "model_effect", names, sign * on_predictor.effect_mean * treated[1:], "sd"
        )
    # Enumeration under a prior knows only the truth's expectation, and not each trial's truth.
    if results.best is not None or why_no_model_truth(scenario):
        return

    means = np.array(scenario.means)[:, None] if results.means is None else results.means
    if first:
        truth = true_effects(scenario, means)
        estimate = on_predictor.effect_mean
        above = on_predictor.better(truth)
    else:
        truth = sign * scenario.outcome.predictors()[:, None] if scenario.censored else means
        estimate = posterior.mean
        above = posterior.above(truth)
    errors = sign * (estimate - truth) * treated[first:]
    # An equal-tailed interval has the truth in it if neither tail beyond the truth is too small.
    covered = np.where(np.isnan(errors), np.nan, abs(above - 0.5) <= _LEVEL / 2)
    yield from _by_arm("model_bias", names, errors)
    yield from _by_arm("model_rmse", names, errors**2, "root")
    yield from _by_arm("model_coverage", names, covered)


def _by_arm(
    metric: str, names: Sequence[str], rows: Floats, kind: str = "mean"
) -> Iterator[ModelValues]:
    for name, values in zip(names, rows, strict=True):
        yield ModelValues(metric, values, kind, name)


def true_effects(scenario: Scenario, means: Floats) -> Floats:
    """Return each treatment's benefit (arms − 1, size) on the linear predictor."""
    outcome = scenario.outcome
    if "odds_ratio" in outcome.ratio_keys:
        return effects_on(Scale.PREDICTOR, outcome, means)
    return outcome.effects(means)


def why_no_model_truth(scenario: Scenario) -> str | None:
    """Say why the model's estimates have no one true value to be held against, if that is so."""
    outcome = scenario.outcome
    if scenario.score:
        return "the model is of a score, whose truth follows from other endpoints"
    if scenario.interacts:
        return "a treatment's effect differs by a covariate"
    if not scenario.treatments.first:
        if outcome.hazard_varies:
            return "an arm's hazard changes with time"
        return None if scenario.steady else "an arm's true value differs between its patients"
    if not outcome.estimable:
        return f"the {outcome.effect} changes with time"
    if any(isinstance(value, tuple) for value in outcome.values or ()):
        return "each arm has its own categories, and so no one odds ratio"
    if Ability.SUCCESSES in outcome.gives and {0, 1} & set(scenario.means or ()):
        return f"a {outcome.effect} of 0 or 1 has no odds ratio"
    return None


def model_notes(figures: Sequence[Sequence[Figure]]) -> list[str]:
    """Say if any fit failed, or if many had an arm without events."""

    def most(metric: str) -> float:
        shares = (one.estimate for some in figures for one in some if one.metric == metric)
        return max(shares, default=0.0)

    notes = []
    if failed := most("model_failed"):
        notes.append(
            f"The model could not be fitted in up to {failed:.2g} of its fits (model_failed). "
            "Such a fit decides nothing, rejects nothing and leaves the arms' shares equal."
        )
    if (without_events := most("model_no_events")) >= _NOTABLE_SHARE:
        notes.append(
            f"In up to {without_events:.0%} of the model's fits some arm had no events, or nothing "
            "else (model_no_events). Its posterior then leans on the prior, and is less accurate."
        )
    return notes
