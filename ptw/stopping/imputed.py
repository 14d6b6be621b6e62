"""A decision's probability with `early = true`: its mean over imputations from the visits."""

import numpy as np

from ptw.arrays import Array, Floats
from ptw.parts.data import Data
from ptw.stopping.quantities import DecisionQuantity

IMPUTATIONS = 200
#: `only` needs just the treatment whose mean is highest, and chooses it from so many.
TO_CHOOSE = 20
#: It is more than the rounding of a sum of probabilities.
_CLEARLY = 1e-6
#: Few trials are imputed several times over at once, in one of these numbers of copies. Each
#: divides both numbers of imputations.
_COPIES = (20, 10, 4, 2, 1)
_MOST_COLUMNS = 1_000


def imputed_mean(
    quantity: DecisionQuantity, data: Data, count: int = IMPUTATIONS, near: float | None = None,
    judged: Array | None = None,
) -> Floats:  # fmt: skip
    """Return the quantity's mean over imputations, or its own value if nothing is pending.

    Given a bound `near`, a trial is left once the imputations still to come cannot take any arm
    that is `judged` across it. Its values are then right only as to their side.
    """
    if not (quantity.keys.early and data.impute):
        return quantity.values(data, near)
    size = data.size
    copies = next((one for one in _COPIES if one * size <= _MOST_COLUMNS), 1)
    columns = np.arange(size)

    def summed(imputed: Data) -> Floats:
        """Sum over the copies of the trials that are still in doubt."""
        if len(columns) < size:
            imputed = imputed.take((size * np.arange(copies)[:, None] + columns).ravel())
        values = quantity.values(imputed, None)
        return np.asarray(values.reshape(len(values), copies, -1).sum(axis=1))

    imputations = data.impute(data.take(np.tile(columns, copies)), count // copies)
    sums = summed(next(imputations))
    taken = np.full(size, copies)
    for done in range(copies, count, copies):
        if near is not None:
            lead = sums[:, columns] - near * count
            in_doubt = (lead < _CLEARLY) & (lead + count - done > -_CLEARLY)
            if judged is not None:
                in_doubt &= judged[-len(sums) :, columns]
            columns = columns[in_doubt.any(axis=0)]
        if not len(columns):
            break
        sums[:, columns] += summed(next(imputations))
        taken[columns] += copies
    return np.asarray(sums / taken)
