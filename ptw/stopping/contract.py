"""What a stopping rule is. It combines with any allocation rule, and sees only what is known."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ptw import keys
from ptw.analyses.contract import Judgement, Test
from ptw.arrays import Array, Floats
from ptw.errors import BadKey, suggest
from ptw.keys import Name
from ptw.models.contract import Model
from ptw.outcomes.margin import RatioMargin
from ptw.parts.comparisons import BENEFIT, HARM, NullMargins
from ptw.parts.data import Data
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.hypotheses import Assertion, Claim, hypotheses_of
from ptw.parts.part import Ability, Part
from ptw.parts.promotion import with_control_first
from ptw.rules.contract import Rule
from ptw.setting import Setting
from ptw.stopping.actions import ACTIONS, Action, any_closes_arms
from ptw.stopping.calibrated_bound import CalibratedBound, bound_of_key
from ptw.stopping.decision import Decision
from ptw.stopping.decision_state import DecisionState, StopReason
from ptw.stopping.look import Look
from ptw.stopping.schedule import Schedule, ScheduleKeys
from ptw.stopping.scopes import Division


class StoppingKeys(keys.Keys):
    rule: Name = "decisions"


class Stopping(Part):
    """A stopping rule decides at each look whether a trial ends, and which arms go on.

    Only `name`, `actions` and `judge` are required. It looks after every patient, unless its
    keys are those of a schedule. It draws no random numbers, and keeps no memory on itself.
    """

    role, table, chooser, required = "stopping rule", "stopping", "rule", "judge"

    #: All that `judge` may do.
    actions: tuple[Action, ...] = ()  # a rule may set its own, from its keys
    #: The names under which decisions are counted, and the rows of `DecisionState.memory`.
    names: tuple[str, ...] = ()
    memory = 0
    #: Whether it calls `Data.values` or `Data.patients` itself.
    reads_patients = False
    #: Whether any of its decisions reads responses that are imputed from visits.
    imputes = False
    #: Where decisions are made `by` a subgroup or a domain: the scopes, and the rule of each.
    division: Division | None = None
    scope_rules: tuple[Stopping, ...] = ()
    #: Whether it needs the responses that are lost told apart from those that are pending.
    forecasts = False
    #: The key of its first decision that predicts the result of the test, if one does.
    predicts_test: str | None = None
    #: Whether it calls `Look.shares`, for the allocation that a look's data give.
    asks_for_probabilities = False
    #: Whether what it decides depends on the level of the test.
    uses_test = False
    #: Whether it stands in for the test at the end too.
    replaces_test: ClassVar[bool] = False
    #: Whether it spends the level of each comparison over the looks.
    spends_level: ClassVar[bool] = False
    #: The model that gives its posteriors, if it has any. Ask `model_of` of a user's part.
    model: Model | None = None
    #: Whether any of its decisions uses one.
    bayesian = False
    #: The most interim looks that it can hold, if there is a limit.
    most_looks: ClassVar[int | None] = None
    #: The keys that a plan may calibrate, the usual one first. Raising one lowers the type I error.
    bound_keys: ClassVar[tuple[str, ...]] = ()

    class Keys(StoppingKeys):
        """The rule's keys in `[stopping]`."""

    class LookKeys(ScheduleKeys, StoppingKeys):
        """A rule that looks on a schedule bases its keys on these."""

    def __init__(self, keys: Any, setting: Setting, test: Test | None) -> None:
        """Raise `BadKey` to refuse a setting. It must be quick, since it checks every scenario."""
        self.keys, self.setting, self.outcome, self.test = keys, setting, setting.outcome, test
        #: The hypotheses that it decides on, without their margins.
        self.comparisons = setting.comparisons
        self.schedule = Schedule(keys if isinstance(keys, ScheduleKeys) else None, setting)
        if self.most_looks is not None:
            self._limit_looks(self.most_looks)

    def _limit_looks(self, most: int) -> None:
        """Refuse more looks, unless they are times by which a trial has surely ended."""
        schedule = self.schedule
        if schedule.continuous or len(schedule) <= most:
            return
        if schedule.certain or self.setting.may_last_until(float(schedule.points[most])):
            raise BadKey("every", f"gives more than {most} looks; raise it")
        schedule.points = schedule.points[:most]

    @classmethod
    def keys_need(cls, keys: Any) -> list[tuple[str, Ability]]:
        return keys.needs() if isinstance(keys, ScheduleKeys) else []

    def check(self) -> None:
        """Raise `BadKey` to refuse a key that can be judged only once the rule is made."""

    def new_state(self, arms: int, size: int) -> DecisionState:
        """Return the state of trials in which it has decided nothing yet."""
        state = DecisionState.start(arms, size, len(self.names), self.memory)
        for action in dict.fromkeys(self.actions):
            state = ACTIONS[action].prepared(state)
        if len(self.hypotheses) > 1:
            state = replace(state, claimed_by=np.zeros((2, arms, size), np.int8))
        scopes = tuple(rule.new_state(rule.setting.arms, size) for rule in self.scope_rules)
        return replace(state, scopes=scopes) if scopes else state

    def kept_of_look(self, state: DecisionState, look: int) -> dict[str, Floats]:
        """Return views (rows, size) of what it keeps of one look, by their names in a log."""
        return {"rows": state.memory} if self.memory else {}

    def fits_at(self, look: int) -> bool:
        """Say whether it is known to ask for a posterior at this look."""
        return False

    def judge(self, look: Look) -> None:
        """Call `look.decide` for each thing that may be decided, in order."""
        raise NotImplementedError

    @classmethod
    def may_close(cls, keys: Any) -> bool:
        """Say whether it may take an arm away, with these keys. It is safe to say that it may."""
        actions: tuple[Action, ...] = getattr(cls, "actions", ())
        return not actions or any_closes_arms(actions)

    @classmethod
    def may_suspend(cls, keys: Any) -> bool:
        """Say whether, with these keys, an arm may stop taking patients and then start again."""
        return "suspend" in getattr(cls, "actions", ())

    @classmethod
    def may_leave_one_arm(cls, keys: Any) -> bool:
        """Say whether, with these keys, a trial may go on with one arm taking every patient."""
        return cls.may_suspend(keys)

    def may_advance(self, stage: int) -> bool:
        """Say whether it may end the stage of this number, from 1, so that the next begins."""
        return "advance" in self.actions and stage < self.setting.stages

    @property
    def drops_arms(self) -> bool:
        return any(ACTIONS[action].drops for action in self.actions)

    @property
    def closes_arms(self) -> bool:
        return any_closes_arms(self.actions)

    @property
    def reversible(self) -> bool:
        """Whether a stop for success is judged again once the pending responses are in."""
        more_come = self.setting.lag != 0 or self.schedule.lag > 0
        pending = more_come and Ability.RESPONSES in self.outcome.gives
        if self.test and self.test.reruns:  # its bounds hold only for the responses then known
            return False
        wins = any(ACTIONS[action].wins for action in self.actions)
        return pending and (wins or BENEFIT in self._claims())

    def _claims(self) -> set[int | None]:
        return {ACTIONS[action].claim(self.comparisons.last_arm_wins) for action in self.actions}

    def null_margins(self) -> NullMargins:
        """Return the claims that it can make."""
        claims = self._claims()
        return NullMargins(0.0 if BENEFIT in claims else None, 0.0 if HARM in claims else None)

    def claims(self) -> list[Claim]:
        """Return what each of its claims asserts, of whichever endpoints."""
        margins = self.null_margins()
        return [{PRIMARY: Assertion(margins)}] if margins.makes_claims else []

    @cached_property
    def hypotheses(self) -> list[Claim]:
        """The hypotheses of the whole design. The test's is the first, if there is a test."""
        return hypotheses_of([self.test.claim() if self.test else {}, *self.claims()])

    def stop_reasons(self) -> set[StopReason]:
        """Return the ways in which it can end a trial."""
        return {StopReason.SUCCESS}.union(*(ACTIONS[one].stop_reasons for one in self.actions))

    def goal(self) -> tuple[float | RatioMargin | None, float | None] | None:
        """Return the margin and the final P(better) that a forecast takes for success.

        Each is None to leave it to the test. The whole is None if no such pair will do.
        """
        return None if self.null_margins().benefit is not None else (None, None)

    def inexact(self) -> tuple[str, str] | None:
        """Return the key that rules out an exact answer, and why."""
        if self.reads_patients:
            return "stopping.rule", f"{self.name} reads each patient, so it has no exact answer"
        return None

    def binding_only(self) -> Any:
        """Return its keys without the stops that a type I error must not count on, or None."""
        return self.keys

    def counts_on(self, look: Look) -> bool:
        """Say whether its later bounds count on a futility stop that is due at this look."""
        return False

    def calibrated_bound(self, name: str | None) -> CalibratedBound:
        """Return the bound of this name, or the usual one, for a plan to calibrate."""
        if not self.bound_keys:
            raise BadKey("plan.find", f"{self.name} stopping has no bound to calibrate; remove it")
        if name and name not in self.bound_keys:
            raise BadKey("plan.decision", f"{name!r} is unknown; {suggest(name, self.bound_keys)}")
        return bound_of_key(self.keys, name or self.bound_keys[0])

    def formulas(self, rule: Rule, sd: float, gap: float, delta: float | None) -> dict[str, float]:
        """Return closed forms, by metric, for the chance that the first of two normal arms wins.

        It is ahead by `gap`, and an investigator favors it by `delta`; both are in SDs.
        """
        return {}

    def keyed_decisions(self) -> dict[str, Decision]:
        """Give its decisions, each by the key under `[stopping]` that states it."""
        return {}

    def cautions(self) -> list[str]:
        """Return warnings about keys that may not mean what their author thinks."""
        return self.schedule.cautions() if self.actions else []

    def lines(self) -> list[str]:
        """Describe the rule, a step at a time."""
        own = self.plain_words(*self.LookKeys.known())
        return [self.schedule.words() or "There is a look after every patient.", own]

    def ending(self) -> str:
        """Describe what `conclude` does."""
        if self.test and "select" in self.actions:
            return "The test is applied however the trial ends."
        if self.test and not self.replaces_test:
            left = "the treatments still open" if self.closes_arms else "all the data"
            return f"If no decision has stopped the trial, the test is applied to {left}."
        unless = ", unless it has a graduate" if "graduate" in self.actions else ""
        return (
            "The last look has all the data. A trial that meets no bound there is "
            f"undecided{unless}."
        )

    def selection(self, best: str) -> str:
        """Describe which arm counts as selected. `best` describes the one that the data favor."""
        control = self.setting.treatments.first and self.stop_reasons() != {StopReason.SUCCESS}
        latest = "its latest control" if "promote" in self.actions else "the control"
        return (
            "A trial selects its winner, "
            + (f"or {latest} if it stops without one, " if control else "")
            + f"and otherwise {best}."
        )

    def words(self) -> str:
        return " ".join(self.lines())


