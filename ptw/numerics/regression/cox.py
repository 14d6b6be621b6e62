"""Cox's model over all the arms, with Efron's ties and any strata.

The information is a sum over patients, less a sum over events. The first is that of a Poisson
regression on the cells, each with the events expected of it. The second is of the mean of the
columns over those at risk.
"""

import math

import numpy as np

from ptw.arrays import Array, Floats, kernel
from ptw.numerics.follow_up import FollowUp, arm_and_event, sorted_by_stratum, sorted_by_time
from ptw.numerics.regression.design import Effects, Indicators
from ptw.numerics.regression.newton import (
    CONVERGED,
    MOST_STEPS,
    add_cell,
    factorize,
    predictor,
    safe_share,
    solve,
    write_effects,
)


def fit_cox(
    design: Indicators, patients: FollowUp, stratum: Array | None = None, joint: bool = False
) -> Effects:
    """Return log hazard ratios. Each patient has the place of their cell in place of an arm.

    With each patient's `stratum` (patients, size), the strata have risk sets of their own.
    """
    effects = Effects.undefined(design.treatments, patients.arm.shape[1], joint)
    cells = len(design.columns)
    # The baseline hazard stands for the first period, whose column would only slow the fit.
    columns = np.maximum(design.columns - 1, -1)
    if stratum is None:
        chunks = sorted_by_time(patients, cells)
    else:
        chunks = sorted_by_stratum(patients, cells, stratum)
    for chunk in chunks:
        _fit(columns, design.width - 1, *chunk, *effects[:3])
    return effects


@kernel
def _fit(
    columns: Array,
    width: int,
    start: int,
    times: Floats,
    tags: Array,
    ends: Array,
    estimate: Floats,
    variance: Floats,
    covariance: Floats,
) -> None:
    coefficients = np.empty(width)
    step = np.empty(width)
    information = np.empty((width, width))
    hazard_ratios = np.empty(len(columns))
    events = np.empty(len(columns))
    exposure = np.empty(len(columns))
    jumps = np.empty((2, times.shape[1]))
    sums = np.empty((3, width))
    for trial in range(len(times)):
        coefficients[:] = 0
        for steps_taken in range(MOST_STEPS):
            step[:] = 0
            information[:] = 0
            events[:] = 0
            exposure[:] = 0
            for cell in range(len(columns)):
                hazard_ratios[cell] = math.exp(predictor(columns, cell, coefficients))
            first = 0
            for end in ends[:, trial]:
                own = tags[trial, first:end]
                own_times = times[trial, first:end]
                _add_risk_sets(columns, own_times, own, hazard_ratios, jumps, sums, information)
                _add_exposure(own, jumps, events, exposure)
                first = end
            for cell in range(len(columns)):
                expected = hazard_ratios[cell] * exposure[cell]
                add_cell(columns, cell, events[cell] - expected, expected, step, information)
            factorize(information)
            length = solve(information, step)
            share = safe_share(step, steps_taken)
            for i in range(width):
                coefficients[i] += share * step[i]
            if length < CONVERGED:
                place = start + trial
                write_effects(information, coefficients, place, estimate, variance, covariance)
                break


@kernel
def _add_risk_sets(
    columns: Array,
    times: Floats,
    tags: Array,
    hazard_ratios: Floats,
    jumps: Floats,
    sums: Floats,
    information: Floats,
) -> None:
    """Subtract each event's term from the information, going from the longest time down.

    At the first patient of each time, `jumps` gets the rise in the cumulative hazard, and the part
    of it that those who have their event then are spared. Elsewhere it gets 0 and −1.
    """
    at_risk, leaving, means = sums[0], sums[1], sums[2]
    sums[:] = 0
    total = total_leaving = 0.0
    tied = 0
    for i in range(len(tags) - 1, -1, -1):
        cell, event = arm_and_event(tags[np.uintp(i)])
        ratio = hazard_ratios[np.uintp(cell)]
        total += ratio
        total_leaving += ratio * event
        tied += int(event)
        for factor in range(columns.shape[1]):
            column = columns[np.uintp(cell), factor]
            if column >= 0:
                at_risk[np.uintp(column)] += ratio
                leaving[np.uintp(column)] += ratio * event
        jump = 0.0
        spared = -1.0
        if tied and (i == 0 or times[np.uintp(i - 1)] != times[np.uintp(i)]):
            spared = 0.0
            for gone in range(tied):  # Efron: tied patients leave the risk set by equal fractions
                share = gone / tied
                scale = 1 / (total - share * total_leaving)
                jump += scale
                spared += share * scale
                for row in range(len(means)):
                    means[row] = mean = (at_risk[row] - share * leaving[row]) * scale
                    for earlier in range(row + 1):
                        information[row, earlier] -= mean * means[earlier]
            for row in range(len(means)):
                leaving[row] = 0.0
            total_leaving = 0.0
            tied = 0
        jumps[0, np.uintp(i)] = jump
        jumps[1, np.uintp(i)] = spared


@kernel
def _add_exposure(tags: Array, jumps: Floats, events: Floats, exposure: Floats) -> None:
    """Add each patient's event, and baseline cumulative hazard, to their cell."""
    cumulative = spared = 0.0
    for i in range(len(tags)):
        cumulative += jumps[0, i]
        spared = spared if jumps[1, i] < 0 else jumps[1, i]
        cell, event = arm_and_event(tags[i])
        events[np.uintp(cell)] += event
        exposure[np.uintp(cell)] += cumulative - event * spared
