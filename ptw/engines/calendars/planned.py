"""Calendars that know each trial's looks ahead, from a cohort that is drawn ahead."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ptw.arrays import Array, Floats
from ptw.engines.calendars.contract import RECORD_TRIALS, Calendar, Readers, batch_of_records
from ptw.engines.cell_counter import CellCounter, Listed
from ptw.engines.monitor import DueLook
from ptw.parts.trials import Trials
from ptw.scenario.scenario import Scenario
from ptw.world.cohort import Cohort, Spans, in_spans


class NextLook(NamedTuple):
    """The trials that will come to a look, and each one's time and patients then."""

    columns: Array
    time: Floats
    enrolled: Array


class PlannedCalendar(Calendar):
    """This kind of calendar takes each trial from one look to its next in one step."""

    #: Whether the looks' times depend on the patients' arms, or on their responses.
    depends_on_allocation: bool
    _most_trials = RECORD_TRIALS
    _cohort: Cohort

    def __init__(
        self, scenario: Scenario, readers: Readers, counters: Sequence[CellCounter]
    ) -> None:
        """The `counters` are those of any cells beside the arms."""
        super().__init__(scenario, readers)
        assert readers.schedule is not None
        self._schedule = readers.schedule
        self._counters = counters

    def batch_size(self, bytes_each: int, more_bytes: int) -> int:
        own = self._bytes_each() + Cohort.bytes_each(self._scenario)
        return batch_of_records(bytes_each + more_bytes + own, self._most_trials)

    def _bytes_each(self) -> int:
        """Return the memory that the calendar takes for one trial."""
        raise NotImplementedError

    def plan(self, trials: Trials, cohort: Cohort) -> None:
        """Work out the looks. If it `depends_on_allocation`, every patient must have an arm."""
        raise NotImplementedError

    def next_look(self, running: Array, number: int) -> NextLook:
        """Return those of the running trials that come to this look. All come to the last."""
        raise NotImplementedError

    def add_patients(self, trials: Trials, spans: Spans) -> None:
        """Count patients who have been enrolled, with the responses that they will give."""
        raise NotImplementedError

    def reach(self, due: DueLook, enrolled: Array) -> None:
        """Make known all that this look sees, once its patients have been added."""

    def _listed(self, spans: Spans) -> Iterator[tuple[Spans, Listed]]:
        """Yield some patients as the cell counters take them, if there are any counters."""
        cohort = self._cohort
        for some in in_spans(spans.trials, spans.begin, spans.end) if self._counters else ():
            arm, response = some.of(cohort.arm), some.of(cohort.response)
            yield some, Listed(some.trial, some.patient, arm, cohort.levels_of(some), response)
