"""The answers for all of a file's designs, as a ranked table and as a scenario file."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ptw.optimizing.candidates import Candidate
from ptw.optimizing.goals import Goal
from ptw.optimizing.keys import OptimizeKeys
from ptw.optimizing.optimized_file import with_values_filled_in
from ptw.optimizing.optimum import Optimum
from ptw.planning.file_text import lines_of
from ptw.results.csv_text import csv_chunks
from ptw.scenario.document import Document
from ptw.scenario.study import show

#: The files that a search writes.
CANDIDATES = "candidates.csv"
OPTIMIZED = "optimized.toml"
_HEADING = "# Written by `ptw optimize`. Each design is at its answer."
#: The columns that follow the parameters' and are no constraint's.
_OWN_COLUMNS = (
    "rank",
    "design",
    "meets",
    "objective",
    "objective_mcse",
    "method",
    "trials",
    "seed",
)


@dataclass(frozen=True)
class Optimization:
    """An optimization holds the optimum of each design, in the file's order."""

    document: Document
    keys: OptimizeKeys
    seed: int
    optima: list[Optimum]

    @property
    def title(self) -> str:
        return self.optima[0].space.study.title

    @property
    def exact(self) -> bool:
        return all(optimum.exact for optimum in self.optima)

    @property
    def met(self) -> bool:
        """Say whether each design that was searched has an answer that meets the constraints."""
        return all(optimum.meets for optimum in self.optima if optimum.searched)

    @cached_property
    def ranked(self) -> list[Optimum]:
        """Return the designs, best first. Those that meet the constraints come before the rest."""

        def order(optimum: Optimum) -> tuple[bool, float]:
            objective = optimum.goals.objective.sign * float(optimum.answer.figures[0])
            return not optimum.meets, math.inf if math.isnan(objective) else objective

        return sorted(self.optima, key=order)

    @cached_property
    def parameters(self) -> list[str]:
        """Return the names of the parameters that any design uses."""
        return list(dict.fromkeys(name for optimum in self.optima for name in optimum.values))

    @cached_property
    def _constraint_columns(self) -> list[str]:
        """Name each constraint by its metric, with a number if another has the same."""
        names = [goal.name for goal in self.optima[0].goals.constraints]
        counts = Counter(names)
        return [f"{name}_{at}" if counts[name] > 1 else name for at, name in enumerate(names, 1)]

    def records(self) -> list[dict[str, Any]]:
        """Return the rows of candidates.csv: each design's answer, and then the others."""
        rows = [(optimum, optimum.answer, optimum.meets) for optimum in self.ranked]
        rows += [(optimum, *other) for optimum in self.ranked for other in optimum.outcome.others]
        return [{"rank": rank} | self._record(*row) for rank, row in enumerate(rows, 1)]

    def _record(self, optimum: Optimum, candidate: Candidate, meets: bool) -> dict[str, Any]:
        record: dict[str, Any] = {"design": optimum.name}
        values = optimum.space.grid.values(candidate.point)
        for name in self.parameters:
            taken = name in (*_OWN_COLUMNS, *self._constraint_columns)
            value = values.get(name)
            shown = show(value) if isinstance(value, list | dict) else value
            record[f"parameters.{name}" if taken else name] = shown
        record["meets"] = meets
        record |= _figure_columns("objective", optimum, optimum.goals.objective, candidate)
        for name, goal in zip(self._constraint_columns, optimum.goals.constraints, strict=True):
            record |= _figure_columns(name, optimum, goal, candidate)
            record[f"{name}_truth"] = optimum.worst(goal, candidate)[1] or None
        record["method"] = candidate.method
        record["trials"] = sum(candidate.trials) or None
        record["seed"] = candidate.seed
        return record

    def scenario(self) -> dict[str, Any]:
        """Return the keys of optimized.toml, with the seed and trials of the best's check."""
        designs = [(optimum.space.table, optimum.values) for optimum in self.optima]
        keys = with_values_filled_in(self.document.keys, designs)
        for checked in (optimum.answer for optimum in self.ranked if not optimum.exact):
            keys |= {"seed": checked.seed, "replications": checked.trials[0]}
            break
        for goal in self.optima[0].goals.constraints:
            if goal.name == "false_rejection" and goal.sign > 0 and 0 < goal.limit < 1:
                # A report holds the type I error against this.
                keys["plan"] = {"find": "critical", "type_i_error": goal.limit}
        return keys

    def files(self) -> dict[str, bytes]:
        """Return the contents of candidates.csv and optimized.toml, by name."""
        records = self.records()
        rows = (
            [show(cell) if isinstance(cell, bool) else cell for cell in record.values()]
            for record in records
        )
        failing = (optimum.name for optimum in self.optima if not optimum.meets)
        warnings = [f"# The design “{name}” does NOT meet the constraints." for name in failing]
        return {
            CANDIDATES: b"".join(csv_chunks(list(records[0]), rows)),
            OPTIMIZED: "\n".join([_HEADING, *warnings, *lines_of(self.scenario()), ""]).encode(),
        }


def _figure_columns(
    name: str, optimum: Optimum, goal: Goal, candidate: Candidate
) -> dict[str, Any]:
    figure, _ = optimum.worst(goal, candidate)
    if math.isnan(figure.estimate):
        return {name: None, f"{name}_mcse": None}
    return {name: figure.estimate, f"{name}_mcse": figure.mcse}
