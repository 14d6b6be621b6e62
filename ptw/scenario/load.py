"""From a scenario file's keys to a study."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from ptw import limits
from ptw.analyses.contract import Test
from ptw.catalog import AnyPart, Catalog, blamed_on_plugins
from ptw.data.keys import DataKeys
from ptw.errors import BadKey, InputError, in_file, suggest, under
from ptw.keys import Keys, Name
from ptw.models.arms.contract import ArmModel
from ptw.outcomes.contract import Outcome
from ptw.outcomes.level_effects import with_dotted_levels
from ptw.parts.arms import joined
from ptw.rules.contract import Rule
from ptw.scenario import consistency
from ptw.scenario.by_level import ValuesByLevel, has_tables
from ptw.scenario.design_grids import RuleGrid, StageGrid, has_stages, refuse_keys_beside_stages
from ptw.scenario.document import FORMAT, Document, check_format
from ptw.scenario.endpoint_tables import check_truths_given, read_endpoints
from ptw.scenario.endpoints import in_endpoint
from ptw.scenario.named_truths import NamedTruth, TruthTable, read_truths, truth_paths
from ptw.scenario.parameters import (
    column_of,
    combinations,
    names_in,
    read_parameters,
    substituted,
    used_in,
)
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import (
    Covariate,
    DesignKeys,
    Labels,
    TrialKeys,
    WideTableKeys,
)
from ptw.scenario.study import Study, show
from ptw.scenario.sweeps import Sweep, shape_of
from ptw.scenario.toml_hints import decimal_commas
from ptw.scenario.validation import MISPLACED, validate
from ptw.scenario.variations import with_model_updates
from ptw.scenario.warnings import file_warnings
from ptw.stopping.contract import Stopping

#: Keys of the file as a whole. Only their own commands read `plan`, `optimize` and `data`.
FILE_KEYS = (
    "format",
    "title",
    "design",
    "table",
    "plan",
    "data",
    "labels",
    "truth",
    "parameters",
    "optimize",
)
#: Keys of the trial that a design may set for itself, replacing the file's.
OWN_KEYS = (
    "patients",
    "delay",
    "treatments",
    "trend",
    "stopping",
    "analysis",
    "model",
    "follow_up",
    "max_follow_up",
    "events",
    "early",
)
#: Those of them that a design may do without, by writing false.
OPTIONAL_KEYS = (
    "trend",
    "stopping",
    "analysis",
    "model",
    "follow_up",
    "max_follow_up",
    "events",
    "early",
)

_NO_TRUTH = "missing; give a value for each treatment"

#: One scenario's keys, other than its design, and the outcome that they choose.
_ReadTrial = tuple[TrialKeys, type[Outcome]]
#: Those keys, with the truth that they are under.
_Trial = tuple[TruthTable | None, _ReadTrial]


class _Title(Keys):
    title: Name


class _Covariates(Keys):
    covariate: tuple[Covariate, ...]


@dataclass(frozen=True)
class _Grid:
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


def load_study(document: Document, catalog: Catalog, *, real_trial: bool = False) -> Study:
    """Validate every scenario of a file. A real trial's design needs no true outcomes."""
    keys = document.keys
    check_format(keys.get("format", FORMAT), document.source)
    with in_file(document.source):
        title = validate(_Title, {"title": keys.get("title", document.name[:200])}).title
        validate(DataKeys, keys.get("data", {}), "data.", above=TrialKeys.model_fields)
        labels = validate(Labels, keys.get("labels", {}), "labels.", above=TrialKeys.model_fields)
        grids = _grids(document, catalog)
        scenarios = _all_scenarios(document, grids, catalog, real_trial)
        tables = tuple(
            validate(WideTableKeys, table, "table.") for table in tables_in(keys, "table")
        )
    designs = tables_in(keys, "design")
    swept = [*_parameter_columns(keys, grids).values(), *_swept_columns(grids)]
    if any(isinstance(design.get("rule"), list) for design in designs):
        swept.append("rule")
    if tables_in(keys, "truth"):
        swept.insert(0, "truth")
    columns = tuple(column for column in dict.fromkeys(swept) if column != "patients")
    own = [designs[grid.index] for grid in grids for _ in range(grid.count())]
    return Study(
        source=document.source,
        name=document.name,
        title=title,
        document=keys,
        scenarios=tuple(scenarios),
        swept=columns,
        tables=tables,
        warnings=file_warnings(document, scenarios, own, columns),
        labels=labels,
        truth_columns=_truth_columns(keys, grids),
    )


