"""Times to an event, some of them censored."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data import TrialData
from ptw.numerics.survival import compare_survival, median_survival
from ptw.outcomes.contract import Outcome
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.real_trial.kinds.contract import Kind, add_chances
from ptw.real_trial.request import Request

if TYPE_CHECKING:
    from ptw.real_trial.findings import Findings


def _events(data: TrialData) -> Array:
    assert data.event is not None
    return data.event


def _cox(found: Findings, arm: int) -> tuple[float, float]:
    """The log hazard ratio against the treatment's own controls, and its standard error."""
    data, basis = found.patient_data, found.basis
    pair = np.select([data.arm == found.control, data.arm == arm], [0, 1], -1)
    pair[~basis.compared(data, arm)] = -1
    time, event = np.nan_to_num(data.response)[:, None], _events(data)[:, None]
    stratum = None if basis.stratum is None else basis.stratum[:, None]
    now = np.array([2 * time.max() + 1])
    fit = compare_survival(pair[:, None], 0 * time, time, event, now, 2, fit=True, stratum=stratum)
    return fit.log_ratio[0, 0], fit.error[0, 0]


class Times(Kind):
    name, picture = "censored", "survival"
    statistics = ("log-rank",)
    footnote = (
        "The hazard ratio is Cox's, with Efron's method for ties. A dash stands where there are "
        "too few events for a figure."
    )
    stratified_footnote = footnote

    design_options = "margin prior"

    def keys(self, design: Mapping[str, Any], binary: bool) -> dict[str, Any]:
        if design.keys() & {"follow_up", "events"}:
            return {"median": None, "better": "lower" if self.lower else "higher"}
        return {"success": None} if binary else super().keys(design, binary)

    def fits(self, outcome: Outcome) -> bool:
        return Ability.CENSORED in outcome.gives

    def told(self, data: TrialData, outcome: Outcome) -> Floats:
        if Ability.SUCCESSES in outcome.gives:
            return self.marked(data)[0]
        return super().told(data, outcome)

    def told_words(self, outcome: Outcome) -> str | None:
        if Ability.SUCCESSES in outcome.gives:
            return f"{'an' if self.lower else 'no'} event as a success"
        return "each time as the response" if super().fits(outcome) else None

    def count(self, found: Findings) -> dict[str, Array]:
        data = found.patient_data
        return {"events": np.bincount(data.arm, _events(data), len(found.names))}

    def estimate(self, found: Findings, request: Request, seen: Data | None) -> None:
        from scipy.special import gammaincinv, ndtri

        data, arms = found.patient_data, len(found.names)
        known, tails = ~np.isnan(data.response), (1 + np.array([-1, 1]) * found.level) / 2
        arm, time, event = data.arm[known], data.response[known], _events(data)[known]
        for one in range(arms):
            on = arm == one
            found.add("median", one, *median_survival(time[on], event[on], found.level))
        if found.model and seen:
            for one, (a, b) in sorted(
                zip(found.control_first, found.model.prior.parameters, strict=False)
            ):
                shape, rate = a + event[arm == one].sum(), b + time[arm == one].sum()
                figures = np.array([shape, *gammaincinv(shape, tails)])
                found.add("hazard", one, *figures / (rate if shape * rate else np.nan))
            add_chances(found, seen.counts, seen)
        for one in found.treatments if known.any() else ():
            log_ratio, error = _cox(found, one)
            found.add(
                "hazard_ratio", one, *np.exp(log_ratio + error * np.array([0, *ndtri(tails)]))
            )
        found.labels["hazard_ratio"] = found.basis.label(found.basis.unadjusted, stratified=True)

    def reading(self, found: Findings) -> str:
        column, better = found.patient_data.outcome_column, "shorter" if self.lower else "longer"
        return f"Outcome: {column}, a censored time; {better} is taken as better."

    def columns(self, level: str) -> dict[str, str]:
        return {"median": f"Median ({level} interval)", "hazard": f"Posterior hazard ({level})"}

    def marked(self, data: TrialData) -> tuple[Floats, str]:
        who = f"a patient with {'the' if self.lower else 'no'} event seen"
        return (_events(data) == self.lower) * 1.0, who
