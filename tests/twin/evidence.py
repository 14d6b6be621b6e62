"""The responses known at a look, and each treatment's comparison with its controls."""

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from twin.inference import rank_z, wald_error
from twin.patients import Patient
from twin.rules import mean


class Sample(NamedTuple):
    """A number of responses and their mean. Adjusted controls need not be a whole number."""

    size: float
    mean: float


@cache
def least_squares(cells, arm, control):
    """Return each response's weight in the arm's effect, or None if that cannot be estimated.

    `cells` has the arm and the period of each response.
    """
    arms, periods = (sorted(set(column)) for column in zip(*cells, strict=True))
    design = np.array([[k == a for a in arms] + [t == p for p in periods] for k, t in cells], float)
    contrast = np.array([(k == arm) - (k == control) for k in arms] + [0] * len(periods))
    weights = contrast @ np.linalg.pinv(design, rcond=1e-10)
    return weights if np.allclose(weights @ design, contrast) else None


def score_parts(control, treated):
    """Return the treatment's excess of successes, and its hypergeometric variance."""
    m, n, pooled = len(control), len(treated), mean(control + treated)
    return sum(treated) - n * pooled, m * n * pooled * (1 - pooled) / (m + n - 1)


class Evidence:
    def __init__(self, protocol, patients):
        """`patients` are those whose responses are known."""
        self.protocol, self.patients = protocol, patients

    @classmethod
    def of_lists(cls, protocol, responses):
        arms = protocol.arms
        return cls(protocol, [Patient(k, y, alongside=arms) for k in arms for y in responses[k]])

    @cached_property
    def responses(self):
        return [[p.outcome for p in self.patients if p.arm == k] for k in self.protocol.arms]

    def controls(self, arm):
        controls = [p for p in self.patients if p.arm == self.protocol.control]
        if self.protocol.controls == "concurrent":
            return [p for p in controls if arm in p.alongside]
        return controls

    def pair(self, arm):
        """Return the responses of the arm's controls, and its own."""
        return [p.outcome for p in self.controls(arm)], self.responses[arm]

    def strata(self, arm):
        """Return such a pair for each stratum that has both."""
        stratum = self.protocol.stratum_of_the_test
        groups = self.controls(arm), [p for p in self.patients if p.arm == arm]
        pairs = [
            [[p.outcome for p in group if stratum(p.levels) == level] for group in groups]
            for level in {stratum(p.levels) for p in self.patients}
        ]
        return [pair for pair in pairs if all(pair)]

    def samples(self, arm):
        """Return the controls and the treatment, or None if they cannot be compared.

        Adjusted controls are the sample that would give the effect of least squares and its
        variance.
        """
        control, treated = self.pair(arm)
        if not control or not treated:
            return None
        own = Sample(len(treated), mean(treated))
        if self.protocol.controls != "adjusted":
            return Sample(len(control), mean(control)), own
        cells = tuple((p.arm, p.period) for p in self.patients)
        weights = least_squares(cells, arm, self.protocol.control)
        if weights is None:
            return None
        effect = weights @ [p.outcome for p in self.patients]
        level = round(own.mean - effect, 12)
        if self.protocol.binary:
            level = min(max(level, 0), 1)
        return Sample(round(1 / (weights @ weights - 1 / own.size), 12), level), own

    def z(self, arm):
        """Return the statistic of the design's test, or None if it does not exist."""
        analysis = self.protocol.analysis
        test = analysis.get("test", "wald")
        if test == "mann-whitney":
            return rank_z(*self.pair(arm))
        if "stratify" in analysis:
            return self.stratified_score(arm) if test == "score" else self.stratified_wald(arm)
        samples = self.samples(arm)
        if samples is None:
            return None
        control, treated = samples
        if analysis.get("known_sd"):
            sd = self.protocol.scenario["treatments"].get("sd", 1)
            error = sd * math.sqrt(1 / control.size + 1 / treated.size)
        elif test == "score":
            pooled = sum(s.size * s.mean for s in samples) / (control.size + treated.size)
            error = math.sqrt(pooled * (1 - pooled) * (1 / control.size + 1 / treated.size))
        elif self.protocol.binary:
            error = math.sqrt(sum(s.mean * (1 - s.mean) / s.size for s in samples))
        else:
            error = wald_error(*self.pair(arm), binary=False)
        return (treated.mean - control.mean) / error if error and error > 1e-7 else None

    def stratified_score(self, arm):
        """Return Cochran, Mantel and Haenszel's z."""
        parts = [score_parts(*pair) for pair in self.strata(arm)]
        variance = sum(variance for _, variance in parts)
        return sum(excess for excess, _ in parts) / math.sqrt(variance) if variance else None

    def stratified_wald(self, arm):
        """Return the z of the differences in means, under Mantel and Haenszel's weights."""
        difference = variance = 0
        for control, treated in self.strata(arm):
            if not self.protocol.binary and min(len(control), len(treated)) < 2:
                continue
            weight = len(control) * len(treated) / (len(control) + len(treated))
            difference += weight * (mean(treated) - mean(control))
            variance += (weight * (wald_error(control, treated, self.protocol.binary) or 0)) ** 2
        return difference / math.sqrt(variance) if variance > 1e-14 else None
