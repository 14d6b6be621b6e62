"""Times to an event: what is known of many trials at a calendar time, and one trial's curve.

For many trials, `arm` (−1 if never enrolled), `time` (from entry to the event or loss) and `event`
are (patients, size), `entry` is that or (patients, 1), and `now` is (size,) and may be inf. A
patient is left out if entry > now, and censored at now − entry if entry + time > now.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.statistics import snap_rows, snap_ties

# Trials that are taken together, and patients whose keys are written together: a cache line.
_CHUNK, _TILE = 128, 8
# The key of a patient who is left out.
_ABSENT = -1

_Patients = tuple[Array, Floats, Floats, Array, Floats]
# Its first trial; a row of sorted times and of tags for each; where each stratum ends in the row.
_Chunk = tuple[int, Floats, Array, Array]


class Comparison(NamedTuple):
    """Each treatment against the control, from those two arms alone: (arms − 1, size)."""

    score: Floats  # the treatment's expected events less its observed ones
    variance: Floats
    events: Array
    log_ratio: Floats  # Cox's estimate, treatment over control; NaN if infinite or not fitted
    error: Floats  # its standard error


def compare_survival(
    arm: Array,
    entry: Floats,
    time: Floats,
    event: Array,
    now: Floats,
    arms: int,
    log_ratio: float = 0.0,
    fit: bool = False,
    stratum: Array | None = None,
) -> Comparison:
    """The log-rank score under the null `log_ratio`, and if `fit`, Cox's model with Efron's ties.

    Times that differ by rounding alone are tied. The null multiplies the weight of each treated
    patient at risk by the hazard ratio, and keeps the log-rank variance's factor for ties. With
    each patient's `stratum` (patients, size), the strata have risk sets of their own.
    """
    data = _contiguous(arm, entry, time, event, now)
    found = np.full((5, arms - 1, arm.shape[1]), np.nan)
    chunks = _in_order(data, arms) if stratum is None else _by_stratum(data, arms, stratum)
    for start, times, tags, ends in chunks:
        _compare(times, tags, ends, math.exp(log_ratio), fit, found, start)
    return Comparison(found[0], found[1], found[2].astype(np.int32), found[3], found[4])


def _in_order(data: _Patients, arms: int) -> Iterator[_Chunk]:
    """Sort a few trials at a time. Each chunk is overwritten by the next."""
    patients, size = data[0].shape
    # A key is a time whose last few bits give way to the arm and the event, so one sort does all.
    tag = 2 ** (int(arms - 1).bit_length() + 1) - 1
    room = np.empty((min(_CHUNK, size), patients + _TILE), np.int64)
    tags, counts = np.empty(room.shape, np.uint8), np.zeros(len(room), np.intp)
    for start in range(0, size, _CHUNK):
        keys, counts = room[: size - start], counts[: size - start]
        _sort(keys, _pack(*data, start, tag, keys), tag, tags, counts)
        times = keys.view(float)
        snap_rows(times, np.broadcast_to(np.arange(counts.max()), (len(keys), counts.max())))
        yield start, times, tags, counts[None]


def _by_stratum(data: _Patients, arms: int, stratum: Array) -> Iterator[_Chunk]:
    """Sort each stratum apart, and lay the strata end to end."""
    for start in range(0, stratum.shape[1], _CHUNK):
        some = slice(start, start + _CHUNK)
        arm, entry, time, event, now = (a if a.shape[-1] == 1 else a[..., some] for a in data)
        times, tags = np.empty(arm.shape[::-1]), np.empty(arm.shape[::-1], np.uint8)
        ends = [np.zeros(len(times), np.intp)]
        for level in np.unique(stratum[:, some]):
            within = _contiguous(
                np.where(stratum[:, some] == level, arm, -1), entry, time, event, now
            )
            _, own_times, own_tags, (counts,) = next(_in_order(within, arms))
            trial, place = np.nonzero(np.arange(counts.max()) < counts[:, None])
            times[trial, ends[-1][trial] + place] = own_times[trial, place]
            tags[trial, ends[-1][trial] + place] = own_tags[trial, place]
            ends.append(ends[-1] + counts)
        yield start, times, tags, np.array(ends)


def exposure_at(
    arm: Array, entry: Floats, time: Floats, event: Array, now: Floats, arms: int
) -> tuple[Array, Floats]:
    """Each arm's events seen, and its patients' total time at risk: (arms, size)."""
    events, exposure = np.zeros((arms, arm.shape[1]), np.int32), np.zeros((arms, arm.shape[1]))
    _expose(*_contiguous(arm, entry, time, event, now), events, exposure)
    return events, exposure


def _contiguous(arm: Array, entry: Floats, time: Floats, event: Array, now: Floats) -> _Patients:
    return (
        np.ascontiguousarray(arm, np.int8),
        np.ascontiguousarray(entry, float),
        np.ascontiguousarray(time, float),
        np.ascontiguousarray(event, bool),
        np.full(arm.shape[1], now, float),
    )


@kernel
def _known(entry: float, time: float, event: bool, now: float) -> tuple[float, bool]:
    """An enrolled patient's time at risk so far, and whether an event has ended it."""
    over = entry + time <= now
    return time if over else now - entry, over & event & (time < math.inf)


