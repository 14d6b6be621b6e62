"""Mann and Whitney's count of pairs, kept up as responses come.

Each new response is compared with all the earlier ones on the other arm. Its *lead* is how many
more of them are below it than above. An arm's older responses are kept *sorted*, and searched by
halving. Its *recent* ones follow in the order of their coming, and are compared one by one. They
are merged into the sorted ones when there are about twice the square root of the arm's number.

A short trial's responses are not sorted, since comparing many trials side by side is quicker.
The reruns of one trial have the same responses, and differ only in their arms. They are not sorted:
each comparison is made once for all of them, which is quicker up to thousands of patients.

Only comparisons are used, so every route gives the same exact count, with ties too.
"""

import math
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.lanes import LANES, if_equal, if_less, load, read, total, write
from ptw.numerics.unrolled import Table, Value, columns, loop, unrolled, where

#: A trial of at most so many patients is short.
_SHORT_TRIAL = 500
#: The mean length of runs of like trials, from which it pays to compare once for each run.
_ALIKE = 32
#: With more responses, it is quicker to sort those of like trials too.
_MOST_UNSORTED = 5_000
#: Fewer recent responses are not worth merging.
_FEWEST_MERGED = 24
#: The trials that are searched in step, so that their waits for memory overlap.
_IN_STEP = 64
_LANE_NUMBERS = np.arange(LANES, dtype=float)
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Ranking(NamedTuple):
    """A ranking holds the responses that each trial of a batch has had, and its count of pairs."""

    #: (patients, size): each response's arm, in the order of their coming, and then −1.
    arms: Array
    #: (patients, size): the responses in that order, for short trials. Others have no rows here.
    in_order: Floats
    #: (size,): one block of floats for each long trial, so that its own lie together in memory.
    #: The first arm's responses run from its start, and the second's from its end back.
    blocks: Array
    #: (2, size): how many of each arm's responses are sorted.
    sorted_counts: Array
    #: (size,): a hash of the responses so far, which tells like trials.
    fingerprint: Array
    #: (size,): the pairs that the second arm wins, a tie counting as half.
    wins: Floats


def start_ranking(patients: int, size: int) -> Ranking:
    """Return the ranking of `size` trials that have had no response."""
    short = patients <= _SHORT_TRIAL
    return Ranking(
        arms=np.full((patients, size), -1, np.int8),
        in_order=np.zeros((patients if short else 0, size)),
        blocks=np.zeros(size, np.dtype((np.void, 8 if short else 8 * patients))),
        sorted_counts=np.zeros((2, size), np.int32),
        fingerprint=np.zeros(size, np.uint64),
        wins=np.zeros(size),
    )


def add_responses(ranking: Ranking, responses: Array, arm: Array, response: Floats) -> None:
    """Count the pairs of each trial's new response, and keep it. A negative arm has no response.

    `responses` (2, size) has each arm's number of responses, the new one included.
    """
    arms, in_order, blocks, sorted_counts, fingerprint, wins = ranking
    if len(in_order):
        _add_to_short_trials(arms, in_order, fingerprint, wins, responses, arm, response)
        return
    values = blocks.view(np.float64).reshape(len(blocks), -1)
    _add_responses(arms, values, sorted_counts, fingerprint, wins, responses, arm, response)


@kernel
def _add_to_short_trials(
    arms: Array, in_order: Floats, fingerprint: Array, wins: Floats, responses: Array, arm: Array,
    response: Floats,
) -> None:  # fmt: skip
    size = len(arm)
    lead = np.zeros(size, np.int32)
    edges = _runs_of_like_trials(fingerprint, response)
    if (len(edges) - 1) * _ALIKE <= size:
        _add_shared_lead(arms, in_order, False, edges, arm, response, lead)
    else:
        most = np.int64((responses[0] + responses[1]).max())
        _lead_side_by_side(arms, in_order, most, arm, response, lead)
    _add_wins(lead, responses, arm, wins)
    _keep(arms, in_order, False, fingerprint, responses, arm, response)


@unrolled
def _lead_side_by_side(
    arms: Table, in_order: Table, most: Value, arm: Table, response: Table, lead: Table
) -> None:
    """Find the lead over all the other arm's responses, in several trials at once."""
    for some in columns(lead, 8):
        new, other_arm = response[some], arm[some] ^ 1
        found = SimpleNamespace(below=other_arm & 0, above=other_arm & 0)
        for earlier in loop(most, found):
            old = where(arms[earlier, some].equals(other_arm), in_order[earlier, some], new)
            found.below = where(old < new, found.below + 1, found.below)
            found.above = where(old > new, found.above + 1, found.above)
        lead[some] = found.below - found.above


