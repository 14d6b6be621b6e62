"""The metrics that each level of a domain has, whether or not decisions are made by domain."""

from collections.abc import Iterator

from ptw.arrays import Array, Floats
from ptw.results.model_metrics import MODEL_ERRORS, ModelValues
from ptw.scenario.scenario import Scenario


def level_values(scenario: Scenario, assigned: Array, selected: Floats) -> Iterator[ModelValues]:
    """Yield each level's share of the patients, and what no decision by domain has given."""
    enrolled = assigned.sum(axis=0)
    decided = [
        view.scope.name
        for view in scenario.in_scopes
        if view.scope and not view.scope.has_trial_arms and view.stopping and view.stopping.actions
    ]
    for domain in scenario.treatments.domains:
        by_level = zip(
            domain.treatments, domain.totals(assigned), domain.totals(selected), strict=True
        )
        for name, patients, share in by_level:
            yield ModelValues("allocation", patients / enrolled, "sd", name)
            if domain.name not in decided:
                yield ModelValues("patients", patients, treatment=name)
                yield ModelValues("selected", share, treatment=name)


def with_main_effects(scenario: Scenario, by_arm: Iterator[ModelValues]) -> Iterator[ModelValues]:
    """Yield a model's metrics, and those of a main effect again under its level's name."""
    levels = {
        scenario.names[regimen]: name
        for domain in scenario.treatments.domains
        for regimen, name in zip(domain.alone[1:], domain.treatments[1:], strict=True)
    }
    for values in by_arm:
        yield values
        if values.treatment in levels and values.metric in ("model_effect", *MODEL_ERRORS):
            yield values._replace(treatment=levels[values.treatment])
