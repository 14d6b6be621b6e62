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


class Times(Kind):
    name, picture = "censored", "survival"
    statistics = ("log-rank",)
    footnote = (
        "The hazard ratio is Cox's, with Efron's method for ties. A dash stands where there are "
        "too few events for a figure."
    )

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
        if found.outcome and found.belief and seen:
            for one, (a, b) in sorted(zip(found.control_first, found.belief.prior, strict=False)):
                shape, rate = a + event[arm == one].sum(), b + time[arm == one].sum()
                figures = np.array([shape, *gammaincinv(shape, tails)])
                found.add("hazard", one, *figures / (rate if shape * rate else np.nan))
            add_chances(found, found.outcome, seen.counts)
        if not (found.treatments and known.any()):
            return
        place, time = np.argsort(found.control_first).astype(np.int8)[arm, None], time[:, None]
        now = np.array([2 * time.max() + 1])
        fit = compare_survival(place, 0 * time, time, event[:, None], now, arms, fit=True)
        ratios = np.exp(fit.log_ratio + fit.error * np.array([0, *ndtri(tails)]))
        for one, figures in zip(found.treatments, ratios, strict=True):
            found.add("hazard_ratio", one, *figures)

    def reading(self, found: Findings) -> str:
        column, better = found.patient_data.outcome_column, "shorter" if self.lower else "longer"
        return f"Outcome: {column}, a censored time; {better} is taken as better."

    def columns(self, level: str) -> dict[str, str]:
        return {"median": f"Median ({level} interval)", "hazard": f"Posterior hazard ({level})"}

    def marked(self, data: TrialData) -> tuple[Floats, str]:
        who = f"a patient with {'the' if self.lower else 'no'} event seen"
        return (_events(data) == self.lower) * 1.0, who
