"""Reading a finished run back from its result folder, and refusing files that are damaged."""

import csv
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ptw.arrays import Floats
from ptw.catalog import Catalog, Plugin
from ptw.commands.studies import open_study
from ptw.errors import InputError
from ptw.numerics.moments import Figure
from ptw.results.csv_text import as_typed
from ptw.results.exact import METHODS
from ptw.results.glossary import METRICS, entry
from ptw.results.names import (
    CURVES,
    DIFFERENCES,
    DISTRIBUTIONS,
    FIGURE_COLUMNS,
    LOOKS,
    PATHS,
    SUMMARY,
)
from ptw.results.run import Run
from ptw.scenario.document import MANIFEST, read_manifest
from ptw.scenario.scenario import Scenario
from ptw.scenario.study import Study, show

#: The options of a run that its manifest records.
_RECORDED_OPTIONS = ("versions", "method", "frontier", "per_trial")
#: The metrics of looks.csv whose chances, over all looks, sum to 1.
_ENDINGS = ("stopped_", "ended_", "undecided")


def read_run(folder: Path, plugins: Iterable[Plugin] = ()) -> Run:
    """Return the run whose results are in the folder."""
    manifest = checked_manifest(folder)
    study = _read_study(folder, manifest, list(plugins))
    options = {key: value for key, value in manifest.items() if key in _RECORDED_OPTIONS}
    figures = _read_figures(folder / SUMMARY, study)
    run = Run(study, manifest["command"], figures, options=options, notes=manifest["notes"])
    if PATHS in manifest["files"]:
        run.paths = _read_by_arm(folder / PATHS, study, "step", "estimate")
    if DISTRIBUTIONS in manifest["files"]:
        by_count = _read_by_arm(folder / DISTRIBUTIONS, study, "count", "probability")
        run.distributions = [chances.T for chances in by_count]
    users_tables = [table.file for table in study.tables]  # one may have taken a name below
    files = [name for name in manifest["files"] if name not in users_tables]
    if LOOKS in files:
        run.looks = _read_looks(folder / LOOKS, study)
    if DIFFERENCES in files:
        run.differences = _read_differences(folder / DIFFERENCES, study)
    run.curves = {name: _read_curves(folder / name, study) for name in CURVES if name in files}
    return run


def checked_manifest(folder: Path) -> dict[str, Any]:
    """Return the manifest of a simulated or exact run."""
    if not (folder / MANIFEST).exists():
        raise InputError(
            f"{folder}: has no {MANIFEST}; give a folder that ptw simulate or ptw exact wrote "
            "(for a plan, run its planned.toml with --report)"
        )
    manifest = read_manifest(folder / MANIFEST)
    kinds = {"versions": dict, "plugins": dict, "notes": list, "files": list}
    with _damage_in(folder / MANIFEST):
        for key, kind in kinds.items():
            _expect(isinstance(manifest.get(key), kind), f"{key} is missing")
        _expect(isinstance(manifest.get("warnings", []), list), "warnings is not a list")
        _expect(manifest["command"] in ("simulate", "exact"), "unknown command")
        _expect(manifest.get("method", "auto") in METHODS, "unknown method")
    return manifest


def _read_study(folder: Path, manifest: dict[str, Any], plugins: list[Plugin]) -> Study:
    known = {name for parts in Catalog(plugins).tables().values() for name in parts}
    if missing := manifest["plugins"].keys() - known:
        part = min(missing)
        file = manifest["plugins"][part]
        raise InputError(f"{folder}: {part!r} is a plugin; add --plugin {file}")
    study = open_study(folder / MANIFEST, plugins)
    # Some warnings are about the file's spelling, which only the run saw.
    return replace(study, warnings=tuple(manifest.get("warnings", study.warnings)))


def _expect(holds: bool, problem: str) -> None:
    if not holds:
        raise ValueError(problem)


@contextmanager
def _damage_in(path: Path) -> Iterator[None]:
    """Turn a failure to read or understand this file into a message for the user."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); run the scenario again"
        ) from None
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: not as ptw wrote it ({error}); run the scenario again") from None


def _rows(
    path: Path, study: Study, value_columns: tuple[str, ...]
) -> Iterator[tuple[Scenario, list[str]]]:
    """Yield each row's scenario, and its cells after the key columns."""
    keys = study.key_columns
    header = [*keys, *value_columns]
    by_keys = {
        tuple(show(scenario.value(key)) for key in keys): scenario for scenario in study.scenarios
    }
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = csv.reader(file)
        _expect(next(rows, None) == header, f"its columns do not match {MANIFEST}")
        for row in rows:
            scenario = by_keys.get(tuple(map(as_typed, row[: len(keys)])))
            if scenario is None or len(row) != len(header):
                raise ValueError(f"row {rows.line_num} does not match {MANIFEST}")
            yield scenario, row[len(keys) :]


