"""Measurements."""

from dataclasses import replace

import numpy as np

from ptw.numerics.stratified import Sample, welch, welch_interval
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.real_trial.estimates import Estimates
from ptw.real_trial.request import Request
from ptw.real_trial.responses.comparisons import (
    add_prob_best,
    add_prob_better,
    add_stratified_differences,
    against_controls,
    own_controls,
)
from ptw.real_trial.responses.contract import OrdinaryTest, ResponseType, p_value


class NumericResponse(ResponseType):
    name = "numeric"
    picture = "responses"
    statistics = ("difference", "mann-whitney", "log-rank")
    intervals = "Welch confidence"

    def for_tests(self, found: Estimates, seen: Data) -> Data:
        """Center responses that lie so far from 0 that rounding would hide their spread."""
        samples = [self.sign * found.sample(arm) for arm in found.control_first]
        pooled = np.concatenate(samples)
        normal = found.outcome and Ability.NORMAL in found.outcome.gives
        if not (normal and len(pooled) and abs(pooled.mean()) > 1e4 * pooled.std() > 0):
            return seen
        found.warnings.append(
            "The responses lie over 10,000 SDs from 0, so rounding blurs the SD that a rule or a "
            "decision estimates; subtract a constant from them."
        )
        center = pooled.mean()
        total = np.array([[(sample - center).sum()] for sample in samples])
        squares = np.array([[((sample - center) ** 2).sum()] for sample in samples])
        counts = Counts(seen.counts.responses, total, squares)
        return replace(seen, counts=counts, divided=self._centered(found, seen.divided, center))

    def _centered(self, found: Estimates, cells: Cells | None, center: float) -> Cells | None:
        """Return the cells with the sums of the responses less their `center`."""
        if cells is None:
            return None
        data = found.patient_data
        assert found.basis.period is not None and found.basis.stratum is not None
        cell = (data.arm, found.basis.period, found.basis.stratum)
        values = np.nan_to_num(self.sign * data.response - center)
        total, squares = np.zeros((2, *cells.counts.total.shape))
        np.add.at(total[..., 0], cell, values)
        np.add.at(squares[..., 0], cell, values**2)
        return replace(cells, counts=Counts(cells.counts.responses, total, squares))

    def estimate(self, found: Estimates, request: Request, seen: Data | None) -> None:
        """Add Student's interval for each mean, and Welch's for each difference."""
        basis = found.basis
        for arm in range(len(found.names)):
            sample = Sample.of(found.sample(arm))
            found.add("mean", arm, *welch_interval([sample], [1], found.level))
        if found.model and seen:
            posterior = found.fit(seen.counts)
            add_prob_best(found, posterior)
            add_prob_better(found, against_controls(found, posterior, seen), seen)
        if basis.stratify:
            add_stratified_differences(found, lambda responses: responses)
            return
        adjusted = own_controls(found, seen) if basis.controls == "adjusted" else None
        for row, arm in enumerate(found.treatments):
            samples = self._adjusted(adjusted[row], arm) if adjusted else _samples(found, arm)
            found.add("difference", arm, *welch_interval(samples, [1, -1], found.level))
        found.labels["difference"] = basis.label("adjusted" if adjusted else basis.unadjusted)

    def _adjusted(self, counts: Counts, arm: int) -> list[Sample]:
        """Return the treatment's sample, and the controls' that stands for the fit by period."""
        sizes = counts.responses[:, 0]
        means = self.sign * counts.means()[:, 0]
        divisors = np.where(sizes > 1, sizes * (sizes - 1), np.nan)
        variances_of_means = counts.squared_deviations()[:, 0] / divisors
        return [Sample(sizes[k], means[k], variances_of_means[k]) for k in (arm, 0)]

    def ordinary(self, statistic: str) -> tuple[str, OrdinaryTest]:
        if statistic == "difference":
            return "Welch t test", self._welch_test
        return super().ordinary(statistic)

    def _welch_test(self, found: Estimates, arm: int, signs: tuple[int, ...]) -> float:
        difference, error, degrees_of_freedom = welch(_samples(found, arm), [1, -1])
        return p_value(self.sign * difference / error, signs, degrees_of_freedom)

    def reading(self, found: Estimates) -> str:
        column = found.patient_data.outcome_column
        better = "lower" if self.lower else "higher"
        return f"Outcome: {column}, numeric; {better} is taken as better."

    def columns(self, level: str) -> dict[str, str]:
        return {"mean": f"Mean ({level} interval)"}


def _samples(found: Estimates, arm: int) -> list[Sample]:
    """Return the treatment's sample and its own controls'."""
    return [Sample.of(values) for values in found.pair(arm)]
