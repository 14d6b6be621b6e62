"""The outcomes of a trial under Zelen's rule, read from its sequence of treatments."""

from dataclasses import replace

import numpy as np

from ptw.data.trial_data import TrialData
from ptw.errors import InputError
from ptw.scenario.scenario import Scenario


def with_outcomes_from_sequence(data: TrialData, scenario: Scenario) -> TrialData:
    """Infer the outcomes: under Zelen's rule, a treatment is repeated exactly when it succeeded."""
    if not _sequence_shows_outcomes(data, scenario):
        raise InputError(
            f"{data.source}: has no outcome column, and only Zelen's rule with immediate responses "
            "shows the outcomes in its sequence of treatments, if there is no dropout, no strata "
            "and no arm that may open or close; name the column with --outcome"
        )
    return replace(data, response=np.append(data.arm[1:] == data.arm[:-1], np.nan))


def _sequence_shows_outcomes(data: TrialData, scenario: Scenario) -> bool:
    """Say whether nothing but the latest response can keep or change the treatment."""
    design, update = scenario.design, scenario.make_rule().linear_update()
    if update is None or (update.steps != 1).any() or update.shares[1].trace() != scenario.arms:
        return False
    if scenario.stages or scenario.bounds.any or design.burn_in or design.update_every != 1:
        return False
    if scenario.setting.arms_change or scenario.rule_strata or any(scenario.losses):
        return False
    return scenario.lag == 0 and not _some_response_is_late(data)


def _some_response_is_late(data: TrialData) -> bool:
    """Say whether, by the file's own times, a response came after the next patient."""
    if data.enrolled is None or data.responded is None:
        return False
    return bool((data.responded[:-1] > data.enrolled[1:]).any())
