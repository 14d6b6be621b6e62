"""Measurements."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ptw.numerics.stratified import Sample, welch, welch_interval
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.real_trial.kinds.contract import (
    Kind,
    Ordinary,
    add_chances,
    add_stratified_differences,
    own_controls,
    p_value,
)
from ptw.real_trial.request import Request

if TYPE_CHECKING:
    from ptw.real_trial.findings import Findings


def _samples(found: Findings, arm: int) -> list[Sample]:
    return [Sample.of(values) for values in found.pair(arm)]


def _adjusted(counts: Counts, arm: int, sign: int) -> list[Sample]:
    """The treatment's sample, and the controls' that stands for the fit by period."""
    sizes, means = counts.responses[:, 0], sign * counts.means()[:, 0]
    pairs = np.where(sizes > 1, sizes * (sizes - 1), np.nan)
    variances = counts.squared_deviations()[:, 0] / pairs
    return [Sample(sizes[k], means[k], variances[k]) for k in (arm, 0)]


def _regrouped(found: Findings, cells: Cells | None, middle: float) -> Cells | None:
    """The sums by period and stratum, of the responses less their `middle`."""
    if cells is None:
        return None
    data, basis = found.patient_data, found.basis
    assert basis.period is not None and basis.stratum is not None
    values = np.nan_to_num(found.kind.sign * data.response - middle)
    total, squares = np.zeros((2, *cells.counts.total.shape))
    np.add.at(total[..., 0], (data.arm, basis.period, basis.stratum), values)
    np.add.at(squares[..., 0], (data.arm, basis.period, basis.stratum), values**2)
    return replace(cells, counts=Counts(cells.counts.responses, total, squares))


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
        counts = Counts(seen.counts.responses, *map(np.array, sums))
        return replace(seen, counts=counts, divided=_regrouped(found, seen.divided, every.mean()))

    def estimate(self, found: Findings, request: Request, seen: Data | None) -> None:
        """Student's interval for each mean, and Welch's for each difference."""
        basis = found.basis
        for arm in range(len(found.names)):
            found.add(
                "mean", arm, *welch_interval([Sample.of(found.sample(arm))], [1], found.level)
            )
        if found.outcome and seen:
            add_chances(found, seen.counts, seen)
        if basis.stratify:
            add_stratified_differences(found, lambda responses: responses)
            return
        fitted = own_controls(found, seen) if basis.controls == "adjusted" else None
        for row, arm in enumerate(found.treatments):
            samples = _adjusted(fitted[row], arm, self.sign) if fitted else _samples(found, arm)
            found.add("difference", arm, *welch_interval(samples, [1, -1], found.level))
        found.labels["difference"] = basis.label("adjusted" if fitted else basis.unadjusted)

    def ordinary(self, statistic: str) -> tuple[str, Ordinary]:
        def t_test(found: Findings, arm: int, signs: tuple[int, ...]) -> float:
            difference, error, degrees_of_freedom = welch(_samples(found, arm), [1, -1])
            return p_value(self.sign * difference / error, signs, degrees_of_freedom)

        if statistic != "difference":
            return super().ordinary(statistic)
        return "Welch t test", t_test

    def reading(self, found: Findings) -> str:
        better = "lower" if self.lower else "higher"
        return (
            f"Outcome: {found.patient_data.outcome_column}, numeric; {better} is taken as better."
        )

    def columns(self, level: str) -> dict[str, str]:
        return {"mean": f"Mean ({level} interval)"}
