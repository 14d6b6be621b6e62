"""Making one decision at one look: in which trials, on which values, and with what claim."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial

import numpy as np

from ptw.arrays import Array, Floats
from ptw.parts.data import Data
from ptw.stopping.contract import Stopping
from ptw.stopping.decision import Decision
from ptw.stopping.decision_state import DecisionState
from ptw.stopping.decision_words import quantity_words
from ptw.stopping.look import Look, SecondCondition
from ptw.stopping.prediction import Prediction

#: With this share of its trials already over, a look's one posterior still serves all decisions.
_SPARE = 0.2


class DecisionMaker:
    """It applies the decisions of one stopping rule, each when that rule asks."""

    def __init__(self, rule: Stopping, spelled: list[Decision], listed: list[Decision]) -> None:
        self._rule = rule
        self._spelled = spelled
        self._listed = listed
        #: What computes the quantity of each decision that is `predictive`.
        self.predictions: dict[Decision, Prediction] = {}

    def make(self, decision: Decision, look: Look) -> None:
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

    def note_bound(self, decision: Decision, look: Look) -> None:
        if decision in self._listed and not decision.keys.top:
            bound = decision.bounds[look.number : look.number + 1]
            look.bounds[f"bound.{self._listed.index(decision) + 1}", None] = bound

    @contextmanager
    def _noting_whose_claims(self, decision: Decision, state: DecisionState) -> Iterator[None]:
        """Put down the claims that are made meanwhile to this decision's hypothesis."""
        if state.claimed_by is None or not (claim := decision.claim()):
            yield
            return
        before = np.array([state.better, state.worse])
        yield
        place = [one.keys() for one in self._rule.hypotheses].index(claim.keys())
        state.claimed_by[np.array([state.better, state.worse]) & ~before] = place

    def _left_out(self, decision: Decision, look: Look) -> Array | None:
        """Mark the trials that a decision passes over, for their stage or their enrolment's end."""
        keys = decision.keys
        left_out = None if look.last else look.decision_state.enrolment_stopped
        if not (keys.stage or keys.then == "advance"):
            return left_out
        last_stage = self._rule.setting.stages
        stage = look.data.stage
        if stage is None:  # a prediction takes the trial to its last stage
            stage = np.full(look.data.size, last_stage)
        elsewhere = stage != keys.stage if keys.stage else stage == last_stage
        return np.asarray(elsewhere if left_out is None else elsewhere | left_out)

    def _apply(self, decision: Decision, look: Look) -> None:
        keys = decision.keys
        measure = partial(self._measure, decision, look)
        quantity = quantity_words(decision) if look.readings is not None else ""
        name = self._rule.names.index(keys.name) if keys.name else None
        concerns = decision.concerns if decision.passes_over_arms else None
        also = self._second_condition(decision.also, look) if decision.also else None
        if keys.top:
            look.keep(keys.top, measure, quantity=quantity, name=name, concerns=concerns, also=also)
            return
        bound = float(decision.bounds[look.number])
        self.note_bound(decision, look)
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
        prediction = self.predictions.get(decision)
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
