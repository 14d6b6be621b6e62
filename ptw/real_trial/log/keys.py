"""The keys of a log file."""

from __future__ import annotations

import datetime
from typing import Annotated, Any, Literal

from pydantic import Field, Strict

from ptw.keys import Count, Flag, Keys, OneOrEach, Patients, Probability
from ptw.stopping.actions import Action

#: The version of the format. Every later release must open the logs of this one.
FORMAT = 1

Text = Annotated[str, Strict()]
Texts = Annotated[tuple[Text, ...], OneOrEach]
#: A figure may be undefined, and a bound out of reach.
Figure = Annotated[float, Strict()]


class ChangeKeys(Keys):
    """These say what a look changed: in the trial, or in one subgroup or domain."""

    closed: Texts = ()
    opened: Texts = ()
    graduated: Texts = ()
    suspended: Texts = ()
    better: Texts = ()
    worse: Texts = ()
    #: The arm that became the control, and the control that each arm is then set against.
    control: Text | None = None
    against: dict[str, Text] = Field(default_factory=dict)
    #: By a decision's name: the arms for which it held.
    held: dict[str, Texts] = Field(default_factory=dict)
    #: The arm with the highest score is the trial's choice.
    scores: dict[str, Figure] = Field(default_factory=dict)
    stage_ended: Annotated[Count, Field(ge=1, le=100)] | None = None
    enrolment_stopped: Flag = False
    stop: Literal["success", "futility", "harm", "equivalence"] | None = None
    within: dict[str, ChangeKeys] = Field(default_factory=dict)


class QuantityKeys(Keys):
    """These give one decision's quantity beside its bound, by arm."""

    name: Text
    within: Text | None = None
    value: dict[str, Figure]
    mcse: dict[str, Figure] = Field(default_factory=dict)
    side: Literal["above", "below"]
    bound: dict[str, Figure]
    met: Texts = ()
    then: Action
    #: False if the trial had stopped before this decision came.
    reached: Flag = True


class LoggedLookKeys(Keys):
    """These are the keys of one `[[look]]`. Only `patients` is required."""

    final: Flag = False
    #: The date of the data cut, and the day on which the look was added to the log.
    date: datetime.datetime | datetime.date | None = None
    recorded: datetime.date | None = None
    patients: Patients
    responses: Count | None = None
    events: Count | None = None
    time: Annotated[float, Strict(), Field(ge=0, allow_inf_nan=False)] | None = None
    advice: Text | None = None
    advised: ChangeKeys | None = None
    done: ChangeKeys | None = None
    overruled: Texts = ()
    notes: Texts = ()
    allocation: dict[str, Probability] = Field(default_factory=dict)
    #: By stratum and arm: the rule's own probabilities, where `allocation` does not give them.
    weights: tuple[tuple[Figure, ...], ...] = ()
    #: What the stopping rule keeps for later looks, such as the error that it has spent.
    memory: dict[str, tuple[Figure, ...]] = Field(default_factory=dict)
    #: By endpoint: the patients, from 1, whose value the look did not see, as in "3, 306-349".
    unseen: dict[str, Text] = Field(default_factory=dict)
    patients_by_arm: dict[str, Count] = Field(default_factory=dict)
    totals_by_arm: dict[str, Figure] = Field(default_factory=dict)
    checksum: Annotated[Text, Field(pattern="^[0-9a-f]{32}$")] | None = None
    quantity: tuple[QuantityKeys, ...] = ()
    #: The design's keys, at the first look and at any look before which they changed.
    design: dict[str, Any] = Field(default_factory=dict)

    @property
    def followed(self) -> ChangeKeys:
        """What was done, which is what was advised unless the log says otherwise."""
        return self.done or self.advised or ChangeKeys()


class LogKeys(Keys):
    format: Count = FORMAT
    look: tuple[LoggedLookKeys, ...] = ()
