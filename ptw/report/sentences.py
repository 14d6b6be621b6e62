"""The findings' sentences, from the columns of their table."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ptw.numerics.moments import Figure
from ptw.parts.arms import joined
from ptw.report.names import capital, cell
from ptw.report.outline import Outline, setting
from ptw.scenario.model import Scenario

#: Up to so many designs, a sentence gives the figure of each.
_FEW_DESIGNS = 4


class Column(NamedTuple):
    #: Empty if it gets only a sentence.
    heading: str
    #: For each scenario in the table.
    figures: list[Figure | None]
    #: The subject of its sentence, if it gets one.
    subject: str = ""
    sign: str = ""
    #: For each scenario, what a sentence must say along with its figure.
    asides: Sequence[str] = ()


def named(outline: Outline, scenario: Scenario, keys: Iterable[str]) -> str:
    """As " for “urn” with delay = 2"; empty if there is nothing to tell apart."""
    values = setting(scenario, keys, " and ")
    return f" for “{scenario.name}”" * (len(outline.designs) > 1) + f" with {values}" * bool(values)


class Sentences:
    """Designs are compared at one setting, so that no sentence mixes design and setting."""

    def __init__(self, outline: Outline, rows: list[Scenario]) -> None:
        self._outline, self._rows = outline, rows
        self._designs: dict[str, list[int]] = {}
        for place, scenario in enumerate(rows):
            self._designs.setdefault(scenario.name, []).append(place)
        hoped = {scenario.number for scenario in outline.hoped}
        #: The places of the rows that are spoken of.
        self._base = [
            next((place for place in own if rows[place].number in hoped), own[0])
            for own in self._designs.values()
        ]
        if len(self._designs) == 1:
            self._base = list(range(len(rows)))
        base = [rows[place] for place in self._base]
        apart = outline.differing(base)
        self._common = [k for k in outline.keys if k not in apart and base[0].value(k) is not None]

    def paragraphs(self, columns: list[Column]) -> list[str]:
        outline, first = self._outline, self._rows[self._base[0]]
        spoken = [c for c in columns if c.subject and any(c.figures[p] for p in self._base)]
        errors = [column for column in spoken if column.subject.endswith("error")]
        rest = [column for column in spoken if column not in errors]
        # The errors are from other truths, unless the rows are null ones.
        keys = [key for key in self._common if key in outline.differing(self._rows)]
        keys = [key for key in keys if outline.verdict(first).null or key not in outline.truths]
        short = len(self._rows) == 1
        power = [c for c in rest if c.heading.startswith(("Power", "Assurance", "Probability"))]
        # With no claims to speak of, it is the last figure that the table has too.
        last = [
            c._replace(subject=f"the {c.heading[0].lower()}{c.heading[1:]}")
            for c in rest
            if c.heading
        ]
        return [
            *_prose([*map(self._sentence, errors)], setting(first, keys, " and "), short),
            *_prose([*map(self._sentence, rest)], setting(first, self._common, " and "), short),
            *self._elsewhere([*errors[:1], *power[:1]] or last[-1:]),
        ]

    def _swept(self, place: int) -> list[str]:
        own = self._designs[self._rows[place].name]
        return self._outline.differing([self._rows[other] for other in own])

    def _sentence(self, column: Column) -> str:
        """The figures, or their range. No ranking is claimed: the errors may not support one."""
        outline, rows = self._outline, self._rows
        pairs = [(figure, place) for place in self._base if (figure := column.figures[place])]
        low, high = (pick(pairs, key=lambda pair: pair[0].estimate) for pick in (min, max))
        same = low[0].estimate == high[0].estimate and len(pairs) == len(self._base)
        if same and not column.asides:
            return f"{column.subject} is {cell(low[0], column.sign)}"

        def said(figure: Figure, place: int) -> str:
            shared = outline.differing([rows[p] for f, p in pairs if f is figure])  # by one null
            keys = [key for key in self._swept(place) if key not in (*shared, *self._common)]
            aside = column.asides[place] if column.asides else ""
            return cell(figure, column.sign) + named(outline, rows[place], keys) + aside

        if len(pairs) <= (_FEW_DESIGNS if len(self._designs) > 1 else 2):
            *others, last = (said(*pair) for pair in pairs)
            return f"{column.subject} is {', '.join([*others, 'and ' * bool(others) + last])}"
        if low is high:
            return f"{column.subject} is {said(*low)}"
        return f"{column.subject} ranges from {said(*low)} to {said(*high)}"

    def _elsewhere(self, columns: list[Column]) -> list[str]:
        """The furthest that any other setting moves a design's figure."""
        if len(self._base) == len(self._rows) or not columns:
            return []
        return [f"The other settings {'. They '.join(map(self._furthest, columns))}."]

    def _furthest(self, column: Column) -> str:
        outline, rows = self._outline, self._rows
        moves = [
            (before, after, base, place)
            for base, own in zip(self._base, self._designs.values(), strict=True)
            for place in own
            if (before := column.figures[base]) and (after := column.figures[place])
        ]
        before, after, base, place = max(moves, key=lambda m: abs(m[1].estimate - m[0].estimate))
        if abs(after.estimate - before.estimate) < 1e-9:
            return f"do not move {column.subject}"
        keys = outline.differing([rows[base], rows[place]])
        where = named(outline, rows[place], keys)
        ends = " to ".join(cell(figure, column.sign) for figure in (before, after))
        return f"move {column.subject} most{where}: from {ends}"


def _prose(clauses: list[str], where: str, short: bool) -> list[str]:
    """Short clauses make one sentence; others are listed under the setting that they share."""
    if not clauses:
        return []
    if short or len(clauses) == 1:
        return [capital(f"with {where}, " * bool(where) + joined(clauses)) + "."]
    lines = [f"{'    ' * bool(where)}{capital(clause)}." for clause in clauses]
    return ["\n".join([*[f"With {where}:"] * bool(where), *lines])]
