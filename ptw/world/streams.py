"""Random numbers: one SFC64 stream for each trial and purpose.

A stream depends only on the seed, the purpose and the trial's number. So designs meet the same
patients, and results depend on neither the size of a batch nor the number of workers.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any

import numpy as np

from ptw.arrays import Array, Floats, kernel, never_compiled, zeros
from ptw.numerics.unrolled import Columns, Table, Value, columns, larger, unrolled, where
from ptw.parts.counts import arm_type
from ptw.parts.trials import NUMBER, Slot, Trials
from ptw.rules.contract import Rule

#: Each step yields two 32-bit numbers, which stand for the middles of that many equal parts of 0-1.
#: As the low bits of the float 2**20, such a number counts in those parts. That is exact, and
#: unlike a conversion it vectorizes without AVX-512.
_FLOAT, _START = np.float64(2**20).view(np.uint64), 2.0**20 - 2.0**-33
_LOW = 0xFFFFFFFF

Word = np.uint64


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
    FORECAST = 9
    ENDPOINT = 10
    SCREENING = 11


@lru_cache(maxsize=64)
def _key(seed: int, purpose: int, endpoint: str = "") -> Array:
    spawn_key = (purpose, *endpoint.encode())
    return np.random.SeedSequence(seed, spawn_key=spawn_key).generate_state(3, np.uint64)


class Stream:
    """It has one purpose's stream for each trial of a batch. The words travel with the trials."""

    def __init__(self, trials: Trials, seed: int, purpose: Purpose, endpoint: str = "") -> None:
        """An `endpoint` other than the primary has streams of its own, by its name."""
        self._name = Slot[Array](f"stream.{purpose.name}.{endpoint}")
        self._steps = 0  # SFC64's counter, the same in every trial
        words = trials[self._name] = zeros((3, trials.size), np.uint64)
        _seed(_key(seed, int(purpose), endpoint), trials[NUMBER], words)

    def pair(self, trials: Trials) -> Floats:
        """Return two uniform numbers for each trial (2, size), strictly between 0 and 1."""
        self._steps += 1
        out = trials.scratch(self._name, 2)
        _pair(trials[self._name], self._steps, out)
        return out

    def skip(self, trials: Trials, steps: int) -> tuple[Array, int]:
        """Return the words and the counter, for a kernel that takes so many steps itself."""
        self._steps += steps
        return trials[self._name], self._steps - steps

    def pick(self, trials: Trials, chances: Floats) -> Array:
        """Return a row of `chances` for each trial."""
        row = trials.scratch(self._name + ".row", dtype=arm_type(len(chances)))
        _pick(chances, self.pair(trials)[0], row)
        return row

    def hidden(self, trials: Trials, rule: Rule, arm: Array) -> Array:
        """Return the rule's hidden draw in each trial."""
        uniform = self.pair(trials)[0]
        found = None if rule.is_plugin() else rule.hidden_at(trials, arm, uniform)
        return pick(rule.hidden(trials, arm), uniform) if found is None else found

    def treat(
        self, trials: Trials, probabilities: Floats, success: tuple[float, ...], guesses: Floats,
        luck: Floats | None = None,
    ) -> tuple[Array, Array]:  # fmt: skip
        """In one pass, `pick` an arm, draw a binary response, and add up the best guess.

        If given, `luck` is filled with the uniform numbers behind the responses.
        """
        self._steps += 1
        arm = trials.scratch("arm", dtype=np.int8)
        response = trials.scratch("response", dtype=np.int8)
        shares, limits = np.ascontiguousarray(probabilities), limits_of(success)
        _treat(trials[self._name], self._steps, shares, limits, arm, response, guesses, luck)
        return arm, response


class OccasionalStream:
    """This is a stream from which only some trials draw at a time, each at its own pace."""

    def __init__(self, trials: Trials, seed: int, purpose: Purpose) -> None:
        #: (4, size): each trial's three words, and its counter.
        self._state = Slot[Array](f"stream.{purpose.name}")
        state = trials[self._state] = np.zeros((4, trials.size), np.uint64)
        state[:3] = first_words(seed, purpose, trials[NUMBER])

    def pair(self, trials: Trials, columns: Array) -> Floats:
        """Return two uniform numbers for each of these trials (2, columns)."""
        uniforms = np.empty((2, len(columns)))
        _pair_in(trials[self._state], columns, uniforms)
        return uniforms


@kernel
def _pair_in(state: Array, columns: Array, uniforms: Floats) -> None:
    for place, trial in enumerate(columns):
        state[3, trial] += np.uint64(1)
        a, b, c, counter = state[:, trial]
        state[0, trial], state[1, trial], state[2, trial], bits = step_alone(a, b, c, counter)
        uniforms[0, place] = uniform_of(bits >> np.uint64(32))
        uniforms[1, place] = uniform_of(bits)


