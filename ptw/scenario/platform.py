"""When each arm opens, and how many patients it may take."""

from functools import lru_cache
from typing import Any

import numpy as np

from ptw.arrays import Array
from ptw.errors import BadKey
from ptw.outcomes.arm_keys import ArmKeys, Opening
from ptw.parts.arms import Arms
from ptw.parts.domains import find_level


def platform_plan(keys: ArmKeys, arms: Arms, patients: int) -> "PlatformPlan":
    given = keys.opens or keys.max_patients
    if not given:
        return _all_open(arms, patients)
    kind = LevelPlan if arms.has_domains else PlatformPlan
    return kind(keys, arms, patients)


@lru_cache
def _all_open(arms: Arms, patients: int) -> "PlatformPlan":
    """Return the plan with no such arms, which most of a sweep's scenarios share."""
    return PlatformPlan(ArmKeys.model_validate({}), arms, patients)


class PlatformPlan:
    """A plan says when each arm opens and fills. Its arrays have a value for each arm."""

    def __init__(self, keys: ArmKeys, arms: Arms, patients: int) -> None:
        self.patients = patients
        self._arms = arms
        #: What each row of the plan is called.
        self.names = arms.names
        self._controls = [0]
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

    def with_any(self, marked: Array) -> Array:
        """Mark each row of the plan for which some arm is marked. Here the rows are the arms."""
        return marked

    def highest(self, by_row: Array) -> Array:
        """Return for each arm the highest value among its rows of the plan."""
        return by_row

    def replaced_controls(self, is_control: Array) -> Array:
        """Mark the rows that have become controls, and so left their places as treatments."""
        promoted = self.with_any(is_control).copy()
        promoted[self._controls] = False
        return promoted

    def lines(self) -> list[str]:
        """Return a sentence for each arm that opens late or fills."""
        said = []
        for arm, name in enumerate(self._arms.names):
            events = []
            if when := self._openings(arm):
                events.append(f"opens {' or '.join(when)}")
            if self.fills and self.most[arm] < np.inf:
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


class LevelPlan(PlatformPlan):
    """With domains, it is the levels that open late, and a regimen opens with the last of its own.

    `names`, `at_patients`, `at_time` and `after` have a row for each level of each domain in turn.
    """

    def __init__(self, keys: ArmKeys, arms: Arms, patients: int) -> None:
        if keys.max_patients:
            raise BadKey(
                "max_patients",
                "cannot be held to with several domains, since a domain that has ended gives "
                "everyone one level; remove it",
            )
        names = tuple(name for domain in arms.domains for name in domain.treatments)
        by_level = ArmKeys.model_validate({"opens": _openings_by_level(keys, arms)})
        super().__init__(by_level, Arms(names, names[0]), patients)
        self._members = np.vstack([domain.members for domain in arms.domains])
        self._controls = [names.index(domain.treatments[0]) for domain in arms.domains]
        #: (domains, regimens): the row of each regimen's level.
        self._rows = np.add([domain.level_of for domain in arms.domains], np.c_[self._controls])
        self.late = self.highest(self.late)
        self.most = np.full(len(arms), np.inf)
        self.starting = int((~self.late).sum())
        if self.starting < 2:
            raise BadKey("opens", "leaves only the controls at the start; open one more level")

    def with_any(self, marked: Array) -> Array:
        return np.array([marked[members].any(axis=0) for members in self._members])

    def highest(self, by_row: Array) -> Array:
        return np.asarray(by_row[self._rows].max(axis=0))


def _openings_by_level(keys: ArmKeys, arms: Arms) -> dict[str, Any]:
    """Return `opens` with each level's full name, as antiviral.B."""
    opens: dict[str, Any] = {}
    for name, opening in (keys.opens or {}).items():
        domain, level = find_level(arms.domains, name, "opens")
        if level == 0:
            raise BadKey(f"opens.{name}", "a domain's control is open from the start; remove it")
        if domain.treatments[level] in opens:
            raise BadKey("opens", "names a level twice; keep one value")
        opens[domain.treatments[level]] = opening
        if isinstance(opening, Opening) and opening.after:
            key = f"opens.{name}.after"
            its_domain, earlier = find_level(arms.domains, opening.after, key)
            if earlier == 0:
                raise BadKey(key, "is a domain's control; name a treatment")
            opens[domain.treatments[level]] = opening.but(after=its_domain.treatments[earlier])
    return opens
