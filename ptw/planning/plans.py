"""The plans of a file's designs, as a table and as a scenario file that reproduces them."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from ptw.planning.keys import PlanKeys
from ptw.planning.plan import Plan
from ptw.planning.plan_table import plan_records
from ptw.planning.planned_file import design_tables, planned_text, truth_tables, with_named_truths
from ptw.planning.rows import key_without_truth
from ptw.results.csv_text import csv_chunks
from ptw.results.overview import timed
from ptw.scenario.file_keys import OWN_KEYS
from ptw.scenario.study import Study, show

#: The files that a plan writes.
TABLE = "plan.csv"
SCENARIO = "planned.toml"


class _SweptValue(NamedTuple):
    #: Such as "delay=2".
    text: str
    #: Whether it gives the true outcomes.
    is_truth: bool


@dataclass(frozen=True)
class Plans:
    """These are the plans of all of a study's designs, in the file's order."""

    study: Study
    keys: PlanKeys
    plans: list[Plan]

    @property
    def timed(self) -> bool:
        """Say whether a trial's duration means something in any of the plans."""
        return any(timed(plan.scenario) for plan in self.plans)

    def name(self, plan: Plan) -> str:
        """Name a plan by its design, and by its truth if the design was planned for several."""
        design = self._design_name(plan)
        if len(self._by_design[design]) == 1:
            return design
        return " ".join([plan.scenario.name, *(value.text for value in self._swept(plan))])

    def records(self) -> list[dict[str, Any]]:
        """Return the rows of plan.csv."""
        names = [self.name(plan) for plan in self.plans]
        return plan_records(self.plans, names, timed=self.timed)

    def scenario(self) -> dict[str, Any]:
        """Return the keys of planned.toml: each design at its answer, and under each null."""
        replaced = (*OWN_KEYS, "design", "plan", "table", "truth", "parameters", "optimize")
        keys = {key: value for key, value in self.study.document.items() if key not in replaced}
        plans = with_named_truths(self.plans)
        if truth := plans[0].scenario.truth:
            keys = truth.left_out_of(keys) | {"truth": truth_tables(plans)}
        trial = self.plans[0].scenario.trial
        keys |= {"seed": trial.seed, "replications": trial.replications}
        levels = {plan.aim.level for plan in self.plans if plan.aim.keys.find}
        if "critical" in self.keys.find and len(levels) == 1:
            # A report holds the type I error against this.
            keys["plan"] = {"find": "critical", "type_i_error": levels.pop()}
        return keys | {"design": self._design_tables()}

    def files(self) -> dict[str, bytes]:
        """Return the contents of plan.csv and planned.toml, by name."""
        records = self.records()
        rows = (
            [show(cell) if isinstance(cell, bool) else cell for cell in record.values()]
            for record in records
        )
        return {
            TABLE: b"".join(csv_chunks(list(records[0]), rows)),
            SCENARIO: planned_text(self.scenario(), self.study.document).encode(),
        }

    def _design_tables(self) -> list[dict[str, Any]]:
        """Write a design once if its plans have one answer, or else once for each truth."""
        tables = []
        for name, plans in self._by_design.items():
            if len({key_without_truth(plan.scenario) for plan in plans}) == 1:
                tables += design_tables(name, plans)
                continue
            for plan in plans:
                truth = " ".join(value.text for value in self._swept(plan) if value.is_truth)
                tables += design_tables(f"{name} planned for {truth}", [plan])
        return tables

    @cached_property
    def _by_design(self) -> dict[str, list[Plan]]:
        by_design = defaultdict(list)
        for plan in with_named_truths(self.plans):
            by_design[self._design_name(plan)].append(plan)
        return by_design

    def _design_name(self, plan: Plan) -> str:
        settings = (value.text for value in self._swept(plan) if not value.is_truth)
        return " ".join([plan.scenario.name, *settings])

    def _swept(self, plan: Plan) -> list[_SweptValue]:
        """Return the values that the file's sweeps gave to the scenario that was planned."""
        original = self.study.scenarios[plan.scenario.number - 1]
        keys = [key for key in self.study.swept if key != "rule"]
        sizes = {other.patients for other in self.study.scenarios if other.name == original.name}
        if len(sizes) > 1:
            keys.insert(0, "patients")
        truth_keys = ("treatments", *original.outcome.truth_keys)
        of_truth = {key for key in keys if key.partition(".")[0] in truth_keys}
        of_truth.update(self.study.truth_columns)
        return [
            _SweptValue(f"{key}={show(value)}", key in of_truth)
            for key in keys
            if (value := original.value(key)) is not None
        ]