def conclude(
    test: Test | None, stopping: Stopping | None, data: Data, decision_state: DecisionState | None
) -> Judgement | None:
    """Return what finished trials declare: by the stopping rule, and then by the test.

    Its arrays have a row for each comparison.
    """
    data = data.of(test.setting.endpoint) if test else data
    if stopping is None or decision_state is None:
        return _in_sequence(test, test.judge(data)) if test else None
    claims = _after_stopping(test, stopping, data, decision_state)
    in_scopes = zip(stopping.scope_rules, decision_state.scopes, strict=True)
    scopes = tuple(conclude(None, rule, data, own) for rule, own in in_scopes)
    return claims and claims._replace(claimed_by=decision_state.claimed_by, scopes=scopes)


def _after_stopping(
    test: Test | None, stopping: Stopping, data: Data, decision_state: DecisionState
) -> Judgement | None:
    comparisons = stopping.setting.comparisons
    better = comparisons.of_treatments(decision_state.better)
    worse = comparisons.of_treatments(decision_state.worse)
    reference = decision_state.reference
    if test is None:
        claims = Judgement(better, worse, reference=reference)
        return claims if stopping.null_margins().makes_claims else None
    if stopping.replaces_test:
        return Judgement(better, worse, test.undefined(data))
    open_treatments = decision_state.open & ~decision_state.is_control(comparisons.control)
    tested = comparisons.of_treatments(open_treatments) & (
        "select" in stopping.actions or decision_state.stop_reason == StopReason.UNDECIDED
    )
    data.control = decision_state.control
    found = test.judge(with_control_first(data))
    undefined = np.logical_and(found.undefined, tested)  # type: ignore[arg-type]
    found = Judgement(found.better & tested, found.worse & tested)
    found = _in_sequence(test, found, declared=better | worse)
    return Judgement(better | found.better, worse | found.worse, undefined, reference)


def _in_sequence(test: Test, found: Judgement, declared: Array | bool = False) -> Judgement:
    """Withhold the rejections that a fixed sequence does not reach.

    A treatment that a decision has `declared` better or worse passes the turn on.
    """
    if test.fixed_sequence is None:
        return found
    reached = test.fixed_sequence.reached(found.better | found.worse | declared)
    return found._replace(better=found.better & reached, worse=found.worse & reached)
