"""One simulated trial: look by look, or as the files that `ptw analyze` reads."""

import shlex
from collections.abc import Iterator
from typing import Any

import numpy as np

from ptw import limits
from ptw.catalog import blamed_on_plugins
from ptw.data.cells import header_key
from ptw.engines.single import single_trial
from ptw.errors import InputError, in_file
from ptw.parts.arms import joined
from ptw.parts.part import Ability
from ptw.real_trial.kinds.categories import categories_in
from ptw.real_trial.looks import review
from ptw.real_trial.wording import Section, review_section
from ptw.results.csv_text import csv_chunks
from ptw.scenario.model import Scenario, Study, show

LOST = "lost"
_SCENARIOS_SHOWN = 12


def chosen(study: Study, number: int | None) -> Scenario:
    """By its number in the results."""
    scenarios = study.scenarios
    if 1 <= (number or (len(scenarios) == 1 and number is None)) <= len(scenarios):
        return scenarios[(number or 1) - 1]
    known = [f"{s.number} is {_label(study, s)}" for s in scenarios[:_SCENARIOS_SHOWN]]
    raise InputError(
        f"{study.source}: has {len(scenarios):,} scenario{'s' * (len(scenarios) > 1)}; choose one "
        f"with --scenario: {'; '.join(known)}{'; ...' * (len(known) < len(scenarios))}"
    )


def _label(study: Study, scenario: Scenario) -> str:
    keys = (
        k for k in study.key_columns[2:] if len({show(s.value(k)) for s in study.scenarios}) > 1
    )
    values = (
        f"{key} {show(scenario.value(key))}" for key in keys if scenario.value(key) is not None
    )
    return ", ".join([scenario.name, *values])


