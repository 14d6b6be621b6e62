"""The other endpoints of a real trial, put at their estimates so that it can be simulated."""

from typing import Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.numerics.statistics import snap_ties
from ptw.numerics.survival import kaplan_meier
from ptw.outcomes.contract import Outcome
from ptw.parts.data import Data
from ptw.parts.endpoint_names import EARLY
from ptw.parts.record import Record
from ptw.real_trial.inversion.fitted_arms import fitted_arms
from ptw.scenario.scenario import Scenario

#: A patient's interval on the primary is integrated at so many points.
_POINTS = 16
_STRONGEST = 0.99
#: With fewer patients who have both endpoints, the correlation stays as the design gives it.
_FEWEST_PAIRS = 10


def endpoints_at_estimates(scenario: Scenario, data: Data, record: Record) -> dict[str, Any] | None:
    """Return the trial's keys `endpoint` and `early`, or None if an endpoint has no estimate."""
    records = record.endpoints or {}
    listed = []
    for keys in scenario.trial.endpoint:
        own = scenario.of(keys.name)
        if own.score:
            listed.append(keys)
            continue
        truth = fitted_arms(own, data.of(keys.name)).as_estimated()
        if truth is None:
            return None
        primary = _ranks(record, scenario.outcome, scenario.censored)
        other = _ranks(records[keys.name], own.outcome, own.censored)
        correlation = latent_correlation(primary, other)
        if correlation is not None:
            keys = keys.model_copy(update={"correlation": correlation})
        listed.append(keys.measuring(own.outcome_kind, truth.keys))
    early = scenario.trial.early
    if early:
        early = early.model_copy(update=_early_at_estimates(scenario, record, records[EARLY]))
    return {"endpoint": tuple(listed), "early": early}


def _early_at_estimates(scenario: Scenario, final: Record, early: Record) -> dict[str, Any]:
    """Return the keys of `[early]` that say how often it agrees with each final response."""
    both = ~(final.lost | early.lost)
    agrees = early.response == final.response

    def agreement(response: int) -> Any:
        counted = both & (final.response == response)
        overall = (agrees[counted].sum() + 0.5) / (counted.sum() + 1)
        patients = np.bincount(final.arm[counted], minlength=scenario.arms)
        agreeing = np.bincount(final.arm[counted & agrees], minlength=scenario.arms)
        # Each arm gets one more patient like those of all the arms, in case it has none.
        return scenario.treatments.as_listed(((agreeing + overall) / (patients + 1)).tolist())

    return {"success": None, "link": None, "sensitivity": agreement(1), "specificity": agreement(0)}


def _ranks(record: Record, outcome: Outcome, censored: bool) -> Floats:
    """Return (2, patients): the least and most that each one's quantile in their arm can be.

    Higher is better. Ties and censoring leave a wide interval, and no response leaves NaN.
    """
    ranks = np.full((2, len(record.arm)), np.nan)
    arms = np.where(record.lost[:, 0], -1, record.arm[:, 0])
    for arm in np.unique(arms[arms >= 0]):
        patients = arms == arm
        values = snap_ties(record.response[patients, 0].astype(float))
        exact: Array = np.ones(len(values), bool)
        if censored and record.event is not None:
            exact = record.event[patients, 0]
        distinct, above = kaplan_meier(values, exact)
        place = distinct[1:].searchsorted(values)
        before, after = 1 - above[place], 1 - above[place + 1]
        ranks[:, patients] = np.where(exact, [before, after], [after, np.ones(len(values))])
    return ranks if outcome.time_sign > 0 else 1 - ranks[::-1]


def latent_correlation(first: Floats, second: Floats) -> float | None:
    """Return the likeliest correlation of two normal variables, seen only as intervals of ranks."""
    from scipy.optimize import minimize_scalar
    from scipy.special import ndtr, ndtri

    informative = (np.ptp(first, axis=0) < 1) & (np.ptp(second, axis=0) < 1)
    if informative.sum() < _FEWEST_PAIRS:
        return None
    low, high = first[:, informative]
    spaced = (np.arange(_POINTS)[:, None] + 0.5) / _POINTS
    points = ndtri((low + spaced * (high - low)).clip(1e-9, 1 - 1e-9))
    limits = ndtri(second[:, None, informative])

    def deviance(correlation: float) -> float:
        below, up_to = ndtr((limits - correlation * points) / np.sqrt(1 - correlation**2))
        return -float(np.log((up_to - below).mean(axis=0) + 1e-12).sum())

    return float(minimize_scalar(deviance, bounds=(-_STRONGEST, _STRONGEST), method="bounded").x)
