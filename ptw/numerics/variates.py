"""From uniform numbers to other distributions."""

import numpy as np

from ptw.arrays import Floats, kernel
from ptw.numerics.unrolled import Table, Value, columns, unrolled

_ROOT_HALF, _LOG_TWO = np.sqrt(0.5).view(np.int64), np.log(2)
_SERIES = tuple(2 / power for power in range(19, 0, -2))


def minus_log(uniform: Value) -> Value:
    """With it as m / 2^e and m near 1, log m is the series of 2 artanh((m − 1) / (m + 1))."""
    bits = uniform.recast()
    e: Value = (~bits + (_ROOT_HALF + 2**52)) >> 52
    m = (bits + (e << 52)).recast()
    ratio = (m - 1.0) / (m + 1.0)
    square = ratio * ratio
    series = square * _SERIES[0] + _SERIES[1]
    for coefficient in _SERIES[2:]:
        series = series * square + coefficient
    whole: Value = e * _LOG_TWO
    return whole - ratio * series


@unrolled
def _each(uniform: Table) -> None:
    for some in columns(uniform):
        uniform[some] = minus_log(uniform[some])


@kernel
def exponential(uniform: Floats) -> Floats:
    """Write −log over each number in (0, 1). NumPy's log vectorizes only with AVX-512."""
    _each(uniform)
    return uniform
