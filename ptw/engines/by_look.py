"""The driver for designs whose probabilities are fixed between looks.

It takes every trial to its own next look, and then holds one look for all. So a look costs the
same whether or not the trials come to it at the same patient.
"""

import numpy as np

from ptw.engines.calendars.planned import PlannedCalendar
from ptw.engines.loop import TrialLoop
from ptw.engines.monitor import DueLook
from ptw.engines.sources.drawn_ahead import DrawnAhead
from ptw.parts.trials import Trials
from ptw.stopping.look import DECISION_STATE


def by_look(loop: TrialLoop, source: DrawnAhead, trials: Trials) -> Trials:
    """Run every trial to its end. Finished trials stay in the batch."""
    calendar, monitor = loop.calendar, loop.monitor
    assert isinstance(calendar, PlannedCalendar) and monitor is not None
    last, number, planned = len(monitor.schedule), 0, False
    while len(running := np.flatnonzero(~trials[DECISION_STATE].over)):
        if not planned:
            if calendar.depends_on_allocation:  # as if no look were to change anything
                source.treat(trials, running, np.full(len(running), loop.scenario.patients))
            calendar.plan(trials, source.cohort)
            planned = True
        columns, time, enrolled = calendar.next_look(running, number)
        if not len(columns):  # they all end before this look
            number = last
            continue

        source.treat(trials, columns, enrolled)
        calendar.add_patients(trials, source.enrol(trials, columns, enrolled))
        due = DueLook(trials, columns, number, time)
        calendar.reach(due, enrolled)
        monitor.hold_look(due)

        if source.follows_looks:
            source.take_back(columns)
            planned = not calendar.depends_on_allocation
        number += 1
    return trials
