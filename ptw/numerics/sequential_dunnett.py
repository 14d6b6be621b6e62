"""Dunnett's method over several looks: the error of one treatment that gives a familywise error.

Once that error is known, a treatment's bounds are those of a trial with no other treatment.

At one look it follows from an integral over the control's z. Over several looks it is a little
less, since treatments that cross at different looks have less in common. Given the control's whole
path the treatments are independent, so that loss is an integral over the path, which is taken on
fixed points. It costs milliseconds, and so is found once, for the looks as planned. It is nearly in
proportion to how far apart the crossings are `scattered`, which carries it to each trial's own
looks.
"""

from functools import lru_cache

import numpy as np

from ptw.arrays import Floats
from ptw.numerics.boundaries import bounds_in_turn
from ptw.numerics.largest_normal import even_points

_PATHS = 8192
#: A look by which less familywise error is spent than this has too little to measure a loss.
_LEAST_ERROR = 1e-9
#: The grid of a treatment's own noise reaches so many SDs below 0, and above.
_LOWEST, _HIGHEST = -5.0, 8.5


class SequentialDunnett:
    """It converts the familywise errors of one side to those of each treatment."""

    def __init__(self, treatments: int, correlation: float, shares: Floats, errors: Floats) -> None:
        """The planned looks have these `shares` of the information, and have spent `errors`."""
        self._family = (treatments, correlation)
        self._planned_errors, self._rates = _rates_of_loss(
            treatments, correlation, tuple(shares), tuple(errors)
        )

    def own_error(self, information: Floats, spends: Floats) -> Floats:
        """Return the chance that one treatment may have had of crossing, by the last look.

        Both arrays have the looks first. `spends` has the familywise error that is new at each.
        """
        familywise = spends.sum(axis=0)
        rate = np.interp(familywise, self._planned_errors, self._rates)
        loss = rate * scattered(information, spends)
        return _at_one_look(*self._family, familywise * np.exp(-loss))


def scattered(information: Floats, spends: Floats) -> Floats:
    """Return 1 less the mean correlation of two looks, each drawn in proportion to its spending."""
    total = earlier = together = np.zeros(spends.shape[1:])
    for root, spend in zip(np.sqrt(information), spends, strict=True):
        together = together + spend * (spend + 2 * earlier / np.maximum(root, 1e-150))
        earlier = earlier + spend * root
        total = total + spend
    return np.where(total > 1e-100, 1 - together / np.maximum(total, 1e-100) ** 2, 0.0).clip(0, 1)


def _any_of(treatments: int, chance: Floats) -> Floats:
    """Return the chance that some of these independent treatments crosses."""
    return np.asarray(-np.expm1(treatments * np.log1p(-np.minimum(chance, 1 - 1e-16))))


@lru_cache(maxsize=64)
def _table_of_one_look(treatments: int, correlation: float) -> tuple[Floats, Floats]:
    """Return rising logs of the familywise error, and one treatment's error as a share of each."""
    from scipy.special import ndtr

    bounds = np.arange(12, -4, -0.04)
    control = np.arange(-8, 16, 0.1)
    weights = 0.1 * np.exp(-0.5 * control**2) / np.sqrt(2 * np.pi)
    crossing = ndtr((np.sqrt(correlation) * control - bounds[:, None]) / np.sqrt(1 - correlation))
    familywise = (_any_of(treatments, crossing) * weights).sum(axis=1)
    own = (crossing * weights).sum(axis=1)
    return np.log(familywise), own / familywise


def _at_one_look(treatments: int, correlation: float, familywise: Floats) -> Floats:
    """Return one treatment's error in Dunnett's test at this level."""
    logs, shares = _table_of_one_look(treatments, correlation)
    return np.asarray(familywise * np.interp(np.log(np.maximum(familywise, 1e-300)), logs, shares))


