"""A real trial's figures for each level of each domain."""

import numpy as np

from ptw.models.contract import Model
from ptw.numerics.scales import Scale
from ptw.parts.controls import against
from ptw.parts.data import Data
from ptw.parts.domains import Domain
from ptw.real_trial.findings import Findings
from ptw.scenario.scenario import Scenario
from ptw.stopping.domains import DomainScope


def add_domains(found: Findings, scenario: Scenario, seen: Data | None) -> None:
    """Add each level's rows, after those of the regimens. `seen` has the known responses."""
    if found.control != 0:  # the command line has named another, which no domain has
        return
    found.domains = scenario.treatments.domains
    by_regimen = {"patients": found.patients, "responses": found.responses}
    if allocation := found.of("next_allocation"):
        by_regimen["next_allocation"] = np.array([row.estimate for row in allocation])
    for domain in found.domains:
        for metric, values in by_regimen.items():
            for name, total in zip(domain.treatments, domain.totals(values), strict=True):
                found.add(metric, name, total)
        if seen is not None and (model := _fitted_model(found, seen)):
            scope = DomainScope(scenario.setting, domain, tested=False)
            _add_posterior(found, domain, scope.model(model), scope.data(seen))


def _fitted_model(found: Findings, seen: Data) -> Model | None:
    shared = found.shared_model
    if shared is None:
        return found.model
    assert seen.modelled is not None
    return None if shared.fitted(seen.modelled).failed.any() else shared


def _add_posterior(found: Findings, domain: Domain, model: Model, data: Data) -> None:
    data.open_regimens = np.ones((len(domain.level_of), 1), bool)  # as for the regimens' P(best)
    posterior = model.posterior(data)
    better = against(data, lambda own: found.prob_better(model.posterior(own)))
    for metric, names, chances in (
        ("prob_best", domain.treatments, posterior.best()),
        ("prob_better", domain.treatments[1:], better),
    ):
        for name, chance in zip(names, chances[:, 0], strict=True):
            if not np.isnan(chance):
                found.add(metric, name, chance)
    if found.shared_model is None:
        return
    from ptw.numerics.latent.posterior import LatentPosterior

    on_predictor = posterior.rescaled(Scale.PREDICTOR)
    assert isinstance(on_predictor, LatentPosterior)
    figures = [on_predictor.effect_mean, *on_predictor.effect_interval(found.level)]
    effects = model.outcome.effect_sign * np.array(figures)[..., 0]
    for name, (mean, *limits) in zip(domain.treatments[1:], effects.T, strict=True):
        found.add("model_effect", name, mean, *sorted(limits))
