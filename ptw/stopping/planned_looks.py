"""What a group sequential design plans: its looks' information, and its arms' correlation."""

import numpy as np

from ptw.arrays import Floats
from ptw.parts.part import Ability
from ptw.setting import Setting
from ptw.stopping.schedule import Schedule


def planned_shares(
    schedule: Schedule, primary: Setting, tested: Setting, planned: float
) -> Floats | None:
    """Return the rising shares of the `planned` responses, or events, that the looks expect.

    The last is 1. The answer is None where it would depend on the true hazards, which a real trial
    does not know.
    """
    if schedule.clock in ("responses", "events") and tested.endpoint == primary.endpoint:
        known = schedule.points
    elif schedule.clock == "events" or Ability.CENSORED in tested.outcome.gives:
        return None
    else:
        entered_by = _times(schedule, primary) - np.mean(tested.waits)
        entered = np.minimum(primary.timeline.expected(entered_by), primary.patients)
        known = entered * (1 - np.mean(tested.losses))
    shares = np.unique(np.round(known / planned, 9))
    return np.append(shares[(shares > 0) & (shares < 1)], 1.0)


def _times(schedule: Schedule, primary: Setting) -> Floats:
    """Return when the interim looks are expected."""
    if schedule.clock == "time":
        return schedule.points
    if schedule.clock == "patients":
        return np.asarray(primary.timeline.arrival(schedule.points))
    entered = schedule.points / max(1 - float(np.mean(primary.losses)), 1e-9)
    return np.asarray(primary.timeline.arrival(entered) + np.mean(primary.waits))


def least_correlation(allocations: tuple[tuple[float, ...], ...]) -> float:
    """Return the least correlation of two treatments' z's, under any of these allocations."""
    shares = np.array(allocations)
    loadings = np.sqrt(shares[:, 1:] / np.maximum(shares[:, 1:] + shares[:, :1], 1e-300))
    least = np.sort(loadings, axis=1)[:, :2].prod(axis=1).min()
    # A lower correlation is safe, and the integrals need some noise of a treatment's own.
    return min(round(float(least), 9), 0.95)