@kernel
def _add_responses(
    arms: Array, values: Floats, sorted_counts: Array, fingerprint: Array, wins: Floats,
    responses: Array, arm: Array, response: Floats,
) -> None:  # fmt: skip
    size = len(arm)
    lead = np.zeros(size, np.int32)
    edges = _runs_of_like_trials(fingerprint, response)
    shared = (len(edges) - 1) * _ALIKE <= size and not sorted_counts.any()
    if shared:
        shared = (responses[0] + responses[1]).max() <= _MOST_UNSORTED
    if shared:
        _add_shared_lead(arms, values, True, edges, arm, response, lead)
    else:
        reporting = np.flatnonzero(arm >= 0)
        _add_sorted_lead(values, sorted_counts, reporting, arm, response, lead)
        _add_recent_lead(values, sorted_counts, responses, reporting, arm, response, lead)
    _add_wins(lead, responses, arm, wins)
    _keep(arms, values, True, fingerprint, responses, arm, response)
    if not shared:
        _merge_recent(values, sorted_counts, responses)


@kernel
def _runs_of_like_trials(fingerprint: Array, response: Floats) -> Array:
    """Return the edges of the runs of neighboring trials that have had the same responses."""
    size = len(response)
    edges = np.zeros(size + 1, np.uintp)
    runs = 1
    for trial in range(1, size):
        if fingerprint[trial] != fingerprint[trial - 1] or response[trial] != response[trial - 1]:
            edges[runs] = trial
            runs += 1
    edges[runs] = size
    return edges[: runs + 1]


@kernel
def _add_shared_lead(
    arms: Array, values: Floats, in_blocks: bool, edges: Array, arm: Array, response: Floats,
    lead: Array,
) -> None:  # fmt: skip
    """Add the lead in each run of like trials, by the responses of the run's first trial."""
    short_lead = np.zeros(len(lead), np.int16)  # twice as many of these fit in a register
    for run in range(len(edges) - 1):
        start, end = edges[run], edges[run + 1]
        new = response[start]
        on_first = on_second = 0
        for earlier in range(len(arms)):
            old_arm = arms[earlier]
            if old_arm[start] < 0:
                break
            if in_blocks:
                old = values[start, on_first if old_arm[start] == 0 else -1 - on_second]
            else:
                old = values[earlier, start]
            on_first += 1 - old_arm[start]
            on_second += old_arm[start]
            sign = np.int16(old < new) - np.int16(old > new)
            for trial in range(start, end):
                arms_differ = np.int8(old_arm[trial] + arm[trial]) == 1
                short_lead[trial] += sign if arms_differ else 0
    lead += short_lead


@kernel
def _add_sorted_lead(
    values: Floats, sorted_counts: Array, reporting: Array, arm: Array, response: Floats,
    lead: Array,
) -> None:  # fmt: skip
    """Add the lead over the other arm's sorted responses."""
    block = values.shape[1]
    flat = values.reshape(-1)
    # The responses below the new one end within `left` places of `at`, in the arm's direction.
    first, at, left, direction = np.empty((4, _IN_STEP), np.intp)
    new = np.empty(_IN_STEP)
    for start in range(0, len(reporting), _IN_STEP):
        trials = reporting[start : start + _IN_STEP]
        longest = 0
        for i, trial in enumerate(trials):
            other_arm = 1 - arm[trial]
            first[i] = at[i] = trial * block + other_arm * (block - 1)
            direction[i] = 1 - 2 * other_arm
            left[i] = sorted_counts[other_arm, trial]
            new[i] = response[trial]
            longest = max(longest, left[i])
        while longest > 1:
            longest -= longest // 2
            for i in range(len(trials)):
                half = left[i] // 2
                jump = half * direction[i]
                # A branch here would be guessed wrongly half of the time.
                at[i] += jump * np.intp(flat[np.uintp(at[i] + jump)] < new[i])
                left[i] -= half
        for i, trial in enumerate(trials):
            count = sorted_counts[1 - arm[trial], trial]
            if count == 0:
                continue
            below = (at[i] - first[i]) * direction[i] + np.intp(flat[at[i]] < new[i])
            not_above = below
            if below < count and flat[first[i] + below * direction[i]] == new[i]:
                not_above = _end_of_tie(flat, first[i], direction[i], below, count)
            lead[trial] += below - (count - not_above)


