"""The re-randomize engine: a column of the batch is one rerun of the design on fixed patients."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ptw.analyses.contract import Test
from ptw.arrays import Array, Floats
from ptw.engines.by_patient import each_patient
from ptw.engines.calendars.contract import RealTimes
from ptw.engines.loop import TrialLoop
from ptw.engines.sources.recorded import Rerandomized
from ptw.parts.counts import Counts, count, without
from ptw.parts.record import PatientTimes, Record
from ptw.parts.trials import NUMBER
from ptw.scenario.scenario import Scenario
from ptw.scenario.variations import changed


class Rerunning:
    """This is a scenario's design, as `ptw.parts.data.Design` describes it."""

    def __init__(self, scenario: Scenario, real: RealTimes | None = None) -> None:
        self._scenario = scenario
        self._real = real

    def __reduce__(self) -> tuple[type["Rerunning"], tuple[Scenario, RealTimes | None]]:
        return Rerunning, (self._scenario, self._real)

    @cached_property
    def loop(self) -> TrialLoop:
        return TrialLoop(self._scenario, judged=False, real=self._real)

    def width(self, patients: int) -> int:
        return self.loop.batch_size(patients)

    def exact_bars(self, test: Test) -> Floats:
        from ptw.engines.exact_tests import exact_bars  # it loads the lattice, which few runs need

        return exact_bars(changed(self._scenario, analysis=test.keys)).bars

    def seen(self, record: Record, look: int | None) -> Record:
        if look is None:
            return record
        record = record.map(lambda array: array[:look])
        if record.event is not None and record.follow_up is None:
            entry = self._scenario.timeline.entry[:look] if record.entry is None else record.entry
            return record.censored(entry if record.reported is None else record.reported, entry[-1])
        if record.times is None:
            pending = np.arange(look)[:, None] >= look - (self._scenario.lag or 0)
        else:
            times = PatientTimes(*record.times.swapaxes(0, 1))
            pending = times.known >= np.asarray(times.next_arrival)[-1]
        return replace(record, lost=record.lost | pending)

    def rerun(
        self, record: Record, owner: Array, streams: Array, looks: Sequence[int | None], keep: int
    ) -> tuple[list[Counts], Array, Array]:
        loop = self.loop
        trials = loop.start(len(owner))
        trials[NUMBER] = streams
        source = Rerandomized(loop, trials, record, owner, looks[-1])
        arms = np.empty((keep, len(owner)), record.arm.dtype)
        at_looks = []
        # A trial that its events ended early has places that nobody filled.
        unfilled = np.zeros_like(trials.assigned)
        ended_early = bool((record.arm[-1] < 0).any())
        for patient, _ in enumerate(each_patient(loop, source, trials)):
            if keep:
                arms[patient] = source.arm
            if ended_early:
                count(unfilled, without(source.arm, record.arm[patient].take(owner) >= 0))
            if trials.enrolled in looks:
                at_looks.append(trials.known.map(np.copy))
        if looks[-1] is None:
            at_looks.append(loop.calendar.final_counts(trials))
        return at_looks, arms, trials.assigned - unfilled
