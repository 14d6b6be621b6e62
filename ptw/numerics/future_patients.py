"""Compiled draws of the rest of a trial, a patient at a time.

Each trial has the same number of draws, in adjacent columns. Arrays of the past have a column for
each trial, and arrays of the future have one for each draw.
"""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.numerics.counter_random import CounterRandom, two_uniforms_at
from ptw.numerics.unrolled import Columns, Table, Value, columns, loop, unrolled, where
from ptw.numerics.variates import minus_log

#: Draws that are made side by side. A trial's draws must be a multiple of it.
_WIDTH = 8


class TimesSoFar(NamedTuple):
    """These are the patients at a look. Arrays are (patients, trials), but for the first."""

    #: (trials,): the rows that hold a patient.
    enrolled: Array
    arm: Array
    cell: Array
    stratum: Array
    #: The time at risk, whether an event has ended it, and whether it is still running.
    time: Floats
    event: Array
    at_risk: Array


class FinalTimes(NamedTuple):
    """These are all the patients, followed until each leaves. Arrays are (patients, columns)."""

    #: −1 for a row that holds no patient.
    arm: Array
    #: None where the analysis has one cell for each arm.
    cell: Array | None
    time: Floats
    event: Array


def draw_times(
    past: TimesSoFar,
    coming: Array,
    hazard: Floats,
    loss: Floats,
    patients: int,
    periods: int,
    random: CounterRandom,
) -> FinalTimes:
    """Draw a further time for each patient at risk, and an arm and a time for each one to come.

    `coming` is (arms, periods, strata, columns), and each period's patients come in random order.
    `hazard` is (arms, strata, columns), and `loss`, the hazard of loss, broadcasts to that.
    The analysis tells `periods` periods apart: all those of `coming`, or one.
    """
    draws = random.size // len(past.enrolled)
    assert draws % _WIDTH == 0
    strata = hazard.shape[1]
    shape = (patients, random.size)
    final = FinalTimes(
        np.empty(shape, np.int8),
        np.empty(shape, np.int16) if periods * strata > 1 else None,
        np.empty(shape),
        np.empty(shape, bool),
    )
    # An event and a loss compete, and the first is an event in proportion to its hazard.
    mean_time = 1 / (hazard + loss)
    rates = _Rates(mean_time, hazard * mean_time)
    by_period = np.ascontiguousarray(coming[..., ::draws].sum(axis=(0, 2)))
    first_cell = np.minimum(np.arange(len(by_period)), periods - 1) * strata
    left = zeros((len(hazard), strata, _WIDTH))
    arrivals = _Arrivals(np.ascontiguousarray(coming, float), by_period, first_cell, left)
    _draw_times(past, arrivals, rates, random.keys, random.next_counter(), draws, final)
    return final


class _Rates(NamedTuple):
    #: Each is (arms, strata, columns).
    mean_time: Floats
    chance_of_event: Floats


class _Arrivals(NamedTuple):
    #: (arms, periods, strata, columns), and its sums (periods, trials).
    coming: Floats
    by_period: Array
    #: (periods,): the cell of each period's first stratum.
    first_cell: Array
    #: (arms, strata, _WIDTH): room to count a period's patients who have yet to come.
    left: Floats


@kernel
def _draw_times(
    past: TimesSoFar,
    arrivals: _Arrivals,
    rates: _Rates,
    keys: Array,
    counter: int,
    draws: int,
    final: FinalTimes,
) -> None:
    _each_block(past, arrivals, rates, keys, counter, draws, final)


