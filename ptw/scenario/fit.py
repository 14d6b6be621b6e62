"""Whether each part gets what it needs from the others, and which parts would fit if not."""

from collections.abc import Iterator
from typing import NamedTuple

from ptw.analyses.contract import Test
from ptw.errors import BadKey
from ptw.keys import Keys
from ptw.parts.arms import joined
from ptw.parts.part import Ability, Part, kind_of
from ptw.scenario.model import Scenario
from ptw.scenario.variations import changed


class _Lack(NamedTuple):
    part: type[Part]
    ability: Ability
    #: The key that needs it; None if the part always does.
    key: str | None


def check_fit(scenario: Scenario) -> None:
    """Raise `BadKey` for the first need that is not met."""
    for lack in _lacks(scenario):
        kind, problem = kind_of(lack.part), f"needs {lack.ability.value}; {_fix(scenario, lack)}"
        if lack.key:
            raise BadKey(f"{kind.table}.{lack.key}", problem)
        raise BadKey(f"{kind.table}.{kind.chooser}", f"{lack.part.name} {problem}")


def _given(scenario: Scenario) -> set[Ability]:
    given = set(scenario.outcome.gives)
    if scenario.treatments.first:
        given.add(Ability.CONTROL)
    if scenario.arms == 2:
        given.add(Ability.TWO_ARMS)
    return given.union(*(part.gives for part in scenario.parts if issubclass(part, Test)))


def _lacks(scenario: Scenario) -> Iterator[_Lack]:
    given = _given(scenario)
    keys = filter(None, (scenario.rule_keys, scenario.trial.analysis, scenario.trial.stopping))
    for part, own in zip(scenario.parts[1:], keys, strict=True):
        needs = [*((None, ability) for ability in part.always_needs()), *part.keys_need(own)]
        yield from (_Lack(part, ability, key) for key, ability in needs if ability not in given)


def _fix(scenario: Scenario, lack: _Lack) -> str:
    """Name the tests that give what is lacking, or else the part's siblings that would fit."""
    if lack.ability is Ability.HIGHER:
        return 'write "better" or "worse"'
    if lack.ability is Ability.CONTROL:
        remove = "remove control = false, or else this"
        return remove if lack.key else f"{remove}, and decide by P(best)"
    if lack.ability is Ability.ADJUSTS and (scenario.censored or scenario.test_strata):
        return 'only unstratified means are adjusted, so use "concurrent"'
    tests = scenario.catalog.of(Test).values()
    givers = [test for test in tests if lack.ability in test.gives]
    if advice := _other_tests(scenario, givers):
        return f"under [analysis], set test = {advice}"
    if givers and not scenario.treatments.first:
        return "a test needs a control, so remove control = false, or else this"
    if lack.key:
        return "choose another, or remove it"
    if issubclass(lack.part, Test) and (advice := _other_tests(scenario, list(tests))):
        return f"here, use {advice}"
    given = _given(scenario)
    siblings = scenario.catalog.tables()[kind_of(lack.part)]  # type: ignore[index]
    others = [name for name, other in siblings.items() if set(other.always_needs()) <= given]
    return f"here, use {joined(others, 'or')}" if others else "choose another"


def _other_tests(scenario: Scenario, tests: list[type[Test]]) -> str:
    """Word those of the tests that would do with the fewest of the analysis's keys removed."""
    typed = scenario.trial.analysis.plain(given_only=True) if scenario.trial.analysis else {}
    by_removed: dict[tuple[str, ...], list[str]] = {}
    for test in tests:
        kept = {key: value for key, value in typed.items() if key in test.Keys.known()}
        try:
            keys = test.Keys.model_validate(kept | {"test": test.name})
        except ValueError:
            continue
        removed = [key for key in typed if key not in kept]
        if (unmet := _unmet(scenario, keys)) is not None:
            by_removed.setdefault((*removed, *unmet), []).append(f'"{test.name}"')
    if not by_removed:
        return ""
    fewest = min(by_removed, key=len)
    names = joined(by_removed[fewest], "or")
    return f"{names}, and remove {joined(fewest)}" if fewest else names


def _unmet(scenario: Scenario, analysis: Keys) -> list[str] | None:
    """List the keys of this analysis that would lack something; None if its test itself would."""
    lacks = _lacks(changed(scenario, analysis=analysis))
    keys = [lack.key for lack in lacks if issubclass(lack.part, Test)]
    return None if None in keys else [key for key in keys if key and key != "alternative"]
