"""One figure of the findings, across the scenarios that they speak of."""

from collections.abc import Sequence
from typing import NamedTuple

from ptw.numerics.moments import Figure
from ptw.reports.text import figure_text


class FindingsColumn(NamedTuple):
    """A column may appear in the findings' table, in a sentence, or in both."""

    #: The heading in the table. It is empty if the column gets only a sentence.
    heading: str
    #: A figure for each row.
    figures: list[Figure | None]
    #: The subject of the sentence. It is empty if the column is only in the table.
    subject: str = ""
    #: Whether a positive figure gets a plus sign.
    signed: bool = False
    #: For each row, the words that must follow its figure in a sentence.
    asides: Sequence[str] = ()

    def text(self, row: int) -> str:
        """Write the figure of one row."""
        return figure_text(self.figures[row], signed=self.signed)
