"""The quadrature rule for one panel."""

from functools import cache

import numpy as np

from ptw.arrays import Floats


@cache
def gauss_rule(order: int) -> tuple[Floats, Floats, Floats]:
    """Gauss–Legendre on (0, 1): nodes, weights, and [i, j], i's weight in the integral up to j."""
    legendre = np.polynomial.legendre
    x, weights = legendre.leggauss(order)
    basis = np.linalg.inv(legendre.legvander(x, order - 1))
    running = legendre.legval(x, legendre.legint(basis, lbnd=-1)) / 2
    return (x + 1) / 2, weights / 2, np.ascontiguousarray(running)
