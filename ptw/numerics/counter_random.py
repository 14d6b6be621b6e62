"""Counter-based random numbers, for many columns in one compiled call.

Each column has a 64-bit key. A random number is a hash (SplitMix64's) of that key and a counter,
and the counter is made of the call, the row and the attempt that need the number. So a column's
draws depend on no other column, provided that the same calls are made in the same order.
"""

from __future__ import annotations

import math
from types import SimpleNamespace

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.unrolled import (
    WIDTH,
    Table,
    Value,
    columns,
    larger,
    loop,
    smaller,
    unrolled,
    where,
)
from ptw.numerics.variates import exponential, normal

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST_FACTOR = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_FACTOR = np.uint64(0x94D049BB133111EB)
#: A counter is call × _PER_CALL + attempt × _PER_ATTEMPT + row.
_PER_CALL = 2**44
_PER_ATTEMPT = 2**32
#: A uniform number is the middle of one of 2³² equal parts of the interval from 0 to 1.
_PART = 2.0**-32
#: A binomial is found by counting up from 0 once its mean is at most this.
_COUNTABLE = 200
#: Below this, gamma variates are losing their digits to underflow.
_TINY = 1e-280


class CounterRandom:
    """This is a random generator whose arrays have a last axis of `size` columns."""

    def __init__(self, keys: Array) -> None:
        self.keys = keys
        self.size = len(keys)
        self._calls = 0

    @classmethod
    def for_draws(cls, entropy: list[int], trials: Array, draws: range) -> CounterRandom:
        """Return a generator with a column for each of these draws, for one trial after another."""
        seed = np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0]
        return cls(_keys(seed, trials.astype(np.int64), draws.start, len(draws)))

    def next_counter(self) -> int:
        """Reserve counters for a call: the one returned, and those that follow it."""
        self._calls += 1
        return self._calls * _PER_CALL

    def spawn(self) -> CounterRandom:
        """Return a generator for work in which the number of calls depends on the columns."""
        return CounterRandom(_hashes(self.keys, self.next_counter()))

    def uniform(self, shape: tuple[int, ...]) -> Floats:
        """Return numbers strictly between 0 and 1."""
        uniform = np.empty(shape)
        _fill_uniform(self.keys, self.next_counter(), uniform.reshape(-1, self.size))
        return uniform

    def normal(self, shape: tuple[int, ...]) -> Floats:
        """Return standard normal variates."""
        return normal(self.uniform(shape).reshape(-1)).reshape(shape)

    def exponential(self, shape: tuple[int, ...]) -> Floats:
        """Return exponential variates of mean 1."""
        return exponential(self.uniform(shape).reshape(-1)).reshape(shape)

    def gamma(self, shape: Floats) -> Floats:
        """Return a gamma variate of rate 1 for each shape; 0 where that is not above 0."""
        shapes = np.ascontiguousarray(shape, float).reshape(-1, self.size)
        z = self.normal(shapes.shape)
        uniform = self.uniform(shapes.shape)
        return _gammas(shapes, z, uniform, self.keys, self.next_counter()).reshape(shape.shape)

    def dirichlet_weights(self, alpha: Floats) -> Floats:
        """Return weights whose shares along the first axis have a Dirichlet distribution."""
        weights = self.gamma(alpha)
        spare = self.spawn()
        underflow = weights.max(axis=0) < _TINY
        if underflow.any():
            # The shares do not depend on the sum, so they are drawn afresh, as logarithms.
            logs = np.log(spare.gamma(alpha + 1)) - spare.exponential(alpha.shape) / alpha
            weights = np.where(underflow, np.exp(logs - logs.max(axis=0)), weights)
        return weights

    def binomial(self, tries: Array, chance: Floats) -> Array:
        """Return the successes in so many tries. `chance` broadcasts to the shape of `tries`."""
        own = self.spawn()
        uniform = own.uniform(tries.shape)
        left = np.ascontiguousarray(tries, np.int32)
        chance = np.ascontiguousarray(np.broadcast_to(chance, tries.shape), float)
        certain: Array | int = 0
        while left.max(initial=0) > 2 * _COUNTABLE and (large := _is_large(left, chance)).any():
            # Of n uniform numbers, the i-th smallest has a beta distribution. Only those on one
            # side of it are still in doubt (Devroye, 1986, chapter 10).
            rank = np.where(large, (left * chance).astype(np.int32), 0)
            below = own.gamma(rank * 1.0)
            value = below / (below + own.gamma(left + 1.0 - rank))
            reached = value <= chance
            certain = certain + np.where(reached, rank, 0)
            left = np.where(reached, left - rank, rank - 1)
            chance = np.where(reached, chance - value, chance) / np.where(reached, 1 - value, value)
        successes = _count_up(left.reshape(-1), chance.reshape(-1), uniform.reshape(-1))
        return np.asarray(certain + successes.reshape(tries.shape))

    def multinomial(self, tries: Array, weights: Floats) -> Array:
        """Share the tries among the categories, which are the first axis of `weights`."""
        counts = np.empty((len(weights), *tries.shape), np.int32)
        rest = [weights[-1]]
        for weight in weights[-2::-1]:
            rest.insert(0, weight + rest[0])
        for category, weight in enumerate(weights[:-1]):
            counts[category] = self.binomial(tries, weight / np.maximum(rest[category], 1e-300))
            tries = tries - counts[category]
        counts[-1] = tries
        return counts


