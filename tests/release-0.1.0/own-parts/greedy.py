import numpy as np

import ptw


class Greedy(ptw.Rule):
    """Give the arm with the best estimate, but explore with probability epsilon."""

    name = "greedy"
    binary_only = True

    class Keys:
        epsilon: float = 0.2

    def probabilities(self, trials):
        estimate = (trials.total + 1) / (trials.responses + 2)  # (arms, trials)
        best = np.isclose(estimate, estimate.max(axis=0))
        epsilon = self.keys.epsilon
        return (1 - epsilon) * best / best.sum(axis=0) + epsilon / self.arms
