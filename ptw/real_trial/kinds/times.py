"""Times to an event, some of them censored."""

from __future__ import annotations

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
from ptw.rules.contract import Rule

if TYPE_CHECKING:
    from ptw.real_trial.findings import Findings


def _events(data: TrialData) -> Array:
    assert data.event is not None
    return data.event


class Times(Kind):
    name, picture = "censored", "survival"
    statistics = ("log-rank",)
    footnote = "The hazard ratio is Cox's, with Efron's method for ties."

    def keys(self, data: TrialData, rule: type[Rule], request: Request) -> dict[str, Any]:
        binary = Ability.SUCCESSES in rule.always_needs()
        return {"success": None} if binary else super().keys(data, rule, request)

    def fits(self, outcome: Outcome) -> bool:
        return Ability.CENSORED in outcome.gives

    def told(self, data: TrialData, outcome: Outcome) -> Floats:
        if Ability.SUCCESSES in outcome.gives:
            return self.marked(data)[0]
        return data.response if self.fits(outcome) else super().told(data, outcome)

    def told_words(self, outcome: Outcome) -> str | None:
        if Ability.SUCCESSES in outcome.gives:
            return f"{'an' if self.lower else 'no'} event as a success"
        return None if self.fits(outcome) else "each time as the response"

    def count(self, found: Findings) -> dict[str, Array]:
        data = found.patient_data
        return {"events": np.bincount(data.arm, _events(data), len(found.names))}

    def estimate(self, found: Findings, request: Request, seen: Data | None) -> None:
        from scipy.special import ndtri

        data, arms = found.patient_data, len(found.names)
        known = ~np.isnan(data.response)
        arm, time, event = data.arm[known], data.response[known], _events(data)[known]
        for one in range(arms):
            found.add(
                "median", one, *median_survival(time[arm == one], event[arm == one], found.level)
            )
        if found.outcome and seen:
            add_chances(found, found.outcome, seen)
        if not (found.treatments and known.any()):
            return
        place = np.argsort(found.control_first).astype(np.int8)[arm]
        patients = (part[:, None] for part in (place, 0 * time, time, event))
        fit = compare_survival(*patients, np.array([2 * time.max() + 1]), arms, fit=True)  # type: ignore[call-arg, misc]
        reach = ndtri((1 + found.level) / 2) * np.array([0, -1, 1])
        for one, ratios in zip(
            found.treatments, np.exp(fit.log_ratio + fit.error * reach), strict=True
        ):
            found.add("hazard_ratio", one, *ratios)

    def reading(self, found: Findings) -> str:
        column, better = found.patient_data.outcome_column, "shorter" if self.lower else "longer"
        return f"Outcome: {column}, a censored time; {better} is taken as better."

    def columns(self, level: str) -> dict[str, str]:
        return {"median": f"Median ({level} interval)"}

    def marked(self, data: TrialData) -> tuple[Floats, str]:
        who = f"a patient with {'the' if self.lower else 'no'} event seen"
        return (_events(data) == self.lower) * 1.0, who
