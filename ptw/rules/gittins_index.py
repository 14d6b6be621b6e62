"""Gittins indices of Bernoulli arms with beta priors, by calibration against a known arm."""

import math
from functools import lru_cache

import numpy as np

from ptw.arrays import Floats, kernel


@lru_cache(maxsize=4)
def gittins_indices(responses: int, discount: float, a: float, b: float) -> Floats:
    """Return at [n, s] the index after s successes in n responses, for n up to `responses`.

    The index is the best ratio of discounted successes to discounted patients over all rules for
    leaving the arm. The best rule against a known success rate gives a ratio that errs only in
    the second order of that rate's distance from the index, so a grid of rates is enough.
    """
    n, s = np.ogrid[: responses + 1, : responses + 1]
    indices: Floats = (a + s) / (a + b + n)  # the ratio for leaving after one patient
    # Narrow posteriors need a finer grid.
    count = int(np.clip(10 * (responses + a + b), 8192, 50_000))
    rates = np.sin(np.linspace(0, np.pi / 2, count)[1:-1]) ** 2
    depth = responses + math.ceil(6 / (1 - discount))
    band = 3 + math.ceil(2.5 / math.sqrt(1 - discount))
    _calibrate(rates, float(discount), float(a), float(b), depth, band, indices)
    return indices


@kernel
def _calibrate(
    rates: Floats, discount: float, a: float, b: float, depth: int, band: int, indices: Floats
) -> None:
    """Raise `indices` to each rate's ratios, by backward induction from `depth` responses.

    Only states within `band` successes of the rate are solved. Discounting hides the rest, where
    the arm is taken to be kept for good or left at once, as it is at `depth`.
    """
    forever = 1 / (1 - discount)
    # By successes: the discounted successes and patients to come, under the best rule.
    wins = np.empty(depth + 2)
    time = np.empty(depth + 2)
    # The same for the states within the band, if the arm is kept for one more patient.
    stay_wins = np.empty(2 * band + 1)
    stay_time = np.empty(2 * band + 1)
    for rate in rates:
        solved_low, solved_high = 0, -1
        for n in range(depth - 1, -1, -1):
            middle = int(rate * (a + b + n) - a)
            low, high = max(middle - band, 0), min(middle + band, n)
            s = low
            while s <= high + 1:
                if solved_low <= s <= solved_high:
                    s = solved_high + 1
                    continue
                mean = (a + s) / (a + b + n + 1)
                time[s] = forever if mean > rate else 0.0
                wins[s] = mean * time[s]
                s += 1
            solved_low, solved_high = low, high
            if high < low:
                continue
            w = wins[low:]
            t = time[low:]
            scale = 1 / (a + b + n)
            for i in range(high - low + 1):
                p = (a + low + i) * scale
                stay_wins[i] = p + discount * (w[i] + p * (w[i + 1] - w[i]))
                stay_time[i] = 1 + discount * (t[i] + p * (t[i + 1] - t[i]))
            for i in range(high - low + 1):
                stay = 1.0 if stay_wins[i] > rate * stay_time[i] else 0.0
                w[i] = stay * stay_wins[i]
                t[i] = stay * stay_time[i]
            if n < len(indices):
                row = indices[n, low:]
                for i in range(high - low + 1):
                    row[i] = max(row[i], stay_wins[i] / stay_time[i])
