"""Inference under error spending, from the looks that a real trial held.

An interim look has repeated confidence intervals (Jennison and Turnbull, 1989). The final analysis
has the p-value, the median-unbiased estimate and the limits of the stagewise ordering.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from ptw.analyses.contract import Test
from ptw.analyses.effect_limits import limits_at, scale_of_effects, standard_errors
from ptw.engines.committee import SingleLook
from ptw.numerics.scales import Scale
from ptw.numerics.stagewise import StagewiseResult
from ptw.parts.comparisons import BENEFIT, HARM
from ptw.parts.data import Data
from ptw.parts.part import Ability
from ptw.scenario.scenario import Scenario
from ptw.stopping.spending import Spending


class Stagewise(NamedTuple):
    """These are the figures of the stagewise ordering."""

    #: The estimate and its limits, on the file's scale; None if the test estimates no effect.
    effect: tuple[float, ...] | None
    #: The one-sided p-values at the design's margin, by side.
    tails: dict[int, float]


def spending_by_z(scenario: Scenario) -> Spending | None:
    """Return the design's stopping rule, if it spends the level by bounds on z."""
    stopping = scenario.stopping
    if stopping and stopping.spends_level and stopping.test and not stopping.test.reruns:
        return cast(Spending, stopping)
    return None


def has_stagewise_ordering(scenario: Scenario) -> bool:
    """Say whether one treatment's z's, under a fixed allocation, alone decide when it stops."""
    spending = spending_by_z(scenario)
    if spending is None or scenario.arms != 2 or scenario.adaptive:
        return False
    acting = (one.keys for one in spending.decisions if one.keys.then != "note")
    return all(
        (keys.when, keys.side) == ("z", "below")
        and keys.then in ("futility", "drop")
        and not (keys.also or keys.by)
        for keys in acting
    )


def contrast_of(test: Test) -> str:
    """Name the contrast that the test's effects are given as, as a metric."""
    scale = scale_of_effects(test)
    if Ability.CENSORED in test.outcome.gives:
        return "hazard_ratio"
    if scale is Scale.OUTCOME:
        return "difference"
    return "odds_ratio" if scale is Scale.PREDICTOR else "ratio"


def _on_the_files_scale(test: Test, benefits: tuple[float, ...]) -> list[float]:
    values = test.outcome.effect_sign * np.array(benefits)
    if contrast_of(test) != "difference":
        values = np.exp(values.clip(-700, 700))
    elif Ability.SUCCESSES in test.outcome.gives:
        values = values.clip(-1, 1)
    return [float(value) for value in values]


def repeated_intervals(spending: Spending, look: SingleLook) -> dict[int, list[float]]:
    """Return the limits at a look, on the file's scale, by the arm of each treatment with any."""
    test = spending.test
    data = look.data.of(test.setting.endpoint)
    bounds = spending.z_bounds.history(look.after).harm[look.number, 0, :, 0]
    found = {}
    for row, arm in enumerate(test.comparisons.treatments):
        if look.before.open[arm, 0] and 0 < bounds[row] < math.inf:
            limits = limits_at(test, data, row, float(bounds[row]))
            if limits and not np.isnan(limits).any():
                found[arm] = sorted(_on_the_files_scale(test, limits))
    return found


def stagewise(
    spending: Spending, looks: list[SingleLook], data: Data, level: float
) -> Stagewise | None:
    """Return the figures, with these data in the place of the last look's; None with no z."""
    test = spending.test
    data = data.of(test.setting.endpoint)
    result = _result(spending, looks, data)
    if not math.isfinite(result.z):
        return None
    tails = {BENEFIT: result.upper_tail(0.0), HARM: result.mirrored().upper_tail(0.0)}
    errors = standard_errors(test, data)
    if errors is None:
        return Stagewise(None, tails)
    chances = (0.5, (1 - level) / 2, (1 + level) / 2)
    benefits = tuple(test.margin + errors[0] * result.drift_at(chance) for chance in chances)
    estimate, *limits = _on_the_files_scale(test, benefits)
    return Stagewise((estimate, *sorted(limits)), tails)


def _result(spending: Spending, looks: list[SingleLook], data: Data) -> StagewiseResult:
    """Gather the bounds within which the trial went on. One that it went past is left out."""
    z_bounds = spending.z_bounds
    signs = spending.test.keys.signs()
    last = looks[-1].number
    history = z_bounds.history(looks[-1].after.map(np.copy))
    z_bounds.keep_information(history, last, data)
    information = z_bounds.information(history, last, data)[:, 0, 0]

    earlier = [look for look in looks[:-1] if information[look.number] > 0]
    low = np.full(len(earlier), -np.inf)
    high = np.full(len(earlier), np.inf)
    for place, look in enumerate(earlier):
        number = look.number
        if BENEFIT in signs and not look.after.better.any():
            high[place] = history.benefit[number].item()
        if HARM in signs and not look.after.worse.any():
            low[place] = -history.harm[number].item()
        floor = history.floor[number].item() if len(history.floor) else -np.inf
        if z_bounds.z(look.data).item() > floor:
            low[place] = max(low[place], floor)
    numbers = [*(look.number for look in earlier), last]
    return StagewiseResult(information[numbers], low, high, z_bounds.z(data).item())