def _figure(cells: list[str]) -> Figure:
    """Read the cells of `FIGURE_COLUMNS`. An empty number is one that was not computed."""
    metric, treatment, estimate, mcse = cells
    return Figure(
        as_typed(metric), as_typed(treatment), float(estimate or "nan"), float(mcse or "nan")
    )


def _check_error(figure: Figure) -> None:
    _expect(not (math.isinf(figure.mcse) or figure.mcse < 0), f"the error of {figure.metric}")


def _read_figures(path: Path, study: Study) -> list[list[Figure]]:
    by_scenario: list[list[Figure]] = [[] for _ in study.scenarios]
    with _damage_in(path):
        for scenario, cells in _rows(path, study, FIGURE_COLUMNS):
            figure = _figure(cells)
            metric = cells[0]
            _expect(entry(metric) in METRICS, f"no metric is called {metric!r}")
            _check_error(figure)
            by_scenario[scenario.number - 1].append(figure)
        for scenario, figures in zip(study.scenarios, by_scenario, strict=True):
            # Every run has these, and they lie far apart in the file.
            needed = {"allocation", "duration"}
            if scenario.outcome.means_are_finite:
                needed.add(scenario.outcome.cost)
            metrics = {figure.metric for figure in figures}
            _expect(needed <= metrics, f"scenario {scenario.number} lacks figures")
    return by_scenario


def _read_looks(path: Path, study: Study) -> list[list[tuple[int, Figure]]]:
    by_scenario: list[list[tuple[int, Figure]]] = [[] for _ in study.scenarios]
    with _damage_in(path):
        for scenario, (look, *cells) in _rows(path, study, ("look", *FIGURE_COLUMNS)):
            by_scenario[scenario.number - 1].append((int(look), _figure(cells)))
        for scenario, looks in zip(study.scenarios, by_scenario, strict=True):
            endings = [figure for _, figure in looks if figure.metric.startswith(_ENDINGS)]
            complete = math.isclose(sum(figure.estimate for figure in endings), 1, abs_tol=1e-6)
            _expect(complete or not looks, f"scenario {scenario.number} lacks looks")
        _expect(any(by_scenario), "it is empty")
    return by_scenario


def _read_differences(path: Path, study: Study) -> list[tuple[int, int, Figure]]:
    """Return each difference, after the indices of the two scenarios that it compares."""
    differences = []
    with _damage_in(path):
        for scenario, (versus, *cells) in _rows(path, study, ("versus", *FIGURE_COLUMNS)):
            figure = _figure(cells)
            _check_error(figure)
            differences.append((scenario.number - 1, int(versus) - 1, figure))
        _expect(bool(differences), "it is empty")
    return differences


def _read_curves(path: Path, study: Study) -> dict[int, Floats]:
    """Return the points of each scenario's curve, by the scenario's number."""
    by_number: dict[int, list[list[float]]] = {}
    with _damage_in(path):
        for scenario, cells in _rows(path, study, CURVES[path.name]):
            by_number.setdefault(scenario.number, []).append([float(cell) for cell in cells])
        _expect(bool(by_number), "it is empty")
    return {number: np.array(points) for number, points in by_number.items()}


def _read_by_arm(path: Path, study: Study, index_column: str, value_column: str) -> list[Floats]:
    """Return (steps or counts, arms) for each scenario; it is empty if the file has none."""
    by_scenario: list[list[float]] = [[] for _ in study.scenarios]
    columns = (index_column, "treatment", value_column)
    with _damage_in(path):
        for scenario, (index, treatment, value) in _rows(path, study, columns):
            values = by_scenario[scenario.number - 1]
            next_index, next_arm = divmod(len(values), scenario.arms)
            in_order = index == str(next_index) and as_typed(treatment) == scenario.names[next_arm]
            _expect(in_order, "rows are missing or out of order")
            values.append(float(value))
        arrays = []
        for scenario, values in zip(study.scenarios, by_scenario, strict=True):
            complete = not values or len(values) == (scenario.patients + 1) * scenario.arms
            _expect(complete or bool(scenario.trial.stopping), "it is cut short")
            array = np.reshape(values, (-1, scenario.arms))
            # At each step the arms' chances sum to 1, and so do those of each arm's counts.
            sums = array.sum(axis=1 if index_column == "step" else 0)
            _expect(not values or np.allclose(sums, 1), "probabilities do not sum to 1")
            arrays.append(array)
        _expect(any(by_scenario), "it is empty")
    return arrays