def load_scenarios(document: Document, catalog: Catalog) -> list[Scenario]:
    """Return a file's validated scenarios alone, without seeking warnings. Raise `BadKey`."""
    return _all_scenarios(document, _grids(document, catalog), catalog, real_trial=False)


def _swept_columns(grids: Sequence[_Grid]) -> list[str]:
    paths = dict.fromkeys(path for grid in grids for path in grid.paths())
    return [path.removeprefix("treatments.") for path in paths]


def _parameter_columns(keys: Mapping[str, Any], grids: Sequence[_Grid]) -> dict[str, str]:
    """Return the results column of each parameter that is swept, by the parameter's name."""
    used = {name for grid in grids for name in grid.values}
    taken = {*TrialKeys.model_fields, *_swept_columns(grids)}
    return {
        name: name if keys.get(name) == f"${name}" else column_of(name, taken)
        for name, parameter in read_parameters(keys).items()
        if name in used and parameter.count() > 1
    }


def _truth_columns(keys: Mapping[str, Any], grids: Sequence[_Grid]) -> tuple[str, ...]:
    """Return the columns that tell named truths apart, and the parameters of true values alone."""
    columns = ["truth"]
    for truth, trial in (pair for grid in grids for pair in grid.trials):
        own = (path for path in trial.paths if truth and truth.sets(path))
        columns += (path.removeprefix("treatments.") for path in own)
    others = {key: value for key, value in keys.items() if key not in ("truth", "treatments")}
    elsewhere = names_in(others)
    parameters = _parameter_columns(keys, grids)
    columns += (column for name, column in parameters.items() if name not in elsewhere)
    return tuple(dict.fromkeys(columns))


def _all_scenarios(
    document: Document, grids: Sequence[_Grid], catalog: Catalog, real_trial: bool
) -> list[Scenario]:
    columns = _parameter_columns(document.keys, grids)
    paths = truth_paths([truth for truth, _ in grids[0].trials if truth], catalog)
    scenarios: list[Scenario] = []
    trials: list[_Trial] = []
    previous = None
    for grid in grids:
        # A key of the whole file that takes the parameter of its own name shows it already.
        shown = {
            column: grid.values.get(name)
            for name, column in columns.items()
            if column not in TrialKeys.model_fields
        }
        try:
            # Designs mostly share the file's keys, which are then read once.
            if (typed := repr([trial.value for _, trial in grid.trials])) != previous:
                trials = list(_read_trials(grid, catalog))
                previous = typed
            for choice, (truth, (trial, outcome)) in product(grid.designs, trials):
                scenario = Scenario(
                    len(scenarios) + 1,
                    grid.name,
                    trial,
                    choice.design,
                    choice.rule,
                    choice.rule_keys,
                    outcome,
                    catalog,
                    stages=choice.stages,
                    truth=NamedTruth(truth.name, paths) if truth else None,
                    parameters=shown,
                )
                scenario = with_model_updates(scenario)
                with _blamed_on(truth):
                    _check(scenario, real_trial)
                scenarios.append(scenario)
        except BadKey as error:
            raise _placed(error, grid, document, several=len(grids) > 1) from None
    return scenarios


def _placed(error: BadKey, grid: _Grid, document: Document, *, several: bool) -> BadKey:
    """Add to an error the design, the parameters' values and any hint that may explain it."""
    key = error.key
    if several and key.startswith("design."):
        key += f" (design {grid.index + 1})"
    problem = error.problem
    if grid.values:
        values = (f"{name} = {show(value)}" for name, value in grid.values.items())
        problem += f" (with {', '.join(values)})"
    elif problem.startswith("'$"):
        problem += ", or define it under [parameters]"
    hints = dict(decimal_commas(document.text)).values()
    return BadKey(key, ". ".join([problem, *hints]))


def _read_trials(grid: _Grid, catalog: Catalog) -> Iterator[_Trial]:
    for truth, trial in grid.trials:
        with _blamed_on(truth):
            read = [read_trial_keys(keys, catalog) for keys in trial]
        yield from ((truth, keys) for keys in read)


