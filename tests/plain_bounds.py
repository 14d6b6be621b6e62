"""Group sequential bounds, found with none of the code that is tested."""

import numpy as np
from scipy import optimize, stats


def spending_bounds(information, shares, floors=None, past=(), tail=0.025):
    """One-sided bounds of Pocock's type, by SciPy's multivariate normal.

    `shares` of the plan are in at the interim looks, and `floors` are their binding bounds.
    The bounds of the first looks may be given, as `past`.
    """
    spent = np.diff([0, *(tail * np.log1p((np.e - 1) * np.array(shares))), tail])
    information = np.array(information, float)
    ratios = np.minimum.outer(information, information) / np.maximum.outer(information, information)
    floors = [-9] * len(shares) if floors is None else floors
    bounds = list(past) or [stats.norm.isf(spent[0])]
    for k in range(len(bounds), len(spent)):

        def excess(bound, k=k):
            z = stats.multivariate_normal(cov=np.sqrt(ratios[: k + 1, : k + 1]), seed=1)
            z.abseps = 1e-6
            return z.cdf([*bounds, 9], lower_limit=[*floors[:k], bound]) - spent[k]

        bounds.append(optimize.brentq(excess, 1, 4, xtol=1e-5))
    return bounds
