"""A two-stage design's figures by plain sums over binomials, with none of ptw's code."""

from functools import cache

import numpy as np
from scipy import stats


@cache
def prob_better(each):
    """P(new > control) under Jeffreys priors, by the successes of the control and of the new."""
    successes = np.arange(each + 1)[:, None]
    posterior = stats.beta(successes + 0.5, each - successes + 0.5)
    edges = np.sin(np.linspace(0, np.pi / 2, 4001)) ** 2
    below = posterior.cdf(edges)
    return (below[:, 1:] + below[:, :-1]) / 2 @ np.diff(below).T


@cache
def onward(before, after, success):
    """The chance of each count of successes among `after` patients, given that among `before`."""
    gained = np.arange(after + 1) - np.arange(before + 1)[:, None]
    return stats.binom.pmf(gained, after - before, success)


def power_and_size(patients, look, stop, win, control, new):
    """The chance of success, and the mean size, with equal arms and one interim look."""
    early, whole = look // 2, patients // 2
    chances = onward(0, early, control).T * onward(0, early, new)
    wins = prob_better(early) >= win
    going_on = chances * (~wins & (prob_better(early) > stop + 1e-9))
    at_end = onward(early, whole, control).T @ going_on @ onward(early, whole, new)
    power = chances[wins].sum() + at_end[prob_better(whole) >= win].sum()
    return power, look + going_on.sum() * (patients - look)
