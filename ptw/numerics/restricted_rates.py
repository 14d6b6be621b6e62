"""The likeliest two proportions on the boundary of a null hypothesis, given the observed ones.

Each function takes the treatment's and the control's observed proportions, and the control's size
over the treatment's. It returns the treatment's and the control's fitted proportions.
"""

import numpy as np

from ptw.arrays import Floats


def at_difference(
    one: Floats, control: Floats, ratio: Floats, difference: float
) -> tuple[Floats, Floats]:
    """Solve the likelihood equation, a cubic whose middle root is the one that is a proportion."""
    scale = 1 + ratio
    square = -(scale + one + ratio * control + difference * (ratio + 2)) / scale
    linear = (difference**2 + difference * (2 * one + scale) + one + ratio * control) / scale
    constant = -one * difference * (1 + difference) / scale
    radius = np.sqrt(np.maximum(square**2 / 9 - linear / 3, 1e-30))
    cosine = (square**3 / 27 - square * linear / 6 + constant / 2) / radius**3
    root = 2 * radius * np.cos((np.pi + np.arccos(cosine.clip(-1, 1))) / 3) - square / 3
    root = root.clip(max(difference, 0), min(1 + difference, 1))
    return root, (root - difference).clip(0, 1)


def at_risk_ratio(
    one: Floats, control: Floats, ratio: Floats, risk_ratio: float
) -> tuple[Floats, Floats]:
    """Take the lower root of the likelihood equation, which is a quadratic in the control's."""
    successes = one + ratio * control
    linear = risk_ratio + one + ratio * (1 + risk_ratio * control)
    discriminant = np.maximum(linear**2 - 4 * (1 + ratio) * risk_ratio * successes, 0)
    fitted = (2 * successes / (linear + np.sqrt(discriminant))).clip(0, min(1, 1 / risk_ratio))
    return np.minimum(risk_ratio * fitted, 1), fitted


def at_odds_ratio(
    one: Floats, control: Floats, ratio: Floats, odds_ratio: float
) -> tuple[Floats, Floats]:
    """Keep the total of the successes, which makes a quadratic in the control's proportion."""
    successes = one + ratio * control
    linear = odds_ratio + ratio - successes * (odds_ratio - 1)
    discriminant = np.maximum(linear**2 + 4 * ratio * (odds_ratio - 1) * successes, 0)
    fitted = (2 * successes / (linear + np.sqrt(discriminant))).clip(0, 1)
    fitted = np.where((one == 1) & (control == 1), 1.0, fitted)  # whatever the rounding
    odds = odds_ratio * fitted
    return odds / (odds + (1 - fitted)), fitted
