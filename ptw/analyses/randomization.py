"""The randomization test."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ptw import limits
from ptw.analyses.contract import Judgement, Test
from ptw.analyses.keys import TestKeys
from ptw.analyses.mann_whitney import check_history
from ptw.analyses.reruns import Reruns
from ptw.arrays import Array, Floats
from ptw.keys import Count, Flag
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.setting import Setting

#: Reruns for each simulated trial, unless the scenario says otherwise.
NESTED_RESAMPLES = 999
GLOBAL_NULL = (
    "With three or more arms, the randomization test holds its level only if all arms are alike: "
    "a difference elsewhere can make it reject for a treatment that equals the control."
)
#: What each statistic becomes under `stratify`.
STRATIFIED_STATISTICS = {
    "difference": "the mean of the strata's differences, with Mantel–Haenszel weights",
    "successes": "the treatment's successes less those expected in each stratum",
    "mann-whitney": "van Elteren's z",
    "log-rank": "the stratified log-rank z",
}


class Randomization(Test):
    """Reruns the design on the same patients, so that its level holds under any time trend.

    Outcomes, covariates and timing are held fixed. With b of B reruns at least as extreme, p is
    (b + 1)/(B + 1); a two-sided p-value is twice the smaller tail.
    """

    name = "randomization"
    title = "A randomization test"
    source = "Simon and Simon (2011), Statistics and Probability Letters 81, 767–772"
    needs = ()
    gives = {Ability.BOUNDARY, Ability.STRATA}
    reads_patients = True

    class Keys(TestKeys):
        statistic: Literal["successes", "difference", "mann-whitney", "log-rank"] = Field(
            "difference",
            description="Or successes, mann-whitney, or log-rank, the default for censored times",
        )
        resamples: Annotated[Count, Field(ge=1, le=limits.RESAMPLES)] | None = Field(
            None, description=f"Reruns for each trial; {NESTED_RESAMPLES} by default"
        )
        conditional: Flag = Field(False, description="Keep only reruns with the observed arm sizes")

    def __init__(self, keys: Any, setting: Setting) -> None:
        super().__init__(keys, setting)
        check_history(self.name, setting)
        self.reruns = keys.resamples or NESTED_RESAMPLES
        self.kind = "log-rank" if Ability.CENSORED in self.outcome.gives else keys.statistic

    @classmethod
    def keys_need(cls, keys: Any) -> list[tuple[str, Ability]]:
        needs = super().keys_need(keys)
        if "statistic" in keys.model_fields_set and keys.statistic != "log-rank":
            counted = keys.statistic == "successes"
            needs.append(("statistic", Ability.SUCCESSES if counted else Ability.RESPONSES))
        return needs

    def of(self, data: Data, looks: Sequence[int | None] = (None,)) -> Reruns:
        assert data.design is not None
        record = data.patients()
        if data.now is not None:
            record = record.censored(data.entries(), data.now)
        strata = record.cell if self.keys.stratify else None  # it has one period
        return Reruns(self.kind, self.keys, self.outcome, data.design, record, looks, strata=strata)

    def undefined(self, data: Data) -> Array:
        return np.asarray(np.isnan(self.of(data).observed[-1]))

    def judge(self, data: Data) -> Judgement:
        assert data.numbers is not None
        reruns = self.of(data)
        rejected = reruns.rejects(data.numbers, self.tail(), self.reruns)
        return self._by_side(rejected, np.isnan(reruns.observed[-1]))

    def crosses(self, data: Data, looks: Sequence[int | None], tails: Sequence[float]) -> Judgement:
        """Judge at the last of these looks, with `tails` the error spent by each.

        The real allocation and its B reruns are exchangeable under the null hypothesis. At each
        look the most extreme of those still running are stopped, as many as keeps the share
        stopped within the error spent. The real one is so stopped with at most that probability.
        """
        assert data.numbers is not None
        resamples = self.reruns
        numbers = data.numbers
        # Crossing needs an ordinary p-value within all the error spent: a quick screen.
        screen = self.of(data, looks[-1:])
        crossed = screen.rejects(numbers, tails[-1], resamples, stop_at=1 + resamples // 4)
        candidates = np.flatnonzero(crossed.any(axis=(0, 1)))
        test = self.of(data, looks)
        allowed = [math.floor(tail * (resamples + 1) + 1e-9) for tail in tails]
        at_once = max(1, 2**21 // (resamples * len(looks) * self.setting.arms))
        for first in range(0, len(candidates), at_once):
            some = candidates[first : first + at_once]
            reruns = test.resample(some, numbers, range(resamples))[0]
            paths = np.concatenate([test.observed[..., some, None], reruns], axis=-1)
            for side, sign in enumerate(test.signs()):
                stopped = _stopped_at_last_look(sign * paths, allowed, test.tolerance[some])
                crossed[side][:, some] = stopped[..., 0]
        return self._by_side(crossed, np.isnan(screen.observed[-1]))

    def resolved(self) -> dict[str, Any]:
        return super().resolved() | {"statistic": self.kind}

    def _level_words(self) -> str:
        said = f"{super()._level_words()}, by the {self.kind} statistic in {self.reruns:,} reruns"
        return f"{said} with the same arm sizes" if self.keys.conditional else said

    def _strata_words(self) -> str:
        return f"{super()._strata_words()} The statistic is {STRATIFIED_STATISTICS[self.kind]}."


def _stopped_at_last_look(paths: Floats, allowed: list[int], tolerance: Floats) -> Array:
    """Return (treatments, trials, paths), from statistics (looks, treatments, trials, paths)."""
    stopped = now = np.zeros(paths.shape[1:], bool)
    for statistics, most in zip(paths, allowed, strict=True):
        running = np.where(stopped | np.isnan(statistics), -np.inf, statistics)
        room = np.minimum(most - stopped.sum(axis=-1, keepdims=True), running.shape[-1] - 1)
        # The critical value is the best that there is no room for; what ties with it stays too.
        critical = np.take_along_axis(np.sort(running)[..., ::-1], room, axis=-1)
        now = running > critical + tolerance[:, None]
        stopped = stopped | now
    return now
