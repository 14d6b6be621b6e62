"""The scales on which a search compares and smooths figures."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ptw.arrays import Floats

#: An exact probability is taken to be at least this far from 0 and 1.
_LEAST_CHANCE = 1e-9


class FigureScale(NamedTuple):
    """A figure is taken as a probit if it is a probability, or else as a log if it is positive."""

    probit: bool
    log: bool

    @staticmethod
    def of(figures: Floats, limit: float) -> "FigureScale":
        """Return the scale that suits a column's figures and its limit, which may be NaN."""
        values = np.append(figures, limit)
        values = values[~np.isnan(values)]
        probit = bool(((values >= 0) & (values <= 1)).all())
        return FigureScale(probit, log=not probit and bool((values > 0).all()))

    def scaled(self, figures: Floats, trials: Floats | None = None) -> Floats:
        """Return figures on this scale. A probability of 0 or 1 is moved in by half a trial."""
        if self.probit:
            least = _LEAST_CHANCE if trials is None else 0.5 / (trials + 1)
            return np.asarray(ndtri(np.clip(figures, least, 1 - least)))
        return np.log(np.maximum(figures, 1e-300)) if self.log else figures

    def errors(self, figures: Floats, errors: Floats, trials: Floats) -> Floats:
        """Return the figures' Monte Carlo errors on this scale, by the delta method."""
        if self.probit:
            density = np.exp(-(self.scaled(figures, trials) ** 2) / 2) / np.sqrt(2 * np.pi)
            return np.asarray(np.maximum(errors, 0.7 / (trials + 1)) / density)
        return errors / figures if self.log else errors

    def unscaled(self, scaled: Floats) -> Floats:
        if self.probit:
            return np.asarray(ndtr(scaled))
        return np.exp(scaled) if self.log else scaled
