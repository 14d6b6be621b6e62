"""Sources whose patients come from a record: with their real arms, with new ones, or with all."""

from collections.abc import Callable

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.loop import TrialLoop
from ptw.engines.merging import NEGLIGIBLE, branch, merge
from ptw.engines.sources.contract import Source, Treated
from ptw.parts.counts import arm_type
from ptw.parts.record import Record
from ptw.parts.trials import WEIGHT, Trials
from ptw.stopping.decision_state import DECISION_STATE
from ptw.world.streams import Purpose, Stream


class FromRecord(Source):
    """The record gives each patient's covariates, response and times. A subclass gives the arm."""

    def __init__(self, loop: TrialLoop, record: Record, patients: int | None = None) -> None:
        """Take the record's first `patients`, or all."""
        self._loop = loop
        self._record = record
        self._patients = len(record.arm) if patients is None else patients

    def _owner(self, trials: Trials) -> Array:
        """Return which trial of the record each column of the batch is."""
        return np.zeros(trials.size, np.intp)

    def next_arrival(self, trials: Trials) -> Floats | None:
        times = self._record.patient(0, self._owner(trials)).times if self._patients else None
        return None if times is None else np.asarray(times.arrival)

    def has_patient(self, trials: Trials) -> bool:
        return trials.enrolled < self._patients

    def arrive(self, trials: Trials) -> Trials:
        trials.levels = self._record.levels[trials.enrolled].take(self._owner(trials), axis=-1)
        return trials

    def _treated(self, trials: Trials, arm: Array, hidden: Array | None) -> Treated:
        patient = self._record.patient(trials.enrolled, self._owner(trials))
        return Treated(trials, arm, hidden, patient)


class Rerandomized(FromRecord):
    """A column is one rerun of the design, on the fixed patients of the trial that owns it."""

    def __init__(
        self, loop: TrialLoop, trials: Trials, record: Record, owner: Array, patients: int | None
    ) -> None:
        super().__init__(loop, record, patients)
        self._owners = owner
        seed = loop.scenario.seed
        self._assignments = Stream(trials, seed, Purpose.RESAMPLE)
        self._hidden_draws = None
        if loop.rule.has_hidden_draw:
            self._hidden_draws = Stream(trials, seed, Purpose.RESAMPLE_HIDDEN)
        #: The latest patient's arm in each rerun.
        self.arm: Array = np.zeros(0, np.int8)

    def _owner(self, trials: Trials) -> Array:
        return self._owners

    def treat(self, trials: Trials, probabilities: Floats) -> Treated:
        self.arm, hidden = self._assignments.pick(trials, probabilities), None
        if self._hidden_draws:
            hidden = self._hidden_draws.hidden(trials, self._loop.rule, self.arm)
        return self._treated(trials, self.arm, hidden)


class StatesOfOneTrial(FromRecord):
    """A column is one state that the design may be in, with its probability."""

    def _with_hidden_draws(self, trials: Trials, arm: Array) -> Treated:
        rule = self._loop.rule
        if not rule.has_hidden_draw:
            return self._treated(trials, arm, None)
        trials, hidden, parent = branch(trials, rule.hidden(trials, arm), NEGLIGIBLE)
        return self._treated(trials, arm[parent], hidden.astype(np.int8))

    def settle(self, trials: Trials) -> Trials:
        # Where the rule imputes, the columns are imputations, which must stay apart.
        return merge(trials) if trials.size > 1 and not self._loop.scenario.rule_imputes else trials


class Observed(StatesOfOneTrial):
    """Each patient gets the arm in the record. Only a hidden draw makes several states."""

    def __init__(
        self, loop: TrialLoop, record: Record, progress: Callable[[float], None] | None = None
    ) -> None:
        super().__init__(loop, record)
        self._progress = progress
        #: For each patient, the arms' probabilities given all that came before.
        self.probabilities: list[Floats] = []
        #: The patients whose arm had no chance, whose level had closed, and who came after a stop.
        self.had_no_chance: list[int] = []
        self.in_closed_levels: list[int] = []
        self.after_the_stop: list[int] = []
        #: Whether such a patient has left the rule without probabilities to give.
        self.rule_failed = False
        #: A rule with a hidden draw has no state after such a patient, and is followed no further.
        self.impossible: int | None = None

    def treat(self, trials: Trials, probabilities: Floats) -> Treated | None:
        patient = trials.enrolled
        arm = int(self._record.arm[patient, 0])
        chances = probabilities @ trials[WEIGHT]
        if self.had_no_chance and not (chances.min() >= 0 and abs(chances.sum() - 1) < 1e-6):
            self.rule_failed = True
        self.probabilities.append(np.full(len(chances), np.nan) if self.rule_failed else chances)
        scenario = self._loop.scenario
        imputed = scenario.rule_imputes and patient >= scenario.design.burn_in
        # An imputation that was not drawn here may have given any open arm.
        is_open = trials.open is None or trials.open[arm, 0]
        is_possible = chances[arm] > 0 or ((imputed or self.rule_failed) and is_open)
        self._note_deviation(trials, is_possible)
        if not is_possible and self._loop.rule.has_hidden_draw:
            self.impossible = patient
            self.had_no_chance = [patient]
            return None
        if chances[arm] > 0 and not (imputed or self.rule_failed):
            trials[WEIGHT] = trials[WEIGHT] * probabilities[arm] / chances[arm]
        if self._progress:
            self._progress((patient + 1) / self._patients)
        return self._with_hidden_draws(trials, np.full(trials.size, arm, arm_type(scenario.arms)))

    def _note_deviation(self, trials: Trials, is_possible: bool) -> None:
        state, levels = trials.get(DECISION_STATE), self._loop.open_levels
        if state is not None and state.stops_enrolling()[0]:
            self.after_the_stop.append(trials.enrolled)
        elif levels and levels.closed(trials)[trials.levels[levels.covariate, 0], 0]:
            self.in_closed_levels.append(trials.enrolled)
        elif not is_possible:
            self.had_no_chance.append(trials.enrolled)
