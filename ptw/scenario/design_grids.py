"""How a design allocates, by one rule or in stages, at every value of the keys that it sweeps."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ptw import limits
from ptw.catalog import Catalog
from ptw.errors import BadKey, suggest
from ptw.keys import Keys
from ptw.parts.arms import joined
from ptw.rules.contract import Rule
from ptw.scenario.schema import DesignKeys, TrialKeys
from ptw.scenario.stages import Stage, StageEnd, leading_stage
from ptw.scenario.sweeps import Sweep, shape_of
from ptw.scenario.validation import MISPLACED, validate

#: The keys of a design that no stage takes, and what to do instead.
_NOT_FOR_A_STAGE = {
    "name": "names the whole design; move it out of the stage",
    "burn_in": "is short for a first stage; write that stage out, with an until",
    "burn_in_rule": "is short for a first stage; write that stage out, with an until",
}


class DesignChoice(NamedTuple):
    """These are the fields of a `Scenario` that say how it allocates."""

    design: DesignKeys
    rule: type[Rule]
    rule_keys: Keys
    stages: tuple[Stage, ...] = ()


class RuleGrid:
    """This is a design with one rule."""

    def __init__(self, design: Mapping[str, Any], rule: type[Rule]) -> None:
        self._rule = rule
        self.name = rule.name
        #: The keys that the rule takes for itself, whatever else they might mean.
        self.own = {key: value for key, value in design.items() if key in rule.Keys.model_fields}
        common = {k: v for k, v in design.items() if k in DesignKeys.known().keys() - self.own}
        self._design = Sweep(common | {"rule": rule.name}, shape_of(DesignKeys))
        self._keys = Sweep(self.own, shape_of(rule.Keys))
        #: The paths of the keys that are swept.
        self.paths = [*self._design.paths, *self._keys.paths]

    def count(self) -> int:
        return self._design.count() * self._keys.count()

    def __iter__(self) -> Iterator[DesignChoice]:
        designs = [validate(DesignKeys, keys, "design.") for keys in self._design]
        rule_keys = [validate(self._rule.Keys, keys, "design.") for keys in self._keys]
        for design, keys in itertools.product(designs, rule_keys):
            yield DesignChoice(design, self._rule, keys)


def stage_keys() -> list[str]:
    """Return the keys that every stage takes, beside its rule's own."""
    return [key for key in (*DesignKeys.known(), *StageEnd.known()) if key not in _NOT_FOR_A_STAGE]


def has_stages(design: Mapping[str, Any], catalog: Catalog) -> bool:
    """Say whether a design lists stages. A user's rule may have its own key of that name."""
    rule = catalog.of(Rule).get(str(design.get("rule")))
    return "stage" in design and not (rule and "stage" in rule.Keys.known())


class StageGrid:
    """This is a design that lists stages."""

    def __init__(self, design: Mapping[str, Any], catalog: Catalog, where: str) -> None:
        """`where` follows the key in an error, to say which design it is."""
        tables = design["stage"]
        self.own = {"stage": tables}
        self._named = {"name": design["name"]} if "name" in design else {}
        tables = [tables] if isinstance(tables, dict) else tables
        if not (isinstance(tables, list) and tables and all(isinstance(t, dict) for t in tables)):
            raise BadKey(
                f"design.stage{where}",
                'must list tables, as in [{ rule = "block", length = 40 }, { rule = "thompson" }]',
            )
        if len(tables) > limits.STAGES:
            raise BadKey(f"design.stage{where}", f"lists {len(tables)}; give 1 to {limits.STAGES}")
        self.rules: list[type[Rule]] = []
        self._sweeps: list[Sweep] = []
        for number, table in enumerate(tables, 1):
            try:
                rule = _checked_rule(table, catalog)
            except BadKey as error:
                raise BadKey(f"design.stage.{number}.{error.key}{where}", error.problem) from None
            shape = shape_of(DesignKeys) | shape_of(StageEnd) | shape_of(rule.Keys)
            self.rules.append(rule)
            self._sweeps.append(Sweep(table | {"rule": rule.name}, shape, f"stage.{number}"))
        #: The paths of the keys that are swept.
        self.paths = [path for sweep in self._sweeps for path in sweep.paths]
        self.name = " then ".join(rule.name for rule in self.rules)

    def count(self) -> int:
        return math.prod(sweep.count() for sweep in self._sweeps)

    def __iter__(self) -> Iterator[DesignChoice]:
        each = (
            [_stage(table, rule, f"design.stage.{number}.") for table in sweep]
            for number, (rule, sweep) in enumerate(zip(self.rules, self._sweeps, strict=True), 1)
        )
        for stages in itertools.product(*each):
            leading = leading_stage(stages)
            keys = leading.design.plain(given_only=True) | self._named
            design = validate(DesignKeys, keys, "design.")
            yield DesignChoice(design, leading.rule, leading.rule_keys, stages)


def _checked_rule(table: dict[str, Any], catalog: Catalog) -> type[Rule]:
    """Return a stage's rule, and refuse any key that the stage cannot take."""
    if not table.get("rule"):
        raise BadKey("rule", "missing; `ptw rules` lists the rules")
    if isinstance(table["rule"], list):
        raise BadKey("rule", "cannot be a list in a stage; write a design for each rule")
    rule = catalog.find(Rule, str(table["rule"]), "rule")
    known = [*rule.Keys.known(), *stage_keys()]
    for key in (key for key in table if key not in known):
        takers = [name for name, other in catalog.of(Rule).items() if key in other.Keys.known()]
        if key in _NOT_FOR_A_STAGE:
            raise BadKey(key, _NOT_FOR_A_STAGE[key])
        if takers:
            raise BadKey(
                key, f"{rule.name} does not take it; remove it, or use {joined(takers, 'or')}"
            )
        if key == "patients":
            raise BadKey(key, "write until = { patients = 100 }, or length = 100 for its own")
        if key in TrialKeys.known():
            raise BadKey(key, "is for the whole trial; move it out of the stage")
        raise BadKey(key, f"unknown key; {suggest(key, known)}")
    return rule


def _stage(table: dict[str, Any], rule: type[Rule], prefix: str) -> Stage:
    own = {key: value for key, value in table.items() if key in rule.Keys.known()}
    end = {key: value for key, value in table.items() if key in StageEnd.known().keys() - own}
    design = {key: value for key, value in table.items() if key not in own | end}
    return Stage(
        validate(DesignKeys, design, prefix),
        rule,
        validate(rule.Keys, own, prefix),
        validate(StageEnd, end, prefix),
    )


def refuse_keys_beside_stages(design: Mapping[str, Any], allowed: set[str], where: str) -> None:
    """Refuse a key of a design with stages, unless it is `allowed` for the whole design."""
    for key in (key for key in design if key not in allowed):
        problem = _NOT_FOR_A_STAGE.get(key, "with stages, each has its own; move it into a stage")
        if key in TrialKeys.known():
            problem = MISPLACED
        raise BadKey(f"design.{key}{where}", problem)
