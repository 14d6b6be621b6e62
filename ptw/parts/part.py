"""What any part of a design is, and what parts may ask of each other."""

import json
from enum import Enum
from typing import Any, ClassVar, get_type_hints

import numpy as np
from pydantic import BaseModel, create_model

from ptw import keys
from ptw.arrays import Array
from ptw.errors import InputError
from ptw.parts.arms import joined


class Ability(Enum):
    """One part gives an ability and another needs it. Its value is how a refusal words it."""

    SUCCESSES = "successes and failures"
    RESPONSES = "a response from each patient, not a censored time"
    NORMAL = "normal outcomes"
    CENSORED = "times to an event"
    EVENTS = "events to count, as under risk or median"
    HIGHER = "an outcome in which higher is better, since it could mean either here"
    CONTROL = "a control"
    TWO_ARMS = "exactly two treatments"
    Z = "a test that gives a z"
    EVIDENCE = "a test that ranks the treatments by their evidence"
    ADJUSTS = "a test of means or of hazards"
    STRATA = "a test with a stratified form of its own"
    STRATIFIED_LIMITS = "confidence limits within strata"
    BOUNDARY = "a test that gives a z or a p-value"

    __hash__ = object.__hash__  # Enum's own is slow, and sets of these are made all the time


class Part:
    """A part is an outcome, model, rule, test or stopping rule. `ptw rules` shows its docstring."""

    name: ClassVar[str]
    #: Where it was published: authors, year, journal.
    source: ClassVar[str] = ""
    #: What the other parts must give, whatever the keys.
    needs: ClassVar[tuple[Ability, ...]] = ()
    #: Short for the two commonest.
    binary_only: ClassVar[bool] = False
    two_arms_only: ClassVar[bool] = False

    #: Of the kind of part: what it is called, its table in a file, the key there that chooses
    #: one, and the method that each must have.
    role: ClassVar[str]
    table: ClassVar[str]
    chooser: ClassVar[str]
    required: ClassVar[str]

    class Keys(keys.Keys):
        """The part's keys."""

    keys: Any

    def __init_subclass__(cls) -> None:
        """`Keys` may be a plain class: its annotations add to the keys that it inherits."""
        super().__init_subclass__()
        own = vars(cls).get("Keys")
        if isinstance(own, type) and not issubclass(own, keys.Keys):
            inherited = next(base.Keys for base in cls.__mro__[1:] if issubclass(base, Part))
            cls._add_keys(inherited, _fields(own))

    @classmethod
    def _add_keys(cls, base: Any, fields: dict[str, Any]) -> None:
        made = create_model("Keys", __base__=base, __module__=cls.__module__, **fields)
        made.__qualname__ = f"{cls.__qualname__}.Keys"
        cls.Keys = made  # type: ignore[misc]

    def checked(self, method: str, values: Any, shape: tuple[int, ...], words: str) -> Array:
        """Return what a `method` gave, if it has this shape. Kernels would not check it."""
        found = np.asarray(values, np.float64)
        if found.shape != shape:
            raise InputError(
                f"{self.file()}: what {method} of {self.name} returned has shape {found.shape}, "
                f"not {shape}; return {words}"
            )
        return found

    @classmethod
    def always_needs(cls) -> tuple[Ability, ...]:
        flags = (Ability.SUCCESSES,) * cls.binary_only + (Ability.TWO_ARMS,) * cls.two_arms_only
        return flags + cls._needs()

    @classmethod
    def _needs(cls) -> tuple[Ability, ...]:
        """A user's part may have its own use for the name."""
        ours = isinstance(cls.needs, tuple) and all(isinstance(a, Ability) for a in cls.needs)
        return cls.needs if ours else kind_of(cls).needs

    @classmethod
    def keys_need(cls, keys: Any) -> list[tuple[str, Ability]]:
        """Return what the other parts must give because of a key, each with that key."""
        return []

    @classmethod
    def is_plugin(cls) -> bool:
        """Say whether this is a user's own part."""
        return not cls.__module__.startswith("ptw.")

    @classmethod
    def file(cls) -> str:
        """Return the file that holds the part's own code."""
        members = (member for base in cls.__mro__ for member in vars(base).values())
        return str(next(m.__code__.co_filename for m in members if hasattr(m, "__code__")))

    def words(self) -> str:
        """Describe the part with these keys, in plain sentences."""
        return self.plain_words(*kind_of(type(self)).Keys.known())

    def plain_words(self, *but: str) -> str:
        """Return the start of its docstring, and the values of its keys, `but` for some."""
        summary = (self.__doc__ or f"The {kind_of(type(self)).role} {self.name}.").split("\n\n")[0]
        return " ".join(summary.split()) + self.keys_words(*but)

    def keys_words(self, *but: str) -> str:
        own = [f"{k} = {json.dumps(v)}" for k, v in self.keys.plain().items() if k not in but]
        return f" Here {joined(own)}." if own else ""

    def idle_keys(self) -> dict[str, str]:
        """Give each of its keys that can change nothing in this setting, with the reason."""
        return {}

    def resolved(self) -> dict[str, Any]:
        """Return its keys with their defaults filled in."""
        return dict(self.keys.plain())


def _fields(own: type) -> dict[str, Any]:
    if issubclass(own, BaseModel):
        return {key: (field.annotation, field) for key, field in own.model_fields.items()}
    types = {k: type(v) for k, v in vars(own).items() if isinstance(v, int | float | str)}
    types |= get_type_hints(own, include_extras=True)
    return {k: (kind, getattr(own, k, ...)) for k, kind in types.items() if not k.startswith("_")}


def kind_of(part: type[Part]) -> type[Part]:
    """Return a part's contract, for its `role` or `table`: a user's part may reuse those names."""
    return next(base for base in part.__mro__ if Part in base.__bases__ or base is Part)
