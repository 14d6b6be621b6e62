"""From a scenario file's keys to a study."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from ptw.catalog import Catalog, blamed_on_plugins
from ptw.data.keys import DataKeys
from ptw.errors import BadKey, in_file
from ptw.keys import Keys, Name, whole_float_as_int
from ptw.scenario import consistency
from ptw.scenario.document import FORMAT, Document, check_format
from ptw.scenario.endpoint_tables import check_truths_given, example_of_truth
from ptw.scenario.file_keys import tables_in
from ptw.scenario.grids import NO_TRUTH, ScenarioGrid, blamed_on_truth, grids_of
from ptw.scenario.named_truths import NamedTruth, TruthTable, truth_paths
from ptw.scenario.parameters import (
    column_of,
    names_in,
    read_parameters,
)
from ptw.scenario.part_tables import ReadTrial, read_trial_keys
from ptw.scenario.scenario import Scenario
from ptw.scenario.schema import (
    Labels,
    TrialKeys,
    WideTableKeys,
)
from ptw.scenario.study import Study, show
from ptw.scenario.toml_hints import decimal_commas
from ptw.scenario.validation import validate
from ptw.scenario.variations import with_model_updates
from ptw.scenario.warnings import file_warnings

#: Those keys, with the truth that they are under.
_Trial = tuple[TruthTable | None, ReadTrial]


class _Title(Keys):
    title: Name


def load_study(document: Document, catalog: Catalog, *, real_trial: bool = False) -> Study:
    """Validate every scenario of a file. A real trial's design needs no true outcomes."""
    keys = document.keys
    for key in keys.keys() & {"seed", "replications"}:  # later code reads these as they were given
        keys[key] = whole_float_as_int(keys[key])
    check_format(keys.get("format", FORMAT), document.source)
    with in_file(document.source):
        title = validate(_Title, {"title": keys.get("title", document.name[:200])}).title
        validate(DataKeys, keys.get("data", {}), "data.", above=TrialKeys.model_fields)
        labels = validate(Labels, keys.get("labels", {}), "labels.", above=TrialKeys.model_fields)
        grids = grids_of(document, catalog)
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
    return _all_scenarios(document, grids_of(document, catalog), catalog, real_trial=False)


def _swept_columns(grids: Sequence[ScenarioGrid]) -> list[str]:
    paths = dict.fromkeys(path for grid in grids for path in grid.paths())
    return [path.removeprefix("treatments.") for path in paths]


def _parameter_columns(keys: Mapping[str, Any], grids: Sequence[ScenarioGrid]) -> dict[str, str]:
    """Return the results column of each parameter that is swept, by the parameter's name."""
    used = {name for grid in grids for name in grid.values}
    taken = {*TrialKeys.model_fields, *_swept_columns(grids)}
    return {
        name: name if keys.get(name) == f"${name}" else column_of(name, taken)
        for name, parameter in read_parameters(keys).items()
        if name in used and parameter.count() > 1
    }


def _truth_columns(keys: Mapping[str, Any], grids: Sequence[ScenarioGrid]) -> tuple[str, ...]:
    """Return the columns that tell named truths apart, and the parameters of true values alone."""
    columns = ["truth"]
    for truth, trial in (pair for grid in grids for pair in grid.trials):
        own = (path for path in trial.paths if truth and truth.sets(path))
        columns += (path.removeprefix("treatments.") for path in own)
    if parameters := _parameter_columns(keys, grids):
        elsewhere = names_in({k: v for k, v in keys.items() if k not in ("truth", "treatments")})
        columns += (column for name, column in parameters.items() if name not in elsewhere)
    return tuple(dict.fromkeys(columns))


def _all_scenarios(
    document: Document, grids: Sequence[ScenarioGrid], catalog: Catalog, real_trial: bool
) -> list[Scenario]:
    columns = _parameter_columns(document.keys, grids)
    paths = truth_paths([truth for truth, _ in grids[0].trials if truth], catalog)
    scenarios: list[Scenario] = []
    trials: list[_Trial] = []
    previous = None
    for grid in grids:
        try:
            # Designs mostly share the file's keys, which are then read once.
            if (typed := repr([(truth, trial.value) for truth, trial in grid.trials])) != previous:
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
                    parameters=_parameters_shown(grid, truth, columns),
                )
                scenario = with_model_updates(scenario)
                with blamed_on_truth(truth):
                    _check(scenario, real_trial)
                scenarios.append(scenario)
        except BadKey as error:
            raise _placed(error, grid, document, several=len(grids) > 1) from None
    return scenarios


def _parameters_shown(
    grid: ScenarioGrid, truth: TruthTable | None, columns: Mapping[str, str]
) -> dict[str, Any]:
    """Return `Scenario.parameters`. A key of the whole file shows a parameter of its own name."""
    idle = truth.idle_parameters if truth else ()
    return {
        column: None if name in idle else grid.values.get(name)
        for name, column in columns.items()
        if column not in TrialKeys.model_fields
    }


def _placed(error: BadKey, grid: ScenarioGrid, document: Document, *, several: bool) -> BadKey:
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


def _read_trials(grid: ScenarioGrid, catalog: Catalog) -> Iterator[_Trial]:
    for truth, trial in grid.trials:
        with blamed_on_truth(truth):
            read = [read_trial_keys(keys, catalog) for keys in trial]
        yield from ((truth, keys) for keys in read)


def _check(scenario: Scenario, real_trial: bool) -> None:
    trial = scenario.trial
    outcome = scenario.outcome_kind
    if trial.patients is None:
        raise BadKey("patients", "missing; add a line such as patients = 100 at the top")
    if outcome.listed(trial.treatments) is None and not real_trial:
        key = outcome.truth_key(trial.treatments)
        raise BadKey(f"treatments.{key}", f"{NO_TRUTH}, such as {example_of_truth(key)}")
    if not real_trial:
        check_truths_given(trial, NO_TRUTH)
    with blamed_on_plugins(scenario.parts):
        consistency.check(scenario)
