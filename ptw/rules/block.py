"""Permuted blocks, of one size or of sizes drawn at random."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ptw import limits
from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.keys import Count, Listed
from ptw.parts.arms import joined
from ptw.rules import open_arms
from ptw.rules.balance import Balancing, fill_to
from ptw.rules.contract import Rule, Setting, Trials

_BlockSize = Annotated[Count, Field(ge=2, le=limits.PATIENTS)]


class Block(Balancing):
    """Permuted blocks: each block gives the treatments their set numbers, in random order.

    Blocks count from the first patient, and if a burn-in or a bound has left the arms uneven, the
    next block makes it up. But with `sizes`, strata, or arms that open or close, blocks start
    after the burn-in, and afresh whenever the open arms change. A size is for the arms that are
    open at the start; each arm keeps its places in a block as others come and go. Each stage
    starts a fresh block.
    """

    name = "block"
    takes_new_arms = True
    starts_afresh = True

    class Keys(Rule.Keys):
        size: _BlockSize | None = Field(
            None, description="Patients in a block; twice the sum of the weights by default"
        )
        sizes: Annotated[tuple[_BlockSize, ...], Field(min_length=1, max_length=20)] | None = Field(
            None, description="In its place: each block's size is drawn from these"
        )
        weights: Listed[Annotated[Count, Field(ge=1, le=1000)]] | None = Field(
            None, description="The allocation ratio in whole numbers, such as [1, 2]"
        )

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        if keys.size and keys.sizes:
            raise BadKey("sizes", "gives the blocks' sizes, and so does size; keep one")
        weights = np.array(setting.treatments.each("weights", keys.weights or (1,), 1), np.int32)
        self._weights = (weights // np.gcd.reduce(weights))[:, None]
        #: The size of the smallest block that holds the starting arms in their ratio.
        self._smallest = int(self._weights[open_arms.starting_arms(setting)].sum())
        self._sizes = np.array(keys.sizes or [keys.size or 2 * self._smallest], np.int32)
        if (self._sizes % self._smallest).any():
            key = "sizes" if keys.sizes else "size"
            among = " among the arms open at the start" if open_arms.has_late_arms(setting) else ""
            raise BadKey(key, f"cannot be shared evenly{among}; use a multiple of {self._smallest}")
        self.has_hidden_draw = len(self._sizes) > 1
        restarts = setting.arms_change or setting.stage > 1
        self._from_counts = not (self.has_hidden_draw or restarts or setting.stratified)
        self.by_counts &= self._from_counts

    def start(self, trials: Trials) -> None:
        if self._from_counts:
            return
        trials.state["places"] = np.zeros(trials.assigned.shape, np.int32)
        if self.setting.arms_change:
            open_arms.start_following(trials, self.setting)

    def _places_left(self, trials: Trials) -> Array:
        """Return each arm's places in the current block: none, if the open arms have changed."""
        places = trials.state["places"]
        if not self.setting.arms_change:
            return places
        goes_on = (open_arms.arms_now(trials) == open_arms.latest_arms(trials)).all(axis=0)
        return np.asarray(places * goes_on)

    def _places(self, trials: Trials, multiple: Array) -> Array:
        """Return the places left, or if none are, a `multiple` of the open arms' weights."""
        places = self._places_left(trials)
        open = open_arms.open_arms(trials)
        weights = self._weights if open is None else self._weights * open
        used_up = ~places.any(axis=0)
        return np.asarray(places + weights * (multiple * used_up))

    def probabilities(self, trials: Trials) -> Floats:
        if self._from_counts:
            size = int(self._sizes[0])
            multiple = (trials.enrolled // size + 1) * size // self._smallest
            return fill_to(multiple * self._weights, trials.assigned)
        # A block's first patient has the same probabilities whatever its size.
        places = self._places(trials, np.ones(1, np.int32))
        return np.asarray(places / places.sum(axis=0))

    def hidden(self, trials: Trials, arm: Array) -> Floats:
        """Return the chances of a new block's size. Within a block, nothing is drawn."""
        no_draw = np.eye(len(self._sizes), 1)
        return np.where(self._places_left(trials).any(axis=0), no_draw, 1 / len(self._sizes))

    def assign(self, trials: Trials, arm: Array, hidden: Array | None) -> None:
        if self._from_counts or trials.enrolled <= self.setting.burn_in:
            return
        size = self._sizes[0 if hidden is None else hidden]
        places = self._places(trials, size // self._smallest)
        places -= arm == np.arange(self.arms, dtype=arm.dtype)[:, None]
        np.maximum(places, 0, out=trials.state["places"])
        if self.setting.arms_change:
            open_arms.follow(trials)

    def limit(self) -> Floats:
        return np.asarray(self._weights[:, 0] / self._weights.sum())

    def words(self) -> str:
        sizes = joined((f"{size:,}" for size in self._sizes), "or")
        said = f"Permuted blocks of {sizes} patients"
        if self.has_hidden_draw:
            said += ", drawn at random"
        if np.ptp(self._weights):
            said += f", in the ratio {self.setting.treatments.words(self._weights[:, 0])}"
        if not self.setting.arms_change:
            return f"{said}."
        said += (
            " at the start; each arm keeps its places in a block as others come and go. A new "
            "block starts when an arm opens or closes"
        )
        if self.has_hidden_draw:
            said += ", and its size is drawn afresh"
        return f"{said}."
