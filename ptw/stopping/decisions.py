"""Stopping by a list of decisions."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from itertools import combinations
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from ptw import limits
from ptw.analyses.contract import Test
from ptw.errors import BadKey, under
from ptw.models.contract import Model, model_of
from ptw.models.prior import JEFFREYS, PriorKeys
from ptw.parts.comparisons import NullMargins
from ptw.parts.data import Controls
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.hypotheses import Claim, hypotheses_of
from ptw.parts.part import Ability
from ptw.setting import Setting
from ptw.stopping.actions import any_closes_arms
from ptw.stopping.benchmarks import claimed_benchmarks
from ptw.stopping.calibrated_bound import CalibratedBound
from ptw.stopping.contract import Stopping
from ptw.stopping.criterion import Criterion
from ptw.stopping.decision import Decision
from ptw.stopping.decision_checks import check_can_act, endpoint_of
from ptw.stopping.decision_group import DecisionGroup
from ptw.stopping.decision_keys import DecisionKeys
from ptw.stopping.decision_maker import DecisionMaker
from ptw.stopping.decision_words import decision_words
from ptw.stopping.domains import is_by_domain, may_end_one_domain
from ptw.stopping.look import Look
from ptw.stopping.predicted import predicted_criterion
from ptw.stopping.prediction import Prediction
from ptw.stopping.quantities import QUANTITIES
from ptw.stopping.schedule import ScheduleKeys
from ptw.stopping.scoped_decisions import (
    LookInScopes,
    ScopeRule,
    decisions_in_scopes,
    division_of,
    numbered_as_in_the_file,
)
from ptw.stopping.scopes import Division, Scope

_Listed = Annotated[
    tuple[DecisionKeys, ...],
    BeforeValidator(lambda given: [given] if isinstance(given, dict) else given),
    Field(max_length=limits.DECISIONS),
]


def _with_posteriors(decisions: list[Decision]) -> list[str]:
    """Name the endpoints of which these decisions take a posterior."""
    conditions = (condition for one in decisions for condition in one.conditions)
    return list(
        dict.fromkeys(one.endpoint for one in conditions if one.keys.when != "z" or one.keys.only)
    )


class Decisions(Stopping):
    """At each look, apply each [[stopping.decision]] in turn.

    A decision has a quantity (`when`: best, worst, better, worse, equivalent, ed, confirmatory,
    predictive or z), a bound (`above` or `below`), and what follows (`then`: success, graduate,
    promote, drop, suspend, harm, equivalence, futility, stop-enrolment, advance or note; or keep,
    with `top` for a bound). It may have a `margin`, or with no control be `against` a value. It
    may have a `name`, be limited by `at`, `from`, `look`, `stage` and `only`, and have binding =
    false. It may be made `by` a subgroup or a domain, be of another `endpoint`, and have a second
    condition in `and`. This rule is meant where `rule` is left out.
    """

    name = "decisions"
    source = "Berry, Carlin, Lee and Müller (2010), Bayesian Adaptive Methods for Clinical Trials, CRC Press"  # noqa: E501

    model: Model

    class Keys(PriorKeys, Stopping.LookKeys):
        controls: Controls | None = Field(
            None, description="As in [analysis], for a design that has none"
        )
        decision: _Listed = Field((), description="The [[stopping.decision]] tables, in order")

    def __init__(
        self, keys: Any, setting: Setting, test: Test | None,
        model_on: Callable[[str], Model] | None = None,
    ) -> None:  # fmt: skip
        """The rule of a subgroup or a domain is given its model of each endpoint, by `model_on`."""
        super().__init__(keys, setting, test)
        self._given_model_on = model_on
        own_prior = keys.prior is not None or keys.variance is not None
        #: The model of each endpoint that a decision reads. The keys' prior is the primary's.
        self._models: dict[str, Model] = {}
        self.model = setting.model_for(keys, JEFFREYS) if own_prior else self._model_on(PRIMARY)
        self._models[PRIMARY] = self.model
        self.comparisons = self.comparisons.with_benchmarks(
            claimed_benchmarks(keys.decision, self.outcome)
        )
        #: The decisions that the rule's own keys spell come first, and then the listed ones.
        self._spelled = [self._decision(one) for one in self.spelled()]
        self.decisions = list(self._spelled)
        for number, listed in enumerate(keys.decision, 1):
            try:
                decision = self._decision(listed)
                check_can_act(decision, self.decisions, setting)
            except BadKey as error:
                raise BadKey(f"decision.{number}.{error.key}", error.problem) from None
            self.decisions.append(decision)
        self._listed = self.decisions[len(self._spelled) :]
        self._maker = DecisionMaker(self, self._spelled, self._listed)
        self.actions = (*self.actions, *(one.keys.then for one in self.decisions))
        self.names = tuple(dict.fromkeys(one.keys.name for one in self.decisions if one.keys.name))
        conditions = [condition for one in self.decisions for condition in one.conditions]
        self.imputes = any(one.keys.early for one in conditions)
        if self.imputes and not setting.imputes:
            raise BadKey(
                "decision.early",
                "there is no early endpoint; add one with predicts = true, or remove it",
            )

        self.division = division_of(keys.decision, setting)
        self._in_scopes = self._rules_of_scopes(self.division) if self.division else []
        self.scope_rules = tuple(one.rule for one in self._in_scopes)

        predicting = [one for one in conditions if one.keys.when == "predictive"]
        self._maker.predictions = {
            one: Prediction(self, self.model, one, self._criterion(one)) for one in predicting
        }
        self.forecasts = bool(predicting)
        self.asks_for_probabilities = any(one.keys.remaining == "current" for one in predicting)
        self.uses_test = self.uses_test or self.forecasts

        #: The endpoints of which some decision takes a posterior.
        self._with_posteriors = _with_posteriors(self.decisions)
        self.bayesian = bool(self._with_posteriors)
        for endpoint in self._with_posteriors:
            setting.of(endpoint).outcome.check_spread("rule")
        if own_prior and PRIMARY not in self._with_posteriors:
            key = "variance" if keys.prior is None else "prior"
            whose = " of the primary" if self.bayesian else ""
            raise BadKey(key, f"no decision uses a posterior{whose}; remove it")

    def _rules_of_scopes(self, division: Division) -> list[ScopeRule]:
        schedule = self.keys.plain(given_only=True).items()
        keys = {key: value for key, value in schedule if key in ScheduleKeys.known()}
        found = []
        for scope, listed in decisions_in_scopes(division, self.keys.decision):
            own_keys = Decisions.Keys.model_validate(keys | {"decision": list(listed.values())})
            model_on = partial(self._model_in, scope, listed)
            with numbered_as_in_the_file(list(listed)):
                rule = Decisions(own_keys, scope.setting, scope.test(self.test), model_on)
            make = (partial(rule._maker.make, decision) for decision in rule.decisions)
            found.append(ScopeRule(scope, rule, dict(zip(listed, make, strict=True)), rule._finish))
        return found

    def _model_in(self, scope: Scope, listed: dict[int, DecisionKeys], endpoint: str) -> Model:
        """Return a scope's model of an endpoint, if the decisions made there take its posterior."""
        model = self._model_on(endpoint)
        wanted = _with_posteriors([self._listed[place] for place in listed])
        return scope.model(model) if endpoint in wanted or not scope.has_trial_arms else model

    @classmethod
    def keys_need(cls, keys: Any) -> list[tuple[str, Ability]]:
        needs = list(keys.needs())
        for number, decision in enumerate(keys.decision, 1):
            abilities = QUANTITIES[decision.when].needs(decision)
            needs += [(f"decision.{number}.when", ability) for ability in abilities]
            with under(f"stopping.decision.{number}"):
                second = decision.second_condition()
            abilities = QUANTITIES[second.when].needs(second) if second else []
            needs += [(f"decision.{number}.and.when", ability) for ability in abilities]
        return needs

    @classmethod
    def may_close(cls, keys: Any) -> bool:
        return any_closes_arms(one.then for one in keys.decision)

    @property
    def closes_arms(self) -> bool:
        return super().closes_arms or may_end_one_domain(self.keys, self.setting.treatments)

    @classmethod
    def may_suspend(cls, keys: Any) -> bool:
        return any(one.then == "suspend" for one in keys.decision)

    @classmethod
    def may_leave_one_arm(cls, keys: Any) -> bool:
        against_values = any(one.against is not None for one in keys.decision)
        return cls.may_suspend(keys) or (against_values and cls.may_close(keys))

    def spelled(self) -> list[DecisionKeys]:
        """Return the decisions that the rule's own keys stand for."""
        return []

    def keyed_decisions(self) -> dict[str, Decision]:
        spelled = {str(one.keys.then): one for one in self._spelled if one.keys.at != "final"}
        return spelled | {f"decision.{self._number(one)}": one for one in self._listed}

    def _number(self, listed: Decision) -> int:
        """Return a decision's place among the [[stopping.decision]] tables, from 1."""
        return self._listed.index(listed) + 1

    def idle_keys(self) -> dict[str, str]:
        return {
            later.keys.then: f"the {earlier.keys.then} before it always acts first"
            for earlier, later in combinations(self._spelled, 2)
            if earlier.hides(later)
        }

    def _decision(self, keys: DecisionKeys) -> Decision:
        endpoint = endpoint_of(keys, self.setting, self.test)
        model = self._model_on(endpoint)
        decision = Decision(keys, self.schedule, model, self.test, self.comparisons, endpoint)
        if second := keys.second_condition():
            try:
                decision.join(self._decision(second))
            except BadKey as error:
                raise BadKey(f"and.{error.key}", error.problem) from None
        if self.setting.arms > 2 and any(one.then == "promote" for one in self.keys.decision):
            decision.control_may_change = True
            decision.quantity.control_name = "the control"
        if keys.by and is_by_domain(keys.by, self.setting.treatments):
            for condition in decision.conditions:
                condition.quantity.control_name = "its domain's control"
        return decision

    def _model_on(self, endpoint: str) -> Model:
        """Return the test's model if it is of this endpoint, or else the usual one."""
        if endpoint not in self._models and self._given_model_on:
            self._models[endpoint] = self._given_model_on(endpoint)
        if endpoint not in self._models:
            tested = self.test is not None and self.test.setting.endpoint == endpoint
            of_the_test = model_of(self.test) if tested else None
            setting, no_prior = self.setting.of(endpoint), PriorKeys.model_validate({})
            self._models[endpoint] = of_the_test or setting.model_for(no_prior, JEFFREYS)
        return self._models[endpoint]

    def may_advance(self, stage: int) -> bool:
        advancing = (one.keys for one in self.decisions if one.keys.then == "advance")
        return stage < self.setting.stages and any(one.stage in (None, stage) for one in advancing)

    def check(self) -> None:
        super().check()
        if self.test and self.test.keys.alternative == "less" and self.bayesian:
            raise BadKey(
                "analysis.alternative",
                f'"less" conflicts with {self.name} stopping, which looks for a better treatment; '
                'for a bad outcome give risk or better = "lower", and to test for harm "worse"',
            )

    def _criterion(self, decision: Decision) -> Criterion:
        owner = next(one for one in self._listed if decision in one.conditions)
        key = f"decision.{self._number(owner)}{'' if owner is decision else '.and'}"
        criterion = predicted_criterion(self, self.decisions, decision, key, self._decide)
        if criterion.test and not self.predicts_test:
            self.predicts_test = f"{key}.when"
        return criterion

    def fits_at(self, look: int) -> bool:
        applying = [one for one in self.decisions if one.applies_at(look)]
        return any(self.setting.of(endpoint).model for endpoint in _with_posteriors(applying))

    def judge(self, look: Look) -> None:
        self._decide(look)
        self._finish(look)

    def _finish(self, look: Look) -> None:
        if self.bayesian and look.comparisons.control is None:
            self._select_likeliest_best(look)

    def _select_likeliest_best(self, look: Look) -> None:
        """Score the open arms of each trial that ends with no winner, if there is no control."""
        state = look.decision_state
        unranked = (state.over | look.last) & np.isinf(state.scores).all(axis=0)
        columns = np.flatnonzero(unranked & state.open.any(axis=0))
        if len(columns):
            data = look.data.take(columns)
            best = self.model.posterior(data).best(data.open)
            state.scores[:, columns] = np.where(data.open & (best >= 0), best, -np.inf)

    def _decide(self, look: Look) -> None:
        look.begin()
        scopes = LookInScopes(self.division, self._in_scopes, look) if self.division else None
        for decision in self.decisions:
            if not (scopes and decision.keys.by):
                self._maker.make(decision, look)
            elif decision.applies_at(look.number):
                self._maker.note_bound(decision, look)
                scopes.apply(self._listed.index(decision))
        if scopes:
            scopes.finish()

    def null_margins(self) -> NullMargins:
        margins = NullMargins()
        for decision in self.decisions:
            margins |= decision.null_margins()
        return margins

    def claims(self) -> list[Claim]:
        return [decision.claim() for decision in self.decisions]

    @cached_property
    def hypotheses(self) -> list[Claim]:
        """A subgroup or a domain may read the test's z, but the test makes no claim for it."""
        in_a_scope = self._given_model_on is not None
        return hypotheses_of(self.claims()) if in_a_scope else super().hypotheses

    def inexact(self) -> tuple[str, str] | None:
        if all(prediction.exact for prediction in self._maker.predictions.values()):
            return None
        return "stopping", "its predictive probability is sampled, so it has no exact answer"

    def binding_only(self) -> Any:
        if all(one.keys.binding for one in self.decisions):
            return self.keys
        binding = [one for one in self.decisions if one.keys.binding]
        kept = [one.keys for one in binding]
        if not (kept or len(self.schedule)):
            return None
        if PRIMARY not in _with_posteriors(binding):  # a prior would then be refused
            return self._keeping(kept, prior=None, variance=None)
        return self._keeping(kept)

    def _keeping(self, decisions: list[DecisionKeys], **keys: Any) -> Any:
        """Return the rule's keys with only these decisions, and with any other changes."""
        return self.keys.but(decision=decisions or None, **keys)

    def calibrated_bound(self, name: str | None) -> CalibratedBound:
        """Return one of the rule's own bounds, unless the name or the claims are listed ones'."""
        spelled_claims = any(one.null_margins().makes_claims for one in self._spelled)
        own = name not in self.names if name else spelled_claims
        if self.bound_keys and own:
            return super().calibrated_bound(name)
        return DecisionGroup(self.keys, self._listed, name).calibrated_bound()

    def lines(self) -> list[str]:
        lines = [self.schedule.words(), *self._own_lines()]
        for endpoint in self._with_posteriors:
            which = "" if self._with_posteriors == [PRIMARY] else f" on “{endpoint}”"
            lines.append(f"The decisions{which} use {self._models[endpoint].words()}.")
        if len(self.decisions) > 1:
            lines[-1] += " They apply in this order:" if self.bayesian else " Then, in this order:"
        for decision in self.decisions:
            number = f"{self._number(decision)}. " if decision in self._listed else ""
            lines.append(number + decision_words(decision))
            if self.division and decision.keys.by:
                in_scope = lines[-1].replace("the trial stops", f"that {self.division.unit} stops")
                lines[-1] = f"{in_scope} {self.division.decision_words(decision.keys)}"
            predicting = (one for one in decision.conditions if one in self._maker.predictions)
            lines += [f"   {self._maker.predictions[one].words()}" for one in predicting]
        return lines + self.division.lines() if self.division else lines

    def selection(self, best: str) -> str:
        if self.bayesian and not self.setting.treatments.first:
            best = "the open arm that is most likely to be the best, at the last look held"
        if self.division:
            by = next(one.keys.by for one in self.decisions if one.keys.by)
            return f"{super().selection(best)} That is done apart by {by}."
        return super().selection(best)

    def _own_lines(self) -> list[str]:
        """Describe what a rule built on this one does, besides its decisions."""
        return []
