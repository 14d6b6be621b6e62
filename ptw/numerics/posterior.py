"""What every posterior can answer, for a batch of trials at once.

Arrays are (arms, size). Higher is better, and row 0 is the control. `open` marks the arms that take
part, or is None for all. `near` is a bound that the answer will be held against: the answer then
need only lie on the right side of it, and is exact only when close.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

from numpy.typing import ArrayLike

from ptw.arrays import Array, Floats
from ptw.numerics.scales import Scale

#: It gives the standard error of a difference, from the control's and the treatment's values.
StandardError = Callable[[Floats, Floats], Floats]


class Posterior(ABC):
    """A posterior's arms are independent, as in `independent`, or share a model, as in `latent`."""

    @property
    @abstractmethod
    def mean(self) -> Floats: ...

    @property
    @abstractmethod
    def variance(self) -> Floats: ...

    def rescaled(self, scale: Scale) -> "Posterior":
        """Return the same posterior, with its margins and moments on one of `Model.scales`."""
        if scale is not Scale.OUTCOME:
            raise NotImplementedError
        return self

    @abstractmethod
    def log_best(self, open: Array | None = None) -> Floats:
        """Return log P(best), up to a constant in each trial, however small P(best) is."""

    def log_best_in_runs(self) -> Floats:
        """Return `log_best` for two open arms, where neighboring trials may share work."""
        return self.log_best()

    @abstractmethod
    def best(self, open: Array | None = None, near: float | None = None) -> Floats:
        """Return P(best among the open arms), which is 0 for the closed."""

    @abstractmethod
    def worst(self, open: Array | None = None, near: float | None = None) -> Floats:
        """Return P(worst among the open arms), which is 0 for the closed."""

    @abstractmethod
    def better(self, margin: ArrayLike = 0.0, near: float | None = None) -> Floats:
        """Return P(arm − control > margin), as (arms − 1, size)."""

    @abstractmethod
    def worse(self, margin: ArrayLike = 0.0, near: float | None = None) -> Floats:
        """Return P(control − arm > margin), as (arms − 1, size)."""

    @abstractmethod
    def within(self, margin: ArrayLike, near: float | None = None) -> Floats:
        """Return P(|arm − control| < margin), as (arms − 1, size)."""

    @abstractmethod
    def prob_all_equivalent(
        self, margin: ArrayLike, open: Array | None = None, near: float | None = None
    ) -> Floats:
        """Return P(highest − lowest of the open arms < margin), as (size,)."""

    def with_control(self, arm: Array) -> "Posterior":
        """Return a posterior whose treatments are compared with this `arm` (size,) of each trial.

        The answers in that arm's own row mean nothing.
        """
        raise NotImplementedError

    def above(self, value: float) -> Floats:
        """Return P(arm > value), as (arms, size)."""
        raise NotImplementedError

    def below(self, value: float) -> Floats:
        """Return P(arm < value), as (arms, size)."""
        return 1 - self.above(value)

    def ed(self, fraction: float, doses: tuple[float, ...], open: Array | None = None) -> Floats:
        """Return P(being the lowest open dose with this fraction of their greatest effect).

        Effects are on the linear predictor. Where none is above 0, the best dose is it. The
        control, and any closed arm, has 0.
        """
        raise NotImplementedError

    def power(self, error: Floats | StandardError, critical: float) -> Floats:
        """Return the mean of Φ((arm − control)/error − critical), as (arms − 1, size).

        The `error` is one for each trial, or a function of the two arms' values.
        """
        raise NotImplementedError
