"""Taking the results of finished trials out of a batch."""

import numpy as np

from ptw.arrays import Array
from ptw.engines.calendars.contract import DURATION
from ptw.engines.calendars.events import LOOK_TIME
from ptw.engines.loop import TrialLoop
from ptw.engines.model_keeper import FIT_TALLY
from ptw.engines.platform import ARM_WINDOWS
from ptw.engines.routes import Route
from ptw.engines.trial_results import (
    GUESSES,
    REGRET,
    REGRET_BY_LEVEL,
    TRUE_MEANS,
    UNSEEN_SUCCESSES,
    TrialResults,
)
from ptw.parts.record import RECORD
from ptw.parts.trials import NUMBER, WEIGHT, Trials
from ptw.stopping.look import DECISION_STATE


def results_of(loop: TrialLoop, trials: Trials, columns: Array | None = None) -> TrialResults:
    """Return the results of some trials that have just ended, or of all."""
    in_step = loop.route is not Route.BY_LOOK
    by_level = None
    if loop.level_counters:
        by_arm = (counter.patients(trials)[:, 0] for counter in loop.level_counters)
        by_level = np.concatenate([patients.swapaxes(0, 1) for patients in by_arm])
    results = TrialResults(
        enrolled=np.full(trials.size, trials.enrolled) if in_step else trials.assigned.sum(axis=0),
        assigned=trials.assigned,
        counts=loop.calendar.final_counts(trials),
        guesses=trials[GUESSES],
        number=trials.get(NUMBER),
        weight=trials.get(WEIGHT),
        decision_state=trials.get(DECISION_STATE),
        record=trials.get(RECORD),
        unseen=trials.get(UNSEEN_SUCCESSES),
        regret=trials.get(REGRET),
        duration=trials.get(DURATION),
        means=trials.get(TRUE_MEANS),
        now=trials.get(LOOK_TIME),
        windows=trials.get(ARM_WINDOWS),
        cells=loop.keepers.final_cells(trials),
        subgroup_cells=loop.keepers.final_subgroup_cells(trials),
        model_cells=loop.keepers.final_model_cells(trials),
        fit_tally=trials.get(FIT_TALLY),
        by_level=by_level,
        regret_by_level=trials.get(REGRET_BY_LEVEL),
        stage=loop.stages.numbers(trials) if loop.scenario.stages else None,
        endpoints=loop.others.results(trials) if loop.others else None,
    )
    return results if columns is None else results.take(columns)
