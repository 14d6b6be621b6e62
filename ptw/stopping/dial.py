"""The bounds of a stopping rule, as one number that a plan can calibrate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptw.analyses.contract import Edges
from ptw.errors import BadKey, suggest
from ptw.stopping.decision import ByLook, Decision, DecisionKeys


@dataclass(frozen=True)
class Dial:
    #: The key's path under `[stopping]`, and its value now, if it has one.
    key: str
    value: float | None
    #: Whether it is a probability, and else on the scale of a z.
    probability: bool
    #: It stays between these two. The type I error falls from the first to the second.
    ends: tuple[float, float]
    #: The rule's keys at another value.
    keys: Callable[[float], Any]
    #: What moves with it, in words.
    words: Callable[[float], str] = lambda value: ""
    #: Whether it moves a claim of benefit together with one of harm.
    two_sided: bool = False


def key_dial(keys: Any, key: str) -> Dial:
    """One of a rule's own keys. A value under 1 is taken for a probability."""
    value = getattr(keys, key)
    probability = value is None or 0 < value < 1
    ends = (0.5 * ((value or 1) > 0.5), 1.0) if probability else (0.0, max(30.0, 10 * value))
    return Dial(key, value, probability, ends, lambda new: keys.but(**{key: new}))


def decision_dial(keys: Any, listed: Sequence[Decision], name: str | None) -> Dial:
    """The decisions of a name, or the one success, with any claim that mirrors them."""
    chosen = _chosen(listed, name)
    group = [d for d in listed if d in chosen or any(_mirrors(d, one) for one in chosen)]
    predicted = {one.keys.of for one in listed if _claims(one)} - {None}
    claiming = [one for one in group if _claims(one) or one.keys.name in predicted]
    lead = min(claiming or group, key=lambda one: one.keys.then not in ("success", "graduate"))
    if not claiming and all(one.keys.then == "note" for one in group):
        raise BadKey("plan.decision", f"{name!r} is only counted, and ends nothing; name another")
    probability = lead.keys.when != "z"
    if any((one.keys.when != "z") != probability for one in group):
        raise BadKey("plan.decision", f"{name!r} bounds a z and a probability; name them apart")
    now = float(lead.bounds[~np.isnan(lead.bounds)][-1])
    distances = [_distance(one.keys, bound) for one in group for bound in one.keys.bounds]
    scales, base = probability or min(distances) > 0, _distance(lead.keys, now)

    def moved(one: DecisionKeys, value: float) -> DecisionKeys:
        new, old = _distance(lead.keys, value), [_distance(one, bound) for bound in one.bounds]
        far = [distance * new / base if scales else distance + new - base for distance in old]
        bounds = [round(_distance(one, distance), 10) + 0.0 for distance in far]
        return one.but(**{one.side: {"by_look": bounds} if _by_look(one) else bounds[0]})

    def turned(value: float) -> Any:
        return keys.but(decision=[moved(d.keys, value) if d in group else d.keys for d in listed])

    def words(value: float) -> str:
        if len(group) == 1 and not _by_look(lead.keys):
            return ""
        each = (
            f"decision {listed.index(one) + 1}, {one.keys.side} "
            + ", ".join(f"{bound:.10g}" for bound in moved(one.keys, value).bounds)
            for one in group
        )
        return f"The bounds moved together: {'; '.join(each)}."

    if probability:  # a claim, and so its mirror, must be more likely than not
        often, never = min(base / max(distances), 0.5 if claiming and base < 0.5 else 1), 0.0
    else:
        often, never = 0.0 if scales and claiming else 1e-3 if scales else -30.0, 30.0
    first, last = _distance(lead.keys, often), _distance(lead.keys, never)
    follows = {one.keys.then for one in group}
    return Dial(
        f"decision.{listed.index(lead) + 1}.{lead.keys.side}",
        now,
        probability,
        (first, last) if claiming else (last, first),
        turned,
        words,
        "harm" in follows and not follows.isdisjoint({"success", "graduate"}),
    )


def _chosen(listed: Sequence[Decision], name: str | None) -> list[Decision]:
    names = list(dict.fromkeys(one.keys.name for one in listed if one.keys.name))
    if name is None:
        wins = [one for one in listed if one.keys.then in ("success", "graduate")]
        wins = wins or [one for one in listed if _claims(one)]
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


def _claims(decision: Decision) -> bool:
    return decision.edges() != Edges()


def _by_look(keys: DecisionKeys) -> bool:
    return isinstance(getattr(keys, keys.side), ByLook)


def _distance(keys: DecisionKeys, bound: float) -> float:
    """How far a z's bound is from 0, or a probability's from certainty. It is its own inverse."""
    if keys.when == "z":
        return bound if keys.side == "above" else -bound
    return 1 - bound if keys.side == "above" else bound


def _mirrors(one: Decision, other: Decision) -> bool:
    """Whether both are claims, in opposite directions, and as hard to reach at every look."""
    ours, theirs = one.keys, other.keys
    if ours.when == theirs.when:
        opposite = ours.side != theirs.side
    else:
        pair = {ours.when, theirs.when}
        opposite = pair in ({"better", "worse"}, {"best", "worst"}) and ours.side == theirs.side
    if not (opposite and _claims(one) and _claims(other)):
        return False
    gaps = np.array([
        _distance(ours, a) - _distance(theirs, b)
        for a, b in zip(one.bounds, other.bounds, strict=True)
    ])  # fmt: skip
    shared = gaps[~np.isnan(gaps)]
    return bool(len(shared) and (abs(shared) < 1e-9).all())
