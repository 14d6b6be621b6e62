"""Rules that give the treatment with the highest index."""

import numpy as np
from pydantic import Field

from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.keys import NonNegative
from ptw.rules.contract import Rule, Setting, Trials, best_of
from ptw.rules.gittins_index import gittins_indices
from ptw.rules.priors import PriorKeys

MOST_GITTINS_PATIENTS = 2000


class Myopic(Rule):
    """Give the treatment with the highest posterior mean.

    This is best for the next patient alone, and puts no value on learning, so it can settle on
    a worse treatment for good. It randomizes only to split ties. With normal outcomes the prior
    is flat: patients are randomized equally until every arm has a response, and then get the
    treatment with the highest mean response.
    """

    name = "myopic"
    source = "Berry and Fristedt (1985)"

    class Keys(PriorKeys):
        pass

    def __init__(self, keys: Keys, setting: Setting) -> None:
        super().__init__(keys, setting)
        keys.check_outcomes(setting)

    def probabilities(self, trials: Trials) -> Floats:
        if self.setting.binary:
            return best_of(self.keys.posterior_means(trials), tolerance=1e-14)
        means = trials.total / np.maximum(trials.responses, 1) * trials.responses.all(axis=0)
        size = np.abs(means).max(axis=0)  # so that ties do not depend on the unit
        return best_of(means / np.where(size > 0, size, 1.0))


class Gittins(Rule):
    """Give the treatment with the highest Gittins index.

    The index is the posterior mean plus the value of learning more about the treatment. The rule
    maximizes the expected successes in an endless trial in which each patient counts `discount`
    times as much as the one before, so it looks about 1 / (1 − discount) patients ahead. It uses
    the known responses, and randomizes only to split ties. The indices are computed to within
    0.00001, for at most 2,000 patients.
    """

    name = "gittins"
    source = "Gittins (1979); Villar, Bowden and Wason (2015)"
    binary_only = True

    class Keys(PriorKeys):
        discount: NonNegative = Field(
            0.99,
            le=0.999,
            description="the weight of each patient relative to the one before, at most 0.999",
        )

    def __init__(self, keys: Keys, setting: Setting) -> None:
        super().__init__(keys, setting)
        if setting.patients > MOST_GITTINS_PATIENTS:
            raise BadKey(
                "patients",
                f"gittins has indices for at most {MOST_GITTINS_PATIENTS:,} patients, not "
                f"{setting.patients:,}; use fewer, or the rule thompson or myopic",
            )

    def probabilities(self, trials: Trials) -> Floats:
        responses = max(self.setting.patients, trials.enrolled)
        indices = gittins_indices(responses, self.keys.discount, *self.keys.prior)
        return best_of(indices.take(trials.responses * (responses + 1) + trials.total))
