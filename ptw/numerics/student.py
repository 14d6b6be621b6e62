"""The normal deviate that has the p-value of a t statistic, quickly."""

import numpy as np

from ptw.arrays import Floats, kernel

#: From so many degrees of freedom, the series is right to 1e-8 wherever t² is no more than they.
_LEAST_DF = 15


def t_as_z(t: Floats, degrees_of_freedom: Floats) -> Floats:
    """Use Hill's (1970) series where it holds, since Student's distribution is far slower."""
    df = np.ascontiguousarray(np.broadcast_to(degrees_of_freedom, t.shape))
    ratio = t * t / np.maximum(df, 1)
    z = _series(np.log1p(ratio).ravel(), df.ravel()).reshape(t.shape)
    beyond = (df < _LEAST_DF) | (ratio > 1)
    if beyond.any():
        from scipy.special import ndtri, stdtr

        z[beyond] = ndtri(stdtr(df[beyond], -np.abs(t[beyond])))
    return np.copysign(z, t)


@kernel
def _series(logs: Floats, df: Floats) -> Floats:
    z = np.empty(len(logs))
    for i in range(len(z)):
        y = (df[i] - 0.5) * logs[i]
        b = 48 * (df[i] - 0.5) ** 2
        correction = (((0.4 * y + 3.3) * y + 24) * y + 85.5) / (0.8 * y * y + 100 + b)
        z[i] = ((y + 3 - correction) / b + 1) * np.sqrt(y)
    return z
