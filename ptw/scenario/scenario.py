"""A validated scenario, and the parts that it makes."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

from ptw.analyses.contract import Test
from ptw.errors import under
from ptw.models.contract import model_of
from ptw.models.shared import SharedModel
from ptw.outcomes.arm_keys import ArmKeys
from ptw.parts.cells import Layout
from ptw.parts.comparisons import Comparisons, NullMargins
from ptw.parts.data import Controls
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.hypotheses import hypotheses_of, on_primary
from ptw.rules.bounds import Bounds
from ptw.rules.contract import Rule
from ptw.rules.domain_bounds import DomainBounds
from ptw.scenario import response_times, subgroups
from ptw.scenario.key_paths import value_at
from ptw.scenario.layouts import periods_of_test
from ptw.scenario.shared_model import shared_model
from ptw.scenario.with_times import ScenarioWithTimes
from ptw.setting import Setting
from ptw.stopping.contract import Stopping
from ptw.stopping.scopes import Division


class Scenario(ScenarioWithTimes):
    """A scenario is one design in one setting, with no sweep left.

    It makes each part when first asked, which may raise `BadKey`. A copy with one field changed is
    a **view**: the scenario as one stage, endpoint, subgroup, domain or hypothesis has it.
    """

    primary: Scenario | None

    @cached_property
    def test(self) -> Test | None:
        if self.primary:
            return self.primary.test
        keys = self.trial.analysis
        setting = self.setting
        with under("analysis"):
            return (
                self.catalog.of(Test)[keys.test](keys, setting.of(keys.endpoint)) if keys else None
            )

    @property
    def own_test(self) -> Test | None:
        """The test, unless it is of another endpoint."""
        test = self.test
        return test if test and test.setting.endpoint == self.endpoint else None

    @cached_property
    def stopping(self) -> Stopping | None:
        """A schedule follows the plan, so that an overrun moves no look and respends no error."""
        if self.primary:
            return self.primary.stopping
        if self.scope_rule:
            return self.scope_rule
        keys = self.trial.stopping
        setting = self.setting
        test = self.test
        if self.planned and isinstance(keys, Stopping.LookKeys):
            trial = self.trial.model_copy(update={"patients": self.planned})
            as_planned = replace(self, trial=trial, planned=None).setting
            endpoints = {
                name: replace(own, model=self.endpoints[name].model)
                for name, own in as_planned.endpoints.items()
            }
            setting = replace(as_planned, model=self.model, endpoints=endpoints)
        if keys and test and test.keys.adjust == "dunnett":
            setting = replace(setting, allocations=self._fixed_allocations())
        with under("stopping"):
            return self.catalog.of(Stopping)[keys.rule](keys, setting, test) if keys else None

    def _fixed_allocations(self) -> tuple[tuple[float, ...], ...]:
        """Return the arms' shares in the burn-in and each stage; nothing, unless all are fixed."""
        if self.adaptive:
            return ()
        found: list[tuple[float, ...]] = []
        for stage in self.by_stage:
            shares = stage.make_rule().limit()
            if shares is None:
                return ()
            if stage.design.burn_in:
                found.append((1 / self.arms,) * self.arms)
            bounded = stage.bounds.apply(shares[:, None].copy(), None)
            found.append(tuple(bounded[:, 0].tolist()))
        return tuple(found)

    @cached_property
    def controls(self) -> Controls:
        """Without arms that open or fill, every control is concurrent."""
        tables = (self.trial.analysis, self.trial.stopping)
        given = next(filter(None, (getattr(table, "controls", None) for table in tables)), None)
        if self.model and (self.own_test is None or model_of(self.test) is self.model):
            return "all"  # a model is fitted to every patient, and has its own term for time
        return (given or "concurrent") if self.platform.any and self.treatments.first else "all"

    def label(self, metric: str, arm: int | None) -> tuple[str, str]:
        """Return the metric and the treatment that name a figure of one arm, or of any."""
        if self.scope:
            return self.scope.label(metric, arm)
        return metric, "" if arm is None else self.names[arm]

    def arm_words(self, arm: int) -> str:
        """Name an arm, with its subgroup or domain in one of `in_scopes`."""
        return self.scope.arm_words(arm) if self.scope else self.names[arm]

    @property
    def division(self) -> Division | None:
        return self.stopping.division if self.stopping else None

    @cached_property
    def in_scopes(self) -> tuple[Scenario, ...]:
        """The scenario as each subgroup or domain has it: with its own decisions and truth."""
        if self.stopping is None or self.division is None or self.primary:
            return ()
        scopes = zip(self.division.scopes, self.stopping.scope_rules, strict=True)
        return tuple(replace(self, scope=scope, scope_rule=rule) for scope, rule in scopes)

    @cached_property
    def test_periods(self) -> Layout | None:
        """The analysis's cells, if the test's `time` gives them periods of their own."""
        return periods_of_test(self.trial, self.setting, self.controls) if self.own_test else None

    @cached_property
    def keys_in_use(self) -> frozenset[str]:
        """The keys that are set to something, but for a rule's or an outcome's own."""
        treatments = self.trial.treatments
        tables = (
            ("", self.trial, self.trial.model_fields_set),
            ("design.", self.design, self.design.model_fields_set),
            ("treatments.", treatments, treatments.model_fields_set & ArmKeys.known().keys()),
        )
        found = {
            prefix + key for prefix, keys, given in tables for key in given if getattr(keys, key)
        }
        if self.stages:
            found.add("design.stage")
        if self.stopping and self.stopping.schedule.lag:
            found.add("stopping.lag")
        if self.stopping and "stop-enrolment" in self.stopping.actions:
            found.add("stopping.stop-enrolment")
        if self.decided_by is not None:
            found.add("stopping.by")
        if self.rule_strata:
            found.add("design.stratify")
        return frozenset(found)

    @property
    def grouped(self) -> bool:
        """Whether the analysis needs the patients by period or stratum."""
        return self.controls != "all" or bool(self.test_strata or self.test_periods)

    @property
    def imputes(self) -> bool:
        """Whether the rule or any decision reads responses imputed from visits."""
        return self.rule_imputes or bool(self.visits and self.stopping and self.stopping.imputes)

    @property
    def one_course(self) -> bool:
        """Whether all patients have the same arms and one rule, which hears of final responses."""
        strata = self.rule_strata or self.test_strata or self.test_periods
        return not (self.platform.any or strata or self.endpoints or self.stages)

    @cached_property
    def bounds(self) -> Bounds:
        with under("design"):
            kind = DomainBounds if self.treatments.has_domains else Bounds
            return kind(self.design, self.treatments)

    def make_rule(self) -> Rule:
        setting = self.setting.of(self.rule_endpoint)  # its errors are not the design's
        test = self.test
        with under("design"):
            rule = self.rule(self.rule_keys, setting)
            rule.plan_for_test(test)
            return rule

    @property
    def model(self) -> SharedModel | None:
        return self.setting.model

    @cached_property
    def setting(self) -> Setting:
        setting = self._setting_without_model()
        if not self._has_model:
            return setting
        return replace(setting, model=shared_model(self.trial, setting, self.catalog))

    def _setting_without_model(self) -> Setting:
        trial = self.trial
        every = self.design.update_every
        if every == 1:
            every = self.rule.patients_per_update(self.rule_keys)
        arrivals = self.timeline
        if self.closes_levels:
            most = math.ceil(self.patients * subgroups.most_arrivals_per_patient(trial))
            arrivals = replace(arrivals, patients=most, poisson=True)
        longest, certain = response_times.longest_trial(
            trial.delay, self.waits, arrivals, self.outcome
        )
        return Setting(
            self.outcome,
            self.timeline,
            horizon=trial.horizon,
            burn_in=self.design.burn_in,
            update_every=max(self.patients, 2) if isinstance(every, str) else every,
            shares_control=self.design.control_share is not None
            and not self.treatments.has_domains,
            losses=self.losses,
            immediate=self.immediate,
            lag=self.lag,
            waits=self.waits,
            levels=tuple(len(covariate.levels) for covariate in trial.covariate),
            covariates=tuple(one.as_known for one in trial.covariate),
            longest=longest,
            lasts_that_long=certain,
            long_wait=response_times.long_wait(trial.delay, self.waits, self.patients),
            seed=trial.seed,
            starting=tuple((~self.platform.late).tolist()),
            most=tuple(self.platform.most.tolist()),
            arms_change=self.platform.any or self._may_drop(),
            suspends=self.suspends,
            stratified=bool(self.design.stratify or self._implied_strata()),
            imputes=bool(self.visits),
            adaptive=self.adaptive,
            stages=len(self.stages) or 1,
            stage=self.stage or 1,
            planned=self.planned,
            endpoint=self.endpoint,
            endpoints={name: own.setting for name, own in self.endpoints.items()},
        )

    @property
    def loses_arms(self) -> bool:
        """Whether the trial may go on without one of its arms."""
        closes = self.platform.any or bool(self.stopping and self.stopping.closes_arms)
        return closes and (self.arms > 2 or self.may_leave_one_arm)

    @property
    def reads_patients(self) -> bool:
        """Whether the test or the stopping rule needs each patient, and not only the counts."""
        test = self.test if self.test and self.test.reruns else self.own_test
        return any(part and part.reads_patients for part in (test, self.stopping))

    @cached_property
    def null_margins(self) -> NullMargins:
        """The claims that the design can make, with their margins on the primary."""
        if self.asserted:
            return self.asserted.margins
        if self.primary:
            return self.own_test.null_margins() if self.own_test else NullMargins()
        margins = on_primary(self.test.claim()) if self.test and not self.scope else NullMargins()
        return margins | self.stopping.null_margins() if self.stopping else margins

    @cached_property
    def hypotheses(self) -> tuple[tuple[Scenario, ...], ...]:
        """Each hypothesis, as a scenario for each of its endpoints.

        There are none if every claim is about the primary alone, as `comparisons` then says all.
        """
        if not self.endpoints or self.primary:
            return ()
        found = hypotheses_of([self.test.claim()] if self.test else [])
        found = self.stopping.hypotheses if self.stopping else found
        if all(list(hypothesis) == [PRIMARY] for hypothesis in found):
            return ()
        return tuple(
            tuple(replace(self.of(name), primary=self, asserted=own) for name, own in one.items())
            for one in found
        )

    @cached_property
    def comparisons(self) -> Comparisons:
        """The design's hypotheses, with the margins that its test and decisions set."""
        hypotheses = self.stopping.comparisons if self.stopping else self.setting.comparisons
        if self.asserted:
            hypotheses = hypotheses.with_benchmarks(self.asserted.benchmarks)
        return hypotheses.with_margins(self.null_margins)

    @cached_property
    def resolved(self) -> dict[str, Any]:
        """Every key with its default filled in, as plain data."""
        keys = self.trial.plain()
        keys["treatments"]["names"] = list(self.treatments.listed)
        keys |= {part.table: part.resolved() for part in (self.test, self.stopping) if part}
        if not self.stages:
            return keys | {"design": self._resolved_design()}
        stages = [
            stage.end.plain() | view._resolved_design()
            for stage, view in zip(self.stages, self.by_stage, strict=True)
        ]
        return keys | {"design": {"name": self.name, "stage": stages}}

    def _resolved_design(self) -> dict[str, Any]:
        design = self.design.plain() | {"rule": self.rule.name}
        if self.stages:
            del design["burn_in"], design["burn_in_rule"]
        else:
            design["name"] = self.name
        return design | self.make_rule().resolved()

    def value(self, column: str) -> Any:
        """Return what a results column shows here; None where its key does not apply."""
        if column == "truth" and self.truth:
            return self.truth.name
        if column in self.parameters:
            return self.parameters[column]
        if column in ("scenario", "design"):
            return self.number if column == "scenario" else self.name
        keys = self.resolved
        for covariate in self.trial.covariate:
            keys = keys | {"treatments": keys["treatments"] | covariate.true_values}
        return value_at(column, keys, self.treatments)
