"""What a test's z says about the effect in one real trial: its standard error, and its limits.

An effect here is a benefit, on the scale that `scale_of_effects` gives.
"""

import math
from collections.abc import Callable

import numpy as np

from ptw.analyses.contract import Test
from ptw.arrays import Floats
from ptw.numerics.scales import Scale
from ptw.parts.controls import strata
from ptw.parts.data import Data

#: A difference in proportions is sought no nearer to 1 than this.
_WIDEST = 1 - 1e-9


def scale_of_effects(test: Test) -> Scale:
    return test.null_margin.scale if test.margin else test.limits_scale


def standard_errors(test: Test, data: Data) -> Floats | None:
    """Return (treatments,): the denominator of each statistic; None if the test has none."""
    if test.standard_error(data) is None:
        return None

    def over_strata(compared: Data) -> Floats:
        if not test.sums_over_strata:
            return np.asarray(test.standard_error(compared))
        weights = variances = np.zeros(())
        for stratum in strata(compared):
            score, variance = test.score(stratum)
            undefined = np.isnan(score) | np.isnan(variance)
            weights = weights + np.where(undefined, 0, test.information(stratum))
            variances = variances + np.where(undefined, 0, variance)
        return np.asarray(np.sqrt(variances) / np.where(weights > 0, weights, np.nan))

    return test.each_comparison(data, over_strata)[:, 0]


def limits_at(test: Test, data: Data, row: int, bound: float) -> tuple[float, float] | None:
    """Return the effects at which this row's z would be `bound`, and −`bound`.

    The answer is None if the test has no standard error, and NaN where it is undefined.
    """
    errors = standard_errors(test, data)
    if errors is None:
        return None

    def of_the_row(measure: Callable[[Data], Floats], judge: Test = test) -> float:
        return float(judge.each_comparison(data, measure)[row, 0])

    def z_at_margin(margin: float) -> float:
        other = type(test)(test.keys.but(margin=margin), test.setting)
        return of_the_row(other.z, other)

    def z_of(statistic: float) -> float:
        statistics = np.full((len(errors), 1), statistic)
        return of_the_row(lambda compared: test.as_z(statistics, compared))

    statistic = of_the_row(test.combined)
    if math.isnan(statistic):
        return math.nan, math.nan
    if test.error_follows_margin:
        lower = _root(lambda margin: bound - z_at_margin(margin), -_WIDEST, _WIDEST)
        upper = _root(lambda margin: -bound - z_at_margin(margin), -_WIDEST, _WIDEST)
        return lower, upper
    critical = math.sinh(_root(lambda x: min(z_of(math.sinh(x)), 1e3) - bound, -5, 40))
    lower, upper = test.margin + errors[row] * (statistic + np.array([-critical, critical]))
    return float(lower), float(upper)


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Return where a rising function is 0, or the nearer end if it never is."""
    from scipy.optimize import brentq

    if not rising(low) < 0:
        return low
    if not rising(high) > 0:
        return high
    return float(brentq(rising, low, high, xtol=1e-10))
