"""Truths drawn from a shared model's posterior, by which a forecast's patients respond."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.models.contract import PosteriorDraw
from ptw.models.families.contract import DrawnPatients
from ptw.models.terms.contract import ModelSetting
from ptw.parts.trials import Trials


@dataclass(frozen=True)
class FittedTrial:
    """This is what all the draws from one real trial's model share."""

    setting: ModelSetting
    #: (nodes or 1, arms, periods, strata, intervals, coefficients), as `SharedModel.grid` has them.
    columns: Floats
    #: The trial's patients up to the end of each period, as far as the latest.
    period_ends: Array


@dataclass(frozen=True)
class SharedDraw(PosteriorDraw):
    """Each column has its own coefficients. Patients yet to come are as in the latest period."""

    trial: FittedTrial
    #: (size,) and (coefficients, size)
    node: Array
    coefficients: Floats
    #: A measurement's SD (size,), or the cumulative logits (categories − 1, size).
    others: Floats | None
    #: The patient who is to respond: the period counted back, the stratum and the time followed.
    period: int = 0
    stratum: Array | int = 0
    followed: float = 0.0

    def for_patient(self, trials: Trials, followed: float = 0.0) -> SharedDraw:
        layout = self.trial.setting.layout
        period = int((self.trial.period_ends[:-1] > trials.enrolled).sum())
        stratum = layout.stratum(trials.levels) if layout.covariates else 0
        return replace(self, period=period, stratum=stratum, followed=followed)

    def respond(self, arm: Array, luck: Floats) -> Array:
        setting = self.trial.setting
        columns = self.trial.columns
        rows = columns[self.node if len(columns) > 1 else 0, arm, self.period, self.stratum].T
        # Python's sum adds the terms in one order, whatever the size of the batch.
        predictors = sum(row * values for row, values in zip(rows, self.coefficients, strict=True))
        changes = setting.keys.intervals or ()
        patients = DrawnPatients(np.asarray(predictors), self.others, changes, self.followed)
        return setting.family.respond(patients, luck)