class OneTrial:
    """`number` counts from 1. The study has its seed."""

    def __init__(self, study: Study, scenario: Scenario, number: int) -> None:
        if not 1 <= number <= limits.REPLICATIONS:
            raise InputError(f"--number: {number} is not from 1 to {limits.REPLICATIONS:,}")
        self._study, self.scenario, self._number = study, scenario, number
        with in_file(study.source), blamed_on_plugins(scenario.parts):
            self.single = single_trial(scenario, number - 1)
        #: The patients' table, and how `ptw analyze` is to read it, by the keys of `[data]`.
        self.columns: dict[str, list[Any]] = {}
        self.reading: dict[str, Any] = {}
        self._tabulate()

    def _add(self, name: str, values: Any, role: str = "") -> None:
        """A covariate keeps its own name, and then every column is named to the reader."""
        covariates = {header_key(covariate.name) for covariate in self.scenario.trial.covariate}
        usual = name
        while header_key(name) in covariates:
            name = f"trial_{name}"
        self.columns[name] = np.asarray(values, object).tolist()
        if role or (covariates and usual in ("arm", "outcome", "time", "event")):
            self.reading[role or usual.replace("time", "outcome")] = name

    def _tabulate(self) -> None:
        scenario, one, outcome = self.scenario, self.single, self.scenario.outcome
        self._add("patient", np.arange(1, len(one.arm) + 1))
        for covariate, levels in zip(scenario.trial.covariate, one.levels.T, strict=True):
            self.columns[covariate.name] = [covariate.levels[level] for level in levels]
        timed = scenario.lag is None or scenario.by_calendar
        if timed:
            self._add("enrolled", one.enrolled, "enrolled")
        self._add("arm", np.array(scenario.names, object)[one.arm])
        self._add("chance", one.chance)
        if one.early is not None:
            self._add("early", np.array(["failure", "success", ""], object)[one.early], "early")
            self.reading["early"] += "=success"
        if scenario.censored:
            self._add("time", one.response)
            self._add("event", np.where(one.lost, LOST, (~one.unseen).astype(int).astype(object)))
        else:
            values = (outcome.sign * one.response).astype(object)
            if Ability.SUCCESSES in outcome.gives:
                values = np.where(one.response > 0, "success", "failure").astype(object)
            elif count := categories_in(outcome):
                values = (one.response.astype(int) + 1).astype(object)
                self.reading["ordered"] = [str(place + 1) for place in range(count)]
            self._add("outcome", np.where(one.lost, LOST, np.where(one.unseen, "", values)))
            if timed:
                known = np.where(one.unseen & ~one.lost, np.nan, one.responded)
                self._add("responded", known, "responded")
        if any(scenario.losses):
            self.reading["lost_value"] = LOST
        if timed:
            self.reading["cutoff"] = repr(one.now)

    def csv(self) -> Iterator[bytes]:
        return csv_chunks(list(self.columns), zip(*self.columns.values(), strict=True))

    def flags(self) -> list[str]:
        """With which `ptw analyze` reads the CSV."""
        pairs = (
            (f"--{key.replace('_', '-')}", ",".join(value) if isinstance(value, list) else value)
            for key, value in self.reading.items()
        )
        return [word for pair in pairs for word in pair] + self._draws()

    def _draws(self) -> list[str]:
        """A decision that samples draws by the seed and the trial's number."""
        readings = [reading for look in self.single.looks for reading in look.readings]
        sampled = any(one.errors is not None or self.single.early is not None for one in readings)
        return ["--seed", str(self.scenario.seed), "--number", str(self._number)] * sampled

    def design(self) -> dict[str, Any]:
        """The scenario alone, as the keys of a file."""
        scenario = self.scenario
        own = scenario.design.plain(given_only=True) | scenario.rule_keys.plain(given_only=True)
        keys: dict[str, Any] = scenario.trial.plain(given_only=True) | {"seed": scenario.seed}
        keys["treatments"]["names"] = list(scenario.treatments.listed)
        design = own | {"name": scenario.name[:200]}
        return {"title": self._study.title, **keys, "design": [design]}

    def sections(self) -> list[Section]:
        scenario, stopping = self.scenario, self.scenario.stopping
        title = f"Trial {self._number:,} of {_label(self._study, scenario)}, seed {scenario.seed}"
        sections = [Section(title, [], [])]
        if stopping:
            with blamed_on_plugins(scenario.parts):
                reviews = [review(scenario.names, scenario, look) for look in self.single.looks]
            for one, look in zip(reviews, self.single.looks, strict=True):
                section = review_section(one)
                arms = zip(look.data.assigned[:, 0].tolist(), scenario.names, strict=True)
                line = f"Patients: {joined([f'{n:,} on {name}' for n, name in arms])}."
                table = section.table * bool(one.quantities)
                sections.append(Section(section.heading, table, [line, *section.lines]))
        return [*sections, self._end()]

    def _end(self) -> Section:
        scenario, ended, outcome = self.scenario, self.single.ended, self.scenario.outcome
        counts, columns = ended.counts, {"Patients": ended.assigned}
        if Ability.RESPONSES in outcome.gives:
            columns["Responses"] = counts.responses
        if Ability.EVENTS in outcome.gives:
            columns["Events"] = outcome.events(counts)
        elif Ability.SUCCESSES in outcome.gives:
            columns["Successes"] = counts.total
        else:
            mean = (
                outcome.sign * counts.total / np.where(counts.responses, counts.responses, np.nan)
            )
            columns["Mean utility" if categories_in(outcome) else "Mean"] = mean
        if scenario.censored:
            columns["Time at risk"] = counts.total
        table = [["Arm", *columns]] + [
            [
                name,
                *(f"{float(rows[arm, 0]):,.7g}".replace("nan", "–") for rows in columns.values()),
            ]
            for arm, name in enumerate(scenario.names)
        ]
        lines = []
        with blamed_on_plugins(scenario.parts):
            verdict = ended.judged(scenario)
        for word, rows in (("better", verdict.better), ("worse", verdict.worse)) if verdict else ():
            if names := np.array(scenario.names)[-len(rows) :][rows[:, 0]].tolist():
                lines.append(f"Declared {word}: {joined(names)}.")
        lines += ["Nothing is declared."] * bool(verdict and not lines)
        pending = not scenario.censored and (self.single.unseen & ~self.single.lost).any()
        return Section("The end" + ", with the pending responses in" * bool(pending), table, lines)


def read_back(trial: OneTrial, design: str, plugins: list[str]) -> str:
    """The command that analyzes the trial's CSV."""
    own = [word for plugin in plugins for word in ("--plugin", plugin)]
    return shlex.join(["ptw", "analyze", "trial.csv", "--design", design, *own, *trial.flags()])
