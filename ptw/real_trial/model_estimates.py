"""A real trial's posterior figures, where its design has a shared model."""

from __future__ import annotations

from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from ptw.arrays import Floats
from ptw.errors import InputError
from ptw.models.shared import SharedModel
from ptw.numerics.scales import Scale
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.real_trial.findings import Findings
from ptw.real_trial.request import Request

if TYPE_CHECKING:
    from ptw.numerics.latent.posterior import LatentPosterior

#: This is the basis of its figures, where the design's other figures have one.
BY_THE_MODEL = "by the model"


def check_request(found: Findings, request: Request, model: SharedModel) -> None:
    """Refuse data and options that the design's model cannot honor."""
    if found.outcome is None:
        raise InputError(
            f"{found.source}: its outcome is {found.response_type.name}, which the design's model "
            f"of {model.outcome.name} outcomes does not describe; check --outcome and --event"
        )
    request.refuse("prior", "the design's [model] has the priors; change them there")
    request.refuse("joint", "is for independent arms, and the design has a [model]; leave it out")
    request.refuse(
        "future",
        "is for independent arms, and the design has a [model]; leave it out, and --design "
        "forecasts the planned trial",
    )
    if found.control != (0 if model.outcome.arms.first else None):
        raise InputError(
            "--control: the design's model has its own; name the control in the design"
        )


def add_model_estimates(found: Findings, model: SharedModel, seen: Data) -> None:
    """Add each arm's fitted value, its probabilities, and each treatment's effect."""
    assert seen.modelled is not None
    found.methods["model"] = " ".join(model.lines())
    if model.fitted(seen.modelled).failed.any():
        found.warnings.append(
            "The model could not be fitted to these data, so its figures are left out. A less "
            "vague prior may help."
        )
        return
    before = len(found.rows)
    posterior = model.posterior(seen)
    _add_arms(found, model, posterior)
    if found.treatments:
        for arm, chance in zip(found.treatments, found.prob_better(posterior)[:, 0], strict=True):
            found.add("prob_better", arm, chance)
        _add_effects(found, model, posterior)
    if found.basis.grouped:
        found.labels |= {row.metric: BY_THE_MODEL for row in found.rows[before:]}
    without_events = model.without_events(seen.counts)
    for name in compress(without_events, without_events.values()):
        found.warnings.append(
            f"{name} has no events, or nothing else, so its posterior leans on the "
            "model's prior and is less accurate."
        )


def _add_arms(found: Findings, model: SharedModel, posterior: LatentPosterior) -> None:
    figures = np.array([posterior.mean, *posterior.interval(found.level)])[..., 0]
    for arm, (mean, *limits) in enumerate(model.family.on_file_scale(figures).T):
        found.add("model_estimate", arm, mean, *sorted(limits))
    for arm, chance in enumerate(posterior.best()[:, 0]):
        found.add("prob_best", arm, chance)


def _add_effects(found: Findings, model: SharedModel, posterior: LatentPosterior) -> None:
    outcome = model.outcome

    def add(metric: str, figures: Floats) -> None:
        for arm, (estimate, *limits) in zip(found.treatments, figures[..., 0].T, strict=True):
            found.add(metric, arm, estimate, *sorted(limits))

    def mean_and_limits(on: LatentPosterior) -> Floats:
        return outcome.effect_sign * np.array([on.effect_mean, *on.effect_interval(found.level)])

    def ratios(scale: Scale) -> Floats:
        on = posterior.rescaled(scale)
        median = on.effect_interval(0.0)[0]
        logs: Floats = outcome.effect_sign * np.array([median, *on.effect_interval(found.level)])
        return np.exp(logs)

    on_predictor = posterior.rescaled(Scale.PREDICTOR)
    add("model_effect", mean_and_limits(on_predictor))
    add("model_effect_sd", on_predictor.effect_sd[None])
    if "odds_ratio" not in outcome.ratio_keys:  # the classical contrasts stand beside the effect
        return
    add("difference", mean_and_limits(posterior))
    if Ability.SUCCESSES in outcome.gives:
        add("ratio", ratios(Scale.LOG_SUCCESS if outcome.sign > 0 else Scale.LOG_FAILURE))
    add("odds_ratio", ratios(Scale.PREDICTOR))
