"""The findings' sentences, written from the columns of their table."""

from collections.abc import Iterable

from ptw.numerics.moments import Figure
from ptw.parts.arms import joined
from ptw.reports.findings_column import FindingsColumn
from ptw.reports.names import setting_text
from ptw.reports.outline import Outline
from ptw.reports.sequences import grouped
from ptw.reports.text import capital
from ptw.scenario.scenario import Scenario

#: A sentence gives each figure for up to this many designs, and otherwise their range.
_FEW_DESIGNS = 4
#: For a single design, it gives each figure for up to this many settings.
_FEW_SETTINGS = 2


def scenario_phrase(outline: Outline, scenario: Scenario, keys: Iterable[str]) -> str:
    """Return words such as " for “urn” with delay = 2". A run's only design is not named."""
    phrase = ""
    if len(outline.designs) > 1:
        phrase += f" for “{scenario.name}”"
    if setting := setting_text(scenario, keys, " and "):
        phrase += f" with {setting}"
    return phrase


class Sentences:
    """This compares the designs at one base setting, and then says what the others change.

    So no sentence mixes the effect of a design with that of a setting. A row is an index into
    `scenarios`, and into each column's figures.
    """

    def __init__(self, outline: Outline, scenarios: list[Scenario]) -> None:
        self._outline = outline
        self._scenarios = scenarios
        self._rows_by_design = grouped(range(len(scenarios)), lambda row: scenarios[row].name)
        self._base_rows = self._find_base_rows()
        self._first = scenarios[self._base_rows[0]]
        differing = self._differing_keys(self._base_rows)
        #: The keys that have one value in all the base rows.
        self._common_keys = [
            key
            for key in outline.keys
            if key not in differing and self._first.value(key) is not None
        ]

    def _find_base_rows(self) -> list[int]:
        """Return the row of each design's base case, or all the rows of a single design."""
        if len(self._rows_by_design) == 1:
            return list(range(len(self._scenarios)))
        base_numbers = {case.alternative.number for case in self._outline.base_cases}
        return [
            next((row for row in rows if self._scenarios[row].number in base_numbers), rows[0])
            for rows in self._rows_by_design.values()
        ]

    def _differing_keys(self, rows: Iterable[int]) -> list[str]:
        return self._outline.differing_keys([self._scenarios[row] for row in rows])

    def paragraphs(self, columns: list[FindingsColumn]) -> list[str]:
        """Return paragraphs on the type I errors, the other figures, and the other settings."""
        with_sentence = [
            column
            for column in columns
            if column.subject and any(column.figures[row] for row in self._base_rows)
        ]
        errors = [column for column in with_sentence if column.subject.endswith("error")]
        others = [column for column in with_sentence if column not in errors]
        paragraphs = []
        if errors:
            paragraphs.append(self._paragraph(errors, self._keys_for_errors()))
        if others:
            paragraphs.append(self._paragraph(others, self._common_keys))
        headlines = _headline_columns(errors, others)
        if headlines and len(self._base_rows) < len(self._scenarios):
            moves = ". They ".join(map(self._largest_move, headlines))
            paragraphs.append(f"The other settings {moves}.")
        return paragraphs

    def _keys_for_errors(self) -> list[str]:
        """Return the keys that say at which setting the type I errors are."""
        swept = self._outline.differing_keys(self._scenarios)
        keys = [key for key in self._common_keys if key in swept]
        if self._outline.verdict(self._first).null:
            return keys
        # The errors come from null scenarios, whose true outcomes are not those of the rows.
        return [key for key in keys if key not in self._outline.truth_keys]

    def _paragraph(self, columns: list[FindingsColumn], keys: list[str]) -> str:
        """Return one sentence if the clauses are short, or else a list under their setting."""
        clauses = [self._clause(column) for column in columns]
        setting = setting_text(self._first, keys, " and ")
        if len(self._scenarios) == 1 or len(clauses) == 1:
            sentence = f"{joined(clauses)}."
            return f"With {setting}, {sentence}" if setting else capital(sentence)
        lines = [f"{capital(clause)}." for clause in clauses]
        if setting:
            lines = [f"With {setting}:", *(f"    {line}" for line in lines)]
        return "\n".join(lines)

    def _clause(self, column: FindingsColumn) -> str:
        """Give the figures, or their range. Claim no ranking, which the errors may not support."""
        figures = {row: figure for row in self._base_rows if (figure := column.figures[row])}
        lowest = min(figures, key=lambda row: figures[row].estimate)
        highest = max(figures, key=lambda row: figures[row].estimate)
        all_equal = figures[lowest].estimate == figures[highest].estimate
        if all_equal and len(figures) == len(self._base_rows) and not column.asides:
            return f"{column.subject} is {column.text(lowest)}"
        few = _FEW_DESIGNS if len(self._rows_by_design) > 1 else _FEW_SETTINGS
        if len(figures) <= few:
            phrases = [self._figure_phrase(column, figures, row) for row in figures]
            if len(phrases) > 1:
                phrases[-1] = f"and {phrases[-1]}"
            return f"{column.subject} is {', '.join(phrases)}"
        low = self._figure_phrase(column, figures, lowest)
        if lowest == highest:
            return f"{column.subject} is {low}"
        high = self._figure_phrase(column, figures, highest)
        return f"{column.subject} ranges from {low} to {high}"

    def _figure_phrase(self, column: FindingsColumn, figures: dict[int, Figure], row: int) -> str:
        """Write a row's figure, with the design and the setting that it is for."""
        scenario = self._scenarios[row]
        # Rows with one null scenario share its error, so their own differences go unnamed.
        sharing = [other for other, figure in figures.items() if figure is figures[row]]
        unnamed = {*self._differing_keys(sharing), *self._common_keys}
        swept = self._differing_keys(self._rows_by_design[scenario.name])
        keys = [key for key in swept if key not in unnamed]
        aside = column.asides[row] if column.asides else ""
        return column.text(row) + scenario_phrase(self._outline, scenario, keys) + aside

    def _largest_move(self, column: FindingsColumn) -> str:
        """Say how far any other setting moves a design's figure from that at its base setting."""
        distances = {}
        for base, rows in zip(self._base_rows, self._rows_by_design.values(), strict=True):
            before = column.figures[base]
            for row in rows:
                after = column.figures[row]
                if before and after:
                    distances[base, row] = abs(after.estimate - before.estimate)
        base, row = max(distances, key=lambda pair: distances[pair])
        if distances[base, row] < 1e-9:
            return f"do not move {column.subject}"
        keys = self._differing_keys([base, row])
        where = scenario_phrase(self._outline, self._scenarios[row], keys)
        return f"move {column.subject} most{where}: from {column.text(base)} to {column.text(row)}"


def _headline_columns(
    errors: list[FindingsColumn], others: list[FindingsColumn]
) -> list[FindingsColumn]:
    """Return the columns to follow across settings: the type I error and the power.

    With neither, return the last column that the table has too, under its heading there.
    """
    powers = [
        column
        for column in others
        if column.heading.startswith(("Power", "Assurance", "Probability"))
    ]
    if errors or powers:
        return errors[:1] + powers[:1]
    in_table = [column for column in others if column.heading]
    if not in_table:
        return []
    last = in_table[-1]
    return [last._replace(subject=f"the {last.heading[0].lower()}{last.heading[1:]}")]