def _is_large(tries: Array, chance: Floats) -> Array:
    return np.asarray(tries * np.minimum(chance, 1 - chance) > _COUNTABLE)


@kernel
def _hash(key: np.uint64, counter: int) -> np.uint64:
    word = key + np.uint64(counter) * _STEP
    word = (word ^ (word >> np.uint64(30))) * _FIRST_FACTOR
    word = (word ^ (word >> np.uint64(27))) * _SECOND_FACTOR
    return word ^ (word >> np.uint64(31))


@kernel
def uniform_at(key: np.uint64, counter: int) -> float:
    """Return a column's uniform number at a counter."""
    return float(np.int32(_hash(key, counter) >> np.uint64(32)) * _PART + (0.5 + _PART / 2))


def two_uniforms_at(key: Value, counter: Value) -> tuple[Value, Value]:
    """Return two independent uniform numbers from one counter, in an `unrolled` function."""
    word = key + counter * _STEP
    word = (word ^ (word >> 30)) * _FIRST_FACTOR
    word = (word ^ (word >> 27)) * _SECOND_FACTOR
    word = word ^ (word >> 31)
    return _as_uniform(word >> 32), _as_uniform(word & 0xFFFFFFFF)


def _as_uniform(number: Value) -> Value:
    """As the low bits of the float 2²⁰, a 32-bit number counts in parts of 2⁻³²."""
    uniform: Value = (number | np.float64(2**20).view(np.int64)).recast() - (2.0**20 - _PART / 2)
    return uniform


@kernel
def _keys(seed: np.uint64, trials: Array, first: int, draws: int) -> Array:
    keys = np.empty((len(trials), draws), np.uint64)
    for place in range(len(trials)):
        of_trial = _hash(seed, trials[place])
        for draw in range(draws):
            keys[place, draw] = _hash(of_trial, first + draw)
    return keys.reshape(-1)


@kernel
def _hashes(keys: Array, counter: int) -> Array:
    hashes = np.empty_like(keys)
    for column in range(len(keys)):
        hashes[column] = _hash(keys[column], counter)
    return hashes


@kernel
def _fill_uniform(keys: Array, counter: int, uniform: Floats) -> None:
    for row in range(len(uniform)):
        for column in range(len(keys)):
            uniform[row, column] = uniform_at(keys[column], counter + row)


