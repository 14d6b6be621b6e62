"""Which column of a trial's file holds what."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ptw.arrays import Array
from ptw.data.cells import UNCALCULATED, flag, header_key, label_key, listed, quoted, same_number
from ptw.data.sheet import Sheet
from ptw.data.statistical import Codebook
from ptw.errors import InputError

# Usual names, as `header_key` spells them. None of the outcomes suggests harm.
ARM_NAMES = frozenset(
    {"arm", "treatment", "group", "trt", "treat", "tx", "rx", "allocation", "assignment"}
    | {"treatmentarm", "treatmentgroup", "studyarm", "trialarm", "studygroup", "intervention"}
)
#: In a CDISC file, the first of these is the arm: as randomized, before as treated.
CDISC_ARMS = ("trtp", "trt01p", "arm", "trta", "trt01a")
OUTCOME_NAMES = frozenset(
    {"outcome", "response", "result", "success", "y", "responder", "primaryoutcome"}
    | {"improved", "cured", "survived", "recovered"}
)
ID_NAMES = frozenset(
    {"id", "patient", "subject", "participant", "patientid", "subjectid", "participantid"}
    | {"patientno", "patientnumber", "usubjid", "subjid", "recordid"}
)
#: Flags whose column may go by the flag's own name, where the design needs it.
TIME_ROLES = ("enrolled", "responded")
#: How R, SAS, pandas, SQL and SPSS write an empty cell as text.
_EXPORTED = frozenset({"na", ".", "nan", "<na>", "null", "#null!"})


@dataclass(frozen=True)
class Columns:
    """What the user said of the file: its columns, its rows and its codes."""

    arm: str | None = None
    outcome: str | None = None
    order: str | None = None
    event: str | None = None
    enrolled: str | None = None
    responded: str | None = None
    sheet: str | None = None
    #: As COLUMN=VALUE, with the good value.
    early: str | None = None
    time: str | None = None
    count: str | None = None
    id: str | None = None
    encoding: str | None = None
    where: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    event_value: tuple[str, ...] = ()
    #: What a blank means, as VALUE or COLUMN=VALUE.
    blank: tuple[str, ...] = ()

    @property
    def timed(self) -> bool:
        """Whether the outcome is said to be a censored time."""
        return bool(self.time is not None or self.event is not None or self.event_value)

    @property
    def named(self) -> list[str]:
        """The headers that are named."""
        roles = (name for role, name in vars(self).items() if role not in ("sheet", "encoding"))
        return [
            name.partition("=")[0] for name in roles if isinstance(name, str) and name != "none"
        ]

    def find(self, sheet: Sheet, role: str) -> "Column | None":
        name, purpose = getattr(self, role), "--order-by" if role == "order" else f"--{role}"
        name = name.partition("=")[0] if name and role == "early" else name
        return None if name is None else named_column(sheet, name, purpose)


@dataclass(frozen=True, eq=False)
class Column:
    sheet: Sheet
    place: int
    #: The codes that the user said are no value.
    blanked: frozenset[str] = frozenset()
    #: Whether the file's value labels stand in for its codes.
    labelled: bool = True
    #: Whether --lost-value is yet to be given, and would apply to it.
    losable: bool = False
    #: What the user said that a blank means; empty if it is no value.
    blank: str | None = None

    @property
    def name(self) -> str:
        return self.sheet.header[self.place]

    @property
    def codebook(self) -> Codebook:
        return self.sheet.codebooks.get(self.place, Codebook())

    @property
    def plain(self) -> "Column":
        """With codes in place of labels."""
        return replace(self, labelled=False) if self.labelled and self.codebook.labels else self

    @cached_property
    def codes(self) -> list[str]:
        """The cells as the file holds them, with any value that a blank stands for."""
        codes = [cells[self.place] for _, cells in self.sheet.rows]
        if not self.blank:
            return codes
        labels = self.codebook.labels
        meant = next(
            (c for c in labels if label_key(labels[c]) == self.key(self.blank)), self.blank
        )
        return [meant if code in self.empty_codes else code for code in codes]

    @cached_property
    def empty_codes(self) -> set[str]:
        """The empty cell, if the file has one here; else what a program writes for it, as NA."""
        codes = {cells[self.place] for _, cells in self.sheet.rows}
        return {""} if "" in codes else {code for code in codes if code.casefold() in _EXPORTED}

    @cached_property
    def cells(self) -> list[str]:
        shown = dict(self.codebook.labels if self.labelled else {})
        shown |= dict.fromkeys(self.blanked | self.codebook.missing, "")
        return [shown.get(code, code) for code in self.codes] if shown else self.codes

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

    def calculated(self) -> "Column":
        """The column itself, refused if it holds a formula with no value."""
        if UNCALCULATED in self.codes:
            number = self.sheet.rows[self.codes.index(UNCALCULATED)][0]
            raise InputError(
                f"{self.sheet.source}, row {number}, column {quoted(self.name)}: the formula was"
                " never calculated, so its value is not in the file; recalculate the workbook in"
                " a spreadsheet program and save it, or write values in place of the formulas"
            )
        return self

    def declared(self) -> Array:
        """The rows that the user or the file says have no value."""
        codes = self.blanked | self.codebook.missing
        return np.array([code in codes for code in self.codes])

    def split(self, given: Iterable[str]) -> list[str]:
        """The values in texts such as `CR,PR`. A cell with a comma in it is one value."""
        cells = (*set(self.codes), *self.codebook.labels.values())
        whole = {label_key(cell) for cell in cells if "," in cell}
        lists = ([text] if label_key(text) in whole else text.split(",") for text in given)
        return [value.strip() for values in lists for value in values]

    def key(self, value: str) -> str:
        """The label key of a value that the user gave, by its label or by its code."""
        key, labels = label_key(value), self.codebook.labels
        if key in map(label_key, labels.values()):
            return key
        return next((label_key(labels[code]) for code in labels if label_key(code) == key), key)

    def holding(self, value: str) -> set[str]:
        """The codes in the column that are this value."""
        key, labels = self.key(value), self.codebook.labels
        return {
            code
            for code in set(self.codes)
            if label_key(labels.get(code, code)) == key or same_number(code, value)
        }

    def in_words(self, code: str) -> str:
        label = self.codebook.labels.get(code)
        return f"{quoted(label)} (code {code})" if label else quoted(code) if code else "a blank"

    def described(self, keys: Iterable[str]) -> str:
        """Those of these values that occur, or else the first."""
        codes = {label_key(label): code for code, label in self.codebook.labels.items()}
        keys = list(keys)
        keys = [key for key in keys if key in self.counts] or keys[:1]
        said = [self.in_words(codes.get(key, self.spellings.get(key, key))) for key in keys[:25]]
        return " or ".join(said) + f" or {len(keys) - 25} more" * (len(keys) > 25)

    def sample(self, most: int = 6) -> str:
        return listed((self.spellings[key] for key, _ in self.counts.most_common()), most)

    def missing_flag(self, cells: Sequence[str]) -> str:
        """The flag that makes these cells no value. It names the column if others hold one too."""
        keys = set(map(label_key, cells))
        others = (
            Column(self.sheet, at) for at in range(len(self.sheet.header)) if at != self.place
        )
        values = ",".join(cells)
        if "=" in values or any(keys & other.counts.keys() for other in others):
            values = f"{self.name}={values}"
        return flag("missing", values)

    def no_value(self, cell: str) -> str:
        """The flags that say that a cell holds no value."""
        if not self.losable:
            return f"{self.missing_flag([cell])} if it means no value"
        return (
            f"{self.missing_flag([cell])} if it means not known yet, or"
            f" {flag('lost-value', cell)} if lost for good"
        )

    @property
    def no_value_flags(self) -> str:
        """The same, where it is not known which cell."""
        if not self.losable:
            return "any codes for no value in --missing"
        return "any code for not known yet in --missing, and for lost for good in --lost-value"

    def or_missing(self, cell: str) -> str:
        return f"correct it, or give {self.no_value(cell)}"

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
    return found[0].calculated()


def usual_columns(sheet: Sheet, names: Collection[str]) -> list[Column]:
    return [Column(sheet, at) for at, name in enumerate(sheet.header) if header_key(name) in names]


def only_column(
    sheet: Sheet, found: list[Column], role: str, also: str = "", likely: Sequence[Column] = ()
) -> Column:
    """If none is `found`, the `likely` ones are offered."""

    def choices(columns: Sequence[Column]) -> str:
        return " or ".join(f"{flag(role, c.name)} (which has {c.sample(3)})" for c in columns[:6])

    if len(found) > 1:
        raise InputError(
            f"{sheet.source}: the {role} could be in any of"
            f" {listed(column.name for column in found)}; choose with {choices(found)}"
        )
    if not found:
        raise InputError(
            f"{sheet.source}: no column has a usual name for the {role}; the columns are"
            f" {listed(sheet.header)}; choose with --{role}{also}"
            + (f", as in {choices(likely)}" if likely else "")
        )
    return found[0].calculated()
