import numpy as np
from scipy import special

from ptw.numerics.variates import normal


def test_normal_quantiles_are_scipys_over_all_that_a_stream_gives():
    tail = np.geomspace(2.0**-33, 0.5, 5001)
    uniform = np.concatenate([tail, 1 - tail, [0.075, 0.925], np.linspace(0.001, 0.999, 999)])
    np.testing.assert_allclose(normal(uniform.copy()), special.ndtri(uniform), 1e-14, 1e-16)
