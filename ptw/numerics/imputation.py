"""Imputing final responses from earlier visits: the sums that a link needs, and draws from it.

For each visit, two kinds of sum are kept. The `paired` ones are over the patients who have both
the visit and the final response, and are what the link is learned from. The `pending` ones are
over those whose latest visit it is, and who have no final response.

A link is a table if the final response has categories. Its sums are then counts: `paired` by the
visit's category and the final one, and `pending` by the visit's. Otherwise it is a regression,
and the sums are the moments that are named below.
"""

import math

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.counter_random import CounterRandom

#: The sums of a regression: of 1, x, x², y, xy and y². Pending patients have the first three.
PAIRED_MOMENTS, PENDING_MOMENTS = 6, 3
#: With fewer pairs, an imputed response would have no finite variance.
FEWEST_PAIRS = 5


@kernel
def add_response(
    values: Floats, rows: Array, paired: Floats, pending: Floats, categories: int, scores: Floats,
    endpoint: int, arm: Array, patient: Array, response: Array,
) -> None:  # fmt: skip
    """Take in a response in each trial, or none where `arm` is −1.

    `values` (patients, visits + 1, size) holds the responses so far, the final one last, and NaN
    where unknown. `rows` (patients, layouts, size) has each patient's rows of `pending`. The final
    response has so many `categories`, or 0. `scores`, if not empty, turns a category to a number.
    """
    final = values.shape[1] - 1
    for trial in range(len(arm)):
        if arm[trial] < 0:
            continue
        own = patient[trial]
        value = scores[int(response[trial])] if len(scores) else float(response[trial])
        latest = final - 1
        while latest >= 0 and math.isnan(values[own, latest, trial]):
            latest -= 1
        waiting = math.isnan(values[own, final, trial])
        values[own, endpoint, trial] = value
        if waiting and endpoint > latest:
            for layout in range(rows.shape[1]):
                row = rows[own, layout, trial]
                for visit, step in ((latest, -1.0), (endpoint, 1.0)):
                    if not 0 <= visit < final:
                        continue
                    x = values[own, visit, trial]
                    if categories:
                        pending[visit, int(x), row, trial] += step
                    else:
                        pending[visit, 0, row, trial] += step
                        pending[visit, 1, row, trial] += step * x
                        pending[visit, 2, row, trial] += step * x * x
        y = values[own, final, trial]
        for visit in range(final):
            x = values[own, visit, trial]
            if math.isnan(x + y) or (endpoint != visit and endpoint != final):
                continue
            if categories:
                paired[visit, int(x) * categories + int(y), arm[trial], trial] += 1
            else:
                for place, term in enumerate((1.0, x, x * x, y, x * y, y * y)):
                    paired[visit, place, arm[trial], trial] += term


