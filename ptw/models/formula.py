"""Which terms a `[model]` table asks for."""

from ptw.errors import BadKey
from ptw.models.arms.contract import ArmModel
from ptw.models.keys import time_keys
from ptw.models.terms.baselines import ArmBaselines, Baseline
from ptw.models.terms.contract import ModelSetting, ModelTerm
from ptw.models.terms.covariates import CovariateEffects
from ptw.models.terms.periods import PeriodEffects, TimeMachine
from ptw.parts.part import Ability


def terms_of(setting: ModelSetting, arm_model: ArmModel) -> list[ModelTerm]:
    """Return the model's terms in the order of its formula, or raise `BadKey`."""
    keys = setting.keys
    if keys.intervals and Ability.CENSORED not in setting.outcome.gives:
        raise BadKey("intervals", f"needs {Ability.CENSORED.value}; remove it")
    terms = _baseline_and_arms(setting, arm_model)
    names = {setting.place_of(name): name for name in keys.covariates or ()}
    terms += [CovariateEffects(setting, name) for name in names.values()]
    if (time := time_keys(keys.time)) and setting.layout.periods > 1:
        terms.append(TimeMachine(setting, time) if time.walk else PeriodEffects(setting, time))
    return terms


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
