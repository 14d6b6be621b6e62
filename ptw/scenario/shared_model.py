"""Making a scenario's shared model: the cells that it needs, and whether it is too large."""

import math

from ptw import limits
from ptw.catalog import Catalog
from ptw.errors import BadKey, under
from ptw.models.arms.contract import ArmModel
from ptw.models.arms.main_effects import MainEffects
from ptw.models.arms.separate import Separate
from ptw.models.families.table import FAMILIES
from ptw.models.keys import ModelKeys
from ptw.models.shared import SharedModel
from ptw.models.terms.contract import ModelSetting
from ptw.outcomes.contract import likelihood_of
from ptw.scenario.key_paths import stratifying
from ptw.scenario.layouts import regression_layout
from ptw.scenario.schema import TrialKeys
from ptw.setting import Setting

_SMALLER = "use fewer periods, intervals or covariates"


def shared_model(trial: TrialKeys, setting: Setting, catalog: Catalog) -> SharedModel | None:
    """Return the model of a `[model]` table, if there is one. The `setting` has no model yet."""
    keys = trial.model
    if keys is None:
        return None
    if keys.subgroups:
        stratifying([keys.subgroups], trial.covariate, "model.subgroups")
    layout = regression_layout(_covariate_names(keys), keys.time, trial, setting, "model")
    cells = setting.arms * layout.cells * (len(keys.intervals or ()) + 1)
    _check_size(cells, limits.MODEL_CELLS, "cells of patients", _SMALLER)
    with under("model"):
        family = FAMILIES[likelihood_of(setting.outcome)](setting.outcome, keys.prior)
        patients = setting.planned or setting.patients
        model = SharedModel(
            ModelSetting(keys, family, patients, setting.covariates, layout),
            _arm_model(keys, setting, catalog),
        )
        width = model.width
    _check_size(width, limits.MODEL_COEFFICIENTS, "coefficients", _SMALLER)
    with under("model"):
        nodes = math.prod(len(prior.log_weights) for prior in model.term_priors)
    _check_size(nodes, limits.MODEL_NODES, "combinations of SDs and ED50s", "fix one SD")
    return model


def _arm_model(keys: ModelKeys, setting: Setting, catalog: Catalog) -> type[ArmModel]:
    """Return the term that gives each arm its effect. With domains, the levels are separate."""
    kind = catalog.of(ArmModel)[keys.arms]
    has_domains = setting.treatments.has_domains
    if has_domains and kind is Separate:
        return MainEffects
    if has_domains and not kind.is_plugin():
        raise BadKey("arms", "with domains, each level has a main effect of its own; remove it")
    if keys.interactions and has_domains:
        raise BadKey("interactions", f"{kind.name} gives every regimen its effect; remove one")
    if keys.interactions:
        raise BadKey("interactions", "are between domains; give two or more under [treatments]")
    return kind


def _covariate_names(keys: ModelKeys) -> tuple[str, ...]:
    """Name the covariates whose levels divide the model's cells."""
    names = keys.covariates or ()
    return (*names, keys.subgroups) if keys.subgroups else names


def _check_size(count: int, most: int, what: str, fix: str) -> None:
    if count > most:
        raise BadKey("model", f"has {count:,} {what}, past the limit of {most:,}; {fix}")
