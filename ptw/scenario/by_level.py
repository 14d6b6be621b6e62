"""True values that are given by a covariate's level, as `new = { mild = 0.5, severe = 0.3 }`.

They are a spelling of the covariate's `effects` and `interaction`. Each arm's plain true value
becomes its average over the levels, and each level is a shift from that average, on the scale on
which trends and covariates act. So no engine need know of this spelling.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ptw.arrays import Floats
from ptw.errors import BadKey, suggest, under
from ptw.outcomes.contract import Outcome
from ptw.parts.arms import joined
from ptw.scenario.schema import Covariate

#: It reads a `[treatments]` table that has no value by level.
OutcomeOf = Callable[[dict[str, Any]], Outcome]
#: These choose an outcome, but no shift of one number gives their values.
_NOT_BY_LEVEL = ("sd", "categories", "utilities")
#: These are averaged on the log scale.
_RATIOS_AND_TIMES = ("median", "hazard", "hazard_ratio", "odds_ratio", "risk_ratio")


class ValuesByLevel:
    """This holds a `[treatments]` table, and finds the values in it that are given by level."""

    def __init__(
        self, table: Mapping[str, Any], kind: type[Outcome], covariates: Sequence[Covariate]
    ) -> None:
        self._table = dict(table)
        self._covariates = covariates
        self._keys = [key for key in keys_by_level(kind) if key in table]
        #: By key and arm (None for a value that is no arm's own): each level's value.
        self._found: dict[tuple[str, str | None], tuple[float, ...]] = {}
        #: The place of the covariate whose levels they are; None if no value is by level.
        self.covariate: int | None = None
        for key in self._keys:
            self._find_in(key, table[key])

    def _find_in(self, key: str, given: Any) -> None:
        if not isinstance(given, dict) or "distribution" in given:
            return
        if self._names_levels(given) and self._arms_are_named_apart(key, given):
            self._found[key, None] = self._values(f"treatments.{key}", given)
            return
        for arm, value in given.items():
            if isinstance(value, dict):
                self._found[key, arm] = self._values(f"treatments.{key}.{arm}", value)

    def _names_levels(self, given: Mapping[str, Any]) -> bool:
        return any(_folded(given) == _folded(one.levels) for one in self._covariates)

    def _arms_are_named_apart(self, key: str, given: Mapping[str, Any]) -> bool:
        """Say whether another key lists the arms, so that this table cannot be one by arm."""
        if isinstance(names := self._table.get("names"), list | tuple):
            return _folded(map(str, names)) != _folded(given)
        others = [self._table[other] for other in self._keys if other != key]
        by_name = [other for other in others if isinstance(other, dict)]
        if any(_folded(other) == _folded(given) for other in by_name):
            return False
        has_list = any(isinstance(one, list | tuple) and len(one) > 1 for one in others)
        return "domains" in self._table or bool(by_name) or has_list

    def _values(self, path: str, given: Mapping[str, Any]) -> tuple[float, ...]:
        """Return a table's values in the order of its covariate's levels."""
        place = self._covariate_with(path, given)
        covariate = self._covariates[place]
        if self.covariate not in (None, place):
            first = self._covariates[self.covariate].name
            raise BadKey(
                path,
                f"is by {covariate.name}, and another value is by {first}; give true values by one "
                "covariate, and the other's as its effects and interaction",
            )
        self.covariate = place
        by_level = {level.casefold(): value for level, value in given.items()}
        for level, value in given.items():
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise BadKey(f"{path}.{level}", "is not a number; give one, without quotes")
        return tuple(by_level[level.casefold()] for level in covariate.levels)

    def _covariate_with(self, path: str, given: Mapping[str, Any]) -> int:
        if not self._covariates:
            raise BadKey(path, "is a table by level, but there is no [[covariate]]; add one")
        names = _folded(given)
        places = [c for c, one in enumerate(self._covariates) if _folded(one.levels) == names]
        if len(places) > 1:
            both = joined(self._covariates[place].name for place in places)
            raise BadKey(path, f"could be by {both}, whose levels are alike; rename those of one")
        if places and len(names) == len(given):
            return places[0]
        nearest = max(self._covariates, key=lambda one: len(names & _folded(one.levels)))
        for level in given:
            if level.casefold() not in _folded(nearest.levels):
                fix = suggest(level, nearest.levels)
                raise BadKey(path, f"{level!r} is no level of {nearest.name}; {fix}")
        raise BadKey(path, f"needs one value for each level: {joined(nearest.levels)}")

    def _table_with(self, pick: Callable[[str, tuple[float, ...]], float]) -> dict[str, Any]:
        """Return the table with one number, picked by key and values, for each table by level."""
        table = dict(self._table)
        for (key, arm), values in self._found.items():
            value = pick(key, values)
            table[key] = value if arm is None else table[key] | {arm: value}
        return table

    def spelled_out(self, outcome_of: OutcomeOf) -> tuple[dict[str, Any], Covariate]:
        """Return the table of averages, and the covariate with the shifts that give each level."""
        assert self.covariate is not None
        covariate = self._covariates[self.covariate]
        for key in ("effects", "interaction"):
            if getattr(covariate, key):
                raise BadKey(
                    f"covariate.{self.covariate + 1}.{key}",
                    f"the true values are already given by {covariate.name}; remove it, and give "
                    "the control's true value by level too",
                )
        in_levels = [
            outcome_of(self._table_with(lambda _, values, at=level: values[at]))  # type: ignore[misc]
            for level in range(len(covariate.levels))
        ]
        averages = self._table_with(lambda key, values: _average(key, values, covariate.shares))
        overall = outcome_of(averages)
        with under("treatments"):
            shifts = _shifts(overall, in_levels)
        own = shifts[1:] - shifts[0]
        interaction = {
            name: tuple(row.tolist()) for name, row in zip(overall.arms.names[1:], own, strict=True)
        }
        as_given = {key: self._table[key] for key in self._keys}
        return averages, covariate.with_shifts(tuple(shifts[0].tolist()), interaction, as_given)


def keys_by_level(kind: type[Outcome]) -> list[str]:
    """Return the keys of an outcome that may be given by level."""
    keys = dict.fromkeys((*kind.chosen_by, *kind.effect_keys()))
    return [key for key in keys if key not in _NOT_BY_LEVEL]


def has_tables(treatments: Any) -> bool:
    """Say whether any value could be by level, to spare a sweep of plain lists the search."""
    values = treatments.values() if isinstance(treatments, dict) else ()
    return any(isinstance(value, dict) for value in values)


def _folded(names: Any) -> set[str]:
    return {name.casefold() for name in names}


def _average(key: str, values: Sequence[float], shares: Sequence[float]) -> float:
    if len(set(values)) == 1:
        return values[0]
    if key in _RATIOS_AND_TIMES and min(values) > 0:
        average = math.exp(np.dot(shares, np.log(values)))
    else:
        average = float(np.dot(shares, values))
    return float(f"{average:.12g}")


def _shifts(overall: Outcome, in_levels: Sequence[Outcome]) -> Floats:
    """Return (arms, levels): how far each level is from its arm's average."""
    with np.errstate(divide="ignore", invalid="ignore"):
        average = overall.predictors()[:, None]
        levels = np.array([outcome.predictors() for outcome in in_levels]).T
        shifts = np.where(levels == average, 0.0, levels - average)
    if not np.isfinite(shifts).all():
        raise BadKey(
            overall.key,
            f"by level, is a shift in {overall.shifts}, which cannot reach 0 or 1; "
            "give a value just inside, such as 0.001",
        )
    return shifts
