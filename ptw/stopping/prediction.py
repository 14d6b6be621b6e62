"""The predictive probability of a trial's end: summed exactly where it can be, else sampled."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ptw.arrays import Array, Floats
from ptw.models.contract import Model
from ptw.numerics.sequential import EQUIVALENT_DRAWS
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.stopping.contract import Stopping
from ptw.stopping.criterion import Criterion
from ptw.stopping.decision import Decision
from ptw.stopping.exact_prediction import ExactPrediction, can_be_summed
from ptw.stopping.look import Look
from ptw.stopping.sampled_prediction import SampledPrediction


class Prediction:
    """A prediction gives a decision the chance that each arm will meet a criterion at the end."""

    def __init__(
        self, stopping: Stopping, model: Model, decision: Decision, criterion: Criterion
    ) -> None:
        self._setting = stopping.setting
        self._decision = decision
        self._criterion = criterion
        self.exact = can_be_summed(stopping, decision, criterion)
        self._summed = ExactPrediction(stopping, model, decision, criterion)
        self._sampled = SampledPrediction(stopping.setting, model, decision, criterion)

    def chances(
        self, look: Look, columns: Array, data: Data, readers: Sequence[Decision]
    ) -> Floats:
        """Return the probabilities (arms, size) of the look's trials `columns`, from their `data`.

        `readers` are the decisions that will compare them with a bound at this look.
        """
        if self._decision.keys.predicts_for_enrolled:
            data = replace(data, capacity=data.assigned.sum(axis=0))
        if self.exact:
            return self._summed.chances(data)
        return self._sampled.chances(look, columns, data, readers)

    def _those_to_come(self) -> list[str]:
        """Describe the patients that the prediction adds."""
        if self._decision.keys.predicts_for_enrolled:
            return [
                "The prediction is for the patients already enrolled, once they are followed up."
            ]
        equally = self._decision.keys.remaining == "equal"
        how = "equally" if equally else "by that look's probabilities"
        sentences = [f"The prediction assigns the patients to come {how}, with no look on the way."]
        if self._setting.arms_come_and_go:
            share = "its share" if equally else "an average share"
            sentences.append(
                f"Arms fill and open as planned; one that is yet to open takes {share} of the "
                "patients from then on, but is not judged."
            )
        if Ability.CENSORED in self._setting.outcome.gives and any(self._setting.waits):
            sentences.append("Each patient to come is reported after the mean delay.")
        if self._setting.stages > 1:
            sentences.append("The trial is taken to go on to the end of its last stage.")
        return sentences

    def words(self) -> str:
        sentences = self._those_to_come()
        if self._criterion.stratified:
            sentences.append(
                "Each stratum keeps its share of the patients, and has a posterior of its own."
            )
        if self._setting.imputes:
            sentences.append("It does not use the visits.")
        if self.exact:
            sentences.append("It is exact.")
        else:
            bound = float(np.nanmax(self._decision.bounds, initial=0))
            error = math.sqrt(bound * (1 - bound) / EQUIVALENT_DRAWS)
            sentences.append(
                f"It is sampled until its side of the bound is as sure as with "
                f"{EQUIVALENT_DRAWS:,} draws, for an error of {error:.2g} at the bound."
            )
        return " ".join(sentences)
