"""What is true in a scenario: the arms' means, the effects, and which null hypotheses hold."""

from typing import NamedTuple

import numpy as np

from ptw.analyses.contract import Judgement
from ptw.arrays import Array, Floats
from ptw.numerics.scales import Scale
from ptw.outcomes.margin import effects_on
from ptw.parts.comparisons import BENEFIT, HARM
from ptw.scenario.scenario import Scenario
from ptw.world.population import Population


class TrueNulls(NamedTuple):
    """Each is (comparisons, size): whether a claim of benefit, or of harm, is a type I error."""

    benefit: Array
    harm: Array

    def toward(self, sign: int) -> Array:
        return self.benefit if sign == BENEFIT else self.harm

    def rejected_by(self, claims: Judgement) -> Array:
        """Return (size,): whether each trial makes any type I error."""
        errors = (claims.better & self.benefit) | (claims.worse & self.harm)
        return np.asarray(errors.any(axis=0))


def overall_means(scenario: Scenario, means: Floats | None = None) -> Floats:
    """Return each arm's mean (arms, size), over all patients where its effect differs by level."""
    means = np.array(scenario.means)[:, None] if means is None else means
    if not scenario.interacts:
        return means
    return Population(scenario).truth(means, np.array([scenario.patients]))


def true_merits(scenario: Scenario, means: Floats | None = None) -> Floats:
    """Return the truth as `Comparisons` takes it, from these `overall_means` or the scenario's.

    With a control, an arm's merit is its effect. With none, no margin is set, and its mean serves.
    """
    means = overall_means(scenario) if means is None else means
    if scenario.treatments.control is None:
        return means
    effects = overall_effects(scenario, means)
    return np.vstack([np.zeros_like(effects[:1]), effects])


def overall_effects(scenario: Scenario, means: Floats | None = None) -> Floats:
    """Return (arms − 1, size): each later arm's benefit over the first, from `overall_means`.

    It is on the scale of the design's margins.
    """
    means = overall_means(scenario) if means is None else means
    if (scale := scenario.null_margins.scale) is not Scale.OUTCOME:
        return effects_on(scale, scenario.outcome, means)
    if scenario.interacts:
        return scenario.outcome.marginal_effects(means)
    return scenario.outcome.effects(means)


def true_nulls(scenario: Scenario, means: Floats | None = None) -> TrueNulls:
    """Return which null hypotheses hold, at these `overall_means` or the scenario's."""
    merits = true_merits(scenario, means)
    return _nulls_at(scenario, merits)


def _nulls_at(scenario: Scenario, merits: Floats) -> TrueNulls:
    nulls = [scenario.comparisons.true_nulls(merits, sign) for sign in (BENEFIT, HARM)]
    if scenario.test and scenario.test.pools_treatments:  # its one null is that all of them hold
        nulls = [np.broadcast_to(rows.all(axis=0), rows.shape) for rows in nulls]
    return TrueNulls(*nulls)


def false_claims(scenario: Scenario, claims: Judgement, means: Floats | None = None) -> Array:
    """Return (2, size): whether each trial makes a false claim of benefit, and one of harm.

    After a promotion, a claim is judged against the control that it was made against.
    """
    merits = true_merits(scenario, means)
    if claims.reference is not None:
        merits = np.broadcast_to(merits, claims.reference.shape)
        merits = merits - np.take_along_axis(merits, claims.reference, axis=0)
    nulls = _nulls_at(scenario, merits)
    benefit = claims.better & nulls.benefit
    harm = claims.worse & nulls.harm
    return np.array([benefit.any(axis=0), harm.any(axis=0)])
