"""The stages of a design: each one's rule and keys, and what ends it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from pydantic import Field, model_validator

from ptw.errors import BadKey
from ptw.keys import Flag, Keys, Patients, Positive
from ptw.rules.contract import Rule
from ptw.scenario.schema import DesignKeys


class Until(Keys):
    """A stage ends as soon as the whole trial has reached any of these."""

    patients: Patients | None = None
    responses: Patients | None = None
    events: Patients | None = None
    time: Positive | None = None
    each_arm: Flag = Field(False, description="Every open arm must have the count")

    @property
    def counts(self) -> dict[str, int]:
        """The counts that are given, by their keys."""
        given = {key: getattr(self, key) for key in ("patients", "responses", "events")}
        return {key: count for key, count in given.items() if count is not None}

    @model_validator(mode="after")
    def _says_when(self) -> Self:
        if self.each_arm and not self.counts:
            raise BadKey("each_arm", "needs a count; give patients, responses or events")
        if self.time is None and not self.counts:
            raise BadKey("patients", "missing; give it, or responses, events or time")
        return self


class StageEnd(Keys):
    """Whichever of these comes first ends a stage, unless a decision has ended it before."""

    until: Until | None = Field(None, description="What the trial has when the stage ends")
    length: Patients | None = Field(None, description="The stage's own patients")

    @property
    def given(self) -> bool:
        return self.until is not None or self.length is not None

    @property
    def time(self) -> float | None:
        return self.until.time if self.until else None

    @property
    def reads_responses(self) -> bool:
        return bool(self.until and (self.until.responses or self.until.events))

    @property
    def by_patients_alone(self) -> bool:
        """Whether the patient at which the stage ends follows from the one at which it began."""
        return not (self.reads_responses or self.time or (self.until and self.until.each_arm))

    def latest(self, patients: int) -> tuple[int, int]:
        """Return the most patients that the trial, and the stage itself, can have at its end."""
        until = self.until
        in_all = until.patients if until and not until.each_arm else None
        return min(in_all or patients, patients), self.length or patients


@dataclass(frozen=True)
class Stage:
    """A stage has the keys of a design, and an end."""

    design: DesignKeys
    rule: type[Rule]
    rule_keys: Keys
    end: StageEnd

    def given_keys(self) -> dict[str, Any]:
        """Return the keys as they were given, as plain data that loads again."""
        tables = (self.design, self.rule_keys, self.end)
        return {key: value for keys in tables for key, value in keys.plain(given_only=True).items()}


def leading_stage(stages: tuple[Stage, ...]) -> Stage:
    """Return the stage that stands for the design: the last that adapts, or else the last."""
    return next((stage for stage in reversed(stages) if stage.rule.adaptive), stages[-1])


def latest_ends(stages: tuple[Stage, ...], patients: int) -> list[int]:
    """Return the most patients that the trial can have at the end of each stage."""
    ends = []
    end = 0
    for stage in stages:
        in_all, own = stage.end.latest(patients)
        end = max(end, min(in_all, end + own))
        ends.append(end)
    return ends


def in_stage(text: str, number: int | None) -> str:
    """Make a key of the design, at the start of a text, that of the stage of this number."""
    if number is None:
        return text
    return re.sub(r"^design\.(?!stage\b)", f"design.stage.{number}.", text)


@contextmanager
def under_stage(number: int | None) -> Iterator[None]:
    """Name the stage in an error about one of the design's keys."""
    try:
        yield
    except BadKey as error:
        if number is None:
            raise
        raise BadKey(in_stage(error.key, number), error.problem) from None
