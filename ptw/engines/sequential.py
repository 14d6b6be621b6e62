"""Group-sequential randomization tests: Lan–DeMets spending, as Simon and Simon propose.

The real allocation and its B reruns are exchangeable under the null hypothesis. At each look the
most extreme of those still running are stopped, as many as keeps the share stopped so far within
the error spent. The real one is so stopped with at most that probability, at any B.
"""

import math
from statistics import NormalDist

import numpy as np

from ptw.arrays import Array, Floats
from ptw.engines.course import Course
from ptw.engines.record import Record
from ptw.engines.rerandomize import NESTED_RESAMPLES, Look, Rerandomization


def spent(shape: str, tail: float, fraction: float) -> float:
    """The one-sided error spent once this fraction of the patients is enrolled."""
    if fraction >= 1:
        return tail
    if shape == "pocock":
        return tail * math.log1p((math.e - 1) * fraction)
    return math.erfc(-NormalDist().inv_cdf(tail / 2) / math.sqrt(2 * fraction))


def crosses_boundary(
    course: Course, record: Record, numbers: Array, enrolled: int, resamples: int = NESTED_RESAMPLES
) -> tuple[Array, Array]:
    """(treatments, trials): which cross at this look, and +1 or −1 for the side."""
    scenario = course.scenario
    stopping, analysis = scenario.trial.stopping, scenario.trial.analysis
    assert stopping is not None and analysis is not None
    resamples = analysis.resamples or resamples
    sizes = [size for size in (*scenario.looks, scenario.patients) if size <= enrolled]
    looks: list[Look] = [size if size < scenario.patients else None for size in sizes]
    tails = [spent(stopping.shape, analysis.tail(), size / scenario.patients) for size in sizes]
    # Crossing needs an ordinary p-value within all the error spent: a quick screen.
    screen = Rerandomization(course, record, looks[-1:])
    crossed = screen.rejects(numbers, tails[-1], resamples, stop_at=1 + resamples // 4)
    candidates = np.flatnonzero(crossed.any(axis=(0, 1)))
    test = Rerandomization(course, record, looks)
    allowed = [math.floor(tail * (resamples + 1) + 1e-9) for tail in tails]
    at_once = max(1, 2**21 // (resamples * len(looks) * scenario.arms))
    for first in range(0, len(candidates), at_once):
        some = candidates[first : first + at_once]
        reruns = test.resample(some, numbers, range(resamples))[0]
        paths = np.concatenate([test.observed[..., some, None], reruns], axis=-1)
        for side, sign in enumerate(test.signs()):
            stopped = _stopped_at_last_look(sign * paths, allowed, test.tolerance[some])
            crossed[side][:, some] = stopped[..., 0]
    return crossed.max(axis=0), (test.signs()[:, None, None] * crossed).sum(axis=0)


def _stopped_at_last_look(paths: Floats, allowed: list[int], tolerance: Floats) -> Array:
    """(treatments, trials, paths), from statistics (looks, treatments, trials, paths)."""
    stopped = now = np.zeros(paths.shape[1:], bool)
    for statistics, most in zip(paths, allowed, strict=True):
        running = np.where(stopped | np.isnan(statistics), -np.inf, statistics)
        room = np.minimum(most - stopped.sum(axis=-1, keepdims=True), running.shape[-1] - 1)
        # The critical value is the best that there is no room for; what ties with it stays too.
        critical = np.take_along_axis(np.sort(running)[..., ::-1], room, axis=-1)
        now = running > critical + tolerance[:, None]
        stopped = stopped | now
    return now
