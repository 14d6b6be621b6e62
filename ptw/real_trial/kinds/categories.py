"""Ordered categories. A response is its category's place, from 0 for the worst."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data import TrialData
from ptw.errors import InputError
from ptw.numerics.contrasts import exceeded, utility_above
from ptw.outcomes.contract import Outcome
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.real_trial.kinds.contract import (
    Kind,
    Ordinary,
    add_chances,
    add_stratified_differences,
    fitted,
    outcome_of,
    own_controls,
)
from ptw.real_trial.request import Request, read_utilities

if TYPE_CHECKING:
    from ptw.numerics.posterior import Posterior
    from ptw.real_trial.findings import Findings


def categories_in(outcome: Outcome | None) -> int:
    """How many it counts; 0 if it keeps no such counts."""
    counted = outcome.start(1).categories if outcome else None
    return 0 if counted is None else len(counted)


def numbered(data: TrialData, count: int) -> TrialData:
    """Numbers as a design's categories, if the data show whether they run from 0 or from 1."""
    values = set(data.response[~np.isnan(data.response)].tolist())
    starts = [start for start in (0, 1) if values <= set(range(start, start + count))]
    where = f"{data.source}, column {data.outcome_column!r}"
    if len(starts) != 1 or data.event is not None:
        raise InputError(
            f"{where}: does not show which value is which of the design's {count} categories; "
            "list them, worst first, with --ordered"
        )
    labels = tuple(str(starts[0] + place) for place in range(count))
    doubt = f"{where}: {labels[0]} is taken as the worst; if it is not, give --ordered"
    return replace(
        data, kind="ordered", response=data.response - starts[0], labels=labels,
        warnings=(*data.warnings, doubt),
    )  # fmt: skip


def _difference(posterior: Posterior, row: int, tail: float) -> tuple[float, ...]:
    """The posterior mean of one treatment's gain in utility, and its limits."""
    means, variances = posterior.mean[:, 0], posterior.variance[:, 0]
    mean, sd = means[row + 1] - means[0], np.sqrt(variances[row + 1] + variances[0])

    def beyond(margin: float) -> float:
        return float(posterior.better(margin)[row, 0])

    return mean, *(exceeded(beyond, p, mean, sd, 1e-7) for p in (1 - tail, tail))


class Categories(Kind):
    name, picture = "ordered", "categories"
    statistics = ("mann-whitney", "difference")
    options = "prior margin utilities"
    intervals = "equal-tailed credible"
    footnote = "The difference is the posterior mean of that in mean utility."

    def __init__(self, lower: bool, labels: tuple[str, ...], request: Request) -> None:
        super().__init__(lower, labels, request)
        self._labels, self._scores = labels, read_utilities(request.utilities, len(labels))

    def keys(self, design: Mapping[str, Any], binary: bool) -> dict[str, Any]:
        return {"utilities": self._scores}

    def own_outcome(self, names: tuple[str, ...]) -> Outcome:
        return outcome_of(self.keys({}, False), names)

    def fits(self, outcome: Outcome) -> bool:
        return categories_in(outcome) == len(self._labels)

    def count(self, found: Findings) -> dict[str, Array]:
        data, arms = found.patient_data, len(found.names)
        return {
            f"category.{label}": np.bincount(data.arm[data.response == place], minlength=arms)
            for place, label in enumerate(self._labels)
        }

    def _utilities(self, found: Findings) -> Floats:
        """What the outcome makes of one response in each category."""
        assert found.outcome is not None
        places: Array = np.arange(len(self._labels), dtype=found.outcome.kind)
        counts = found.outcome.start(len(places))
        found.outcome.add(counts, np.zeros(len(places), np.int8), places, None)
        return np.asarray(counts.total[0])

    def estimate(self, found: Findings, request: Request, seen: Data | None) -> None:
        model, order = found.model, found.control_first
        assert model is not None
        table, utilities = (
            np.array(list(self.count(found).values()))[:, order],
            self._utilities(found),
        )
        sums = (np.asarray(utilities**power @ table)[:, None] for power in (1, 2))
        counts = Counts(table.sum(axis=0)[:, None], next(sums), next(sums), table[..., None])
        posterior, tail = fitted(model, counts), (1 - found.level) / 2
        means, sds = posterior.mean[:, 0], np.sqrt(posterior.variance[:, 0])
        for arm, place in enumerate(np.argsort(order) if model.prior.parameters else ()):
            above = partial(
                utility_above, table[:, place] + model.prior.parameters[place], utilities
            )
            limits = (exceeded(above, p, means[place], sds[place]) for p in (1 - tail, tail))
            found.add("utility", arm, means[place], *limits)
        add_chances(found, counts, seen)
        if found.basis.stratify:
            add_stratified_differences(found, lambda places: utilities[places.astype(np.intp)])
            return
        own = own_controls(found, seen)
        for row, arm in enumerate(found.treatments):
            compared = fitted(model, own[row]) if own else posterior
            found.add("difference", arm, *_difference(compared, row, tail))
        found.labels["difference"] = found.basis.label(found.basis.controls)

    def ordinary(self, statistic: str) -> tuple[str, Ordinary]:
        return super().ordinary(self.statistics[0])

    def reading(self, found: Findings) -> str:
        scores = ", ".join(f"{score:.4g}" for score in self._utilities(found))
        return (
            f"Outcome: {found.patient_data.outcome_column}, from worst to best "
            f"{', '.join(self._labels)}, with the utilities {scores}."
        )

    def columns(self, level: str) -> dict[str, str]:
        return {"utility": f"Posterior mean utility ({level} interval)"}
