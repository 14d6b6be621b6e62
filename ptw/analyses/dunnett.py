"""Dunnett's single-step method, for treatments that share all of their controls or only some.

Two statistics' correlation is the product of their loadings on their controls' means, times the
correlation of those means. Where that is always 1 the level is a one-dimensional integral.
"""

from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array, Floats

#: Controls' means that are correlated more than this are the same.
_SAME = 1 - 1e-6


@dataclass(frozen=True)
class DunnettFamily:
    """The statistics of some trials, of which the largest is held to the level.

    An undefined statistic is 0 with no loading, so that it keeps its part of the level.
    """

    #: (treatments, size): t or z, signed so that higher is stronger if the test is one-sided.
    statistic: Floats
    #: (treatments, size): the z with the same p-value, which serves where controls differ.
    z: Floats
    #: (treatments, size): the root of the controls' share of each statistic's variance.
    loadings: Floats
    #: (treatments, size): infinite for a z.
    degrees_of_freedom: Floats
    #: (treatments, treatments, size): the correlation of the controls' means, unless it is 1.
    overlap: Floats | None
    sides: int

    def p_values(self) -> Floats:
        """Return the least level at which each treatment is rejected."""
        from ptw.numerics.dunnett import dunnett_p

        shared, apart = self._trials()
        p = np.empty(self.statistic.shape)
        p[:, shared] = dunnett_p(*self._one_factor(shared), self.sides)
        if len(apart):
            unadjusted = self._unadjusted(apart)
            p[:, apart] = self._adjusted(apart, unadjusted, unadjusted > 0)
        return p

    def rejects(self, alpha: float) -> Array:
        """Return `p_values` ≤ `alpha`, integrating only where Bonferroni's bound leaves it open."""
        from ptw.numerics.dunnett import dunnett_rejects

        shared, apart = self._trials()
        rejected = np.empty(self.statistic.shape, bool)
        rejected[:, shared] = dunnett_rejects(*self._one_factor(shared), alpha, self.sides)
        if len(apart):
            p = self._unadjusted(apart)
            unsettled = (p <= alpha) & (p * len(p) > alpha)
            rejected[:, apart] = self._adjusted(apart, p, unsettled) <= alpha
        return rejected

    def _trials(self) -> tuple[Array | slice, Array]:
        """Return the trials whose treatments share all their controls, and the others."""
        if self.overlap is None:
            return slice(None), np.empty(0, np.intp)
        both_defined = self.loadings[:, None] * self.loadings > 0
        apart = (both_defined & (self.overlap < _SAME)).any(axis=(0, 1))
        return np.flatnonzero(~apart), np.flatnonzero(apart)

    def _one_factor(self, trials: Array | slice) -> tuple[Floats, Floats, Floats]:
        loadings = self.loadings[:, trials]
        degrees_of_freedom = self.degrees_of_freedom[:, trials]
        # A treatment that never opened has none, and must not take the others'.
        fewest = np.where(loadings > 0, degrees_of_freedom, degrees_of_freedom.max(axis=0))
        return self.statistic[:, trials], loadings, fewest.min(axis=0)

    def _unadjusted(self, trials: Array) -> Floats:
        from scipy.special import ndtr

        z = self.z[:, trials]
        return np.asarray(2 * ndtr(-np.abs(z)) if self.sides == 2 else ndtr(-z))

    def _adjusted(self, trials: Array, p: Floats, wanted: Array) -> Floats:
        """Adjust the `wanted` p-values."""
        from scipy.special import ndtri

        from ptw.numerics.largest_normal import times_as_likely

        assert self.overlap is not None
        own = trials[np.nonzero(wanted)[1]]
        loadings = self.loadings[:, own]
        correlations = loadings[:, None] * loadings * self.overlap[..., own]
        correlations[np.diag_indices(len(p))] = 1
        cuts = -ndtri(p[wanted] / self.sides)
        adjusted = p.copy()
        adjusted[wanted] *= times_as_likely(cuts, correlations.transpose(2, 0, 1), self.sides == 2)
        return np.minimum(adjusted, 1)
