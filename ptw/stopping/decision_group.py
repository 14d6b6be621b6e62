"""The decisions whose bounds a plan calibrates together.

A bound's distance is how far it is from 0, for a z, or from certainty, for a probability. All the
distances of a group change by one factor, or by one amount if a z's is not above 0.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ptw.errors import BadKey, suggest
from ptw.stopping.calibrated_bound import HIGHEST_Z, CalibratedBound
from ptw.stopping.decision import Decision
from ptw.stopping.decision_keys import ByLook, DecisionKeys

_BENEFIT = ("success", "graduate", "promote")


class DecisionGroup:
    """A group is the decisions of a name, or the one success, and any claim that mirrors them.

    The value that is calibrated is the last bound of one of them, the lead.
    """

    def __init__(self, keys: Any, listed: Sequence[Decision], name: str | None) -> None:
        """`keys` are those of the stopping rule, and `listed` its [[stopping.decision]] tables."""
        self._keys = keys
        self._listed = listed
        chosen = _chosen(listed, name)
        if any(one.keys.top for one in chosen):
            raise BadKey("plan.decision", "keep has no bound to calibrate; name another decision")
        self._members = [
            decision
            for decision in listed
            if decision in chosen or any(_mirrors(decision, one) for one in chosen)
        ]
        of_claims = (each for one in listed if _makes_claim(one) for each in one.conditions)
        predicted = {one.keys.of for one in of_claims} - {None}
        claiming = [one for one in self._members if _makes_claim(one) or one.keys.name in predicted]
        if not claiming and all(one.keys.then == "note" for one in self._members):
            raise BadKey(
                "plan.decision", f"{name!r} is only counted, and ends nothing; name another"
            )
        self._makes_claim = bool(claiming)
        candidates = claiming or self._members
        self._lead = next((one for one in candidates if one.keys.then in _BENEFIT), candidates[0])
        self._probability = self._lead.keys.when != "z"
        conditions = [condition for one in self._members for condition in one.claiming]
        if any((one.keys.when != "z") != self._probability for one in conditions):
            raise BadKey("plan.decision", f"{name!r} bounds a z and a probability; name them apart")
        self._value = float(self._lead.bounds[~np.isnan(self._lead.bounds)][-1])
        self._lead_distance = _distance(self._lead.keys, self._value)
        self._distances = [
            _distance(one.keys, bound) for one in conditions for bound in one.keys.bounds
        ]
        self._by_factor = self._probability or min(self._distances) > 0

    def calibrated_bound(self) -> CalibratedBound:
        actions = {one.keys.then for one in self._members}
        return CalibratedBound(
            key=f"decision.{self._number(self._lead)}.{self._lead.keys.side}",
            value=self._value,
            probability=self._probability,
            ends=self._ends(),
            keys=self._keys_at,
            words=self._words,
            two_sided="harm" in actions and not actions.isdisjoint(_BENEFIT),
        )

    def _number(self, decision: Decision) -> int:
        return self._listed.index(decision) + 1

    def _ends(self) -> tuple[float, float]:
        """Return the values that give the highest and the lowest type I error."""
        # These are the lead's distances at which the decisions are met most often, and never.
        if self._probability:
            often, never = min(self._lead_distance / max(self._distances), 1), 0.0
            if self._makes_claim and self._lead_distance < 0.5:
                often = min(often, 0.5)  # a claim, and so its mirror, must be more likely than not
        elif self._by_factor:
            often, never = 0.0 if self._makes_claim else 1e-3, HIGHEST_Z
        else:
            often, never = -HIGHEST_Z, HIGHEST_Z
        lenient, strict = (_bound_at(self._lead.keys, distance) for distance in (often, never))
        return (lenient, strict) if self._makes_claim else (strict, lenient)

    def _moved(self, keys: DecisionKeys, value: float) -> DecisionKeys:
        """Return a member's keys once the lead's last bound is at `value`."""
        lead_distance = _distance(self._lead.keys, value)
        bounds = []
        for bound in keys.bounds:
            if self._by_factor:
                distance = _distance(keys, bound) * lead_distance / self._lead_distance
            else:
                distance = _distance(keys, bound) + lead_distance - self._lead_distance
            bounds.append(round(_bound_at(keys, distance), 10) + 0.0)  # never −0.0
        return keys.but(**{keys.side: {"by_look": bounds} if _by_look(keys) else bounds[0]})

    def _moved_whole(self, member: Decision, value: float) -> DecisionKeys:
        """Move a member's bound, and that of a second condition on an endpoint that it claims."""
        first, *others = (self._moved(one.keys, value) for one in member.claiming)
        for second in others:
            assert first.also is not None
            moved = first.also.but(**{second.side: second.plain()[second.side]})
            first = first.but(**{"and": moved.plain(given_only=True)})
        return first

    def _keys_at(self, value: float) -> Any:
        decisions = [
            self._moved_whole(one, value) if one in self._members else one.keys
            for one in self._listed
        ]
        return self._keys.but(decision=decisions)

    def _words(self, value: float) -> str:
        if len(self._members) == len(self._lead.claiming) == 1 and not _by_look(self._lead.keys):
            return ""
        each = []
        for member in self._members:
            for place, one in zip(
                ("", ", and its second condition"), member.claiming, strict=False
            ):
                moved = self._moved(one.keys, value).bounds
                bounds = ", ".join(f"{bound:.10g}" for bound in moved)
                each.append(f"decision {self._number(member)}{place}, {one.keys.side} {bounds}")
        return f"The bounds moved together: {'; '.join(each)}."


