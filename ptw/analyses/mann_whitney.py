"""The Mann–Whitney test."""

from typing import Any

import numpy as np

from ptw import limits
from ptw.analyses.contract import Test
from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.numerics.statistics import mann_whitney_counts, rank_statistic
from ptw.parts.data import Data
from ptw.setting import Setting


class MannWhitney(Test):
    """The rank-sum z, with midranks and the correction for ties, and none for continuity."""

    name = "mann-whitney"
    title = "A Mann–Whitney test"
    source = "Mann and Whitney (1947), Annals of Mathematical Statistics 18, 50–60"

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        self.reads_patients = self.outcome.categories(self.outcome.start(1)) is None
        if self.reads_patients:
            check_history(self.name, setting)

    def statistic(self, data: Data) -> Floats:
        categories = self.outcome.categories(data.counts)
        if categories is not None:
            return from_categories(categories)
        arm, values, own = data.patients().arm, data.values(), np.arange(data.size)
        treatments = range(1, self.setting.arms)
        return np.array([rank_statistic(self.name, arm, values, None, own, k) for k in treatments])


def from_categories(counts: Array) -> Floats:
    """(treatments, size), from (categories, arms, size)."""
    treatments = range(1, counts.shape[1])
    return np.array([mann_whitney_counts(counts[:, k], counts[:, 0]) for k in treatments])


def check_history(test: str, setting: Setting) -> None:
    if setting.patients > limits.HISTORY_PATIENTS:
        raise BadKey(
            "test", f"{test} is limited to {limits.HISTORY_PATIENTS:,} patients; use fewer, or wald"
        )
