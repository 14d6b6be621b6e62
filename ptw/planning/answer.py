"""The plans of a file's designs, as a table and as a scenario file that reproduces them."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ptw.planning.claims import binding
from ptw.planning.confirm import Plan
from ptw.planning.file_text import Labelled, lines_of
from ptw.planning.keys import PlanKeys
from ptw.planning.nulls import Null, under
from ptw.planning.rows import but_truth
from ptw.results.csv_text import csv_chunks
from ptw.results.overview import timed
from ptw.scenario.load import OWN_KEYS
from ptw.scenario.model import Scenario
from ptw.scenario.study import Study, show

TABLE, SCENARIO = "plan.csv", "planned.toml"
_HEAD = "# Written by `ptw plan`. Each design is at its answer, with the confirming run's seed."


def _design(name: str, truths: list[tuple[Scenario, str]]) -> dict[str, Any]:
    """One `[[design]]`, swept over scenarios that differ only in their truth, each with a label."""
    first, key = truths[0][0], truths[-1][0].outcome.key
    keys = first.design.plain(given_only=True) | first.rule_keys.plain(given_only=True)
    keys |= {k: v for k, v in first.trial.plain(given_only=True).items() if k in OWN_KEYS}
    tables, labels = list[dict[str, Any]](), list[str]()
    for place, (one, label) in enumerate(truths):
        if all(one.resolved["treatments"] != s.resolved["treatments"] for s, _ in truths[:place]):
            tables.append(one.trial.treatments.plain(given_only=True))
            labels.append(label)
    others = [{k: v for k, v in table.items() if k not in (key, "names")} for table in tables]
    if len(tables) > 1:
        swept = tables[-1] | {key: Labelled([table[key] for table in tables], labels)}
        alike = others.count(others[0]) == len(others)
        keys["treatments"] = swept if alike else Labelled(tables, labels)
    return {"name": name} | keys | {"name": name}


def _label(plan: Plan, null: Null) -> str:
    return "a null" if null in plan.nulls else "the worst null that the plan found"


def _designs(name: str, plans: list[Plan]) -> list[dict[str, Any]]:
    """For plans with one answer. Two, if the type I error leaves out stops that are not binding."""
    hopes = [(plan.scenario, "as planned") for plan in plans]
    nulls = [
        (under(plan.scenario, null), _label(plan, null)) for plan in plans for null in plan.errors
    ]
    if binding(plans[0].scenario) is plans[0].scenario:
        return [_design(name[:200], hopes + nulls)]
    copy = f"{name[:170]}, under the null, binding only"
    return [_design(name[:200], hopes), _design(copy, nulls)]


@dataclass(frozen=True)
class Plans:
    study: Study
    keys: PlanKeys
    plans: list[Plan]

    def _swept(self, plan: Plan) -> list[tuple[str, bool]]:
        """Each swept value, as "delay=2", and whether it gives the true outcomes."""
        original = self.study.scenarios[plan.scenario.number - 1]
        sizes = {s.patients for s in self.study.scenarios if s.name == original.name}
        keys = [*["patients"] * (len(sizes) > 1), *self.study.swept]
        values = ((key, original.value(key)) for key in keys if key != "rule")
        truth = ("treatments", original.outcome.key)
        return [(f"{k}={show(v)}", k.split(".")[0] in truth) for k, v in values if v is not None]

    def _design(self, plan: Plan) -> str:
        return " ".join([plan.scenario.name, *(v for v, truth in self._swept(plan) if not truth)])

    @cached_property
    def _by_design(self) -> dict[str, list[Plan]]:
        designs = defaultdict(list)
        for plan in self.plans:
            designs[self._design(plan)].append(plan)
        return designs

    def name(self, plan: Plan) -> str:
        """With the true outcomes only if the design was planned for several."""
        if len(self._by_design[design := self._design(plan)]) == 1:
            return design
        return " ".join([plan.scenario.name, *(value for value, _ in self._swept(plan))])

    @property
    def timed(self) -> bool:
        """Whether a duration means something."""
        return any(timed(plan.scenario) for plan in self.plans)

    def records(self) -> list[dict[str, Any]]:
        """The rows of plan.csv."""
        keys = list(dict.fromkeys(["patients", *(k for plan in self.plans for k in plan.found)]))
        censored = any(plan.scenario.censored for plan in self.plans)
        more = {"mean_events": "events"} if censored else {}
        more |= {"duration": "duration"} if self.timed else {}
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
            for key, metric in more.items():
                known = plan.scenario.censored or metric == "duration"
                pair = plan.figures[metric][2:] if known else (None, None)
                record[key], record[f"{key}_mcse"] = pair
            if any(one.whose for one in self.plans):
                best = plan.best_power[2:] if plan.best_power else (None, None)
                record |= {"power_for": plan.whose, "best_power": best[0]}
                record["best_power_mcse"] = best[1]
            records.append(record)
        return records

    def scenario(self) -> dict[str, Any]:
        """Each design at its answer, first for its power, and then under each null."""
        own = (*OWN_KEYS, "design", "plan", "table")
        keys = {key: value for key, value in self.study.document.items() if key not in own}
        first = self.plans[0].scenario.trial
        keys |= {"seed": first.seed, "replications": first.replications}
        # A report holds the type I error against this.
        level, *others = {plan.aim.level for plan in self.plans if plan.aim.keys.find}
        if "critical" in self.keys.find and not others:
            keys["plan"] = {"find": "critical", "type_i_error": level}
        designs = []
        for name, plans in self._by_design.items():
            if len({but_truth(plan.scenario) for plan in plans}) == 1:
                designs += _designs(name, plans)
                continue
            for plan in plans:
                hope = " ".join(value for value, truth in self._swept(plan) if truth)
                designs += _designs(f"{name} planned for {hope}", [plan])
        return keys | {"design": designs}

    def _text(self) -> str:
        """What the file gave once, and the designs still share, is written once."""
        keys, document = self.scenario(), self.study.document
        designs = keys.pop("design")
        for key in (key for key in OWN_KEYS if key in document and key in designs[0]):
            if all(design.get(key) == designs[0][key] for design in designs):
                keys[key], *_ = [design.pop(key) for design in designs]
        keys = {key: keys[key] for key in (*document, *keys) if key in keys} | {"design": designs}
        return "\n".join([_HEAD, *lines_of(keys), ""])

    def files(self) -> dict[str, bytes]:
        records = self.records()
        rows = ([show(v) if isinstance(v, bool) else v for v in r.values()] for r in records)
        table = b"".join(csv_chunks(list(records[0]), rows))
        return {TABLE: table, SCENARIO: self._text().encode()}
