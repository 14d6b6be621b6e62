"""Writing the report of a result folder that is already there."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ptw.arrays import Floats
from ptw.catalog import Catalog, Plugin
from ptw.commands.ownership import claim
from ptw.commands.studies import open_study
from ptw.errors import InputError
from ptw.numerics.moments import Figure
from ptw.report import study_report
from ptw.report.files import REPORT, report_files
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
from ptw.storage import ResultFolder
from ptw.version import __version__


def write_report(
    folder: Path, plugins: Iterable[Plugin] = (), warn: Callable[[str], None] = lambda text: None
) -> Path:
    """Write the report. Doubts about the folder go to `warn`, and among the page's cautions."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder; give one that ptw simulate or ptw exact wrote")
    with ResultFolder(folder) as results:
        doubts = list(_doubts(results))
        for doubt in doubts:  # first, since an edit may be why the folder cannot be read
            warn(doubt)
        run = read_run(folder, plugins)
        run.study = replace(run.study, warnings=(*doubts, *run.study.warnings))
        claim(results, report=True)
        results.publish(study_report(run), remove=report_files(folder))
    return folder / REPORT


def _doubts(results: ResultFolder) -> Iterator[str]:
    """Give the reasons why the folder's figures may not be those that its scenario gives."""
    manifest = _manifest(results.path)
    if results.changed(MANIFEST):
        yield (
            f"{MANIFEST} has been edited since the run, so the report may describe a design other "
            "than the one that gave its figures. Run the scenario again, into a new folder."
        )
    for name in filter(results.changed, map(str, manifest["files"])):
        yield (
            f"{name} has been edited since the run, so its figures may not be those that ptw "
            "computed. Run the scenario again, into a new folder."
        )
    if (version := manifest["versions"].get("ptw", __version__)) != __version__:
        yield (
            f"The figures are from ptw {version}, and this is ptw {__version__}. "
            "The manual's page on upgrading lists those that have been corrected."
        )


def read_run(folder: Path, plugins: Iterable[Plugin] = ()) -> Run:
    """The run whose results are in the folder."""
    manifest, plugins = _manifest(folder), list(plugins)
    known = {name for parts in Catalog(plugins).tables().values() for name in parts}
    for part in sorted(manifest["plugins"].keys() - known):
        raise InputError(
            f"{folder}: {part!r} is a plugin; add --plugin {manifest['plugins'][part]}"
        )
    study = open_study(folder / MANIFEST, plugins)
    # Some warnings are about the file's spelling, which only the run saw.
    study = replace(study, warnings=tuple(manifest.get("warnings", study.warnings)))
    recorded = ("versions", "method", "frontier", "per_trial")
    options = {key: value for key, value in manifest.items() if key in recorded}
    figures = _figures(folder / SUMMARY, study)
    run = Run(study, manifest["command"], figures, options=options, notes=manifest["notes"])
    if PATHS in manifest["files"]:
        run.paths = _by_arm(folder / PATHS, study, "step", "estimate")
    if DISTRIBUTIONS in manifest["files"]:
        by_count = _by_arm(folder / DISTRIBUTIONS, study, "count", "probability")
        run.distributions = [chances.T for chances in by_count]
    wide = [table.file for table in study.tables]  # one may have taken such a name
    held = [name for name in manifest["files"] if name not in wide]
    if LOOKS in held:
        run.looks = _looks(folder / LOOKS, study)
    if DIFFERENCES in held:
        run.differences = _differences(folder / DIFFERENCES, study)
    run.curves = {name: _curves(folder / name, study) for name in CURVES if name in held}
    return run


def _manifest(folder: Path) -> dict[str, Any]:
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


def _expect(holds: bool, problem: str) -> None:
    if not holds:
        raise ValueError(problem)


@contextmanager
def _damage_in(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); run the scenario again"
        ) from None
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: not as ptw wrote it ({error}); run the scenario again") from None


def _rows(path: Path, study: Study, last: tuple[str, ...]) -> Iterator[tuple[Scenario, list[str]]]:
    """Each row's scenario, and its cells after the key columns."""
    keys = study.key_columns
    scenarios = {tuple(show(s.value(key)) for key in keys): s for s in study.scenarios}
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = csv.reader(file)
        _expect(next(rows, None) == [*keys, *last], f"its columns do not match {MANIFEST}")
        for row in rows:
            scenario = scenarios.get(tuple(map(as_typed, row[: len(keys)])))
            if scenario is None or len(row) != len(keys) + len(last):
                raise ValueError(f"row {rows.line_num} does not match {MANIFEST}")
            yield scenario, row[len(keys) :]


