"""What is true in a scenario: the arms' means, the effects, and which null hypotheses hold."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ptw.analyses.contract import Judgement
from ptw.arrays import Array, Floats
from ptw.numerics.scales import Scale
from ptw.outcomes.margin import effects_on
from ptw.outcomes.score import mean_score
from ptw.parts.comparisons import BENEFIT, HARM
from ptw.parts.endpoint_names import PRIMARY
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


def means_in_subgroup(
    scenario: Scenario, means: Floats, covariate: int, shares: tuple[float, ...]
) -> Floats:
    """Return each arm's mean among patients in whom a covariate's levels have these shares."""
    patients = Population(scenario).in_subgroup(covariate, shares, averaged=bool(scenario.model))
    return patients.truth(means, np.array([scenario.patients]))


def _patients_claimed_for(scenario: Scenario) -> Population | None:
    """Return the patients whom the claims are about, unless the file's values are theirs."""
    subgroup = scenario.scope.patients if scenario.scope else None
    if subgroup is None and not scenario.interacts:
        return None
    patients = Population(scenario)
    if subgroup:
        patients = patients.in_subgroup(*subgroup, averaged=bool(scenario.model))
    by_ratio = scenario.null_margins.scale is not Scale.OUTCOME
    if scenario.decided_by is None and not (by_ratio or scenario.comparisons.against_values):
        return patients  # a difference is averaged over all that moves it
    return patients.as_in_the_file(scenario.decided_by)


def _given_means(scenario: Scenario, of_primary: Floats | None) -> Floats:
    """Return (arms, size): an endpoint's means, before any covariate moves them."""
    if scenario.endpoint == PRIMARY and of_primary is not None:
        return of_primary
    if scenario.primary is None or not scenario.score:
        return np.array(scenario.means)[:, None]
    terms = ((weight, scenario.primary.of(name)) for name, weight in scenario.score.items())
    return mean_score(
        (weight, one.outcome, _claimed_means(one, of_primary)) for weight, one in terms
    )


def _claimed_means(scenario: Scenario, of_primary: Floats | None) -> Floats:
    """Return (arms, size): an endpoint's means among the patients whom the claims are about."""
    means = _given_means(scenario, of_primary)
    patients = _patients_claimed_for(scenario)
    return means if patients is None else patients.truth(means, np.array([scenario.patients]))


def true_merits(scenario: Scenario, given: Floats | None = None) -> Floats:
    """Return the truth as `Comparisons` takes it.

    The primary's means are `given` as a file or a prior gives them, or are the scenario's. With a
    control, an arm's merit is its effect. With none, no margin is set, and its mean serves.
    """
    if scenario.treatments.control is None:
        return _claimed_means(scenario, given)
    effects = overall_effects(scenario, given)
    merits = np.vstack([np.zeros_like(effects[:1]), effects])
    return scenario.scope.true_merits(merits) if scenario.scope else merits


def overall_effects(scenario: Scenario, given: Floats | None = None) -> Floats:
    """Return (arms − 1, size): each later arm's benefit over the first, on the margins' scale.

    An odds or hazard ratio that all the patients share is that ratio. One taken from their means
    would lie nearer 1, or for hazards that change with time be no hazard ratio at all.
    """
    outcome = scenario.outcome
    scale = scenario.null_margins.scale
    means = _claimed_means(scenario, given)
    if not scenario.interacts:
        on_predictor = scale is Scale.PREDICTOR
        return effects_on(scale, outcome, _given_means(scenario, given) if on_predictor else means)
    if scale is Scale.OUTCOME:
        of_means = outcome.marginal_effects(means)
    else:
        of_means = effects_on(scale, outcome, means)
    if not effects_add_on_predictor(scenario):
        return of_means
    patients = _patients_claimed_for(scenario)
    assert patients is not None
    added = outcome.effect_sign * patients.common_interactions()
    shared = effects_on(scale, outcome, _given_means(scenario, given)) + added
    return np.where(np.isnan(added), of_means, shared)


