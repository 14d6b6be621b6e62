"""A scenario's keys, and what follows from them alone: its arms, endpoints and patients."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

from ptw.analyses.contract import Test
from ptw.catalog import Catalog
from ptw.errors import under
from ptw.keys import Keys
from ptw.models.arms.contract import ArmModel
from ptw.outcomes.contract import Outcome
from ptw.outcomes.design_prior import DesignPrior
from ptw.parts.arms import Arms
from ptw.parts.endpoint_names import PRIMARY, find_endpoint
from ptw.parts.hypotheses import Assertion
from ptw.parts.part import Ability, Part
from ptw.parts.timeline import Timeline
from ptw.rules.contract import Rule
from ptw.scenario import response_times
from ptw.scenario.endpoints import (
    endpoint_names,
    endpoint_trial,
    in_endpoint,
    key_path,
    listed_endpoints,
    score_terms,
)
from ptw.scenario.named_truths import NamedTruth
from ptw.scenario.platform import PlatformPlan, platform_plan
from ptw.scenario.schema import DesignKeys, EndpointKeys, TrialKeys
from ptw.scenario.stages import Stage
from ptw.stopping.contract import Stopping
from ptw.stopping.domains import may_end_one_domain
from ptw.stopping.scopes import Scope


@dataclass(frozen=True)
class GivenScenario:
    """This is what the file gives of a `Scenario`. It makes no rule, test or model."""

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
    primary: GivenScenario | None = None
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
    def by_stage(self) -> tuple[Self, ...]:
        """The scenario as each of the design's stages has it; just itself, if it lists none."""
        return self._stage_views if self.stages else (self,)

    @cached_property
    def _stage_views(self) -> tuple[Self, ...]:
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
    def interacts(self) -> bool:
        """Whether a treatment's effect differs by a covariate's level."""
        return any(covariate.interaction for covariate in self.trial.covariate)

    @cached_property
    def favored(self) -> int:
        bias = self.trial.selection_bias
        name = (bias and bias.favors) or self.treatments.listed[0]
        return self.treatments.find(name, "selection_bias.favors")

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

    @cached_property
    def waits(self) -> tuple[float, ...]:
        """Each arm's mean time to a response."""
        return response_times.mean_waits(self.trial.delay, self.treatments, self.timeline)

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
    def endpoint(self) -> str:
        """The name of the endpoint whose outcome, delay and dropout these are."""
        return self.endpoint_keys.name if self.endpoint_keys else PRIMARY

    @cached_property
    def endpoints(self) -> dict[str, Self]:
        """By name, the scenario as each endpoint other than the primary has it."""
        found: dict[str, Self] = {}
        for keys in listed_endpoints(self.trial, self.outcome):
            terms = {name: one for name, one in found.items() if not one.score}
            trial, kind = endpoint_trial(self.trial, keys, {PRIMARY: self, **terms})
            own = replace(self, trial=trial, outcome_kind=kind, primary=self, endpoint_keys=keys)
            with in_endpoint(key_path(self.trial, keys.name)):
                own.outcome, own.waits, own.losses  # noqa: B018 (their errors are its own)
            found[keys.name] = own
        return found

    def of(self, endpoint: str | None) -> Self:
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
    def rule_imputes(self) -> bool:
        """Whether the allocation depends on responses imputed from visits."""
        adaptive = any(stage.rule.adaptive for stage in self.by_stage)
        return bool(self.visits) and adaptive and self.rule_endpoint == PRIMARY

    @property
    def modelled(self) -> Self:
        """The scenario of the endpoint that a `[model]` is fitted to; without one, the primary."""
        keys = self.trial.model
        with under("model"):
            return cast(Self, self.primary or self).of(keys.endpoint if keys else None)

    @property
    def _has_model(self) -> bool:
        return self.trial.model is not None and self.modelled.endpoint == self.endpoint

    @property
    def rule_takes_model(self) -> bool:
        """Whether the rule, or that of any stage, gets its posterior from a shared model."""
        takes_one = any(one.rule.takes_model for one in self.by_stage)
        return self._has_model and takes_one and self.rule_endpoint == self.endpoint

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
