"""What the user asks of `ptw analyze`, and reading the options that name arms."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ptw import limits
from ptw.catalog import Plugin
from ptw.data.read_options import ReadOptions
from ptw.data.text import label_key
from ptw.errors import BadKey, InputError, suggest
from ptw.models.prior import PriorKeys
from ptw.outcomes.margin import RatioMargin
from ptw.parts.arms import joined
from ptw.scenario.document import Source
from ptw.scenario.validation import validate

Pair = tuple[float, float]
DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_MOST_COUNTED = 10**7
_FEWEST_ADJUSTED_TRIALS = 200
_FLAGS = {"order": "order-by", "next_levels": "next", "plugins": "plugin"}


@dataclass(frozen=True)
class Request:
    """The fields are the command's options; None or empty is left out."""

    data: Any = None
    counts: tuple[Any, ...] = ()
    design: Source | None = None
    plugins: tuple[Plugin, ...] = ()
    columns: ReadOptions = field(default_factory=ReadOptions)
    success_value: tuple[str, ...] = ()
    failure_value: tuple[str, ...] = ()
    lost_value: str | None = None
    numeric: bool = False
    ordered: tuple[str, ...] = ()
    utilities: tuple[Any, ...] = ()
    better: str | None = None
    time_unit: str | None = None
    opened: Any = None
    cutoff: Any = None
    control: str | None = None
    prior: tuple[Any, ...] = ()
    level: float = 0.95
    #: A number, or a ratio as "odds_ratio=0.8" or as a table.
    margin: float | str | dict[str, float] | None = None
    joint: tuple[str, ...] = ()
    future: tuple[Any, ...] = ()
    threshold: float | None = None
    alternative: str | None = None
    statistic: str | None = None
    resamples: int | None = None
    conditional: bool = False
    final: bool = False
    #: The path of the trial's log, and whether to hold the next look and add it there.
    log: Any = None
    look: bool = False
    overrule: tuple[str, ...] = ()
    note: str | None = None
    coded: bool = False
    #: The trials to simulate at each effect, for figures that allow for the design; 0 for none.
    adjusted_trials: int | None = None
    seed: int | None = None
    #: From 0: the simulated trial whose random numbers a decision samples with.
    drawn_as: int = 0
    next_levels: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, known in (("better", ["higher", "lower"]), ("time_unit", list(DAYS))):
            if getattr(self, name) not in (None, *known):
                self.refuse(name, f"must be {joined(known, 'or')}")
        keys = set(map(label_key, self.ordered))
        if self.ordered and not 2 <= len(keys - {""}) == len(self.ordered) <= limits.CATEGORIES:
            self.refuse("ordered", f"list 2 to {limits.CATEGORIES} different values, worst first")
        if self.ordered:
            others = "success_value failure_value numeric time event event_value better"
            self.refuse(others, "does not go with --ordered; leave one out")
        if self.final:
            self.refuse("future", "with --final no patient is to come; leave one out")
        if self.coded:
            self.refuse("future joint threshold next_levels", "--coded hides that; leave one out")
        self._check_log()
        self._check_adjusted_trials()
        self.margin_key()
        for name in ("level", "threshold"):
            value = getattr(self, name)
            if value is not None and not 0 < value < 1:
                hint = f"; for {value:g}%, write {value / 100:g}" if 1 < value < 100 else ""
                raise InputError(f"--{name}: {value:g} is not between 0 and 1{hint}")

    def _check_log(self) -> None:
        if self.log is None:
            self.refuse("look overrule note", "is recorded in the trial's log; give --log FILE")
        elif not isinstance(self.log, str | os.PathLike):
            self.refuse("log", "give a file's path")
        if self.final:
            self.refuse("look", "holds an interim look, and --final the last; leave one out")
            self.refuse("overrule", "is for an interim look; give it first, without --final")
        if self.note is not None and not (isinstance(self.note, str) and self.note.strip()):
            self.refuse("note", "has no text; give some, or leave it out")

    def _check_adjusted_trials(self) -> None:
        trials = self.adjusted_trials
        if trials is None:
            return
        is_whole = isinstance(trials, int) and not isinstance(trials, bool)
        if not is_whole or not (
            trials == 0 or _FEWEST_ADJUSTED_TRIALS <= trials <= limits.RESAMPLES
        ):
            raise InputError(
                "--adjusted-trials: give 0 to skip the simulation, or a whole number from "
                f"{_FEWEST_ADJUSTED_TRIALS} to {limits.RESAMPLES:,}"
            )

    def margin_key(self) -> float | RatioMargin | None:
        """Return the margin in the form that a scenario's key has."""
        margin = self.margin
        try:
            if isinstance(margin, str) and "=" in margin:
                name, _, ratio = margin.partition("=")
                margin = {name.strip().replace("-", "_"): float(ratio)}
            if isinstance(margin, dict):
                return validate(RatioMargin, margin)
            if margin is None or math.isfinite(float(margin)):
                return None if margin is None else float(margin)
        except BadKey as error:
            problem = f"{error.key}: {error.problem}" if error.key else error.problem
            raise InputError(f"--margin: {problem}") from None
        except (TypeError, ValueError):
            pass
        raise InputError("--margin: must be a finite number, or a ratio such as odds_ratio=0.8")

    def given(self, names: str) -> list[str]:
        """Return those of these options, named with spaces between them, that were given."""
        values = vars(self) | vars(self.columns)
        return [name for name in names.split() if not _is_left_out(values[name])]

    def refuse(self, names: str, why: str) -> None:
        """Refuse the first of these options that was given."""
        if given := self.given(names):
            raise InputError(f"{flag_of(given[0])}: {why}")