def _chosen(listed: Sequence[Decision], name: str | None) -> list[Decision]:
    """Return the decisions of this name, or with no name, those that declare a difference."""
    names = list(dict.fromkeys(one.keys.name for one in listed if one.keys.name))
    if name is None:
        wins = [one for one in listed if one.keys.then in _BENEFIT]
        wins = wins or [one for one in listed if _makes_claim(one)]
        if len({one.keys.name or one for one in wins}) != 1:
            raise BadKey(
                "plan.decision",
                f"missing, and {len(wins)} decisions declare a difference; give those to "
                'calibrate one name, as name = "win", and write decision = "win" under [plan]',
            )
        name = wins[0].keys.name
        if name is None:
            return wins
    if name not in names:
        fix = suggest(name, names) if names else f'add name = "{name}" to one'
        raise BadKey("plan.decision", f"no decision is called {name!r}; {fix}")
    return [one for one in listed if one.keys.name == name]


def _makes_claim(decision: Decision) -> bool:
    return decision.null_margins().makes_claims


def _by_look(keys: DecisionKeys) -> bool:
    return isinstance(getattr(keys, keys.side), ByLook)


def _distance(keys: DecisionKeys, bound: float) -> float:
    if keys.when == "z":
        return bound if keys.side == "above" else -bound
    return 1 - bound if keys.side == "above" else bound


def _bound_at(keys: DecisionKeys, distance: float) -> float:
    return _distance(keys, distance)  # that function is its own inverse


def _mirrors(one: Decision, other: Decision) -> bool:
    """Say whether both are claims, in opposite directions, and as hard to reach at every look."""
    ours, theirs = one.keys, other.keys
    if one.endpoint != other.endpoint:
        return False
    if ours.top or theirs.top:
        return False
    if ours.when == theirs.when:
        opposite = ours.side != theirs.side
    else:
        pair = {ours.when, theirs.when}
        opposite = pair in ({"better", "worse"}, {"best", "worst"}) and ours.side == theirs.side
    if not (opposite and _makes_claim(one) and _makes_claim(other)):
        return False
    gaps = np.array([
        _distance(ours, our_bound) - _distance(theirs, their_bound)
        for our_bound, their_bound in zip(one.bounds, other.bounds, strict=True)
    ])  # fmt: skip
    at_shared_looks = gaps[~np.isnan(gaps)]
    return bool(len(at_shared_looks) and (abs(at_shared_looks) < 1e-9).all())
