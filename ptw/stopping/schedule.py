"""When the interim looks come."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ptw import limits
from ptw.errors import BadKey
from ptw.keys import Keys, Positive
from ptw.parts.arms import joined
from ptw.parts.part import Ability
from ptw.setting import Setting

_Looks = Annotated[tuple[Positive, ...], Field(min_length=1, max_length=limits.LOOKS)]
_MOST_TIMES = 10_000


class ScheduleKeys(Keys):
    looks: _Looks | None = Field(None, description="Points on the clock, or fractions of the trial")
    every: Positive | None = Field(None, description="The gap between looks, in place of looks")
    first: Positive | None = Field(None, description="The first look, if not after one gap")
    clock: Literal["patients", "responses", "events", "time"] = Field(
        "patients", description='What is counted: or "responses", "events" or "time"'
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
        return self

    @property
    def scheduled(self) -> bool:
        return bool(self.looks or self.every)

    def needs(self) -> list[tuple[str, Ability]]:
        by_clock = {"events": Ability.EVENTS, "responses": Ability.RESPONSES}
        return [("clock", by_clock[self.clock])] if self.clock in by_clock else []


class Schedule:
    """With no keys, a look comes after every patient."""

    def __init__(self, keys: ScheduleKeys | None, setting: Setting) -> None:
        self._keys, self._setting = keys, setting
        self.clock = keys.clock if keys else "patients"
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

    def _points(self, keys: ScheduleKeys) -> np.ndarray:
        if keys.every:
            first = self.reading(keys.first or keys.every, "first" if keys.first else "every")
            if self.clock != "time" and keys.every % 1:
                raise BadKey(
                    "every", f"must be a whole number of {self.clock}; for fractions, give looks"
                )
            if self.clock == "time" and self.end > _MOST_TIMES * keys.every:
                raise BadKey("every", f"gives more than {_MOST_TIMES:,} looks; raise it")
            if keys.first and first >= self.end:
                raise BadKey("first", f"is not before the end, at {self.end:g}; lower it")
            points = np.arange(first, self.end, keys.every).round(9)
            return np.asarray(points[points < round(self.end, 9)])
        looks = keys.looks or ()
        if self.clock == "time":
            if looks and looks[-1] > self.end + 1e-9:
                raise BadKey(
                    "looks", f"{looks[-1]:g} is after the end, at {self.end:.6g}; remove it"
                )
            return np.array([look for look in looks if look < self.end - 1e-9])
        if max(looks, default=0) > 1 and any(look % 1 or look > self.end for look in looks):
            raise BadKey(
                "looks",
                f"must all be whole numbers of {self.clock} up to {self.end:g}, or all be "
                "fractions of the trial, such as [0.5, 0.75]",
            )
        scale = self._whole("looks") if max(looks, default=2) <= 1 else 1
        whole = {math.ceil(round(look * scale, 9)) for look in looks} - {0, self.end}
        return np.array(sorted(whole), float)

    def reading(self, given: float, key: str) -> float:
        """A point on the clock. Where that counts, a number below 1 is a fraction of the trial."""
        if self.clock == "time":
            return given
        if given > 1 and given % 1:
            raise BadKey(key, f"must be a whole number of {self.clock}, or a fraction such as 0.5")
        return math.ceil(round(given * self._whole(key), 9)) if given < 1 else given

    def _whole(self, key: str) -> float:
        """What a fraction is of."""
        if self._by_events and not self._setting.timeline.events:
            raise BadKey(key, "is a fraction, but no number of events ends the trial; count them")
        return self.end

    def cautions(self) -> list[str]:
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
        if self.clock == "time":
            return f"at time {points}"
        known = {"patients": "are enrolled", "responses": "are known", "events": "are seen"}
        return f"when {points} {self.clock} {known[self.clock]}"

    def start_words(self, point: float) -> str:
        reading = f"time {point:,.10g}" if self.clock == "time" else f"{point:,.10g} {self.clock}"
        return f"from {reading} on"

    def words(self) -> str:
        if self.continuous:
            return ""
        if not len(self):
            return "There are no interim looks."
        shown = [f"{point:,.10g}" for point in self.points[:101]]
        if self._keys and self._keys.every and (len(self) > 5 or not self.certain):
            last = f", {self.points[-1]:,.10g}" * self.certain
            points = f"{', '.join(shown[:3])}, …{last}"
        else:
            points = joined(shown)
        count = (
            f"{len(self):,} interim look{'s' * (len(self) > 1)}"
            if self.certain
            else "interim looks"
        )
        verb = "is" if self.certain and len(self) == 1 else "are"
        return f"There {verb} {count}, {self.point_words(points)}."
