"""Stopping by a list of decisions."""

from __future__ import annotations

from functools import partial
from itertools import combinations
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from ptw import limits
from ptw.analyses.contract import Test
from ptw.arrays import Array, Floats
from ptw.errors import BadKey, suggest
from ptw.models.contract import Model, model_of
from ptw.models.prior import JEFFREYS, PriorKeys
from ptw.parts.comparisons import NullMargins
from ptw.parts.data import Controls, Data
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
from ptw.stopping.decision_words import decision_words
from ptw.stopping.look import Look
from ptw.stopping.prediction import Prediction
from ptw.stopping.quantities import QUANTITIES

#: With this share of its trials already over, a look's one posterior still serves all decisions.
_SPARE = 0.2

_Listed = Annotated[
    tuple[DecisionKeys, ...],
    BeforeValidator(lambda given: [given] if isinstance(given, dict) else given),
    Field(max_length=limits.DECISIONS),
]


class Decisions(Stopping):
    """At each look, apply each [[stopping.decision]] in turn.

    A decision has a quantity (`when`: best, worst, better, worse, equivalent, predictive or z),
    a bound (`above` or `below`), and what follows (`then`: success, graduate, drop, harm,
    equivalence, futility or note). It may have a `margin` and a `name`, be limited by `at` and
    `from`, and have binding = false. This rule is meant where `rule` is left out.
    """

    name = "decisions"
    source = "Berry, Carlin, Lee and Müller (2010), Bayesian Adaptive Methods for Clinical Trials, CRC Press"  # noqa: E501

    model: Model

    class Keys(PriorKeys, Stopping.LookKeys):
        controls: Controls | None = Field(
            None, description="As in [analysis], for a design that has none"
        )
        decision: _Listed = Field((), description="The [[stopping.decision]] tables, in order")

    def __init__(self, keys: Any, setting: Setting, test: Test | None) -> None:
        super().__init__(keys, setting, test)
        own_prior = keys.prior is not None or keys.variance is not None
        of_the_test = None if own_prior else model_of(test)
        self.model = of_the_test or setting.model_for(keys, JEFFREYS)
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
        if not setting.imputes and any(one.keys.early for one in self.decisions):
            raise BadKey("decision.early", "there is no early endpoint; add [early], or remove it")

        predicting = [one for one in self.decisions if one.keys.when == "predictive"]
        self._predictions = {
            one: Prediction(self, self.model, one, self._criterion(one)) for one in predicting
        }
        self.forecasts = bool(predicting)
        self.asks_for_probabilities = any(one.keys.remaining == "current" for one in predicting)
        self.uses_test = self.uses_test or self.forecasts

        self.bayesian = any(one.keys.when != "z" or one.keys.only for one in self.decisions)
        if self.bayesian:
            self.outcome.check_spread("rule")
        elif own_prior:
            key = "variance" if keys.prior is None else "prior"
            raise BadKey(key, "no decision uses a posterior; remove it")

    @classmethod
    def keys_need(cls, keys: Any) -> list[tuple[str, Ability]]:
        needs = list(keys.needs())
        for number, decision in enumerate(keys.decision, 1):
            abilities = QUANTITIES[decision.when].needs(decision)
            needs += [(f"decision.{number}.when", ability) for ability in abilities]
        return needs

    @classmethod
    def may_close(cls, keys: Any) -> bool:
        return any_closes_arms(one.then for one in keys.decision)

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
        decision = Decision(keys, self.schedule, self.model, self.test, self.comparisons)
        if self.setting.arms > 2 and any(one.then == "promote" for one in self.keys.decision):
            decision.quantity.control_name = "the control"
        return decision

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
        for earlier in self.decisions:
            if earlier.hides(decision):
                raise BadKey(
                    keys.side,
                    f"can never fire, since the {earlier.keys.then} before it always does first; "
                    "put this decision first",
                )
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
        key = f"decision.{self._number(decision)}"
        final = [one for one in self.decisions if one.at_the_end]
        if name := decision.keys.of:
            names = [one.keys.name for one in final if one.keys.name]
            if name not in names:
                fix = suggest(name, names) if names else "name one that does"
                raise BadKey(f"{key}.of", f"no decision called {name!r} applies at the end; {fix}")
            if any(one.keys.top for one in final if one.keys.name == name):
                raise BadKey(f"{key}.of", f"{name!r} has no bound to reach; name one that has")
            criterion = holding_at_the_end(self, [one for one in final if one.keys.name == name])
        else:
            final = [one for one in final if one.keys.then != "note"]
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
        return any(one.applies_at(look) and one.keys.when != "z" for one in self.decisions)

    def judge(self, look: Look) -> None:
        self._decide(look)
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
        for decision in self.decisions:
            if not decision.applies_at(look.number):
                continue
            if (left_out := self._left_out(decision, look)) is None:
                self._apply(decision, look)
                continue
            with look.passing_over(left_out):
                self._apply(decision, look)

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
        quantity = decision.quantity.words() if look.readings is not None else ""
        name = self.names.index(keys.name) if keys.name else None
        concerns = decision.concerns if decision.passes_over_arms else None
        if keys.top:
            look.keep(keys.top, measure, quantity=quantity, name=name, concerns=concerns)
            return
        bound = float(decision.bounds[look.number])
        if decision in self._listed:
            look.bounds[f"bound.{self._number(decision)}", None] = np.array([bound])
        look.decide(
            keys.then,
            measure,
            above=bound if decision.sign > 0 else None,
            below=bound if decision.sign < 0 else None,
            quantity=quantity,
            name=name,
            concerns=concerns,
        )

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

    def inexact(self) -> tuple[str, str] | None:
        if all(prediction.exact for prediction in self._predictions.values()):
            return None
        return "stopping", "its predictive probability is sampled, so it has no exact answer"

    def binding_only(self) -> Any:
        if all(one.keys.binding for one in self.decisions):
            return self.keys
        kept = [one.keys for one in self.decisions if one.keys.binding]
        if not (kept or len(self.schedule)):
            return None
        if all(one.when == "z" and not one.only for one in kept):  # a prior would then be refused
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
        if self.bayesian:
            lines.append(f"The decisions use {self.model.words()}.")
        if len(self.decisions) > 1:
            lines[-1] += " They apply in this order:" if self.bayesian else " Then, in this order:"
        for decision in self.decisions:
            number = f"{self._number(decision)}. " if decision in self._listed else ""
            lines.append(number + decision_words(decision))
            if decision in self._predictions:
                lines.append(f"   {self._predictions[decision].words()}")
        return lines

    def selection(self, best: str) -> str:
        if self.bayesian and not self.setting.treatments.first:
            best = "the open arm that is most likely to be the best, at the last look held"
        return super().selection(best)

    def _own_lines(self) -> list[str]:
        """Describe what a rule built on this one does, besides its decisions."""
        return []
