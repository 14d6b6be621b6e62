"""The comparisons of arms that several response types share."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from ptw.arrays import Floats
from ptw.errors import InputError
from ptw.models.stratified import StratifiedPosterior
from ptw.numerics.scales import Scale
from ptw.numerics.stratified import Sample, mean_difference
from ptw.parts.controls import views
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.real_trial.estimates import Estimates

if TYPE_CHECKING:
    from ptw.numerics.independent import IndependentPosterior


def own_controls(found: Estimates, seen: Data | None) -> list[Counts] | None:
    """Return the counts that each treatment is compared in, unless it has all the controls."""
    if seen is None or found.basis.controls == "all":
        return None
    return [view.counts for view in views(seen)]


def against_controls(
    found: Estimates, posterior: IndependentPosterior, seen: Data | None
) -> list[IndependentPosterior]:
    """Return, for each treatment, the posterior in which it is compared with the control.

    `posterior` is that of all the patients. Each has the control first.
    """
    own = own_controls(found, seen)
    if own is None:
        return [posterior] * len(found.treatments)
    return [found.fit(counts) for counts in own]


def add_prob_best(found: Estimates, posterior: IndependentPosterior) -> None:
    """Add each arm's probability of being the best, and the words for the prior."""
    assert found.model is not None
    for arm, chance in enumerate(found.as_named(posterior.best()[:, 0])):
        found.add("prob_best", arm, chance)
    found.methods["prob_best"] = found.model.words()


def add_prob_better(
    found: Estimates, compared: list[IndependentPosterior], seen: Data | None
) -> None:
    """Add each treatment's probability of being better, from `against_controls`.

    Under a stratified Bayesian test it is that test's probability instead.
    """
    stratified = False
    if found.basis.stratified_posterior and seen and found.model:
        if found.margin.scale is not Scale.OUTCOME:
            raise InputError("--margin: the design's test averages differences; give a difference")
        model = found.model.reordered(found.control_first)
        chances = [StratifiedPosterior(model, v).better(found.margin.size) for v in views(seen)]
        stratified = True
    else:
        chances = [found.prob_better(posterior) for posterior in compared]
    for row, (arm, chance) in enumerate(zip(found.treatments, chances, strict=True)):
        found.add("prob_better", arm, chance[row, 0])
    found.labels["prob_better"] = found.basis.label(found.basis.controls, stratified=stratified)


def add_stratified_differences(found: Estimates, score: Callable[[Floats], Floats]) -> None:
    """Add each treatment's difference in the mean `score` of its responses."""
    basis = found.basis
    for arm in found.treatments:
        pairs = [found.pair(arm, among) for among in basis.strata(found.patient_data, arm)]
        strata = [
            (Sample.of(score(treated)), Sample.of(score(control)))
            for treated, control in pairs
            if min(len(treated), len(control)) > 1
        ]
        found.add("difference", arm, *mean_difference(strata, found.level))
        if left_out := len(pairs) - len(strata):
            found.notes.append(
                f"The difference for {found.names[arm]} leaves out the strata in which it or the "
                f"control has fewer than two responses: {left_out} of {len(pairs)}."
            )
    found.labels["difference"] = basis.label(basis.unadjusted, stratified=True)
