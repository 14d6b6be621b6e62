"""A real trial's figures within each subgroup that its design tells apart."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from ptw.engines.replay import Replay
from ptw.numerics.scales import Scale
from ptw.real_trial.findings import Findings
from ptw.stopping.scopes import has_ended
from ptw.stopping.subgroups import Subgroup, Subgroups, subgroups_of

if TYPE_CHECKING:
    from ptw.numerics.latent.posterior import LatentPosterior
    from ptw.numerics.posterior import Posterior


def add_subgroups(found: Findings, replay: Replay) -> None:
    """Add each subgroup's patients and posterior, by the model or else from its own data."""
    scenario = replay.scenario
    subgroups = subgroups_of(scenario.setting, scenario.division)
    if not subgroups or found.control != (0 if scenario.treatments.first else None):
        return
    data, today = found.patient_data, replay.today()
    model = scenario.model
    for subgroup in subgroups:
        found.subgroups.append(subgroup.name)
        assert subgroup.patients is not None
        inside = np.isin(data.levels[subgroup.patients[0]], subgroup.levels)
        for arm, count in enumerate(np.bincount(data.arm[inside], minlength=scenario.arms)):
            found.add(*subgroup.label("patients", arm), count)
        if model and model.setting.subgroups == subgroup.patients[0]:
            posterior = cast("LatentPosterior", subgroup.model(model).posterior(today))
            _add_probabilities(found, subgroup, posterior)
            _add_fitted(found, subgroup, posterior)
        elif found.model and not model and len(subgroup.levels) == 1:
            _add_probabilities(found, subgroup, found.model.posterior(subgroup.data(today)))


def _add_probabilities(found: Findings, subgroup: Subgroup, posterior: Posterior) -> None:
    for arm, chance in enumerate(posterior.best()[:, 0]):
        _add(found, subgroup.label("prob_best", arm), chance)
    if found.treatments:
        for arm, chance in zip(found.treatments, found.prob_better(posterior)[:, 0], strict=True):
            _add(found, subgroup.label("prob_better", arm), chance)


def _add_fitted(found: Findings, subgroup: Subgroup, posterior: LatentPosterior) -> None:
    model = found.shared_model
    assert model is not None
    figures = np.array([posterior.mean, *posterior.interval(found.level)])[..., 0]
    for arm, (mean, *limits) in enumerate(model.family.on_file_scale(figures).T):
        _add(found, subgroup.label("model_estimate", arm), mean, *sorted(limits))
    if not found.treatments:
        return
    on_predictor = posterior.rescaled(Scale.PREDICTOR)
    effects = np.array([on_predictor.effect_mean, *on_predictor.effect_interval(found.level)])
    for arm, (mean, *limits) in enumerate(model.outcome.effect_sign * effects[..., 0].T, 1):
        _add(found, subgroup.label("model_effect", arm), mean, *sorted(limits))
        _add(found, subgroup.label("model_effect_sd", arm), on_predictor.effect_sd[arm - 1, 0])


def _add(found: Findings, label: tuple[str, str], *figures: float) -> None:
    """Add a row, unless the posterior that it needs does not exist."""
    if not np.isnan(figures[0]):
        found.add(*label, *figures)


def closed_levels(replay: Replay) -> set[int]:
    """Return the places of the levels that a look has closed."""
    division = replay.scenario.division
    if not isinstance(division, Subgroups):
        return set()
    states = (look.followed for look in replay.looks if not look.followed.over[0])
    by_look = (enumerate(division.levels_of(state)) for state in states)
    return {level for levels in by_look for level, own in levels if has_ended(own)[0]}
