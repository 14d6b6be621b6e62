"""The scales on which two arms can be compared. On each of them, higher is better."""

from enum import Enum, auto

import numpy as np

from ptw.arrays import Floats

#: A probability of 0 is taken to be this, so that two arms that both have it are equal.
_LEAST = 1e-300


class Scale(Enum):
    """An effect is the difference between two arms' values on one of these scales."""

    #: The outcome's own: a probability, a mean, a mean utility, or a log hazard.
    OUTCOME = auto()
    #: A regression's linear predictor. For successes and categories, it is the log odds.
    PREDICTOR = auto()
    #: The log of the probability of success.
    LOG_SUCCESS = auto()
    #: Minus the log of the probability of failure.
    LOG_FAILURE = auto()


def on_scale(success: Floats, scale: Scale) -> Floats:
    """Convert probabilities of success to a scale."""
    if scale is Scale.OUTCOME:
        return success
    log_success = np.log(np.maximum(success, _LEAST))
    log_failure = np.log(np.maximum(1 - success, _LEAST))
    if scale is Scale.PREDICTOR:
        return np.asarray(log_success - log_failure)
    return np.asarray(log_success if scale is Scale.LOG_SUCCESS else -log_failure)


def slope_of_scale(success: Floats, scale: Scale) -> Floats:
    """Return the derivative of `on_scale`, or NaN where the scale has no finite value."""
    divisor = np.ones(np.shape(success))
    if scale in (Scale.PREDICTOR, Scale.LOG_SUCCESS):
        divisor = divisor * success
    if scale in (Scale.PREDICTOR, Scale.LOG_FAILURE):
        divisor = divisor * (1 - success)
    return np.asarray(1 / np.where(divisor > 0, divisor, np.nan))
