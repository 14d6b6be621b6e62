"""Warnings about a design that will not get what its keys ask for: data, shares or arms."""

import math
from bisect import bisect
from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np

from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.part import Ability
from ptw.scenario.domain_warnings import pooling_warnings
from ptw.scenario.foresight import Foresights, fixed_shares
from ptw.scenario.scenario import Scenario
from ptw.scenario.stages import in_stage, latest_ends
from ptw.scenario.subgroup_checks import confounding_warnings
from ptw.stopping.decision import Decision

#: The responses on each arm under which a z, or a posterior with an estimated SD, misleads.
_FEW = 10
#: The same for a posterior that is exact, at a look where most responses are still awaited.
_VERY_FEW = 5
#: The shift in an arm's share of the whole trial that is worth a warning.
_SHIFT = 0.03
#: The share of trials that must reach `events`: alone, and where `follow_up` may end them too.
_MOST = 0.9
_SOME = 0.05
#: More patients than this make the distribution of the events too slow to find for a warning.
_MOST_PATIENTS = 20_000


class Shortfalls:
    """It finds the warnings of a sweep's scenarios, which share much of the work."""

    def __init__(self) -> None:
        self._foresights = Foresights()

    def of(self, scenario: Scenario) -> dict[str, str]:
        """Return the warnings by key, so that a sweep need give only one for each key."""
        found = chain(
            _few_responses(scenario, self._foresights),
            _unreached_events(scenario, self._foresights),
            _equal_start(scenario),
            (
                (in_stage(key, view.stage), warning)
                for view in scenario.by_stage
                for key, warning in _never_adapts(view)
            ),
            _never_full(scenario),
            _never_opens(scenario),
            pooling_warnings(scenario),
            confounding_warnings(scenario),
        )
        return {key: f"{key}: {warning}" for key, warning in found}


def _few_responses(scenario: Scenario, foresights: Foresights) -> Iterator[tuple[str, str]]:
    stopping = scenario.stopping
    if stopping is None or (scenario.censored and scenario.means is None):
        return
    foresight = foresights.of(scenario)
    schedule = stopping.schedule
    unit = "events" if scenario.censored else "responses"
    if schedule.clock == "events" and not scenario.censored:
        return
    for key, decision in stopping.keyed_decisions().items():
        if decision.keys.then == "note" or decision.keys.early or decision.keys.min_responses:
            continue
        if decision.endpoint != PRIMARY:  # the foresight is of the primary's responses
            continue
        least = _FEW if _approximate(scenario, decision) else _VERY_FEW
        points = schedule.points[~np.isnan(decision.bounds[:-1])]
        if schedule.clock in ("patients", "time"):  # nothing is decided before the first response
            points = points[bisect(points, 1.0, key=partial(foresight.responses, schedule.clock)) :]
        for point in points:
            enrolled = known = float(point)
            if schedule.clock in ("patients", "time"):
                enrolled = foresight.enrolled(schedule.clock, point)
                known = foresight.responses(schedule.clock, point)
            if known >= least * scenario.platform.starting - 0.5:
                break
            if least == _FEW or known < enrolled / 2:
                fix = f"Give it min_responses = {least}"
                if not key.startswith("decision."):
                    fix = f"Write it as a [[stopping.decision]] with min_responses = {least}"
                yield (
                    f"stopping.{key}",
                    f"the look {schedule.point_words(f'{point:g}')} has about {known:.0f} {unit} "
                    f"in all, and on so few a bound is crossed by chance more often than it "
                    f"suggests. {fix}, or look later.",
                )
                break


def _approximate(scenario: Scenario, decision: Decision) -> bool:
    """Say whether its quantity holds in large samples only."""
    if decision.keys.when == "z":
        return not (scenario.test and scenario.test.reads_truth)
    return Ability.NORMAL in scenario.outcome.gives


