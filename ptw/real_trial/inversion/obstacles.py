"""The designs for which a simulation would not give the figures that it seems to give."""

from ptw.scenario.scenario import Scenario


def why_not_simulated(scenario: Scenario) -> str | None:
    """Return the reason, as a clause, why this design's test cannot be inverted."""
    model = scenario.trial.model
    if scenario.treatments.control is None:
        return "it has no control"
    if scenario.treatments.domains:
        return "its effects are those of its domains' levels, and not of single regimens"
    if scenario.decided_by is not None or (model and model.subgroups):
        return "it lets a treatment's effect differ by subgroup"
    if scenario.stopping and "promote" in scenario.stopping.actions and scenario.arms > 2:
        return "it may promote another arm to be the control"
    for own in (scenario, *scenario.endpoints.values()):
        if own.outcome.is_plugin():
            return f"the {own.outcome.name} outcome is your own, and cannot be fitted to the data"
    analysis = scenario.trial.analysis
    if (analysis and analysis.adjusted_for()[1]) or (model and model.time):
        return "its analysis allows for a drift, which the simulated trials would lack"
    return _why_strata_differ(scenario)


def _why_strata_differ(scenario: Scenario) -> str | None:
    """Say why one set of the primary's strata cannot hold all that the design adjusts for."""
    model = scenario.modelled.model
    of_model = set(model.layout.covariates) if model else set()
    if (scenario.test_strata and not scenario.own_test) or (of_model and not scenario.model):
        return "it adjusts another endpoint for covariates"
    if not of_model <= set(scenario.test_strata) and scenario.grouped:
        return "its model and its test adjust for different things"
    return None
