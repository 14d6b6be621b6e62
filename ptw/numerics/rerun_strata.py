"""Stratified statistics of many allocations of the same patients, for a randomization test.

Each compares one treatment with arm 0 within every stratum, and sums over the strata. A stratum
that lacks either arm adds nothing, and a statistic to which none adds is NaN. Positive means that
the treatment's values are higher.

- "difference": the mean of the strata's differences in means, with Mantel and Haenszel's weights.
- "successes": the treatment's successes less those expected in each stratum. It is the same sum,
  not divided by the weights.
- "mann-whitney": van Elteren's (1960) z, with midranks and the correction for ties.
- "log-rank": the stratified log-rank z.
"""

import math

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.statistics import snap_rows


class StratifiedPatients:
    """The patients of some trials, sorted by stratum, and within each from the highest value."""

    def __init__(self, kind: str, values: Floats, events: Array | None, strata: Array) -> None:
        """Take arrays (patients, trials). A patient whose value is NaN is left out."""
        self._kind = kind
        negated = np.negative(values.T, dtype=float, order="C")
        if kind in ("mann-whitney", "log-rank"):
            snap_rows(negated, np.argsort(negated, axis=1))
        # Those who are left out go last, in a stratum of their own.
        strata = np.where(np.isnan(negated), np.iinfo(np.int16).max, strata.T)
        events = np.ones(values.shape, bool) if events is None else events
        self._order = np.ascontiguousarray(np.lexsort((negated, strata)))
        self._known = np.count_nonzero(~np.isnan(negated), axis=1)
        self._values: Floats = self._sorted(-negated)
        self._events = self._sorted(events.T)
        self._strata = self._sorted(strata.astype(np.int16))

    def _sorted(self, by_patient: Array) -> Array:
        return np.ascontiguousarray(np.take_along_axis(by_patient, self._order, axis=1))

    def statistic(self, arms: Array, owner: Array, treatment: int) -> Floats:
        """Return (columns,), from `arms` (patients, columns) and each column's trial, `owner`."""
        way = {"mann-whitney": _VAN_ELTEREN, "log-rank": _LOG_RANK}.get(self._kind, _MEANS)
        total, scale = _sums(
            way,
            np.ascontiguousarray(arms.T),
            np.ascontiguousarray(owner),
            treatment,
            self._order,
            self._known,
            self._values,
            self._events,
            self._strata,
        )
        scale = np.where(scale > 0, scale, np.nan)
        if self._kind == "successes":
            return np.where(np.isnan(scale), np.nan, total)
        return np.asarray(total / (scale if way == _MEANS else np.sqrt(scale)))


_MEANS, _VAN_ELTEREN, _LOG_RANK = range(3)


@kernel
def _sums(
    way: int,
    arms: Array,
    owner: Array,
    treatment: int,
    order: Array,
    known: Array,
    values: Floats,
    events: Array,
    strata: Array,
) -> Floats:
    """Return (2, columns): the sum of the strata's scores, and of their weights or variances."""
    sums = np.zeros((2, len(owner)))
    treated = np.empty(order.shape[1])
    control = np.empty(order.shape[1])
    for column in range(len(owner)):
        trial = owner[column]
        for place in range(known[trial]):
            arm = arms[column, np.uintp(order[trial, place])]
            treated[place] = arm == treatment
            control[place] = arm == 0
        start = 0
        for end in range(1, known[trial] + 1):
            if end < known[trial] and strata[trial, end] == strata[trial, start]:
                continue
            stratum = treated[start:end], control[start:end], values[trial, start:end]
            if way == _MEANS:
                score, scale = _weighted_difference(*stratum)
            elif way == _VAN_ELTEREN:
                score, scale = _weighted_rank_sum(*stratum)
            else:
                score, scale = _log_rank(*stratum, events[trial, start:end])
            sums[0, column] += score
            sums[1, column] += scale
            start = end
    return sums


@kernel
def _weighted_difference(treated: Floats, control: Floats, values: Floats) -> tuple[float, float]:
    n = n_control = total = control_total = 0.0
    for patient in range(len(values)):
        n += treated[patient]
        n_control += control[patient]
        total += treated[patient] * values[patient]
        control_total += control[patient] * values[patient]
    both = max(n + n_control, 1.0)
    return (total * n_control - control_total * n) / both, n * n_control / both


@kernel
def _weighted_rank_sum(treated: Floats, control: Floats, values: Floats) -> tuple[float, float]:
    """Return the treatment's net wins over n + 1, and the variance of that."""
    n = n_control = higher = higher_control = net_wins = spread = 0.0
    previous = math.nan
    for patient in range(len(values)):
        if values[patient] != previous:
            higher = n
            higher_control = n_control
        previous = values[patient]
        net_wins += control[patient] * higher - treated[patient] * higher_control
        # These terms add up to (n³ − Σ tie³) / 3, with nothing to cancel.
        above = higher + higher_control
        spread += (treated[patient] + control[patient]) * above * (2 * (n + n_control) + 1 - above)
        n += treated[patient]
        n_control += control[patient]
    both = n + n_control
    variance = spread * n * n_control / max(both * (both - 1), 1.0)
    return net_wins / (both + 1), variance / (both + 1) ** 2


@kernel
def _log_rank(
    treated: Floats, control: Floats, times: Floats, events: Array
) -> tuple[float, float]:
    """Return the treatment's expected less observed events, and the variance of that."""
    n = n_control = ended = control_ended = spared = variance = 0.0
    # From the longest time down, the patients passed so far are those at risk.
    for patient in range(len(times)):
        n += treated[patient]
        n_control += control[patient]
        ended += treated[patient] * events[patient]
        control_ended += control[patient] * events[patient]
        if patient + 1 < len(times) and times[patient + 1] == times[patient]:
            continue
        at_risk = n + n_control
        all_ended = ended + control_ended
        if all_ended > 0 and at_risk > 1:
            spared += (control_ended * n - ended * n_control) / at_risk
            balance = n * n_control / at_risk**2
            variance += balance * all_ended * (at_risk - all_ended) / (at_risk - 1)
        ended = control_ended = 0.0
    return spared, variance
