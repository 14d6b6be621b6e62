"""The treatments' names. Whatever their order in the file, the control comes first in arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ptw.errors import BadKey, suggest
from ptw.parts.domains import Domain, levels_called, regimen_names

#: By default, the effective dose has this fraction of the greatest effect.
EFFECTIVE_FRACTION = 0.9


@dataclass(frozen=True)
class Arms:
    """These are a trial's arms, of which at most one is the control."""

    #: In the file's order.
    listed: tuple[str, ...]
    control: str | None
    #: Each arm's dose, in the order of `names`, if the file gives them. No two are equal.
    doses: tuple[float, ...] | None = None
    #: The domains of which each arm is a regimen, if there are any.
    domains: tuple[Domain, ...] = ()

    @staticmethod
    def of_regimens(domains: tuple[Domain, ...]) -> "Arms":
        names = regimen_names(domains)
        return Arms(names, names[0], domains=domains)

    @staticmethod
    def of_levels(domain: Domain) -> "Arms":
        """Return one domain's levels, as the arms of a trial of their own."""
        return Arms(domain.treatments, domain.treatments[0])

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(sorted(self.listed, key=lambda name: name != self.control))

    @property
    def first(self) -> int:
        """The place of the first arm that is a treatment: 1, or 0 if there is no control."""
        return int(self.control is not None)

    @property
    def has_domains(self) -> bool:
        """Whether each patient is randomized in several domains. With one, the trial is plain."""
        return len(self.domains) > 1

    def __len__(self) -> int:
        return len(self.listed)

    def find(self, name: str, key: str) -> int:
        for arm, known in enumerate(self.names):
            if known.casefold() == name.casefold():
                return arm
        if any(levels_called(self.domains, name)):
            raise BadKey(
                key, f'goes by regimen, and {name!r} is a level; name each, as "{self.names[-1]}"'
            )
        raise BadKey(key, f"no treatment is called {name!r}; {suggest(name, self.listed)}")

    def each(
        self, key: str, given: Any, default: Any = None, *, one: bool = True
    ) -> tuple[Any, ...]:
        """Return a key's value for each arm, from a list in the file's order or a table by name.

        If `one`, a single value stands for all. Without a `default`, a table must name every arm.
        """
        if isinstance(given, Mapping):
            by_arm = {self.find(name, key): value for name, value in given.items()}
            if len(by_arm) < len(given):
                raise BadKey(key, "names a treatment twice; keep one value")
            for arm, name in enumerate(self.names):
                if by_arm.setdefault(arm, default) is None:
                    raise BadKey(key, f"has no value for {name!r}; give one each")
            return tuple(by_arm[arm] for arm in range(len(self)))
        values = given if isinstance(given, Sequence) else (given,)
        if one and len(values) == 1:
            return tuple(values) * len(self)
        if len(values) != len(self):
            raise BadKey(key, f"has {len(values)} values for {len(self)} treatments; give one each")
        by_name = dict(zip(self.listed, values, strict=True))
        return tuple(by_name[name] for name in self.names)

    def with_doses(self, given: Any, key: str) -> "Arms":
        """Return these arms with the doses that a key gives, if it gives any."""
        if given is None:
            return self
        doses = self.each(key, given, one=False)
        if len(set(doses)) < len(doses):
            raise BadKey(key, "a dose is repeated; give each treatment its own")
        if self.first and doses[0] > min(doses):
            raise BadKey(key, f"gives the control {doses[0]:g}; give it the lowest dose, such as 0")
        return replace(self, doses=doses)

    def doses_for(self, key: str) -> tuple[float, ...]:
        """Return the doses, or refuse the key that asks for the effective one."""
        if self.control is None:
            raise BadKey(key, '"ed" goes by the effects over a control, but control = false')
        if self.doses is None:
            raise BadKey(
                key, '"ed" needs the doses; give them under [treatments], as doses = [0, 1, 2]'
            )
        return self.doses

    def as_listed(self, values: Sequence[Any]) -> tuple[Any, ...]:
        """Return values that have the control first in the file's order."""
        return tuple(values[self.names.index(name)] for name in self.listed)

    def words(self, values: Iterable[float | str], *, named: bool = False) -> str:
        """Return "0.6 on control and 0.8 on new"; or just a shared value, unless `named`."""
        texts = [value if isinstance(value, str) else f"{value:g}" for value in values]
        if len(set(texts)) == 1 and not named:
            return texts[0]
        return joined(f"{text} on {name}" for text, name in zip(texts, self.names, strict=True))


def effective_dose_words(fraction: float) -> str:
    return f"the lowest open dose with {100 * fraction:g}% of the greatest effect"


def joined(words: Iterable[str], last: str = "and") -> str:
    """Return the words as in "a, b and c"."""
    *rest, final = words
    return f"{', '.join(rest)} {last} {final}" if rest else final
