"""Stopping by a list of decisions."""

from __future__ import annotations

from functools import partial
from itertools import combinations
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from ptw import limits
from ptw.analyses.contract import Edges, Test
from ptw.arrays import Array, Floats
from ptw.errors import BadKey, suggest
from ptw.models.contract import Model, model_of
from ptw.models.prior import JEFFREYS, PriorKeys
from ptw.models.table import model_for
from ptw.parts.data import Controls, Data
from ptw.parts.part import Ability
from ptw.setting import Setting
from ptw.stopping.calibrated_bound import CalibratedBound
from ptw.stopping.contract import Stopping, conclude
from ptw.stopping.decision import Decision, DecisionKeys
from ptw.stopping.decision_group import DecisionGroup
from ptw.stopping.look import DecisionState, Look
from ptw.stopping.prediction import Prediction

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
        own = keys.prior is not None or keys.variance is not None
        of_the_test = None if own else model_of(test)
        self.model = of_the_test or model_for(self.outcome, keys, JEFFREYS)
        #: Those that the rule's own keys spell, and then the listed ones.
        self._spelled = [self._decision(one) for one in self.spelled()]
        self.decisions = list(self._spelled)
        for number, listed in enumerate(keys.decision, 1):
            try:
                self.decisions.append(self._checked(self._decision(listed)))
            except BadKey as error:
                raise BadKey(f"decision.{number}.{error.key}", error.problem) from None
        self.actions = (*self.actions, *(one.keys.then for one in self.decisions))
        self.names = tuple(dict.fromkeys(d.keys.name for d in self.decisions if d.keys.name))
        predicting = [one for one in self.decisions if one.keys.when == "predictive"]
        if not setting.imputes and any(one.keys.early for one in self.decisions):
            raise BadKey("decision.early", "there is no early endpoint; add [early], or remove it")
        self._predictions = {one: self._prediction(one) for one in predicting}
        self.forecasts = bool(predicting)
        self.asks_for_probabilities = any(one.keys.remaining == "current" for one in predicting)
        self.uses_test = self.uses_test or self.forecasts
        self.bayesian = any(one.keys.when != "z" for one in self.decisions)
        if self.bayesian:
            self.outcome.check_spread("rule")
        elif own:
            key = "variance" if keys.prior is None else "prior"
            raise BadKey(key, "no decision uses a posterior; remove it")

    @classmethod
    def keys_need(cls, keys: Any) -> list[tuple[str, Ability]]:
        listed = enumerate(keys.decision, 1)
        return [*keys.needs(), *((f"decision.{n}.when", a) for n, d in listed for a in d.needs())]

    @classmethod
    def may_close(cls, keys: Any) -> bool:
        return any(one.then in ("drop", "graduate") for one in keys.decision)

    def spelled(self) -> list[DecisionKeys]:
        """The decisions that the rule's own keys stand for."""
        return []

    def keyed_decisions(self) -> dict[str, Decision]:
        listed = enumerate(self.decisions[len(self._spelled) :], 1)
        spelled = {str(one.keys.then): one for one in self._spelled if one.keys.at != "final"}
        return {**spelled, **{f"decision.{number}": one for number, one in listed}}

    def idle_keys(self) -> dict[str, str]:
        return {
            later.keys.then: f"the {earlier.keys.then} before it always acts first"
            for earlier, later in combinations(self._spelled, 2)
            if earlier.hides(later)
        }

    def _decision(self, keys: DecisionKeys) -> Decision:
        return Decision(keys, self.schedule, self.outcome, self.model, self.test)

    def _checked(self, decision: Decision) -> Decision:
        keys = decision.keys
        if np.isnan(decision.bounds).all():
            key = (
                "from"
                if keys.start and len(self.schedule)
                else "at"
                if keys.at != "all"
                else "when"
            )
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

    def check(self) -> None:
        super().check()
        if self.test and self.test.keys.alternative == "less" and self.bayesian:
            raise BadKey(
                "analysis.alternative",
                f'"less" conflicts with {self.name} stopping, which looks for a better treatment; '
                'for a bad outcome give risk or better = "lower", and to test for harm "worse"',
            )

    def _prediction(self, decision: Decision) -> Prediction:
        """Of the named decisions, or else of the real end of the trial."""
        keys, final = decision.keys, [d for d in self.decisions if not np.isnan(d.bounds[-1])]
        key = f"decision.{self.decisions.index(decision) - len(self._spelled) + 1}"
        if self.setting.arms_come_and_go:
            raise BadKey(
                "rule" if decision in self._spelled else f"{key}.when",
                "a prediction cannot foresee arms that open or fill; decide by a posterior",
            )
        if keys.of:
            names = [one.keys.name for one in final if one.keys.name]
            if keys.of not in names:
                fix = suggest(keys.of, names) if names else "name one that does"
                raise BadKey(
                    f"{key}.of", f"no decision called {keys.of!r} applies at the end; {fix}"
                )
            return self._prediction_of(decision, [d for d in final if d.keys.name == keys.of])
        test, final = self.test, [one for one in final if one.keys.then != "note"]
        if not (test and 1 in test.keys.signs()) and all(d.edges().up is None for d in final):
            raise BadKey(
                f"{key}.when",
                "nothing counts as success at the end; add an [analysis], or such a decision",
            )
        censored = Ability.CENSORED in self.outcome.gives
        if test and (test.reruns or (test.reads_patients and not censored)):
            raise BadKey(
                f"{key}.when",
                f"cannot foresee the {test.name} test here; give `of`, or use "
                + ("log-rank" if censored else "wald"),
            )
        if test and test.keys.stratify:
            raise BadKey(f"{key}.when", "cannot foresee a stratified test; give `of`")
        lone = final[0].keys if len(final) == 1 and not test else None
        by_pairs = bool(lone and lone.when in ("better", "worse"))
        by_pairs |= bool(test and not final and test.keys.adjust in ("none", "bonferroni"))
        rising = bool(lone and (lone.when, lone.side) == ("better", "above"))
        rising |= bool(test and not final and test.rising and by_pairs)
        return Prediction(self, self.model, decision, self._ends_well, by_pairs, rising)

    def _prediction_of(self, decision: Decision, ends: list[Decision]) -> Prediction:
        def holds(data: Data, decision_state: DecisionState) -> Array:
            found = np.zeros(data.open.shape, bool)
            for end in ends:
                look = self._last_look(data, DecisionState.start(len(found), data.size, 1))
                look.decision_state.open[:] = data.open
                bound = float(end.bounds[-1])
                measure = partial(end.values, near=bound)
                look.decide("note", measure, **{end.keys.side: bound}, name=0)  # type: ignore[arg-type]
                held = look.decision_state.noted[0]
                held[: look.first] &= end.keys.then in ("success", "note")
                found |= held
            return found

        forms = {(end.keys.when, end.keys.side) for end in ends}
        by_pairs = all(when in ("better", "worse") for when, _ in forms)
        rising = forms == {("better", "above")}
        return Prediction(self, self.model, decision, holds, by_pairs, rising)

    def _last_look(self, data: Data, decision_state: DecisionState) -> Look:
        return Look(
            data, decision_state, self.setting.treatments.first, len(self.schedule), last=True
        )

    def _ends_well(self, data: Data, decision_state: DecisionState) -> Array:
        """(arms, size): who is declared better, if the trial ends with these data."""
        data.open = decision_state.open
        self._decide(self._last_look(data, decision_state))
        found = conclude(self.test, self, data, decision_state)
        assert found is not None
        decision_state.better[len(decision_state.better) - len(found.better) :] = found.better
        return decision_state.better

    def judge(self, look: Look) -> None:
        self._decide(look)
        decision_state = look.decision_state
        unranked = (decision_state.over | look.last) & np.isinf(decision_state.scores).all(axis=0)
        if self.bayesian and not look.first and unranked.any():  # the likeliest best is selected
            columns = np.flatnonzero(unranked & decision_state.open.any(axis=0))
            data = look.data.take(columns)
            best = self.model.posterior(data).best(data.open)
            decision_state.scores[:, columns] = np.where(data.open & (best >= 0), best, -np.inf)

    def _decide(self, look: Look) -> None:
        for decision in self.decisions:
            keys, bound = decision.keys, float(decision.bounds[look.number])
            if np.isnan(bound):
                continue
            if decision not in self._spelled:
                place = self.decisions.index(decision) - len(self._spelled) + 1
                look.bounds[f"bound.{place}", None] = np.array([bound])
            look.decide(
                keys.then,
                partial(self._measure, decision, look),
                above=bound if decision.sign > 0 else None,
                below=bound if decision.sign < 0 else None,
                quantity=decision.quantity_words() if look.readings is not None else "",
                name=self.names.index(keys.name) if keys.name else None,
            )

    def _measure(self, decision: Decision, look: Look, data: Data) -> Floats:
        if decision in self._spelled:  # these share one value, taken before any arm leaves
            return data.once(decision.quantity, lambda: self._values(decision, look, data, None))
        keys, near = decision.keys, float(decision.bounds[look.number])
        alone = keys.when == "best" and decision.sign > 0 and near > 0.5
        ranks = keys.then in ("success", "graduate") and not alone
        exact = look.readings is not None or (ranks and len(data.open) - look.first > 1)
        return self._values(decision, look, data, None if exact else near)

    def _values(self, decision: Decision, look: Look, data: Data, near: float | None) -> Floats:
        columns = np.flatnonzero(look.wanted)
        if not len(columns):
            return np.full(data.open.shape, np.nan)
        # With a few trials too many, the decisions of a look share one posterior.
        spare = 0.2 if near is not None and decision not in self._predictions else 0
        some = data if len(columns) >= (1 - spare) * data.size else data.take(columns)
        if decision in self._predictions:
            found = self._predictions[decision].chances(look, columns, some, near)
        else:
            found = decision.values(some, near)
        if least := decision.keys.min_responses:
            enough = some.counts.responses[len(data.open) - len(found) :] >= least
            found = np.where(enough, found, np.nan)
        if some is data:
            return found
        values = np.full((len(found), data.size), np.nan)
        values[:, columns] = found
        return values

    def edges(self) -> Edges:
        edges = Edges()
        for decision in self.decisions:
            edges |= decision.edges()
        return edges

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
        vague = {"prior": None, "variance": None} if all(one.when == "z" for one in kept) else {}
        return self._keeping(kept, **vague)

    def _keeping(self, decisions: list[DecisionKeys], **keys: Any) -> Any:
        return self.keys.but(decision=decisions or None, **keys)

    def calibrated_bound(self, name: str | None) -> CalibratedBound:
        own = name not in self.names if name else any(d.edges() != Edges() for d in self._spelled)
        if self.bound_keys and own:
            return super().calibrated_bound(name)
        listed = self.decisions[len(self._spelled) :]
        return DecisionGroup(self.keys, listed, name).calibrated_bound()

    def lines(self) -> list[str]:
        lines = [self.schedule.words(), *self._own_lines()]
        if self.bayesian:
            lines.append(f"The decisions use {self.model.words()}.")
        if len(self.decisions) > 1:
            lines[-1] += " They apply in this order:" if self.bayesian else " Then, in this order:"
        for decision in self.decisions:
            prediction = self._predictions.get(decision)
            place = self.decisions.index(decision) - len(self._spelled) + 1
            lines.append(f"{place}. " * (place > 0) + decision.words())
            lines += [f"   {prediction.words()}"] if prediction else []
        return lines

    def selection(self, best: str) -> str:
        if self.bayesian and not self.setting.treatments.first:
            best = "the open arm that is most likely to be the best, at the last look held"
        return super().selection(best)

    def _own_lines(self) -> list[str]:
        return []
