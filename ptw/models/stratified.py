"""The posterior of each treatment's effect over the strata of the analysis.

Each stratum has a posterior of its own, and the strata share each arm's prior equally. The effect
is the mean of the strata's differences, with Mantel and Haenszel's weights. For times to an event
it is a hazard ratio that is common to the strata.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ptw.arrays import Floats
from ptw.models.contract import Model
from ptw.outcomes.contract import Likelihood
from ptw.parts.cells import Cells
from ptw.parts.comparisons import BENEFIT, HARM
from ptw.parts.controls import strata
from ptw.parts.data import Data


class StratifiedPosterior:
    """It compares each treatment with the first arm, as a `Posterior` does."""

    def __init__(self, model: Model, data: Data) -> None:
        parts = strata(data)
        model = _with_share_of_prior(model, 1 / len(parts))
        self._model = model
        self._fits: list[Any] = [
            model.fit(Cells.of_arms(part.assigned, part.counts)) for part in parts
        ]
        #: (arms, strata, size)
        self._responses = np.stack([part.counts.responses * 1.0 for part in parts], axis=1)

    @staticmethod
    def words(model: Model) -> str:
        """Describe the posterior, in a sentence."""
        if model.likelihood is Likelihood.EXPONENTIAL:
            said = "Each stratum has its own constant hazard, and the hazard ratio is common to all"
        else:
            said = (
                "Each stratum has its own posterior, and the effect is the mean of the strata's "
                "differences, with Mantel–Haenszel weights"
            )
        if np.any(model.prior.parameters):
            said += "; the strata share each arm's prior equally"
        return f"{said}."

    def better(self, margin: float = 0.0) -> Floats:
        """Return (treatments, size): P(treatment − control > margin)."""
        return self._beyond(BENEFIT, margin)

    def worse(self, margin: float = 0.0) -> Floats:
        """Return (treatments, size): P(control − treatment > margin)."""
        return self._beyond(HARM, margin)

    def _beyond(self, sign: int, margin: float) -> Floats:
        exceeds = {
            Likelihood.BINOMIAL: self._rates_exceed,
            Likelihood.MULTINOMIAL: self._utilities_exceed,
            Likelihood.NORMAL: self._means_exceed,
            Likelihood.EXPONENTIAL: self._hazards_exceed,
        }[self._model.likelihood]
        pairs = ([0, arm] if sign == BENEFIT else [arm, 0] for arm in range(1, self._arms))
        return np.array([exceeds(pair, margin) for pair in pairs])

    @property
    def _arms(self) -> int:
        return len(self._responses)

    # Each of the following gives P(second of the pair − first > margin).

    def _rates_exceed(self, pair: list[int], margin: float) -> Floats:
        a, b = self._parameters(pair)
        return self._betas_exceed(pair, margin, a, b, np.zeros(a.shape), np.ones(a.shape))

    def _utilities_exceed(self, pair: list[int], margin: float) -> Floats:
        from ptw.numerics.standardized import as_scaled_beta

        betas = as_scaled_beta(self._parameters(pair), self._model.outcome.utilities)
        return self._betas_exceed(pair, margin, *betas)

    def _betas_exceed(
        self, pair: list[int], margin: float, a: Floats, b: Floats, low: Floats, span: Floats
    ) -> Floats:
        from ptw.numerics.standardized import betas_above

        weights = self._weights(pair)
        signed = np.concatenate([-weights, weights])
        a, b, low, span = map(np.concatenate, (a, b, low, span))
        cut = np.asarray(margin * sum(weights) - sum(signed * low))
        return betas_above(a, b, signed * span, cut)

    def _means_exceed(self, pair: list[int], margin: float) -> Floats:
        from scipy.special import ndtr

        means, variances = self._parameters(pair)
        variance = variances[0] + variances[1]
        weights = np.where(np.isnan(variance), 0, self._weights(pair))
        excess = sum(weights * (means[1] - means[0] - margin))
        spread = sum(weights**2 * np.nan_to_num(variance))
        return np.asarray(ndtr(excess / np.sqrt(np.where(spread > 0, spread, np.nan))))

    def _hazards_exceed(self, pair: list[int], margin: float) -> Floats:
        from ptw.numerics.standardized import log_hazard_ratio_above

        # Where longer is better, the better arm is the one with the lower hazard.
        events, exposure = self._parameters(pair[::-1] if self._fits[0].sign > 0 else pair)
        return log_hazard_ratio_above(events, exposure, margin)

    def _parameters(self, pair: list[int]) -> Floats:
        """Return the posteriors' parameters: (parameters, 2, strata, size)."""
        return np.stack([np.array(fit.parameters)[:, pair] for fit in self._fits], axis=2)

    def _weights(self, pair: list[int]) -> Floats:
        """Return Mantel and Haenszel's weights (strata, size), which need not add up to 1."""
        first, second = self._responses[pair]
        return np.asarray(first * second / np.maximum(first + second, 1))


def _with_share_of_prior(model: Model, share: float) -> Model:
    shared = copy.copy(model)
    if parameters := model.prior.parameters:
        scaled = tuple(tuple(share * value for value in arm) for arm in parameters)
        shared.prior = replace(model.prior, parameters=scaled)
    return shared
