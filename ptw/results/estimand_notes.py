"""Notes on the figures that are withheld, and on a margin that the patients' differences move."""

from collections.abc import Iterator, Sequence

import numpy as np

from ptw.models.contract import model_of
from ptw.numerics.scales import Scale
from ptw.parts.arms import joined
from ptw.results.estimands import why_test_is_diluted, withheld
from ptw.results.model_metrics import MODEL_ERRORS, why_no_model_truth
from ptw.results.truth import true_nulls
from ptw.scenario.scenario import Scenario
from ptw.world.population import Population


def estimand_notes(scenarios: Sequence[Scenario]) -> list[str]:
    """Give each note once, however many scenarios it is true of."""
    claiming = (scenario for scenario in scenarios if scenario.null_margins.makes_claims)
    notes = [note for one in claiming for note in (*_left_out(one), *_moved_margin(one))]
    for scenario in scenarios:
        if scenario.model and (reason := why_no_model_truth(scenario)):
            notes.append(f"Left out: {joined(MODEL_ERRORS)}, since {reason}.")
    if not all(scenario.outcome.means_are_finite for scenario in scenarios):
        notes.append("Left out: regret, since a cure makes the mean time infinite.")
    return list(dict.fromkeys(notes))


def _left_out(scenario: Scenario) -> Iterator[str]:
    for metrics, arms, reason in withheld(scenario):
        whose = "" if arms == scenario.names else " where a treatment has an effect"
        yield f"Left out{whose}: {joined(metrics)}, since {reason}."


def _moved_margin(scenario: Scenario) -> Iterator[str]:
    """Yield notes where the analysis aims at another effect than the one that the file gives."""
    has_margin = any(scenario.null_margins)
    if scenario.steady or not (has_margin and scenario.means):
        return
    if scenario.interacts and (
        scenario.decided_by is not None
        or np.isnan(Population(scenario).common_interactions()).all()
    ):
        return
    on_odds = scenario.null_margins.scale is Scale.PREDICTOR
    if (scenario.censored or on_odds) and why_test_is_diluted(scenario) and not _modelled(scenario):
        ratio = "an odds ratio" if on_odds else "a hazard ratio"
        yield (
            f"The margin is tested on {ratio} that ignores how patients differ, and so lies "
            "nearer 1 than the file's. Type I error and power are named by the file's ratio."
        )
    if scenario.censored or on_odds or scenario.interacts or scenario.treatments.control is None:
        return
    base = np.array(scenario.means)[:, None]
    averaged = Population(scenario).truth(base, np.array([scenario.patients]))
    if not np.array_equal(true_nulls(scenario, base), true_nulls(scenario, averaged)):
        yield (
            "Averaged over the covariates and the trend, a treatment's effect is on the other side "
            "of the margin from the file's. The analysis estimates that average, but type I error "
            "and power are named by the file's values."
        )


def _modelled(scenario: Scenario) -> bool:
    """Say whether the claims rest on a shared model with a term for each way patients differ."""
    model = scenario.model
    if model is None or (scenario.test and model_of(scenario.test) is not model):
        return False
    covariates = enumerate(scenario.trial.covariate)
    prognostic = {place for place, one in covariates if len(set(one.effects or ())) > 1}
    drifts = bool(scenario.trial.trend and scenario.trial.trend.size)
    return prognostic <= set(model.layout.covariates) and (model.layout.periods > 1 or not drifts)
