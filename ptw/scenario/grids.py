"""Multiplying out a file's designs, parameters and truths, before any scenario is validated."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from ptw import limits
from ptw.analyses.contract import Test
from ptw.catalog import Catalog
from ptw.errors import BadKey, InputError, suggest
from ptw.rules.contract import Rule
from ptw.scenario.design_grids import RuleGrid, StageGrid, has_stages, refuse_keys_beside_stages
from ptw.scenario.document import Document
from ptw.scenario.endpoints import in_endpoint
from ptw.scenario.file_keys import FILE_KEYS, OWN_KEYS, tables_in, with_own
from ptw.scenario.named_truths import TruthTable, read_truths
from ptw.scenario.parameters import (
    NamedParameter,
    combinations,
    names_in,
    read_parameters,
    substituted,
    used_in,
)
from ptw.scenario.part_tables import unswept_outcome
from ptw.scenario.schema import (
    DesignKeys,
    TrialKeys,
)
from ptw.scenario.study import show
from ptw.scenario.sweeps import Sweep, shape_of
from ptw.scenario.validation import MISPLACED

NO_TRUTH = "missing; give a value for each treatment"


@dataclass(frozen=True)
class ScenarioGrid:
    """A grid is a `[[design]]`, with its sweeps, at one rule and one value of each parameter."""

    index: int
    name: str
    #: The trial's keys under each truth, which is None if the file names none.
    trials: list[tuple[TruthTable | None, Sweep]]
    designs: RuleGrid | StageGrid
    #: The values of the parameters that it uses.
    values: dict[str, Any]

    def count(self) -> int:
        trials = sum(trial.count() for _, trial in self.trials)
        return trials * self.designs.count()

    def paths(self) -> list[str]:
        """Return the paths of the keys that are swept."""
        return [*(path for _, trial in self.trials for path in trial.paths), *self.designs.paths]


@contextmanager
def blamed_on_truth(truth: TruthTable | None) -> Iterator[None]:
    """Name a key by its place in the truth's table, if that is where it was written."""
    try:
        yield
    except BadKey as error:
        if truth and (truth.sets(error.key) or error.problem.startswith(NO_TRUTH)):
            key = error.key.removeprefix("treatments.")
            raise BadKey(f"truth.{key} ({truth.name!r})", error.problem) from None
        raise


def grids_of(document: Document, catalog: Catalog) -> list[ScenarioGrid]:
    """Return the grids of every design, unless they make too many scenarios."""
    keys = document.keys
    shared = {key: value for key, value in keys.items() if key not in FILE_KEYS}
    for key in shared.keys() - TrialKeys.model_fields.keys():
        raise BadKey(key, f"unknown key; {suggest(key, [*TrialKeys.model_fields, *FILE_KEYS])}")
    for key in shared.keys() & {"covariate", "endpoint"}:
        shared[key] = tables_in(shared, key)
    designs = tables_in(keys, "design")
    if not designs:
        raise BadKey("design", 'missing; add a [[design]] table with a rule, such as rule = "rpw"')
    if len(designs) > limits.SCENARIOS:
        raise BadKey("design", f"more than {limits.SCENARIOS:,} designs; split the file")
    parameters = read_parameters(keys)
    grids: list[ScenarioGrid] = []
    taken: set[str] = set()
    count = 0
    for index, design in enumerate(designs):
        where = f" (design {index + 1})" if len(designs) > 1 else ""
        # The file's keys that this design replaces do not sweep it.
        inherited = {k: v for k, v in shared.items() if not (k in OWN_KEYS and k in design)}
        tables = {**inherited, "design": design, "truth": tables_in(keys, "truth")}
        idle = _idle_in_truths(tables, parameters)
        by_name: dict[str, list[ScenarioGrid]] = {}
        for values in combinations(used_in(tables, parameters), limits.SCENARIOS):
            filled = shared | substituted(tables, values)
            truths = _truths_at(filled["truth"], values, idle, catalog)
            for grid in _grids_of_design(filled, design, index, values, truths, catalog, where):
                by_name.setdefault(grid.name, []).append(grid)
                count += grid.count()
            if values and count > limits.SCENARIOS:
                raise _too_many(document, f"over {limits.SCENARIOS:,}")
        for name, named in by_name.items():
            if name in taken and "name" in design:
                raise BadKey(f"design.name{where}", f"{name!r} is taken; give each design its own")
            unique = f"{name} ({index + 1})" if name in taken else name
            taken.add(unique)
            grids += (replace(grid, name=unique) for grid in named)
    if count > limits.SCENARIOS:
        raise _too_many(document, f"{count:,}")
    return grids


def _idle_in_truths(
    tables: dict[str, Any], parameters: Mapping[str, NamedParameter]
) -> list[list[NamedParameter]]:
    """Return for each truth the parameters that only other truths use."""
    used = used_in(tables, parameters)
    return [
        [one for one in used if one not in used_in(tables | {"truth": truth}, parameters)]
        for truth in tables["truth"]
    ]


