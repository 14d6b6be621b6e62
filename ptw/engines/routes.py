"""Choosing how a scenario is simulated. Every route gives each trial the same result.

Each quicker route lists the keys that it is known to honor. A scenario that uses any other key,
a new one included, goes by the general route.
"""

from enum import Enum

from ptw.parts.counts import FEW_ARMS
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.part import Ability
from ptw.rules.contract import Rule
from ptw.scenario.scenario import Scenario


class Route(Enum):
    """A route is a driver with a calendar."""

    BY_PATIENT = "by patient, with each response made known in turn"
    COUNTS_AT_END = "by patient, with the counts added up only at the end"
    SNAPSHOTS = "by patient, with a copy of the counts for each look"
    BY_LOOK = "by look"


#: Keys that change nothing in the course of a trial, or only the chances of each arm.
_PLAIN = frozenset(
    {"patients", "replications", "seed", "horizon", "ties", "analysis", "model", "accrual", "delay"}
    | {"treatments", "treatments.names", "treatments.control", "treatments.doses"}
    | {"treatments.domains"}
    | {"adopt"}
    | {"design.name", "design.rule", "design.update_every"}
)
_BOUNDS = {"design.cap", "design.floor", "design.control_share", "design.suspend"}
_BURN_IN = {"design.burn_in", "design.burn_in_rule"}
_UNLIKE_PATIENTS = {"trend", "covariate"}

_COUNTS_AT_END = _PLAIN | _BOUNDS | _UNLIKE_PATIENTS | {"selection_bias", "endpoint"}
_SNAPSHOTS = _COUNTS_AT_END | _BURN_IN | {"stopping", "stopping.stop-enrolment"}
_BY_LOOK = (
    _PLAIN
    | _BOUNDS
    | _BURN_IN
    | _UNLIKE_PATIENTS
    | {"stopping", "dropout", "follow_up", "max_follow_up", "events", "design.stratify"}
)
#: A leap over a whole trial, and leaps from one look to the next.
ONE_LEAP = _PLAIN | {"endpoint"}
LEAPS_BETWEEN_LOOKS = ONE_LEAP | _BOUNDS | _BURN_IN | {"stopping", "stopping.stop-enrolment"}

#: Going by look keeps every patient and look of every trial, so longer trials go by patient.
_BY_LOOK_PATIENTS, _BY_LOOK_LOOKS = 20_000, 1_000


def choose_route(scenario: Scenario) -> Route:
    """Return the quickest route that the scenario allows."""
    if scenario.reads_patients:
        return Route.BY_PATIENT
    keys, rule = scenario.keys_in_use, scenario.make_rule()
    by_arm_alone = _counts_by_arm(scenario) and _endpoints_keep_step(scenario)
    by_arm_alone &= scenario.arms <= FEW_ARMS  # these routes make a pass for each arm
    if by_arm_alone and keys <= _COUNTS_AT_END and _counts_can_wait(scenario, rule):
        return Route.COUNTS_AT_END
    if by_arm_alone and keys <= _SNAPSHOTS and _looks_in_step(scenario, rule):
        return Route.SNAPSHOTS
    if keys <= _BY_LOOK and _gains_by_look(scenario) and _can_go_by_look(scenario, rule):
        return Route.BY_LOOK
    return Route.BY_PATIENT


def _counts_by_arm(scenario: Scenario) -> bool:
    return not (scenario.grouped or scenario.reported_levels or _models_cells(scenario))


def _endpoints_keep_step(scenario: Scenario) -> bool:
    """Say whether other endpoints need only be counted by arm, each after one fixed delay."""
    if not scenario.endpoints:
        return True
    if scenario.rule_endpoint != PRIMARY or scenario.visits or scenario.lag is None:
        return False
    return all(
        _counts_by_arm(own)
        and own.lag is not None
        and not (own.loses_responses or own.reads_patients)
        for own in scenario.endpoints.values()
    )


def _models_cells(scenario: Scenario) -> bool:
    """Say whether a shared model divides each arm's patients into cells."""
    return scenario.model is not None and scenario.model.layout.cells > 1


def _counts_can_wait(scenario: Scenario, rule: Rule) -> bool:
    return Ability.SUCCESSES in scenario.outcome.gives and not rule.reads_counts


