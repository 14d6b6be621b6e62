"""The report of a plan: its answers, then the report of the designs that it found."""

from ptw.planning.answer import SCENARIO, Plans
from ptw.report.names import capital, key_label
from ptw.report.page import Block, Note, Page, Table
from ptw.report.plan_words import aim, plan_notes, plan_rows
from ptw.report.study import study_page
from ptw.results.run import Run


def plan_page(plans: Plans, run: Run) -> Page:
    header, *rows = plan_rows(plans, key_label)
    missed = [f"“{plans.name(one)}”" for one in plans.plans if not one.reached]
    any_arm = any(len(one.aim.power.arms) > 1 for one in plans.plans)
    blocks: list[Block] = [
        f"The aim is {aim(plans)}." + f" It is not reached for {', '.join(missed)}." * bool(missed),
        *["The plan's power is that of a claim for any of the treatments."] * any_arm,
        Table([list(map(capital, header)), *rows]),
        *(Note(whose + note) for whose, note in plan_notes(plans)),
    ]
    return study_page(run, blocks, SCENARIO)
