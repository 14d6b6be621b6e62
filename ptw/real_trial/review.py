"""One look at one trial, real or simulated: its quantities, and what followed from them."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ptw.analyses.contract import Judgement
from ptw.arrays import Array
from ptw.engines.committee import SingleLook
from ptw.parts.arms import joined
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.scenario.scenario import Scenario
from ptw.stopping.contract import Stopping, conclude
from ptw.stopping.look import DecisionState, Reading, StopReason
from ptw.stopping.scopes import Scope, has_ended


class Quantity(NamedTuple):
    """A quantity is one arm's figure for one decision, beside its bound."""

    #: The decisions that were applied at the look, counted from 1 in each subgroup or domain.
    step: int
    quantity: str
    treatment: str
    value: float
    mcse: float
    #: "above" if it is met at the bound or above it, else "below".
    side: str
    bound: float
    met: bool
    then: str
    #: False if nothing could follow: the trial had stopped, or this is not a look.
    applied: bool
    #: As "severity=mild"; empty unless the decision is by a covariate.
    subgroup: str = ""


class Review(NamedTuple):
    """A review shows the trial at one look, or today."""

    #: From 1; None for today.
    look: int | None
    final: bool
    patients: int
    #: The "responses" or "events" known, and the "time" if the looks go by it.
    clock: dict[str, float]
    quantities: list[Quantity]
    #: What followed, as a metric and its arm (blank for the trial), and in words.
    happened: list[tuple[str, str]]
    words: str
    #: From the log: the date of its data, the decisions that were overruled, and any notes.
    date: str = ""
    overruled: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def clock_readings(stopping: Stopping, data: Data) -> dict[str, float]:
    """Return the responses, the events and the time, as far as the outcome has them."""
    outcome = stopping.outcome
    readings: dict[str, float] = {}
    if Ability.RESPONSES in outcome.gives:
        readings["responses"] = int(data.counts.responses.sum())
    if Ability.EVENTS in outcome.gives:
        readings["events"] = int(outcome.events(data.counts).sum())
    if data.now is not None:
        readings["time"] = float(f"{data.now[0]:.7g}")
    return readings


def quantities_of(
    names: tuple[str, ...], scenario: Scenario, readings: list[Reading], applied: int
) -> list[Quantity]:
    """Return each arm's figure in each reading. The decisions acted on the first `applied`."""
    quantities = []
    steps: Counter[int | None] = Counter()
    for place, reading in enumerate(readings):
        steps[reading.scope] += 1
        scope = None if reading.scope is None else scenario.in_scopes[reading.scope].scope
        for arm in np.flatnonzero(reading.concerned[:, 0]).tolist():
            suffix, treatment = scope.label("", arm) if scope else ("", names[arm])
            quantities.append(
                Quantity(
                    step=steps[reading.scope],
                    quantity=reading.quantity,
                    treatment=treatment,
                    value=float(reading.values[arm, 0]),
                    mcse=0.0 if reading.errors is None else float(reading.errors[arm, 0]),
                    side="above" if reading.above else "below",
                    bound=float(reading.bounds[arm, 0]),
                    met=bool(reading.holds[arm, 0]),
                    then=reading.then,
                    applied=place < applied,
                    subgroup=suffix.removeprefix("."),
                )
            )
    return quantities


def review(names: tuple[str, ...], scenario: Scenario, look: SingleLook) -> Review:
    """Return the review of a look that was held."""
    stopping = scenario.stopping
    assert stopping is not None
    clock = clock_readings(stopping, look.data)
    if stopping.schedule.clock == "time" and not look.last:
        clock["time"] = float(stopping.schedule.points[look.number])
    happened, words = _what_followed(names, scenario, stopping, look)
    one = Review(
        look=look.number + 1,
        final=look.last,
        patients=int(look.data.assigned.sum()),
        clock=clock,
        quantities=quantities_of(
            names, scenario, look.readings + look.unreached, len(look.readings)
        ),
        happened=happened,
        words=words,
    )
    if (logged := look.logged) is None:
        return one
    if look.done is not None:
        followed = replace(look, after=look.done, done=None, overruled=False)
        named = joined([f"“{name}”" for name in logged.overruled] or ["that"])
        done = _what_followed(names, scenario, stopping, followed)[1]
        words = f"the design advises that {words}. The committee overruled {named}, so {done}"
    return one._replace(
        patients=logged.patients,
        clock=clock
        | {
            name: float(f"{value:.7g}") if name == "time" else value
            for name, value in logged.clock.items()
            if name in clock
        },
        happened=[*happened, *(("overruled", name) for name in logged.overruled)],
        words=words,
        date=logged.date,
        overruled=logged.overruled,
        notes=logged.notes,
    )


def _test_verdict(scenario: Scenario, look: SingleLook) -> Judgement | None:
    """Return what the design declares, if this is the last look and it has no p-value apart."""
    test, stopping = scenario.test, scenario.stopping
    assert stopping is not None
    # A test that needs the design's other courses has a p-value of its own.
    reported_apart = test and (test.keys.exact or (test.reruns and not stopping.replaces_test))
    if not look.last or reported_apart:
        return None
    return conclude(test, stopping, look.data, look.after)


def with_final_claims(scenario: Scenario, look: SingleLook) -> DecisionState:
    """Return the state after a look, with whatever the test declares at the last."""
    verdict = None if look.logged else _test_verdict(scenario, look)  # a log has them already
    if verdict is None:
        return look.after
    state = look.after.map(np.copy)
    treatments = scenario.comparisons.treatment_index
    state.better[treatments] |= verdict.better
    state.worse[treatments] |= verdict.worse
    return state


