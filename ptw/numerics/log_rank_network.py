"""Log-rank scores of many trials side by side, in the processor's vector registers.

A sorting network makes the same comparisons whatever the data, so it sorts several trials at once.
This one is Batcher's (1968) bitonic sort, in steps that each sort eight keys held in registers.
The sums are those of `risk_sets.py`, in the same order, so the two give the same bits. The keys
are those of `follow_up.py`.
"""

import math
from functools import lru_cache
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.numerics.follow_up import FollowUp
from ptw.numerics.unrolled import (
    Columns,
    Table,
    Value,
    columns,
    larger,
    loop,
    smaller,
    unrolled,
    where,
)

#: Trials that are sorted together. The keys of a few hundred patients then fit the fastest cache.
_WIDTH = 8
#: The key of a patient who is left out. It sorts below all others, and its time reads as NaN.
_ABSENT = -1
#: The key of the spare row, which stands for all the places past the last patient.
_PAST_THE_END = 2**63 - 1
_MOST_PATIENTS = 4096

#: The keys that a step sorts.
_GROUP = 8
#: These comparisons sort any eight keys: Batcher's odd-even merges of twos, fours and eights.
_SORT_ANY = (
    (0, 1), (2, 3), (4, 5), (6, 7),
    (0, 2), (1, 3), (4, 6), (5, 7), (1, 2), (5, 6),
    (0, 4), (1, 5), (2, 6), (3, 7), (2, 4), (3, 5), (1, 2), (3, 4), (5, 6),
)  # fmt: skip
#: These sort eight keys that are bitonic: they rise and then fall, from some starting place.
_SORT_BITONIC = tuple((i, i + gap) for gap in (4, 2, 1) for i in range(_GROUP) if not i & gap)


def suits_a_network(patients: FollowUp) -> bool:
    """Say whether a network is quicker. Its work grows faster, and skips no one who is left out."""
    rows, size = patients.arm.shape
    if size < _WIDTH**2 or rows > _MOST_PATIENTS:
        return False
    return bool(np.count_nonzero(patients.arm[:, :_WIDTH] >= 0) >= rows * _WIDTH / 3)


def log_rank_by_network(patients: FollowUp, arms: int, ratio: float) -> Floats:
    """Return the score at a hazard ratio, its variance and the events: (3, arms − 1, size)."""
    arm, entry, time, event, now = patients
    found = np.empty((3, arms - 1, len(now)))
    keys = zeros((len(arm) + 2, _WIDTH), np.int64)
    keys[0] = _ABSENT
    keys[-1] = _PAST_THE_END
    tag = 2 ** (int(arms - 1).bit_length() + 1) - 1
    own_entry = entry if entry.shape[1] == len(now) else None
    shared_entry = entry.reshape(-1) if own_entry is None else None
    network = _network(len(arm))
    _compare(arm, own_entry, shared_entry, time, event, now, network, tag, ratio, keys, found)
    return found


class _Network(NamedTuple):
    """Each array is (steps, 2, 8): the rows of the keys that a step reads, and those it writes."""

    first_runs: Array
    merges: Array


