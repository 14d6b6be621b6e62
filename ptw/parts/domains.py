"""Domains of treatment. Each patient gets one level of every domain, and so a regimen.

The regimens are the trial's arms. The first domain changes fastest among them, and a domain's
first level is its control, so the first regimen is the trial's control.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptw import limits
from ptw.arrays import Array
from ptw.errors import BadKey, suggest

#: It joins the levels in a regimen's name.
PLUS = "+"


@dataclass(frozen=True)
class Domain:
    """A domain is a set of treatments, its levels, of which each patient gets one."""

    name: str
    levels: tuple[str, ...]
    #: The place of each regimen's level.
    level_of: tuple[int, ...]

    @cached_property
    def treatments(self) -> tuple[str, ...]:
        """The levels' names in results, as antiviral.B."""
        return tuple(f"{self.name}.{level}" for level in self.levels)

    @cached_property
    def members(self) -> Array:
        """Whether each level is in each regimen, as (levels, regimens)."""
        return np.asarray(np.arange(len(self.levels))[:, None] == self.level_of)

    @cached_property
    def alone(self) -> tuple[int, ...]:
        """For each level, the regimen that has it with every other domain's control."""
        return tuple(self.level_of.index(level) for level in range(len(self.levels)))

    def totals(self, by_regimen: Array) -> Array:
        """Return (levels, ...) from (regimens, ...): the sums over each level's regimens.

        The regimens are added one by one, so that a trial's sum does not depend on its batch.
        """
        kind = np.result_type(by_regimen.dtype, np.int32)
        totals = np.zeros((len(self.levels), *by_regimen.shape[1:]), kind)
        for level, values in zip(self.level_of, by_regimen, strict=True):
            totals[level] += values
        return totals

    def has_any(self, by_regimen: Array) -> Array:
        """Return (levels, ...) from a mask (regimens, ...): whether any of a level's is set."""
        return np.array([by_regimen[members].any(axis=0) for members in self.members])

    def by_regimen(self, by_level: Array) -> Array:
        """Return (regimens, ...) from (levels, ...): the value of each regimen's level."""
        return by_level[list(self.level_of)]


def read_domains(given: Mapping[str, Sequence[str]], key: str) -> tuple[Domain, ...]:
    """Return the domains that a table of levels describes."""
    _check_names(given, key)
    regimens = math.prod(len(levels) for levels in given.values())
    if regimens > limits.REGIMENS:
        raise BadKey(
            key,
            f"make {regimens:,} regimens, but the limit is {limits.REGIMENS}; "
            "leave out a domain or some levels",
        )
    domains = []
    stride = 1
    for name, levels in given.items():
        level_of = tuple(regimen // stride % len(levels) for regimen in range(regimens))
        domains.append(Domain(name, tuple(levels), level_of))
        stride *= len(levels)
    return tuple(domains)


def _check_names(given: Mapping[str, Sequence[str]], key: str) -> None:
    if not given:
        raise BadKey(key, 'is empty; give each domain\'s levels, as in steroid = ["none", "dex"]')
    if len({name.casefold() for name in given}) < len(given):
        raise BadKey(key, "a name is repeated; give each domain its own")
    for name, levels in given.items():
        path = f"{key}.{name}"
        if "." in name:
            raise BadKey(path, "has a dot, which parts a domain's name from a level's; rename it")
        if not 2 <= len(levels) <= limits.TREATMENTS:
            raise BadKey(
                path,
                f"lists {len(levels)}; give 2 to {limits.TREATMENTS} levels, the control first",
            )
        if len({level.casefold() for level in levels}) < len(levels):
            raise BadKey(path, "a level is repeated; give each its own name")
        for level in levels:
            if PLUS in level:
                raise BadKey(
                    path,
                    f"{level!r} has a {PLUS}, which joins the levels in a regimen's name; "
                    f"rename it, as {level.replace(PLUS, '-')!r}",
                )


def regimen_names(domains: Sequence[Domain]) -> tuple[str, ...]:
    """Return each regimen's name, as A+dex."""
    by_domain = ([domain.levels[level] for level in domain.level_of] for domain in domains)
    return tuple(PLUS.join(levels) for levels in zip(*by_domain, strict=True))


def levels_called(domains: Sequence[Domain], name: str) -> Iterator[tuple[Domain, int]]:
    """Yield each level that is called so, as B or antiviral.B, with its domain."""
    for domain in domains:
        for level, spellings in enumerate(zip(domain.levels, domain.treatments, strict=True)):
            if name.strip().casefold() in map(str.casefold, spellings):
                yield domain, level


def find_level(domains: Sequence[Domain], name: str, key: str) -> tuple[Domain, int]:
    """Return the one level that is called so, with its domain."""
    found = list(levels_called(domains, name))
    if not found:
        known = dict.fromkeys(level for domain in domains for level in domain.levels)
        raise BadKey(key, f"no level is called {name!r}; {suggest(name, known)}")
    if len(found) > 1:
        domain, level = found[0]
        raise BadKey(
            key,
            f"{name!r} is a level of several domains; "
            f'name its domain too, as "{domain.treatments[level]}"',
        )
    return found[0]
