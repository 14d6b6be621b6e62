"""From uniform numbers to other distributions."""

import numpy as np

from ptw.arrays import Floats, kernel

_ROOT_HALF, _LOG_TWO = np.sqrt(0.5).view(np.int64), np.log(2)
_SERIES = tuple(2 / power for power in range(19, 0, -2))


@kernel
def exponential(uniform: Floats) -> Floats:
    """Write −log over each number in (0, 1). NumPy's log vectorizes only with AVX-512.

    With the number as m · 2^e and m near 1, log m is the series of 2 artanh((m − 1) / (m + 1)).
    """
    for i in range(len(uniform)):
        bits = np.float64(uniform[i]).view(np.int64)
        e = np.int32((bits - _ROOT_HALF) >> 32) >> 20
        m = np.int64(bits - (e << 52)).view(np.float64)
        ratio, series = (m - 1) / (m + 1), 0.0
        for coefficient in _SERIES:
            series = series * (ratio * ratio) + coefficient
        uniform[i] = -(e * _LOG_TWO + ratio * series)
    return uniform