def first_words(seed: int, purpose: Purpose, numbers: Array) -> Array:
    """Return (3, trials): the words with which these trials' streams begin."""
    words = np.empty((3, len(numbers)), np.uint64)
    _seed(_key(seed, int(purpose)), numbers, words)
    return words


def uniforms_ahead(seed: int, purpose: Purpose, numbers: Array, steps: int, which: int) -> Floats:
    """Return (trials, steps): the first or the second of `Stream.pair`, at each of many steps."""
    uniforms = np.empty((len(numbers), steps))
    _run_ahead(first_words(seed, purpose, numbers), np.uint64(0 if which else 32), uniforms)
    return uniforms


@kernel
def step_alone(a: Word, b: Word, c: Word, counter: int) -> tuple[Word, Word, Word, Word]:
    """Do as `advance` for one trial: return its next three words, and 64 random bits."""
    bits = a + b + np.uint64(counter)
    rotated = c << np.uint64(24) | c >> np.uint64(40)
    return b ^ b >> np.uint64(11), c + (c << np.uint64(3)), rotated + bits, bits


@kernel
def uniform_of(bits: Word) -> float:
    """Return the uniform number that the low 32 bits stand for."""
    return float(np.uint64(bits & np.uint64(_LOW) | _FLOAT).view(np.float64) - _START)


@kernel
def _run_ahead(words: Array, shift: Word, uniforms: Floats) -> None:
    """Take two trials at a time, since each step of one must wait for the step before."""
    for one in range(0, len(uniforms), 2):
        other = min(one + 1, len(uniforms) - 1)
        a, b, c = words[:, one]
        d, e, f = words[:, other]
        row, other_row = uniforms[one], uniforms[other]
        for step in range(len(row)):
            a, b, c, bits = step_alone(a, b, c, step + 1)
            d, e, f, other_bits = step_alone(d, e, f, step + 1)
            row[step], other_row[step] = uniform_of(bits >> shift), uniform_of(other_bits >> shift)


def never_drawn() -> bool:
    """Say whether the first simulation is yet to come, and will leave its kernels on disk."""
    return never_compiled(_seed)


def pick(chances: Floats, uniform: Floats) -> Array:
    """Return the row of `chances` in which each uniform number falls. It uses up `uniform`."""
    row = np.empty(len(uniform), arm_type(len(chances)))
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


def advance(words: list[Value], counter: Value) -> tuple[list[Value], Value]:
    """Take one step of SFC64, and return the next three words and 64 random bits."""
    a, b, c = words
    bits = a + b + counter
    return [b ^ b >> 11, c + (c << 3), (c << 24 | c >> 40) + bits], bits


def uniforms(bits: Value) -> list[Value]:
    return [(half | _FLOAT).recast() - _START for half in (bits >> 32, bits & _LOW)]


def _step(words: Table, some: Columns, counter: Value) -> Value:
    following, bits = advance([words[j, some] for j in range(3)], counter)
    words[0, some], words[1, some], words[2, some] = following
    return bits


@unrolled
def _pair_each(words: Table, counter: Value, out: Table) -> None:
    for some in columns(words):
        out[0, some], out[1, some] = uniforms(_step(words, some, counter))


@kernel
def _pair(*arguments: Any) -> None:
    _pair_each(*arguments)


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


@lru_cache(maxsize=64)
def limits_of(chances: tuple[float, ...]) -> tuple[int, ...]:
    """Return limits that 32 random bits are under just when their uniform is under the chance."""
    return tuple(math.ceil(chance * 2**32 - 0.5) for chance in chances)


def treated(bits: Value, z: list[Value], limits: list[Value]) -> tuple[list[Value], Value, Value]:
    """Return whether the patient is on each arm, whether a success, and the best guess."""
    uniform, limit, top, past = uniforms(bits)[0], limits[0], z[0], []
    for k in range(1, len(z)):
        past.append(uniform >= z[k - 1])
        uniform, limit, top = (
            uniform - z[k - 1],
            where(past[-1], limits[k], limit),
            larger(z[k], top),
        )
    on = [~past[0], *(past[k - 1] ^ past[k] for k in range(1, len(past))), past[-1]]
    return on, bits & _LOW < limit, top


def of_arm(on: list[Value], values: Sequence[Any]) -> Any:
    chosen = values[0]
    for k in range(1, len(on)):
        chosen = where(on[k], values[k], chosen)
    return chosen


@unrolled
def _treat_each(
    words: Table, counter: Value, shares: Table, limits: list[Value], arm: Table, response: Table,
    guesses: Table, luck: Table | None,
) -> None:  # fmt: skip
    arms = range(len(limits))
    for some in columns(words):
        z = [shares[k, some] for k in arms]
        bits = _step(words, some, counter)
        on, response[some], top = treated(bits, z, limits)
        if luck:
            luck[some] = uniforms(bits)[1]
        arm[some] = of_arm(on, arms)
        guesses[some] += top


@kernel
def _treat(*arguments: Any) -> None:
    _treat_each(*arguments)
