"""Futility bounds that spend the type II error (Pampallona, Tsiatis and Kim, 2001).

Under the design's alternative, z has the mean drift × √share. Each futility bound makes the chance
of first stopping there equal the error that is new at that look. The drift is the one at which
this bound meets the bound for benefit at the end, with the looks as planned.
"""

from functools import lru_cache

import numpy as np
from pydantic import Field

from ptw.arrays import Floats
from ptw.keys import Flag, Fraction
from ptw.stopping.spending_shapes import ShapeKeys

#: Bounds are cut to this while the drift is sought, so that their gap is finite.
_FARTHEST = 40.0


class FutilityKeys(ShapeKeys):
    """These are the keys of `futility`, under `spending`."""

    power: Fraction = Field(description="The power that the bounds keep; the rest is spent")
    binding: Flag = Field(True, description="Whether the bounds for benefit may count on them")

    def spent_by(self, share: Floats | float) -> Floats:
        """Return the type II error that is spent once this share of the information is in."""
        return np.asarray(self.spent(1 - self.power, share))


def futility_bound(
    information: Floats, means: Floats, benefit: Floats, futility: Floats, spend: Floats,
    *, in_full: bool = False,
) -> Floats:  # fmt: skip
    """Return the z at the last look whose chance of being the first futility stop is `spend`.

    The arguments are as in `next_bound`. `means` (looks, size) are those of z, and `benefit` and
    `futility` are the earlier looks' bounds.
    """
    from ptw.numerics.boundaries import next_bound

    earlier = means[:-1]
    below = next_bound(information, earlier - futility, earlier - benefit, spend, in_full=in_full)
    return np.asarray(means[-1] - below)


@lru_cache(maxsize=256)
def solve_drift(
    shares: tuple[float, ...], alphas: tuple[float, ...], betas: tuple[float, ...], binding: bool
) -> float:
    """Return the drift, for looks by which these type I and type II errors are spent."""
    from scipy.optimize import brentq
    from scipy.special import ndtri

    from ptw.numerics.boundaries import bounds_in_turn, next_bound

    information = np.array(shares)[:, None]
    alpha_spends = np.diff(alphas, prepend=0)[:, None]
    beta_spends = np.diff(betas, prepend=0)[:, None]
    benefit = bounds_in_turn(information[:, 0], alpha_spends[:, 0])[:, None]
    futility = np.empty_like(benefit)

    def gap_at_the_end(drift: float) -> float:
        means = drift * np.sqrt(information)
        for look in range(len(shares)):
            so_far = information[: look + 1]
            earlier = benefit[:look], futility[:look]
            if binding:
                benefit[look] = next_bound(so_far, *earlier, alpha_spends[look])
            futility[look] = futility_bound(so_far, means[: look + 1], *earlier, beta_spends[look])
            if futility[look, 0] >= benefit[look, 0]:  # no trial goes on
                break
        last = np.clip([futility[look, 0], benefit[look, 0]], -_FARTHEST, _FARTHEST)
        return float(last[0] - last[1]) + (len(shares) - 1 - look)

    # No sequential test needs less drift than the test with one look.
    least = float(-ndtri(alphas[-1]) - ndtri(betas[-1])) - 0.01
    most = least + 1
    while gap_at_the_end(most) < 0 and most < _FARTHEST:
        most += 1
    if gap_at_the_end(most) < 0:  # all the type II error is spent before the end
        return most
    return round(float(brentq(gap_at_the_end, least, most, xtol=1e-7)), 6)
