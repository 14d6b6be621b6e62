"""The model of a `[model]` table: one regression that the arms share, and the parts too."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import BadKey, InputError
from ptw.models.arms.contract import ArmModel
from ptw.models.arms.main_effects import MainEffects
from ptw.models.contract import Model, Uniforms
from ptw.models.families.contract import Fitter
from ptw.models.formula import terms_of
from ptw.models.gathering import gathered
from ptw.models.prior import AnalysisPrior
from ptw.models.shared_draw import FittedTrial, SharedDraw
from ptw.models.terms.contract import CellGrid, ModelSetting, ModelTerm
from ptw.models.view import ModelView
from ptw.numerics.latent.prior import GaussianMixture
from ptw.numerics.scales import Scale
from ptw.parts.arms import joined
from ptw.parts.cells import Cells
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.domain_data import counts_by_level
from ptw.parts.model_data import ModelData
from ptw.parts.trials import Trials

if TYPE_CHECKING:
    from ptw.numerics.latent.fit import LatentFit
    from ptw.numerics.latent.posterior import LatentPosterior


class SharedModel(Model):
    """The linear predictor of each cell of patients is a sum of terms.

    The arms' posterior is that of patients at the reference levels, in the latest period. For
    any other, give `fitted(...).posterior` some `predictors`, or weighted sums of them.
    """

    name = "shared"

    def __init__(self, setting: ModelSetting, kind: type[ArmModel]) -> None:
        """Raise `BadKey` to refuse the keys."""
        self.setting = setting
        self.keys = setting.keys
        self.outcome = setting.outcome
        self.family = setting.family
        self.layout = setting.layout
        self.prior = AnalysisPrior()
        self.arm_model = kind(setting.keys, setting)
        self.terms = terms_of(setting, self.arm_model)
        self._earlier = self._earlier_controls()

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def _earlier_controls(self) -> Counts | None:
        """Return the counts that a power prior adds to the control's reference cell."""
        history = self.keys.history
        if history is None or history.power is None:
            return None
        return self.family.earlier_counts(history).viewed(lambda counts: history.power * counts)

    @property
    def scales(self) -> frozenset[Scale]:
        return self.family.scales

    # The regression.

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The numbers of arms, periods, strata and intervals, whose combinations are the cells."""
        layout = self.layout
        return len(self.outcome.arms), layout.periods, layout.strata, self.setting.intervals

    @cached_property
    def grid(self) -> CellGrid:
        """All the cells, in the order of a fit's counts."""
        arm, period, stratum, interval = np.indices(self.shape).reshape(4, -1)
        levels = np.unravel_index(stratum, self.layout.levels) if self.layout.levels else ()
        return CellGrid(
            arm, period, interval, dict(zip(self.layout.covariates, levels, strict=True))
        )

    def arms_at(self, levels: Mapping[int, int]) -> CellGrid:
        """Return each arm's cell in the latest period, at these levels and otherwise the first."""
        arm = np.arange(len(self.outcome.arms))
        first = np.zeros_like(arm)
        at = {place: first + levels.get(place, 0) for place in self.layout.covariates}
        return CellGrid(arm, first, first, at)

    @property
    def width(self) -> int:
        """The number of coefficients."""
        cells = self.arms_at({})
        return sum(np.shape(term.columns(cells))[-1] for term in self.terms)

    @cached_property
    def term_priors(self) -> list[GaussianMixture]:
        return [term.prior() for term in self.terms]

    @cached_property
    def _nodes(self) -> Array:
        """(terms, nodes): which of each term's own nodes is in each node of the model."""
        counts = [len(prior.log_weights) for prior in self.term_priors]
        return np.indices(counts).reshape(len(counts), math.prod(counts))

    def joint_prior(self) -> GaussianMixture:
        """Return the prior of all the coefficients."""
        priors = list(zip(self.term_priors, self._nodes, strict=True))
        means = np.hstack([prior.means[node] for prior, node in priors])
        covariances = np.zeros((*means.shape, means.shape[1]))
        start = 0
        for prior, node in priors:
            block = slice(start, start + prior.means.shape[1])
            covariances[:, block, block] = prior.covariances[node]
            start = block.stop
        log_weights = np.sum([prior.log_weights[node] for prior, node in priors], axis=0)
        return GaussianMixture(log_weights, means, covariances)

    def columns(self, cells: CellGrid) -> Floats:
        """Return (nodes or 1, cells, coefficients): the linear predictors on the file's scale."""
        blocks = []
        for term, prior, node in zip(self.terms, self.term_priors, self._nodes, strict=True):
            block = _checked_columns(term, prior, cells)
            blocks.append(block[node] if block.ndim == 3 else block[None])
        nodes = max(map(len, blocks))
        blocks = [np.broadcast_to(block, (nodes, *block.shape[1:])) for block in blocks]
        return np.concatenate(blocks, axis=2)

    def predictors(self, cells: CellGrid) -> Floats:
        """Return `columns` on the engines' scale, on which higher is better."""
        return self.outcome.effect_sign * self.columns(cells)

    def arms_predictors(self, levels: Mapping[int, int]) -> Floats:
        """Return each arm's `predictors` at these levels, and averaged over any other subgroups."""
        place = self.setting.subgroups
        if place is None or place in levels:
            return self.predictors(self.arms_at(levels))
        return self._averaged(levels, place, self.setting.covariates[place].shares)

    def _averaged(self, levels: Mapping[int, int], place: int, shares: tuple[float, ...]) -> Floats:
        each = (
            share * self.predictors(self.arms_at({**levels, place: level}))
            for level, share in enumerate(shares)
            if share
        )
        return np.asarray(sum(each))

    @cached_property
    def _reference_predictors(self) -> Floats:
        return self.arms_predictors({})

    def in_subgroup(self, covariate: int, shares: tuple[float, ...]) -> Model:
        if covariate != self.setting.subgroups:
            name = self.setting.covariates[covariate].name
            raise BadKey(
                "by",
                f"the model gives every level of {name} the same effects; under [model], add "
                f'subgroups = "{name}"',
            )
        return ModelView(self, self.outcome, lambda: self._averaged({}, covariate, shares))

    # Fits.

    @cached_property
    def _fitter(self) -> Fitter:
        return self.family.fitter(self.joint_prior(), self.columns(self.grid))

    @property
    def fit_bytes(self) -> int:
        """About the memory that one trial's fit takes, with the counts that it is made from."""
        cells = math.prod(self.shape)
        nodes = int(self._nodes.shape[1]) * self.family.nodes_each
        counts = 3 + len(self.outcome.utilities)
        return 8 * (nodes * (self.width**2 // 2 + 2 * cells) + counts * cells)

    def fitted(self, modelled: ModelData) -> LatentFit:
        """Return the fit to these trials, which is made only if no earlier fit has them all."""
        wanted = modelled.places
        fits: list[tuple[Array, LatentFit]] = modelled.fits
        for places, fit in fits:
            if np.array_equal(places, wanted):
                return fit
            order = np.argsort(places)
            found = order.take(np.searchsorted(places, wanted, sorter=order), mode="clip")
            if (places[found] == wanted).all():
                return fit.take(found)
        fit = self._fitter(self._counts_by_cell(modelled))
        fits.append((wanted, fit))
        return fit

    def without_events(self, by_arm: Counts) -> dict[str, Array]:
        """Mark (size,) by name whether each arm has no events, or with main effects each level."""
        arms = self.outcome.arms
        if not isinstance(self.arm_model, MainEffects):
            return dict(zip(arms.names, self.family.without_events(by_arm), strict=True))
        found: dict[str, Array] = {}
        for domain in arms.domains:
            marked = self.family.without_events(counts_by_level(by_arm, domain))
            found.update(zip(domain.treatments, marked, strict=True))
        return found

    def _counts_by_cell(self, modelled: ModelData) -> Counts:
        """Return the counts (cells, size) in the order of `grid`, with any earlier controls."""
        periods = self.layout.periods
        # Counting back wraps round to the periods that are yet to come, which are empty.
        back = ((modelled.latest - np.arange(periods)[:, None]) % periods)[:, None]

        def by_cell(array: Array) -> Floats:
            if periods > 1:
                array = np.take_along_axis(array, np.broadcast_to(back, array.shape), axis=-3)
            return np.array(array, float).reshape(*array.shape[:-4], len(self.grid), -1)

        counts = modelled.counts.map(by_cell)
        if self._earlier is not None:
            for array, earlier in zip(counts.arrays(), self._earlier.arrays(), strict=True):
                array[..., 0, :] += earlier
        return counts

    def of_arms(self, modelled: ModelData, levels: Mapping[int, int]) -> LatentPosterior:
        """Return the arms' posterior at these levels of some covariates, which may be none."""
        rows = self.arms_predictors(levels) if levels else self._reference_predictors
        posterior = self.fitted(modelled).posterior(rows)
        return posterior if modelled.control is None else posterior.with_control(modelled.control)

    def fit(self, cells: Cells) -> LatentPosterior:
        """Return the arms' posterior, from responses that are counted in the model's `layout`."""
        return self.of_arms(gathered(cells), {})

    def posterior(self, data: Data) -> LatentPosterior:
        modelled = data.modelled
        assert modelled is not None  # every engine gathers them where the design has a model
        return data.once(self, lambda: self.of_arms(modelled, {}))

    def response_variance(self, data: Data) -> Floats:
        sd = self.posterior(data).residual_sd
        return super().response_variance(data) if sd is None else np.square(sd)

    def for_rule(self, trials: Trials) -> LatentPosterior:
        if trials.modelled is None:
            raise InputError("a rule asked for the model's posterior; set takes_model = True in it")
        return self.of_arms(trials.modelled, trials.stratum_levels)

    def means_for_rule(self, trials: Trials) -> Floats:
        return self.for_rule(trials).mean

    def draw_given(self, data: Data, uniforms: Uniforms) -> SharedDraw | None:
        modelled = data.modelled
        assert modelled is not None
        fit = self.fitted(modelled)
        if fit.failed.any():
            return None
        columns = self.columns(self.grid)
        columns = columns.reshape(len(columns), *self.shape, -1)
        period_ends = modelled.patients[: modelled.latest[0] + 1, 0].cumsum()
        return SharedDraw(FittedTrial(self.setting, columns, period_ends), *fit.draw(uniforms))

    # Words.

    def words(self) -> str:
        return "the model"

    def lines(self) -> list[str]:
        """Describe the model: its formula, and then every prior."""
        formula = " + ".join(term.formula() for term in self.terms)
        title = self.family.title.capitalize()
        lines = [f"{title}, fitted to all the patients: {self.family.predictor} is {formula}."]
        lines += [*self.family.words(), *(term.words() for term in self.terms)]
        if self._earlier is not None:
            given = self.keys.history.plain()
            power = given.pop("power")
            earlier = joined(f"{key} = {_numbers(value)}" for key, value in given.items())
            lines.append(f"The control gains earlier data, {earlier}, with the power {power:g}.")
        if reference := self.reference_words():
            lines.append(reference)
        return lines

    def reference_words(self) -> str:
        """Say whose values the arms' posterior is of, if the model tells patients apart."""
        whose = []
        for place in self.layout.covariates:
            name, levels, _ = self.setting.covariates[place]
            if place == self.setting.subgroups:
                whose.append(f"averaged over {name} by its frequencies, unless a level is named")
            else:
                whose.append(f"with {name} = {levels[0]}")
        if self.layout.periods > 1:
            whose.append("of the latest period")
        if self.keys.intervals:
            whose.append("in the first interval")
        return (
            f"An arm's {self.family.estimate} is that of patients {joined(whose)}." if whose else ""
        )


def _checked_columns(term: ModelTerm, prior: GaussianMixture, cells: CellGrid) -> Floats:
    """Return a term's columns, after checking those of a user's own, since kernels trust them."""
    columns = np.asarray(term.columns(cells), float)
    nodes, count = prior.means.shape
    fits = columns.shape in ((len(cells), count), (nodes, len(cells), count))
    if isinstance(term, ArmModel) and not (fits and np.isfinite(columns).all()):
        raise InputError(
            f"{term.file()}: what columns of {term.name} returned has shape {columns.shape}; "
            "return finite numbers, with a row for each cell and a column for each coefficient"
        )
    return columns


def _numbers(value: float | list[float]) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_numbers, value))}]"
    return f"{value:.10g}"
