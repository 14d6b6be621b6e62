"""Many patients in one compiled loop, for a few trials at a time, which stay in the nearest cache.

It does to the last bit what `Stream.treat`, the counts and a rule's `LinearUpdate` do in turn.
"""

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.numerics.lanes import LANES, if_equal, if_less, load, store
from ptw.parts.trials import Trials
from ptw.world.streams import Stream, step

#: Rows of lanes that are taken together.
_ROWS = 4
_TILE = _ROWS * LANES
#: One sum counts an arm's patients, and in these units its successes.
_BITS = 26
_SUCCESS = 2**_BITS


def leap(
    stream: Stream, trials: Trials, shares: Floats, success: Floats, moves: Floats,
    lag: int, successes: Array, guesses: Floats,
) -> None:  # fmt: skip
    """Treat a patient for each row of `moves`, starting from the probabilities `shares`.

    A row says what the response that is then due does: the part of the probabilities that is kept,
    and what its own arm and each other gain, after a failure and then after a success.
    """
    arms, size, (words, counter) = len(shares), trials.size, stream.skip(trials, len(moves))
    padded = (-(-size // _TILE) | 1) * _TILE  # an odd number, or rows would evict each other
    own_words, held = zeros((3, padded), np.uint64), zeros((2 * arms + 1, padded))
    own_words[:, :size], held[:arms, :size], held[-1, :size] = words, shares, guesses
    moving = bool(moves[:, 1:].any())
    _leap(own_words, counter, held, success, moves, moving, zeros((2 + 2 * lag, _TILE)))
    words[:], guesses[:] = own_words[:, :size], held[-1, :size]
    both = held[arms:-1, :size].astype(np.int64)
    trials.assigned += both & (_SUCCESS - 1)
    successes += both >> _BITS
    trials.enrolled += len(moves)


@kernel
def _leap(
    words: Array, counter: int, held: Floats, success: Floats, moves: Floats, moving: bool,
    drawn: Floats,
) -> None:  # fmt: skip
    """`held` has each arm's probability, then each arm's count, and then the guesses.

    `drawn` has two uniforms, and then the arm and result of each patient who waits.
    """
    arms, lag, apart = len(success), len(drawn) // 2 - 1, held.shape[1] // LANES
    for first in range(0, apart, _ROWS):
        for n in range(len(moves)):
            for i in range(_TILE):
                drawn[0, i], drawn[1, i] = step(words, np.uintp(first * LANES + i), counter + n + 1)
            place, keep = 2 * _ROWS * (1 + n % max(lag, 1)), moves[n, 0]
            for i in range(_ROWS):
                row = first + i
                top = load(held, row)
                uniform = load(drawn, i) - top
                on = if_less(uniform, 0.0, 0.0, 1.0)
                chance = if_less(uniform, 0.0, success[0], success[1])
                for k in range(1, arms - 1):
                    share = load(held, k * apart + row)
                    uniform, top = uniform - share, max(share, top)
                    on = if_less(uniform, 0.0, on, k + 1.0)
                    chance = if_less(uniform, 0.0, chance, success[k + 1])
                top = max(load(held, (arms - 1) * apart + row), top)
                store(held, 2 * arms * apart + row, load(held, 2 * arms * apart + row) + top)
                tally = if_less(load(drawn, _ROWS + i), chance, 1.0 + _SUCCESS, 1.0)
                due, result = on, tally
                if lag:
                    due, result = load(drawn, place + i), load(drawn, place + _ROWS + i)
                    store(drawn, place + i, on)
                    store(drawn, place + _ROWS + i, tally)
                own = if_equal(result, 1.0, moves[n, 1], moves[n, 3])
                other = if_equal(result, 1.0, moves[n, 2], moves[n, 4])
                for k in range(arms):
                    at, counted = k * apart + row, load(held, (arms + k) * apart + row)
                    store(held, at + arms * apart, if_equal(on, 1.0 * k, counted + tally, counted))
                    if moving:
                        store(held, at, load(held, at) * keep + if_equal(due, 1.0 * k, own, other))