class _Account:
    """An account gathers what followed from a look: as metrics with their arms, and as clauses."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names
        self.happened: list[tuple[str, str]] = []
        self.clauses: list[str] = []

    def tell(
        self, metric: str, marked: Array, singular: str, plural: str, scope: Scope | None = None
    ) -> None:
        """Tell of the marked arms, which are the trial's or a scope's."""
        arms = np.flatnonzero(marked).tolist()
        if not arms:
            return
        self._note(metric, arms, scope)
        named = joined(scope.arm_words(arm) if scope else self._names[arm] for arm in arms)
        self.clauses.append(f"{named} {plural if len(arms) > 1 else singular}")

    def _note(self, metric: str, arms: list[int], scope: Scope | None) -> None:
        for arm in arms:
            self.happened.append(scope.label(metric, arm) if scope else (metric, self._names[arm]))

    def tell_of_arms(
        self, rule: Stopping, before: DecisionState, after: DecisionState, last: bool,
        scope: Scope | None = None,
    ) -> None:  # fmt: skip
        """Tell which arms have left, or changed their part, and which named decisions held."""
        tell = partial(self.tell, scope=scope)
        tell("graduated", after.graduated & ~before.graduated, "graduates", "graduate")
        promoted = after.has_been_control() & ~before.has_been_control()
        tell("promoted", promoted, "becomes the control", "become the control in turn")
        tell("dropped", after.dropped() & ~before.dropped(), "is dropped", "are dropped")
        if before.suspended is not None and after.suspended is not None and not last:
            tell("suspended", after.suspended & after.open, "is suspended", "are suspended")
            resumed = before.suspended & after.taking() & ~after.over
            tell("resumed", resumed, "takes patients again", "take patients again")
        for name, noted in zip(rule.names, after.noted & ~before.noted, strict=True):
            if noted.any():
                self._note(f"decision.{name}", np.flatnonzero(noted).tolist(), scope)
                self.clauses.append(f"“{name}” holds" + (f" in {scope.name}" if scope else ""))

    def tell_of_claims(self, better: Array, worse: Array, scope: Scope | None = None) -> None:
        self.tell("declared_better", better, "is declared better", "are declared better", scope)
        self.tell("declared_worse", worse, "is declared worse", "are declared worse", scope)

    def tell_of_scopes(self, scenario: Scenario, look: SingleLook) -> None:
        states = zip(scenario.in_scopes, look.before.scopes, look.after.scopes, strict=True)
        for view, before, after in states:
            scope, rule = view.scope, view.stopping
            assert scope is not None and rule is not None
            if rule.actions:
                self.tell_of_arms(rule, before, after, look.last, scope)
                self.tell_of_claims(
                    after.better & ~before.better, after.worse & ~before.worse, scope
                )
            if (has_ended(after) & ~has_ended(before)).any() and not look.last:
                self.happened.append(scope.label("decided", None))
                closes = "closes" if len(scope.levels) == 1 else "is decided"
                self.clauses.append(f"{scope.name} {closes}")


def _what_followed(
    names: tuple[str, ...], scenario: Scenario, stopping: Stopping, look: SingleLook
) -> tuple[list[tuple[str, str]], str]:
    """Return what followed from a look, as metrics with their arms, and in words."""
    before, after = look.before, look.after
    account = _Account(names)
    happened, clauses = account.happened, account.clauses
    account.tell_of_scopes(scenario, look)
    declared_in_scopes = any(metric.startswith("declared_") for metric, _ in happened)
    if not all(one.keys.by for one in stopping.keyed_decisions().values()) or not after.scopes:
        account.tell_of_arms(stopping, before, after, look.last)
    if stops_enrolment(look):
        happened.append(("enrolment_stopped", ""))
        clauses.append("enrolment stops")
    elif after.stage_ended is not None and (after.stage_ended != before.stage_ended).any():
        happened.append(("advanced", ""))
        clauses.append(f"stage {after.stage_ended[0]} ends")
    if reason := StopReason(after.ending(look.last)[0]):
        happened.append((reason.metric, ""))
        clauses.append(f"the trial {'ends' if look.last else 'stops'} {stop_words(names, look)}")

    claims = with_final_claims(scenario, look)
    better = claims.better & ~before.better
    worse = claims.worse & ~before.worse
    is_blank = not (reason or declared_in_scopes or better.any() or worse.any())
    if is_blank and _test_verdict(scenario, look) is not None:
        clauses.append("nothing is declared")
    account.tell_of_claims(better, worse)
    if not (reason or look.last or stops_enrolment(look)):
        clauses.append("the trial goes on")
    if look.overruled and not look.logged:
        clauses.append("the real trial went on")
    return happened, "; ".join(clauses) or "the trial ends"


def stops_enrolment(look: SingleLook) -> bool:
    """Say whether this look stops enrolment, and leaves the trial to its last look."""
    stopped = look.after.enrolment_stopped
    return stopped is not None and bool(stopped[0]) and not look.last


def stop_words(names: tuple[str, ...], look: SingleLook) -> str:
    """Say why the trial ends at this look, as in "for futility"."""
    reason = StopReason(look.after.ending(look.last)[0])
    scores = look.after.scores[:, 0]
    if reason == StopReason.GRADUATE:
        graduated = [names[arm] for arm in np.flatnonzero(look.after.graduated[:, 0])]
        return f"with {joined(graduated)} graduated" if graduated else "with a graduate"
    if reason == StopReason.SUCCESS and np.isfinite(scores.max()):
        return f"in favor of {names[int(scores.argmax())]}"
    return f"for {reason.name.lower()}"
