"""What a rule, a test or a stopping rule may know before the trial starts."""

import math
from dataclasses import dataclass
from functools import cached_property

from ptw.outcomes.contract import Outcome
from ptw.parts.arms import Arms
from ptw.parts.comparisons import Comparisons
from ptw.parts.part import Ability
from ptw.parts.timeline import Timeline


@dataclass(frozen=True)
class Setting:
    outcome: Outcome
    timeline: Timeline
    horizon: int | None = None
    burn_in: int = 0
    #: The patients between updates; all of them, where looks bring the updates.
    update_every: int = 1
    #: Whether the design sets the control's share, whatever the rule says.
    shares_control: bool = False
    #: Each arm's chance that a response is lost; for times to an event, its hazard of loss.
    losses: tuple[float, ...] = (0.0,)
    #: Whether each response is known before the next patient is assigned.
    immediate: bool = True
    #: The delay in patients, if it is the same for all.
    lag: int | None = 0
    #: The number of levels of each covariate.
    levels: tuple[int, ...] = ()
    #: A time by which the trial is over, and whether it lasts just that long.
    longest: float = 0.0
    lasts_that_long: bool = True
    #: A wait that any response passes in under one trial in a thousand.
    long_wait: float = 0.0
    seed: int | None = None
    #: For each arm, if known: whether it is open at the start, and the most patients it may take.
    starting: tuple[bool, ...] = ()
    most: tuple[float, ...] = ()
    #: Whether arms may open, or close while others go on.
    arms_change: bool = False
    #: Whether the rule sees one stratum at a time; whether its counts hold imputed responses.
    stratified: bool = False
    imputes: bool = False
    #: Whether the allocation may follow the responses.
    adaptive: bool = False
    #: The patients that a real trial planned, if it has enrolled more.
    planned: int | None = None

    @property
    def patients(self) -> int:
        return self.timeline.patients

    def may_last_until(self, time: float) -> bool:
        """Say whether more than a rare trial lasts so long. With no truth, none is taken to."""
        timeline = self.timeline
        if Ability.CENSORED not in self.outcome.gives:
            return bool(time < timeline.arrival(timeline.most_expected) + self.long_wait)
        if timeline.events is None:
            return time < self.longest
        events = self.outcome.fewest_events_by(time, timeline, self.losses)
        return events is not None and events - 4 * math.sqrt(events) < timeline.events

    @property
    def arms_come_and_go(self) -> bool:
        """Whether any opens late, or has a maximum."""
        return not all(self.starting) or any(most < math.inf for most in self.most)

    @property
    def treatments(self) -> Arms:
        return self.outcome.arms

    @cached_property
    def comparisons(self) -> Comparisons:
        """The hypotheses that the rows of a test or a decision are about, with no margins yet."""
        return Comparisons.of(self.treatments)

    @property
    def arms(self) -> int:
        return len(self.outcome.arms)

    @property
    def dropout(self) -> float:
        return max(self.losses)

    @property
    def binary(self) -> bool:
        return Ability.SUCCESSES in self.outcome.gives

    @property
    def means(self) -> tuple[float, ...] | None:
        """True success probabilities or means. None for a real trial or under a prior."""
        return self.outcome.means

    @property
    def sds(self) -> tuple[float, ...] | None:
        return None if Ability.SUCCESSES in self.outcome.gives else self.outcome.sds
