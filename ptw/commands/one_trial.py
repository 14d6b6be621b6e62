"""One simulated trial: look by look, or as the files that `ptw analyze` reads."""

from collections.abc import Iterator
from itertools import compress, islice
from typing import Any

import numpy as np

from ptw import limits
from ptw.arrays import Array
from ptw.catalog import blamed_on_plugins
from ptw.commands.trial_choice import label
from ptw.commands.trial_looks import look_sections
from ptw.engines.final_analysis import declared
from ptw.engines.single import SingleTrial, at_look, followed_up, single_trial
from ptw.errors import InputError, in_file
from ptw.parts.arms import joined
from ptw.parts.endpoint_names import EARLY
from ptw.parts.part import Ability
from ptw.real_trial.responses.ordered import categories_in
from ptw.real_trial.section import Section
from ptw.real_trial.simulated_file import BAD, GOOD, LOST, MARK, endpoint_heading, heading
from ptw.results.csv_text import csv_chunks
from ptw.scenario.claiming import claims_in_parts, compared_arms
from ptw.scenario.scenario import Scenario
from ptw.scenario.study import Study


class OneTrial:
    """This is one trial of a scenario, as `ptw simulate` would run it."""

    def __init__(
        self, study: Study, scenario: Scenario, number: int, look: str | None = None
    ) -> None:
        """`number` counts from 1. The study must have its seed.

        The trial is taken as it stopped, or as it stood at the `look`: a number, or "final".
        """
        if not 1 <= number <= limits.REPLICATIONS:
            raise InputError(f"--number: {number} is not from 1 to {limits.REPLICATIONS:,}")
        self._study = study
        self.scenario = scenario
        self._number = number
        with in_file(study.source), blamed_on_plugins(scenario.parts):
            self.single = single_trial(scenario, number - 1)
        self._whole = self.single
        self._is_interim = False
        if look is not None:
            self.single = self._as_at(look.strip().casefold())

    def _as_at(self, look: str) -> SingleTrial:
        scenario, whole = self.scenario, self._whole
        # With a look after every patient, only the latest is kept.
        is_continuous = scenario.stopping is not None and scenario.stopping.schedule.continuous
        held = {str(one.number + 1): one for one in whole.looks if not is_continuous}
        if look == "final" or (look in held and held[look].last):
            return followed_up(scenario, whole)
        if look not in held:
            numbers = [number for number, one in held.items() if not one.last]
            choices = numbers if len(numbers) < 3 else [f"{numbers[0]} to {numbers[-1]}"]
            raise InputError(
                f"--look: trial {self._number:,} has no look {look!r}; give "
                f"{joined([*choices, 'final'], 'or')}"
            )
        if not held[look].data.assigned.any():
            raise InputError(f"--look: look {look} came before any patient; give a later one")
        self._is_interim = True
        return at_look(scenario, whole, held[look])

    def csv(self) -> Iterator[bytes]:
        """Return a row for each patient, as things stood at the look."""
        names = [covariate.name for covariate in self.scenario.trial.covariate]
        columns = {heading(name, names): values for name, values in self._columns()}
        columns |= dict(self._endpoint_columns(names))
        for covariate, levels in zip(
            self.scenario.trial.covariate, self.single.levels.T, strict=True
        ):
            columns[covariate.name] = [covariate.levels[level] for level in levels]
        size = len(self.single.arm)
        cells = (np.broadcast_to(np.asarray(v, object), size).tolist() for v in columns.values())
        return csv_chunks(list(columns), zip(*cells, strict=True))

    def _columns(self) -> Iterator[tuple[str, Any]]:
        """Yield each column's name, with its values or the one value that all rows have."""
        scenario = self.scenario
        one = self.single
        yield MARK, self._number
        yield "patient", np.arange(1, len(one.arm) + 1)
        yield "arm", np.array(scenario.names, object)[one.arm]
        yield "chance", one.chance
        if scenario.trial.early:
            yield EARLY, dict(_responses(scenario.of(EARLY), one.endpoints[EARLY]))["outcome"]
        yield from _responses(scenario, one)
        if scenario.has_dated_data:
            yield "enrolled", one.enrolled
            if not scenario.censored:
                yield "responded", _responded(one)
            yield "cutoff", one.now

    def _endpoint_columns(self, covariates: list[str]) -> Iterator[tuple[str, Any]]:
        """Yield the columns of each `[[endpoint]]` that is not a score."""
        for keys in self.scenario.trial.endpoint:
            if keys.score:
                continue
            own, one = self.scenario.of(keys.name), self.single.endpoints[keys.name]
            columns = dict(_responses(own, one))
            if self.scenario.has_dated_data and not own.censored:
                columns["responded"] = _responded(one)
            for role, values in columns.items():
                yield endpoint_heading(keys.name, role, covariates), values

    def design(self) -> dict[str, Any]:
        """Return the scenario alone, as the keys of a file."""
        scenario = self.scenario
        keys: dict[str, Any] = scenario.trial.plain(given_only=True) | {"seed": scenario.seed}
        keys["treatments"]["names"] = list(scenario.treatments.listed)
        design = scenario.given_design() | {"name": scenario.name[:200]}
        return {"title": self._study.title, **keys, "design": [design]}

    def sections(self) -> list[Section]:
        """Return a title, a section for each look, and one for the end."""
        scenario = self.scenario
        title = f"Trial {self._number:,} of {label(self._study, scenario)}, seed {scenario.seed}"
        sections = [Section(title, [], [])]
        if scenario.stopping:
            with blamed_on_plugins(scenario.parts):
                sections += islice(look_sections(scenario, self._whole), len(self.single.looks))
        if self._is_interim:
            return sections
        for keys in scenario.trial.endpoint:
            table = _final_table(scenario.of(keys.name), self.single.endpoints[keys.name])
            sections.append(Section(f"“{keys.name}”, at the end", table, []))
        return [*sections, self._end()]

    def _end(self) -> Section:
        scenario = self.scenario
        table = _final_table(scenario, self.single)
        pending = not scenario.censored and (self._whole.unseen & ~self._whole.lost).any()
        heading = "The end, with the pending responses in" if pending else "The end"
        return Section(heading, table, self._declarations())

    def _declarations(self) -> list[str]:
        """Say what the trial declares, if its design can declare anything."""
        scenario = self.scenario
        with blamed_on_plugins(scenario.parts):
            verdict = declared(self.single.results, scenario)
        if verdict is None:
            return []
        lines = []
        compared = [part.arm_words(arm) for part, arm in compared_arms(scenario)]
        for word, claims in zip(
            ("better", "worse"), claims_in_parts(scenario, verdict), strict=True
        ):
            if names := list(compress(compared, claims[:, 0])):
                lines.append(f"Declared {word}: {joined(names)}.")
        return lines or ["Nothing is declared."]


