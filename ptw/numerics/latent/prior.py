"""The prior of a model's coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptw.arrays import Floats

#: A direction with no variance gets this share of the largest, so that it has a precision.
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class GaussianMixture:
    """A finite mixture of Gaussians, each of which is a node."""

    #: (nodes,). The weights need not sum to 1.
    log_weights: Floats
    #: (nodes, coefficients)
    means: Floats
    #: (nodes, coefficients, coefficients). They may be singular.
    covariances: Floats

    @cached_property
    def precisions(self) -> Floats:
        """Return each node's inverse covariance."""
        covariances = np.asarray(self.covariances, float)
        # Working on correlations keeps the coefficients' units out of the test for singularity.
        variances = np.diagonal(covariances, axis1=1, axis2=2)
        sds = np.sqrt(np.where(variances > 0, variances, 1.0))
        scales = sds[:, :, None] * sds[:, None, :]
        values, vectors = np.linalg.eigh(covariances / scales)
        values = np.maximum(values, _LEAST_VARIANCE * np.maximum(values[:, -1:], 1.0))
        return np.asarray((vectors / values[:, None, :]) @ vectors.swapaxes(1, 2) / scales)
