"""The plans of a file's designs, as a table and as a scenario file that reproduces them."""

import re
from dataclasses import dataclass
from typing import Any

import tomli_w

from ptw.planning.keys import PlanKeys
from ptw.planning.planner import Plan
from ptw.results.csv_text import csv_chunks
from ptw.scenario.load import OWN_KEYS
from ptw.scenario.model import Study, show

TABLE, SCENARIO = "plan.csv", "planned.toml"
_NUMBERS = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")


def _one_line(numbers: re.Match[str]) -> str:
    return f"[{' '.join(numbers[1].split()).rstrip(',')}]"


@dataclass(frozen=True)
class Plans:
    study: Study
    keys: PlanKeys
    plans: list[Plan]

    def name(self, plan: Plan) -> str:
        original = self.study.scenarios[plan.scenario.number - 1]
        sizes = {s.patients for s in self.study.scenarios if s.name == original.name}
        keys = [*["patients"] * (len(sizes) > 1), *self.study.swept]
        values = ((key, original.value(key)) for key in keys if key != "rule")
        return " ".join([original.name, *(f"{k}={show(v)}" for k, v in values if v is not None)])

    def records(self) -> list[dict[str, Any]]:
        """The rows of plan.csv."""
        keys = list(dict.fromkeys(["patients", *(k for plan in self.plans for k in plan.found)]))
        records = []
        for plan in self.plans:
            found = {"patients": (plan.scenario.patients, 0.0)} | plan.found
            pairs: dict[str, Any] = {key: found.get(key) for key in keys}
            figures = {"power": plan.power, "type_i_error": plan.type_i_error}
            for metric in ("failures", "regret", "sample_size"):
                pairs[metric] = plan.figures[metric][2:] if metric in plan.figures else None
            record = {"design": self.name(plan), "reached": plan.reached}
            for key, pair in (pairs | {key: f[2:] for key, f in figures.items()}).items():
                record[key], record[f"{key}_mcse"] = pair or (None, None)
            record["worst_null"] = show(plan.worst_null)
            records.append(record | {"method": "exact" if plan.exact else "simulated"})
        return records

    def scenario(self) -> dict[str, Any]:
        """Each design at its answer, first for its power, and then under each null."""
        own = (*OWN_KEYS, "design", "plan", "table")
        keys = {key: value for key, value in self.study.document.items() if key not in own}
        first = self.plans[0].scenario.trial
        keys |= {"seed": first.seed, "replications": first.replications}
        return keys | {"design": [self._design(plan) for plan in self.plans]}

    def _design(self, plan: Plan) -> dict[str, Any]:
        scenario = plan.scenario
        keys: dict[str, Any] = {}
        for table in (scenario.design, scenario.rule_keys):
            keys |= table.model_dump(mode="json", exclude_unset=True)
        trial = scenario.trial.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        keys |= {key: value for key, value in trial.items() if key in OWN_KEYS}
        outcome = "success" if scenario.binary else "mean"
        keys["treatments"][outcome] = [keys["treatments"][outcome], *map(list, plan.nulls)]
        return {"name": ""} | keys | {"name": self.name(plan)[:200]}

    def files(self) -> dict[str, bytes]:
        records = self.records()
        rows = ([show(v) if isinstance(v, bool) else v for v in r.values()] for r in records)
        head = "# Written by `ptw plan`. Each design has its planned outcomes, then the nulls.\n"
        return {
            TABLE: b"".join(csv_chunks(list(records[0]), rows)),
            SCENARIO: (head + _NUMBERS.sub(_one_line, tomli_w.dumps(self.scenario()))).encode(),
        }
