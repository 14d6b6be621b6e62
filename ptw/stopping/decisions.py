"""Stopping by a list of decisions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import combinations
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from ptw import limits
from ptw.analyses.contract import Test
from ptw.arrays import Array, Floats
from ptw.errors import BadKey, suggest, under
from ptw.models.contract import Model, model_of
from ptw.models.prior import JEFFREYS, PriorKeys
from ptw.parts.comparisons import NullMargins
from ptw.parts.data import Controls, Data
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.hypotheses import Claim
from ptw.parts.part import Ability
from ptw.setting import Setting
from ptw.stopping.actions import any_closes_arms
from ptw.stopping.benchmarks import claimed_benchmarks
from ptw.stopping.calibrated_bound import CalibratedBound
from ptw.stopping.contract import Stopping
from ptw.stopping.criterion import Criterion, holding_at_the_end, success_at_the_end
from ptw.stopping.decision import Decision
from ptw.stopping.decision_group import DecisionGroup
from ptw.stopping.decision_keys import DecisionKeys
from ptw.stopping.decision_state import DecisionState
from ptw.stopping.decision_words import decision_words, quantity_words
from ptw.stopping.domains import is_by_domain, may_end_one_domain
from ptw.stopping.look import Look, SecondCondition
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

#: With this share of its trials already over, a look's one posterior still serves all decisions.
_SPARE = 0.2

_Listed = Annotated[
    tuple[DecisionKeys, ...],
    BeforeValidator(lambda given: [given] if isinstance(given, dict) else given),
    Field(max_length=limits.DECISIONS),
]


_OF_THE_PRIMARY = (
    "which reads another endpoint, since a prediction draws only the primary; give `of` the name "
    'of a decision on the primary alone, which may be a "note"'
)


def _refuse_other_endpoints(predicted: list[Decision], key: str) -> None:
    if not all(one.on_primary_alone for one in predicted):
        raise BadKey(key, f"cannot predict a decision {_OF_THE_PRIMARY}")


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
    false. This rule is meant where `rule` is left out.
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
                self.decisions.append(self._checked(self._decision(listed)))
            except BadKey as error:
                raise BadKey(f"decision.{number}.{error.key}", error.problem) from None
        self._listed = self.decisions[len(self._spelled) :]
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
        self._predictions = {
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
            make = (partial(rule._make, decision) for decision in rule.decisions)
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
        endpoint = self._endpoint_of(keys)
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

    def _endpoint_of(self, keys: DecisionKeys) -> str:
        """Return the endpoint that a decision's quantity is of, if it can be."""
        endpoint = self.setting.of(keys.endpoint).endpoint
        if keys.when == "z" and self.test:
            tested = self.test.setting.endpoint
            if keys.endpoint and endpoint != tested:
                raise BadKey("endpoint", f"a z is the test's, which is of {tested!r}; remove it")
            return tested
        if keys.when == "predictive" and endpoint != PRIMARY:
            raise BadKey("endpoint", 'only the primary is predicted; use when = "better"')
        if keys.early and endpoint != PRIMARY:
            raise BadKey("early", "visits predict only the primary; remove it")
        return endpoint

    def _checked(self, decision: Decision) -> Decision:
        """Refuse a decision that can never act."""
        keys = decision.keys
        self._check_stage(keys)
        if np.isnan(decision.bounds).all():
            key = "when" if keys.at == "all" else "at"
            if keys.start and len(self.schedule):
                key = "from"
            raise BadKey(
                key, "leaves no look at which the decision applies; add a look, or remove it"
            )
        for earlier in reversed(self.decisions):
            if earlier.hides(decision):
                raise BadKey(
                    keys.side,
                    f"can never fire, since the {earlier.keys.then} before it always does first; "
                    "put this decision first",
                )
            if earlier.keys.then == "promote":  # those before it saw another control
                break
        return decision

    def _check_stage(self, keys: DecisionKeys) -> None:
        stages = self.setting.stages
        if stages == 1 and (keys.stage or keys.then == "advance"):
            raise BadKey(
                "then" if keys.then == "advance" else "stage",
                "needs a design with two stages or more; list them in its stage, or remove this",
            )
        if (keys.stage or 0) > stages:
            raise BadKey("stage", f"the design has {stages} stages; lower it")
        if keys.then == "advance" and keys.stage == stages:
            raise BadKey("stage", "is the last, so there is none to advance to; lower it")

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
        """Return what a listed decision predicts: the decisions that it names, or else success."""
        owner = next(one for one in self._listed if decision in one.conditions)
        key = f"decision.{self._number(owner)}{'' if owner is decision else '.and'}"
        final = [one for one in self.decisions if one.at_the_end]
        if name := decision.keys.of:
            names = [one.keys.name for one in final if one.keys.name]
            if name not in names:
                fix = suggest(name, names) if names else "name one that does"
                raise BadKey(f"{key}.of", f"no decision called {name!r} applies at the end; {fix}")
            if any(one.keys.top for one in final if one.keys.name == name):
                raise BadKey(f"{key}.of", f"{name!r} has no bound to reach; name one that has")
            named = [one for one in final if one.keys.name == name]
            _refuse_other_endpoints(named, f"{key}.of")
            criterion = holding_at_the_end(self, named)
        else:
            final = [one for one in final if one.keys.then != "note"]
            winning = [one for one in final if one.null_margins().benefit is not None]
            _refuse_other_endpoints(winning, f"{key}.when")
            final = [one for one in final if one.on_primary_alone]
            if self.test and self.test.setting.endpoint != PRIMARY:
                raise BadKey(f"{key}.when", f"cannot predict the test, {_OF_THE_PRIMARY}")
            tests_benefit = self.test and 1 in self.test.keys.signs()
            if not tests_benefit and all(one.null_margins().benefit is None for one in final):
                raise BadKey(
                    f"{key}.when",
                    "nothing counts as success at the end; add an [analysis], or such a decision",
                )
            criterion = success_at_the_end(self, final, self._decide)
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
                self._make(decision, look)
            elif decision.applies_at(look.number):
                self._note_bound(decision, look)
                scopes.apply(self._listed.index(decision))
        if scopes:
            scopes.finish()

    def _make(self, decision: Decision, look: Look) -> None:
        """Apply a decision in the trials, and at the looks, that it is for."""
        if not decision.applies_at(look.number):
            return
        if look.data.endpoints is None and not decision.on_primary_alone:
            return  # a prediction draws only the primary
        left_out = self._left_out(decision, look)
        with (
            nullcontext() if left_out is None else look.passing_over(left_out),
            self._noting_whose_claims(decision, look.decision_state),
        ):
            self._apply(decision, look)

    def _note_bound(self, decision: Decision, look: Look) -> None:
        if decision in self._listed and not decision.keys.top:
            bound = decision.bounds[look.number : look.number + 1]
            look.bounds[f"bound.{self._number(decision)}", None] = bound

    @contextmanager
    def _noting_whose_claims(self, decision: Decision, state: DecisionState) -> Iterator[None]:
        """Put down the claims that are made meanwhile to this decision's hypothesis."""
        if state.claimed_by is None or not (claim := decision.claim()):
            yield
            return
        before = np.array([state.better, state.worse])
        yield
        place = [one.keys() for one in self.hypotheses].index(claim.keys())
        state.claimed_by[np.array([state.better, state.worse]) & ~before] = place

    def _left_out(self, decision: Decision, look: Look) -> Array | None:
        """Mark the trials that a decision passes over, for their stage or their enrolment's end."""
        keys = decision.keys
        left_out = None if look.last else look.decision_state.enrolment_stopped
        if not (keys.stage or keys.then == "advance"):
            return left_out
        last_stage = self.setting.stages
        stage = look.data.stage
        if stage is None:  # a prediction takes the trial to its last stage
            stage = np.full(look.data.size, last_stage)
        elsewhere = stage != keys.stage if keys.stage else stage == last_stage
        return np.asarray(elsewhere if left_out is None else elsewhere | left_out)

    def _apply(self, decision: Decision, look: Look) -> None:
        keys = decision.keys
        measure = partial(self._measure, decision, look)
        quantity = quantity_words(decision) if look.readings is not None else ""
        name = self.names.index(keys.name) if keys.name else None
        concerns = decision.concerns if decision.passes_over_arms else None
        also = self._second_condition(decision.also, look) if decision.also else None
        if keys.top:
            look.keep(keys.top, measure, quantity=quantity, name=name, concerns=concerns, also=also)
            return
        bound = float(decision.bounds[look.number])
        self._note_bound(decision, look)
        look.decide(
            keys.then,
            measure,
            above=bound if decision.sign > 0 else None,
            below=bound if decision.sign < 0 else None,
            quantity=quantity,
            name=name,
            concerns=concerns,
            also=also,
        )

    def _second_condition(self, also: Decision, look: Look) -> SecondCondition:
        quantity = f"and the {quantity_words(also)}" if look.readings is not None else ""
        measure = partial(self._values, also, look, readers=[also])
        return SecondCondition(measure, float(also.bounds[look.number]), also.sign, quantity)

    def _measure(self, decision: Decision, look: Look, data: Data) -> Floats:
        if decision in self._listed:
            return self._values(decision, look, data, [decision])
        # The spelled decisions share one value, which is taken before any arm leaves.
        readers = [one for one in self._spelled if one.applies_at(look.number)]
        identity = decision.quantity.identity
        return data.once(identity, lambda: self._values(decision, look, data, readers))

    def _values(
        self, decision: Decision, look: Look, data: Data, readers: list[Decision]
    ) -> Floats:
        """Return the quantity in the trials wanted, as precisely as its `readers` need it."""
        columns = np.flatnonzero(look.wanted)
        if not len(columns):
            return np.full(data.open.shape, np.nan)
        data = data.of(decision.endpoint)
        prediction = self._predictions.get(decision)
        in_full = look.readings is not None or decision.ranks_arms(look.number)
        side_only = not (in_full or prediction or decision in self._spelled)
        spare = _SPARE if side_only else 0
        some = data if len(columns) >= (1 - spare) * data.size else data.take(columns)
        if prediction:
            found = prediction.chances(look, columns, some, readers)
        else:
            found = decision.values(
                some, float(decision.bounds[look.number]) if side_only else None
            )
        if least := decision.keys.min_responses:
            enough = some.counts.responses[len(data.open) - len(found) :] >= least
            found = np.where(enough, found, np.nan)
        if some is data:
            return found
        values = np.full((len(found), data.size), np.nan)
        values[:, columns] = found
        return values

    def null_margins(self) -> NullMargins:
        margins = NullMargins()
        for decision in self.decisions:
            margins |= decision.null_margins()
        return margins

    def claims(self) -> list[Claim]:
        return [decision.claim() for decision in self.decisions]

    def inexact(self) -> tuple[str, str] | None:
        if all(prediction.exact for prediction in self._predictions.values()):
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
            predicting = (one for one in decision.conditions if one in self._predictions)
            lines += [f"   {self._predictions[one].words()}" for one in predicting]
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
