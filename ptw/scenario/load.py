"""From a scenario file's keys to a study."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ptw import limits
from ptw.analyses.contract import Test
from ptw.catalog import AnyPart, Catalog, blamed_on_plugins
from ptw.data.keys import DataKeys
from ptw.errors import BadKey, InputError, in_file, suggest, under
from ptw.keys import Keys, Name
from ptw.outcomes.contract import Outcome
from ptw.parts.arms import joined
from ptw.rules.contract import Rule
from ptw.scenario import consistency
from ptw.scenario.by_level import ValuesByLevel, has_tables
from ptw.scenario.document import FORMAT, Document, check_format
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import Covariate, DesignKeys, Labels, TrialKeys, WideTableKeys
from ptw.scenario.study import Study, show
from ptw.scenario.sweeps import Sweep, shape_of
from ptw.scenario.toml_hints import decimal_commas
from ptw.scenario.validation import MISPLACED, validate
from ptw.scenario.warnings import file_warnings
from ptw.stopping.contract import Stopping

#: Keys of the file as a whole. `ptw plan` alone reads `plan`, and `ptw analyze` `data`.
FILE_KEYS = ("format", "title", "design", "table", "plan", "data", "labels")
#: Keys of the trial that a design may set for itself, replacing the file's.
OWN_KEYS = (
    "patients",
    "delay",
    "treatments",
    "trend",
    "stopping",
    "analysis",
    "follow_up",
    "events",
    "early",
)
#: Those of them that a design may do without, by writing false.
OPTIONAL_KEYS = ("trend", "stopping", "analysis", "follow_up", "events", "early")

#: One scenario's keys, other than its design, and the outcome that they choose.
_ReadTrial = tuple[TrialKeys, type[Outcome]]


class _Title(Keys):
    title: Name


class _Covariates(Keys):
    covariate: tuple[Covariate, ...]


@dataclass(frozen=True)
class _Grid:
    """A grid is one rule of one `[[design]]`, with its sweeps."""

    index: int
    name: str
    rule: type[Rule]
    trial: Sweep
    design: Sweep
    keys: Sweep

    def count(self) -> int:
        return self.trial.count() * self.design.count() * self.keys.count()


def load_study(document: Document, catalog: Catalog, *, real_trial: bool = False) -> Study:
    """Validate every scenario of a file. A real trial's design needs no true outcomes."""
    keys = document.keys
    check_format(keys.get("format", FORMAT), document.source)
    with in_file(document.source):
        title = validate(_Title, {"title": keys.get("title", document.name[:200])}).title
        validate(DataKeys, keys.get("data", {}), "data.", above=TrialKeys.model_fields)
        labels = validate(Labels, keys.get("labels", {}), "labels.", above=TrialKeys.model_fields)
        grids = list(_grids(keys, catalog))
        count = sum(grid.count() for grid in grids)
        if count > limits.SCENARIOS:
            raise InputError(
                f"{document.source}: its lists multiply to {count:,} scenarios, past the limit "
                f"of {limits.SCENARIOS:,}; shorten them, or split the file"
            )
        scenarios: list[Scenario] = []
        trials: list[_ReadTrial] = []
        previous = None
        for grid in grids:
            try:
                # Designs mostly share the file's keys, which are then read once.
                if (typed := repr(grid.trial.value)) != previous:
                    trials = [read_trial_keys(one, catalog) for one in grid.trial]
                    previous = typed
                scenarios += _scenarios(grid, trials, catalog, len(scenarios) + 1, real_trial)
            except BadKey as error:
                several = len(grids) > 1 and error.key.startswith("design.")
                key = f"{error.key} (design {grid.index + 1})" if several else error.key
                hints = dict(decimal_commas(document.text)).values()
                raise BadKey(key, ". ".join([error.problem, *hints])) from None
        tables = tuple(
            validate(WideTableKeys, table, "table.") for table in tables_in(keys, "table")
        )
    paths = [path for g in grids for sweep in (g.trial, g.design, g.keys) for path in sweep.paths]
    if any(isinstance(design.get("rule"), list) for design in tables_in(keys, "design")):
        paths.append("rule")
    columns = (path.removeprefix("treatments.") for path in paths if path != "patients")
    swept = tuple(dict.fromkeys(columns))
    designs = tables_in(keys, "design")
    own = [designs[grid.index] for grid in grids for _ in range(grid.count())]
    warnings = file_warnings(document, scenarios, own, swept)
    return Study(
        source=document.source,
        name=document.name,
        title=title,
        document=keys,
        scenarios=tuple(scenarios),
        swept=swept,
        tables=tables,
        warnings=warnings,
        labels=labels,
    )


