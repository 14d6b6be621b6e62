"""When each arm opens, and how many patients it may take."""

from functools import lru_cache
from typing import Any

import numpy as np

from ptw.errors import BadKey
from ptw.outcomes.arm_keys import ArmKeys, Opening
from ptw.parts.arms import Arms


def platform_plan(keys: ArmKeys, arms: Arms, patients: int) -> "PlatformPlan":
    given = keys.opens or keys.max_patients
    return PlatformPlan(keys, arms, patients) if given else _all_open(arms, patients)


@lru_cache
def _all_open(arms: Arms, patients: int) -> "PlatformPlan":
    """Return the plan with no such arms, which most of a sweep's scenarios share."""
    return PlatformPlan(ArmKeys.model_validate({}), arms, patients)


class PlatformPlan:
    """A plan says when each arm opens and fills. Its arrays have a value for each arm."""

    def __init__(self, keys: ArmKeys, arms: Arms, patients: int) -> None:
        self.patients = patients
        self._arms = arms
        opens = arms.each("opens", keys.opens or {}, 0)
        for name, opening in zip(arms.names, opens, strict=True):
            if not isinstance(opening, Opening) and opening >= patients:
                raise BadKey(
                    f"opens.{name}", f"is not before the last of {patients:,} patients; lower it"
                )
        timed = [opening if isinstance(opening, Opening) else None for opening in opens]
        self.at_patients = np.array([np.inf if t else o for t, o in zip(timed, opens, strict=True)])
        self.at_time = np.array([t.time if t and t.time else np.inf for t in timed])
        #: The arm whose leaving opens this one, or −1.
        self.after = np.array([arms.find(t.after, "opens") if t and t.after else -1 for t in timed])
        self.late = self.at_patients > 0
        most: Any = keys.max_patients
        if not isinstance(most, dict):
            most = dict.fromkeys(arms.names[arms.first :], most or np.inf)
        self.most = np.array(arms.each("max_patients", most, np.inf), float)
        self.fills = bool((self.most < np.inf).any())
        self.staggered = bool(self.late.any())
        self.timed = bool((self.at_time < np.inf).any())
        self.any = self.staggered or self.fills
        #: The arms that are open at the start.
        self.starting = int((~self.late).sum())
        self._check()

    def _check(self) -> None:
        arms = self._arms
        for key, used in (("opens", self.late[0]), ("max_patients", self.most[0] < np.inf)):
            if arms.first and used:
                raise BadKey(f"{key}.{arms.control}", "the control is open throughout; remove it")
        if self.starting < 2:
            raise BadKey("opens", "leaves fewer than two arms at the start; open one more")
        for name, earlier in zip(arms.names, self.after, strict=True):
            if arms.first and earlier == 0:
                raise BadKey(f"opens.{name}.after", "the control never leaves; name a treatment")
            for _ in arms.names:
                earlier = self.after[earlier] if earlier >= 0 else earlier
            if earlier >= 0:
                raise BadKey(f"opens.{name}.after", "the arms wait for each other; open one first")

    def lines(self) -> list[str]:
        """Return a sentence for each arm that opens late or fills."""
        said = []
        for arm, name in enumerate(self._arms.names):
            events = []
            if when := self._openings(arm):
                events.append(f"opens {' or '.join(when)}")
            if self.most[arm] < np.inf:
                events.append(f"takes at most {self.most[arm]:,.0f} patients")
            if events:
                said.append(f"{name} {', and '.join(events)}.")
        return said

    def _openings(self, arm: int) -> list[str]:
        when = []
        if 0 < self.at_patients[arm] < np.inf:
            when.append(f"once {self.at_patients[arm]:,.0f} patients are enrolled")
        if self.at_time[arm] < np.inf:
            when.append(f"at time {self.at_time[arm]:g}")
        if self.after[arm] >= 0:
            when.append(f"when {self._arms.names[self.after[arm]]} leaves or is full")
        return when
