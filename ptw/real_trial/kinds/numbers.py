"""Measurements."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ptw.arrays import Floats
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.real_trial.kinds.contract import Kind, Ordinary, add_chances, p_value
from ptw.real_trial.request import Request

if TYPE_CHECKING:
    from ptw.real_trial.findings import Findings


def _mean(sample: Floats) -> float:
    return float(sample.mean()) if len(sample) else math.nan


def _welch(*samples: Floats) -> tuple[float, float]:
    """The standard error of a mean, or of a difference of two, and its degrees of freedom."""
    if min(map(len, samples)) < 2 or not any(np.ptp(sample) for sample in samples):
        return math.nan, math.nan
    variances = np.array([sample.var(ddof=1) / len(sample) for sample in samples])
    freedom = np.array([len(sample) - 1 for sample in samples])
    return math.sqrt(variances.sum()), 1 / ((variances / variances.sum()) ** 2 / freedom).sum()


class Numbers(Kind):
    name, picture = "numeric", "responses"
    statistics = ("difference", "mann-whitney", "log-rank")
    intervals = "Welch confidence"

    def for_tests(self, found: Findings, seen: Data) -> Data:
        """Far from 0, rounding in the sums of squares would hide the spread."""
        samples = [self.sign * found.sample(arm) for arm in found.control_first]
        every = np.concatenate(samples)
        normal = found.outcome and Ability.NORMAL in found.outcome.gives
        if not (normal and len(every) and abs(every.mean()) > 1e4 * every.std() > 0):
            return seen
        found.warnings.append(
            "The responses lie over 10,000 SDs from 0, so rounding blurs the SD that a rule or a "
            "decision estimates; subtract a constant from them."
        )
        sums = ([[((one - every.mean()) ** k).sum()] for one in samples] for k in (1, 2))
        return replace(seen, counts=Counts(seen.counts.responses, *map(np.array, sums)))

    def estimate(self, found: Findings, request: Request, seen: Data | None) -> None:
        """Student's interval for each mean, and Welch's for each difference."""
        from scipy.special import stdtrit

        def add(metric: str, arm: int, estimate: float, *samples: Floats) -> None:
            error, freedom = _welch(*samples)
            reach = stdtrit(freedom, (1 + found.level) / 2) * error
            found.add(metric, arm, estimate, estimate - reach, estimate + reach)

        samples = [found.sample(arm) for arm in range(len(found.names))]
        for arm, sample in enumerate(samples):
            add("mean", arm, _mean(sample), sample)
        if found.outcome and seen:
            add_chances(found, found.outcome, seen.counts)
        for arm in found.treatments:
            one, control = samples[arm], samples[found.control or 0]
            add("difference", arm, _mean(one) - _mean(control), one, control)

    def ordinary(self, statistic: str) -> tuple[str, Ordinary]:
        def welch(found: Findings, arm: int, signs: tuple[int, ...]) -> float:
            one, control = found.sample(arm), found.sample(found.control or 0)
            error, freedom = _welch(one, control)
            return p_value(self.sign * (_mean(one) - _mean(control)) / error, signs, freedom)

        return ("Welch t test", welch) if statistic == "difference" else super().ordinary(statistic)

    def reading(self, found: Findings) -> str:
        better = "lower" if self.lower else "higher"
        return (
            f"Outcome: {found.patient_data.outcome_column}, numeric; {better} is taken as better."
        )

    def columns(self, level: str) -> dict[str, str]:
        return {"mean": f"Mean ({level} interval)"}
