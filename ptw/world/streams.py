"""Random numbers: one SFC64 stream for each trial and purpose.

A stream depends only on the seed, the purpose and the trial's number. So designs meet the same
patients, and results depend on neither the size of a batch nor the number of workers.
"""

from enum import IntEnum
from functools import lru_cache

import numpy as np

from ptw.arrays import Array, Floats, kernel, zeros
from ptw.parts.trials import NUMBER, Slot, Trials

#: Each step yields two 32-bit numbers, which stand for the middles of that many equal parts of 0-1.
#: As the low bits of the float 2**20, such a number counts in those parts. That is exact, and
#: unlike a conversion it vectorizes without AVX-512.
_FLOAT, _START = np.float64(2**20).view(np.uint64), 2.0**20 - 2.0**-33
_LOW = np.uint64(0xFFFFFFFF)


class Purpose(IntEnum):
    """Results of a given seed depend on these numbers: add to them, but never change one."""

    PATIENT = 0
    HIDDEN = 1
    TIMING = 2
    DROPOUT = 3
    COVARIATES = 4
    PRIOR = 5
    RESAMPLE = 6
    RESAMPLE_HIDDEN = 7
    EARLY = 8


@lru_cache(maxsize=64)
def _key(seed: int, purpose: int) -> Array:
    return np.random.SeedSequence(seed, spawn_key=(purpose,)).generate_state(3, np.uint64)


class Stream:
    """The streams of one purpose in a batch. Their words travel with the trials."""

    def __init__(self, trials: Trials, seed: int, purpose: Purpose) -> None:
        self._name = Slot[Array](f"stream.{purpose.name}")
        self._steps = 0  # SFC64's counter, the same in every trial
        words = trials[self._name] = zeros((3, trials.size), np.uint64)
        _seed(_key(seed, int(purpose)), trials[NUMBER], words)

    def pair(self, trials: Trials) -> Floats:
        """(2, size): two uniforms for each trial, strictly between 0 and 1."""
        self._steps += 1
        out = trials.scratch(self._name, 2)
        _pair(trials[self._name], self._steps, out)
        return out

    def skip(self, trials: Trials, steps: int) -> tuple[Array, int]:
        """The words and the counter, for a kernel that takes so many steps itself."""
        self._steps += steps
        return trials[self._name], self._steps - steps

    def pick(self, trials: Trials, chances: Floats) -> Array:
        """(size,): a row of `chances` for each trial."""
        row = trials.scratch(self._name + ".row", dtype=np.int8)
        _pick(chances, self.pair(trials)[0], row)
        return row

    def treat(
        self, trials: Trials, probabilities: Floats, success: tuple[float, ...], guesses: Floats
    ) -> tuple[Array, Array]:
        """The hot path: `pick` an arm, get a binary response, and add up the best guess."""
        self._steps += 1
        arm = trials.scratch("arm", dtype=np.int8)
        response = trials.scratch("response", dtype=np.int8)
        _treat(trials[self._name], self._steps, probabilities, success, arm, response, guesses)
        return arm, response


def pick(chances: Floats, uniform: Floats) -> Array:
    """(size,): the row of `chances` in which each uniform falls. It uses up `uniform`."""
    row = np.empty(len(uniform), np.int8)
    _pick(chances, uniform, row)
    return row


@kernel
def _seed(key: Array, numbers: Array, words: Array) -> None:
    """Word j of trial n is output n of a SplitMix64 generator that starts at key[j]."""
    for j in range(3):
        word, start = words[j], key[j]
        for trial in range(len(numbers)):
            x = start + np.uint64(numbers[trial]) * np.uint64(0x9E3779B97F4A7C15)
            x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            word[trial] = x ^ (x >> np.uint64(31))


@kernel
def step(words: Array, trial: int | np.uintp, counter: int) -> tuple[float, float]:
    a, b, c = words[0, trial], words[1, trial], words[2, trial]
    bits = a + b + np.uint64(counter)
    words[0, trial] = b ^ (b >> np.uint64(11))
    words[1, trial] = c + (c << np.uint64(3))
    words[2, trial] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    high, low = np.uint64(bits >> np.uint64(32) | _FLOAT), np.uint64(bits & _LOW | _FLOAT)
    return high.view(np.float64) - _START, low.view(np.float64) - _START


@kernel
def _pair(words: Array, counter: int, out: Floats) -> None:
    for trial in range(out.shape[1]):
        out[0, trial], out[1, trial] = step(words, trial, counter)


# A uniform is at least 1e-10 from 0 and 1, so rounding in the sum never reaches a row of chance 0.
@kernel
def _pick(chances: Floats, uniform: Floats, row: Array) -> None:
    for trial in range(len(row)):
        row[trial] = 0
    for k in range(len(chances) - 1):
        chance = chances[k]
        for trial in range(len(row)):
            uniform[trial] -= chance[trial]
            row[trial] += uniform[trial] >= 0


@kernel
def _treat(
    words: Array,
    counter: int,
    probabilities: Floats,
    success: tuple[float, ...],
    arm: Array,
    response: Array,
    guesses: Floats,
) -> None:
    for trial in range(len(arm)):
        uniform, luck = step(words, trial, counter)
        top = probabilities[0, trial]
        uniform -= top
        on, chance = 0, success[0]
        for k in range(1, len(success)):  # a tuple's length is a constant, so this unrolls
            past = uniform >= 0
            on += past
            chance = success[k] if past else chance
            probability = probabilities[k, trial]
            uniform -= probability
            top = probability if probability > top else top
        arm[trial], response[trial] = on, luck < chance
        guesses[trial] += top
