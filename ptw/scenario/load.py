"""From a scenario file's keys to a study."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ptw import limits
from ptw.errors import BadKey, InputError, in_file, suggest
from ptw.keys import Keys, Name
from ptw.rules.contract import Rule
from ptw.rules.table import find_rule
from ptw.scenario import consistency
from ptw.scenario.document import FORMAT, Document, check_format
from ptw.scenario.model import Scenario, Study, show
from ptw.scenario.schema import Analysis, DesignKeys, Table, TrialKeys
from ptw.scenario.sweeps import Sweep
from ptw.scenario.validation import MISPLACED, validate

#: Keys of the file as a whole. `ptw plan` alone reads `plan`.
FILE_KEYS = ("format", "title", "design", "table", "plan")
#: Keys of the trial that a design may set for itself, replacing the file's.
OWN_KEYS = ("patients", "delay", "treatments", "trend", "stopping", "analysis")

Rules = Mapping[str, type[Rule]]


class _Title(Keys):
    title: Name


@dataclass(frozen=True)
class _Grid:
    """One rule of one `[[design]]`, with its sweeps."""

    index: int
    name: str
    rule: type[Rule]
    trial: Sweep
    design: Sweep
    keys: Sweep

    def count(self) -> int:
        return self.trial.count() * self.design.count() * self.keys.count()


def load_study(document: Document, rules: Rules, *, real_trial: bool = False) -> Study:
    """Validate every scenario of a file. A real trial's design needs no true outcomes."""
    keys = document.keys
    check_format(keys.get("format", FORMAT), document.source)
    with in_file(document.source):
        title = validate(_Title, {"title": keys.get("title", document.name[:200])}).title
        grids = list(_grids(keys, rules))
        count = sum(grid.count() for grid in grids)
        if count > limits.SCENARIOS:
            raise InputError(
                f"{document.source}: its lists multiply to {count:,} scenarios, past the limit "
                f"of {limits.SCENARIOS:,}; shorten them, or split the file"
            )
        scenarios: list[Scenario] = []
        for grid in grids:
            try:
                scenarios += _scenarios(grid, len(scenarios) + 1, real_trial)
            except BadKey as error:
                if len(grids) == 1 or not error.key.startswith("design."):
                    raise
                raise BadKey(f"{error.key} (design {grid.index + 1})", error.problem) from None
        tables = tuple(validate(Table, table, "table.") for table in tables_in(keys, "table"))
    paths = [path for g in grids for sweep in (g.trial, g.design, g.keys) for path in sweep.paths]
    if any(isinstance(design.get("rule"), list) for design in tables_in(keys, "design")):
        paths.append("rule")
    columns = (path.removeprefix("treatments.") for path in paths if path != "patients")
    swept = tuple(dict.fromkeys(columns))
    return Study(document.source, document.name, title, keys, tuple(scenarios), swept, tables)


def tables_in(keys: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    """The `[[key]]` tables of a file, where a single `[key]` counts as one."""
    tables = keys.get(key, [])
    tables = [tables] if isinstance(tables, dict) else tables
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise BadKey(key, f"must be a table; start it with a line [[{key}]]")
    return tables


def _grids(keys: dict[str, Any], rules: Rules) -> Iterator[_Grid]:
    shared = {key: value for key, value in keys.items() if key not in FILE_KEYS}
    for key in shared.keys() - TrialKeys.model_fields.keys():
        raise BadKey(key, f"unknown key; {suggest(key, [*TrialKeys.model_fields, *FILE_KEYS])}")
    if "covariate" in shared:
        shared["covariate"] = tables_in(shared, "covariate")
    designs = tables_in(keys, "design")
    if not designs:
        raise BadKey("design", 'missing; add a [[design]] table with a rule, such as rule = "rpw"')
    if len(designs) > limits.SCENARIOS:
        raise BadKey("design", f"more than {limits.SCENARIOS:,} designs; split the file")
    taken: set[str] = set()
    for index, design in enumerate(designs):
        where = f" (design {index + 1})" if len(designs) > 1 else ""
        given = design.get("rule")
        if not given:
            _refuse_unknown_keys(design, None, rules, where)
            raise BadKey(f"design.rule{where}", "missing; `ptw rules` lists the rules")
        if isinstance(design.get("name"), list):
            raise BadKey(f"design.name{where}", "cannot be a list; give one name")
        for rule_name in given if isinstance(given, list) else [given]:
            rule = find_rule(str(rule_name), rules, f"design.rule{where}")
            _refuse_unknown_keys(design, rule, rules, where)
            common = {k: v for k, v in design.items() if k in DesignKeys.model_fields}
            own = {k: v for k, v in design.items() if k in rule.Keys.model_fields}
            trial = shared | {k: v for k, v in design.items() if k in OWN_KEYS}
            sweeps = (
                Sweep(trial, TrialKeys),
                Sweep(common | {"rule": rule.name}, DesignKeys),
                Sweep(own, rule.Keys),
            )
            name = _name(design, rule, {path for sweep in sweeps for path in sweep.paths})
            if name in taken and "name" in design:
                raise BadKey(f"design.name{where}", f"{name!r} is taken; give each design its own")
            name = f"{name} ({index + 1})" if name in taken else name
            taken.add(name)
            yield _Grid(index, name, rule, *sweeps)


def _refuse_unknown_keys(
    design: dict[str, Any], rule: type[Rule] | None, rules: Rules, where: str
) -> None:
    own = list(rule.Keys.model_fields) if rule else []
    known = [*own, *DesignKeys.model_fields, *OWN_KEYS]
    for key in design:
        takers = [name for name, other in rules.items() if key in other.Keys.model_fields]
        if key in known or (takers and rule is None):
            continue
        if takers and rule:
            problem = f"{rule.name} does not take it; remove it, or use {' or '.join(takers)}"
        elif key in TrialKeys.model_fields or key in FILE_KEYS:
            problem = MISPLACED
        elif key in Analysis.model_fields:
            problem = f"belongs to the analysis; write it as analysis.{key}"
        else:
            problem = f"unknown key; {suggest(key, known)}"
        raise BadKey(f"design.{key}{where}", problem)


def _name(design: dict[str, Any], rule: type[Rule], swept: set[str]) -> str:
    """The name given, or the rule and its keys. Swept keys have columns of their own."""
    if "name" in design:
        name = str(design["name"]).strip()
        return f"{name} ({rule.name})" if isinstance(design["rule"], list) else name
    left_out = {"rule", *OWN_KEYS} - {"delay"} | {path.split(".")[0] for path in swept}
    keys = (f"{key}={show(value)}" for key, value in design.items() if key not in left_out)
    return " ".join([rule.name, *keys])


def _scenarios(grid: _Grid, first: int, real_trial: bool) -> Iterator[Scenario]:
    trials = [validate(TrialKeys, keys, above=TrialKeys.model_fields) for keys in grid.trial]
    designs = [validate(DesignKeys, keys, "design.") for keys in grid.design]
    rule_keys = [validate(grid.rule.Keys, keys, "design.") for keys in grid.keys]
    grid_points = ((t, d, k) for d in designs for k in rule_keys for t in trials)
    for number, (trial, design, keys) in enumerate(grid_points, first):
        if trial.patients is None:
            raise BadKey("patients", "missing; add a line such as patients = 100 at the top")
        if trial.treatments.success is None and trial.treatments.mean is None and not real_trial:
            raise BadKey(
                "treatments.success",
                "missing; under [treatments], give success = [0.6, 0.8], or mean and sd",
            )
        scenario = Scenario(number, grid.name, trial, design, grid.rule, keys)
        consistency.check(scenario)
        yield scenario
