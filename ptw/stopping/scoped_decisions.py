"""Making a design's decisions `by` a subgroup or a domain, in each scope in turn."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from ptw.errors import BadKey, suggest
from ptw.parts.comparisons import Comparisons
from ptw.parts.data import Data
from ptw.setting import Setting
from ptw.stopping.contract import Stopping
from ptw.stopping.decision_keys import DecisionKeys
from ptw.stopping.domains import EVERY_DOMAIN, Domains, is_by_domain
from ptw.stopping.look import Look
from ptw.stopping.scopes import Division, Scope
from ptw.stopping.subgroups import Subgroups


class ScopeRule(NamedTuple):
    """This is a scope, with a stopping rule that has just the decisions that are made in it."""

    scope: Scope
    rule: Stopping
    #: By their places among the file's decisions: a function that makes each at a look.
    decisions: dict[int, Callable[[Look], None]]
    #: It does whatever the rule does after its last decision.
    finish: Callable[[Look], None]

    @property
    def comparisons(self) -> Comparisons:
        """The scope's hypotheses, with the margins of its own claims."""
        return self.rule.comparisons.with_margins(self.rule.null_margins())


def division_of(decisions: Sequence[DecisionKeys], setting: Setting) -> Division | None:
    """Return the scopes that the decisions' `by` asks for, or raise `BadKey`."""
    given = [(number, keys.by) for number, keys in enumerate(decisions, 1) if keys.by]
    if not given:
        return None
    first_number, by = given[0]
    by_domain = any(is_by_domain(other, setting.treatments) for _, other in given)
    for number, other in given:
        if other.casefold() != by.casefold() and not by_domain:
            raise BadKey(
                f"decision.{number}.by",
                f"is {other!r}, and decision {first_number} is by {by!r}; decide by one of them",
            )
    for number, keys in enumerate(decisions, 1):
        if keys.predicts:
            raise BadKey(
                f"decision.{number}.{'when' if keys.when == 'predictive' else 'and.when'}",
                f"cannot predict a trial that decides by {by}, since no draw follows its parts; "
                'use when = "confirmatory" or "better"',
            )
    if by_domain:
        return Domains(setting, decisions)
    names = [covariate.name for covariate in setting.covariates]
    for place, name in enumerate(names):
        if name.casefold() == by.casefold():
            return Subgroups(setting, place, decisions)
    if domains := [domain.name for domain in setting.treatments.domains]:
        fix = suggest(by, [EVERY_DOMAIN, *domains, *names])
        raise BadKey(f"decision.{first_number}.by", f"{by!r} is no domain or covariate; {fix}")
    if by.casefold() == EVERY_DOMAIN:
        raise BadKey(f"decision.{first_number}.by", "there are none; give [treatments] domains")
    fix = suggest(by, names) if names else "describe it in a [[covariate]] table"
    raise BadKey(f"decision.{first_number}.by", f"no covariate is called {by!r}; {fix}")


def decisions_in_scopes(
    division: Division, decisions: Sequence[DecisionKeys]
) -> list[tuple[Scope, dict[int, DecisionKeys]]]:
    """Return each scope with its decisions, which lose their `by`, by their places in the file."""
    found: list[dict[int, DecisionKeys]] = [{} for _ in division.scopes]
    for place, keys in enumerate(decisions):
        for scope in division.scopes_of(keys) if keys.by else ():
            found[scope][place] = keys.but(by=None, groups=None)
    return list(zip(division.scopes, found, strict=True))


@contextmanager
def numbered_as_in_the_file(places: list[int]) -> Iterator[None]:
    """Number an error in a scope's decisions, which have these places, as the file does."""
    try:
        yield
    except BadKey as error:
        number, key = "1", error.key
        if found := re.fullmatch(r"decision\.(\d+)\.(.*)", error.key):
            number, key = found.groups()
        raise BadKey(f"decision.{places[int(number) - 1] + 1}.{key}", error.problem) from None


class LookInScopes:
    """This is one look, as each scope holds it."""

    def __init__(self, division: Division, rules: Sequence[ScopeRule], look: Look) -> None:
        self._division = division
        self._whole = look
        self._rules = rules
        division.pass_down(look.decision_state)
        self._looks = {
            place: self._look_in(place, one) for place, one in enumerate(rules) if one.decisions
        }

    def _look_in(self, place: int, one: ScopeRule) -> Look:
        whole = self._whole
        state = whole.decision_state.scopes[place]

        def own(data: Data) -> Data:
            part = one.scope.data(data)
            part.open = state.open
            return part

        later = whole.followed_up
        look = replace(
            whole,
            data=own(whole.data),
            decision_state=state,
            comparisons=one.comparisons,
            followed_up=cache(lambda: own(later())) if later else None,
            shares=None,
            bounds={},
            names=one.rule.names,
        )
        look.begin()
        return look

    def apply(self, listed: int) -> None:
        """Make one of the file's decisions in each of its scopes, and act on them all together."""
        state, readings = self._whole.decision_state, self._whole.readings
        self._division.pass_down(state)
        for place, look in self._looks.items():
            if state.enrolment_stopped is not None and not look.last:
                look.decision_state.over[:] |= state.enrolment_stopped
            decide = self._rules[place].decisions.get(listed)
            if decide is None:
                continue
            earlier = len(readings or ())
            decide(look)
            if readings:
                readings[earlier:] = [new._replace(scope=place) for new in readings[earlier:]]
        self._division.pass_up(state)

    def finish(self) -> None:
        """Bring the scopes and the trial into step, after the look's last decision."""
        state = self._whole.decision_state
        self._division.pass_down(state)
        self._division.pass_up(state)
        self._division.pass_down(state)
        for place, look in self._looks.items():
            self._rules[place].finish(look)
