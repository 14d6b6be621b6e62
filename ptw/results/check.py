"""Comparing a run's figures with expected ones."""

import difflib
import math
import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path

from ptw.data.messages import quoted_list
from ptw.data.sheet import Sheet, read_sheet
from ptw.data.text import header_key
from ptw.errors import InputError, suggest
from ptw.results.csv_text import as_typed
from ptw.results.glossary import ADDITIVE, PROPORTIONS, entry
from ptw.results.names import FIGURE_COLUMNS, SUMMARY
from ptw.scenario.document import MANIFEST, read_manifest

#: Standard errors allowed: one figure in 16,000 fails by chance.
_ERRORS_ALLOWED = 4
_FEWEST_TRIALS = 100
#: An event seen in fewer trials than this has not shown its error.
_RARE = 30
#: The columns that a file of expected figures may have, beside the key columns.
_OWN_COLUMNS = (*FIGURE_COLUMNS, "expected", "tolerance", "printed", "note")
#: What R and pandas call a column of row names, and write for a blank.
_INDEX = re.compile(r"|x|index|unnamed\d+|\d+")
_BLANKS = ("NA", "NaN", "nan", "<NA>", "#N/A")


@dataclass(frozen=True)
class CheckedFigure:
    """A row of the expected figures is set beside what the results have."""

    row: int
    what: str
    expected: float
    #: NaN if the results have no such figure.
    found: float
    allowed: float
    #: Why there is none, if one cell is the cause.
    cause: str = ""

    @property
    def passed(self) -> bool:
        return abs(self.found - self.expected) <= self.allowed


def compare(
    folder: Path, expected_file: Path, warn: Callable[[str], object] = warnings.warn
) -> list[CheckedFigure]:
    """Check each row of the expected figures against the folder's summary."""
    if folder.is_file():
        raise InputError(f"{folder}: is a file; give the result folder, then the expected figures")
    summary = read_sheet(folder / SUMMARY, FIGURE_COLUMNS)
    if summary.header[-4:] != list(FIGURE_COLUMNS):
        raise InputError(f"{summary.source}: not a summary that ptw wrote; run the scenario again")
    sheet = read_sheet(expected_file, _OWN_COLUMNS)
    header, keys = _columns(sheet, summary.header[:-4], warn)
    results = _SummaryRows(summary, keys, _replications(folder))
    checked = []
    for number, cells in sheet.rows:
        row = {name: as_typed(cell) for name, cell in zip(header, cells, strict=True)}
        row |= {n: "" for n, cell in row.items() if cell in _BLANKS and not results.has(n, cell)}
        where = f"{sheet.source}, row {number}"
        value = _decimal(row, "expected" if "expected" in row else "estimate", where)
        found, error, slack = results.find(row, where)
        their_error = float(_decimal(row, "mcse", where)) if row.get("mcse") else 0.0
        allowed = _ERRORS_ALLOWED * math.hypot(error, their_error)
        allowed = allowed + _tolerance(row, value, where) + slack
        allowed += 1e-10 * abs(float(value)) + 1e-14
        settings = [f"{key}={row[key]}" for key in keys if row[key]]
        what = " ".join([row["metric"], row.get("treatment", ""), *settings]).replace("  ", " ")
        cause = results.unknown(row) if math.isnan(found) else ""
        checked.append(CheckedFigure(number, what, float(value), found, allowed, cause))
    return checked


def _tolerance(row: dict[str, str], value: Decimal, where: str) -> float:
    """Return the row's own tolerance, or else half the last digit that was written."""
    if row.get("tolerance"):
        return abs(float(_decimal(row, "tolerance", where)))
    # A whole number, or a summary's estimate, was not rounded.
    rounded = "expected" in row and "." in f"{value:f}"
    return 0.5 * 10.0 ** int(value.as_tuple().exponent) if rounded else 0.0


def _columns(
    sheet: Sheet, key_columns: list[str], warn: Callable[[str], object]
) -> tuple[list[str], list[str]]:
    """Return the header in our spelling, blank where unused, and the key columns in it."""
    known = {header_key(name): name for name in (*_OWN_COLUMNS, *key_columns)}
    header = [known.get(header_key(name), "") for name in sheet.header]
    unknown = (name for name, ours in zip(sheet.header, header, strict=True) if not ours)
    extra = [name for name in unknown if not _INDEX.fullmatch(header_key(name))]
    absent = [key for key, name in known.items() if name not in (*header, "note", "printed")]
    for name in extra:
        # Left unread, a misspelled column would change what is checked.
        for near in difflib.get_close_matches(header_key(name), absent, 1, 0.8):
            raise InputError(
                f"{sheet.source}: the results have no column {name!r}; did you mean "
                f"{known[near]!r}?"
            )
    for name in (name for name in header if name and header.count(name) > 1):
        raise InputError(f"{sheet.source}: two columns are called {name!r}; keep one")
    for warning in sheet.warnings:
        warn(warning)
    if extra:
        warn(
            f"{sheet.source}: not in the results, so not checked: the columns {quoted_list(extra)}"
        )
    if "metric" not in header or not {"expected", "estimate"} & set(header) or not sheet.rows:
        raise InputError(
            f"{sheet.source}: has nothing to check; give the columns metric, treatment and "
            "expected, and a row for each figure"
        )
    return header, [name for name in header if name in key_columns]


