"""What any part of a design is, and what parts may ask of each other."""

from enum import Enum
from typing import Any, ClassVar

from ptw import keys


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
        return " ".join((self.__doc__ or f"The {self.role} {self.name}.").split("\n\n")[0].split())

    def resolved(self) -> dict[str, Any]:
        """Its keys with their defaults filled in."""
        return dict(self.keys.plain())