def tables_in(keys: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    """Return the `[[key]]` tables of a file, where a single `[key]` counts as one."""
    tables = keys.get(key, [])
    tables = [tables] if isinstance(tables, dict) else tables
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise BadKey(key, f"must be a table; start it with a line [[{key}]]")
    return tables


def with_own(shared: Mapping[str, Any], design: Mapping[str, Any]) -> dict[str, Any]:
    """Return the file's keys, with those that a design sets for itself."""
    keys = {**shared, **{key: value for key, value in design.items() if key in OWN_KEYS}}
    return {k: v for k, v in keys.items() if v is not False or k not in OPTIONAL_KEYS}


def _grids(keys: dict[str, Any], catalog: Catalog) -> Iterator[_Grid]:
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
    shape = shape_of(TrialKeys) | {
        kind.table: [part.Keys for part in parts.values()]
        for kind, parts in catalog.tables().items()
        if kind is not Rule
    }
    for index, design in enumerate(designs):
        where = f" (design {index + 1})" if len(designs) > 1 else ""
        given = design.get("rule")
        if not given:
            _refuse_unknown_keys(design, None, catalog, where)
            raise BadKey(f"design.rule{where}", "missing; `ptw rules` lists the rules")
        if isinstance(design.get("name"), list):
            raise BadKey(f"design.name{where}", "cannot be a list; give one name")
        for rule_name in given if isinstance(given, list) else [given]:
            rule = catalog.find(Rule, str(rule_name), f"design.rule{where}")
            _refuse_unknown_keys(design, rule, catalog, where)
            own = {k: v for k, v in design.items() if k in rule.Keys.model_fields}
            common = {k: v for k, v in design.items() if k in DesignKeys.known().keys() - own}
            trial = with_own(shared, {k: v for k, v in design.items() if k not in own})
            if "treatments" in trial:
                trial["treatments"] = _unswept(trial["treatments"], catalog)
            sweeps = (
                Sweep(trial, shape),
                Sweep(common | {"rule": rule.name}, shape_of(DesignKeys)),
                Sweep(own, shape_of(rule.Keys)),
            )
            name = _name(design, rule, {path for sweep in sweeps for path in sweep.paths})
            if name in taken and "name" in design:
                raise BadKey(f"design.name{where}", f"{name!r} is taken; give each design its own")
            name = f"{name} ({index + 1})" if name in taken else name
            taken.add(name)
            yield _Grid(index, name, rule, *sweeps)


def _refuse_unknown_keys(
    design: dict[str, Any], rule: type[Rule] | None, catalog: Catalog, where: str
) -> None:
    own = list(rule.Keys.model_fields) if rule else []
    known = [*own, *DesignKeys.model_fields, *OWN_KEYS]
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


def _name(design: dict[str, Any], rule: type[Rule], swept: set[str]) -> str:
    """Return the name given, or the rule and its keys. Swept keys have columns of their own."""
    if "name" in design:
        name = str(design["name"]).strip()
        return f"{name} ({rule.name})" if isinstance(design["rule"], list) else name
    left_out = {"rule", *OWN_KEYS} - {"delay"} | {path.split(".")[0] for path in swept}
    keys = (f"{key}={show(value)}" for key, value in design.items() if key not in left_out)
    return " ".join([rule.name, *keys])


def read_trial_keys(keys: Mapping[str, Any], catalog: Catalog) -> _ReadTrial:
    """Return one scenario's keys, with each part's table read by that part."""
    given = {"treatments": {}, **keys}
    outcome = _outcome(given["treatments"], catalog)
    if has_tables(given["treatments"]):
        given |= _without_values_by_level(given, outcome, catalog)
    given["treatments"] = _read(outcome, Outcome, given["treatments"], catalog)
    for kind in (Test, Stopping):
        if kind.table in given:
            given[kind.table] = read_part_keys(kind, given[kind.table], catalog)
    return validate(TrialKeys, given, above=TrialKeys.model_fields), outcome


def _without_values_by_level(
    keys: Mapping[str, Any], kind: type[Outcome], catalog: Catalog
) -> dict[str, Any]:
    """Return `treatments` and `covariate`, with any true values by level spelled out."""

    def outcome_of(table: dict[str, Any]) -> Outcome:
        treatments = _read(kind, Outcome, table, catalog)
        arms = kind.arms_of(treatments)
        with under("treatments"):
            return kind(treatments, arms)

    given = {"covariate": keys.get("covariate", ())}
    covariates = list(validate(_Covariates, given, above=TrialKeys.model_fields).covariate)
    values = ValuesByLevel(keys["treatments"], kind, covariates)
    if values.covariate is None:
        return {}
    treatments, covariates[values.covariate] = values.spelled_out(outcome_of)
    return {"treatments": treatments, "covariate": covariates}


def read_part_keys(kind: type[Test | Stopping], table: Any, catalog: Catalog) -> Any:
    """Return the keys of `[analysis]` or `[stopping]`."""
    part = next(iter(catalog.of(kind).values()))
    if isinstance(table, dict):
        if table.get(kind.chooser) in ("none", "None") and "none" not in catalog.of(kind):
            raise BadKey(f"{kind.table}.{kind.chooser}", f"for none, write {kind.table} = false")
        if kind.chooser in table:
            part = catalog.find(kind, str(table[kind.chooser]), f"{kind.table}.{kind.chooser}")
        table = table | {kind.chooser: part.name} if kind.chooser in table else table
    return _read(part, kind, table, catalog)


def _outcome(table: Any, catalog: Catalog) -> type[Outcome]:
    """Return the outcome that the keys choose."""
    outcomes = catalog.of(Outcome).values()
    keys = table if isinstance(table, dict) else ()
    chosen = {o: key for o in outcomes for key in reversed(o.chosen_by) if key in keys}
    if len(chosen) > 1:
        (one, key), (other, its_key) = list(chosen.items())[:2]
        raise BadKey(
            f"treatments.{its_key}",
            f"is for {other.name} outcomes, and {key} is for {one.name}; keep one",
        )
    return next(iter(chosen or outcomes))


def _unswept(given: Any, catalog: Catalog) -> Any:
    if isinstance(given, list):
        return [_unswept(one, catalog) for one in given]
    return _outcome(given, catalog).unswept(given) if isinstance(given, dict) else given


def _read(part: type[AnyPart], kind: type[AnyPart], table: Any, catalog: Catalog) -> Keys:
    for key in table if isinstance(table, dict) else ():
        if key in part.Keys.known():
            continue
        takers = [name for name, other in catalog.of(kind).items() if key in other.Keys.known()]
        if takers:
            chosen = f'{kind.chooser} = "{part.name}"' if kind.chooser else f"a {part.name} outcome"
            fix = (
                "for a bad event, give risk in place of success" if key == "better" else "remove it"
            )
            raise BadKey(
                f"{kind.table}.{key}",
                f"{chosen} does not take it (only {joined(takers, 'or')}); {fix}",
            )
    return validate(part.Keys, table, f"{kind.table}.", above=TrialKeys.model_fields)


def _scenarios(
    grid: _Grid, trials: list[_ReadTrial], catalog: Catalog, first: int, real_trial: bool
) -> Iterator[Scenario]:
    designs = [validate(DesignKeys, keys, "design.") for keys in grid.design]
    rule_keys = [validate(grid.rule.Keys, keys, "design.") for keys in grid.keys]
    grid_points = ((t, d, k) for d in designs for k in rule_keys for t in trials)
    for number, ((trial, outcome), design, keys) in enumerate(grid_points, first):
        if trial.patients is None:
            raise BadKey("patients", "missing; add a line such as patients = 100 at the top")
        if outcome.listed(trial.treatments) is None and not real_trial:
            raise BadKey(
                f"treatments.{outcome.truth_key(trial.treatments)}",
                "missing; give a value for each treatment, such as success = [0.6, 0.8]",
            )
        scenario = Scenario(number, grid.name, trial, design, grid.rule, keys, outcome, catalog)
        with blamed_on_plugins(scenario.parts):
            consistency.check(scenario)
        yield scenario
