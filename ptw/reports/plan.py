"""The report of a plan: its answers, then the report of the designs that it found."""

from ptw.planning.plans import SCENARIO, Plans
from ptw.reports.names import design_labels, key_label
from ptw.reports.page import Note, Page, PageItem, ReportTable
from ptw.reports.plan_words import aim, plan_notes, plan_rows
from ptw.reports.study import study_page
from ptw.reports.text import capital
from ptw.results.run import Run


def plan_page(plans: Plans, run: Run) -> Page:
    """Return a plan's report. `run` is the run of the designs that it found."""
    labels = design_labels({plans.name(plan): plan.scenario for plan in plans.plans})
    opening = f"The aim is {aim(plans)}."
    missed = [f"“{labels[plans.name(plan)]}”" for plan in plans.plans if not plan.reached]
    if missed:
        opening += f" It is not reached for {', '.join(missed)}."

    header, *answers = plan_rows(plans, key_label)
    rows = [[capital(heading) for heading in header]]
    rows += [[labels[name], *cells] for name, *cells in answers]

    items: list[PageItem] = [opening, ReportTable(rows)]
    for prefix, note in plan_notes(plans, lambda name: labels[name]):
        items.append(Note(prefix + note))
    if any(null not in plan.nulls for plan in plans.plans for null in plan.errors):
        items.append(
            Note("The rest of this report counts each worst null among its null scenarios.")
        )
    return study_page(run, items, SCENARIO)
