"""Patients' times at risk so far, and their order within each trial.

A patient's tag holds the arm, and whether there was an event. The key is the time, read as an
integer, with the tag in place of its last few bits. So one sort of integers orders all three.
Indices are cast to `np.uintp` where Numba would otherwise test them for a negative sign.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.statistics import snap_rows

#: Trials that are sorted together.
_CHUNK = 128
#: Patients whose keys are written together: a cache line.
_TILE = 8
#: The key of a patient who is left out.
_ABSENT = -1


class FollowUp(NamedTuple):
    """The arrays are those that `survival.py` describes, in the layout that kernels take."""

    arm: Array
    entry: Floats
    time: Floats
    event: Array
    now: Floats

    @staticmethod
    def of(arm: Array, entry: Floats, time: Floats, event: Array, now: Floats) -> "FollowUp":
        return FollowUp(
            np.ascontiguousarray(arm, np.int8 if arm.dtype == np.int8 else np.int16),
            np.ascontiguousarray(entry, float),
            np.ascontiguousarray(time, float),
            np.ascontiguousarray(event, bool),
            np.full(arm.shape[1], now, float),
        )


class SortedTrials(NamedTuple):
    """Each row is a trial, with its patients from the shortest time at risk to the longest."""

    #: The column of the first of these trials.
    start: int
    times: Floats
    tags: Array
    #: (strata, trials): where each stratum ends in the row.
    ends: Array


@kernel
def known_so_far(entry: float, time: float, event: bool, now: float) -> tuple[float, bool]:
    """Return an enrolled patient's time at risk so far, and whether an event has ended it."""
    over = entry + time <= now
    return time if over else now - entry, over & event & (time < math.inf)


@kernel
def _key(time: float, arm: int, event: bool, tag_mask: int) -> int:
    """Floats from 0 up have the order of their bits, read as integers."""
    return np.float64(abs(time)).view(np.int64) & ~tag_mask | 2 * arm | event  # type: ignore[return-value]


@kernel
def _time_and_tag(key: int, tag_mask: int) -> tuple[int, int]:
    """Return the bits of a key's time, and its tag."""
    return key & ~tag_mask, key & tag_mask


@kernel
def arm_and_event(tag: int) -> tuple[np.int64, np.int64]:
    """Return a tag's arm, and 1 for an event or else 0."""
    signed = np.int64(tag)
    return signed >> 1, signed & 1


def sorted_by_time(patients: FollowUp, arms: int) -> Iterator[SortedTrials]:
    """Sort a few trials at a time. Each chunk is overwritten by the next."""
    rows, size = patients.arm.shape
    tag_mask = 2 ** (int(arms - 1).bit_length() + 1) - 1
    room = np.empty((min(_CHUNK, size), rows + _TILE), np.int64)
    tags = np.empty(room.shape, np.uint16)
    counts = np.zeros(len(room), np.intp)
    in_order = np.broadcast_to(np.arange(rows), (len(room), rows))
    for start in range(0, size, _CHUNK):
        keys, counts = room[: size - start], counts[: size - start]
        used = _write_keys(*patients, start, tag_mask, keys)
        _sort(keys, used, tag_mask, tags, counts)
        times = keys.view(float)
        snap_rows(times, in_order[: len(keys), : counts.max()])
        yield SortedTrials(start, times, tags, counts[None])


def sorted_by_stratum(patients: FollowUp, arms: int, stratum: Array) -> Iterator[SortedTrials]:
    """Sort each stratum apart, and lay the strata end to end."""
    for start in range(0, stratum.shape[1], _CHUNK):
        some = slice(start, start + _CHUNK)
        arm, entry, time, event, now = (
            values if values.shape[-1] == 1 else values[..., some] for values in patients
        )
        times = np.empty(arm.shape[::-1])
        tags = np.empty(times.shape, np.uint16)
        ends = [np.zeros(len(times), np.intp)]
        for level in np.unique(stratum[:, some]):
            arm_within = np.where(stratum[:, some] == level, arm, -1)
            within = next(sorted_by_time(FollowUp.of(arm_within, entry, time, event, now), arms))
            counts = within.ends[0]
            trial, place = np.nonzero(np.arange(counts.max()) < counts[:, None])
            times[trial, ends[-1][trial] + place] = within.times[trial, place]
            tags[trial, ends[-1][trial] + place] = within.tags[trial, place]
            ends.append(ends[-1] + counts)
        yield SortedTrials(start, times, tags, np.array(ends))


