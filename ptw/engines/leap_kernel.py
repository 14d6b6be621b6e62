"""The compiled loop of a leap. It takes a few trials at a time, which stay in registers.

It does to the last bit what `Stream.treat`, `Timing`, `OtherResponses`, the counts, the pending
responses and a rule's `LinearUpdate` do in turn.
"""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.engines.calendars.time_queue import entry_of, least_entry, sort_in, unpacked
from ptw.numerics.binary_copula import BinaryCopula, succeeds
from ptw.numerics.unrolled import (
    WIDTH,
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
from ptw.numerics.variates import minus_log
from ptw.parts.trials import Trials
from ptw.world.streams import Stream, advance, limits_of, of_arm, treated, uniforms

#: One sum counts an arm's patients, and from this bit up its successes.
_BITS = 32


class Clocks(NamedTuple):
    """A leap needs these where times are drawn. The last five are a `LinearTiming`."""

    words: Any
    counter: Any
    #: (size,): the count of patients expected by the next arrival, and the last response so far.
    arrival_count: Any
    duration: Any
    ticks_per_unit: Any
    rate: Any
    poisson: Any
    exponential: Any
    bases: Any
    scales: Any


class OtherEndpoint(NamedTuple):
    """A leap needs this of each endpoint but the primary: its stream, chances and counts."""

    words: Any
    counter: Any
    copula: BinaryCopula
    assigned: Any
    successes: Any


def treat_many(
    stream: Stream, trials: Trials, shares: Floats, success: tuple[float, ...], moves: Floats,
    lag: int, successes: Array, guesses: Floats, clocks: Clocks | None,
    others: tuple[OtherEndpoint, ...],
) -> None:  # fmt: skip
    """Treat a patient for each row of `moves`, starting from the probabilities `shares`.

    A row says what a response does: the part of the probabilities that is kept, and what its own
    arm and each other gain, after a failure and then after a success. The response is the one that
    is due after that patient, or with `clocks` the one that is heard in that place.
    """
    patients, moving, waiting = len(moves), moves[:, 1:].any(), None
    if moving and clocks:
        waiting = zeros((patients, WIDTH), np.int64)
    elif moving and lag:
        waiting = np.zeros((lag, len(success) + 1, WIDTH), bool)
    _leap(
        *stream.skip(trials, patients), patients, np.ascontiguousarray(shares), limits_of(success),
        moves if moving else None, waiting, clocks, trials.assigned, successes, guesses, others,
    )  # fmt: skip
    trials.enrolled += patients


@unrolled
def _treat_all(
    words: Table, counter: Value, patients: Value, shares: Table, limits: list[Value],
    moves: Table | None, waiting: Table | None, clocks: Clocks | None, assigned: Table,
    successes: Table, guesses: Table, others: list[OtherEndpoint],
) -> None:  # fmt: skip
    arms = range(len(limits))
    for some in columns(words):
        own = SimpleNamespace(words=[words[j, some] for j in range(3)], guesses=guesses[some])
        own.z, own.counts = [shares[k, some] for k in arms], [own.words[0] & 0] * len(arms)
        own.other_words = [other.words[j, some] for other in others for j in range(3)]
        own.other_successes = own.counts * len(others)
        if clocks:
            own.timing = [clocks.words[j, some] for j in range(3)]
            own.count, own.duration = clocks.arrival_count[some], clocks.duration[some]
            own.arrival = own.count / clocks.rate
            own.length, own.depth = own.counts[0], counter & 0
            _draw(own, clocks, clocks.counter + 1)
        for n in loop(patients, own):
            own.words, bits = advance(own.words, counter + n + 1)
            on, won, top = treated(bits, own.z, limits)
            own.guesses += top
            tally = where(won, 1 + (1 << _BITS), 1)
            own.counts = [where(on[k], own.counts[k] + tally, own.counts[k]) for k in arms]
            for place, other in enumerate(others):
                _count_other(own, place, other, n, on, uniforms(bits)[1])
            known = _times(own, clocks, n, on) if clocks else None
            if moves and waiting and clocks and known is not None:
                least = least_entry(known, clocks.ticks_per_unit)
                entry = entry_of(least, n, of_arm(on, arms), won)
                until = least_entry(own.arrival, clocks.ticks_per_unit)
                _exchange(own, waiting, Columns(0, some.width), entry, until, moves, n)
            elif moves:
                if waiting:
                    *on, won = _swap(waiting, Columns(0, some.width), n, [*on, won])
                own.z = _moved(own.z, moves, n, on, won)
        for j in range(3):
            words[j, some] = own.words[j]
        guesses[some] = own.guesses
        for k in arms:
            assigned[k, some] += own.counts[k] & (1 << _BITS) - 1
            successes[k, some] += own.counts[k] >> _BITS
        for place, other in enumerate(others):
            for j in range(3):
                other.words[j, some] = own.other_words[3 * place + j]
            for k in arms:
                other.assigned[k, some] += own.counts[k] & (1 << _BITS) - 1
                other.successes[k, some] += own.other_successes[len(arms) * place + k]
        if clocks:  # the trial is over, so their other arrays are not read again
            clocks.duration[some] = own.duration


def _count_other(
    own: SimpleNamespace, place: int, other: OtherEndpoint, n: Value, on: list[Value], luck: Value
) -> None:
    """Draw and count the patient's response on the endpoint at this place among the others."""
    words = slice(3 * place, 3 * place + 3)
    own.other_words[words], bits = advance(own.other_words[words], other.counter + n + 1)
    won = succeeds(other.copula, of_arm(on, range(len(on))), luck, uniforms(bits)[0])
    for k in range(len(on)):
        own.other_successes[len(on) * place + k] += (on[k] & won).whole()


def _moved(z: list[Value], moves: Table, row: Value, on: list[Value], won: Value) -> list[Value]:
    """Return the arms' probabilities after one response."""
    own, other = (where(won, moves[row, k + 2], moves[row, k]) for k in (1, 2))
    return [z[k] * moves[row, 0] + where(on[k], own, other) for k in range(len(z))]


def _swap(ring: Table, some: Columns, n: Value, truths: list[Value]) -> list[Value]:
    """Put a patient's arm and response in a ring, and return those that are now due."""
    due = [ring[n % ring.shape[0], k, some] for k in range(len(truths))]
    for k, truth in enumerate(truths):
        ring[n % ring.shape[0], k, some] = truth
    return due


def _draw(own: SimpleNamespace, clocks: Clocks, counter: Value) -> None:
    """Draw the next patient's wait and gap."""
    own.timing, bits = advance(own.timing, counter)
    for_wait, for_gap = uniforms(bits)
    drawn = SimpleNamespace(wait=for_wait * 2.0 - 1.0, gap=for_gap * 0.0 + 1.0)
    for _ in loop(clocks.exponential, drawn):  # once or never
        drawn.wait = minus_log(for_wait)
    for _ in loop(clocks.poisson, drawn):
        drawn.gap = minus_log(for_gap)
    own.wait, own.gap = drawn.wait, drawn.gap


def _times(own: SimpleNamespace, clocks: Clocks, n: Value, on: list[Value]) -> Value:
    """Return when this patient's response comes, and go on to the next patient's arrival."""
    wait = of_arm(on, clocks.bases) + of_arm(on, clocks.scales) * own.wait
    known: Value = larger(wait, 0.0) + own.arrival
    own.duration = larger(known, own.duration)
    own.count += own.gap
    own.arrival = own.count / clocks.rate
    _draw(own, clocks, clocks.counter + n + 2)  # a patient ahead, so that none waits for a log
    return known


def _exchange(
    own: SimpleNamespace, queue: Table, some: Columns, entry: Value, until: Value, moves: Table,
    n: Value,
) -> None:  # fmt: skip
    """Queue the entry as `TimeQueue` does, latest first, and hear those that are due.

    An entry that has p later ones before it is response n − p of its trial, so all trials make the
    same move at one place. Entries that were heard stay, since they sink below all that wait.
    """
    left = sort_in(queue, some, own.depth, entry, until)
    for back in loop(own.depth + 1 - left.across(smaller), own):
        place = own.depth - back
        held = queue[place, some]
        due = (held < until) & (own.length >= place)
        moved = _moved(own.z, moves, n - place, *unpacked(held, len(own.z)))
        own.z = [where(due, moved[k], own.z[k]) for k in range(len(moved))]
    own.length, own.depth = left, left.across(larger)


@kernel
def _leap(*arguments: Any) -> None:
    _treat_all(*arguments)
