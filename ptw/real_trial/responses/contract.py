"""A response type describes the outcome column of a data file, and summarizes it.

It differs from an `Outcome`, which a design gives and which need not fit the file: a binary rule
may have been run on censored times, and an analysis may have no design at all. A response type
has the classical estimates, the ordinary test and the words. Every posterior is the model's.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ptw.arrays import Array, Floats
from ptw.catalog import Catalog
from ptw.data.trial_data import TrialData
from ptw.numerics.statistics import rank_statistic
from ptw.outcomes.contract import Outcome
from ptw.parts.arms import Arms
from ptw.parts.counts import Counts
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.real_trial.estimates import Estimates
from ptw.real_trial.request import Request
from ptw.scenario.part_tables import read_trial_keys

#: It returns one treatment's p-value, in the directions given (1 is benefit, and −1 harm).
OrdinaryTest = Callable[[Estimates, int, tuple[int, ...]], float]


class ResponseType:
    """The defaults are those of a measurement."""

    name: ClassVar[str]
    #: The report's picture of the arms.
    picture: ClassVar[str]
    #: The statistics of its randomization test; the first is the default.
    statistics: ClassVar[tuple[str, ...]]
    #: Of the options that only some types take: those that it always takes, and those that it
    #: takes only with a design that fits.
    options: ClassVar[tuple[str, ...]] = ()
    design_options: ClassVar[tuple[str, ...]] = ("margin", "future", "threshold")
    #: What its intervals are called, and the note under its comparisons with the control.
    intervals: ClassVar[str] = "confidence"
    footnote: ClassVar[str] = ""
    #: The same two, under a stratified design.
    stratified_intervals: ClassVar[str] = "confidence"
    stratified_footnote: ClassVar[str] = (
        "The difference is a mean over the strata, with Mantel–Haenszel weights and "
        "Satterthwaite's degrees of freedom."
    )

    def __init__(self, lower: bool, labels: tuple[str, ...], request: Request) -> None:
        #: Whether a lower value is better, or bad events are what is counted.
        self.lower = lower
        self.sign = -1 if lower else 1

    def own_outcome(self, names: tuple[str, ...]) -> Outcome | None:
        """Return the outcome whose model is used where there is no design, if any is."""
        return None

    # With a design.

    def keys(self, design: Mapping[str, Any], binary: bool) -> dict[str, Any]:
        """Return the keys of `[treatments]` for a design that gives no outcome.

        `binary` says whether the design's rule needs successes and failures.
        """
        return {"sd": 1, "better": "lower" if self.lower else "higher"}

    def fits(self, outcome: Outcome) -> bool:
        """Say whether the outcome describes these data, so that its model and tests apply."""
        return Ability.RESPONSES in outcome.gives and outcome.categories(outcome.start(1)) is None

    def told(self, data: TrialData, outcome: Outcome) -> Floats:
        """Return the response that the design is told of each patient, higher being better."""
        return self.sign * data.response + 0.0  # adding 0 turns −0 into 0

    def told_words(self, outcome: Outcome) -> str | None:
        """Say what the design is told where its outcome does not fit, if it can be replayed."""
        return None

    def for_tests(self, found: Estimates, seen: Data) -> Data:
        """Return the design's data in the form that its test and its model should take."""
        return seen

    # Figures.

    def count(self, found: Estimates) -> dict[str, Array]:
        """Return what it counts on each arm, such as events, by the metric's name."""
        return {}

    def model_counts(self, found: Estimates, seen: Data | None) -> Counts:
        """Return the counts (arms, 1) that the model is fitted to, with the control first."""
        assert seen is not None  # a measurement has a model only under a design
        return seen.counts

    def estimate(self, found: Estimates, request: Request, seen: Data | None) -> None:
        """Add its rows. `seen` are the data, control first, if there is a design that fits."""
        raise NotImplementedError

    def ordinary(self, statistic: str) -> tuple[str, OrdinaryTest]:
        """Name and return the usual test that goes with a randomization test's statistic."""
        names = {"mann-whitney": "Mann–Whitney test", "log-rank": "log-rank test"}
        return names[statistic], partial(self._rank_test, statistic)

    def _rank_test(
        self, statistic: str, found: Estimates, arm: int, signs: tuple[int, ...]
    ) -> float:
        data = found.patient_data
        # The control is 0 and the treatment 1. The patients marked 2 are left out.
        pair = np.select([data.arm == found.control, data.arm == arm], [0, 1], 2).astype(np.int8)
        pair[~found.basis.compared(data, arm)] = 2
        events = None if data.event is None else data.event[:, None]
        one_trial = np.zeros(1, np.intp)
        z = rank_statistic(statistic, pair[:, None], data.response[:, None], events, one_trial, 1)
        return p_value(self._response_sign * float(z[0]), signs)

    @property
    def _response_sign(self) -> int:
        """Return −1 where a lower `TrialData.response` is better, else +1."""
        return self.sign

    # Words.

    def reading(self, found: Estimates) -> str:
        """Say how the outcome column was read."""
        raise NotImplementedError

    def columns(self, level: str) -> dict[str, str]:
        """Return the heading of each metric that has an interval for each arm."""
        return {}

    def statistic_words(self, statistic: str) -> str:
        """Name a randomization test's statistic."""
        successes = "patients with no event" if self.lower else "successes"
        return {
            "successes": f"the treatment's {successes}",
            "difference": "the difference in means",
            "mann-whitney": "the Mann–Whitney z",
            "log-rank": "the log-rank z",
        }[statistic]

    def marked(self, data: TrialData) -> tuple[Floats, str]:
        """Return 1 for each patient whose dot is filled in the report, and say who these are."""
        known = data.response[~np.isnan(data.response)]
        median = np.median(known) if len(known) else 0.0
        better = self.sign * data.response > self.sign * median
        return better.astype(float), "a response better than the trial's median"


def p_value(statistic: float, signs: tuple[int, ...], degrees_of_freedom: float = np.inf) -> float:
    """Return the p-value of a t or a z, in one direction or both."""
    from scipy.special import stdtr

    furthest = np.max([sign * statistic for sign in signs])
    return float(len(signs) * stdtr(degrees_of_freedom, -furthest))


def outcome_of(keys: dict[str, Any], names: tuple[str, ...]) -> Outcome:
    """Return the outcome that these keys of `[treatments]` choose."""
    trial, outcome_class = read_trial_keys({"treatments": keys}, Catalog())
    return outcome_class(trial.treatments, Arms(names, names[0]))