@unrolled
def _each_block(
    past: SimpleNamespace,
    arrivals: SimpleNamespace,
    rates: SimpleNamespace,
    keys: Table,
    counter: Value,
    draws: Value,
    final: SimpleNamespace,
) -> None:
    """Each named tuple comes with tables in place of its arrays."""
    for block in loop(keys.shape[0] // _WIDTH):
        some = Columns(block * _WIDTH, _WIDTH)
        trial = block * _WIDTH // draws
        zero = keys[some] & 0
        for row in loop(past.enrolled[trial]):
            arm = past.arm[row, trial]
            own = (arm, past.stratum[row, trial], some)
            for_time, for_event = two_uniforms_at(keys[some], counter + row)
            at_risk = past.at_risk[row, trial]
            further = where(at_risk, minus_log(for_time) * rates.mean_time[own], 0.0)
            event = for_event < rates.chance_of_event[own]
            event = where(at_risk, event, past.event[row, trial])
            time = further + past.time[row, trial]
            _write(final, (row, some), zero + arm, zero + past.cell[row, trial], time, event)

        rows = SimpleNamespace(filled=past.enrolled[trial])
        for period in loop(arrivals.by_period.shape[0], rows):
            for arm in loop(arrivals.left.shape[0]):
                for stratum in loop(arrivals.left.shape[1]):
                    coming = arrivals.coming[arm, period, stratum, some]
                    arrivals.left[arm, stratum, Columns(0, _WIDTH)] = coming
            patients = arrivals.by_period[period, trial]
            for before in loop(patients):
                row = rows.filled + before
                for_time, for_place = two_uniforms_at(keys[some], counter + row)
                place = for_place * (patients - before)
                new = _take_one(arrivals.left, place, rates, some)
                time = minus_log(for_time) * new.mean_time
                # The place's fraction is a uniform number too, and had no part in the choice.
                event = place - place.whole() < new.chance_of_event
                cell = new.stratum + arrivals.first_cell[period]
                _write(final, (row, some), new.arm, cell, time, event)
            rows.filled += patients

        for spare in loop(final.arm.shape[0] - rows.filled):
            _write(final, (rows.filled + spare, some), zero - 1, zero, zero * 0.0, zero > 0)


def _take_one(left: Table, place: Value, rates: SimpleNamespace, some: Columns) -> SimpleNamespace:
    """Take the patient at this place among those `left`, and return the arm, stratum and rates."""
    lanes = Columns(0, _WIDTH)
    zero = place * 0.0
    new = SimpleNamespace(
        place=place, arm=zero.recast(), stratum=zero.recast(), mean_time=zero, chance_of_event=zero
    )
    for arm in loop(left.shape[0], new):
        for stratum in loop(left.shape[1], new):
            count = left[arm, stratum, lanes]
            here = (new.place >= 0.0) & (new.place < count)
            left[arm, stratum, lanes] = where(here, count - 1.0, count)
            new.place -= count
            new.arm = where(here, arm, new.arm)
            new.stratum = where(here, stratum, new.stratum)
            own = (arm, stratum, some)
            new.mean_time = where(here, rates.mean_time[own], new.mean_time)
            new.chance_of_event = where(here, rates.chance_of_event[own], new.chance_of_event)
    return new


def _write(
    final: SimpleNamespace,
    where_to: tuple[Value, Columns],
    arm: Value,
    cell: Value,
    time: Value,
    event: Value,
) -> None:
    final.arm[where_to] = arm
    if final.cell is not None:
        final.cell[where_to] = cell
    final.time[where_to] = time
    final.event[where_to] = event


def count_by_arm(
    final: FinalTimes, entry: Floats, now: Floats, arms: int
) -> tuple[Array, Array, Floats]:
    """Return each arm's patients, events and time at risk `now`, each (arms, columns).

    `entry` is (patients, columns), or (patients, 1) if all share it.
    """
    sums = np.empty((3, arms, len(now)))
    if entry.shape[1] == len(now):
        _count_by_arm(final, entry, None, now, sums)
    else:
        _count_by_arm(final, None, entry.reshape(-1), now, sums)
    return sums[0].astype(np.int32), sums[1].astype(np.int32), sums[2]


@kernel
def _count_by_arm(
    final: FinalTimes,
    own_entry: Floats | None,
    shared_entry: Floats | None,
    now: Floats,
    sums: Floats,
) -> None:
    _count_each_block(final, own_entry, shared_entry, now, sums)


@unrolled
def _count_each_block(
    final: SimpleNamespace, own_entry: Table | None, shared_entry: Table, now: Table, sums: Table
) -> None:
    for some in columns(now, 4 * _WIDTH):
        end = now[some]
        zero = (end.recast() & 0).recast()
        for arm in loop(sums.shape[1]):
            total = SimpleNamespace(patients=zero, events=zero, time=zero)
            for row in loop(final.arm.shape[0], total):
                entered = shared_entry[row] if own_entry is None else own_entry[row, some]
                present = final.arm[row, some].equals(arm) & (end >= entered)
                time = final.time[row, some]
                over = end >= entered + time
                total.patients += where(present, 1.0, 0.0)
                total.events += where(present & over & final.event[row, some], 1.0, 0.0)
                total.time += where(present, where(over, time, end - entered), 0.0)
            for place, value in enumerate((total.patients, total.events, total.time)):
                sums[place, arm, some] = value


@kernel
def add_measurements(
    more: Array, mean: Floats, sd: Floats, z: Floats, arm: Array, cell: Array, value: Floats
) -> None:
    """Write `more` (arms, periods, strata, columns) normal responses in each column's empty rows.

    `mean` and `sd` are (arms, strata, columns). The rest are (patients, columns): standard normal
    variates, and the responses so far, which are followed by rows whose `arm` is −1.
    """
    arms, periods, strata, size = more.shape
    for column in range(size):
        row = np.count_nonzero(arm[:, column] >= 0)
        for k in range(arms):
            for period in range(periods):
                for stratum in range(strata):
                    own = (k, stratum, column)
                    for _ in range(more[k, period, stratum, column]):
                        arm[row, column] = k
                        cell[row, column] = period * strata + stratum
                        value[row, column] = mean[own] + sd[own] * z[row, column]
                        row += 1