@kernel
def _end_of_tie(flat: Floats, first: int, direction: int, tied: int, count: int) -> int:
    """Return how many of an arm's `count` sorted responses are not above the one at `tied`."""
    value = flat[first + tied * direction]
    low, high = tied + 1, count
    while low < high:
        middle = (low + high) // 2
        if flat[first + middle * direction] > value:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def _add_recent_lead(
    values: Floats, sorted_counts: Array, responses: Array, reporting: Array, arm: Array,
    response: Floats, lead: Array,
) -> None:  # fmt: skip
    """Add the lead over the other arm's recent responses."""
    block = values.shape[1]
    for trial in reporting:
        other_arm = 1 - arm[trial]
        older, count = sorted_counts[other_arm, trial], responses[other_arm, trial]
        start = older if other_arm == 0 else block - count
        new = response[trial]
        signs = 0.0 * load(_LANE_NUMBERS, 0)
        for done in range(0, count - older, LANES):
            old = read(values, trial, start + done)
            sign = if_less(old, new, 1.0, if_equal(old, new, 0.0, -1.0))
            wanted = float(count - older - done)
            signs = signs + if_less(load(_LANE_NUMBERS, 0), wanted, sign, 0.0)
        lead[trial] += int(total(signs))


@kernel
def _add_wins(lead: Array, responses: Array, arm: Array, wins: Floats) -> None:
    """Of a response's n pairs, its arm wins (n + lead) / 2, and the other arm wins the rest."""
    for trial in range(len(arm)):
        on_first = responses[1, trial] - lead[trial]
        on_second = responses[0, trial] + lead[trial]
        won = on_second if arm[trial] == 1 else on_first
        wins[trial] += 0.5 * won if arm[trial] >= 0 else 0.0


@kernel
def _keep(
    arms: Array, values: Floats, in_blocks: bool, fingerprint: Array, responses: Array, arm: Array,
    response: Floats,
) -> None:  # fmt: skip
    """Put each new response after its arm's recent ones in a block, or else after all others."""
    block = values.shape[1]
    for trial in range(np.uintp(len(arm))):
        mixed = _mix(fingerprint[trial], response[trial])
        fingerprint[trial] = mixed if arm[trial] >= 0 else fingerprint[trial]
    for trial in range(np.uintp(len(arm))):
        if arm[trial] >= 0:
            on_first, on_second = responses[0, trial], responses[1, trial]
            latest = np.uintp(on_first + on_second - 1)
            arms[latest, trial] = arm[trial]
            if in_blocks:
                place = (on_first - 1) * (1 - arm[trial]) + (block - on_second) * arm[trial]
                values[trial, np.uintp(place)] = response[trial]
            else:
                values[latest, trial] = response[trial]


@kernel
def _mix(fingerprint: np.uint64, response: float) -> np.uint64:
    """Return a hash of the responses so far and one more."""
    mixed = (fingerprint ^ np.float64(response).view(np.uint64)) * _MIXER
    return np.uint64((mixed ^ mixed >> np.uint64(32)) * _MIXER + _MIXER)


@kernel
def _merge_recent(values: Floats, sorted_counts: Array, responses: Array) -> None:
    """Merge an arm's recent responses into its sorted ones, wherever it has enough of them."""
    size, block = values.shape
    ranks, rising = np.empty(block), np.empty(block)
    for arm in range(2):
        for trial in range(size):
            older, count = sorted_counts[arm, trial], responses[arm, trial]
            recent = count - older
            if recent * recent < max(4 * count, _FEWEST_MERGED**2):
                continue
            start = older if arm == 0 else block - count
            _sort_few(values[trial, start : start + recent], ranks, rising)
            _merge(values[trial, :: 1 - 2 * arm], older, rising[:recent])
            sorted_counts[arm, trial] = count


@kernel
def _sort_few(values: Floats, ranks: Floats, rising: Floats) -> None:
    """Sort by counting the values below each, which has no branches to guess."""
    for start in range(0, len(values), LANES):
        some = read(values, 0, start)
        below = 0.0 * load(_LANE_NUMBERS, 0)
        for value in values:
            below = below + if_less(0.0 - some, -value, 1.0, 0.0)
        write(ranks, 0, start, below)
    rising[: len(values)] = -math.inf
    for i in range(len(values)):
        rising[int(ranks[i])] = values[i]
    for i in range(1, len(values)):  # tied values took one place, and left the next ones empty
        rising[i] = max(rising[i], rising[i - 1])


@kernel
def _merge(ordered: Floats, count: int, rising: Floats) -> None:
    """Merge `rising` into the first `count` values of `ordered`, from the top down."""
    for i in range(len(rising) - 1, -1, -1):
        new = rising[i]
        while count > 0 and ordered[np.uintp(count - 1)] > new:
            ordered[np.uintp(count + i)] = ordered[np.uintp(count - 1)]
            count -= 1
        ordered[count + i] = new
