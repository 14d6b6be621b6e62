"""The effects of the covariates that a design adjusts for, fitted so that it can be simulated."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from ptw.arrays import Array, Floats
from ptw.outcomes.contract import Likelihood, likelihood_of
from ptw.parts.data import Data
from ptw.parts.record import Record
from ptw.real_trial.inversion.ordering import strata_of
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Covariate

#: A normal prior with this SD keeps a log ratio finite where a level has one outcome only.
_PRIOR_SD = 2.5


class FittedCovariates:
    """Each level shifts a patient toward benefit, by a regression on the arms and the levels.

    A shift is in the mean, the log odds or the log hazard. Over the patients, its mean is 0.
    """

    def __init__(self, scenario: Scenario, data: Data) -> None:
        self._scenario = scenario
        #: By the covariate's place: each level's share of the patients, and its shift.
        self._shares: dict[int, Floats] = {}
        self._shifts: dict[int, Floats] = {}
        layout = strata_of(scenario)
        if not layout.covariates:
            return
        record = known_patients(data)
        levels = record.levels[:, layout.covariates, 0].T
        indicators = [np.eye(count)[own] for count, own in zip(layout.levels, levels, strict=True)]
        columns = np.hstack([*indicators, np.eye(scenario.arms)[record.arm[:, 0]]])
        coefficients = np.split(_regression(scenario, record, columns), np.cumsum(layout.levels))
        for place, marked, shifts in zip(layout.covariates, indicators, coefficients, strict=False):
            self._shares[place] = marked.mean(axis=0)
            self._shifts[place] = shifts - shifts @ self._shares[place]

    def keys(self) -> tuple[Covariate, ...]:
        """Return the trial's covariates, with these effects and frequencies."""
        covariates = list(self._scenario.trial.covariate)
        for place, shifts in self._shifts.items():
            effects = self._scenario.outcome.effect_sign * shifts
            fitted = covariates[place].with_shifts(tuple(effects.tolist()), None)
            frequencies = tuple(self._shares[place].tolist())
            covariates[place] = fitted.model_copy(update={"frequencies": frequencies})
        return tuple(covariates)

    def of_patients(self, record: Record) -> Floats:
        """Return the shift of each patient of one trial."""
        each = (shifts[record.levels[:, place, 0]] for place, shifts in self._shifts.items())
        return np.asarray(sum(each, np.zeros(len(record.arm))))

    def unshifted(self, chances: Floats) -> Floats:
        """Return the chances that, once each patient's log odds are shifted, average to these."""
        if not self._shifts:
            return chances
        from scipy.special import expit

        shifts = reduce(np.add.outer, self._shifts.values()).ravel()
        shares = reduce(np.multiply.outer, self._shares.values()).ravel()
        low = np.full(chances.shape, -40.0)
        high = -low
        for _ in range(45):
            middle = (low + high) / 2
            too_high = expit(middle[..., None] + shifts) @ shares > chances
            low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
        return np.asarray(expit(low))


def known_patients(data: Data) -> Record:
    """Return the patients of one trial who have a response, or a time as it stands now."""
    record = data.patients()
    if data.now is not None:
        record = record.censored(data.entries(), data.now)
    known = ~record.lost[:, 0]
    event = None if record.event is None else record.event[known]
    arrays = (record.arm, record.response, record.lost, record.levels)
    arm, response, lost, levels = (array[known] for array in arrays)
    return Record(arm, response, lost, levels, event=event)


def _regression(scenario: Scenario, record: Record, columns: Floats) -> Floats:
    """Return the coefficients of these columns (patients, coefficients), higher being better."""
    response = record.response[:, 0].astype(float)
    likelihood = likelihood_of(scenario.outcome)
    if likelihood is Likelihood.NORMAL:
        return np.asarray(np.linalg.lstsq(columns, response - response.mean(), rcond=None)[0])
    if likelihood is Likelihood.EXPONENTIAL:
        assert record.event is not None
        return -scenario.outcome.time_sign * _cox(columns, response, record.event[:, 0])
    return _proportional_odds(columns, np.unique(response, return_inverse=True)[1])


def _cox(columns: Floats, times: Floats, event: Array) -> Floats:
    order = np.argsort(times)
    first_at_risk = times[order].searchsorted(times[event])

    def log_likelihood(coefficients: Floats) -> float:
        predictor = columns @ coefficients
        at_risk = np.logaddexp.accumulate(predictor[order][::-1])[::-1]
        return float(predictor[event].sum() - at_risk[first_at_risk].sum())

    return _likeliest(log_likelihood, columns.shape[1], np.empty(0))


def _proportional_odds(columns: Floats, category: Array) -> Floats:
    """Fit the log odds of a higher category. With two categories, it is a logistic regression."""
    from scipy.special import expit, logit

    count = columns.shape[1]

    def log_likelihood(parameters: Floats) -> float:
        cuts = np.concatenate([[-np.inf], np.sort(parameters[count:]), [np.inf]])
        predictor = columns @ parameters[:count]
        chances = expit(cuts[category + 1] - predictor) - expit(cuts[category] - predictor)
        return float(np.log(chances + 1e-300).sum())

    cuts = logit(np.bincount(category).cumsum()[:-1] / len(category))
    return _likeliest(log_likelihood, count, cuts)


def _likeliest(log_likelihood: Callable[[Floats], float], count: int, cuts: Floats) -> Floats:
    """Return the first `count` parameters at the mode. The others start at `cuts`."""
    from scipy.optimize import minimize

    def loss(parameters: Floats) -> float:
        penalty = np.square(parameters[:count] / _PRIOR_SD).sum() / 2
        return float(penalty - log_likelihood(parameters))

    return np.asarray(minimize(loss, np.append(np.zeros(count), cuts), method="BFGS").x[:count])
