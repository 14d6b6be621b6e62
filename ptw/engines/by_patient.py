"""The general driver: every trial of a batch takes its next patient at the same step."""

from collections.abc import Callable, Iterator

import numpy as np

from ptw.engines.calendars.contract import StepCalendar
from ptw.engines.loop import TrialLoop
from ptw.engines.sources.contract import Source
from ptw.parts.trials import Trials


def each_patient(
    loop: TrialLoop, source: Source, trials: Trials, leap: Callable[[Trials], None] | None = None
) -> Iterator[Trials]:
    """Yield the batch after each patient, until the source has no more.

    A `leap` may enrol at once some patients who need only be drawn and counted.
    """
    calendar = loop.calendar
    assert isinstance(calendar, StepCalendar)
    first_arrival = source.next_arrival(trials)
    for due in calendar.advance_to(trials, first_arrival):
        loop.hold_look(due)
    if loop.platform:
        loop.platform.open_before(trials, first_arrival)
    loop.stages.expect(trials, first_arrival)
    while True:
        if leap:
            leap(trials)
        if not (trials.size and source.has_patient(trials)):
            return
        trials = source.arrive(trials)
        if source.needs_probabilities:
            probabilities = loop.allocation.probabilities(trials)
        else:
            probabilities = np.empty((0, trials.size))
        treated = source.treat(trials, probabilities)
        if treated is None:
            return
        trials, arm, hidden, patient = treated

        trials.enrolled += 1
        calendar.add_patient(trials, arm, patient)
        loop.tell_of_patient(trials, probabilities, arm, hidden, patient)
        for due in calendar.advance(trials, arm, patient):
            loop.hold_look(due)
        if loop.others:
            loop.others.finish_gap(trials, patient)
        if loop.acts_between_patients:
            loop.await_next_patient(trials, calendar.times_of(trials, patient))
        while loop.open_levels and source.has_patient(trials):
            # A look may have closed the level of the patient who was to come next.
            if (arrival := source.turn_away(trials)) is None:
                break
            loop.await_later_patient(trials, calendar.times_of(trials, patient), arrival)

        trials = source.settle(trials)
        yield trials


def by_patient(
    loop: TrialLoop, source: Source, trials: Trials, leap: Callable[[Trials], None] | None = None
) -> Trials:
    """Run until the source has no more patients, and return the batch as it then stands."""
    latest = trials
    for batch in each_patient(loop, source, trials, leap):
        latest = batch
    return latest
