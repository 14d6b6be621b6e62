"""The report of a plan: its answers, then the report of the designs that it found."""

from ptw.planning.answer import SCENARIO, Plans
from ptw.report.names import capital, design_labels, key_label
from ptw.report.page import Block, Note, Page, Table
from ptw.report.plan_words import aim, plan_notes, plan_rows
from ptw.report.study import study_page
from ptw.results.run import Run


def plan_page(plans: Plans, run: Run) -> Page:
    header, *rows = plan_rows(plans, key_label)
    labels = design_labels({plans.name(one): one.scenario for one in plans.plans})
    rows = [[labels[name], *cells] for name, *cells in rows]
    missed = [f"“{labels[plans.name(one)]}”" for one in plans.plans if not one.reached]
    added = any(null not in one.nulls for one in plans.plans for null in one.errors)
    blocks: list[Block] = [
        f"The aim is {aim(plans)}." + f" It is not reached for {', '.join(missed)}." * bool(missed),
        Table([list(map(capital, header)), *rows]),
        *(Note(whose + note) for whose, note in plan_notes(plans, labels.__getitem__)),
        *[Note("The rest of this report counts each worst null among its null scenarios.")] * added,
    ]
    return study_page(run, blocks, SCENARIO)
