"""The patients of a real trial, as read from its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ptw.arrays import Array, Floats
from ptw.data.allocation_columns import RecordedChances
from ptw.data.outcome_values import OutcomeScale
from ptw.data.sheet import Sheet


@dataclass(frozen=True)
class TrialData:
    """Every array has an entry for each patient, in the order of enrolment."""

    #: The file's name, for messages.
    source: str
    #: The arms' names, the control's index among them, and why that arm is the control.
    names: tuple[str, ...]
    control: int
    control_reason: str
    #: Each patient's arm, as an index into `names`.
    arm: Array
    #: 1 for a success and 0 for a failure, a number, or a category's index; NaN if unknown.
    response: Floats
    #: True where the response is marked as never to be known.
    lost: Array
    kind: OutcomeScale
    #: For censored times, True where the event was seen, and False if censored or pending.
    event: Array | None
    #: Each patient's row number in the user's file.
    rows: Array
    #: The index of each covariate's level, as (covariates, patients).
    levels: Array
    #: The times of enrolment and of response. They are days since 1970 if `dated`.
    enrolled: Floats | None
    responded: Floats | None
    dated: bool
    outcome_column: str | None
    #: The outcome's values from worst to best, unless they are numbers.
    labels: tuple[str, ...]
    warnings: tuple[str, ...]
    #: Sentences that tell the user how the file was read.
    account: tuple[str, ...]
    #: The whole table, kept for a second reading, since a pipe can be opened only once.
    sheet: Sheet
    #: The headers of unread columns that are called `enrolled` or `responded`, by that role.
    spare_times: Mapping[str, str]
    #: The early endpoint: 1 if good, 0 if bad, and −1 if unknown.
    early: Array | None = None
    #: The same patients with the responses of each other endpoint, by its name.
    endpoints: Mapping[str, "TrialData"] = field(default_factory=dict)
    #: Each patient's id, and the probabilities of allocation, if the file has such columns.
    ids: tuple[str, ...] = ()
    chances: tuple[RecordedChances, ...] = ()

    @property
    def has_outcome(self) -> bool:
        return self.outcome_column is not None

    @property
    def success_label(self) -> str | None:
        """Return the file's label for a success, or None if the outcome is not binary."""
        return self.labels[1] if len(self.labels) == 2 and self.kind != "ordered" else None