def _decimal(row: dict[str, str], column: str, where: str) -> Decimal:
    try:
        value = Decimal(_folded(row[column]).replace(",", ".").replace("−", "-"))
    except InvalidOperation:
        value = Decimal("nan")
    if not value.is_finite() or not -300 < value.adjusted() < 300:
        raise InputError(
            f"{where}: {column} is {repr(row[column]) if row[column] else 'missing'}; give a number"
        )
    return value


def _comparable(cell: str) -> object:
    """Return a form of the cell in which 0.50/0.8 equals 0.5/0.8, and RPW equals rpw."""
    try:
        return tuple(float(part.replace(",", ".")) for part in cell.split("/"))
    except ValueError:
        return _folded(cell)


def _folded(cell: str) -> str:
    """Fold the case, and undo what pandas does to a treatment called 1, which is to write 1.0."""
    return re.sub(r"^(\d+)\.0$", r"\1", unicodedata.normalize("NFKC", cell).casefold())


def _replications(folder: Path) -> float:
    """Return the fewest trials behind a figure; infinity if they are exact, or it is unknown."""
    manifest = read_manifest(folder) if (folder / MANIFEST).exists() else None
    if manifest is None or manifest["command"] != "simulate":
        return math.inf
    given = manifest["scenario"].get("replications", 10_000)
    counts = given if isinstance(given, list) else [given]
    return min((n for n in counts if isinstance(n, int | float) and n > 0), default=math.inf)


class _SummaryRows:
    """This class finds the figures of a summary by their metric, treatment and keys."""

    def __init__(self, summary: Sheet, keys: list[str], replications: float) -> None:
        self._keys = keys
        self._replications = replications
        self._rows: dict[tuple[str, str], list[tuple[dict[str, str], str]]] = defaultdict(list)
        self._like_blanks: set[tuple[str, str]] = set()
        for number, cells in summary.rows:
            row = dict(zip(summary.header, map(as_typed, cells), strict=True))
            where = f"{summary.source}, row {number}"
            self._rows[_folded(row["metric"]), _folded(row["treatment"])].append((row, where))
            self._like_blanks.update(item for item in row.items() if item[1] in _BLANKS)

    def has(self, column: str, cell: str) -> bool:
        return (column, cell) in self._like_blanks

    def unknown(self, wanted: dict[str, str]) -> str:
        """Name the first of the row's values that the results never have."""
        for column in ("metric", *self._keys, "treatment"):
            cell = wanted.get(column, "")
            known = dict.fromkeys(row[column] for rows in self._rows.values() for row, _ in rows)
            if _comparable(cell) not in map(_comparable, known) and (cell or column == "metric"):
                return f"no {column} is {cell!r}; {suggest(cell, list(filter(None, known))[:100])}"
        return ""

    def find(self, wanted: dict[str, str], where: str) -> tuple[float, float, float]:
        """Return the estimate, its error, and the slack for an event too rare to have shown one.

        A treatment "a or b" is the sum of two exclusive events.
        """
        metric = _folded(wanted["metric"])
        treatment = _folded(wanted.get("treatment", ""))
        summed = metric in ADDITIVE and (metric, treatment) not in self._rows
        parts = treatment.split(" or ") if summed else [treatment]
        settings = {key: _comparable(wanted[key]) for key in self._keys if wanted[key]}
        estimate = variance = 0.0
        for part in parts:
            rows = self._rows.get((metric, part), [])
            rows = [
                r for r in rows if all(_comparable(r[0][key]) == v for key, v in settings.items())
            ]
            if not rows:
                return math.nan, 0.0, 0.0
            if len(rows) > 1:
                (one, _), (other, _) = rows[:2]
                differ = [
                    key for key in one if one[key] != other[key] and key not in FIGURE_COLUMNS
                ]
                column = (differ[1:] or differ or ["scenario"])[0]
                raise InputError(f"{where}: fits {len(rows)} scenarios; give its {column!r}")
            row, place = rows[0]
            estimate += float(_decimal(row, "estimate", place))
            variance += float(_decimal(row, "mcse", place)) ** 2 if row["mcse"] else 0.0
        trials = self._replications
        if trials < _FEWEST_TRIALS:
            raise InputError(f"{where}: too few trials to tell; simulate at least {_FEWEST_TRIALS}")
        rare = entry(metric) in PROPORTIONS and min(estimate, 1 - estimate) * trials < _RARE
        return estimate, math.sqrt(variance), _ERRORS_ALLOWED**2 / 2 / trials if rare else 0.0