@lru_cache(maxsize=64)
def _network(length: int) -> _Network:
    """Return the steps that sort rows 1 to `length`."""
    places = np.arange(2 ** max(length - 1, 2 * _GROUP - 1).bit_length())
    merges = []
    run = 2 * _GROUP
    while run <= len(places):
        # Two sorted halves make a bitonic run, if the second is read backward.
        read = places.reshape(-1, 2, run // 2).copy()
        read[:, 1] = read[:, 1, ::-1]
        stride = run // _GROUP
        spaced = _groups(read, stride)
        merges.append(np.stack([spaced, np.sort(spaced)], axis=1))
        while stride > 1:
            stride = max(stride // _GROUP, 1)
            merges.append(np.stack([_groups(places, stride)] * 2, axis=1))
        run *= 2

    def as_rows(steps: Array) -> Array:
        needed = steps[steps[:, 1, 1] < length]
        return np.ascontiguousarray(np.minimum(needed, length) + 1, np.int32)

    first_runs = np.stack([_groups(places, 1)] * 2, axis=1)
    return _Network(as_rows(first_runs), as_rows(np.concatenate(merges)))


def _groups(places: Array, stride: int) -> Array:
    """Divide the places into groups (groups, 8) whose members are `stride` apart."""
    return places.reshape(-1, _GROUP, stride).swapaxes(1, 2).reshape(-1, _GROUP)


@kernel
def _compare(
    arm: Array,
    own_entry: Floats | None,
    shared_entry: Floats | None,
    time: Floats,
    event: Array,
    now: Floats,
    network: _Network,
    tag: int,
    ratio: float,
    keys: Array,
    found: Floats,
) -> None:
    _each_block(arm, own_entry, shared_entry, time, event, now, network, tag, ratio, keys, found)


@unrolled
def _each_block(
    arm: Table,
    own_entry: Table | None,
    shared_entry: Table,
    time: Table,
    event: Table,
    now: Table,
    network: SimpleNamespace,
    tag: Value,
    ratio: Value,
    keys: Table,
    found: Table,
) -> None:
    for some in columns(now, _WIDTH):
        lanes = Columns(0, some.width)
        for i in loop(arm.shape[0]):
            entered = shared_entry[i] if own_entry is None else own_entry[i, some]
            patient = (arm[i, some], entered, time[i, some], event[i, some])
            keys[i + 1, lanes] = _key(*patient, now[some], tag)
        _sort_groups(keys, lanes, network.first_runs, _SORT_ANY)
        _sort_groups(keys, lanes, network.merges, _SORT_BITONIC)
        for row in loop(found.shape[1]):
            for place, total in enumerate(_sums(keys, lanes, tag, row + 1, ratio)):
                found[place, row, some] = total


def _sort_groups(
    keys: Table, lanes: Columns, steps: Table, comparisons: tuple[tuple[int, int], ...]
) -> None:
    for step in loop(steps.shape[0]):
        held = [keys[steps[step, 0, place], lanes] for place in range(_GROUP)]
        for low, high in comparisons:
            held[low], held[high] = smaller(held[low], held[high]), larger(held[low], held[high])
        for place, key in enumerate(held):
            keys[steps[step, 1, place], lanes] = key


def _key(arm: Value, entered: Value, time: Value, event: Value, now: Value, tag: Value) -> Value:
    over = now >= entered + time
    at_risk = where(over, time, now - entered)
    seen = over & event & (time < math.inf)
    magnitude = at_risk.recast() & (2**63 - 1)
    key = magnitude & ~tag | arm * 2 | seen.whole()
    return where((arm >= 0) & (now >= entered), key, _ABSENT)


def _are_tied(shorter: Value, time_sign: Value) -> Value:
    """Say whether two times differ by rounding alone, as `statistics.snap_rows` does."""
    rounding = larger(time_sign * 1e-14, smaller(time_sign * 1e-9, 1e-7))
    tied: Value = (time_sign - shorter < rounding) | time_sign.equals(shorter)
    return tied


def _sums(keys: Table, lanes: Columns, tag: Value, treatment: Value, ratio: Value) -> list[Value]:
    """Go from the longest time down, so that the patients passed so far are those at risk."""
    zero = (keys[0, lanes] & 0).recast()
    names = ("n1", "n0", "events1", "events0", "score", "variance", "events")
    sums = SimpleNamespace(**dict.fromkeys(names, zero))
    patients = keys.shape[0] - 2
    for passed in loop(patients, sums):
        key = keys[patients - passed, lanes]
        arm = where(key < 0, -1, (key & tag) >> 1)
        seen = (key & 1).equals(1)
        sums.n1 = n1 = where(arm.equals(treatment), sums.n1 + 1.0, sums.n1)
        sums.n0 = n0 = where(arm.equals(0), sums.n0 + 1.0, sums.n0)
        events1 = where(arm.equals(treatment) & seen, sums.events1 + 1.0, sums.events1)
        events0 = where(arm.equals(0) & seen, sums.events0 + 1.0, sums.events0)
        both = events1 + events0

        following = keys[patients - passed - 1, lanes]
        tied = _are_tied((following & ~tag).recast(), (key & ~tag).recast())
        counts = ~tied & (both > 0.0)
        scale = (zero + 1.0) / (ratio * n1 + n0)
        ties = where(both > 1.0, (n1 + n0 - both) / (n1 + n0 - 1.0), 1.0)
        sums.score += where(counts, (events0 * ratio * n1 - events1 * n0) * scale, 0.0)
        sums.variance += where(counts, both * ties * ratio * n1 * n0 * scale * scale, 0.0)
        sums.events += where(counts, both, 0.0)
        sums.events1 = where(tied, events1, 0.0)
        sums.events0 = where(tied, events0, 0.0)
    return [sums.score, sums.variance, sums.events]
