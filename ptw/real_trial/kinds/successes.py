"""Successes and failures. Under `lower`, every figure is of the bad events."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ptw.arrays import Array, Floats
from ptw.data import TrialData
from ptw.numerics.beta import prob_best, prob_better
from ptw.numerics.contrasts import beta_interval, contrast, prob_between
from ptw.numerics.statistics import fisher
from ptw.numerics.stratified import Interval, mantel_haenszel
from ptw.outcomes.contract import Outcome
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.real_trial import forecast
from ptw.real_trial.kinds.contract import Kind, Ordinary, outcome_of, own_controls
from ptw.real_trial.request import Pair, Request, read_statement

if TYPE_CHECKING:
    from ptw.real_trial.findings import Findings

JEFFREYS = (0.5, 0.5)


class Successes(Kind):
    name, picture = "binary", "posteriors"
    statistics = ("difference", "successes", "mann-whitney", "log-rank")
    options = "prior margin joint future threshold"
    intervals = "equal-tailed credible"
    footnote = "The difference is a posterior mean, and the ratios are posterior medians."
    stratified_footnote = "The difference and the ratios are Mantel and Haenszel's."

    def __init__(self, lower: bool, labels: tuple[str, ...], request: Request) -> None:
        super().__init__(lower, labels, request)
        self.rate, self.counted = ("risk", "events") if lower else ("success", "successes")

    def keys(self, design: Mapping[str, Any], binary: bool) -> dict[str, Any]:
        return {self.rate: None}

    def fits(self, outcome: Outcome) -> bool:
        return Ability.SUCCESSES in outcome.gives

    def own_outcome(self, names: tuple[str, ...]) -> Outcome:
        return outcome_of(self.keys({}, True), names)

    def told(self, data: TrialData, outcome: Outcome) -> Floats:
        return data.response

    def count(self, found: Findings) -> dict[str, Array]:
        return {self.counted: found.responses - found.total if self.lower else found.total}

    def estimate(self, found: Findings, request: Request, seen: Data | None) -> None:
        assert found.model is not None
        priors = sorted(zip(found.control_first, found.model.prior.parameters, strict=True))
        found.priors = [(a, b) for _, (a, b) in priors]
        words = [f"Beta({a:g}, {b:g})" for a, b in found.priors]
        found.methods["prob_best"] = (
            f"{words[0]}{', Jeffreys,' * (found.priors[0] == JEFFREYS)} on each arm"
            + "'s risk" * self.lower
            if len(set(words)) == 1
            else "; ".join(map(" ".join, zip(found.names, words, strict=True)))
        )
        good = found.posteriors
        shown = [(b, a) if self.lower else (a, b) for a, b in good]
        for arm, posterior in enumerate(shown):
            found.add(self.rate, arm, *map(float, beta_interval(*posterior, found.level)))
        for arm, chance in enumerate(prob_best(*np.array(good).T[:, :, None])[:, 0]):
            found.add("prob_best", arm, chance)
        pairs = self._against_controls(found, seen)
        for arm, (one, control) in pairs.items():
            found.add("prob_better", arm, float(prob_better(*one, *control, found.margin)))
        basis = found.basis
        controls = basis.controls if seen else "all"
        found.labels["prob_better"] = basis.label(controls)
        stratified = {arm: self._over_strata(found, arm) for arm in pairs if basis.stratify}
        for kind in ("difference", "ratio", "odds_ratio"):
            for arm, pair in pairs.items():
                one, control = ((b, a) if self.lower else (a, b) for a, b in pair)
                if stratified:
                    found.add(kind, arm, *stratified[arm][kind])
                else:
                    found.add(kind, arm, *contrast(kind, one, control, found.level))
            found.labels[kind] = basis.label(controls, stratified=True)
        for statement in request.joint:
            ranges = read_statement(statement, found.names).items()
            chances = (prob_between(*shown[k], low, max(low, high)) for k, (low, high) in ranges)
            found.add("joint", statement.strip(), math.prod(map(float, chances)))

    def _against_controls(self, found: Findings, seen: Data | None) -> dict[int, tuple[Pair, Pair]]:
        """For each treatment, the posteriors of success on it and on its own controls."""
        good, own = found.posteriors, own_controls(found, seen)
        if own is None:
            return {arm: (good[arm], good[found.control or 0]) for arm in found.treatments}
        a, b = found.priors[0][:: self.sign]
        tables = ((float(one.responses[0, 0]), float(one.total[0, 0])) for one in own)
        controls = [(a + won, b + heard - won) for heard, won in tables]
        return {arm: (good[arm], controls[arm - 1]) for arm in found.treatments}

    def _over_strata(self, found: Findings, arm: int) -> dict[str, Interval]:
        pairs = [found.pair(arm, among) for among in found.basis.strata(found.patient_data, arm)]
        tables = np.array([[(len(one), one.sum()) for one in pair] for pair in pairs])
        patients, won = tables.reshape(-1, 2, 2).T
        return mantel_haenszel(patients, patients - won if self.lower else won, found.level)

    def forecast(self, found: Findings, future: list[int], losses: Floats) -> None:
        forecast.add_forecast(found, future, losses, self.counted)
        found.labels["predictive"] = found.basis.label("all")

    def ordinary(self, statistic: str) -> tuple[str, Ordinary]:
        if statistic not in ("difference", "successes"):
            return super().ordinary(statistic)

        def exact(found: Findings, arm: int, signs: tuple[int, ...]) -> float:
            side = "two-sided" if len(signs) == 2 else "greater" if signs[0] > 0 else "less"
            one, control = found.pair(arm)
            return float(fisher(len(one), one.sum(), len(control), control.sum(), side))

        return "Fisher exact test", exact

    def _rank_z(self, found: Findings, arm: int, statistic: str) -> float:
        return self.sign * super()._rank_z(found, arm, statistic)  # a success is 1 already

    def reading(self, found: Findings) -> str:
        data, what = found.data, "Event" if self.lower else "Success"
        if data is None:
            read = "the first number of each count"
        elif data.has_outcome:
            read = f"{data.outcome_column} = {data.labels[not self.lower]}"
        else:
            which = "another" if self.lower else "the same"
            read = f"the next patient had {which} treatment, as under Zelen's rule"
        return f"{what}: {read}." + " A lower risk of it is better." * self.lower

    def columns(self, level: str) -> dict[str, str]:
        return {self.rate: f"Posterior mean{' risk' * self.lower} ({level} interval)"}

    def marked(self, data: TrialData) -> tuple[Floats, str]:
        return data.response, "a patient with no event" if self.lower else "a success"
