"""The covariates by which a scenario allocates, tests, decides and reports."""

from __future__ import annotations

from functools import cached_property

from ptw.parts.cells import Layout
from ptw.scenario import subgroups
from ptw.scenario.given import GivenScenario
from ptw.scenario.key_paths import stratifying


class ScenarioWithStrata(GivenScenario):
    """This adds to the keys the parts that the covariates play. Each goes by its place."""

    @cached_property
    def decided_by(self) -> int | None:
        """The place of the covariate in whose levels some decision is made, if any is."""
        return subgroups.decided_by(self.trial)

    @cached_property
    def closes_levels(self) -> bool:
        """Whether a level of that covariate may close, or lose an arm, while another does not."""
        return subgroups.levels_may_differ(self.trial)

    @cached_property
    def rule_strata(self) -> tuple[int, ...]:
        """The covariates whose levels the rule is run apart in, in any stage."""
        if self.stages and self.stage is None:
            return tuple(sorted({place for one in self.by_stage for place in one.rule_strata}))
        given = stratifying(self.design.stratify, self.trial.covariate, "design.stratify")
        return tuple(sorted({*given, *self._implied_strata()})) if self.trial.covariate else given

    def _implied_strata(self) -> set[int]:
        """Return the subgroups by which patients are allocated, though `stratify` omits them."""
        found = set()
        if self.trial.model and self.rule.takes_model:
            found.add(subgroups.place_of(self.trial, self.trial.model.subgroups))
        if self.closes_levels and (self.rule.adaptive or self._may_drop()):
            found.add(self.decided_by)
        return {place for place in found if place is not None}

    @cached_property
    def test_strata(self) -> tuple[int, ...]:
        """The covariates within whose levels the test compares the arms, or that it adjusts for."""
        keys = self.trial.analysis
        if keys is None:
            return ()
        stratifying(keys.stratify, self.trial.covariate, "analysis.stratify")
        return stratifying(keys.adjusted_for()[0], self.trial.covariate, "analysis.covariates")

    def layout(self, covariates: tuple[int, ...], periods: int = 1) -> Layout:
        """Return the cells that these covariates' levels, and so many periods, make."""
        levels = tuple(len(self.trial.covariate[place].levels) for place in covariates)
        return Layout(covariates, levels, periods)

    @cached_property
    def reported_covariates(self) -> tuple[int, ...]:
        """The covariates whose levels have figures of their own."""
        covariates = enumerate(self.trial.covariate)
        read = {*self.rule_strata, self.decided_by}
        return tuple(c for c, one in covariates if one.interaction or c in read)

    @cached_property
    def reported_levels(self) -> dict[str, tuple[int, int]]:
        """By its name in a metric, each level that has figures: its covariate, and its place."""
        return {
            f"{covariate.name}={level}": (c, place)
            for c, covariate in enumerate(self.trial.covariate)
            if c in self.reported_covariates
            for place, level in enumerate(covariate.levels)
        }
