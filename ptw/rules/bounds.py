"""What a design asks of its probabilities, whatever its rule. All of it holds at once."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from ptw.arrays import Array, Floats, kernel
from ptw.errors import BadKey, at_least, at_most
from ptw.keys import ByName, Fraction, Keys, Probability
from ptw.numerics.ties import bound_with_tolerance
from ptw.parts.arms import Arms
from ptw.parts.promotion import control_first

_ROUNDING = 1e-12


class BoundKeys(Keys):
    cap: ByName[Probability] = Field(1.0, description="No arm's probability goes above this")
    floor: ByName[Probability] = Field(0.0, description="No open arm's goes below this")
    control_share: Fraction | Literal["match", "sqrt", "equal"] | None = Field(
        None, description='The control\'s probability: a number, "equal", "match" or "sqrt"'
    )
    suspend: Fraction | None = Field(
        None, description="An arm under this probability gets none until the next update"
    )

    @field_validator("control_share", mode="wrap")
    @classmethod
    def _share_or_word(cls, value: Any, check: Any) -> Any:
        try:
            return check(value)
        except ValueError:
            raise ValueError(
                'give a decimal such as 0.3333, with no quotes; "equal"; "match"; or "sqrt"'
            ) from None


class Bounds:
    """Bounds turn a rule's probabilities into the design's.

    Closed arms get nothing, and the control gets its share. Then come suspension, floors and caps.
    """

    def __init__(self, keys: BoundKeys, arms: Arms) -> None:
        self._keys = keys
        self._arms = arms
        self._share = keys.control_share
        floors = arms.each("floor", keys.floor, 0.0)
        caps = arms.each("cap", keys.cap, 1.0)
        self._floors = np.array(floors, float)
        self._caps = np.array(caps, float)
        self._clips = any(floors) or min(caps) < 1
        #: Whether the control's share is the same whatever the responses.
        self.fixes_control = self._share not in (None, "match")
        #: The first arm whose share is not fixed, and the first that may be suspended.
        self._first_free = 1 if self.fixes_control else 0
        self._first_suspendable = 1 if self._share else 0
        self._of_the_rest = " of what control_share leaves" if self.fixes_control else ""
        self.any = bool(self._clips or self._share or keys.suspend)

    def _control(self, treatments: Any) -> Any:
        """Return the control's fixed share beside so many open treatments."""
        if self._share == "equal":
            return 1 / (1 + treatments)
        return 1 / (1 + np.sqrt(treatments)) if self._share == "sqrt" else self._share

    def check(self, *, closes: bool, leaves_one: bool = False, promotes: bool = False) -> None:
        """Refuse bounds that cannot all hold, for any set of arms that may be left.

        If `leaves_one`, a trial with no control may go on with one arm taking every patient.
        """
        if not self.any:
            return
        keys = self._keys
        arms = self._arms
        floors, caps = self._floors, self._caps
        if self._share and not arms.first:
            raise BadKey("control_share", "needs a control, but control = false; remove one")
        if self._share == "match" and (np.ptp(floors) or np.ptp(caps)):
            raise BadKey("control_share", '"match" cannot hold with bounds by name; keep one')
        if self._share and promotes and (np.ptp(floors) or np.ptp(caps)):
            raise BadKey(
                "control_share",
                "cannot hold with bounds by name once another arm is promoted; keep one",
            )
        if keys.suspend and floors[self._first_suspendable :].all():
            raise BadKey("suspend", "cannot hold with a floor on every arm; keep one")
        # What the control's share leaves, by the number of arms that may be open.
        fewest = 2 if closes else len(arms)
        if leaves_one and not arms.first:
            fewest = 1
        rooms = {
            left: 1 - float(self._control(left - 1)) if self.fixes_control else 1.0
            for left in range(len(arms), fewest - 1, -1)
        }
        if self.fixes_control:
            self._check_control(rooms)
        # The tightest case comes first, so that advice which meets it meets all.
        for left, room in rooms.items():
            self._check_floors(left, room)
        for left, room in sorted(rooms.items(), reverse=bool(keys.suspend)):
            self._check_caps(left, room)
        for name, floor, cap in zip(arms.names, floors, caps, strict=True):
            if floor > cap:
                raise BadKey("floor", f"is above the cap of {name}; use {at_most(cap)}")

    def _check_control(self, rooms: dict[int, float]) -> None:
        floors, caps = self._floors, self._caps
        widest = max(rooms.values())
        for share in (1 - room for room in rooms.values()):
            if share < floors[0] - _ROUNDING:
                key = "floor"
                advice = at_most(min(floors[-1], caps[-1], *rooms.values()))
            elif share > caps[0] + _ROUNDING:
                key = "cap"
                advice = at_least(max(caps[-1], floors[-1], widest))
            else:
                continue
            raise BadKey(
                key,
                f"conflicts with the control's share of {share:.4g}; give it for the treatments "
                f'by name, as in {key} = {{ "{self._arms.names[-1]}" = {advice.split()[-1]} }}',
            )

    def _check_floors(self, left: int, room: float) -> None:
        """Refuse floors that exceed the `room` of the free arms, when `left` arms are open."""
        floors = self._floors
        first_free = self._first_free
        controls = self._arms.first
        highest = np.sort(floors[controls:])[::-1][: left - controls]  # the control never leaves
        if floors[first_free:controls].sum() + highest.sum() > room + _ROUNDING:
            if isinstance(self._keys.floor, dict):
                raise BadKey("floor", f"adds up to more than {room:g}; lower one")
            most = at_most(room / (left - first_free))
            raise BadKey("floor", f"is above an equal share{self._of_the_rest}; use {most}")

    def _check_caps(self, left: int, room: float) -> None:
        """Refuse caps that cannot fill the `room` of the free arms, when `left` arms are open."""
        controls = self._arms.first
        # The caps of the arms that always take patients, and of those of which some do.
        always = self._caps[self._first_free : controls]
        others = self._caps[controls:]
        taking = left - controls
        when = " once arms have left" if left < len(self._caps) else ""
        if self._keys.suspend:  # all but the leader may be suspended
            taking = 1
            when = " once arms are suspended"
            if not self._share:
                always = self._caps[:0]
                others = self._caps
        if always.sum() + np.sort(others)[:taking].sum() < room - _ROUNDING:
            if isinstance(self._keys.cap, dict):
                raise BadKey("cap", f"adds up to less than {room:g}{when}; raise one")
            least = at_least(room / (taking + len(always)))
            raise BadKey("cap", f"is below an equal share{self._of_the_rest}{when}; use {least}")

    def apply(self, weights: Floats, open: Array | None, control: Array | None = None) -> Floats:
        """Return the probabilities (arms, size), given the rule's, which are left unchanged.

        `control` (size,) is each trial's own, where an arm may be promoted.
        """
        if control is not None and open is not None and self._share:
            shares = self.apply(control_first(weights, control), control_first(open, control))
            return control_first(shares, control)
        if not self.any:
            return weights if open is None else among(weights, open)
        if len(weights) == 2 and open is None and not (self._share or self._keys.suspend):
            low = np.maximum(self._floors, 1 - self._caps[::-1])
            return np.clip(weights, low[:, None], 1 - low[::-1, None])
        taking = np.ones(weights.shape, bool) if open is None else open.copy()
        room = np.ones(weights.shape[1])
        if self._share:
            shares = np.empty(weights.shape)
            shares[1:] = among(weights[1:], taking[1:])
            if self.fixes_control:
                shares[0] = self._control(np.maximum(taking[1:].sum(axis=0), 1))
                room -= shares[0]
                shares[1:] *= room
            else:
                shares[0] = shares[1:].max(axis=0)
                shares /= shares.sum(axis=0)
        else:
            shares = among(weights, taking)
        if self._keys.suspend:
            rest = slice(self._first_suspendable, None)
            # The leader is never suspended, nor an arm that ties with it but for rounding.
            threshold = np.minimum(
                bound_with_tolerance(self._keys.suspend), shares[rest].max(axis=0) - 1e-9
            )
            taking[rest] &= (shares[rest] >= threshold) | (self._floors[rest, None] > 0)
        if self._clips or self._keys.suspend:
            free = slice(self._first_free, None)
            _rescale(shares[free], taking[free], self._floors[free], self._caps[free], room)
        return shares

    def words(self) -> str:
        arms = self._arms
        share = self._share
        suspend = self._keys.suspend
        said = []
        if share:
            how = {
                "equal": "one over the number of open arms",
                "match": "as much as the leading treatment",
                "sqrt": "the probability √m/(√m + m), with m treatments open",
            }.get(str(share), f"the probability {share}")
            said.append(f"The control gets {how}; the treatments keep their proportions.")
        if suspend:
            said.append(
                f"An arm whose probability is under {suspend:g} is suspended: it gets none until "
                "the next update, but is not dropped."
            )
        for bounds, unbounded, way in ((self._floors, 0, "below"), (self._caps, 1, "above")):
            if np.ptp(bounds):
                said += [
                    f"The probability of {name} never goes {way} {bound:g}."
                    for name, bound in zip(arms.names, bounds, strict=True)
                    if bound != unbounded
                ]
            elif bounds[0] != unbounded:
                said.append(f"No open arm's probability goes {way} {bounds[0]:g}.")
        if len(arms) > 2 and (self._clips or suspend):
            said.append("The other arms share what is left, in the same proportions.")
        return " ".join(said)


