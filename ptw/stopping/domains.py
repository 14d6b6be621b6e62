"""Decisions `by` domain: each domain's levels are judged as the arms of a trial of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ptw.analyses.contract import Test
from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.models.contract import Model
from ptw.models.in_domain import model_in_domain
from ptw.parts.arms import Arms
from ptw.parts.data import Data
from ptw.parts.domain_data import by_level
from ptw.parts.domains import Domain
from ptw.setting import Setting
from ptw.stopping.actions import ACTIONS
from ptw.stopping.decision_keys import DecisionKeys
from ptw.stopping.decision_state import DecisionState
from ptw.stopping.scopes import Division, Scope, has_ended

#: The value of `by` that stands for every domain.
EVERY_DOMAIN = "domain"


class DomainScope(Scope):
    """Its arms are one domain's levels, and it has every patient."""

    has_trial_arms = False

    def __init__(self, setting: Setting, domain: Domain, *, tested: bool) -> None:
        """If `tested`, some decision takes the test's statistic."""
        self.domain = domain
        self.name = domain.name
        self._tested = tested
        self._whole = setting
        others = {name: _of_levels(own, domain) for name, own in setting.endpoints.items()}
        self.setting = replace(_of_levels(setting, domain), endpoints=others)

    def label(self, metric: str, arm: int | None) -> tuple[str, str]:
        return metric, self.name if arm is None else self.domain.treatments[arm]

    def words(self) -> str:
        return f"in {self.name}"

    def arm_words(self, arm: int) -> str:
        return self.domain.treatments[arm]

    def data(self, data: Data) -> Data:
        return by_level(data, self.domain, with_patients=self._tested)

    def model(self, model: Model) -> Model:
        others = self._whole.endpoints.items()
        endpoint = next((name for name, own in others if own.outcome is model.outcome), None)
        return model_in_domain(model, self.domain, self.setting.of(endpoint).outcome)

    def test(self, test: Test | None) -> Test | None:
        if test is None or not self._tested:
            return None
        if not test.works_in_subgroups:
            raise BadKey(
                "by",
                f"the {test.name} test is of the regimens, and not of a domain's levels; use "
                'another test, or when = "better"',
            )
        return type(test)(test.keys, self.setting.of(test.setting.endpoint))

    def totals(self, by_arm: Array) -> Array:
        return self.domain.totals(by_arm)

    def of_arms(self, marked: Array) -> Array:
        return self.domain.has_any(marked)

    def true_merits(self, merits: Floats) -> Floats:
        return merits[list(self.domain.alone)]


def _of_levels(setting: Setting, domain: Domain) -> Setting:
    """Return the setting with a domain's levels as its arms."""

    def own(by_arm: tuple[Any, ...]) -> tuple[Any, ...]:
        is_by_arm = len(by_arm) == setting.arms
        return tuple(by_arm[arm] for arm in domain.alone) if is_by_arm else by_arm

    return replace(
        setting,
        outcome=setting.outcome.for_some_arms(Arms.of_levels(domain), domain.alone),
        losses=own(setting.losses),
        waits=own(setting.waits),
        starting=own(setting.starting),
        most=own(setting.most),
    )


def is_by_domain(by: str, arms: Arms) -> bool:
    """Say whether a decision's `by` names one of the trial's domains, or all of them."""
    names = [domain.name.casefold() for domain in arms.domains]
    return bool(names) and by.casefold() in (EVERY_DOMAIN, *names)


def may_end_one_domain(stopping_keys: Any, arms: Arms) -> bool:
    """Say whether a stop may end one domain while others go on, which closes some regimens."""
    if not arms.has_domains:
        return False
    listed = getattr(stopping_keys, "decision", ())  # a user's rule may have its own use for it
    return any(
        is_by_domain(keys.by, arms) and ACTIONS[keys.then].stop_reasons
        for keys in listed or ()
        if isinstance(keys, DecisionKeys) and keys.by
    )


