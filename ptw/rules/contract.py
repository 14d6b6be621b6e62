"""What a rule is: the one contract that every engine runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ptw import keys
from ptw.arrays import Array, Floats, zeros
from ptw.errors import BadKey

#: In `Rule.observe`, the arm of a trial that has no response to report.
NO_RESPONSE = -1


@dataclass(frozen=True)
class Setting:
    """What a rule may know before the trial starts."""

    arms: int
    patients: int
    binary: bool = True
    horizon: int | None = None
    burn_in: int = 0
    update_every: int = 1
    dropout: float = 0.0
    #: Whether each response is known before the next patient is assigned.
    immediate: bool = True
    #: The number of levels of each covariate.
    levels: tuple[int, ...] = ()
    #: True success probabilities or means, and SDs. None for a real trial or under a prior.
    means: tuple[float, ...] | None = None
    sds: tuple[float, ...] | None = None


class Trials:
    """What is known in a batch of trials that move in lockstep. The trial axis is always last.

    A rule reads these, and the engine keeps them:

    - `size`: trials in the batch; `enrolled`: patients assigned so far in each
    - `assigned`, `responses` (arms, size): patients on each arm, and responses known
    - `total`, `squares` (arms, size): the sum of the known responses, which for binary
      outcomes is the successes, and of their squares
    - `heard`: responses known in all; one number if every trial has the same, else (size,)
    - `reporting`: in `observe`, where `heard` is an array, the trials that have a response
    - `levels` (covariates, size): the next patient's level of each covariate

    A rule keeps all its own memory here, so that engines can copy, merge and drop trials:

    - `state`: arrays that tell one trial from another
    - `cache`: arrays that follow from the counts and `state`, kept only to save time
    """

    def __init__(self, arms: int, size: int, binary: bool) -> None:
        self.size = size
        self.enrolled = 0
        self.assigned: Array = zeros((arms, size), np.int32)
        self.responses: Array = zeros((arms, size), np.int32)
        self.total: Array = zeros((arms, size), np.int32 if binary else np.float64)
        self.squares: Array = self.total if binary else zeros((arms, size))
        self.heard: int | Array = 0
        self.reporting: Array = np.zeros(0, np.uint32)
        self.levels: Array = np.zeros((0, size), np.int8)
        self.state: dict[str, Array] = {}
        self.cache: dict[str, Array] = {}
        self._scratch: dict[str, Array] = {}

    def scratch(self, name: str, rows: int = 0, dtype: type = np.float64) -> Array:
        """A reusable (rows, size) work array, or (size,), that keeps nothing between calls."""
        found = self._scratch.get(name)
        if found is None:
            found = self._scratch[name] = zeros((rows, self.size) if rows else self.size, dtype)
        return found

    def take(self, columns: Array) -> Trials:
        """A new batch of the given trials, which may repeat."""
        copies: dict[int, Array] = {}

        def pick(array: Array) -> Array:  # two names for one array stay so
            if id(array) not in copies:
                copies[id(array)] = array.take(columns, axis=-1)
            return copies[id(array)]

        new = object.__new__(Trials)
        new.size, new.enrolled, new._scratch = len(columns), self.enrolled, {}
        for name in ("assigned", "responses", "total", "squares", "levels"):
            setattr(new, name, pick(getattr(self, name)))
        new.reporting = self.reporting[:0]
        new.heard = self.heard if isinstance(self.heard, int) else pick(self.heard)
        new.state = {name: pick(array) for name, array in self.state.items()}
        new.cache = {name: pick(array) for name, array in self.cache.items()}
        return new

    def bytes_each(self) -> int:
        """Memory per trial."""
        arrays = [self.assigned, self.responses, self.total, self.squares]
        arrays += [*self.state.values(), *self.cache.values()]
        return sum({id(array): array.nbytes for array in arrays}.values()) // self.size


@dataclass(frozen=True)
class LinearUpdate:
    """A rule whose probabilities move by z ← (1 − step) z + step · share after each response."""

    start: Floats  #: (arms,)
    steps: Floats  #: (patients,), by response
    shares: Floats  #: (2, arms, arms), by failure or success, the patient's arm, the receiving arm


class Rule:
    """Turns what is known in each trial into the next patient's allocation probabilities.

    Only `name` and `probabilities` are required. A rule draws no random numbers and keeps no
    memory on itself. Its docstring is what `ptw rules` and the report say of it.
    """

    name: ClassVar[str]
    #: Where the rule was published.
    source: ClassVar[str] = ""
    binary_only: ClassVar[bool] = False
    two_arms_only: ClassVar[bool] = False
    #: False for a rule that never looks at a response.
    adaptive: ClassVar[bool] = True
    #: False for a rule that reads none of `assigned`, `responses` and `total`: it saves time.
    reads_counts: bool = True
    #: False for a rule that would go on favoring an arm after it has been dropped.
    survives_dropping: ClassVar[bool] = True
    #: True for a rule that overrides `hidden`.
    has_hidden_draw: ClassVar[bool] = False

    class Keys(keys.Keys):
        """The rule's keys in a `[[design]]` table."""

    def __init__(self, keys: Any, setting: Setting) -> None:
        """Quick, since every scenario is checked by it. Raises `BadKey` to refuse a setting."""
        self.keys, self.setting, self.arms = keys, setting, setting.arms
        if self.binary_only and not setting.binary:
            raise BadKey(
                "rule",
                f"{self.name} needs successes and failures, but the outcomes are normal; "
                "give treatments.success, or choose another rule",
            )
        if self.two_arms_only and setting.arms != 2:
            raise BadKey(
                "rule",
                f"{self.name} is defined for two treatments, not {setting.arms}; "
                "choose another rule",
            )

    @classmethod
    def is_plugin(cls) -> bool:
        """Whether this is a user's own rule."""
        return not cls.__module__.startswith("ptw.")

    @classmethod
    def file(cls) -> str:
        """The file that holds the rule's `probabilities`."""
        return cls.probabilities.__code__.co_filename

    def start(self, trials: Trials) -> None:
        """Put the rule's own arrays into `trials.state` and `trials.cache`."""

    def probabilities(self, trials: Trials) -> Floats:
        """(arms, size), each column summing to 1. Not called for every patient."""
        raise NotImplementedError

    def assign(self, trials: Trials, arm: Array, hidden: Array | None) -> None:
        """Each trial has put a patient on `arm` (size,), perhaps by burn-in. Counts are updated."""

    def observe(self, trials: Trials, arm: Array, response: Array) -> None:
        """Each trial learns one response, or none where `arm` is −1. Counts are updated."""

    def hidden(self, trials: Trials, arm: Array) -> Floats:
        """(values, size): the chances of a draw that no record shows, given the arm chosen.

        The engine makes the draw, or follows every branch, and passes it to `assign`.
        """
        raise NotImplementedError

    def planned_shares(self, trials: Trials) -> Floats | None:
        """(arms, size): what a biased investigator acts on, if not the next probabilities."""
        return None

    def limit(self) -> Floats | None:
        """(arms,): the long-run allocation at `setting.means`, where it is known."""
        return None

    def linear_update(self) -> LinearUpdate | None:
        """The rule's coefficients, if recurrences give its moments."""
        return None


def best_of(scores: Array, tolerance: float = 1e-12) -> Floats:
    """(arms, size): 1 for each trial's highest score, split evenly among ties."""
    top = scores >= scores.max(axis=0) - tolerance
    shares: Floats = top / top.sum(axis=0)
    return shares


def one_each(key: str, weights: tuple[float, ...] | None, arms: int) -> Floats:
    """(arms,): a key's weights as shares, equal if the key is left out."""
    values = np.ones(arms) if weights is None else np.array(weights)
    if len(values) != arms:
        raise BadKey(key, f"has {len(values)} values for {arms} treatments; give one each")
    if not values.any():
        raise BadKey(key, "is 0 for every treatment; make at least one positive")
    shares: Floats = values / values.sum()
    return shares