def among(weights: Floats, open: Array) -> Floats:
    """Return the open arms' weights as probabilities (arms, size): equal, if they have none."""
    shares: Floats = weights * open
    if not (total := shares.sum(axis=0)).all():
        shares += open & (total == 0)
        shares += ~shares.any(axis=0)  # a finished trial may have no arm left
        total = shares.sum(axis=0)
    shares /= total
    return shares


@kernel
def _rescale(shares: Floats, open: Array, floors: Floats, caps: Floats, room: Floats) -> None:
    """Scale the open arms' shares by the factor that makes them sum to `room` once clipped.

    Each pass fixes the arms on the side that overshoots more, for good, and rescales the rest.
    Arms of share 0 take equal parts of what the others cannot.
    """
    arms = len(shares)
    free = np.empty(arms, np.bool_)
    weights = np.empty(arms)
    for trial in range(shares.shape[1]):
        for k in range(arms):
            free[k] = open[k, trial]
            weights[k] = max(shares[k, trial], 1e-300)
            shares[k, trial] = 0.0
        left = room[trial]
        for _ in range(arms):
            weight = over = under = 0.0
            for k in range(arms):
                weight += weights[k] if free[k] else 0.0
            for k in range(arms):
                if free[k]:
                    shares[k, trial] = weights[k] / weight * left
                    over += max(shares[k, trial] - caps[k], 0.0)
                    under += max(floors[k] - shares[k, trial], 0.0)
            if over == under == 0:
                break
            for k in range(arms):
                share = shares[k, trial]
                if free[k] and (share > caps[k] if over >= under else share < floors[k]):
                    free[k] = False
                    shares[k, trial] = caps[k] if over >= under else floors[k]
                    left -= shares[k, trial]
        for k in range(arms):
            shares[k, trial] = shares[k, trial] if shares[k, trial] > 1e-250 else 0.0
