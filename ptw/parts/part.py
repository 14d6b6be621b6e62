"""What any part of a design is, and what parts may ask of each other."""

import json
from enum import Enum
from typing import Any, ClassVar, get_type_hints

import numpy as np
from pydantic import create_model

from ptw import keys
from ptw.arrays import Array
from ptw.errors import InputError
from ptw.parts.arms import joined


class Ability(Enum):
    """Something that one part gives and another needs, as a refusal words it."""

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
    BOUNDARY = "a test that gives a z, or the randomization test"


class Part:
    """An outcome, a rule, a test or a stopping rule. Its docstring is what `ptw rules` says."""

    name: ClassVar[str]
    #: Where it was published: authors, year, journal.
    source: ClassVar[str] = ""
    #: What the other parts must give, whatever the keys.
    needs: ClassVar[tuple[Ability, ...]] = ()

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
        own = vars(cls).get("Keys")
        if isinstance(own, type) and not issubclass(own, keys.Keys):
            cls.add_keys(own)

    @classmethod
    def add_keys(cls, own: type) -> None:
        inherited = next(base.Keys for base in cls.__mro__[1:] if issubclass(base, Part))
        fields = getattr(own, "model_fields", None) or {}
        hints = {} if fields else get_type_hints(own, include_extras=True)
        loose = {k: type(v) for k, v in vars(own).items() if isinstance(v, int | float | str)}
        hints = {k: kind for k, kind in (loose | hints).items() if not k.startswith("_")}
        added: dict[str, Any] = {k: (kind, getattr(own, k, ...)) for k, kind in hints.items()}
        added |= {key: (field.annotation, field) for key, field in fields.items()}
        made = create_model("Keys", __base__=inherited, __module__=cls.__module__, **added)
        made.__qualname__ = f"{cls.__qualname__}.Keys"
        cls.Keys = made  # type: ignore[misc, assignment]

    def checked(self, method: str, values: Any, shape: tuple[int, ...], words: str) -> Array:
        """What a `method` returned. A user's part is held to its shape, since kernels trust it."""
        values = np.asarray(values, np.float64)
        if values.shape != shape:
            raise InputError(
                f"{self.file()}: what {method} of {self.name} returned has shape {values.shape}, "
                f"not {shape}; return {words}"
            )
        return values

    @classmethod
    def always_needs(cls) -> tuple[Ability, ...]:
        return cls.needs

    @classmethod
    def keys_need(cls, keys: Any) -> list[tuple[str, Ability]]:
        """What the other parts must give because of a key, and that key."""
        return []

    @classmethod
    def is_plugin(cls) -> bool:
        """Whether this is a user's own."""
        return not cls.__module__.startswith("ptw.")

    @classmethod
    def file(cls) -> str:
        """The file that holds the part's own code."""
        members = (member for base in cls.__mro__ for member in vars(base).values())
        return str(next(m.__code__.co_filename for m in members if hasattr(m, "__code__")))

    def words(self) -> str:
        """The part with these keys, in plain sentences."""
        return self.plain_words(*kind_of(type(self)).Keys.known())

    def plain_words(self, *but: str) -> str:
        """The start of its docstring, and the values of its other keys."""
        summary = (self.__doc__ or f"The {kind_of(type(self)).role} {self.name}.").split("\n\n")[0]
        own = [f"{k} = {json.dumps(v)}" for k, v in self.keys.plain().items() if k not in but]
        return " ".join(summary.split()) + (f" Here {joined(own)}." if own else "")

    def resolved(self) -> dict[str, Any]:
        """Its keys with their defaults filled in."""
        return dict(self.keys.plain())


def kind_of(part: type[Part]) -> type[Part]:
    """Its contract, to ask for a `role` or `table`: a user's part may reuse those names."""
    return next(base for base in part.__mro__ if Part in base.__bases__)