@kernel
def _expose(
    arm: Array,
    entry: Floats,
    time: Floats,
    event: Array,
    now: Floats,
    events: Array,
    exposure: Floats,
) -> None:
    own = entry.shape[1] > 1
    for i in range(len(arm)):
        for j in range(len(now)):
            entered = entry[i, j if own else 0]
            if arm[i, j] >= 0 and entered <= now[j]:
                at_risk, seen = _known(entered, time[i, j], event[i, j], now[j])
                events[arm[i, j], j] += seen
                exposure[arm[i, j], j] += at_risk


@kernel
def _pack(
    arm: Array,
    entry: Floats,
    time: Floats,
    event: Array,
    now: Floats,
    start: int,
    tag: int,
    keys: Array,
) -> int:
    """Write the keys of the trials from `start`, a trial to a row, and give the length used."""
    own, width = entry.shape[1] > 1, len(keys)
    tile, used = np.full((_TILE, width), _ABSENT), 0
    for first in range(0, len(arm), _TILE):
        anyone = False
        for row in range(min(_TILE, len(arm) - first)):
            i = first + row
            for j in range(width):
                at = np.uintp(start + j)
                entered = entry[i, at] if own else entry[i, 0]
                at_risk, seen = _known(entered, time[i, at], event[i, at], now[at])
                key = np.float64(abs(at_risk)).view(np.int64) & ~tag | 2 * arm[i, at] | seen
                present = (arm[i, at] >= 0) & (entered <= now[at])
                tile[row, j] = key if present else _ABSENT
                anyone |= present
        if anyone:
            for j in range(width):
                for row in range(_TILE):
                    keys[j, np.uintp(used + row)] = tile[row, j]
            used += min(_TILE, len(arm) - first)
    return used


@kernel
def _sort(keys: Array, used: int, tag: int, tags: Array, counts: Array) -> None:
    """Sort each row's keys that are present, count them, and split them into times and `tags`.

    Two counting passes on the leading bits leave little for an insertion sort to do. On some
    processors, NumPy's sort takes five times as long for a few thousand keys.
    """
    bits = min(max(int(math.log2(used + 1)), 4), 11)
    mask, one = 2**bits - 1, np.uint32(1)
    places, spare = np.empty((2, mask + 1), np.uint32), np.empty(used, np.int64)
    for j in range(len(keys)):
        row, count, least, most = keys[j], 0, 2**63 - 1, 0
        for i in range(used):
            row[np.uintp(count)] = key = row[i]
            count += key != _ABSENT
        for i in range(count):
            least, most = min(least, row[i]), max(most, row[i])
        shift = max(math.frexp(float(most - least))[1] - 2 * bits, 0)
        places[:] = 0
        for i in range(count):
            lead = (row[i] - least) >> shift
            places[0, np.uintp(lead & mask)] += one
            places[1, np.uintp(lead >> bits)] += one
        low = high = 0
        for digit in range(mask + 1):
            low, places[0, digit] = low + places[0, digit], low
            high, places[1, digit] = high + places[1, digit], high
        for source, target, place, by in (row, spare, places[0], 0), (spare, row, places[1], bits):
            for i in range(count):
                key = source[i]
                at = np.uintp((key - least) >> (shift + by) & mask)
                target[place[at]] = key
                place[at] += one
        for i in range(1, count):
            key, hole = row[np.uintp(i)], i
            while hole and row[np.uintp(hole - 1)] > key | tag:
                row[hole], row[hole - 1] = row[hole - 1], key
                hole -= 1
        for i in range(count):
            tags[j, i], row[i] = row[i] & tag, row[i] & ~tag
        row[count:used], counts[j] = _ABSENT, count


