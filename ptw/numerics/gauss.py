"""The quadrature rule for one panel."""

from functools import cache

import numpy as np

from ptw.arrays import Floats


@cache
def gauss_rule(order: int) -> tuple[Floats, Floats, Floats]:
    """Return Gauss and Legendre's nodes on (0, 1), their weights, and their running weights.

    Running weight [i, j] is that of node i in the integral from 0 up to node j.
    """
    legendre = np.polynomial.legendre
    x, weights = legendre.leggauss(order)
    basis = np.linalg.inv(legendre.legvander(x, order - 1))
    running = legendre.legval(x, legendre.legint(basis, lbnd=-1)) / 2
    return (x + 1) / 2, weights / 2, np.ascontiguousarray(running)
