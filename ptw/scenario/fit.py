"""Checks that each part gets what it needs from the others."""

from ptw.analyses.contract import Test
from ptw.errors import BadKey, under
from ptw.parts.arms import joined
from ptw.parts.part import Ability, Part, kind_of
from ptw.rules.contract import Rule
from ptw.scenario.advice import Misfit, other_rules, other_tests
from ptw.scenario.scenario import Scenario
from ptw.stopping.contract import Stopping


def check_fit(scenario: Scenario) -> None:
    """Raise `BadKey` for the first need that is not met."""
    trial = scenario.trial
    keys = filter(None, (scenario.rule_keys, trial.analysis, trial.stopping, trial.model))
    for part, own in zip(scenario.parts[1:], keys, strict=False):
        given = _given(scenario, _endpoint_of(scenario, part))
        for ability in part.always_needs():
            if ability not in given:
                raise _part_lacks(scenario, part, ability)
        for key, ability in part.keys_need(own):
            if ability not in given:
                raise _key_lacks(scenario, f"{kind_of(part).table}.{key}", ability)


def _endpoint_of(scenario: Scenario, part: type[Part]) -> str | None:
    """Return the endpoint that the scenario's part of this kind reads; None for the primary."""
    if issubclass(part, Test) and scenario.trial.analysis:
        with under("analysis"):
            return scenario.of(scenario.trial.analysis.endpoint).endpoint
    return scenario.rule_endpoint if issubclass(part, Rule) else None


def _given(scenario: Scenario, endpoint: str | None = None) -> set[Ability]:
    given = set(scenario.of(endpoint).outcome.gives)
    if scenario.treatments.first:
        given.add(Ability.CONTROL)
    if scenario.arms == 2:
        given.add(Ability.TWO_ARMS)
    return given.union(*(part.gives for part in scenario.parts if issubclass(part, Test)))


def _part_lacks(scenario: Scenario, part: type[Part], ability: Ability) -> BadKey:
    kind = kind_of(part)
    key = f"{kind.table}.{kind.chooser}"
    cause = f"{part.name} needs {ability.value}"
    if ability is Ability.CONTROL:
        return BadKey(key, f"{cause}; remove control = false, or else this, and decide by P(best)")
    if refusal := _needs_a_test(scenario, key, cause, ability):
        return refusal
    if issubclass(part, Rule):
        return Misfit(key, f"{cause}; here, use", other_rules(scenario))
    if issubclass(part, Test):
        tests = scenario.catalog.of(Test).values()
        return Misfit(key, f"{cause}; here, use", other_tests(scenario, tests))
    given = _given(scenario)
    rules = scenario.catalog.of(Stopping)
    others = [name for name, other in rules.items() if set(other.always_needs()) <= given]
    return BadKey(key, f"{cause}; here, use {joined(others, 'or')}")


def _key_lacks(scenario: Scenario, key: str, ability: Ability) -> BadKey:
    cause = f"needs {ability.value}"
    fixes = {
        Ability.HIGHER: 'write "better" or "worse"',
        Ability.CONTROL: "remove control = false, or else this",
    }
    fix = fixes.get(ability, "choose another, or remove it")
    return _needs_a_test(scenario, key, cause, ability) or BadKey(key, f"{cause}; {fix}")


def _needs_a_test(scenario: Scenario, key: str, cause: str, ability: Ability) -> BadKey | None:
    """Give the refusal, if what is lacking is something that a test gives."""
    givers = [test for test in scenario.catalog.of(Test).values() if ability in test.gives]
    if not givers:
        return None
    if not scenario.treatments.first:
        return BadKey(key, f"{cause}; a test needs a control, so remove control = false, or this")
    return Misfit(key, f"{cause}; under [analysis], set test =", other_tests(scenario, givers))
