"""Checks of margins: for a truth on their scale, the right unit, and rounding off the truth."""

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal

import numpy as np

from ptw.errors import BadKey
from ptw.numerics.scales import Scale
from ptw.parts.comparisons import on_margin
from ptw.parts.endpoint_names import PRIMARY
from ptw.parts.part import Ability
from ptw.scenario.endpoints import in_endpoint, key_path
from ptw.scenario.scenario import Scenario

#: A truth that is further than this share of a margin from it was not meant to be on it.
_NEAR = 0.05
#: A log hazard ratio of this size is a factor over 2, and looks like a ratio itself.
_LIKE_A_RATIO = 0.7


def check_margins(scenario: Scenario) -> None:
    """Refuse claims about an odds ratio that is common to the categories, if the truth has none."""
    for own in (own for hypothesis in scenario.hypotheses for own in hypothesis):
        if own.endpoint != PRIMARY:
            with in_endpoint(key_path(scenario.trial, own.endpoint)):
                check_margins(own)
    outcome = scenario.outcome
    if scenario.null_margins.scale is Scale.OUTCOME or Ability.SUCCESSES in outcome.gives:
        return
    if outcome.values and (scenario.interacts or outcome.key not in outcome.ratio_keys):
        raise BadKey(
            f"treatments.{outcome.key}",
            "gives no one odds ratio for each treatment, to hold against the margin; give the "
            "control's categories and odds_ratio, with no interaction",
        )


def margin_warnings(scenarios: Sequence[Scenario]) -> Iterator[str]:
    """Yield the warnings. A margin that some scenario's truth sits on is taken as meant."""
    uses = [(s, key, margin) for s in scenarios if s.means for key, margin in _margins(s)]
    sizes = {s.number: _effect_sizes(s) for s, _, _ in uses}
    met = {
        abs(margin)
        for scenario, _, margin in uses
        if any(on_margin(size, abs(margin)) for size in sizes[scenario.number])
    }
    said = set()
    for scenario, key, margin in uses:
        if abs(margin) in met or (key, margin) in said:
            continue
        claims = any(null and abs(null) == abs(margin) for null in scenario.null_margins)
        rounded = _rounded(key, margin, sizes[scenario.number]) if claims else None
        if warning := rounded or _unit(scenario, key, margin):
            said.add((key, margin))
            yield warning


def _margins(scenario: Scenario) -> Iterator[tuple[str, float]]:
    """Yield the margins that are given as numbers, since a ratio leaves no doubt of its unit."""
    test = scenario.own_test
    stopping = scenario.stopping
    if test and test.margin and not test.null_margin.given_ratio:
        yield "analysis.margin", test.margin
    if stopping is None or stopping.is_plugin():
        return
    if isinstance(margin := getattr(stopping.keys, "margin", None), float) and margin:
        yield "stopping.margin", margin
    for key, decision in stopping.keyed_decisions().items():
        margin = decision.keys.margin
        if decision.endpoint != PRIMARY:
            continue
        if isinstance(margin, float) and margin and key.startswith("decision."):
            yield f"stopping.{key}.margin", margin


def _effect_sizes(scenario: Scenario) -> list[float]:
    effects = scenario.outcome.effects(np.array(scenario.means)[:, None])
    return [abs(float(effect)) for effect in effects.ravel()]


def _rounded(key: str, margin: float, sizes: list[float]) -> str | None:
    decimals = -int(Decimal(repr(margin)).as_tuple().exponent)
    for size in sizes:
        if round(size, decimals) == abs(margin) and abs(size / abs(margin) - 1) < _NEAR:
            effect = math.copysign(size, margin)
            return (
                f"{key}: {margin:g} is near a true effect of {effect:.6g}, but not on it, so what "
                f"is shown there is not the type I error at the margin. If they are meant to be "
                f"equal, write margin = {effect:.6g}."
            )
    return None


def _unit(scenario: Scenario, key: str, margin: float) -> str | None:
    outcome = scenario.outcome
    size = abs(margin)
    meant = "If that is meant, add a scenario whose truth is at the margin."
    if scenario.censored and size >= _LIKE_A_RATIO:
        return (
            f"{key}: is a log hazard ratio, so {margin:g} is {outcome.margin_words(size)}. {meant} "
            f"For a ratio of {size:g}, write margin = {{ hazard_ratio = {size:g} }}."
        )
    if Ability.SUCCESSES in outcome.gives and scenario.means:
        chance = scenario.means[0] if outcome.sign > 0 else 1 - scenario.means[0]
        if 0 < min(chance, 1 - chance) < size - 1e-9:
            return (
                f"{key}: is a difference in probability, not a ratio or log odds, so {margin:g} is "
                f"{100 * size:.4g} percentage points on a {outcome.effect} of {chance:g}. {meant}"
            )
    return None