@contextmanager
def _blamed_on(truth: TruthTable | None) -> Iterator[None]:
    """Name a key by its place in the truth's table, if that is where it was written."""
    try:
        yield
    except BadKey as error:
        if truth and (truth.sets(error.key) or error.problem.startswith(_NO_TRUTH)):
            key = error.key.removeprefix("treatments.")
            raise BadKey(f"truth.{key} ({truth.name!r})", error.problem) from None
        raise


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


def _grids(document: Document, catalog: Catalog) -> list[_Grid]:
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
    grids: list[_Grid] = []
    taken: set[str] = set()
    count = 0
    for index, design in enumerate(designs):
        where = f" (design {index + 1})" if len(designs) > 1 else ""
        # The file's keys that this design replaces do not sweep it.
        inherited = {k: v for k, v in shared.items() if not (k in OWN_KEYS and k in design)}
        tables = {**inherited, "design": design, "truth": tables_in(keys, "truth")}
        by_name: dict[str, list[_Grid]] = {}
        for values in combinations(used_in(tables, parameters), limits.SCENARIOS):
            filled = shared | substituted(tables, values)
            for grid in _grids_of_design(filled, design, index, values, catalog, where):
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
    catalog: Catalog,
    where: str,
) -> Iterator[_Grid]:
    """Yield a grid for each rule of a design.

    `tables` has the file's keys and the design's, with the parameters at their `values`. `typed` is
    the design as the file has it.
    """
    design = tables["design"]
    shared = {key: value for key, value in tables.items() if key not in FILE_KEYS}
    truths = read_truths(tables["truth"], catalog)
    worlds: list[TruthTable | None] = [*truths] or [None]
    if isinstance(design.get("name"), list):
        raise BadKey(f"design.name{where}", "cannot be a list; give one name")
    for designs in _allocations(design, catalog, where):
        others = {k: v for k, v in design.items() if k not in designs.own}
        for truth in truths:
            truth.refuse_shared_keys({k: v for k, v in others.items() if k in OWN_KEYS}, where)
        trial = with_own(shared, others)
        trials = [(truth, _sweep_under(truth, trial, catalog)) for truth in worlds]
        grid = _Grid(index, "", trials, designs, values)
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
    with _blamed_on(truth):
        if "treatments" in trial:
            trial["treatments"] = _unswept(trial["treatments"], catalog)
        if "endpoint" in trial:
            trial["endpoint"] = list(trial["endpoint"])
            for place, table in enumerate(trial["endpoint"]):
                with in_endpoint(f"endpoint.{place + 1}"):
                    trial["endpoint"][place] = _unswept(table, catalog)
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


def read_trial_keys(keys: Mapping[str, Any], catalog: Catalog) -> _ReadTrial:
    """Return one scenario's keys, with each part's table read by that part."""
    given = {"treatments": {}, **keys}
    outcome = _outcome(given["treatments"], catalog)
    if has_tables(given["treatments"]):
        given |= _without_values_by_level(given, outcome, catalog)
    given["treatments"] = _read(outcome, Outcome, given["treatments"], catalog)
    for kind in (Test, Stopping, ArmModel):
        if kind.table in given:
            given[kind.table] = read_part_keys(kind, given[kind.table], catalog)
    trial = validate(TrialKeys, given, above=TrialKeys.model_fields)
    if trial.endpoint:
        trial = read_endpoints(trial, outcome, lambda own: read_trial_keys(own, catalog))
    return trial, outcome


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


def read_part_keys(kind: type[Test | Stopping | ArmModel], table: Any, catalog: Catalog) -> Any:
    """Return the keys of `[analysis]`, `[stopping]` or `[model]`."""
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
    if not isinstance(given, dict):
        return given
    return _outcome(given, catalog).unswept(with_dotted_levels(given))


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


def _check(scenario: Scenario, real_trial: bool) -> None:
    trial = scenario.trial
    outcome = scenario.outcome_kind
    if trial.patients is None:
        raise BadKey("patients", "missing; add a line such as patients = 100 at the top")
    if outcome.listed(trial.treatments) is None and not real_trial:
        raise BadKey(
            f"treatments.{outcome.truth_key(trial.treatments)}",
            f"{_NO_TRUTH}, such as success = [0.6, 0.8]",
        )
    if not real_trial:
        check_truths_given(trial, _NO_TRUTH)
    with blamed_on_plugins(scenario.parts):
        consistency.check(scenario)
