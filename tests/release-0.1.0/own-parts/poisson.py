import numpy as np
from scipy import stats

import ptw


class Poisson(ptw.Outcome):
    """A count of episodes, with a Poisson distribution."""

    name = "poisson"
    chosen_by = ("rate",)  # the key of [treatments] that holds each arm's true mean
    span = (0, np.inf)

    def draw(self, arm, mean, luck):
        """Each is (trials,): the patient's arm, expected response, and a uniform number."""
        return stats.poisson.ppf(luck, mean)

    def variances(self, counts):
        """Optional: of each arm's mean, for the Wald test. By default it is s²/n."""
        return np.abs(counts.means()) / np.maximum(counts.responses, 1)