def _is_left_out(value: Any) -> bool:
    return value is False or value in (None, ())  # a 0 is a value


def flag_of(field: str) -> str:
    """Return the command line's flag for a field of the request."""
    return f"--{_FLAGS.get(field, field).replace('_', '-')}"


def find_name(name: str, names: Sequence[str], flag: str) -> int:
    """Return the place of a name that a flag gives, whatever its case."""
    for place, known in enumerate(names):
        if known.casefold() == name.strip().casefold():
            return place
    raise InputError(f"{flag}: there is no {name.strip()!r}; {suggest(name, names)}")


def _named(item: Any) -> tuple[str | None, Any]:
    """Split "placebo=2,8" into its name and its value. The name may be absent."""
    if isinstance(item, str) and "=" in item:
        name, _, value = item.rpartition("=")
        return name.strip(), value
    return None, item


def _numbers(value: Any, separator: str) -> list[float]:
    """Return the numbers in a text or a sequence, or none if any part is not a number."""
    try:
        parts = value.split(separator) if isinstance(value, str) else list(value)
        return [float(part) for part in parts]
    except (TypeError, ValueError):
        return []


def read_counts(counts: Sequence[Any]) -> dict[str, tuple[int, int]]:
    """Read the successes and patients by arm, from "17/31", "placebo=17/31" or (17, 31)."""
    if not 2 <= len(counts) <= limits.TREATMENTS:
        raise InputError(f"--counts: give it once for each of 2 to {limits.TREATMENTS} arms")
    found: dict[str, tuple[int, int]] = {}
    for number, item in enumerate(counts, 1):
        name, value = _named(item)
        name = name or f"t{number}"
        pair = _numbers(value, "/")
        whole = len(pair) == 2 and all(part.is_integer() for part in pair)
        if not (whole and 0 <= pair[0] <= pair[1] <= _MOST_COUNTED):
            raise InputError(
                f"--counts: cannot use {item!r}; write successes/patients, as in 17/31, with at "
                f"most {_MOST_COUNTED:,} patients"
            )
        if name.casefold() in map(str.casefold, found):
            raise InputError(f"--counts: {name!r} is named twice; give each arm its own name")
        found[name] = int(pair[0]), int(pair[1])
    return found


def read_utilities(given: Sequence[Any], count: int) -> list[float]:
    """Read each category's utility. By default they run evenly from 0 to 1."""
    scores = _numbers(given, ",") if given else [place / (count - 1) for place in range(count)]
    if len(scores) != count or not all(map(math.isfinite, scores)):
        raise InputError(f"--utilities: give a number for each of the {count} categories")
    if scores != sorted(scores) or scores[0] == scores[-1]:
        raise InputError("--utilities: must rise from the worst category to the best; reorder both")
    return scores


def read_priors(
    given: Sequence[Any], names: Sequence[str], listed: Sequence[str], defaults: Sequence[Any]
) -> list[Any]:
    """Read each arm's prior, from "1,1" for all, one for each arm in order, or "placebo=2,8"."""
    named = {}
    unnamed = []
    for item in given:
        name, value = _named(item)
        numbers = _numbers(value, ",")
        if not numbers:
            raise InputError(f"--prior: cannot use {item!r}; write A,B as in 1,1, or ARM=A,B")
        prior = validate(PriorKeys, {"prior": numbers}, "--").prior
        if name is None:
            unnamed.append(prior)
        else:
            named[find_name(name, names, "--prior")] = prior
    if len(unnamed) not in (0, 1, len(names)):
        raise InputError(
            f"--prior: given {len(unnamed)} times for {len(names)} arms; give one each"
        )
    each = _by_arm(unnamed, names, listed) if unnamed else defaults
    return [named.get(arm, prior) for arm, prior in enumerate(each)]


def _by_arm(values: list[Any], names: Sequence[str], listed: Sequence[str]) -> list[Any]:
    """Return a value for each of `names`, from one for all or one for each arm as `listed`."""
    return [values[listed.index(name) % len(values)] for name in names]


def read_future(given: Sequence[Any], names: Sequence[str], listed: Sequence[str]) -> list[int]:
    """Read the further patients on each arm, from one number for all or one for each."""
    arms = len(names)
    parts = [_numbers(str(item), ",") or [math.nan] for item in given]
    numbers = [number for part in parts for number in part]
    usable = all(n.is_integer() and 0 <= n <= limits.HISTORY_PATIENTS for n in numbers)
    if not usable or len(numbers) not in (1, arms):
        raise InputError(
            f"--future: give the further patients on each arm, up to {limits.HISTORY_PATIENTS:,}: "
            f"one number for all, or {arms} as in {','.join(['20'] * arms)}"
        )
    return _by_arm([int(number) for number in numbers], names, listed)


def read_statement(statement: str, names: Sequence[str]) -> Mapping[int, Pair]:
    """Read the range that "t1 < 0.7 and t2 > 0.7" allows each arm that it names."""
    ranges: dict[int, Pair] = {}
    clause = r"\s*(.+?)\s*([<>])=?\s*([01]?\.\d+|[01])\s*(?:$|,|&|and\b)"
    at = 0
    while at < len(statement) or not ranges:
        match = re.compile(clause, re.IGNORECASE).match(statement, at)
        if not match or float(match[3]) > 1:
            raise InputError(
                f"--joint: cannot read {statement!r}; write bounds from 0 to 1, as in "
                f"'{names[0]}<0.7 and {names[1]}>0.7'"
            )
        arm = find_name(match[1], names, "--joint")
        bound = float(match[3])
        at = match.end()
        low, high = ranges.get(arm, (0.0, 1.0))
        ranges[arm] = (low, min(high, bound)) if match[2] == "<" else (max(low, bound), high)
    return ranges
