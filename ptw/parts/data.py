"""What tests and stopping rules see: the data of some trials at one moment."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import InputError
from ptw.parts.bundle import mapped, taking
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts, sum_at
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.model_data import ModelData
from ptw.parts.record import Record
from ptw.parts.timeline import Timeline

if TYPE_CHECKING:
    from ptw.numerics.survival import SurvivalComparison

Found = TypeVar("Found")
#: The controls that a treatment is compared with, where arms open late or fill.
Controls = Literal["concurrent", "all", "adjusted"]


#: The fields of `Data` that are the same on every endpoint, and that a look may set or change.
_OF_THE_TRIAL = ("open", "control", "numbers", "design", "stage", "capacity", "control")


class Design(Protocol):
    """This is what a test that reruns the design needs of it."""

    def width(self, patients: int) -> int:
        """Return how many reruns fit in a batch, if the arms of so many patients are kept."""

    def exact_bars(self, test: Any) -> Floats:
        """Return, by the total successes, the least evidence that this exact test rejects."""

    def seen(self, record: Record, look: int | None) -> Record:
        """Return the record at a look after so many patients, with what is pending as `lost`."""

    def rerun(
        self, record: Record, owner: Array, streams: Array, looks: Sequence[int | None], keep: int
    ) -> tuple[list[Counts], Array, Array]:
        """Allocate the patients of the trials `owner` again.

        `looks` are numbers of patients, or None for the end. Gives the counts at each, the arms
        of the first `keep` patients, and each arm's patients.
        """


@dataclass
class Data:
    """The control is the first arm, higher is better, and the trial axis is last."""

    #: The responses known.
    counts: Counts
    #: (arms, size): patients on each arm, and whether it is still open.
    assigned: Array
    open: Array
    #: (size,): the trials' numbers, where they are simulated.
    numbers: Array | None = None
    #: (arms, size): patients whose response is known to be lost, where that is tracked.
    lost: Array | None = None
    #: (size,): the calendar time, for times to an event.
    now: Floats | None = None
    #: Whether these are all the responses that will come.
    complete: bool = True
    #: The patients of a larger batch, of which these trials are the `columns`, or all.
    record: Record | None = None
    columns: Array | None = None
    design: Design | None = None
    timeline: Timeline | None = None
    #: The cells, where the analysis has periods or strata.
    divided: Cells | None = None
    controls: Controls = "all"
    #: The endpoint that these data are of. The primary's hold the others' too: see `of`.
    endpoint: str = PRIMARY
    endpoints: dict[str, Data] | None = None
    #: With visits: it yields so many versions of some data, each with pending responses imputed.
    impute: Callable[[Data, int], Iterator[Data]] | None = None
    #: (size,): the stage of the latest patient, from 1, where the design lists stages.
    stage: Array | None = None
    #: (size,): the patients that each trial will have at most, where that is not the plan's.
    capacity: Array | None = None
    #: (size,): each trial's control, where an arm may be promoted. Otherwise it is the first arm.
    control: Array | None = None
    #: What the design's shared model is fitted to. It has every patient, whatever the `controls`.
    modelled: ModelData | None = None
    #: Where decisions are made by a covariate: the cells within each of its levels.
    by_level: Cells | None = None
    #: (regimens, size): where the arms are one domain's levels, the trial's open regimens.
    open_regimens: Array | None = None
    #: What `patients` gives, where that is not simply the record's patients so far.
    own_patients: Record | None = None
    #: Whether these are the lattice's states, whose neighbors differ by one success.
    in_runs: bool = False
    _found: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @property
    def size(self) -> int:
        return int(self.assigned.shape[1])

    @property
    def cells(self) -> Cells:
        return self.divided or Cells.of_arms(self.assigned, self.counts)

    def take(self, columns: Array) -> Data:
        take = taking(columns)
        names: tuple[str, ...] = (
            "counts",
            "assigned",
            "open",
            "numbers",
            "lost",
            "now",
            "divided",
            "modelled",
        )
        names += ("stage", "capacity", "control", "by_level", "own_patients", "open_regimens")
        changes = {name: mapped(getattr(self, name), take) for name in names}
        if self.endpoints:
            changes["endpoints"] = {name: one.take(columns) for name, one in self.endpoints.items()}
        own = columns if self.columns is None else self.columns[columns]
        return replace(self, **changes, columns=own)

    def of(self, endpoint: str) -> Data:
        """Return what is known of an endpoint, in the same trials and at the same moment."""
        if endpoint == self.endpoint:
            return self
        assert self.endpoints is not None
        return self.endpoints[endpoint].in_trials_of(self)

    def in_trials_of(self, other: Data) -> Data:
        """Take from other data of the same trials all that is not about responses. Return self."""
        for name in _OF_THE_TRIAL:
            setattr(self, name, getattr(other, name))
        return self

    def once(self, key: Hashable, compute: Callable[[], Found]) -> Found:
        """Return something that follows from the data, computing it only the first time."""
        if key not in self._found:
            self._found[key] = compute()
        found: Found = self._found[key]
        return found

    def patients(self) -> Record:
        """Return the patients enrolled so far, with outcomes that may not be known yet."""
        return self.once("patients", self._patients)

    def _patients(self) -> Record:
        if self.own_patients is not None:
            return self.own_patients
        if self.record is None:
            raise InputError(
                "a test or stopping rule asked for each patient's data, but only the counts were "
                "kept; set reads_patients = True in its class"
            )
        record = self.record
        predicted = self.now is not None and self.timeline is None  # it has all its patients
        if not predicted:
            not_enrolled = len(record.arm) - int(self.assigned.sum(axis=0).max())
            record = record.map(lambda array: array[: len(array) - not_enrolled])
        return record if self.columns is None else record.take(self.columns)

    def entries(self) -> Floats:
        """Return when each patient's follow-up begins, as the data show it: after any delay.

        It is (patients, size), or (patients, 1) if the plan fixes it.
        """
        record = self.patients()
        if record.reported is not None:
            return record.reported
        if record.entry is not None:
            return record.entry[: len(record.arm)]
        assert self.timeline is not None
        return self.timeline.entry[: len(record.arm)]

    def _times(self) -> tuple[Array, Floats, Floats, Array, Floats, int]:
        """Return the patients and the time, as the functions of `numerics.survival` take them."""
        record = self.patients()
        assert record.event is not None and self.now is not None
        return record.arm, self.entries(), record.response, record.event, self.now, len(self.open)

    def censor_at(self, now: Floats) -> None:
        """For times to an event: count the events and the time at risk up to these times."""
        from ptw.numerics.survival import exposure_at

        self.now = now
        events, exposure = exposure_at(*self._times())
        self.counts = Counts(events, exposure, np.zeros(exposure.shape))
        if self.divided is not None:
            self.divided = replace(self.divided, counts=self._at_risk_by_cell(self.divided, now))

    def _at_risk_by_cell(self, cells: Cells, now: Floats) -> Counts:
        seen, shape = self.patients().censored(self.entries(), now), cells.patients.shape
        assert seen.cell is not None and seen.event is not None
        row = seen.arm.astype(np.intp) * (cells.periods * cells.strata) + seen.cell
        places = np.where(seen.lost, -1, row * self.size + np.arange(self.size)).ravel()
        counts = Counts(np.zeros(shape, np.int32), np.zeros(shape), np.zeros(shape))
        sum_at(counts.responses, places, seen.event.ravel())
        sum_at(counts.total, places, seen.response.ravel())
        return counts

    def compared(self, log_ratio: float = 0.0, *, fit: bool = False) -> SurvivalComparison:
        """Return the log-rank score at this log hazard ratio, and if `fit`, Cox's model too."""
        from ptw.numerics.survival import compare_survival

        known = self._times()
        fit |= ("compared", log_ratio, True) in self._found
        return self.once(
            ("compared", log_ratio, fit), lambda: compare_survival(*known, log_ratio, fit)
        )

    def cox(self) -> SurvivalComparison:
        """Return Cox's model, within the strata if the analysis has any."""
        from ptw.numerics.survival import compare_survival

        strata = self.cells.strata
        if strata == 1:
            return self.compared(fit=True)
        cell = self.patients().cell
        assert cell is not None
        return self.once(
            "cox", lambda: compare_survival(*self._times(), fit=True, stratum=cell % strata)
        )

    def values(self) -> Floats:
        """Return each patient's response (patients, size), or NaN where it is not known."""
        return self.patients().values(None if self.complete else np.sum(self.counts.responses, 0))
