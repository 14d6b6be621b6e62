"""Inverting the test for every treatment of a real trial, and saying how it was done."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ptw.engines.replay import Replay
from ptw.numerics.scales import Scale
from ptw.parallel.sharing import Sharing
from ptw.parts.arms import joined
from ptw.real_trial.findings import Findings
from ptw.real_trial.inversion.curve import FEWEST_IN_A_TAIL
from ptw.real_trial.inversion.fitted_arms import FittedArms, fitted_arms
from ptw.real_trial.inversion.obstacles import why_not_simulated
from ptw.real_trial.inversion.ordering import strata_of
from ptw.real_trial.inversion.other_endpoints import endpoints_at_estimates
from ptw.real_trial.inversion.repeated import as_carried_out
from ptw.real_trial.inversion.tails import Tail, TailCounter
from ptw.real_trial.inversion.treatment import Solution, TreatmentInversion
from ptw.real_trial.request import Request
from ptw.scenario.scenario import Scenario
from ptw.stopping.decision_state import DECISION_STATE

#: The trials that are simulated at each effect, by default.
TRIALS = 4_000
#: The p-value takes this many times as many.
P_VALUE_MULTIPLE = 5


class Inverted(NamedTuple):
    """These are one treatment's adjusted figures, on the scale of the file. Any may be NaN."""

    arm: int
    estimate: float
    lower: float
    upper: float
    #: The Monte Carlo error of the estimate.
    mcse: float
    #: The one-sided p-value for benefit, and its Monte Carlo error.
    p_benefit: float
    p_mcse: float
    is_leader: bool


def invert_design(
    found: Findings, replay: Replay, request: Request, sharing: Sharing
) -> list[Inverted]:
    """Return the figures of each treatment that has any, and add notes on them or their absence."""
    trials = TRIALS if request.adjusted_trials is None else request.adjusted_trials
    scenario = replay.scenario
    if reason := why_not_simulated(scenario) if trials else "--adjusted-trials is 0":
        note_no_figures(found, reason)
        return []
    data = replay.today()
    arms = fitted_arms(scenario, data)
    rows = [row for row in range(scenario.arms - 1) if arms.can_compare(row)]
    if not rows:
        note_no_figures(found, "the data give no effect a standard error")
        return []
    endpoints = endpoints_at_estimates(scenario, data, replay.record)
    if endpoints is None:
        note_no_figures(found, "another endpoint has too few responses to be simulated")
        return []

    leader = None
    if scenario.arms > 2:
        leader = int(arms.ordering.leaders(replay.trials.get(DECISION_STATE))[0])
    inversions = [TreatmentInversion(arms, row, row == leader, found.level) for row in rows]
    design = as_carried_out(replay, data)
    design = design.with_keys(covariate=arms.covariate_effects.keys(), **endpoints)
    counter = TailCounter(design, sharing, trials)
    null_effect = _null_effect(scenario, arms)
    null_tails = _simulate(inversions, counter, trials, null_effect)
    figures = [
        _on_files_scale(scenario, inversion, null_tails.get(inversion.row))
        for inversion in inversions
    ]
    found.seed = scenario.seed
    found.notes += _notes(found, scenario, figures, trials, has_null=null_effect is not None)
    return figures


def note_no_figures(found: Findings, reason: str) -> None:
    found.notes.append(f"No estimate or p-value allows for the design, since {reason}.")


def _null_effect(scenario: Scenario, arms: FittedArms) -> float | None:
    """Return the design's margin, or None if that is on another scale than the effects."""
    margins = scenario.null_margins
    margin = margins.harm if margins.benefit is None else margins.benefit
    if not margin:
        return 0.0
    return arms.inside(margin) if margins.scale is Scale.OUTCOME else None


def _simulate(
    inversions: Sequence[TreatmentInversion], counter: TailCounter, trials: int,
    null_effect: float | None,
) -> dict[int, Tail]:  # fmt: skip
    """Fill in the curves, and return by row each treatment's tail at the null effect."""
    null_tails: dict[int, Tail] = {}
    nulls = {}
    if null_effect is not None:
        nulls = {one.row: one.hypothesis(null_effect, one.others_below) for one in inversions}
    while True:
        steps = [(one, *wanted) for one in inversions for wanted in one.wanted().items()]
        if not steps:
            return null_tails
        hypotheses = [(hypothesis, trials) for _, _, hypothesis in steps]
        if not null_tails:  # they join the first round, so that its time is nearly the whole wait
            hypotheses += [(null, P_VALUE_MULTIPLE * trials) for null in nulls.values()]
        tails = counter.tails(hypotheses)
        for (inversion, (others, step), _), tail in zip(steps, tails, strict=False):
            inversion.curves[others].tails[step] = tail
        null_tails.update(zip(nulls, tails[len(steps) :], strict=False))


def _on_files_scale(
    scenario: Scenario, inversion: TreatmentInversion, null: Tail | None
) -> Inverted:
    solution = _as_the_file_has_it(scenario, inversion.solution())
    p_value = p_error = math.nan
    if null and null.trials >= 2 * FEWEST_IN_A_TAIL:
        p_value = null.share
        p_error = math.sqrt(p_value * (1 - p_value) / null.trials)
    return Inverted(inversion.row + 1, *solution, p_value, p_error, inversion.is_leader)


def _as_the_file_has_it(scenario: Scenario, benefit: Solution) -> Solution:
    """Convert a benefit to the treatment less the control, or to a hazard ratio."""
    sign = scenario.outcome.effect_sign
    values = sign * np.array([benefit.estimate, benefit.lower, benefit.upper]) + 0.0
    error = benefit.error
    if scenario.censored:
        values = np.exp(values)
        error *= float(values[0])
    estimate, lower, upper = values.tolist()
    if sign < 0:
        lower, upper = upper, lower
    return Solution(estimate, lower, upper, error)


def _notes(
    found: Findings, scenario: Scenario, figures: list[Inverted], trials: int, has_null: bool
) -> list[str]:
    controls = "" if scenario.controls == "all" else ", against concurrent controls"
    covariates = [scenario.trial.covariate[place].name for place in strata_of(scenario).covariates]
    strata = f", stratified by {joined(covariates)}" if covariates else ""
    notes = [
        f"The adjusted figures rank the trial by its z{controls}{strata}, among {trials:,} trials "
        "simulated at each effect. They assume that outcomes did not drift."
    ]
    if not has_null:
        notes.append(
            "There is no adjusted p-value, as the design's margin is a ratio and the adjusted "
            "effect is a difference."
        )
    for leader in (found.names[one.arm] for one in figures if one.is_leader):
        familywise = ", and its adjusted p-value is familywise" if has_null else ""
        notes.append(
            f"The adjusted figures of {leader} allow for its being the leader{familywise}."
        )
    others = [found.names[one.arm] for one in figures if not one.is_leader]
    if others and scenario.arms > 2:
        notes.append(
            f"The adjusted figures of {joined(others)} are not familywise, and do not allow for "
            "selection."
        )
    analyzed = {one.arm for one in figures}
    if missing := [found.names[arm] for arm in found.treatments if arm not in analyzed]:
        notes.append(f"The data are too few for adjusted figures of {joined(missing)}.")
    if any(math.isnan(one.estimate + one.lower + one.upper) for one in figures):
        notes.append(
            "An adjusted figure is blank where it is over 8 standard errors from the estimate, or "
            "where too few simulated trials lie beyond it; raising --adjusted-trials may help."
        )
    if awaited := int(found.pending.sum()):
        notes.append(
            f"The adjusted figures will change with the responses still pending: {awaited:,}."
        )
    return notes
