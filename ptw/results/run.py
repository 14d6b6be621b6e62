"""A finished run, and the files of its result folder."""

from __future__ import annotations

import json
import platform
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import chain, product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptw.arrays import Floats
from ptw.build import library_versions
from ptw.numerics.moments import Figure
from ptw.results.csv_text import csv_chunks, keyed_chunks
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
from ptw.results.wide import idle_metrics, wide_table
from ptw.scenario.document import FORMAT, MANIFEST
from ptw.scenario.study import Study, show
from ptw.version import __version__

if TYPE_CHECKING:
    import pandas as pd

_PLACE = {metric: place for place, metric in enumerate(METRICS)}


@dataclass
class Run:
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

    def __post_init__(self) -> None:
        place = cache(lambda metric: _PLACE.get(entry(metric), len(_PLACE)))
        for figures in self.figures:
            figures.sort(key=lambda figure: place(figure.metric))
        # A run that is read from its folder has these notes already.
        self.notes = list(dict.fromkeys([*self.notes, *idle_metrics(self.study, self.figures)]))

    def frame(self) -> pd.DataFrame:
        """summary.csv as a pandas table, with numbers as numbers."""
        import pandas as pd

        rows: list[list[Any]] = []
        for scenario, figures in zip(self.study.scenarios, self.figures, strict=True):
            values = map(scenario.value, self.study.key_columns)
            keys = [show(value) if isinstance(value, list | dict) else value for value in values]
            rows += ([*keys, *figure] for figure in figures)
        frame = pd.DataFrame(rows, columns=[*self.study.key_columns, *FIGURE_COLUMNS])
        frame.attrs["seed"] = self.study.document.get("seed")
        return frame

    def tables(self) -> list[str]:
        """The names of the CSV files."""
        exact = {PATHS: self.paths, DISTRIBUTIONS: self.distributions}
        held = (name for name, arrays in exact.items() if any(array.size for array in arrays))
        wide = [table.file for table in self.study.tables]
        paired = [DIFFERENCES] * bool(self.differences)
        return [SUMMARY, *held, *[LOOKS] * self.writes_looks, *paired, *self.curves, *wide]

    @property
    def writes_looks(self) -> bool:
        """A wide table of that name keeps it."""
        return any(self.looks) and all(t.file.casefold() != LOOKS for t in self.study.tables)

    def files(self) -> dict[str, Iterable[bytes]]:
        study, keys = self.study, self.study.key_columns
        keyed = list(zip(*(study.shown[key] for key in keys), strict=True))
        rows = zip(keyed, self.figures, strict=True)
        at_looks = zip(keyed, self.looks, strict=False)
        by_look = ([*key, look, *f] for key, some in at_looks for look, f in some)
        paired = ([*keyed[one], other + 1, *f] for one, other, f in self.differences)
        by_step = zip(keyed, self._by_arm(self.paths), strict=False)
        by_count = zip(keyed, self._by_arm([d.T for d in self.distributions]), strict=False)
        texts: dict[str, Iterable[bytes]] = {  # none is made until it is read
            SUMMARY: keyed_chunks([*keys, *FIGURE_COLUMNS], rows),
            LOOKS: csv_chunks([*keys, "look", *FIGURE_COLUMNS], by_look),
            DIFFERENCES: csv_chunks([*keys, "versus", *FIGURE_COLUMNS], paired),
            PATHS: keyed_chunks([*keys, "step", "treatment", "estimate"], by_step),
            DISTRIBUTIONS: keyed_chunks([*keys, "count", "treatment", "probability"], by_count),
        }
        for name, curves in self.curves.items():
            points = [[*keyed[n - 1], *xy] for n, curve in curves.items() for xy in curve.tolist()]
            texts[name] = csv_chunks([*keys, *CURVES[name]], points)
        for table in study.tables:
            texts[table.file] = csv_chunks(*wide_table(study, table, self.figures))
        return {name: texts[name] for name in self.tables()} | {MANIFEST: [self._manifest_text()]}

    def _by_arm(self, arrays: Sequence[Floats]) -> Iterator[Iterator[tuple[int, str, float]]]:
        """Each scenario's rows."""
        for scenario, array in zip(self.study.scenarios, arrays, strict=True):
            cells = product(range(len(array)), scenario.names)
            parts = (array[at : at + 4096].ravel().tolist() for at in range(0, len(array), 4096))
            values = chain.from_iterable(parts)
            yield ((*cell, value) for cell, value in zip(cells, values, strict=True))

    def manifest(self) -> dict[str, Any]:
        """All but the resolved scenarios."""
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
