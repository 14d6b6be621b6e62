"""The prior of a latent Gaussian model."""

from typing import NamedTuple

from ptw.arrays import Floats


class GaussianMixture(NamedTuple):
    """Each node of the mixture has a weight, a mean (P,) and a covariance (P, P)."""

    log_weights: Floats
    means: Floats
    covariances: Floats