def _unreached_events(scenario: Scenario, foresights: Foresights) -> Iterator[tuple[str, str]]:
    events = scenario.trial.events
    follow_up = scenario.trial.follow_up
    if not events or scenario.means is None or scenario.patients > _MOST_PATIENTS:
        return
    some_leave = any(scenario.losses) or scenario.timeline.limits_follow_up
    if follow_up is None and not some_leave and all(map(math.isfinite, scenario.means)):
        return
    foresight = foresights.of(scenario)
    wanted = _MOST if follow_up is None else _SOME
    # Cantelli's inequality settles most, since the variance is at most a quarter of the patients.
    spare = foresight.fewest_expected_events - events
    if spare > 0 and spare**2 / (spare**2 + scenario.patients / 4) >= wanted:
        return
    chances = foresight.events(fixed_shares(scenario))
    share = chances[events:].sum()
    if share >= wanted:
        return
    reached = f"about {share:.1g}" if share < 0.01 else f"about {share:.2f}"
    reached = "under 0.0001" if share < 0.0001 else reached
    plain = scenario.steady and not (scenario.rule.adaptive or scenario.platform.any)
    given = "" if plain else ", with equal arms of like patients"
    ending = "when nobody is left at risk" if follow_up is None else "by follow_up"
    usual = int(chances.cumsum().searchsorted(0.025))
    fix = f"Write events = {usual}, or add patients" if usual else "Add patients"
    schedule = scenario.stopping.schedule if scenario.stopping else None
    if usual and schedule and schedule.clock == "events" and schedule.points[-1] >= usual:
        fix = f"Lower it to {usual} with the looks before that, or add patients"
    yield (
        "events",
        f"{events:,} are reached in {reached} of trials{given}; the rest end {ending}, with about "
        f"{np.arange(len(chances)) @ chances:.0f} on average. {fix}.",
    )


def _equal_start(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Warn that the burn-in is equal, whatever shares the design asks for after it."""
    design = scenario.design
    if not design.burn_in:
        return
    shares = fixed_shares(scenario)
    if shares is None and not scenario.bounds.any:
        return
    starting = ~scenario.platform.late
    equal = starting / starting.sum()
    asked = equal if shares is None else shares * starting
    asked = scenario.bounds.apply(asked[:, None], starting[:, None])[:, 0]
    arm = int(np.argmax(abs(asked - equal)))
    part = min(design.burn_in / scenario.patients, 1)
    if part * abs(asked[arm] - equal[arm]) >= _SHIFT:
        yield (
            "design.burn_in",
            f"the burn-in is equal, so {scenario.names[arm]} gets {equal[arm]:.3g} of the first "
            f"{design.burn_in:,} patients, and not the {asked[arm]:.3g} that the design asks for "
            "after it. To keep that share throughout, remove burn_in.",
        )


def _never_adapts(scenario: Scenario) -> Iterator[tuple[str, str]]:
    design = scenario.design
    rule = scenario.rule
    patients = scenario.patients
    idle = f"so {rule.name} does nothing"
    if scenario.arms == 2 and design.control_share and (rule.adaptive or rule.reads_counts):
        yield "design.control_share", f"fixes both arms' probabilities, {idle}. Remove it."
    if not rule.adaptive:
        return
    if design.burn_in >= patients:
        yield "design.burn_in", f"takes all {patients:,} patients, {idle}. Lower it."
    elif not design.burn_in and design.update_every != "look" and design.update_every >= patients:
        yield "design.update_every", f"leaves no update in the trial, {idle}. Lower it."
    elif (
        (scenario.lag or 0) >= patients - 1
        and not scenario.visits
        and scenario.rule_endpoint == PRIMARY
    ):
        yield "delay", f"no response is known before the last patient, {idle}. Lower it."


def _never_full(scenario: Scenario) -> Iterator[tuple[str, str]]:
    if not scenario.stages:
        return
    most = latest_ends(scenario.stages, scenario.patients)[-1]
    if most < scenario.patients:
        yield "patients", f"is never reached, since the stages end by {most:,} patients. Lower it."


def _never_opens(scenario: Scenario) -> Iterator[tuple[str, str]]:
    plan = scenario.platform
    if not plan.staggered:
        return
    timeline = scenario.timeline
    closes = scenario.stopping is not None and scenario.stopping.closes_arms
    for arm in np.flatnonzero(np.isinf(plan.at_patients)):
        earlier = plan.after[arm]
        if earlier >= 0 and (closes or (plan.fills and plan.most[earlier] < scenario.patients)):
            continue
        if plan.at_time[arm] <= timeline.arrival(timeline.most_expected):
            continue
        cause = "the last patient comes before that time"
        if earlier >= 0:
            cause = f"{plan.names[earlier]} can neither leave nor fill"
        name = plan.names[arm]
        yield f"treatments.opens.{name}", f"{name} never opens, since {cause}. Open it earlier."