def _figures(path: Path, study: Study) -> list[list[Figure]]:
    figures: list[list[Figure]] = [[] for _ in study.scenarios]
    with _damage_in(path):
        for scenario, (metric, treatment, *cells) in _rows(path, study, FIGURE_COLUMNS):
            numbers = [float(cell or "nan") for cell in cells]
            _expect(entry(metric) in METRICS, f"no metric is called {metric!r}")
            _expect(not math.isinf(numbers[1]) and not numbers[1] < 0, f"the error of {metric}")
            figures[scenario.number - 1].append(Figure(metric, as_typed(treatment), *numbers))
        for scenario, some in zip(study.scenarios, figures, strict=True):
            # Every run has these, and they lie far apart in the file.
            needed = {"allocation", "duration"}
            if scenario.outcome.means_are_finite:
                needed.add(scenario.outcome.cost)
            _expect(needed <= {f.metric for f in some}, f"scenario {scenario.number} lacks figures")
    return figures


def _looks(path: Path, study: Study) -> list[list[tuple[int, Figure]]]:
    looks: list[list[tuple[int, Figure]]] = [[] for _ in study.scenarios]
    with _damage_in(path):
        for scenario, (look, *names, value, error) in _rows(path, study, ("look", *FIGURE_COLUMNS)):
            metric, treatment = map(as_typed, names)
            figure = Figure(metric, treatment, float(value or "nan"), float(error or "nan"))
            looks[scenario.number - 1].append((int(look), figure))
        for scenario, some in zip(study.scenarios, looks, strict=True):
            ends = (f for _, f in some if f.metric.startswith(("stopped_", "ended_", "undecided")))
            whole = not some or math.isclose(sum(f.estimate for f in ends), 1, abs_tol=1e-6)
            _expect(whole, f"scenario {scenario.number} lacks looks")
        _expect(any(looks), "it is empty")
    return looks


def _differences(path: Path, study: Study) -> list[tuple[int, int, Figure]]:
    found = []
    with _damage_in(path):
        for scenario, (other, *names, gap, error) in _rows(
            path, study, ("versus", *FIGURE_COLUMNS)
        ):
            metric, treatment = map(as_typed, names)
            figure = Figure(metric, treatment, float(gap or "nan"), float(error or "nan"))
            _expect(not math.isinf(figure.mcse) and not figure.mcse < 0, f"the error of {metric}")
            found.append((scenario.number - 1, int(other) - 1, figure))
        _expect(bool(found), "it is empty")
    return found


def _curves(path: Path, study: Study) -> dict[int, Floats]:
    points: dict[int, list[list[float]]] = {}
    with _damage_in(path):
        for scenario, cells in _rows(path, study, CURVES[path.name]):
            points.setdefault(scenario.number, []).append([float(cell) for cell in cells])
        _expect(bool(points), "it is empty")
    return {number: np.array(some) for number, some in points.items()}


def _by_arm(path: Path, study: Study, index: str, value: str) -> list[Floats]:
    """For each scenario, (steps or counts, arms); empty where the file has none."""
    values: list[list[float]] = [[] for _ in study.scenarios]
    with _damage_in(path):
        for scenario, (place, name, number) in _rows(path, study, (index, "treatment", value)):
            so_far = values[scenario.number - 1]
            step, arm = divmod(len(so_far), scenario.arms)
            in_order = place == str(step) and as_typed(name) == scenario.names[arm]
            _expect(in_order, "rows are missing or out of order")
            so_far.append(float(number))
        arrays = []
        for scenario, some in zip(study.scenarios, values, strict=True):
            whole = not some or len(some) == (scenario.patients + 1) * scenario.arms
            _expect(whole or bool(scenario.trial.stopping), "it is cut short")
            array = np.reshape(some, (-1, scenario.arms))
            sums = array.sum(axis=1 if index == "step" else 0)
            _expect(not some or np.allclose(sums, 1), "probabilities do not sum to 1")
            arrays.append(array)
        _expect(any(values), "it is empty")
    return arrays
