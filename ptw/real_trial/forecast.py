"""The chance that a real trial ends in success, found by continuing its design to the end."""

import math
from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array, Floats
from ptw.catalog import blamed_on_plugins
from ptw.engines.final_analysis import declared, final_data
from ptw.engines.forecast import Forecast
from ptw.engines.replay import Replay
from ptw.numerics.ties import bound_with_tolerance
from ptw.outcomes.contract import Likelihood, Outcome, likelihood_of
from ptw.parallel.sharing import Sharing
from ptw.parts.controls import against
from ptw.parts.data import Data
from ptw.real_trial.findings import Findings
from ptw.scenario.claiming import claims_in_parts, compared_arms
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import changed
from ptw.stopping.look import DecisionState, StopReason

ONLY_HARM = "its test looks only for harm; for a bad outcome give risk in place of success"
NO_POSTERIOR = "some arm has too few responses or events to have a posterior"


def add_continuation(found: Findings, replay: Replay, sharing: Sharing) -> None:
    """Add the chances of success of a trial that has not ended, or a note on why there are none."""
    model = found.shared_model or found.model
    if model is None or not _has_more_to_come(found, replay):
        return
    scenario = replay.scenario
    if reason := _why_not_continued(found, scenario):
        found.notes.append(f"The design cannot be continued, as {reason}.")
        return
    declares = scenario.null_margins.benefit is not None
    if scenario.test and scenario.test.reruns:  # each forecast would need reruns of its own
        scenario = changed(scenario, analysis=None)
        declares = False
    by_threshold = found.threshold is not None and found.control is not None
    if not (declares or by_threshold):
        return
    forecast = Forecast(scenario, replay, model)
    if not forecast.has_posterior:
        found.notes.append(f"The design cannot be continued, as {NO_POSTERIOR}.")
        return

    numbers = range(scenario.trial.replications)
    width = forecast.batch_size()
    batches = [
        _Forecasts(found, replay, scenario, numbers[start : start + width], by_threshold, declares)
        for start in numbers[::width]
    ]
    shares = np.sum(sharing.run(batches, "forecast trials"), axis=0) / len(numbers)
    passes, declarations = np.split(shares, [scenario.arms])

    def add(label: tuple[str, int | str], share: float) -> None:
        found.add(*label, share, mcse=math.sqrt(share * (1 - share) / len(numbers)))

    metrics = ["predictive_declared"] if declares else []
    if by_threshold:
        for arm in found.treatments:
            add(("predictive", arm), passes[arm])
    else:
        metrics.insert(0, "predictive")
        found.threshold = None
    for metric in metrics:
        for (part, arm), share in zip(compared_arms(scenario), declarations, strict=True):
            add(part.label(metric, arm) if part.scope else (metric, arm), share)
    found.seed = scenario.seed
    _add_words(found, scenario)


def _has_more_to_come(found: Findings, replay: Replay) -> bool:
    scenario = replay.scenario
    if not replay.going or replay.source.rule_failed:
        return False
    if replay.over and (scenario.censored or scenario.platform.any):
        return False
    if found.patients.sum() < scenario.patients:
        return True
    return found.planned and (scenario.censored or bool(found.pending.any()))


def _why_not_continued(found: Findings, scenario: Scenario) -> str | None:
    test, stopping = scenario.test, scenario.stopping
    if test and 1 not in test.keys.signs():
        return ONLY_HARM
    if scenario.trial.early:
        return "the posterior does not link early values to final responses; predict with --future"
    if scenario.endpoints:
        return "the posterior does not link one endpoint to another; predict with --future"
    if test and test.reruns and stopping and stopping.actions:
        return f"every forecast trial would need its own reruns for the {test.name} test"
    if scenario.censored and found.patient_data.enrolled is None:
        return "the data do not say when each patient came; name that column with --enrolled"
    if not _takes_drawn_responses(scenario.outcome):
        name = scenario.outcome.name
        return (
            f"its model draws normal responses, which the {name} outcome may not be able to count"
        )
    return None


def _takes_drawn_responses(outcome: Outcome) -> bool:
    """Say whether the outcome can store and count whatever response its model draws."""
    if likelihood_of(outcome) is not Likelihood.NORMAL:
        return True
    return np.issubdtype(outcome.kind, np.floating) and type(outcome).add is Outcome.add


def _add_words(found: Findings, scenario: Scenario) -> None:
    end = "its end" if scenario.censored else f"{scenario.patients:,} patients"
    replications = scenario.trial.replications
    found.methods["predictive"] = f"continuing {scenario.name} to {end}, {replications:,} times"
    if scenario.censored:
        constant = (
            "constant in each interval"
            if scenario.model and scenario.model.keys.intervals
            else "constant"
        )
        found.notes.append(
            f"The forecast takes each hazard to be {constant}, and each censored patient to be "
            "still in follow-up unless the event column has the --lost-value. It applies the "
            "design's dropout from the last contact, and its accrual from the cutoff."
        )
    if scenario.model:
        found.notes.append(
            "The forecast draws the model's coefficients from a normal approximation to their "
            "posterior, and supposes that outcomes drift no further."
        )
    elif scenario.grouped:
        found.labels["predictive"] = found.basis.label(found.basis.controls)
        declared_label = found.basis.label(found.basis.controls, stratified=True)
        found.labels["predictive_declared"] = declared_label
        if found.threshold is None:
            found.labels["predictive"] = declared_label
        found.notes.append(
            "The forecast draws each arm's truth from all its patients, with no effect of period "
            "or stratum. It then compares the arms as the design does."
        )


@dataclass(frozen=True)
class _Forecasts:
    """This is a batch of the ways that the trial may go on, as a `parallel.pace.Span`."""

    found: Findings
    replay: Replay
    scenario: Scenario
    numbers: range
    #: Whether to count the trials that pass the threshold, and those that declare a benefit.
    by_threshold: bool
    declares: bool
    kind = "futures"
    size = 1
    divisible = True

    def run(self, numbers: range) -> Floats:
        """Count each arm's passes of the threshold, and then each claim of benefit."""
        found, scenario = self.found, self.scenario
        model = scenario.model or found.model
        assert model is not None
        passes = np.zeros(scenario.arms)
        declarations = np.zeros(len(compared_arms(scenario)))
        with blamed_on_plugins(scenario.parts):
            results = Forecast(scenario, self.replay, model).run(numbers)
            data = final_data(results, scenario)
            if self.by_threshold:
                passes[found.treatments] = _passed(found, data, results.decision_state).sum(axis=1)
            if self.declares and (verdict := declared(results, scenario, data)) is not None:
                declarations += claims_in_parts(scenario, verdict)[0].sum(axis=1)
        return np.append(passes, declarations)


def _passed(found: Findings, data: Data, decision_state: DecisionState | None) -> Array:
    """Mark (treatments, size) a stop for success, or else a final P(better) past the threshold."""

    def prob_better(compared: Data) -> Floats:
        if found.shared_model:
            return found.prob_better(found.shared_model.posterior(compared))
        counts = compared.counts.map(lambda array: array.take(found.control_first, axis=-2))
        return found.prob_better(found.fit(counts))

    passed: Array = against(data, prob_better) >= bound_with_tolerance(found.threshold)
    if decision_state is None or not found.counts_stops:
        return passed
    arms = found.treatments
    ran_to_the_end = decision_state.open[arms] & (
        decision_state.stop_reason == StopReason.UNDECIDED
    )
    return np.asarray(decision_state.better[arms] | (passed & ran_to_the_end))
