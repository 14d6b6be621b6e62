"""Leaps: many patients in one compiled loop, where they need only be drawn and counted."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ptw.arrays import Floats
from ptw.engines.calendars.contract import DURATION
from ptw.engines.calendars.responses import ticks_per_unit
from ptw.engines.calendars.snapshots import SnapshotCalendar
from ptw.engines.leap_kernel import Clocks, treat_many
from ptw.engines.loop import TrialLoop
from ptw.engines.routes import LEAPS_BETWEEN_LOOKS, ONE_LEAP, Route, fixed_between_looks
from ptw.engines.sources.simulated import ARRIVAL_COUNT, Simulated
from ptw.engines.trial_results import GUESSES
from ptw.parts.trials import Trials
from ptw.world.streams import Purpose

#: The longest delay, in patients, whose pending responses a leap keeps.
_LONGEST_LAG = 2_000


def leap_for(loop: TrialLoop, source: Simulated) -> Callable[[Trials], None] | None:
    """Return a function that leaps over the next patients where it can, if the design allows."""
    scenario, keys = loop.scenario, loop.scenario.keys_in_use
    if source.chances is None:
        return None
    if loop.route is Route.SNAPSHOTS and keys <= LEAPS_BETWEEN_LOOKS:
        return (
            partial(_to_next_look, loop, source)
            if fixed_between_looks(scenario, loop.rule)
            else None
        )
    if loop.route is not Route.COUNTS_AT_END or not keys <= ONE_LEAP:
        return None
    if loop.rule.is_plugin() or scenario.setting.update_every > 1:
        return None
    if source.timing and not source.timing.linear():
        return None
    lag = (scenario.lag or 0) if loop.rule.adaptive else 0
    update = loop.rule.linear_update() if lag <= _LONGEST_LAG else None
    moves = update.moves() if update else None
    if moves is None:
        return None
    if lag:
        moves = np.vstack([_no_moves(lag), moves])[: scenario.patients]
    return partial(_whole_trial, loop, source, moves, lag)


def _no_moves(patients: int) -> Floats:
    """Return the coefficients of patients after whom the probabilities stay as they are."""
    return np.eye(1, 5).repeat(patients, axis=0)


def _whole_trial(
    loop: TrialLoop, source: Simulated, moves: Floats, lag: int, trials: Trials
) -> None:
    clocks = None
    if source.timing:
        timing = source.timing.linear()
        assert timing is not None
        words, counter = source.streams[Purpose.TIMING].skip(trials, len(moves))
        scale = float(ticks_per_unit(loop.scenario))
        clocks = Clocks(words, counter, trials[ARRIVAL_COUNT], trials[DURATION], scale, *timing)
    _leap(loop, source, trials, moves, lag, clocks)


def _to_next_look(loop: TrialLoop, source: Simulated, trials: Trials) -> None:
    assert isinstance(loop.calendar, SnapshotCalendar)
    if not trials.size or not loop.scenario.design.burn_in <= trials.enrolled:
        return
    if source.has_patient(trials) and (patients := loop.calendar.patients_before_next_stop(trials)):
        _leap(loop, source, trials, _no_moves(patients), 0, None)


def _leap(
    loop: TrialLoop, source: Simulated, trials: Trials, moves: Floats, lag: int,
    clocks: Clocks | None,
) -> None:  # fmt: skip
    assert source.chances is not None
    treat_many(
        source.streams[Purpose.PATIENT], trials, loop.allocation.probabilities(trials),
        source.chances, moves, lag, loop.calendar.final_counts(trials).total, trials[GUESSES],
        clocks,
    )  # fmt: skip
