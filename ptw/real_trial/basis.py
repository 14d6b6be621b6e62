"""Which patients a real trial's comparisons rest on: the design's controls, and its strata."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ptw.arrays import Array
from ptw.data.trial_data import TrialData
from ptw.engines.replay import Replay
from ptw.models.contract import model_of
from ptw.parts.arms import joined
from ptw.parts.data import Controls


@dataclass(frozen=True)
class Basis:
    """A basis labels each figure. The default has every control and no strata, and no label."""

    controls: Controls = "all"
    #: The covariates that the analysis is stratified by.
    stratify: tuple[str, ...] = ()
    #: (patients,): each one's period and stratum, numbered as in `Cells`.
    period: Array | None = None
    stratum: Array | None = None
    #: (arms, periods): whether the arm took patients in the period.
    enrolling: Array | None = None
    #: Whether the design's test is of a posterior over the strata, which P(better) then follows.
    stratified_posterior: bool = False

    @staticmethod
    def of(replay: Replay, data: TrialData) -> Basis:
        scenario = replay.scenario
        cells = replay.cells
        if cells is None:
            return Basis()
        stratum = scenario.layout(scenario.test_strata).stratum(data.levels)
        sizes = cells.patients[..., 0].sum(axis=(0, 2))
        enrolling = None if cells.enrolling is None else cells.enrolling[..., 0]
        period = np.repeat(np.arange(len(sizes)), sizes)
        names = tuple(scenario.trial.covariate[place].name for place in scenario.test_strata)
        bayesian = bool(names and model_of(scenario.test))
        return Basis(scenario.controls, names, period, stratum, enrolling, bayesian)

    @property
    def grouped(self) -> bool:
        return self.controls != "all" or bool(self.stratify)

    @property
    def unadjusted(self) -> Controls:
        """Return the controls of a figure that has no form adjusted for the period."""
        return "all" if self.controls == "all" else "concurrent"

    def compared(self, data: TrialData, arm: int) -> Array:
        """Mark the patients with a response who count in this treatment's comparison."""
        known: Array = ~np.isnan(data.response)
        if self.controls == "all":
            return known
        assert self.enrolling is not None
        return np.asarray(known & self.enrolling[arm, self.period])

    def strata(self, data: TrialData, arm: int) -> list[Array]:
        """Mark those patients again, one stratum at a time."""
        assert self.stratum is not None
        compared = self.compared(data, arm)
        return [compared & (self.stratum == one) for one in np.unique(self.stratum[compared])]

    def label(self, controls: Controls | None = None, *, stratified: bool = False) -> str:
        """Say what a figure rests on: these controls or all patients, and the strata or none."""
        said = []
        if self.controls != "all":
            said.append(f"{controls} controls" if controls else "all patients")
        elif self.stratify and not controls:
            said.append("all patients")
        if self.stratify:
            said.append(f"stratified by {joined(self.stratify)}" if stratified else "unstratified")
        return ", ".join(said)
