"""Checks that span several keys of one scenario. Parts that cannot go together are refused here."""

from ptw import limits
from ptw.analyses.contract import Test
from ptw.errors import BadKey, under
from ptw.parts.arms import joined
from ptw.parts.part import Ability, Part, kind_of
from ptw.scenario.counted import check_exact_test
from ptw.scenario.model import Scenario
from ptw.scenario.schema import Delay


def check(scenario: Scenario) -> None:
    """Raise `BadKey` for the first key that cannot be honored."""
    _treatments(scenario)
    _fit(scenario)
    _ending(scenario)
    _world(scenario)
    stopping = scenario.stopping
    if stopping:
        with under("stopping"):
            stopping.check()
    _design(scenario)
    scenario.make_rule()
    check_exact_test(scenario)


def _treatments(scenario: Scenario) -> None:
    keys, arms = scenario.trial.treatments, scenario.arms
    if not 2 <= arms <= limits.TREATMENTS:
        key = scenario.outcome_kind.truth_key(keys) if keys.names is None else "names"
        raise BadKey(f"treatments.{key}", f"lists {arms}; give 2 to {limits.TREATMENTS} treatments")
    if len({name.casefold() for name in scenario.names}) < arms:
        raise BadKey("treatments.names", "a name is repeated; give each treatment its own")


def _fit(scenario: Scenario) -> None:
    """Each part must get what it needs from the others."""
    trial, given = scenario.trial, set(scenario.outcome.gives)
    given |= {Ability.CONTROL} if scenario.treatments.first else set()
    given |= {Ability.TWO_ARMS} if scenario.arms == 2 else set()
    given |= {a for part in scenario.parts if issubclass(part, Test) for a in part.gives}
    keys = filter(None, (scenario.rule_keys, trial.analysis, trial.stopping))
    for part, own in zip(scenario.parts[1:], keys, strict=True):
        kind = kind_of(part)
        for ability in (ability for ability in part.always_needs() if ability not in given):
            problem = f"{part.name} needs {ability.value}; {_fix(scenario, part, ability, given)}"
            raise BadKey(f"{kind.table}.{kind.chooser}", problem)
        for key, ability in part.keys_need(own):
            if ability not in given:
                fix = _fix(scenario, None, ability, given)
                raise BadKey(f"{kind.table}.{key}", f"needs {ability.value}; {fix}")


def _fix(scenario: Scenario, part: type[Part] | None, lacking: Ability, given: set[Ability]) -> str:
    """The tests that give what is lacking, or else the part's siblings that would fit."""

    def fitting(parts: dict[str, type[Part]]) -> list[str]:
        return [name for name, other in parts.items() if set(other.always_needs()) <= given]

    tests = scenario.catalog.of(Test)
    if givers := fitting({name: test for name, test in tests.items() if lacking in test.gives}):
        return "under [analysis], set test = " + joined((f'"{name}"' for name in givers), "or")
    if lacking is Ability.CONTROL:
        return "remove it, or control = false" + ", and decide by P(best)" * (part is not None)
    if lacking is Ability.HIGHER:
        return 'write "better" or "worse"'
    tables = scenario.catalog.tables().items()
    others = [
        n for kind, parts in tables if part and issubclass(part, kind) for n in fitting(parts)
    ]
    return f"here, use {joined(others, 'or')}" if others else "choose another"


def _design(scenario: Scenario) -> None:
    design, stopping = scenario.design, scenario.stopping
    closes = bool(stopping and stopping.closes_arms) and scenario.arms > 2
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
            "stopping.decision", "missing; add a [[stopping.decision]] table, or name a rule"
        )
    if closes and not scenario.rule.survives_dropping:
        raise BadKey(
            "design.rule",
            f"{scenario.rule.name} would go on favoring a dropped arm; use complete or smith",
        )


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
    if trial.delay:
        raise BadKey("delay", "an event is known when it happens; remove it")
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
    shifts = (min(size, 0) + sum(map(min, effects)), max(size, 0) + sum(map(max, effects)))
    lowest, highest = sorted(scenario.outcome.drift * shift for shift in shifts)
    if bias:
        scenario.favored  # noqa: B018
    if not scenario.steady:
        with under("trend.size" if abs(size) >= (highest - lowest) / 2 else "covariate.effects"):
            scenario.outcome.check_world(lowest, highest, abs(bias.delta) if bias else 0.0)
