"""When the interim looks come."""

import copy
import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ptw import limits
from ptw.arrays import Floats
from ptw.errors import BadKey
from ptw.keys import Keys, NonNegative, Positive
from ptw.parts.arms import joined
from ptw.parts.part import Ability
from ptw.setting import Setting

_Looks = Annotated[tuple[Positive, ...], Field(min_length=1, max_length=limits.LOOKS)]
#: The most looks that `every` may give, on the clock of time.
_MOST_TIMES = 10_000


class ScheduleKeys(Keys):
    looks: _Looks | None = Field(None, description="Points on the clock, or fractions of the trial")
    every: Positive | None = Field(None, description="The gap between looks, in place of looks")
    first: Positive | None = Field(None, description="The first look, if not after one gap")
    clock: Literal["patients", "responses", "events", "time"] = Field(
        "patients", description='What is counted: or "responses", "events" or "time"'
    )
    lag: NonNegative | None = Field(
        None, description="The time from a look's data to the effect of what it decides"
    )

    @model_validator(mode="after")
    def _one_schedule(self) -> Self:
        if self.looks and self.every:
            raise BadKey("looks", "give either looks, such as [50, 100] or [0.5], or every = 50")
        if self.first and not self.every:
            raise BadKey("first", "goes with every; add that, or make it the first of looks")
        if list(self.looks or ()) != sorted(set(self.looks or ())):
            raise BadKey("looks", "are not in rising order; sort them, and repeat none")
        if "clock" in self.model_fields_set and self.clock != "patients" and not self.scheduled:
            raise BadKey("clock", "there are no looks; give looks or every, or remove it")
        if self.lag and not self.scheduled:
            raise BadKey("lag", "there are no interim looks; give looks or every, or remove it")
        return self

    @property
    def scheduled(self) -> bool:
        """Whether the keys ask for any interim look."""
        return bool(self.looks or self.every)

    def needs(self) -> list[tuple[str, Ability]]:
        """Return what the outcome must give for this clock, with the key that asks for it."""
        by_clock = {"events": Ability.EVENTS, "responses": Ability.RESPONSES}
        return [("clock", by_clock[self.clock])] if self.clock in by_clock else []


