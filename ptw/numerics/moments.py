"""Summaries of many trials that merge, and the figures with Monte Carlo errors that they give."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ptw.arrays import Array, Floats, kernel

_QUANTILES = (5, 25, 50, 75, 95)
_LANES = 64


class Figure(NamedTuple):
    """A figure is one estimate of a metric, with its Monte Carlo standard error."""

    metric: str
    #: Empty for a figure of the whole trial.
    treatment: str
    estimate: float
    mcse: float = 0.0


@dataclass
class Summary:
    """A summary holds the moments of trials' values. Trials are counted, or have weights."""

    #: Metric, treatment, and what to report: "mean", "sd" (mean and SD) or "root" (of the mean).
    rows: list[tuple[str, str, str]] = field(default_factory=list)
    #: For each row: weight, mean, and the sums of the deviations' powers 2, 3 and 4.
    moments: list[tuple[float, ...]] = field(default_factory=list)
    #: The weight of each sample size, under a stopping rule.
    sizes: dict[int, float] = field(default_factory=dict)
    #: The weight of each pattern of the arms' counts, for their orderings.
    patterns: dict[int, float] = field(default_factory=dict)
    looks: LookSummary = field(default_factory=lambda: LookSummary())
    #: Sums by fold of trials, where the run is to be paired with another: see `folds`.
    folds: dict[tuple[int, int], Floats] = field(default_factory=dict)

    def add(
        self, metric: str, treatment: str, values: Array, weights: Floats, kind: str = "mean"
    ) -> None:
        """Add a row from a value for each trial, or one for all. Trials with NaN are left out."""
        self.rows.append((metric, treatment, kind))
        if len(values) < len(weights):
            self.moments.append((float(weights.sum()), float(values[0]), 0.0, 0.0, 0.0))
        else:
            self.moments.append(_moments(np.ascontiguousarray(values, np.float64), weights))

    def merge(self, other: Summary) -> None:
        """Take in the next block of trials (Pébay's formulas)."""
        if not self.rows:
            self.rows, self.moments = other.rows, other.moments
        else:
            self.moments = [
                _merged(*pair) for pair in zip(self.moments, other.moments, strict=True)
            ]
        _add_up(self.sizes, other.sizes)
        _add_up(self.patterns, other.patterns)
        _add_up(self.folds, other.folds)
        self.looks.merge(other.looks)

    def figures(self, *, exact: bool) -> list[Figure]:
        """Return the estimates and their errors, which are 0 if the weights are `exact`."""
        figures = []
        for (metric, treatment, kind), (n, mean, m2, _, m4) in zip(
            self.rows, self.moments, strict=True
        ):
            if n == 0:
                continue
            variance = m2 / n if exact else m2 / (n - 1) if n > 1 else math.nan
            error = 0.0 if exact else math.sqrt(variance / n)
            if kind == "root":
                mean = math.sqrt(mean)
                error = error / (2 * mean) if mean else error
            figures.append(Figure(metric, treatment, mean, error))
            if kind == "sd" and not math.isnan(variance):
                sd = math.sqrt(variance)
                error = 0.0
                if sd and not exact:  # the delta method, from the variance of a sample variance
                    error = math.sqrt(max(m4 / n - variance**2 * (n - 3) / (n - 1), 0) / n) / 2 / sd
                figures.append(Figure(f"{metric}_sd", treatment, sd, error))
        return figures + (self._quantiles(exact) if self.sizes else [])

    def _quantiles(self, exact: bool) -> list[Figure]:
        """Return the quantiles of the sample size."""
        sizes, weights = np.array(sorted(self.sizes.items())).T
        below = np.cumsum(weights) / weights.sum()
        trials = weights.sum()

        def quantile(level: float) -> float:
            return float(sizes[min(np.searchsorted(below, level - 1e-12), len(sizes) - 1)])

        figures = []
        for percent in _QUANTILES:
            level = percent / 100
            # A quarter of the interval between the order statistics two errors to each side.
            reach = 0 if exact else 2 * math.sqrt(level * (1 - level) / trials)
            error = (quantile(level + reach) - quantile(level - reach)) / 4
            figures.append(Figure(f"sample_size_q{percent:02}", "", quantile(level), error))
        return figures


