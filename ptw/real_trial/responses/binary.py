"""Successes and failures. Where lower is better, every figure is of the bad events."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data.trial_data import TrialData
from ptw.models.prior import JEFFREYS
from ptw.numerics.beta import prob_best
from ptw.numerics.contrasts import beta_interval, contrast, prob_between
from ptw.numerics.statistics import fisher
from ptw.numerics.stratified import Interval, mantel_haenszel
from ptw.outcomes.contract import Outcome
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.real_trial.estimates import Estimates
from ptw.real_trial.request import Pair, Request, read_statement
from ptw.real_trial.responses.comparisons import add_prob_better, against_controls
from ptw.real_trial.responses.contract import OrdinaryTest, ResponseType, outcome_of

if TYPE_CHECKING:
    from ptw.numerics.independent import IndependentPosterior


class BinaryResponse(ResponseType):
    name = "binary"
    picture = "posteriors"
    statistics = ("difference", "successes", "mann-whitney", "log-rank")
    options = ("prior", "margin", "joint", "future", "threshold")
    intervals = "equal-tailed credible"
    footnote = "The difference is a posterior mean, and the ratios are posterior medians."
    stratified_footnote = "The difference and the ratios are Mantel and Haenszel's."

    @property
    def _rate(self) -> str:
        """Name each arm's probability, as a key of `[treatments]` and as a metric."""
        return "risk" if self.lower else "success"

    def own_outcome(self, names: tuple[str, ...]) -> Outcome:
        return outcome_of(self.keys({}, True), names)

    def keys(self, design: Mapping[str, Any], binary: bool) -> dict[str, Any]:
        return {self._rate: None}

    def fits(self, outcome: Outcome) -> bool:
        return Ability.SUCCESSES in outcome.gives

    def told(self, data: TrialData, outcome: Outcome) -> Floats:
        return data.response

    def count(self, found: Estimates) -> dict[str, Array]:
        if self.lower:
            return {"events": found.responses - found.total}
        return {"successes": found.total}

    def estimate(self, found: Estimates, request: Request, seen: Data | None) -> None:
        if found.model is None:  # every figure here is a posterior's, and a shared model gives them
            return
        found.priors = [(a, b) for a, b in found.model.prior.parameters]
        found.methods["prob_best"] = self._prior_words(found)
        betas = [self._on_the_files_scale(*beta) for beta in found.posteriors]
        for arm, beta in enumerate(betas):
            found.add(self._rate, arm, *map(float, beta_interval(*beta, found.level)))
        # Unlike `Posterior.best`, this keeps the digits of a tiny probability.
        for arm, chance in enumerate(prob_best(*np.transpose(found.posteriors)[..., None])[:, 0]):
            found.add("prob_best", arm, chance)
        compared = against_controls(found, found.binary_posterior(), seen)
        add_prob_better(found, compared, seen)
        self._add_contrasts(found, compared)
        for statement in request.joint:
            ranges = read_statement(statement, found.names).items()
            chances = (prob_between(*betas[k], low, max(low, high)) for k, (low, high) in ranges)
            found.add("joint", statement.strip(), math.prod(map(float, chances)))

    def _on_the_files_scale(self, successes: float, failures: float) -> Pair:
        return (failures, successes) if self.lower else (successes, failures)

    def _prior_words(self, found: Estimates) -> str:
        betas = [f"Beta({a:g}, {b:g})" for a, b in found.priors]
        if len(set(betas)) > 1:
            return "; ".join(f"{n} {beta}" for n, beta in zip(found.names, betas, strict=True))
        prior = f"{betas[0]}, Jeffreys," if found.priors[0] == (JEFFREYS, JEFFREYS) else betas[0]
        return f"{prior} on each arm's risk" if self.lower else f"{prior} on each arm"

    def _add_contrasts(self, found: Estimates, compared: list[IndependentPosterior]) -> None:
        """Add each treatment's difference, ratio and odds ratio against the control."""
        basis = found.basis
        stratified = {}
        if basis.stratify:
            stratified = {arm: self._over_strata(found, arm) for arm in found.treatments}
        for metric in ("difference", "ratio", "odds_ratio"):
            for row, arm in enumerate(found.treatments):
                if basis.stratify:
                    found.add(metric, arm, *stratified[arm][metric])
                    continue
                a, b = (values[:, 0].tolist() for values in compared[row].parameters)
                treated = self._on_the_files_scale(a[row + 1], b[row + 1])
                control = self._on_the_files_scale(a[0], b[0])
                found.add(metric, arm, *contrast(metric, treated, control, found.level))
            found.labels[metric] = basis.label(
                basis.unadjusted if basis.stratify else basis.controls, stratified=True
            )

    def _over_strata(self, found: Estimates, arm: int) -> dict[str, Interval]:
        """Return Mantel and Haenszel's estimates for one treatment."""
        pairs = [found.pair(arm, among) for among in found.basis.strata(found.patient_data, arm)]
        tables = np.array([[(len(sample), sample.sum()) for sample in pair] for pair in pairs])
        patients, successes = tables.reshape(-1, 2, 2).T
        counted = patients - successes if self.lower else successes
        return mantel_haenszel(patients, counted, found.level)

    def ordinary(self, statistic: str) -> tuple[str, OrdinaryTest]:
        if statistic in ("difference", "successes"):
            return "Fisher exact test", _fisher_test
        return super().ordinary(statistic)

    @property
    def _response_sign(self) -> int:
        return 1  # the reader gives 1 for a success, whichever way the file counts

    def reading(self, found: Estimates) -> str:
        data = found.data
        if data is None:
            read = "the first number of each count"
        elif data.has_outcome:
            failure, success = data.labels[:2]
            read = f"{data.outcome_column} = {failure if self.lower else success}"
        else:
            which = "another" if self.lower else "the same"
            read = f"the next patient had {which} treatment, as under Zelen's rule"
        if self.lower:
            return f"Event: {read}. A lower risk of it is better."
        return f"Success: {read}."

    def columns(self, level: str) -> dict[str, str]:
        estimate = "Posterior mean risk" if self.lower else "Posterior mean"
        return {self._rate: f"{estimate} ({level} interval)"}

    def marked(self, data: TrialData) -> tuple[Floats, str]:
        return data.response, "a patient with no event" if self.lower else "a success"


def _fisher_test(found: Estimates, arm: int, signs: tuple[int, ...]) -> float:
    side = "two-sided"
    if len(signs) == 1:
        side = "greater" if signs[0] > 0 else "less"
    treated, control = found.pair(arm)
    return float(fisher(len(treated), treated.sum(), len(control), control.sum(), side))
