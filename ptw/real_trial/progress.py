"""How far a real trial has come. Nothing here tells the arms apart, so the blind may read it."""

import datetime
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ptw.arrays import Floats
from ptw.parts.timeline import Timeline
from ptw.real_trial.data_cut import DataCut
from ptw.real_trial.findings import Findings
from ptw.real_trial.review import Review


class LookSize(NamedTuple):
    """This says when a look was held, and how much it saw."""

    number: int
    name: str
    #: Its date, or its time, or nothing if neither is known.
    when: str
    #: Its patients, and its responses or events.
    counts: dict[str, int]

    @property
    def words(self) -> str:
        return ", ".join(f"{count:,} {counted}" for counted, count in self.counts.items())


class AccrualSoFar(NamedTuple):
    """These are the times at which the patients came, and the plan for them if there is one."""

    enrolled: Floats
    now: float
    plan: Timeline | None
    #: If the data give dates: time 0, and the length of a unit of time.
    opened: datetime.datetime | None
    unit: datetime.timedelta


@dataclass(frozen=True)
class TrialProgress:
    """The progress is of all the arms together."""

    title: str
    #: The date or the time of the data cut; empty if the data have neither.
    as_of: str
    #: The patients, and their responses or events; and for some of those, the number planned.
    counts: dict[str, int]
    planned: dict[str, int]
    #: None if the data have no times.
    accrual: AccrualSoFar | None
    looks: list[LookSize]

    @property
    def expected(self) -> int | None:
        """The patients that the plan expected by the data cut."""
        if self.accrual is None or self.accrual.plan is None:
            return None
        return min(round(self.accrual.plan.expected(self.accrual.now)), self.planned["patients"])

    def table(self) -> list[list[str]]:
        table = [["", "So far", "Planned", "Share of the plan"]]
        for counted, count in self.counts.items():
            planned = self.planned.get(counted)
            of_plan = [f"{planned:,}", f"{count / planned:.0%}"] if planned else ["", ""]
            table.append([counted.capitalize(), f"{count:,}", *of_plan])
        return table

    def lines(self) -> list[str]:
        if (expected := self.expected) is None:
            return []
        ahead = self.counts["patients"] - expected
        pace = f"{abs(ahead):,} {'ahead of' if ahead > 0 else 'behind'} that" if ahead else "on it"
        return [f"The plan expected {expected:,} patients by {self.as_of}. The trial is {pace}."]


def progress_of(found: Findings) -> TrialProgress:
    """Return the progress of a trial that was analyzed with its design."""
    cut = found.cut
    assert cut is not None
    scenario, data = cut.scenario, cut.data
    counts = {"patients": cut.patients}
    planned = {"patients": scenario.planned or scenario.patients} if found.planned else {}
    if scenario.censored and data.event is not None:
        counts["events"] = int(data.event.sum())
        if events := scenario.timeline.events:
            planned["events"] = events
    else:
        counts["responses"] = int(np.count_nonzero(~np.isnan(data.response)))
        counts["pending"] = int(found.pending.sum())
    if data.lost.any():
        counts["lost"] = int(data.lost.sum())
    return TrialProgress(
        title=found.title,
        as_of=cut.time_words(cut.time) if cut.times else "",
        counts=counts,
        planned=planned,
        accrual=_accrual(found, cut),
        looks=[look_size(cut, review) for review in found.reviews if review.look],
    )


def _accrual(found: Findings, cut: DataCut) -> AccrualSoFar | None:
    times = cut.times
    if times is None:
        return None
    has_plan = found.planned and times.in_units and "accrual" in found.design_keys
    return AccrualSoFar(
        enrolled=times.enrolled,
        now=times.now,
        plan=cut.scenario.timeline if has_plan else None,
        opened=times.moment_of(0.0) if cut.data.dated else None,
        unit=datetime.timedelta(days=times.unit),
    )


def look_size(cut: DataCut, review: Review) -> LookSize:
    counts = {"patients": review.patients}
    counted = "events" if cut.scenario.censored else "responses"
    for name in (counted, cut.stopping.schedule.clock):
        if name in review.clock and name != "time":
            counts[name] = int(review.clock[name])
    when = review.date
    if not when and cut.times and "time" in review.clock:
        when = cut.time_words(review.clock["time"])
    name = "The final analysis" if review.final else f"Look {review.look}"
    return LookSize(review.look or 0, name, when, counts)
