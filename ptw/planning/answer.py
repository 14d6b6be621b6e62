"""The plans of a file's designs, as a table and as a scenario file that reproduces them."""

import re
from dataclasses import dataclass
from typing import Any

import tomli_w

from ptw.planning.claims import binding
from ptw.planning.confirm import Plan
from ptw.planning.keys import PlanKeys
from ptw.results.csv_text import csv_chunks
from ptw.scenario.load import OWN_KEYS
from ptw.scenario.model import Scenario
from ptw.scenario.study import Study, show
from ptw.scenario.variations import with_values

TABLE, SCENARIO = "plan.csv", "planned.toml"
_NUMBERS = re.compile(r"\[\n((?: +[-+.\de]+,\n)+) *\]")


def _one_line(numbers: re.Match[str]) -> str:
    return f"[{' '.join(numbers[1].split()).rstrip(',')}]"


def _design(name: str, truths: list[Scenario]) -> dict[str, Any]:
    """One `[[design]]`, swept over scenarios that differ only in their truth."""
    first, key = truths[0], truths[-1].outcome.key
    keys = first.design.plain(given_only=True) | first.rule_keys.plain(given_only=True)
    keys |= {k: v for k, v in first.trial.plain(given_only=True).items() if k in OWN_KEYS}
    tables = [one.trial.treatments.plain(given_only=True) for one in truths]
    others = [{k: v for k, v in table.items() if k not in (key, "names")} for table in tables]
    if len(tables) > 1:
        swept = tables[-1] | {key: [table[key] for table in tables]}
        keys["treatments"] = swept if others.count(others[0]) == len(others) else tables
    return {"name": name} | keys | {"name": name}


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
        censored = any(plan.scenario.censored for plan in self.plans)
        timed = {"mean_events": "events", "duration": "duration"} if censored else {}
        records = []
        for plan in self.plans:
            found = {"patients": (plan.scenario.patients, 0.0)} | plan.found
            pairs: dict[str, Any] = {key: found.get(key) for key in keys}
            figures = {"power": plan.power, "type_i_error": plan.errors[plan.worst_null]}
            for metric in ("failures", "regret", "sample_size"):
                pairs[metric] = plan.figures[metric][2:] if metric in plan.figures else None
            record = {"design": self.name(plan), "reached": plan.reached}
            for key, pair in (pairs | {key: f[2:] for key, f in figures.items()}).items():
                record[key], record[f"{key}_mcse"] = pair or (None, None)
            record["worst_null"] = plan.shown(plan.worst_null)
            record["method"] = "exact" if plan.exact else "simulated"
            worst = plan.worst_of_all
            pair = plan.errors[worst][2:] if worst else (None, None)
            record["worst_error"], record["worst_error_mcse"] = pair
            record["worst_error_at"] = plan.shown(worst) if worst else None
            for key, metric in timed.items():
                record[key], record[f"{key}_mcse"] = (
                    plan.figures[metric][2:] if plan.scenario.censored else (None, None)
                )
            records.append(record)
        return records

    def scenario(self) -> dict[str, Any]:
        """Each design at its answer, first for its power, and then under each null."""
        own = (*OWN_KEYS, "design", "plan", "table")
        keys = {key: value for key, value in self.study.document.items() if key not in own}
        first = self.plans[0].scenario.trial
        keys |= {"seed": first.seed, "replications": first.replications}
        return keys | {"design": [one for plan in self.plans for one in self._designs(plan)]}

    def _designs(self, plan: Plan) -> list[dict[str, Any]]:
        """Two, if the type I error leaves out stops that are not binding."""
        scenario, held, name = plan.scenario, binding(plan.scenario), self.name(plan)
        nulls = [with_values(held, null) for null in plan.errors]
        if held is scenario:
            return [_design(name[:200], [scenario, *nulls])]
        return [_design(name[:200], [scenario]), _design(f"{name[:180]}, binding only", nulls)]

    def files(self) -> dict[str, bytes]:
        records = self.records()
        rows = ([show(v) if isinstance(v, bool) else v for v in r.values()] for r in records)
        head = "# Written by `ptw plan`. Each design has its planned outcomes, then the nulls.\n"
        return {
            TABLE: b"".join(csv_chunks(list(records[0]), rows)),
            SCENARIO: (head + _NUMBERS.sub(_one_line, tomli_w.dumps(self.scenario()))).encode(),
        }