@kernel
def _write_keys(
    arm: Array,
    entry: Floats,
    time: Floats,
    event: Array,
    now: Floats,
    start: int,
    tag_mask: int,
    keys: Array,
) -> int:
    """Write the keys of the trials from `start`, a trial to a row, and return the length used."""
    own_entries = entry.shape[1] > 1
    tile = np.full((_TILE, len(keys)), _ABSENT)
    used = 0
    for first in range(0, len(arm), _TILE):
        height = min(_TILE, len(arm) - first)
        anyone = False
        for row in range(height):
            patient = first + row
            for trial in range(len(keys)):
                column = np.uintp(start + trial)
                entered = entry[patient, column] if own_entries else entry[patient, 0]
                at_risk, seen = known_so_far(
                    entered, time[patient, column], event[patient, column], now[column]
                )
                key = _key(at_risk, arm[patient, column], seen, tag_mask)
                present = (arm[patient, column] >= 0) & (entered <= now[column])
                tile[row, trial] = key if present else _ABSENT
                anyone |= present
        if anyone:
            for trial in range(len(keys)):
                for row in range(_TILE):
                    keys[trial, np.uintp(used + row)] = tile[row, trial]
            used += height
    return used


@kernel
def _sort(keys: Array, used: int, tag_mask: int, tags: Array, counts: Array) -> None:
    """Sort each row's keys that are present, count them, and split them into times and `tags`.

    Two counting passes on the leading bits leave little for an insertion sort to do. On some
    processors, NumPy's sort takes five times as long for a few thousand keys.
    """
    digit_bits = min(max(int(math.log2(used + 1)), 4), 11)
    places = np.empty((2, 2**digit_bits), np.uint32)
    spare = np.empty(used, np.int64)
    for trial in range(len(keys)):
        row = keys[trial]
        count = _move_present_first(row[:used])
        _sort_by_leading_bits(row[:count], digit_bits, places, spare)
        _insertion_sort(row[:count], tag_mask)
        for i in range(count):
            row[i], tags[trial, i] = _time_and_tag(row[i], tag_mask)
        row[count:used] = _ABSENT
        counts[trial] = count


@kernel
def _move_present_first(keys: Array) -> int:
    count = 0
    for i in range(len(keys)):
        keys[np.uintp(count)] = key = keys[i]
        count += key != _ABSENT
    return count


@kernel
def _digit(value: int, shift: int, bits: int) -> np.uintp:
    """Return the `bits` of a value that come before its last `shift`."""
    return np.uintp((value >> shift) & ((1 << bits) - 1))


@kernel
def _sort_by_leading_bits(keys: Array, digit_bits: int, places: Array, spare: Array) -> None:
    """Do a radix sort on the first two digits of each key's excess over the least."""
    least, most = 2**63 - 1, 0
    for i in range(len(keys)):
        least, most = min(least, keys[i]), max(most, keys[i])
    low_shift = max(math.frexp(float(most - least))[1] - 2 * digit_bits, 0)
    high_shift = low_shift + digit_bits
    one = np.uint32(1)
    places[:] = 0
    for i in range(len(keys)):
        excess = keys[i] - least
        places[0, _digit(excess, low_shift, digit_bits)] += one
        places[1, _digit(excess, high_shift, digit_bits)] += one
    # Each digit's count becomes the place of its first key.
    low = high = 0
    for digit in range(places.shape[1]):
        low, places[0, digit] = low + places[0, digit], low
        high, places[1, digit] = high + places[1, digit], high
    passes = (keys, spare, places[0], low_shift), (spare, keys, places[1], high_shift)
    for source, target, place, shift in passes:
        for i in range(len(keys)):
            key = source[i]
            at = _digit(key - least, shift, digit_bits)
            target[place[at]] = key
            place[at] += one


@kernel
def _insertion_sort(keys: Array, tag_mask: int) -> None:
    """Sort by time alone, so that many tied times cost nothing."""
    for i in range(1, len(keys)):
        key = keys[np.uintp(i)]
        last_of_its_time = key | tag_mask
        hole = i
        while hole and keys[np.uintp(hole - 1)] > last_of_its_time:
            keys[hole], keys[hole - 1] = keys[hole - 1], key
            hole -= 1
