"""Which of a scenario's figures is a power, and which a type I error, given what is true in it."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ptw.arrays import Floats
from ptw.numerics.moments import Figure
from ptw.parts.comparisons import BENEFIT, HARM
from ptw.results.truth import true_excesses, true_nulls
from ptw.scenario.claiming import claiming_parts
from ptw.scenario.scenario import Scenario


class Verdict:
    """A verdict reads a scenario's figures in the light of its truth."""

    def __init__(self, scenario: Scenario, figures: Iterable[Figure] = (), sign: int = 0) -> None:
        self.scenario = scenario
        self.figures = {(figure.metric, figure.treatment): figure for figure in figures}
        margins = scenario.null_margins
        only_harm = margins.benefit is None and margins.harm is not None
        #: What the design looks for: `BENEFIT` or `HARM`.
        self.sign = sign or (HARM if only_harm else BENEFIT)
        self.metric = "rejection_better" if self.sign == BENEFIT else "rejection_worse"
        #: The whole trial, or the subgroups or domains, in which claims are made.
        self._parts = claiming_parts(scenario)
        #: By its name, the metric and treatment of each comparison's chance of that claim.
        self.claim_figures = {
            part.arm_words(row.treatment): part.label(self.metric, row.treatment)
            for part in self._parts
            for row in part.comparisons
        }
        self.compared = tuple(self.claim_figures)
        self.tested = ("rejection", "") in self.figures
        #: Whether the figures tell benefit from harm, which those of version 1's folders do not.
        self.directed = (self.metric, "") in self.figures
        #: Whether the treatments are tested together, so that no one of them has a power.
        self.pooled = bool(scenario.test and scenario.test.pools_treatments)
        #: Whether each arm is set against a control or a fixed value, and not against the others.
        self._has_reference = not scenario.comparisons.among_arms

    @cached_property
    def _excesses(self) -> Floats | None:
        """How far each comparison's truth is past its margin; None under a prior."""
        if self.scenario.means is None:
            return None
        return np.concatenate([true_excesses(part, self.sign) for part in self._parts])

    @cached_property
    def true_nulls(self) -> list[bool]:
        """For each comparison, whether it makes this a null scenario.

        With no control, some arm's null hypothesis always holds, so only a tie for the lead counts.
        """
        if self._excesses is None:
            return [False]
        if not self._has_reference:
            return [bool(excess == 0) for excess in self._excesses]
        in_parts = (true_nulls(part).toward(self.sign)[:, 0] for part in self._parts)
        return [bool(null) for nulls in in_parts for null in nulls]

    @property
    def null(self) -> bool:
        """Whether there is nothing to find. Under a margin, equal arms may not be so."""
        return all(self.true_nulls)

    @property
    def some_null(self) -> bool:
        """Whether a treatment's null hypothesis holds; with no control, whether the best tie."""
        return any(self.true_nulls)

    @property
    def on_edge(self) -> bool:
        """Whether every treatment is on its margin, which is where errors are most likely."""
        return self._excesses is not None and not self._excesses.any()

    @cached_property
    def target(self) -> str | None:
        """The arm that most deserves the design's claim, if any does."""
        if self._excesses is None or not self._excesses.max() > 0:
            return None
        return self.compared[int(np.flatnonzero(self._excesses == self._excesses.max())[-1])]

    @property
    def target_ties(self) -> bool:
        """Whether the power is that of one of several arms that deserve the claim as much."""
        if self._excesses is None or not self.power or self.pooled:
            return False
        return bool(np.isclose(self._excesses, self._excesses.max(), rtol=1e-9, atol=0).sum() > 1)

    @property
    def power(self) -> Figure | None:
        """The target's own power, since the chance that any arm is declared counts mistakes too."""
        if not (self.directed and self.target):
            return None
        return self.figures.get(
            (self.metric, "") if self.pooled else self.claim_figures[self.target]
        )

    @property
    def any_power(self) -> Figure | None:
        """The chance of a claim for any of several treatments, which is what a plan counts."""
        return self.figures.get((self.metric, "")) if self.power and self.several else None

    @property
    def several(self) -> bool:
        """Whether several treatments meet a control, so that "power" would not say whose."""
        return self._has_reference and len(self.compared) > 1 and not self.pooled

    @property
    def whose(self) -> str:
        """The words that tell `power` from `any_power` in a heading."""
        return f" ({self._extreme} arm)" if self.several else ""

    @property
    def _extreme(self) -> str:
        return "best" if self.sign == BENEFIT else "worst"

    @property
    def assurance(self) -> Figure | None:
        return self.figures.get((self.metric, "")) if self.scenario.means is None else None

    @property
    def error(self) -> Figure | None:
        """The type I error, where a null hypothesis holds."""
        error = self.figures.get(("false_rejection", ""))
        if error is None and self.tested and not self.directed and self.null:
            error = self.figures["rejection", ""]  # every null holds, so any rejection is an error
        return error if error and (self.some_null or self._null_on_either_side) else None

    @cached_property
    def _null_on_either_side(self) -> bool:
        """Whether any claim would be false. One of harm may have a null hypothesis of its own."""
        if self.scenario.means is None or not self._has_reference:
            return False
        return any(np.any(true_nulls(part)) for part in self._parts) or self.null_after_promotion

    @property
    def null_after_promotion(self) -> bool:
        """Whether two treatments are alike, so that one may falsely replace the other."""
        stopping = self.scenario.stopping
        if self._excesses is None or not (stopping and "promote" in stopping.actions):
            return False
        in_parts = (true_excesses(part, self.sign).tolist() for part in self._parts)
        return any(len(set(excesses)) < len(excesses) for excesses in in_parts)

    @property
    def worst_error(self) -> Figure | None:
        """The greatest type I error over all equal arms, if the run has found it."""
        return self.figures.get(("worst_error", ""))

    @property
    def _margins(self) -> list[float]:
        return [comparison.margin(self.sign) for comparison in self.scenario.comparisons]

    @property
    def claim(self) -> str:
        """What an arm is declared, when it counts toward power."""
        if not self._has_reference:
            return self._extreme
        if self.sign == HARM:
            return "worse"
        return "non-inferior" if max(self._margins) < 0 else "better"

    def power_words(self) -> str:
        """Say what the power is the probability of."""
        if self.pooled:
            return f"the treatments together are declared {self.claim}"
        several = len(self.compared) > 1
        whom = f"the truly {self._extreme} treatment" if several else "the treatment"
        if all(self.sign * margin > 0 for margin in self._margins):
            return f"{whom} is declared {self.claim} by the margin"
        return f"{whom} is declared {self.claim}"
