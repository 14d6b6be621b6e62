"""Which column of a trial's file holds what."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

from ptw.data.cells import header_key, label_key, listed, quoted
from ptw.data.sheet import Sheet
from ptw.errors import InputError

# Usual names, as `header_key` spells them. None of the outcomes suggests harm.
ARM_NAMES = frozenset(
    {"arm", "treatment", "group", "trt", "treat", "tx", "rx", "allocation", "assignment"}
    | {"treatmentarm", "treatmentgroup", "studyarm", "trialarm", "studygroup", "intervention"}
)
OUTCOME_NAMES = frozenset(
    {"outcome", "response", "result", "success", "y", "responder", "primaryoutcome"}
    | {"improved", "cured", "survived", "recovered"}
)
ID_NAMES = frozenset(
    {"id", "patient", "subject", "participant", "patientid", "subjectid", "participantid"}
    | {"patientno", "patientnumber", "usubjid", "subjid", "recordid"}
)


@dataclass(frozen=True)
class Columns:
    """The columns, and the workbook's sheet, that the user named."""

    arm: str | None = None
    outcome: str | None = None
    order: str | None = None
    event: str | None = None
    enrolled: str | None = None
    responded: str | None = None
    sheet: str | None = None
    #: As COLUMN=VALUE, with the good value.
    early: str | None = None


@dataclass(frozen=True)
class Column:
    sheet: Sheet
    place: int
    #: The label keys of the cells that are read as blanks.
    blanked: frozenset[str] = frozenset()

    @property
    def name(self) -> str:
        return self.sheet.header[self.place]

    @cached_property
    def cells(self) -> list[str]:
        found = [cells[self.place] for _, cells in self.sheet.rows]
        hidden = {cell for cell in set(found) if self.blanked and label_key(cell) in self.blanked}
        return ["" if cell in hidden else cell for cell in found]

    @cached_property
    def keys(self) -> dict[str, str]:
        """The label key of each distinct cell, in the order of first appearance."""
        return {cell: label_key(cell) for cell in dict.fromkeys(self.cells)}

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter(map(self.keys.__getitem__, self.cells))

    @cached_property
    def spellings(self) -> dict[str, str]:
        """The commonest spelling of each key."""
        spellings: dict[str, str] = {}
        for cell, _ in Counter(self.cells).most_common():
            spellings.setdefault(self.keys[cell], cell)
        return spellings

    def about(self, problem: str) -> str:
        return f"{self.sheet.source}, column {quoted(self.name)}: {problem}"

    def about_row(self, patient: int, problem: str) -> str:
        number, cell = self.sheet.rows[patient][0], self.cells[patient]
        return (
            f"{self.sheet.source}, row {number}, column {quoted(self.name)}:"
            f" {quoted(cell) if cell else 'a blank'} {problem}"
        )

    def bad_cell(self, cell: str, problem: str) -> InputError:
        """The error for the first row that holds `cell`."""
        return InputError(self.about_row(self.cells.index(cell), problem))


def named_column(sheet: Sheet, name: str, purpose: str) -> Column:
    """The one column of this name; an exact spelling settles a tie."""
    found = usual_columns(sheet, {header_key(name)})
    found = [column for column in found if column.name == name] or found
    if not found:
        raise InputError(
            f"{sheet.source}: no column {quoted(name)} for {purpose}; the columns are"
            f" {listed(sheet.header)}"
        )
    if len(found) > 1:
        raise InputError(f"{sheet.source}: two columns are called {quoted(name)}; rename one")
    return found[0]


def usual_columns(sheet: Sheet, names: Collection[str]) -> list[Column]:
    return [Column(sheet, at) for at, name in enumerate(sheet.header) if header_key(name) in names]


def only_column(sheet: Sheet, found: list[Column], what: str, flags: str) -> Column:
    if len(found) > 1:
        raise InputError(
            f"{sheet.source}: the {what} could be in any of"
            f" {listed(column.name for column in found)}; choose with {flags}"
        )
    if not found:
        raise InputError(
            f"{sheet.source}: no column has a usual name for the {what}; the columns are"
            f" {listed(sheet.header)}; choose with {flags}"
        )
    return found[0]