def effects_add_on_predictor(scenario: Scenario) -> bool:
    """Say whether the margins are log odds or log hazard ratios, to which interactions add."""
    on_odds = scenario.null_margins.scale is Scale.PREDICTOR
    return on_odds or (scenario.censored and scenario.outcome.estimable)


def true_nulls(scenario: Scenario, given: Floats | None = None) -> TrueNulls:
    """Return which null hypotheses hold, with the means `given` as in `true_merits`.

    With claims on other endpoints, one holds if every claim in that direction would be false.
    """
    if scenario.hypotheses:
        by_sign = (
            [_nulls_on_any(one, None, given).toward(sign) for one in _claiming(scenario, sign)]
            for sign in (BENEFIT, HARM)
        )
        return TrueNulls(*(reduce(np.logical_and, nulls) for nulls in by_sign))
    merits = true_merits(scenario, given)
    return _nulls_at(scenario, merits)


def _nulls_at(scenario: Scenario, merits: Floats) -> TrueNulls:
    nulls = [scenario.comparisons.true_nulls(merits, sign) for sign in (BENEFIT, HARM)]
    if scenario.test and scenario.test.pools_treatments:  # its one null is that all of them hold
        nulls = [np.broadcast_to(rows.all(axis=0), rows.shape) for rows in nulls]
    return TrueNulls(*nulls)


def false_claims(scenario: Scenario, claims: Judgement, given: Floats | None = None) -> Array:
    """Return (2, size): whether each trial makes a false claim of benefit, and one of harm.

    The true means are `given` as a file or a prior gives them, or are the scenario's.
    After a promotion, a claim is judged against the control that it was made against.
    """
    made = np.array([claims.better, claims.worse])
    false = np.zeros(made.shape, bool)
    for place, hypothesis in enumerate(scenario.hypotheses or [(scenario,)]):
        errors = made & np.array(_nulls_on_any(hypothesis, claims.reference, given))
        if claims.claimed_by is not None:
            errors &= claims.claimed_by[:, scenario.comparisons.treatment_index] == place
        false |= errors
    found = false.any(axis=1)
    for view, in_scope in zip(scenario.in_scopes, claims.scopes, strict=True):
        if in_scope:
            found = found | false_claims(view, in_scope, given)
    return np.asarray(found)


def true_excesses(scenario: Scenario, sign: int) -> Floats:
    """Return (comparisons,): how far each truth is past the margin of a claim with this sign.

    For a claim on two endpoints it is the first's, unless the second's is not above 0.
    """
    found = []
    for hypothesis in _claiming(scenario, sign) or [(scenario,)]:
        first, *others = (
            own.comparisons.excesses(true_merits(own), sign)[:, 0] for own in hypothesis
        )
        for second in others:
            first = np.where(second > 0, first, np.minimum(first, second))
        found.append(first)
    return np.asarray(np.max(found, axis=0))


def _claiming(scenario: Scenario, sign: int) -> list[tuple[Scenario, ...]]:
    """Return the hypotheses that have a claim with this sign, or all if none has."""
    having = [one for one in scenario.hypotheses if one[0].null_margins.toward(sign) is not None]
    return having or list(scenario.hypotheses)


def _nulls_on_any(
    hypothesis: tuple[Scenario, ...], reference: Array | None, given: Floats | None
) -> TrueNulls:
    """Return whether a hypothesis is null on any of its endpoints. `given` is the primary's."""
    benefit = harm = np.zeros((1, 1), bool)
    for own in hypothesis:
        merits = true_merits(own, given)
        if reference is not None:
            merits = np.broadcast_to(merits, reference.shape)
            merits = merits - np.take_along_axis(merits, reference, axis=0)
        nulls = _nulls_at(own, merits)
        benefit = benefit | nulls.benefit
        harm = harm | nulls.harm
    return TrueNulls(benefit, harm)
