"""The information, 1/SE², of a test at each look. It gives the correlations of the looks' z's.

Every look's SE is taken at the latest estimates of the arms' variances. Each look's own would be
noisy enough, in a small trial, to raise the type I error.
"""

import numpy as np

from ptw.analyses.contract import Test
from ptw.arrays import Floats
from ptw.parts.controls import strata
from ptw.parts.data import Data


def reached(test: Test, data: Data) -> Floats:
    """Return (2, treatments, size): the information if the arms vary alike, and their imbalance.

    The imbalance is the treatment's excess of responses over the control, as a share of both.
    """
    parts = strata(data) if test.sums_over_strata else [data]
    weights = [_zero_if_undefined(test.information(part)) for part in parts]
    information = sum(weights)
    excess = sum(
        weight * _imbalance(test, part) for weight, part in zip(weights, parts, strict=True)
    )
    return np.array([information, excess / np.maximum(information, 1e-300)])


def variance_gap(test: Test, data: Data) -> Floats:
    """Return (treatments, size): the control's variance less the treatment's, over their sum."""
    n, n_control = test.comparisons.pair(data.counts.responses)
    share = test.shared(data)[0]
    control = share * n_control
    treatment = (1 - share) * n
    gap = (control - treatment) / np.maximum(control + treatment, 1e-300)
    return _zero_if_undefined(gap)


def at_variances(information: Floats, imbalance: Floats, gap: Floats) -> Floats:
    """Return 1/SE², up to a factor that all looks share."""
    return information / np.maximum(1 + gap * imbalance, 1e-9)


def _zero_if_undefined(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def _imbalance(test: Test, data: Data) -> Floats:
    n, n_control = test.comparisons.pair(data.counts.responses * 1.0)
    return np.asarray((n - n_control) / np.maximum(n + n_control, 1))