def _truths_at(
    tables: list[dict[str, Any]],
    values: Mapping[str, Any],
    idle: list[list[NamedParameter]],
    catalog: Catalog,
) -> list[TruthTable]:
    """Return the truths to run at these values. Another truth's parameter does not repeat one."""
    return [
        replace(truth, idle_parameters=tuple(one.name for one in of_others))
        for truth, of_others in zip(read_truths(tables, catalog), idle, strict=True)
        if all(values[one.name] == one.value(0) for one in of_others)
    ]


def _too_many(document: Document, count: str) -> InputError:
    return InputError(
        f"{document.source}: its lists multiply to {count} scenarios, past the limit "
        f"of {limits.SCENARIOS:,}; shorten them, or split the file"
    )


def _grids_of_design(
    tables: dict[str, Any],
    typed: dict[str, Any],
    index: int,
    values: dict[str, Any],
    truths: list[TruthTable],
    catalog: Catalog,
    where: str,
) -> Iterator[ScenarioGrid]:
    """Yield a grid for each rule of a design.

    `tables` has the file's keys and the design's, with the parameters at their `values`. `typed` is
    the design as the file has it.
    """
    design = tables["design"]
    shared = {key: value for key, value in tables.items() if key not in FILE_KEYS}
    worlds: list[TruthTable | None] = [*truths] if tables["truth"] else [None]
    if isinstance(design.get("name"), list):
        raise BadKey(f"design.name{where}", "cannot be a list; give one name")
    for designs in _allocations(design, catalog, where):
        others = {k: v for k, v in design.items() if k not in designs.own}
        for truth in truths:
            truth.refuse_shared_keys({k: v for k, v in others.items() if k in OWN_KEYS}, where)
        trial = with_own(shared, others)
        trials = [(truth, _sweep_under(truth, trial, catalog)) for truth in worlds]
        grid = ScenarioGrid(index, "", trials, designs, values)
        varied = {*grid.paths(), *(key for key in typed if values and names_in(typed[key]))}
        if isinstance(designs, StageGrid):  # its name has their rules, and none of their keys
            varied.add("stage")
        yield replace(grid, name=_name(design, designs.name, varied))


def _allocations(
    design: dict[str, Any], catalog: Catalog, where: str
) -> Iterator[RuleGrid | StageGrid]:
    """Yield the design's stages, or else each of its rules."""
    if has_stages(design, catalog):
        refuse_keys_beside_stages(design, {"name", "stage", *OWN_KEYS}, where)
        yield StageGrid(design, catalog, where)
        return
    given = design.get("rule")
    if not given:
        _refuse_unknown_keys(design, None, catalog, where)
        raise BadKey(f"design.rule{where}", "missing; `ptw rules` lists the rules")
    for rule_name in given if isinstance(given, list) else [given]:
        rule = catalog.find(Rule, str(rule_name), f"design.rule{where}")
        _refuse_unknown_keys(design, rule, catalog, where)
        yield RuleGrid(design, rule)


def _sweep_under(truth: TruthTable | None, trial: dict[str, Any], catalog: Catalog) -> Sweep:
    """Return the sweep of a trial's keys under one truth."""
    shape = shape_of(TrialKeys) | {
        kind.table: [part.Keys for part in parts.values()]
        for kind, parts in catalog.tables().items()
        if kind is not Rule
    }
    shape["endpoint"] = [*shape["endpoint"], *shape["treatments"]]
    trial = truth.applied_to(trial) if truth else dict(trial)
    with blamed_on_truth(truth):
        if "treatments" in trial:
            trial["treatments"] = unswept_outcome(trial["treatments"], catalog)
        if "endpoint" in trial:
            trial["endpoint"] = list(trial["endpoint"])
            for place, table in enumerate(trial["endpoint"]):
                with in_endpoint(f"endpoint.{place + 1}"):
                    trial["endpoint"][place] = unswept_outcome(table, catalog)
        return Sweep(trial, shape)


def _refuse_unknown_keys(
    design: dict[str, Any], rule: type[Rule] | None, catalog: Catalog, where: str
) -> None:
    own = list(rule.Keys.model_fields) if rule else []
    known = [*own, *DesignKeys.model_fields, *OWN_KEYS, "stage"]
    for key in design:
        takers = [
            name for name, other in catalog.of(Rule).items() if key in other.Keys.model_fields
        ]
        if key in known or (takers and rule is None):
            continue
        if takers and rule:
            problem = f"{rule.name} does not take it; remove it, or use {' or '.join(takers)}"
        elif key in TrialKeys.model_fields or key in FILE_KEYS:
            problem = MISPLACED
        elif any(key in test.Keys.model_fields for test in catalog.of(Test).values()):
            problem = f"belongs to the analysis; write it as analysis.{key}"
        else:
            problem = f"unknown key; {suggest(key, known)}"
        raise BadKey(f"design.{key}{where}", problem)


def _name(design: dict[str, Any], rule: str, swept: set[str]) -> str:
    """Return the name given, or the rule and its keys. Swept keys have columns of their own."""
    if "name" in design:
        name = str(design["name"]).strip()
        return f"{name} ({rule})" if isinstance(design.get("rule"), list) else name
    left_out = {"rule", *OWN_KEYS} - {"delay"} | {path.split(".")[0] for path in swept}
    keys = (f"{key}={show(value)}" for key, value in design.items() if key not in left_out)
    return " ".join([rule, *keys])
