"""The posterior of one effect over several strata, whose own posteriors are independent.

Each function gives the probability that the effect is above a cut, for every trial of a batch.
"""

import numpy as np

from ptw.arrays import Array, Floats

#: Edgeworth's series serves while the squared skewness and the excess kurtosis are within this.
_NEARLY_NORMAL = 0.15
#: Otherwise the terms are convolved on so many cells, which span so many SDs of their sum.
_CELLS = 256
_SPAN = 20
#: Trials are integrated so many at a time, which bounds the memory.
_AT_ONCE = 512
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def as_scaled_beta(alpha: Floats, utilities: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return a, b, low and span, such that low + span · Beta(a, b) is a Dirichlet's mean utility.

    `alpha` is (categories, ...). The two have the same mean, variance and skewness, since two
    categories can be given the first three moments of any number of them.
    """
    total = sum(alpha)
    categories = list(zip(alpha / total, utilities, strict=True))
    mean = sum(share * utility for share, utility in categories)
    variance = sum(share * (utility - mean) ** 2 for share, utility in categories)
    shift = sum(share * (utility - mean) ** 3 for share, utility in categories) / variance
    span = np.sqrt(shift**2 + 4 * variance)
    # The smaller share, in a form that does not cancel.
    rarer = 2 * variance / (span * (span + np.abs(shift)))
    higher = np.where(shift > 0, rarer, 1 - rarer)
    lower = np.where(shift > 0, 1 - rarer, rarer)
    return total * higher, total * lower, mean - span * higher, span


def betas_above(a: Floats, b: Floats, weights: Floats, cut: Floats) -> Floats:
    """Return P(Σ weights · Beta(a, b) > cut), from arrays (terms, size); NaN with no weight."""
    from scipy.special import ndtr

    n = a + b
    mean = a / n
    spread = a * b / n**2
    variance = sum(weights**2 * spread / (n + 1))
    sd = np.sqrt(np.where(variance > 0, variance, np.nan))
    unit = weights / sd
    third = 2 * spread * (b - a) / (n * (n + 1) * (n + 2))
    fourth = 6 * spread * ((n + 1) - spread * (5 * n + 6)) / ((n + 1) ** 2 * (n + 2) * (n + 3))
    skewness = sum(unit**3 * third)
    kurtosis = sum(unit**4 * fourth)
    z = (cut - sum(weights * mean)) / sd

    # Cornish and Fisher's form of the series keeps the probability between 0 and 1.
    near = z.clip(-5, 5)
    correction = (
        skewness * (near**2 - 1) / 6
        + kurtosis * (near**3 - 3 * near) / 24
        - skewness**2 * (4 * near**3 - 7 * near) / 36
    )
    above: Floats = ndtr(correction - z)

    # Terms' kurtoses of opposite signs must not pass for none.
    roughness = np.maximum(skewness**2, sum(unit**4 * np.abs(fourth)))
    for some in _in_pieces(np.flatnonzero(roughness > _NEARLY_NORMAL)):
        above[some] = _convolved_above(a[:, some], b[:, some], unit[:, some], z[some])
    return above


def _in_pieces(trials: Array) -> list[Array]:
    return [trials[first : first + _AT_ONCE] for first in range(0, len(trials), _AT_ONCE)]


def _convolved_above(a: Floats, b: Floats, weights: Floats, z: Floats) -> Floats:
    """Return the probability that a sum whose SD is 1 exceeds its mean by `z`."""
    from scipy.special import betainc

    width = _SPAN / _CELLS
    centers = (np.arange(_CELLS) - _CELLS // 2) * width
    inner_edges = centers[1:] - width / 2
    transform = np.ones((len(z), _CELLS // 2 + 1), complex)
    for own_a, own_b, weight in zip(a[..., None], b[..., None], weights[..., None], strict=True):
        at = own_a / (own_a + own_b) + inner_edges / np.where(weight == 0, 1e-12, weight)
        below = betainc(own_a, own_b, at.clip(0, 1))
        below = np.where(weight < 0, 1 - below, below)
        chances = np.diff(below, prepend=0, append=1)
        transform *= np.fft.rfft(np.fft.ifftshift(chances, axes=1))
    chances = np.fft.fftshift(np.fft.irfft(transform), axes=1)

    # Rounding to the cells moves the mean and the variance a little, so the cut moves with them.
    mean = (chances * centers).sum(axis=1)
    variance = (chances * centers**2).sum(axis=1) - mean**2 + width**2 / 12
    cut = mean + z * np.sqrt(variance)
    share_above = ((centers - cut[:, None]) / width + 0.5).clip(0, 1)
    return np.asarray((chances * share_above).sum(axis=1).clip(0, 1))


def log_hazard_ratio_above(events: Floats, exposure: Floats, cut: float) -> Floats:
    """Return P(log(second arm's hazard / first's) > cut), from arrays (2, strata, size).

    The ratio is the same in all strata, each of which has a constant hazard of its own. All the
    priors are flat on the log scale, and any other comes in as events and exposure. With the
    strata's hazards integrated out, the log ratio x has the log-concave density
    Π pₛ^d₁ₛ (1 − pₛ)^d₀ₛ, where logit pₛ = x + log(T₁ₛ / T₀ₛ). It is NaN if that is improper.
    """
    compared = (exposure > 0).all(axis=0)
    events = np.where(compared, events, 0.0)
    offsets = np.log(np.where(compared, exposure[1], 1.0) / np.where(compared, exposure[0], 1.0))
    above = np.full(events.shape[-1], np.nan)
    for some in _in_pieces(np.flatnonzero((events.sum(axis=1) > 0).all(axis=0))):
        above[some] = _integrated_above(events[..., some], offsets[:, some], cut)
    return above


def _integrated_above(events: Floats, offsets: Floats, cut: float) -> Floats:
    from scipy.special import expit

    pooled = events[0] + events[1]
    control, treated = sum(events[0]), sum(events[1])
    # The mode is where the treatment's events are as expected, and these ends bracket it.
    low = np.log(treated / control) - offsets.max(axis=0)
    high = np.log(treated / control) - offsets.min(axis=0)
    for _ in range(20):
        mode = (low + high) / 2
        too_high = sum(pooled * expit(mode + offsets)) > treated
        low = np.where(too_high, low, mode)
        high = np.where(too_high, mode, high)
    share = expit(mode + offsets)
    sd = np.minimum(1 / np.sqrt(sum(pooled * share * (1 - share))), 1)

    def log_density(x: Floats) -> Floats:
        strata = zip(events[1, ..., None], pooled[..., None], offsets[..., None], strict=True)
        return np.asarray(sum(own * x - n * np.logaddexp(0, x + at) for own, n, at in strata))

    def integral(start: Floats, end: Floats) -> Floats:
        """Integrate over u, where x = mode + sd · sinh(u), since the tails are exponential."""
        half = (end - start)[:, None] / 2
        u = start[:, None] + half * (_NODES + 1)
        x = mode[:, None] + sd[:, None] * np.sinh(u)
        height = np.exp(log_density(x) - log_density(mode[:, None]))
        return np.asarray((half * _WEIGHTS * height * np.cosh(u)).sum(axis=1))

    reach = np.arcsinh(12 + 40 / (np.minimum(control, treated) * sd))
    middle = np.arcsinh((cut - mode) / sd).clip(-reach, reach)
    above = integral(middle, reach)
    return np.asarray(above / (above + integral(-reach, middle)))
