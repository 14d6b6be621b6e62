"""Keeping what decisions by subgroup need: each level's data, and the arms that it may be given."""

from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array
from ptw.engines.cell_counter import CellCounter, analysis_periods
from ptw.engines.observers import HeldLook, Recorder
from ptw.parts.bundle import Bundle
from ptw.parts.data import Data
from ptw.parts.promotion import CONTROL
from ptw.parts.trials import Slot, Trials
from ptw.scenario.scenario import Scenario
from ptw.stopping.decision_state import DECISION_STATE, DecisionState
from ptw.stopping.scopes import has_ended
from ptw.stopping.subgroups import Subgroups


class SubgroupCells(CellCounter):
    """These are the analysis's cells, within each level of the covariate that decisions are by."""

    def __init__(self, scenario: Scenario, covariate: int) -> None:
        layout = scenario.layout((covariate, *scenario.test_strata), analysis_periods(scenario))
        counted = not scenario.censored  # times at risk are added up at each look instead
        super().__init__("subgroups", scenario, layout, final=counted, known=counted)

    def add_to(self, data: Data, trials: Trials, followed_up: bool) -> None:
        data.by_level = self.cells(trials, followed_up)


@dataclass(frozen=True)
class LevelArms(Bundle):
    """This is what the decisions so far allow in each level."""

    #: (levels, arms, size): the arms that have not left it, and are not suspended in it.
    allowed: Array
    #: (levels, size): whether it is closed, and where an arm may be promoted, its control.
    closed: Array
    control: Array | None


_LEVEL_ARMS = Slot[LevelArms]("level arms", for_rule=True)


class OpenLevels(Recorder):
    """It follows the looks' decisions, and says which arms and levels take patients."""

    def __init__(self, scenario: Scenario, subgroups: Subgroups) -> None:
        self._subgroups = subgroups
        self.covariate = subgroups.place
        self._first_treatment = scenario.treatments.first
        self._arms_come_and_go = scenario.platform.any

    @staticmethod
    def of(scenario: Scenario) -> "OpenLevels | None":
        """Return one for a design in which the levels may come to differ."""
        division = scenario.division
        if isinstance(division, Subgroups) and scenario.closes_levels:
            return OpenLevels(scenario, division)
        return None

    def start(self, trials: Trials) -> None:
        trials[_LEVEL_ARMS] = self._allowed_by(trials[DECISION_STATE])

    def catch_up(self, copy: Trials) -> None:
        self.start(copy)

    def on_look(self, held: HeldLook) -> None:
        now = self._allowed_by(held.look.decision_state)
        if held.columns is None:
            held.trials[_LEVEL_ARMS] = now
        else:
            held.trials[_LEVEL_ARMS].put(held.columns, now)

    def _allowed_by(self, state: DecisionState) -> LevelArms:
        levels = self._subgroups.levels_of(state)
        controls = [own.control for own in levels if own.control is not None]
        return LevelArms(
            allowed=self._subgroups.taking(state),
            closed=np.array([has_ended(own) for own in levels]),
            control=np.array(controls) if controls else None,
        )

    def closed(self, trials: Trials) -> Array:
        """Return (levels, size): whether those who arrive now in each level are turned away."""
        levels = trials[_LEVEL_ARMS]
        if not self._arms_come_and_go:
            return levels.closed
        assert trials.open is not None
        with_room = trials.open
        if self._first_treatment:  # the control takes patients while a treatment is awaited
            with_room = with_room | trials[DECISION_STATE].waiting
        treatments = (levels.allowed & with_room)[:, self._first_treatment :]
        return np.asarray(levels.closed | ~treatments.any(axis=1))

    def arms_in(self, trials: Trials, level: Array) -> tuple[Array | None, Array | None]:
        """Return the open arms and any promoted control, for a patient of each trial's `level`.

        A closed level has no patient, so it is given the trial's own arms.
        """
        levels = trials[_LEVEL_ARMS]
        everyone = np.arange(trials.size)
        control = None if levels.control is None else levels.control[level, everyone]
        if trials.open is None:
            return None, control
        open = trials.open & levels.allowed[level, :, everyone].T
        takes_nobody = levels.closed[level, everyone] | ~open.any(axis=0)
        return np.where(takes_nobody, trials.open, open), control


def arms_for_patient(
    levels: OpenLevels | None, trials: Trials
) -> tuple[Array | None, Array | None]:
    """Return the arms that are open to the patient who has arrived, and any promoted control."""
    if levels is None:
        return trials.open, trials.get(CONTROL)
    return levels.arms_in(trials, trials.levels[levels.covariate])
