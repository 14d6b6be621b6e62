"""Decisions `by` a covariate: in each of its levels, or in `groups` of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import BadKey, suggest
from ptw.models.contract import Model
from ptw.parts.arms import joined
from ptw.parts.data import Data
from ptw.parts.subgroup_data import in_levels
from ptw.setting import Setting
from ptw.stopping.decision_keys import DecisionKeys
from ptw.stopping.decision_state import DecisionState, StopReason
from ptw.stopping.scopes import Division, Scope, has_ended


class Subgroup(Scope):
    """A subgroup is the patients of some levels of one covariate."""

    has_trial_arms = True

    def __init__(self, setting: Setting, place: int, name: str, levels: tuple[int, ...]) -> None:
        self.setting = setting
        self.levels = levels
        self._place = place
        self._covariate = setting.covariates[place]
        self.name = f"{self._covariate.name}={name}"
        shares = np.zeros(len(self._covariate.levels))
        shares[list(levels)] = np.take(self._covariate.shares, levels)
        if not shares.any():  # no patient is expected, but a real trial may have some
            shares[list(levels)] = 1
        self._shares = tuple((shares / shares.sum()).tolist())
        self.patients = (place, self._shares)

    def label(self, metric: str, arm: int | None) -> tuple[str, str]:
        return f"{metric}.{self.name}", "" if arm is None else self.setting.treatments.names[arm]

    def arm_words(self, arm: int) -> str:
        return f"{self.setting.treatments.names[arm]} in {self.name}"

    def data(self, data: Data) -> Data:
        return in_levels(data, self._place, len(self._covariate.levels), self.levels)

    def model(self, model: Model) -> Model:
        return model.in_subgroup(self._place, self._shares)


class Subgroups(Division):
    """The first scopes are the levels, which say who takes patients. Any groups follow them."""

    scopes: list[Subgroup]
    unit = "subgroup"

    def __init__(self, setting: Setting, place: int, decisions: Sequence[DecisionKeys]) -> None:
        self._setting = setting
        self.place = place
        self.covariate = setting.covariates[place]
        levels = self.covariate.levels
        self.scopes = [Subgroup(setting, place, name, (k,)) for k, name in enumerate(levels)]
        self._by_name = {name.casefold(): k for k, name in enumerate(levels)}
        for number, keys in enumerate(decisions, 1):
            for name, members in (keys.groups or {}).items():
                self._add_group(f"decision.{number}.groups.{name}", name, members)
        self._check(decisions)
        against_values = any(keys.against is not None for keys in decisions)
        self._fewest_arms = 1 if against_values else 2

    def _check(self, decisions: Sequence[DecisionKeys]) -> None:
        if any(keys.then == "promote" for keys in decisions):
            for number, keys in enumerate(decisions, 1):
                if keys.groups or not keys.by:
                    raise BadKey(
                        f"decision.{number}.by",
                        "spans several levels, but under promote each has its own control; "
                        f'decide by = "{self.covariate.name}", with no groups',
                    )

    def _add_group(self, key: str, name: str, members: Sequence[str]) -> None:
        known = [level.casefold() for level in self.covariate.levels]
        for member in members:
            if member.casefold() not in known:
                fix = suggest(member, self.covariate.levels)
                raise BadKey(key, f"{member!r} is no level of {self.covariate.name}; {fix}")
        levels = tuple(sorted({known.index(member.casefold()) for member in members}))
        place = self._by_name.setdefault(name.casefold(), len(self.scopes))
        if place == len(self.scopes):
            self.scopes.append(Subgroup(self._setting, self.place, name, levels))
        elif self.scopes[place].levels != levels:
            raise BadKey(key, "that name already stands for other levels; give the group its own")

    def scopes_of(self, keys: DecisionKeys) -> list[int]:
        if keys.groups is None:
            return list(range(len(self.covariate.levels)))
        return list(dict.fromkeys(self._by_name[name.casefold()] for name in keys.groups))

    def levels_of(self, state: DecisionState) -> tuple[DecisionState, ...]:
        return state.scopes[: len(self.covariate.levels)]

    def pass_up(self, state: DecisionState) -> None:
        levels = self.levels_of(state)
        groups = zip(self.scopes[len(levels) :], state.scopes[len(levels) :], strict=True)
        for scope, group in groups:
            for level in scope.levels:
                _pass_to_level(group, levels[level], state.over)
        for own in levels:
            too_few = (own.open | own.waiting).sum(axis=0) < self._fewest_arms
            own.end(too_few & ~has_ended(own) & ~state.over, StopReason.FUTILITY)
        running = ~state.over
        expected = [own for own, share in zip(levels, self.covariate.shares, strict=True) if share]
        self.end_if_all_ended(state, expected)
        self._close_arms_left_everywhere(state, running)

    def _close_arms_left_everywhere(self, state: DecisionState, running: Array) -> None:
        levels = self.levels_of(state)
        somewhere = np.any(
            [(own.open | own.waiting) & (state.over | ~has_ended(own)) for own in levels], axis=0
        )
        leaving = (state.open | state.waiting) & ~somewhere & running
        state.graduated[:] |= leaving & np.any([own.graduated for own in levels], axis=0)
        state.open[:] &= ~leaving
        state.waiting[:] &= ~leaving
        if state.suspended is not None:
            going_on = np.array([~has_ended(own) for own in levels])[:, None]
            takes_none = ~(self.taking(state) & going_on).any(axis=0)
            state.suspended[:] |= state.open & takes_none & ~state.over

    def taking(self, state: DecisionState) -> Array:
        """Return (levels, arms, size): the arms that have not left a level, nor are suspended."""
        remaining = np.array([own.open | own.waiting for own in self.levels_of(state)])
        for scope, own in zip(self.scopes, state.scopes, strict=True):
            if own.suspended is not None:
                remaining[list(scope.levels)] &= ~own.suspended
        return remaining

    def selected(self, in_scopes: Sequence[Floats]) -> Floats:
        """Return the shares of later patients who get each arm, each by their own level."""
        levels = zip(self.covariate.shares, in_scopes, strict=False)
        return np.asarray(sum(share * selected for share, selected in levels))

    def decision_words(self, keys: DecisionKeys) -> str:
        name = self.covariate.name
        said = f"This is decided apart in each level of {name}."
        if keys.groups is not None:
            groups = joined(f"{group} ({', '.join(own)})" for group, own in keys.groups.items())
            said = f"This is decided apart in each of these groups of {name}: {groups}."
        if keys.min_responses or (keys.also and keys.also.min_responses):
            said += " An arm must reach that minimum in the subgroup itself."
        return said

    def lines(self) -> list[str]:
        said = (
            f"What is decided by {self.covariate.name} holds in that subgroup alone: an arm leaves "
            "it, or a stop closes it. Those who arrive in a closed level are turned away, and do "
            "not count as patients. Those enrolled before it closed stay in any test of the whole "
            "trial. The trial ends when every level is closed."
        )
        if len(self.scopes) > len(self.covariate.levels):
            said += " What is decided in a group holds in each of its levels."
        return [said]


def subgroups_of(setting: Setting, division: Division | None) -> list[Subgroup]:
    """Return the subgroups that a model or the decisions tell apart."""
    place = setting.model.setting.subgroups if setting.model else None
    if isinstance(division, Subgroups) and place in (None, division.place):
        return division.scopes
    return [] if place is None else Subgroups(setting, place, ()).scopes


def _pass_to_level(group: DecisionState, level: DecisionState, trial_over: Array) -> None:
    going_on = ~has_ended(level) & ~trial_over
    leaving = ~(group.open | group.waiting) & (level.open | level.waiting) & going_on
    level.graduated[:] |= leaving & group.graduated
    level.open[:] &= ~leaving
    level.waiting[:] &= ~leaving
    np.maximum(level.scores, group.scores, out=level.scores, where=going_on & ~level.dropped())
    ending = has_ended(group) & going_on
    np.copyto(level.stop_reason, group.stop_reason, where=ending)
    level.over[:] |= ending
