"""Checks of a scenario's other endpoints, against the primary and against each other."""

from ptw import limits
from ptw.errors import BadKey, under
from ptw.outcomes.contract import Likelihood, likelihood_of
from ptw.outcomes.luck import luck_sign
from ptw.parts.endpoint_names import EARLY
from ptw.scenario.endpoints import in_endpoint, key_path
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Delay, fixed_delay


def check_endpoints(scenario: Scenario) -> None:
    """Raise `BadKey` for the first key of an endpoint that cannot be honored."""
    _check_endpoint_of_rule(scenario)
    if not scenario.endpoints:
        return
    if scenario.trial.early and (scenario.outcome.values or scenario.design_prior):
        scenario.trial.early.given_final(scenario.outcome)
    _check_unit_of_delay(scenario, "delay")
    for name, own in scenario.endpoints.items():
        path = key_path(scenario.trial, name)
        with in_endpoint(path):
            _check_outcome(own)
        if not own.score:
            _check_unit_of_delay(own, f"{path}.delay")
        _check_correlation(scenario, own, f"{path}.correlation")
        if name in scenario.visits:
            _check_visit(scenario, own, path)


def _check_endpoint_of_rule(scenario: Scenario) -> None:
    """Refuse a stage whose rule would read another endpoint than an earlier stage's."""
    with under("design"):
        named = scenario.of(scenario.design.endpoint).endpoint
    reads_one = scenario.rule.adaptive or scenario.design.endpoint
    if reads_one and named != scenario.rule_endpoint:
        raise BadKey(
            "design.endpoint",
            f"another stage's rule reads {scenario.rule_endpoint!r}, and all must read the same; "
            f'give endpoint = "{scenario.rule_endpoint}"',
        )


def _check_outcome(own: Scenario) -> None:
    if own.design_prior:
        raise BadKey(
            f"treatments.{own.outcome.key}",
            "only the primary's truth can be drawn from a prior; give a number for each treatment",
        )
    if own.censored and own.trial.delay and not isinstance(own.trial.delay, Delay):
        fix = fixed_delay(own.trial.delay)
        raise BadKey("delay", f"counts patients, but events are reported after a time; write {fix}")
    if own.censored and own.patients > limits.HISTORY_PATIENTS:
        raise BadKey(
            "patients", f"times to an event are limited to {limits.HISTORY_PATIENTS:,}; use fewer"
        )
    if own.lag is None and not own.censored and min(own.mean_wait, own.patients) > limits.AWAITED:
        raise BadKey(
            "delay", f"leaves more than {limits.AWAITED:,} responses awaited at once; lower it"
        )


def _check_unit_of_delay(own: Scenario, key: str) -> None:
    """Refuse a delay in patients beside one in time, if nothing relates the two."""
    delay, primary = own.trial.delay, own.primary or own
    at_random = (own.timeline.poisson and primary.draws_times) or primary.closes_levels
    if delay and not isinstance(delay, Delay) and at_random:
        raise BadKey(
            key,
            "counts patients, who come at random times, while the trial goes by the calendar; "
            f"give it in time, as in {fixed_delay(delay / own.timeline.pace)}",
        )


def _check_correlation(scenario: Scenario, own: Scenario, key: str) -> None:
    assert own.endpoint_keys is not None
    if not own.endpoint_keys.correlation:
        return
    for one in (scenario, own):
        known = one.means is not None or one.design_prior
        if known and luck_sign(one.outcome) is None:
            raise BadKey(
                key,
                f"cannot be had, since the {one.outcome.name} responses of {one.endpoint!r} do not "
                "rise or fall steadily with a patient's luck; remove it",
            )


def _check_visit(scenario: Scenario, visit: Scenario, path: str) -> None:
    if scenario.censored or visit.censored:
        whose = "the primary" if scenario.censored else "this endpoint"
        raise BadKey(
            f"{path}.predicts",
            f"{whose} is a censored time, and imputing links one response to another; remove it",
        )
    in_categories = [
        likelihood_of(one.outcome) is not Likelihood.NORMAL for one in (scenario, visit)
    ]
    if in_categories == [True, False]:
        raise BadKey(
            f"{path}.predicts",
            f"a {scenario.outcome.name} response is imputed from a table, so a measurement cannot "
            "predict it; give the visit as success, risk or categories",
        )
    if visit.mean_wait >= scenario.mean_wait:
        raise BadKey(
            f"{path}.delay", "is not shorter than the final response's; lower it, or raise delay"
        )


def check_claims(scenario: Scenario) -> None:
    """Refuse a test or a claim that needs a truth which the scenario does not fix."""
    for own in scenario.endpoints.values():
        if own.score and own.own_test and own.own_test.reads_truth:
            raise BadKey("analysis.known_sd", "a score's SD is not known; remove it")
    claimed = {
        name for one in scenario.hypotheses for own in one for name in (own.endpoint, *own.score)
    }
    if scenario.trial.early and EARLY in claimed:
        raise BadKey(
            "early",
            "its truth follows from the primary's, so no claim can rest on it; write it as an "
            "[[endpoint]], with its own success",
        )
