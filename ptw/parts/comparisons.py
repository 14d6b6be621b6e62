"""The hypotheses of a trial, one to a row, and the one test of whether a row's null is true.

A test's statistics, a trial's claims and the metrics of both have a row for each comparison, in
this order. `Setting.comparisons` gives the rows. `Scenario.comparisons` adds the margins, which
follow from the test and the decisions.

The truth comes as `merits`, (arms, size): a value for each arm, higher being better, such that the
difference between two arms is the effect on the scale of a margin.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ptw.arrays import Array, Floats
from ptw.errors import BadKey
from ptw.numerics.scales import Scale
from ptw.numerics.ties import rounding_of
from ptw.parts.arms import Arms

#: The `sign` of a claim: that a treatment is better than its reference, or that it is worse.
BENEFIT = 1
HARM = -1


@dataclass(frozen=True)
class NullMargins:
    """A claim of benefit is true above the first effect, and one of harm below the second.

    A margin is None where the design never makes that claim.
    """

    benefit: float | None = None
    harm: float | None = None
    #: The scale of both. It is the outcome's own unless one of them is a ratio other than 1.
    scale: Scale = Scale.OUTCOME

    def __iter__(self) -> Iterator[float | None]:
        return iter((self.benefit, self.harm))

    def __or__(self, other: NullMargins) -> NullMargins:
        """Combine two sets of claims. The weakest claim on each side sets the null hypothesis."""
        benefits = [margin for margin in (self.benefit, other.benefit) if margin is not None]
        harms = [margin for margin in (self.harm, other.harm) if margin is not None]
        scales = {margins.scale for margins in (self, other) if any(margins)}
        if len(scales) > 1:
            raise BadKey(
                "margin",
                "claims are made with margins on two scales, so no one null hypothesis says which "
                "are errors; give them all as differences, or all as the same ratio",
            )
        weakest = (min(benefits, default=None), max(harms, default=None))
        return NullMargins(*weakest, scales.pop() if any(weakest) else Scale.OUTCOME)

    def toward(self, sign: int) -> float | None:
        return self.benefit if sign == BENEFIT else self.harm

    @property
    def makes_claims(self) -> bool:
        return self.benefit is not None or self.harm is not None

    @property
    def overlap(self) -> bool:
        """Whether one effect can make both claims true, as for non-inferiority beside harm."""
        return self.benefit is not None and self.harm is not None and self.harm > self.benefit


def on_margin(effect: Floats | float, margin: float) -> Array:
    """Return whether a true effect equals a margin, but for the rounding of a typed number."""
    return np.asarray(np.abs(effect - margin) <= rounding_of(margin))


@dataclass(frozen=True)
class Comparison:
    """A comparison is one hypothesis: about a treatment, against a reference, in some patients."""

    #: What the column `treatment` of the results calls it.
    name: str
    #: The places of the two arms. With no reference, the treatment is set against all the others.
    treatment: int
    reference: int | None
    endpoint: str = "primary"
    #: None for every patient.
    subgroup: str | None = None
    margins: NullMargins = field(default_factory=NullMargins)
    #: Where some decision is against a fixed value: the merits that claims are set against.
    benchmarks: NullMargins | None = None

    def benchmark(self, sign: int) -> float | None:
        """Return the fixed merit that stands for the reference, if the claims have one."""
        if self.benchmarks is None:
            return None
        own_side = self.benchmarks.toward(sign)
        return self.benchmarks.toward(-sign) if own_side is None else own_side

    def margin(self, sign: int) -> float:
        """Return the effect that a claim must pass to be true; 0 if the design sets none."""
        if self.reference is None:
            return 0.0
        return self.margins.toward(sign) or 0.0

    def effect(self, merits: Floats, sign: int) -> Floats:
        """Return (size,): the treatment's true benefit over its reference.

        With no reference, a claim of benefit must beat the best of the other arms, and one of
        harm must fall below the worst, unless the claims are against a fixed value.
        """
        if self.reference is not None:
            return np.asarray(merits[self.treatment] - merits[self.reference])
        if (benchmark := self.benchmark(sign)) is not None:
            return np.asarray(merits[self.treatment] - benchmark)
        others = np.delete(merits, self.treatment, axis=0)
        rival = others.max(axis=0) if sign == BENEFIT else others.min(axis=0)
        own = merits[self.treatment]
        # Two infinite means, as under a cure, are a tie.
        return np.asarray(np.subtract(own, rival, out=np.zeros(own.shape), where=own != rival))

    def excess(self, merits: Floats, sign: int) -> Floats:
        """Return (size,): how far the truth is past the margin of a claim; exactly 0 on it."""
        effect = self.effect(merits, sign)
        margin = self.margin(sign)
        return np.where(on_margin(effect, margin), 0.0, sign * (effect - margin))

    def null_is_true(self, merits: Floats, sign: int) -> Array:
        """Return (size,): whether a claim with this sign would be a type I error.

        A design that looks both ways has one null hypothesis, between its margins: a claim in the
        wrong direction is not a type I error. With no claims, the null is that of no effect.
        """
        if self.reference is None or self.margins.overlap:
            sides = [sign]
        else:
            claimed = [side for side in (BENEFIT, HARM) if self.margins.toward(side) is not None]
            sides = claimed or [BENEFIT, HARM]
        return np.asarray(np.all([self.excess(merits, side) <= 0 for side in sides], axis=0))


@dataclass(frozen=True)
class Comparisons:
    """The comparisons of a trial, in the order of the rows of its arrays."""

    rows: tuple[Comparison, ...]

    @staticmethod
    def of(arms: Arms) -> Comparisons:
        """Compare each treatment with the control, or with no control each arm with the others."""
        if arms.control is not None:
            return Comparisons.against(arms, arms.names.index(arms.control))
        return Comparisons(tuple(Comparison(name, k, None) for k, name in enumerate(arms.names)))

    @staticmethod
    def against(arms: Arms, reference: int) -> Comparisons:
        """Compare every other arm with this one."""
        others = ((arm, name) for arm, name in enumerate(arms.names) if arm != reference)
        return Comparisons(tuple(Comparison(name, arm, reference) for arm, name in others))

    def with_margins(self, margins: NullMargins) -> Comparisons:
        return Comparisons(tuple(replace(row, margins=margins) for row in self.rows))

    def with_benchmarks(self, benchmarks: NullMargins | None) -> Comparisons:
        return Comparisons(tuple(replace(row, benchmarks=benchmarks) for row in self.rows))

    @property
    def against_values(self) -> bool:
        """Whether some decision judges each arm against a fixed value, so one arm can go on."""
        return self.rows[0].benchmarks is not None

    @property
    def last_arm_wins(self) -> bool:
        return self.control is None and not self.against_values

    @property
    def among_arms(self) -> bool:
        """Whether a claim is that an arm is the best or the worst, and not against a reference."""
        return self.control is None and self.rows[0].benchmark(BENEFIT) is None

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Comparison]:
        return iter(self.rows)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(row.name for row in self.rows)

    @cached_property
    def control(self) -> int | None:
        """The arm that every row has as its reference; None if there is no such arm."""
        references = {row.reference for row in self.rows}
        return references.pop() if len(references) == 1 else None

    @cached_property
    def treatments(self) -> tuple[int, ...]:
        return tuple(row.treatment for row in self.rows)

    @cached_property
    def treatment_index(self) -> slice | Array:
        """The index that takes each row's treatment from an array by arm. A slice copies none."""
        run = range(self.treatments[0], self.treatments[-1] + 1)
        if self.treatments == tuple(run):
            return slice(run.start, run.stop)
        return np.array(self.treatments)

    def of_treatments(self, by_arm: Array) -> Array:
        """Return (rows, ...) from (arms, ...): the values of each row's treatment."""
        return by_arm[self.treatment_index]

    @cached_property
    def _reference_index(self) -> int | Array:
        if self.control is not None:
            return self.control
        references = [row.reference for row in self.rows if row.reference is not None]
        assert len(references) == len(self.rows), "a comparison with all the others has no pair"
        return np.array(references)

    def pair(self, by_arm: Array) -> tuple[Array, Array]:
        """Return the values of each row's treatment, and its reference's, which broadcast alike."""
        return by_arm[self.treatment_index], by_arm[self._reference_index]

    def by_arm(self, by_row: Array, arms: int, fill: float | bool) -> Array:
        """Return (arms, size) from (rows, size), with `fill` for an arm that has no row."""
        values = np.full((arms, by_row.shape[1]), fill, by_row.dtype)
        values[self.treatment_index] = by_row
        return values

    def rows_of(self, arms: tuple[int, ...]) -> list[int]:
        """Return the places of the rows that are about these treatments."""
        return [place for place, row in enumerate(self.rows) if row.treatment in arms]

    def excesses(self, merits: Floats, sign: int) -> Floats:
        """Return `Comparison.excess` for every row, as (rows, size)."""
        return np.array([row.excess(merits, sign) for row in self.rows])

    def true_nulls(self, merits: Floats, sign: int) -> Array:
        """Return `Comparison.null_is_true` for every row, as (rows, size)."""
        return np.array([row.null_is_true(merits, sign) for row in self.rows])
