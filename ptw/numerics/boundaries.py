"""Group sequential bounds that spend a given error (Lan and DeMets, 1983).

From look to look we carry g(z), the null chance that a trial whose statistic is now z has not
stopped before. Even grids integrate it quickly (`boundary_grid.py`). They decline looks that are
very close, and bounds that very few trials come near; those go to panels (`boundary_panels.py`).
Either way the bound is good to 0.00001, given the earlier ones, and depends on no other trial.
Panels take about fifty times as long, and usually give two more digits.

Every bound is found from the first look on, since a test may revise its earlier information. Under
a drift, subtract each look's mean z from its bounds. For a lower bound, negate and swap them.
"""

import numpy as np

from ptw.arrays import Floats
from ptw.numerics.boundary_grid import bounds_on_grids
from ptw.numerics.boundary_looks import CLOSED, EarlierLooks, earlier_looks
from ptw.numerics.boundary_panels import bounds_on_panels
from ptw.numerics.shortcuts import find_repeats


def next_bound(
    information: Floats, bounds: Floats, floors: Floats, spend: Floats, *, in_full: bool = False
) -> Floats:
    """Return the z bound at the last look whose null chance of being the first crossed is `spend`.

    `information` is (looks, size), on any scale; where it falls, it counts as unchanged. `bounds`
    and `floors` are (looks − 1, size): the upper and the binding lower bounds of the earlier looks,
    infinite for none. The answer is +inf if `spend` ≤ 0, and −inf if too few trials go on.
    With `in_full`, every bound is found on panels.
    """
    from scipy.special import ndtri

    looks = len(information)
    table = np.vstack([information, bounds, floors, spend], dtype=float)
    firsts, kinds = find_repeats(np.ascontiguousarray(table).view(np.int64))
    table = table.take(firsts, axis=1)
    known = np.isfinite(table[:looks]).all(axis=0) & ~np.isnan(table).any(axis=0)
    found: Floats = np.where(known, -ndtri(table[-1].clip(0, 1)), np.nan)
    finite = np.flatnonzero(np.isfinite(found))
    table = table.take(finite, axis=1)
    information, bounds, floors = np.split(table[:-1], [looks, 2 * looks - 1])
    earlier = earlier_looks(information, bounds, floors, table[-1])
    found[finite] = _allowing_for(earlier, table[-1], found[finite], in_full)
    return found[kinds]


def bounds_in_turn(information: Floats, spends: Floats) -> Floats:
    """Return the bounds of one trial's looks, which spend these errors and have no lower bound."""
    bounds = np.empty((len(spends), 1))
    for look in range(len(spends)):
        no_floors = np.full((look, 1), -np.inf)
        so_far = information[: look + 1, None]
        bounds[look] = next_bound(so_far, bounds[:look], no_floors, spends[look : look + 1])
    return bounds[:, 0]


def _allowing_for(earlier: EarlierLooks, spend: Floats, alone: Floats, in_full: bool) -> Floats:
    """Return the bounds, given those that would spend as much `alone`, with no earlier look."""
    found = np.where(earlier.counts == CLOSED, -np.inf, alone)
    pending = np.flatnonzero(earlier.counts > 0)
    methods = [bounds_on_panels] if in_full else [bounds_on_grids, bounds_on_panels]
    for integrate in methods:
        if len(pending):
            found[pending] = integrate(pending, *earlier, spend, alone)
            pending = pending[np.isnan(found[pending])]
    return found
