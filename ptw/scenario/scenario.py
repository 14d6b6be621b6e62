"""A validated scenario."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ptw.analyses.contract import Test
from ptw.catalog import Catalog
from ptw.errors import under
from ptw.keys import Keys
from ptw.models.arms.contract import ArmModel
from ptw.models.contract import model_of
from ptw.models.shared import SharedModel
from ptw.outcomes.arm_keys import ArmKeys
from ptw.outcomes.contract import Outcome
from ptw.outcomes.design_prior import DesignPrior
from ptw.parts.arms import Arms
from ptw.parts.cells import Layout
from ptw.parts.comparisons import Comparisons, NullMargins
from ptw.parts.data import Controls
from ptw.parts.endpoint_names import PRIMARY, find_endpoint
from ptw.parts.hypotheses import Assertion, hypotheses_of, on_primary
from ptw.parts.part import Ability, Part
from ptw.parts.planned_times import PlannedTimes
from ptw.parts.timeline import Timeline
from ptw.rules.bounds import Bounds
from ptw.rules.contract import Rule
from ptw.rules.domain_bounds import DomainBounds
from ptw.scenario import response_times, subgroups
from ptw.scenario.endpoints import (
    endpoint_names,
    endpoint_trial,
    in_endpoint,
    key_path,
    listed_endpoints,
    score_terms,
)
from ptw.scenario.key_paths import stratifying, value_at
from ptw.scenario.layouts import periods_of_test
from ptw.scenario.named_truths import NamedTruth
from ptw.scenario.platform import PlatformPlan, platform_plan
from ptw.scenario.schema import DesignKeys, EndpointKeys, TrialKeys
from ptw.scenario.shared_model import shared_model
from ptw.scenario.stages import Stage
from ptw.setting import Setting
from ptw.stopping.contract import Stopping
from ptw.stopping.domains import may_end_one_domain
from ptw.stopping.scopes import Division, Scope


@dataclass(frozen=True)
class Scenario:
    """A scenario is one design in one setting, with no sweep left.

    It makes each part when first asked, which may raise `BadKey`.
    """

    number: int
    #: The design's name.
    name: str
    trial: TrialKeys
    design: DesignKeys
    rule: type[Rule]
    rule_keys: Keys
    outcome_kind: type[Outcome]
    catalog: Catalog
    #: Whether this is a real trial in which some responses are still pending.
    incomplete: bool = False
    #: Whether its data give the time of each response, which then stands for the delay.
    timed: bool = False
    #: The patients that a real trial planned, if it has enrolled more.
    planned: int | None = None
    #: The `[[truth]]` that it runs under, if the file has any.
    truth: NamedTruth | None = None
    #: By results column, each swept parameter's value; None where the design does not use it.
    parameters: dict[str, Any] = field(default_factory=dict, compare=False)
    #: The stages, if the design lists any. `design`, `rule` and `rule_keys` are then those of the
    #: leading one, or in `by_stage` those of the stage with this number, from 1.
    stages: tuple[Stage, ...] = ()
    stage: int | None = None
    #: In one of `endpoints`: the scenario that it is an endpoint of, and its own keys.
    primary: Scenario | None = None
    endpoint_keys: EndpointKeys | None = None
    #: In one of `hypotheses`: what that asserts of this endpoint.
    asserted: Assertion | None = None
    #: In one of `in_scopes`: the subgroup or domain, and the rule that has its decisions.
    scope: Scope | None = None
    scope_rule: Stopping | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def patients(self) -> int:
        assert self.trial.patients is not None  # the loader requires it
        return self.trial.patients

    @property
    def seed(self) -> int:
        assert self.trial.seed is not None  # one is drawn before anything is simulated
        return self.trial.seed

    @cached_property
    def parts(self) -> list[type[Part]]:
        """The kinds of its outcome and rule, and of any test, stopping rule and model."""
        found: list[type[Part]] = [self.outcome_kind, self.rule]
        if self.trial.analysis:
            found.append(self.catalog.of(Test)[self.trial.analysis.test])
        if self.trial.stopping:
            found.append(self.catalog.of(Stopping)[self.trial.stopping.rule])
        if self.trial.model:
            found.append(self.catalog.of(ArmModel)[self.trial.model.arms])
        found += dict.fromkeys(filter(None, (one.outcome_kind for one in self.trial.endpoint)))
        if self.stage is None:
            found += dict.fromkeys(one.rule for one in self.stages if one.rule is not self.rule)
        return found

    @property
    def by_stage(self) -> tuple[Scenario, ...]:
        """The scenario as each of the design's stages has it; just itself, if it lists none."""
        return self._stage_views if self.stages else (self,)

    @cached_property
    def _stage_views(self) -> tuple[Scenario, ...]:
        return tuple(
            replace(self, design=one.design, rule=one.rule, rule_keys=one.rule_keys, stage=number)
            for number, one in enumerate(self.stages, 1)
        )

    @property
    def adaptive(self) -> bool:
        """Whether the responses can change the allocation: by a rule, or by ending a stage."""
        if not self.stages:
            return self.rule.adaptive
        return any(one.rule.adaptive or one.end.reads_responses for one in self.stages)

    def given_design(self) -> dict[str, Any]:
        """Return the design's keys as they were given, as plain data that loads again."""
        if self.stages:
            return {"stage": [stage.given_keys() for stage in self.stages]}
        return self.design.plain(given_only=True) | self.rule_keys.plain(given_only=True)

    @cached_property
    def treatments(self) -> Arms:
        if self.primary:
            return self.primary.treatments
        return self.outcome_kind.arms_of(self.trial.treatments)

    @property
    def endpoint(self) -> str:
        """The name of the endpoint whose outcome, delay and dropout these are."""
        return self.endpoint_keys.name if self.endpoint_keys else PRIMARY

    @cached_property
    def endpoints(self) -> dict[str, Scenario]:
        """By name, the scenario as each endpoint other than the primary has it."""
        found: dict[str, Scenario] = {}
        for keys in listed_endpoints(self.trial, self.outcome):
            terms = {name: one for name, one in found.items() if not one.score}
            trial, kind = endpoint_trial(self.trial, keys, {PRIMARY: self, **terms})
            own = replace(self, trial=trial, outcome_kind=kind, primary=self, endpoint_keys=keys)
            with in_endpoint(key_path(self.trial, keys.name)):
                own.outcome, own.waits, own.losses  # noqa: B018 (their errors are its own)
            found[keys.name] = own
        return found

    def of(self, endpoint: str | None) -> Scenario:
        """Return the scenario of the endpoint that a key names, or raise `BadKey`."""
        return self.endpoints.get(find_endpoint(endpoint, (self.endpoint, *self.endpoints)), self)

    @property
    def score(self) -> dict[str, float]:
        """If this endpoint is a score, the weight of each of its terms."""
        keys, primary = self.endpoint_keys, self.primary
        if keys is None or keys.score is None or primary is None:
            return {}
        return score_terms(keys, endpoint_names(primary.trial), key_path(primary.trial, keys.name))

    @cached_property
    def visits(self) -> tuple[str, ...]:
        """The endpoints from which pending responses are imputed, earliest first."""
        views = sorted(self.endpoints.values(), key=lambda one: one.mean_wait)
        return tuple(
            one.endpoint for one in views if one.endpoint_keys and one.endpoint_keys.predicts
        )

    @cached_property
    def rule_endpoint(self) -> str:
        """The endpoint that the rule reads, or that those of all the stages do."""
        named = [self.design.endpoint, *(stage.design.endpoint for stage in self.stages)]
        with under("design"):
            return (self.primary or self).of(next(filter(None, named), None)).endpoint

    @property
    def names(self) -> tuple[str, ...]:
        """The treatments' names, with the control's first."""
        return self.treatments.names

    @cached_property
    def arms(self) -> int:
        return len(self.treatments)

    @cached_property
    def outcome(self) -> Outcome:
        with under("treatments"):
            return self.outcome_kind(self.trial.treatments, self.treatments)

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
    def platform(self) -> PlatformPlan:
        with under("treatments"):
            return platform_plan(self.trial.treatments, self.treatments, self.patients)

    @property
    def late_burn_in(self) -> int:
        """A late arm's burn-in, by default as many patients as each of the first arms got."""
        given = self.design.late_burn_in
        return math.ceil(self.design.burn_in / self.platform.starting) if given is None else given

    @cached_property
    def controls(self) -> Controls:
        """Without arms that open or fill, every control is concurrent."""
        tables = (self.trial.analysis, self.trial.stopping)
        given = next(filter(None, (getattr(table, "controls", None) for table in tables)), None)
        if self.model and (self.own_test is None or model_of(self.test) is self.model):
            return "all"  # a model is fitted to every patient, and has its own term for time
        return (given or "concurrent") if self.platform.any and self.treatments.first else "all"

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
    def decided_by(self) -> int | None:
        """The place of the covariate in whose levels some decision is made, if any is."""
        return subgroups.decided_by(self.trial)

    @cached_property
    def closes_levels(self) -> bool:
        """Whether a level of that covariate may close, or lose an arm, while another does not."""
        return subgroups.levels_may_differ(self.trial)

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
    def test_strata(self) -> tuple[int, ...]:
        """The covariates within whose levels the test compares the arms, or that it adjusts for."""
        keys = self.trial.analysis
        if keys is None:
            return ()
        stratifying(keys.stratify, self.trial.covariate, "analysis.stratify")
        return stratifying(keys.adjusted_for()[0], self.trial.covariate, "analysis.covariates")

    @cached_property
    def test_periods(self) -> Layout | None:
        """The analysis's cells, if the test's `time` gives them periods of their own."""
        return periods_of_test(self.trial, self.setting, self.controls) if self.own_test else None

    def layout(self, covariates: tuple[int, ...], periods: int = 1) -> Layout:
        """Return the cells that these covariates' levels, and so many periods, make."""
        levels = tuple(len(self.trial.covariate[place].levels) for place in covariates)
        return Layout(covariates, levels, periods)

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

    @cached_property
    def planned_times(self) -> PlannedTimes:
        """The patients' times, where they are not drawn."""
        return PlannedTimes(self.timeline, self.mean_wait)

    @property
    def grouped(self) -> bool:
        """Whether the analysis needs the patients by period or stratum."""
        return self.controls != "all" or bool(self.test_strata or self.test_periods)

    @cached_property
    def interacts(self) -> bool:
        """Whether a treatment's effect differs by a covariate's level."""
        return any(covariate.interaction for covariate in self.trial.covariate)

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

    @property
    def rule_imputes(self) -> bool:
        """Whether the allocation depends on responses imputed from visits."""
        adaptive = any(stage.rule.adaptive for stage in self.by_stage)
        return bool(self.visits) and adaptive and self.rule_endpoint == PRIMARY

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

    @property
    def rule_takes_model(self) -> bool:
        """Whether the rule, or that of any stage, gets its posterior from a shared model."""
        takes_one = any(one.rule.takes_model for one in self.by_stage)
        return self._has_model and takes_one and self.rule_endpoint == self.endpoint

    @property
    def modelled(self) -> Scenario:
        """The scenario of the endpoint that a `[model]` is fitted to; without one, the primary."""
        keys = self.trial.model
        with under("model"):
            return (self.primary or self).of(keys.endpoint if keys else None)

    @property
    def _has_model(self) -> bool:
        return self.trial.model is not None and self.modelled.endpoint == self.endpoint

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
    def suspends(self) -> bool:
        """Whether an arm may be suspended while the trial goes on."""
        keys = self.trial.stopping
        if keys is None or self.arms - self.treatments.first < 2:
            return False
        return self.catalog.of(Stopping)[keys.rule].may_suspend(keys)

    @property
    def may_leave_one_arm(self) -> bool:
        """Whether a trial with no control may go on with one arm taking every patient."""
        keys = self.trial.stopping
        if keys is None or self.treatments.first:
            return False
        return self.catalog.of(Stopping)[keys.rule].may_leave_one_arm(keys)

    def _may_drop(self) -> bool:
        """Tell from the keys, since the stopping rule itself is made from the setting."""
        keys = self.trial.stopping
        return may_end_one_domain(keys, self.treatments) or (
            keys is not None
            and (self.arms > 2 or self.may_leave_one_arm)
            and self.catalog.of(Stopping)[keys.rule].may_close(keys)
        )

    @cached_property
    def timeline(self) -> Timeline:
        trial = self.trial
        accrual = trial.accrual
        rates = accrual.rates or (accrual.rate,)
        poisson = accrual.process == "poisson"
        follow_up = trial.follow_up
        if follow_up is None and trial.events is None:
            follow_up = trial.max_follow_up
        return Timeline(
            self.patients,
            rates,
            accrual.changes or (),
            poisson,
            follow_up,
            trial.events,
            trial.max_follow_up or math.inf,
        )

    @property
    def reads_patients(self) -> bool:
        """Whether the test or the stopping rule needs each patient, and not only the counts."""
        test = self.test if self.test and self.test.reruns else self.own_test
        return any(part and part.reads_patients for part in (test, self.stopping))

    @cached_property
    def censored(self) -> bool:
        return Ability.CENSORED in self.outcome.gives

    @property
    def means(self) -> tuple[float, ...] | None:
        """The arms' expected responses, higher being better, unless they are drawn or unknown."""
        return self.outcome.means

    @property
    def design_prior(self) -> DesignPrior | None:
        return self.outcome.design_prior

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
    def waits(self) -> tuple[float, ...]:
        """Each arm's mean time to a response."""
        return response_times.mean_waits(self.trial.delay, self.treatments, self.timeline)

    @property
    def by_calendar(self) -> bool:
        """Whether a look comes or takes effect, an arm opens or a stage ends at a set time."""
        stopping = self.trial.stopping
        lagged = isinstance(stopping, Stopping.LookKeys) and bool(stopping.lag)
        looks = lagged or getattr(stopping, "clock", None) == "time"
        return looks or self.platform.timed or any(stage.end.time for stage in self.stages)

    @cached_property
    def lag(self) -> int | None:
        """The delay in patients, if it is the same for all; None if times must be drawn."""
        if self.timed or self.censored or (self.by_calendar and not self.timeline.even):
            return None
        if self.closes_levels:  # time passes while arrivals are turned away
            return None
        if self.timeline.poisson and any(own.goes_by_time for own in self.endpoints.values()):
            return None
        lag = response_times.common_lag(self.trial.delay, self.waits, self.timeline)
        if self.primary is None:
            return lag
        # A look between two patients must know which of this endpoint's responses came before it.
        by_time = any(self.primary.of(term).goes_by_time for term in self.score)
        return None if by_time or (lag and self.looks_between_patients) else lag

    @property
    def goes_by_time(self) -> bool:
        """Whether no count of patients tells when a response is known."""
        lag = response_times.common_lag(self.trial.delay, self.waits, self.timeline)
        return self.censored or lag is None

    @property
    def has_dated_data(self) -> bool:
        """Whether the order of the patients is not enough to replay a trial, which needs times."""
        by_time = any(own.goes_by_time for own in self.endpoints.values())
        return self.lag is None or self.by_calendar or by_time

    @property
    def looks_between_patients(self) -> bool:
        """Whether a look may come at any moment, and not only as a patient is enrolled."""
        return getattr(self.trial.stopping, "clock", "patients") != "patients"

    @property
    def draws_times(self) -> bool:
        """Whether each simulated patient has times of their own, and not the plan's."""
        if self.censored:
            return self.timeline.poisson or any(self.waits) or self.closes_levels
        return self.lag is None

    @property
    def mean_wait(self) -> float:
        """The mean delay of the slowest treatment, in gaps between patients."""
        return response_times.in_patients(max(self.waits), self.timeline)

    @cached_property
    def losses(self) -> tuple[float, ...]:
        """Each arm's chance that a response is lost; for times to an event, its hazard of loss."""
        return response_times.loss_rates(self.trial, self.outcome)

    @property
    def loses_responses(self) -> bool:
        return any(self.losses) or self.incomplete

    @property
    def immediate(self) -> bool:
        return self.lag == 0 and not self.loses_responses

    @cached_property
    def steady(self) -> bool:
        """Whether every patient has the same chances on a given treatment."""
        trial = self.trial
        return not (
            (trial.trend and trial.trend.size)
            or (trial.selection_bias and trial.selection_bias.delta)
            or self.interacts
            or any(any(covariate.effects or ()) for covariate in trial.covariate)
        )

    @cached_property
    def favored(self) -> int:
        bias = self.trial.selection_bias
        name = (bias and bias.favors) or self.treatments.listed[0]
        return self.treatments.find(name, "selection_bias.favors")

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