@dataclass
class LookSummary:
    """This records what happened at each look, by the look's number from 0."""

    #: By look, metric and treatment: the weight of the trials in which it happened there.
    events: dict[tuple[int, str, str], float] = field(default_factory=dict)
    #: By look: a summary of the trials that held it.
    means: dict[int, Summary] = field(default_factory=dict)

    def merge(self, other: LookSummary) -> None:
        _add_up(self.events, other.events)
        for look, summary in other.means.items():
            self.means.setdefault(look, Summary()).merge(summary)

    def figures(self, trials: float, *, exact: bool) -> list[tuple[int, Figure]]:
        """Return each figure with its look, from 1. `trials` is the weight of all the trials."""
        found = []
        for (look, metric, treatment), weight in self.events.items():
            share = min(weight / trials, 1.0)
            error = math.sqrt(share * (1 - share) / (trials - 1)) if trials > 1 else math.nan
            found.append((look + 1, Figure(metric, treatment, share, 0.0 if exact else error)))
        for look, summary in self.means.items():
            found += [(look + 1, figure) for figure in summary.figures(exact=exact)]
        return sorted(found, key=lambda row: row[0])


def _add_up(ours: dict[Any, Any], theirs: dict[Any, Any]) -> None:
    for key, weight in theirs.items():
        ours[key] = ours.get(key, 0.0) + weight


def _merged(one: tuple[float, ...], other: tuple[float, ...]) -> tuple[float, ...]:
    """Return the weight, mean and sums of deviations' powers of two sets of trials together."""
    na, mean, a2, a3, a4 = one
    nb, mean_b, b2, b3, b4 = other
    if na == 0 or nb == 0:
        return other if na == 0 else one
    n = na + nb
    gap = mean_b - mean
    p, q = na / n, nb / n
    return (
        n,
        mean + gap * q,
        a2 + b2 + gap**2 * n * p * q,
        a3 + b3 + gap**3 * n * p * q * (p - q) + 3 * gap * (p * b2 - q * a2),
        a4
        + b4
        + gap**4 * n * p * q * (p * p - p * q + q * q)
        + 6 * gap**2 * (p * p * b2 + q * q * a2)
        + 4 * gap * (p * b3 - q * a3),
    )


@kernel
def _moments(values: Floats, weights: Floats) -> tuple[float, float, float, float, float]:
    """Return the weight, the mean, and the sums of the deviations' powers 2, 3 and 4."""
    # Sums run in a fixed number of lanes: they vectorize, in the same order on every processor.
    sums = np.zeros((5, _LANES))
    mean = 0.0 if math.isnan(values[0]) else values[0]  # a constant then has no rounding error
    for start in range(0, len(values), _LANES):
        x, w = values[start : start + _LANES], weights[start : start + _LANES]
        for lane in range(len(x)):
            known = not math.isnan(x[lane])
            sums[0, lane] += w[lane] if known else 0.0
            sums[1, lane] += w[lane] * (x[lane] - mean) if known else 0.0
    n = shift = m2 = m3 = m4 = 0.0
    for lane in range(_LANES):
        n += sums[0, lane]
        shift += sums[1, lane]
    mean += shift / n if n > 0 else 0.0
    for start in range(0, len(values), _LANES):
        x, w = values[start : start + _LANES], weights[start : start + _LANES]
        for lane in range(len(x)):
            gap = 0.0 if math.isnan(x[lane]) else x[lane] - mean
            square = w[lane] * gap * gap
            sums[2, lane] += square
            sums[3, lane] += square * gap
            sums[4, lane] += square * gap * gap
    for lane in range(_LANES):
        m2 = m2 + sums[2, lane]
        m3 = m3 + sums[3, lane]
        m4 = m4 + sums[4, lane]
    return n, mean, m2, m3, m4
