"""Ordered categories. A response is its category's place, from 0 for the worst."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data.trial_data import TrialData
from ptw.errors import InputError
from ptw.numerics.contrasts import upper_quantile, utility_above
from ptw.outcomes.contract import Outcome
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.real_trial.estimates import Estimates
from ptw.real_trial.request import Request, read_utilities
from ptw.real_trial.responses.comparisons import (
    add_prob_best,
    add_prob_better,
    add_stratified_differences,
    against_controls,
)
from ptw.real_trial.responses.contract import OrdinaryTest, ResponseType, outcome_of

if TYPE_CHECKING:
    from ptw.numerics.independent import IndependentPosterior


def categories_in(outcome: Outcome | None) -> int:
    """Return the number of categories that the outcome counts, or 0 if it has none."""
    counted = outcome.start(1).categories if outcome else None
    return 0 if counted is None else len(counted)


def numbered(data: TrialData, count: int) -> TrialData:
    """Read numbers as a design's categories, if the data show whether they run from 0 or 1."""
    values = set(data.response[~np.isnan(data.response)].tolist())
    starts = [start for start in (0, 1) if values <= set(range(start, start + count))]
    where = f"{data.source}, column {data.outcome_column!r}"
    if len(starts) != 1 or data.event is not None:
        raise InputError(
            f"{where}: does not show which value is which of the design's {count} categories; "
            "list them, worst first, with --ordered"
        )
    labels = tuple(str(starts[0] + place) for place in range(count))
    warning = f"{where}: {labels[0]} is taken as the worst; if it is not, give --ordered"
    return replace(
        data,
        kind="ordered",
        response=data.response - starts[0],
        labels=labels,
        warnings=(*data.warnings, warning),
    )


class OrderedResponse(ResponseType):
    name = "ordered"
    picture = "categories"
    statistics = ("mann-whitney", "difference")
    options = ("prior", "margin", "utilities", "future", "threshold")
    intervals = "equal-tailed credible"
    footnote = "The difference is the posterior mean of that in mean utility."

    def __init__(self, lower: bool, labels: tuple[str, ...], request: Request) -> None:
        super().__init__(lower, labels, request)
        self._labels = labels
        self._requested_utilities = read_utilities(request.utilities, len(labels))

    def own_outcome(self, names: tuple[str, ...]) -> Outcome:
        return outcome_of(self.keys({}, False), names)

    def keys(self, design: Mapping[str, Any], binary: bool) -> dict[str, Any]:
        return {"utilities": self._requested_utilities}

    def fits(self, outcome: Outcome) -> bool:
        return categories_in(outcome) == len(self._labels)

    def count(self, found: Estimates) -> dict[str, Array]:
        data = found.patient_data
        arms = len(found.names)
        return {
            f"category.{label}": np.bincount(data.arm[data.response == place], minlength=arms)
            for place, label in enumerate(self._labels)
        }

    def _utilities(self, found: Estimates) -> Floats:
        """Return the score that the outcome gives to one response in each category."""
        assert found.outcome is not None
        places: Array = np.arange(len(self._labels), dtype=found.outcome.kind)
        counts = found.outcome.start(len(places))
        found.outcome.add(counts, np.zeros(len(places), np.int8), places, None)
        return np.asarray(counts.total[0])

    def model_counts(self, found: Estimates, seen: Data | None) -> Counts:
        utilities = self._utilities(found)
        table = np.array(list(self.count(found).values()))[:, found.control_first]
        total = np.asarray(utilities @ table)[:, None]
        squares = np.asarray(utilities**2 @ table)[:, None]
        return Counts(table.sum(axis=0)[:, None], total, squares, table[..., None])

    def estimate(self, found: Estimates, request: Request, seen: Data | None) -> None:
        if found.model is None:  # every figure here is a posterior's, and a shared model gives them
            return
        utilities = self._utilities(found)
        posterior = found.fit(self.model_counts(found, seen))
        tail = (1 - found.level) / 2
        if found.model.prior.parameters:  # a user's own outcome has a normal posterior instead
            for arm, row in enumerate(np.argsort(found.control_first)):
                found.add("utility", arm, *_mean_utility(posterior, row, utilities, tail))
        add_prob_best(found, posterior)
        compared = against_controls(found, posterior, seen)
        add_prob_better(found, compared, seen)
        if found.basis.stratify:
            add_stratified_differences(found, lambda places: utilities[places.astype(np.intp)])
            return
        for row, arm in enumerate(found.treatments):
            found.add("difference", arm, *_difference(compared[row], row, tail))
        found.labels["difference"] = found.basis.label(found.basis.controls)

    def ordinary(self, statistic: str) -> tuple[str, OrdinaryTest]:
        return super().ordinary(self.statistics[0])

    def reading(self, found: Estimates) -> str:
        utilities = ", ".join(f"{utility:.4g}" for utility in self._utilities(found))
        return (
            f"Outcome: {found.patient_data.outcome_column}, from worst to best "
            f"{', '.join(self._labels)}, with the utilities {utilities}."
        )

    def columns(self, level: str) -> dict[str, str]:
        return {"utility": f"Posterior mean utility ({level} interval)"}


def _mean_utility(
    dirichlet: IndependentPosterior, row: int, utilities: Floats, tail: float
) -> tuple[float, ...]:
    """Return the posterior mean of one arm's mean utility, and its exact limits."""
    mean = dirichlet.mean[row, 0]
    sd = np.sqrt(dirichlet.variance[row, 0])
    above = partial(utility_above, np.array(dirichlet.parameters)[:, row, 0], utilities)
    return mean, *(upper_quantile(above, chance, mean, sd) for chance in (1 - tail, tail))


def _difference(posterior: IndependentPosterior, row: int, tail: float) -> tuple[float, ...]:
    """Return the posterior mean of one treatment's gain in utility, and its limits."""
    mean = posterior.mean[row + 1, 0] - posterior.mean[0, 0]
    sd = np.sqrt(posterior.variance[row + 1, 0] + posterior.variance[0, 0])

    def above(margin: float) -> float:
        return float(posterior.better(margin)[row, 0])

    return mean, *(upper_quantile(above, chance, mean, sd, 1e-7) for chance in (1 - tail, tail))