@kernel
def _compare(
    times: Floats, tags: Array, ends: Array, ratio: float, fit: bool, found: Floats, start: int
) -> None:
    # For each time with an event: those at risk and the events, on treatment and on control.
    table = np.empty((times.shape[1] + 1, 4), np.int32)
    for column in range(len(times)):
        for treatment in range(1, found.shape[1] + 1):
            rows = first = 0
            for end in ends[:, column]:
                n1 = n0 = events1 = events0 = 0
                # From the longest time down, the patients passed so far are those at risk.
                for i in range(end - 1, first - 1, -1):
                    tag = np.int64(tags[column, np.uintp(i)])
                    treated, control = tag >> 1 == treatment, tag >> 1 == 0
                    n1, n0 = n1 + treated, n0 + control
                    events1, events0 = events1 + (tag & treated), events0 + (tag & control)
                    if i == first or times[column, np.uintp(i - 1)] != times[column, np.uintp(i)]:
                        row = np.uintp(rows)
                        table[row, 0], table[row, 1] = n1, n0
                        table[row, 2], table[row, 3] = events1, events0
                        rows += events1 + events0 > 0
                        events1 = events0 = 0
                first = end
            into = found[:, treatment - 1, start + column]
            into[0], into[1], into[2] = _log_rank(table[:rows], ratio)
            if fit:
                into[3], into[4] = _cox(table[:rows])


@kernel
def _row(table: Array, i: int) -> tuple[float, float, float, float]:
    return 1.0 * table[i, 0], 1.0 * table[i, 1], 1.0 * table[i, 2], 1.0 * table[i, 3]


@kernel
def _log_rank(table: Array, ratio: float) -> tuple[float, float, float]:
    score = variance = events = 0.0
    for row in range(len(table)):
        n1, n0, events1, events0 = _row(table, row)
        both, scale = events1 + events0, 1 / (ratio * n1 + n0)
        ties = (n1 + n0 - both) / (n1 + n0 - 1) if both > 1 else 1.0
        score += (events0 * ratio * n1 - events1 * n0) * scale
        variance += both * ties * ratio * n1 * n0 * scale * scale
        events += both
    return score, variance, events


@kernel
def _cox(table: Array) -> tuple[float, float]:
    # The estimate is finite if each arm has an event while the other has someone at risk.
    observed = against1 = against0 = 0.0
    for row in range(len(table)):
        n1, n0, events1, events0 = _row(table, row)
        observed += events1
        against1 += events1 * n0
        against0 += events0 * n1
    if against1 == 0 or against0 == 0:
        return math.nan, math.nan
    estimate = 0.0
    for _ in range(100):
        ratio, expected, information = math.exp(estimate), 0.0, 0.0
        for row in range(len(table)):
            n1, n0, events1, events0 = _row(table, row)
            left = both = events1 + events0
            while True:
                share = ratio * n1 / (ratio * n1 + n0)
                expected += share
                information += share * (1 - share)
                left -= 1
                if not left:
                    break
                # Efron: tied patients leave the risk set by equal fractions.
                n1, n0 = n1 - events1 / both, n0 - events0 / both
        # A Newton step of at most 1 always raises this likelihood.
        step = min(max((observed - expected) / information, -1.0), 1.0)
        estimate += step
        if abs(step) < 1e-8:
            break
    return estimate, 1 / math.sqrt(information)


def kaplan_meier(times: Floats, event: Array) -> tuple[Floats, Floats]:
    """Time 0 and each distinct time, and the estimated share with no event by then."""
    distinct, at_risk, events = _life_table(times, event)
    return np.append(0.0, distinct), np.append(1.0, np.cumprod(1 - events / at_risk))


def median_survival(times: Floats, event: Array, level: float = 0.95) -> tuple[float, float, float]:
    """The Kaplan–Meier median and its confidence limits, each NaN if it is not reached.

    The limits are where Greenwood's band, on the log(−log) scale, comes down to a half (Brookmeyer
    and Crowley, 1982). If the curve is a half from one event to the next, the median is midway.
    """
    from scipy.special import ndtri

    table = _life_table(times, event)
    at, at_risk, events = (column[table[2] > 0] for column in table)
    survival = np.cumprod(1 - events / at_risk)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.sqrt(np.cumsum(events / (at_risk * (at_risk - events)))) / -np.log(survival)
    power = np.exp(ndtri((1 + level) / 2) * error)

    def first(reached: Array, otherwise: float = math.nan) -> float:
        return float(at[reached][0]) if reached.any() else otherwise

    half = first(survival < 0.5 + 1e-12)
    return (
        (half + first(survival < 0.5 - 1e-12, half)) / 2,
        first((survival**power <= 0.5) | (survival == 0)),
        first(survival ** (1 / power) <= 0.5),
    )


def _life_table(times: Floats, event: Array) -> tuple[Floats, Array, Array]:
    """Each distinct time, the patients at risk then, and their events."""
    distinct, which, leaving = np.unique(snap_ties(times), return_inverse=True, return_counts=True)
    at_risk = len(times) - np.cumsum(leaving) + leaving
    return distinct, at_risk, np.bincount(which, event, len(distinct))
