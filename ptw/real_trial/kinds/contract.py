"""What a kind of data is: its estimates, its ordinary test, its words and its picture."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ptw.arrays import Array, Floats
from ptw.catalog import Catalog
from ptw.data import TrialData
from ptw.models.contract import Model
from ptw.numerics.statistics import rank_statistic
from ptw.numerics.stratified import Sample, mean_difference
from ptw.outcomes.contract import Outcome
from ptw.parts.arms import Arms
from ptw.parts.cells import Cells
from ptw.parts.controls import views
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.real_trial.request import Request
from ptw.scenario.load import read_trial_keys

if TYPE_CHECKING:
    from ptw.numerics.posterior import Posterior
    from ptw.real_trial.findings import Findings

#: One treatment's p-value, in the directions given (1 is benefit).
Ordinary = Callable[["Findings", int, tuple[int, ...]], float]


class Kind:
    """`lower` if a lower value is better, or if bad events are what is counted."""

    name: ClassVar[str]
    #: The report's picture of the arms.
    picture: ClassVar[str]
    #: The statistics of its randomization test; the first is the default.
    statistics: ClassVar[tuple[str, ...]]
    #: The options, among those that only some kinds take, that it takes.
    options: ClassVar[str] = ""
    #: And those that it takes with a design that fits.
    design_options: ClassVar[str] = "margin"
    #: What its intervals are called.
    intervals: ClassVar[str] = "confidence"
    footnote: ClassVar[str] = ""
    #: The same two, under a stratified design.
    stratified_intervals: ClassVar[str] = "confidence"
    stratified_footnote: ClassVar[str] = (
        "The difference is a mean over the strata, with Mantel–Haenszel weights and "
        "Satterthwaite's degrees of freedom."
    )

    def __init__(self, lower: bool, labels: tuple[str, ...], request: Request) -> None:
        self.lower, self.sign = lower, -1 if lower else 1

    def own_outcome(self, names: tuple[str, ...]) -> Outcome | None:
        """The outcome whose posterior it takes where there is no design."""
        return None

    # With a design.

    def keys(self, design: Mapping[str, Any], binary: bool) -> dict[str, Any]:
        """The keys of `[treatments]` for a design that gives no outcome.

        `binary` if its rule needs successes and failures.
        """
        return {"sd": 1, "better": "lower" if self.lower else "higher"}

    def fits(self, outcome: Outcome) -> bool:
        """Whether the outcome describes these data, so that its posterior and tests apply."""
        return Ability.RESPONSES in outcome.gives and outcome.categories(outcome.start(1)) is None

    def told(self, data: TrialData, outcome: Outcome) -> Floats:
        """What the design is told of each patient, higher being better."""
        return self.sign * data.response + 0.0

    def told_words(self, outcome: Outcome) -> str | None:
        """What that is, where the outcome does not fit."""
        return None

    def for_tests(self, found: Findings, seen: Data) -> Data:
        """The design's data, as its test and posterior take them."""
        return seen

    # Figures.

    def count(self, found: Findings) -> dict[str, Array]:
        """Its own counts on each arm, by metric."""
        return {}

    def estimate(self, found: Findings, request: Request, seen: Data | None) -> None:
        """Add its rows. `seen` are the data, control first, if there is a design that fits."""
        raise NotImplementedError

    def forecast(self, found: Findings, future: list[int], losses: Floats) -> None:
        """For a kind that takes `--future`."""
        raise NotImplementedError

    def ordinary(self, statistic: str) -> tuple[str, Ordinary]:
        """The name and p-value of the usual test, beside a randomization test's statistic."""
        return {"mann-whitney": "Mann–Whitney test", "log-rank": "log-rank test"}[statistic], (
            lambda found, arm, signs: p_value(self._rank_z(found, arm, statistic), signs)
        )

    def _rank_z(self, found: Findings, arm: int, statistic: str) -> float:
        data, only = found.patient_data, np.zeros(1, np.intp)
        pair = np.select([data.arm == found.control, data.arm == arm], [0, 1], 2).astype(np.int8)
        pair[~found.basis.compared(data, arm)] = 2
        events = None if data.event is None else data.event[:, None]
        z = rank_statistic(statistic, pair[:, None], data.response[:, None], events, only, 1)
        return self.sign * float(z[0])

    # Words.

    def reading(self, found: Findings) -> str:
        """How the outcome was read."""
        raise NotImplementedError

    def columns(self, level: str) -> dict[str, str]:
        """The heading of each metric that has an interval for each arm."""
        return {}

    def statistic_words(self, statistic: str) -> str:
        return {
            "successes": "the treatment's "
            + ("patients with no event" if self.lower else "successes"),
            "difference": "the difference in means",
            "mann-whitney": "the Mann–Whitney z",
            "log-rank": "the log-rank z",
        }[statistic]

    def marked(self, data: TrialData) -> tuple[Floats, str]:
        """1 for each patient whose dot is filled in the picture of the course, and who they are."""
        known = data.response[~np.isnan(data.response)]
        good = self.sign * data.response > self.sign * np.median(known if len(known) else 0)
        return good.astype(float), "a response better than the trial's median"


