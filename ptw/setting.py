"""What a rule, a test or a stopping rule may know before the trial starts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from ptw.errors import BadKey
from ptw.models.contract import Model
from ptw.models.prior import PriorKeys
from ptw.models.shared import SharedModel
from ptw.models.table import model_for
from ptw.outcomes.contract import Outcome
from ptw.parts.arms import Arms
from ptw.parts.comparisons import Comparisons
from ptw.parts.covariates import CovariateLevels
from ptw.parts.endpoint_names import PRIMARY, find_endpoint
from ptw.parts.part import Ability
from ptw.parts.timeline import Timeline


@dataclass(frozen=True)
class Setting:
    """A setting is the scenario as a part may know it, without the other parts."""

    outcome: Outcome
    timeline: Timeline
    horizon: int | None = None
    burn_in: int = 0
    #: The patients between updates of the allocation; all patients, if it is updated at looks.
    update_every: int = 1
    #: Whether the design sets the control's share, whatever the rule says.
    shares_control: bool = False
    #: Each arm's chance that a response is lost; for times to an event, its hazard of loss.
    losses: tuple[float, ...] = (0.0,)
    #: Whether each response is known before the next patient is assigned.
    immediate: bool = True
    #: The delay in patients, if it is the same for all.
    lag: int | None = 0
    #: Each arm's mean delay, in time.
    waits: tuple[float, ...] = (0.0,)
    #: The number of levels of each covariate.
    levels: tuple[int, ...] = ()
    covariates: tuple[CovariateLevels, ...] = ()
    #: A time by which the trial is over, and whether it always lasts until then.
    longest: float = 0.0
    lasts_that_long: bool = True
    #: A delay so long that, in all but one trial in a thousand, no response takes longer.
    long_wait: float = 0.0
    seed: int | None = None
    #: For each arm, if known: whether it is open at the start, and the most patients it may take.
    starting: tuple[bool, ...] = ()
    most: tuple[float, ...] = ()
    #: Whether arms may open, or close while others go on.
    arms_change: bool = False
    #: Whether an arm may be suspended, and then take patients again.
    suspends: bool = False
    #: Whether the rule sees one stratum at a time.
    stratified: bool = False
    #: Whether the rule's counts include imputed responses.
    imputes: bool = False
    #: Whether the allocation may follow the responses.
    adaptive: bool = False
    #: The arms' shares in each part of a trial whose allocation is fixed, where Dunnett's method
    #: under a stopping rule needs them.
    allocations: tuple[tuple[float, ...], ...] = ()
    #: The planned sample size of a real trial that has enrolled more.
    planned: int | None = None
    #: The design's stages, and the one that the rule serves, from 1. A burn-in is not counted.
    stages: int = 1
    stage: int = 1
    #: The model of the design's `[model]` table, if it has one.
    model: SharedModel | None = None

    def model_for(self, keys: PriorKeys, default: float) -> Model:
        """Return the design's shared model, or else the conjugate one that a part's keys choose."""
        if self.model is None:
            return model_for(self.outcome, keys, default)
        for key in ("prior", "variance"):
            if getattr(keys, key) is not None:
                raise BadKey(
                    key,
                    "is for independent arms, and the [model] has its own priors; remove it, or "
                    "give the design model = false",
                )
        return self.model

    #: The endpoint that the outcome, the delay and the losses are of. The primary's setting holds
    #: those of the others too: see `of`.
    endpoint: str = PRIMARY
    endpoints: Mapping[str, "Setting"] = field(default_factory=dict, compare=False)

    def of(self, endpoint: str | None) -> "Setting":
        """Return the setting of the endpoint that a key names, or raise `BadKey`."""
        name = find_endpoint(endpoint, (self.endpoint, *self.endpoints))
        return self.endpoints.get(name, self)

    @property
    def patients(self) -> int:
        return self.timeline.patients

    def may_last_until(self, time: float) -> bool:
        """Say whether a trial has more than a negligible chance of lasting until this time.

        For a trial that runs to a number of events, the answer is no if the hazards are unknown.
        """
        timeline = self.timeline
        if Ability.CENSORED not in self.outcome.gives:
            return bool(time < timeline.arrival(timeline.most_expected) + self.long_wait)
        if timeline.events is None:
            return time < self.longest
        events = self.outcome.fewest_events_by(time - self.long_wait, timeline, self.losses)
        return events is not None and events - 4 * math.sqrt(events) < timeline.events

    @property
    def arms_come_and_go(self) -> bool:
        """Say whether any arm opens late, or has a maximum sample size."""
        return not all(self.starting) or any(most < math.inf for most in self.most)

    @property
    def treatments(self) -> Arms:
        return self.outcome.arms

    @cached_property
    def comparisons(self) -> Comparisons:
        """Return the hypothesis for each row of a test or a decision, without its margins."""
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
        """Return the true success probabilities or means; None for a real trial or a prior."""
        return self.outcome.means

    @property
    def sds(self) -> tuple[float, ...] | None:
        return None if Ability.SUCCESSES in self.outcome.gives else self.outcome.sds
