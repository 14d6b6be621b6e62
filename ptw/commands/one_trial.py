"""One simulated trial: look by look, or as the files that `ptw analyze` reads."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ptw import limits
from ptw.catalog import blamed_on_plugins
from ptw.commands.trial_choice import label
from ptw.commands.trial_looks import look_sections
from ptw.engines.final_analysis import declared
from ptw.engines.single import single_trial
from ptw.errors import InputError, in_file
from ptw.parts.arms import joined
from ptw.parts.part import Ability
from ptw.real_trial.responses.ordered import categories_in
from ptw.real_trial.simulated_file import BAD, GOOD, LOST, MARK, heading
from ptw.real_trial.wording import Section
from ptw.results.csv_text import csv_chunks
from ptw.scenario.model import Scenario
from ptw.scenario.study import Study


class OneTrial:
    """`number` counts from 1. The study has its seed."""

    def __init__(self, study: Study, scenario: Scenario, number: int) -> None:
        if not 1 <= number <= limits.REPLICATIONS:
            raise InputError(f"--number: {number} is not from 1 to {limits.REPLICATIONS:,}")
        self._study, self.scenario, self._number = study, scenario, number
        with in_file(study.source), blamed_on_plugins(scenario.parts):
            self.single = single_trial(scenario, number - 1)

    def csv(self) -> Iterator[bytes]:
        """A row for each patient, as things stood at the last look."""
        names = [covariate.name for covariate in self.scenario.trial.covariate]
        columns = {heading(name, names): values for name, values in self._columns()}
        for covariate, levels in zip(
            self.scenario.trial.covariate, self.single.levels.T, strict=True
        ):
            columns[covariate.name] = [covariate.levels[level] for level in levels]
        size = len(self.single.arm)
        cells = (np.broadcast_to(np.asarray(v, object), size).tolist() for v in columns.values())
        return csv_chunks(list(columns), zip(*cells, strict=True))

    def _columns(self) -> Iterator[tuple[str, Any]]:
        scenario, one, outcome = self.scenario, self.single, self.scenario.outcome
        yield MARK, self._number
        yield "patient", np.arange(1, len(one.arm) + 1)
        yield "arm", np.array(scenario.names, object)[one.arm]
        yield "chance", one.chance
        if one.early is not None:
            yield "early", np.array([BAD, GOOD, ""], object)[one.early]
        if scenario.censored:
            yield "time", one.response
            yield "event", np.where(one.lost, LOST, (~one.unseen).astype(int).astype(object))
        else:
            values = (outcome.sign * one.response).astype(object)
            if Ability.SUCCESSES in outcome.gives:
                values = np.where(one.response > 0, GOOD, BAD).astype(object)
            elif count := categories_in(outcome):
                values = (one.response.astype(int) + 1).astype(object)
                yield "categories", count
            yield "outcome", np.where(one.lost, LOST, np.where(one.unseen, "", values))
        if scenario.lag is None or scenario.by_calendar:
            yield "enrolled", one.enrolled
            if not scenario.censored:
                yield "responded", np.where(one.unseen & ~one.lost, np.nan, one.responded)
            yield "cutoff", one.now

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
        title = f"Trial {self._number:,} of {label(self._study, scenario)}, seed {scenario.seed}"
        sections = [Section(title, [], [])]
        if stopping:
            with blamed_on_plugins(scenario.parts):
                sections += look_sections(scenario, self.single)
        return [*sections, self._end()]

    def _end(self) -> Section:
        scenario, ended, outcome = self.scenario, self.single.results, self.scenario.outcome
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
            verdict = declared(ended, scenario)
        for word, rows in (("better", verdict.better), ("worse", verdict.worse)) if verdict else ():
            if names := np.array(scenario.comparisons.names)[rows[:, 0]].tolist():
                lines.append(f"Declared {word}: {joined(names)}.")
        lines += ["Nothing is declared."] * bool(verdict and not lines)
        pending = not scenario.censored and (self.single.unseen & ~self.single.lost).any()
        return Section("The end" + ", with the pending responses in" * bool(pending), table, lines)