class Domains(Division):
    """A regimen is open while all its levels are."""

    scopes: list[DomainScope]
    unit = "domain"

    def __init__(self, setting: Setting, decisions: Sequence[DecisionKeys]) -> None:
        self._domains = setting.treatments.domains
        self._has_model = setting.model is not None
        for number, keys in enumerate(decisions, 1):
            _check(keys, f"decision.{number}", setting)
        tested = any(_reads_the_test(keys) for keys in decisions if keys.by)
        self.scopes = [DomainScope(setting, domain, tested=tested) for domain in self._domains]

    def scopes_of(self, keys: DecisionKeys) -> list[int]:
        by = (keys.by or "").casefold()
        named = [place for place, one in enumerate(self._domains) if one.name.casefold() == by]
        return list(range(len(self._domains))) if by == EVERY_DOMAIN else named

    def pass_up(self, state: DecisionState) -> None:
        running = ~state.over
        allowed = np.ones(state.open.shape, bool)
        suspended = np.zeros(state.open.shape, bool)
        control = np.zeros(len(running), np.intp)
        for domain, own in zip(self._domains, state.scopes, strict=True):
            ended = has_ended(own)
            given = _level_given_after_end(own)
            is_given = np.arange(len(domain.levels))[:, None] == given
            allowed &= domain.by_regimen(np.where(ended, is_given, own.open | own.waiting))
            if own.suspended is not None:
                suspended |= domain.by_regimen(own.suspended & ~ended)
            control += np.take(domain.alone, _control_of(own))
        self.end_if_all_ended(state, state.scopes)
        state.open[:] &= allowed | state.over
        state.waiting[:] &= allowed | state.over
        if state.suspended is not None:
            np.copyto(state.suspended, suspended & (state.open | state.waiting), where=running)
        if state.control is not None and state.reference is not None:
            np.copyto(state.control, control, where=running, casting="unsafe")
            np.copyto(state.reference, state.control, where=(state.open | state.waiting) & running)

    def selected(self, in_scopes: Sequence[Floats]) -> Floats:
        """Return each regimen's share of the selection, which is the product of its levels'."""
        pairs = zip(self._domains, in_scopes, strict=True)
        return np.asarray(np.prod([domain.by_regimen(own) for domain, own in pairs], axis=0))

    def decision_words(self, keys: DecisionKeys) -> str:
        if (keys.by or "").casefold() == EVERY_DOMAIN:
            return "This is decided apart in each domain, whose levels are its arms."
        (place,) = self.scopes_of(keys)
        return f"This is decided in {self._domains[place].name} alone, whose levels are its arms."

    def lines(self) -> list[str]:
        compared = "A level's patients are pooled over the other domains."
        if self._has_model:
            compared = (
                "A level is compared with its domain's control by its main effect, and is the best "
                "if it is in the best open regimen."
            )
        return [
            compared,
            "A regimen is open while all its levels are. A stop ends its domain alone, and later "
            "patients get that domain's winner if it is still open, or else its control. The trial "
            "ends when every domain has. A domain that is undecided at the end selects the open "
            "level whose patients did best.",
        ]


def _check(keys: DecisionKeys, key: str, setting: Setting) -> None:
    if keys.by is None:
        if ACTIONS[keys.then].closes_arms:
            raise BadKey(
                f"{key}.then",
                f"{keys.then} would act on single regimens, while other decisions act on whole "
                f'levels; add by = "{EVERY_DOMAIN}"',
            )
    elif not is_by_domain(keys.by, setting.treatments):
        raise BadKey(f"{key}.by", f"is {keys.by!r}, and another decision is by domain; keep one")
    elif keys.by.casefold() in (covariate.name.casefold() for covariate in setting.covariates):
        raise BadKey(f"{key}.by", f"{keys.by!r} is both a covariate and a domain; rename one")
    elif keys.groups:
        raise BadKey(
            f"{key}.groups", "are of a covariate's levels, and this is by domain; remove it"
        )


def _reads_the_test(keys: DecisionKeys) -> bool:
    return keys.when == "z" or (keys.also is not None and keys.also.when == "z")


def _control_of(state: DecisionState) -> Array | int:
    return 0 if state.control is None else state.control


def _level_given_after_end(state: DecisionState) -> Array:
    """Return (size,): a domain's winner, unless it has left or there is none, or its control."""
    scores = np.where(state.open, state.scores, -np.inf)
    has_winner = (scores > -np.inf).any(axis=0)
    return np.where(has_winner, scores.argmax(axis=0), _control_of(state))
