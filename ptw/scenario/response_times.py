"""When a scenario's responses come, which of them are lost, and how long its trials last."""

import math
from collections.abc import Sequence

from ptw.errors import BadKey
from ptw.outcomes.contract import Outcome
from ptw.parts.arms import Arms
from ptw.parts.part import Ability
from ptw.parts.timeline import Timeline
from ptw.scenario.schema import Delay, Loss, TrialKeys


def mean_waits(delay: int | Delay, arms: Arms, timeline: Timeline) -> tuple[float, ...]:
    """Return each arm's mean time to a response."""
    if isinstance(delay, Delay):
        return arms.each("delay.mean", delay.mean)
    return (delay / timeline.pace,) * len(arms)


def in_patients(time: float, timeline: Timeline) -> float:
    """Return a time in gaps between patients, rounded so that 0.3 at a rate of 10 is 3."""
    return round(time * timeline.pace, 9)


def common_lag(delay: int | Delay, waits: Sequence[float], timeline: Timeline) -> int | None:
    """Return the delay in patients, if it is the same for all."""
    if not isinstance(delay, Delay):
        return delay
    if not any(waits):
        return 0
    if _one_fixed_wait(delay, waits) and timeline.even:
        return math.floor(in_patients(waits[0], timeline))
    return None


def _one_fixed_wait(delay: Delay, waits: Sequence[float]) -> bool:
    return delay.distribution == "fixed" and len(set(waits)) == 1


def long_wait(delay: int | Delay, waits: Sequence[float], patients: int) -> float:
    """Return a wait that hardly any trial's longest one passes."""
    if not isinstance(delay, Delay):
        return max(waits)
    return max(delay.longest_of(1000 * patients, mean) for mean in waits)


def longest_trial(
    delay: int | Delay, waits: Sequence[float], timeline: Timeline, outcome: Outcome
) -> tuple[float, bool]:
    """Return a time by which nearly all trials end, and whether all end just then."""
    last = timeline.arrival(timeline.most_expected)
    if Ability.CENSORED in outcome.gives:
        follow_up = timeline.follow_up
        if follow_up is None:
            follow_up = min(outcome.longest_time() or 10 * last, timeline.max_follow_up)
        varies = timeline.poisson or any(waits) or timeline.events
        return last + follow_up + long_wait(delay, waits, timeline.patients), not varies
    if isinstance(delay, Delay) and not _one_fixed_wait(delay, waits):
        return last + max(waits) + 30 * (max(waits) + (delay.sd or 0)), False
    return last + max(waits), not timeline.poisson


def loss_rates(trial: TrialKeys, outcome: Outcome) -> tuple[float, ...]:
    """Return each arm's chance that a response is lost; for times to an event, its hazard."""
    censored = Ability.CENSORED in outcome.gives
    losses = []
    for arm, given in enumerate(outcome.arms.each("dropout", trial.dropout, 0.0)):
        if given and isinstance(given, Loss) != censored:
            form = "{ share = 0.05, by = 12 }" if censored else "0.05, a chance"
            raise BadKey("dropout", f"for {outcome.name} outcomes, write it as {form}")
        if isinstance(given, Loss):
            share = outcome.arms.each("dropout.share", given.share, 0.0)[arm]
            given = -math.log1p(-share) / given.by
        losses.append(given)
    return tuple(losses)
