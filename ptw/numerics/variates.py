"""From uniform numbers to other distributions."""

from collections.abc import Sequence

import numpy as np

from ptw.arrays import Floats, kernel
from ptw.numerics.unrolled import Table, Value, columns, smaller, unrolled, where

_ROOT_HALF = np.sqrt(0.5).view(np.int64)
_LOG_TWO = np.log(2)
_MANTISSA_BITS = 52
_SERIES = tuple(2 / power for power in range(19, 0, -2))
#: Wichura's (1988) AS 241: a numerator and a denominator for the middle, and for the tails.
_MIDDLE = (
    (2509.0809287301226727, 33430.575583588128105, 67265.770927008700853, 45921.953931549871457,
     13731.693765509461125, 1971.5909503065514427, 133.14166789178437745, 3.387132872796366608),
    (5226.495278852854561, 28729.085735721942674, 39307.89580009271061, 21213.794301586595867,
     5394.1960214247511077, 687.1870074920579083, 42.313330701600911252, 1.0),
)  # fmt: skip
_TAILS = (
    (7.7454501427834140764e-4, 0.0227238449892691845833, 0.24178072517745061177,
     1.27045825245236838258, 3.64784832476320460504, 5.7694972214606914055,
     4.6303378461565452959, 1.42343711074968357734),
    (1.05075007164441684324e-9, 5.475938084995344946e-4, 0.0151986665636164571966,
     0.14810397642748007459, 0.68976733498510000455, 1.6763848301838038494,
     2.05319162663775882187, 1.0),
)  # fmt: skip


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Evaluate a polynomial, whose highest coefficient is first."""
    total = x * coefficients[0] + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


def _mantissa_and_exponent(x: Value) -> tuple[Value, Value]:
    """Return m from √½ to √2 and a whole e, such that x = m / 2^e, from the bits of x."""
    bits = x.recast()
    e = (~bits + (_ROOT_HALF + 2**_MANTISSA_BITS)) >> _MANTISSA_BITS
    return (bits + (e << _MANTISSA_BITS)).recast(), e


def minus_log(uniform: Value) -> Value:
    """Return −log of numbers in (0, 1), in `unrolled` code.

    With a number as m / 2^e and m near 1, log m is the series of 2 artanh((m − 1) / (m + 1)).
    """
    m, e = _mantissa_and_exponent(uniform)
    ratio = (m - 1.0) / (m + 1.0)
    series = _polynomial(ratio * ratio, _SERIES)
    whole: Value = e * _LOG_TWO
    return whole - ratio * series


@unrolled
def _each_exponential(uniform: Table) -> None:
    for some in columns(uniform):
        uniform[some] = minus_log(uniform[some])


@kernel
def exponential(uniform: Floats) -> Floats:
    """Write −log over each number in (0, 1). NumPy's log vectorizes only with AVX-512."""
    _each_exponential(uniform)
    return uniform


def normal_quantile(uniform: Value) -> Value:
    """Do as `normal` does, in `unrolled` code."""
    off = uniform - 0.5
    middle = off * off * -1.0 + 0.180625
    tail = minus_log(smaller(uniform, uniform * -1.0 + 1.0)).root() - 1.6
    top, bottom = (
        where(middle < 0.0, _polynomial(tail, far), _polynomial(middle, near))
        for near, far in zip(_MIDDLE, _TAILS, strict=True)
    )
    quantile: Value = where(middle < 0.0, where(off < 0.0, -1.0, 1.0), off) * top / bottom
    return quantile


@unrolled
def _each_normal(uniform: Table) -> None:
    for some in columns(uniform):
        uniform[some] = normal_quantile(uniform[some])


@kernel
def normal(uniform: Floats) -> Floats:
    """Write its normal quantile over each number, which is at least 1.4e-11 from 0 and 1."""
    _each_normal(uniform)
    return uniform
