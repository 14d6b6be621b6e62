"""Posteriors of the arms, and probabilities about them by scipy's adaptive quadrature."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import integrate, interpolate, special

from twin.inference import posterior
from twin.rules import mean

remembered = lru_cache(maxsize=100_000)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)


class Beta(NamedTuple):
    a: float
    b: float

    @property
    def center(self):
        return self.a / (self.a + self.b)

    @property
    def variance(self):
        return self.a * self.b / (self.a + self.b) ** 2 / (self.a + self.b + 1)

    def below(self, x):
        return special.betainc(self.a, self.b, x) if 0 < x < 1 else float(x >= 1)

    def average(self, f, margin=0):
        """The mean of f, which may have corners a margin from either end.

        It is taken over the angle whose squared sine is x, where Jeffreys' density has no pole.
        """
        a, b, constant = self.a, self.b, math.log(2) - special.betaln(self.a, self.b)

        def weighted(angle):
            sine, cosine = math.sin(angle), math.cos(angle)
            log_density = constant + (2 * a - 1) * math.log(sine) + (2 * b - 1) * math.log(cosine)
            return f(sine * sine) * math.exp(log_density)

        cuts = [abs(margin), 1 - abs(margin)] if margin else []
        if a + b > 50:  # a narrow peak could be missed
            cuts += list(special.betaincinv(a, b, [1e-12, 0.5, 1 - 1e-12]))
        cuts = [math.asin(math.sqrt(x)) for x in cuts] or None
        return integrate.quad(weighted, 0, math.pi / 2, points=cuts, epsabs=1e-9, epsrel=0)[0]


class Normal(NamedTuple):
    center: float
    variance: float

    def below(self, x):
        return math.erfc((self.center - x) / math.sqrt(2 * self.variance)) / 2

    def average(self, f, margin=0):
        """Coarse, since normal outcomes are only ever simulated."""
        sd = math.sqrt(self.variance)

        def weighted(z):
            return f(self.center + sd * z) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

        return integrate.quad(weighted, -6, 6, epsabs=1e-4, epsrel=0)[0]


class MeanUtility(NamedTuple):
    """Under a Dirichlet law of whole numbers, the density of the mean utility is a B-spline.

    Its knots are the utilities, each as many times as its parameter (Curry and Schoenberg, 1966).
    """

    knots: tuple

    @property
    def center(self):
        return mean(self.knots)

    @property
    def variance(self):
        return np.var(self.knots) / (len(self.knots) + 1)

    def below(self, x):
        _, distribution = splines(self.knots)
        return distribution(np.clip(x, self.knots[0], self.knots[-1]))

    def average(self, f, margin=0):
        """Return the mean of f by Gauss's rule, between the points where f may have corners."""
        density, _ = splines(self.knots)
        cuts = np.add.outer(np.unique(self.knots), [-margin, 0, margin])
        cuts = np.unique(np.clip(cuts, self.knots[0], self.knots[-1]))
        halves = np.diff(cuts)[:, None] / 2
        x = cuts[:-1, None] + halves * (1 + NODES)
        return float(np.sum(halves * WEIGHTS * density(x) * f(x)))


@remembered
def splines(knots):
    """Return the density and the distribution function."""
    basis = interpolate.BSpline.basis_element(knots)
    height = (len(knots) - 1) / (knots[-1] - knots[0])
    integral = basis.antiderivative()
    start = integral(knots[0])
    return lambda x: height * basis(x), lambda x: height * (integral(x) - start)


def mean_utility(utilities, responses, prior):
    assert all(isinstance(weight, int) for weight in prior), "the twin needs a whole prior"
    knots = [u for u, weight in zip(utilities, prior, strict=True) for _ in range(weight)]
    return MeanUtility(tuple(sorted(knots + responses)))


def posteriors(protocol, responses, priors, variance):
    """One for each arm; None where a normal arm has fewer than two responses."""
    if protocol.binary:
        return [Beta(*posterior(ys, prior)) for ys, prior in zip(responses, priors, strict=True)]
    if protocol.ordinal:
        arms = zip(responses, priors, strict=True)
        return [mean_utility(protocol.utilities, ys, prior) for ys, prior in arms]
    centers = [mean(ys or [0]) for ys in responses]
    squares = [sum((y - centers[k]) ** 2 for y in ys) for k, ys in enumerate(responses)]
    freedom = sum(len(ys) - 1 for ys in responses if ys)

    def normal(k, n):
        if variance == "separate":
            return Normal(centers[k], squares[k] / (n - 1) / (n - 1))
        return Normal(centers[k], sum(squares) / freedom / n)

    return [normal(k, len(ys)) if len(ys) > 1 else None for k, ys in enumerate(responses)]


@remembered
def highest(own, others):
    return own.average(lambda x: math.prod(other.below(x) for other in others))


@remembered
def lowest(own, others):
    return own.average(lambda x: math.prod(1 - other.below(x) for other in others))


@remembered
def beats(own, other, margin):
    return own.average(lambda x: other.below(x - margin), margin)


@remembered
def lowest_and_near(own, others, margin):
    """The probability that `own` is the lowest, and no other is more than the margin above it."""

    def near(x):
        return math.prod(other.below(x + margin) - other.below(x) for other in others)

    return own.average(near, margin)


def against_the_rest(probability, laws, *more):
    return [
        probability(own, tuple(sorted(laws[:k] + laws[k + 1 :])), *more)
        for k, own in enumerate(laws)
    ]


def all_within(laws, margin):
    return sum(against_the_rest(lowest_and_near, laws, margin))
