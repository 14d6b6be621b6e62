"""Which terms a `[model]` table asks for."""

from ptw.errors import BadKey
from ptw.models.arms.contract import ArmModel
from ptw.models.keys import time_keys
from ptw.models.terms.baselines import ArmBaselines, Baseline
from ptw.models.terms.contract import ModelSetting, ModelTerm
from ptw.models.terms.covariates import CovariateEffects
from ptw.models.terms.periods import PeriodEffects, TimeMachine
from ptw.models.terms.subgroups import LevelDepartures, OwnInEachLevel
from ptw.parts.part import Ability


def terms_of(setting: ModelSetting, arm_model: ArmModel) -> list[ModelTerm]:
    """Return the model's terms in the order of its formula, or raise `BadKey`."""
    keys = setting.keys
    if keys.intervals and Ability.CENSORED not in setting.outcome.gives:
        raise BadKey("intervals", f"needs {Ability.CENSORED.value}; remove it")
    terms = _baseline_and_arms(setting, arm_model)
    if setting.subgroups is not None:
        terms = _by_subgroup(setting, terms)
    names = {setting.place_of(name): name for name in keys.covariates or ()}
    terms += [CovariateEffects(setting, name) for name in names.values()]
    if (time := time_keys(keys.time)) and setting.layout.periods > 1:
        terms.append(TimeMachine(setting, time) if time.walk else PeriodEffects(setting, time))
    if keys.spread is False:
        _check_nothing_borrows(setting, terms)
    return terms


def _by_subgroup(setting: ModelSetting, terms: list[ModelTerm]) -> list[ModelTerm]:
    """Give each level its own baseline, and effects that borrow unless `spread` is false."""
    keys = setting.keys
    assert keys.subgroups is not None
    if keys.history:
        raise BadKey("history", "is of one control, and each subgroup has its own; keep one")
    baselines = [term for term in terms if isinstance(term, Baseline)]
    of_arms = [term for term in terms if term not in baselines]
    by_level: list[ModelTerm] = [OwnInEachLevel(setting, term) for term in baselines]
    if not setting.family.has_intercept:  # the levels share the cuts between categories
        by_level.append(CovariateEffects(setting, keys.subgroups))
    if by_level and setting.subgroups in [setting.place_of(one) for one in keys.covariates or ()]:
        raise BadKey(
            "covariates",
            f"names {keys.subgroups}, whose levels have their own baselines; remove it",
        )
    if keys.spread is False:
        return [*by_level, *(OwnInEachLevel(setting, term) for term in of_arms)]
    return [*by_level, *of_arms, *(LevelDepartures(setting, term) for term in of_arms)]


def _check_nothing_borrows(setting: ModelSetting, terms: list[ModelTerm]) -> None:
    if setting.subgroups is None:
        raise BadKey("spread", "is false, which is for subgroups that borrow nothing; remove it")
    if any(term.uses_spread for term in terms):
        raise BadKey(
            "spread",
            "is false, but the arms or the periods borrow by it too; give it a scale, or give "
            "time a spread of its own",
        )


def _baseline_and_arms(setting: ModelSetting, arm_model: ArmModel) -> list[ModelTerm]:
    keys = setting.keys
    if keys.history:
        _check_history(setting, arm_model)
    if not setting.family.has_intercept:
        return [arm_model]
    has_no_common_reference = keys.history or not setting.arms.first
    if arm_model.independent_arms and has_no_common_reference and not keys.intervals:
        return [ArmBaselines(setting)]
    return [Baseline(setting), arm_model]


def _check_history(setting: ModelSetting, arm_model: ArmModel) -> None:
    history = setting.keys.history
    assert history is not None
    if not setting.arms.first:
        raise BadKey("history", "is of earlier controls; remove control = false, or else this")
    if not arm_model.independent_arms:
        raise BadKey(
            "history",
            f"would pass through the control to every treatment under {arm_model.name}; "
            'use arms = "separate", or remove it',
        )
    if setting.keys.intervals:
        raise BadKey("history", "is of one constant hazard; remove intervals, or else this")
    if history.mixture and not setting.family.has_intercept:
        raise BadKey(
            "history.mixture",
            "is the prior of one baseline, and ordered categories have several; give the "
            "earlier controls as categories and a power",
        )
