"""A batch of trials that move in lockstep."""

from __future__ import annotations

import copy
from collections import ChainMap
from collections.abc import Callable, Mapping, MutableMapping
from enum import Enum, auto
from types import MappingProxyType
from typing import Any, Generic, Self, TypeVar

import numpy as np

from ptw.arrays import Array, Floats, zeros
from ptw.parts.bundle import arrays_in, mapped, taking
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.model_data import ModelData

#: In `Rule.observe`, the arm of a trial that has no response to report.
NO_RESPONSE = -1

Held = TypeVar("Held")


class Merging(Enum):
    """This says what becomes of an array when enumeration merges the paths to one state."""

    #: It tells one state from another.
    STATE = auto()
    #: It follows from the state.
    CACHE = auto()
    #: It is averaged over the paths.
    MEAN = auto()


class Slot(str, Generic[Held]):
    """A slot is a typed place in a batch, for an array or a bundle. Its module owns it."""

    merging: Merging
    #: Whether the rule's probabilities depend on it.
    for_rule: bool

    def __new__(cls, name: str, merging: Merging = Merging.CACHE, for_rule: bool = False) -> Self:
        slot = super().__new__(cls, name)
        slot.merging = merging
        slot.for_rule = for_rule
        return slot


#: (size,): each simulated trial's number, which seeds its random numbers.
NUMBER = Slot[Array]("number")
#: (size,): each state's probability, where the columns are states.
WEIGHT = Slot[Floats]("weight")


class Trials:
    """This is what is known in a batch of trials that move in step. The trial axis is last.

    The control is the first arm, and a higher response is always better: under `risk` a success
    is a patient with no event, and where lower is better, responses are negated.

    A rule reads these, and the engine keeps them:

    - `size`: trials in the batch; `enrolled`: patients assigned so far in each
    - `assigned`, `responses` (arms, size): patients on each arm, and responses known
    - `total`, `squares` (arms, size): the sum of the known responses, which for binary
      outcomes is the successes, and of their squares; `known` holds all the counts together
    - `heard`: responses known in all; one number if every trial has the same, else (size,)
    - `reporting`: in `observe`, where `heard` is an array, the trials that have a response
    - `levels` (covariates, size): the next patient's level of each covariate
    - `open` (arms, size): the arms that have not left; None where none can

    A rule keeps all its own memory here, so that engines can copy, merge and drop trials:

    - `state`: arrays that tell one trial from another
    - `cache`: arrays that follow from the counts and `state`, kept only to save time
    """

    #: For a rule that takes the design's shared model: what that model knows, and under
    #: `stratify` the stratum's level of each covariate, by the covariate's place.
    modelled: ModelData | None = None
    stratum_levels: Mapping[int, int] = MappingProxyType({})

    def __init__(self, arms: int, size: int, binary: bool) -> None:
        self.size = size
        self.enrolled = 0
        self.assigned: Array = zeros((arms, size), np.int32)
        self.know(Counts.empty(arms, size, binary))
        self.heard: int | Array = 0
        self.reporting: Array = np.zeros(0, np.uint32)
        self.levels: Array = np.zeros((0, size), np.int8)
        self.open: Array | None = None
        self.state: dict[str, Array] = {}
        self.cache: dict[str, Array] = {}
        self.slots: MutableMapping[Slot[Any], Any] = {}
        #: The batch of each other endpoint, by its name. Ask `of` for one.
        self._endpoints: dict[str, Trials] = {}
        self._scratch: dict[str, Array] = {}
        self._scratch_of_rules: dict[str, dict[str, Array]] = {}

    def know(self, counts: Counts) -> None:
        """Make these the counts that the rule reads."""
        self.known = counts
        self.responses, self.total, self.squares = counts.responses, counts.total, counts.squares

    @property
    def cells(self) -> Cells:
        """The patients and the known responses, as a model takes them."""
        return Cells.of_arms(self.assigned, self.known)

    def add_endpoint(self, name: str) -> Trials:
        """Begin a batch for another endpoint of the same trials, and return it."""
        own = self._endpoints[name] = Trials(len(self.assigned), self.size, True)
        own.slots = ChainMap({})
        return self.of(name)

    def of(self, endpoint: str) -> Trials:
        """Return the same trials with an endpoint's own counts, for its calendar or a rule on it.

        The rule's memory is shared. A slot that the endpoint has not filled is the primary's.
        """
        if endpoint == PRIMARY:
            return self
        own = self._endpoints[endpoint]
        own.enrolled = self.enrolled
        own.levels = self.levels
        own.open = self.open
        own.state = self.state
        own.cache = self.cache
        own.modelled = self.modelled
        own.slots = ChainMap(own.own_slots, self.slots)
        own._scratch_of_rules = self._scratch_of_rules
        return own

    @property
    def own_slots(self) -> MutableMapping[Slot[Any], Any]:
        """The slots, without any that an endpoint's batch reads from the primary's."""
        return self.slots.maps[0] if isinstance(self.slots, ChainMap) else self.slots

    def __getitem__(self, slot: Slot[Held]) -> Held:
        held: Held = self.slots[slot]
        return held

    def __setitem__(self, slot: Slot[Held], held: Held) -> None:
        self.slots[slot] = held

    def get(self, slot: Slot[Held]) -> Held | None:
        return self.slots.get(slot)

    def scratch(self, name: str, rows: int = 0, dtype: type = np.float64) -> Array:
        """Return a work array, (rows, size) or (size,), that keeps nothing between calls."""
        found = self._scratch.get(name)
        if found is None:
            found = self._scratch[name] = zeros((rows, self.size) if rows else self.size, dtype)
        return found

    def take(self, columns: Array, *, for_rule: bool = False) -> Trials:
        """Return a new batch of these trials, which may repeat; or just what a rule reads of it."""
        return self._taken(taking(columns), len(columns), for_rule)

    def _taken(self, take: Callable[[Array], Array], size: int, for_rule: bool) -> Trials:
        new = object.__new__(Trials)
        new.size, new.enrolled, new._scratch = size, self.enrolled, {}
        new._endpoints = {
            name: self.of(name)._taken(take, size, for_rule) for name in self._endpoints
        }
        new._scratch_of_rules = {}
        for name in ("assigned", "levels", "heard", "open"):
            setattr(new, name, mapped(getattr(self, name), take))
        new.know(self.known.map(take))
        new.reporting = self.reporting[:0]
        new.state = {name: take(array) for name, array in self.state.items()}
        new.cache = {name: take(array) for name, array in self.cache.items()}
        wanted = [slot for slot in self.own_slots if slot.for_rule or not for_rule]
        new.slots = {slot: mapped(self.slots[slot], take) for slot in wanted}
        return new

    def for_one_rule(self, name: str) -> Trials:
        """Return a view of the batch, with work arrays of its own, for one of several rules."""
        view = copy.copy(self)
        view._scratch = self._scratch_of_rules.setdefault(name, {})
        return view

    def arrays(self, *, cached: bool) -> list[Array]:
        """Return each array once: those that tell states apart, and if `cached` the others too."""
        parts = [self.assigned, self.known, *self.state.values()]
        parts += [v for slot, v in self.slots.items() if cached or slot.merging is Merging.STATE]
        parts += self.cache.values() if cached else ()
        for name in self._endpoints:
            parts += self.of(name).arrays(cached=cached)
        return list({id(array): array for part in parts for array in arrays_in(part)}.values())

    def bytes_each(self) -> int:
        """Return the memory that one trial takes."""
        return sum(array.nbytes for array in self.arrays(cached=True)) // self.size
