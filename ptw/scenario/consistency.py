"""Checks of values that span several keys of one scenario, and the order of all its checks."""

from functools import cached_property

from ptw import limits
from ptw.errors import BadKey, under
from ptw.parts.part import Ability
from ptw.scenario.advice import Misfit
from ptw.scenario.conflicts import check_conflicts
from ptw.scenario.endpoint_checks import check_claims, check_endpoints
from ptw.scenario.fit import check_fit
from ptw.scenario.margins import check_margins
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Delay, fixed_delay
from ptw.scenario.stage_checks import check_stages
from ptw.scenario.stages import under_stage
from ptw.scenario.subgroup_checks import check_subgroups

#: These follow from what has been checked and refuse nothing, so a large sweep need not make them.
_DERIVED = {"resolved", "edges", "null_margins", "comparisons", "keys_in_use", "planned_times"}
_DERIVED |= {"in_scopes", "reported_covariates", "reported_levels", "_stage_views"}
#: The rest of what a scenario makes when first asked.
_KEPT = [
    name
    for layer in reversed(Scenario.__mro__)
    for name, member in vars(layer).items()
    if isinstance(member, cached_property) and name not in _DERIVED
]


def check(scenario: Scenario) -> None:
    """Raise `BadKey` for the first key that cannot be honored."""
    for view in scenario.by_stage:
        with under_stage(view.stage):
            try:
                _check(view)
            except Misfit as misfit:
                raise misfit.advised(_check) from None
    if scenario.stages:
        check_stages(scenario)
        _make_the_rest(scenario)


def _check(scenario: Scenario) -> None:
    _treatments(scenario)
    check_endpoints(scenario)
    check_fit(scenario)
    _ending(scenario)
    _world(scenario)
    if stopping := scenario.stopping:
        with under("stopping"):
            stopping.check()
    _design(scenario)
    _platform(scenario)
    _adoption(scenario)
    check_conflicts(scenario)
    check_subgroups(scenario)
    check_claims(scenario)
    check_margins(scenario)
    scenario.make_rule()
    _make_the_rest(scenario)


def _make_the_rest(scenario: Scenario) -> None:
    """Make all that a scenario keeps, so that none of it is first refused in the midst of a run."""
    for name in _KEPT:
        getattr(scenario, name)


def _treatments(scenario: Scenario) -> None:
    keys = scenario.trial.treatments
    arms = scenario.arms
    if not (scenario.treatments.domains or 2 <= arms <= limits.TREATMENTS):
        key = scenario.outcome_kind.truth_key(keys) if keys.names is None else "names"
        raise BadKey(f"treatments.{key}", f"lists {arms}; give 2 to {limits.TREATMENTS} treatments")
    if len({name.casefold() for name in scenario.names}) < arms:
        raise BadKey("treatments.names", "a name is repeated; give each treatment its own")


def _design(scenario: Scenario) -> None:
    design = scenario.design
    stopping = scenario.stopping
    closes = scenario.loses_arms
    with under("design"):
        scenario.bounds.check(
            closes=closes,
            leaves_one=scenario.may_leave_one_arm,
            promotes=bool(stopping and "promote" in stopping.actions),
        )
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


def _adoption(scenario: Scenario) -> None:
    if scenario.trial.adopt != "declared":
        return
    if scenario.treatments.control is None:
        raise BadKey("adopt", '"declared" keeps the control, and there is none; remove it')
    if scenario.null_margins.benefit is None:
        raise BadKey(
            "adopt",
            f'is "declared", but {scenario.name!r} never declares an arm better; give it an '
            "[analysis] or a decision for success",
        )


def _platform(scenario: Scenario) -> None:
    if scenario.design.late_burn_in is not None and not scenario.platform.staggered:
        raise BadKey(
            "design.late_burn_in", "no arm opens late; give treatments.opens, or remove it"
        )
    given = getattr(scenario.trial.stopping, "controls", None)
    if given and (scenario.test or not scenario.treatments.first):
        raise BadKey(
            "stopping.controls", "is for a control and no [analysis]; give it there, or remove it"
        )


def _ending(scenario: Scenario) -> None:
    trial = scenario.trial
    endings = ("follow_up", "events", "max_follow_up")
    given = [key for key in endings if getattr(trial, key) is not None]
    if not scenario.censored:
        if any(own.censored for own in scenario.endpoints.values()):
            given = [key for key in given if key == "events"]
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
    timed = scenario.lag is None and isinstance(trial.delay, Delay)
    if timed and min(scenario.mean_wait, scenario.patients) > limits.AWAITED:
        raise BadKey(
            "delay.mean",
            f"leaves more than {limits.AWAITED:,} responses awaited at once; give the delay as a "
            "number of patients",
        )
    if not scenario.steady:
        _shifts(scenario)


def _shifts(scenario: Scenario) -> None:
    """Check that the outcome can take the lowest and highest shift that any patient may have."""
    trial = scenario.trial
    size = trial.trend.size if trial.trend else 0.0
    effects = [covariate.effects or (0.0,) for covariate in trial.covariate]
    for covariate in trial.covariate:
        if covariate.interaction:
            own = scenario.treatments.each("covariate.interaction", covariate.interaction, (0.0,))
            effects.append(tuple(value for values in own for value in values))
    shifts = (min(size, 0) + sum(map(min, effects)), max(size, 0) + sum(map(max, effects)))
    lowest, highest = sorted(scenario.outcome.effect_sign * shift for shift in shifts)
    bias = abs(trial.selection_bias.delta) if trial.selection_bias else 0.0
    with under("trend.size" if abs(size) >= (highest - lowest) / 2 else "covariate.effects"):
        scenario.outcome.check_world(lowest, highest, bias)
