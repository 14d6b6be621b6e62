"""The log-rank score and Cox's model, from a table of risk sets.

The table has a row for each time with an event: the patients at risk on treatment and on control,
`n1` and `n0`, and their events then, `events1` and `events0`.
"""

import math

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.follow_up import arm_and_event


@kernel
def compare_arms(
    start: int, times: Floats, tags: Array, ends: Array, ratio: float, fit: bool, found: Floats
) -> None:
    """Write the fields of a `SurvivalComparison` in `found`, for some `SortedTrials`."""
    table = np.empty((times.shape[1] + 1, 4), np.int32)
    for trial in range(len(times)):
        for treatment in range(1, found.shape[1] + 1):
            rows = _tabulate(times[trial], tags[trial], ends[:, trial], treatment, table)
            fields = found[:, treatment - 1, start + trial]
            fields[0], fields[1], fields[2] = _log_rank(table[:rows], ratio)
            if fit:
                fields[3], fields[4] = _cox(table[:rows])


@kernel
def _tabulate(times: Floats, tags: Array, ends: Array, treatment: int, table: Array) -> int:
    """Write one trial's risk sets, stratum after stratum, and count them."""
    rows = first = 0
    for end in ends:
        n1 = n0 = events1 = events0 = 0
        # From the longest time down, the patients passed so far are those at risk. Truth values
        # are added, since the processor could not predict branches on them.
        for i in range(end - 1, first - 1, -1):
            arm, event = arm_and_event(tags[np.uintp(i)])
            treated, control = arm == treatment, arm == 0
            n1, n0 = n1 + treated, n0 + control
            events1, events0 = events1 + (event & treated), events0 + (event & control)
            if i == first or times[np.uintp(i - 1)] != times[np.uintp(i)]:
                row = np.uintp(rows)
                table[row, 0], table[row, 1] = n1, n0
                table[row, 2], table[row, 3] = events1, events0
                rows += events1 + events0 > 0
                events1 = events0 = 0
        first = end
    return rows


@kernel
def _row(table: Array, i: int) -> tuple[float, float, float, float]:
    return float(table[i, 0]), float(table[i, 1]), float(table[i, 2]), float(table[i, 3])


@kernel
def _log_rank(table: Array, ratio: float) -> tuple[float, float, float]:
    """Return the score at this hazard ratio, its variance, and the events."""
    score = variance = events = 0.0
    for row in range(len(table)):
        n1, n0, events1, events0 = _row(table, row)
        both = events1 + events0
        scale = 1 / (ratio * n1 + n0)
        ties = (n1 + n0 - both) / (n1 + n0 - 1) if both > 1 else 1.0
        score += (events0 * ratio * n1 - events1 * n0) * scale
        variance += both * ties * ratio * n1 * n0 * scale * scale
        events += both
    return score, variance, events


@kernel
def _cox(table: Array) -> tuple[float, float]:
    """Return the estimated log hazard ratio and its standard error, or NaN if it is infinite."""
    # The estimate is finite if each arm has an event while the other has someone at risk.
    observed = against1 = against0 = 0.0
    for row in range(len(table)):
        n1, n0, events1, events0 = _row(table, row)
        observed += events1
        against1 += events1 * n0
        against0 += events0 * n1
    if against1 == 0 or against0 == 0:
        return math.nan, math.nan
    estimate = 0.0
    for _ in range(100):
        ratio = math.exp(estimate)
        expected = information = 0.0
        for row in range(len(table)):
            n1, n0, events1, events0 = _row(table, row)
            left = both = events1 + events0
            while True:
                share = ratio * n1 / (ratio * n1 + n0)
                expected += share
                information += share * (1 - share)
                left -= 1
                if not left:
                    break
                # Efron: tied patients leave the risk set by equal fractions.
                n1, n0 = n1 - events1 / both, n0 - events0 / both
        # A Newton step of at most 1 always raises this likelihood.
        step = min(max((observed - expected) / information, -1.0), 1.0)
        estimate += step
        if abs(step) < 1e-8:
            break
    return estimate, 1 / math.sqrt(information)
