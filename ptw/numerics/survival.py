"""Times to an event: what is known of many trials at a calendar time, and one trial's curve.

For many trials, `arm` (−1 if never enrolled), `time` (from entry to the event or loss) and `event`
are (patients, size), `entry` is that or (patients, 1), and `now` is (size,) and may be inf. A
patient is left out if entry > now, and censored at now − entry if entry + time > now. The patients
may be in any order.
"""

import math
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.follow_up import FollowUp, known_so_far, sorted_by_stratum, sorted_by_time
from ptw.numerics.log_rank_network import log_rank_by_network, suits_a_network
from ptw.numerics.risk_sets import compare_arms
from ptw.numerics.statistics import snap_ties


class SurvivalComparison(NamedTuple):
    """Each treatment is compared with the control, from those arms alone: (arms − 1, size)."""

    score: Floats  # the treatment's expected events less its observed ones
    variance: Floats
    events: Array
    log_ratio: Floats  # Cox's estimate, treatment over control; NaN if infinite or not fitted
    error: Floats  # its standard error


def compare_survival(
    arm: Array,
    entry: Floats,
    time: Floats,
    event: Array,
    now: Floats,
    arms: int,
    log_ratio: float = 0.0,
    fit: bool = False,
    stratum: Array | None = None,
) -> SurvivalComparison:
    """Return the log-rank score at `log_ratio`, and if `fit`, Cox's model with Efron's ties.

    Times that differ by rounding alone are tied. The null multiplies the weight of each treated
    patient at risk by the hazard ratio, and keeps the log-rank variance's factor for ties. With
    each patient's `stratum` (patients, size), the strata have risk sets of their own.
    """
    patients = FollowUp.of(arm, entry, time, event, now)
    found = np.full((len(SurvivalComparison._fields), arms - 1, arm.shape[1]), np.nan)
    if stratum is not None:
        for chunk in sorted_by_stratum(patients, arms, stratum):
            compare_arms(*chunk, math.exp(log_ratio), fit, found)
    elif fit or not suits_a_network(patients):
        for chunk in sorted_by_time(patients, arms):
            compare_arms(*chunk, math.exp(log_ratio), fit, found)
    else:
        found[:3] = log_rank_by_network(patients, arms, math.exp(log_ratio))
    score, variance, events, estimate, error = found
    return SurvivalComparison(score, variance, events.astype(np.int32), estimate, error)


def exposure_at(
    arm: Array, entry: Floats, time: Floats, event: Array, now: Floats, arms: int
) -> tuple[Array, Floats]:
    """Return each arm's events seen, and its patients' total time at risk: (arms, size)."""
    events = np.zeros((arms, arm.shape[1]), np.int32)
    exposure = np.zeros(events.shape)
    _add_exposure(*FollowUp.of(arm, entry, time, event, now), events, exposure)
    return events, exposure


@kernel
def _add_exposure(
    arm: Array,
    entry: Floats,
    time: Floats,
    event: Array,
    now: Floats,
    events: Array,
    exposure: Floats,
) -> None:
    own_entries = entry.shape[1] > 1
    for patient in range(len(arm)):
        for trial in range(len(now)):
            given = arm[patient, trial]
            entered = entry[patient, trial if own_entries else 0]
            if given >= 0 and entered <= now[trial]:
                at_risk, seen = known_so_far(
                    entered, time[patient, trial], event[patient, trial], now[trial]
                )
                events[given, trial] += seen
                exposure[given, trial] += at_risk


def kaplan_meier(times: Floats, event: Array) -> tuple[Floats, Floats]:
    """Return time 0 and each distinct time, and the estimated share with no event by then."""
    distinct, at_risk, events = _life_table(times, event)
    return np.append(0.0, distinct), np.append(1.0, np.cumprod(1 - events / at_risk))


def median_survival(times: Floats, event: Array, level: float = 0.95) -> tuple[float, float, float]:
    """Return the Kaplan–Meier median and its confidence limits, each NaN if it is not reached.

    The limits are where Greenwood's band, on the log(−log) scale, comes down to a half (Brookmeyer
    and Crowley, 1982). If the curve is a half from one event to the next, the median is midway.
    """
    from scipy.special import ndtri

    at, at_risk, events = _life_table(times, event)
    some = events > 0
    at, at_risk, events = at[some], at_risk[some], events[some]
    survival = np.cumprod(1 - events / at_risk)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.sqrt(np.cumsum(events / (at_risk * (at_risk - events)))) / -np.log(survival)
    power = np.exp(ndtri((1 + level) / 2) * error)

    def first(reached: Array, otherwise: float = math.nan) -> float:
        return float(at[reached][0]) if reached.any() else otherwise

    half = first(survival < 0.5 + 1e-12)
    return (
        (half + first(survival < 0.5 - 1e-12, half)) / 2,
        first((survival**power <= 0.5) | (survival == 0)),
        first(survival ** (1 / power) <= 0.5),
    )


def _life_table(times: Floats, event: Array) -> tuple[Floats, Array, Array]:
    """Return each distinct time, the patients at risk then, and their events."""
    distinct, which, leaving = np.unique(snap_ties(times), return_inverse=True, return_counts=True)
    at_risk = len(times) - np.cumsum(leaving) + leaving
    return distinct, at_risk, np.bincount(which, event, len(distinct))
