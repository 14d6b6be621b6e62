"""The Mann–Whitney test."""

from typing import Any

import numpy as np

from ptw import limits
from ptw.analyses.contract import Test
from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.numerics.statistics import mann_whitney_counts, rank_statistic
from ptw.parts.data import Data
from ptw.setting import Setting


class MannWhitneyTest(Test):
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
        treatments = self.comparisons.treatments
        categories = self.outcome.categories(data.counts)
        if categories is not None:
            return np.array(
                [mann_whitney_counts(categories[:, k], categories[:, 0]) for k in treatments]
            )
        arm = data.patients().arm
        values = data.values()
        own = np.arange(data.size)
        return np.array([rank_statistic(self.name, arm, values, None, own, k) for k in treatments])


def check_history(test: str, setting: Setting) -> None:
    """Refuse a trial that is too large to keep every patient."""
    if setting.patients > limits.HISTORY_PATIENTS:
        raise BadKey(
            "test", f"{test} is limited to {limits.HISTORY_PATIENTS:,} patients; use fewer, or wald"
        )
