"""A validated scenario, and the study that a file's sweeps expand to."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ptw.keys import Keys
from ptw.rules.contract import Rule, Setting
from ptw.scenario.schema import Delay, DesignKeys, SuccessPrior, Table, TrialKeys


@dataclass(frozen=True)
class Scenario:
    """One design in one setting, with no sweep left."""

    number: int
    #: The design's name.
    name: str
    trial: TrialKeys
    design: DesignKeys
    rule: type[Rule]
    rule_keys: Keys
    #: Whether this is a real trial in which some responses are still pending.
    incomplete: bool = False

    @property
    def patients(self) -> int:
        assert self.trial.patients is not None  # the loader requires it
        return self.trial.patients

    @property
    def seed(self) -> int:
        assert self.trial.seed is not None  # one is drawn before anything is simulated
        return self.trial.seed

    @cached_property
    def names(self) -> tuple[str, ...]:
        given = self.trial.treatments.names
        if given is not None:
            return given
        prior = self.prior
        arms = len(self.means) if self.means is not None else 2
        if prior is not None:
            arms = max(arms, len(prior.a), len(prior.b))
        return tuple(f"t{arm + 1}" for arm in range(arms))

    @property
    def arms(self) -> int:
        return len(self.names)

    @cached_property
    def binary(self) -> bool:
        return not {"mean", "sd"} & self.trial.treatments.model_fields_set

    @property
    def means(self) -> tuple[float, ...] | None:
        """The true success probabilities or means, unless they are drawn or unknown."""
        success = self.trial.treatments.success
        return success if isinstance(success, tuple) else self.trial.treatments.mean

    @property
    def prior(self) -> SuccessPrior | None:
        success = self.trial.treatments.success
        return success if isinstance(success, SuccessPrior) else None

    def each(self, values: tuple[float, ...]) -> tuple[float, ...]:
        """A key's value for each treatment, where one number may stand for all."""
        return values * self.arms if len(values) == 1 else values

    @cached_property
    def lag(self) -> int | None:
        """The delay in patients, if it is the same for all; None if it is random or per arm."""
        delay, accrual = self.trial.delay, self.trial.accrual
        if not isinstance(delay, Delay):
            return delay
        if not any(delay.mean):
            return 0
        if delay.distribution == "fixed" and len(set(delay.mean)) == 1:
            # Rounded first, so that 0.3 time units at a rate of 10 are 3 patients.
            lag = math.floor(round(delay.mean[0] * accrual.rate, 9))
            return lag if accrual.process == "even" else None
        return None

    @property
    def mean_wait(self) -> float:
        """The mean delay of the slowest treatment, in gaps between patients."""
        delay = self.trial.delay
        return max(delay.mean) * self.trial.accrual.rate if isinstance(delay, Delay) else delay

    @property
    def loses_responses(self) -> bool:
        return self.trial.dropout > 0 or self.incomplete

    @property
    def immediate(self) -> bool:
        return self.lag == 0 and not self.loses_responses

    @cached_property
    def steady(self) -> bool:
        """Whether every patient has the same chances on a given treatment."""
        trial = self.trial
        return not (
            (trial.trend and trial.trend.size)
            or (trial.selection_bias and trial.selection_bias.delta)
            or any(any(covariate.effects or ()) for covariate in trial.covariate)
        )

    @property
    def bounded(self) -> bool:
        return self.design.cap < 1 or self.design.floor > 0

    @property
    def favored(self) -> int:
        bias = self.trial.selection_bias
        return self.names.index(bias.favors) if bias and bias.favors else 0

    @cached_property
    def looks(self) -> tuple[int, ...]:
        """The numbers of patients enrolled at the interim looks."""
        stopping, patients = self.trial.stopping, self.patients
        if stopping is None:
            return ()
        if stopping.every:
            return tuple(range(stopping.every, patients, stopping.every))
        looks = stopping.looks or ()
        scale = patients if max(looks, default=0) <= 1 else 1
        return tuple(sorted({math.ceil(round(look * scale, 9)) for look in looks} - {0, patients}))

    def make_rule(self) -> Rule:
        trial = self.trial
        setting = Setting(
            arms=self.arms,
            patients=self.patients,
            binary=self.binary,
            horizon=trial.horizon,
            burn_in=self.design.burn_in,
            update_every=self.design.update_every,
            dropout=trial.dropout,
            immediate=self.immediate,
            levels=tuple(len(covariate.levels) for covariate in trial.covariate),
            means=self.means,
            sds=None if self.binary else self.each(trial.treatments.sd),
        )
        return self.rule(self.rule_keys, setting)

    @cached_property
    def resolved(self) -> dict[str, Any]:
        """Every key with its default filled in, as plain data."""
        keys = self.trial.model_dump(mode="json", exclude_none=True)
        keys["treatments"]["names"] = list(self.names)
        if self.binary:
            del keys["treatments"]["sd"]
        design = self.design.model_dump(mode="json") | {"name": self.name, "rule": self.rule.name}
        return keys | {"design": design | self.rule_keys.model_dump(mode="json", exclude_none=True)}

    def value(self, column: str) -> Any:
        """What a results column shows for this scenario; None where the key does not apply.

        Keys of `[treatments]` and `[[design]]` go by their own names, and others by their
        path, as `trend.size`. `success.t2` is one treatment's value.
        """
        if column in ("scenario", "design"):
            return self.number if column == "scenario" else self.name
        found: Any = self.resolved["design"] | self.resolved["treatments"] | self.resolved
        for part in column.split("."):
            if isinstance(found, list) and part in self.names and len(found) in (1, self.arms):
                found = self.each(tuple(found))[self.names.index(part)]
            elif isinstance(found, dict):
                found = found.get(part)
            else:
                return None
        return found


@dataclass(frozen=True)
class Study:
    """A scenario file with its sweeps multiplied out."""

    #: What errors call it: the file's path.
    source: str
    #: The stem of the file's name.
    name: str
    title: str
    #: The file as parsed, with the command line's overrides.
    document: dict[str, Any]
    scenarios: tuple[Scenario, ...]
    #: The results columns of the swept keys, other than `patients`.
    swept: tuple[str, ...]
    tables: tuple[Table, ...]

    @property
    def key_columns(self) -> tuple[str, ...]:
        return ("scenario", "design", "patients", *self.swept)


def show(value: Any) -> str:
    """A key's value as it stands in results: 0.6/0.8 for a list, 1 for 1.0, blank for none."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, list | tuple):
        return "/".join(map(show, value))
    if isinstance(value, dict):
        return " ".join(f"{key}={show(part)}" for key, part in value.items())
    return str(value)
