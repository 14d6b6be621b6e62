"""A finished run, and the files of its result folder."""

from __future__ import annotations

import json
import platform
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptw.arrays import Floats
from ptw.build import library_versions
from ptw.numerics.moments import Figure
from ptw.results.csv_text import csv_chunks, keyed_chunks
from ptw.results.glossary import place_of
from ptw.results.names import (
    CURVES,
    DIFFERENCES,
    DISTRIBUTIONS,
    FIGURE_COLUMNS,
    LOOKS,
    PATHS,
    SUMMARY,
)
from ptw.results.trial_table import TrialTable
from ptw.results.wide import idle_metrics, wide_table
from ptw.scenario.document import FORMAT, MANIFEST
from ptw.scenario.study import Study
from ptw.version import __version__

if TYPE_CHECKING:
    import pandas as pd

#: So many rows of an array are made into Python numbers at once.
_ROWS_AT_ONCE = 4096


@dataclass
class Run:
    """A run holds the figures of every scenario of a study, and makes the files of them."""

    study: Study
    #: "simulate" or "exact"
    command: str
    #: For each scenario.
    figures: list[list[Figure]]
    #: From `ptw exact`, for each scenario: (steps, arms) and (arms, counts); either may be empty.
    paths: list[Floats] = field(default_factory=list)
    distributions: list[Floats] = field(default_factory=list)
    #: What else the manifest records, such as the method asked for.
    options: dict[str, Any] = field(default_factory=dict)
    #: What the user should be told.
    notes: list[str] = field(default_factory=list)
    #: For each scenario: the figures of each look, with its number.
    looks: list[list[tuple[int, Figure]]] = field(default_factory=list)
    #: By table and scenario number: (points, 2).
    curves: dict[str, dict[int, Floats]] = field(default_factory=dict)
    #: The places of two scenarios, and a figure of the first minus that of the second.
    differences: list[tuple[int, int, Figure]] = field(default_factory=list)
    #: Each trial's results, by the name of their file, where they were asked for.
    trial_tables: dict[str, TrialTable] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for figures in self.figures:
            figures.sort(key=lambda figure: place_of(figure.metric))
        # A run that is read from its folder has these notes already.
        self.notes = list(dict.fromkeys([*self.notes, *idle_metrics(self.study, self.figures)]))

    def frame(self) -> pd.DataFrame:
        """Return summary.csv as a pandas table, with numbers as numbers."""
        import pandas as pd

        rows: list[list[Any]] = []
        for scenario, figures in zip(self.study.scenarios, self.figures, strict=True):
            keys = self.study.key_values(scenario)
            rows += ([*keys, *figure] for figure in figures)
        return pd.DataFrame(rows, columns=[*self.study.key_columns, *FIGURE_COLUMNS])

    def tables(self) -> list[str]:
        """Return the names of the CSV files."""
        names = [SUMMARY]
        if any(path.size for path in self.paths):
            names.append(PATHS)
        if any(distribution.size for distribution in self.distributions):
            names.append(DISTRIBUTIONS)
        if self.writes_looks:
            names.append(LOOKS)
        if self.differences:
            names.append(DIFFERENCES)
        wide = [table.file for table in self.study.tables]
        return [*names, *self.curves, *self.trial_tables, *wide]

    @property
    def writes_looks(self) -> bool:
        """Whether looks.csv is written. A wide table of that name keeps it."""
        return any(self.looks) and all(t.file.casefold() != LOOKS for t in self.study.tables)

    def files(self) -> dict[str, Iterable[bytes]]:
        """Return each file's bytes, which are made only as they are read."""
        study = self.study
        keys = study.key_columns
        key_cells = list(zip(*(study.shown[key] for key in keys), strict=True))
        by_metric = zip(key_cells, self.figures, strict=True)
        by_look = (
            [*cells, look, *figure]
            for cells, figures in zip(key_cells, self.looks, strict=False)
            for look, figure in figures
        )
        paired = ([*key_cells[one], other + 1, *figure] for one, other, figure in self.differences)
        by_step = zip(key_cells, self._rows_by_arm(self.paths), strict=False)
        distributions = [distribution.T for distribution in self.distributions]
        by_count = zip(key_cells, self._rows_by_arm(distributions), strict=False)
        texts: dict[str, Iterable[bytes]] = {
            SUMMARY: keyed_chunks([*keys, *FIGURE_COLUMNS], by_metric),
            LOOKS: csv_chunks([*keys, "look", *FIGURE_COLUMNS], by_look),
            DIFFERENCES: csv_chunks([*keys, "versus", *FIGURE_COLUMNS], paired),
            PATHS: keyed_chunks([*keys, "step", "treatment", "estimate"], by_step),
            DISTRIBUTIONS: keyed_chunks([*keys, "count", "treatment", "probability"], by_count),
        }
        for name, curves in self.curves.items():
            points = [
                [*key_cells[number - 1], *point]
                for number, curve in curves.items()
                for point in curve.tolist()
            ]
            texts[name] = csv_chunks([*keys, *CURVES[name]], points)
        for name, trial_table in self.trial_tables.items():
            texts[name] = trial_table.csv()
        for table in study.tables:
            texts[table.file] = csv_chunks(*wide_table(study, table, self.figures))
        return {name: texts[name] for name in self.tables()} | {MANIFEST: [self._manifest_text()]}

    def _rows_by_arm(self, arrays: Sequence[Floats]) -> Iterator[Iterator[tuple[int, str, float]]]:
        """Yield each scenario's rows, from its array with a column for each arm."""
        for scenario, array in zip(self.study.scenarios, arrays, strict=True):
            cells = product(range(len(array)), scenario.names)
            values = chain.from_iterable(
                array[start : start + _ROWS_AT_ONCE].ravel().tolist()
                for start in range(0, len(array), _ROWS_AT_ONCE)
            )
            yield ((*cell, value) for cell, value in zip(cells, values, strict=True))

    def manifest(self) -> dict[str, Any]:
        """Return the manifest, but for the resolved scenarios."""
        study = self.study
        libraries = library_versions()
        parts = dict.fromkeys(part for scenario in study.scenarios for part in scenario.parts)
        plugins = {part.name: Path(part.file()).name for part in parts if part.is_plugin()}
        return {
            "format": FORMAT,
            "command": self.command,
            "name": study.name,
            "title": study.title,
            "seed": study.document.get("seed") if self.command == "simulate" else None,
            "versions": {"ptw": __version__, "python": platform.python_version(), **libraries},
            **self.options,
            "plugins": plugins,
            "notes": self.notes,
            **({"warnings": study.warnings} if study.warnings else {}),
            "files": self.tables(),
            "scenario": study.document,
        }

    def _manifest_text(self) -> bytes:
        # One line a scenario: a large sweep stays readable, and quick to write.
        line = json.JSONEncoder(ensure_ascii=False, check_circular=False).encode
        lines = (line(scenario.resolved) for scenario in self.study.scenarios)
        resolved = ",\n    ".join(lines)
        head = json.dumps(self.manifest(), indent=2, ensure_ascii=False, default=str)
        head = head.removesuffix("\n}")
        return f'{head},\n  "resolved": [\n    {resolved}\n  ]\n}}\n'.encode(
            errors="backslashreplace"
        )