def _looks_in_step(scenario: Scenario, rule: Rule) -> bool:
    """Say whether all trials come to each look at one patient, and read no response between."""
    if scenario.stopping is None or scenario.lag is None:
        return False
    schedule = scenario.stopping.schedule
    if schedule.continuous or schedule.clock not in ("patients", "responses"):
        return False
    if rule.adaptive:
        return _held_between_looks(scenario, rule)
    return not rule.hears_each_response()


def _gains_by_look(scenario: Scenario) -> bool:
    """Say whether trials come to a look at different patients, or must sort their responses.

    With many arms it also gains by reading each trial's probabilities once a look.
    """
    schedule = scenario.stopping.schedule if scenario.stopping else None
    clock = schedule.clock if schedule is not None and len(schedule) else None
    if clock is not None and scenario.arms > FEW_ARMS:
        return True
    if scenario.censored:
        by_events = clock == "events" or bool(scenario.timeline.events)
        return by_events or (clock == "time" and scenario.timeline.poisson)
    if clock is None:
        return False
    uneven_responses = clock == "responses" and scenario.loses_responses
    return scenario.lag is None or clock == "events" or uneven_responses


def _can_go_by_look(scenario: Scenario, rule: Rule) -> bool:
    stopping, trend = scenario.stopping, scenario.trial.trend
    if scenario.patients > _BY_LOOK_PATIENTS or (trend and trend.shape == "allocation"):
        return False
    if stopping and (stopping.schedule.continuous or len(stopping.schedule) > _BY_LOOK_LOOKS):
        return False
    if ignores_looks(scenario, rule):
        return not (stopping and stopping.asks_for_probabilities)
    if not fixed_between_looks(scenario, rule):
        return False
    if scenario.design.update_every == "look" and (rule.reads_enrolled or rule.is_plugin()):
        return False  # trials hold a look together at different sizes
    if scenario.rule_strata and scenario.censored:
        return False  # no planned calendar keeps the time at risk in the rule's cells
    return not _may_close_in_burn_in(scenario)


def holds_lagged_looks_together(scenario: Scenario) -> bool:
    """Say whether trials that came to a look at different patients can be judged as one batch."""
    stopping, rule = scenario.stopping, scenario.make_rule()
    keys = scenario.keys_in_use - {"stopping.lag", "stopping.stop-enrolment"}
    if stopping is None or stopping.is_plugin() or scenario.model or scenario.reads_patients:
        return False
    asks_rule = scenario.design.update_every == "look" or stopping.asks_for_probabilities
    if asks_rule and (rule.reads_enrolled or rule.is_plugin()):
        return False
    return keys <= _BY_LOOK and (scenario.draws_times or scenario.censored)


def ignores_looks(scenario: Scenario, rule: Rule) -> bool:
    """Say whether every patient's arm is the same whatever the responses and the looks."""
    reads_responses = rule.adaptive or rule.hears_each_response()
    at_looks = scenario.design.update_every == "look"
    return not (reads_responses or at_looks or _closes_arms(scenario))


def fixed_between_looks(scenario: Scenario, rule: Rule) -> bool:
    """Say whether, after any burn-in, only a look can change the probabilities."""
    if scenario.design.update_every == "look":
        return _held_between_looks(scenario, rule)
    never_moves = not (rule.adaptive or rule.is_plugin()) and rule.linear_update() is not None
    as_the_rule_gives = scenario.setting.update_every == 1 and not scenario.rule_strata
    return never_moves and as_the_rule_gives and _has_no_memory(rule)


def _held_between_looks(scenario: Scenario, rule: Rule) -> bool:
    return scenario.design.update_every == "look" and _has_no_memory(rule)


def _has_no_memory(rule: Rule) -> bool:
    remembers_patients = rule.remembers_patients() or rule.has_hidden_draw
    return not (remembers_patients or rule.hears_each_response())


def _closes_arms(scenario: Scenario) -> bool:
    """Say whether a trial may go on after an arm has left."""
    return scenario.stopping is not None and scenario.stopping.closes_arms and scenario.loses_arms


def _may_close_in_burn_in(scenario: Scenario) -> bool:
    stopping, burn_in = scenario.stopping, scenario.design.burn_in
    if stopping is None or not (burn_in and _closes_arms(scenario) and len(stopping.schedule)):
        return False
    return stopping.schedule.clock == "time" or bool(stopping.schedule.points[0] < burn_in)
