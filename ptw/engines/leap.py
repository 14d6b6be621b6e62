"""Leaps: many patients in one compiled loop, where they need only be drawn and counted."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ptw.arrays import Floats
from ptw.engines.calendars.contract import DURATION
from ptw.engines.calendars.responses import ticks_per_unit
from ptw.engines.calendars.snapshots import SnapshotCalendar
from ptw.engines.endpoints import EndpointTrack
from ptw.engines.leap_kernel import Clocks, OtherEndpoint, treat_many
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
    if source.chances is None or not _can_draw_others(loop, source):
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


def _can_draw_others(loop: TrialLoop, source: Simulated) -> bool:
    """Say whether the kernel can draw every endpoint but the primary."""
    drawn = source.others.drawn if source.others else {}
    return all(name in drawn and drawn[name].copula for name in loop.scenario.endpoints)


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
    if not trials.size or not loop.scenario.design.burn_in <= trials.enrolled:
        return
    if not source.has_patient(trials):
        return
    calendars = [loop.calendar, *(track.calendar for track in _tracks(loop))]
    patients = min(
        calendar.patients_before_next_stop(trials)
        for calendar in calendars
        if isinstance(calendar, SnapshotCalendar)
    )
    if patients:
        _leap(loop, source, trials, _no_moves(patients), 0, None)


def _tracks(loop: TrialLoop) -> list[EndpointTrack]:
    return loop.others.tracks if loop.others else []


def _other_endpoint(
    track: EndpointTrack, source: Simulated, trials: Trials, patients: int
) -> OtherEndpoint:
    assert source.others is not None
    drawn = source.others.drawn[track.name]
    assert drawn.copula is not None
    own = trials.of(track.name)
    words, counter = drawn.stream.skip(trials, patients)
    successes = track.calendar.final_counts(own).total
    return OtherEndpoint(words, counter, drawn.copula, own.assigned, successes)


def _leap(
    loop: TrialLoop, source: Simulated, trials: Trials, moves: Floats, lag: int,
    clocks: Clocks | None,
) -> None:  # fmt: skip
    assert source.chances is not None
    others = tuple(_other_endpoint(track, source, trials, len(moves)) for track in _tracks(loop))
    treat_many(
        source.streams[Purpose.PATIENT], trials, loop.allocation.probabilities(trials),
        source.chances, moves, lag, loop.calendar.final_counts(trials).total, trials[GUESSES],
        clocks, others,
    )  # fmt: skip