@kernel
def _gammas(shapes: Floats, z: Floats, uniform: Floats, keys: Array, counter: int) -> Floats:
    """Use Marsaglia and Tsang's (2000) method. Its squeeze accepts most, in a vectorized loop."""
    gammas = np.empty(shapes.shape)
    for row in range(len(shapes)):
        for column in range(len(keys)):
            shape = shapes[row, column]
            x = z[row, column]
            root = 1 + x / math.sqrt(9 * shape - 3)
            accepted = (shape >= 1) & (uniform[row, column] < 1 - 0.0331 * (x * x) * (x * x))
            gammas[row, column] = (shape - 1 / 3) * root * root * root if accepted else -1.0
        for column in range(len(keys)):
            if gammas[row, column] < 0:
                first_try = (z[row, column], uniform[row, column])
                shape = shapes[row, column]
                gammas[row, column] = _gamma(shape, first_try, keys[column], counter + row)
    return gammas


@kernel
def _gamma(shape: float, first_try: tuple[float, float], key: np.uint64, counter: int) -> float:
    if not shape > 0:
        return 0.0
    factor = 1.0
    if shape < 1:
        factor = uniform_at(key, counter) ** (1 / shape)
        shape += 1
    x, uniform = first_try
    while True:
        cube = (1 + x / math.sqrt(9 * shape - 3)) ** 3
        if cube > 0 and (
            uniform < 1 - 0.0331 * x**4
            or math.log(uniform) < x * x / 2 + (shape - 1 / 3) * (1 - cube + math.log(cube))
        ):
            return (shape - 1 / 3) * cube * factor
        radius = math.sqrt(-2 * math.log(uniform_at(key, counter + _PER_ATTEMPT)))
        x = radius * math.cos(2 * math.pi * uniform_at(key, counter + 2 * _PER_ATTEMPT))
        counter += 3 * _PER_ATTEMPT
        uniform = uniform_at(key, counter)


@kernel
def _count_up(tries: Array, chance: Floats, uniform: Floats) -> Array:
    successes = np.empty(len(tries), np.int32)
    _count_up_side_by_side(tries, chance, uniform, successes)
    return successes


@unrolled
def _count_up_side_by_side(tries: Table, chance: Table, uniform: Table, successes: Table) -> None:
    """Invert binomial distributions by adding up their masses, from the nearer end."""
    for some in columns(tries, 2 * WIDTH):
        n = tries[some]
        flipped = chance[some] > 0.5
        rarer = where(flipped, chance[some] * -1.0 + 1.0, chance[some])
        commoner = rarer * -1.0 + 1.0
        odds = rarer / commoner
        mean = rarer * n
        sd = (mean * commoner).root()
        # Few go past the first, and under one in 10¹¹ past the second: no uniform number does.
        usual = smaller((mean + sd * 3.0 + 1.0).whole(), n).across(larger)
        farthest = smaller((mean + sd * 7.0 + 12.0).whole(), n)
        state = SimpleNamespace(
            mass=_power(commoner, n), unspent=uniform[some], ratio=odds * n, count=n & 0
        )
        for k in loop(usual, state):
            _count_one(state, k, odds, farthest)
        further = where(state.count.equals(usual), farthest - usual, 0).across(larger)
        for k in loop(further, state):
            _count_one(state, usual + k, odds, farthest)
        successes[some] = where(flipped, n - state.count, state.count)


def _count_one(state: SimpleNamespace, k: Value, odds: Value, farthest: Value) -> None:
    """Spend the mass of k successes, and go on to k + 1 where some of the uniform is left."""
    state.unspent -= state.mass
    passed = (state.unspent > 0.0) & (k < farthest)
    state.count += passed.whole()
    inverse = (k * 0.0 + 1.0) / (k + 1)
    state.mass = where(passed, state.mass * (state.ratio * inverse), 0.0)
    state.ratio -= odds


def _power(base: Value, exponent: Value) -> Value:
    """Raise to a whole power by repeated squaring."""
    state = SimpleNamespace(product=base * 0.0 + 1.0, square=base, exponent=exponent)
    highest = exponent.across(larger) + 0.5
    digits = (highest.recast() >> 52) - 1022  # from the exponent of the float
    for _ in loop(digits, state):
        is_odd = (state.exponent & 1).equals(1)
        state.product = where(is_odd, state.product * state.square, state.product)
        state.square = larger(state.square * state.square, 1e-150)  # subnormal numbers are slow
        state.exponent >>= 1
    product: Value = state.product
    return product
