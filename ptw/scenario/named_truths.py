"""The `[[truth]]` tables: named states of the world, under each of which every design runs.

A truth's keys are put in their places among the trial's before anything is validated or swept. So
a truth can hold any key of any outcome, with no code here.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ptw.catalog import Catalog
from ptw.errors import BadKey, suggest
from ptw.keys import Keys, Name
from ptw.outcomes.arm_keys import ArmKeys
from ptw.outcomes.contract import Outcome
from ptw.scenario.schema import TrialKeys
from ptw.scenario.validation import MISPLACED, validate

#: A truth's own value of one of these keys replaces the file's.
WORLD_KEYS = ("trend", "accrual", "delay", "dropout", "selection_bias")
#: With false, a truth does without the file's.
OPTIONAL_WORLD_KEYS = ("trend", "selection_bias")
#: These are lists of named tables. A truth adds its keys to the table of the same name.
NAMED_TABLES = ("covariate", "endpoint")
#: The keys of these tables that say what is true. Their other keys are the design's.
TRUE_KEYS = {
    "covariate": ("frequencies", "effects", "interaction"),
    "early": ("success", "link", "sensitivity", "specificity"),
}
#: These tables hold the keys of an outcome.
_OUTCOME_TABLES = ("treatments", "endpoint")
#: These keys of an outcome or an endpoint say what is measured, and not what is true of it.
_MEASURING_KEYS = ("better", "utilities", "score", "predicts")


class NamedTruth(NamedTuple):
    """This is what a scenario knows of the `[[truth]]` that it runs under."""

    name: str
    #: The keys in which the file's truths may differ, such as "trend" or "treatments.risk".
    paths: frozenset[str]

    def left_out_of(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """Return a scenario's plain keys without those that depend on the truth."""
        return {
            key: self._table_without(key, value)
            for key, value in keys.items()
            if key not in self.paths
        }

    def _table_without(self, key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [self._table_without(key, table) for table in value]
        if isinstance(value, dict):
            return {inner: it for inner, it in value.items() if f"{key}.{inner}" not in self.paths}
        return value

    def table_from(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """Return the `[[truth]]` table that gives the true keys of a scenario's plain keys."""
        table: dict[str, Any] = {"name": self.name}
        table |= self._true_keys("treatments", keys["treatments"])
        table |= {key: keys[key] for key in WORLD_KEYS if key in keys and key in self.paths}
        if early := self._true_keys("early", keys.get("early", {})):
            table["early"] = early
        for key in NAMED_TABLES:
            by_name = {one["name"]: self._true_keys(key, one) for one in keys.get(key, ())}
            if any(by_name.values()):
                table[key] = {name: own for name, own in by_name.items() if own}
        return table

    def _true_keys(self, key: str, table: Mapping[str, Any]) -> dict[str, Any]:
        return {inner: it for inner, it in table.items() if f"{key}.{inner}" in self.paths}


class _Named(Keys):
    name: Name


@dataclass(frozen=True)
class TruthTable:
    """A truth's table, with its keys sorted by where they go among the trial's."""

    name: str
    #: The keys that replace the file's.
    world: dict[str, Any]
    #: The keys that join `[treatments]`, and those that join `[early]`.
    treatments: dict[str, Any]
    early: dict[str, Any]
    #: For each of `NAMED_TABLES` that it has: by a table's name, the keys that join that table.
    by_name: dict[str, dict[str, dict[str, Any]]]
    #: The names of the parameters that only other truths use.
    idle_parameters: tuple[str, ...] = ()

    def paths(self) -> Iterator[str]:
        """Yield the path of each key that it sets."""
        yield from self.world
        yield from (f"treatments.{key}" for key in self.treatments)
        yield from (f"early.{key}" for key in self.early)
        for key, tables in self.by_name.items():
            yield from (f"{key}.{inner}" for table in tables.values() for inner in table)

    def sets(self, path: str) -> bool:
        """Say whether it sets the key at this path. Places in a list of tables are ignored."""
        plain = ".".join(step for step in path.split(".") if not step.isdigit())
        return any(f"{plain}.".startswith(f"{own}.") for own in self.paths())

    def refuse_shared_keys(self, design: Mapping[str, Any], where: str) -> None:
        """Refuse a key that a design sets for itself, and that this truth would replace."""
        for path in self.paths():
            key, _, inner = path.partition(".")
            if key in design and (not inner or any(inner in t for t in _tables(design[key]))):
                raise BadKey(
                    f"design.{path}{where}",
                    f"is also set by the truth {self.name!r}; keep it in one of the two",
                )

    def applied_to(self, trial: Mapping[str, Any]) -> dict[str, Any]:
        """Return a trial's keys under this truth."""
        keys = {**trial, **self.world}
        for key in OPTIONAL_WORLD_KEYS:
            if self.world.get(key) is False:
                del keys[key]
        keys["treatments"] = self._joined(keys.get("treatments", {}), self.treatments)
        if "early" in keys:  # a design may do without it
            keys["early"] = self._joined(keys["early"], self.early)
        for key, additions in self.by_name.items():
            tables = _tables(keys.get(key))
            names = [str(table.get("name")) for table in tables]
            for name in additions:
                if name not in names:
                    fix = suggest(name, names) if names else f"describe it in a [[{key}]] table"
                    raise self._refusal(key, f"no {key} is called {name!r}; {fix}")
            keys[key] = [
                self._joined(table, additions.get(name, {}))
                for name, table in zip(names, tables, strict=True)
            ]
        return keys

    def _joined(self, table: Any, own: dict[str, Any]) -> Any:
        """Add keys to a table, or to each table of a sweep. Other values are refused later."""
        if isinstance(table, list):
            return [self._joined(one, own) for one in table]
        if not isinstance(table, dict):
            return table
        # Beside an inherited ratio, a list that was meant for the arms would be read as a sweep.
        inherited = [key for key in table if key.endswith("_ratio")]
        has_list = any(isinstance(value, list | dict) for value in own.values())
        if inherited and has_list and not any(key.endswith("_ratio") for key in own):
            raise self._refusal(
                inherited[0],
                "missing, though the file gives one for all truths; give this truth its own, "
                "or move the file's into the truths that have it",
            )
        return table | own

    def _refusal(self, key: str, problem: str) -> BadKey:
        return BadKey(f"truth.{key} ({self.name!r})", problem)


def _tables(value: Any) -> list[dict[str, Any]]:
    """Return the tables in a value that is one table, or a list of them."""
    values = value if isinstance(value, list) else [value]
    return [table for table in values if isinstance(table, dict)]


def true_value_keys(catalog: Catalog) -> list[str]:
    """Return the keys of `[treatments]` that a truth may set."""
    keys = (key for outcome in catalog.of(Outcome).values() for key in outcome.Keys.known())
    return [key for key in dict.fromkeys(keys) if key not in (*ArmKeys.known(), *_MEASURING_KEYS)]


def truth_paths(truths: Sequence[TruthTable], catalog: Catalog) -> frozenset[str]:
    """Return `NamedTruth.paths`. True values by level change the covariates, so those are in."""
    return frozenset(
        {path for truth in truths for path in truth.paths()}
        | {f"{table}.{key}" for key in true_value_keys(catalog) for table in _OUTCOME_TABLES}
        | {f"covariate.{key}" for key in TRUE_KEYS["covariate"]}
    )


def read_truths(tables: Sequence[dict[str, Any]], catalog: Catalog) -> list[TruthTable]:
    """Return a file's truths. Their values are validated later, in the places that they go to."""
    of_outcomes = true_value_keys(catalog) if tables else []
    truths: dict[str, TruthTable] = {}
    for number, table in enumerate(tables, 1):
        named = {key: value for key, value in table.items() if key == "name"}
        try:
            name = validate(_Named, named).name
            if name.casefold() in truths:
                raise BadKey("name", f"{name!r} is taken; give each truth its own")
            truths[name.casefold()] = _read_truth(name, table, of_outcomes)
        except BadKey as error:
            raise BadKey(f"truth.{error.key} (truth {number})", error.problem) from None
    return list(truths.values())


def _read_truth(name: str, table: dict[str, Any], of_outcomes: list[str]) -> TruthTable:
    nested = [key for key in (*NAMED_TABLES, "early") if key in TrialKeys.model_fields]
    known = ["name", *of_outcomes, *WORLD_KEYS, *nested]
    for key in table:
        if key in known:
            continue
        if key == "treatments":
            raise BadKey(key, "is not needed; write its true values directly under [[truth]]")
        if key in (*ArmKeys.known(), *_MEASURING_KEYS):
            raise BadKey(key, "is the same under every truth; move it to [treatments]")
        if key in TrialKeys.model_fields:
            raise BadKey(key, MISPLACED)
        raise BadKey(key, f"unknown key; {suggest(key, known)}")
    return TruthTable(
        name,
        world={key: table[key] for key in WORLD_KEYS if key in table},
        treatments={key: value for key, value in table.items() if key in of_outcomes},
        early=_only_true_keys("early", table.get("early", {})),
        by_name={key: _by_name(key, table[key]) for key in NAMED_TABLES if key in table},
    )


def _by_name(key: str, given: Any) -> dict[str, dict[str, Any]]:
    """Read a table of tables by name, or tables that each have a `name`."""
    if isinstance(given, dict) and not isinstance(given.get("name"), str):
        return {name: _only_true_keys(key, table) for name, table in given.items()}
    tables = _tables(given)
    listed = given if isinstance(given, list) else [given]
    if tables != listed or not all(isinstance(table.get("name"), str) for table in tables):
        raise BadKey(key, f"give each one's keys under its name, as in {key}.NAME = {{ ... }}")
    if len({table["name"] for table in tables}) < len(tables):
        raise BadKey(f"{key}.name", "a name is repeated; give each one's keys once")
    return {
        table["name"]: _only_true_keys(key, {k: v for k, v in table.items() if k != "name"})
        for table in tables
    }


def _only_true_keys(key: str, table: Any) -> dict[str, Any]:
    """Return what a truth adds to another table, unless a key of it is the design's."""
    if not isinstance(table, dict):
        raise BadKey(key, "must hold a table of keys, in braces")
    for inner in table:
        if key in TRUE_KEYS and inner not in TRUE_KEYS[key]:
            raise BadKey(f"{key}.{inner}", f"is no true value; {suggest(inner, TRUE_KEYS[key])}")
        if inner in ("name", *_MEASURING_KEYS):
            raise BadKey(f"{key}.{inner}", f"is the same under every truth; move it to [[{key}]]")
    return table
