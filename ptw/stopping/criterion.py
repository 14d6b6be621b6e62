"""What a prediction predicts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ptw.analyses.contract import Test
from ptw.arrays import Array
from ptw.parts.data import Data
from ptw.stopping.contract import Stopping, conclude
from ptw.stopping.decision import Decision
from ptw.stopping.look import DecisionState, Look, SecondCondition


@dataclass(frozen=True)
class Criterion:
    """A criterion is met, or not, by each arm of a finished trial."""

    #: It gives (arms, size), from the final data and what was decided before the end.
    holds: Callable[[Data, DecisionState], Array]
    #: Whether it judges each treatment by its own and the control's counts alone.
    by_pairs: bool
    #: Whether more successes on the treatment, or fewer on the control, never undo it.
    rising: bool
    #: The test, if it uses one.
    test: Test | None

    @property
    def stratified(self) -> bool:
        return bool(self.test and self.test.reads_cells)

    @property
    def by_patient(self) -> bool:
        """Say whether it needs each patient's response, and not just the counts."""
        return bool(self.test and self.test.reads_patients)


def success_at_the_end(
    stopping: Stopping, final: list[Decision], decide: Callable[[Look], None]
) -> Criterion:
    """Return the criterion of being declared better, by the `final` decisions or by the test.

    `decide` applies the stopping rule at a look.
    """
    test = stopping.test

    def holds(data: Data, state: DecisionState) -> Array:
        data.open = state.open
        decide(_last_look(stopping, data, state))
        found = conclude(test, stopping, data, state)
        assert found is not None
        state.better[len(state.better) - len(found.better) :] = found.better
        return state.better

    if test is None:
        alone = len(final) == 1
        return Criterion(holds, alone and _by_pairs(final), alone and _rising(final), None)
    by_pairs = not final and test.keys.adjust in ("none", "bonferroni")
    by_pairs = by_pairs and not test.pools_treatments
    return Criterion(holds, by_pairs, by_pairs and test.rising, test)


def holding_at_the_end(stopping: Stopping, ends: list[Decision]) -> Criterion:
    """Return the criterion that any of these decisions holds at the end."""

    def holds(data: Data, _: DecisionState) -> Array:
        found = np.zeros(data.open.shape, bool)
        for end in ends:
            look = _last_look(stopping, data, DecisionState.start(len(found), data.size, 1))
            look.decision_state.open[:] = data.open
            bound = float(end.bounds[-1])
            above, below = (bound, None) if end.sign > 0 else (None, bound)
            measure = partial(end.values, near=bound)
            concerns = end.concerns if end.passes_over_arms else None
            also = _at_the_end(end.also) if end.also else None
            look.decide(
                "note", measure, above=above, below=below, name=0, concerns=concerns, also=also
            )
            of_any_arm = end.keys.then in ("success", "note")
            arms = slice(None) if of_any_arm else look.comparisons.treatment_index
            found[arms] |= look.decision_state.noted[0, arms]
        return found

    uses_test = any(one.keys.when == "z" for end in ends for one in end.conditions)
    return Criterion(holds, _by_pairs(ends), _rising(ends), stopping.test if uses_test else None)


def _at_the_end(also: Decision) -> SecondCondition:
    bound = float(also.bounds[-1])
    return SecondCondition(partial(also.values, near=bound), bound, also.sign, "")


def _by_pairs(decisions: list[Decision]) -> bool:
    return all(one.keys.when in ("better", "worse") and _of_a_pair(one) for one in decisions)


def _rising(decisions: list[Decision]) -> bool:
    return all(one.keys.when == "better" and one.sign > 0 and _of_a_pair(one) for one in decisions)


def _of_a_pair(decision: Decision) -> bool:
    keys = decision.keys
    return keys.against is None and not (keys.only or keys.also or keys.top)


def _last_look(stopping: Stopping, data: Data, state: DecisionState) -> Look:
    return Look(data, state, stopping.comparisons, len(stopping.schedule), last=True)
