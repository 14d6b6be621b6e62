"""trials.csv and trial_looks.csv, gathered batch by batch.

The header is known only when every scenario has run, since scenarios may differ in their columns.
Until then the batches wait in a file, so memory does not grow with the number of trials.
"""

from __future__ import annotations

import bisect
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ptw.results.columns import EMPTY, csv_lines, rows_of, values_of
from ptw.results.csv_text import cell_text, csv_chunks
from ptw.results.glossary import place_of
from ptw.results.trial_rows import ARM_METRICS, FIRST_COLUMNS, ColumnKey, RowBatch
from ptw.scenario.study import Study
from ptw.storage.scratch import Extent, Scratch

if TYPE_CHECKING:
    import pandas as pd

#: So many cells are turned into text at once.
_CELLS = 2**19


class _StoredBatch(NamedTuple):
    first_trial: int
    extent: Extent


class TrialTable:
    """A table has rows of the trials of a study's scenarios. They wait in `scratch`."""

    def __init__(self, study: Study, scratch: Scratch) -> None:
        self._study = study
        self._scratch = scratch
        self._batches: list[list[_StoredBatch]] = [[] for _ in study.scenarios]
        self._keys: set[ColumnKey] = set()

    def add(self, scenario_place: int, batch: RowBatch) -> None:
        """Keep a batch. It replaces any from its first trial on, which a longer round repeats."""
        batches = self._batches[scenario_place]
        del batches[bisect.bisect_left(batches, batch.first, key=lambda one: one.first_trial) :]
        batches.append(_StoredBatch(batch.first, self._scratch.add(batch)))
        self._keys.update(batch.columns)

    def _read(self) -> Iterator[tuple[int, RowBatch]]:
        for place, batches in enumerate(self._batches):
            for stored in batches:
                yield place, self._scratch.read(stored.extent)

    def _columns(self) -> list[ColumnKey]:
        """Return the columns after the key columns, with the metrics in the summary's order."""
        names = dict.fromkeys(name for one in self._study.scenarios for name in one.names)
        arm_places = {name: place for place, name in enumerate(names)}

        def order(key: ColumnKey) -> tuple[int, int, str, int, str]:
            metric, treatment = key
            group = ARM_METRICS.index(metric) + 1 if metric in ARM_METRICS else 0
            family, _, detail = metric.partition(".")
            padded = family + detail.zfill(4)  # so that bound.2 comes before bound.10
            return group, place_of(metric), padded, arm_places.get(treatment, len(names)), treatment

        return [*FIRST_COLUMNS, *sorted(sorted(self._keys - set(FIRST_COLUMNS)), key=order)]

    def _header(self, columns: list[ColumnKey]) -> list[str]:
        """Name each column once. A swept key such as `events` yields to the metric of that name."""
        headings: list[str] = []
        for metric, treatment in columns:
            heading = f"{metric}.{treatment}" if treatment else metric
            while heading in headings:  # a user's names with dots in them can coincide
                heading += "_"
            headings.append(heading)
        keys = [f"key.{key}" if key in headings else key for key in self._study.key_columns]
        return [*keys, *headings]

    def csv(self) -> Iterator[bytes]:
        study = self._study
        keys = self._columns()
        yield from csv_chunks(self._header(keys), [])
        step = max(_CELLS // len(keys), 1)
        for place, batch in self._read():
            start = "".join(cell_text(study.shown[key][place]) + "," for key in study.key_columns)
            for first in range(0, batch.size, step):
                rows = slice(first, min(first + step, batch.size))
                columns = [rows_of(batch.columns.get(key, EMPTY), rows) for key in keys]
                yield csv_lines(start, columns, rows.stop - first)

    def frame(self) -> pd.DataFrame:
        """Return the table for pandas, with numbers as numbers."""
        import pandas as pd

        study = self._study
        keys = self._columns()
        batches = list(self._read())
        places = np.repeat([place for place, _ in batches], [batch.size for _, batch in batches])
        by_scenario = pd.DataFrame([study.key_values(one) for one in study.scenarios])
        columns = [by_scenario[key].to_numpy()[places] for key in by_scenario]
        for key in keys:
            parts = [values_of(batch.columns.pop(key, EMPTY), batch.size) for _, batch in batches]
            values = np.concatenate(parts)
            columns.append(values.astype(np.int64) if values.dtype.kind in "biu" else values)
        return pd.DataFrame(dict(zip(self._header(keys), columns, strict=True)), copy=False)
