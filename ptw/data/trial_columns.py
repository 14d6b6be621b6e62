"""The columns of a trial's file, by their roles."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ptw.data.data_column import DataColumn
from ptw.data.sheet import Sheet


@dataclass(frozen=True)
class TrialColumns:
    arm: DataColumn
    #: The response, or the time to an event.
    outcome: DataColumn | None
    #: The event indicator, if the outcome is a censored time.
    event: DataColumn | None
    order: DataColumn | None
    enrolled: DataColumn | None
    responded: DataColumn | None
    early: DataColumn | None
    count: DataColumn | None
    covariates: list[DataColumn]
    #: The columns that were neither named nor found to be the arm, the outcome or the event.
    unused: list[DataColumn]

    @property
    def sheet(self) -> Sheet:
        return self.arm.sheet

    @property
    def response(self) -> DataColumn | None:
        """Return the column to which --blank and --lost-value apply."""
        return self.event or self.outcome

    def map(self, change: Callable[[DataColumn], DataColumn]) -> "TrialColumns":
        """Apply a change to every column."""

        def change_if_present(column: DataColumn | None) -> DataColumn | None:
            return None if column is None else change(column)

        return TrialColumns(
            arm=change(self.arm),
            outcome=change_if_present(self.outcome),
            event=change_if_present(self.event),
            order=change_if_present(self.order),
            enrolled=change_if_present(self.enrolled),
            responded=change_if_present(self.responded),
            early=change_if_present(self.early),
            count=change_if_present(self.count),
            covariates=[change(column) for column in self.covariates],
            unused=[change(column) for column in self.unused],
        )

    def replacing(self, replacements: Mapping[DataColumn, DataColumn]) -> "TrialColumns":
        return self.map(lambda column: replacements.get(column, column))


def present(*columns: DataColumn | None) -> list[DataColumn]:
    """Return the columns that are not None."""
    return [column for column in columns if column is not None]
