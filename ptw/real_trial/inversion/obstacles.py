"""The designs for which a simulation would not give the figures that it seems to give."""

from ptw.parts.arms import joined
from ptw.scenario.scenario import Scenario


def why_not_simulated(scenario: Scenario) -> str | None:
    """Return the reason, as a clause, why this design's test cannot be inverted."""
    model = scenario.trial.model
    if scenario.treatments.control is None:
        return "the design has no control"
    if scenario.treatments.domains:
        return "the design's effects are those of its domains' levels, and not of single regimens"
    if scenario.decided_by is not None or (model and model.subgroups):
        return "the design lets a treatment's effect differ by subgroup"
    if scenario.stopping and "promote" in scenario.stopping.actions and scenario.arms > 2:
        return "the design may promote another arm to be the control"
    for own in (scenario, *scenario.endpoints.values()):
        if own.outcome.is_plugin():
            return f"the {own.outcome.name} outcome is your own, and cannot be fitted to the data"
    if adjusted_for := _adjusted_for(scenario):
        return (
            f"the design's analysis allows for {joined(adjusted_for)}, which would have no effect "
            "in the simulated trials"
        )
    return None


def _adjusted_for(scenario: Scenario) -> list[str]:
    """Name what the design's test or model takes to affect the outcome, beside the treatment."""
    analysis, model = scenario.trial.analysis, scenario.trial.model
    covariates, time = analysis.adjusted_for() if analysis else ((), None)
    if model:
        covariates = (*covariates, *(model.covariates or ()))
        time = time or model.time
    names = list(dict.fromkeys(covariates))
    return [*names, "a drift over time"] if time else names
