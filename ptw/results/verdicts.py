"""Which of a scenario's figures is a power, and which a type I error, given what is true in it."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ptw.arrays import Floats
from ptw.numerics.moments import Figure
from ptw.numerics.ties import rounding_of
from ptw.results.metrics import false_claims, overall_effects, overall_means
from ptw.scenario.model import Scenario

_TINY = 1e-9


class Verdict:
    def __init__(self, scenario: Scenario, figures: Iterable[Figure] = (), sign: int = 0) -> None:
        self.scenario = scenario
        self.figures = {(f.metric, f.treatment): f for f in figures}
        up, down = scenario.edges
        #: What the design looks for: 1 is benefit, and −1 harm alone.
        self.sign = sign or (-1 if up is None and down is not None else 1)
        self._edge = ((up if self.sign > 0 else down) or 0.0) * scenario.treatments.first
        self.metric = "rejection_better" if self.sign > 0 else "rejection_worse"
        self.compared = scenario.names[scenario.treatments.first :]
        self.tested = ("rejection", "") in self.figures
        #: Version 1's folders do not tell benefit from harm.
        self.directed = (self.metric, "") in self.figures

    @cached_property
    def _leads(self) -> Floats | None:
        """How far each compared arm is past its null hypothesis; None under a prior."""
        scenario = self.scenario
        if scenario.means is None:
            return None
        if scenario.treatments.first:
            leads = self.sign * (np.ravel(overall_effects(scenario)) - self._edge)
            return np.where(abs(leads) <= rounding_of(self._edge), 0.0, leads)
        scores = self.sign * overall_means(scenario)[:, 0]
        return np.array([x - np.delete(scores, k).max() for k, x in enumerate(scores)])

    @cached_property
    def true_nulls(self) -> list[bool]:
        """For each compared arm."""
        if self._leads is None:
            return [False]
        up, down = self.scenario.edges
        point = not self.scenario.treatments.first or (up is None) == (down is None)
        point &= up is None or down is None or down <= up  # else, harm has a null of its own
        slack = 0.0
        if point and up is not None and down is not None:
            slack = up - down + rounding_of(down)
        lowest = -slack - _TINY if point else -np.inf
        return [bool(lowest <= lead <= _TINY) for lead in self._leads]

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
        """Whether every treatment is only just null, which is where errors are most likely."""
        return self._leads is not None and bool((abs(self._leads) <= _TINY).all())

    @cached_property
    def target(self) -> str | None:
        """The arm that most deserves the design's claim, if any does."""
        if self._leads is None or not self._leads.max() > _TINY:
            return None
        return self.compared[int(np.flatnonzero(self._leads == self._leads.max())[-1])]

    @property
    def power(self) -> Figure | None:
        """The target's own, since the chance that any arm is declared counts mistakes too."""
        target = self.directed and self.target
        return self.figures.get((self.metric, target)) if target else None

    @property
    def any_power(self) -> Figure | None:
        """That of a claim for any of several treatments against a control, as a plan counts it."""
        return self.figures.get((self.metric, "")) if self.power and self.several else None

    @property
    def several(self) -> bool:
        """Whether "power" alone would not say whose."""
        return bool(self.scenario.treatments.first) and len(self.compared) > 1

    @property
    def whose(self) -> str:
        """What tells `power` from `any_power` in a heading."""
        return f" ({'best' if self.sign > 0 else 'worst'} arm)" * self.several

    @property
    def assurance(self) -> Figure | None:
        return self.figures.get((self.metric, "")) if self.scenario.means is None else None

    @property
    def error(self) -> Figure | None:
        """The type I error. Where every null holds, any rejection is one."""
        any_is = self.tested and not self.directed and self.null
        fallback = self.figures["rejection", ""] if any_is else None
        found = self.figures.get(("false_rejection", ""), fallback)
        return found if found and (self.some_null or self._other_null) else None

    @cached_property
    def _other_null(self) -> bool:
        """Whether a claim of harm would be false, where it has a null hypothesis of its own."""
        if self.scenario.means is None or not self.scenario.treatments.first:
            return False
        return bool(np.any(false_claims(self.scenario)))

    @property
    def worst_error(self) -> Figure | None:
        """Over all equal arms, whatever this scenario's truth, where the run has found it."""
        return self.figures.get(("worst_error", ""))

    @property
    def claim(self) -> str:
        """What an arm is declared, when it counts toward power."""
        if not self.scenario.treatments.first:
            return "best" if self.sign > 0 else "worst"
        return "worse" if self.sign < 0 else "non-inferior" if self._edge < 0 else "better"

    def power_words(self) -> str:
        """What its power is the probability of."""
        most = "best" if self.sign > 0 else "worst"
        whom = "the treatment" if len(self.compared) == 1 else f"the truly {most} treatment"
        margin = " by the margin" * (self.sign * self._edge > 0)
        return f"{whom} is declared {self.claim}{margin}"
