"""Checks that span several keys of one scenario. Parts that cannot go together are refused here."""

from functools import cached_property

from ptw import limits
from ptw.errors import BadKey, under
from ptw.parts.part import Ability
from ptw.scenario.advice import Misfit, other_rules
from ptw.scenario.counted import check_exact_test
from ptw.scenario.fit import check_fit
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Delay, fixed_delay

#: What a scenario makes when first asked. `resolved` is slow, and only repeats the rest.
_KEPT = [
    name
    for name, member in vars(Scenario).items()
    if isinstance(member, cached_property) and name != "resolved"
]


def check(scenario: Scenario) -> None:
    """Raise `BadKey` for the first key that cannot be honored."""
    try:
        _check(scenario)
    except Misfit as misfit:
        raise misfit.advised(_check) from None


def _check(scenario: Scenario) -> None:
    _treatments(scenario)
    check_fit(scenario)
    _ending(scenario)
    _world(scenario)
    stopping = scenario.stopping
    if stopping:
        with under("stopping"):
            stopping.check()
    _design(scenario)
    _platform(scenario)
    _early(scenario, scenario.make_rule().hears_each_response())
    check_exact_test(scenario)
    _make_the_rest(scenario)


def _make_the_rest(scenario: Scenario) -> None:
    """Make all that a scenario keeps, so that none of it is first refused in the midst of a run."""
    for name in _KEPT:
        getattr(scenario, name)


def _treatments(scenario: Scenario) -> None:
    keys, arms = scenario.trial.treatments, scenario.arms
    if not 2 <= arms <= limits.TREATMENTS:
        key = scenario.outcome_kind.truth_key(keys) if keys.names is None else "names"
        raise BadKey(f"treatments.{key}", f"lists {arms}; give 2 to {limits.TREATMENTS} treatments")
    if len({name.casefold() for name in scenario.names}) < arms:
        raise BadKey("treatments.names", "a name is repeated; give each treatment its own")


def _design(scenario: Scenario) -> None:
    design, stopping = scenario.design, scenario.stopping
    closes = (
        bool(stopping and stopping.closes_arms) or scenario.platform.any
    ) and scenario.arms > 2
    with under("design"):
        scenario.bounds.check(closes=closes)
    if "burn_in_rule" in design.model_fields_set and "burn_in" not in design.model_fields_set:
        raise BadKey("design.burn_in_rule", "there is no burn-in; give burn_in too, or remove it")
    at_looks = design.update_every == "look"
    if at_looks and (not stopping or stopping.schedule.continuous or not len(stopping.schedule)):
        raise BadKey(
            "design.update_every",
            'is "look", but there are no looks; give [stopping] every or looks',
        )
    if stopping and not (stopping.actions or len(stopping.schedule)):
        raise BadKey(
            "stopping.decision",
            "missing; add a [[stopping.decision]] table, or name a rule; or write stopping = false",
        )
    if closes and not scenario.rule.survives_dropping:
        raise Misfit(
            "design.rule",
            f"{scenario.rule.name} would go on favoring an arm that has closed; use",
            other_rules(scenario),
        )


def _platform(scenario: Scenario) -> None:
    plan, rule, test, trial = scenario.platform, scenario.rule, scenario.test, scenario.trial
    if plan.staggered and not rule.takes_new_arms:
        raise Misfit(
            "design.rule",
            f"{rule.name} does not set takes_new_arms, so it may make a late arm catch up; use",
            other_rules(scenario),
        )
    if scenario.design.late_burn_in is not None and not plan.staggered:
        raise BadKey(
            "design.late_burn_in", "no arm opens late; give treatments.opens, or remove it"
        )
    if scenario.rule_strata and trial.early:
        raise BadKey("design.stratify", "does not go with an early endpoint; keep one")
    if getattr(trial.stopping, "controls", None) and (test or not scenario.treatments.first):
        raise BadKey(
            "stopping.controls", "is for a control and no [analysis]; give it there, or remove it"
        )
    key = f"{'analysis' if test else 'stopping'}.controls"
    if scenario.controls == "adjusted" and (scenario.censored or scenario.test_strata):
        raise BadKey(key, 'adjusts unstratified means only; use "concurrent"')
    if test and test.reruns and (scenario.controls != "all" or plan.fills):
        raise BadKey(
            key,
            'a randomization test allows for drift by itself, and needs every patient; give "all", '
            "and no max_patients",
        )