@lru_cache(maxsize=256)
def _rates_of_loss(
    treatments: int, correlation: float, shares: tuple[float, ...], errors: tuple[float, ...]
) -> tuple[Floats, Floats]:
    """Return the errors spent by some planned looks, and each one's loss over its scatter."""
    counted = np.array(errors) > _LEAST_ERROR
    information, spent = np.array(shares)[counted], np.array(errors)[counted]
    spends = np.diff(spent, prepend=0)
    scatter = np.array([scattered(information[:k], spends[:k]) for k in range(1, len(spent) + 1)])
    measurable = scatter > 1e-3
    if not measurable.any():  # the plan is as good as one look, but a trial may stray from it
        level = max(errors[-1], 1e-6)
        return _rates_of_loss(treatments, correlation, (0.5, 1.0), (level / 2, level))
    own = _at_one_look(treatments, correlation, spent)
    losses = _losses(treatments, correlation, information, own)
    # Rounding keeps the rates from depending on the linear algebra library.
    return spent[measurable], (losses[measurable] / scatter[measurable]).round(5)


def _losses(treatments: int, correlation: float, information: Floats, own: Floats) -> Floats:
    """Return, by look, the log of the familywise error over what it would be at one look.

    Each treatment's error by then is `own`. Both familywise errors are taken on the same paths and
    grid, so that most of their error cancels.
    """
    from scipy.special import ndtri

    bounds = bounds_in_turn(information, np.diff(own, prepend=0).clip(0))
    alone = -ndtri(own)
    control, weights = _control_paths(information, np.sqrt(correlation) * alone)
    links = np.sqrt(information[:-1] / information[1:])
    spacing = np.clip(0.8 * np.sqrt(1 - links.max() ** 2), 0.05, 0.15)
    noise = np.arange(_LOWEST, _HIGHEST, spacing)
    density = np.exp(-0.5 * noise**2)
    density /= density.sum()

    def beyond(bound: float, look: int) -> Floats:
        """Return (paths, nodes): the part of each node's cell in which a z passes the bound."""
        edge = (bound - np.sqrt(correlation) * control[look]) / np.sqrt(1 - correlation)
        return np.asarray((noise / spacing + 0.5 - edge[:, None] / spacing).clip(0, 1))

    def times_as_likely(crossed: Floats) -> float:
        chance = crossed @ density
        return float(weights @ _any_of(treatments, chance) / (weights @ chance))

    losses = np.zeros(len(own))
    # The chance that a treatment has crossed, given the control's path and its own noise now.
    crossed = beyond(bounds[0], 0)
    for look, link in enumerate(links, 1):
        exponents = -0.5 * (noise[:, None] - link * noise) ** 2 / max(1 - link**2, 1e-12)
        step_back = np.exp(np.maximum(exponents - exponents.max(axis=0), -60))
        crossed = crossed @ (step_back / step_back.sum(axis=0))
        crossed += (1 - crossed) * beyond(bounds[look], look)
        losses[look] = np.log(times_as_likely(crossed) / times_as_likely(beyond(alone[look], look)))
    return losses


def _control_paths(information: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Return the control's part of z (looks, paths), and the weights of those paths.

    Few paths bring a crossing, so each is moved toward the target of one look, and weighted for it.
    """
    from scipy.special import ndtri

    roots = np.sqrt(information)
    correlations = np.minimum.outer(roots, roots) / np.maximum.outer(roots, roots)
    points = even_points(len(roots) + 1, _PATHS)
    # The first coordinates are the most even, so they go to the main components of the path.
    variances, components = np.linalg.eigh(correlations)
    components *= np.where(components[-1] < 0, -1, 1)
    factor = (components * np.sqrt(variances.clip(0)))[:, ::-1]
    aimed_at = (points[0] * len(roots)).astype(int)
    paths = factor @ ndtri(points[1:].clip(1e-9, 1 - 1e-9)) + (correlations * targets)[:, aimed_at]
    tilts = np.exp(targets[:, None] * (paths - targets[:, None] / 2))
    return paths, 1 / tilts.mean(axis=0)