class Schedule:
    """The looks are points on a clock. With no keys, a look comes after every patient."""

    def __init__(self, keys: ScheduleKeys | None, setting: Setting) -> None:
        self._keys = keys
        self._setting = setting
        self.clock = keys.clock if keys else "patients"
        #: The time from an interim look's data to the effect of its decisions and its allocation.
        self.lag = (keys.lag if keys else None) or 0.0
        #: Whether there is a look after every patient.
        self.continuous = keys is None
        #: The clock's reading at the end of the longest trial.
        self.end: float = setting.longest if self.clock == "time" else setting.patients
        self._by_events = self.clock == "events"
        if self._by_events and setting.timeline.events:
            self.end = setting.timeline.events
        #: Whether the number of looks is the same in every trial that goes to its end.
        self.certain = bool(keys and keys.looks) or self.clock != "time" or setting.lasts_that_long
        #: The interim looks, as readings of the clock.
        self.points = np.arange(1.0, self.end) if keys is None else self._points(keys)

    def __len__(self) -> int:
        return len(self.points)

    def moved(self, points: Floats, *, by_time: bool = False) -> Self:
        """Return the same looks at other points: of its own clock, or else of time."""
        moved = copy.copy(self)
        moved.points = points
        if by_time:
            moved.clock = "time"
        return moved

    def _points(self, keys: ScheduleKeys) -> Floats:
        if keys.every:
            return self._evenly_spaced(keys.every, keys.first)
        if not keys.looks:
            return np.empty(0)
        if self.clock == "time":
            return self._listed_times(keys.looks)
        return self._listed_counts(keys.looks)

    def _evenly_spaced(self, every: float, first: float | None) -> Floats:
        start = self.reading(first, "first") if first else self.reading(every, "every")
        if self.clock != "time" and every % 1:
            raise BadKey(
                "every", f"must be a whole number of {self.clock}; for fractions, give looks"
            )
        if self.clock == "time" and self.end > _MOST_TIMES * every:
            raise BadKey("every", f"gives more than {_MOST_TIMES:,} looks; raise it")
        if first and start >= self.end:
            raise BadKey("first", f"is not before the end, at {self.end:g}; lower it")
        points = np.arange(start, self.end, every).round(9)
        return np.asarray(points[points < round(self.end, 9)])

    def _listed_times(self, looks: tuple[float, ...]) -> Floats:
        if looks[-1] > self.end + 1e-9:
            raise BadKey("looks", f"{looks[-1]:g} is after the end, at {self.end:.6g}; remove it")
        return np.array([look for look in looks if look < self.end - 1e-9])

    def _listed_counts(self, looks: tuple[float, ...]) -> Floats:
        are_fractions = max(looks) <= 1
        if not are_fractions and any(look % 1 or look > self.end for look in looks):
            raise BadKey(
                "looks",
                f"must all be whole numbers of {self.clock} up to {self.end:g}, or all be "
                "fractions of the trial, such as [0.5, 0.75]",
            )
        scale = self._whole_trial("looks") if are_fractions else 1
        counts = {math.ceil(round(look * scale, 9)) for look in looks} - {0, self.end}
        return np.array(sorted(counts), float)

    def reading(self, given: float, key: str) -> float:
        """Convert a key's value to a point on the clock. A count below 1 is a fraction."""
        if self.clock == "time":
            return given
        if given > 1 and given % 1:
            raise BadKey(key, f"must be a whole number of {self.clock}, or a fraction such as 0.5")
        return math.ceil(round(given * self._whole_trial(key), 9)) if given < 1 else given

    def _whole_trial(self, key: str) -> float:
        """Return the count of which this key gives a fraction."""
        if self._by_events and not self._setting.timeline.events:
            raise BadKey(key, "is a fraction, but no number of events ends the trial; count them")
        return self.end

    def cautions(self) -> list[str]:
        """Warn if `every` brings a look during the burn-in."""
        burn_in = self._setting.burn_in
        if not (self._keys and self._keys.every and not self._keys.first and len(self)):
            return []
        if self.clock not in ("patients", "responses") or not self.points[0] < burn_in < self.end:
            return []
        return [
            f"stopping.every: the first look comes after {self.points[0]:g} {self.clock}, inside "
            f"the burn-in of {burn_in}. To wait for it, add first = {burn_in}."
        ]

    def point_words(self, points: str) -> str:
        """Word some points, as in "when 50 and 100 patients are enrolled"."""
        if self.clock == "time":
            return f"at time {points}"
        known = {"patients": "are enrolled", "responses": "are known", "events": "are seen"}
        return f"when {points} {self.clock} {known[self.clock]}"

    def start_words(self, point: float) -> str:
        """Word a starting point, as in "from 50 events on"."""
        reading = f"time {point:,.10g}" if self.clock == "time" else f"{point:,.10g} {self.clock}"
        return f"from {reading} on"

    def words(self) -> str:
        """Say when the looks come, unless there is one after every patient."""
        if self.continuous:
            return ""
        if not len(self):
            return "There are no interim looks."
        if not self.certain:
            count = "are interim looks"
        elif len(self) == 1:
            count = "is 1 interim look"
        else:
            count = f"are {len(self):,} interim looks"
        said = f"There {count}, {self.point_words(self._list_words())}."
        if self.lag:
            said += (
                f" Each takes effect after a lag of {self.lag:g}, in units of time. Patients who "
                "come meanwhile are enrolled as before, and change none of its decisions."
            )
        return said

    def _list_words(self) -> str:
        """List the points, and shorten a long series or one with no sure end."""
        shown = [f"{point:,.10g}" for point in self.points]
        evenly_spaced = self._keys and self._keys.every
        if evenly_spaced and not self.certain:
            return ", ".join([*shown[:3], "…"])
        if evenly_spaced and len(self) > 5:
            return ", ".join([*shown[:3], "…", shown[-1]])
        return joined(shown)
