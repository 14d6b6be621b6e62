"""What a run found, in a few sentences and one table."""

from ptw.reports.claim_findings import claim_columns, claim_notes
from ptw.reports.cost_findings import CostFindings
from ptw.reports.findings_column import FindingsColumn
from ptw.reports.names import value_text
from ptw.reports.outline import Outline
from ptw.reports.page import Note, PageItem, ReportTable
from ptw.reports.selection import subgrid
from ptw.reports.sentences import Sentences
from ptw.reports.sequences import evenly_spaced
from ptw.results.overview import timed
from ptw.scenario.scenario import Scenario

_MOST_ROWS = 24


def findings(outline: Outline) -> list[PageItem]:
    """Return the section's paragraphs, its table and its small print."""
    rows = _reported_scenarios(outline)
    cost_findings = CostFindings(outline, rows)
    claims = _with_figures(claim_columns(outline, rows))
    costs = _with_figures(_course_columns(outline, rows) + cost_findings.columns())
    paragraphs = Sentences(outline, rows).paragraphs(claims + costs)

    shown = rows
    if len(rows) > _MOST_ROWS:
        per_design = max(1, _MOST_ROWS // len(outline.designs))
        grid = subgrid(rows, outline.differing_keys(rows), per_design)
        shown = evenly_spaced(grid or rows, _MOST_ROWS)
        paragraphs.append(f"The table shows {len(shown)} of these {len(rows):,} settings.")

    costs = [column for column in costs if column.heading]
    tables = [_table(outline, rows, shown, claims + costs)]
    too_wide = len(list(tables[0].printed_parts())) > 1
    if too_wide and claims and costs:  # a cut by meaning reads better than a cut by width
        tables = [_table(outline, rows, shown, claims), _table(outline, rows, shown, costs)]

    notes = claim_notes(outline, rows) + cost_findings.notes()
    return [*paragraphs, *tables, Note(" ".join(notes))]


def _reported_scenarios(outline: Outline) -> list[Scenario]:
    """Return the scenarios that get a row.

    A null scenario gets none if it already appears as the type I error of another.
    """
    rows = [verdict.scenario for verdict in outline.verdicts if not verdict.null]
    used = {null.scenario.number for scenario in rows for null in outline.nulls.matching(scenario)}
    rows += [
        verdict.scenario
        for verdict in outline.verdicts
        if verdict.null and verdict.error and verdict.scenario.number not in used
    ]
    return sorted(rows, key=lambda scenario: scenario.number) or list(outline.scenarios)


def _with_figures(columns: list[FindingsColumn]) -> list[FindingsColumn]:
    return [column for column in columns if any(column.figures)]


def _course_columns(outline: Outline, rows: list[Scenario]) -> list[FindingsColumn]:
    """Return the columns on the trial's size and duration, and on a biased investigator's gain."""
    columns = []
    sizes = [outline.figure(scenario, "sample_size") for scenario in rows]
    if any(scenario.stopping or scenario.timeline.events for scenario in rows):
        columns.append(
            FindingsColumn("Expected patients", sizes, "the expected number of patients")
        )
    elif "patients" not in outline.differing_keys(rows):
        columns.append(FindingsColumn("Patients", sizes))
    if any(map(timed, rows)):
        durations = [outline.figure(scenario, "duration") for scenario in rows]
        columns.append(FindingsColumn("Expected duration", durations, "the expected duration"))
    favored = [
        outline.figure(scenario, "selected", scenario.names[scenario.favored])
        if scenario.trial.selection_bias
        else None
        for scenario in rows
    ]
    subject = "the probability of selecting the arm that the investigator favors"
    columns.append(FindingsColumn("Favored arm selected", favored, subject))
    return columns


def _table(
    outline: Outline, rows: list[Scenario], shown: list[Scenario], columns: list[FindingsColumn]
) -> ReportTable:
    """Return the table of the `shown` scenarios. The columns have figures for all the `rows`."""
    keys = outline.differing_keys(rows)
    verdicts = [outline.verdict(scenario) for scenario in rows]
    # Each row names the arm that its power is for, if that is not always the same.
    targets = [
        (verdict.target or "") if verdict.power and not verdict.pooled else ""
        for verdict in verdicts
    ]
    names_targets = len(set(targets) - {""}) > 1
    key_header = ["Design", *map(outline.heading, keys)]
    if names_targets:
        seeks_benefit = any(verdict.sign > 0 for verdict in verdicts)
        key_header.append("Truly best" if seeks_benefit else "Truly worst")

    table = [key_header + [column.heading for column in columns]]
    shown_numbers = {scenario.number for scenario in shown}
    for row, scenario in enumerate(rows):
        if scenario.number not in shown_numbers:
            continue
        cells = [scenario.name, *(value_text(scenario, key) for key in keys)]
        if names_targets:
            cells.append(targets[row])
        table.append(cells + [column.text(row) for column in columns])

    common = [key for key in outline.keys if key not in keys and rows[0].value(key) is not None]
    caption = "; ".join(f"{outline.heading(key)}: {value_text(rows[0], key)}" for key in common)
    return ReportTable(table, len(key_header), caption)
