"""Whether counts of patients tell a scenario's times, or each patient must have their own."""

from __future__ import annotations

from functools import cached_property

from ptw.parts.planned_times import PlannedTimes
from ptw.scenario import response_times
from ptw.scenario.with_strata import ScenarioWithStrata
from ptw.stopping.contract import Stopping


class ScenarioWithTimes(ScenarioWithStrata):
    """This adds how the engines must keep time."""

    primary: ScenarioWithTimes | None

    @property
    def by_calendar(self) -> bool:
        """Whether a look comes or takes effect, an arm opens or a stage ends at a set time."""
        stopping = self.trial.stopping
        lagged = isinstance(stopping, Stopping.LookKeys) and bool(stopping.lag)
        looks = lagged or getattr(stopping, "clock", None) == "time"
        return looks or self.platform.timed or any(stage.end.time for stage in self.stages)

    @cached_property
    def lag(self) -> int | None:
        """The delay in patients, if it is the same for all; None if times must be drawn."""
        if self.timed or self.censored or (self.by_calendar and not self.timeline.even):
            return None
        if self.closes_levels:  # time passes while arrivals are turned away
            return None
        if self.timeline.poisson and any(own.goes_by_time for own in self.endpoints.values()):
            return None
        lag = response_times.common_lag(self.trial.delay, self.waits, self.timeline)
        if self.primary is None:
            return lag
        # A look between two patients must know which of this endpoint's responses came before it.
        by_time = any(self.primary.of(term).goes_by_time for term in self.score)
        return None if by_time or (lag and self.looks_between_patients) else lag

    @property
    def goes_by_time(self) -> bool:
        """Whether no count of patients tells when a response is known."""
        lag = response_times.common_lag(self.trial.delay, self.waits, self.timeline)
        return self.censored or lag is None

    @property
    def has_dated_data(self) -> bool:
        """Whether the order of the patients is not enough to replay a trial, which needs times."""
        by_time = any(own.goes_by_time for own in self.endpoints.values())
        return self.lag is None or self.by_calendar or by_time

    @property
    def looks_between_patients(self) -> bool:
        """Whether a look may come at any moment, and not only as a patient is enrolled."""
        return getattr(self.trial.stopping, "clock", "patients") != "patients"

    @property
    def draws_times(self) -> bool:
        """Whether each simulated patient has times of their own, and not the plan's."""
        if self.censored:
            return self.timeline.poisson or any(self.waits) or self.closes_levels
        return self.lag is None

    @property
    def immediate(self) -> bool:
        return self.lag == 0 and not self.loses_responses

    @cached_property
    def planned_times(self) -> PlannedTimes:
        """The patients' times, where they are not drawn."""
        return PlannedTimes(self.timeline, self.mean_wait)
