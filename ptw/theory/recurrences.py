"""Exact moments of rules whose update is linear in their probabilities z, at any size."""

import numpy as np

from ptw.arrays import Floats, kernel
from ptw.rules.contract import LinearUpdate


def mean_path(
    update: LinearUpdate, success: Floats, lag: int, burn_in: int, update_every: int
) -> Floats:
    """Return (patients + 1, arms). Row n is E(z_n), the mean probabilities of patient n + 1."""
    mean_shares = (1 - success)[:, None] * update.shares[0] + success[:, None] * update.shares[1]
    path = np.empty((len(update.steps) + 1, len(success)))
    _follow_mean(update.start.copy(), update.steps, mean_shares, lag, burn_in, update_every, path)
    return path


def final_variances(update: LinearUpdate, success: Floats) -> tuple[Floats, float]:
    """Return the variances of each arm's patients and of the successes, if responses are immediate.

    The vector x = (z, patients on each arm, successes) moves to D x + c, where D shrinks z, and
    c depends on the patient's arm and response, whose chances are linear in z. So its mean and
    covariance close on themselves.
    """
    arms = len(success)
    jumps = np.zeros((2, arms, 2 * arms + 1))  # c, before z's part is scaled by the step
    jumps[:, :, :arms] = update.shares
    jumps[:, :, arms:-1] = np.eye(arms)
    jumps[1, :, -1] = 1
    chances = np.array([1 - success, success])
    mean_jump = np.einsum("rk,rki->ki", chances, jumps)
    mean_square = np.ascontiguousarray(np.einsum("rk,rki,rkj->kij", chances, jumps, jumps))
    covariance = np.zeros((2 * arms + 1, 2 * arms + 1))
    path = mean_path(update, success, 0, 0, 1)
    _follow_covariance(path, update.steps, np.ascontiguousarray(mean_jump), mean_square, covariance)
    variances = np.maximum(covariance.diagonal(), 0)
    return variances[arms:-1], float(variances[-1])


@kernel
def _follow_mean(
    z: Floats, steps: Floats, shares: Floats, lag: int, burn_in: int, every: int, path: Floats
) -> None:
    """Fill `path` with the mean probabilities, updating the mean z at each response."""
    arms = len(z)
    for patient in range(len(path)):
        heard = patient - lag - 1  # the patient whose response has just come
        for k in range(arms):
            if heard >= 0:
                share = 0.0
                for on in range(arms):
                    share += path[heard, on] * shares[on, k]
                z[k] += steps[heard] * (share - z[k])
            if patient < burn_in:
                path[patient, k] = 1 / arms
            elif (patient - burn_in) % every == 0:
                path[patient, k] = z[k]
            else:
                path[patient, k] = path[patient - 1, k]


@kernel
def _follow_covariance(
    path: Floats, steps: Floats, jump: Floats, square: Floats, covariance: Floats
) -> None:
    """Apply, for each patient, Cov(D x + c) = D Cov(x) D + D Cov(x, c) + Cov(c, x) D + Cov(c)."""
    arms, size = jump.shape
    mean = np.empty(size)  # E(c)
    with_jump = np.empty((size, size))  # Cov(x, c)
    for patient in range(len(steps)):
        z = path[patient]
        step = steps[patient]
        for j in range(size):
            mean[j] = 0.0
            for k in range(arms):
                mean[j] += z[k] * jump[k, j]
            for i in range(size):
                with_jump[i, j] = 0.0
                for k in range(arms):
                    with_jump[i, j] += covariance[i, k] * jump[k, j]
        for i in range(size):
            keep_i, scale_i = (1 - step, step) if i < arms else (1.0, 1.0)
            for j in range(size):
                keep_j, scale_j = (1 - step, step) if j < arms else (1.0, 1.0)
                own = -mean[i] * mean[j]
                for k in range(arms):
                    own += z[k] * square[k, i, j]
                covariance[i, j] = (
                    keep_i * keep_j * covariance[i, j]
                    + keep_i * scale_j * with_jump[i, j]
                    + scale_i * keep_j * with_jump[j, i]
                    + scale_i * scale_j * own
                )
