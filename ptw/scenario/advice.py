"""Advice that names another rule or test, each tried on the scenario before it is given."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from pydantic import ValidationError

from ptw.analyses.contract import Test
from ptw.errors import BadKey
from ptw.parts.arms import joined
from ptw.rules.contract import Rule
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import changed


class Option(NamedTuple):
    """An option is a part that could be chosen, and the scenario that choosing it would give."""

    #: The key that chooses it, and its name as typed there.
    key: str
    name: str
    scenario: Scenario
    #: The keys that it does not take.
    removed: tuple[str, ...] = ()


class Misfit(BadKey):
    """This refusal's `problem` ends in words such as "use", which `advised` completes."""

    def __init__(self, key: str, problem: str, options: Iterable[Option]) -> None:
        super().__init__(key, problem)
        self.options = options

    def advised(self, check: Callable[[Scenario], None]) -> BadKey:
        """Name the options that get past this key, and of those the ones that need least else."""
        passed: dict[tuple[bool, tuple[str, ...]], list[str]] = {}
        again = []
        for option in self.options:
            refusal = _refusal(option.scenario, check)
            if refusal and refusal.key == self.key:
                again.append(refusal)
            elif not (refusal and refusal.key == option.key):
                passed.setdefault((bool(refusal), option.removed), []).append(option.name)
        if passed:
            refused, removed = min(passed, key=lambda cost: (cost[0], len(cost[1])))
            advice = joined(passed[refused, removed], "or")
            advice += f", and remove {joined(removed)}" if removed else ""
            return BadKey(self.key, f"{self.problem} {advice}")
        # No option would help, so the key has a deeper fault.
        deeper = (refusal for refusal in again if not isinstance(refusal, Misfit))
        return next(deeper, BadKey(self.key, f"{self.problem.partition(';')[0]}; remove it"))


def _refusal(scenario: Scenario, check: Callable[[Scenario], None]) -> BadKey | None:
    try:
        check(scenario)
    except BadKey as refusal:
        return refusal
    return None


def other_rules(scenario: Scenario) -> Iterator[Option]:
    """Yield each of ptw's own rules that needs no keys."""
    for name, rule in scenario.catalog.of(Rule).items():
        if not (rule.is_plugin() or any(key.is_required() for key in rule.Keys.known().values())):
            yield Option("design.rule", name, replace(scenario, rule=rule, rule_keys=rule.Keys()))


def other_tests(scenario: Scenario, tests: Iterable[type[Test]]) -> Iterator[Option]:
    """Yield each of ptw's own among the tests, with as many of the analysis's keys as it takes."""
    typed = scenario.trial.analysis.plain(given_only=True) if scenario.trial.analysis else {}
    for test in (test for test in tests if not test.is_plugin()):
        kept = {key: value for key, value in typed.items() if key in test.Keys.known()}
        try:
            keys = test.Keys.model_validate(kept | {"test": test.name})
        except ValidationError:
            continue
        removed = tuple(key for key in typed if key not in kept)
        yield Option("analysis.test", f'"{test.name}"', changed(scenario, analysis=keys), removed)
