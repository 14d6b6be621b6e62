"""The null truth of a design that decides by subgroup, with every level on its own boundary.

Errors are likeliest there. One effect for all the levels would miss it, if the margin is not on the
scale on which levels act, or if the levels are judged against different margins or values.
"""

from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from ptw.arrays import Floats
from ptw.outcomes.contract import Likelihood, likelihood_of
from ptw.outcomes.margin import effects_on
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.hypotheses import Assertion, Claim
from ptw.results.truth import effects_add_on_predictor, overall_effects, true_merits
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import changed

#: How far a level is moved at most: as a log ratio, or for a measurement in its own units.
_FARTHEST_RATIO = 12.0
_FARTHEST_MEAN = 1e12
#: A level that is this near its boundary is on it.
_ON_BOUNDARY = 1e-10


def on_boundary_by_level(null: Scenario, sign: int, endpoints: frozenset[str]) -> Scenario:
    """Move each level to the boundary of the claims with this sign that are about these endpoints.

    The `null` has one effect in all its levels. It is itself returned if none need move.
    """
    place = null.decided_by
    if place is None or null.endpoint != PRIMARY or null.comparisons.among_arms:
        return null
    if not null.treatments.first and null.comparisons.excesses(true_merits(null), sign).any():
        return null  # it is a value that was asked for, and not the weakest benchmark
    covariate = null.trial.covariate[place]
    effects = covariate.effects or (0.0,) * len(covariate.levels)
    shifts = tuple(
        _shift_to_boundary(null, effect, _boundary(null, level, sign, endpoints))
        for level, effect in enumerate(effects)
    )
    if not any(shifts):
        return null
    covariates = list(null.trial.covariate)
    if null.treatments.first:
        interaction = dict.fromkeys(null.names[1:], shifts)
        covariates[place] = covariate.with_shifts(covariate.effects, interaction)
    else:
        covariates[place] = covariate.with_shifts(shifts, None)
    return changed(null, covariate=tuple(covariates))


def _claims_in(null: Scenario, level: int) -> Iterator[Claim]:
    """Yield the claims that are about a level's patients, alone or with others."""
    stopping, division = null.stopping, null.division
    assert stopping is not None and division is not None
    if null.test:
        yield null.test.claim()
    for decision in stopping.keyed_decisions().values():
        if not decision.keys.by:
            yield decision.claim()
    for scope, rule in zip(division.scopes, stopping.scope_rules, strict=True):
        if level in scope.levels:
            yield from rule.claims()


def _boundary(null: Scenario, level: int, sign: int, endpoints: frozenset[str]) -> float | None:
    """Return a level's weakest margin, or with no control its benchmark; None with no claim."""
    claims = (claim for claim in _claims_in(null, level) if claim.keys() == endpoints)
    assertions = [claim[PRIMARY] for claim in claims]
    if not assertions:
        return None
    weakest = reduce(Assertion.joined, assertions)
    limits = weakest.margins if null.treatments.first else weakest.benchmarks
    return None if limits is None else limits.toward(sign)


def _shift_to_boundary(null: Scenario, effect: float, boundary: float | None) -> float:
    """Return what to add to a level's treatments, given that level's `effect` on every arm."""
    if boundary is None:
        return 0.0
    outcome = null.outcome
    has_control = null.treatments.first
    means = np.array(null.means)[:, None]

    def excess(shift: float) -> float:
        shifts = np.full(means.shape, effect)
        shifts[has_control:] += shift
        return _merit(null, outcome.expected(means, outcome.effect_sign * shifts)) - boundary

    if has_control and effects_add_on_predictor(null):
        gap = boundary - float(overall_effects(null)[0, 0])
        return outcome.effect_sign * gap if abs(gap) > _ON_BOUNDARY else 0.0
    is_measured = likelihood_of(outcome) is Likelihood.NORMAL
    return _root(excess, _FARTHEST_MEAN if is_measured else _FARTHEST_RATIO)


def _merit(null: Scenario, means: Floats) -> float:
    """Return the last arm's effect at these means, or with no control its mean."""
    if not null.treatments.first:
        return float(means[-1, 0])
    if null.censored:
        return float(null.outcome.marginal_effects(means)[-1, 0])
    return float(effects_on(null.null_margins.scale, null.outcome, means)[-1, 0])


def _root(excess: Callable[[float], float], farthest: float) -> float:
    """Return the shift that leaves no excess, or the nearest to it that can be had."""
    from scipy.optimize import brentq

    if abs(excess(0.0)) <= _ON_BOUNDARY:
        return 0.0
    if excess(-farthest) * excess(farthest) > 0:
        return min(-farthest, farthest, key=lambda shift: abs(excess(shift)))
    return float(brentq(excess, -farthest, farthest, xtol=1e-13, maxiter=500))