def _responses(scenario: Scenario, one: SingleTrial) -> Iterator[tuple[str, Any]]:
    """Yield the columns that hold one endpoint's responses, each with its role."""
    outcome = scenario.outcome
    if scenario.censored:
        yield "time", one.response
        yield "event", np.where(one.lost, LOST, (~one.unseen).astype(int).astype(object))
        return
    values = (outcome.sign * one.response).astype(object)
    if Ability.SUCCESSES in outcome.gives:
        values = np.where(one.response > 0, GOOD, BAD).astype(object)
    elif count := categories_in(outcome):
        values = (one.response.astype(int) + 1).astype(object)
        yield "categories", count
    yield "outcome", np.where(one.lost, LOST, np.where(one.unseen, "", values))


def _responded(one: SingleTrial) -> Array:
    return np.where(one.unseen & ~one.lost, np.nan, one.responded)


def _final_table(scenario: Scenario, one: SingleTrial) -> list[list[str]]:
    """Return a row for each arm, with one endpoint's figures in the ended trial."""
    columns = _final_figures(scenario, one)
    table = [["Arm", *columns]]
    for arm, name in enumerate(scenario.names):
        figures = (f"{float(values[arm, 0]):,.7g}" for values in columns.values())
        table.append([name, *(figure.replace("nan", "–") for figure in figures)])
    return table


def _final_figures(scenario: Scenario, one: SingleTrial) -> dict[str, Array]:
    """Return each figure (arms, 1) of the ended trial, by its heading."""
    outcome = scenario.outcome
    counts = one.results.counts
    columns = {"Patients": one.results.assigned}
    if Ability.RESPONSES in outcome.gives:
        columns["Responses"] = counts.responses
    if Ability.EVENTS in outcome.gives:
        columns["Events"] = outcome.events(counts)
    elif Ability.SUCCESSES in outcome.gives:
        columns["Successes"] = counts.total
    else:
        responses = np.where(counts.responses, counts.responses, np.nan)
        heading = "Mean utility" if categories_in(outcome) else "Mean"
        columns[heading] = outcome.sign * counts.total / responses
    if scenario.censored:
        columns["Time at risk"] = counts.total
    return columns
