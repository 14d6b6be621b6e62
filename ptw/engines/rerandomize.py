"""The re-randomize engine: a column of the batch is one rerun of the design on fixed patients."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ptw.analyses.contract import Test
from ptw.arrays import Array, Floats
from ptw.engines.course import Course
from ptw.engines.exposure import course_of
from ptw.parts.counts import Counts, count
from ptw.parts.record import Record
from ptw.parts.trials import NUMBER
from ptw.scenario.model import Scenario
from ptw.scenario.variations import changed
from ptw.world.streams import Purpose, Stream


class Rerunning:
    """A scenario's design, as `ptw.parts.data.Design` describes it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    @cached_property
    def course(self) -> Course:
        return course_of(self._scenario, judged=False)

    def width(self, patients: int) -> int:
        return self.course.batch_size(patients)

    def exact_bars(self, test: Test) -> Floats:
        from ptw.engines.exact_tests import exact_bars  # the lattice hands its states to this

        return exact_bars(changed(self._scenario, analysis=test.keys)).bars

    def seen(self, record: Record, look: int | None) -> Record:
        if look is None:
            return record
        record = record.map(lambda array: array[:look])
        if record.event is not None and record.follow_up is None:
            entry = self._scenario.timeline.entry[:look] if record.entry is None else record.entry
            return record.censored(entry, entry[-1])
        if record.times is None:
            late = np.arange(look)[:, None] >= look - (self._scenario.lag or 0)
        else:
            late = record.times[:, 0] >= record.times[-1, 1]
        return replace(record, lost=record.lost | late)

    def rerun(
        self, record: Record, owner: Array, streams: Array, looks: Sequence[int | None], keep: int
    ) -> tuple[list[Counts], Array, Array]:
        course, seed = self.course, self._scenario.seed
        trials = course.start(len(owner))
        trials[NUMBER] = streams
        assignments = Stream(trials, seed, Purpose.RESAMPLE)
        if course.rule.has_hidden_draw:
            hidden_draws = Stream(trials, seed, Purpose.RESAMPLE_HIDDEN)
        arms = np.empty((keep, len(owner)), np.int8)
        counts, hidden = [], None
        # A trial that its events ended early has places that nobody filled.
        unfilled = np.zeros_like(trials.assigned)
        short = bool((record.arm[-1] < 0).any())
        for patient in range(looks[-1] or len(record.arm)):
            trials.levels = record.levels[patient].take(owner, axis=-1)
            arm = assignments.pick(trials, course.probabilities(trials))
            if course.rule.has_hidden_draw:
                hidden = hidden_draws.hidden(trials, course.rule, arm)
            if keep:
                arms[patient] = arm
            if short:
                count(unfilled, np.where(record.arm[patient].take(owner) < 0, arm, np.int8(-1)))
            course.enrol(trials, arm, hidden, record.patient(patient, owner))
            if trials.enrolled in looks:
                counts.append(trials.known.map(np.copy))
        if looks[-1] is None:
            counts.append(course.final(trials))
        return counts, arms, trials.assigned - unfilled
