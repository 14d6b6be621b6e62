import numpy as np

import ptw


class Arcsine(ptw.Test):
    """The difference of two rates on the arcsine scale, whose variance is known."""

    name = "arcsine"
    title = "An arcsine test"
    binary_only = True

    class Keys:
        added: float = 0.375  # to the successes and to the failures

    def statistic(self, data):
        counts, added = data.counts, self.keys.added
        n = np.where(counts.responses > 0, counts.responses, np.nan)  # (arms, trials)
        angle = np.arcsin(np.sqrt((counts.total + added) / (n + 2 * added)))
        variance = 1 / (4 * n)
        return (angle[1:] - angle[0]) / np.sqrt(variance[1:] + variance[0])
