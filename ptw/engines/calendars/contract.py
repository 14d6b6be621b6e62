"""What a calendar is."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from ptw.arrays import Array, Floats
from ptw.engines.monitor import DueLook
from ptw.engines.observers import Observer
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.record import RECORD, Patient, PatientTimes
from ptw.parts.trials import NUMBER, Merging, Slot, Trials
from ptw.rules.contract import Rule
from ptw.scenario.scenario import Scenario
from ptw.stopping.look import DECISION_STATE
from ptw.stopping.schedule import Schedule

#: Trials in a batch: many, to spread Python's cost per step, but few enough to stay near the
#: processor's cache. Not powers of two: rows that far apart evict each other from it.
MOST_TRIALS, _FEWEST_TRIALS = 20_000, 4_000
_CACHE_BYTES, _MEMORY_BYTES = 2_500_000, 48 * 2**20
#: Where every patient is kept, few trials fit in a batch, so it may take more memory.
RECORD_TRIALS, _RECORD_BYTES = 6_000, 96 * 2**20

#: (size,): the time of the last response so far, or of the last arrival, where no formula
#: gives it.
DURATION = Slot[Floats]("duration", Merging.STATE)


@dataclass(frozen=True)
class Readers:
    """These are the parts that read what a calendar makes known."""

    rule: Rule
    observers: Sequence[Observer]
    #: None if no look is held.
    schedule: Schedule | None
    #: Whether anything is decided at the looks. If not, they only update the allocation.
    judged: bool
    #: It says which trials will take no further patient, if that can come before they are full.
    has_no_room: Callable[[Trials], Array] | None = None


@dataclass(frozen=True)
class RealTimes:
    """These stand in for the design's plan, where the patients' times come from a data file."""

    #: When the data were taken. Nothing is known, and no look is held, after it.
    cutoff: float
    #: A time that is long enough to hold every patient and response, to set the calendar's tick.
    span: float
    #: Whether the trial may end with these data: it may not, while it awaits a response.
    may_end: bool = True
    #: For times to an event: whether some patient is censored only until the next data come.
    in_follow_up: bool = False
    #: The patients in the file.
    patients: int = 0
    #: Where looks were logged: when they come, in place of the design's schedule, and by look the
    #: probabilities (strata, arms) that were then issued. The trial then ends only if it `may_end`.
    schedule: Schedule | None = None
    issued: Mapping[int, Floats] | None = None


class Calendar:
    """A calendar holds each response back until it is known, and says when each look is due."""

    def __init__(self, scenario: Scenario, readers: Readers) -> None:
        self._scenario = scenario
        self._readers = readers

    def start(self, trials: Trials) -> None:
        """Put the counts, and the calendar's own arrays, in the batch."""
        raise NotImplementedError

    def final_counts(self, trials: Trials) -> Counts:
        """Return the counts that the final analysis has, in trials that end now."""
        raise NotImplementedError

    def data_at(self, due: DueLook, followed_up: bool) -> Data:
        """Return what is known at a look or, if `followed_up`, once all responses are in."""
        raise NotImplementedError

    def batch_size(self, bytes_each: int, more_bytes: int) -> int:
        """Return how many trials to run together, if each takes so much memory, and some more."""
        quickest = min(max(_CACHE_BYTES // bytes_each // 80 * 80, _FEWEST_TRIALS), MOST_TRIALS)
        return batch_within_memory(quickest, bytes_each + more_bytes)

    def _batch_data(self, trials: Trials, counts: Counts, followed_up: bool) -> Data:
        """Return the whole batch's data, with these counts and all that the observers add."""
        state = trials.get(DECISION_STATE)
        data = Data(
            counts,
            trials.assigned,
            trials.assigned >= 0 if state is None else state.open,
            trials.get(NUMBER),
            complete=followed_up,
            record=trials.get(RECORD),
        )
        for observer in self._readers.observers:
            observer.add_to(data, trials, followed_up)
        return data


class StepCalendar(Calendar):
    """This kind of calendar goes from one patient to the next, in all the trials together."""

    def times_of(self, trials: Trials, patient: Patient) -> PatientTimes:
        """Return the latest patient's times: their own, or else those that the plan fixes."""
        return patient.times or self._scenario.planned_times.of(trials.enrolled)

    def add_patient(self, trials: Trials, arm: Array, patient: Patient) -> None:
        """Count one more patient in each trial."""
        raise NotImplementedError

    def advance(self, trials: Trials, arm: Array, patient: Patient) -> Iterator[DueLook]:
        """Go on from that patient's arrival to just before the next's, or to the end.

        Responses become known on the way. It pauses at each look, which must be held at once.
        """
        raise NotImplementedError

    def advance_to(self, trials: Trials, arrival: Floats | None) -> Iterator[DueLook]:
        """Go on to just before a source's first patient, who comes as planned if at None."""
        raise NotImplementedError

    def postpone(self, trials: Trials, arrival: Floats) -> Iterator[DueLook]:
        """Go on from where `advance` stopped, since in some trials the next patient comes later."""
        return self.advance_to(trials, arrival)

    def close_enrolment(self, trials: Trials, columns: Array) -> Iterator[DueLook]:
        """Go on to the end, in some trials that have no room for another patient."""
        raise NotImplementedError


def batch_within_memory(most_trials: int, bytes_each: int) -> int:
    return max(1, min(most_trials, _MEMORY_BYTES // bytes_each))


def batch_of_records(bytes_each: int, most_trials: int = RECORD_TRIALS) -> int:
    """Return how many trials to run together, where every patient of each is kept."""
    return max(1, min(most_trials, _RECORD_BYTES // bytes_each))
