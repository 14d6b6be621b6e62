"""A model says how data are analyzed, where an outcome says how they arise.

A model takes the cells of a batch of trials, with the control first and higher being better, and
gives their posterior. Rules, tests, decisions and predictions get every posterior from one.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.models.future import Future
from ptw.models.prior import AnalysisPrior, PriorKeys
from ptw.numerics.scales import Scale
from ptw.outcomes.contract import Likelihood, Outcome
from ptw.outcomes.margin import Margin
from ptw.parts.bundle import Bundle
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.part import Part
from ptw.parts.trials import Trials

if TYPE_CHECKING:
    from ptw.numerics.beta_table import BetaTable
    from ptw.numerics.beta_tracker import BetaTracker
    from ptw.numerics.counter_random import CounterRandom
    from ptw.numerics.posterior import Posterior

#: Each call returns (size,) fresh uniform numbers: the next from each column's own stream.
Uniforms = Callable[[], Floats]


@dataclass(frozen=True)
class PosteriorDraw(Bundle, ABC):
    """Each column holds one truth, drawn from a posterior."""

    @abstractmethod
    def respond(self, arm: Array, luck: Floats) -> Array:
        """Return a response (size,) for each column, from its arm and a uniform number.

        It is on the engines' scale, as that of `Outcome.respond` is.
        """

    def for_patient(self, trials: Trials, followed: float = 0.0) -> PosteriorDraw:
        """Return the truth for the patient who has just arrived, or been `followed` so long."""
        return self


def on_arm(values: Floats, arm: Array) -> Floats:
    """Return each column's value on its own arm, from values (..., arms, size)."""
    return np.asarray(values[..., arm, np.arange(len(arm))])


class Model(Part, ABC):
    """A model is a likelihood and a prior. Two that are equal give the same posterior."""

    role = "model"
    table = "model"
    chooser = ""
    required = "fit"

    #: The likelihood of the outcomes that it can analyze.
    likelihood: ClassVar[Likelihood]

    Keys: ClassVar[Any] = PriorKeys

    def __init__(self, keys: PriorKeys, outcome: Outcome, default: float) -> None:
        """Raise `BadKey` to refuse the keys.

        `default` is each parameter of a beta or Dirichlet prior that the keys leave out.
        """
        self.keys = keys
        self.outcome = outcome
        self.prior = self._read_prior(default)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model) or type(other) is not type(self):
            return NotImplemented
        return other.outcome is self.outcome and other.prior == self.prior

    def __hash__(self) -> int:
        return hash(self.prior)

    def _read_prior(self, default: float) -> AnalysisPrior:
        """Return the prior that the keys give."""
        raise NotImplementedError

    @abstractmethod
    def words(self) -> str:
        """Describe the prior, in a phrase that can follow "from" or "use"."""

    @property
    def misfit(self) -> str | None:
        """Say why the posterior is of another effect than the outcome's `effects`, if it is."""
        return None

    @property
    def scales(self) -> frozenset[Scale]:
        """Return the scales on which its posterior can compare arms."""
        return frozenset({Scale.OUTCOME})

    def check_margin(self, margin: Margin) -> None:
        """Raise `BadKey` for a margin on a scale that its posterior lacks."""
        if margin.scale not in self.scales:
            raise BadKey(
                "margin",
                f"{margin.words} needs a model of proportional odds; add a [model], or give a "
                f"difference in {self.outcome.effect}",
            )

    def reordered(self, order: Sequence[int]) -> Self:
        """Return the model for cells whose rows are these arms."""
        model = copy.copy(self)
        if parameters := self.prior.parameters:
            model.prior = replace(self.prior, parameters=tuple(parameters[arm] for arm in order))
        return model

    def in_subgroup(self, covariate: int, shares: tuple[float, ...]) -> Model:
        """Return the model of a subgroup, in which a covariate's levels have these shares."""
        return self

    # Posteriors.

    @abstractmethod
    def fit(self, cells: Cells) -> Posterior:
        """Return the posterior of each trial in the batch."""

    def posterior(self, data: Data) -> Posterior:
        """Return the fit to a look's data, which all parts with an equal model share.

        A model that asks for no periods or strata is given one cell for each arm. These hold any
        imputed responses and adjusted controls, which the divided cells do not.
        """
        return data.once(self, lambda: self.fit(Cells.of_arms(data.assigned, data.counts)))

    def response_variance(self, data: Data) -> Floats:
        """Return (size,): the estimated variance of a response, among patients who are alike."""
        return data.counts.pooled_variance()

    def for_rule(self, trials: Trials) -> Posterior:
        """Return the posterior from what a rule knows."""
        return self.fit(trials.cells)

    def means_for_rule(self, trials: Trials) -> Floats:
        """Return `posterior_means`, from what a rule knows."""
        return self.posterior_means(trials.cells)

    def posterior_means(self, cells: Cells) -> Floats:
        """Return means (arms, size) to rank the arms by, or NaN where there is none yet."""
        raise NotImplementedError

    def tracker(self, patients: int) -> BetaTracker | BetaTable | None:
        """Return a quicker way than `fit` to P(best) after every response, if there is one."""
        return None

    # Predictions. A shared model gives only `draw_given`.

    def draw(self, cells: Cells, uniforms: Uniforms) -> PosteriorDraw | None:
        """Draw a truth for each column of `uniforms()`, from the posterior of one trial's cells.

        Return None if any arm has no posterior yet. Each draw inverts a distribution function, so
        a column's truth depends on its own uniform numbers alone.
        """
        raise NotImplementedError

    def draw_given(self, data: Data, uniforms: Uniforms) -> PosteriorDraw | None:
        """Do as `draw` does, from one trial's data."""
        return self.draw(Cells.of_arms(data.assigned, data.counts), uniforms)

    def predictive_parameters(self, counts: Counts) -> Floats:
        """Return the posterior's parameters (parameters, arms, strata, size), for predictions.

        The counts are (arms, strata, size), and the strata share each arm's prior equally. The
        parameters are NaN where there is no posterior yet.
        """
        raise NotImplementedError

    def posterior_predictive(
        self, data: Data, parameters: Floats, future: Future, random: CounterRandom
    ) -> Data:
        """Draw the final data of these trials, given their `predictive_parameters`."""
        raise NotImplementedError

    def predictive_probability(
        self,
        met: Callable[[Counts], Array],
        cells: Cells,
        arm: int,
        more: Array,
        rising: bool,
    ) -> Floats:
        """Return the exact predictive probability (size,) of `met`, for binary responses.

        `met` judges `arm` against the control, after `more` (2, size) responses on the two. If
        `rising`, it is favored by the arm's successes and by the control's failures.
        """
        raise NotImplementedError


class ResponseModel(Model):
    """A model of this kind takes one response from each patient, and no censored times."""

    def posterior_predictive(
        self, data: Data, parameters: Floats, future: Future, random: CounterRandom
    ) -> Data:
        more = future.responses_to_come(data, random)
        new = self._draw_counts(future.each_draw(parameters), more, random)
        cells = future.final_cells(data, future.added(data.cells.counts, new))
        return future.final_data(data, cells)

    @abstractmethod
    def _draw_counts(self, parameters: Floats, more: Array, random: CounterRandom) -> Counts:
        """Draw the counts of `more` (arms, periods, strata, columns) responses.

        An arm's truth in a stratum is drawn once, and holds in all periods.
        """


def model_of(part: Part | None) -> Model | None:
    """Return the part's model, if it has one. A user's part may have its own use for the name."""
    model = getattr(part, "model", None)
    return model if isinstance(model, Model) else None
