"""One column of a sheet: its values, the messages about it, and finding it by name.

A value has three forms. Its *code* is what the file holds, such as `1`. Its *cell* is what a
reader of the file sees: the code's label if it has one, such as `Active drug`, or a blank if the
code is declared missing. Its *key* is the cell as `label_key` spells it, `activedrug`, by which
values are compared.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ptw.arrays import Array
from ptw.data.codebook import Codebook
from ptw.data.messages import format_flag, quoted, quoted_list
from ptw.data.sheet import Sheet
from ptw.data.text import UNCALCULATED, header_key, label_key, same_number
from ptw.errors import InputError

#: R, SAS, pandas, SQL and SPSS write an empty cell as one of these.
_EXPORTED_BLANKS = frozenset({"na", ".", "nan", "<na>", "null", "#null!"})
_MOST_DESCRIBED = 25


@dataclass(frozen=True, eq=False)
class DataColumn:
    sheet: Sheet
    index: int
    #: The codes that the user declared to be missing or lost.
    missing_codes: frozenset[str] = frozenset()
    #: If True, the file's value labels replace its codes.
    use_labels: bool = True
    #: If True, advice offers --lost-value, which applies to this column and was not given.
    offers_lost_value: bool = False
    #: What the user said that a blank means: "" for a missing value, or None if nothing was said.
    blank_value: str | None = None

    @property
    def name(self) -> str:
        return self.sheet.header[self.index]

    @property
    def codebook(self) -> Codebook:
        return self.sheet.codebooks.get(self.index, Codebook())

    @property
    def unlabelled(self) -> "DataColumn":
        """Return the column with codes in place of value labels."""
        if self.use_labels and self.codebook.labels:
            return replace(self, use_labels=False)
        return self

    @cached_property
    def codes(self) -> list[str]:
        """Return each row's code, with blanks replaced by the value that they stand for."""
        codes = [cells[self.index] for _, cells in self.sheet.rows]
        if not self.blank_value:
            return codes
        replacement = self._code_of(self.blank_value)
        return [replacement if code in self.blank_codes else code for code in codes]

    @cached_property
    def blank_codes(self) -> set[str]:
        """Return the codes that are blanks: the empty text if it occurs, else any such as NA."""
        codes = {cells[self.index] for _, cells in self.sheet.rows}
        if "" in codes:
            return {""}
        return {code for code in codes if code.casefold() in _EXPORTED_BLANKS}

    @cached_property
    def cells(self) -> list[str]:
        """Return each row's cell."""
        shown = dict(self.codebook.labels) if self.use_labels else {}
        shown |= dict.fromkeys(self.missing_codes | self.codebook.missing, "")
        if not shown:
            return self.codes
        return [shown.get(code, code) for code in self.codes]

    @cached_property
    def keys(self) -> dict[str, str]:
        """Map each distinct cell to its key, in the order of first appearance."""
        return {cell: label_key(cell) for cell in dict.fromkeys(self.cells)}

    @cached_property
    def counts(self) -> Counter[str]:
        """Count the rows that have each key."""
        return Counter(map(self.keys.__getitem__, self.cells))

    @cached_property
    def spellings(self) -> dict[str, str]:
        """Map each key to its commonest spelling in the column."""
        spellings: dict[str, str] = {}
        for cell, _ in Counter(self.cells).most_common():
            spellings.setdefault(self.keys[cell], cell)
        return spellings

    def spelling(self, key: str) -> str:
        """Return the key's commonest spelling, or the key itself if it does not occur."""
        return self.spellings.get(key, key)

    def check_calculated(self) -> None:
        """Refuse a column that holds a formula with no value."""
        if UNCALCULATED in self.codes:
            number, _ = self.sheet.rows[self.codes.index(UNCALCULATED)]
            raise InputError(
                f"{self.sheet.source}, row {number}, column {quoted(self.name)}: the formula was"
                " never calculated, so its value is not in the file; recalculate the workbook in"
                " a spreadsheet program and save it, or write values in place of the formulas"
            )

    def declared_missing(self) -> Array:
        """Return True for each row whose code the user or the file declares missing."""
        missing = self.missing_codes | self.codebook.missing
        return np.array([code in missing for code in self.codes])

    # Matching the values that the user typed.

    def split_values(self, texts: Iterable[str]) -> list[str]:
        """Split texts such as `CR,PR` at commas, unless the whole text is a value of the column."""
        cells = (*set(self.codes), *self.codebook.labels.values())
        with_commas = {label_key(cell) for cell in cells if "," in cell}
        values = []
        for text in texts:
            values += [text] if label_key(text) in with_commas else text.split(",")
        return [value.strip() for value in values]

    def key(self, value: str) -> str:
        """Return the key of a value that the user gave, whether by its label or by its code."""
        key = label_key(value)
        labels = self.codebook.labels
        if key in map(label_key, labels.values()):
            return key
        for code, label in labels.items():
            if label_key(code) == key:
                return label_key(label)
        return key

    def codes_matching(self, value: str) -> set[str]:
        """Return the column's codes that mean this value."""
        key = self.key(value)
        labels = self.codebook.labels
        return {
            code
            for code in set(self.codes)
            if label_key(labels.get(code, code)) == key or same_number(code, value)
        }

    def _code_of(self, value: str) -> str:
        for code, label in self.codebook.labels.items():
            if label_key(label) == self.key(value):
                return code
        return value

    # Writing messages.

    def describe_code(self, code: str) -> str:
        if label := self.codebook.labels.get(code):
            return f"{quoted(label)} (code {code})"
        return quoted(code) if code else "a blank"

    def describe_keys(self, keys: Sequence[str]) -> str:
        """Name those of the keys that occur in the column, or the first key if none does."""
        codes = {label_key(label): code for code, label in self.codebook.labels.items()}
        keys = [key for key in keys if key in self.counts] or keys[:1]
        names = [
            self.describe_code(codes.get(key, self.spelling(key))) for key in keys[:_MOST_DESCRIBED]
        ]
        if len(keys) > _MOST_DESCRIBED:
            names.append(f"{len(keys) - _MOST_DESCRIBED} more")
        return " or ".join(names)

    def commonest_values(self, most: int = 6) -> str:
        return quoted_list((self.spellings[key] for key, _ in self.counts.most_common()), most)

    def missing_flag(self, cells: Sequence[str]) -> str:
        """Write --missing for these cells, naming the column if another holds one of them too."""
        keys = set(map(label_key, cells))
        others = (column for column in all_columns(self.sheet) if column.index != self.index)
        values = ",".join(cells)
        if "=" in values or any(keys & other.counts.keys() for other in others):
            values = f"{self.name}={values}"
        return format_flag("missing", values)

    def missing_advice(self, cell: str) -> str:
        """Advise which flag would declare this cell missing."""
        missing = self.missing_flag([cell])
        if not self.offers_lost_value:
            return f"{missing} if it means no value"
        lost = format_flag("lost-value", cell)
        return f"{missing} if it means not known yet, or {lost} if lost for good"

    @property
    def general_missing_advice(self) -> str:
        """Advise which flags declare values missing, without naming a value."""
        if not self.offers_lost_value:
            return "any codes for no value in --missing"
        return "any code for not known yet in --missing, and for lost for good in --lost-value"

    def message(self, problem: str) -> str:
        """Put the file and the column before a problem."""
        return f"{self.sheet.source}, column {quoted(self.name)}: {problem}"

    def row_message(self, row: int, problem: str) -> str:
        """Put the file, the row, the column and the cell before a problem. `row` counts from 0."""
        number, _ = self.sheet.rows[row]
        cell = quoted(self.cells[row]) if self.cells[row] else "a blank"
        return f"{self.sheet.source}, row {number}, column {quoted(self.name)}: {cell} {problem}"

    def cell_error(self, cell: str, problem: str) -> InputError:
        """Return an error about the first row that holds `cell`."""
        return InputError(self.row_message(self.cells.index(cell), problem))


def all_columns(sheet: Sheet) -> Iterable[DataColumn]:
    return (DataColumn(sheet, index) for index in range(len(sheet.header)))


def columns_called(sheet: Sheet, names: Collection[str]) -> list[DataColumn]:
    """Return the columns whose `header_key` is one of `names`."""
    return [column for column in all_columns(sheet) if header_key(column.name) in names]


def named_column(sheet: Sheet, name: str, purpose: str) -> DataColumn:
    """Return the one column of this name. An exact spelling settles a tie."""
    similar = columns_called(sheet, {header_key(name)})
    found = [column for column in similar if column.name == name] or similar
    if not found:
        raise InputError(
            f"{sheet.source}: no column {quoted(name)} for {purpose}; the columns are"
            f" {quoted_list(sheet.header)}"
        )
    if len(found) > 1:
        raise InputError(f"{sheet.source}: two columns are called {quoted(name)}; rename one")
    found[0].check_calculated()
    return found[0]


def optional_column(sheet: Sheet, name: str | None, purpose: str) -> DataColumn | None:
    return None if name is None else named_column(sheet, name, purpose)