def p_value(statistic: float, signs: tuple[int, ...], degrees_of_freedom: float = np.inf) -> float:
    from scipy.special import stdtr

    return float(
        len(signs) * stdtr(degrees_of_freedom, -np.max([sign * statistic for sign in signs]))
    )


def own_controls(found: Findings, seen: Data | None) -> list[Counts] | None:
    """Give the counts that each treatment is compared in, unless it has all the controls."""
    if seen is None or found.basis.controls == "all":
        return None
    return [view.counts for view in views(seen)]


def fitted(model: Model, counts: Counts) -> Posterior:
    """Fit the model to one cell of known responses on each arm."""
    return model.fit(Cells.of_arms(counts.responses, counts))


def add_chances(found: Findings, counts: Counts, seen: Data | None) -> None:
    """P(best) and P(better), from the model."""
    model = found.model
    assert model is not None
    posterior = fitted(model, counts)
    for arm, chance in sorted(zip(found.control_first, posterior.best()[:, 0], strict=True)):
        found.add("prob_best", arm, chance)
    if own := own_controls(found, seen):
        posteriors = (fitted(model, one) for one in own)
        chances = [one.better(found.margin)[row, 0] for row, one in enumerate(posteriors)]
    else:
        chances = list(posterior.better(found.margin)[:, 0]) if found.treatments else []
    for arm, chance in zip(found.treatments, chances, strict=True):
        found.add("prob_better", arm, chance)
    found.labels["prob_better"] = found.basis.label(found.basis.controls)
    found.methods["prob_best"] = model.words()


def add_stratified_differences(found: Findings, score: Callable[[Floats], Floats]) -> None:
    """Add each treatment's difference in the mean `score` of its responses."""
    basis = found.basis
    for arm in found.treatments:
        pairs = [found.pair(arm, among) for among in basis.strata(found.patient_data, arm)]
        sizes = [min(map(len, pair)) for pair in pairs]
        strata = [
            (Sample.of(score(one)), Sample.of(score(control)))
            for (one, control), size in zip(pairs, sizes, strict=True)
            if size > 1
        ]
        found.add("difference", arm, *mean_difference(strata, found.level))
        if left_out := len(pairs) - len(strata):
            found.notes.append(
                f"The difference for {found.names[arm]} leaves out the strata in which it or the "
                f"control has fewer than two responses: {left_out} of {len(pairs)}."
            )
    found.labels["difference"] = basis.label(basis.controls, stratified=True)


def outcome_of(keys: dict[str, Any], names: tuple[str, ...]) -> Outcome:
    """The outcome that these keys of `[treatments]` choose."""
    trial, kind = read_trial_keys({"treatments": keys}, Catalog())
    return kind(trial.treatments, Arms(names, names[0]))
