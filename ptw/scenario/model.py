"""A validated scenario."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ptw import limits
from ptw.analyses.contract import Edges, Test
from ptw.catalog import Catalog
from ptw.errors import BadKey, suggest, under
from ptw.keys import Keys
from ptw.outcomes.arm_keys import ArmKeys
from ptw.outcomes.contract import Outcome
from ptw.outcomes.design_prior import DesignPrior
from ptw.parts.arms import Arms
from ptw.parts.cells import Layout
from ptw.parts.comparisons import Comparisons, NullMargins
from ptw.parts.data import Controls
from ptw.parts.part import Ability, Part
from ptw.parts.planned_times import PlannedTimes
from ptw.parts.timeline import Timeline
from ptw.rules.bounds import Bounds
from ptw.rules.contract import Rule
from ptw.scenario.platform import PlatformPlan, platform_plan
from ptw.scenario.schema import Delay, DesignKeys, Loss, TrialKeys
from ptw.setting import Setting
from ptw.stopping.contract import Stopping


@dataclass(frozen=True)
class Scenario:
    """One design in one setting, with no sweep left. Making a part may raise `BadKey`."""

    number: int
    #: The design's name.
    name: str
    trial: TrialKeys
    design: DesignKeys
    rule: type[Rule]
    rule_keys: Keys
    outcome_kind: type[Outcome]
    catalog: Catalog
    #: Whether this is a real trial in which some responses are still pending.
    incomplete: bool = False
    #: Whether its data give the time of each response, which then stands for the delay.
    timed: bool = False
    #: The patients that a real trial planned, if it has enrolled more.
    planned: int | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def patients(self) -> int:
        assert self.trial.patients is not None  # the loader requires it
        return self.trial.patients

    @property
    def seed(self) -> int:
        assert self.trial.seed is not None  # one is drawn before anything is simulated
        return self.trial.seed

    @cached_property
    def parts(self) -> list[type[Part]]:
        """The kinds of its outcome and rule, and of any test and stopping rule."""
        found: list[type[Part]] = [self.outcome_kind, self.rule]
        if self.trial.analysis:
            found.append(self.catalog.of(Test)[self.trial.analysis.test])
        if self.trial.stopping:
            found.append(self.catalog.of(Stopping)[self.trial.stopping.rule])
        return found

    @cached_property
    def treatments(self) -> Arms:
        keys = self.trial.treatments
        listed = self.outcome_kind.listed(keys)
        numbered = (f"t{arm + 1}" for arm in range(2 if listed is None else len(listed)))
        names = tuple(listed if isinstance(listed, dict) else numbered)
        arms = Arms(names if keys.names is None else keys.names, None)
        if keys.control is False or not len(arms):
            return arms
        control = arms.find(keys.control, "treatments.control") if keys.control else 0
        return Arms(arms.listed, arms.listed[control])

    @property
    def names(self) -> tuple[str, ...]:
        """The control's first."""
        return self.treatments.names

    @cached_property
    def arms(self) -> int:
        return len(self.treatments)

    @cached_property
    def outcome(self) -> Outcome:
        with under("treatments"):
            return self.outcome_kind(self.trial.treatments, self.treatments)

    @cached_property
    def test(self) -> Test | None:
        keys, setting = self.trial.analysis, self.setting
        with under("analysis"):
            return self.catalog.of(Test)[keys.test](keys, setting) if keys else None

    @cached_property
    def stopping(self) -> Stopping | None:
        """A schedule follows the plan, so that an overrun moves no look and respends no error."""
        keys, setting, test = self.trial.stopping, self.setting, self.test
        if self.planned and isinstance(keys, Stopping.LookKeys):
            trial = self.trial.model_copy(update={"patients": self.planned})
            setting = replace(self, trial=trial, planned=None).setting
        with under("stopping"):
            return self.catalog.of(Stopping)[keys.rule](keys, setting, test) if keys else None

    @cached_property
    def platform(self) -> PlatformPlan:
        with under("treatments"):
            return platform_plan(self.trial.treatments, self.treatments, self.patients)

    @property
    def late_burn_in(self) -> int:
        """A late arm's own: by default as many patients as each of the first arms got."""
        given = self.design.late_burn_in
        return -(-self.design.burn_in // self.platform.starting) if given is None else given

    @cached_property
    def controls(self) -> Controls:
        """Without arms that open or fill, every control is concurrent."""
        tables = (self.trial.analysis, self.trial.stopping)
        given = next(filter(None, (getattr(table, "controls", None) for table in tables)), None)
        return (given or "concurrent") if self.platform.any and self.treatments.first else "all"

    def _covariates(self, names: tuple[str, ...] | None, key: str) -> tuple[int, ...]:
        known = [covariate.name.casefold() for covariate in self.trial.covariate]
        for name in (name for name in names or () if name.casefold() not in known):
            fix = suggest(name, known) if known else "describe it in a [[covariate]] table"
            raise BadKey(key, f"no covariate is called {name!r}; {fix}")
        found = tuple(sorted({known.index(name.casefold()) for name in names or ()}))
        if math.prod(len(self.trial.covariate[c].levels) for c in found) > limits.STRATA:
            raise BadKey(key, f"makes more than {limits.STRATA} strata; use fewer covariates")
        return found

    @cached_property
    def rule_strata(self) -> tuple[int, ...]:
        """The covariates whose levels the rule is run apart in."""
        return self._covariates(self.design.stratify, "design.stratify")

    @cached_property
    def test_strata(self) -> tuple[int, ...]:
        return self._covariates(getattr(self.trial.analysis, "stratify", None), "analysis.stratify")

    def layout(self, covariates: tuple[int, ...], periods: int = 1) -> Layout:
        """Return the cells that these covariates' levels, and so many periods, make."""
        levels = tuple(len(self.trial.covariate[place].levels) for place in covariates)
        return Layout(covariates, levels, periods)

    @cached_property
    def keys_in_use(self) -> frozenset[str]:
        """The keys that are set to something, but for a rule's or an outcome's own."""
        treatments = self.trial.treatments
        tables = (
            ("", self.trial, self.trial.model_fields_set),
            ("design.", self.design, self.design.model_fields_set),
            ("treatments.", treatments, treatments.model_fields_set & ArmKeys.known().keys()),
        )
        return frozenset(
            prefix + key for prefix, keys, given in tables for key in given if getattr(keys, key)
        )

    @cached_property
    def planned_times(self) -> PlannedTimes:
        """The patients' times, where they are not drawn."""
        return PlannedTimes(self.timeline, self.mean_wait)

    @property
    def grouped(self) -> bool:
        """Whether the analysis needs the patients by period or stratum."""
        return self.controls != "all" or bool(self.test_strata)

    @cached_property
    def interacts(self) -> bool:
        """Whether a treatment's effect differs by a covariate's level."""
        return any(covariate.interaction for covariate in self.trial.covariate)

    @cached_property
    def reported_covariates(self) -> tuple[int, ...]:
        """The covariates whose levels have figures of their own."""
        covariates = enumerate(self.trial.covariate)
        return tuple(c for c, one in covariates if one.interaction or c in self.rule_strata)

    @cached_property
    def reported_levels(self) -> dict[str, tuple[int, int]]:
        """By its name in a metric, each level that has figures: its covariate, and its place."""
        return {
            f"{covariate.name}={level}": (c, place)
            for c, covariate in enumerate(self.trial.covariate)
            if c in self.reported_covariates
            for place, level in enumerate(covariate.levels)
        }

    @property
    def early_wait(self) -> float:
        """The early endpoint's delay, in gaps between patients."""
        wait = self.trial.early.delay if self.trial.early else 0.0
        return round(wait * self.timeline.pace, 9) if isinstance(self.trial.delay, Delay) else wait

    @property
    def one_course(self) -> bool:
        """Whether all patients have the same arms and one rule, which hears of final responses."""
        return not (self.platform.any or self.rule_strata or self.test_strata or self.trial.early)

    @cached_property
    def bounds(self) -> Bounds:
        with under("design"):
            return Bounds(self.design, self.treatments)

    def make_rule(self) -> Rule:
        setting, test = self.setting, self.test
        with under("design"):
            rule = self.rule(self.rule_keys, setting)
            rule.plan_for_test(test)
            return rule

    @cached_property
    def setting(self) -> Setting:
        trial, every = self.trial, self.design.update_every
        every = self.rule.patients_per_update(self.rule_keys) if every == 1 else every
        longest, certain = self._longest()
        return Setting(
            self.outcome,
            self.timeline,
            horizon=trial.horizon,
            burn_in=self.design.burn_in,
            update_every=max(self.patients, 2) if isinstance(every, str) else every,
            shares_control=self.design.control_share is not None,
            losses=self.losses,
            immediate=self.immediate,
            lag=self.lag,
            waits=self.waits,
            levels=tuple(len(covariate.levels) for covariate in trial.covariate),
            longest=longest,
            lasts_that_long=certain,
            long_wait=self._long_wait(),
            seed=trial.seed,
            starting=tuple((~self.platform.late).tolist()),
            most=tuple(self.platform.most.tolist()),
            arms_change=self.platform.any or self._may_drop(),
            stratified=bool(self.design.stratify),
            imputes=trial.early is not None,
            adaptive=self.rule.adaptive,
            planned=self.planned,
        )

    def _may_drop(self) -> bool:
        """From the keys, since the stopping rule itself is made from the setting."""
        keys = self.trial.stopping
        return (
            keys is not None
            and self.arms > 2
            and self.catalog.of(Stopping)[keys.rule].may_close(keys)
        )

    def _long_wait(self) -> float:
        delay = self.trial.delay
        if not isinstance(delay, Delay):
            return max(self.waits)
        return max(delay.longest_of(1000 * self.patients, mean) for mean in self.waits)

    def _longest(self) -> tuple[float, bool]:
        """A time by which nearly all trials end, and whether all end just then."""
        timeline, delay = self.timeline, self.trial.delay
        last = timeline.arrival(timeline.most_expected)
        if self.censored:
            wait = timeline.follow_up
            if wait is None:
                wait = self.outcome.longest_time() or 10 * last
            return last + wait + self._long_wait(), not (self.draws_times or timeline.events)
        if not isinstance(delay, Delay):
            return last + max(self.waits), not timeline.poisson
        fixed = delay.distribution == "fixed" and len(set(self.waits)) == 1
        spread = 0.0 if fixed else 30 * (max(self.waits) + (delay.sd or 0))
        return last + max(self.waits) + spread, fixed and not timeline.poisson

    @cached_property
    def timeline(self) -> Timeline:
        trial, accrual = self.trial, self.trial.accrual
        rates, poisson = accrual.rates or (accrual.rate,), accrual.process == "poisson"
        return Timeline(
            self.patients, rates, accrual.changes or (), poisson, trial.follow_up, trial.events
        )

    @cached_property
    def censored(self) -> bool:
        return Ability.CENSORED in self.outcome.gives

    @property
    def means(self) -> tuple[float, ...] | None:
        """The arms' expected responses, higher being better, unless they are drawn or unknown."""
        return self.outcome.means

    @property
    def design_prior(self) -> DesignPrior | None:
        return self.outcome.design_prior

    @cached_property
    def edges(self) -> Edges:
        """The claims that the design can make."""
        parts = (part.edges() for part in (self.test, self.stopping) if part)
        return next(parts, Edges()) | next(parts, Edges())

    @cached_property
    def null_margins(self) -> NullMargins:
        """The claims that the design can make."""
        return NullMargins(*self.edges)

    @cached_property
    def comparisons(self) -> Comparisons:
        """The design's hypotheses, with the margins that its test and decisions set."""
        return self.setting.comparisons.with_margins(self.null_margins)

    @cached_property
    def waits(self) -> tuple[float, ...]:
        """Each arm's mean time to a response."""
        delay = self.trial.delay
        if isinstance(delay, Delay):
            return self.treatments.each("delay.mean", delay.mean)
        return (delay / self.timeline.pace,) * self.arms

    @property
    def by_calendar(self) -> bool:
        """Whether a look comes, or an arm opens, at a set time."""
        looks = getattr(self.trial.stopping, "clock", None) == "time"
        return looks or self.platform.timed

    @cached_property
    def lag(self) -> int | None:
        """The delay in patients, if it is the same for all; None if times must be drawn."""
        delay, even = self.trial.delay, self.timeline.even
        if self.timed or self.censored or (self.by_calendar and not even):
            return None
        if not isinstance(delay, Delay):
            return delay
        if not any(self.waits):
            return 0
        if delay.distribution == "fixed" and len(set(self.waits)) == 1:
            return math.floor(self.mean_wait) if even else None
        return None

    @property
    def draws_times(self) -> bool:
        """Whether each simulated patient has times of their own, and not the plan's."""
        if self.censored:
            return self.timeline.poisson or any(self.waits)
        return self.lag is None

    @property
    def mean_wait(self) -> float:
        """The mean delay of the slowest treatment, in gaps between patients."""
        # Rounded, so that 0.3 time units at a rate of 10 are 3 patients.
        return round(max(self.waits) * self.timeline.pace, 9)

    @cached_property
    def losses(self) -> tuple[float, ...]:
        """Each arm's chance that a response is lost; for times to an event, its hazard of loss."""
        losses = []
        for arm, given in enumerate(self.treatments.each("dropout", self.trial.dropout, 0.0)):
            if isinstance(given, Loss) != self.censored and given:
                form = "{ share = 0.05, by = 12 }" if self.censored else "0.05, a chance"
                raise BadKey("dropout", f"for {self.outcome.name} outcomes, write it as {form}")
            if isinstance(given, Loss):
                share = self.treatments.each("dropout.share", given.share, 0.0)[arm]
                given = -math.log1p(-share) / given.by
            losses.append(given)
        return tuple(losses)

    @property
    def loses_responses(self) -> bool:
        return any(self.losses) or self.incomplete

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
            or self.interacts
            or any(any(covariate.effects or ()) for covariate in trial.covariate)
        )

    @cached_property
    def favored(self) -> int:
        bias = self.trial.selection_bias
        name = (bias and bias.favors) or self.treatments.listed[0]
        return self.treatments.find(name, "selection_bias.favors")

    @cached_property
    def resolved(self) -> dict[str, Any]:
        """Every key with its default filled in, as plain data."""
        keys = self.trial.plain()
        keys["treatments"]["names"] = list(self.treatments.listed)
        keys |= {part.table: part.resolved() for part in (self.test, self.stopping) if part}
        design = self.design.plain() | {"name": self.name, "rule": self.rule.name}
        return keys | {"design": design | self.make_rule().resolved()}

    def value(self, column: str) -> Any:
        """What a results column shows for this scenario; None where the key does not apply.

        Keys of `[treatments]` and `[[design]]` go by their own names, and others by their
        path, as `trend.size`. `success.t2` is one treatment's value.
        """
        if column in ("scenario", "design"):
            return self.number if column == "scenario" else self.name
        first, *rest = column.split(".")
        keys = self.resolved
        tables = (table for table in (keys, keys["treatments"], keys["design"]) if first in table)
        found: Any = next(tables, keys).get(first)
        for part in rest:
            if isinstance(found, list) and part.isdigit() and isinstance([*found, 0][0], dict):
                found = [*found, None][min(int(part) - 1, len(found))]
            elif isinstance(found, list) and part in self.names and len(found) in (1, self.arms):
                found = self.treatments.each(column, found)[self.names.index(part)]
            elif isinstance(found, dict):
                found = found.get(part)
            else:
                return None
        return found
