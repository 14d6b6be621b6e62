"""Reading the outcome on the scale that the user declared, or that its column shows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array
from ptw.data.binary import read_binary
from ptw.data.blanks import check_event_blanks, check_outcome_blanks
from ptw.data.censoring import read_censored
from ptw.data.coding import looks_numeric
from ptw.data.missing import check_suspected_codes
from ptw.data.numbers import read_numbers
from ptw.data.ordered import read_ordered
from ptw.data.outcome_values import OutcomeValues
from ptw.data.read_options import ReadOptions
from ptw.data.survival_names import is_named_as_event
from ptw.data.trial_columns import TrialColumns
from ptw.errors import InputError


@dataclass(frozen=True)
class OutcomeReader:
    """The reader holds all that the user and the design file declare about the outcome."""

    options: ReadOptions
    successes: Sequence[str]
    failures: Sequence[str]
    #: The categories of an ordered outcome, from worst to best.
    categories: Sequence[str]
    #: True for a measurement, False for a binary outcome, or None to let the column show which.
    numeric: bool | None
    #: True if the design file says that the outcome is a number, whether censored or not.
    measured: bool
    lower_is_better: bool

    @property
    def declared_binary(self) -> bool:
        return bool(self.successes or self.failures) or self.numeric is False

    @property
    def declared_number(self) -> bool:
        return bool(self.numeric or self.measured)

    @property
    def declared_uncensored(self) -> bool:
        return bool(self.declared_binary or self.numeric or self.categories)

    @property
    def named_values(self) -> list[str]:
        """Return every value to which the user gave a meaning as an outcome."""
        return [*self.successes, *self.failures, *self.categories, *self.options.event_value]

    def refuse_conflicts(self, source: str) -> None:
        """Refuse options that declare two different scales."""
        declared = []
        if self.options.timed:
            declared.append("a censored time (--time, --event, --event-value)")
        if self.numeric:
            declared.append("--numeric")
        if self.declared_binary:
            declared.append("a binary outcome or --success-value")
        if len(declared) > 1:
            raise InputError(
                f"{source}: {declared[0]} does not go with {declared[-1]}; leave one out"
            )

    def check_blanks(self, columns: TrialColumns) -> list[str]:
        """Refuse blanks that could stand for a value, or return a warning about them."""
        if columns.outcome is None:
            return []
        if columns.event:
            check_event_blanks(columns.event, columns.outcome, self.options.event_value)
            return []
        if self.declared_number or self.categories or looks_numeric(columns.outcome):
            return []
        has_response_times = columns.responded is not None
        return check_outcome_blanks(
            columns.outcome, self.successes, self.failures, has_response_times
        )

    def read(self, columns: TrialColumns, lost: Array) -> OutcomeValues:
        column = columns.outcome
        if column is None:
            return self._all_unknown(columns)
        if self.categories:
            return read_ordered(column, self.categories)
        if columns.event:
            was_named = self.options.event is not None
            return read_censored(column, columns.event, self.options.event_value, lost, was_named)
        if self.declared_number or (not self.declared_binary and looks_numeric(column)):
            return OutcomeValues("numeric", read_numbers(column))
        return read_binary(column, self.successes, self.failures, self.lower_is_better)

    def check_numbers(self, columns: TrialColumns, values: OutcomeValues) -> list[str]:
        """Look for missing-value codes among numbers, and for censoring that was overlooked."""
        warnings = []
        if columns.outcome and values.scale in ("numeric", "censored"):
            any_declared = bool(self.options.missing)
            warnings += check_suspected_codes(columns.outcome, values.response, any_declared)
        if values.scale == "numeric" and not self.declared_number:
            event = next(filter(is_named_as_event, columns.unused), None)
            if event is not None:
                problem = "is not used; give it to --event if the outcome is a censored time"
                warnings.append(event.message(problem))
        return warnings

    def _all_unknown(self, columns: TrialColumns) -> OutcomeValues:
        if self.numeric or self.successes or self.failures or self.categories:
            raise InputError(
                f"{columns.sheet.source}: has no outcome column; leave out --success-value,"
                " --ordered and --numeric"
            )
        return OutcomeValues("binary", np.full(len(columns.sheet.rows), np.nan))
