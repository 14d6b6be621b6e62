"""The section of tables in a run's report."""

from ptw.reports.endings_table import endings
from ptw.reports.grids import grid_table
from ptw.reports.looks_table import looks_tables
from ptw.reports.main_measures import main_measures
from ptw.reports.names import key_label, metric_label
from ptw.reports.outline import Outline
from ptw.reports.page import Note, PageItem, ReportTable
from ptw.reports.text import capital, figure_text
from ptw.results.glossary import METRICS, entry
from ptw.results.names import SUMMARY
from ptw.results.overview import readable
from ptw.results.verdicts import Verdict
from ptw.results.wide import wide_table

#: A larger table is cut short, and sends the reader to its CSV file.
_MOST_ROWS = 500
_MOST_COLUMNS = 60
#: Every figure is listed for up to this many scenarios.
_MOST_LISTED_IN_FULL = 4


def study_tables(outline: Outline) -> list[PageItem]:
    """Return the tables that suit the run, with their notes."""
    items = _main_table(outline) + _claims_table(outline) + _grid_table(outline)
    if not lists_every_figure(outline):
        items += _endings_table(outline)
    items += looks_tables(outline) + _requested_tables(outline)
    if lists_every_figure(outline):
        items += _every_figure_table(outline)
    return items


def lists_every_figure(outline: Outline) -> bool:
    """Return whether the run has so few scenarios that a table lists all their figures."""
    return len(outline.scenarios) <= _MOST_LISTED_IN_FULL


def _cut_to_size(
    rows: list[list[str]], key_columns: int, caption: str, file: str
) -> list[PageItem]:
    """Return the table. If it is too large, cut it short and name the file that has it all."""
    kept = [row[:_MOST_COLUMNS] for row in rows[: _MOST_ROWS + 1]]
    table = ReportTable(kept, key_columns, caption)
    if kept == rows:
        return [table]
    return [table, f"The table is cut short; {file} has it all."]


def _scenario_table(outline: Outline, rows: list[list[str]], caption: str) -> list[PageItem]:
    """Return a table whose rows start with a design and its swept values."""
    return _cut_to_size(rows, 1 + len(outline.keys), caption, SUMMARY)


def _main_table(outline: Outline) -> list[PageItem]:
    measures = main_measures(outline)
    rows = [outline.key_header() + [measure.label for measure in measures]]
    for scenario in outline.scenarios:
        figures = [figure_text(outline.measure(scenario, measure)) for measure in measures]
        rows.append(outline.key_cells(scenario) + figures)
    note = f"{SUMMARY} has every figure at full precision."
    if not outline.exact:
        note = f"A figure with no error did not vary in these trials, or comes from theory. {note}"
    return [note, *_scenario_table(outline, rows, "Main figures")]


def _claims_table(outline: Outline) -> list[PageItem]:
    """Return the probability of a claim for each treatment, where several are compared."""
    verdicts = [
        verdict for verdict in outline.verdicts if verdict.directed and len(verdict.compared) > 1
    ]
    if not verdicts:
        return []
    columns = dict.fromkeys(
        (treatment, named, verdict.claim)
        for verdict in verdicts
        for treatment, named in verdict.claim_figures.items()
    )
    rows = [outline.key_header() + [f"“{treatment}” {claim}" for treatment, _, claim in columns]]
    for verdict in verdicts:
        cells = outline.key_cells(verdict.scenario)
        for _, named, claim in columns:
            figure = verdict.figures.get(named) if claim == verdict.claim else None
            cells.append(figure_text(figure))
        rows.append(cells)
    return _scenario_table(outline, rows, "The probability of each claim, right or wrong")


def _grid_table(outline: Outline) -> list[PageItem]:
    rows, by = grid_table(outline)
    if not rows:
        return []
    return _cut_to_size(rows, 3 + len(outline.keys), f"Results by {by}", SUMMARY)


def _endings_table(outline: Outline) -> list[PageItem]:
    rows, note = endings(outline)
    if not rows:
        return []
    return [*_scenario_table(outline, rows, "How the trials end"), Note(note)]


def _requested_tables(outline: Outline) -> list[PageItem]:
    """Return the tables that the scenario file asks for, with their keys put in words."""
    run = outline.run
    items = []
    for table in run.study.tables:
        header, rows = wide_table(run.study, table, run.figures)
        key_columns = len(table.rows)
        if header[key_columns : key_columns + 1] == ["treatment"]:
            key_columns += 1
        header = [*map(key_label, header[:key_columns]), *header[key_columns:]]
        for key in table.columns:
            header = [text.replace(f"{key}=", f"{key_label(key)} = ") for text in header]
        header = [capital(text) for text in header]
        items += _cut_to_size([header, *rows], key_columns, caption=table.file, file=table.file)
    return items


def _every_figure_table(outline: Outline) -> list[PageItem]:
    """Return a row for each figure that is not 0 and repeats no other row."""
    names = _figure_names(outline)
    per_treatment = {metric for metric, treatment in names if treatment}
    nonzero = {
        (figure.metric, figure.treatment)
        for figures in outline.run.figures
        for figure in figures
        if figure.estimate
    }
    one_comparison = all(len(verdict.compared) == 1 for verdict in outline.verdicts)
    only_benefit = all(map(_claims_only_benefit, outline.verdicts))

    titles = [title or "Estimate" for title in outline.titles(outline.scenarios, ", ")]
    rows = [["Figure", "Treatment", *titles]]
    for metric, treatment in names:
        for_any_treatment = not treatment and metric in per_treatment
        repeats_treatment = for_any_treatment and one_comparison
        repeats_benefit = metric == "rejection" and only_benefit
        if (metric, treatment) not in nonzero or repeats_treatment or repeats_benefit:
            continue
        whose = "any" if for_any_treatment else treatment.replace("<=", " ≤ ")
        figures = [outline.figure(scenario, metric, treatment) for scenario in outline.scenarios]
        rows.append([metric_label(metric, outline.scenarios), whose, *map(figure_text, figures)])
    return _cut_to_size(rows, 2, "Every figure that is not 0", SUMMARY)


def _figure_names(outline: Outline) -> list[tuple[str, str]]:
    """Return the metric and treatment of each figure to list, in the glossary's order."""
    order = {metric: position for position, metric in enumerate(METRICS)}
    names = dict.fromkeys(
        (figure.metric, figure.treatment)
        for figures in outline.run.figures
        for figure in readable(figures)
    )
    return sorted(names, key=lambda name: order.get(entry(name[0]), len(order)))


def _claims_only_benefit(verdict: Verdict) -> bool:
    harm = verdict.figures.get(("rejection_worse", ""))
    return ("rejection_better", "") in verdict.figures and not (harm and harm.estimate)