@kernel
def _mixed(x: np.uint64) -> np.uint64:
    """Return SplitMix64's output for a state."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def random_states(key: np.uint64, numbers: Array, steps: Array) -> Array:
    """Return the state with which each of these trials begins one imputation."""
    states = np.empty(len(numbers), np.uint64)
    for trial in range(len(numbers)):
        states[trial] = _mixed(_mixed(key + np.uint64(numbers[trial])) + steps[trial])
    return states


@kernel
def impute_categories(
    pending: Floats, weights: Floats, gain: float, states: Array, imputed: Array
) -> None:
    """Add to `imputed` (final categories, arms, cells, size), and move the random `states` on.

    `pending` is (visit's categories, arms, cells, size), and `weights` (visit's categories, final
    categories, arms, size). Each draw adds `gain` to its own weight. A gain of 1 makes Pólya's
    urn, which is the same as drawing the link from its Dirichlet posterior first.
    """
    best = weights.shape[1] - 1
    if best == 1:
        _impute_successes(pending, weights, gain, states, imputed)
        return
    urn = np.empty(best + 1)
    for trial in range(len(states)):
        state = states[trial]
        for seen in range(len(pending)):
            for arm in range(pending.shape[1]):
                total = 0.0
                for category in range(best + 1):
                    urn[category] = weights[seen, category, arm, trial]
                    total += urn[category]
                for cell in range(pending.shape[2]):
                    for _ in range(int(pending[seen, arm, cell, trial])):
                        state += np.uint64(0x9E3779B97F4A7C15)
                        left = (_mixed(state) >> np.uint64(11)) * 2.0**-53 * total
                        drawn = best
                        for category in range(best, 0, -1):
                            left -= urn[category]
                            drawn -= left >= 0
                        imputed[drawn, arm, cell, trial] += 1
                        urn[drawn] += gain
                        total += gain
        states[trial] = state


@kernel
def _impute_successes(
    pending: Floats, weights: Floats, gain: float, states: Array, imputed: Array
) -> None:
    """Do as `impute_categories` for two, whose urn is quicker as two numbers than as an array."""
    for trial in range(len(states)):
        state = states[trial]
        for seen in range(len(pending)):
            for arm in range(pending.shape[1]):
                won = weights[seen, 1, arm, trial]
                total = won + weights[seen, 0, arm, trial]
                for cell in range(pending.shape[2]):
                    patients, successes = int(pending[seen, arm, cell, trial]), 0
                    for _ in range(patients):
                        state += np.uint64(0x9E3779B97F4A7C15)
                        success = (_mixed(state) >> np.uint64(11)) * 2.0**-53 * total < won
                        successes += success
                        won += gain * success
                        total += gain
                    imputed[1, arm, cell, trial] += successes
                    imputed[0, arm, cell, trial] += patients - successes
        states[trial] = state


def impute_measurements(pending: Floats, paired: Floats, random: CounterRandom) -> Floats:
    """Return (3, arms, cells, size): the imputed responses' number, sum and sum of squares.

    `pending` is (3, arms, cells, size), and `paired` (6, arms, size). The variance and the line
    are drawn from their posterior, under a prior that is flat in the line and the log variance.
    An arm with too few pairs, or whose visits are all alike, imputes nothing.
    """
    pairs, sum_x, sum_xx, sum_y, sum_xy, sum_yy = paired
    divisor = np.maximum(pairs, 1)
    mean_x = sum_x / divisor
    mean_y = sum_y / divisor
    spread = sum_xx - sum_x * mean_x
    usable = (pairs >= FEWEST_PAIRS) & (spread > 1e-12 * sum_xx)
    spread = np.where(usable, spread, 1.0)
    covariation = sum_xy - sum_x * mean_y
    fitted_slope = covariation / spread
    residual = np.maximum(sum_yy - sum_y * mean_y - fitted_slope * covariation, 0)

    chi_squared = 2 * random.gamma(np.maximum(pairs - 2, 1) / 2)
    sd = np.sqrt(residual / np.maximum(chi_squared, 1e-300))
    for_level, for_slope = random.normal((2, *pairs.shape))
    level = mean_y + sd * for_level / np.sqrt(divisor)
    slope = fitted_slope + sd * for_slope / np.sqrt(spread)
    sd, level, slope, mean_x = (array[:, None] for array in (sd, level, slope, mean_x))

    # The new responses matter only through their sum, and their sum of squares about their mean.
    # The latter has one normal term along the visits, and a chi-squared one across them.
    count, own_x, own_xx = pending * usable[:, None]
    divisor = np.maximum(count, 1)
    for_sum, along = random.normal((2, *count.shape))
    total = count * level + slope * (own_x - count * mean_x) + sd * np.sqrt(count) * for_sum
    total *= count > 0  # the sums of patients who have left keep some rounding
    own_spread = np.maximum(own_xx - own_x * own_x / divisor, 0)
    deviations = (slope * np.sqrt(own_spread) + sd * along) ** 2 * (count > 1)
    deviations += 2 * sd * sd * random.gamma((count - 2) / 2)
    return np.array([count, total, total * total / divisor + deviations])
