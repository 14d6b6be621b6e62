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
    imputations = data.impute(data, count)
    sums = quantity.values(next(imputations), None).copy()
    taken = np.ones(data.size)
    columns = np.arange(data.size)
    for done, imputed in enumerate(imputations, 1):
        if near is not None:
            lead = sums[:, columns] - near * count
            in_doubt = (lead < _CLEARLY) & (lead + count - done > -_CLEARLY)
            if judged is not None:
                in_doubt &= judged[-len(sums) :, columns]
            columns = columns[in_doubt.any(axis=0)]
        if not len(columns):
            break
        some = imputed if len(columns) == data.size else imputed.take(columns)
        sums[:, columns] += quantity.values(some, None)
        taken[columns] += 1
    return np.asarray(sums / taken)
