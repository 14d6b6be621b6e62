"""Who gets the patients to come, in a prediction.

No decision is taken on the way. The arms that are enrolling share the patients until one fills or
another opens, as the plan has it, and a new period then begins.
"""

from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array, Floats
from ptw.numerics.counter_random import CounterRandom
from ptw.outcomes.arm_keys import Opening
from ptw.parts.bundle import Bundle
from ptw.parts.cells import summed
from ptw.parts.data import Data
from ptw.setting import Setting

#: A number of patients within this of a whole number counts as that number.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Remaining(Bundle):
    """These are the patients that some trials have yet to enroll."""

    #: (arms, periods, size): the patients on each arm, and whether it takes any or did so before.
    patients: Array
    enrolling: Array
    #: (size,): the patients, past and to come, that there is room for.
    capacity: Array
    #: (strata, size): the patients so far, in proportion to whom those to come are drawn.
    by_stratum: Floats
    #: (arms, size): the probabilities with which arms are drawn, in place of `patients`.
    probabilities: Floats | None

    def draw(self, draws: int, random: CounterRandom) -> Array:
        """Return the patients to come: (arms, periods, strata, columns)."""

        def each_draw(array: Array) -> Array:
            return np.repeat(array, draws, axis=-1)

        patients = each_draw(self.patients)
        if self.probabilities is not None:
            weights = each_draw(self.probabilities)[:, None]
            patients = random.multinomial(patients.sum(axis=0), weights)
        if len(self.by_stratum) == 1:
            return patients[:, :, None]
        by_stratum = random.multinomial(patients, each_draw(self.by_stratum)[:, None, None])
        return np.ascontiguousarray(np.moveaxis(by_stratum, 0, 2))


def to_enroll(setting: Setting, data: Data) -> Array:
    """Return the patients (size,) that are planned and not enrolled. A real trial may have more."""
    most = setting.patients if data.capacity is None else data.capacity
    return np.asarray(np.maximum(most - data.assigned.sum(axis=0), 0))


def remaining_patients(
    setting: Setting, data: Data, waiting: Array, probabilities: Floats | None
) -> Remaining:
    """Share the patients to come equally, or by the allocation `probabilities` (arms, size).

    `waiting` (arms, size) says which arms have yet to open.
    """
    cells = data.cells
    periods = 2 * setting.arms if setting.arms_come_and_go and cells.periods == 1 else cells.periods
    if cells.enrolling is None:
        enrolling = np.zeros((setting.arms, periods, data.size), bool)
    else:
        enrolling = cells.enrolling.copy()
    everyone = np.arange(data.size)
    period = np.maximum(enrolling.any(axis=0).sum(axis=0) - 1, 0)
    if cells.enrolling is None and cells.periods > 1:  # a regression's last period takes them all
        period += periods - 1
    expected = np.zeros(enrolling.shape)
    for taking, patients in _stretches(setting, data, waiting, probabilities):
        before = enrolling[:, period, everyone]
        goes_on = patients.any(axis=0)
        changed = goes_on & before.any(axis=0) & (before != taking).any(axis=0)
        period = np.minimum(period + changed, periods - 1)
        enrolling[:, period[goes_on], everyone[goes_on]] = taking[:, goes_on]
        expected[:, period, everyone] += patients

    at_random = probabilities is not None and not setting.arms_come_and_go
    if at_random:  # only each period's total is kept, so no patient is lost to rounding
        expected[0] = sum(expected)
        expected[1:] = 0
    whole = np.diff(np.floor(expected.cumsum(axis=1) + _ROUNDING), axis=1, prepend=0)
    capacity = data.assigned.sum(axis=0) + np.floor(sum(summed(expected)) + _ROUNDING)
    return Remaining(
        whole.astype(np.int32),
        enrolling,
        capacity.astype(np.intp),
        np.maximum(cells.patients.sum(axis=(0, 1)), 1e-100),
        probabilities if at_random else None,
    )


def _stretches(
    setting: Setting, data: Data, waiting: Array, probabilities: Floats | None
) -> list[tuple[Array, Floats]]:
    """List the arms that enroll and their expected patients, between each change and the next."""
    weights = np.ones(data.open.shape) if probabilities is None else probabilities
    left = to_enroll(setting, data) * 1.0
    if not setting.arms_come_and_go:
        return [(data.open, left * _shares(weights, data.open))]

    opens_at, opens_after = _openings(setting)
    room = np.array(setting.most)[:, None] - data.assigned
    enrolled = data.assigned.sum(axis=0) * 1.0
    taking = data.open & (room > 0)
    # An arm that opens later gets the mean weight of those that are enrolling now.
    mean_weight = sum(weights * taking) / np.maximum(taking.sum(axis=0), 1)
    weights = np.where(waiting, mean_weight, weights)
    stretches = []
    for _ in range(2 * setting.arms):
        gone = ~(taking | waiting)
        due = (enrolled >= opens_at - _ROUNDING) | (gone[opens_after] & (opens_after >= 0)[:, None])
        due = waiting & (due | ~taking.any(axis=0))
        taking = taking | due
        waiting = waiting & ~due

        shares = _shares(weights, taking)
        until_full = np.where(shares > 0, room / np.maximum(shares, 1e-100), np.inf).min(axis=0)
        until_opening = np.where(waiting, opens_at - enrolled, np.inf).min(axis=0)
        length = np.minimum(left, np.minimum(until_full, until_opening))
        length[~setting.comparisons.of_treatments(taking | waiting).any(axis=0)] = 0
        stretches.append((taking, length * shares))

        left = np.where(left - length > _ROUNDING, left - length, 0.0)
        enrolled = enrolled + length
        room = room - length * shares
        taking = taking & (room > _ROUNDING)
    return stretches


def _openings(setting: Setting) -> tuple[Floats, Array]:
    """Return the patients (arms, 1) before each arm is due, and the arm that it follows, or −1."""
    arms = setting.treatments
    patients = np.full((len(arms), 1), np.inf)
    follows = np.full(len(arms), -1)
    for arm, opening in enumerate(arms.each("opens", setting.outcome.keys.opens or {}, 0)):
        if not isinstance(opening, Opening):
            patients[arm] = opening
            continue
        if opening.time:  # it is open to the first patient who is expected at that time or later
            patients[arm] = np.ceil(setting.timeline.expected(opening.time) - _ROUNDING) - 1
        if opening.after:
            follows[arm] = arms.find(opening.after, "opens")
    return patients, follows


def _shares(weights: Floats, taking: Array) -> Floats:
    """Return shares in proportion to the weights, or equal ones where those are all 0."""
    weights = weights * taking
    weights = np.where(weights.any(axis=0), weights, taking)
    return np.asarray(weights / np.maximum(sum(weights), 1e-100))
