"""The figures of a shared model: its own estimates against the truth, and how its fits went."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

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
from ptw.scenario.variations import changed
from ptw.stopping.subgroups import subgroups_of
from ptw.world.population import Population

if TYPE_CHECKING:
    from ptw.numerics.latent.posterior import LatentPosterior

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
    # Enumeration under a prior knows only the truth's expectation, and not each trial's truth.
    means = None
    if results.best is None and not why_no_model_truth(scenario):
        means = np.array(scenario.means)[:, None] if results.means is None else results.means
    truth = None if means is None else model_truth(scenario, means)
    yield from _estimates(scenario, model, model.posterior(data), treated, truth)
    for subgroup in (
        subgroups_of(scenario.setting, scenario.division) if model.keys.subgroups else ()
    ):
        posterior = cast("LatentPosterior", subgroup.model(model).posterior(data))
        truth = None if means is None else model_truth(scenario, means, subgroup.patients)
        for values in _estimates(scenario, model, posterior, treated, truth):
            yield values._replace(
                metric=subgroup.label(values.metric, None)[0], kind=_no_sd(values)
            )


def _no_sd(values: ModelValues) -> str:
    return "mean" if values.kind == "sd" else values.kind


def _estimates(
    scenario: Scenario, model: SharedModel, posterior: LatentPosterior, treated: Floats,
    truth: Floats | None,
) -> Iterator[ModelValues]:  # fmt: skip
    """Yield the fitted values and effects, and their errors if there is a `truth`."""
    fitted = model.family.on_file_scale(posterior.mean)
    yield from _by_arm("model_estimate", scenario.names, fitted * treated, "sd")
    first = scenario.treatments.first
    names = scenario.names[first:]
    sign = scenario.outcome.effect_sign
    on_predictor = posterior.rescaled(Scale.PREDICTOR)
    estimate = on_predictor.effect_mean if first else posterior.mean
    if first:
        yield from _by_arm("model_effect", names, sign * estimate * treated[1:], "sd")
    if truth is None:
        return
    above = on_predictor.better(truth) if first else posterior.above(truth)
    errors = sign * (estimate - truth) * treated[first:]
    # An equal-tailed interval has the truth in it if neither tail beyond the truth is too small.
    covered = np.where(np.isnan(errors), np.nan, abs(above - 0.5) <= _LEVEL / 2)
    yield from _by_arm("model_bias", names, errors)
    yield from _by_arm("model_rmse", names, errors**2, "root")
    yield from _by_arm("model_coverage", names, covered)


def model_truth(
    scenario: Scenario, means: Floats, subgroup: tuple[int, tuple[float, ...]] | None = None
) -> Floats:
    """Return what the model estimates: each treatment's effect, or with no control each arm.

    A `subgroup` is a covariate's place, and the shares by which its levels are averaged.
    """
    place = scenario.model.setting.subgroups if scenario.model else None
    if subgroup is None and place is not None:
        subgroup = place, scenario.trial.covariate[place].shares
    outcome = scenario.outcome
    shift = np.zeros((scenario.arms, 1))
    if subgroup:
        shift += outcome.effect_sign * Population(scenario).mean_effects(*subgroup)
    if scenario.treatments.first:
        return np.asarray(_true_effects(scenario, means) + shift[1:] - shift[0])
    if scenario.censored:
        return outcome.effect_sign * outcome.predictors()[:, None] + shift
    return outcome.expected(means, shift) if subgroup else means


def _by_arm(
    metric: str, names: Sequence[str], rows: Floats, kind: str = "mean"
) -> Iterator[ModelValues]:
    for name, values in zip(names, rows, strict=True):
        yield ModelValues(metric, values, kind, name)


def _true_effects(scenario: Scenario, means: Floats) -> Floats:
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
    subgroups = scenario.model.setting.subgroups if scenario.model else None
    others = [one for place, one in enumerate(scenario.trial.covariate) if place != subgroups]
    if any(covariate.interaction for covariate in others):
        return "a treatment's effect differs by a covariate"
    if not scenario.treatments.first:
        if outcome.hazard_varies:
            return "an arm's hazard changes with time"
        within_levels = changed(scenario, covariate=tuple(others))
        return None if within_levels.steady else "an arm's true value differs between its patients"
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
