"""The compiled updates of the play-the-winner urns.

An urn's state is z (arms, size), each arm's probability. A response moves it a step toward a
vector of shares: `own` for the patient's arm after a success and 1 − `own` after a failure, with
the rest split among the other arms. `move_by_weight` is that update for any weights of the split.
Two special cases are quicker, and `move_open_arms` is for a trial with late arms.
"""

import numpy as np

from ptw.arrays import Array, Floats, kernel

#: With (a, b, c), the n-th response moves z by the step a + b / (c + n). In an urn that grows, b is
#: 1 and c is the balls at the start, in units of the balls that one response adds.
Step = tuple[float, float, float]


@kernel
def move_evenly(
    z: Floats, rows: tuple[int, ...], arm: Array, response: Array, step: float, own: float
) -> None:
    """Update some consecutive rows of z, where every trial has a response and splits equally."""
    each = 1 / (len(z) - 1)
    group = z[rows[0] :]
    for trial in range(len(arm)):
        own_row = arm[trial] - rows[0]
        share = own if response[trial] else 1 - own
        to_own = step * share
        to_other = step * ((1 - share) * each)
        for k in range(len(rows)):
            group[k, trial] = group[k, trial] * (1 - step) + (to_own if own_row == k else to_other)


@kernel
def move_by_weight(
    z: Floats, arm: Array, response: Array, steps: Floats, own: float, weights: Floats, sums: Floats
) -> None:
    """Update z by one step, or by one for each trial. `sums` (size,) is a work array."""
    for k in range(len(z)):
        weight = weights[k]
        for trial in range(len(arm)):
            other = 0.0 if arm[trial] == arm.dtype.type(k) else weight[trial]
            sums[trial] = sums[trial] + other if k else other
    for trial in range(len(arm)):  # from here on, one over the other arms' weight, or 0
        sums[trial] = 1 / sums[trial] if sums[trial] > 1e-300 else 0.0
    each = 1 / (len(z) - 1)
    for k in range(len(z)):
        row = z[k]
        weight = weights[k]
        for trial in range(len(arm)):
            step = steps[trial] if len(steps) > 1 else steps[0]
            step = step if arm[trial] >= 0 else 0.0
            share = own if response[trial] else 1 - own
            part = weight[trial] * sums[trial] if sums[trial] > 0 else each
            share = share if arm[trial] == arm.dtype.type(k) else (1 - share) * part
            row[trial] = row[trial] * (1 - step) + step * share


@kernel
def move_some(
    z: Floats, arm: Array, response: Array, steps: Step, heard: Array, shares: Floats, some: Array
) -> None:
    """Update z in the few trials that have a response, by fixed shares (2, arms, arms)."""
    for i in range(len(some)):
        trial = some[i]
        step = steps[0] + steps[1] / (steps[2] + heard[trial])
        # Unsigned indices need no check for a negative value.
        outcome = np.uint8(response[trial])
        own_arm = np.uint8(arm[trial])
        k = np.uint64(0)
        while k < np.uint64(len(z)):
            z[k, trial] = z[k, trial] * (1 - step) + step * shares[outcome, own_arm, k]
            k += np.uint64(1)


@kernel
def move_open_arms(
    z: Floats, balls: Floats, in_urn: Array, arm: Array, response: Array, steps: Step, own: float,
    weights: Floats,
) -> None:  # fmt: skip
    """Update z among the arms that are in the urn. A response on any other arm changes nothing.

    `balls` (size,) takes the place of c + n in the step, since arms bring and take away balls.
    """
    for trial in range(len(arm)):
        own_arm = arm[trial]
        if own_arm < 0 or not in_urn[own_arm, trial]:
            continue
        others = 0
        their_weight = 0.0
        for k in range(len(z)):
            if in_urn[k, trial] and k != own_arm:
                others += 1
                their_weight += weights[k, trial]
        balls[trial] += steps[1]
        if others == 0:
            continue
        step = steps[0] + steps[1] / balls[trial] if steps[1] else steps[0]
        own_share = own if response[trial] else 1 - own
        for k in range(len(z)):
            if in_urn[k, trial]:
                part = weights[k, trial] / their_weight if their_weight > 1e-300 else 1 / others
                share = own_share if k == own_arm else (1 - own_share) * part
                z[k, trial] = z[k, trial] * (1 - step) + step * share


@kernel
def change_arms(z: Floats, balls: Floats, in_urn: Array, open: Array, first_balls: float) -> None:
    """Remove the balls of the arms that have closed, and give each new arm the others' mean.

    If no ball is left, the urn starts afresh with equal shares of `first_balls`.
    """
    for trial in range(len(balls)):
        staying = entering = leaving = 0
        kept = 0.0
        for k in range(len(z)):
            if in_urn[k, trial] and open[k, trial]:
                staying += 1
                kept += z[k, trial]
            elif open[k, trial]:
                entering += 1
            elif in_urn[k, trial]:
                leaving += 1
        if entering == 0 and leaving == 0:
            continue
        arms = staying + entering
        for k in range(len(z)):
            if not open[k, trial]:
                z[k, trial] = 0.0
            elif in_urn[k, trial] and kept > 0:
                z[k, trial] = z[k, trial] / kept * staying / arms
            else:
                z[k, trial] = 1 / arms
        balls[trial] = balls[trial] * kept * arms / staying if kept > 0 else first_balls


@kernel
def estimate_success(successes: Array, responses: Array, offset: float, out: Floats) -> None:
    """Write each arm's (successes + offset) / (responses + offset)."""
    for k in range(len(out)):
        won = successes[k]
        heard = responses[k]
        estimate = out[k]
        for trial in range(len(estimate)):
            denominator = heard[trial] + offset
            # With no response the ratio is 1 for every offset, so also in the limit of 0.
            estimate[trial] = (won[trial] + offset) / denominator if denominator > 0 else 1.0


@kernel
def fill_from_counts(
    successes: Array, responses: Array, start: Floats, own: float, added: int, z: Floats
) -> None:
    """Write two arms' shares of the balls, where each of `added` responses has added one in all."""
    scale = 1 / (start[0] + start[1] + added)
    for k in range(2):
        own_successes = successes[k]
        other_successes = successes[1 - k]
        other_responses = responses[1 - k]
        row = z[k]
        first_balls = start[k]
        for trial in range(len(row)):
            favorable = own_successes[trial] + other_responses[trial] - other_successes[trial]
            row[trial] = (first_balls + own * favorable + (1 - own) * (added - favorable)) * scale
