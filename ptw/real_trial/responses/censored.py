"""Times to an event, some of them censored."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data.trial_data import TrialData
from ptw.numerics.survival import compare_survival, median_survival
from ptw.outcomes.contract import Outcome
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.real_trial.estimates import Estimates
from ptw.real_trial.request import Request
from ptw.real_trial.responses.comparisons import add_prob_best, add_prob_better, against_controls
from ptw.real_trial.responses.contract import ResponseType


class CensoredResponse(ResponseType):
    name = "censored"
    picture = "survival"
    statistics = ("log-rank",)
    design_options = ("margin", "prior", "threshold")
    footnote = (
        "The hazard ratio is Cox's, with Efron's method for ties. A dash stands where there are "
        "too few events for a figure."
    )
    stratified_footnote = footnote

    def keys(self, design: Mapping[str, Any], binary: bool) -> dict[str, Any]:
        if design.keys() & {"follow_up", "events", "max_follow_up"}:
            return {"median": None, "better": "lower" if self.lower else "higher"}
        return {"success": None} if binary else super().keys(design, binary)

    def fits(self, outcome: Outcome) -> bool:
        return Ability.CENSORED in outcome.gives

    def told(self, data: TrialData, outcome: Outcome) -> Floats:
        if Ability.SUCCESSES in outcome.gives:
            return self._successes(data)
        return super().told(data, outcome)

    def _successes(self, data: TrialData) -> Floats:
        """Return 1 for each patient with no event, or with one if a shorter time is better."""
        return np.asarray(_events(data) == self.lower, np.float64)

    def told_words(self, outcome: Outcome) -> str | None:
        if Ability.SUCCESSES in outcome.gives:
            return "an event as a success" if self.lower else "no event as a success"
        return "each time as the response" if super().fits(outcome) else None

    def count(self, found: Estimates) -> dict[str, Array]:
        data = found.patient_data
        return {"events": np.bincount(data.arm, _events(data), len(found.names))}

    def estimate(self, found: Estimates, request: Request, seen: Data | None) -> None:
        from scipy.special import ndtri

        data = found.patient_data
        known = ~np.isnan(data.response)
        tails = (1 + np.array([-1, 1]) * found.level) / 2
        for arm in range(len(found.names)):
            on_arm = known & (data.arm == arm)
            median = median_survival(data.response[on_arm], _events(data)[on_arm], found.level)
            found.add("median", arm, *median)
        if found.model and seen:
            _add_hazards(found, tails)
            posterior = found.fit(seen.counts)
            add_prob_best(found, posterior)
            add_prob_better(found, against_controls(found, posterior, seen), seen)
        if known.any():
            for arm in found.treatments:
                log_ratio, error = _cox(found, arm)
                logs = log_ratio + error * np.array([0, *ndtri(tails)])
                found.add("hazard_ratio", arm, *np.exp(logs))
        found.labels["hazard_ratio"] = found.basis.label(found.basis.unadjusted, stratified=True)

    def reading(self, found: Estimates) -> str:
        column = found.patient_data.outcome_column
        better = "shorter" if self.lower else "longer"
        return f"Outcome: {column}, a censored time; {better} is taken as better."

    def columns(self, level: str) -> dict[str, str]:
        return {"median": f"Median ({level} interval)", "hazard": f"Posterior hazard ({level})"}

    def marked(self, data: TrialData) -> tuple[Floats, str]:
        event = "the event" if self.lower else "no event"
        return self._successes(data), f"a patient with {event} seen"


def _events(data: TrialData) -> Array:
    assert data.event is not None
    return data.event


def _add_hazards(found: Estimates, tails: Floats) -> None:
    """Add each arm's posterior mean hazard and its limits, from the file's events and times."""
    from scipy.special import gammaincinv

    data = found.patient_data
    arms = [~np.isnan(data.response) & (data.arm == arm) for arm in found.control_first]
    events = np.array([[_events(data)[patients].sum()] for patients in arms])
    at_risk = np.array([[data.response[patients].sum()] for patients in arms])
    posterior = found.fit(Counts(events, at_risk, at_risk))
    shapes, rates = (found.as_named(values[:, 0]) for values in posterior.parameters)
    for arm, (shape, rate) in enumerate(zip(shapes, rates, strict=True)):
        at_unit_rate = np.array([shape, *gammaincinv(shape, tails)])
        found.add("hazard", arm, *at_unit_rate / (rate if shape * rate else np.nan))


def _cox(found: Estimates, arm: int) -> tuple[float, float]:
    """Return the log hazard ratio against the treatment's own controls, and its standard error."""
    data = found.patient_data
    pair = np.select([data.arm == found.control, data.arm == arm], [0, 1], -1)
    pair[~found.basis.compared(data, arm)] = -1
    time = np.nan_to_num(data.response)[:, None]
    event = _events(data)[:, None]
    stratum = None if found.basis.stratum is None else found.basis.stratum[:, None]
    # All enter at 0 and are seen long afterwards, so nothing is censored but as the file says.
    entry = np.zeros_like(time)
    now = np.array([2 * time.max() + 1])
    fit = compare_survival(pair[:, None], entry, time, event, now, 2, fit=True, stratum=stratum)
    return fit.log_ratio[0, 0], fit.error[0, 0]