def _early(scenario: Scenario, hears_each_response: bool) -> None:
    early, rule = scenario.trial.early, scenario.rule
    if early is None:
        return
    if Ability.SUCCESSES not in scenario.outcome.gives:
        raise BadKey("early", f"needs {Ability.SUCCESSES.value}; remove it")
    if scenario.early_wait >= scenario.mean_wait:
        raise BadKey(
            "early.delay", "is not shorter than the final response's; lower it, or raise delay"
        )
    if early.delay % 1 and not isinstance(scenario.trial.delay, Delay):
        raise BadKey("early.delay", "counts patients, as delay does; give a whole number")
    if hears_each_response or rule.has_hidden_draw:
        raise BadKey(
            "design.rule",
            f"{rule.name} learns from each response once, so it cannot take imputed ones; use a "
            "rule that reads the counts, such as thompson",
        )
    decisions = getattr(scenario.trial.stopping, "decision", ())
    if scenario.controls != "all" and any(decision.early for decision in decisions):
        raise BadKey(
            "stopping.decision.early", 'imputes over the whole trial; give controls = "all"'
        )
    if scenario.outcome.values or scenario.design_prior:
        early.given_final(scenario.outcome)


def _ending(scenario: Scenario) -> None:
    trial = scenario.trial
    given = [key for key in ("follow_up", "events") if getattr(trial, key) is not None]
    if not scenario.censored:
        for key in given:
            raise BadKey(key, f"needs {Ability.CENSORED.value}; remove it, or give median")
        return
    if not given:
        raise BadKey(
            "follow_up", "missing; end the trial by follow_up = 12 or events = 200, at the top"
        )
    if (trial.events or 0) > scenario.patients:
        raise BadKey("events", f"is more than the patients; use at most {scenario.patients}")
    if trial.delay and not isinstance(trial.delay, Delay):
        raise BadKey(
            "delay",
            "counts patients, but events are reported after a time; write "
            + fixed_delay(trial.delay),
        )
    if scenario.patients > limits.HISTORY_PATIENTS:
        raise BadKey(
            "patients", f"times to an event are limited to {limits.HISTORY_PATIENTS:,}; use fewer"
        )


def _world(scenario: Scenario) -> None:
    trial = scenario.trial
    if trial.horizon is not None and trial.horizon < scenario.patients:
        raise BadKey("horizon", f"counts the trial's patients too; use at least {trial.patients}")
    if len({covariate.name.casefold() for covariate in trial.covariate}) < len(trial.covariate):
        raise BadKey("covariate.name", "a name is repeated; give each covariate its own")
    if scenario.lag is None and trial.delay and not isinstance(trial.delay, Delay):
        raise BadKey(
            "delay",
            "counts patients, who come at uneven times, while the looks go by time; give it in "
            'time, as in { distribution = "fixed", mean = 5 }',
        )
    if scenario.lag is None and min(scenario.mean_wait, scenario.patients) > limits.AWAITED:
        raise BadKey(
            "delay.mean",
            f"leaves more than {limits.AWAITED:,} responses awaited at once; give the delay as a "
            "number of patients",
        )
    size, bias = trial.trend.size if trial.trend else 0.0, trial.selection_bias
    effects = [covariate.effects or (0.0,) for covariate in trial.covariate]
    for covariate in (covariate for covariate in trial.covariate if covariate.interaction):
        own = scenario.treatments.each("covariate.interaction", covariate.interaction, (0.0,))
        effects.append(tuple(value for values in own for value in values))
    shifts = (min(size, 0) + sum(map(min, effects)), max(size, 0) + sum(map(max, effects)))
    lowest, highest = sorted(scenario.outcome.effect_sign * shift for shift in shifts)
    if not scenario.steady:
        with under("trend.size" if abs(size) >= (highest - lowest) / 2 else "covariate.effects"):
            scenario.outcome.check_world(lowest, highest, abs(bias.delta) if bias else 0.0)
